// The GC/MS view's table of compounds, with what acts on the runs as a whole.
import { button, chooser, saveFile, textBox, withMenu } from "./controls.js";
import { copyAs, reported } from "./dialog.js";
import { h, icon, refill } from "./dom.js";
import { chooseFiles, openMenu } from "./opening.js";
import { tableOf, warningList } from "./tables.js";

export function compoundsBlock(client) {
  const run = (name, given) => reported(client, client.ask(name, given));
  const choose = (key) => (value) => run("gcms_choose", { key, value });
  const [scope, blank, standard] = [
    ["Table of", "scope"],
    ["Blank", "blank"],
    ["Internal standard", "standard"],
  ].map(([label, key]) => chooser(label, choose(key)));
  const threshold = textBox(
    "Least signal to noise",
    async (text) => (await choose("threshold")(text), true),
  );
  const opener = (label, command) =>
    withMenu(button(label), () => chooseFiles(client, (paths) => run(command, { paths })));
  const [library, ladder] = [opener("Library", "gcms_library"), opener("Alkanes", "gcms_ladder")];
  const back = button("Back", () => run("gcms_back"), { title: "The window as it was before" });
  const edit = button("Edit fit", () => run("gcms_edit"), {
    title: "Open this window's model in the other panels. Undo leads back.",
  });
  const resolve = button("Resolve all", () => run("gcms_resolve"), {
    title: "Find the compounds of the whole runs",
  });
  resolve.classList.add("vw-primary");
  const save = (kind) => async () => {
    const content = await run("gcms_download", { kind });
    if (content) saveFile(`compounds.${kind}`, content);
  };
  const download = withMenu(button(["Export", icon("down")]), () => [
    ["Report", save("html")],
    ["Table as CSV", save("csv")],
    ["All tables as xlsx", save("xlsx")],
    ["Spectra as MSP", save("msp")],
    ["Report, tables and figures", save("zip")],
    ["Copy as Python", () => copyAs(client, "gcms_python", "As Python")],
  ]);

  const body = h("div.scroll");
  const unsaved = h("span.unsaved", {}, "Not saved");
  const least = h(
    "label.option",
    { title: "Least signal to noise of a compound" },
    "S/N ≥",
    threshold,
  );
  const head = h(
    "header",
    {},
    resolve,
    openMenu(client, [icon("plus"), "Runs"], true),
    library,
    ladder,
    least,
    h("span.spring"),
    scope,
    blank,
    standard,
    back,
    edit,
    unsaved,
    download,
  );
  const block = h("section.card", { "data-block": "compounds" }, head, body);
  client.watch("compounds", block, (part) => {
    const whole = part.scope === "runs";
    scope.show(part.scopes, part.scope).hidden = part.scopes.length < 2;
    blank.show(part.blanks, part.blank).hidden = !whole || part.blanks.length < 3;
    standard.show(part.standards, part.standard).hidden = !whole;
    threshold.show(part.threshold);
    [unsaved.hidden, unsaved.title] = [!part.unsaved, part.unsaved];
    library.textContent = part.library ? `Library (${part.library})` : "Library";
    ladder.textContent = part.ladder ? `Alkanes (${part.ladder})` : "Alkanes";
    [back.hidden, edit.hidden] = [whole, whole];
    [back.disabled, edit.disabled, download.disabled] = [
      !part.back,
      !part.window,
      !part.rows.length,
    ];
    const row = (cells, at) => {
      const pick = () => run("gcms_row", { number: at + 1 });
      const own = {
        tabindex: 0,
        "data-key": at,
        "aria-current": at + 1 === part.current && "true",
      };
      return h(
        "tr",
        { ...own, onclick: pick, onkeydown: ({ key }) => key === "Enter" && pick() },
        cells.map((cell) => h("td", {}, cell)),
      );
    };
    refill(
      body,
      warningList(part.warnings),
      part.rows.length > 0 && tableOf(part.heads, part.rows.map(row)),
      h("p.about", {}, part.about),
    );
  });
  return block;
}

// The GC/MS view's table of compounds, with what acts on the runs as a whole.
import {
  button,
  chooser,
  menuButton,
  primaryButton,
  textBox,
  withMenu,
} from "../../widgets/static/controls/controls.js";
import { copyAs } from "../../widgets/static/controls/dialog.js";
import { h, icon, refill } from "../../widgets/static/controls/dom.js";
import { blocks, drags } from "../../widgets/static/registry.js";
import { chooseFiles, openMenu } from "../../widgets/static/shell/opening.js";
import { rowOf, tableOf, warningList } from "../../widgets/static/shell/tables.js";
import { download } from "../../widgets/static/shell/transfers.js";

drags.gcms_window = {
  tools: {
    window: "Drag over the peaks to resolve",
    zoom: "Drag to zoom, and double-click to see all",
  },
  stripes: ["window"],
  keepsLegend: true,
};

blocks.compounds = (client) => {
  const choose = (key) => (value) => client.run("gcms_choose", { key, value });
  const scope = chooser("Table of", choose("scope"));
  const blank = chooser("Blank", choose("blank"));
  const standard = chooser("Internal standard", choose("standard"));
  const threshold = textBox("Least signal to noise", choose("threshold"));
  const opener = (label, command) =>
    withMenu(button(label), () => chooseFiles(client, (paths) => client.run(command, { paths })));
  const [library, ladder] = [opener("Library", "gcms_library"), opener("Alkanes", "gcms_ladder")];
  const back = button("Back", () => client.run("gcms_back"), {
    title: "The window as it was before",
  });
  const edit = button("Edit fit", () => client.run("gcms_edit"), {
    title: "Open this window's model in the other panels. Undo leads back.",
  });
  const resolve = primaryButton("Resolve all", () => client.run("gcms_resolve"), {
    title: "Find the compounds of the whole runs",
  });
  const save = (kind) => () => download(client, "gcms_download", { kind });
  const exports = menuButton("Export", () => [
    ["Report", save("html")],
    ["Table as CSV", save("csv")],
    ["All tables as xlsx", save("xlsx")],
    ["Spectra as MSP", save("msp")],
    ["Report, tables and figures", save("zip")],
    ["Copy as Python", () => copyAs(client, "gcms_python", "As Python")],
  ]);

  const [body, unsaved] = [h("div.scroll"), h("span.unsaved", "Not saved")];
  const least = h(
    "label.option",
    { title: "Least signal to noise of a compound" },
    "S/N ≥",
    threshold,
  );
  const inputs = [resolve, openMenu(client, [icon("plus"), "Runs"], true), library, ladder, least];
  const head = h(
    "header",
    inputs,
    h("span.spring"),
    scope,
    blank,
    standard,
    back,
    edit,
    unsaved,
    exports,
  );
  const block = h("section.card.column", { "data-block": "compounds" }, head, body);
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
    [back.disabled, edit.disabled] = [!part.back, !part.window];
    exports.disabled = !part.rows.length;
    const row = (cells, at) => {
      const onclick = () => client.run("gcms_row", { number: at + 1 });
      const onkeydown = ({ key }) => key === "Enter" && onclick();
      const own = { tabindex: 0, "data-key": at, onclick, onkeydown };
      return rowOf(cells, { ...own, "aria-current": at + 1 === part.current && "true" });
    };
    const table = part.rows.length > 0 && tableOf(part.heads, part.rows.map(row));
    refill(body, warningList(part.warnings), table, h("p.faint", part.about));
  });
  return block;
};

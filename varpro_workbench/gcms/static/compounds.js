// The table of compounds, with its edits and with what acts on the runs as a whole.
import {
  button,
  checkBox,
  chooser,
  faultLine,
  menuButton,
  primaryButton,
  textBox,
  withMenu,
} from "../../widgets/static/controls/controls.js";
import { copyAs, showDialog } from "../../widgets/static/controls/dialog.js";
import { fill, h, icon, refill } from "../../widgets/static/controls/dom.js";
import { chooseFiles, openMenu } from "../../widgets/static/shell/opening.js";
import { rowOf, tableOf, warningList } from "../../widgets/static/shell/tables.js";
import { download } from "../../widgets/static/shell/transfers.js";

/** How far the work on the whole runs has come. `bar.show(part)` updates it. */
export function progressBar() {
  const bar = h("progress", { "aria-label": "Progress", hidden: true });
  bar.show = ({ busy, share }) => {
    bar.hidden = !busy;
    if (share == null) bar.removeAttribute("value");
    else bar.value = share;
  };
  return bar;
}

/** Several warnings fold into one line, so that the table keeps its room. */
function doubtList() {
  const [first, rest] = [h("summary.clipped"), h("div")];
  const list = h("details.doubts", first, rest);
  list.show = (warnings) => {
    const count = warnings.length > 1 ? `${warnings.length} warnings: ` : "";
    fill(first, h("i.dot", { "data-tone": "doubtful" }), count, warnings[0]?.replaceAll("`", ""));
    fill(rest, warningList(warnings));
    list.hidden = !warnings.length;
  };
  return list;
}

/** The entry of a menu that saves all the work. */
export function workbenchEntry(client) {
  const save = () => download(client, "download", { name: "workbench.nc" });
  return ["Workbench, to go on later", save, "workbench.nc"];
}

function askName(client, number, name) {
  const [fault, box] = [faultLine(client), h("input.box", { type: "text", "aria-label": "Name" })];
  const send = async () => (await fault.ask("gcms_rename", { number, name: box.value })) && close();
  box.value = name;
  box.addEventListener("keydown", ({ key }) => key === "Enter" && send());
  const about = h("p.faint", "No library changes a name that you give.");
  const content = [h("label.row", "Name", box), about, fault];
  const close = showDialog(client, `Rename compound ${number}`, content, [button("Rename", send)]);
  box.select();
}

/** What can be done with the compounds that are ticked. */
function editEntries(client) {
  const { picked: numbers, names, edits, window: shown } = client.parts.compounds;
  const [number, one] = [numbers[0], numbers.length === 1];
  const run = (command, given) => () => client.run(command, given);
  const record = h(
    "ol",
    edits.map((edit) => h("li", edit)),
  );
  return [
    one && ["Rename…", () => askName(client, number, names[number - 1])],
    one && ["Split in two", run("gcms_split", { number })],
    numbers.length > 1 && ["Merge", run("gcms_merge", { numbers })],
    number && ["Delete", run("gcms_delete", { numbers })],
    number && [one ? "Use as a target" : "Use as targets", run("gcms_add_targets", { numbers })],
    shown && ["Edit the window's fit", run("gcms_edit")],
    edits.length > 0 && [
      "Edits so far…",
      () => showDialog(client, "Edits", record),
      `${edits.length}`,
    ],
  ].filter(Boolean);
}

function sourceMenus(client) {
  const files = (command) => chooseFiles(client, (paths) => client.run(command, { paths }));
  const closer = ([title, size], number) => [
    `Close ${title}`,
    () => client.run("gcms_close_library", { number }),
    `${size} spectra`,
  ];
  const library = withMenu(button("Library"), () => [
    ...files("gcms_library"),
    ...client.parts.compounds.libraries.map(closer),
  ]);
  const none = ["Use no alkanes", () => client.run("gcms_ladder", { paths: [] })];
  const ladder = withMenu(button("Alkanes"), () => [
    ...files("gcms_ladder"),
    ...(client.parts.compounds.ladder ? [none] : []),
  ]);
  return [library, ladder];
}

function tableOfCompounds(client, part) {
  const whole = part.scope === "runs";
  const row = (cells, at) => {
    const number = at + 1;
    const onclick = () => client.run("gcms_row", { number });
    const onkeydown = ({ key, target }) => key === "Enter" && target === line && onclick();
    const ondblclick = () => whole && askName(client, number, part.names[at]);
    const own = { tabindex: 0, "data-key": at, onclick, ondblclick, onkeydown };
    const tick = checkBox(
      `Tick ${number}`,
      (ticked) => client.run("gcms_pick", { number, ticked }),
      {
        checked: part.picked.includes(number),
        "data-key": `tick ${number}`,
        onclick: (event) => event.stopPropagation(),
        ondblclick: (event) => event.stopPropagation(),
      },
    );
    const first = whole ? h("span.option", tick, cells[0]) : cells[0];
    const current = { "aria-current": number === part.current && "true" };
    const line = rowOf([first, ...cells.slice(1)], { ...own, ...current });
    // A wide table's notes are out of sight, so its rows say that they have one.
    if (part.heads.at(-1) === "note" && cells.at(-1)) {
      line.title = cells.at(-1);
      line.firstChild.append(h("i.dot", { "data-tone": "doubtful" }));
    }
    return line;
  };
  return part.rows.length > 0 && tableOf(part.heads, part.rows.map(row));
}

export function compoundsBlock(client) {
  const choose = (key) => (value) => client.run("gcms_choose", { key, value });
  const scope = chooser("Table of", choose("scope"));
  const blank = chooser("Blank", choose("blank"));
  const standard = chooser("Internal standard", choose("standard"));
  const threshold = textBox("Least signal to noise", choose("threshold"));
  const [library, ladder] = sourceMenus(client);
  const use = button("Put in table", () => client.run("gcms_use_window"), {
    title: "These compounds take the place of those that the whole runs have in this window",
  });
  const editFit = button("Edit fit", () => client.run("gcms_edit"), {
    title: "Open this window's model in the other panels",
  });
  const edit = menuButton("Edit", () => editEntries(client));
  edit.title = "Rename, split, merge or delete the compounds that are ticked";
  const resolve = primaryButton("Resolve all", () => client.run("gcms_resolve"));
  const afresh = button("Resolve anew", () => client.run("gcms_resolve", { afresh: true }), {
    title: "Make a new table of all runs, without the edits of this one",
  });
  const save = (kind) => () => download(client, "gcms_download", { kind });
  const exports = menuButton("Export", () => [
    ["Report", save("html")],
    ["Table as CSV", save("csv")],
    ["All tables as xlsx", save("xlsx")],
    ["Spectra as MSP", save("msp")],
    ["Report, tables and figures", save("zip")],
    workbenchEntry(client),
    ["Copy as Python", () => copyAs(client, "gcms_python", "As Python")],
  ]);

  const [body, unsaved, progress] = [
    h("div.scroll"),
    h("span.unsaved", "Not saved"),
    progressBar(),
  ];
  const doubts = doubtList();
  const hint = { title: "Least signal to noise of a compound" };
  const least = h("label.option", hint, "S/N ≥", threshold);
  const runs = openMenu(client, [icon("plus"), "Runs"], true);
  const inputs = [resolve, afresh, progress, runs, library, ladder, least];
  const outputs = [scope, blank, standard, use, edit, editFit, unsaved, exports];
  const head = h("header", inputs, h("span.spring"), outputs);
  const block = h("section.card.column.listed", { "data-block": "compounds" }, head, doubts, body);
  client.watch("compounds", block, (part) => {
    const whole = part.scope === "runs";
    const spectra = part.libraries.map(([, size]) => size).join(" + ");
    scope.show(part.scopes, part.scope).hidden = part.scopes.length < 2;
    blank.show(part.blanks, part.blank).hidden = !whole || part.blanks.length < 3;
    standard.show(part.standards, part.standard).hidden = !whole;
    threshold.show(part.threshold);
    progress.show(part);
    resolve.textContent = part.action || "Resolve all";
    resolve.title = part.lacking
      ? "Measure the new runs against this table. Its areas and edits stay."
      : "Find the compounds of the whole runs";
    afresh.hidden = !part.lacking || part.busy;
    doubts.show(part.warnings);
    block.dataset.scope = part.scope;
    [unsaved.hidden, unsaved.title] = [!part.unsaved, part.unsaved];
    library.textContent = spectra ? `Library (${spectra})` : "Library";
    library.title = part.libraries.map(([title]) => title).join("\n");
    ladder.textContent = part.ladder ? `Alkanes (${part.ladder})` : "Alkanes";
    [use.hidden, editFit.hidden, edit.hidden] = [whole, whole, !whole];
    [use.disabled, editFit.disabled] = [!part.window, !part.window];
    edit.disabled = !part.picked.length && !part.edits.length && !part.window;
    [resolve.disabled, exports.disabled] = [part.busy, !part.rows.length];
    refill(body, tableOfCompounds(client, part), h("p.faint", part.about));
  });
  return block;
}

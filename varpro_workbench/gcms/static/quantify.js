// The cards of the view Quantify: the targets, the sample sheet and the concentrations.
import {
  chooser,
  faultLine,
  iconButton,
  menuButton,
  primaryButton,
  textBox,
} from "../../widgets/static/controls/controls.js";
import { copyAs } from "../../widgets/static/controls/dialog.js";
import { fill, h, keyedList, refill } from "../../widgets/static/controls/dom.js";
import { chooseFiles } from "../../widgets/static/shell/opening.js";
import { rowOf, tableOf, warningList } from "../../widgets/static/shell/tables.js";
import { download } from "../../widgets/static/shell/transfers.js";
import { progressBar, workbenchEntry } from "./compounds.js";

const NO_TARGETS =
  "Open a CSV or xlsx file with the columns name, time and spectrum, such as 57:100 71:62 85:40. " +
  "Or tick compounds under GC/MS, and choose Edit > Use as targets.";
const CURVES = ["linear", "quadratic", "proportional"];
const WEIGHTINGS = [
  ["1/x^2", "1/x²"],
  ["1/x", "1/x"],
  ["none", "no weights"],
];

function saver(client, name) {
  return () => download(client, "gcms_download_quantities", { name });
}

function listMenu(client, label, name) {
  const [upload, , browse] = chooseFiles(client, (paths) => client.run(`gcms_${name}`, { paths }));
  return menuButton(label, () => [
    upload,
    browse,
    ["Download as CSV", saver(client, `${name}.csv`)],
  ]);
}

function card(name, head, ...body) {
  return h("section.card.column.listed", { "data-block": name }, h("header", head), body);
}

export function targetsBlock(client) {
  const choose = (value) => client.run("gcms_setting", { key: "standard", value });
  const [standard, body] = [chooser("Internal standard of the targets", choose), h("div.scroll")];
  const labelled = h("label.option", "Internal standard", standard);
  const block = card(
    "targets",
    [listMenu(client, "Targets", "targets"), h("span.spring"), labelled],
    body,
  );
  client.watch("targets", block, (part) => {
    const row = ({ name, sought, is_standard, figures }) => {
      const remove = (event) => {
        event.stopPropagation();
        client.run("gcms_remove_target", { name });
      };
      const onclick = () => client.run("gcms_choose", { key: "target", value: name });
      const role = is_standard && h("span.faint", "internal standard");
      const rest = figures.length
        ? figures.map((text) => h("td", text))
        : h("td", { colspan: Math.max(part.heads.length, 1) }, role);
      const own = { onclick, "aria-current": name === part.current && "true" };
      const last = h("td", iconButton("close", `Remove ${name}`, remove));
      return h("tr", own, h("td", name), h("td.faint", sought), rest, last);
    };
    const heads = ["target", "sought at", ...(part.heads.length ? part.heads : [""]), ""];
    standard.show(part.standards, part.standard);
    labelled.hidden = part.rows.length < 2;
    refill(body, part.rows.length ? tableOf(heads, part.rows.map(row)) : h("p.faint", NO_TARGETS));
  });
  return block;
}

export function sheetBlock(client) {
  const fault = faultLine(client);
  const unit = textBox("Unit", (value) => fault.ask("gcms_setting", { key: "unit", value }));
  const [titles, lines] = [h("thead"), h("tbody")];
  const line = ({ name }) => {
    const { titles, kinds } = client.parts.sheet;
    const set = (key, title) => (value) => fault.ask("gcms_cell", { name, key, value, title });
    const kind = chooser(`Type of ${name}`, set("kind"));
    const amounts = titles.map((title) => textBox(`${title} in ${name}`, set("amount", title)));
    const dilution = textBox(`Dilution of ${name}`, set("dilution"));
    const absent = h("span.flags", "no such run");
    const update = (row) => {
      kind.show(row.kind ? kinds : [["", "not listed"], ...kinds], row.kind);
      for (const [at, box] of amounts.entries()) box.show(row.amounts[at]);
      dilution.show(row.dilution);
      absent.hidden = !row.absent;
    };
    return { element: rowOf([[name, absent], kind, ...amounts, dilution]), update };
  };
  const showLines = keyedList(
    lines,
    ({ name }) => JSON.stringify([name, client.parts.sheet.titles]),
    line,
  );
  const head = [
    listMenu(client, "Sample sheet", "sheet"),
    h("span.spring"),
    h("label.option", "Unit", unit),
  ];
  const block = card("sheet", head, fault, h("div.scroll", h("table.table", titles, lines)));
  client.watch("sheet", block, (part) => {
    unit.show(part.unit);
    fill(titles, rowOf(["run", "type", ...part.titles, "dilution"], {}, "th"));
    showLines(part.rows);
  });
  return block;
}

export function concentrationsBlock(client) {
  const [fault, body, progress] = [faultLine(client), h("div.scroll"), progressBar()];
  const set = (key) => (value) => fault.ask("gcms_setting", { key, value });
  const curve = chooser("Curve", set("curve"), { title: "The shape of the curves" });
  const weighting = chooser("Weighting", set("weighting"), {
    title: "The weights of the standards",
  });
  const tolerance = textBox("Tolerance", set("tolerance"));
  const hint = { title: "By how much a standard or a QC may miss its amount, and QCs may scatter" };
  const quantify = primaryButton("Quantify", () => client.run("gcms_quantify"), {
    title: "Resolve the runs, and find the targets among their compounds",
  });
  const exports = menuButton("Export", () => [
    ["Report", saver(client, "concentrations.html")],
    ["Concentrations as CSV", saver(client, "concentrations.csv")],
    ["All tables as xlsx", saver(client, "concentrations.xlsx")],
    ["Report, tables and figures", saver(client, "concentrations.zip")],
    workbenchEntry(client),
    ["Copy as Python", () => copyAs(client, "gcms_quantities_python", "As Python")],
  ]);
  const settings = [curve, weighting, h("label.option", hint, "Tolerance", tolerance, "%")];
  const head = [quantify, progress, settings, h("span.spring"), exports];
  const block = card("concentrations", head, fault, body);
  client.watch("concentrations", block, (part) => {
    const cell = ([text, flags]) => [text, flags && h("span.flags", flags)];
    const row = ([name, kind, cells]) =>
      rowOf([name, kind, ...cells.map(cell)], { "data-kind": kind });
    curve.show(CURVES, part.curve);
    weighting.show(WEIGHTINGS, part.weighting);
    tolerance.show(part.tolerance);
    progress.show(part);
    quantify.textContent = part.action === "Resume" ? "Resume" : "Quantify";
    quantify.hidden = part.resolved;
    [quantify.disabled, exports.disabled] = [part.busy, !part.rows.length];
    const table = part.rows.length > 0 && tableOf(part.heads, part.rows.map(row));
    refill(body, warningList(part.warnings), table, h("p.faint", part.about));
  });
  return block;
}

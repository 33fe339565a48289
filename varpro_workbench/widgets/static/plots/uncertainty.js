// The blocks of the Errors tab: the kind of errors, the methods, and their intervals.
import { faultLine, tabBar } from "../controls/controls.js";
import { h } from "../controls/dom.js";
import { listBlock, tableOf } from "../shell/tables.js";
import { controlRow } from "./controls.js";
import { plotCard } from "./plot.js";

const METHODS = ["correlations", "profile", "region", "bootstrap", "posterior"];
const HINTS = {
  stderr:
    "auto allows for the noise that the residual shows. standard takes it as even and independent. sandwich allows for uneven noise alone.",
  noise:
    "gaussian is least squares. correlated gives little weight to noise that the traces share. poisson is for counts.",
  errors_are:
    "absolute takes the datasets' errors at their word. relative takes only their ratios.",
};

function optionsBlock(client) {
  const fault = faultLine(client);
  const row = controlRow(fault);
  const block = h("section.card.options", { "data-block": "fit_options" }, row, fault);
  client.watch("fit_options", block, ({ controls }) => {
    fault.say("");
    row.show(controls.map((each) => ({ ...each, hint: HINTS[each.key] })));
  });
  return block;
}

function methodsBlock(client) {
  const cards = METHODS.map((name) => plotCard(client, name));
  const titles = METHODS.map((name) => [name, name[0].toUpperCase() + name.slice(1)]);
  const choose = (chosen) => {
    tabs.show(titles, chosen);
    for (const card of cards) card.hidden = card.dataset.plot !== chosen;
  };
  const tabs = tabBar("Methods", choose);
  choose(METHODS[0]);
  return h("section.card.column.methods", tabs, cards);
}

function intervalsBlock(client) {
  const head = ([title, doubt]) =>
    doubt ? h("span.doubt", { title: doubt }, `${title} !`) : title;
  const cell = (ends) =>
    h(
      "td",
      { title: ends.join(" to ") },
      ends.map((end) => h("div", end)),
    );
  const row = ({ name, unit, ends }) => h("tr", h("td", name, h("div.note", unit)), ends.map(cell));
  return listBlock(client, "intervals", "95 % intervals", ({ heads, rows }) =>
    rows.length
      ? tableOf(["", ...heads.map(head)], rows.map(row))
      : h("p.faint", "After a fit, each method's intervals are listed here."),
  );
}

export const errorBlocks = {
  fit_options: optionsBlock,
  methods: methodsBlock,
  intervals: intervalsBlock,
};

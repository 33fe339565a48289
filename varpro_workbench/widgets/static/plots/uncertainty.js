// The blocks of the Errors tab: the kind of errors, the methods, and their intervals.
import { faultLine, tabBar } from "../controls/controls.js";
import { h } from "../controls/dom.js";
import { listBlock, tableOf } from "../shell/tables.js";
import { controlRow } from "./controls.js";
import { plotCard } from "./plot.js";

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
  const tabs = tabBar("Methods", choose);
  const block = h("section.card.column.methods", tabs);
  let [titles, cards] = [[], []];
  function choose(chosen) {
    tabs.show(titles, chosen);
    for (const card of cards) card.hidden = card.dataset.plot !== chosen;
  }
  client.watch("methods", block, ({ plots }) => {
    if (cards.length) return;
    [titles, cards] = [plots, plots.map(([name]) => block.appendChild(plotCard(client, name)))];
    choose(plots[0][0]);
  });
  return block;
}

function intervalsBlock(client) {
  const row = ({ name, unit, method, doubt, low, high }, number, rows) => {
    const first = rows[number - 1]?.name !== name;
    const title = unit ? `${name} (${unit})` : name;
    return h(
      first ? "tr" : "tr.further",
      { "data-interval": `${name} ${method}` },
      h("td.model.clipped", { title }, first && name),
      doubt ? h("td.doubt", { title: doubt }, `${method} !`) : h("td.faint", method),
      h("td", low),
      h("td", high),
    );
  };
  return listBlock(client, "intervals", "95 % intervals", ({ rows }) =>
    rows.length
      ? tableOf(["", "by", "from", "to"], rows.map(row))
      : h("p.faint", "After a fit, each method's intervals are listed here."),
  );
}

export const errorBlocks = {
  fit_options: optionsBlock,
  methods: methodsBlock,
  intervals: intervalsBlock,
};

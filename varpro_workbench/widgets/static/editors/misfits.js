// The datasets, with each one's share of the misfit. A click shows one.
import { h } from "../controls/dom.js";
import { listBlock, tableOf } from "../shell/tables.js";

const KEYS = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" };

export function misfitList(client) {
  const block = listBlock(client, "misfits", "Share of the misfit", ({ rows, dataset, misfit }) => {
    const line = ({ name, share, points, rms }) => {
      const show = () => client.run("choose", { key: "dataset", value: name });
      const title = points
        ? h("button.clipped", { type: "button", title: name, "data-key": name }, name)
        : h("span.clipped.faint", { title: name }, name);
      const width = `width:${(100 * share) / (rows[0].share || 1)}%`;
      return h(
        "tr",
        { "aria-current": name === dataset && "true", ...(points && { onclick: show }) },
        h("td", title),
        h("td.gauge", h("i", { style: width })),
        h("td", { title: `Of the ${misfit}` }, `${(100 * share).toFixed(1)} %`),
        h("td", { title: "The root mean square of its weighted residual" }, rms),
        h("td.faint", points),
      );
    };
    return tableOf(["Dataset", "", "Share", "RMS", "Points"], rows.map(line));
  });
  block.addEventListener("keydown", (event) => {
    const way = KEYS[event.key];
    if (!way) return;
    event.preventDefault();
    let row = event.target.closest("tr")?.[way];
    while (row && !row.querySelector("button")) row = row[way];
    row?.querySelector("button").focus();
    row?.click();
  });
  return block;
}

// The Data tab's table of repeat scans, from which bad ones are dropped.
import { button, faultLine, header, iconButton } from "../controls/controls.js";
import { h, refill } from "../controls/dom.js";
import { tableOf } from "../shell/tables.js";

export function scansSection(client) {
  const [body, fault] = [h("div.column"), faultLine(client)];
  const drop = (scans) => fault.ask("drop_scans", { scans });
  let flagged = [];
  const all = button("Drop flagged", () => drop(flagged));
  const head = header(h("h3", "Scans"), all);
  const element = h("div.section.column", { "data-scans": true }, head, body, fault);
  const row = ({ scan, cells: [name, ...figures], flag, file }) => {
    const title = flag && `It stands out by its ${flag}`;
    return h(
      "tr",
      { title },
      h(
        "td.model.clipped",
        { title: file },
        h("i.dot", { "data-tone": flag ? "bad" : "good" }),
        name,
        h("span.faint", ` ${file}`),
      ),
      figures.map((text) => h("td", text)),
      h(
        "td",
        iconButton("bin", `Drop scan ${name}`, () => drop([scan])),
      ),
    );
  };
  const update = (scans) => {
    element.hidden = !scans;
    if (!scans) return;
    flagged = scans.flagged;
    all.hidden = !flagged.length;
    const findings = scans.findings.map((line) => h("p", line));
    refill(body, [...findings, tableOf([...scans.heads, ""], scans.rows.map(row))]);
  };
  return { element, update };
}

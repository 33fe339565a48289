// The NMR view's table of lines, with what holds for all of them.
import { chooser, iconButton, textBox } from "../../widgets/static/controls/controls.js";
import { h, refill } from "../../widgets/static/controls/dom.js";
import { blocks } from "../../widgets/static/registry.js";
import { tableOf } from "../../widgets/static/shell/tables.js";

blocks.lines = (client) => {
  let known = null;
  // A choice that is refused goes back to the one in force.
  const choose = (key) => async (value) => {
    await client.run("nmr_model", { key, value });
    show(known);
  };
  const [shape, phase] = [chooser("Shape", choose("shape")), chooser("Phase", choose("phase"))];
  const scale = (key, label) => textBox(label, (text) => client.run("nmr_scale", { key, text }));
  const mhz = scale("mhz", "Spectrometer frequency in MHz");
  const carrier = scale("carrier", "Shift of the carrier in ppm");
  const settings = [
    h("label.option", { title: "The spectrometer's frequency" }, mhz, "MHz"),
    h("label.option", { title: "The shift at the frequency 0" }, carrier, "ppm"),
  ];
  const body = h("div.scroll");
  const head = h("header", h("h3", "Lines"), shape, phase, settings);
  const block = h("section.card.column", { "data-block": "lines" }, head, body);

  function row({ cells: [name, ...cells], colour }) {
    const box = textBox(`Name of ${name}`, (text) => client.run("nmr_rename", { name, text }));
    box.show(name);
    box.style.borderLeft = `3px solid ${colour}`;
    const remove = iconButton("close", `Remove ${name}`, () => client.run("nmr_remove", { name }));
    const values = cells.map((title) => h("td", { title }, title.split(" ± ")[0]));
    return h("tr", { "data-key": name }, h("td", h("div.bar", remove, box)), values);
  }

  function show(part) {
    known = part;
    shape.show(part.shapes, part.shape);
    phase.show(part.phases, part.phase);
    mhz.show(part.mhz);
    carrier.show(part.carrier);
    const heads = part.heads.map(([short, title]) => h("span", { title }, short));
    refill(body, tableOf(heads, part.rows.map(row)));
  }

  client.watch("lines", block, show);
  return block;
};

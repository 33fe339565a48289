// The parameter table.
import { checkBox, chooser, faultLine, iconButton, textBox } from "./controls.js";
import { h, keyedList } from "./dom.js";

const SLIDER_STEPS = 400;

/** One request is under way at a time, and then the newest value goes, so none pile up. */
function parameterSlider(label, send, preview) {
  const input = h("input.slider", {
    type: "range",
    min: 0,
    max: SLIDER_STEPS,
    "aria-label": label,
  });
  let range = null;
  let [drag, next, sending, held] = [null, null, false, false];
  let latest = null;

  const valueNow = () => {
    const { low, high, log } = range;
    const share = input.value / SLIDER_STEPS;
    const value = log ? low * (high / low) ** share : low + (high - low) * share;
    return Math.min(Math.max(Number(value.toPrecision(log ? 5 : 10)), low), high);
  };
  const shareOf = (value, { low, high, log }) =>
    log ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);

  async function moved(last) {
    drag ??= Math.random().toString(36);
    next = { value: valueNow(), drag, last };
    preview(String(Number(next.value.toPrecision(5))));
    if (last) drag = null;
    if (sending) return;
    for (sending = true; next;) {
      const step = next;
      next = null;
      await send(step);
    }
    sending = false;
    input.show(latest);
  }
  input.addEventListener("input", () => moved(false));
  input.addEventListener("change", () => moved(true));
  input.addEventListener("pointerdown", () => (held = true));
  input.addEventListener("lostpointercapture", () => (held = false));

  input.moving = () => sending || (held && drag !== null);
  // The range stays put while the value is well inside it, so that the knob does not jump.
  input.show = (row) => {
    latest = row;
    input.style.visibility = row.slider ? "" : "hidden";
    if (!row.slider || input.moving()) return;
    const limits = JSON.stringify([row.min, row.max, row.slider.log]);
    const share = range?.limits === limits ? shareOf(row.number, range) : NaN;
    if (!(share > 0.02 && share < 0.98)) range = { ...row.slider, limits };
    input.value = Math.round(shareOf(row.number, range) * SLIDER_STEPS);
    input.setAttribute("aria-valuetext", row.text);
    if (!held) preview(row.text);
  };
  return input;
}

function parameterRow(client, table, { name, copy }) {
  const label = copy === null ? name : `${name} in ${copy}`;
  const fault = faultLine();
  let shown = null;
  const set = (key) => async (value) => {
    const granted = await fault.watch(client.ask("parameter", { name, copy, key, value }));
    if (!granted) update(shown); // or a refused tick or choice would stay
    return granted;
  };
  const value = textBox(`Value of ${label}`, set("value"));
  const slide = (step) =>
    fault.watch(client.ask("slide", { name, copy, refit: table.refit.checked, ...step }));
  const slider = parameterSlider(`Slider for ${label}`, slide, (text) => value.show(text));
  const fixed = checkBox(`Fix ${label}`, set("fixed"));
  const [error, unit, formula] = [h("span.error"), h("span.unit"), h("span.formula")];

  const [min, max] = ["min", "max"].map((key) =>
    textBox(`${key} of ${label}`, set(key), { placeholder: "none" }),
  );
  const link = textBox(`Link ${label} to`, set("link"), {
    placeholder: "a parameter, or an expression",
    list: table.names.id,
  });
  const per = chooser(`Copies of ${label}`, set("per"));
  const bounds = [h("label", {}, "Min", min), h("label", {}, "Max", max)];
  const [linkLine, perLine] = [
    h("label.whole", {}, "Link", link),
    h("label.whole", {}, "Use", per),
  ];
  const details = h("div.details", { hidden: true }, bounds, copy === null && [linkLine, perLine]);
  const more = iconButton("link", `Bounds and link of ${label}`, () => {
    details.hidden = !details.hidden;
    more.setAttribute("aria-expanded", !details.hidden);
    if (!details.hidden) details.scrollIntoView({ block: "nearest" });
  });
  const title = h(copy === null ? "span.name" : "span.name.copy", { title: label }, copy ?? name);
  const line = h("div.line", {}, title, value, unit, error, slider, formula, fixed, more);
  const element = h(
    "div.parameter",
    { "data-parameter": label, "data-faults": true },
    line,
    details,
    fault,
  );

  function update(row) {
    shown = row;
    const linked = Boolean(row.link);
    if (!slider.moving()) value.show(row.text);
    slider.show(row);
    const headed = row.per === "dataset" && row.number === null;
    [value.disabled, value.hidden, unit.hidden] = [linked, headed, headed];
    value.title = row.text;
    unit.textContent = row.unit;
    const doubt = row.status === "unused" || row.status === "at bound" ? row.status : "";
    const spread = !table.fitted
      ? ""
      : row.error === "undetermined"
        ? "±∞"
        : row.error && `±${row.error}`;
    error.textContent = doubt || spread;
    error.title = doubt || (spread && `Standard error: ${row.error}`);
    error.classList.toggle("vw-doubt", Boolean(doubt) || spread === "±∞");
    formula.textContent = formula.title = linked ? `= ${row.link}` : "one for each dataset";
    line.classList.toggle("vw-spread", row.number === null);
    [formula.hidden, slider.hidden, fixed.hidden, error.hidden] = [
      !linked && !headed,
      linked || headed,
      linked,
      row.number === null && !doubt,
    ];
    fixed.checked = row.fixed;
    more.classList.toggle("vw-set", Boolean(linked || row.min || row.max || row.per));
    for (const each of bounds) each.hidden = linked;
    min.show(row.min);
    max.show(row.max);
    link.show(row.link ?? "");
    const copies = [...new Set([...table.per, row.per].filter(Boolean))];
    per.show(
      [["", "one value, shared"], ...copies.map((each) => [each, `one for each ${each}`])],
      row.per ?? "",
    );
    perLine.hidden = linked || !copies.length;
  }
  return { element, update };
}

export function parameterTable(client) {
  const refit = checkBox("Refit as I drag", () => {});
  const table = {
    refit,
    names: h("datalist", { id: `vw-parameters-${client.page}` }),
    per: [],
    fitted: false,
  };
  const rows = h("div.scroll");
  const showRows = keyedList(
    rows,
    (row) => JSON.stringify([row.name, row.copy]),
    (row) => parameterRow(client, table, row),
  );
  const showNames = keyedList(
    table.names,
    (name) => name,
    (value) => ({ element: h("option", { value }), update() {} }),
  );
  const option = h(
    "label.option",
    { title: "Hold the one that you drag, and fit the others" },
    refit,
    "Refit as I drag",
  );
  const head = h("header", {}, h("h3", {}, "Parameters"), option, h("span.fix", {}, "Fix"));
  const block = h("section.parameters", {}, head, rows, table.names);
  client.watch("parameters", block, (part) => {
    Object.assign(table, { per: part.per, fitted: part.fitted });
    const longest = Math.max(
      4,
      ...part.rows.map((row) => (row.copy === null ? row.name.length : row.copy.length + 1)),
    );
    block.style.setProperty("--name-width", `${longest}ch`);
    showRows(part.rows);
    showNames([...new Set(part.rows.map((row) => row.name))]);
  });
  return block;
}

// The parameter table.
import { checkBox, chooser, faultLine, iconButton, textBox } from "../controls/controls.js";
import { fill, h, keyedList } from "../controls/dom.js";
import { changeDetector, clamp, randomId } from "../helpers.js";

const SLIDER_STEPS = 400;

/** One request is under way at a time, and then the newest value goes, so none pile up. */
function parameterSlider(label, send, preview) {
  const own = { type: "range", min: 0, max: SLIDER_STEPS, "aria-label": label };
  const input = h("input.slider.spring", own);
  let range = null;
  let [drag, next, sending, held] = [null, null, false, false];
  let latest = null;

  const valueNow = () => {
    const { low, high, log } = range;
    const share = input.value / SLIDER_STEPS;
    const value = log ? low * (high / low) ** share : low + (high - low) * share;
    return clamp(Number(value.toPrecision(log ? 5 : 10)), low, high);
  };
  const shareOf = (value, { low, high, log }) =>
    log ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);

  async function moved(last) {
    drag ??= randomId();
    next = { value: valueNow(), drag, last };
    preview(String(Number(next.value.toPrecision(5))));
    if (last) drag = null;
    if (sending) return;
    for (sending = true; next; ) {
      const step = next;
      next = null;
      await send(step);
    }
    sending = false;
    input.show(latest);
  }
  input.addEventListener("input", () => moved(false));
  input.addEventListener("change", () => moved(true));
  const hold = ({ type }) => {
    held = type === "pointerdown";
  };
  input.addEventListener("pointerdown", hold);
  input.addEventListener("lostpointercapture", hold);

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
  const fault = faultLine(client);
  let shown = null;
  const set = (key) => async (value) => {
    const reply = await fault.ask("parameter", { name, copy, key, value });
    if (!reply) update(shown); // or a refused tick or choice would stay
    return reply;
  };
  const value = textBox(`Value of ${label}`, set("value"));
  const slide = (step) => fault.ask("slide", { name, copy, refit: table.refit.checked, ...step });
  const slider = parameterSlider(`Slider for ${label}`, slide, (text) => value.show(text));
  const fixed = checkBox(`Fix ${label}`, set("fixed"));
  const [error, unit, formula] = [h("span.error.note"), h("span.unit.note"), h("span.note.spring")];

  const [min, max] = ["min", "max"].map((key) =>
    textBox(`${key} of ${label}`, set(key), { placeholder: "none" }),
  );
  const link = textBox(`Link ${label} to`, set("link"), {
    placeholder: "a parameter, or an expression",
    list: table.names.id,
  });
  const per = chooser(`Copies of ${label}`, set("per"));
  const bounds = [h("label", "Min", min), h("label", "Max", max)];
  const linkLine = h("label.whole", "Link", link);
  const perLine = h("label.whole", "Use", per);
  const details = h("div.details", { hidden: true }, bounds, copy === null && [linkLine, perLine]);
  const more = iconButton("link", `Bounds and link of ${label}`, () => {
    details.hidden = !details.hidden;
    more.setAttribute("aria-expanded", !details.hidden);
    if (!details.hidden) details.scrollIntoView({ block: "nearest" });
  });
  const title = h(
    copy === null ? "span.name" : "span.name.copy.faint",
    { title: label },
    copy ?? name,
  );
  const line = h("div.line.bar", title, value, unit, error, slider, formula, fixed, more);
  const element = h("div", { "data-parameter": label, "data-faults": true }, line, details, fault);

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
    const size = row.error === "undetermined" ? "∞" : row.error;
    const spread = table.fitted && size ? `±${size}` : "";
    error.textContent = doubt || spread;
    error.title = doubt || (spread && `Standard error: ${row.error}`);
    error.classList.toggle("vw-doubt", Boolean(doubt) || spread === "±∞");
    formula.textContent = formula.title = linked ? `= ${row.link}` : "one for each dataset";
    line.classList.toggle("vw-spread", row.number === null);
    [formula.hidden, slider.hidden, fixed.hidden] = [!linked && !headed, linked || headed, linked];
    error.hidden = row.number === null && !doubt;
    fixed.checked = row.fixed;
    more.classList.toggle("vw-set", Boolean(linked || row.min || row.max || row.per));
    for (const each of bounds) each.hidden = linked;
    min.show(row.min);
    max.show(row.max);
    link.show(row.link ?? "");
    const copies = [...new Set([...table.per, row.per].filter(Boolean))];
    const choices = copies.map((each) => [each, `one for each ${each}`]);
    per.show([["", "one value, shared"], ...choices], row.per ?? "");
    perLine.hidden = linked || !copies.length;
  }
  return { element, update };
}

export function parameterTable(client) {
  const refit = checkBox("Refit as I drag");
  const table = { refit, names: h("datalist", { id: `vw-${randomId()}` }) };
  const rows = h("div.scroll");
  const keyOf = (row) => JSON.stringify([row.name, row.copy]);
  const showRows = keyedList(rows, keyOf, (row) => parameterRow(client, table, row));
  const namesChanged = changeDetector();
  const title = "Hold the one that you drag, and fit the others";
  const option = h("label.option", { title }, refit, "Refit as I drag");
  const head = h("header", h("h3.spring", "Parameters"), option, h("span.faint", "Fix"));
  const block = h("section.parameters.column", head, rows, table.names);
  client.watch("parameters", block, (part) => {
    Object.assign(table, { per: part.per, fitted: part.fitted });
    const widths = part.rows.map(({ name, copy }) =>
      copy === null ? name.length : copy.length + 1,
    );
    block.style.setProperty("--name-width", `${Math.max(4, ...widths)}ch`);
    showRows(part.rows);
    const names = [...new Set(part.rows.map((row) => row.name))];
    const options = () => names.map((value) => h("option", { value }));
    if (namesChanged(names)) fill(table.names, options());
  });
  return block;
}

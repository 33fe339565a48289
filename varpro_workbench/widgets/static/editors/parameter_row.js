// One row of the parameter table.
import { checkBox, chooser, faultLine, iconButton, textBox } from "../controls/controls.js";
import { fill, h } from "../controls/dom.js";
import { clamp, randomId } from "../helpers.js";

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

/** The bounds, the link and the copies of one row. Few are ever opened, so each is made then. */
function rowDetails(table, label, copy, set) {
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
  details.show = (row) => {
    for (const each of bounds) each.hidden = Boolean(row.link);
    min.show(row.min);
    max.show(row.max);
    link.show(row.link ?? "");
    const copies = [...new Set([...table.per, row.per].filter(Boolean))];
    const choices = copies.map((each) => [each, `one for each ${each}`]);
    per.show([["", "one value, shared"], ...choices], row.per ?? "");
    perLine.hidden = Boolean(row.link) || !copies.length;
  };
  return details;
}

/** `table` has what all rows share: `refit`, `names`, `per`, `fitted`, `selected` and `select`. */
export function parameterRow(client, table, { name, copy, key: rowKey }) {
  const label = copy === null ? name : `${name} in ${copy}`;
  const fault = faultLine(client);
  let [shown, details] = [null, null];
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
  const more = iconButton("link", `Bounds and link of ${label}`, () => {
    if (!details) {
      details = rowDetails(table, label, copy, set);
      details.show(shown);
      line.after(details);
    }
    details.hidden = !details.hidden;
    more.setAttribute("aria-expanded", !details.hidden);
    if (!details.hidden) details.scrollIntoView({ block: "nearest" });
  });
  // The name is the row's handle: a click selects it, and Shift takes all since the last.
  const title = h("button.name", {
    type: "button",
    title: label,
    "aria-label": `Select ${label}`,
    onclick: (event) => table.select(rowKey, event.shiftKey),
  });
  const line = h("div.line.bar", title, value, unit, error, slider, formula, fixed, more);
  const own = { "data-parameter": label, "data-faults": true, "data-row": rowKey };
  const element = h("div", own, line, fault);

  function update(row) {
    shown = row;
    const linked = Boolean(row.link);
    if (title.textContent !== row.title) fill(title, h("bdi", row.title));
    title.classList.toggle("vw-copy", row.title === copy);
    title.setAttribute("aria-pressed", table.selected.has(rowKey));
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
    error.hidden = (row.number === null || linked) && !error.textContent;
    fixed.checked = row.fixed;
    more.classList.toggle("vw-set", Boolean(linked || row.min || row.max || row.per));
    details?.show(row);
  }
  return { element, update };
}

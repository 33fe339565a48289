// The pointer on a plot: a read-out, a click that picks, and a drag that marks a region.
import { chip } from "../controls/controls.js";
import { fill, followDrag, h } from "../controls/dom.js";
import { clamp } from "../helpers.js";
import { drags } from "../registry.js";

const THIN_PIXELS = 6;
const DOUBLE_CLICK_MS = 280;

// A drag has `tools`, each with its hint. They take the place of the legend, unless it `keepsLegend`.
// All but `zoom` mark a rectangle, of full height for the `stripes`, unless it has its own `mark`.
drags.region = {
  tools: {
    zoom: "Drag to zoom, and double-click to see all. Click to choose traces and spectra.",
    crop: "Drag over what to keep",
    exclude: "Drag over what to leave out. A thin drag takes a whole stripe.",
    weight: "Drag over what should count less",
    baseline: "Drag over the times before the signal",
  },
  stripes: ["baseline"],
};

/** A plot's axes, which fill the rectangle `field` of the window. */
function axesOf(canvas, field) {
  const drawn = ({ range: [from, to] }, share) => from + share * (to - from);
  return {
    canvas,
    field,
    pixel: ({ clientX, clientY }) => [
      clamp(clientX, field.left, field.right),
      clamp(clientY, field.top, field.bottom),
    ],
    x: (pixel) => drawn(canvas.layout.xaxis, (pixel - field.left) / field.width),
    y: (pixel) => drawn(canvas.layout.yaxis, (field.bottom - pixel) / field.height),
  };
}

/** The ends of a drag across and down. Where it has hardly moved, they are null. */
function sidesOf(axes, down, now) {
  const side = (a, b) => (Math.abs(b - a) < THIN_PIXELS ? null : [Math.min(a, b), Math.max(a, b)]);
  const [x, y] = axes.pixel(now);
  return { x: side(down.clientX, x), y: side(down.clientY, y) };
}

/**
 * Follows the pointer from `down`. `done` gets what was marked, or null if it was only a click. A
 * `stripe` has the full height, and if it may be `whole`, a drag straight up takes the full width.
 */
export function markRectangle(axes, down, done, { stripe, whole, caption }) {
  const { canvas, field } = axes;
  const band = h("div.band", { hidden: true });
  const sides = (now) => ({ ...sidesOf(axes, down, now), ...(stripe && !whole && { y: null }) });
  const moved = (now) => {
    const { x, y } = sides(now);
    const [left, right] = x ?? [field.left, field.right];
    const [top, bottom] = (!stripe && y) || [field.top, field.bottom];
    const origin = canvas.getBoundingClientRect();
    band.hidden = !x && !y;
    fill(band, caption && h("span", caption(now)));
    band.style.cssText = `left:${left - origin.left}px;top:${top - origin.top}px;width:${right - left}px;height:${bottom - top}px`;
  };
  canvas.after(band);
  followDrag("mouse", moved, (up) => {
    band.remove();
    const { x, y } = sides(up);
    done(x || y ? { x: x?.map(axes.x) ?? null, y: y?.map(axes.y) ?? null } : null, up);
  });
}

export function plotPointer(canvas, fault, readout) {
  const tools = h("div.segments", {
    role: "group",
    "aria-label": "What a drag does",
    hidden: true,
  });
  let chart = null;
  let tool = null;
  let pending = null;

  function useTool(chosen) {
    tool = chosen;
    for (const each of tools.children) each.setAttribute("aria-pressed", each.value === tool);
  }
  const toolButton = ([value, title]) =>
    chip(value[0].toUpperCase() + value.slice(1), () => useTool(value), { value, title });

  // It waits to see whether this is half of the double click that ends a zoom.
  function clicked(place) {
    const send = () => {
      pending = null;
      fault.ask(chart.click, place);
    };
    clearTimeout(pending);
    pending = pending === null && chart.click ? setTimeout(send, DOUBLE_CLICK_MS) : null;
  }

  function pressed(down) {
    const field = down.target.closest(".nsewdrag")?.getBoundingClientRect();
    if (!field || down.button !== 0) return;
    const [axes, drag] = [axesOf(canvas, field), drags[chart.drag]];
    const place = { x: axes.x(down.clientX), y: axes.y(down.clientY) };
    if (!drag || tool === "zoom" || !tools.checkVisibility()) {
      const released = (up) =>
        Object.values(sidesOf(axes, down, up)).some(Boolean) || clicked(place);
      return followDrag("mouse", null, released);
    }
    down.stopPropagation();
    down.preventDefault();
    const done = (marked) => (marked ? fault.ask(chart.drag, { tool, ...marked }) : clicked(place));
    if (drag.mark) drag.mark(axes, down, done, tool);
    else markRectangle(axes, down, done, { stripe: drag.stripes?.includes(tool) });
  }

  function hovered({ points: [point] }) {
    const meta = chart.layout.meta;
    if (!meta) return;
    const short = (number) => Number(number?.toPrecision(4) ?? NaN);
    const [row, column] = point.pointIndex;
    const value = Number.isFinite(point.z) ? short(point.z) : "no data";
    readout.textContent = `${short(meta.x[column])} ${meta.units[0]}, ${short(meta.y[row])} ${meta.units[1]}: ${value}`;
  }

  return {
    tools,
    /** Gives whether the tools take the place of the legend. */
    follow(next) {
      chart = next;
      const drag = drags[chart.drag];
      if (drag && !tool) {
        fill(tools, Object.entries(drag.tools).map(toolButton));
        useTool(tools.firstChild.value);
      }
      tools.hidden = !drag;
      return Boolean(drag) && !drag.keepsLegend;
    },
    attach() {
      canvas.addEventListener("mousedown", pressed, true);
      canvas.on("plotly_hover", hovered);
      canvas.on("plotly_unhover", () => fill(readout));
    },
  };
}

// The pointer on a map: a read-out, a click that picks, and a drag that marks a region.
import { button } from "./controls.js";
import { h } from "./dom.js";
import { traceOutline } from "./flim.js";

const MAP_TOOLS = {
  zoom: "Drag to zoom, and double-click to see all. Click to choose traces and spectra.",
  crop: "Drag over what to keep",
  exclude: "Drag over what to leave out. A thin drag takes a whole stripe.",
  weight: "Drag over what should count less",
  baseline: "Drag over the times before the signal",
};
const OUTLINE_TOOLS = {
  zoom: "Drag to zoom, and double-click to see all. Click a pixel for its decay.",
  region: "Draw round a region for its decay and its histogram",
  keep: "Draw round the pixels to fit",
};
const WINDOW_TOOLS = {
  window: "Drag over the peaks to resolve",
  zoom: "Drag to zoom, and double-click to see all",
};
const THIN_PIXELS = 6;

export function mapPointer(client, canvas, fault, readout) {
  const band = h("div.band", { hidden: true });
  const tools = h("div.segments", {
    role: "group",
    "aria-label": "What a drag does",
    hidden: true,
  });
  let chart = null;
  let tool = "zoom";

  const useTool = (chosen) => {
    tool = chosen;
    for (const each of tools.children) each.setAttribute("aria-pressed", each.value === tool);
  };
  const offerTools = (offered) => {
    for (const [value, title] of Object.entries(offered)) {
      tools.append(
        button(value[0].toUpperCase() + value.slice(1), () => useTool(value), { value, title }),
      );
    }
    useTool(Object.keys(offered)[0]);
  };

  function pressed(down) {
    const field = down.target.closest(".nsewdrag")?.getBoundingClientRect();
    if (!field || down.button !== 0 || !(chart.click || chart.drag)) return;
    const marking = chart.drag && tool !== "zoom";
    if (marking) (down.stopPropagation(), down.preventDefault());
    const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
    const sides = (now) => {
      const [x, y] = [
        clamp(now.clientX, field.left, field.right),
        clamp(now.clientY, field.top, field.bottom),
      ];
      const side = (from, to) =>
        Math.abs(to - from) < THIN_PIXELS ? null : [Math.min(from, to), Math.max(from, to)];
      return [
        side(down.clientX, x),
        ["baseline", "window"].includes(tool) && marking ? null : side(down.clientY, y),
      ];
    };
    const drawn = (axis, share) => axis.range[0] + share * (axis.range[1] - axis.range[0]);
    const drawnX = (pixel) => drawn(canvas.layout.xaxis, (pixel - field.left) / field.width);
    const drawnY = (pixel) => drawn(canvas.layout.yaxis, (field.bottom - pixel) / field.height);

    if (marking && chart.drag === "outline") {
      const inData = (corners) => corners.map(([x, y]) => [drawnX(x), drawnY(y)]);
      return traceOutline(canvas, field, down, (path) =>
        fault.watch(client.ask("outline", { tool, corners: inData(path) })),
      );
    }
    const moved = (now) => {
      const [across, down] = sides(now);
      const [[left, right], [top, bottom]] = [
        across ?? [field.left, field.right],
        down ?? [field.top, field.bottom],
      ];
      const origin = canvas.getBoundingClientRect();
      band.hidden = !marking || !(across || down);
      band.style.cssText = `left:${left - origin.left}px;top:${top - origin.top}px;width:${right - left}px;height:${bottom - top}px`;
    };
    const released = (up) => {
      removeEventListener("mousemove", moved, true);
      band.hidden = true;
      const [x, y] = sides(up);
      if (marking && (x || y)) {
        fault.watch(
          client.ask(chart.drag, { tool, x: x?.map(drawnX) ?? null, y: y?.map(drawnY) ?? null }),
        );
      } else if (!x && !y && chart.click) {
        // It waits to see whether this is half of the double click that ends a zoom.
        const place = { x: drawnX(down.clientX), y: drawnY(down.clientY) };
        const twice = pending !== null;
        clearTimeout(pending);
        pending = twice
          ? null
          : setTimeout(() => ((pending = null), fault.watch(client.ask(chart.click, place))), 280);
      }
    };
    addEventListener("mousemove", moved, true);
    addEventListener("mouseup", released, { capture: true, once: true });
  }
  let pending = null;

  function hovered({ points: [point] }) {
    const meta = chart.layout.meta;
    if (!meta) return;
    const short = (number) => Number(number?.toPrecision(4) ?? NaN);
    const [row, column] = point.pointIndex;
    const value = Number.isFinite(point.z) ? short(point.z) : "no data";
    readout.textContent = `${short(meta.x[column])} ${meta.units[0]}, ${short(meta.y[row])} ${meta.units[1]}: ${value}`;
  }

  return {
    band,
    tools,
    /** Gives whether the tools take the place of the legend. */
    follow(next) {
      if (!chart)
        offerTools({ outline: OUTLINE_TOOLS, gcms_window: WINDOW_TOOLS }[next.drag] ?? MAP_TOOLS);
      chart = next;
      tools.hidden = !chart.drag;
      return Boolean(chart.drag) && chart.drag !== "gcms_window";
    },
    attach() {
      canvas.addEventListener("mousedown", pressed, true);
      canvas.on("plotly_hover", hovered);
      canvas.on("plotly_unhover", () => (readout.textContent = ""));
    },
  };
}

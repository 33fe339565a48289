// While a slider moves, a plot's lines and map are painted straight into the axes that plotly last
// drew. That is many times quicker than plotly, and the axes stand still.
import { h } from "../controls/dom.js";

// How far a line may leave the axes, as a share of their height, before they are drawn anew.
const MOST_OVERSHOOT = 0.25;
// Keeps a canvas off the graphics card, which is slow at jagged lines, above all if emulated.
const IN_MEMORY = { willReadFrequently: true };

/** The pixels of a trace's subplot, and the functions that map numbers onto them. */
function subplotOf(canvas, trace) {
  const yName = trace.yaxis ?? "y";
  const field = canvas.querySelector(`.nsewdrag[data-subplot="x${yName}"]`);
  const [xAxis, yAxis] = [canvas.layout.xaxis, canvas.layout[yName.replace("y", "yaxis")]];
  if (!field || xAxis.type !== "linear" || yAxis.type !== "linear") return null;
  const box = ["x", "y", "width", "height"].map((key) => Number(field.getAttribute(key)));
  const [left, top, width, height] = box;
  const [[x0, x1], [y0, y1]] = [xAxis.range, yAxis.range];
  return {
    box,
    x: (value) => left + ((value - x0) / (x1 - x0)) * width,
    y: (value) => top + ((y1 - value) / (y1 - y0)) * height,
  };
}

function staysInside(trace, { y, box: [, top, , height] }) {
  const [least, most] = [top - MOST_OVERSHOOT * height, top + (1 + MOST_OVERSHOOT) * height];
  return trace.y.every((value) => !(y(value) < least || y(value) > most));
}

function paintLine(pen, trace, { x, y }) {
  pen.beginPath();
  let down = false;
  for (let n = 0; n < trace.x.length; n++) {
    const known = Number.isFinite(trace.x[n] + trace.y[n]);
    if (known && down) pen.lineTo(x(trace.x[n]), y(trace.y[n]));
    else if (known) pen.moveTo(x(trace.x[n]), y(trace.y[n]));
    down = known;
  }
  pen.globalAlpha = trace.opacity ?? 1;
  if (trace.fill) {
    pen.fillStyle = trace.fillcolor;
    return pen.fill();
  }
  pen.strokeStyle = trace.line.color;
  pen.lineWidth = trace.line.width;
  pen.lineJoin = "bevel";
  pen.setLineDash((trace.line.dash ?? "solid") === "solid" ? [] : [9, 9]);
  pen.stroke();
}

function paletteOf(colourscale) {
  const pen = new OffscreenCanvas(256, 1).getContext("2d", IN_MEMORY);
  pen.fillStyle = pen.createLinearGradient(0, 0, 256, 0);
  for (const [share, colour] of colourscale) pen.fillStyle.addColorStop(share, colour);
  pen.fillRect(0, 0, 256, 1);
  return new Uint32Array(pen.getImageData(0, 0, 256, 1).data.buffer);
}

/** In the colours of the bar that is `shown` beside it. */
function paintMap(pen, { z, x0, dx, y0, dy }, shown, { x, y }) {
  const [rows, columns, palette] = [z.length, z[0].length, paletteOf(shown.colorscale)];
  const image = new ImageData(columns, rows);
  const pixels = new Uint32Array(image.data.buffer);
  const [least, factor] = [shown.zmin, 255 / (shown.zmax - shown.zmin)];
  z.forEach((row, r) => {
    for (let c = 0, at = (rows - 1 - r) * columns; c < columns; c++, at++) {
      const level = Math.min(Math.max((row[c] - least) * factor, 0), 255);
      if (level >= 0) pixels[at] = palette[Math.round(level)];
    }
  });
  const cells = new OffscreenCanvas(columns, rows);
  cells.getContext("2d", IN_MEMORY).putImageData(image, 0, 0);
  const [left, top] = [x(x0 - dx / 2), y(y0 + (rows - 0.5) * dy)];
  pen.drawImage(cells, left, top, x(x0 + (columns - 0.5) * dx) - left, y(y0 - dy / 2) - top);
}

function canSketch(trace, shown, subplot, zoomed) {
  if (!subplot || trace.type !== shown.type || trace.name !== shown.name) return false;
  if (trace.type === "heatmap") {
    const alike = trace.zmax < 2 * shown.zmax && shown.zmax < 2 * trace.zmax;
    return alike && trace.zsmooth === "fast" && Array.isArray(shown.colorscale);
  }
  if (trace.fill) return true;
  return trace.mode === "lines" && (zoomed || !shown.visible || staysInside(trace, subplot));
}

/** `canvas` is plotly's element. The sketch's own lies under it. */
export function sketcher(canvas) {
  const element = h("canvas.sketch.cover");
  return {
    element,
    /** Gives false, and paints nothing, if these traces need plotly. */
    paint(traces, zoomed) {
      if (canvas.data?.length !== traces.length) return false;
      const subplots = traces.map((trace) => subplotOf(canvas, trace));
      if (!traces.every((trace, n) => canSketch(trace, canvas.data[n], subplots[n], zoomed)))
        return false;
      element.width = canvas.layout.width * devicePixelRatio;
      element.height = canvas.layout.height * devicePixelRatio;
      const pen = element.getContext("2d", IN_MEMORY);
      pen.scale(devicePixelRatio, devicePixelRatio);
      traces.forEach((trace, n) => {
        if (!canvas.data[n].visible) return;
        pen.save();
        pen.beginPath();
        pen.rect(...subplots[n].box);
        pen.clip();
        if (trace.z) paintMap(pen, trace, canvas.data[n], subplots[n]);
        else paintLine(pen, trace, subplots[n]);
        pen.restore();
      });
      canvas.parentNode.dataset.sketches = Number(canvas.parentNode.dataset.sketches ?? 0) + 1;
      return true;
    },
    clear: () => delete canvas.parentNode.dataset.sketches,
  };
}

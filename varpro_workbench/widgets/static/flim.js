// What the FLIM view adds to a plot: a slider, and an outline drawn by hand.
import { h, svg } from "./dom.js";

const CORNER_PIXELS = 4;

/** The number follows the thumb, and `choose` gets it on release. */
export function sliderControl(label, choose) {
  const input = h("input", { type: "range", min: 0, step: 1, "aria-label": label });
  const number = h("output");
  let held = false;
  input.addEventListener("input", () => ([held, number.textContent] = [true, `≥ ${input.value}`]));
  input.addEventListener("change", async () => {
    await choose(input.valueAsNumber);
    held = false;
  });
  const update = ({ value, most }) => {
    input.max = most;
    if (held) return;
    input.value = value;
    number.textContent = `≥ ${value}`;
  };
  return { element: h("label.threshold", { title: label }, input, number), update };
}

/** Follows the pointer from `down` within `field`, and hands its path to `done` on release. */
export function traceOutline(canvas, field, down, done) {
  const line = svg("polygon");
  const sheet = svg("svg", { class: "vw-outline" }, line);
  const [origin, corners] = [canvas.getBoundingClientRect(), []];
  const moved = ({ clientX, clientY }) => {
    const x = Math.min(Math.max(clientX, field.left), field.right);
    const y = Math.min(Math.max(clientY, field.top), field.bottom);
    const last = corners.at(-1);
    if (last && Math.hypot(x - last[0], y - last[1]) < CORNER_PIXELS) return;
    corners.push([x, y]);
    line.setAttribute(
      "points",
      corners.map(([x, y]) => `${x - origin.left},${y - origin.top}`).join(" "),
    );
  };
  const released = () => {
    removeEventListener("mousemove", moved, true);
    sheet.remove();
    if (corners.length >= 3) done(corners);
  };
  canvas.after(sheet);
  moved(down);
  addEventListener("mousemove", moved, true);
  addEventListener("mouseup", released, { capture: true, once: true });
}

// Which part of a scheme is in sight. The kernel draws in its own pixels, which are called points.
import { clamp } from "../helpers.js";

export const GROUND_HEIGHT = 18;
export const LEGIBLE_SCALE = 0.55; // of what is written on the arrows
const OVERVIEW_SCALE = 0.75; // at which the names of the boxes can still be read
const [MARGIN, BOX_TALL] = [6, 12];
const [LEAST_SCALE, MOST_FITTED, MOST_SCALE] = [0.1, 1.2, 4];

/**
 * The boxes alone, drawn together to fill so many points, with straight arrows that bear no words.
 * It stands in for a scheme that would be too small to read.
 */
function overviewOf(scheme, width, height) {
  const boxes = new Map(scheme.compartments.map((box) => [box.name, box]));
  const half = Math.max(...scheme.compartments.map((box) => box.half));
  const ends = (key) =>
    [Math.min, Math.max].map((end) => end(...scheme.compartments.map((box) => box[key])));
  const [[left, right], [top, bottom]] = [ends("x"), ends("y")];
  const pitch = [
    clamp((width - 2 * half) / (right - left || 1), 2 * half + 16, scheme.pitch[0]),
    clamp((height - 3 * BOX_TALL) / (bottom - top || 1), 2 * BOX_TALL + 14, scheme.pitch[1]),
  ];
  const middle = (box) => [box.x * pitch[0], box.y * pitch[1]];
  const edge = (box, [toX, toY]) => {
    const [x, y] = middle(box);
    const share = Math.min(
      (box.half + 1) / Math.abs(toX - x),
      (BOX_TALL + 1) / Math.abs(toY - y),
      1,
    );
    return [x + share * (toX - x), y + share * (toY - y)];
  };
  const arrows = scheme.arrows.map((arrow) => {
    const [from, to] = [boxes.get(arrow.source), boxes.get(arrow.target)];
    const [x, y] = middle(from);
    const end = to ? edge(to, [x, y]) : [x + from.half + 6, y + BOX_TALL + 10];
    const start = edge(from, to ? middle(to) : end);
    const through = [0, 1].map((axis) => (start[axis] + end[axis]) / 2);
    return { ...arrow, start, through, end, stub: !to, spot: null };
  });
  const signOf = (box) => [middle(box)[0] - box.half, middle(box)[1] - 6, 8];
  const compartments = scheme.compartments.map((box) => ({
    ...box,
    share: "",
    sign: box.sign && signOf(box),
  }));
  const [[x0, y0], [x1, y1]] = [middle({ x: left, y: top }), middle({ x: right, y: bottom })];
  const extent = [x0 - half, y0 - BOX_TALL, x1 + half, y1 + 2 * BOX_TALL];
  return { ...scheme, compartments, arrows, pitch, extent };
}

/** It shows all, until it is held for an edit by hand, or the user zooms or pans. */
export class SchemeView {
  width = 0;
  scale = 1;
  x = 0;
  y = 0;
  #mode = "free";
  #pitch = [1, 1];
  #names = [];
  #whole = null; // the pitch of the scheme that an overview stands in for

  resize(width, height) {
    Object.assign(this, { width, height, ground: height - GROUND_HEIGHT });
    if (this.#mode === "held") this.free();
  }

  free() {
    this.#mode = "free";
  }

  /** So that a box stays where it is dropped, for as long as all is still in sight. */
  hold() {
    if (this.#mode === "free") this.#mode = "held";
  }

  /** Gives the scheme as it is to be drawn. */
  show(scheme) {
    const names = scheme.compartments.map((each) => each.name);
    if (!names.some((name) => this.#names.includes(name))) this.free();
    this.#names = names;
    const small = this.#mode !== "own" && this.#fitted(scheme.extent) < LEGIBLE_SCALE;
    const room = [this.width - 2 * MARGIN, this.ground - MARGIN].map((n) => n / OVERVIEW_SCALE);
    const shown = small && names.length ? overviewOf(scheme, ...room) : scheme;
    if (Boolean(this.#whole) !== (shown !== scheme) && this.#mode === "held") this.free();
    this.#whole = shown === scheme ? null : scheme.pitch;
    this.#frame(shown);
    return shown;
  }

  #fitted([left, top, right, bottom]) {
    const across = (this.width - 2 * MARGIN) / (right - left || 1);
    return Math.min(across, (this.ground - MARGIN) / (bottom - top + 2));
  }

  #frame({ pitch, extent }) {
    const [left, top, right, bottom] = extent;
    // The kernel may have spread the boxes out, and they should not move on screen.
    if (pitch[1] !== this.#pitch[1]) this.scale *= this.#pitch[1] / pitch[1];
    this.#pitch = pitch;
    const [[x0, y0], [x1, y1]] = [this.point(0, 0), this.point(this.width, this.ground + MARGIN)];
    const inSight = left >= x0 && top >= y0 && right <= x1 && bottom <= y1;
    if (this.#mode === "own" || (this.#mode === "held" && inSight)) return;
    this.scale = clamp(this.#fitted(extent), LEAST_SCALE, MOST_FITTED);
    this.x = (this.width - (left + right) * this.scale) / 2;
    this.y = (this.ground + MARGIN - (top + bottom) * this.scale) / 2;
  }

  /** The point under a pixel of the picture. */
  point(x, y) {
    return [(x - this.x) / this.scale, (y - this.y) / this.scale];
  }

  /** The column and the level of a point. Near a whole one it is that, so that boxes line up. */
  place(...point) {
    return point.map((each, axis) => {
      const whole = Math.round(each / this.#pitch[axis]);
      return Math.abs(whole * this.#pitch[axis] - each) < 6 ? whole : each / this.#pitch[axis];
    });
  }

  zoom(factor, [x, y] = [this.width / 2, this.ground / 2]) {
    if (this.#whole && factor < 1) return;
    // From an overview, the first step goes to the scheme itself, at the same place.
    const pitch = this.#whole ?? this.#pitch;
    const [pointX, pointY] = this.point(x, y).map((at, n) => (at * pitch[n]) / this.#pitch[n]);
    this.scale = this.#whole ? 0.9 : clamp(this.scale * factor, LEAST_SCALE, MOST_SCALE);
    [this.#pitch, this.#whole] = [pitch, null];
    [this.x, this.y, this.#mode] = [x - pointX * this.scale, y - pointY * this.scale, "own"];
  }

  pan(x, y) {
    if (this.#whole) return;
    [this.x, this.y, this.#mode] = [this.x + x, this.y + y, "own"];
  }

  /** Brings a pixel that is out of sight to the middle, and says whether it had to. */
  reveal(x, y) {
    const hidden = x < 0 || x > this.width || y < 0 || y > this.ground;
    if (hidden) this.pan(this.width / 2 - x, this.ground / 2 - y);
    return hidden;
  }
}

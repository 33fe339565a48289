// Which part of a scheme is in sight. The kernel draws in its own pixels, which are called points.
import { clamp } from "../helpers.js";

export const GROUND_HEIGHT = 18;
const MARGIN = 6;
const [LEAST_SCALE, MOST_FITTED, MOST_SCALE] = [0.1, 1.2, 4];

/** It shows all, until it is held for an edit by hand, or the user zooms or pans. */
export class SchemeView {
  width = 0;
  scale = 1;
  x = 0;
  y = 0;
  #mode = "free";
  #pitch = [1, 1];
  #names = [];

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

  show({ pitch, extent: [left, top, right, bottom], compartments }) {
    const names = compartments.map((each) => each.name);
    if (!names.some((name) => this.#names.includes(name))) this.free();
    // The kernel may have spread the boxes out, and they should not move on screen.
    if (pitch[1] !== this.#pitch[1]) this.scale *= this.#pitch[1] / pitch[1];
    [this.#pitch, this.#names] = [pitch, names];
    const [[x0, y0], [x1, y1]] = [this.point(0, 0), this.point(this.width, this.ground + MARGIN)];
    const inSight = left >= x0 && top >= y0 && right <= x1 && bottom <= y1;
    if (this.#mode === "own" || (this.#mode === "held" && inSight)) return;
    const across = (this.width - 2 * MARGIN) / (right - left || 1);
    const down = (this.ground - MARGIN) / (bottom - top + 2);
    this.scale = clamp(Math.min(across, down), LEAST_SCALE, MOST_FITTED);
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
    const [pointX, pointY] = this.point(x, y);
    this.scale = clamp(this.scale * factor, LEAST_SCALE, MOST_SCALE);
    [this.x, this.y, this.#mode] = [x - pointX * this.scale, y - pointY * this.scale, "own"];
  }

  pan(x, y) {
    [this.x, this.y, this.#mode] = [this.x + x, this.y + y, "own"];
  }

  /** Brings a pixel that is out of sight to the middle, and says whether it had to. */
  reveal(x, y) {
    const hidden = x < 0 || x > this.width || y < 0 || y > this.ground;
    if (hidden) this.pan(this.width / 2 - x, this.ground / 2 - y);
    return hidden;
  }
}

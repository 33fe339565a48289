// The drawing of a scheme: boxes, arrows and the ground.
import { svg } from "../controls/dom.js";
import { clamp } from "../helpers.js";

const BOX_HEIGHT = 24;
const GROUND_HEIGHT = 18;
const LONGEST_NAME = 12;

/** Turns the shares in which compartments are placed into pixels, and back. */
export function schemeField(width, height) {
  const [left, top] = [34, 30];
  const [across, down] = [width - 2 * left - 8, height - top - GROUND_HEIGHT - 36];
  return {
    width,
    ground: height - GROUND_HEIGHT,
    pixels: ({ x, y }) => [left + x * across, top + y * down],
    shares: (x, y) => [clamp((x - left) / across, 0, 1), clamp((y - top) / down, 0, 1)],
  };
}

function boxOf(compartment, field) {
  const letters = [...compartment.name];
  if (letters.length > LONGEST_NAME) letters.splice(LONGEST_NAME - 1, letters.length, "…");
  const label = letters.join("");
  const half = Math.max(17, 3.4 * label.length + 8);
  const [x, y] = field.pixels(compartment);
  return { ...compartment, label, half, x: clamp(x, half + 3, field.width - half - 3), y };
}

/** How far along (dx, dy) the edge of a box lies from its middle. */
function reachOf(box, dx, dy) {
  return Math.min((box.half + 3) / Math.abs(dx), (BOX_HEIGHT / 2 + 3) / Math.abs(dy));
}

function arrowHead(x, y, dx, dy) {
  return `M${x} ${y}l${-7 * dx - 3.2 * dy} ${-7 * dy + 3.2 * dx}l${6.4 * dy} ${-6.4 * dx}z`;
}

/** An arrow bends round any box in its way, and keeps to its side of an arrow coming back. */
function courseOf(arrow, boxes, arrows, field) {
  const from = boxes.get(arrow.source);
  const ground = { x: from.x, y: field.ground + BOX_HEIGHT / 2 + 2, half: 1e3 };
  const to = boxes.get(arrow.target) ?? ground;
  const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
  const [dx, dy] = [(to.x - from.x) / length, (to.y - from.y) / length];
  const inWay = [...boxes.values()].filter((box) => {
    const along = (box.x - from.x) * dx + (box.y - from.y) * dy;
    const aside = (box.x - from.x) * dy - (box.y - from.y) * dx;
    const clearance = Math.abs(dy) * box.half + (Math.abs(dx) * BOX_HEIGHT) / 2 + 4;
    return box !== from && box !== to && along > 0 && along < length && Math.abs(aside) < clearance;
  });
  const twoWay = arrows.some(
    (back) => back.source === arrow.target && back.target === arrow.source,
  );
  const bend = inWay.length ? 2 * Math.abs(dy) * inWay[0].half + 44 : twoWay ? 14 : 0;
  const control = [(from.x + to.x) / 2 + bend * dy, (from.y + to.y) / 2 - bend * dx];
  const edge = (box) => {
    const span = Math.hypot(control[0] - box.x, control[1] - box.y) || 1;
    const [ux, uy] = [(control[0] - box.x) / span, (control[1] - box.y) / span];
    const reach = Math.min(reachOf(box, ux, uy), span);
    return [box.x + reach * ux, box.y + reach * uy, -ux, -uy];
  };
  const [start, end] = [edge(from), edge(to)];
  const through = bend ? control : [(start[0] + end[0]) / 2, (start[1] + end[1]) / 2];
  const at = (t) =>
    [0, 1].map((n) => (1 - t) ** 2 * start[n] + 2 * t * (1 - t) * through[n] + t ** 2 * end[n]);
  // The label would like the outside of a bend, and otherwise to be above or to the right.
  const side = bend || dx > 0 || (dx === 0 && dy > 0) ? 1 : -1;
  return { start, end, through, at, normal: [side * dy, -side * dx] };
}

/** The place beside an arrow where its label covers least. `taken` are rectangles, and gain it. */
function labelPlace(label, { at, normal: [nx, ny] }, taken, field) {
  const [half, tall] = [3.1 * label.length, 6];
  const overlap = (a, aHalf, b, bHalf) =>
    Math.max(0, Math.min(a + aHalf, b + bHalf) - Math.max(a - aHalf, b - bHalf));
  const places = [0.5, 0.35, 0.65, 0.2, 0.8].flatMap((t) =>
    [1, -1].map((side) => {
      const apart = side * (4 + Math.abs(nx) * half + Math.abs(ny) * tall);
      const x = clamp(at(t)[0] + apart * nx, half + 2, field.width - half - 2);
      const y = clamp(at(t)[1] + apart * ny, tall + 1, field.ground - tall);
      const covered = (r) => overlap(x, half, r.x, r.half) * overlap(y, tall, r.y, r.tall);
      return { x, y, half, tall, cost: taken.reduce((sum, r) => sum + covered(r), 0) };
    }),
  );
  const best = places.reduce((a, b) => (b.cost < a.cost - 4 ? b : a));
  taken.push(best);
  return best;
}

function arrowShape(arrow, { start, end, through }, label, attributes) {
  const line = `M${start[0]} ${start[1]}Q${through} ${end[0] - 5 * end[2]} ${end[1] - 5 * end[3]}`;
  return svg(
    "g.arrow",
    { "aria-label": `Arrow ${arrow.reaction}, ${arrow.label}`, ...attributes },
    svg("title", `${arrow.reaction}: ${arrow.formula} = ${arrow.rate}`),
    svg("path.grip", { d: line }),
    svg("path.shaft", { d: line }),
    svg("path.head", { d: arrowHead(...end) }),
    svg("text", { x: label.x, y: label.y }, arrow.label),
  );
}

function boxShape(box, attributes) {
  const top = -BOX_HEIGHT / 2;
  const pulse = box.pulse && [
    svg("path.pulse", { d: `M-1 ${top - 16}l-5 8h4l-2 7l8 -9h-4l3 -6z` }),
    box.pulse !== "1" && svg("text.share", { x: 7, y: top - 8 }, box.pulse),
  ];
  const label = `Compartment ${box.name}${box.pulse ? ", filled by the pulse" : ""}`;
  const look = { transform: `translate(${box.x} ${box.y})`, style: `--colour:${box.colour}` };
  return svg(
    "g.compartment",
    { ...look, "aria-label": label, ...attributes },
    svg("title", box.name),
    svg("rect", { x: -box.half, y: top, width: 2 * box.half, height: BOX_HEIGHT, rx: 6 }),
    svg("text", box.label),
    pulse,
  );
}

/** Each box and arrow has a `data-key`: "box:A" or "arrow:A -> B". */
export function schemeShapes(scheme, field, selected) {
  const boxes = new Map(scheme.compartments.map((each) => [each.name, boxOf(each, field)]));
  const item = (key) => ({
    "data-key": key,
    tabindex: 0,
    role: "button",
    "aria-pressed": String(key === selected),
  });
  const ground = svg(
    "g.ground",
    svg("rect", { x: 0, y: field.ground, width: field.width, height: GROUND_HEIGHT }),
    svg("text", { x: field.width / 2, y: field.ground + GROUND_HEIGHT / 2 }, "ground"),
  );
  const courses = scheme.arrows.map((arrow) => courseOf(arrow, boxes, scheme.arrows, field));
  const dots = courses.flatMap(({ at }) => Array.from({ length: 25 }, (_, n) => at(n / 24)));
  const taken = [
    ...[...boxes.values()].map(({ x, y, half }) => ({ x, y, half, tall: BOX_HEIGHT / 2 })),
    ...dots.map(([x, y]) => ({ x, y, half: 1.5, tall: 1.5 })),
  ];
  const arrows = scheme.arrows.map((arrow, n) => {
    const label = labelPlace(arrow.label, courses[n], taken, field);
    return arrowShape(arrow, courses[n], label, item(`arrow:${arrow.reaction}`));
  });
  return [ground, [...boxes.values()].map((box) => boxShape(box, item(`box:${box.name}`))), arrows];
}

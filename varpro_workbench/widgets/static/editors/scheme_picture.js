// The drawing of a scheme: boxes, arrows and the ground, where the kernel has put them.
import { ICONS, svg } from "../controls/dom.js";
import { GROUND_HEIGHT, LEGIBLE_SCALE } from "./scheme_view.js";

const BOX_HEIGHT = 24;
const LINE_HEIGHT = 13;
const MARKS = { fixed: ICONS.lock, linked: ICONS.link };

function arrowHead(x, y, dx, dy) {
  return `M${x} ${y}l${-7 * dx - 3.2 * dy} ${-7 * dy + 3.2 * dx}l${6.4 * dy} ${-6.4 * dx}z`;
}

/** The parameter's name, and under it the time, after a sign if it is fixed or linked. */
function arrowWords({ name, label, mark, spot: [x, y] }) {
  const below = y + (name ? LINE_HEIGHT / 2 : 0);
  const corner = `translate(${x - 2.9 * label.length - 7} ${below - 5.5}) scale(0.68)`;
  return svg(
    "g.words",
    svg("text", { x: mark ? x + 6 : x, y: below }, label),
    name && svg("text.rate", { x, y: y - LINE_HEIGHT / 2 }, name),
    mark && svg("path.mark", { d: MARKS[mark], transform: corner }),
  );
}

/** An arrow to the ground runs on to the `floor`, unless it is a stub with a bar of its own. */
function arrowShape(arrow, floor, attributes) {
  const { start, through, stub, mark } = arrow;
  const [x, y] = arrow.target || stub ? arrow.end : [arrow.end[0], Math.max(floor, through[1] + 8)];
  const length = Math.hypot(x - through[0], y - through[1]) || 1;
  const [dx, dy] = [(x - through[0]) / length, (y - through[1]) / length];
  const line = `M${start}Q${through} ${x - 5 * dx} ${y - 5 * dy}`;
  const said = [`Arrow ${arrow.reaction}`, arrow.name, arrow.label, mark].filter(Boolean);
  const equal = [arrow.name || arrow.formula, arrow.link, arrow.rate].filter(Boolean).join(" = ");
  return svg(
    "g.arrow",
    { "aria-label": said.join(", "), "data-mark": mark, ...attributes },
    svg("title", `${arrow.reaction}: ${equal}${mark && ` (${mark})`}`),
    svg("path.grip", { d: line }),
    svg("path.shaft", { d: line }),
    svg("path.head", {
      d: arrowHead(x, y, dx, dy) + (stub && arrow.spot ? `M${x - 7} ${y}h14v1.6h-14z` : ""),
    }),
    arrow.spot && arrowWords(arrow),
  );
}

function boxShape(box, pitch, attributes) {
  const [x, y] = [box.x * pitch[0], box.y * pitch[1]];
  const [left, middle] = box.sign ? [box.sign[0] - box.sign[2] - x, box.sign[1] - y] : [];
  const pulse = box.sign && [
    svg("path.pulse", { d: `M${left + 6} ${middle - 8}l-5 8h4l-2 7l8 -9h-4l3 -6z` }),
    box.share && svg("text.share", { x: left + 12, y: middle }, box.share),
  ];
  const label = `Compartment ${box.name}${box.sign ? ", filled by the pulse" : ""}`;
  const look = { transform: `translate(${x} ${y})`, style: `--colour:${box.colour}` };
  const sides = { x: -box.half, y: -BOX_HEIGHT / 2, width: 2 * box.half, height: BOX_HEIGHT };
  return svg(
    "g.compartment",
    { ...look, "aria-label": label, ...attributes },
    svg("title", box.sign ? `${box.name}, with ${box.pulse} of the pulse` : box.name),
    svg("rect", { ...sides, rx: 6 }),
    svg("text", box.label),
    pulse,
  );
}

/** Each box and arrow has a `data-key`: "box:A" or "arrow:A -> B". */
export function schemeShapes(scheme, view, selected) {
  const item = (key) => ({
    "data-key": key,
    tabindex: 0,
    role: "button",
    "aria-pressed": String(key === selected),
  });
  const floor = view.point(0, view.ground - 1)[1];
  const world = svg(
    view.scale < LEGIBLE_SCALE ? "g.world.far" : "g.world",
    { transform: `translate(${view.x} ${view.y}) scale(${view.scale})` },
    scheme.compartments.map((box) => boxShape(box, scheme.pitch, item(`box:${box.name}`))),
    scheme.arrows.map((arrow) => arrowShape(arrow, floor, item(`arrow:${arrow.reaction}`))),
  );
  const ground = svg(
    "g.ground",
    svg("rect", { x: 0, y: view.ground, width: view.width, height: GROUND_HEIGHT }),
    svg("text", { x: view.width / 2, y: view.ground + GROUND_HEIGHT / 2 }, "ground"),
  );
  return [world, ground];
}

// The scheme editor: the pointer and the keyboard on the picture, and the text beside it.
import { button, faultLine, textBox } from "../controls/controls.js";
import { followDrag, h, icon, refill, svg } from "../controls/dom.js";
import { schemeInspector } from "./scheme_inspector.js";
import { schemeField, schemeShapes } from "./scheme_picture.js";

const KEY_MOVES = {
  ArrowLeft: [-0.05, 0],
  ArrowRight: [0.05, 0],
  ArrowUp: [0, -0.1],
  ArrowDown: [0, 0.1],
};
const ADD_HINT = "Add a compartment. A double click in the picture does it too.";
const SCHEME_KEYS =
  "Scheme. Tab chooses, Enter edits, arrow keys move, Delete removes, and N adds a compartment.";

export function schemeEditor(client) {
  const fault = faultLine(client);
  const picture = svg("svg.picture.cover", {
    role: "group",
    tabindex: -1,
    "aria-label": SCHEME_KEYS,
  });
  const area = h("div.area.well", picture);
  let scheme = null;
  let selected = null;
  let field = null;
  let dragging = false;

  const edit = (name, ...given) => fault.ask("scheme", { edit: name, given });
  const chosen = (kind) =>
    selected?.startsWith(`${kind}:`) ? selected.slice(kind.length + 1) : null;
  const move = (name, place) => fault.ask("move_compartment", { name, place });
  const inspector = schemeInspector({ edit, rename, remove });

  function draw() {
    if (!scheme || !field || dragging) return;
    refill(picture, schemeShapes(scheme, field, selected));
    inspector.show(scheme, selected);
  }

  function select(key) {
    if (key === selected) return;
    // Text that is still being typed belongs to what was chosen before.
    if (document.activeElement?.closest(".vw-inspector")) document.activeElement.blur();
    selected = key;
    fault.say("");
    for (const item of picture.querySelectorAll("[data-key]"))
      item.setAttribute("aria-pressed", item.dataset.key === key);
    inspector.show(scheme, selected);
  }

  async function rename(old, name) {
    const reply = await fault.ask("rename_compartment", { old, new: name });
    if (reply && selected === `box:${old}`) selected = `box:${name.trim()}`;
    draw();
    return reply;
  }

  async function remove() {
    const [box, arrow] = [chosen("box"), chosen("arrow")];
    if (await (box ? edit("delete", box) : edit("delete_arrow", arrow)))
      picture.focus({ preventScroll: true });
  }

  async function add(place = null) {
    const reply = await fault.ask("add_compartment", { place });
    if (!reply) return;
    select(`box:${reply.value}`);
    picture.querySelector('[aria-pressed="true"]')?.focus({ preventScroll: true });
  }

  const inside = (event) => {
    const { left, top } = picture.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };

  // Dropped on another box or on the ground, a box makes an arrow. Dropped elsewhere, it moves.
  function dragBox(down, box) {
    const name = chosen("box");
    const [x0, y0] = inside(down);
    const { e: homeX, f: homeY } = box.transform.baseVal[0].matrix;
    const tether = svg("path.tether");
    const ghost = box.cloneNode(true);
    ghost.setAttribute("class", "vw-compartment vw-ghost");
    ghost.removeAttribute("data-key");
    let target = null;
    const follow = (event) => {
      const [x, y] = inside(event);
      if (!dragging && Math.hypot(x - x0, y - y0) < 4) return;
      if (!dragging) picture.append(tether, ghost);
      dragging = true;
      const hit = document.elementFromPoint(event.clientX, event.clientY);
      const under = hit?.closest(".vw-compartment, .vw-ground");
      target?.classList.remove("vw-target");
      target = under !== box && picture.contains(under) ? under : null;
      target?.classList.add("vw-target");
      ghost.setAttribute("transform", `translate(${homeX + x - x0} ${homeY + y - y0})`);
      ghost.style.display = target ? "none" : "";
      tether.setAttribute("d", `M${homeX} ${homeY}L${x} ${y}`);
    };
    const drop = (event) => {
      if (!dragging) return;
      dragging = false;
      const [x, y] = inside(event);
      if (target) edit("arrow", name, target.dataset.key?.slice("box:".length) ?? "ground");
      else move(name, field.shares(homeX + x - x0, homeY + y - y0));
      draw();
    };
    followDrag("pointer", follow, drop);
  }

  picture.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || !scheme) return;
    const item = event.target.closest("[data-key]");
    select(item?.dataset.key ?? null);
    if (chosen("box")) dragBox(event, item);
  });
  area.addEventListener("dblclick", (event) => {
    if (event.target.closest("[data-key]")) inspector.focus();
    else add(field.shares(...inside(event)));
  });
  area.addEventListener(
    "focusin",
    ({ target }) => target.dataset.key && select(target.dataset.key),
  );
  area.addEventListener("keydown", (event) => {
    const box = scheme?.compartments.find((each) => each.name === chosen("box"));
    const step = KEY_MOVES[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key === "n") add();
    else if (selected && (event.key === "Delete" || event.key === "Backspace")) remove();
    else if (selected && (event.key === "Enter" || event.key === "F2")) inspector.focus();
    else if (box && step)
      move(box.name, field.shares(...field.pixels({ x: box.x + step[0], y: box.y + step[1] })));
    else return;
    event.preventDefault();
  });

  const text = textBox("Scheme as text", (written) => edit("text", written), {
    placeholder: "A -> B -> ground",
    rows: 1,
  });
  text.classList.add("vw-code");
  const tool = (label, title, action) => button(label, action, { title });
  const bar = h(
    "div.bar",
    tool([icon("plus"), "Compartment"], ADD_HINT, () => add()),
    h("span.spring"),
    tool("Sequential", "Put the compartments in a chain", () => edit("preset", true)),
    tool("Parallel", "Let each compartment decay on its own", () => edit("preset", false)),
  );
  const block = h("section.scheme.column", { "data-faults": true });
  block.append(bar, area, ...inspector.elements, text, fault);
  new ResizeObserver(([{ contentRect }]) => {
    if (contentRect.width) field = schemeField(contentRect.width, contentRect.height);
    draw();
  }).observe(area);
  client.watch("scheme", block, (part) => {
    scheme = part;
    text.show(part.text);
    draw();
  });
  return block;
}

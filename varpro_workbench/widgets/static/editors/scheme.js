// The scheme editor: the pointer and the keyboard on the picture, and the text beside it.
import {
  button,
  chooser,
  faultLine,
  iconButton,
  menuButton,
  textBox,
} from "../controls/controls.js";
import { followDrag, h, icon, refill, svg } from "../controls/dom.js";
import { schemeInspector } from "./scheme_inspector.js";
import { schemeShapes } from "./scheme_picture.js";
import { SchemeView } from "./scheme_view.js";

// In columns and levels.
const KEY_MOVES = {
  ArrowLeft: [-0.25, 0],
  ArrowRight: [0.25, 0],
  ArrowUp: [0, -0.25],
  ArrowDown: [0, 0.25],
};
const ZOOM_STEP = 1.3;
const KEY_ZOOMS = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP };
const ADD_HINT = "Add a compartment. A double click in the picture does it too.";
const SCHEME_KEYS =
  "Scheme. Tab chooses, Enter edits, arrow keys move, Delete removes, N adds a compartment, " +
  "plus and minus zoom, and 0 shows all.";

export function schemeEditor(client) {
  const fault = faultLine(client);
  const picture = svg("svg.picture.cover", {
    role: "group",
    tabindex: -1,
    "aria-label": SCHEME_KEYS,
  });
  const area = h("div.area.well", picture);
  const view = new SchemeView();
  let scheme = null;
  let selected = null;
  let number = 0; // of the scheme that is being edited, among the model's
  let dragging = false;

  const edit = (name, ...given) => fault.ask("scheme", { edit: name, given, number });
  const chosen = (kind) =>
    selected?.startsWith(`${kind}:`) ? selected.slice(kind.length + 1) : null;
  const chosenBox = () => scheme?.compartments.find((each) => each.name === chosen("box"));
  const move = (name, place) => {
    view.hold();
    return fault.ask("move_compartment", { name, place });
  };
  const fix = (parameter, value) => fault.ask("parameter", { ...parameter, key: "fixed", value });
  const inspector = schemeInspector({ edit, rename, remove, fix });

  function draw() {
    if (!scheme || !view.width || dragging) return;
    refill(picture, schemeShapes(view.show(scheme), view, selected));
    showChosen();
  }

  function showChosen() {
    const item = chosenBox() ?? scheme.arrows.find((each) => each.reaction === chosen("arrow"));
    const before = number;
    number = item?.scheme ?? (number < scheme.schemes.length ? number : 0);
    if (number !== before) text.reset();
    const titles = scheme.schemes.map(({ title }, n) => [n, title]);
    which.show(titles, number).hidden = titles.length < 2;
    text.show(scheme.schemes[number]?.text ?? "");
    inspector.show(scheme, selected);
  }

  function zoom(factor, around) {
    view.zoom(factor, around);
    draw();
  }

  function showAll() {
    view.free();
    draw();
  }

  function select(key) {
    if (key === selected) return;
    // Text that is still being typed belongs to what was chosen before.
    if (document.activeElement?.closest(".vw-inspector, .vw-written"))
      document.activeElement.blur();
    selected = key;
    fault.say("");
    for (const item of picture.querySelectorAll("[data-key]"))
      item.setAttribute("aria-pressed", item.dataset.key === key);
    inspector.reset();
    showChosen();
  }

  async function rename(old, name) {
    const reply = await fault.ask("rename_compartment", { old, new: name, number });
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
    if (place) view.hold();
    const reply = await fault.ask("add_compartment", { place, number });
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
    const [x0, y0] = view.point(...inside(down));
    const { e: homeX, f: homeY } = box.transform.baseVal[0].matrix;
    const tether = svg("path.tether");
    const ghost = box.cloneNode(true);
    ghost.setAttribute("class", "vw-compartment vw-ghost");
    ghost.removeAttribute("data-key");
    let target = null;
    const follow = (event) => {
      const [x, y] = view.point(...inside(event));
      if (!dragging && Math.hypot(x - x0, y - y0) * view.scale < 4) return;
      if (!dragging) picture.querySelector(".vw-world").append(tether, ghost);
      dragging = true;
      const hit = document.elementFromPoint(event.clientX, event.clientY);
      const under = hit?.closest(".vw-compartment, .vw-ground");
      target?.classList.remove("vw-target");
      target = under?.dataset.key !== box.dataset.key && picture.contains(under) ? under : null;
      target?.classList.add("vw-target");
      ghost.setAttribute("transform", `translate(${homeX + x - x0} ${homeY + y - y0})`);
      ghost.style.display = target ? "none" : "";
      tether.setAttribute("d", `M${homeX} ${homeY}L${x} ${y}`);
    };
    const drop = (event) => {
      if (!dragging) return;
      dragging = false;
      const [x, y] = view.point(...inside(event));
      if (target) edit("arrow", name, target.dataset.key?.slice("box:".length) ?? "ground");
      else move(name, view.place(homeX + x - x0, homeY + y - y0));
      draw();
    };
    followDrag("pointer", follow, drop);
  }

  function pan(down) {
    let last = down;
    const follow = (event) => {
      const [x, y] = [event.clientX - last.clientX, event.clientY - last.clientY];
      if (last === down && Math.hypot(x, y) < 4) return;
      last = event;
      view.pan(x, y);
      draw();
    };
    followDrag("pointer", follow, () => {});
  }

  picture.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || !scheme) return;
    const item = event.target.closest("[data-key]");
    select(item?.dataset.key ?? null);
    if (chosen("box")) dragBox(event, item);
    else if (!item) pan(event);
  });
  // The wheel alone scrolls the notebook. A pinch on a touchpad comes as a wheel with Ctrl.
  const wheeled = (event) => {
    if (!(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    zoom(ZOOM_STEP ** Math.max(-1, Math.min(1, -event.deltaY / 50)), inside(event));
  };
  picture.addEventListener("wheel", wheeled, { passive: false });
  picture.addEventListener("dblclick", (event) => {
    if (event.target.closest("[data-key]")) inspector.focus();
    else add(view.place(...view.point(...inside(event))));
  });
  picture.addEventListener("focusin", ({ target }) => {
    if (!target.dataset.key || target.dataset.key === selected) return;
    select(target.dataset.key);
    const { left, top, width, height } = target.getBoundingClientRect();
    if (view.reveal(...inside({ clientX: left + width / 2, clientY: top + height / 2 }))) draw();
  });
  picture.addEventListener("keydown", (event) => {
    const [box, step] = [chosenBox(), KEY_MOVES[event.key]];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key === "n") add();
    else if (event.key in KEY_ZOOMS) zoom(KEY_ZOOMS[event.key]);
    else if (event.key === "0") showAll();
    else if (selected && (event.key === "Delete" || event.key === "Backspace")) remove();
    else if (selected && (event.key === "Enter" || event.key === "F2")) inspector.focus();
    else if (box && step) move(box.name, [box.x + step[0], box.y + step[1]]);
    else return;
    event.preventDefault();
  });

  const text = textBox("Scheme as text", (written) => edit("text", written), {
    placeholder: "A -> B -> ground",
    rows: 1,
  });
  text.classList.add("vw-code", "vw-spring");
  const which = chooser("Scheme to edit", (value) => {
    select(null);
    number = Number(value);
    text.reset();
    showChosen();
  });
  const arrange = (by) => async () => {
    await fault.ask("arrange", { by });
    showAll();
  };
  const tool = (label, title, action) => button(label, action, { title });
  const bar = h(
    "div.bar",
    tool([icon("plus"), "Compartment"], ADD_HINT, () => add()),
    menuButton("Arrange", () => [
      ["By flow", arrange("flow"), "From the pulse at the top, with short arrows"],
      ["By energy", arrange("energy"), "Each arrow leads down, or the faster of a pair"],
    ]),
    h("span.spring"),
    tool("Sequential", "Put the compartments in a chain", () => edit("preset", true)),
    tool("Parallel", "Let each compartment decay on its own", () => edit("preset", false)),
  );
  const wide = iconButton("expand", "Enlarge the scheme", () =>
    wide.setAttribute("aria-expanded", block.classList.toggle("vw-wide")),
  );
  wide.classList.add("vw-widen");
  const zooms = [
    iconButton("minus", "Zoom out", () => zoom(1 / ZOOM_STEP)),
    iconButton("plus", "Zoom in", () => zoom(ZOOM_STEP)),
    iconButton("frame", "Show the whole scheme", showAll),
  ];
  const block = h("section.scheme.column", { "data-faults": true });
  area.append(h("div.zooms", zooms, wide));
  block.append(bar, area, ...inspector.elements, h("div.written.bar", which, text), fault);
  new ResizeObserver(([{ contentRect }]) => {
    if (contentRect.width) view.resize(contentRect.width, contentRect.height);
    draw();
  }).observe(area);
  client.watch("scheme", block, (part) => {
    scheme = part;
    if (view.width) draw();
    else showChosen();
  });
  return block;
}

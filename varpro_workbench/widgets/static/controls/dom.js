// Making elements. Text only ever goes in as text.

const SVG = "http://www.w3.org/2000/svg";

function maker(create) {
  return (selector, ...children) => {
    const [tag, ...classes] = selector.split(".");
    const element = create(tag);
    element.classList.add(...classes.map((name) => `vw-${name}`));
    const attributes = children[0]?.constructor === Object ? children.shift() : {};
    for (const [key, value] of Object.entries(attributes)) {
      if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
      else if (value != null && value !== false)
        element.setAttribute(key, value === true ? "" : value);
    }
    return fill(element, ...children);
  };
}

/** `h("div.card.open", {title}, ...children)`, or with no attributes. Classes get the prefix `vw-`. */
export const h = maker((tag) => document.createElement(tag));
export const svg = maker((tag) => document.createElementNS(SVG, tag));

/** Children may come in lists. Those that are null, false or empty are left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(3).filter((child) => child || child === 0));
  return element;
}

/** As `fill`, but the keyboard's focus goes to the new element with the same `data-key`. */
export function refill(element, ...children) {
  const key = element.contains(document.activeElement) ? document.activeElement.dataset.key : null;
  fill(element, ...children);
  if (key == null) return;
  element.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

/** Keeps one `{element, update}` for each item, so that what is being typed or dragged survives. */
export function keyedList(container, keyOf, make) {
  let made = new Map();
  return (items) => {
    const next = new Map(items.map((item) => [keyOf(item), made.get(keyOf(item)) ?? make(item)]));
    for (const [key, { element }] of made) if (!next.has(key)) element.remove();
    made = next;
    items.forEach((item, index) => {
      const { element, update } = made.get(keyOf(item));
      update?.(item);
      const there = container.children[index];
      if (there !== element) container.insertBefore(element, there ?? null);
    });
  };
}

/** Follows a drag all over the page. `device` is "mouse" or "pointer". */
export function followDrag(device, moved, released) {
  const ended = (event) => {
    removeEventListener(`${device}move`, moved, true);
    released(event);
  };
  addEventListener(`${device}move`, moved, true);
  addEventListener(`${device}up`, ended, { capture: true, once: true });
}

export const ICONS = {
  undo: "M5.5 3 2.5 6l3 3M3 6h6.5a3.5 3.5 0 0 1 0 7H6",
  redo: "M10.5 3l3 3-3 3M13 6H6.5a3.5 3.5 0 0 0 0 7H10",
  download: "M8 2.5v7.5M5 7.2l3 3 3-3M3 13h10",
  upload: "M8 10.5V3M5 5.8l3-3 3 3M3 13h10",
  close: "M4 4l8 8M12 4l-8 8",
  plus: "M8 3.5v9M3.5 8h9",
  up: "M4 9.5l4-4 4 4",
  down: "M4 6.5l4 4 4-4",
  expand: "M9.5 2.5h4v4M6.5 13.5h-4v-4M13.5 2.5 9.5 6.5M2.5 13.5l4-4",
  minus: "M3.5 8h9",
  right: "M6.5 4l4 4-4 4",
  frame: "M2.5 6V2.5H6M10 2.5h3.5V6M13.5 10v3.5H10M6 13.5H2.5V10",
  lock: "M3.5 7.5h9v6h-9zM5.5 7.5V5a2.5 2.5 0 0 1 5 0v2.5",
  folder: "M2 4h4l1.5 1.5H14v7H2z",
  file: "M4 2h5l3 3v9H4zM9 2v3h3",
  bin: "M3 4.5h10M6.5 4.5v-2h3v2M4.5 4.5l.5 9h6l.5-9",
  link: "M6.5 9.5l3-3M7 4.5l1-1a2.8 2.8 0 0 1 4.5 4.5l-1 1M9 11.5l-1 1A2.8 2.8 0 0 1 3.5 8l1-1",
};

export function icon(name) {
  const attributes = { viewBox: "0 0 16 16", "aria-hidden": "true" };
  return svg("svg.icon", attributes, svg("path", { d: ICONS[name] }));
}

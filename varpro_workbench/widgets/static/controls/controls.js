// Buttons, boxes and menus, and the line that shows why an edit was refused.
import { changeDetector } from "../helpers.js";
import { fill, h, icon } from "./dom.js";

const MENU_KEYS = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" };

function buttonOf(selector) {
  return (label, onclick, more) => h(selector, { type: "button", onclick, ...more }, label);
}

export const button = buttonOf("button.button");
export const primaryButton = buttonOf("button.button.primary");
export const chip = buttonOf("button.button.chip");

export function iconButton(name, title, onclick) {
  return buttonOf("button.tool")(icon(name), onclick, { title, "aria-label": title });
}

/** A title at the left, and the tools at the right. */
export function header(title, ...tools) {
  return h("header", title, h("span.spring"), tools);
}

/** `line.ask` sends a request, and gives the reply. If it is refused, it shows why and gives false. */
export function faultLine(client) {
  const line = h("div.fault", { role: "alert", hidden: true });
  line.say = (text) => Object.assign(line, { textContent: text, hidden: !text });
  line.ask = async (name, given) => {
    const reply = await client.ask(name, given);
    line.say(reply.faults?.map((fault) => fault.message).join(" ") ?? "");
    return !reply.faults && reply;
  };
  return line;
}

/**
 * A box that hands its text to `commit` on Enter or on leaving it. Refused text stays, marked,
 * until Escape; `commit` gives false for it. `box.show(text)` does not disturb what is being typed.
 */
export function textBox(label, commit, attributes = {}) {
  const own = { spellcheck: "false", autocomplete: "off", "aria-label": label, ...attributes };
  const box = attributes.rows ? h("textarea.box", own) : h("input.box", { type: "text", ...own });
  let known = "";
  let typing = false;
  let sent = null;
  const reset = () => {
    [typing, sent, box.value] = [false, null, known];
    box.removeAttribute("aria-invalid");
  };
  const send = async () => {
    if (!typing || box.value === sent) return;
    const text = box.value;
    sent = text;
    const reply = await commit(text);
    if (box.value !== text) return;
    if (reply === false) box.setAttribute("aria-invalid", "true");
    else reset();
  };
  box.show = (text) => {
    const changed = text !== known;
    known = text;
    if (typing ? changed && box.hasAttribute("aria-invalid") : box.value !== text) reset();
  };
  box.reset = reset;
  box.addEventListener("input", () => {
    [typing, sent] = [true, null];
  });
  box.addEventListener("blur", send);
  box.addEventListener("keydown", (event) => {
    if (event.key === "Enter") {
      event.preventDefault();
      send();
    }
    if (event.key !== "Escape") return;
    reset();
    box.closest("[data-faults]")?.querySelector(".vw-fault")?.say("");
  });
  return box;
}

/** Each of the `choices` is a pair of a value and its label, or a text that is both. */
export function chooser(label, onchoose, attributes = {}) {
  const onchange = () => onchoose(select.value);
  const select = h("select.box", { "aria-label": label, onchange, ...attributes });
  const changed = changeDetector();
  const option = (each) =>
    Array.isArray(each) ? new Option(each[1], each[0]) : new Option(each, each);
  select.show = (choices, value) => {
    if (changed(choices)) fill(select, choices.map(option));
    select.value = value;
    return select;
  };
  return select;
}

export function checkBox(label, ontick, attributes = {}) {
  const onchange = ({ target }) => ontick?.(target.checked);
  return h("input", { type: "checkbox", "aria-label": label, onchange, ...attributes });
}

/** Makes `opener` drop a menu. `entries()` gives each entry as [label, action, note]. */
export function withMenu(opener, entries) {
  opener.setAttribute("aria-haspopup", "menu");
  opener.addEventListener("click", () => {
    const entry = ([label, action, note]) => {
      const onclick = () => {
        list.hidePopover();
        action();
      };
      const small = note && h(note.length > 24 ? "small.note" : "small.note.aside", note);
      return h("button", { role: "menuitem", onclick }, label, small);
    };
    // A popover lies above all else, so no scrolling panel clips it.
    const list = h("div.menu", { role: "menu", popover: "auto" }, entries().map(entry));
    list.addEventListener("toggle", (event) => event.newState === "closed" && list.remove());
    list.addEventListener("keydown", (event) => {
      const next = MENU_KEYS[event.key];
      if (!next) return;
      event.preventDefault();
      event.target[next]?.focus();
    });
    opener.after(list);
    list.showPopover();
    const from = opener.getBoundingClientRect();
    const left = Math.min(from.left, innerWidth - list.offsetWidth - 8);
    const top = Math.min(from.bottom + 2, innerHeight - list.offsetHeight - 8);
    Object.assign(list.style, { left: `${left}px`, top: `${top}px` });
    list.firstChild?.focus({ preventScroll: true });
  });
  return opener;
}

export function menuButton(label, entries) {
  return withMenu(button([label, icon("down")]), entries);
}

export function tabBar(label, onchoose) {
  const bar = h("div.tabs", { role: "tablist", "aria-label": label });
  const changed = changeDetector();
  bar.show = (tabs, chosen) => {
    const tab = ([key, title]) =>
      h("button", { role: "tab", value: key, onclick: () => onchoose(key) }, title);
    if (changed(tabs)) fill(bar, tabs.map(tab));
    for (const each of bar.children) each.setAttribute("aria-selected", each.value === chosen);
  };
  return bar;
}

/** Without content, as when the kernel refused, nothing is saved. */
export function saveFile(name, content) {
  if (!content) return;
  const href = typeof content === "string" ? content : URL.createObjectURL(new Blob([content]));
  // VS Code hears of a download only from a link that is in the document.
  const link = document.body.appendChild(h("a", { href, download: name, hidden: true }));
  link.click();
  link.remove();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

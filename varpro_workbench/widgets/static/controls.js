// Buttons, boxes and menus, and the line that shows why an edit was refused.
import { fill, h, icon } from "./dom.js";

export function button(label, onclick, attributes = {}) {
  return h("button.button", { type: "button", onclick, ...attributes }, label);
}

export function iconButton(name, label, onclick, attributes = {}) {
  const own = { type: "button", title: label, "aria-label": label, onclick, ...attributes };
  return h("button.tool", own, icon(name));
}

export function faultText(faults) {
  return faults.map((fault) => fault.message).join(" ");
}

/** `line.watch(asked)` shows the refusal of a request, and gives whether it was granted. */
export function faultLine() {
  const line = h("div.fault", { role: "alert", hidden: true });
  line.say = (text) => {
    line.textContent = text;
    line.hidden = !text;
  };
  line.watch = async (asked) => {
    const { faults } = await asked;
    line.say(faults ? faultText(faults) : "");
    return !faults;
  };
  return line;
}

/**
 * A box that hands its text to `commit` on Enter or on leaving it. Refused text stays, marked,
 * until Escape. `box.show(text)` does not disturb what is being typed.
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
    const text = (sent = box.value);
    const granted = await commit(text);
    if (box.value !== text) return;
    if (granted) reset();
    else box.setAttribute("aria-invalid", "true");
  };
  box.show = (text) => {
    const changed = text !== known;
    known = text;
    if (typing ? changed && box.hasAttribute("aria-invalid") : box.value !== text) reset();
  };
  box.addEventListener("input", () => ([typing, sent] = [true, null]));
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

/** `choices` are pairs of a value and its label. */
export function chooser(label, onchoose, attributes = {}) {
  const onchange = () => onchoose(select.value);
  const select = h("select.box", { "aria-label": label, onchange, ...attributes });
  let listed = "";
  select.show = (choices, value) => {
    if (listed !== (listed = JSON.stringify(choices))) {
      fill(
        select,
        choices.map(([value, text]) => h("option", { value }, text)),
      );
    }
    select.value = value;
    return select;
  };
  return select;
}

export function checkBox(label, onchange, attributes = {}) {
  const box = h("input", { type: "checkbox", "aria-label": label, ...attributes });
  box.addEventListener("change", () => onchange(box.checked));
  return box;
}

/** Makes `opener` drop a menu. `entries()` gives each entry as [label, action, note]. */
export function withMenu(opener, entries) {
  opener.setAttribute("aria-haspopup", "menu");
  opener.addEventListener("click", () => {
    const entry = ([label, action, note]) => {
      const onclick = () => (list.hidePopover(), action());
      return h(
        "button",
        { role: "menuitem", onclick },
        label,
        note && h(note.length > 24 ? "small" : "small.aside", {}, note),
      );
    };
    // A popover lies above all else, so no scrolling panel clips it.
    const list = h("div.menu", { role: "menu", popover: "auto" }, entries().map(entry));
    list.addEventListener("toggle", (event) => event.newState === "closed" && list.remove());
    list.addEventListener("keydown", (event) => {
      const next = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" }[
        event.key
      ];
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

export function tabBar(label, onchoose) {
  const bar = h("div.tabs", { role: "tablist", "aria-label": label });
  let listed = "";
  bar.show = (tabs, chosen) => {
    const tab = ([key, title]) =>
      h("button", { role: "tab", value: key, onclick: () => onchoose(key) }, title);
    if (listed !== (listed = JSON.stringify(tabs))) fill(bar, tabs.map(tab));
    for (const each of bar.children) each.setAttribute("aria-selected", each.value === chosen);
  };
  return bar;
}

export function saveFile(name, content) {
  const href = typeof content === "string" ? content : URL.createObjectURL(new Blob([content]));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

// The kinds of control above a plot, and a row of them.
import { button, chip, chooser, menuButton, textBox } from "../controls/controls.js";
import { h, keyedList } from "../controls/dom.js";
import { controlKinds } from "../registry.js";

controlKinds.text = ({ label }, choose) => {
  const title = `${label}. Click the map to add one, or empty the box.`;
  const element = textBox(label, choose, { title });
  return { element, update: ({ value }) => element.show(value) };
};

controlKinds.count = ({ label, hint }, choose) => {
  const box = textBox(label, choose, { inputmode: "numeric" });
  const element = h("label.option.note.count", { title: hint }, label, box);
  return { element, update: ({ value }) => box.show(value) };
};

// A choice that is refused goes back to the one in force.
controlKinds.choice = ({ label }, choose) => {
  let known = null;
  const ask = async (value) => (await choose(value)) || element.show(known.choices, known.value);
  const element = chooser(label, ask, { title: label });
  const update = (control) => {
    known = control;
    element.show(known.choices, known.value);
  };
  return { element, update };
};

controlKinds.named = (control, choose) => {
  const { element, update } = controlKinds.choice(control, choose);
  element.title = control.hint;
  return { element: h("label.option", h("span.label", control.label), element), update };
};

controlKinds.several = ({ label }, choose) => {
  let known = null;
  const entry = (name) => {
    const others = known.value.filter((each) => each !== name);
    const shown = others.length < known.value.length;
    return [name, () => choose(shown ? others : [...others, name]), shown && "shown"];
  };
  const element = menuButton(label, () => known.choices.map(entry));
  const update = (control) => {
    known = control;
  };
  return { element, update };
};

controlKinds.flag = ({ label, key }, choose) => {
  const toggle = () => choose(element.getAttribute("aria-pressed") !== "true");
  const element = chip(label, toggle, { "data-flag": key });
  return { element, update: ({ value }) => element.setAttribute("aria-pressed", value) };
};

// While its work runs, it is the button that stops it.
controlKinds.run = ({ label }, choose) => {
  const element = button(label, () => choose(element.textContent === label));
  element.classList.add("vw-run");
  const update = ({ value, waits }) =>
    Object.assign(element, { textContent: value ? "Stop" : label, disabled: waits });
  return { element, update };
};

/** `row.show(controls)` shows them. A refusal goes to the line `fault`. */
export function controlRow(fault) {
  const row = h("div.controls.bar");
  const make = ({ kind, key, command = "choose", ...rest }) =>
    controlKinds[kind]({ key, ...rest }, (value) => fault.ask(command, { key, value }));
  row.show = keyedList(row, (control) => `${control.kind} ${control.key}`, make);
  return row;
}

// The line under the scheme, with the settings of the chosen compartment or arrow.
import { checkBox, chooser, iconButton, textBox } from "../controls/controls.js";
import { h } from "../controls/dom.js";

const SCHEME_HINT = "Drag a box onto another, or to ground, to draw an arrow.";
const NO_SCHEME_HINT = "No scheme yet. The Terms tab has the model.";

/** `editor` has `edit(name, ...given)`, `rename(old, name)`, `fix(parameter, fixed)` and `remove()`. */
export function schemeInspector(editor) {
  let box = null;
  let arrow = null;

  const name = textBox("Name", (text) => editor.rename(box.name, text));
  const setPulse = (text) => editor.edit("pulse", box.name, text);
  const pulse = textBox("Share of the pulse", setPulse, { placeholder: "0" });
  const target = chooser("Arrow to", (to) => {
    editor.edit("arrow", box.name, to);
    target.value = "";
  });
  const forBox = h(
    "div.inspector.bar",
    h("label.option.faint.spring", "Name", name),
    h("label.option.faint.spring", "Pulse", pulse),
    target,
    iconButton("bin", "Delete compartment", editor.remove),
  );

  const setting = (label, key) => textBox(label, (text) => editor.edit(key, arrow.reaction, text));
  const formula = setting("Rate as a name or expression", "formula");
  const [rate, lifetime] = [setting("Rate", "rate"), setting("Lifetime", "lifetime")];
  const [rateUnit, lifetimeUnit] = [h("span"), h("span")];
  const fixed = checkBox("Fix this rate", (on) => editor.fix(arrow.parameter, on));
  const fixing = h("label.option.faint", fixed, "Fix");
  const forArrow = h(
    "div.inspector.bar",
    h("label.option.faint.spring", formula),
    h("label.option.faint.spring", "=", rate, rateUnit),
    h("label.option.faint.spring", "τ", lifetime, lifetimeUnit),
    fixing,
    iconButton("bin", "Delete arrow", editor.remove),
  );
  const hint = h("div.inspector.bar.note.clipped");

  return {
    elements: [hint, forBox, forArrow],
    focus() {
      const first = box ? name : arrow?.direct ? rate : formula;
      first.focus();
      first.select();
    },
    /** Refused text belongs to what was chosen before. */
    reset() {
      for (const each of [name, pulse, formula, rate, lifetime]) each.reset();
    },
    show(scheme, selected) {
      box = scheme.compartments.find((each) => `box:${each.name}` === selected);
      arrow = scheme.arrows.find((each) => `arrow:${each.reaction}` === selected);
      [hint.hidden, forBox.hidden, forArrow.hidden] = [Boolean(box || arrow), !box, !arrow];
      const words = scheme.compartments.length ? SCHEME_HINT : NO_SCHEME_HINT;
      if (hint.textContent !== words) hint.textContent = words;
      if (box) {
        name.show(box.name);
        pulse.show(box.pulse);
        const others = scheme.compartments.filter(
          (each) => each !== box && each.scheme === box.scheme,
        );
        target.show([["", "Arrow to…"], ...others.map((each) => each.name), "ground"], "");
      }
      if (arrow) {
        formula.show(arrow.formula);
        rate.show(arrow.rate);
        [fixing.hidden, fixed.checked] = [!arrow.parameter, arrow.mark === "fixed"];
        lifetime.show(arrow.lifetime);
        [rate.disabled, lifetime.disabled] = [!arrow.direct, !arrow.direct || !arrow.lifetime];
        rateUnit.textContent = scheme.unit && arrow.lifetime && `/${scheme.unit}`;
        lifetimeUnit.textContent = scheme.unit;
      }
    },
  };
}

// The fields of a generated form. Each writes what is typed into the value that it was given.
import { randomId } from "../helpers.js";
import { checkBox, chip, chooser, iconButton } from "./controls.js";
import { h, icon } from "./dom.js";

/** What a field holds before anything is typed. */
function blankOf(field) {
  switch (field.kind) {
    case "group":
      return Object.fromEntries(field.fields.map((each) => [each.key, blankOf(each)]));
    case "list":
    case "table":
      return [];
    case "step": {
      const [key, first] = Object.entries(field.steps)[0];
      return [key, blankOf(first)];
    }
    case "interval":
      return ["", ""];
    case "flag":
      return false;
    case "some":
      return null;
    default:
      return "";
  }
}

function isBlank(value) {
  if (Array.isArray(value)) return value.every((each) => each === "");
  return value && typeof value === "object" ? Object.values(value).every(isBlank) : !value;
}

/**
 * `form` has `names` to offer, `commit()` for a finished change, `redraw()` for a change of shape,
 * `restore()` for Escape, `upload(files)`, and `open`: whether optional fields show. `holder[key]` is the field's value.
 */
function fieldOf(form, field, holder, key, path) {
  const set = (value) => {
    holder[key] = value;
    form.commit();
  };
  const own = { "data-key": path };
  switch (field.kind) {
    case "group":
      return groupOf(form, field, holder[key], path);
    case "list":
    case "table":
      return rowsOf(form, field, holder[key], path);
    case "step":
      return stepOf(form, field, holder[key], path);
    case "interval": {
      const end = (n, hint, word) =>
        typedOf(form, { default: hint }, holder[key], n, `${path} ${word}`);
      return h("div.row", end(0, "start", "from"), h("span.faint", "to"), end(1, "end", "to"));
    }
    case "flag":
      return checkBox(path, set, { ...own, checked: holder[key] });
    case "some":
      return someOf(form, field, holder, key, path);
    case "choice": {
      const others = field.choices.filter((each) => each !== field.default);
      const chosen = holder[key] === field.default ? "" : holder[key];
      return chooser(path, set, own).show([["", field.default || "–"], ...others], chosen);
    }
    case "file":
      return h("div.row", typedOf(form, field, holder, key, path), uploadOf(form, set));
    default:
      if (field.kind !== "text" || !["components", "datasets"].includes(field.names))
        return typedOf(form, field, holder, key, path);
      return chooser(path, set, own).show([["", "–"], ...form.names[field.names]], holder[key]);
  }
}

function typedOf(form, field, holder, key, path) {
  const offered = field.choices ?? form.names[field.names] ?? [];
  const id = offered.length ? `vw-${randomId()}` : null;
  const own = { type: "text", spellcheck: "false", "aria-label": path, "data-key": path, list: id };
  const box = h("input.box", { ...own, value: holder[key], placeholder: field.default });
  let edited = false;
  const finish = () => {
    if (edited) form.commit();
    edited = false;
  };
  box.addEventListener("input", () => {
    [holder[key], edited] = [box.value, true];
  });
  box.addEventListener("change", finish);
  box.addEventListener("keydown", ({ key: pressed }) => {
    if (pressed === "Enter") finish();
    if (pressed !== "Escape" || !form.restore) return;
    edited = false; // or the change would be sent as the box is replaced
    form.restore();
  });
  if (field.kind === "quantity")
    box.title = "A number, a parameter or an expression. A new name becomes a parameter.";
  const options = offered.map((value) => h("option", { value }));
  return [box, id && h("datalist", { id }, options)];
}

function uploadOf(form, set) {
  const picker = h("input", { type: "file", hidden: true, multiple: true });
  picker.addEventListener("change", async () => {
    const path = await form.upload([...picker.files]); // with a companion, such as a .set
    if (!path) return;
    set(path);
    form.redraw();
  });
  return [iconButton("upload", "Upload a file", () => picker.click()), picker];
}

function rowsOf(form, field, rows, path) {
  const table = field.kind === "table";
  const row = (item, n) => {
    const place = `${path} ${n + 1}`;
    const cells = table
      ? [
          h("div.key", typedOf(form, { names: field.names }, item, 0, `${place} name`)),
          fieldOf(form, field.item, item, 1, place),
        ]
      : fieldOf(form, { names: field.names, ...field.item }, rows, n, place);
    const drop = () => {
      rows.splice(n, 1);
      form.redraw();
      form.commit();
    };
    return h("div.row", cells, iconButton("close", `Remove ${place}`, drop));
  };
  const add = () => {
    const name = form.names[field.names]?.find((each) => !rows.some(([key]) => key === each)) ?? "";
    rows.push(table ? [name, blankOf(field.item)] : blankOf(field.item));
    form.redraw();
  };
  const own = { "aria-label": `Add to ${path}`, "data-key": `${path} add` };
  return h("div.rows.column", rows.map(row), chip([icon("plus"), "Add"], add, own));
}

function stepOf(form, field, step, path) {
  const swap = (key) => {
    step.splice(0, 2, key, blankOf(field.steps[key]));
    form.redraw();
  };
  const keys = new Set([...Object.keys(field.steps), step[0]]);
  const kinds = [...keys].map((key) => [key, key.replaceAll("_", " ")]);
  const inner = field.steps[step[0]] ?? { kind: "any" };
  const settings = fieldOf(form, inner, step, 1, `${path} ${step[0]}`);
  return h("div.rows.column", chooser(path, swap).show(kinds, step[0]), settings);
}

/** All components, none, or those ticked. */
function someOf(form, field, holder, key, path) {
  const value = holder[key] ?? field.default;
  const set = (next) => {
    holder[key] = next;
    form.redraw();
    form.commit();
  };
  const choices = Object.entries({ true: "all", false: "none", "[]": "some…" });
  if (field.default === null) choices.unshift(["null", "as the axes suggest"]);
  const which = chooser(path, (text) => set(JSON.parse(text)), { "data-key": path });
  const tick = (name) => {
    const toggle = (on) => set(on ? [...value, name] : value.filter((each) => each !== name));
    const own = { checked: value.includes(name), "data-key": `${path} ${name}` };
    return h("label.option", checkBox(`${path} ${name}`, toggle, own), name);
  };
  const ticks = Array.isArray(value) && h("div.ticks", form.names.components.map(tick));
  return h("div.rows.column", which.show(choices, ticks ? "[]" : String(value)), ticks);
}

/** Each field is a `.vw-field` with its key in `data-field`. */
export function groupOf(form, group, value, path = "") {
  const wanted = (field) =>
    form.open ||
    field.needed ||
    form.kept.has(`${path} ${field.key}`) ||
    !isBlank(value[field.key]);
  const any = group.fields.some(wanted);
  const line = (field) => {
    form.kept.add(`${path} ${field.key}`); // emptying a field does not whisk it away
    const label = field.label ?? field.key.replaceAll("_", " ");
    const content = fieldOf(form, field, value, field.key, `${path} ${label}`.trim());
    const alone =
      group.fields.length === 1 || field.item?.kind === "group" || field.item?.kind === "list";
    const title = group.fields.length > 1 && h("span.label", label);
    return h(alone ? "div.field.whole" : "div.field", { "data-field": field.key }, title, content);
  };
  return h("div.group.column", group.fields.filter((field) => !any || wanted(field)).map(line));
}

export function hasOptional(group) {
  const optional = (field) => (!field.needed && group.fields.length > 1) || hasOptional(field);
  return group.fields?.some(optional) || (group.item && hasOptional(group.item));
}

/** Shows each fault under its field, or else under the form. */
export function placeFaults(element, faults = []) {
  for (const old of element.querySelectorAll(".vw-fault")) old.remove();
  const fields = [...element.querySelectorAll(":scope > .vw-group > .vw-field")];
  for (const field of fields) field.removeAttribute("aria-invalid");
  for (const { place, message } of faults) {
    const named = (key) => fields.find((each) => each.dataset.field === key);
    const field = place.length ? (named(place[0]) ?? named("region")) : null;
    field?.setAttribute("aria-invalid", "true");
    const line = h("div.fault", { role: "alert" }, message);
    (field ?? element).append(line);
    line.scrollIntoView({ block: "nearest" });
  }
}

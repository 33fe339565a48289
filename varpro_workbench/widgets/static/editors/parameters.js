// The parameter table: its groups, and what is done to a selection of its rows.
import { button, checkBox, chip, faultLine, iconButton } from "../controls/controls.js";
import { fill, h, icon, keyedList } from "../controls/dom.js";
import { changeDetector, randomId } from "../helpers.js";
import { parameterFinder } from "./parameter_finder.js";
import { parameterRow } from "./parameter_row.js";

const MOST_PLAIN = 12; // rows that need no search and no groups
const MOST_OPEN = 60; // rows of groups that open unasked: each row shown slows a drag

/** The bar under the table. `rows()` are those selected, and `done()` clears them. */
function selectionBar(client, names, rows, done) {
  const [fault, count] = [faultLine(client), h("b", { role: "status" })];
  const act = async (command, given) => {
    const chosen = rows().map(({ name, copy }) => [name, copy]);
    if (await fault.ask(command, { rows: chosen, ...given })) done();
  };
  const link = () => act("link_rows", { text: target.value.trim() || target.placeholder });
  const target = h("input.box.spring", {
    type: "text",
    spellcheck: "false",
    list: names.id,
    "aria-label": "Link the selection to",
    title: "A parameter or an expression. Left empty, it is the first that you selected.",
    onkeydown: ({ key }) => key === "Enter" && link(),
  });
  const own = (label) => ({ "aria-label": `${label} the selection` });
  const unlink = button("Unlink", () => act("unlink_rows"), own("Unlink"));
  const bar = h(
    "div.actions.bar",
    { role: "group", "aria-label": "Selection", hidden: true },
    count,
    button("Fix", () => act("fix_rows", { fixed: true }), own("Fix")),
    button("Free", () => act("fix_rows", { fixed: false }), own("Free")),
    unlink,
    button("Link to", link, own("Link")),
    target,
    iconButton("close", "Clear the selection", done),
    fault,
  );
  const changed = changeDetector();
  bar.show = () => {
    const chosen = rows();
    bar.hidden = !chosen.length;
    count.textContent = `${chosen.length} selected`;
    count.title = chosen.map((row) => row.label).join(", ");
    target.placeholder = chosen.length > 1 ? chosen[0].name : "";
    unlink.hidden = !chosen.some((row) => row.link);
    if (changed(chosen.map((row) => row.key))) fault.say("");
    if (!chosen.length) target.value = "";
  };
  return bar;
}

/** Some rows, under a heading if they have a `title`. Only those of an open group are made. */
function rowGroup(client, table, { title }) {
  let group = null;
  const count = h("span.note");
  const toggle = { type: "button", title, onclick: () => table.open(title, !group.open) };
  const opener = h("button.bar.spring", toggle, icon("right"), h("span.clipped", title), count);
  const all = chip("Select", () => table.selectAll(group.rows), {
    "aria-label": `Select all in ${title}`,
  });
  const list = h("div");
  const showRows = keyedList(
    list,
    (row) => row.key,
    (row) => parameterRow(client, table, row),
  );
  const update = (next) => {
    group = next;
    opener.setAttribute("aria-expanded", group.open);
    count.textContent = group.rows.length;
    // A copy goes by its dataset under its parameter, and by its parameter under its dataset.
    const heads = new Set(group.rows.filter((row) => row.copy === null).map((row) => row.name));
    const titleOf = ({ name, copy, label }) => {
      if (copy === null || title === `Dataset ${copy}`) return name;
      return heads.has(name) ? copy : label;
    };
    showRows(group.open ? group.rows.map((row) => ({ ...row, title: titleOf(row) })) : []);
  };
  return { element: h("div", title && h("div.heading.bar", opener, all), list), update };
}

export function parameterTable(client) {
  let [part, rows, found, listed] = [null, [], [], []];
  const opened = new Map(); // the groups that the user has opened or closed
  const selected = new Set();
  const table = {
    refit: checkBox("Refit as I drag"),
    names: h("datalist", { id: `vw-${randomId()}` }),
    selected,
    open(title, open) {
      opened.set(title, open);
      draw();
    },
    select(key, since) {
      const ends = [[...selected].at(-1), key].map((k) => listed.findIndex((row) => row.key === k));
      if (since && ends[0] >= 0)
        for (const row of listed.slice(Math.min(...ends), Math.max(...ends) + 1))
          selected.add(row.key);
      else if (!selected.delete(key)) selected.add(key);
      draw();
    },
    /** Or none of them, if all are selected already. */
    selectAll(these) {
      const every = these.every((row) => selected.has(row.key));
      for (const { key } of these) every ? selected.delete(key) : selected.add(key);
      draw();
    },
  };
  const refound = () => {
    opened.clear();
    draw();
    list.scrollTop = 0;
  };
  const finder = parameterFinder(refound, () => table.selectAll(found));
  const chosen = () => [...selected].flatMap((key) => rows.find((row) => row.key === key) ?? []);
  const actions = selectionBar(client, table.names, chosen, () => {
    // The bar is about to be hidden, and the keys must not fall to the notebook.
    if (actions.contains(document.activeElement))
      (block.querySelector(".vw-finder:not([hidden]) input") ?? client.root).focus();
    selected.clear();
    draw();
  });
  const [groups, empty] = [h("div"), h("p.empty.faint", { role: "status" })];
  const list = h("div.scroll", groups, empty);
  const showGroups = keyedList(
    groups,
    (group) => group.title,
    (group) => rowGroup(client, table, group),
  );
  const all = chip("", () => table.selectAll(found));
  const title = "Hold the one that you drag, and fit the others";
  const option = h("label.option", { title }, table.refit, "Refit as I drag");
  const head = h("header", h("h3", "Parameters"), all, h("span.spring"), option);
  head.append(h("span.faint", "Fix"));
  const block = h("section.parameters.column", head, finder.element, list, actions, table.names);

  function draw() {
    const many = rows.length > MOST_PLAIN;
    const inUse = list.contains(document.activeElement)
      ? document.activeElement.closest("[data-row]")?.dataset.row
      : null;
    found = many ? finder.found(rows, inUse) : rows;
    let room = MOST_OPEN;
    const every = [...(many ? finder.grouped(found, part.dataset) : [["", rows]])];
    const shown = every.map(([name, own], number) => {
      const near = !own[0]?.datasets.length || own[0].datasets.includes(part.dataset);
      room -= finder.narrowed() || near ? own.length : 0;
      const fits = room >= 0 || (number === 0 && own.length <= 2 * MOST_OPEN);
      const unasked = !many || (fits && (finder.narrowed() || near));
      return { title: name, rows: own, open: opened.get(name) ?? unasked };
    });
    // What a search finds in many groups is one list, or it would be more headings than rows.
    if (finder.narrowed() && many && found.length <= MOST_OPEN && found.length < 3 * shown.length)
      shown.splice(0, shown.length, { title: "", rows: found, open: true });
    listed = shown.flatMap((group) => (group.open ? group.rows : []));
    const widths = listed.map((row) => (many ? row.label : (row.copy ?? row.name)).length + 1);
    block.style.setProperty("--name-width", `${Math.max(4, ...widths)}ch`);
    block.classList.toggle("vw-many", many);
    const remarked = (row) => row.status === "unused" || row.status === "at bound";
    block.toggleAttribute("data-errors", !many || part.fitted || listed.some(remarked));
    finder.element.hidden = !many;
    all.hidden = !many || !finder.narrowed() || !found.length;
    all.textContent = `Select ${found.length}`;
    all.title = all.ariaLabel = `Select ${found.length} found`;
    const waiting = finder.needsErrors() && !part.errors;
    empty.hidden = !many || found.length > 0;
    empty.textContent = waiting ? "The errors follow…" : "No parameter is found.";
    showGroups(shown);
    actions.show();
  }

  const namesChanged = changeDetector();
  client.watch("parameters", block, (next) => {
    // Until the errors are known again, what was undetermined is taken to be so still.
    const lost = new Set(rows.filter((row) => row.undetermined).map((row) => row.key));
    part = next;
    rows = part.rows.map((row) => {
      const key = JSON.stringify([row.name, row.copy]);
      const label = row.copy === null ? row.name : `${row.name} in ${row.copy}`;
      return { ...row, key, label, undetermined: part.errors ? row.undetermined : lost.has(key) };
    });
    const keys = new Set(rows.map((row) => row.key));
    for (const key of selected) if (!keys.has(key)) selected.delete(key);
    Object.assign(table, { per: part.per, fitted: part.fitted });
    draw();
    const names = [...new Set(rows.map((row) => row.name))];
    const options = () => names.map((value) => h("option", { value }));
    if (namesChanged(names)) fill(table.names, options());
  });
  return block;
}

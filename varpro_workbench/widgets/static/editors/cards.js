// The tabs that are made of forms: a card for each term, step or rule, and menus that add one.
import {
  button,
  chip,
  chooser,
  faultLine,
  header,
  iconButton,
  primaryButton,
  textBox,
  withMenu,
} from "../controls/controls.js";
import { fill, h, icon, keyedList, refill } from "../controls/dom.js";
import { groupOf, hasOptional, placeFaults } from "../controls/form.js";
import { changeDetector } from "../helpers.js";
import { askHowToRead, openMenu } from "../shell/opening.js";
import { upload } from "../shell/transfers.js";
import { scansSection } from "./scans.js";

/** What is typed stays until the kernel accepts all of it. A draft, which has `onclose`, waits for Add. */
export function formCard(client, tab, first, onclose = null) {
  const body = h("div.form.column");
  let card = first;
  let value = structuredClone(first.value);
  let refused = []; // why `value` is not in force, which shows for as long as that is so

  const send = async () => {
    const { family, kind, place, starts } = card;
    const { faults } = await client.ask("fill_in", { family, kind, place, value, starts });
    refused = faults ?? [];
    placeFaults(body, refused);
    if (!faults) onclose?.();
  };
  const restore = () => {
    [value, refused] = [structuredClone(card.value), []];
    form.redraw();
  };
  const form = {
    open: first.open,
    kept: new Set(),
    get names() {
      return tab.names;
    },
    commit: () => onclose || send(),
    restore: onclose ? null : restore,
    redraw() {
      refill(body, groupOf(form, card.form, value));
      placeFaults(body, refused);
    },
    async upload(files) {
      const { value: paths, faults } = await upload(client, files);
      placeFaults(body, faults);
      return paths?.[0];
    },
  };
  const act = (name) => async () =>
    placeFaults(body, (await client.ask(name, { place: card.place })).faults);
  const toggle = () => {
    form.open = !form.open;
    form.kept.clear();
    more.setAttribute("aria-pressed", form.open);
    form.redraw();
  };
  const hidden = first.open || !hasOptional(first.form);
  const more = chip("More", toggle, { title: "Show the optional settings", hidden });
  const up = first.movable && iconButton("up", `Move ${first.title} up`, act("move_up"));
  const bin =
    first.removable && !onclose && iconButton("bin", `Remove ${first.title}`, act("remove"));
  const head = header(h("h4", { title: first.about }, first.title), more, up, bin);
  const element = h("div.form-card.column.well", { "data-card": first.kind }, head, body);
  if (onclose) {
    element.classList.add("vw-draft");
    body.before(h("p.faint", first.about));
    body.after(
      h("div.bar", h("span.spring"), button("Cancel", onclose), primaryButton("Add", send)),
    );
  }
  form.redraw();

  const valueChanged = changeDetector(first.value);
  const namesChanged = changeDetector(tab.names.components);
  function update(next) {
    card = next;
    const [edited, renamed] = [valueChanged(next.value), namesChanged(tab.names.components)];
    // The echo of this card's own edit must not undo what has been typed since.
    const echo = JSON.stringify(next.value) === JSON.stringify(value);
    const typing = [...body.querySelectorAll("input[type=text]")].includes(document.activeElement);
    if (!renamed && (!edited || echo || typing)) return;
    restore();
  }
  return { element, update };
}

function cardSection(client, tab, { title }) {
  const [list, drafts, fault] = [h("div.cards.column"), h("div.cards.column"), faultLine(client)];
  const keyOf = (card) => JSON.stringify([card.place, card.kind]);
  const showCards = keyedList(list, keyOf, (card) => formCard(client, tab, card));
  const offersChanged = changeDetector();
  let offers = [];
  const offer = async ({ family, kind, place }) => {
    const reply = await fault.ask("draft", { family, kind, place });
    if (!reply) return;
    const { element } = formCard(client, tab, reply.value, () => fill(drafts));
    fill(drafts, element);
    element.scrollIntoView({ block: "nearest" });
    element.querySelector("input, select")?.focus({ preventScroll: true });
  };
  const add = button("Add", null, { "aria-label": `Add to ${title}` });
  withMenu(add, () => offers.map((each) => [each.title, () => offer(each)]));
  const head = title && header(h("h3", title), add);
  const element = h("div.section.column", head, list, drafts, fault);
  const update = (section) => {
    // A draft belongs to the dataset that it was begun for.
    if (offersChanged(section.offers)) fill(drafts);
    offers = section.offers;
    fill(add, section.verb === "Add" && icon("plus"), section.verb);
    showCards(section.cards);
  };
  return { element, update };
}

/** `showRest(part, sections)` shows what a tab has beside its cards. */
export function cardTab(client, name, showRest = null) {
  const [sections, tab] = [h("div"), { names: {} }];
  const make = (section) => cardSection(client, tab, section);
  const showSections = keyedList(sections, (section) => section.title, make);
  const block = h("section.scroll.forms", sections);
  client.watch(name, block, (part) => {
    tab.names = part.names;
    showSections(part.sections);
    showRest?.(part, sections);
  });
  return block;
}

export function termsTab(client) {
  const fault = faultLine(client);
  const choose = (text) => text && fault.ask("dispersion", { order: Number(text) });
  const order = chooser("Dispersion", choose);
  const element = h("div.field.loose", h("span.label", "dispersion"), order, fault);
  const choice = (_, n) => [n, n ? `polynomial of order ${n}` : "none"];
  return cardTab(client, "terms", ({ dispersion }, sections) => {
    if (!element.parentNode) sections.firstChild.append(element);
    element.hidden = !dispersion;
    if (!dispersion) return;
    const orders = Array.from({ length: dispersion.most + 1 }, choice);
    const written = dispersion.order === null || dispersion.order > dispersion.most;
    if (written) orders.unshift(["", "as written in center"]);
    order.show(orders, written ? "" : dispersion.order);
  });
}

function axisRow(fault, name) {
  const unit = textBox(`Unit of ${name}`, (text) => fault.ask("unit", { axis: name, text }), {
    placeholder: "unit",
    title: "The unit that the numbers are in. To change them, add Convert.",
  });
  const extent = h("span.faint.spring");
  const element = h("div.field", h("span.label", name), h("div.row.axis", extent, unit));
  const update = (axis) => {
    unit.show(axis.unit);
    extent.textContent = axis.extent;
  };
  return { element, update };
}

export function dataTab(client) {
  const [title, origin, assumed] = [h("h3"), h("p.faint"), h("p.faint")];
  const [axes, fault] = [h("div.group.column"), faultLine(client)];
  const make = (axis) => axisRow(fault, axis.name);
  const showAxes = keyedList(axes, (axis) => axis.name, make);
  const again = button("Read again…", () => askHowToRead(client), {
    title: "Say what the axes are, or how the file is laid out",
  });
  const bin = iconButton("bin", "Remove this dataset", () => fault.ask("remove_dataset"));
  const head = header(title, again, openMenu(client, [icon("plus"), "Dataset"], true), bin);
  const element = h(
    "div.section.column",
    { "data-faults": true },
    head,
    origin,
    assumed,
    axes,
    fault,
  );
  const scans = scansSection(client);
  return cardTab(client, "data", (part, sections) => {
    if (!element.parentNode) sections.before(element, scans.element);
    scans.update(part.scans);
    title.textContent = title.title = part.dataset;
    origin.textContent = part.origin;
    assumed.textContent = part.assumed && `Assumed: ${part.assumed}`;
    [again.hidden, bin.hidden, assumed.hidden] = [!part.file, !part.removable, !part.assumed];
    showAxes(part.axes);
  });
}

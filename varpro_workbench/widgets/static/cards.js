// The tabs that are made of forms: a card for each term, step or rule, and menus that add one.
import { button, chooser, faultLine, iconButton, textBox, withMenu } from "./controls.js";
import { fill, h, icon, keyedList, refill } from "./dom.js";
import { groupOf, hasOptional, placeFaults } from "./form.js";
import { askHowToRead, openMenu } from "./opening.js";

/** What is typed stays until the kernel accepts all of it. A draft, which has `onclose`, waits for Add. */
function formCard(client, tab, first, onclose = null) {
  const body = h("div.form");
  let card = first;
  let known = JSON.stringify(first.value);
  let value = JSON.parse(known);

  const send = async () => {
    const { family, kind, place, starts } = card;
    const { faults } = await client.ask("fill_in", { family, kind, place, value, starts });
    placeFaults(body, faults ?? []);
    if (!faults) onclose?.();
  };
  const form = {
    open: first.open,
    kept: new Set(),
    get names() {
      return tab.names;
    },
    commit: () => onclose || send(),
    redraw: () => refill(body, groupOf(form, card.form, value)),
    async upload(file) {
      const { value: paths, faults } = await client.upload([file]);
      placeFaults(body, faults ?? []);
      return paths?.[0];
    },
  };
  const act = (name) => async () =>
    placeFaults(body, (await client.ask(name, { place: card.place })).faults ?? []);
  const toggle = () => {
    form.open = !form.open;
    form.kept.clear();
    more.setAttribute("aria-pressed", form.open);
    form.redraw();
  };
  const more = button("More", toggle, {
    title: "Show the optional settings",
    hidden: first.open || !hasOptional(first.form),
  });
  more.classList.add("vw-chip");
  const up = first.movable && iconButton("up", `Move ${first.title} up`, act("move_up"));
  const bin =
    first.removable && !onclose && iconButton("bin", `Remove ${first.title}`, act("remove"));
  const head = h(
    "header",
    {},
    h("h4", { title: first.about }, first.title),
    h("span.spring"),
    more,
    up,
    bin,
  );
  const add = onclose && button("Add", send);
  add?.classList.add("vw-primary");
  const foot = onclose && h("div.bar", {}, h("span.spring"), button("Cancel", onclose), add);
  const about = onclose && h("p.about", {}, first.about);
  const element = h(
    onclose ? "div.form-card.draft" : "div.form-card",
    { "data-card": first.kind },
    head,
    about,
    body,
    foot,
  );
  form.redraw();

  let names = JSON.stringify(tab.names.components);
  function update(next) {
    card = next;
    const [text, sameNames] = [
      JSON.stringify(next.value),
      names === (names = JSON.stringify(tab.names.components)),
    ];
    if (text === known && sameNames) return;
    known = text;
    // The echo of this card's own edit must not undo what has been typed since.
    if (
      sameNames &&
      (text === JSON.stringify(value) ||
        (document.activeElement?.matches("input[type=text]") &&
          body.contains(document.activeElement)))
    )
      return;
    value = JSON.parse(text);
    form.redraw();
  }
  return { element, update };
}

function cardSection(client, tab, { title }) {
  const [list, drafts, fault] = [h("div.cards"), h("div.cards"), faultLine()];
  const keyOf = (card) => JSON.stringify([card.place, card.kind]);
  const showCards = keyedList(list, keyOf, (card) => formCard(client, tab, card));
  let offers = [];
  const offer = async ({ family, kind, place }) => {
    const asked = client.ask("draft", { family, kind, place });
    if (!(await fault.watch(asked))) return;
    const { element } = formCard(client, tab, (await asked).value, () => fill(drafts));
    fill(drafts, element);
    element.scrollIntoView({ block: "nearest" });
    element.querySelector("input, select")?.focus({ preventScroll: true });
  };
  const add = button("Add", null, { "aria-label": `Add to ${title}` });
  withMenu(add, () => offers.map((each) => [each.title, () => offer(each)]));
  const head = title && h("header", {}, h("h3", {}, title), h("span.spring"), add);
  const element = h("div.section", { "data-section": title }, head, list, drafts, fault);
  const update = (section) => {
    // A draft belongs to the dataset that it was begun for.
    if (JSON.stringify(offers) !== JSON.stringify(section.offers)) fill(drafts);
    offers = section.offers;
    fill(add, section.verb === "Add" && icon("plus"), section.verb);
    showCards(section.cards);
  };
  return { element, update };
}

/** `extra` is `{element, update, place}` for what a tab has beside its cards. */
function cardTab(client, name, extra = null) {
  const [sections, tab] = [h("div.sections"), { names: {} }];
  const showSections = keyedList(
    sections,
    (each) => each.title,
    (each) => cardSection(client, tab, each),
  );
  const block = h("section.scroll.forms", { "data-tab": name }, sections);
  client.watch(name, block, (part) => {
    tab.names = part.names;
    showSections(part.sections);
    extra?.update(part);
    if (extra && !extra.element.parentNode) extra.place(sections);
  });
  return block;
}

export function rulesTab(client) {
  return cardTab(client, "rules");
}

export function termsTab(client) {
  const fault = faultLine();
  const order = chooser(
    "Dispersion",
    (text) => text && fault.watch(client.ask("dispersion", { order: Number(text) })),
  );
  const element = h("div.field.loose", {}, h("span.label", {}, "dispersion"), order, fault);
  function update({ dispersion }) {
    element.hidden = !dispersion;
    if (!dispersion) return;
    const orders = Array.from({ length: dispersion.most + 1 }, (_, n) => [
      String(n),
      n ? `polynomial of order ${n}` : "none",
    ]);
    const written = dispersion.order === null || dispersion.order > dispersion.most;
    order.show(
      written ? [["", "as written in center"], ...orders] : orders,
      written ? "" : String(dispersion.order),
    );
  }
  return cardTab(client, "terms", {
    element,
    update,
    place: (sections) => sections.firstChild.append(element),
  });
}

export function dataTab(client) {
  const [title, origin, assumed, axes, fault] = [
    h("h3"),
    h("p.about"),
    h("p.about"),
    h("div.group"),
    faultLine(),
  ];
  const axisRow = ({ name }) => {
    const unit = textBox(
      `Unit of ${name}`,
      (text) => fault.watch(client.ask("unit", { axis: name, text })),
      {
        placeholder: "unit",
        title: "The unit that the numbers are in. To change them, add Convert.",
      },
    );
    const extent = h("span.extent");
    const update = (axis) => (unit.show(axis.unit), (extent.textContent = axis.extent));
    return {
      element: h("div.field", {}, h("span.label", {}, name), h("div.row.axis", {}, extent, unit)),
      update,
    };
  };
  const showAxes = keyedList(axes, (axis) => axis.name, axisRow);
  const again = button("Read again…", () => askHowToRead(client), {
    title: "Say what the axes are, or how the file is laid out",
  });
  const bin = iconButton("bin", "Remove this dataset", () =>
    fault.watch(client.ask("remove_dataset")),
  );
  const head = h(
    "header",
    {},
    title,
    h("span.spring"),
    again,
    openMenu(client, [icon("plus"), "Dataset"], true),
    bin,
  );
  const element = h("div.section", { "data-faults": true }, head, origin, assumed, axes, fault);
  function update(part) {
    title.textContent = title.title = part.dataset;
    origin.textContent = part.origin;
    assumed.textContent = part.assumed && `Assumed: ${part.assumed}`;
    [again.hidden, bin.hidden, assumed.hidden] = [!part.file, !part.removable, !part.assumed];
    showAxes(part.axes);
  }
  return cardTab(client, "data", {
    element,
    update,
    place: (sections) => sections.before(element),
  });
}

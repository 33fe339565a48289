// Rules on the plot of the spectra: the drags that make them, their tags, and the dialog for a guide.
import { button, checkBox, chip, chooser, faultLine, iconButton } from "../controls/controls.js";
import { showDialog } from "../controls/dialog.js";
import { h, keyedList, refill } from "../controls/dom.js";
import { formCard } from "../editors/cards.js";
import { changeDetector } from "../helpers.js";
import { drags } from "../registry.js";
import { markRectangle } from "./pointer.js";

const STATEMENTS = {
  zero: ({ component }) => `${component} = 0`,
  equal: ({ component, to }) => `${component} = ${to ?? "?"}`,
  area: ({ component, to }) => `Σ${component} ≈ Σ${to ?? "?"}`,
};

/** The component whose visible line passes nearest to the pointer, on the screen. */
function spectrumAt(axes, event, without = null) {
  const [x, y] = axes.pixel(event);
  const [across, up] = [axes.x(x + 1) - axes.x(x), axes.y(y + 1) - axes.y(y)];
  let [nearest, least] = [null, Infinity];
  for (const line of axes.canvas.data) {
    if (!line.visible || line.showlegend === false || line.legendgroup === without) continue;
    const place = (n) => [(line.x[n] - axes.x(x)) / across, (line.y[n] - axes.y(y)) / up];
    for (let n = 0; n < line.x.length; n++) {
      const distance = distanceToStep(place(n), place(Math.min(n + 1, line.x.length - 1)));
      if (distance < least) [nearest, least] = [line.legendgroup, distance];
    }
  }
  return nearest;
}

/** From the origin to the straight line between two points. */
function distanceToStep([x0, y0], [x1, y1]) {
  const [dx, dy] = [x1 - x0, y1 - y0];
  const share = Math.min(Math.max(-(x0 * dx + y0 * dy) / (dx * dx + dy * dy || 1), 0), 1);
  return Math.hypot(x0 + share * dx, y0 + share * dy);
}

drags.rule = {
  tools: {
    zoom: "Drag to zoom, and double-click to see all",
    zero: "Press on a spectrum, and drag over where it is zero",
    equal:
      "Drag from one spectrum to another, over where they are equal. Straight up or down takes all.",
    area: "Drag from one spectrum to another, over where their areas should match. Straight up or down takes all.",
  },
  keepsLegend: true,
  mark(axes, down, done, tool) {
    const component = spectrumAt(axes, down);
    if (component === null) return;
    const pair = (now) => ({ component, to: spectrumAt(axes, now, component) });
    const finish = (marked, up) => {
      // A slip of the hand must not make a whole spectrum zero.
      if (marked && (marked.x || tool !== "zero")) done({ ...pair(up), x: marked.x });
    };
    const caption = (now) => STATEMENTS[tool](pair(now));
    markRectangle(axes, down, finish, { stripe: true, whole: tool !== "zero", caption });
  },
};

/** Gives a function that opens a rule's card, as the Rules tab has it, in a dialog. */
function ruleEditor(client) {
  const [body, tab] = [h("div.forms"), { names: {} }];
  const keyOf = (card) => String(card.place);
  const showCards = keyedList(body, keyOf, (card) => formCard(client, tab, card));
  let [wanted, close, count] = [null, null, null];
  const watcher = client.watch("rules", body, ({ names, sections }) => {
    const cards = sections.flatMap((section) => section.cards);
    tab.names = names;
    showCards(cards.filter((card) => keyOf(card) === wanted));
    // Once it is removed, its place is the next rule's.
    if (watcher.seen && count > cards.length) close();
    count = watcher.seen ? cards.length : null;
  });
  return (place) => {
    [wanted, count] = [String(place), null];
    showCards([]);
    close = showDialog(client, "Rule", body, [button("Done", () => close())]);
    client.ask("drawn").then(() => client.redraw(watcher));
  };
}

async function askForGuide(client, refusal) {
  const reply = await refusal.ask("guide_choices");
  if (!reply) return;
  const { components, spectra } = reply.value;
  const title = ({ fit, dataset, of }, number) => [number, `Fit ${fit + 1}, ${dataset}: ${of}`];
  const spectrum = chooser("Known spectrum", () => {}).show(spectra.map(title), 0);
  const component = chooser("Component to guide", () => {}).show(components, components[0]);
  const weight = h("input.box", { type: "text", value: "1", "aria-label": "Weight" });
  const scaled = checkBox("Fit its size", null, { checked: true });
  const fault = faultLine(client);
  const add = async () => {
    const own = { component: component.value, weight: weight.value, scaled: scaled.checked };
    if (await fault.ask("guide", { ...spectra[spectrum.value], ...own })) close();
  };
  const field = (label, ...content) =>
    h("label.field", h("span.label", label), h("div.row", content));
  weight.addEventListener("keydown", ({ key }) => key === "Enter" && add());
  const content = [
    h("p.faint", "A spectrum of an earlier fit pulls on one of this fit's. It joins as a dataset."),
    field("Guide", component),
    field("by", spectrum),
    field("Weight", weight, h("span.faint", "At 1 it counts about as much as the data do.")),
    field("Fit its size", scaled, h("span.faint", "Then only its shape guides.")),
    fault,
  ];
  const close = showDialog(client, "Guide a spectrum", h("div.guide.column", content), [
    button("Add", add),
  ]);
  component.focus({ preventScroll: true });
}

/** `guide` is the button that adds one. `tags` has one for each rule and guide in force. */
export function ruleTags(client, fault) {
  const tags = h("div.tags.note", { role: "list", "aria-label": "Rules in force", hidden: true });
  const title = "Pull a spectrum towards one of an earlier fit";
  const guide = chip("Guide…", () => askForGuide(client, fault), { title, hidden: true });
  const changed = changeDetector();
  let edit = null;
  const tag = ({ text, colour, place, guide: name }, number) => {
    const open = () => {
      edit ??= ruleEditor(client);
      edit(place);
    };
    const remove = () => fault.ask(...(name ? ["remove_guide", { name }] : ["remove", { place }]));
    const cross = iconButton("close", `Remove ${text}`, remove);
    cross.dataset.key = number;
    const own = { title: "Edit this rule", onclick: open, "data-key": `edit ${number}` };
    const words = name ? h("span", text) : h("button", own, text);
    return h("span.tag", { role: "listitem", style: `--colour:${colour}` }, words, cross);
  };
  const show = (rules) => {
    [guide.hidden, tags.hidden] = [!rules, !rules?.length];
    if (changed(rules)) refill(tags, rules?.map(tag));
  };
  return { tags, guide, show };
}

// The whole workbench, or one panel of it, put together.
import { dataTab, rulesTab, termsTab } from "./cards.js";
import { Client } from "./client.js";
import { faultLine, tabBar } from "./controls.js";
import { reported } from "./dialog.js";
import { fill, h, keyedList } from "./dom.js";
import { compoundsBlock } from "./gcms.js";
import { plotlyFor } from "./library.js";
import { askAboutFiles, uploadFiles, welcome } from "./opening.js";
import { parameterTable } from "./parameters.js";
import { plotCard, plotControl } from "./plot.js";
import { schemeEditor } from "./scheme.js";
import { comparisonBlock, historyBlock, verdictBlock } from "./tables.js";
import { watchTheme } from "./theme.js";
import { assumedNotice, notice, responseNotice, statusLine, toolbar } from "./toolbar.js";

const SIDE_TABS = [
  ["data", "Data"],
  ["scheme", "Scheme"],
  ["terms", "Terms"],
  ["rules", "Rules"],
];

/** The block of that name, or else the plot. */
function blockOf(client, name) {
  const blocks = {
    data: dataTab,
    scheme: schemeEditor,
    terms: termsTab,
    rules: rulesTab,
    parameters: parameterTable,
    history: historyBlock,
    comparison: comparisonBlock,
    verdict: verdictBlock,
    compounds: compoundsBlock,
  };
  return (blocks[name] ?? plotCard)(client, name);
}

/** Shows some blocks in a container. Each is made when first wanted, and kept with its zoom. */
function blockShelf(client, container) {
  const made = new Map();
  return (names) => {
    for (const name of names)
      if (!made.has(name)) made.set(name, container.appendChild(blockOf(client, name)));
    for (const [name, block] of made) {
      block.hidden = !names.includes(name);
      block.style.order = names.indexOf(name);
      block.classList.toggle("vw-extra", names.indexOf(name) >= 4);
    }
    container.dataset.count = names.length;
  };
}

function sidePanels(client) {
  const pane = h("div.pane");
  const show = blockShelf(client, pane);
  const choose = (name) => (tabs.show(SIDE_TABS, name), show([name]), (side.dataset.tab = name));
  const tabs = tabBar("Settings", choose);
  const side = h("div.side", {}, tabs, pane, blockOf(client, "parameters"));
  let opened = null;
  side.showFrame = (frame) => {
    if (opened !== (opened = frame.opened)) choose(frame.has_scheme ? "scheme" : "terms");
  };
  return side;
}

/** With `only`, that view and no tabs. */
function viewPanels(client, only = null) {
  const grid = h("div.grid");
  const show = blockShelf(client, grid);
  let [views, chosen, opened] = [[], only, null];
  const choose = (key) => {
    const [name, , cards] = views.find(([each]) => each === key) ?? views[0];
    chosen = key;
    grid.dataset.view = name;
    tabs.show(views, name);
    show(cards);
  };
  const tabs = tabBar("Views", choose);
  const flags = h("div.controls");
  const showFlags = keyedList(
    flags,
    (flag) => flag.key,
    (flag) => plotControl(client, faultLine(), flag),
  );
  const element = h("div.views", {}, !only && h("div.view-bar", {}, tabs, flags), grid);
  element.showFrame = (frame) => {
    views = frame.views;
    choose(opened === (opened = frame.opened) ? chosen : only);
    showFlags(frame.flags);
  };
  return element;
}

function wholeWorkbench(client, refusal) {
  const [bar, assumed, response, side, views, status] = [
    toolbar(client),
    assumedNotice(client),
    responseNotice(client),
    sidePanels(client),
    viewPanels(client),
    statusLine(client),
  ];
  const failure = notice("refusal");
  client.watch(
    "status",
    status,
    (part) => (bar.showStatus(part), status.showStatus(part), failure.say(part.failure)),
    { always: true },
  );
  const body = h("div.body", {}, side, views);
  return {
    elements: [bar.element, refusal, failure, assumed, response, body, status],
    showFrame: (frame) => [bar, assumed, response, side, views].forEach((each) => each.showFrame(frame)),
  };
}

function singlePanel(client, refusal, name, frame) {
  if (!frame.all_views.includes(name))
    return { elements: [refusal, blockOf(client, name)], showFrame() {} };
  const view = viewPanels(client, name);
  return { elements: [refusal, view], showFrame: view.showFrame };
}

function takeKeysAndDrops(client, root) {
  root.addEventListener("keydown", (event) => {
    const key = (event.ctrlKey || event.metaKey) && event.key.toLowerCase();
    // Or Jupyter would take a key on a button or a slider for one of its own shortcuts.
    if (key !== "s") event.stopPropagation();
    if ((key !== "z" && key !== "y") || event.target.matches("input[type=text], textarea")) return;
    event.preventDefault();
    reported(client, client.ask(key === "y" || event.shiftKey ? "redo" : "undo"));
  });
  root.addEventListener(
    "dragover",
    (event) => event.dataTransfer.types.includes("Files") && event.preventDefault(),
  );
  root.addEventListener("drop", (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    event.stopPropagation();
    uploadFiles(client, [...event.dataTransfer.files], false);
  });
}

/** Gives a function that takes it down again. */
export default function mount(model, el) {
  const panel = model.get("_panel");
  // The attributes keep Jupyter's shortcuts and MathJax out.
  const root = h("div.root", {
    tabindex: -1,
    "data-panel": panel || "all",
    "data-lm-suppress-shortcuts": "true",
  });
  root.classList.add("tex2jax_ignore", "mathjax_ignore");
  el.append(root);

  const client = new Client(model, root);
  const refusal = notice("refusal");
  root.addEventListener("failure", ({ detail }) => refusal.say(detail, true));
  let shown = null;
  const showFrame = (frame) => {
    if (!frame.open) {
      fill(root, refusal, h("div.welcome", {}, welcome(client, frame.examples)));
      return frame.question && askAboutFiles(client, frame.question);
    }
    if (!shown) {
      shown = panel ? singlePanel(client, refusal, panel, frame) : wholeWorkbench(client, refusal);
      fill(root, shown.elements);
    }
    shown.showFrame(frame);
  };
  client.watch("frame", root, showFrame, { always: true });
  plotlyFor(client);
  takeKeysAndDrops(client, root);
  const endThemeWatch = watchTheme(() => client.redrawPlots());
  return () => {
    endThemeWatch();
    client.close();
    for (const canvas of root.querySelectorAll(".js-plotly-plot"))
      globalThis.varproWorkbench.plotly.purge(canvas);
  };
}

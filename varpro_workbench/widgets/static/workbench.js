// The whole workbench, or one panel of it, put together.
import { faultLine, tabBar } from "./controls/controls.js";
import { fill, h } from "./controls/dom.js";
import { notice } from "./controls/notice.js";
import { cardTab, dataTab, termsTab } from "./editors/cards.js";
import { misfitList } from "./editors/misfits.js";
import { parameterTable } from "./editors/parameters.js";
import { schemeEditor } from "./editors/scheme.js";
import { changeDetector } from "./helpers.js";
import { Client } from "./kernel/client.js";
import { watchKernel } from "./kernel/lifeline.js";
import { plotlyFor } from "./kernel/plotly.js";
import { controlRow } from "./plots/controls.js";
import { plotCard } from "./plots/plot.js";
import { watchTheme } from "./plots/theme.js";
import { errorBlocks } from "./plots/uncertainty.js";
import { blocks, notices } from "./registry.js";
import { autosaveNotice, followReloads, offerNotice } from "./shell/autosave.js";
import { failureNotice, modelNotice, readingNotice } from "./shell/notices.js";
import { askAboutFiles, opener, uploadFor, welcome } from "./shell/opening.js";
import { comparisonBlock, historyBlock, verdictBlock } from "./shell/tables.js";
import { statusLine, toolbar } from "./shell/toolbar.js";
import { droppedFiles } from "./shell/transfers.js";

const SIDE_TABS = Object.entries({
  data: "Data",
  scheme: "Scheme",
  terms: "Terms",
  rules: "Rules",
});
const EDITORS = {
  data: dataTab,
  scheme: schemeEditor,
  terms: termsTab,
  rules: cardTab,
  parameters: parameterTable,
};
const LISTS = {
  misfits: misfitList,
  history: historyBlock,
  comparison: comparisonBlock,
  verdict: verdictBlock,
};

/** The block of that name, or else the plot. */
function blockOf(client, name) {
  return (EDITORS[name] ?? LISTS[name] ?? errorBlocks[name] ?? blocks[name] ?? plotCard)(
    client,
    name,
  );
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
  const choose = (name) => {
    tabs.show(SIDE_TABS, name);
    show([name]);
    side.dataset.tab = name;
  };
  const tabs = tabBar("Settings", choose);
  const side = h("div.side.column", tabs, pane, blockOf(client, "parameters"));
  const reopened = changeDetector();
  client.watch("frame", null, (frame) => {
    if (reopened(frame.opened)) choose(frame.has_scheme ? "scheme" : "terms");
  });
  return side;
}

/** With `only`, that view and no tabs. */
function viewPanels(client, only = null) {
  const grid = h("div.grid");
  const show = blockShelf(client, grid);
  let [views, chosen] = [[], only];
  const choose = (key) => {
    const [name, , cards] = views.find(([each]) => each === key) ?? views[0];
    chosen = key;
    grid.dataset.view = name;
    // For styles. With `:has()` on the root, each change in a plot would restyle the whole panel.
    client.root.dataset.shows = name;
    tabs.show(views, name);
    show(cards);
  };
  const [tabs, flags] = [tabBar("Views", choose), controlRow(faultLine(client))];
  const reopened = changeDetector();
  client.watch("frame", null, (frame) => {
    views = frame.views;
    choose(reopened(frame.opened) ? only : chosen);
    flags.show(frame.flags);
  });
  return h("div.views.column", !only && h("div.view-bar", tabs, flags), grid);
}

function wholeWorkbench(client, refusal) {
  const strips = [
    failureNotice,
    autosaveNotice,
    offerNotice,
    readingNotice,
    modelNotice,
    ...notices,
  ].map((make) => make(client));
  const body = h("div.body", sidePanels(client), viewPanels(client));
  return [toolbar(client), refusal, strips, body, statusLine(client)];
}

function singlePanel(client, refusal, name) {
  const make = client.parts.frame.all_views.includes(name) ? viewPanels : blockOf;
  return [
    refusal,
    failureNotice(client),
    name in EDITORS && modelNotice(client),
    make(client, name),
  ];
}

function takeKeysAndDrops(client, root) {
  root.addEventListener("keydown", (event) => {
    const key = (event.ctrlKey || event.metaKey) && event.key.toLowerCase();
    // Or Jupyter would take a key on a button or a slider for one of its own shortcuts.
    if (key !== "s") event.stopPropagation();
    if ((key !== "z" && key !== "y") || event.target.matches("input[type=text], textarea")) return;
    event.preventDefault();
    client.run(key === "y" || event.shiftKey ? "redo" : "undo");
  });
  root.addEventListener("dragover", (event) => {
    if (event.dataTransfer.types.includes("Files")) event.preventDefault();
  });
  root.addEventListener("drop", async (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    event.stopPropagation();
    const files = await client.report(droppedFiles(event.dataTransfer));
    if (files) uploadFor(client, files, opener(client, false));
  });
}

/** Gives a function that takes it down again. */
export function mount(model, el) {
  const panel = model.get("_panel");
  const root = h("div.root.column", { tabindex: -1, "data-panel": panel || "all" });
  // These keep Jupyter's shortcuts and MathJax out.
  root.dataset.lmSuppressShortcuts = true;
  root.classList.add("tex2jax_ignore", "mathjax_ignore");
  el.classList.add("vw-host");
  fill(el, root);

  const refusal = notice(null, "alert");
  const client = new Client(model, root, (words) => refusal.say(words, true));
  const opened = changeDetector(false);
  client.watch("frame", null, (frame) => {
    if (!frame.open) {
      fill(root, refusal, welcome(client, frame.examples));
      askAboutFiles(client, frame.question);
    } else if (opened(true))
      fill(root, panel ? singlePanel(client, refusal, panel) : wholeWorkbench(client, refusal));
  });
  const endKernelWatch = watchKernel(client);
  if (!panel) followReloads(client);
  plotlyFor(client);
  takeKeysAndDrops(client, root);
  const endThemeWatch = watchTheme(() => client.redrawPlots());
  return () => {
    endThemeWatch();
    endKernelWatch();
    client.close();
    for (const canvas of root.querySelectorAll(".js-plotly-plot"))
      globalThis.varproWorkbench.plotly.purge(canvas);
  };
}

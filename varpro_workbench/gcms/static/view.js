// What the GC/MS views add: their cards, the drag that chooses a window, and the way back from its fit.
import { button, primaryButton } from "../../widgets/static/controls/controls.js";
import { h } from "../../widgets/static/controls/dom.js";
import { blocks, drags, notices } from "../../widgets/static/registry.js";
import { compoundsBlock } from "./compounds.js";
import { concentrationsBlock, sheetBlock, targetsBlock } from "./quantify.js";

drags.gcms_window = {
  tools: {
    window: "Drag over the peaks to resolve",
    zoom: "Drag to zoom, and double-click to see all",
  },
  stripes: ["window"],
  keepsLegend: true,
};

Object.assign(blocks, {
  compounds: compoundsBlock,
  targets: targetsBlock,
  sheet: sheetBlock,
  concentrations: concentrationsBlock,
});

notices.push((client) => {
  const back = (use) => () => client.run("gcms_return", { use });
  const words = h("span.spring");
  const ways = [button("Back to the runs", back(false)), primaryButton("Use this fit", back(true))];
  const strip = h("div.notice.bar", { role: "note", hidden: true }, words, ways);
  client.watch("frame", null, (frame) => {
    [words.textContent, strip.hidden] = [frame.gcms_editing, !frame.gcms_editing];
  });
  return strip;
});

// One copy of plotly.js for the whole page, sent by the kernel from its own plotly package.
import { pause } from "../helpers.js";

const PATIENCE_MS = 15000;
// Each panel has modules of its own, so what they share is kept on the page.
globalThis.varproWorkbench ??= { asked: -Infinity, askers: new WeakSet() };
const shared = globalThis.varproWorkbench;

async function plotlyFrom(zipped) {
  const stream = new Blob([zipped]).stream().pipeThrough(new DecompressionStream("gzip"));
  // It takes itself for a CommonJS module, and so keeps clear of the page's own loader.
  const before = "const module = { exports: {} }, define = undefined;\n";
  const pieces = [before, await new Response(stream).blob(), "\n;export default module.exports;"];
  const url = URL.createObjectURL(new Blob(pieces, { type: "text/javascript" }));
  const loaded = await import(url);
  URL.revokeObjectURL(url);
  return loaded.default;
}

/** If the panel that asked first gets no answer, as when its kernel is gone, another asks. */
export async function plotlyFor(client) {
  while (!shared.plotly && !client.gone) {
    if (performance.now() - shared.asked > PATIENCE_MS && !shared.askers.has(client)) {
      shared.asked = performance.now();
      shared.askers.add(client);
      const { value } = await client.ask("plotly");
      if (value) shared.plotly ??= await plotlyFrom(value);
    } else await pause(50);
  }
  return shared.plotly ?? new Promise(() => {}); // with no kernel, nothing more is drawn
}

// The page's end of the link to the kernel: requests out, replies and changed parts in.
import { h } from "../controls/dom.js";
import { changeDetector, pause, randomId } from "../helpers.js";

const ARRAY_TYPES = { f4: Float32Array, f8: Float64Array, u1: Uint8Array };
// How long a slider is still before the plots are drawn in full. A hand that holds it may go on,
// and a key that is held down repeats within the shorter time.
const [HELD_MS, RELEASED_MS] = [400, 50];
const GONE = { faults: [{ place: [], message: "The kernel has ended." }] };

function unpacked(text, view) {
  // Copied, since a typed array must start at a multiple of its size.
  const buffer = view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength);
  return JSON.parse(text, (_, value) => {
    if (!Array.isArray(value?.$array)) return value;
    const [type, offset, shape] = value.$array;
    const size = shape.reduce((a, b) => a * b, 1);
    const flat = new ARRAY_TYPES[type](buffer, offset, size);
    if (shape.length < 2) return flat;
    const row = (_, number) => flat.subarray(number * shape[1], (number + 1) * shape[1]);
    return Array.from({ length: shape[0] }, row);
  });
}

export class Client {
  page = randomId();
  parts = {};
  sliding = null;
  gone = false;
  /** Is called once, when the kernel turns out to have ended. */
  ongone = () => {};
  #watchers = new Map();
  #waiting = new Map();
  #undrawn = new Set();
  #count = 0;
  #drawing = false;
  #watchChanged = changeDetector();

  /** `onfailure` gets the words of a refusal that has no place of its own, or none to clear them. */
  constructor(model, root, onfailure) {
    Object.assign(this, { model, root, onfailure });
    this.listener = (message, buffers) =>
      message.page === this.page && this.#received(message, buffers);
    model.on("msg:custom", this.listener);
    this.sight = new IntersectionObserver((entries) => {
      for (const { target, isIntersecting } of entries)
        this.#watchers.get(target).seen = isIntersecting;
      this.rewatch();
    });
  }

  close() {
    this.#tell({ do: "leave" });
    this.model.off("msg:custom", this.listener);
    this.sight.disconnect();
  }

  /** The kernel has ended, so no reply will come. */
  lose() {
    if (this.gone) return;
    this.gone = true;
    for (const resolve of this.#waiting.values()) resolve(GONE);
    this.#waiting.clear();
    this.#showBusy();
    this.ongone();
  }

  /** Gives `{value}`, or `{faults}` if the kernel refuses. */
  ask(name, given = {}, buffers = []) {
    if (this.gone) return Promise.resolve(GONE);
    const id = ++this.#count;
    const reply = new Promise((resolve) => this.#waiting.set(id, resolve));
    this.#tell({ do: name, with: given, id }, buffers);
    if (name === "slide") this.#slideUntil(reply, given.last ? RELEASED_MS : HELD_MS);
    this.#showBusy();
    return reply;
  }

  /** Gives the value of a request that has no field of its own. A long wait or a refusal shows. */
  async report(asked) {
    const bar = this.root.appendChild(h("div.waiting"));
    const { value, faults = [] } = await asked.finally(() => bar.remove());
    if (!this.gone) this.onfailure(faults.map((fault) => fault.text ?? fault.message).join("\n"));
    return value;
  }

  run(name, given) {
    return this.report(this.ask(name, given));
  }

  /**
   * Calls `draw` with a part whenever it changes while `element` is in sight, or always if that is
   * null. A `slow` part waits for the next frame, and only its newest version is drawn.
   */
  watch(name, element, draw, { slow = false } = {}) {
    const watcher = { name, draw, slow, seen: !element, zoom: null };
    this.#watchers.set(element ?? watcher, watcher);
    if (element) this.sight.observe(element);
    else this.rewatch();
    this.redraw(watcher);
    return watcher;
  }

  rewatch() {
    const seen = [...this.#watchers.values()].filter((watcher) => watcher.seen);
    const parts = Object.fromEntries(seen.map((watcher) => [watcher.name, watcher.zoom]));
    if (this.#watchChanged(parts)) this.ask("watch", { parts });
  }

  redraw(watcher) {
    const part = this.parts[watcher.name];
    if (!part) return;
    if (watcher.slow) {
      this.#undrawn.add(watcher);
      this.#drawSoon();
    } else if (part.broken) this.onfailure(part.failure);
    else watcher.draw(part);
  }

  redrawPlots() {
    for (const watcher of this.#watchers.values()) if (watcher.slow) this.redraw(watcher);
  }

  /** Plots may be sketched while `sliding`. Once the slider rests, they are drawn in full. */
  async #slideUntil(reply, rest) {
    this.sliding = reply;
    await reply;
    await pause(rest);
    if (this.sliding !== reply) return;
    this.sliding = null;
    for (const watcher of this.#watchers.values()) if (watcher.sketched) this.redraw(watcher);
    this.#showBusy();
  }

  #tell(request, buffers = []) {
    try {
      if (!this.gone) this.model.send({ page: this.page, ...request }, undefined, buffers);
    } catch {
      this.lose(); // Jupyter refuses to send only if the other end is closed
    }
  }

  #received({ parts, texts }, buffers) {
    const [replies, ...values] = texts.map((text, number) => unpacked(text, buffers[number]));
    for (const [number, name] of parts.entries()) this.parts[name] = values[number];
    for (const [id, reply] of Object.entries(replies)) {
      this.#waiting.get(Number(id))?.(reply);
      this.#waiting.delete(Number(id));
    }
    if (parts.length) this.#drawSoon();
    for (const watcher of [...this.#watchers.values()])
      if (parts.includes(watcher.name)) this.redraw(watcher);
    this.#showBusy();
  }

  #drawSoon() {
    if (this.#drawing) return;
    this.#drawing = true;
    this.#showBusy();
    requestAnimationFrame(async () => {
      try {
        for (const watcher of this.#undrawn) {
          this.#undrawn.delete(watcher);
          await watcher.draw(this.parts[watcher.name]);
        }
      } finally {
        this.#drawing = false;
        this.#tell({ do: "drawn" });
        this.#showBusy();
      }
    });
  }

  #showBusy() {
    const busy = this.#drawing || this.#waiting.size > 0 || this.sliding !== null;
    this.root.setAttribute("aria-busy", busy);
  }
}

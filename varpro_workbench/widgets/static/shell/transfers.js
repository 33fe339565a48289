// Files to and from the kernel, in pieces that suit the link, with progress and Cancel.
import { button, saveFile } from "../controls/controls.js";
import { h } from "../controls/dom.js";
import { clamp } from "../helpers.js";

// A server closes a socket that one message blocks for long, and refuses one of over 10 MiB.
const [LEAST_BYTES, MOST_BYTES, PIECE_MS] = [2 ** 16, 2 ** 22, 1000];
const CANCELLED = {};

function amount(done, total) {
  const digits = total < 1e7 ? 1 : 0;
  return `${(done / 1e6).toFixed(digits)} of ${(total / 1e6).toFixed(digits)} MB`;
}

/**
 * Calls `move(offset, size)` until `total` bytes have gone. Gives the reply that ended it early,
 * if one did.
 */
async function inPieces(client, title, total, move) {
  let cancelled = false;
  const [bar, figures] = [h("progress", { max: total, "aria-label": title }), h("span.faint")];
  const cancel = button("Cancel", () => {
    cancelled = cancel.disabled = true;
  });
  const strip = h("div.transfer.bar", h("span.clipped", title), bar, figures, cancel);
  const tray = client.root.querySelector(":scope > .vw-transfers") ?? h("div.transfers.column");
  client.root.appendChild(tray).append(strip);
  try {
    for (let offset = 0, size = LEAST_BYTES; offset < total; ) {
      [bar.value, figures.textContent] = [offset, amount(offset, total)];
      if (!tray.isConnected) client.root.append(tray);
      const start = performance.now();
      const reply = await move(offset, Math.min(size, total - offset));
      if (reply.faults || cancelled) return reply.faults ? reply : CANCELLED;
      offset += size;
      const factor = Math.min(PIECE_MS / (performance.now() - start), 4);
      size = clamp(Math.round(size * factor), LEAST_BYTES, MOST_BYTES);
    }
  } finally {
    strip.remove();
  }
}

function refusal(message) {
  return { faults: [{ place: [], message }] };
}

export function pathOf(file) {
  return file.inFolder ?? (file.webkitRelativePath || file.name);
}

/** Sends files to the kernel's disk. The reply's value is their paths there, or their folders'. */
export async function upload(client, chosen) {
  const files = [...chosen].filter((file) => !pathOf(file).includes("/."));
  const names = files.map(pathOf);
  if (!files.length) return refusal("That folder has no files.");
  const begun = await client.ask("begin_upload", { names });
  if (begun.faults) return begun;
  const [ticket, whole] = [begun.value, new Blob(files)];

  async function put(offset, size) {
    const spans = [];
    let start = 0;
    for (const [number, file] of files.entries()) {
      const [from, to] = [Math.max(offset, start), Math.min(offset + size, start + file.size)];
      if (from < to) spans.push([number, from - start, to - from]);
      start += file.size;
    }
    const piece = await whole
      .slice(offset, offset + size)
      .arrayBuffer()
      .catch(() => null);
    if (!piece) return refusal("A file cannot be read. If it is still being written, try later.");
    return client.ask("put", { ticket, spans }, [piece]);
  }
  const tops = new Set(names.map((name) => name.split("/")[0]));
  const title = `Uploading ${tops.size > 1 ? `${files.length} files` : [...tops][0]}`;
  const early = await inPieces(client, title, whole.size, put);
  const reply = early ?? (await client.ask("end_upload", { ticket }));
  client.ask("end_transfer", { ticket });
  return reply;
}

/** Saves the file that a command writes. */
export async function download(client, command, given) {
  const file = await client.run(command, given);
  if (!file) return;
  const [{ ticket, name }, pieces] = [file, []];
  const early = await inPieces(client, `Downloading ${name}`, file.size, async (offset, size) => {
    const reply = await client.ask("get", { ticket, offset, size });
    if (reply.value) pieces.push(new Blob([reply.value])); // the browser may keep those on disk
    return reply;
  });
  client.ask("end_transfer", { ticket });
  if (early) await client.report(Promise.resolve(early));
  else saveFile(name, new Blob(pieces));
}

async function filesIn(entry) {
  if (entry.isFile) {
    const file = await new Promise((resolve, reject) => entry.file(resolve, reject));
    return [Object.assign(file, { inFolder: entry.fullPath.slice(1) })];
  }
  const [reader, found] = [entry.createReader(), []];
  for (;;) {
    // It gives about a hundred at a time.
    const entries = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (!entries.length) return found;
    for (const each of entries) found.push(...(await filesIn(each)));
  }
}

/** As a reply: the files of a drop, with those inside its folders. Call it during the event. */
export async function droppedFiles(transfer) {
  const items = [...transfer.items].filter((item) => item.kind === "file");
  const each = items.map((item) => {
    const entry = item.webkitGetAsEntry();
    return entry?.isDirectory ? filesIn(entry) : [item.getAsFile()];
  });
  try {
    const value = (await Promise.all(each)).flat();
    return value.length ? { value } : refusal("That folder has no files.");
  } catch {
    return refusal("The browser cannot read that folder. Use Open > Upload a folder.");
  }
}

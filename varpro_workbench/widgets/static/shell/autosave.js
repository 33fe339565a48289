// What autosave shows: whether the work is saved, and the ways back to earlier work.
import { button, faultLine, primaryButton } from "../controls/controls.js";
import { showDialog } from "../controls/dialog.js";
import { fill, h } from "../controls/dom.js";
import { notice } from "../controls/notice.js";

const MARKS = { saving: "Saving…", saved: "Saved", off: "Autosave is off", failed: "Not saved" };

function when(seconds) {
  const then = new Date(1000 * seconds);
  const time = then.toLocaleTimeString([], { timeStyle: "short" });
  if (then.toDateString() === new Date().toDateString()) return `today at ${time}`;
  return `on ${then.toLocaleDateString([], { dateStyle: "medium" })} at ${time}`;
}

function contents({ model, fits, fitted, tables }) {
  const counted = fits > 0 && `${fits} fit${fits > 1 ? "s" : ""}`;
  const parts = [model, counted, fits > 0 && !fitted && "later edits", tables && "tables"];
  return parts.filter(Boolean).join(", ").replaceAll("<->", "⇌").replaceAll("->", "→");
}

function workButton(client, work, before = () => {}) {
  const onclick = () => {
    before();
    client.run("resume", { names: [work.name] });
  };
  const about = h("span.spring.clipped.faint", { title: contents(work) }, contents(work));
  return h(
    "button.earlier.bar",
    { onclick },
    h("b.clipped", work.title),
    about,
    h("span.faint", when(work.saved)),
  );
}

export async function showEarlier(client) {
  const works = await client.run("earlier");
  if (!works) return;
  const about = works.length
    ? "Autosaved in this folder. What is open now stays in reach of Undo."
    : "No other workbench has autosaved in this folder.";
  const rows = works.map((work) => workButton(client, work, () => close()));
  const close = showDialog(client, "Earlier work", [
    h("p.faint", about),
    h("div.earliers.column", rows),
  ]);
}

/** The latest few, for an empty workbench. */
export function earlierWork(client) {
  const { latest = [], count } = client.parts.frame.autosave;
  const all = count > latest.length && button(`All ${count}…`, () => showEarlier(client));
  const rows = latest.map((work) => workButton(client, work));
  return count > 0 && [h("h3", "Or go on with earlier work"), h("div.earliers.column", rows), all];
}

/** Work on the same data, which another workbench has saved. */
export function offerNotice(client) {
  const resume = () => client.run("resume", { names: [client.parts.frame.autosave.offer.name] });
  const strip = notice([
    primaryButton("Go on with it", resume),
    button("Other work…", () => showEarlier(client)),
  ]);
  client.watch("frame", null, ({ autosave: { offer } }) => {
    const said = offer && [`Work on these data was saved ${when(offer.saved)}`, contents(offer)];
    strip.say(said ? `${said.filter(Boolean).join(": ")}.` : "");
  });
  return strip;
}

export function autosaveNotice(client) {
  const strip = notice();
  client.watch("frame", null, ({ autosave }) => {
    strip.setAttribute("role", autosave.state === "failed" ? "alert" : "note");
    strip.say(autosave.notice);
  });
  return strip;
}

export function autosaveMark(client) {
  const mark = h("button.saved.faint", { title: "Autosave", onclick: () => askAutosave(client) });
  client.watch("frame", null, ({ autosave: { state } }) => {
    fill(mark, MARKS[state]);
    [mark.disabled, mark.dataset.state] = [!state, state]; // it keeps its room, so nothing moves
  });
  return mark;
}

export async function askAutosave(client) {
  const { state, own, named } = client.parts.frame.autosave;
  const value = named ?? (await client.run("autosave_name"));
  const fault = faultLine(client);
  const set = async (on, path) => (await fault.ask("autosave", { on, path })) && close();
  const onkeydown = ({ key }) => key === "Enter" && set(true, box.value);
  const box = h("input.box", { type: "text", value, "aria-label": "File", onkeydown });
  const about =
    state === "off"
      ? "Autosave is off. What you do here ends with the kernel."
      : `Your edits, fits and tables are kept in ${own}. Open > Earlier work leads back to them. The oldest autosaves make room for new ones.`;
  const more = named
    ? "This file is kept up to date too. It holds the data and every fit."
    : "To keep this work for good, name a file. It holds the data and every fit, and is kept up to date too.";
  const turn = button(state === "off" ? "Turn on" : "Turn off", () => set(state === "off"));
  const buttons = [turn, button("Save there", () => set(true, box.value))];
  const close = showDialog(
    client,
    "Autosave",
    [h("p", about), h("p.faint", more), box, fault],
    buttons,
  );
}

/** Voila starts a new kernel at each reload. The tab remembers its work, for an empty workbench. */
export function followReloads(client) {
  if (!document.body.dataset.voila) return;
  const place = [...document.querySelectorAll('.vw-root[data-panel="all"]')].indexOf(client.root);
  const key = `varpro-workbench:${location.pathname}:${Math.max(place, 0)}`;
  let first = true;
  client.watch("frame", null, ({ open, autosave }) => {
    try {
      const names = JSON.parse(sessionStorage.getItem(key));
      if (first && !open && names) client.run("resume", { names, quietly: true });
      if (open) sessionStorage.setItem(key, JSON.stringify(autosave.trail));
    } catch {} // storage may be barred, and the work is offered all the same
    first = false;
  });
}

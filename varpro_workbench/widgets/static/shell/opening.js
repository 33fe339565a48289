// Getting data in: uploads, files beside the notebook, examples, and questions about a file.
import {
  button,
  checkBox,
  faultLine,
  primaryButton,
  textBox,
  withMenu,
} from "../controls/controls.js";
import { showDialog } from "../controls/dialog.js";
import { fill, h, icon, refill } from "../controls/dom.js";
import { groupOf, placeFaults } from "../controls/form.js";
import { workflows } from "../registry.js";
import { earlierWork, showEarlier } from "./autosave.js";
import { pathOf, upload } from "./transfers.js";

const WELCOME =
  "Measurements, an analysis file or a saved result. You can also drop files or folders here.";

/** The answers go to the `command`, with what is `given`. */
function askAboutFile(client, question, command, given) {
  const body = h("div.form.column");
  const form = {
    names: question.names,
    kept: new Set(),
    commit() {},
    redraw: () => refill(body, groupOf(form, question.form, question.value)),
  };
  const send = async (answers) => {
    const { value: next, faults } = await client.ask(command, { ...given, answers });
    const unplaced = ({ message }) => ({ message, place: [] });
    if (faults) return placeFaults(body, faults.map(unplaced));
    close();
    askAboutFiles(client, next);
  };
  const options = button("More options", () => {
    form.open = !form.open;
    form.redraw();
  });
  const lines = question.lines.length > 0 && h("pre.preview.code.faint", question.lines.join("\n"));
  form.redraw();
  const title = `How should ${question.title} be read?`;
  const choice = ({ label, options: reading }) =>
    button(label, () => send({ reading, axes: question.value.axes }));
  const readings = question.readings.length > 0 && [
    h("p.faint", "Choose a reading:"),
    h("div.readings.column", question.readings.map(choice)),
    h("p.faint", "Or describe it yourself:"),
  ];
  const content = [h("p", question.message), lines, ...(readings || []), body];
  const read = button("Read", () => send(question.value));
  const close = showDialog(client, title, content, [options, read]);
}

/** Puts the kernel's question about the files that it was to open, if it has one. */
export function askAboutFiles(client, question) {
  if (!question) return;
  const { paths, add, scans } = question;
  askAboutFile(client, question, "open", { paths, add, scans });
}

export async function askHowToRead(client) {
  const question = await client.run("how_read");
  if (question) askAboutFile(client, question, "read_again", { name: question.dataset });
}

/** Gives a function that opens paths, perhaps as repeat `scans`. With `add`, what is open stays. */
export function opener(client, add) {
  return async (paths, scans = false) =>
    askAboutFiles(client, await client.run("open", { paths, add, scans }));
}

/** `use` gets the paths of the files, here and below. */
export async function uploadFor(client, files, use) {
  // Instruments give many files one name. The kernel keeps those of separate uploads apart.
  const [rounds, seen, paths] = [[], new Map(), []];
  for (const file of files) {
    const round = seen.get(pathOf(file)) ?? 0;
    seen.set(pathOf(file), round + 1);
    rounds[round] = [...(rounds[round] ?? []), file];
  }
  for (const round of rounds) {
    const more = await client.report(upload(client, round));
    if (!more) return;
    paths.push(...more);
  }
  if (paths.length) await use(paths);
}

function pickFiles(client, use, folder = false) {
  const picker = h("input", { type: "file", multiple: true, webkitdirectory: folder });
  picker.addEventListener("change", () => uploadFor(client, picker.files, use));
  picker.click();
}

function browseFiles(client, use, repeats = false) {
  const [list, fault, ticked] = [h("div.files"), faultLine(client), new Set()];
  const entry = ({ name, path, folder }) => {
    if (folder) return h("button.bar", { onclick: () => go(path) }, icon("folder"), name);
    const ontick = (on) => (on ? ticked.add(path) : ticked.delete(path));
    const tick = checkBox(name, ontick, { checked: ticked.has(path) });
    return h("label.bar", { ondblclick: () => open([path]) }, tick, name);
  };
  async function go(folder) {
    const reply = await fault.ask("list_folder", { folder });
    if (!reply) return false;
    place.show(reply.value.folder);
    fill(list, reply.value.entries.map(entry));
  }
  function open(paths, scans = false) {
    if (scans && paths.length < 2) return fault.say("Tick two or more files.");
    if (!paths.length) return fault.say("Tick one or more files.");
    close();
    use(paths, scans);
  }
  const place = textBox("Folder", go);
  const whole = button("Open this folder", () => open([place.value]), {
    title: "One spectrum, one trace or one whole scan in each file",
  });
  const asScans = button("Open as scans", () => open([...ticked], true), {
    title: "The ticked files are repeats of one measurement",
    hidden: !repeats,
  });
  const buttons = [whole, asScans, button("Open", () => open([...ticked]))];
  const close = showDialog(
    client,
    "Open files",
    [h("label.row", "Folder", place), fault, list],
    buttons,
  );
  go(".");
}

/** The entries of a menu that leads to some files. */
export function chooseFiles(client, use, repeats = false) {
  return [
    ["Upload from this computer…", () => pickFiles(client, use)],
    ["Upload a folder…", () => pickFiles(client, use, true)],
    ["Open files beside the notebook…", () => browseFiles(client, use, repeats)],
    ...(repeats
      ? [["Upload repeat scans…", () => pickFiles(client, (all) => use(all, true))]]
      : []),
  ];
}

export function openMenu(client, label, add) {
  const example = ([name, about]) => [
    `Example: ${name}`,
    () => client.run("example", { name }),
    about,
  ];
  return withMenu(button(label), () => [
    ...chooseFiles(client, opener(client, add), true),
    ...(add
      ? []
      : workflows.map((each) => [`${each.title}…`, () => each.open(client), each.about])),
    ...(add ? [] : [["Earlier work…", () => showEarlier(client)]]),
    ...(add ? [] : client.parts.frame.examples.map(example)),
  ]);
}

/** What an empty workbench shows. */
export function welcome(client, examples) {
  const open = opener(client, false);
  const upload = primaryButton([icon("upload"), "Upload files"], () => pickFiles(client, open));
  const browse = button([icon("folder"), "Open files beside the notebook"], () =>
    browseFiles(client, open, true),
  );
  const repeats = button("Upload repeat scans", () => pickFiles(client, (all) => open(all, true)));
  const others = workflows.map((each) =>
    button(each.title, () => each.open(client), { title: each.about }),
  );
  const example = ([name, about]) => {
    const onclick = () => client.run("example", { name });
    return h("button.example.column.faint", { onclick }, h("b", name), about);
  };
  return h(
    "div.welcome.column",
    h("h2", "Start with your data"),
    h("p.faint", WELCOME),
    h("div.bar", upload, repeats, browse, others),
    earlierWork(client),
    h("h3", "Or try a simulated example"),
    h("div.examples", examples.map(example)),
  );
}

// Getting data in: uploads, files beside the notebook, examples, and questions about a file.
import { button, checkBox, faultLine, textBox, withMenu } from "./controls.js";
import { reported, showDialog } from "./dialog.js";
import { fill, h, icon, refill } from "./dom.js";
import { groupOf, placeFaults } from "./form.js";

function askAboutFile(client, question, answer) {
  const body = h("div.form");
  const form = {
    names: question.names,
    kept: new Set(),
    commit() {},
    redraw: () => refill(body, groupOf(form, question.form, question.value)),
  };
  const send = async () => {
    const { value: next, faults } = await answer(question.value);
    if (faults)
      return placeFaults(
        body,
        faults.map((fault) => ({ ...fault, place: [] })),
      );
    close();
    if (next) askAboutFiles(client, next);
  };
  const options = button("More options", () => ((form.open = !form.open), form.redraw()));
  const lines = question.lines.length > 0 && h("pre.preview", {}, question.lines.join("\n"));
  form.redraw();
  const content = [h("p", {}, question.message), lines, body];
  const close = showDialog(client, `How should ${question.title} be read?`, content, [
    options,
    button("Read", send),
  ]);
}

export function askAboutFiles(client, question) {
  const { paths, add } = question;
  askAboutFile(client, question, (answers) => client.ask("open", { paths, add, answers }));
}

export async function askHowToRead(client) {
  const question = await reported(client, client.ask("how_read"));
  if (question)
    askAboutFile(client, question, (answers) =>
      client.ask("read_again", { name: question.dataset, answers }),
    );
}

async function openPaths(client, paths, add) {
  const question = await reported(client, client.ask("open", { paths, add }));
  if (question) askAboutFiles(client, question);
}

async function uploadFor(client, files, use) {
  const paths = files.length > 0 && (await reported(client, client.upload(files)));
  if (paths) await use(paths);
}

export function uploadFiles(client, files, add) {
  return uploadFor(client, files, (paths) => openPaths(client, paths, add));
}

/** `use` gets the paths of the files, here and in `browseFiles`. */
function pickFiles(client, use) {
  const picker = h("input", { type: "file", multiple: true });
  picker.addEventListener("change", () => uploadFor(client, [...picker.files], use));
  picker.click();
}

function browseFiles(client, use) {
  const [list, fault, ticked] = [h("div.files"), faultLine(), new Set()];
  const entry = ({ name, path, folder }) => {
    if (folder) return h("button", { onclick: () => go(path) }, icon("folder"), name);
    const tick = checkBox(name, (on) => (on ? ticked.add(path) : ticked.delete(path)), {
      checked: ticked.has(path),
    });
    return h("label", { ondblclick: () => open([path]) }, tick, name);
  };
  async function go(folder) {
    const asked = client.ask("list_folder", { folder });
    if (!(await fault.watch(asked))) return false;
    const { value } = await asked;
    place.show(value.folder);
    fill(list, value.entries.map(entry));
    return true;
  }
  const open = (paths) =>
    paths.length ? (close(), use(paths)) : fault.say("Tick one or more files.");
  const place = textBox("Folder", go);
  const whole = button("Open this folder", () => open([place.value]), {
    title: "One spectrum or one trace in each file",
  });
  const close = showDialog(
    client,
    "Open files",
    [h("label.row", {}, "Folder", place), fault, list],
    [whole, button("Open", () => open([...ticked]))],
  );
  go(".");
}

/** The entries of a menu that leads to some files. */
export function chooseFiles(client, use) {
  return [
    ["Upload from this computer…", () => pickFiles(client, use)],
    ["Open files beside the notebook…", () => browseFiles(client, use)],
  ];
}

/** With `add`, the files join the datasets that are open. */
export function openMenu(client, label, add) {
  const example = ([name, about]) => [
    `Example: ${name}`,
    () => reported(client, client.ask("example", { name })),
    about,
  ];
  return withMenu(button(label), () => [
    ...chooseFiles(client, (paths) => openPaths(client, paths, add)),
    ...(add ? [] : client.parts.frame.examples.map(example)),
  ]);
}

/** What an empty workbench shows. */
export function welcome(client, examples) {
  const open = (paths) => openPaths(client, paths, false);
  const upload = button([icon("upload"), "Upload files"], () => pickFiles(client, open));
  upload.classList.add("vw-primary");
  const example = ([name, about]) =>
    h(
      "button.example",
      { onclick: () => reported(client, client.ask("example", { name })) },
      h("b", {}, name),
      about,
    );
  return [
    h("h2", {}, "Start with your data"),
    h(
      "p.about",
      {},
      "Measurements, an analysis file or a saved result. You can also drop them here.",
    ),
    h(
      "div.bar",
      {},
      upload,
      button([icon("folder"), "Open files beside the notebook"], () => browseFiles(client, open)),
    ),
    h("h3", {}, "Or try a simulated example"),
    h("div.examples", {}, examples.map(example)),
  ];
}

// A study of many images: its form, and beside it the tables and the plots. It takes the whole panel.
import {
  button,
  chooser,
  faultLine,
  iconButton,
  menuButton,
  primaryButton,
  tabBar,
  textBox,
  withMenu,
} from "../../widgets/static/controls/controls.js";
import { copyAs } from "../../widgets/static/controls/dialog.js";
import { fill, h } from "../../widgets/static/controls/dom.js";
import { controlRow } from "../../widgets/static/plots/controls.js";
import { plotCard } from "../../widgets/static/plots/plot.js";
import { workflows } from "../../widgets/static/registry.js";
import { chooseFiles } from "../../widgets/static/shell/opening.js";
import { listBlock, rowOf, tableOf, warningList } from "../../widgets/static/shell/tables.js";
import { download } from "../../widgets/static/shell/transfers.js";

const FILES = { sheet: "Sample sheet", irf: "Response" };
const CHOICES = { lifetimes: "Lifetimes", share: "Shared over", cells: "With no mask" };
const BOXES = {
  donor: ["Donor (ns)", "its lifetime, for FRET"],
  reference_lifetime: ["Dye (ns)", "if the response is a dye"],
  period: ["Period (ns)", "as the files state"],
  channel: ["Channel", "if several have photons"],
};
const TABS = Object.entries({ conditions: "By condition", gallery: "Gallery", cells: "Cells" });
const SHEET =
  "A sheet has a row for each image, with the columns file and condition, and perhaps replicate, dose, well and mask. Download gives one to fill in.";

const pages = new WeakMap();

function field(label, ...parts) {
  return h("div.field", h("span.label", label), h("div.row", parts));
}

function formOf(client) {
  const fault = faultLine(client);
  const enter = (key) => (value) => fault.ask("study_entry", { key, value });
  const [folder, about, hint] = [h("span.spring.clipped"), h("p"), h("p.note", SHEET)];
  const images = menuButton("Images", () =>
    chooseFiles(client, (paths) => fault.ask("study_images", { paths })),
  );
  const [choosers, boxes] = [{}, {}];
  const choice = ([key, label]) => {
    choosers[key] = chooser(label, enter(key));
    if (!(key in FILES)) return field(label, choosers[key]);
    const use = (paths) => fault.ask("study_file", { key, paths });
    const entries = () => chooseFiles(client, use).filter(([title]) => !title.includes("folder"));
    const other = withMenu(iconButton("folder", `${label} from elsewhere`), entries);
    return field(label, choosers[key], other);
  };
  const box = ([key, [label, placeholder]]) => {
    boxes[key] = textBox(label, enter(key), { placeholder });
    return field(label, boxes[key]);
  };
  const form = h(
    "div.study-form.scroll.column",
    { "data-faults": true },
    h("div.bar", images, folder),
    Object.entries(FILES).map(choice),
    about,
    hint,
    Object.entries(CHOICES).map(choice),
    Object.entries(BOXES).map(box),
    fault,
  );
  form.show = (part) => {
    folder.textContent = folder.title = part.folder ?? "A folder, or files with their sheet";
    about.textContent = part.about;
    about.className = part.faulty ? "vw-fault" : "";
    hint.hidden = Boolean(part.entries.sheet) && !part.faulty;
    for (const [key, each] of Object.entries(choosers))
      each.show(part.choices[key], part.entries[key] ?? "");
    for (const [key, each] of Object.entries(boxes)) each.show(part.entries[key] ?? "");
  };
  return form;
}

function tableCard(client, name, title) {
  return listBlock(client, name, title, ({ head, rows, note, warnings = [] }) => {
    const lines = rows.map((row) => rowOf(row));
    return [
      lines.length > 0 && tableOf(head, lines),
      note && h("p.note", note),
      warningList(warnings),
    ];
  });
}

function studyPage(client) {
  const run = primaryButton("Run", () =>
    client.run(run.textContent === "Stop" ? "stop" : "study_run"),
  );
  run.classList.add("vw-fit");
  const [state, bar] = [h("span.clipped", { role: "status" }), h("span")];
  const failure = h("div.notice", { role: "alert", hidden: true });
  const copy = button("Copy as Python", () => copyAs(client, "study_python", "As Python"));
  const save = (name) => () => download(client, "study_download", { name });
  const files = menuButton("Download", () =>
    client.parts.study.downloads.map(([name, title]) => [title, save(name), name]),
  );
  const whole = iconButton("expand", "Full screen", () =>
    document.fullscreenElement ? document.exitFullscreen() : client.root.requestFullscreen(),
  );
  const close = iconButton("close", "Close the study", () => page.toggleAttribute("hidden", true));
  const tools = [run, bar, state, h("span.spring"), copy, files, whole, close];
  const form = formOf(client);
  const cards = {
    conditions: plotCard(client, "study_conditions"),
    gallery: plotCard(client, "study_gallery"),
    cells: tableCard(client, "study_cells", "Cells"),
  };
  const choose = (chosen) => {
    tabs.show(TABS, chosen);
    for (const [key, card] of Object.entries(cards)) card.hidden = key !== chosen;
  };
  const [tabs, controls] = [tabBar("Views of the study", choose), controlRow(faultLine(client))];
  choose("conditions");
  const views = h("div.views.column", h("div.view-bar", tabs, controls), Object.values(cards));
  const side = h("div.side.column", form, tableCard(client, "study_summary", "Conditions"));
  const page = h(
    "div.study.column",
    h("div.toolbar.bar", { role: "toolbar" }, h("h2", "FLIM study"), tools),
    failure,
    h("div.body", side, views),
  );
  client.watch("study", page, (part) => {
    form.show(part);
    controls.show(part.controls);
    Object.assign(run, { textContent: part.action, disabled: !part.folder });
    [copy.disabled, files.disabled] = [!part.folder, !part.downloads.length];
    run.classList.toggle("vw-stop", part.action === "Stop");
    state.textContent = part.state;
    const progress = { value: part.progress?.share, "aria-label": "Progress" };
    fill(bar, part.progress && h("progress", progress));
    Object.assign(failure, { textContent: part.failure, hidden: !part.failure });
  });
  // The panel is filled anew when its first data are opened, and those are then what is wanted.
  client.watch("frame", null, (frame) => {
    if (!(page.isConnected || page.hidden || frame.open)) client.root.append(page);
  });
  return page;
}

workflows.push({
  title: "FLIM study",
  about: "From a folder of lifetime images to a table of cells",
  open(client) {
    if (!pages.has(client)) pages.set(client, studyPage(client));
    client.root.appendChild(pages.get(client)).hidden = false;
  },
});

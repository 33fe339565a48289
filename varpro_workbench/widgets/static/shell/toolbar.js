// The toolbar above the panels, and the status line below them.
import {
  button,
  chooser,
  iconButton,
  menuButton,
  primaryButton,
  textBox,
} from "../controls/controls.js";
import { copyAs, showDialog } from "../controls/dialog.js";
import { fill, h, icon, keyedList } from "../controls/dom.js";
import { askAutosave, autosaveMark } from "./autosave.js";
import { openMenu } from "./opening.js";
import { remedyButtons, searcher, warningList } from "./tables.js";
import { download } from "./transfers.js";

function cutBox(client, { axis, unit }) {
  const box = textBox(`Show ${axis}`, (text) => client.run("cut", { axis, text }));
  return { element: h("label.option", axis, box, unit), update: (cut) => box.show(cut.value) };
}

function outputTools(client) {
  const copy = menuButton("Copy", () => [
    ["Copy as Python", () => copyAs(client, "python", "As Python")],
    ["Copy as YAML", () => copyAs(client, "yaml", "As YAML")],
  ]);
  const save = (name) => download(client, "download", { name });
  const files = menuButton("Download", () => {
    const { downloads, autosave } = client.parts.frame;
    const entries = downloads.map(([name, title]) => [title, () => save(name), name]);
    return [
      ...entries,
      ["Autosave…", () => askAutosave(client), autosave.state === "off" ? "off" : "on"],
    ];
  });
  const whole = iconButton("expand", "Full screen", () =>
    document.fullscreenElement ? document.exitFullscreen() : client.root.requestFullscreen(),
  );
  return [autosaveMark(client), copy, files, whole];
}

export function toolbar(client) {
  const undo = iconButton("undo", "Undo", () => client.run("undo"));
  const redo = iconButton("redo", "Redo", () => client.run("redo"));
  const fit = primaryButton("Fit", () => client.run(fit.textContent === "Fit" ? "fit" : "stop"));
  fit.classList.add("vw-fit");
  client.watch("status", null, (status) => {
    [undo.disabled, redo.disabled] = [!status.undo, !status.redo];
    fit.textContent = status.tone === "busy" ? "Stop" : "Fit";
    client.root.dataset.tone = status.tone;
  });

  const dataset = chooser("Dataset", (value) => client.run("choose", { key: "dataset", value }));
  const [cuts, searches, search] = [h("div.bar"), h("div.bar"), searcher(client)];
  const makeCut = (cut) => cutBox(client, cut);
  const makeSearch = ([name, title]) => ({
    element: button(name, () => search(name, title), { title }),
  });
  const showCuts = keyedList(cuts, (cut) => cut.axis, makeCut);
  const showSearches = keyedList(searches, ([name]) => name, makeSearch);
  client.watch("frame", null, (frame) => {
    dataset.show(frame.datasets, frame.dataset).hidden = frame.datasets.length < 2;
    showCuts(frame.cuts);
    showSearches(frame.searches);
  });

  const actions = [fit, searches, h("span.rule"), undo, redo, h("span.rule")];
  const data = [openMenu(client, ["Open", icon("down")], false), dataset, cuts];
  return h(
    "div.toolbar.bar",
    { role: "toolbar" },
    actions,
    data,
    h("span.spring"),
    outputTools(client),
  );
}

export function statusLine(client) {
  const [dot, text] = [h("i.dot"), h("span.state", { role: "status" })];
  const [doubts, figures] = [h("button.doubt.clipped"), h("span.figures.faint")];
  const remedy = h("span.remedy");
  const figure = ([label, value]) =>
    h("span", `${label} `, h("b", { "data-figure": label }, value));
  client.watch("status", null, ({ warnings, remedies, ...status }) => {
    dot.dataset.tone = status.tone;
    text.textContent = status.text;
    doubts.onclick = () => {
      const buttons = remedyButtons(client, { warnings, remedies }, () => close());
      const close = showDialog(client, "Reasons for doubt", warningList(warnings, buttons));
    };
    fill(remedy, remedyButtons(client, { warnings, remedies })[0]);
    doubts.hidden = !warnings.length;
    doubts.textContent = `${warnings.length} warning${warnings.length > 1 ? "s" : ""}: ${warnings[0]?.replaceAll("`", "")}`;
    fill(figures, status.figures.map(figure));
  });
  return h("div.status.bar", dot, text, doubts, remedy, h("span.spring"), figures);
}

// The toolbar above the panels, the notices under it, and the status line.
import { button, chooser, iconButton, saveFile, textBox, withMenu } from "./controls.js";
import { askAutosave, copyAs, reported, showDialog } from "./dialog.js";
import { fill, h, icon, keyedList } from "./dom.js";
import { askHowToRead, chooseFiles, openMenu } from "./opening.js";
import { searcher, warningList } from "./tables.js";

export function toolbar(client) {
  const run = (name, given) => reported(client, client.ask(name, given));
  const undo = iconButton("undo", "Undo", () => run("undo"));
  const redo = iconButton("redo", "Redo", () => run("redo"));
  const fit = button("Fit", () => run(fit.textContent === "Fit" ? "fit" : "stop"));
  fit.classList.add("vw-primary", "vw-fit");
  const dataset = chooser("Dataset", (value) => run("choose", { key: "dataset", value }));

  const [cuts, searches, search] = [h("div.bar"), h("div.bar"), searcher(client)];
  const showCuts = keyedList(
    cuts,
    (cut) => cut.axis,
    ({ axis, unit }) => {
      const box = textBox(`Show ${axis}`, async (text) => (await run("cut", { axis, text }), true));
      return {
        element: h("label.option", {}, axis, box, unit),
        update: (cut) => box.show(cut.value),
      };
    },
  );
  const showSearches = keyedList(
    searches,
    ([name]) => name,
    ([name, title]) => ({
      element: button(name, () => search(name, title), { title }),
      update() {},
    }),
  );

  const copy = withMenu(button(["Copy", icon("down")]), () => [
    ["Copy as Python", () => copyAs(client, "python", "As Python")],
    ["Copy as YAML", () => copyAs(client, "yaml", "As YAML")],
  ]);
  const save = async (name) => {
    const content = await run("download", { name });
    if (content) saveFile(name, content);
  };
  const download = withMenu(button(["Download", icon("down")]), () => {
    const { downloads, autosave } = client.parts.frame;
    const files = downloads.map(([name, title]) => [title, () => save(name), name]);
    return [...files, ["Autosave…", () => askAutosave(client, autosave), autosave ?? "off"]];
  });
  const whole = iconButton("expand", "Full screen", () =>
    document.fullscreenElement ? document.exitFullscreen() : client.root.requestFullscreen(),
  );
  const open = openMenu(client, ["Open", icon("down")], false);
  const element = h(
    "div.toolbar",
    { role: "toolbar" },
    fit,
    searches,
    h("span.rule"),
    undo,
    redo,
    h("span.rule"),
    open,
    dataset,
    cuts,
    h("span.spring"),
    copy,
    download,
    whole,
  );
  return {
    element,
    showFrame(frame) {
      dataset.show(
        frame.datasets.map((name) => [name, name]),
        frame.dataset,
      ).hidden = frame.datasets.length < 2;
      showCuts(frame.cuts);
      showSearches(frame.searches);
    },
    showStatus(status) {
      [undo.disabled, redo.disabled] = [!status.undo, !status.redo];
      fit.textContent = status.tone === "busy" ? "Stop" : "Fit";
      client.root.dataset.tone = status.tone;
    },
  };
}

/** A strip that can be dismissed. The same words are not shown again unless they are `fresh`. */
export function notice(kind, ...actions) {
  const words = h("span.spring");
  const element = h(
    `div.notice.${kind}`,
    { role: kind === "refusal" ? "alert" : "note", hidden: true },
    words,
    actions,
  );
  element.append(iconButton("close", "Dismiss", () => (element.hidden = true)));
  element.say = (text, fresh = false) => {
    if (fresh || text !== words.textContent) element.hidden = !text;
    words.textContent = text;
  };
  return element;
}

export function assumedNotice(client) {
  const change = button("Change…", () => askHowToRead(client));
  const element = notice("assumed", change);
  element.showFrame = (frame) => {
    change.hidden = !frame.file;
    element.say(frame.assumed ? `${frame.dataset}: ${frame.assumed}` : "");
  };
  return element;
}

export function responseNotice(client) {
  const use = (paths) => reported(client, client.ask("image_response", { paths }));
  const choose = withMenu(button(["Measured response", icon("down")]), () =>
    chooseFiles(client, use),
  );
  const element = notice("response", choose);
  element.showFrame = (frame) => element.say(frame.stand_in);
  return element;
}

export function statusLine(client) {
  const [dot, text, figures] = [h("i.dot"), h("span.state", { role: "status" }), h("span.figures")];
  let warnings = [];
  const doubts = h("button.doubts", {
    onclick: () => showDialog(client, "Reasons for doubt", warningList(warnings)),
  });
  const element = h("div.status", {}, dot, text, doubts, h("span.spring"), figures);
  element.showStatus = (status) => {
    warnings = status.warnings;
    dot.dataset.tone = status.tone;
    text.textContent = status.text;
    doubts.hidden = !warnings.length;
    doubts.textContent = `${warnings.length} warning${warnings.length > 1 ? "s" : ""}: ${warnings[0]?.replaceAll("`", "")}`;
    fill(
      figures,
      status.figures.map(([label, value]) =>
        h("span", {}, `${label} `, h("b", { "data-figure": label }, value)),
      ),
    );
  };
  return element;
}

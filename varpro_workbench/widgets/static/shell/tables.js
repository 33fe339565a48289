// The blocks that list fits: the history, two side by side, the verdict, and a search's candidates.
import { button, checkBox, chip } from "../controls/controls.js";
import { showDialog } from "../controls/dialog.js";
import { h, refill } from "../controls/dom.js";

const NOT_COMPARABLE =
  "These fits are to different points or weights, so their sums of squares and BIC do not compare.";

export function rowOf(texts, attributes = {}, tag = "td") {
  const cells = texts.map((text) => h(tag, text));
  return h("tr", attributes, cells);
}

export function tableOf(heads, rows) {
  return h("table.table", h("thead", rowOf(heads, {}, "th")), h("tbody", rows));
}

// A message's `keys` are set as code.
function markedUp(message) {
  return message.split(/`([^`]+)`/).map((text, n) => (n % 2 ? h("code", text) : text));
}

/** For each warning, the button that applies its remedy, if it has one. `before` is called first. */
export function remedyButtons(client, { warnings, remedies = [] }, before = () => {}) {
  return remedies.map((label, number) => {
    const apply = () => {
      before();
      client.run("remedy", { warning: warnings[number] });
    };
    return (
      label && button(label, apply, { title: "Apply this and fit again. Undo takes it back." })
    );
  });
}

export function warningList(warnings, buttons = []) {
  const items = warnings.map((warning, n) => h("li", markedUp(warning), " ", buttons[n]));
  return h("ul.warnings", items);
}

export function listBlock(client, name, title, content) {
  const body = h("div.scroll");
  const block = h("section.card.column", { "data-block": name }, h("header", h("h3", title)), body);
  client.watch(name, block, (part) => refill(body, content(part)));
  return block;
}

function dotOf(fit) {
  if (!fit.warnings) return h("i.dot", { title: "It has no verdict yet" });
  const tone = !fit.converged ? "bad" : fit.warnings.length ? "doubtful" : "good";
  const title = fit.warnings.join("\n") || "Converged, with no warnings";
  return h("i.dot", { "data-tone": tone, title });
}

/** A fit has two lines, so that its model gets the card's whole width. */
export function historyBlock(client) {
  const entry = (fit, number) => {
    const ask = (name) => () => client.run(name, { number });
    const compare = checkBox(`Compare fit ${number + 1}`, ask("compare"), {
      checked: fit.compared,
      title: "Tick to compare",
      "data-key": `compare ${number}`,
      onclick: (event) => fit.compared && event.preventDefault(),
    });
    const own = { disabled: fit.current, "aria-label": `Go to fit ${number + 1}` };
    const figure = (text) =>
      fit.comparable
        ? h("td", text)
        : h("td.faint", { title: "A fit to other points or weights" }, text);
    const first = h("td", h("label.option", compare, dotOf(fit), `Fit ${number + 1}`));
    const last = h("td", chip("Go to", ask("go_back"), own));
    const model = fit.model + (fit.datasets ? `, to ${fit.datasets}` : "");
    const changes = fit.changes?.join("; ");
    const about = [
      h("div.model", { title: model }, model),
      changes && h("div.changes.faint", { title: changes }, `Since fit ${number}: ${changes}`),
    ];
    return h(
      "tbody.entry",
      { "aria-current": fit.current && "true" },
      h("tr", first, figure(fit.rss), figure(fit.bic), last),
      h("tr", h("td", { colspan: 4 }, about)),
    );
  };
  return listBlock(client, "history", "Fits", ({ rows, misfit }) => {
    if (!rows.length) return h("p.faint", "Each fit is listed here.");
    const head = h("thead", rowOf(["", misfit, "BIC", ""], {}, "th"));
    return h("table.table", head, rows.map(entry).reverse());
  });
}

export function comparisonBlock(client) {
  return listBlock(client, "comparison", "Side by side", ({ heads, rows, comparable }) => {
    if (!heads.length) return h("p.faint", "Tick two fits to compare them.");
    const lines = rows.map((row) => rowOf(row));
    return [!comparable && h("p.faint", NOT_COMPARABLE), tableOf(["", ...heads], lines)];
  });
}

export function verdictBlock(client) {
  return listBlock(client, "verdict", "Verdict", ({ headline, facts, warnings, remedies }) => [
    h("p", headline, facts.length > 0 && !warnings.length && " No warnings."),
    warningList(warnings, remedyButtons(client, { warnings, remedies })),
    facts.map(([label, text]) => h("div.field.fact", h("span.label", label), h("span", text))),
  ]);
}

/** Gives a function that starts a search, and lists its candidates as they come. */
export function searcher(client) {
  const body = h("div");
  let close = null;
  const row = (fit) => {
    const adopt = () => {
      close();
      client.run("adopt", { number: fit.number });
    };
    const other = { title: "A fit with other weights than the marked one's" };
    return h(
      "tr",
      { "aria-current": fit.best && "true" },
      h("td.reasoned", dotOf(fit), fit.model, h("div.faint", fit.reason)),
      fit.comparable ? h("td", fit.rss) : h("td.faint", other, fit.rss),
      h("td", fit.bic),
      h("td", button("Use", adopt, { "data-key": fit.number })),
    );
  };
  client.watch("candidates", body, ({ rows, misfit, notes = [] }) => {
    const sentences = notes.map((note) => h("p", markedUp(note)));
    refill(body, sentences, tableOf(["Model", misfit, "ΔBIC", ""], rows.map(row)));
  });
  return async (name, about) => {
    await client.run("search", { name });
    const stop = () => client.ask("stop");
    const stopper = button("Stop", () => {
      // The button is about to be hidden, and the keys must still reach the dialog.
      stopper.closest("[role=dialog]").focus({ preventScroll: true });
      stop();
    });
    stopper.classList.add("vw-while-busy");
    const content = [h("p.faint", `${about}. The best is marked.`), body];
    close = showDialog(client, name, content, [stopper], stop);
  };
}

// The blocks that list fits: the history, two side by side, the verdict, and a search's candidates.
import { button, checkBox } from "./controls.js";
import { reported, showDialog } from "./dialog.js";
import { h, refill } from "./dom.js";

export function tableOf(heads, rows) {
  return h(
    "table.table",
    {},
    h(
      "thead",
      {},
      h(
        "tr",
        {},
        heads.map((head) => h("th", {}, head)),
      ),
    ),
    h("tbody", {}, rows),
  );
}

function listBlock(client, name, title, content) {
  const body = h("div.scroll");
  const block = h(
    "section.card",
    { "data-block": name },
    h("header", {}, h("h3", {}, title)),
    body,
  );
  client.watch(name, block, (part) => refill(body, content(part)));
  return block;
}

function fitCells(fit) {
  const tone = !fit.converged ? "bad" : fit.warnings.length ? "doubtful" : "good";
  const dot = h("i.dot", {
    "data-tone": tone,
    title: fit.warnings.join("\n") || "Converged, with no warnings",
  });
  const of = fit.datasets ? `, to ${fit.datasets}` : "";
  const figure = (text) =>
    fit.comparable === false
      ? h("td.faint", { title: "A fit to other points or weights" }, text)
      : h("td", {}, text);
  return [
    fit.reason
      ? h("td.reasoned", {}, dot, fit.model, h("div.faint", {}, fit.reason))
      : h(
          "td.model",
          { title: fit.note || fit.model + of },
          dot,
          fit.model,
          h("span.faint", {}, of),
        ),
    figure(fit.rss),
    figure(fit.bic),
  ];
}

export function historyBlock(client) {
  const row = (fit, number) => {
    const ask = (name) => () => reported(client, client.ask(name, { number }));
    const compare = checkBox(`Compare fit ${number + 1}`, ask("compare"), {
      checked: fit.compared,
      title: "Tick to compare",
      "data-key": `compare ${number}`,
      onclick: (event) => fit.compared && event.preventDefault(),
    });
    const back = button("Go to", ask("go_back"), {
      disabled: fit.current,
      "aria-label": `Go to fit ${number + 1}`,
    });
    back.classList.add("vw-chip");
    return h(
      "tr",
      { "aria-current": fit.current && "true" },
      h("td", {}, h("label.option", {}, compare, number + 1)),
      fitCells(fit),
      h("td", {}, back),
    );
  };
  return listBlock(client, "history", "Fits", ({ rows, misfit }) =>
    rows.length
      ? tableOf(["", "Model", misfit, "BIC", ""], rows.map(row).reverse())
      : h("p.about", {}, "Each fit is listed here."),
  );
}

export function comparisonBlock(client) {
  return listBlock(client, "comparison", "Side by side", ({ heads, rows, comparable }) => [
    !comparable &&
      h(
        "p.about",
        {},
        "These fits are to different points or weights, so their sums of squares and BIC do not compare.",
      ),
    heads.length
      ? tableOf(
          ["", ...heads],
          rows.map((row) =>
            h(
              "tr",
              {},
              row.map((cell) => h("td", {}, cell)),
            ),
          ),
        )
      : h("p.about", {}, "Tick two fits to compare them."),
  ]);
}

// A message's `keys` are set as code.
function markedUp(message) {
  return message.split(/`([^`]+)`/).map((text, n) => (n % 2 ? h("code", {}, text) : text));
}

export function warningList(warnings) {
  return h(
    "ul.warnings",
    {},
    warnings.map((warning) => h("li", {}, ...markedUp(warning))),
  );
}

export function verdictBlock(client) {
  return listBlock(client, "verdict", "Verdict", ({ headline, facts, warnings }) => [
    h("p", {}, headline, facts.length > 0 && !warnings.length && " No warnings."),
    warningList(warnings),
    facts.map(([label, text]) =>
      h("div.field.fact", {}, h("span.label", {}, label), h("span", {}, text)),
    ),
  ]);
}

/** Gives a function that starts a search, and lists its candidates as they come. */
export function searcher(client) {
  const body = h("div");
  let close = null;
  const row = (fit, number) => {
    const use = button("Use", () => (close(), reported(client, client.ask("adopt", { number }))), {
      "data-key": number,
    });
    return h("tr", { "aria-current": fit.best && "true" }, fitCells(fit), h("td", {}, use));
  };
  client.watch("candidates", body, ({ rows, misfit }) =>
    refill(body, tableOf(["Model", misfit, "BIC", ""], rows.map(row))),
  );
  return async (name, about) => {
    await reported(client, client.ask("search", { name }));
    const stop = () => client.ask("stop");
    const stopper = button("Stop", () => {
      // The button is about to be hidden, and the keys must still reach the dialog.
      stopper.closest("[role=dialog]").focus({ preventScroll: true });
      stop();
    });
    stopper.classList.add("vw-while-busy");
    close = showDialog(
      client,
      name,
      [h("p.about", {}, `${about}. The best is marked.`), body],
      [stopper],
      stop,
    );
  };
}

// Which rows of a long parameter table are wanted, and in which groups they stand.
import { chooser } from "../controls/controls.js";
import { h } from "../controls/dom.js";

const FILTERS = {
  All: () => true,
  Free: (row) => row.status === "free" || row.status === "at bound",
  Fixed: (row) => row.status === "fixed",
  Linked: (row) => row.status === "derived",
  "At a bound": (row) => row.status === "at bound",
  Undetermined: (row) => row.undetermined,
};
const SEARCH_HINT =
  "Finds names, and else arrows, terms, datasets and links. " +
  "Every word must be found, and * stands for anything. Enter selects all that is found.";

/** Whether a text has the word, in which * stands for anything. */
function has(text, word) {
  let from = 0;
  return word.split("*").every((piece) => {
    const at = text.indexOf(piece, from);
    from = at + piece.length;
    return at >= 0;
  });
}

/** A word that is in some name is sought in the names alone, or "A" would find a whole scheme. */
function searched(rows, query) {
  const name = (row) => `${row.name} ${row.copy ?? ""}`.toLowerCase();
  const rest = (row) => [row.about, row.term, row.link, ...row.datasets].join(" ").toLowerCase();
  const text = query.trim().toLowerCase();
  if (text.includes("->")) {
    const arrow = text.replace(/\s*->\s*/, " -> ").trim();
    return rows.filter((row) => has(row.about.toLowerCase(), arrow));
  }
  const isDataset = (word) => (row) => row.datasets.some((each) => each.toLowerCase() === word);
  const tests = text.split(/\s+/).map((word) => {
    const named = (row) => has(name(row), word);
    if (rows.some(named)) return (row) => named(row) || isDataset(word)(row);
    return (row) => has(rest(row), word);
  });
  return rows.filter((row) => tests.every((test) => test(row)));
}

/** What all datasets share is grouped by term either way. */
function groupOf({ datasets, term }, byDataset) {
  if (!byDataset || !datasets.length) return term;
  const more = datasets.length > 3 ? ` and ${datasets.length - 2} more` : "";
  const names = datasets.slice(0, more ? 2 : 3).join(", ");
  return `${datasets.length > 1 ? "Datasets" : "Dataset"} ${names}${more}`;
}

export function parameterFinder(onchange, onenter) {
  const search = h("input.box.spring", {
    type: "text",
    role: "searchbox",
    spellcheck: "false",
    autocomplete: "off",
    placeholder: "Search",
    "aria-label": "Search the parameters",
    title: SEARCH_HINT,
    oninput: onchange,
    onkeydown: ({ key }) => {
      if (key === "Enter") onenter();
      if (key !== "Escape") return;
      search.value = "";
      onchange();
    },
  });
  const filter = chooser("Which parameters", onchange).show(Object.keys(FILTERS), "All");
  const ways = [
    ["dataset", "By dataset"],
    ["term", "By term"],
  ];
  const grouping = chooser("Group the parameters", onchange).show(ways, "dataset");
  return {
    element: h("div.finder.bar", search, filter, grouping),
    narrowed: () => search.value.trim() !== "" || filter.value !== "All",
    needsErrors: () => filter.value === "Undetermined",

    /** The row that is `inUse` stays, though a change to it takes it out of the filter. */
    found(rows, inUse) {
      const wanted = FILTERS[filter.value];
      const label = (name) => `${name} (${rows.filter(FILTERS[name]).length})`;
      const counted = Object.keys(FILTERS).map((name) => [name, label(name)]);
      filter.show(counted, filter.value);
      grouping.hidden = !rows.some((row) => row.datasets.length);
      return searched(rows, search.value).filter((row) => wanted(row) || row.key === inUse);
    },

    /** By title: those of all datasets first, then those of the one in view, then the rest. */
    grouped(rows, dataset) {
      const byDataset = grouping.value === "dataset";
      const near = ({ datasets }) => (!datasets.length ? 0 : datasets.includes(dataset) ? 1 : 2);
      const rank = (row) => (row.idle ? 3 : byDataset ? near(row) : 0);
      const ordered = rows.toSorted((a, b) => rank(a) - rank(b));
      return Map.groupBy(ordered, (row) => groupOf(row, byDataset));
    },
  };
}

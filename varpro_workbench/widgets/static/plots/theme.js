// A chart dressed for the page's light or dark theme, or for paper.
import { changeDetector } from "../helpers.js";

const LOOKS = {
  light: { text: "#444b54", line: "#9aa1aa", zero: "rgba(120,130,140,0.3)" },
  dark: { text: "#c3c8cf", line: "#6b727b", zero: "rgba(150,160,170,0.3)" },
  paper: { text: "#000000", line: "#000000", zero: "#cccccc" },
};
// On a dark page zero is dark too, so that what stands out is the signal.
const SIGNED_ON_DARK = [
  [0, "#a5dcff"],
  [0.25, "#3380b8"],
  [0.5, "#1e2023"],
  [0.75, "#c2563a"],
  [1, "#ffc9a3"],
];

export function pageTheme() {
  const { dataset, classList } = document.body;
  const named = classList.contains("theme-dark") || classList.contains("vscode-dark");
  return named || dataset.jpThemeLight === "false" ? "dark" : "light";
}

/** Gives a function that ends the watch. */
export function watchTheme(onchange) {
  const changed = changeDetector(pageTheme());
  const observer = new MutationObserver(() => changed(pageTheme()) && onchange());
  observer.observe(document.body, { attributes: true });
  return () => observer.disconnect();
}

export function dressed(chart, theme, extra) {
  const look = LOOKS[theme];
  const paper = theme === "paper" ? "#ffffff" : "rgba(0,0,0,0)";
  const font = { family: "system-ui, Arial, Helvetica, sans-serif", size: 10.5, color: look.text };
  const { meta, ...given } = chart.layout;
  // A copy, since plotly writes into the layout that it is given.
  const layout = { ...structuredClone(given), paper_bgcolor: paper, plot_bgcolor: paper, ...extra };
  layout.font = { ...font, ...extra.font };
  for (const key of Object.keys(layout).filter((key) => /^[xy]axis/.test(key))) {
    const axis = layout[key];
    Object.assign(axis, { linecolor: look.line, tickcolor: look.line, zerolinecolor: look.zero });
    axis.type ??= "linear";
    if (axis.title) axis.title.font = { size: layout.font.size + 0.5 };
  }
  const data = chart.data.map((trace) => {
    const signed = theme === "dark" && Array.isArray(trace.colorscale) && trace.showscale !== false;
    return signed ? { ...trace, colorscale: SIGNED_ON_DARK } : { ...trace };
  });
  return { data, layout };
}

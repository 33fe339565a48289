// The card of one plot: its title, controls and legend, the plot, and its downloads.
import { faultLine, iconButton, saveFile, withMenu } from "../controls/controls.js";
import { copyAs } from "../controls/dialog.js";
import { fill, h } from "../controls/dom.js";
import { changeDetector } from "../helpers.js";
import { plotlyFor } from "../kernel/plotly.js";
import { warningList } from "../shell/tables.js";
import { download } from "../shell/transfers.js";
import { controlRow } from "./controls.js";
import { plotPointer } from "./pointer.js";
import { ruleTags } from "./rules.js";
import { sketcher } from "./sketch.js";
import { dressed, pageTheme } from "./theme.js";

const PLOT_CONFIG = {
  displayModeBar: false,
  doubleClick: "autosize",
  showTips: false,
  typesetMath: false,
};
const ENTITIES = { "&lt;": "<", "&gt;": ">", "&#36;": "$", "&amp;": "&" };

function plainText(escaped) {
  return escaped.replace(/&(lt|gt|#36|amp);/g, (entity) => ENTITIES[entity]);
}

/** A click on an entry hides its lines, or shows them again. */
function legendOf(traces, hidden, ontoggle) {
  const listed = traces.filter((trace) => trace.line && trace.showlegend !== false);
  listed.sort((a, b) => (a.legendrank ?? 0) - (b.legendrank ?? 0));
  return listed.map(({ name, line, legendgroup }) => {
    const dash = (line.dash ?? "solid") === "solid" ? "solid" : "dashed";
    const swatch = h("i", { style: `border-color:${line.color};border-top-style:${dash}` });
    const onclick = ({ currentTarget }) => {
      if (!hidden.delete(legendgroup)) hidden.add(legendgroup);
      currentTarget.setAttribute("aria-pressed", !hidden.has(legendgroup));
      ontoggle();
    };
    const own = { title: "Hide or show", "aria-pressed": String(!hidden.has(legendgroup)) };
    return h("button", { ...own, onclick }, swatch, plainText(name));
  });
}

function without(hidden, chart) {
  const data = chart.data.map((trace) => ({ ...trace, visible: !hidden.has(trace.legendgroup) }));
  return { ...chart, data };
}

function marginsOf(chart) {
  const bar = chart.data.some((trace) => trace.colorbar);
  return { l: 54, r: bar ? 50 : 14, t: bar ? 6 : 4, b: 36 };
}

/** As it is zoomed on screen, in black on white. */
async function saveFigure(client, name, chart, canvas, format) {
  const figure = dressed(chart, "paper", {
    font: { size: 15, family: "Arial, Helvetica, sans-serif" },
    margin: { l: 80, r: 30, t: 20, b: 60 },
    showlegend: true,
    legend: { tracegroupgap: 0 },
  });
  figure.layout.shapes = figure.layout.shapes?.filter((shape) => !shape.name);
  for (const key of ["xaxis", "yaxis", "yaxis2"]) {
    const { range, autorange } = canvas.layout[key] ?? {};
    if (range && !autorange)
      Object.assign(figure.layout[key], { range: [...range], autorange: false });
  }
  const size = { width: 720, height: 460, scale: format === "png" ? 3 : 1 };
  const plotly = await plotlyFor(client);
  const image = await plotly.toImage({ ...figure, config: PLOT_CONFIG }, { format, ...size });
  saveFile(`${name}.${format}`, image);
}

/** What stands below a plot: a note, further controls, and warnings. */
function footerOf(fault) {
  const [words, controls, doubts] = [h("span.note.spring"), controlRow(fault), h("div")];
  const element = h("div.footer.scroll", { hidden: true }, h("div.bar", words, controls), doubts);
  element.show = ({ note = "", footer = [], warnings = [] }) => {
    element.hidden = !note && !footer.length && !warnings.length;
    words.textContent = note;
    controls.show(footer);
    fill(doubts, warningList(warnings));
  };
  return element;
}

/** With no share known, the bar only shows that there is work. */
function messageOf(words, progress) {
  const bar = progress && h("progress", { value: progress.share, "aria-label": "Progress" });
  return h("div", words, bar);
}

export function plotCard(client, name) {
  const [title, legend, readout] = [h("h3"), h("div.legend.bar.note"), h("span.readout.note")];
  const [canvas, fault] = [h("div.canvas.cover"), faultLine(client)];
  const message = h("div.message.cover.faint", { hidden: true });
  const [controls, footer] = [controlRow(fault), footerOf(fault)];
  const pointer = plotPointer(canvas, fault, readout);
  const rules = ruleTags(client, fault);
  const sketch = sketcher(canvas);
  const area = h("div.area", sketch.element, canvas, message, fault);
  const hidden = new Set();
  const legendChanged = changeDetector();
  let chart = null;

  const save = (format) => () => saveFigure(client, name, without(hidden, chart), canvas, format);
  const saveTable = async () =>
    saveFile(`${name}.csv`, (await fault.ask("table", { plot: name })).value);
  const onScreen = (kind) => ({ plot: name, kind, hidden: [...hidden], zoom: watcher.zoom });
  const forPrint = [
    ["One column as PDF", () => download(client, "figure", onScreen("pdf"))],
    ["One column as SVG", () => download(client, "figure", onScreen("svg"))],
    ["Copy the call", () => copyAs(client, "figure", "This plot in Python", onScreen("python"))],
  ];
  const menu = withMenu(iconButton("download", "Download this plot"), () => [
    ["Figure as SVG", save("svg")],
    ["Figure as PNG", save("png")],
    ...(chart.printable ? forPrint : []),
    ...(chart.data.some((trace) => trace.customdata) ? [["Numbers as CSV", saveTable]] : []),
  ]);
  const card = h("section.card.column.plot", { "data-plot": name, "data-faults": true });
  const [head, tools] = [
    h("header", title, readout, controls, menu),
    h("div.tools", pointer.tools, rules.guide),
  ];
  card.append(head, tools, legend, area, rules.tags, footer);

  // The kernel sends ticks and detail for the part in view.
  const zoomTo = (zoom) => {
    watcher.zoom = zoom;
    client.rewatch();
  };
  const onRelayout = () => {
    const ends = (axis) => (axis.autorange || !axis.range ? null : [...axis.range]);
    zoomTo([ends(canvas.layout.xaxis), ends(canvas.layout.yaxis)]);
  };

  async function draw(next) {
    const note = next.failure ?? (next.data.length ? "" : next.layout.annotations[0].text);
    fill(message, messageOf(plainText(note), next.progress));
    message.hidden = !note;
    canvas.style.visibility = note ? "hidden" : "";
    menu.disabled = Boolean(note);
    if (next.broken) return;
    const sameAxes = chart?.frame === next.frame;
    if (chart && !sameAxes) zoomTo(null);
    if (next !== chart) fault.say("");
    chart = next;
    const zoomed = Boolean(watcher.zoom?.[1]);
    watcher.sketched = client.sliding && sameAxes && sketch.paint(chart.data, zoomed);
    if (watcher.sketched) return;
    sketch.clear();
    title.textContent = title.title = chart.title;
    controls.show(chart.controls);
    footer.show(chart);
    rules.show(chart.rules);
    if (legendChanged(chart.data.map((trace) => [trace.name, trace.line])))
      fill(legend, legendOf(chart.data, hidden, redraw));
    legend.hidden = pointer.follow(chart);
    if (note || size.width < 50 || size.height < 50) return;

    const plotly = await plotlyFor(client);
    const fixed = { showlegend: false, hovermode: "closest" };
    const own = { ...fixed, ...size, margin: marginsOf(chart), uirevision: chart.frame };
    const { data, layout } = dressed(without(hidden, chart), pageTheme(), own);
    // A colour bar's title would take the room of the map, so it stands beside the card's.
    const quantity = plainText(data[0].colorbar?.title?.text ?? "");
    readout.dataset.idle = quantity.replace(/^signal$|residual/, "");
    if (data[0].colorbar) data[0].colorbar = { ...data[0].colorbar, title: { text: "" } };
    if (chart.layout.meta) Object.assign(data[0], { hoverinfo: "none", hovertemplate: "" });
    const first = !canvas.layout;
    await plotly.react(canvas, data, layout, PLOT_CONFIG);
    if (!first) return;
    canvas.on("plotly_relayout", onRelayout);
    pointer.attach();
  }

  const size = { width: 0, height: 0 };
  const redraw = () => client.redraw(watcher);
  const watcher = client.watch(name, card, draw, { slow: true });
  new ResizeObserver(([{ contentRect }]) => {
    const [width, height] = [Math.floor(contentRect.width), Math.floor(contentRect.height)];
    if (!width || (width === size.width && height === size.height)) return;
    Object.assign(size, { width, height });
    redraw();
  }).observe(area);
  return card;
}

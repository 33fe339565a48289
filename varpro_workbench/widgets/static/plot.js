// The card of one plot: its title, controls and legend, the plot, and its downloads.
import { button, chooser, faultLine, iconButton, saveFile, textBox, withMenu } from "./controls.js";
import { fill, h, keyedList } from "./dom.js";
import { sliderControl } from "./flim.js";
import { plotlyFor } from "./library.js";
import { mapPointer } from "./map_pointer.js";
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

export function plotControl(client, fault, { kind, key, label, command = "choose" }) {
  const choose = (value) => fault.watch(client.ask(command, { key, value }));
  if (kind === "slider") return sliderControl(label, choose);
  if (kind === "text") {
    const element = textBox(label, choose, {
      title: `${label}. Click the map to add one, or empty the box.`,
    });
    return { element, update: ({ value }) => element.show(value) };
  }
  if (kind === "choice") {
    const element = chooser(label, choose);
    return { element, update: ({ choices, value }) => element.show(choices, value) };
  }
  const element = button(label, () => choose(element.getAttribute("aria-pressed") !== "true"));
  element.classList.add("vw-chip");
  element.dataset.flag = key;
  return { element, update: ({ value }) => element.setAttribute("aria-pressed", value) };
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
    const own = {
      onclick,
      title: "Hide or show",
      "aria-pressed": String(!hidden.has(legendgroup)),
    };
    return h("button", own, swatch, plainText(name));
  });
}

function without(hidden, chart) {
  return {
    ...chart,
    data: chart.data.map((trace) => ({ ...trace, visible: !hidden.has(trace.legendgroup) })),
  };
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
  figure.layout.shapes = figure.layout.shapes?.filter((shape) => shape.name !== "cut");
  for (const key of ["xaxis", "yaxis", "yaxis2"]) {
    const { range, autorange } = canvas.layout[key] ?? {};
    if (range && !autorange)
      Object.assign(figure.layout[key], { range: [...range], autorange: false });
  }
  const size = { width: 720, height: 460, scale: format === "png" ? 3 : 1 };
  const plotly = await plotlyFor(client);
  saveFile(
    `${name}.${format}`,
    await plotly.toImage({ ...figure, config: PLOT_CONFIG }, { format, ...size }),
  );
}

export function plotCard(client, name) {
  const [title, legend, readout, controls] = [
    h("h3"),
    h("div.legend"),
    h("span.readout"),
    h("div.controls"),
  ];
  const [canvas, message, fault] = [
    h("div.canvas"),
    h("div.message", { hidden: true }),
    faultLine(),
  ];
  const showControls = keyedList(
    controls,
    (control) => control.key,
    (control) => plotControl(client, fault, control),
  );
  const pointer = mapPointer(client, canvas, fault, readout);
  const sketch = sketcher(canvas);
  const area = h("div.area", {}, sketch.element, canvas, pointer.band, message, fault);
  const hidden = new Set();
  let chart = null;

  const saveTable = async () => {
    const asked = client.ask("table", { plot: name });
    if (await fault.watch(asked)) saveFile(`${name}.csv`, (await asked).value);
  };
  const download = withMenu(iconButton("download", "Download this plot"), () => [
    ["Figure as SVG", () => saveFigure(client, name, without(hidden, chart), canvas, "svg")],
    ["Figure as PNG", () => saveFigure(client, name, without(hidden, chart), canvas, "png")],
    ...(chart.data.some((trace) => trace.customdata) ? [["Numbers as CSV", saveTable]] : []),
  ]);
  const head = h("header", {}, title, readout, controls, download);
  const card = h(
    "section.card.plot",
    { "data-plot": name, "data-faults": true },
    head,
    pointer.tools,
    legend,
    area,
  );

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
    const note = next.broken
      ? next.failure
      : next.data.length
        ? ""
        : next.layout.annotations[0].text;
    message.textContent = note;
    message.hidden = !note;
    canvas.style.visibility = note ? "hidden" : "";
    download.disabled = Boolean(note);
    if (next.broken) return;
    const sameAxes = chart?.frame === next.frame;
    if (chart && !sameAxes) zoomTo(null);
    chart = next;
    const zoomed = Boolean(watcher.zoom?.[1]);
    watcher.sketched = client.sliding && sameAxes && sketch.paint(chart.data, zoomed);
    if (watcher.sketched) return;
    sketch.clear();
    title.textContent = title.title = chart.title;
    showControls(chart.controls);
    const entries = JSON.stringify(chart.data.map((trace) => [trace.name, trace.line]));
    if (legend.entries !== entries)
      fill(
        legend,
        legendOf(chart.data, hidden, () => client.redraw(watcher)),
      );
    legend.entries = entries;
    legend.hidden = pointer.follow(chart);
    if (note || size.width < 50 || size.height < 50) return;

    const plotly = await plotlyFor(client);
    const own = {
      ...size,
      margin: marginsOf(chart),
      showlegend: false,
      uirevision: chart.frame,
      hovermode: "closest",
    };
    const { data, layout } = dressed(without(hidden, chart), pageTheme(), own);
    // A colour bar's title would take the room of the map, so it stands beside the card's.
    readout.dataset.idle = plainText(data[0].colorbar?.title?.text ?? "").replace(
      /^signal$|residual/,
      "",
    );
    if (data[0].colorbar) data[0].colorbar = { ...data[0].colorbar, title: { text: "" } };
    if (chart.layout.meta) Object.assign(data[0], { hoverinfo: "none", hovertemplate: "" });
    const first = !canvas.layout;
    await plotly.react(canvas, data, layout, PLOT_CONFIG);
    if (!first) return;
    canvas.on("plotly_relayout", onRelayout);
    pointer.attach();
  }

  const size = { width: 0, height: 0 };
  const watcher = client.watch(name, card, draw, { slow: true });
  new ResizeObserver(([{ contentRect }]) => {
    const [width, height] = [Math.floor(contentRect.width), Math.floor(contentRect.height)];
    if (!width || (width === size.width && height === size.height)) return;
    Object.assign(size, { width, height });
    client.redraw(watcher);
  }).observe(area);
  return card;
}

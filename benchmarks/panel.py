"""Time from a step of a slider to redrawn plots, in JupyterLab, beside plain FigureWidgets.

Both sides solve for the amplitudes of `perylene_target` and show the same six plots at the same
size. The data map does not change, and neither side draws it again. While a slider moves, the
workbench paints into axes that stand still; "at rest" includes the errors, a pause and rescaling.
Run it from the top of the checkout, with Chromium on PATH and the reference folder in
VARPRO_REFERENCE:

    python -m benchmarks.panel
"""

import os
import statistics
import tempfile
from pathlib import Path

from tests.browser.bench import spot
from tests.browser.jupyter import PATIENCE_MS, Notebook, chromium, jupyter_server

STEPS = 7
DRAG_MOVES = 60

WORKBENCH = """
import varpro_workbench as vw
vw.Workbench(CASE)
"""

FIGURE_WIDGETS = """
import ipywidgets
from plotly.graph_objects import FigureWidget
import varpro_workbench as vw
from varpro_workbench.fields import FIELDS
from varpro_workbench.widgets.session import Screen, Session
from varpro_workbench.widgets.page.views import plots_of, views_of

session = Session(FIELDS)
PLOTS, VIEWS = plots_of(session), views_of(session)
session.show(vw.Analysis.load(CASE))

def traces(chart):
    return [{k: v for k, v in trace.items() if k != "meta"} for trace in chart["data"]]

figures = {}
for name in VIEWS["fit"].cards:
    chart = PLOTS[name].draw(Screen.of(session))
    size = dict(width=425, height=365, margin=dict(l=54, r=14, t=4, b=36), showlegend=False)
    figures[name] = FigureWidget(traces(chart), chart["layout"] | size | dict(template="none"))

def moved(change):
    session.edit(lambda analysis: analysis.with_parameters(k_slow=change.new))
    screen = Screen.of(session)
    for name, figure in list(figures.items())[1:]:
        with figure.batch_update():
            for shown, trace in zip(figure.data, PLOTS[name].draw(screen)["data"]):
                key = "z" if "z" in trace else "y"
                shown[key] = trace[key]

slider = ipywidgets.FloatLogSlider(0.0369, min=-2.433, max=-0.433, step=0.005)
slider.observe(moved, "value")
grid = ipywidgets.Layout(grid_template_columns="repeat(3, 430px)")
ipywidgets.VBox([slider, ipywidgets.GridBox(list(figures.values()), layout=grid)])
"""

# For each plot, notes the first and the last frame after an input in which it shows new numbers.
WATCH = """() => {
    const plots = [...document.querySelectorAll(".js-plotly-plot")].slice(1);
    const sum = (values) => values.reduce((total, value) => total + (Math.abs(value) || 0), 0);
    const held = (plot) => sum(plot._fullData.map((t) => sum(t.z ? t.z[t.z.length >> 1] : t.y)));
    const mark = (plot) => held(plot) + " " + plot.parentNode.dataset.sketches;
    const marks = plots.map(mark);
    const seen = (window.seen = { input: 0, first: [], last: 0 });
    const begin = (event) => Object.assign(seen, { input: event.timeStamp, first: [] });
    for (const kind of ["keydown", "pointerup"]) addEventListener(kind, begin, true);
    // A message posted in a frame's callback arrives once that frame has been painted.
    const painted = new MessageChannel();
    painted.port1.onmessage = () => {
        plots.map(mark).forEach((now, n) => {
            if (now === marks[n]) return;
            marks[n] = now;
            seen.last = performance.now();
            seen.first[n] ??= seen.last;
        });
        look();
    };
    const look = () => requestAnimationFrame(() => painted.port2.postMessage(0));
    look();
}"""
ALL_REDRAWN = "seen.first.filter(Boolean).length === 5"
STILL = "(ms) => performance.now() - Math.max(seen.input, seen.last) > ms"
DELAY = "Math.max(...seen.first) - seen.input"
AT_REST = "seen.last - seen.input"


def measure(browser, server, name, code, slider):
    """In ms: from a step until all plots show it, and until they are at rest (both medians);
    and from the end of a fast drag until they are at rest."""
    server.write(name, code)
    notebook = Notebook.in_lab(browser, server, name, size=(1920, 1080))
    page = notebook.page
    notebook.wait_for_kernel()
    notebook.command("application:toggle-left-area")
    notebook.run_all()
    drawn = "[...document.querySelectorAll('.js-plotly-plot')].filter((p) => p._fullData?.length)"
    page.wait_for_function(f"{drawn}.length === 6", timeout=PATIENCE_MS)
    page.locator(".js-plotly-plot").last.evaluate("(p) => p.scrollIntoView({block: 'end'})")
    page.wait_for_timeout(1000)
    page.evaluate(WATCH)
    knob, delays = page.locator(slider), []
    for _ in range(STEPS + 2):
        knob.press("ArrowRight")
        page.wait_for_function(ALL_REDRAWN, polling=200)
        page.wait_for_function(STILL, arg=800, polling=200)
        delays.append(page.evaluate(f"[{DELAY}, {AT_REST}]"))

    x, y = spot(knob)
    page.mouse.move(x, y)
    page.mouse.down()
    for move in range(DRAG_MOVES):
        page.mouse.move(x + move + 5, y)
        page.wait_for_timeout(16)
    page.mouse.up()
    page.wait_for_function(STILL, arg=2000, polling=200, timeout=PATIENCE_MS)
    after_drag = page.evaluate(AT_REST)
    notebook.close()
    server.end_kernels()
    return *map(statistics.median, zip(*delays[2:], strict=True)), after_drag


def main():
    reference = Path(os.environ.get("VARPRO_REFERENCE", "../shared")).resolve()
    case = f"CASE = {str(reference / 'cases' / 'perylene_target.yaml')!r}"
    ways = {
        "Workbench": (WORKBENCH, '[aria-label="Slider for k_slow"]'),
        "FigureWidgets": (FIGURE_WIDGETS, ".noUi-handle"),
    }
    with tempfile.TemporaryDirectory() as home, jupyter_server(home) as server, chromium() as web:
        found = {
            name: measure(web, server, f"{name}.ipynb", case + code, slider)
            for name, (code, slider) in ways.items()
        }
    print(f"{'':14}{'slider to redraw':>18}{'at rest':>12}{'after a fast drag':>20}")
    for name, (step, rest, drag) in found.items():
        print(f"{name:14}{step:15.0f} ms{rest:9.0f} ms{drag:17.0f} ms")
    print(f"The workbench is {found['FigureWidgets'][0] / found['Workbench'][0]:.1f} times faster.")


if __name__ == "__main__":
    main()

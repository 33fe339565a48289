"""The panel on a simulated study of 40 datasets, 20 states and 400 parameters, in JupyterLab.

It is to open within 5 s, and a slider is to redraw the dataset in view within 0.5 s. "Opens" runs
from the start of the cell `vw.Workbench(...)` until six plots, the scheme and the table are drawn.
It is timed for the analysis, and for a fit whose errors and verdict have not been asked for yet.
Run it from the top of the checkout, with Chromium on PATH:

    python -m benchmarks.large_panel
"""

import os
import statistics
import tempfile
import time

from benchmarks.panel import ALL_REDRAWN, DELAY, STEPS, WATCH
from tests.browser.bench import spot
from tests.browser.jupyter import PATIENCE_MS, Notebook, chromium, jupyter_server

OPENS, REDRAWS = 5.0, 0.5  # the targets, in seconds
# The first fit on a computer compiles its kernels, which is no part of this.
STUDY = f"""
import sys
sys.path.insert(0, {os.getcwd()!r})
import varpro_workbench as vw
from tests.large import large_analysis
analysis = large_analysis()
fit = analysis.fit(max_iterations=1)
"""
SHOWN = """() => {
    document.querySelector(".vw-root")?.scrollIntoView({block: "end"});
    const plots = [...document.querySelectorAll(".js-plotly-plot")];
    return plots.filter((plot) => plot._fullData?.length).length === 6
        && document.querySelectorAll(".vw-compartment").length === 20
        && document.querySelector(".vw-slider") !== null;
}"""
COMPLETE = """document.querySelector('[data-figure="BIC"]').textContent !== "…" """


def opened(browser, server, source):
    """A notebook that shows it, and the seconds that this took."""
    server.write(f"{source}.ipynb", f"vw.Workbench({source})")
    notebook = Notebook.in_lab(browser, server, f"{source}.ipynb", size=(1920, 1080))
    notebook.wait_for_kernel()
    notebook.command("application:toggle-left-area")
    notebook.python(STUDY)
    began = time.perf_counter()
    notebook.run_all()
    notebook.page.wait_for_function(SHOWN, polling=50, timeout=PATIENCE_MS)
    return notebook, time.perf_counter() - began


def redraws(page):
    """Seconds from each step of a held slider until all five plots of the fit show it."""
    page.wait_for_function(COMPLETE, polling=200)
    page.wait_for_timeout(1000)
    page.evaluate(WATCH)
    page.evaluate(
        "addEventListener('input', (e) => Object.assign(seen, {input: e.timeStamp, first: []}))"
    )
    (x, y), delays = spot(page.get_by_label("Slider for k_Bulk1_Bulk2", exact=True)), []
    page.mouse.move(x, y)
    page.mouse.down()
    for step in range(STEPS):
        page.evaluate("seen.first = []")
        page.mouse.move(x + 4 * (step + 1), y)
        page.wait_for_function(ALL_REDRAWN, polling=100)
        delays.append(page.evaluate(DELAY) / 1000)
    page.mouse.up()
    return delays


def main():
    with tempfile.TemporaryDirectory() as home, jupyter_server(home) as server, chromium() as web:
        notebook, of_analysis = opened(web, server, "analysis")
        delays = redraws(notebook.page)
        notebook.close()
        server.end_kernels()
        of_fit = opened(web, server, "fit")[1]
    for name, seconds, target in [
        ("The analysis opens in", of_analysis, OPENS),
        ("A fit of it opens in", of_fit, OPENS),
        (f"A slider redraws in (median of {STEPS})", statistics.median(delays), REDRAWS),
        ("The slowest step takes", max(delays), REDRAWS),
    ]:
        print(f"{name:36}{seconds:6.2f} s, {'within' if seconds <= target else 'OVER'} {target} s")


if __name__ == "__main__":
    main()

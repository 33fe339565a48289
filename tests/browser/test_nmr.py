import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.browser.bench import Bench

LESSON = Path(__file__).parents[2] / "notebooks" / "12_nmr.ipynb"


def click_at(bench, shift):
    plot = bench.plot("nmr_spectrum").locator(".js-plotly-plot")
    left, right = plot.evaluate("(plot) => plot._fullLayout.xaxis.range")
    assert left > shift > right
    bench.page.mouse.click(*bench.on_plot("nmr_spectrum", (left - shift) / (left - right), 0.5))


def test_the_lesson_is_fitted_by_clicking_its_peaks(server, visit):
    shutil.copy(LESSON, server.folder)
    notebook = visit(LESSON.name)
    notebook.run_all()
    bench = Bench(notebook).show("nmr_spectrum")
    rows = bench.root.locator('[data-block="lines"] tbody tr')
    bench.fit()
    expect(rows).to_have_count(4)
    missing = {6.78, 4.86, 2.95, 0, -2.5, -7.55, -16.15}
    for found in notebook.value("vw.nmr.table(workbench.result)['shift'].tolist()"):
        missing.remove(min(missing, key=lambda shift: abs(shift - found)))
    for count, shift in enumerate(missing, 5):
        click_at(bench, shift)
        expect(rows).to_have_count(count)
    bench.field("Phase").select_option("common")
    bench.settle().type("Name of line1", "PE")
    bench.fit()
    assert notebook.value("workbench.result.warnings") == []
    assert bench.figure() == pytest.approx(notebook.value("found.rss"), rel=1e-5)
    bound = notebook.value("float(vw.nmr.table(workbench.result).crlb['PE'])")
    expect(rows.first.locator("td").nth(2)).to_have_text(f"{bound:.2g}")

    bench.press("Remove line7")
    expect(rows).to_have_count(6)
    bench.press("Undo")
    expect(rows).to_have_count(7)

import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.bench import Bench, spot
from varpro_workbench.spectroscopy.simulated import band

NOTEBOOK = Path(__file__).parents[2] / "notebooks" / "01_first_fit.ipynb"
# Counts the pixels that are painted while the slider moves.
NOTE_INK = """(area) => new MutationObserver(() => {
    const { width, height } = (sketch = area.querySelector("canvas"));
    const { data } = sketch.getContext("2d").getImageData(0, 0, width, height);
    window.ink = data.filter((value, n) => n % 4 === 3 && value > 128).length;
}).observe(area, { attributeFilter: ["data-sketches"] })"""


def test_the_first_notebook_draws_the_right_numbers(server, visit):
    shutil.copy(NOTEBOOK, server.folder)
    notebook = visit(NOTEBOOK.name)
    notebook.run_all()
    bench = Bench(notebook).show()
    expect(notebook.page.get_by_text("No warnings.")).to_be_attached()  # the last cell has run
    bench.type("Scheme as text", "A -> B -> C -> ground")
    before = bench.lines("spectra")

    slider = bench.field("Slider for k2")
    start = notebook.value("workbench.analysis.parameters['k2'].value")
    bench.plot("populations").locator(".vw-area").evaluate(NOTE_INK)
    bench.drag(spot(slider), spot(slider, 0.8))
    assert notebook.page.evaluate("ink") > 300
    assert bench.root.locator("[data-sketches]").count() == 0
    moved = notebook.value("workbench.analysis.parameters['k2'].value")
    assert moved > 2 * start
    assert float(bench.field("Value of k2").input_value()) == pytest.approx(moved, rel=1e-3)
    solved = "workbench.analysis.fit(max_iterations=0).datasets['data'].amplitude"
    wanted = np.array(notebook.value(f"{solved}.sel(component='B').values.tolist()"))
    drawn = bench.lines("spectra")["B"]
    np.testing.assert_allclose(drawn, wanted, rtol=1e-5, atol=1e-5)
    assert np.nanmax(np.abs(wanted - before["B"])) > 0.5

    bench.fit()
    rates = [float(bench.field(f"Value of k{number}").input_value()) for number in (1, 2, 3)]
    assert rates == pytest.approx([1 / 1.5, 1 / 24, 1 / 600], rel=0.02)
    true = -7.2 * band(485, 48) - 3.2 * band(452, 36) + 8 * band(620, 60) + 2 * band(740, 70)
    assert np.nanmax(np.abs(bench.lines("spectra")["C"] - true)) < 0.15
    assert bench.figure() == pytest.approx(notebook.value("result.rss"), rel=1e-3)
    residuals = [line for name, line in bench.lines("traces").items() if "residual" in name]
    assert np.nanstd(residuals) == pytest.approx(0.12, rel=0.2)

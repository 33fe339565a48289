"""Panels among other widgets: the manual's demonstration, and their sizes in boxes."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.browser.bench import Bench, spot

MANUAL = (Path(__file__).parents[2] / "docs" / "workbench.md").read_text("utf-8")
DEMO = re.search(r"## Among other widgets.*?```python\n(.*?)```", MANUAL, re.S)[1]
WATCH = """
state = w.Label("waiting")
demo.observe(lambda change: setattr(state, "value", f"fitted: {change.new.converged}"), "result")
w.Tab([state, demo], titles=["Notes", "Whole"])
"""
BOXES = """
narrow = demo.panel("populations")
narrow.layout.width, narrow.layout.height = "260px", "200px"
row = w.HBox([narrow, w.VBox([demo.panel("map")]), sliders[0]])
page = w.AppLayout(left_sidebar=demo.panel("parameters"), center=demo.panel("fit"), height="420px")
w.VBox([row, page])
"""


def test_the_manuals_sliders_and_panels_in_boxes(server, visit):
    assert len(DEMO.splitlines()) <= 10
    server.write("boxes.ipynb", DEMO, WATCH, BOXES)
    notebook = visit("boxes.ipynb")
    notebook.run_all()
    page = notebook.page
    traces, spectra, residual, whole, narrow, data, table, fit = (
        Bench(notebook, n) for n in range(8)
    )

    def size(bench, plot):
        """Of the panel, once its plot fills the room that it has."""
        bench.show(plot)
        area, drawn = (bench.plot(plot).locator(each).first for each in (".vw-area", ".main-svg"))
        expect(drawn).to_have_attribute("width", str(int(area.bounding_box()["width"])))
        return [bench.root.bounding_box()[key] for key in ("width", "height")]

    widths = [
        size(b, plot)[0]
        for b, plot in [(traces, "traces"), (spectra, "spectra"), (residual, "residual")]
    ]
    room = page.locator(".widget-vbox").first.bounding_box()["width"]
    assert widths == pytest.approx([room / 3] * 3, abs=8)
    assert notebook.value("demo.result.converged")  # showing the sliders has moved nothing

    before, handle = spectra.lines("spectra")["B"], page.locator(".noUi-handle").nth(1)
    handle.scroll_into_view_if_needed()
    x, y = spot(handle)
    spectra.drag((x, y), (x + 20, y))
    moved = notebook.value("sliders[1].value")
    assert moved > 0.1
    assert notebook.value("demo.analysis.parameters['k2'].value") == pytest.approx(moved)
    assert spectra.show("spectra").lines("spectra")["B"] != before
    expect(page.locator(".widget-label", has_text="fitted")).to_have_text("fitted: False")

    page.locator(".lm-TabBar-tab", has_text="Whole").click()
    assert size(whole, "traces")[0] > 0.9 * room
    whole.fit()
    assert notebook.value("sliders[1].value") == pytest.approx(1 / 24, rel=0.02)
    expect(page.locator(".widget-label", has_text="fitted")).to_have_text("fitted: True")
    expect(whole.settle().root.locator(".vw-state")).to_contain_text("Converged")

    assert size(narrow, "populations") == [260, 200]
    assert size(data, "map")[0] == pytest.approx(room - 260 - 300, abs=25)
    assert table.show(None).root.evaluate("(root) => root.scrollWidth") >= 330
    assert size(fit, "traces") == pytest.approx([0.75 * room, 420], abs=8)
    table.show(None).type("Value of k1", "0.25")
    expect(page.locator(".widget-readout").first).to_have_text("0.251")  # its nearest step
    assert notebook.value("demo.analysis.parameters['k1'].value") == 0.25

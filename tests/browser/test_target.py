"""Target analysis by mouse, and the Errors tab."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.bench import Bench

CELL = """
import varpro_workbench as vw

data = vw.examples.transient_absorption()[::2, ::4]
first = vw.fit(data, "A -> B -> C -> ground")
workbench = vw.Workbench(first)
workbench
"""
_ON_LINE = """(plot, [name, x]) => {
    const line = plot.data.find((each) => each.name === name);
    const field = plot.querySelector(".nsewdrag").getBoundingClientRect();
    const share = ({ range: [low, high] }, value) => (value - low) / (high - low);
    const y = line.y[line.x.findIndex((each) => each >= x)];
    return [field.left + field.width * share(plot.layout.xaxis, x),
            field.bottom - field.height * share(plot.layout.yaxis, y)];
}"""


@pytest.fixture
def bench(server, visit, request):
    server.write(name := f"{request.node.name}.ipynb", CELL)
    notebook = visit(name)
    notebook.run_all()
    return Bench(notebook).show()


def test_rules_are_dragged_edited_and_removed_and_a_guide_is_added(bench):
    notebook, spectra, keyboard = bench.notebook, bench.plot("spectra"), bench.page.keyboard
    tags, dialog = spectra.get_by_role("listitem"), bench.root.get_by_role("dialog")

    def on(name, nm):
        return spectra.locator(".js-plotly-plot").evaluate(_ON_LINE, [name, nm])

    def rules():
        return notebook.value("workbench.analysis.amplitudes.to_dict()")

    bench.tab("Spectra")
    bench.press("Zero", spectra)
    bench.drag(on("C", 600), on("A", 600))
    assert rules() == {}
    bench.drag(on("C", 600), on("C", 660))
    (zero,) = rules()["zero"]
    assert (zero["component"], zero["wavelength"]) == ("C", pytest.approx([600, 660], abs=2))
    assert np.count_nonzero(np.equal(bench.lines("spectra")["C"], 0)) >= 5
    expect(spectra.locator(".shapelayer path")).to_have_count(2)
    bench.press("Equal", spectra)
    bench.drag(on("B", 680), on("A", 720))
    bench.press("Area", spectra)
    bench.drag(on("A", 560), on("B", 560))
    expect(tags).to_have_text([re.compile("^C = 0, "), re.compile("^B = A, "), "ΣA ≈ ΣB"])

    tags.nth(1).get_by_role("button").first.click()
    bench.press("More", dialog)
    bench.type(dialog.get_by_label("factor"), "ratio")
    bench.press("Done", dialog)
    expect(tags.nth(1)).to_contain_text("B = ratio A")
    expect(bench.field("Value of ratio")).to_have_value("1")
    tags.first.get_by_role("button").first.click()
    bench.press("Remove Zero", dialog)
    expect(dialog).to_have_count(0)
    assert list(rules()) == ["equal", "equal_area"]
    tags.first.get_by_role("button").last.focus()
    for left in (1, 0):
        keyboard.press("Enter")
        expect(tags).to_have_count(left)

    # Where the tools are not shown, a drag zooms.
    bench.tab("Fit")
    bench.drag(on("A", 560), on("B", 620))
    assert rules() == {}

    bench.tab("Spectra")
    bench.press("Guide…", spectra)
    for key in ("ArrowDown", "Tab", "ArrowDown", "Tab"):
        keyboard.press(key)
    bench.type("Weight", "0")
    expect(dialog.get_by_role("alert")).to_contain_text("above 0")
    bench.type("Weight", "2")
    expect(tags).to_have_text(["B guide"])
    known = "first.datasets['data']['amplitude'].sel(component='B')"
    wanted = f"first.with_guide('B', {known}, weight=2).fit().rss"
    bench.fit()
    assert bench.figure() == pytest.approx(notebook.value(wanted), rel=1e-6)
    bench.press("Remove B guide")
    assert notebook.value("list(workbench.analysis.datasets)") == ["data"]


def test_every_method_of_errors_runs_shows_its_warnings_and_stops(bench):
    notebook = bench.notebook

    def listed(name):
        cells = bench.root.locator(f'[data-interval="{name}"] td').all_inner_texts()
        return [float(each) for each in cells[2:]]

    bench.tab("Errors")
    bench.tab("Profile")
    bench.field("Parameter").select_option("k2")
    bench.press("Run")
    wanted = notebook.value("[(p := first.profile('k2')).low, p.high]")
    assert listed("k2 profile") == pytest.approx(wanted, abs=np.ptp(wanted) / 20)
    bench.tab("Region")
    bench.press("Run")
    assert len(bench.lines("region")["95 % region"]) == 25

    for tab, counts, progress in [
        ("Bootstrap", ["Refits"], r"Refit [1-9]\d+ of 90000"),
        ("Posterior", ["Samples", "Steps"], r"Step ([3-9]\d|\d{3}),"),
    ]:
        bench.tab(tab)
        plot = bench.plot(tab.lower())
        for label in counts:
            bench.type(label, "90000")
        plot.get_by_role("button", name="Run").click()
        expect(plot).to_contain_text(re.compile(progress))
        expect(plot.get_by_role("progressbar")).to_be_visible()
        bench.press("Stop", plot)
        expect(plot.get_by_role("listitem").first).to_contain_text("It was stopped after")
        assert not notebook.value("any(t.is_alive() for t in workbench._session._threads)")
        low, high = listed(f"k2 {tab.lower()}")
        assert low < np.mean(wanted) < high
        expect(plot.locator(".cartesianlayer > .subplot")).to_have_count(6)
    bench.menu("Parameters", "fwhm", plot)
    expect(plot.locator(".cartesianlayer > .subplot")).to_have_count(10)

    options = bench.root.locator('[data-block="fit_options"]')
    bench.field("Data's errors").select_option("absolute")
    expect(options.get_by_role("alert")).to_contain_text("no `errors`")
    expect(bench.field("Data's errors")).to_have_value("relative")
    options.get_by_role("combobox", name="Errors", exact=True).focus()
    bench.page.keyboard.press("s")
    expect(bench.root.locator('[data-interval="k2 profile"]')).to_have_count(0)
    bench.settle().field("Noise").select_option("correlated")
    expect(bench.root.locator('[data-block="verdict"]')).to_contain_text("Whitened")
    kinds = {"noise": "correlated", "stderr": "standard"}
    assert notebook.value("workbench.result.analysis.options.to_dict()") == kinds

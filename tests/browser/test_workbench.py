import re
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import expect

import varpro_workbench as vw
from tests.browser.bench import Bench, spot
from varpro_workbench.examples import transient_absorption

IMPORTS = (
    "import varpro_workbench as vw\nfrom varpro_workbench.examples import transient_absorption\n"
)
ONE = IMPORTS + "workbench = vw.Workbench(transient_absorption())\nworkbench"


def start(server, visit, name, *cells):
    server.write(name, *cells)
    notebook = visit(name)
    notebook.run_all()
    return notebook


def upload(bench, *paths):
    with bench.page.expect_file_chooser() as chooser:
        bench.press("Upload files")
    chooser.value.set_files(paths)


def as_table(data, path):
    data.to_pandas().rename_axis(index=None, columns=None).to_csv(path)
    return path


def download(bench, opener, entry, within=None):
    with bench.page.expect_download() as started:
        bench.menu(opener, entry, within)
    return started.value.path().read_bytes()


def branched_data():
    reactions = {"A -> B": 0.3, "A -> C": 0.3, "B -> ground": 0.04, "C -> ground": 0.002}
    model = {
        "irf": {"type": "gaussian", "center": 0.1, "fwhm": 0.2},
        "terms": [{"type": "scheme", "initial": {"A": 1}, "reactions": reactions}],
    }
    axes = dict(transient_absorption().coords)
    axes = {name: axes[name].values for name in ("time", "wavelength")}
    centres = {"A": 480, "B": 580, "C": 680}
    bands = {name: np.exp(-(((axes["wavelength"] - c) / 50) ** 2)) for name, c in centres.items()}
    return vw.simulate(model, {}, axes, bands, noise=0.005), bands


def test_from_a_file_to_a_figure(server, visit, tmp_path):
    data, bands = branched_data()
    notebook = start(server, visit, "file.ipynb", IMPORTS + "workbench = vw.Workbench()\nworkbench")
    bench, page = Bench(notebook).show(None), notebook.page
    upload(bench, as_table(data, tmp_path / "run.csv"))
    bench.show()
    expect(bench.root.get_by_role("note")).to_contain_text("are the time")
    bench.press("Change…")
    bench.type("axes, rows first 1", "ps")
    bench.type("axes, rows first 2", "nm")
    bench.press("Read")
    expect(bench.plot("traces")).to_contain_text("time (ps)")

    # Draw a branch.
    picture = bench.root.locator(".vw-picture")
    page.mouse.dblclick(*spot(picture, 0.35, 0.62))
    bench.settle()
    bench.drag(spot(bench.box("A")), spot(bench.box("C")))
    bench.drag(spot(bench.box("C")), spot(bench.root.locator(".vw-ground rect"), 0.2))
    expect(bench.field("Scheme as text")).to_have_value("A -> B -> ground; A -> C -> ground")

    # Set a lifetime on its arrow and fix it, then link two rates.
    page.mouse.click(*spot(bench.root.locator('[data-key="arrow:C -> ground"] text').first))
    bench.type("Lifetime", "500")
    expect(picture).to_contain_text("500 ps")
    bench.field("Fix k4").click()
    bench.type("Value of k1", "0.2")
    bench.type("Value of k2", "0.03")
    bench.press("Bounds and link of k3")
    bench.type("Link k3 to", "kk1")
    row = bench.root.locator('[data-parameter="k3"]')
    expect(row.get_by_role("alert")).to_contain_text("Did you mean 'k1'?")
    bench.type("Link k3 to", "k1")
    expect(row.get_by_role("alert")).to_be_hidden()
    bench.fit()
    values = [float(bench.field(f"Value of k{number}").input_value()) for number in (1, 2, 3, 4)]
    assert values == pytest.approx([0.3, 0.04, 0.3, 0.002], rel=0.01)
    np.testing.assert_allclose(bench.lines("spectra")["B"], bands["B"], atol=0.03)
    best = bench.figure()

    # Stop a fit that would run for minutes, and undo it.
    bench.type("Value of k2", "0.5")
    edited = bench.figure()
    bench.tab("Rules")
    bench.type("starts", "20000")
    bench.root.get_by_role("button", name="Fit", exact=True).click()
    expect(bench.root.locator(".vw-state")).to_contain_text("iteration")
    bench.press("Stop")
    expect(bench.root.locator(".vw-state")).to_contain_text("Not converged")
    assert bench.figure() < edited
    bench.press("Undo")
    assert bench.figure() == edited
    page.keyboard.press("ControlOrMeta+z")
    bench.settle().press("Undo")
    assert bench.figure() == best

    bench.menu("Copy", "Copy as Python")
    expect(bench.root.get_by_role("dialog")).to_contain_text("Copied")
    notebook.python(page.evaluate("navigator.clipboard.readText()"))
    assert notebook.value("result.rss") == pytest.approx(best, rel=1e-6)
    assert notebook.value("analysis == workbench.analysis")
    page.keyboard.press("Escape")

    spectra = bench.plot("spectra")
    drawing = ElementTree.fromstring(
        download(bench, "Download this plot", "Figure as SVG", spectra)
    )
    assert {"wavelength (nm)", "A", "B", "C"} <= set(drawing.itertext())
    spectra.get_by_title("Hide or show").filter(has_text="B").click()
    printed = download(bench, "Download this plot", "One column as SVG", spectra)
    texts = ElementTree.fromstring(printed).itertext()
    assert [each[0] for each in texts if each[1:3] == " ("] == ["A", "C"]
    bench.menu("Download this plot", "Copy the call", spectra)
    expect(bench.root.get_by_role("dialog")).to_contain_text("Copied")
    call = page.evaluate("navigator.clipboard.readText()")
    assert '"A", "C"' in call
    assert notebook.value(f"len(eval({call!r}).axes)") == 1
    page.keyboard.press("Escape")
    png = download(bench, "Download this plot", "Figure as PNG", bench.plot("map"))
    assert (png[1:4], int.from_bytes(png[16:20])) == (b"PNG", 2160)
    (tmp_path / "report.html").write_bytes(download(bench, "Download", "Report"))
    report = notebook.context.new_page()
    report.goto((tmp_path / "report.html").as_uri())
    expect(report.locator("body")).to_contain_text(f"{notebook.value('workbench.result.rss'):.8g}")
    expect(report.get_by_role("row").filter(has_text="k2")).to_contain_text("1/ps")
    assert report.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    assert report.locator("figure").count() > 5
    report.close()
    (tmp_path / "all.nc").write_bytes(download(bench, "Download", "Result and history"))
    assert len(vw.Workbench(tmp_path / "all.nc").history) == 2


def test_the_keyboard_the_map_and_the_forms(server, visit):
    notebook = start(server, visit, "keys.ipynb", ONE)
    bench, keyboard = Bench(notebook).show(), notebook.page.keyboard

    def keys(*presses):
        for key in presses:
            keyboard.press(key)
            bench.settle()

    name = "<img src=x onerror=alert(1)>"
    bench.root.get_by_role("button", name="Parallel").focus()
    keys("Tab", "n", "ArrowLeft", "Enter")
    keyboard.type(name)
    keys("Enter", "Tab", "Tab", "g")
    expect(bench.field("Scheme as text")).to_have_value(f"A -> B -> ground; {name} -> ground")
    expect(bench.plot("spectra").locator(".vw-legend")).to_contain_text(name)
    assert bench.root.locator("img").count() == 0
    bench.box(name).locator("..").focus()
    keys("Delete")
    expect(bench.field("Scheme as text")).to_have_value("A -> B -> ground")

    def zoom():
        plot = bench.plot("traces").locator(".js-plotly-plot")
        return plot.evaluate("(plot) => plot._fullLayout.xaxis.range")

    whole = zoom()
    bench.drag(bench.on_plot("traces", 0.5, 0.2), bench.on_plot("traces", 0.8, 0.8))
    zoomed, before = zoom(), bench.lines("traces")
    assert zoomed[0] > whole[0] + 1
    bench.field("Refit as I drag").click()
    bench.field("Slider for k1").focus()
    rss = bench.figure()
    keys("b", "ArrowRight")
    assert notebook.page.locator(".jp-Cell").count() == 1  # no key reached the notebook
    assert zoom() == zoomed
    assert bench.lines("traces") != before
    assert bench.figure() != rss

    notebook.page.mouse.click(*bench.on_plot("map", 0.6, 0.5))
    expect(bench.field("Traces at")).to_have_value(re.compile(r"^5[89]\d(\.5)?$"))
    bench.press("Exclude", bench.plot("map"))
    bench.drag(bench.on_plot("map", 0.5, 0.1), bench.on_plot("map", 0.5, 0.25))
    (step,) = notebook.value("workbench.analysis.to_dict()['datasets']['data']['prepare']")
    assert step == {"exclude": {"wavelength": pytest.approx([675, 726], abs=4)}}

    bench.tab("Terms")
    bench.menu("Add to Terms", "Artifact")
    bench.press("Add", bench.root.locator(".vw-draft"))
    expect(bench.plot("spectra").locator(".vw-legend")).to_contain_text("artifact")
    response, rss = bench.root.locator('[data-card="gaussian"]'), bench.figure()
    bench.type(response.get_by_label("fwhm"), "2 *")
    expect(response.locator('[data-field="fwhm"]').get_by_role("alert")).to_be_visible()
    assert bench.figure() == rss
    bench.type(response.get_by_label("fwhm"), "2 * fwhm")
    expect(response.get_by_role("alert")).to_have_count(0)
    assert notebook.value("workbench.analysis.model.irf.fwhm") == "2 * fwhm"

    # Other work opens on the tab that has its model.
    chosen = bench.root.get_by_role("tab", selected=True)
    bench.tab("Errors")
    bench.menu("Open", "Example: Fluorescence decay")
    expect(chosen).to_have_text(["Scheme", "Fit"])
    notebook.python("vw.write(transient_absorption()[80], 'spectrum.csv')")
    with notebook.page.expect_file_chooser() as chooser:
        bench.menu("Open", "Upload")
    chooser.value.set_files(server.folder / "spectrum.csv")
    expect(chosen).to_have_text(["Terms", "Fit"])


def test_what_an_edit_drops_is_said_until_it_is_dismissed(server, visit):
    notebook = start(server, visit, "notice.ipynb", ONE, "workbench.panel('scheme')")
    bench, alone = Bench(notebook).show(), Bench(notebook, 1)
    notice, second = (
        each.root.get_by_role("note").filter(has_text="Dropped") for each in (bench, alone)
    )
    bench.field("Fix k2").click()
    expect(notice).to_have_count(0)
    bench.type("Scheme as text", "A -> ground")
    expect(notice).to_contain_text("the fixed value of k2")
    bench.press("Dismiss", notice)
    bench.tab("Cuts")
    expect(notice).to_have_count(0)
    alone.show(None)
    expect(second).to_contain_text("the fixed value of k2")
    bench.show().press("Undo")
    alone.show(None)
    expect(second).to_have_count(0)


def test_two_workbenches_a_single_panel_and_a_reload(server, visit):
    second = "other = vw.Workbench(transient_absorption()[:, :60])\nother"
    notebook = start(server, visit, "two.ipynb", ONE, second, "other.panel('parameters')")
    big = []
    notebook.page.on("websocket", lambda s: s.on("framereceived", lambda f: big.append(len(f))))
    first, other, table = (Bench(notebook, number) for number in range(3))
    rss = first.show().figure()
    table.show(None).type("Value of k1", "0.25")
    expect(other.show().field("Value of k1")).to_have_value("0.25")
    notebook.python("other.analysis = other.analysis.with_parameters(k2=0.125)")
    expect(other.field("Value of k2")).to_have_value("0.125")
    assert first.show().figure() == rss
    first.fit()
    drawn = first.lines("populations")

    notebook.command("docmanager:save")
    saved = server.folder / "two.ipynb"
    assert "widget-state" in saved.read_text()
    assert saved.stat().st_size < 20_000
    notebook.page.reload()
    assert first.show().lines("populations") == drawn
    other.show().fit()
    assert sum(size > 1e6 for size in big) == 1  # plotly.js came once


@pytest.mark.parametrize(
    ("package", "path"), [("notebook", "notebooks"), ("voila", "voila/render")]
)
def test_other_front_ends(server, visit, package, path):
    def shown(name, cell, selector):
        server.write(f"{package}-{name}.ipynb", cell)
        template = "?template=varpro" * (package == "voila")
        notebook = visit(None, f"{path}/{package}-{name}.ipynb{template}", package)
        if package == "notebook":
            notebook.run_all()
        notebook.page.locator(selector).wait_for()
        return notebook

    plain = shown("plain", "import ipywidgets\nipywidgets.Button()", ".jupyter-button")
    notebook = shown("workbench", ONE, ".vw-root")
    bench = Bench(notebook).show()
    bench.type("Scheme as text", "A -> B -> C -> ground")
    bench.fit()
    assert float(bench.field("Value of k2").input_value()) == pytest.approx(1 / 24, rel=0.02)

    # These front ends log errors by themselves. The workbench must add none.
    errors = [{fault.split("\n")[0] for fault in each.errors} for each in (notebook, plain)]
    assert errors[0] <= errors[1]
    notebook.errors.clear()
    plain.errors.clear()

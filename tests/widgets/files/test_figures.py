"""A plot's download for print, and the call that remakes it, show what is on screen."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import varpro_workbench as vw


def remade(page, plot, hidden=(), zoom=None):
    code = page.ask("figure", plot=plot, kind="python", hidden=list(hidden), zoom=zoom)
    return eval(code, {"result": page.session.now.result})  # noqa: S307


def legend(figure):
    return [each.get_text() for each in figure.axes[0].get_legend().get_texts()]


def test_the_call_remakes_the_download_with_the_cuts_zoom_and_hidden_lines(page):
    page.ask("choose", key="positions", value="500, 560, 640")
    page.ask("choose", key="normalise", value=True)
    on_screen = next(each for each in page.look("traces")["data"] if each["name"] == "640 nm")
    state = {"hidden": ["560 nm"], "zoom": [[0, 2], [0.2, 0.9]]}
    figure = remade(page, "traces", **state)
    axes = figure.axes[0]
    assert legend(figure) == ["500 nm", "640 nm"]
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((0, 2, 0.2, 0.9), abs=1e-3)
    line = axes.lines[3]
    np.testing.assert_allclose(line.get_ydata(), on_screen["y"], atol=1e-6)
    assert line.get_color() == on_screen["line"]["color"]

    file = page.ask("figure", plot="traces", kind="svg", **state)
    content = page.ask("get", ticket=file["ticket"], offset=0, size=file["size"])
    vw.write(figure, "again.svg")
    assert (file["name"], bytes(content)) == ("traces.svg", Path("again.svg").read_bytes())


def test_the_kind_of_spectra_and_the_overlay_are_kept(page, analysis, data):
    page.session.show(analysis.replace(datasets={"water": data, "ice": 2 * data}))
    page.ask("choose", key="overlay", value=True)
    page.ask("choose", key="points", value="1, 10")
    assert legend(remade(page, "slices"))[-2:] == ["water", "ice"]
    assert legend(remade(page, "populations", ["A"])) == ["B"]
    page.ask("choose", key="spectra", value="decay_spectrum")
    fast, slow = (each["name"] for each in page.look("spectra")["data"] if "line" in each)
    assert legend(remade(page, "spectra", [fast])) == [slow]
    refusal = page.refusal("figure", plot="spectra", kind="pdf", hidden=[fast, slow])
    assert "All lines are hidden" in refusal["message"]


@pytest.mark.parametrize("plot", ["map", "residual"])
def test_a_map_keeps_its_zoom(page, plot):
    assert page.look(plot)["printable"]
    axes = remade(page, plot, zoom=[[-0.5, 1.5], [450, 600]]).axes[0]
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((-0.5, 1.5, 450, 600), abs=1e-3)


def test_the_overview_has_the_traces_on_screen(page):
    page.ask("choose", key="positions", value="420, 780")
    texts = set(ElementTree.fromstring(page.download("overview.svg")).itertext())
    assert {each for each in texts if each[:3].isdigit() and each[3:] == " nm"} == {
        "420 nm",
        "780 nm",
    }

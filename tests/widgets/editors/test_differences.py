import pytest

from varpro_workbench.analysis.editing import put
from varpro_workbench.analysis.editing.dispersion import with_dispersion
from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.data.prepare import STEPS
from varpro_workbench.widgets.editors.differences import differences

ZERO = {"zero": [{"component": "B", "wavelength": [400, 450]}]}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda a: a.with_parameters(k1=3), "the same model, fitted again"),
        (lambda a: with_dispersion(a, "water", 2), "dispersion of order 2"),
        (lambda a: SchemeEditor.of(a).from_text("A -> B -> C -> ground"), "added C"),
        (lambda a: SchemeEditor.of(a).with_arrow("B", "A"), "added B -> A"),
        (lambda a: SchemeEditor.of(a).with_formula("A -> B", "2 * k2"), "A -> B at 2 * k2"),
        (lambda a: SchemeEditor.of(a).with_pulse("B", 0.2), "the pulse into A and B"),
        (lambda a: a.with_parameters(k1={"fixed": True}), "k1 fixed at 0.8"),
        (lambda a: a.with_parameters(k2={"expression": "k1 / 9"}), "k2 = k1 / 9"),
        (lambda a: a.with_parameters(k2={"max": 1}), "k2 bounded anew"),
        (lambda a: a.with_parameters(t0={"per": "wavelength"}), "t0 for each wavelength"),
        (lambda a: a.replace(amplitudes=ZERO), "added zero rules"),
        (lambda a: a.replace(amplitudes={"nonnegative": True}), "nonnegative = true"),
        (lambda a: a.replace(fit={"stderr": "sandwich"}), "stderr = sandwich"),
        (lambda a: put(a, ("model", "irf", "fwhm"), 0.3), "response: fwhm = 0.3"),
        (lambda a: put(a, ("model", "irf"), None), "no response"),
        (lambda a: a.with_data({"water": 2 * a.datasets["water"].data}), "other data"),
        (
            lambda a: put(
                a, ("datasets", "water", "prepare", "end"), STEPS["every"](every={"time": 2})
            ),
            "added step every",
        ),
    ],
)
def test_what_differs_between_two_fits_is_said(analysis, change, words):
    assert differences(analysis, change(analysis)) == [words]


def test_a_drag_with_refit_says_what_was_held_and_what_was_fitted(page):
    drag = {"name": "k1", "copy": None, "drag": "d", "refit": True}
    page.ask("slide", **drag, value=0.6, last=False)
    assert page.look("status")["text"] == "k1 was held at 0.6, and the others are following."
    page.ask("parameter", name="t0", copy=None, key="fixed", value=True)
    assert page.look("status")["text"].startswith("Not fitted yet")
    page.ask("slide", **drag, value=0.55, last=True)
    assert page.look("status")["text"] == "k1 was held at 0.55, and k2 and fwhm were fitted."

"""Rules that are dragged on the spectra, and guides."""

import numpy as np
import pytest

import varpro_workbench as vw
from varpro_workbench.widgets.page.views import plots_of


def tags(page):
    return [each["text"] for each in page.look("spectra")["rules"]]


def test_each_drag_adds_its_rule_which_is_drawn_and_can_be_removed(page):
    page.ask("rule", tool="zero", component="B", to="A", x=[391.0, 463.21])
    page.ask("rule", tool="equal", component="A", to="B", x=[745.5, 701.2])
    page.ask("rule", tool="area", component="B", to="A", x=None)
    rules = page.analysis.amplitudes
    assert rules.zero[0].region == {"wavelength": (-np.inf, 463)}
    assert (rules.equal[0].component, rules.equal[0].region) == ("A", {"wavelength": (701, 746)})
    assert tags(page) == ["B = 0, ≤ 463", "A = B, 701\N{EN DASH}746", "ΣB ≈ ΣA"]
    amplitude = page.session.now.result.datasets["water"]["amplitude"]
    assert (amplitude.sel(component="B")[:4] == 0).all()
    assert amplitude.sel(wavelength=720).diff("component") == 0
    shapes = page.parts["spectra"]["layout"]["shapes"]
    assert [(s["x0"], s["x1"]) for s in shapes if s["type"] == "line"] == [
        (400, 463),
        (701, 746),
        (400, 800),
    ]
    page.ask("remove", place=page.parts["spectra"]["rules"][1]["place"])
    assert tags(page) == ["B = 0, ≤ 463", "ΣB ≈ ΣA"]
    assert (
        "No point"
        in page.refusal("rule", tool="zero", component="A", to="B", x=[502, 512])["message"]
    )
    assert (
        "only one" in page.refusal("rule", tool="area", component="A", to=None, x=None)["message"]
    )
    page.ask("choose", key="spectra", value="decay_spectrum")
    assert page.look("spectra")["drag"] is None


@pytest.mark.parametrize("size", [1e-4, 1e4])
def test_a_dragged_area_settles_a_branching_in_any_unit(empty, analysis, data, size):
    reactions = {"A -> B": "share * k1", "A -> ground": "(1 - share) * k1", "B -> ground": "k2"}
    terms = [{"type": "scheme", "initial": {"A": 1}, "reactions": reactions}]
    empty.session.show(
        analysis.with_data({"water": data * size}).replace(
            model=analysis.model.replace(terms=terms),
            parameters={**analysis.parameters, "share": 0.4},
        )
    )
    empty.ask("fit")
    assert empty.session.now.result.parameters["share"].stderr == np.inf
    empty.ask("rule", tool="area", component="B", to="A", x=None)
    empty.ask("fit")
    share = empty.session.now.result.parameters["share"]
    assert share.value == pytest.approx(1, abs=0.02)
    assert share.stderr < 0.1


def test_a_fitted_spectrum_guides_other_data_as_it_does_from_python(page, analysis, data):
    assert "earlier fit" in page.refusal("guide_choices")["message"]
    page.ask("fit")
    known = page.session.now.result.datasets["water"]["amplitude"].sel(component="B")
    page.session.now.result.save("known.nc")
    page.session.history = []
    page.ask("open", paths=["known.nc"], add=False)
    page.session.open(analysis.replace(datasets={"weak": data[:, 2:] / 5}))
    page.ask("fit")
    unguided, offered = page.session.now.result, page.ask("guide_choices")["spectra"]
    assert offered[-1] == {"fit": 0, "dataset": "water", "of": "B"}
    page.ask("guide", component="B", weight="2", scaled=True, **offered[-1])
    assert page.analysis.to_dict() == unguided.with_guide("B", known, weight=2).to_dict()
    page.ask("fit")
    assert page.session.now.result.warnings == []
    assert page.values["guide_scale"] == pytest.approx(5, rel=0.01)
    assert tags(page) == ["B guide"]
    drawn = {line["name"]: line["y"] for line in page.parts["spectra"]["data"]}
    np.testing.assert_allclose(drawn["B guide"], drawn["B"], atol=0.002)

    for dataset in ("B guide", "weak"):
        page.ask("choose", key="dataset", value=dataset)
        page.ask("choose", key="overlay", value=True)
        cards = {card for _, _, each in page.look("frame")["views"] for card in each}
        page.look("data", "terms", "scheme", "status", *cards & plots_of(page.session).keys())
    for name in ("tables.xlsx", "workbench.nc"):
        assert len(page.download(name)) > 1000
    code = {}
    exec(page.ask("python"), code)  # noqa: S102
    assert code["result"].rss == pytest.approx(page.session.now.result.rss)
    assert isinstance(code["analysis"], vw.Analysis)
    for key, setting in [("bootstrap", {"refits": 4}), ("profile", {})]:
        page.session.choose(**setting)
        page.ask("compute", key=key, value=True)
        assert page.look(key)["data"], page.session.failure
    page.ask("search", name="Count decays")
    assert page.look("candidates")["rows"], page.session.failure
    page.ask("remove_guide", name="B guide")
    assert (list(page.analysis.datasets), list(page.values)) == (["weak"], [*analysis.parameters])

"""What an edit in the panel does to the rules, the fixed values and the units."""

import pytest

import varpro_workbench as vw
from varpro_workbench.discovery.first_model import FirstModel
from varpro_workbench.discovery.quick import propose


@pytest.fixture(scope="module")
def fitted():
    first = FirstModel.of(vw.examples.transient_absorption()[:, ::3])
    return propose(first, "A -> B -> C -> ground").fit().analysis


@pytest.fixture
def page(empty, fitted):
    empty.session.show(fitted)
    return empty


def held(page, name):
    """With a zero rule on C, and a rate fixed."""
    rules = {"zero": [{"component": "C", "wavelength": [400, 520]}]}
    page.session.show(page.analysis.replace(amplitudes=rules))
    page.ask("parameter", name=name, copy=None, key="fixed", value=True)


def notice(page):
    return " ".join(page.look("status")["notices"])


def fixed_arrows(page):
    reactions = page.analysis.model.terms[0].reactions
    return [text for text, rate in reactions.items() if page.analysis.parameters[rate].fixed]


@pytest.mark.parametrize("text", ["A -> X -> B -> ground", "hot -> S1 -> ICT -> T -> ground"])
def test_what_was_held_on_a_state_that_goes_is_dropped_with_a_notice(page, text):
    held(page, "k3")
    page.ask("scheme", edit="text", given=[text])
    assert (page.analysis.amplitudes.zero, fixed_arrows(page)) == ((), [])
    assert "Dropped: the `zero` rule on C and the fixed value of k3." in notice(page)
    page.ask("undo")
    assert (fixed_arrows(page), notice(page)) == (["C -> ground"], "")


def test_what_is_held_stays_with_its_state_where_that_moves(page):
    held(page, "k3")
    page.ask("scheme", edit="text", given=["A -> X -> B -> C -> ground"])
    assert (page.analysis.amplitudes.zero[0].component, fixed_arrows(page)) == (
        "C",
        ["C -> ground"],
    )
    assert notice(page) == ""
    page.ask("scheme", edit="text", given=["A -> X -> B -> T -> ground"])
    assert (page.analysis.amplitudes.zero[0].component, fixed_arrows(page)) == (
        "T",
        ["T -> ground"],
    )
    assert "rule on C is now on T" in notice(page)


def test_decays_are_counted_freely_and_use_says_what_it_drops(page):
    held(page, "k1")
    page.ask("search", name="Count decays")
    listed = page.look("candidates")
    assert [row["model"] for row in listed["rows"] if row["best"]] == ["A -> B -> C -> ground"]
    assert "fitted freely" in " ".join(listed["notes"])
    page.ask("adopt", number=1)
    free = vw.fit(page.analysis.datasets["data"], "A -> B -> ground")
    assert page.session.now.result.rss == pytest.approx(free.rss, rel=1e-4)
    assert "rule on C and the fixed value of k1" in notice(page)


@pytest.mark.parametrize(
    ("axis", "unit", "factor"), [("time", "ns", 1000), ("wavelength", "eV", 1)]
)
def test_a_converted_axis_gives_the_same_fit(page, axis, unit, factor):
    rate, rss = page.values["k1"], page.session.now.result.rss
    assert page.look("terms")["dispersion"]["order"] == 2
    where = {
        "family": "prepare",
        "kind": "convert",
        "place": ["datasets", "data", "prepare", "end"],
    }
    page.ask("fill_in", **where, value={"convert": [[axis, unit]]})
    assert page.session.now.result.rss == pytest.approx(rss, rel=1e-8)
    page.ask("fit")
    assert page.values["k1"] == pytest.approx(factor * rate, rel=1e-5)
    assert page.look("terms")["dispersion"]["order"] == 2


@pytest.mark.parametrize(("edit", "given"), [("delete", "C"), ("text", "A -> B -> ground")])
def test_a_derived_parameter_is_no_obstacle(page, edit, given):
    page.session.show(page.analysis.with_parameters(tau3={"expression": "1 / k3"}))
    page.ask("scheme", edit=edit, given=[given])
    assert page.analysis.model.components == ("A", "B")
    assert page.session.now.result.parameters["tau3"].value == pytest.approx(600, rel=0.02)
    assert "k3 is no longer in the model" in notice(page)
    page.ask("parameter", name="tau3", copy=None, key="link", value="")
    assert not page.values.keys() & {"tau3", "k3"}


def test_other_work_opens_after_an_analysis_whose_datasets_have_their_own_models(page, fitted):
    own = {"own": fitted.datasets["data"].replace(model=fitted.model)}
    page.session.open(fitted.replace(datasets=own, model=None))
    page.session.open(fitted)
    assert page.analysis == fitted

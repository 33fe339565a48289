import itertools
from pathlib import Path
from xml.etree import ElementTree

import pytest

import varpro_workbench as vw
from tests.widgets.conftest import Page


def edit(page, name, *given):
    page.ask("scheme", edit=name, given=given)
    return page.look("scheme")


def term(page):
    return page.analysis.model.terms[0].to_dict()


def test_a_chain_is_shown_as_a_scheme_with_lifetimes(page):
    picture = page.look("scheme")
    assert picture["text"] == "A -> B -> ground"
    assert [arrow["label"] for arrow in picture["arrows"]] == ["1.25 ps", "33.3 ps"]
    edit(page, "lifetime", "A -> B", "4")
    assert page.values["k1"] == 0.25
    assert term(page)["type"] == "sequential"


def test_drawing_a_branch(page):
    assert page.ask("add_compartment", place=[0.2, 1]) == "C"
    edit(page, "arrow", "A", "C")
    picture = edit(page, "arrow", "C", "ground")
    assert picture["text"] == "A -> B -> ground; A -> C -> ground"
    assert term(page)["initial"] == {"A": 1}
    assert list(page.values)[:4] == ["k1", "k2", "k3", "k4"]
    assert all(0.01 <= page.values[name] <= 10 for name in ("k3", "k4"))
    assert (picture["compartments"][2]["x"], picture["compartments"][2]["y"]) == (0.2, 1)
    edit(page, "formula", "A -> C", "branch * k1")
    assert page.values["branch"] == 0.5
    assert "k3" not in page.values
    assert "expression" in page.refusal("scheme", edit="rate", given=["A -> C", "1"])["message"]


def test_a_longer_chain_starts_fastest_first(page):
    page.ask("parameter", name="k2", copy=None, key="value", value="1e-4")
    edit(page, "text", "A -> B -> C -> ground")
    rates = [page.values[name] for name in term(page)["reactions"].values()]
    assert rates == sorted(rates, reverse=True)
    assert {0.8, 1e-4} < set(rates)


def test_a_scheme_written_under_other_names_keeps_its_rates(page):
    edit(page, "text", "S1 -> T1 -> ground")
    assert term(page)["reactions"] == {"S1 -> T1": "k1", "T1 -> ground": "k2"}


def test_renaming_and_deleting_carry_rules_and_colour_along(page, analysis):
    rules = {"zero": [{"component": "B", "wavelength": [400, 450]}], "nonnegative": ["B"]}
    page.session.show(analysis.replace(amplitudes=rules))
    colour, rss = page.session.colours["B"], page.session.now.result.rss
    page.ask("rename_compartment", old="B", new="<b>P700+</b>")
    assert page.analysis.amplitudes.zero[0].component == "<b>P700+</b>"
    assert page.session.colours["<b>P700+</b>"] == colour
    assert page.session.now.result.rss == pytest.approx(rss, rel=1e-9)
    assert page.look("spectra")["data"][-1]["name"] == "&lt;b&gt;P700+&lt;/b&gt;"
    edit(page, "delete", "<b>P700+</b>")
    assert page.analysis.amplitudes.zero == ()
    assert set(page.values) == {"t0", "fwhm"}


def test_presets_keep_the_rates(page):
    assert edit(page, "preset", False)["text"] == "A -> ground; B -> ground"
    assert term(page)["initial"] == {"A": 1, "B": 1}
    assert edit(page, "preset", True)["text"] == "A -> B -> ground"
    assert (page.values["k1"], page.values["k2"]) == (0.8, 0.03)


def test_lifetimes_stay_lifetimes(page, analysis):
    model = analysis.model.replace(terms=[{"type": "parallel", "lifetimes": ["k1", 20]}])
    page.session.show(analysis.replace(model=model))
    edit(page, "arrow", "A", "B")
    edit(page, "rate", "A -> ground", "4")
    assert page.analysis.parameters["k1"].to_dict() == {"value": 0.25, "min": 0}
    assert term(page)["reactions"]["B -> ground"] == 0.05


@pytest.mark.parametrize(
    ("name", "given", "words"),
    [
        ("text", ["A B"], "no arrow"),
        ("text", ["ground -> A"], "Nothing leaves"),
        ("arrow", ["A", "B"], "already"),
        ("pulse", ["A", "0"], "must fill"),
        ("lifetime", ["A -> B", "0"], "above 0"),
        ("rate", ["A -> B", "1,5"], "Expected a number"),
        ("formula", ["A -> B", "k1 * wavelenght"], "axis 'wavelength'"),
    ],
)
def test_a_bad_edit_changes_nothing(page, name, given, words):
    assert words in page.refusal("scheme", edit=name, given=given)["message"]


@pytest.mark.parametrize("name", ["", "A", "ground", "x -> y", "a, b"])
def test_bad_names_are_refused(page, name):
    assert page.refusal("rename_compartment", old="B", new=name)["message"]


@pytest.mark.parametrize(
    "text", ["A <-> B -> ground", "A -> B -> C -> A; C -> ground", "A + A -> B -> ground"]
)
def test_the_text_reads_back_and_boxes_keep_apart(page, text):
    picture, first = edit(page, "text", text), page.analysis
    edit(page, "text", picture["text"])
    assert page.analysis == first
    for a, b in itertools.combinations(picture["compartments"], 2):
        assert abs(a["x"] - b["x"]) > 0.2 or abs(a["y"] - b["y"]) > 0.4


@pytest.mark.parametrize(
    ("before", "text", "filled"),
    [
        ("A -> B -> ground", "hot -> A -> B -> ground", ["hot"]),
        ("A -> ground; B -> ground", "A -> B -> ground", ["A"]),
        ("A -> B -> ground", "A <-> B -> ground; C -> ground", ["A", "C"]),
        ("A -> B -> ground", "A + B -> C -> ground", ["A", "B"]),
    ],
)
def test_the_pulse_goes_to_the_heads_of_written_chains(page, before, text, filled):
    edit(page, "text", before)
    edit(page, "text", text)
    assert term(page)["initial"] == dict.fromkeys(filled, 1)


def test_a_pulse_that_was_shared_out_stays(page):
    edit(page, "pulse", "B", "0.2")
    edit(page, "text", "A -> B -> C -> ground")
    assert term(page)["initial"] == {"A": 1, "B": 0.2}


def places(page):
    return {each["name"]: (each["x"], each["y"]) for each in page.look("scheme")["compartments"]}


def test_places_survive_edits_undo_and_saving_and_leave_the_fit_alone(page):
    page.ask("fit")
    page.ask("move_compartment", name="B", place=[-2.5, 0.5])
    assert page.session.now.fitted
    kept = {"A": (0, 0), "B": (-2.5, 0.5)}
    edit(page, "text", "A -> B -> C -> ground")
    assert places(page) == kept | {"C": (-1.5, 1.5)}
    page.ask("rename_compartment", old="B", new="T")
    assert places(page)["T"] == kept["B"]
    edit(page, "delete", "T")
    for _ in range(3):
        page.ask("undo")
    assert places(page) == kept
    Path("saved.nc").write_bytes(page.download("workbench.nc"))
    assert places(Page(vw.Workbench("saved.nc")._session)) == kept
    page.ask("arrange", by="flow")
    assert places(page) == {"A": (0, 0), "B": (1, 1)}


def test_the_exported_scheme_has_the_places_of_the_panel(page):
    def left_to_right():
        drawn = ElementTree.fromstring(page.download("scheme.svg"))
        at = {each.text: float(each.get("x")) for each in drawn.iter() if each.text in ("A", "B")}
        return sorted(at, key=at.get)

    assert left_to_right() == ["A", "B"]
    page.ask("move_compartment", name="B", place=[-1, 1])
    assert left_to_right() == ["B", "A"]


def test_a_pair_of_arrows_is_written_as_one(page):
    assert edit(page, "text", "A <-> B <-> C -> ground")["text"] == "A <-> B <-> C -> ground"

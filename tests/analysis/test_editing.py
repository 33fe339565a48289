"""Edits keep each rule, bound and fixed value on its own state, or say what they dropped."""

import numpy as np
import pytest

import varpro_workbench as vw
from tests import scenario as s
from varpro_workbench.analysis.editing import END, put, with_step_moved_up
from varpro_workbench.analysis.editing.dispersion import dispersion_of, with_dispersion
from varpro_workbench.analysis.editing.notices import what_changed
from varpro_workbench.analysis.editing.parameters import with_link
from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.model.terms.scheme import arrows_of

DATA = s.measurement()[::4, ::5]
STEPS = ("datasets", "s", "prepare")


def rss(analysis):
    return analysis.fit(max_iterations=0).rss


def converted(analysis, axis, unit):
    return put(analysis, (*STEPS, END), {"convert": {axis: unit}})


def chain(*rates, **keys):
    return s.analysis(DATA, terms=[{"type": "sequential", "rates": list(rates)}], **keys)


SPECTRAL_RULES = {
    "zero": [{"component": "A", "wavelength": [700, None]}],
    "equal": [{"component": "B", "to": "A", "factor": 0.5, "wavelength": [400, 450]}],
    "equal_area": [{"component": "B", "to": "A", "regions": [{"wavelength": [500, 650]}]}],
}
WEIGHTS = {"weights": [{"time": [-0.3, 0.3], "wavelength": [500, 700], "factor": 0.2}]}
BELL = s.labelled(np.exp(-0.5 * (s.TIMES[:, None] / 0.3) ** 2), wavelengths=[1.0]).squeeze(
    drop=True
)
MODELS = {
    "a chirp, rules and weights": lambda: with_dispersion(
        chain("k1", "k2", amplitudes=SPECTRAL_RULES, dataset=WEIGHTS), "s", 2
    ).with_parameters(t0=0.02, chirp1=0.1, chirp2=-0.05),
    "a centre in the user's words": lambda: s.analysis(DATA, parameters={"d": 0.1}).replace(
        model={"irf": s.IRF | {"center": "t0 + d * (wavelength - 650) / 100"}, "terms": [s.CHAIN]}
    ),
    "numbers, sums and logarithms": lambda: chain(
        "exp(ln_k)", "k2 + 0.01", 0.002, "1 / tau", parameters={"ln_k": -0.5, "tau": 30}
    ),
    "links": lambda: chain(
        "k1",
        "k2",
        "k3",
        parameters={"k2": {"expression": "k1 / r"}, "r": 9, "k3": {"expression": 0.01}},
    ),
    "a function and an oscillation": lambda: s.analysis(
        DATA,
        terms=[
            {"type": "function", "name": "f", "expression": "1 - exp(-k2 * (time + 2))"},
            {"type": "oscillation", "name": "o", "frequency": "k1", "lifetime": 3},
            {"type": "spline", "name": "p", "knots": [0, 9, 50], "heights": [1, 3, 2]},
        ],
    ),
    "copies along the wavelength": lambda: s.analysis(
        DATA, parameters={"t0": {"value": 0.01, "per": "wavelength", "copies": {560: 0.2}}}
    ),
    "two datasets, one with its own rate": lambda: s.analysis(
        datasets={"s": DATA, "t": {"data": 2 * DATA, "use": {"k1": "k3"}, **WEIGHTS}},
        parameters={"k3": 0.2},
    ),
    "a measured response": lambda: s.analysis(DATA).replace(
        model={
            "irf": {"type": "measured", "data": BELL, "shift": "t0", "period": 150},
            "terms": [s.CHAIN],
        }
    ),
    "a shape in its own domain": lambda: s.analysis(
        DATA,
        amplitudes={
            "shapes": [
                {"type": "band", "name": "A", "domain": "wavelength", "center": 550, "width": "w"}
            ]
        },
        parameters={"w": 130},
    ),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("axis", "unit"), [("time", "ns"), ("time", "fs"), ("wavelength", "eV"), ("wavelength", "um")]
)
def test_a_converted_axis_gives_the_same_fit_and_so_does_converting_back(name, axis, unit):
    analysis = MODELS[name]()
    new = converted(analysis, axis, unit)
    for dataset in new.datasets.values():
        assert dataset.prepared()["energy" if unit == "eV" else axis].attrs["units"] == unit
    assert rss(new) == pytest.approx(rss(analysis), rel=1e-7)
    back = put(new, (*STEPS, 0), None)
    assert rss(back) == pytest.approx(rss(analysis), rel=1e-7)
    assert all(dataset.prepare == () for dataset in back.datasets.values())


def test_values_and_bounds_take_the_new_unit_and_a_share_does_not():
    reactions = {"A -> B": "share * k1", "A -> ground": "k3", "B -> ground": "k2"}
    analysis = s.analysis(
        DATA,
        terms=[{"type": "scheme", "initial": {"A": 1}, "reactions": reactions}],
        parameters={
            "share": {"value": 0.3, "min": 0, "max": 1},
            "k3": {"value": 0.1, "max": 2, "fixed": True},
            "tau": {"expression": "1 / k2"},
        },
    )
    new = converted(analysis, "time", "ns")
    assert new.model == analysis.model
    assert new.to_dict()["parameters"] == {
        "k1": 700,
        "k2": 30,
        "t0": 3e-5,
        "sigma": 1.3e-4,
        "share": {"value": 0.3, "min": 0, "max": 1},
        "k3": {"value": 100, "fixed": True, "max": 2000},
        "tau": {"expression": "1 / k2"},
    }


def test_a_step_means_the_same_points_on_either_side_of_a_conversion():
    analysis = put(
        converted(s.analysis(DATA), "wavelength", "eV"),
        (*STEPS, END),
        {"select": {"energy": [1.9, 2.6]}},
    )
    kept = analysis.datasets["s"].prepared().values
    for other in (with_step_moved_up(analysis, "s", 1), put(analysis, (*STEPS, 0), None)):
        np.testing.assert_array_equal(other.datasets["s"].prepared(), kept)
        assert rss(other) == pytest.approx(rss(analysis))


def test_a_band_along_the_axis_keeps_its_place_and_its_width():
    band = {"type": "band", "name": "A", "center": "c", "width": "w"}
    starts = {"c": {"value": 620, "min": 500}, "w": 50}
    analysis = vw.Analysis(
        datasets={"s": DATA}, model={"along": "wavelength", "terms": [band]}, parameters=starts
    )
    new = converted(analysis, "wavelength", "eV")
    assert new.model.along == "energy"
    center, width = new.parameters.values()
    assert (center.value, center.min, center.max) == (
        pytest.approx(2, rel=1e-3),
        None,
        pytest.approx(2.48, rel=1e-3),
    )
    assert width.value == pytest.approx(1239.84 / 595 - 1239.84 / 645, rel=0.01)


def test_a_term_of_unknown_units_is_refused():
    @vw.term
    def algebraic(time, scale):
        return 1 / (1 + abs(time) / scale)

    analysis = s.analysis(DATA, terms=[algebraic(name="A", scale="k1")])
    with pytest.raises(vw.WorkbenchError, match="units of the term 'A' are not known"):
        converted(analysis, "time", "ns")


def test_a_dispersion_reads_back_and_keeps_what_is_fixed():
    analysis = with_dispersion(s.analysis(DATA), "s", 2).with_parameters(
        chirp1={"value": 0.1, "fixed": True}
    )
    assert dispersion_of(converted(analysis, "wavelength", "eV"), "s") == (
        "t0",
        ("chirp1", "chirp2"),
    )
    through = DATA.wavelength.values, 0.001 * DATA.wavelength.values
    assert with_dispersion(analysis, "s", 3, through=through).parameters["chirp1"].value == 0.1
    none = with_dispersion(analysis, "s", 0)
    assert list(none.parameters) == ["k1", "k2", "t0", "sigma"]
    assert "the fixed value of chirp1" in what_changed(analysis, none)[0]
    assert dispersion_of(MODELS["a centre in the user's words"](), "s") is None


def test_a_polynomial_goes_through_the_times_that_it_is_given():
    positions = DATA.wavelength.values
    times = 0.3 - 200 / positions
    analysis = with_dispersion(s.analysis(DATA), "s", 1, True, (positions, times))
    np.testing.assert_allclose(
        analysis.fit(max_iterations=0).datasets["s"].time_zero, times, atol=1e-12
    )


def test_anisotropy_and_a_use_follow_their_state():
    anisotropy = {"components": {"A": {"limit": 0.4}, "B": {"limit": "r"}}}
    analysis = s.analysis(
        DATA, dataset={"use": {"k2": "k3"}, "polarization": 0}, parameters={"k3": 0.1}
    )
    analysis = put(
        analysis,
        ("model", "anisotropy"),
        vw.Model(terms=[s.CHAIN], anisotropy=anisotropy).anisotropy,
    )
    editor = SchemeEditor.of(analysis)
    assert list(editor.renamed("B", "T").model.anisotropy.components) == ["A", "T"]
    without = editor.without_compartment("B", bridged=True)
    assert list(without.parameters) == ["k1", "t0", "sigma"]
    assert "the anisotropy on B and the own k2 of 's'" in what_changed(analysis, without)[0]


def test_a_link_may_bring_a_new_parameter():
    linked = with_link(s.analysis(DATA), "k2", "ratio * k1", 0.0)
    assert linked.parameters["ratio"].value == 1
    assert with_link(linked, "k2", None, 0.04).parameters["k2"].value == 0.04
    with pytest.raises(vw.WorkbenchError, match="Did you mean 'k1'"):
        with_link(linked, "k2", "kk1", 0.0)


def random_edit(random, editor):
    """Gives the analysis, and each state that the user meant to rename."""
    names, arrows = list(editor.names), list(editor.reactions)
    one, other = random.choice(names, 2).tolist()
    fresh = [f"S{number}" for number in random.choice(10**6, 4, replace=False)]
    match random.integers(9):
        case 0:
            return editor.renamed(one, fresh[0]), {one: fresh[0]}
        case 1 if len(names) > 2:
            return editor.without_compartment(one, bridged=bool(random.integers(2))), {}
        case 2:
            return editor.with_arrow(one, other if other != one else "ground"), {}
        case 3 if arrows:
            return editor.without_arrow(str(random.choice(arrows))), {}
        case 4:
            return editor.preset(bool(random.integers(2))), {}
        case 5:
            return with_dispersion(editor.analysis, "s", int(random.integers(3))), {}
        case 6:
            return editor.with_compartment(fresh[0]), {}
    states = random.permutation(names + fresh[: random.integers(3)])[: random.integers(2, 6)]
    return editor.from_text(" -> ".join([*states, "ground"])), {}


def marked(random, analysis, marks):
    """With a rule on one more state and one more rate fixed, each at a number of its own."""
    editor, mark = SchemeEditor.of(analysis), next(marks)
    rule = {"component": str(random.choice(editor.names)), "wavelength": [mark, mark + 1]}
    analysis = put(analysis, ("amplitudes", "zero", END), rule)
    if editor.reactions:
        rate = editor.reactions[str(random.choice(list(editor.reactions)))]
        analysis = analysis.with_parameters({rate: {"value": mark, "fixed": True}})
    return analysis


def graph(analysis):
    """What each rate does to the states, whatever their names."""
    term = SchemeEditor.of(analysis).scheme
    return dict(zip(term.reactions.values(), term.network.changes.tolist(), strict=True))


def owners(analysis):
    """The state that each marked rule is on, and that each fixed rate drains."""
    found = {
        ("rule", each.region["wavelength"][0]): each.component for each in analysis.amplitudes.zero
    }
    for reaction, rate in SchemeEditor.of(analysis).reactions.items():
        if analysis.parameters[rate].fixed:
            found[rate, analysis.parameters[rate].value] = arrows_of(reaction)[0][0]
    return found


@pytest.mark.parametrize("seed", range(12))
def test_random_edits_leave_each_rule_and_fixed_value_on_its_own_state(seed):
    from varpro_workbench.fields import FIELDS
    from varpro_workbench.widgets.session import Session

    random, marks = np.random.default_rng(seed), iter(range(400, 800, 2))
    session, trail, dropped = Session(FIELDS), [], 0
    session.show(chain("k1", "k2", "k3", parameters={"k3": 0.01}))
    for _ in range(12):
        session.edit(lambda old: marked(random, old, marks))
        before = session.now.analysis
        try:
            after, renamed = random_edit(random, SchemeEditor.of(before))
        except vw.WorkbenchError:  # such as an arrow that is there already
            continue
        session.show(after)
        trail.append((len(session.done), owners(before)))
        was, now, said = owners(before), owners(session.now.analysis), " ".join(session.notices)
        assert now.keys() <= was.keys()
        for (kind, mark), state in was.items():
            if (kind, mark) not in now:
                dropped += 1
                assert state not in after.model.components or kind != "rule"
                assert "Dropped" in said
            elif now[kind, mark] != renamed.get(state, state):  # the same scheme, under other names
                assert state not in after.model.components
                assert now[kind, mark] not in before.model.components
                assert kind != "rule" or f"on {state} is now on" in said
                # A rate that is on the same arrow as before has not moved.
                assert (
                    f"{kind} has moved" in said or kind == "rule" or graph(after) == graph(before)
                )
    assert dropped
    for depth, wanted in reversed(trail):
        while len(session.done) >= depth:
            session.undo()
        assert owners(session.now.analysis) == wanted


@pytest.mark.parametrize("unit", ["eV", "um"])
def test_the_probe_of_a_free_induction_decay_follows_its_axis(unit):
    decay = {"type": "pfid", "name": "o", "wavenumber": 16670, "lifetime": 1, "probe": "wavelength"}
    analysis = s.analysis(DATA, terms=[s.CHAIN, decay])
    there = converted(analysis, "wavelength", unit)
    assert rss(there) == pytest.approx(rss(analysis), rel=1e-6)
    assert put(there, (*STEPS, 0), None).model == analysis.model


BAND = {"type": "band", "name": "A", "center": 550, "width": 130}


@pytest.mark.parametrize(
    ("rules", "axis", "unit", "told"),
    [
        ({"bounds": [{"component": "artifact", "min": 0.01}]}, "time", "ns", "`bounds`"),
        ({"equal": [{"component": "A", "to": "artifact"}]}, "time", "ns", "`equal`"),
        ({"ridge": 0.01}, "time", "ns", "`ridge`"),
        ({"bounds": [{"component": "A", "min": 0.01}]}, "time", "ns", None),
        ({"shapes": [BAND]}, "wavelength", "eV", "The shape of A"),
        ({"shapes": [BAND]}, "wavelength", "um", None),
        ({"shapes": [BAND | {"domain": "wavelength"}]}, "wavelength", "eV", None),
        ({"tolerance": 1}, "wavelength", "eV", "`tolerance`"),
    ],
)
def test_a_conversion_keeps_the_model_or_says_that_it_cannot(rules, axis, unit, told):
    analysis = s.analysis(DATA, terms=[s.CHAIN, {"type": "artifact"}], amplitudes=rules)
    there = converted(analysis, axis, unit)
    if told:
        assert told in what_changed(analysis, there)[0]
        assert told == "`tolerance`" or what_changed(there, put(there, (*STEPS, 0), None))
    else:
        assert what_changed(analysis, there) == []
        assert rss(there) == pytest.approx(rss(analysis), rel=1e-6)


def typed(analysis, text):
    after = SchemeEditor.of(analysis).from_text(text)
    return after.model.terms[0], " ".join(what_changed(analysis, after))


def scheme(initial, reactions, **keys):
    terms = [{"type": "scheme", "initial": initial, "reactions": reactions}]
    return s.analysis(DATA, terms=terms, **keys)


def test_a_typed_scheme_keeps_constants_and_shares_or_says_that_it_dropped_them():
    analysis = scheme({"A": 0.3, "B": 0.7}, {"A -> B": "k1", "B -> ground": 0.05})
    term, told = typed(analysis, "X -> Y -> ground")
    assert (term.initial, term.reactions["Y -> ground"], told) == ({"X": 0.3, "Y": 0.7}, 0.05, "")
    told = typed(analysis, "X -> Y -> Z -> ground")[1]
    assert "the rate 0.05 of B -> ground" in told
    assert "the pulse share 0.3 of A" in told
    assert "k1" not in told


def test_a_state_that_is_renamed_beside_another_edit_keeps_its_shared_rate():
    reactions = {"A -> ground": "k2", "A -> B": "k1", "B -> A": "k3", "B -> ground": "k2"}
    analysis = scheme({"A": 1}, reactions, parameters={"k3": 0.1})
    term, _ = typed(analysis, "A -> trap -> ground; A -> R -> A; R -> ground")
    assert [term.reactions[each] for each in ("A -> R", "R -> A", "R -> ground")] == [
        "k1",
        "k3",
        "k2",
    ]
    assert "the rate k2 of B -> ground" in typed(analysis, "A -> ground; A -> B -> A")[1]


def test_a_notice_tells_only_what_was_set_and_what_has_moved():
    terms = [{"type": "sequential", "lifetimes": ["k1", "k2"]}]
    analysis = s.analysis(DATA, terms=terms, parameters={"k2": {"value": 20, "fixed": True}})
    assert typed(analysis, "A -> B -> C -> ground")[1].endswith("with its fixed value.")
    assert what_changed(analysis, SchemeEditor.of(analysis).renamed("B", "T")) == []


def test_a_dispersion_in_place_of_the_users_own_keeps_each_time_zero():
    analysis = MODELS["a centre in the user's words"]().with_parameters(own={"value": 0.2})
    analysis = analysis.replace(datasets={"s": DATA, "t": {"data": DATA, "use": {"t0": "own"}}})
    after = with_dispersion(analysis, "s", 2)
    assert dispersion_of(after, "s").zero == "t0"
    assert (after.datasets["t"].use, after.parameters["own"].value) == ({"t0": "own"}, 0.2)


def test_a_detuning_may_hold_parameters():
    analysis = with_dispersion(s.analysis(DATA), "s", 1).with_parameters(
        lc={"value": 550, "fixed": True}, detuning={"expression": "(wavelength - lc) / 100"}
    )
    positions = np.array([450.0, 550.0, 750.0])
    after = with_dispersion(analysis, "s", 1, through=(positions, np.array([0.1, 0.3, 0.7])))
    assert [after.parameters[name].value for name in ("t0", "chirp1")] == pytest.approx([0.3, 0.2])

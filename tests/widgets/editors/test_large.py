"""The panel's commands on a study of 40 datasets, 20 states and 400 parameters."""

import itertools

import numpy as np
import pytest

import varpro_workbench as vw
from tests.large import NOISY, large_analysis
from varpro_workbench.widgets import session as sessions
from varpro_workbench.widgets.session import Screen


@pytest.fixture(scope="module")
def study():
    return large_analysis(times=36, wavelengths=4)


@pytest.fixture
def large(empty, study, monkeypatch):
    """It stays at its glances."""
    monkeypatch.setattr(sessions.Session, "_complete", lambda session, state: None)
    empty.session.open(study)
    return empty


def rows_of(page):
    return {(row["name"], row["copy"]): row for row in page.look("parameters")["rows"]}


def test_a_glance_has_the_exact_curves_and_the_errors_follow(empty, study, monkeypatch):
    monkeypatch.setattr(sessions, "_SECONDS_OF_REST", 0.01)
    session, moved = empty.session, study.with_parameters(k_Bulk1_Bulk2=4.0)
    whole, states = moved.fit(max_iterations=0), []
    session.listeners.append(lambda: states.append(session.state))
    with session._completing:
        session.open(moved)
    session.wait()
    first, last = (Screen(session, state, session.choices) for state in (states[0], states[-1]))
    assert "result" in vars(first.state), "the whole result is computed once, and kept"
    assert (first.analysis, last.analysis, last.state.glance) == (moved, moved, None)
    assert first.state.shown.rss == pytest.approx(whole.rss, rel=1e-7)
    np.testing.assert_allclose(
        first.data.arrays["fitted"], whole.datasets["wt1"]["fitted"], atol=1e-5
    )
    assert first.data.arrays["amplitude_stderr"].isnull().all()
    assert last.data.arrays["amplitude_stderr"].equals(whole.datasets["wt1"]["amplitude_stderr"])
    assert empty.look("status")["figures"][1] == ["BIC", f"{whole.bic:.1f}"]


def test_no_part_in_sight_waits_for_the_errors(large):
    names = "frame", "status", "parameters", "scheme", "misfits", "traces", "spectra", "verdict"
    large.look(*names, "history", "correlations", "intervals", "terms")
    large.ask("slide", name="k_RC_RP1", copy=None, value=0.05, drag="d", refit=True, last=False)
    assert large.values["k_RC_RP1"] == 0.05
    assert "result" not in vars(large.session.now)
    assert large.parts["status"]["figures"][1] == ["BIC", "…"]
    assert large.session.now.result.parameters["k_RC_RP1"].status == "free"


def test_a_workbench_gives_the_whole_result_but_does_not_ask_for_it(large, study):
    bench = vw.Workbench(study)
    assert "result" not in vars(bench._session.now)
    assert bench.result.analysis == study


def test_each_row_knows_its_term_its_datasets_and_its_status(large):
    rows = rows_of(large)
    assert len(rows) == 404
    own = rows["k_Link_RC_red2", None]
    assert (own["datasets"], own["about"]) == (["red2"], "Link -> RC")
    assert own["term"].startswith("Scheme: Soret")
    assert rows["k_Red2_Red3_cold", None]["datasets"] == [f"cold{n}" for n in range(1, 9)]
    assert (rows["fwhm_wt3", None]["term"], rows["scale_wt3", None]["term"]) == (
        "Instrument response",
        "Scales",
    )
    assert (rows["k_Agg", None]["datasets"], rows["car", "wt2"]["datasets"]) == ([], ["wt2"])
    large.ask("parameter", name="car", copy="wt2", key="value", value="1")
    statuses = {
        key: row["status"] for key, row in rows_of(large).items() if row["status"] != "free"
    }
    assert statuses == {
        **{(name, None): "fixed" for name in ("k_FX", "k_CarT", "scale_wt1")},
        **{(name, None): "derived" for name in ("k_Red3", "k_RP1_RC")},
        ("car", "wt2"): "at bound",
    }


def test_a_selection_is_fixed_freed_and_linked_in_one_step_each(large, study):
    chosen = [
        ["c2_wt1", None],
        ["c2_wt2", None],
        ["car", "red1"],
        ["car", "red2"],
        ["k_Red3", None],
    ]
    large.ask("fix_rows", rows=chosen, fixed=True)
    fixed = {key for key, row in rows_of(large).items() if row["fixed"]}
    assert fixed - {("k_FX", None), ("k_CarT", None), ("scale_wt1", None)} == set(
        map(tuple, chosen[:4])
    )
    large.ask("fix_rows", rows=chosen[1:], fixed=False)
    assert [rows_of(large)[tuple(key)]["fixed"] for key in chosen[:3]] == [True, False, False]
    widths = [[f"fwhm_wt{n}", None] for n in (1, 2, 3)]
    large.ask("link_rows", rows=widths, text="ratio * fwhm_wt1")
    links = [large.analysis.parameters[name].expression for name, _ in widths]
    assert links == [None, "ratio * fwhm_wt1", "ratio * fwhm_wt1"]
    large.ask("unlink_rows", rows=widths)
    assert large.values["fwhm_wt3"] == large.values["ratio"] * large.values["fwhm_wt1"]
    for _ in range(4):
        large.ask("undo")
    assert large.analysis == study


@pytest.mark.parametrize(
    ("command", "given", "words"),
    [
        ("link_rows", {"rows": [["car", "wt1"]], "text": "k_FX"}, "cannot be linked alone"),
        ("link_rows", {"rows": [["k_FX", None]], "text": "k_FX"}, "cannot follow itself"),
        ("link_rows", {"rows": [["k_FX", None]], "text": " "}, "Give the parameter"),
        ("link_rows", {"rows": [["k_FX", None]], "text": "k_Ag"}, "Did you mean 'k_Agg'"),
        ("link_rows", {"rows": [["k_Red1", None]], "text": "k_Red3"}, "circular"),
        ("fix_rows", {"rows": [["k_Red3", None]], "fixed": True}, "Unlink them first"),
        ("fix_rows", {"rows": [["gone", None]], "fixed": True}, "no parameter 'gone'"),
        ("scheme", {"edit": "arrow", "given": ["FX", "Free"]}, "different schemes"),
        ("scheme", {"edit": "delete", "given": ["FX"], "number": 2}, "removed meanwhile"),
    ],
)
def test_a_bad_edit_changes_nothing(large, command, given, words):
    assert words in large.refusal(command, **given)["message"]


def test_the_datasets_are_listed_by_their_share_of_the_misfit(large):
    rows, result = large.look("misfits")["rows"], large.session.now.shown
    squares = {
        name: float((result.datasets[name]["residual"] ** 2).sum()) for name in ("wt1", NOISY)
    }
    shares = {row["name"]: row["share"] for row in rows}
    assert (len(rows), rows[0]["name"], rows[0]["points"]) == (40, NOISY, "144")
    assert [*shares.values()] == sorted(shares.values(), reverse=True)
    assert sum(shares.values()) == pytest.approx(1)
    assert shares["wt1"] / shares[NOISY] == pytest.approx(squares["wt1"] / squares[NOISY], rel=1e-3)


def test_both_schemes_are_shown_and_edited_and_arrows_name_their_parameters(large):
    large.ask("choose", key="dataset", value="red2")
    picture = large.look("scheme")
    arrows = {each["reaction"]: (each["name"], each["mark"]) for each in picture["arrows"]}
    assert (len(picture["compartments"]), len(picture["schemes"])) == (20, 2)
    assert arrows["Link -> RC"] == ("k_Link_RC_red2", "")
    assert arrows["CarT -> ground"] == ("k_CarT", "fixed")
    assert arrows["Red3 -> ground"] == ("k_Red3", "linked")
    large.ask("scheme", edit="delete_arrow", given=["Agg -> ground"], number=1)
    assert "k_Agg" not in large.values
    assert places(large) == {
        each["name"]: (each["x"], each["y"]) for each in picture["compartments"]
    }


def places(page):
    return {each["name"]: (each["x"], each["y"]) for each in page.look("scheme")["compartments"]}


def test_by_energy_each_arrow_leads_down_or_the_faster_of_a_pair(large):
    large.ask("arrange", by="energy")
    at, arrows = places(large), large.look("scheme")["arrows"]
    rates = {(a["source"], a["target"]): float(a["rate"]) for a in arrows if a["target"]}
    net = [(a, b) for (a, b), rate in rates.items() if rate > rates.get((b, a), 0)]
    assert len(net) == 18
    assert all(at[a][1] < at[b][1] for a, b in net)
    assert all(at[a] != at[b] for a, b in itertools.combinations(at, 2))


def test_a_printed_result_is_one_screen_and_the_rest_is_there_on_request(study):
    result = study.fit(max_iterations=0, stderr="standard")
    lines, whole = str(result).splitlines(), result.details()
    assert len(lines) <= 48
    assert max(map(len, lines)) <= 100
    shown = [
        line.split()[0]
        for line in lines
        if line.split()[:1] and line.split()[0] in result.parameters
    ]
    assert "k_Soret_Bulk1" in shown
    assert f"… and {364 - len(shown)} more parameters" in str(result)
    assert f"parts: {NOISY}: " in str(result)
    assert "result.details()" in lines[-1]
    assert result.warnings[0][:60] in str(result)
    names = {line.split()[0] for line in whole.splitlines() if line}
    assert names >= {*result.parameters, "car[cold8]"} - {"car"}
    assert all(f"{name}: " in whole for name in study.datasets)
    assert all(" ".join(each.split()[:4]) in whole for each in result.warnings)
    html = result._repr_html_()
    opened = "".join(part.partition("</details>")[2] or part for part in html.split("<details>"))
    assert "fwhm_cold8" in html
    assert "fwhm_cold8<" not in opened

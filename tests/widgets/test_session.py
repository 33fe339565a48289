import threading
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import varpro_workbench as vw
from varpro_workbench.discovery.ranking import Discovery
from varpro_workbench.fitting.solve import Solver
from varpro_workbench.results.result import fit_analysis
from varpro_workbench.widgets.page import searches
from varpro_workbench.workbench import PANELS


def test_undo_and_redo_step_through_edits_and_fits(page, analysis):
    page.ask("parameter", name="k1", copy=None, key="value", value="2")
    page.ask("fit")
    fit = page.session.now.result
    assert page.values["k1"] == pytest.approx(0.5, rel=0.02)
    page.ask("undo")
    assert page.values["k1"] == 2
    assert not page.session.now.fitted
    page.ask("undo")
    assert page.analysis == analysis
    page.ask("redo")
    page.ask("redo")
    assert page.session.now.result is fit
    assert page.session.history == [fit]


def slide(page, value, **more):
    given = {"name": "k1", "copy": None, "drag": "one", "refit": False, "last": False} | more
    return page.send("slide", value=value, **given)


def test_a_drag_is_one_step_and_only_its_newest_value_is_solved(page, analysis):
    solved = []
    page.session.listeners.append(lambda: solved.append(page.values["k1"]))
    with page.session._lock:  # as if the kernel were busy
        for value in np.linspace(1, 2, 50):
            slide(page, value)
    page.link.wait()
    assert solved[-1] == 2
    assert len(solved) <= 2
    assert len(page.replies) == 50
    page.ask("undo")
    assert page.analysis == analysis


def test_a_moving_slider_waits_for_no_errors_and_they_come_when_it_stops(page, monkeypatch):
    monkeypatch.setattr("varpro_workbench.widgets.session._SECONDS_OF_REST", 600)

    def drawn(value, last):
        slide(page, value, last=last)
        page.link.wait()
        traces = page.parts["spectra"]["data"]
        return traces[0]["y"], traces[-1]["y"]

    page.look("spectra", "parameters", "status", "traces", "scheme")
    band, line = drawn(0.6, False)
    assert "result" not in vars(page.session.now)
    assert not len(band)
    wanted = page.analysis.fit(max_iterations=0).datasets["water"].isel(component=-1)
    np.testing.assert_allclose(line, wanted["amplitude"], atol=1e-6)
    drawn(0.6, True)
    assert page.session.now.glance is None
    band = page.parts["spectra"]["data"][1]["y"]
    upper = wanted["amplitude"] + wanted["amplitude_stderr"]
    np.testing.assert_allclose(band[: len(upper)], upper, atol=1e-6)


def test_whoever_observes_the_result_hears_of_each_step_of_a_drag(analysis):
    workbench, heard = vw.Workbench(analysis, autosave=False), []
    workbench.observe(lambda change: heard.append(change.new.rss), "result")
    moved = [analysis.with_parameters(k1=value) for value in (0.6, 0.7)]
    for each in moved:
        workbench._session.show(each, "drag", moving=True)
    assert heard == pytest.approx([each.fit(max_iterations=0).rss for each in moved])


def test_an_empty_workbench_sets_the_kernels_compiling(monkeypatch):
    asked = []
    monkeypatch.setattr("varpro_workbench.core.jit._start", asked.extend)
    vw.Workbench(autosave=False)
    assert {"solve", "project", "gaussian_atoms"} <= set(asked)


def test_refitting_holds_the_dragged_parameter_and_fits_the_rest(page, analysis):
    slide(page, 0.7, refit=True)
    page.ask("slide", name="k1", copy=None, value=0.6, drag="one", refit=True, last=True)
    held = analysis.with_parameters(k1={"value": 0.6, "fixed": True}).fit()
    assert page.values == pytest.approx({n: e.value for n, e in held.parameters.items()}, abs=1e-4)
    assert page.values["k1"] == 0.6
    assert not page.analysis.parameters["k1"].fixed
    assert page.session.history == []


def test_a_value_with_no_effect_stays_as_it_was_typed(page):
    page.ask("fit")
    page.ask("parameter", name="k1", copy=None, key="value", value="1e9")
    assert page.values["k1"] == 1e9


@pytest.fixture
def held_fit(monkeypatch):
    """Fits in the background wait until this is set."""
    go, fit = threading.Event(), fit_analysis

    def waiting(analysis, *, progress=None, **options):
        if progress:
            assert go.wait(30)
        return fit(analysis, progress=progress, **options)

    monkeypatch.setattr("varpro_workbench.widgets.session.fit_analysis", waiting)
    return go


def test_a_stale_fit_never_overwrites_a_newer_edit(page, held_fit):
    page.session.fit()
    page.session.edit(lambda analysis: analysis.with_parameters(k1=3))
    held_fit.set()
    page.session.wait()
    assert page.values["k1"] == 3
    assert (page.session.history, page.session.job) == ([], None)


def test_stop_keeps_the_best_point_so_far(page, held_fit):
    before = page.session.now.result.rss
    page.session.fit()
    page.send("stop")
    held_fit.set()
    page.session.wait()
    assert page.session.now.result.rss < before
    status = page.look("status")
    assert (status["tone"], status["text"][:13]) == ("bad", "Not converged")


def test_only_what_is_watched_and_changed_is_sent(page):
    page.look("map", "spectra")
    page.arrivals.clear()
    page.ask("parameter", name="k1", copy=None, key="value", value="2")
    assert page.arrivals == ["spectra"]
    assert page.parts["spectra"]["data"][-1]["y"].dtype == np.float32


def test_a_page_that_has_not_drawn_gets_no_more(page):
    page.look("spectra")
    page.arrivals.clear()
    for value in (1, 2, 3):
        page.session.edit(lambda analysis, value=value: analysis.with_parameters(k1=value))
        page.link.wait()
    assert page.arrivals == ["spectra"]
    page.ask("drawn")
    wanted = page.session.now.result.datasets["water"].amplitude.sel(component="B")
    np.testing.assert_allclose(page.parts["spectra"]["data"][-1]["y"], wanted, rtol=1e-6)


def test_history_compares_and_goes_back(page):
    page.ask("fit")
    page.ask("scheme", edit="text", given=["A -> ground"])
    page.ask("fit")
    page.ask("region", tool="crop", x=None, y=[500, 700])
    page.ask("fit")
    rows = page.look("history", "comparison", "earlier_spectra")["rows"]
    assert [row["model"] for row in rows] == ["A -> B -> ground", "A -> ground", "A -> ground"]
    assert [row["comparable"] for row in rows] == [False, False, True]
    page.ask("compare", number=0)
    assert page.parts["comparison"]["heads"] == ["Fit 1", "Fit 3"]
    assert page.parts["earlier_spectra"]["title"] == "Fit 1: spectra"
    page.ask("go_back", number=0)
    assert page.session.now.result is page.session.history[0]


def test_a_search_lists_candidates_and_one_is_adopted(page):
    page.ask("search", name="Count decays")
    rows = page.look("candidates")["rows"]
    assert [row["model"] for row in rows if row["best"]] == ["A -> B -> ground"]
    page.ask("adopt", number=1)
    assert sorted(page.values.values())[-1] == pytest.approx(0.5, rel=0.02)


def test_a_profile_needs_a_fit_and_brackets_its_value(page):
    assert "Press Fit" in page.refusal("compute", key="profile", value=True)["message"]
    page.ask("fit")
    page.ask("compute", key="profile", value=True)
    low, high = (shape["x0"] for shape in page.look("profile")["layout"]["shapes"])
    assert low < page.values["k1"] < high


def test_stop_ends_a_profile(page, monkeypatch):
    page.ask("fit")
    descend, refits = Solver.descend, []

    def stopping(self, start, report=None, held=None, **more):
        if held is not None:
            refits.append(held)
            page.session.stop()
        return descend(self, start, report, held, **more)

    monkeypatch.setattr(Solver, "descend", stopping)
    page.ask("compute", key="profile", value=True)
    assert 1 <= len(refits) <= 2  # the two sides may have begun together
    assert (dict(page.session.intervals), page.session.failure, page.session.job) == ({}, "", None)


def test_each_public_panel_is_in_the_manual_and_has_something_to_show(page):
    manual = (Path(__file__).parents[2] / "docs" / "workbench.md").read_text("utf-8")
    tabs = [key for key, _, _ in page.look("frame")["views"]]
    for name in PANELS:
        assert f'`"{name}"`' in manual
        assert name in tabs or page.look(name)


def test_the_workbench_is_live(analysis):
    workbench = vw.Workbench(analysis)
    workbench.analysis = workbench.analysis.with_parameters(k1=0.5)
    assert workbench.result.rss == analysis.with_parameters(k1=0.5).fit(max_iterations=0).rss
    with pytest.raises(vw.WorkbenchError, match="Did you mean 'scheme'"):
        workbench.panel("sheme")
    with pytest.raises(vw.WorkbenchError, match="Expected data"):
        vw.Workbench([1, 2])
    assert vw.Workbench().analysis is None


def test_history_is_saved_and_reopened(page, tmp_path):
    page.ask("fit")
    page.ask("scheme", edit="preset", given=[False])
    page.ask("fit")
    page.ask("parameter", name="k1", copy=None, key="value", value="2")
    (tmp_path / "all.nc").write_bytes(page.download("workbench.nc"))
    again = vw.Workbench("all.nc")
    assert again.analysis == page.analysis
    assert list(map(repr, again.history)) == list(map(repr, page.session.history))
    assert vw.Result.load("all.nc").rss == page.session.now.result.rss
    again._session.show(again.history[0])
    again.save("all.nc")
    last = vw.Workbench("all.nc")
    assert last.result is last.history[0]
    assert len(last.history) == 2
    page.ask("open", paths=["all.nc"], add=False)
    assert len(page.session.history) == 2
    assert page.session.now.result is page.session.history[0]


def test_a_remedy_is_one_step_with_its_fit_and_is_refused_once_stale(page):
    page.ask("scheme", edit="text", given=["A -> ground"])
    page.ask("fit")
    short, verdict = page.session.now.result, page.look("verdict")
    assert verdict["remedies"][0] == "Add a component"
    page.ask("remedy", warning=verdict["warnings"][0])
    assert page.look("verdict")["warnings"] == []
    assert [page.values["k1"], page.values["k2"]] == pytest.approx([0.5, 0.05], rel=0.02)
    assert "earlier fit" in page.refusal("remedy", warning=verdict["warnings"][0])["message"]
    page.ask("undo")
    assert page.session.now.result is short


def test_suggest_lists_the_bic_that_ranks_and_use_keeps_the_weighting(page, monkeypatch):
    class Weighted(Discovery):
        def __init__(self, *given):
            super().__init__(*given)
            self._entries = [replace(each, _analysis=partial(weighted, each)) for each in self]

    def weighted(candidate):
        dataset = candidate.analysis.datasets["water"].replace(errors="traces")
        return candidate.analysis.replace(datasets={"water": dataset}, fit={"noise": "correlated"})

    monkeypatch.setattr(searches, "Discovery", Weighted)
    page.ask("search", name="Suggest")
    listed, ranking = page.look("candidates"), page.session.ranking
    excess = {each.description: round(each.bic) for each in reversed(list(ranking))}
    assert len(listed["rows"]) > 2
    assert listed["misfit"] == "Whitened sum of squares"
    for row in listed["rows"]:
        assert (int(row["bic"]), row["comparable"]) == (excess[row["model"]], True)
        assert "noise: correlated" in row["reason"]
        page.ask("adopt", number=row["number"])
        assert page.analysis.datasets["water"].errors == "traces"
        assert page.analysis.options.noise == "correlated"

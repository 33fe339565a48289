"""The Errors tab gives what a result's own methods give, and each of them can be stopped."""

import inspect

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from varpro_workbench.fitting.progress import Watch
from varpro_workbench.fitting.solve import Solver
from varpro_workbench.widgets.page import uncertainty


@pytest.fixture
def fitted(page):
    page.ask("fit")
    return page


def listed(page, name, method):
    (row,) = [
        r for r in page.look("intervals")["rows"] if (r["name"], r["method"]) == (name, method)
    ]
    return tuple(float(row[end].replace("\N{MINUS SIGN}", "-")) for end in ("low", "high"))


def test_the_defaults_are_those_of_python():
    def default(method, name):
        return inspect.signature(getattr(vw.Result, method)).parameters[name].default

    assert uncertainty.LEVEL == default("profile", "level") == default("region", "level")
    assert uncertainty.SEED == default("bootstrap", "seed") == default("posterior", "seed")
    assert default("region", "points") == uncertainty.POINTS
    assert list(uncertainty.COUNTS.values()) == [
        default("bootstrap", "samples"),
        default("posterior", "samples"),
        default("posterior", "max_steps"),
    ]


def test_each_method_gives_what_python_does_and_comes_back_with_its_fit(fitted):
    page, result = fitted, fitted.session.now.result
    for key, value in [("refits", "12"), ("samples", "50"), ("steps", "40")]:
        page.ask("set_count", key=key, value=value)
    page.ask("choose", key="profile", value="k2")
    for key in ("profile", "region", "bootstrap", "posterior"):
        page.ask("compute", key=key, value=True)
    page.ask("parameter", name="k1", copy=None, key="value", value="2")
    assert page.look("intervals")["rows"] == page.look("posterior")["data"] == []
    page.ask("undo")

    k2, profile = result.parameters["k2"], result.profile("k2")
    with pytest.warns(UserWarning, match="max_steps"):
        posterior = result.posterior(50, max_steps=40)
    wanted = {
        "errors": k2.value + np.array([-1.96, 1.96]) * k2.stderr,
        "profile": (profile.low, profile.high),
        "bootstrap": result.bootstrap(12).interval("k2"),
        "posterior": posterior.interval("k2"),
    }
    for method, ends in wanted.items():
        assert listed(page, "k2", method) == pytest.approx(tuple(ends), abs=k2.stderr / 10)
    assert len(page.look("posterior")["warnings"]) == len(posterior.warnings)
    page.ask("choose", key="corner", value=["k2", "t0"])
    assert len(page.look("posterior")["data"]) == 3

    outline, ellipse, _ = page.look("region")["data"]
    np.testing.assert_allclose(outline["x"][:-1], result.region("k1", "k2")["k1"], rtol=1e-6)
    # These data are good, so the region is the ellipse.
    for axis in "xy":
        assert np.ptp(outline[axis]) == pytest.approx(np.ptp(ellipse[axis]), rel=0.03)


@pytest.mark.parametrize(
    ("key", "note", "kept"),
    [
        ("region", "point 2 of 24", ""),
        ("bootstrap", "refit 5 of 200", "It was stopped after"),
        ("posterior", "burn-in, step 3 of 60", ""),
        ("posterior", "step 25,", "It was stopped after 26 steps."),
    ],
)
def test_stop_ends_the_work_and_keeps_the_samples_so_far(fitted, monkeypatch, key, note, kept):
    session, afterwards, descend = fitted.session, [], Solver.descend

    def stopping(stopped, tell):
        def told(words, share):
            tell(words, share)
            if words.startswith(note):
                session.stop()

        return Watch(stopped, told)

    def counted(self, *given, **more):
        afterwards.extend([self] * session.job.stopped)
        return descend(self, *given, **more)

    monkeypatch.setattr(uncertainty, "Watch", stopping)
    monkeypatch.setattr("varpro_workbench.fitting.progress.thread_count", lambda: 1)
    monkeypatch.setattr(Solver, "descend", counted)
    fitted.ask("compute", key=key, value=True)
    assert (afterwards, session.job, session.failure) == ([], None, "")
    plot = fitted.look(key)
    assert bool(plot["data"]) == bool(kept)
    assert plot.get("warnings", [""])[0].startswith(kept)


@pytest.mark.filterwarnings("ignore:The scatter")
def test_scans_are_drawn_only_where_there_are_some(fitted, analysis, data):
    assert fitted.look("bootstrap")["controls"][0]["choices"] == ["residual", "parametric"]
    noise = np.random.default_rng(0).normal(0, 0.01, (5, *data.shape))
    scans = xr.concat([data + each for each in noise], "scan").assign_coords(scan=range(5))
    datasets = {"water": {"data": scans, "errors": "scans"}}
    fitted.session.show(analysis.replace(datasets=datasets).fit())
    assert fitted.look("bootstrap")["controls"][0]["choices"][-1] == "scans"
    fitted.session.choose(draw="scans", refits=10)
    fitted.ask("compute", key="bootstrap", value=True)
    wanted = fitted.session.now.result.bootstrap(10, kind="scans").interval("k1")
    assert listed(fitted, "k1", "scans") == pytest.approx(wanted, abs=1e-3)


def test_an_interval_that_ends_at_a_bound_says_so(fitted):
    k1 = fitted.session.now.result.parameters["k1"]
    fitted.ask("parameter", name="k1", copy=None, key="max", value=str(k1.value + k1.stderr))
    fitted.ask("fit")
    for key in ("profile", "region"):
        fitted.ask("compute", key=key, value=True)
    assert (
        "no upper limit on k1. The interval ends at its bound"
        in fitted.look("profile")["warnings"][0]
    )
    assert "no limit on k1" in fitted.look("region")["warnings"][0]


def test_another_kind_of_error_is_fitted_as_one_step(fitted):
    before = fitted.session.now.result
    for key, value in [("stderr", "sandwich"), ("noise", "correlated")]:
        fitted.ask("fit_option", key=key, value=value)
        wanted = before.analysis.fit(**{key: value}).parameters["k1"].stderr
        assert fitted.session.now.fitted
        assert fitted.session.now.result.parameters["k1"].stderr == pytest.approx(wanted, rel=1e-3)
        fitted.ask("undo")
        assert fitted.session.now.result is before
    assert (
        "no `errors`" in fitted.refusal("fit_option", key="errors_are", value="absolute")["message"]
    )
    assert "whole number" in fitted.refusal("set_count", key="refits", value="2.5")["message"]

"""What is kept between evaluations and edits, or shared between columns, changes no number."""

import gc
import weakref

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from varpro_workbench.core.far import SharedFar
from varpro_workbench.fitting.binding import Binding
from varpro_workbench.fitting.plan import plan_of
from varpro_workbench.model import parts
from varpro_workbench.model.terms.base import TERMS
from varpro_workbench.results.result import solution_of
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import parse
from varpro_workbench.spec.tape import Tape

TIMES = np.concatenate([np.linspace(-3, 2, 60, endpoint=False), np.geomspace(2, 60, 90)])
WAVELENGTHS = np.linspace(400, 600, 9)
ZERO = "t0 + chirp * (wavelength - 500) / 100"
GAUSSIAN = {"type": "gaussian", "center": ZERO, "sigma": 0.06}
CHAIN = {"type": "sequential", "rates": ["k1", "k2", 0.05]}
WAVE = {"type": "oscillation", "name": "wave", "rate": 0.1, "frequency": "k2"}
PULSE = xr.DataArray([0, 1, 4, 3, 1, 0.2], {"time": np.linspace(-0.2, 0.3, 6)})


def noise(times=TIMES):
    values = np.random.default_rng(0).normal(size=(len(times), len(WAVELENGTHS)))
    signal = 30 * np.exp(-0.2 * times.clip(0)) * (times > 0)
    return xr.DataArray(values + signal[:, None], {"time": times, "wavelength": WAVELENGTHS})


def dispersed(terms=(CHAIN,), irf=GAUSSIAN, k1=2.0, times=TIMES, **dataset):
    return vw.Analysis(
        datasets={"d": {"data": noise(times), **dataset}},
        model={"irf": irf, "terms": list(terms)},
        parameters={"k1": k1, "k2": 0.4, "t0": 0.1, "chirp": 0.5},
    )


DELAYED = {
    "decays": {},
    "equal rates": {"k1": 0.4},
    "a rate far beyond the pulse": {"k1": 250.0},
    "an artifact and an offset": {"terms": [CHAIN, {"type": "artifact"}, {"type": "offset"}]},
    "oscillations": {"terms": [CHAIN, WAVE, WAVE | {"name": "early", "backward": True}]},
    "a width that varies": {"irf": GAUSSIAN | {"sigma": "0.06 * (wavelength / 500)**2"}},
    "earlier pulses": {"irf": GAUSSIAN | {"period": 70}},
    "a measured response": {"irf": {"type": "measured", "data": PULSE, "shift": ZERO}},
    "bins": {"times": np.linspace(-3, 27, 151), "sampling": "bins"},
    "times in no order": {"times": np.random.default_rng(1).permutation(TIMES)},
    "weights": {
        "weights": [
            {"time": [5, 20], "factor": 0},
            {"time": [30, 60], "factor": 3},
            {"wavelength": [400, 450], "factor": 0.5},
        ]
    },
}


@pytest.mark.parametrize("kind", DELAYED)
def test_columns_that_share_their_far_points_fit_as_a_dense_solve_does(kind, monkeypatch):
    def solved(least):
        monkeypatch.setattr(parts, "_WORTH_SHARING", least)
        return solution_of(dispersed(**DELAYED[kind]).fit(max_iterations=0))

    shared, apart = solved(0), solved(np.inf)
    assert any(isinstance(each, SharedFar) for each in shared.point.bases[0].kept.values())
    assert apart.point.bases[0].far is None
    block, total = shared.problem.blocks[0], 0.0
    each = zip(apart.point.bases[0].curves(), block.data, block.weights.dense(), strict=True)
    for number, (curves, trace, weights) in enumerate(each):
        amplitudes, [squares], *_ = np.linalg.lstsq((curves * weights).T, trace * weights)
        np.testing.assert_allclose(shared.point.amplitudes[number], amplitudes, 1e-8, 1e-9)
        total += squares
    assert shared.rss == pytest.approx(total, rel=1e-11)
    size = np.sqrt(apart.point.curvature)
    np.testing.assert_allclose(
        *(each.point.hessian / np.outer(size, size) for each in (shared, apart)), atol=1e-7
    )
    np.testing.assert_allclose(
        *(each.point.gradient / size for each in (shared, apart)), 1e-6, 1e-6
    )


def two_datasets(**changes):
    keys = {"k1": {"value": 2.0, "per": "dataset"}, "k2": {"value": 0.4, "fixed": True}}
    return vw.Analysis(
        datasets={"a": noise(), "b": noise() ** 2},
        model={"irf": GAUSSIAN, "terms": [CHAIN]},
        parameters=keys | {"t0": 0.1, "chirp": 0.5} | changes,
    )


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        ({"t0": 0.3}, True),
        ({"k2": {"value": 0.7, "fixed": True}}, True),
        ({"chirp": {"value": 0.5, "fixed": True}}, True),
        ({"k2": {"value": 0.4, "fixed": False}}, True),
        ({"chirp": {"expression": "4 * t0"}}, False),
        ({"t0": {"value": 0.1, "per": "dataset"}}, False),
    ],
)
def test_an_edited_analysis_fits_as_a_new_one_does(change, kept):
    before = two_datasets()
    before.fit(max_iterations=0)
    edited = before.with_parameters(change)
    assert (Binding(edited).plan is Binding(before).plan) == kept
    ours, new = (each.fit(max_iterations=0) for each in (edited, two_datasets(**change)))
    assert ours.rss == new.rss
    np.testing.assert_array_equal(ours.covariance, new.covariance)


def test_only_the_dataset_whose_parameter_moved_is_built_again():
    binding = Binding(two_datasets())
    x = binding.vector.gather("values")
    before = binding.bases(x, True)
    after = binding.bases(np.where(np.equal(binding.vector.names, "k1[b]"), 3.0, x), True)
    assert after[0] is before[0]
    assert not np.allclose(after[1].curves(), before[1].curves())


def test_a_tape_takes_again_only_the_steps_whose_arguments_changed():
    tape, values = Tape(), {"a": Dual(2.0), "x": Dual(np.arange(3.0)), "k": Dual(1.0, {"k": 1.0})}
    held = tape.value(parse("exp(a * x)"), values.get)
    for k in (1.0, 5.0):
        values["k"] = Dual(k, {"k": 1.0})
        found = tape.value(parse("k * k * exp(a * x)"), values.get)
        np.testing.assert_allclose(found.slopes["k"], 2 * k * np.exp([0, 2, 4]))
    assert tape.value(parse("exp(a*x)"), values.get) is held
    values["a"] = Dual(0.0)
    assert tape.value(parse("exp(a * x)"), values.get).value.tolist() == [1, 1, 1]


def test_a_users_own_term_is_evaluated_anew_in_each_fit(request):
    request.addfinalizer(lambda: TERMS.pop("delayed_decay"))
    outside = {"delay": 0.0}

    @vw.term
    def delayed_decay(time, rate):
        return np.exp(-rate * np.abs(time - outside["delay"]))

    def analysis():
        model = {"terms": [delayed_decay(name="A", rate="k")]}
        return vw.Analysis(datasets={"d": noise()}, model=model, parameters={"k": 0.2})

    kept = analysis()
    before = kept.fit(max_iterations=0).rss
    outside["delay"] = 5.0
    assert kept.fit(max_iterations=0).rss == analysis().fit(max_iterations=0).rss != before


def test_only_the_latest_analyses_keep_their_plans():
    first = two_datasets()
    plan = Binding(first).plan
    history = [Binding(two_datasets()) for _ in range(10)]
    assert Binding(first).plan is not plan
    assert Binding(history[-1].analysis).plan is history[-1].plan


def test_a_plan_goes_with_its_analysis_and_waits_for_no_collection():
    analysis = two_datasets()
    analysis.fit(max_iterations=0)
    gc.collect()
    plan = weakref.ref(plan_of(analysis))
    del analysis
    assert plan() is None


def test_a_response_that_no_term_follows_is_judged_too():
    level = {"type": "function", "name": "A", "expression": "exp(-k * abs(time))"}
    model = {"irf": {"type": "gaussian", "center": 0, "sigma": 0.1}, "terms": [level]}
    result = vw.Analysis(datasets={"d": noise()}, model=model, parameters={"k": 0.2}).fit()
    assert result.warnings[0].startswith("Structure is left")

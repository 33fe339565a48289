import numpy as np
import pytest
from scipy.optimize import isotonic_regression, lsq_linear

import varpro_workbench as vw
from varpro_workbench.core.nnls import bounded
from varpro_workbench.discovery.mcr import evolving_factors, purest_variables, unimodal


@pytest.fixture(scope="module")
def runs(scene):
    return {
        "a": scene.run((0, 22, 2e5), (1, 28, 1e5), baseline=0),
        "b": scene.run((0, 22, 1e5), (1, 28, 3e5), baseline=0, seed=1),
    }


def test_bounded_least_squares_agree_with_scipy():
    random = np.random.default_rng(0)
    curves, rows, weights = (
        random.normal(size=(4, 9)),
        random.normal(size=(20, 9)),
        random.random((20, 9)),
    )
    wanted = [
        lsq_linear((curves * w).T, row * w, (0, 0.3), "bvls").x
        for row, w in zip(rows, weights, strict=True)
    ]
    np.testing.assert_allclose(bounded(curves, rows, weights, 0, 0.3), wanted, atol=1e-10)


def test_unimodal_is_the_best_of_every_place_for_the_maximum():
    for values in np.random.default_rng(0).normal(size=(20, 12)):
        fits = [
            np.r_[
                isotonic_regression(values[:at]).x,
                isotonic_regression(values[at:], increasing=False).x,
            ]
            for at in range(1, 12)
        ]
        best = min(fits, key=lambda fit: np.square(fit - values).sum())
        np.testing.assert_allclose(unimodal(values), best, atol=1e-12)


def test_starts(scene, runs):
    data = runs["a"].values
    assert evolving_factors(data, 2).argmax(axis=0) == pytest.approx([23, 29], abs=3)
    shares = (scene.spectra[0] / (scene.spectra[:2].sum(axis=0) + 1e-30))[purest_variables(data, 2)]
    assert np.sort(shares) == pytest.approx([0, 1], abs=0.02)


@pytest.mark.parametrize("start", ["purest", "efa"])
def test_overlapping_peaks_are_resolved(scene, runs, start):
    found = vw.gcms.mcr_als(runs, 2, start=start)
    assert scene.match(found.spectra, [0, 1]) > 0.999
    np.testing.assert_allclose(found.areas, [[2e5, 1e5], [1e5, 3e5]], rtol=0.03)
    assert found.spectra.max("mz").values.tolist() == [1, 1]
    left = [run - found.profiles[name] @ found.spectra for name, run in runs.items()]
    assert found.rss == pytest.approx(np.square(left).sum())
    for profile in found.profiles["a"].T.values:
        top = profile.argmax()
        assert (np.diff(profile[: top + 1]) >= 0).all()
        assert (np.diff(profile[top:]) <= 0).all()


def test_selectivity(runs):
    zero = [
        {"component": 1, "sample": "b", "time": [30, 60]},
        {"component": 2, "time": [0, 22]},
        {"component": 2, "mz": [50, 60]},
    ]
    found = vw.gcms.mcr_als(runs, 2, zero=zero, normalise="length", max_iterations=5)
    assert not found.profiles["b"][30:, 0].any()
    assert found.profiles["a"][30:, 0].any()
    assert not found.profiles["a"][:23, 1].any()
    assert not found.spectra.sel(component=2, mz=slice(50, 60)).any()
    assert np.linalg.norm(found.spectra, axis=1) == pytest.approx(1)


def test_closure_recovers_a_reaction(scene):
    left = np.exp(-scene.time / 8)
    amounts = 5 * np.transpose([left, 1 - left])
    run = scene.counted(0).copy(data=amounts @ scene.spectra[:2])
    run[10, 5:20] = np.nan
    found = vw.gcms.mcr_als(run, 2, closure=5, unimodal=False, max_iterations=300)
    np.testing.assert_allclose(found.profiles["run1"].sum("component"), 5)
    np.testing.assert_allclose(found.profiles["run1"], amounts, atol=0.02)


def test_spectra_may_be_signed(scene):
    signed = scene.spectra[0] - scene.spectra[1]
    run = scene.counted(0).copy(data=np.outer(scene.shape(25), signed))
    start = {"run1": scene.shape(26)[:, None]}
    found = vw.gcms.mcr_als(run, 1, start=start, nonnegative="profiles")
    assert found.converged
    np.testing.assert_allclose(found.spectra[0], signed / np.abs(signed).max(), atol=1e-9)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"components": 0}, "components"),
        ({"components": 50}, "more components"),
        ({"closure": 1, "normalise": "max"}, "both fix the scale"),
        ({"start": "random"}, "'purest', 'efa'"),
        ({"start": {"a": np.ones((60, 2))}}, "Give 'b'"),
        ({"zero": [{"component": 3, "mz": [1, 2]}]}, "no component 3"),
        ({"zero": [{"component": 1}]}, "either `mz`"),
        ({"window": (70, 80)}, "under three scans"),
    ],
)
def test_refusals(runs, keys, words):
    with pytest.raises(vw.WorkbenchError, match=words):
        vw.gcms.mcr_als(runs, **{"components": 2} | keys)

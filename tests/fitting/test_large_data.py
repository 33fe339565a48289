"""The ways that large data take give what the plain ones do."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests import scenario as s
from varpro_workbench.core import batches, contribution, projection
from varpro_workbench.fitting import traces
from varpro_workbench.results import lazy, outputs

RULES = [
    {},
    {"nonnegative": True},
    {"bounds": [{"component": "B", "min": 0.1, "max": 0.6}]},
    {"equal": [{"component": "A", "to": "B", "factor": "k1"}]},
]


@pytest.mark.parametrize("method", ["kaufman", "golub_pereyra"])
@pytest.mark.parametrize("rules", RULES, ids=str)
def test_one_factorisation_for_all_columns_changes_nothing(monkeypatch, rules, method):
    weights = [
        {"time": [0, 1], "factor": 0.3},
        {"wavelength": [400, 500], "factor": 2},
        {"wavelength": [700, 710], "factor": 0},
    ]
    data = s.measurement(wavelengths=np.linspace(400, 800, 300))
    analysis = s.analysis(data, dataset={"weights": weights}, amplitudes=rules)
    taken, solve_uniform = [], contribution.solve_uniform
    monkeypatch.setattr(
        contribution, "solve_uniform", lambda *a: taken.append(solve_uniform(*a)) or taken[-1]
    )
    quick = analysis.fit(max_iterations=2, method=method)
    assert all(taken)
    monkeypatch.setattr(batches, "_MANY_COLUMNS", 10**9)
    plain = analysis.fit(max_iterations=2, method=method)
    assert taken[-1] is None
    xr.testing.assert_allclose(quick.history, plain.history, rtol=1e-8)
    xr.testing.assert_allclose(quick.covariance, plain.covariance, rtol=1e-7, atol=0)
    xr.testing.assert_allclose(quick.datasets["s"], plain.datasets["s"], rtol=1e-6, atol=1e-9)


def test_a_start_from_a_sample_is_close_and_ends_at_the_same_minimum(monkeypatch):
    analysis = s.analysis(s.measurement(wavelengths=np.linspace(500, 680, 400)))
    monkeypatch.setattr(batches, "_POINTS_SHARED", 400)
    plain = analysis.fit()
    monkeypatch.setattr(projection, "_SAMPLED", 0)
    sampled = analysis.fit()
    assert sampled.rss == pytest.approx(plain.rss, rel=1e-10)
    assert sampled.history.rss[0] < 1.01 * plain.rss < plain.history.rss[0] / 2
    assert s.values(analysis.fit(max_iterations=0)) == s.STARTS


def test_variables_computed_on_demand_equal_the_eager_ones(monkeypatch, tmp_path):
    layers = [s.measurement(seed) for seed in range(3)]
    cube = xr.concat(layers, xr.DataArray([280, 290, 300], dims="temperature"))
    cube[1, 5, 7] = np.nan
    irf = s.IRF | {"center": "t0 + (wavelength + temperature) / 1e5"}
    keys = {"model": {"irf": irf, "terms": [s.CHAIN]}}
    dataset = {"weights": [{"time": [0, 1], "factor": 0.5}]}
    eager = s.analysis(cube, dataset=dataset, **keys).fit().datasets["s"]
    for module in (lazy, outputs, traces):
        monkeypatch.setattr(module, "LARGE", 0)
    monkeypatch.setattr(projection, "_SMALL", 0)
    result = s.analysis(cube, dataset=dataset, **keys).fit()
    later = result.datasets["s"]
    assert not any(later[key].variable._in_memory for key in ("fitted", "basis", "amplitude"))
    for place in [
        {"wavelength": 7, "temperature": 1},
        {"time": [5, 1], "wavelength": slice(9, 2, -2)},
    ]:
        xr.testing.assert_allclose(later.isel(place), eager.isel(place))
    result.save(tmp_path / "fit.nc")
    xr.testing.assert_allclose(vw.Result.load(tmp_path / "fit.nc").datasets["s"], eager)


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_a_fit_of_an_image_adds_less_than_twice_its_size(noise):
    times = np.linspace(0.02, 10, 256)
    mean = 20 * np.exp(-times)[:, None, None] * np.ones((128, 128)) + 0.5
    image = xr.DataArray(
        np.random.default_rng(0).poisson(mean) * 1.0, {"time": times}, ["time", "y", "x"]
    )
    model = {"terms": [{"type": "parallel", "rates": ["k"]}, {"type": "offset"}]}
    keys = {"model": model, "parameters": {"k": 0.9}, "amplitudes": {"nonnegative": True}}
    assert vw.Analysis(datasets={"d": image[:, :9, :9]}, **keys).fit(noise=noise).datasets["d"]
    tracemalloc.start()
    result = vw.Analysis(datasets={"d": image}, **keys).fit(noise=noise)
    assert np.isfinite(result.datasets["d"].amplitude_stderr).all()
    assert result.datasets["d"].residual[:, 3, 4].std() < 3
    assert "Converged" in repr(result)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * image.nbytes

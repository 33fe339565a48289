"""Data backed by Dask give the answer that they do in memory."""

import os
import signal

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import varpro_workbench as vw
from tests import scenario as s
from varpro_workbench.core import batches, projection
from varpro_workbench.data import source
from varpro_workbench.fitting import solve  # noqa: F401 (before LARGE is changed, which it imports)

TIMES = np.linspace(0.05, 10, 64)
MODEL = {"terms": [{"type": "parallel", "rates": ["k1", "k2"]}, {"type": "offset"}]}


@pytest.fixture(autouse=True)
def small_counts_as_large(monkeypatch):
    monkeypatch.setattr(source, "LARGE", 0)
    for limit in ("_POINTS_OF_COUNTS", "_POINTS_VARYING"):
        monkeypatch.setattr(batches, limit, 3000)


def plate():
    random = np.random.default_rng(0)
    mean = random.uniform(20, 80, (3, 12, 12, 2)) @ np.exp(-np.outer([2, 0.4], TIMES)) + 1
    return xr.DataArray(random.poisson(mean), {"time": TIMES}, ["well", "y", "x", "time"])


def analysis(data, **keys):
    parameters, rules = {"k1": 3, "k2": 0.3}, {"nonnegative": True}
    datasets = {"plate": {"data": data, **keys}}
    return vw.Analysis(datasets=datasets, model=MODEL, parameters=parameters, amplitudes=rules)


def assert_same(found, wanted):
    assert found.converged
    assert (found.points, found.degrees_of_freedom) == (wanted.points, wanted.degrees_of_freedom)
    assert found.warnings == wanted.warnings
    assert found.reduced_chi_square == pytest.approx(wanted.reduced_chi_square)
    assert s.values(found) == pytest.approx(s.values(wanted), rel=1e-6)
    xr.testing.assert_allclose(found.covariance, wanted.covariance, rtol=1e-4, atol=0)
    for name, dataset in wanted.datasets.items():
        own = found.datasets[name].drop_vars("weight", errors="ignore").compute()
        xr.testing.assert_allclose(own, dataset[list(own)], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
@pytest.mark.parametrize("sizes", [{"well": 1}, {"y": 5, "x": 7, "time": 20}], ids=str)
def test_a_plate_of_images(noise, sizes):
    data = plate().astype(float).transpose("well", "time", "y", "x")
    data[1, 3:9, 2, 2] = data[2, :, 5, 5] = np.nan
    keys = {"prepare": [{"select": {"time": [0.3, 9]}}], "weights": [{"well": [0, 0], "factor": 2}]}
    lazy = analysis(data.chunk(sizes), **keys)
    assert lazy.datasets["plate"].prepared().chunks
    stderr = "auto" if noise == "poisson" else "standard"  # a Dask array shows its gain alone
    assert_same(lazy.fit(noise=noise), analysis(data, **keys).fit(noise=noise, stderr=stderr))


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_the_amplitudes_come_back_only_once(noise, monkeypatch):
    returned, compute = [], da.Array.compute

    def watched(array):
        results = compute(array)
        returned.append(any(getattr(each, "solved", None) for each in results))
        return results

    monkeypatch.setattr(da.Array, "compute", watched)
    result = analysis(plate().chunk(well=1)).fit(noise=noise)
    assert len(returned) > result.evaluations > 3
    assert returned == [False] * (len(returned) - 1) + [True]


def test_a_long_plate_starts_from_a_sample_of_its_chunks(monkeypatch):
    wanted = analysis(plate()).fit(tolerance=1e-14, stderr="standard")
    monkeypatch.setattr(projection, "_SAMPLED", 0)
    found = analysis(plate().chunk(well=1, y=1)).fit(tolerance=1e-14)
    assert found.history.rss[0] < 1.05 * wanted.rss < wanted.history.rss[0]
    assert_same(found, wanted)


def test_shared_spectra_with_dispersion():
    first, second = s.measurement(), s.measurement(1)[:, ::-1]
    model = {"irf": s.IRF | {"center": "t0 + wavelength / 1e5"}, "terms": [s.CHAIN]}
    found, wanted = (
        s.analysis(datasets={"a": own, "b": second}, model=model).fit()
        for own in (first.chunk(wavelength=20), first)
    )
    assert_same(found, wanted)


def test_what_needs_all_the_data_says_so():
    lazy = analysis(plate().chunk(well=1))
    for attempt in (
        lambda: lazy.fit(stderr="sandwich"),
        lambda: lazy.with_parameters(k1="auto").fit(),
        lambda: lazy.fit().bootstrap(),
        lambda: analysis(plate().chunk(well=1), errors="counts").fit(),
    ):
        with pytest.raises(vw.WorkbenchError, match="Dask array"):
            attempt()
    with pytest.raises(vw.WorkbenchError, match="infinite"):
        analysis(plate().where(lambda a: a < 120, np.inf).chunk(well=1)).fit()
    with pytest.raises(vw.WorkbenchError, match="negative"):
        analysis((plate() - 1).chunk(well=1)).fit(noise="poisson")


def test_a_cluster_gives_the_same_even_if_a_worker_is_killed():
    wanted = analysis(plate()).fit(noise="poisson")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(**options, dashboard_address=None) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        data = plate().copy(data=da.from_array(plate().values, (1, 6, 12, 64)).persist())

        def kill(progress):
            if progress.iteration == 2:
                os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))

        assert_same(analysis(data).fit(noise="poisson", progress=kill), wanted)
        client.wait_for_workers(2)
        assert victim not in client.run(os.getpid).values()

        result = s.analysis().fit()
        here, there = (result.bootstrap(20, executor=each) for each in (None, client))
        xr.testing.assert_allclose(here.samples["k1"], there.samples["k1"], rtol=1e-12)
        assert result.profile("k1", executor=client).high == result.profile("k1").high
        minima = [s.analysis().fit(starts=3, executor=each).minima for each in (None, client)]
        assert minima[0] == minima[1]

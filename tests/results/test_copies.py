"""Analyses and results are plain values: they can be copied, pickled and sent to a process."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from operator import itemgetter, methodcaller

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests import scenario as s
from varpro_workbench.data.source import LARGE


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(params=["deepcopy", "pickle", "there and back"])
def copied(request, pool):
    return {
        "deepcopy": copy.deepcopy,
        "pickle": lambda value: pickle.loads(pickle.dumps(value)),  # noqa: S301
        "there and back": lambda value: pool.submit(itemgetter(0), [value]).result(),
    }[request.param]


def two_datasets():
    first, second = (s.measurement(seed)[::2, ::5] for seed in (0, 1))
    return s.analysis(
        datasets={"a": {"data": first, "prepare": [{"subtract": second / 50}]}, "b": second},
        parameters={"t0": {"value": 0.03, "per": "dataset"}, "tau": {"expression": "1 / k1"}},
        amplitudes={"equal_area": [{"component": "A", "to": "B", "weight": 0.01}]},
    )


@pytest.fixture(scope="module", params=["sandwich", "unfinished", "counts", "loaded"])
def result(request, tmp_path_factory):
    if request.param == "counts":
        cells = vw.examples.flim_cells()
        return vw.flim.fit(cells.image[20:30, 60:70], irf=cells.irf)
    if request.param == "sandwich":
        return two_datasets().fit(stderr="sandwich", starts=2)
    result = two_datasets().fit(max_iterations=1)
    assert s.warned(result, "converge")
    if request.param == "loaded":
        result.save(path := tmp_path_factory.mktemp("saved") / "fit.nc")
        return vw.Result.load(path)
    return result


def assert_same(new, old):
    assert new is not old
    assert (new, hash(new), new.analysis) == (old, hash(old), old.analysis)
    assert (new.to_dict(), repr(new)) == (old.to_dict(), repr(old))
    xr.testing.assert_identical(new.history, old.history)
    xr.testing.assert_identical(new.covariance, old.covariance)


def test_a_result_is_copied_whole_and_needs_no_solver_to_be_read(result, copied, monkeypatch):
    new = copied(copied(result))
    monkeypatch.setattr("varpro_workbench.results.result.solve", None)
    assert_same(new, result)
    assert list(new.datasets) == list(result.datasets)
    for name, arrays in result.datasets.items():
        xr.testing.assert_identical(new.datasets[name], arrays)
        xr.testing.assert_identical(copied(result.datasets)[name], arrays)


def test_a_copy_can_compute_more(result, copied):
    new, name = copied(result), next(iter(result.parameters))
    value, stderr = result.parameters[name].value, result.parameters[name].stderr
    inverse = new.derive(f"1 / {name}")
    assert (inverse.value, inverse.stderr) == pytest.approx((1 / value, stderr / value**2), 1e-5)
    assert_same(new, result)


def test_another_fit_is_another_result():
    analysis = s.analysis()
    assert analysis.fit() != analysis.fit(max_iterations=1)
    assert analysis.fit() != analysis


def test_a_large_result_is_sent_without_its_large_variables(copied):
    data = s.measurement(wavelengths=np.linspace(400, 800, LARGE // len(s.TIMES) + 1))
    result = s.analysis(data).fit(max_iterations=1)
    part = result.datasets["s"].isel(wavelength=slice(None, None, 1000))
    assert len(pickle.dumps(result)) < 1.1 * data.nbytes
    new = copied(copied(result))
    assert_same(new, result)
    again = new.datasets["s"].isel(wavelength=slice(None, None, 1000))
    xr.testing.assert_allclose(again, part, 1e-9, 1e-12)


def test_an_analysis_is_copied_with_its_data_and_without_its_files(tmp_path, copied):
    two_datasets().save(tmp_path / "analysis.yaml")
    analysis = vw.Analysis.load(tmp_path / "analysis.yaml")
    size, result = len(pickle.dumps(analysis)), analysis.fit()
    assert len(pickle.dumps(analysis)) < 1.1 * size  # what a fit has cached stays behind
    for file in tmp_path.iterdir():
        file.unlink()
    new = copied(analysis)
    assert (new, new.to_yaml()) == (analysis, analysis.to_yaml())
    assert new.fit().rss == result.rss
    dataset = copied(analysis.datasets["a"])
    assert dataset == analysis.datasets["a"]
    assert dataset.replace(scale=2).data is dataset.data is not analysis.datasets["a"].data
    with pytest.raises(ValueError, match="read-only"):
        dataset.data.values[0, 0] = 1


def test_a_process_fits_an_analysis_and_works_on_a_result(pool):
    analysis = two_datasets()
    there, here = pool.submit(vw.Analysis.fit, analysis).result(), analysis.fit()
    assert there.to_dict() | {"seconds": 0} == here.to_dict() | {"seconds": 0}
    profile = pool.submit(methodcaller("profile", "k1"), here).result()
    assert profile.low == pytest.approx(here.profile("k1").low, rel=1e-6)
    with pytest.raises(vw.WorkbenchError, match="Did you mean 'starts'"):
        pool.submit(vw.Analysis.fit, analysis, start=2).result()


@pytest.fixture(scope="module")
def returned():
    data, example = s.measurement()[::2, ::5], vw.examples.gcms_runs()
    result = s.analysis(data).fit()
    return {
        "profile": result.profile("k1"),
        "bootstrap": result.bootstrap(5),
        "discovered": vw.discover(data),
        "revisions": result.what_next(),
        "schemes": result.schemes(),
        "identifiability": result.identifiability(),
        "compounds": vw.gcms.resolve(example.runs, library=example.library, time=(5, 5.5)),
        "window": vw.gcms.fit_window(example.runs, (5.1, 5.35)),
    }


def test_what_other_calls_return_is_copied_too(returned, copied):
    best = returned["discovered"].best
    new = copied(returned)
    assert {k: repr(v) for k, v in new.items()} == {k: repr(v) for k, v in returned.items()}
    assert_same(new["discovered"].best, best)
    assert new["revisions"][0].result.rss == returned["revisions"][0].result.rss
    assert new["profile"].rss.tolist() == returned["profile"].rss.tolist()
    assert new["bootstrap"].interval("k1") == returned["bootstrap"].interval("k1")
    xr.testing.assert_identical(new["compounds"].table, returned["compounds"].table)
    assert len(new["window"].without_peak(1).compounds) == 1

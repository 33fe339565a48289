import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import varpro_workbench as vw
from varpro_workbench.gcms import whole
from varpro_workbench.gcms.batch import Batch
from varpro_workbench.gcms.compounds import table_of
from varpro_workbench.gcms.options import Options
from varpro_workbench.gcms.overload import Overload, joined, noted

PART = (5.7, 6.8)


def test_the_example_is_found_named_and_measured(example, compounds):
    table, truth = compounds.table, example.areas
    names = [name.replace("unknown", "") for name in truth["compound"].values]
    assert table["name"].values.tolist() == names
    assert (np.abs(table["area"] - truth.values) < 4 * table["area_stderr"]).all()
    assert (table["area_stderr"] < 0.015 * table["area"].max("sample")).all()
    assert (table["detected"] == (truth.values > 0)).all()
    assert table["retention_index"][4] == pytest.approx(1200, abs=0.2)
    assert not compounds.warnings
    assert not table["note"].any()


def test_the_result_does_not_depend_on_the_executor(example):
    spawned = multiprocessing.get_context("spawn")
    local = vw.gcms.resolve(example.runs, time=PART).table
    assert local.sizes["compound"] == 2
    for pool in (ThreadPoolExecutor(1), ProcessPoolExecutor(1, spawned)):
        with pool:
            xr.testing.assert_identical(
                vw.gcms.resolve(example.runs, time=PART, executor=pool).table, local
            )


def test_a_window_that_fails_is_reported_and_the_rest_go_on(example, monkeypatch, tmp_path):
    def failing(section, fit=whole.Window):
        return 1 / 0 if section.start < 5.9 < section.end else fit(section)

    monkeypatch.setattr(whole, "Window", failing)
    found = vw.gcms.resolve(example.runs, time=PART)
    assert found.table["retention_time"].item() == pytest.approx(6.55, abs=0.005)
    ((start, end, why),) = found.failures
    assert start < 5.9 < end
    found.export(tmp_path / "table.csv")
    for text in (
        why,
        repr(found),
        found._repr_html_(),
        (tmp_path / "table.csv").read_text("utf-8"),
    ):
        assert "ZeroDivisionError" in text


def test_runs_may_differ_in_unit_order_masses_and_length(example):
    first, second = example.runs["unripe"], example.runs["ripe"]
    before = second.copy()
    odd = second.assign_coords(time=("time", second["time"].values * 60, {"units": "s"}))
    odd = odd.sel(time=slice(0, 6.2 * 60), mz=slice(0, 230))[::-1].T
    table = vw.gcms.resolve({"a": first, "b": odd}, time=PART).table
    np.testing.assert_allclose(table["area"], [[5200, 5600], [6000, np.nan]], rtol=0.02)
    xr.testing.assert_identical(second, before)
    notes = vw.gcms.resolve([first, second.sel(mz=slice(60, None))], time=PART).warnings
    assert "'ripe' has no mass below 60" in notes[0]


def chromatogram(centers, skew=0.0, seed=0):
    time, mz = np.arange(700.0), np.arange(50, 350, 5)
    spectra = np.random.default_rng(0).random((len(centers), len(mz))) ** 6
    mean = sum(
        2e4 * norm.pdf(time[:, None], center + skew * (mz - 100), 1.2) * spectrum
        for center, spectrum in zip(centers, spectra, strict=True)
    )
    counts = np.random.default_rng(seed).poisson(mean + 1)
    return xr.DataArray(counts, [("time", time), ("mz", mz)])


def test_a_drift_of_several_widths_is_followed():
    centers = np.arange(50.0, 650, 50)
    later = centers + 5 + 15 * (centers / 650) ** 2
    table = vw.gcms.resolve([chromatogram(centers), chromatogram(later, seed=1)]).table
    np.testing.assert_allclose(table["apex_time"], np.transpose([centers, later]), atol=0.05)
    np.testing.assert_allclose(table["area"][:, 0], table["area"][:, 1], rtol=0.02)
    far = Batch([chromatogram(centers), chromatogram(later)], Options(max_shift=1))
    assert "not aligned" in far.notes[0]


@pytest.mark.parametrize("skew", [0, 0.003, -0.002])
def test_the_skew_of_a_scanning_instrument_is_measured_and_undone(skew):
    centers = np.arange(50.3, 650, 100.1)
    run = chromatogram(centers, skew)
    assert Batch(run, Options()).skew == pytest.approx(skew, abs=2e-4)
    np.testing.assert_allclose(vw.gcms.resolve(run).table["retention_time"], centers, atol=0.03)


def test_a_crowd_is_cut_into_windows_and_each_compound_is_listed_once():
    centers = 100 + np.cumsum(np.random.default_rng(3).uniform(3, 6, 12))
    table = vw.gcms.resolve(chromatogram(centers)).table
    assert len(np.unique(table["window_start"])) > 2
    np.testing.assert_allclose(table["retention_time"], centers, atol=0.1)


def test_a_flat_topped_peak_is_one_compound_with_a_note(scene):
    time = np.arange(200.0)
    box = (norm.cdf(time, 80, 1) - norm.cdf(time, 100, 1)) * (1 + 0.05 * np.sin(time / 2))
    mean = np.outer(1e6 * box, scene.spectra[0])
    mean += np.outer(1e5 * norm.pdf(time, 150, 1.5), scene.spectra[1])
    run = xr.DataArray(
        np.random.default_rng(0).poisson(mean + 5), [("time", time), ("mz", scene.mz)]
    )
    table = vw.gcms.resolve(run).table
    np.testing.assert_allclose(table["area"][:, 0], [1e6 * box.sum(), 1e5], rtol=0.03)
    assert scene.match(table["spectrum"], [0, 1]) > 0.999
    assert table["note"].values[0].startswith("Saturated or overloaded in run1")
    assert not table["note"].values[1]


def test_the_parts_of_an_overloaded_peak_are_summed_and_what_lies_under_it_is_not():
    columns = {key: [1.0, 2.0, 3.0] for key in ("retention_time", "window_start", "window_end")}
    columns |= {"width": [1] * 3, "signal_to_noise": [50] * 3, "note": [""] * 3}
    columns |= {"area": [10, 5, 30], "area_stderr": [3, 1, 4], "detected": [True] * 3}
    table = table_of(["a"], np.arange(3), "min", apex_time=[1, 2, 3], **columns)
    table["spectrum"][:] = [[100, 100, 0], [0, 0, 100], [100, 25, 0]]
    flat = [Overload("a", 0, 4, np.array([2.0, 1, 0]))]
    under, whole = (joined(noted(table, flat), flat).isel(compound=at) for at in (0, 1))
    assert "lies under" in under["note"].item()
    assert [whole[key].item() for key in ("area", "area_stderr", "width")] == [40, 5, 3]
    np.testing.assert_allclose(whole["spectrum"], [100, 100 * 11 / 29, 0])
    assert whole["note"].item().endswith("the sum of 2 fitted peaks.")


@pytest.mark.parametrize("level", [0, 0.05, 50])
def test_noise_alone_gives_an_empty_table(scene, example, level, tmp_path):
    found = vw.gcms.resolve(scene.counted(level), library=example.library)
    assert repr(found).startswith("0 compounds")
    found.export(tmp_path / "none.csv")
    assert len((tmp_path / "none.csv").read_text("utf-8").splitlines()) == 1
    found.export(tmp_path / "none.html")
    assert "0 compounds" in (tmp_path / "none.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda run: [], "no runs"),
        (lambda run: [run.rename("a")] * 2, "name of its own"),
        (lambda run: run.rename(mz="wavelength"), "axes time and mz"),
        (lambda run: run.assign_coords(mz=run["mz"] + 0.1), "whole numbers"),
        (lambda run: run.assign_coords(time=run["time"] // 2), "time of its own"),
        (lambda run: run.values, "DataArray"),
        (lambda run: "absent.cdf", "no such file"),
    ],
)
def test_what_is_no_run_is_refused(scene, make, words):
    with pytest.raises(vw.WorkbenchError, match=words):
        vw.gcms.resolve(make(scene.counted(1)))

"""Narrow, skewed, wandering and overflowing peaks, drawn with no code of the package."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import varpro_workbench as vw
from varpro_workbench.gcms.batch import Batch
from varpro_workbench.gcms.options import Options

MZ = np.arange(40, 241)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def spectra_of(seed, count):
    random, spectra = np.random.default_rng(seed), np.zeros((count, len(MZ)))
    for own in spectra:
        ions = random.choice(len(MZ), random.integers(15, 41), replace=False)
        own[ions] = random.exponential(size=len(ions)) ** 2 + 0.02
    return spectra / spectra.sum(axis=1, keepdims=True)


def drawn(seed, scans, spectra, places, areas, width, baseline=20, skew=0.0):
    """Times are in scans. `skew` is in scans over all masses."""
    time = np.arange(float(scans))
    later = time[:, None] - skew * (MZ - MZ.mean()) / np.ptp(MZ)
    peaks = zip(spectra, places, np.broadcast_to(areas, len(places)), strict=True)
    mean = sum(area * norm.pdf(later, at, width / 2.355) * own for own, at, area in peaks)
    counts = np.random.default_rng(seed).poisson(mean + baseline).astype(float)
    return xr.DataArray(counts, [("time", time), ("mz", MZ)])


SEEDS = range(2)


@pytest.mark.parametrize("seed", SEEDS)
def test_narrow_peaks_with_no_baseline_are_not_taken_for_noise(seed):
    areas, places = np.array([2e6, 5e5, 2e5, 6e4, 2e4]), np.arange(20, 120, 20)
    spectra = spectra_of(seed, 5)
    runs = [drawn([seed, n], 120, spectra, places + n / 2, areas / (1 + n), 2, 0) for n in (0, 1)]
    table = vw.gcms.resolve([run.where(run >= 5, 0) for run in runs]).table
    np.testing.assert_allclose(table["area"], np.outer(areas, [1, 0.5]), rtol=0.05)
    assert table["detected"].all()
    assert table["signal_to_noise"][0] == pytest.approx(2e6**0.5, rel=0.3)


@pytest.mark.parametrize("seed", SEEDS)
def test_stray_counts_where_nothing_is_fitted_harm_no_area(seed):
    random, spectra, runs = np.random.default_rng(seed), spectra_of(seed, 5), []
    for n in range(4):
        places = 14 + 6.5 * np.arange(5) + n / 4
        run = 50 * drawn([seed, n], 55, spectra, places, 2e5, 1.7, 60 * (MZ < 55))
        runs.append(run + random.integers(1, 6, run.shape) * (random.random(run.shape) < 0.25))
    table = vw.gcms.resolve(runs).table
    np.testing.assert_allclose(table["area"], np.full((5, 4), 1e7), rtol=0.03)
    assert table["detected"].all()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("skew", [0.85, -0.85])
def test_a_lone_skewed_peak_is_one_compound(seed, skew):
    run = drawn(seed, 60, spectra_of(seed, 1), [30 + seed / 3 % 1], 2e7, 2, skew=skew)
    np.testing.assert_allclose(vw.gcms.resolve(run).table["area"], [[2e7]], rtol=0.03)
    parts = vw.gcms.resolve(run, skew=0).table
    assert parts["area"].sum() == pytest.approx(2e7, rel=0.03)
    assert parts.sizes["compound"] == 1 or parts["note"].all()


def test_a_light_and_a_heavy_compound_are_no_skew():
    spectra = np.random.default_rng(0).random(len(MZ)) ** 4 * np.array([MZ < 140, MZ >= 140])
    run = drawn(0, 60, spectra / spectra.sum(axis=1, keepdims=True), [30, 30.8], 2e6, 3)
    np.testing.assert_allclose(vw.gcms.resolve(run).table["area"], [[2e6]] * 2, rtol=0.03)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("moved", "added"), [(70, False), (67, False), (49, False), (70, True)])
def test_a_compound_that_moves_in_one_run_keeps_its_row(seed, moved, added):
    spectra, areas = spectra_of(seed, 4), [8e5, 8e5, 4e5, 8e5]
    runs = {
        f"run{n}": drawn([seed, n], 140, spectra, [25, at, 70, 115], areas, 6)
        for n, at in enumerate([60, 60, 60, moved])
    }
    earlier = vw.gcms.resolve({name: runs.pop(name) for name in list(runs)[:3]}) if added else None
    table = vw.gcms.resolve(runs, add_to=earlier).table
    np.testing.assert_allclose(table["area"], np.outer(areas, [1] * 4), rtol=0.02)
    assert table["apex_time"][1, 3] == pytest.approx(moved, abs=0.2)
    if not added:
        assert "usual time in run3" in " ".join(table["note"].values[1:3])


OVERFLOWS = {
    "zero": lambda run, limit: run.where(run <= limit, 0),
    "wrapped": lambda run, limit: run % limit,
    "soft": lambda run, limit: limit * np.tanh(run / limit),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("share", [0.4, 0.15])
@pytest.mark.parametrize("kind", OVERFLOWS)
def test_ions_that_overflow_are_rebuilt_and_noted(seed, share, kind):
    run = drawn(seed, 80, spectra_of(seed, 1), [40.3], 2e7, 6)
    table = vw.gcms.resolve(OVERFLOWS[kind](run, share * float(run.max()))).table
    np.testing.assert_allclose(table["area"], [[2e7]], rtol=0.03)
    assert "Saturated in run1" in table["note"].item()


@pytest.mark.parametrize("seed", SEEDS)
def test_neighbours_that_share_the_strongest_ion_are_no_overflow(seed):
    spectra = spectra_of(seed, 3) / 2 + (MZ == 73) / 2
    table = vw.gcms.resolve(drawn(seed, 90, spectra, [36, 45, 54], [1e6, 5e6, 1e6], 6)).table
    np.testing.assert_allclose(table["area"][:, 0], [1e6, 5e6, 1e6], rtol=0.02)
    assert not table["note"].any()


def test_a_drift_that_bends_is_followed_along_a_series_of_homologues():
    places = np.arange(40.0, 400, 24)
    spectra = 0.9 * spectra_of(0, 1) + 0.1 * spectra_of(1, len(places))
    later = places + 20 * np.sin(places / 250) ** 2
    areas = 1e5 * (1 + np.arange(len(places)) % 4)
    runs = [drawn(n, 440, spectra, own, areas, 4) for n, own in enumerate([places, later])]
    table = vw.gcms.resolve(runs).table
    np.testing.assert_allclose(table["apex_time"], np.transpose([places, later]), atol=0.1)
    np.testing.assert_allclose(table["area"], np.outer(areas, [1, 1]), rtol=0.02)


def test_a_compound_ahead_of_an_overloaded_one_is_in_every_batch():
    """The large one fronts the further the more there is of it, and both have m/z 73."""
    spectra, runs = 0.8 * spectra_of(5, 2) + 0.2 * (MZ == 73), {}
    for n, lead in enumerate([9, 7, 4, 6, 2]):
        pieces = np.linspace(35 - lead, 35, 12)
        sizes = np.r_[2e5, 4e5 * lead * np.linspace(0.1, 1, 12) / 6.6]
        runs[f"run{n}"] = drawn(n, 70, spectra[[0] + [1] * 12], [25, *pieces], sizes, 2.5)
    for count in (1, 2, 5):
        table = vw.gcms.resolve(dict(list(runs.items())[:count])).table
        own = table.isel(compound=np.argmax(table["spectrum"].values @ (spectra[0] - spectra[1])))
        assert own["detected"].all()
        np.testing.assert_allclose(own["area"], 2e5, rtol=0.1 if own["note"].item() else 0.03)


def test_a_small_peak_on_a_long_tail_is_not_taken_for_it():
    spectra, places = spectra_of(0, 2), np.r_[30, 30 + np.arange(1.0, 30), 40]
    sizes = np.r_[2e7, 2e5 * np.exp(-np.arange(1, 30) / 5), 5e4]
    runs = [drawn(n, 80, spectra[[0] * 30 + [1]], places, sizes, 2.5) for n in range(2)]
    areas = vw.gcms.resolve(runs).table["area"]
    np.testing.assert_allclose(areas, np.outer([sizes[:-1].sum(), 5e4], [1, 1]), rtol=0.03)


def test_an_ion_that_is_rounded_two_ways_makes_no_second_compound():
    spectra = 0.9 * spectra_of(0, 1) + 0.1 * np.array([MZ == 201, MZ == 202])
    runs = [drawn(n, 60, [own], [30], 1e6, 4) for n, own in enumerate(spectra)]
    table = vw.gcms.resolve(runs).table
    assert table["detected"].values.tolist() == [[True, True]]
    assert (abs(table["area"] - 1e6) < 3 * table["area_stderr"]).all()
    np.testing.assert_allclose(table["area"], 1e6, rtol=0.12)  # that ion is a tenth of it


def test_one_pair_in_many_runs_is_no_skew():
    spectra = spectra_of(0, 6)
    spectra[:2] = np.random.default_rng(0).random(len(MZ)) ** 4 * np.array([MZ < 140, MZ >= 140])
    spectra /= spectra.sum(axis=1, keepdims=True)
    places, areas = [30, 30.8, 50, 70, 90, 110], [2e6] * 2 + [1e5] * 4
    runs = [drawn(n, 130, spectra, places, areas, 3) for n in range(12)]
    assert Batch(runs, Options()).skew == 0

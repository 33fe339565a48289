import numpy as np
import pytest

from benchmarks.discovery_study import random_noise
from tests import scenario as s
from varpro_workbench.data.faults import dead_traces, intervals
from varpro_workbench.data.noise import are_counts, correlation_of
from varpro_workbench.data.onset import Onset, find_onset
from varpro_workbench.data.rates import likely_lifetimes

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("noise", [0.01, 0.15])
def test_time_zero_follows_the_dispersion_of_glass(noise):
    times, nm = np.linspace(-4, 4, 200), np.linspace(320, 780, 200)
    zero = 1.2 - 3.5 * (320 / nm) ** 2
    traces = s.decay(times, 0.1, zero[:, None], 0.06) + RANDOM.normal(0, noise, (200, 200))
    traces[50, 20:90] = np.nan
    onset = find_onset(times, traces, nm)
    assert onset.rises
    assert np.median(np.abs(onset.times - zero)) < 0.05


@pytest.mark.parametrize("times", [np.linspace(0, 10, 100), np.geomspace(1e-3, 10, 100)])
def test_growth_from_the_start_is_no_pulse(times):
    traces = 1 - np.exp(-times / 2) + RANDOM.normal(0, 0.005, (5, 100))
    assert not find_onset(times, traces, None).rises


def test_lifetimes_are_found_with_no_fit():
    onset = Onset(np.zeros(51), 0.235, True)
    found = likely_lifetimes(
        s.TIMES, s.measurement().values.T + 1, onset, (0.05, 300), 2, offset=True
    )
    np.testing.assert_allclose(found, [2, 20], rtol=0.15)


@pytest.mark.parametrize(
    ("kind", "along", "across"),
    [("white", 1, 1), ("drift", 1.7 / 0.3, 1), ("flicker", 1, 1 + 39 * 0.8**2)],
)
def test_correlation_is_that_of_the_process(kind, along, across):
    found = correlation_of(random_noise(np.random.default_rng(3), kind).T, 0)
    assert (found.along, found.across) == pytest.approx((along, across), rel=0.25)


def test_counts_are_told_from_other_whole_numbers():
    counts = RANDOM.poisson(300 * np.exp(-np.arange(200) / 40), (20, 200)).astype(float)
    assert are_counts(counts)
    assert not any(map(are_counts, [counts * 4, counts / 3, counts - 1, counts * 0]))


def test_a_strong_smooth_band_is_not_dead():
    traces = s.measurement().values.T.copy()
    traces[20] *= 100
    traces[40] = RANDOM.normal(0, 3, 200)
    assert list(np.flatnonzero(dead_traces(traces))) == [40]


def test_intervals_hold_the_marked_points_alone():
    positions = 377.96045 + 1.381 * np.arange(30)
    marked = np.isin(np.arange(30), [3, 4, 5, 20])
    inside = [
        (low <= positions) & (positions <= high) for low, high in intervals(positions, marked)
    ]
    assert (np.any(inside, axis=0) == marked).all()

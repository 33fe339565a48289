"""HSVD, and what each step makes of complex data."""

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import hankel, svdvals

import varpro_workbench as vw
from varpro_workbench.data.fid import Hankel
from varpro_workbench.data.prepare import STEPS

TIMES = np.arange(400) / 1000
LINE, WATER = (a * np.exp((2j * f - w) * np.pi * TIMES) for a, f, w in [(1j, -260, 6), (300, 3, 9)])
NOISE = np.random.default_rng(0).normal(0, 0.02, (400, 2)) @ [1, 1j]
SERIES = xr.DataArray(
    np.outer(LINE, [1, 2, 3, 4]), [("time", TIMES, {"units": "s"}), ("x", range(4))]
)


def prepared(data, *steps):
    return vw.Dataset(data=data, prepare=steps).prepared()


def test_the_singular_values_are_those_of_the_whole_matrix():
    signal = LINE + WATER / 100 + NOISE
    found = Hankel(TIMES, signal, 4)
    whole = svdvals(hankel(signal[:200], signal[199:])) / np.abs(signal).max()
    assert found.strengths[:2] == pytest.approx(whole[:2], rel=1e-9)
    assert (found.above_noise, Hankel(TIMES, NOISE, 4).above_noise) == (2, 0)


def test_hsvd_is_exact_without_noise_and_across_a_gap():
    data = xr.DataArray(LINE + WATER, [("time", TIMES)]).drop_isel(time=[0, 1, 70, 71, 72])
    lines = vw.nmr.hsvd(data)
    expected = [[300, 3, 9, 0], [1, -260, 6, np.pi / 2]]
    assert lines[["amplitude", "frequency", "width", "phase"]].values == pytest.approx(
        np.array(expected), abs=1e-6
    )


def test_water_goes_and_the_line_stays(refusal):
    wet = SERIES + (WATER * np.exp(-((20 * TIMES) ** 2)) + NOISE)[:, None]
    scale = {"spectrometer": {"mhz": 100, "carrier": 4.65}}
    dry = prepared(wet, scale, {"remove_water": {"ppm": [4.2, 5.1]}})
    left, line = (np.abs(np.fft.fft(each, axis=0)).max() for each in (dry - SERIES, LINE))
    assert left < 0.05 * line < 0.001 * np.abs(np.fft.fft(wet, axis=0)).max()
    assert dry.equals(prepared(wet, {"remove_water": {"frequency": [-45, 45]}}))
    assert "spectrometer" in refusal(prepared, wet, {"remove_water": {"ppm": [4.2, 5.1]}})
    assert "runs from" in refusal(prepared, wet, scale, {"remove_water": {"ppm": [40, 50]}})
    assert "complex" in refusal(prepared, wet.real, {"remove_water": {"frequency": [-45, 45]}})


LINEAR = {
    "calibrate": lambda other: {"time": "time + 0.001"},
    "convert": lambda other: {"time": "ms"},
    "multiply": lambda other: 3,
    "select": lambda other: {"time": [0.01, 0.2]},
    "exclude": lambda other: {"time": [0.01, 0.2], "x": [1, 2]},
    "every": lambda other: {"time": 2},
    "average": lambda other: {"x": 2},
    "bin": lambda other: {"x": 2},
    "join": lambda other: {"scan": [other]},
    "subtract": lambda other: other.isel(x=[0, 3]),
}
REAL = {
    "subtract_baseline": {"time": [0.3, 0.4]},
    "subtract_background": {"time": [0.3, 0.4], "lifetime": 1},
    "mask": {"above": 1},
    "mask_spikes": {"time": 6},
    "pixels": {"min_photons": 1},
    "pool": {"photons": 10},
    "remove_singular": {"components": [1]},
}


@pytest.mark.parametrize("key", LINEAR)
def test_a_step_treats_both_parts_as_it_treats_real_data(key):
    whole, real, imaginary = (
        prepared(part, {key: LINEAR[key](part[:, ::-1] * 0.5)})
        for part in (SERIES, SERIES.real, SERIES.imag)
    )
    xr.testing.assert_allclose(whole, real + 1j * imaginary)


def test_every_other_step_refuses(refusal):
    takers = {key for key, step in STEPS.items() if step.takes_complex}
    assert takers == {*LINEAR, "spectrometer", "remove_water"}
    for key, settings in REAL.items():
        assert "the data are complex" in refusal(prepared, SERIES, {key: settings})
    assert "weaken" in refusal(prepared, SERIES, {"average": {"time": 2}})
    assert "weaken" in refusal(prepared, SERIES, {"bin": {"time": 2}})
    assert "are complex" in refusal(prepared, SERIES.real, {"subtract": SERIES})
    later = SERIES.assign_coords(time=SERIES.time - 0.0005)
    assert "interpolated" in refusal(prepared, SERIES[:300], {"subtract": later})
    assert "infinite" in refusal(prepared, SERIES.where(SERIES.time > 0, np.inf))

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests import scenario as s
from tests.fitting.test_repeats import COLOURS, MEAN, TIMES, scans


def planted(gains, shifts, noise=0.003):
    random = np.random.default_rng(0)
    each = (
        g * s.measurement(0, 0, TIMES, COLOURS, t0=t) for g, t in zip(gains, shifts, strict=True)
    )
    return xr.concat([one + noise * random.normal(size=one.shape) for one in each], "scan")


def test_amplitudes_and_time_zeros_are_recovered_and_their_drift_is_told():
    gains, shifts = np.linspace(1.03, 0.97, 7), np.linspace(-0.02, 0.02, 7)
    data = planted(gains, shifts)
    data[2, 60:] = np.nan
    found = vw.screen_scans(data)
    np.testing.assert_allclose(found.table["amplitude"], gains, atol=0.002)
    np.testing.assert_allclose(found.table["time_zero"], shifts, atol=0.002)
    assert found.drift == pytest.approx({"amplitude": -0.06, "time_zero": 0.04}, rel=0.1)
    assert found.flagged == []
    assert "Time zero drifts by +0.04" in repr(found)


def test_each_kind_of_bad_scan_is_flagged_and_dropped_ahead_of_the_mean():
    gains, shifts = np.ones(12), np.zeros(12)
    gains[[1, 2]], shifts[5] = 0.93, 0.015
    data = planted(gains, shifts)
    data[8, 70:72] += 0.1
    found = vw.screen_scans(vw.Dataset(data=data, prepare=[MEAN, {"multiply": 2}]))
    flags = found.table["flag"][found.flagged].to_dict()
    assert flags == {1: "amplitude", 2: "amplitude", 5: "time zero", 8: "distance"}
    np.testing.assert_allclose(
        found.drop().prepared(), 2 * data.drop_isel(scan=[*flags]).mean("scan")
    )
    assert vw.screen_scans(found.drop()).flagged == []
    assert list(found.plot().data[1].x) == [1, 2, 5, 8]


def test_a_dark_scan_is_flagged_among_three():
    found = vw.screen_scans(planted([1, 0, 1.02], [0, 0, 0]))
    assert found.flagged == [1]
    assert np.isnan(found.table["time_zero"][1])


def test_good_scans_are_seldom_flagged():
    sets = (
        scans(3 + seed % 6, moving=0.02 * (seed % 2), shared=0.01, seed=seed) for seed in range(40)
    )
    assert sum(bool(found.flagged or found.drift) for found in map(vw.screen_scans, sets)) <= 3


def test_refusals():
    found = vw.screen_scans(vw.Dataset(data=scans(2), errors="scans"))
    assert "neither" in repr(found)
    for call, words in (
        (lambda: found.drop([7]), "no scan 7"),
        (lambda: found.drop([0]), "leaves one scan"),
        (lambda: vw.screen_scans(scans(1)[0]), "one scan in each file"),
        (lambda: vw.screen_scans(scans(3), along="delay"), "no axis 'delay'"),
    ):
        with pytest.raises(vw.WorkbenchError, match=words):
            call()


def test_the_measured_scans_drift_as_their_own_fits_do(reference):
    found = vw.screen_scans(reference / "data" / "scans")
    # From a fit of each scan alone, as in benchmarks/repeat_scans.py.
    t0 = -np.array([176.1, 173.8, 171.2, 164.9, 164.6, 165.7, 164.1, 163.9, 167.3]) / 1000
    np.testing.assert_allclose(found.table["time_zero"], t0 - np.median(t0), atol=0.002)
    assert (found.flagged, list(found.drift)) == ([], ["time_zero"])

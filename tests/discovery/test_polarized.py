import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests import scenario as s


def polarized(weight, rate=0.0, size=0.36):
    """Two decays side by side, times 1 + weight r(t)."""
    decays = [
        s.decay(s.TIMES, k) + weight * size * s.decay(s.TIMES, k + rate) for k in (1 / 1.5, 1 / 25)
    ]
    noise = np.random.default_rng(weight + 1).normal(0, 0.004, (len(s.TIMES), len(s.WAVELENGTHS)))
    return s.labelled(np.transpose(decays) @ s.spectra().T + noise)


def test_rotation_is_no_further_component():
    found = vw.discover({"perp": polarized(-1, 1 / 6), "para": polarized(2, 1 / 6)})
    assert found[0].components == 2
    s.assert_recovers(found.best, {"k1": 1 / 1.5, "k2": 1 / 25, "r0": 0.36, "theta": 6})
    assert found.best.warnings == []
    assert "anisotropy with 1 decay" in " ".join(found.notes)
    assert list(found.estimates) == ["perp", "para"]
    assert not any(each.better for each in found.best.what_next())


def test_a_constant_anisotropy_of_datasets_that_state_their_polarization():
    pair = {
        name: vw.Dataset(data=polarized(weight, size=-0.15), polarization=angle)
        for name, weight, angle in [("one", 2, 0), ("other", -1, "perpendicular")]
    }
    best = vw.discover(pair).best
    s.assert_recovers(best, {"r_inf": -0.15})
    assert "theta" not in best.parameters


def test_photons():
    times, pair = np.arange(500) * 0.04, {}
    for name, weight in ("VV", 2), ("VH", -1):
        mean = s.decay(times, 1 / 3, 1.5) + weight * 0.3 * s.decay(times, 1 / 3 + 1 / 0.8, 1.5)
        counts = np.random.default_rng(weight + 1).poisson(5000 * mean + 5)
        pair[name] = xr.DataArray(counts, {"time": times}, ["time"])
    best = vw.discover(pair).best
    s.assert_recovers(best, {"k1": 1 / 3, "r0": 0.3, "theta": 0.8})
    assert best.reduced_chi_square == pytest.approx(1, abs=0.15)

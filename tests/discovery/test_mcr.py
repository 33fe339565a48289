"""Curve resolution of optical data. Those of GC/MS are in tests/gcms."""

import numpy as np
import pytest

import varpro_workbench as vw
from tests import scenario as s

TIMES, X = np.linspace(0, 60, 80), np.linspace(400, 700, 40)
A = np.exp(-TIMES / 3)
B = 20 / 17 * (np.exp(-TIMES / 20) - A)
# Each has a region of its own, and the second a bleach.
SPECTRA = np.array(
    [
        np.exp(-(((X - 430) / 25) ** 2)),
        np.exp(-(((X - 670) / 25) ** 2)) - np.exp(-(((X - 540) / 40) ** 2)),
    ]
)
DATA = s.labelled(
    np.transpose([A, B]) @ SPECTRA + np.random.default_rng(0).normal(0, 0.002, (80, 40)), TIMES, X
)


@pytest.mark.parametrize("start", ["purest", "efa"])
def test_difference_spectra_and_their_profiles_are_found(start):
    zero = [{"component": 1, "wavelength": [620, 700]}, {"component": 2, "wavelength": [400, 440]}]
    found = vw.mcr_als({"run": DATA[:, ::-1]}, 2, start=start, zero=zero)
    assert found.spectra.dims == ("component", "wavelength")
    np.testing.assert_allclose(found.spectra, SPECTRA, atol=0.03)
    np.testing.assert_allclose(found.profiles["run"].T, [A, B], atol=0.03)


def test_evolving_factors_are_the_singular_values_so_far():
    found = vw.mcr_als({"run": DATA}, 2)
    evolving = found.evolving["run"]
    for way, rows in ("forward", DATA[:21]), ("backward", DATA[20:]):
        wanted = np.linalg.svd(rows, compute_uv=False)
        np.testing.assert_allclose(evolving[way][20, 0], wanted[0], rtol=1e-4)
        np.testing.assert_allclose(evolving[way][20, :3], wanted[:3], atol=0.01)
    assert evolving.forward[-1, 1] > 30 * evolving.forward[-1, 2]
    np.testing.assert_allclose(found.plot().data[0].y, found.profiles["run"][:, 0], rtol=1e-6)


@pytest.mark.parametrize(
    ("data", "keys", "words"),
    [
        ([DATA, DATA[:, 1:]], {}, "differs from the first"),
        (DATA[:, 0], {}, "needs the axes"),
        (DATA, {"zero": [{"component": 1, "mz": [1, 2]}]}, "either `wavelength`"),
    ],
)
def test_refusals(data, keys, words):
    with pytest.raises(vw.WorkbenchError, match=words):
        vw.mcr_als(data, 2, **keys)

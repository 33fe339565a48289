"""Simulated spectra and decays, with the flaws of real ones."""

from __future__ import annotations

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.fitting.simulate import simulate

_UNITS = {"time": "ps", "wavelength": "nm"}


def _band(axis: Array, center: float, fwhm: float) -> Array:
    return np.asarray(np.exp(-4 * np.log(2) * ((axis - center) / fwhm) ** 2))


def transient_absorption(
    lifetimes: tuple[float, ...] = (1.5, 24, 600), seed: int = 0
) -> xr.DataArray:
    """A dye that relaxes, transfers an electron and recombines, with these lifetimes in ps.

    The probe is chirped, the response is 0.14 ps wide, the noise is 0.12 mOD, and the pump's
    scatter has been blanked out.
    """
    times = np.concatenate([np.linspace(-1, 2, 100, endpoint=False), np.geomspace(2, 3000, 110)])
    nm = np.linspace(420, 760, 137)
    bleach = -9 * _band(nm, 485, 48) - 4 * _band(nm, 452, 36)
    spectra = {
        "A": bleach - 5 * _band(nm, 545, 55) + 7 * _band(nm, 690, 110),
        "B": bleach - 6 * _band(nm, 575, 70) + 9 * _band(nm, 715, 75),
        "C": 0.8 * bleach + 8 * _band(nm, 620, 60) + 2 * _band(nm, 740, 70),
    }
    center = "0.3 + 0.42 * (wavelength - 590) / 200 - 0.14 * ((wavelength - 590) / 200)**2"
    model = {
        "irf": {"type": "gaussian", "center": center, "fwhm": 0.14},
        "terms": [{"type": "sequential", "lifetimes": lifetimes}],
    }
    axes = {"time": times, "wavelength": nm}
    data = simulate(model, {}, axes, spectra, noise=0.12, seed=seed, units=_UNITS)
    return data.where(abs(data["wavelength"] - 515) > 4).assign_attrs(units="mOD")


def fluorescence_decay(seed: int = 0) -> xr.DataArray:
    """One photon-counting histogram, with lifetimes of 0.6 and 2.5 ns over a background."""
    model = {
        "irf": {"type": "gaussian", "center": 1.2, "fwhm": 0.18},
        "terms": [{"type": "parallel", "lifetimes": [0.6, 2.5]}, {"type": "offset"}],
    }
    axes, heights = {"time": np.arange(600) * 0.025}, {"A": 6000, "B": 2500, "offset": 8}
    data = simulate(model, {}, axes, heights, noise="poisson", seed=seed, units={"time": "ns"})
    return data.assign_attrs(units="counts")


def streak_image(seed: int = 0) -> xr.DataArray:
    """Fluorescence of an antenna that trades energy with a few red pigments, on a streak camera.

    Per ps, the bulk is trapped at 0.05 and passes to the red pigments at 0.06, which pass back at
    0.04. Free pigments take 5 % of the light and live for 5 ns. Time zero drifts with wavelength,
    there is a background, and one row of the camera is dead.
    """
    nm = np.linspace(650, 780, 53)
    spectra = {
        "bulk": 3000 * _band(nm, 686, 26) + 500 * _band(nm, 735, 50),
        "red": 2600 * _band(nm, 728, 30),
        "free": 3000 * _band(nm, 676, 22) + 450 * _band(nm, 730, 50),
        "offset": 50,
    }
    rates = {"bulk -> ground": 0.05, "bulk -> red": 0.06, "red -> bulk": 0.04}
    scheme = {
        "initial": {"bulk": 0.95, "free": 0.05},
        "reactions": rates | {"free -> ground": 2e-4},
    }
    model = {
        "irf": {"type": "gaussian", "center": "0.8 * (wavelength - 700) / 100", "fwhm": 3.5},
        "terms": [{"type": "scheme", **scheme}, {"type": "offset"}],
    }
    axes = {"time": np.linspace(-20, 200, 441), "wavelength": nm}
    data = simulate(model, {}, axes, spectra, noise=12, seed=seed, units=_UNITS)
    return data.where(data["wavelength"] != nm[44])

"""Simulated measurements to try things on, with the flaws of real ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.fitting.analysis import Analysis
from varpro_workbench.fitting.quick import propose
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


def _one_dye() -> Analysis:
    return propose(transient_absorption(), "A -> B -> ground", "dye")


def _two_solvents() -> Analysis:
    first = propose(transient_absorption(), "A -> B -> C -> ground", "water")
    heavy = transient_absorption((1.5, 55, 600), seed=1)
    return first.replace(datasets={**first.datasets, "heavy water": heavy})


def _one_decay() -> Analysis:
    model: Any = {
        "irf": {"type": "gaussian", "center": "t0", "fwhm": "fwhm"},
        "terms": [{"type": "parallel", "rates": ["k1", "k2"]}, {"type": "offset"}],
    }
    return Analysis(
        datasets={"decay": fluorescence_decay()},
        model=model,
        parameters={"k1": 3, "k2": 0.3, "t0": 1.15, "fwhm": 0.25},
        fit={"noise": "poisson"},
    )


@dataclass(frozen=True)
class Example:
    about: str
    analysis: Callable[[], Analysis]


EXAMPLES = {
    "Transient absorption": Example(
        "A chirped probe. The first model is one state short.", _one_dye
    ),
    "Two solvents": Example("One rate differs between two datasets. Which?", _two_solvents),
    "Fluorescence decay": Example("One histogram of photons, with two lifetimes.", _one_decay),
}

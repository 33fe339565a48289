"""Simulated spectra and decays with the flaws of real ones, and a sample for each student."""

from __future__ import annotations

import hashlib
import math
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse, within
from varpro_workbench.fitting.simulate import simulate
from varpro_workbench.spec.fields import describe, to_float

_UNITS = {"time": "ps", "wavelength": "nm"}
_PROBE = np.linspace(420, 760, 137)
_STATES = "ABCD"


def band(center: float, fwhm: float, axis: Array = _PROBE) -> Array:
    return np.asarray(np.exp(-4 * np.log(2) * ((axis - center) / fwhm) ** 2))


def _pump_probe(
    lifetimes: Sequence[float],
    spectra: Mapping[str, Array],
    chirp: float,
    fwhm: float,
    noise: float,
    seed: int,
) -> xr.DataArray:
    """A chain of states under a chirped probe, with the pump's scatter blanked out."""
    times = np.concatenate([np.linspace(-1, 2, 100, endpoint=False), np.geomspace(2, 3000, 110)])
    center = f"0.3 + {chirp} * (wavelength - 590) / 200 - 0.14 * ((wavelength - 590) / 200)**2"
    model = {
        "irf": {"type": "gaussian", "center": center, "fwhm": fwhm},
        "terms": [{"type": "sequential", "lifetimes": lifetimes}],
    }
    axes = {"time": times, "wavelength": _PROBE.copy()}
    data = simulate(model, {}, axes, spectra, noise=noise, seed=seed, units=_UNITS)
    return data.where(abs(data["wavelength"] - 515) > 4).assign_attrs(units="mOD")


def transient_absorption(
    *, lifetimes: tuple[float, float, float] = (1.5, 24, 600), seed: int = 0
) -> xr.DataArray:
    """Simulate a dye that relaxes, transfers an electron and recombines.

    The probe is chirped, the response is 0.14 ps wide, the noise is 0.12 mOD, and the pump's
    scatter has been blanked out.

    Parameters
    ----------
    lifetimes : three floats
        Of the three states, in ps.
    seed : int
        The seed of the noise.

    Returns
    -------
    xarray.DataArray
        In mOD, along time in ps and wavelength in nm.

    Examples
    --------
    >>> dict(vw.examples.transient_absorption().sizes)
    {'time': 210, 'wavelength': 137}
    """
    with within("lifetimes"):
        if not np.iterable(lifetimes) or len(lifetimes) != 3 or min(map(to_float, lifetimes)) <= 0:
            raise refuse("Give three above 0, one for each state, such as (1.5, 24, 600).")
    bleach = -9 * band(485, 48) - 4 * band(452, 36)
    spectra = {
        "A": bleach - 5 * band(545, 55) + 7 * band(690, 110),
        "B": bleach - 6 * band(575, 70) + 9 * band(715, 75),
        "C": 0.8 * bleach + 8 * band(620, 60) + 2 * band(740, 70),
    }
    return _pump_probe(lifetimes, spectra, chirp=0.42, fwhm=0.14, noise=0.12, seed=seed)


def fluorescence_decay(*, seed: int = 0) -> xr.DataArray:
    """Simulate one photon-counting histogram, with lifetimes of 0.6 and 2.5 ns over a background.

    Parameters
    ----------
    seed : int
        The seed of the noise.

    Returns
    -------
    xarray.DataArray
        Counts, along time in ns.

    Examples
    --------
    >>> dict(vw.examples.fluorescence_decay().sizes)
    {'time': 600}
    """
    model = {
        "irf": {"type": "gaussian", "center": 1.2, "fwhm": 0.18},
        "terms": [{"type": "parallel", "lifetimes": [0.6, 2.5]}, {"type": "offset"}],
    }
    axes, heights = {"time": np.arange(600) * 0.025}, {"A": 6000, "B": 2500, "offset": 8}
    data = simulate(model, {}, axes, heights, noise="poisson", seed=seed, units={"time": "ns"})
    return data.assign_attrs(units="counts")


def streak_image(*, seed: int = 0) -> xr.DataArray:
    """Simulate a streak camera's image of an antenna that trades energy with a few red pigments.

    Per ps, the bulk is trapped at 0.05 and passes to the red pigments at 0.06, which pass back at
    0.04. Free pigments take 5 % of the light and live for 5 ns. Time zero drifts with wavelength,
    there is a background, and one row of the camera is dead.

    Parameters
    ----------
    seed : int
        The seed of the noise.

    Returns
    -------
    xarray.DataArray
        The fluorescence, along time in ps and wavelength in nm.

    Examples
    --------
    >>> dict(vw.examples.streak_image().sizes)
    {'time': 441, 'wavelength': 53}
    """
    nm = np.linspace(650, 780, 53)
    spectra = {
        "bulk": 3000 * band(686, 26, nm) + 500 * band(735, 50, nm),
        "red": 2600 * band(728, 30, nm),
        "free": 3000 * band(676, 22, nm) + 450 * band(730, 50, nm),
        "offset": 50,
    }
    rates = {"bulk -> ground": 0.05, "bulk -> red": 0.06, "red -> bulk": 0.04}
    rates["free -> ground"] = 2e-4
    scheme = {"type": "scheme", "initial": {"bulk": 0.95, "free": 0.05}, "reactions": rates}
    model = {
        "irf": {"type": "gaussian", "center": "0.8 * (wavelength - 700) / 100", "fwhm": 3.5},
        "terms": [scheme, {"type": "offset"}],
    }
    axes = {"time": np.linspace(-20, 200, 441), "wavelength": nm}
    data = simulate(model, {}, axes, spectra, noise=12, seed=seed, units=_UNITS)
    return data.where(data["wavelength"] != nm[44])


@dataclass(frozen=True)
class _Recipe:
    lifetimes: list[float]
    bands: list[float]
    bleach: float
    fwhm: float
    chirp: float
    seed: int


def _recipe(student: str, secret: str) -> _Recipe:
    for key, text in (("student", student), ("secret", secret)):
        if not isinstance(text, str):
            raise refuse(f"Expected text in quotes but found {describe(text)}.", key)
    name = " ".join(unicodedata.normalize("NFKC", student).casefold().split())
    if not name:
        raise refuse("The name is empty. Give a name or a number, in quotes.", "student")
    # The hash's own bytes are the draws, so that a key holds under every version of NumPy.
    digest = hashlib.sha256(f"{name}\n{secret}".encode()).digest()
    draws = (byte / 255 for byte in digest)
    count = 2 + digest[-1] % 3
    # One lifetime in each equal part of 0.5 to 1500 ps on a log scale, and away from its ends.
    places = [(state + 0.25 + 0.5 * next(draws)) / count for state in range(count)]
    lifetimes = [float(f"{0.5 * 3000**place:.3g}") for place in places]
    bands = sorted((570, 620, 670, 720), key=lambda _: next(draws))[:count]
    return _Recipe(
        lifetimes,
        bands=[center + 20 * next(draws) - 10 for center in bands],
        bleach=450 + 40 * next(draws),
        fwhm=round(0.1 + 0.08 * next(draws), 3),
        chirp=0.2 + 0.3 * next(draws),
        seed=int.from_bytes(digest[-5:-1]),
    )


def unknown_sample(student: str, *, secret: str = "") -> xr.DataArray:
    """Simulate a student's own sample: the transient absorption of a chain of two to four states.

    Parameters
    ----------
    student : str
        The same name always gives the same data. Letter case and extra spaces do not count.
    secret : str
        The teacher's word. Each gives other samples.

    Returns
    -------
    xarray.DataArray
        In mOD, along time in ps and wavelength in nm.

    Examples
    --------
    >>> vw.examples.unknown_sample("Group 1").equals(vw.examples.unknown_sample("group  1"))
    True
    """
    recipe = _recipe(student, secret)
    spectra = {
        state: -8 * band(recipe.bleach, 55) + 7 * band(center, 75)
        for state, center in zip(_STATES, recipe.bands, strict=False)
    }
    return _pump_probe(recipe.lifetimes, spectra, recipe.chirp, recipe.fwhm, 0.3, recipe.seed)


def answer_key(students: Sequence[str], *, secret: str = "") -> xr.Dataset:
    """Give the truth behind each student's `unknown_sample`.

    Parameters
    ----------
    students : list of str
        Their names.
    secret : str
        The word that their samples were made with.

    Returns
    -------
    xarray.Dataset
        Along `student`: the number of `states`, and `tau1` to `tau4` and `fwhm` in ps.

    Examples
    --------
    >>> vw.examples.answer_key(["Group 1", "Group 2"]).to_pandas().columns.tolist()
    ['states', 'tau1', 'tau2', 'tau3', 'tau4', 'fwhm']
    """
    if isinstance(students, str) or not np.iterable(students):
        raise refuse(f"Expected a list of names but found {describe(students)}.", "students")
    names, recipes = list(students), []
    for number, name in enumerate(names):
        with within("students", number):
            recipes.append(_recipe(name, secret))
    times = {
        f"tau{at + 1}": [(*each.lifetimes, math.nan, math.nan)[at] for each in recipes]
        for at in range(len(_STATES))
    } | {"fwhm": [each.fwhm for each in recipes]}
    states = {"states": ("student", [len(each.lifetimes) for each in recipes])}
    columns = {key: ("student", values, {"units": "ps"}) for key, values in times.items()}
    return xr.Dataset({**states, **columns}, {"student": names})

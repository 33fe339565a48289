"""A sample of each student's own, and the teacher's key to it."""

from __future__ import annotations

import hashlib
import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from varpro_workbench.errors import refuse, within
from varpro_workbench.spec.fields import describe
from varpro_workbench.spectroscopy.simulated import band, pump_probe

_STATES = "ABCD"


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
    return pump_probe(recipe.lifetimes, spectra, recipe.chirp, recipe.fwhm, 0.3, recipe.seed)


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

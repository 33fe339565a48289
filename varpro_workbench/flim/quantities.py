"""Fractions, mean lifetimes and the like for each trace of a fit, with their errors."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.model.decay_spectra import DecayModes, decay_modes
from varpro_workbench.spec.dual import Dual, where

BOUND = "bound"  # how the names of the donors that have an acceptor start


def _total(rows: Dual) -> Dual:
    """The sum over the decays of (traces, decays, components)."""
    whole = rows.indexed(...)
    slopes = {name: slope.sum(axis=1, keepdims=True) for name, slope in whole.slopes.items()}
    return Dual(rows.value.sum(axis=1, keepdims=True), slopes)


def _modes(solution: Solution, name: str) -> DecayModes:
    with np.errstate(all="ignore"):
        modes = decay_modes(solution.binding.analysis.model_of(name), solution.scope(name))
    if modes is None:
        raise refuse("The model has no exponential decays. Fit the data with vw.flim.fit.")
    return modes


def _ratio(
    solution: Solution, name: str, amplitudes: Array, top: Dual, bottom: Dual
) -> tuple[Array, Array]:
    """Of two sums of amplitudes. To first order it changes as one sum does."""
    known = np.nan_to_num(amplitudes)[:, :, None]
    below = bottom.value @ known
    defined = below > 0
    below = np.where(defined, below, 1.0)
    value = (top.value @ known) / below
    error = solution.combine(name, (top - bottom * value) / below)[1]
    lost = ~defined[:, :, 0] | np.isnan(error)
    return np.where(lost, np.nan, value[:, :, 0]), np.where(lost, np.nan, error)


def relative_lifetime(solution: Solution, name: str, lifetime: Dual) -> tuple[Array, Array]:
    """Each trace's mean lifetime over one that the model's parameters give, and its error."""
    modes, amplitudes = _modes(solution, name), solution.sums(name)
    with np.errstate(all="ignore"):
        light = _total(modes.matrix / modes.rates.indexed((..., None)))
        value, error = _ratio(solution, name, amplitudes, light, _total(modes.matrix) * lifetime)
    return value[:, 0], error[:, 0]


def decay_covariance(solution: Solution, name: str) -> Array:
    """Between the lifetimes and then the fractions of the first trace."""
    modes, amplitudes = _modes(solution, name), solution.sums(name)
    total, count = _total(modes.matrix), modes.matrix.value.shape[1]
    first, second = np.indices((2 * count, 2 * count)).reshape(2, -1)

    def variance(sign: int) -> Array:
        """Of the sum or the difference of each pair."""
        top = Dual(0.0)
        for place, factor in ((first, 1), (second, sign)):
            decays, is_lifetime = (slice(None), place % count), (place < count)[:, None]
            lifetimes = total / modes.rates.indexed((*decays, None))
            top = top + where(is_lifetime, lifetimes, modes.matrix.indexed(decays)) * factor
        return np.asarray(_ratio(solution, name, amplitudes, top, total)[1][0] ** 2)

    with np.errstate(all="ignore"):
        return np.asarray((variance(1) - variance(-1)) / 4).reshape(2 * count, 2 * count)


def quantities(solution: Solution, name: str) -> dict[str, xr.Variable]:
    """Each with its `_stderr`, along the axis `trace` and perhaps `component` or `decay`."""
    model, unit = solution.binding.analysis.model_of(name), solution.binding.traces[name].grid.unit
    modes, (amplitudes, stderr) = _modes(solution, name), solution.combine(name)
    ratio = partial(_ratio, solution, name, amplitudes)
    found: dict[str, xr.Variable] = {}

    def add(key: str, pair: tuple[np.ndarray, np.ndarray], dim: str = "", units: str = "") -> None:
        for suffix, values in zip(("", "_stderr"), pair, strict=True):
            own = np.broadcast_to(values, (len(amplitudes), values.shape[1]))
            attrs = {"units": units} if units else {}
            dims = ("trace", dim) if dim else ("trace",)
            found[key + suffix] = xr.Variable(dims, own if dim else own[:, 0], attrs)

    rows, rates = modes.matrix, modes.rates.indexed((..., None))
    with np.errstate(all="ignore"):
        light = rows / rates
        add("amplitude", (amplitudes, stderr), "component")
        lifetimes = 1 / modes.rates
        add("lifetime", (lifetimes.value, solution.errors_of(name, lifetimes)), "decay", unit)
        add("fraction", ratio(rows, _total(rows)), "decay")
        add("intensity_fraction", ratio(light, _total(light)), "decay")
        add("mean_lifetime", ratio(_total(light), _total(rows)), units=unit)
        add("intensity_lifetime", ratio(_total(light / rates), _total(light)), units=unit)
        add("mean_rate", ratio(_total(rows * rates), _total(rows)), units=unit and f"1/{unit}")
        bound = np.array([each.rstrip("_0123456789") == BOUND for each in model.components])
        if bound.any():
            add("interacting_fraction", ratio(_total(rows * bound), _total(rows)))
    return found

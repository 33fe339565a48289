"""Energy transfer, measured against a sample that has the donor alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.data.units import convert
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.flim.quantities import BOUND, decay_covariance, quantities, relative_lifetime
from varpro_workbench.flim.resolved import FittedImage, has_own_parameters
from varpro_workbench.results.result import Result
from varpro_workbench.spec.fields import describe, to_float
from varpro_workbench.text import significant

_MEAN = "donor_lifetime"  # the derived parameter that is the mean lifetime of a model's donor
_EXACT = 1e-6  # a smaller relative error is rounding


@dataclass(frozen=True)
class Donor:
    lifetimes: Array
    fractions: Array
    stderr: float  # of the mean lifetime
    covariance: Array  # between the lifetimes and then the fractions

    @property
    def mean_lifetime(self) -> float:
        return float(self.fractions @ self.lifetimes)


def donor_of(given: Any, unit: str) -> Donor:
    """From a lifetime, or from all the photons of a donor-only fit, in `unit`."""
    if not isinstance(given, Result):
        if isinstance(given, bool) or not isinstance(given, int | float) or to_float(given) <= 0:
            raise refuse(
                "Expected the result of a donor-only fit, or the donor's lifetime, but found "
                f"{describe(given)}."
            )
        return Donor(np.array([float(given)]), np.ones(1), 0.0, np.zeros((2, 2)))
    if has_own_parameters(given):
        raise refuse("Fit the donor with global lifetimes, without `per_pixel`.")
    fitted = [FittedImage(given, name) for name in given.analysis.datasets]
    wholes = [(image.by_region(), image.name) for image in fitted]
    found = [quantities(*whole) for whole in wholes]
    shares = np.array([float(image.pixels.sum()) for image in fitted])

    def mean(key: str) -> Array:
        values = np.average([each[key].values[0] for each in found], axis=0, weights=shares)
        own = found[0][key].attrs.get("units")
        return np.asarray(convert(values, own, unit) if own and unit else values)

    # The images share their lifetimes, so their errors do not average out.
    covariance = np.average([decay_covariance(*whole) for whole in wholes], 0, shares)
    lifetimes, own = mean("lifetime"), found[0]["lifetime"].attrs.get("units")
    factor = float(convert(np.ones(()), own, unit)) if own and unit else 1.0
    scale = np.repeat([factor, 1.0], len(lifetimes))
    stderr = float(mean("mean_lifetime_stderr"))
    donor = Donor(lifetimes, mean("fraction"), stderr, covariance * np.outer(scale, scale))
    if not (np.isfinite(donor.mean_lifetime) and donor.mean_lifetime > 0):
        raise refuse("The donor's fit has no mean lifetime. Look at its warnings.")
    return donor


def efficiency(
    solution: Solution, name: str, found: dict[str, xr.Variable], given: Any
) -> dict[str, xr.Variable]:
    """E = 1 - <tau> / <tau of the donor>, both weighted by amplitude."""
    mean, stderr = found["mean_lifetime"], found["mean_lifetime_stderr"]
    donor = donor_of(given, mean.attrs.get("units", ""))
    ratio = mean.values / donor.mean_lifetime
    with np.errstate(invalid="ignore"):
        error = np.hypot(stderr.values, ratio * donor.stderr) / donor.mean_lifetime
    if (
        "donor1" in solution.binding.vector.entries
        and _MEAN in solution.binding.analysis.parameters
    ):
        held = solution.scope(name).value(_MEAN)
        # The model holds this very donor, whose error is then in both lifetimes.
        if "fixed" in solution.carried.causes and np.allclose(
            held.value, donor.mean_lifetime, 1e-5, 0
        ):
            error = relative_lifetime(solution, name, held)[1]
    pair = {"efficiency": 1 - ratio, "efficiency_stderr": error}
    return {key: xr.Variable(mean.dims, values) for key, values in pair.items()}


def two_populations(given: Any, unit: str) -> tuple[dict[str, Any], dict[str, Any], list[Any]]:
    """The term, the parameters and the `equal` rules for free donors and bound ones.

    Each decay of the donor keeps its share, and gains the same rate of transfer when bound.
    """
    donor = donor_of(given, unit)
    kept = np.flatnonzero(donor.fractions > 1e-6)
    numbers, main = range(1, len(kept) + 1), int(donor.fractions[kept].argmax()) + 1
    parameters: dict[str, Any] = {"k_transfer": {"value": 1 / donor.mean_lifetime, "min": 0}}
    parameters |= _held(donor, kept, main)
    shares = {n: "1" if n == main else f"share{n}" for n in numbers}
    light = {n: f"{shares[n]} * donor{n}".removeprefix("1 * ") for n in numbers}
    whole, left = (
        " + ".join(light.values()),
        (f"{light[n]} / (1 + k_transfer * donor{n})" for n in numbers),
    )
    parameters[_MEAN] = {
        "expression": f"({whole}) / ({' + '.join(shares.values())})" if len(kept) > 1 else whole
    }
    parameters["pair_efficiency"] = {"expression": f"1 - ({' + '.join(left)}) / ({whole})"}
    rates = {f"free_{n}": f"1 / donor{n}" for n in numbers}
    rates |= {f"{BOUND}_{n}": f"1 / donor{n} + k_transfer" for n in numbers}
    equal = [
        {"component": f"{kind}_{n}", "to": f"{kind}_{main}", "factor": shares[n]}
        for kind in ("free", BOUND)
        for n in numbers
        if n != main
    ]
    term = {"type": "parallel", "names": list(rates), "rates": list(rates.values())}
    return term, parameters, equal


def _held(donor: Donor, kept: Array, main: int) -> dict[str, Any]:
    """Its lifetimes, and its amplitudes over the main one, as fixed parameters with errors."""
    units, fractions = np.eye(len(donor.covariance)), donor.fractions
    by_fraction, top = units[len(fractions) :], kept[main - 1]
    found = {f"donor{n}": (donor.lifetimes[at], units[at]) for n, at in enumerate(kept, 1)}
    for n, at in enumerate(kept, 1):
        if n != main:
            share = fractions[at] / fractions[top]
            found[f"share{n}"] = (
                share,
                (by_fraction[at] - share * by_fraction[top]) / fractions[top],
            )
    slopes = np.array([slope for _, slope in found.values()])
    used = slopes.any(axis=0)
    if not np.isfinite(covariance := donor.covariance[np.ix_(used, used)]).all():
        raise refuse(
            "The donor's fit leaves a lifetime or a fraction undetermined. Fit it with fewer "
            "lifetimes, or give its lifetime as a number."
        )
    covariance = slopes[:, used] @ covariance @ slopes[:, used].T
    stderr, parameters = np.sqrt(covariance.diagonal().clip(0)), dict[str, Any]()
    for at, (name, (value, _)) in enumerate(found.items()):
        parameters[name] = {"value": float(value), "fixed": True}
        if stderr[at] > _EXACT * value:
            parameters[name]["stderr"] = significant(float(stderr[at]), 6)
            parameters[name]["correlation"] = {
                other: round(float(np.clip(covariance[at, n] / stderr[at] / stderr[n], -1, 1)), 6)
                for n, other in enumerate(list(found)[:at])
                if "stderr" in parameters[other]
            }
    return parameters

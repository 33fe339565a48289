"""Energy transfer, measured against a sample that has the donor alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.data.units import convert
from varpro_workbench.errors import refuse
from varpro_workbench.flim.quantities import BOUND, quantities
from varpro_workbench.flim.resolved import FittedImage, has_own_parameters
from varpro_workbench.results.result import Result
from varpro_workbench.spec.fields import describe, to_float


@dataclass(frozen=True)
class Donor:
    lifetimes: Array
    fractions: Array
    stderr: float  # of the mean lifetime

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
        return Donor(np.array([float(given)]), np.ones(1), 0.0)
    if has_own_parameters(given):
        raise refuse("Fit the donor with global lifetimes, without `per_pixel`.")
    fitted = [FittedImage(given, name) for name in given.analysis.datasets]
    found = [quantities(image.by_region(), image.name) for image in fitted]
    shares = np.array([float(image.pixels.sum()) for image in fitted])

    def mean(key: str) -> Array:
        values = np.average([each[key].values[0] for each in found], axis=0, weights=shares)
        own = found[0][key].attrs.get("units")
        return np.asarray(convert(values, own, unit) if own and unit else values)

    # The images share their lifetimes, so their errors do not average out.
    donor = Donor(mean("lifetime"), mean("fraction"), float(mean("mean_lifetime_stderr")))
    if not (np.isfinite(donor.mean_lifetime) and donor.mean_lifetime > 0):
        raise refuse("The donor's fit has no mean lifetime. Look at its warnings.")
    return donor


def efficiency(found: dict[str, xr.Variable], given: Any) -> dict[str, xr.Variable]:
    """E = 1 - <tau> / <tau of the donor>, both weighted by amplitude."""
    mean, stderr = found["mean_lifetime"], found["mean_lifetime_stderr"]
    donor = donor_of(given, mean.attrs.get("units", ""))
    ratio = mean.values / donor.mean_lifetime
    with np.errstate(invalid="ignore"):
        error = np.hypot(stderr.values, ratio * donor.stderr) / donor.mean_lifetime
    pair = {"efficiency": 1 - ratio, "efficiency_stderr": error}
    return {key: xr.Variable(mean.dims, values) for key, values in pair.items()}


def two_populations(given: Any, unit: str) -> tuple[dict[str, Any], dict[str, Any], list[Any]]:
    """The term, the parameters and the `equal` rules for free donors and bound ones.

    Each decay of the donor keeps its share, and gains the same rate of transfer when bound.
    """
    donor = donor_of(given, unit)
    kept = np.flatnonzero(donor.fractions > 1e-6)
    lifetimes, fractions = donor.lifetimes[kept], donor.fractions[kept]
    numbers, main = range(1, len(kept) + 1), int(fractions.argmax()) + 1
    parameters: dict[str, Any] = {"k_transfer": {"value": 1 / donor.mean_lifetime, "min": 0}}
    for number, lifetime in zip(numbers, lifetimes, strict=True):
        parameters[f"donor{number}"] = {"value": float(lifetime), "fixed": True}
    light = fractions * lifetimes / (fractions @ lifetimes)
    left = (f"{light[n - 1]:.9g} / (1 + k_transfer * donor{n})" for n in numbers)
    parameters["pair_efficiency"] = {"expression": f"1 - {' - '.join(left)}"}
    rates = {f"free_{n}": f"1 / donor{n}" for n in numbers}
    rates |= {f"{BOUND}_{n}": f"1 / donor{n} + k_transfer" for n in numbers}
    equal = [
        {"component": f"{kind}_{n}", "to": f"{kind}_{main}", "factor": float(share)}
        for kind in ("free", BOUND)
        for n, share in zip(numbers, fractions / fractions.max(), strict=True)
        if n != main
    ]
    term = {"type": "parallel", "names": list(rates), "rates": list(rates.values())}
    return term, parameters, equal

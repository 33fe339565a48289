"""A calibration curve by weighted least squares, and amounts read back from it with errors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse

Shape = Literal["linear", "quadratic", "proportional"]
Weighting = Literal["1/x^2", "1/x", "none"]
_POWERS = {"linear": [0, 1], "quadratic": [0, 1, 2], "proportional": [1]}
_EXPONENTS = {"1/x^2": 2, "1/x": 1, "none": 0}  # of the amount, in the variance of a response
_LEVEL = 0.95


@dataclass(frozen=True)
class Reading:
    """Amounts, their standard errors, and half the width of their 95 % intervals."""

    value: Array
    stderr: Array
    margin: Array


@dataclass(frozen=True, eq=False)
class Curve:
    """The response is a + b x + c x^2, with the variance `scatter` x^`exponent`.

    Below the `lowest` standard, the variance stays what it is there. `freedom` is that of the
    scatter. It is 0 if the standards are too few to show any: their own errors then stand in.
    """

    coefficients: Array
    covariance: Array
    scatter: float
    exponent: int
    freedom: int
    lowest: float
    highest: float
    r_squared: float

    @classmethod
    def through(cls, x: Array, y: Array, errors: Array, shape: Shape, weighting: Weighting) -> Self:
        powers, exponent = np.array(_POWERS[shape]), _EXPONENTS[weighting]
        levels = len(set(x.tolist()) - ({0} if shape == "proportional" else set()))
        if levels < len(powers) or not x.any():
            other = " With one level, choose the proportional curve." * (len(powers) > 1)
            raise refuse(
                f"A {shape} curve needs it in standards of {len(powers)} or more amounts, and it "
                f"was found at {levels}.{other * (levels == 1)}"
            )
        lowest, highest = float(x[x > 0].min()), float(x.max())
        weights = np.maximum(x, lowest) ** -exponent
        # On amounts of order one, so that their unit has no bearing on the rounding.
        inverse = np.linalg.pinv((x[:, None] / highest) ** powers * np.sqrt(weights)[:, None])
        inverse /= highest ** powers[:, None]
        coefficients, covariance = np.zeros(3), np.zeros((3, 3))
        coefficients[powers] = inverse @ (y * np.sqrt(weights))
        left = weights @ (y - np.polynomial.polynomial.polyval(x, coefficients)) ** 2
        freedom = len(x) - len(powers)
        scatter = float(left / freedom if freedom else np.mean(weights * errors**2))
        covariance[np.ix_(powers, powers)] = scatter * inverse @ inverse.T
        spread = weights @ (y - np.average(y, weights=weights)) ** 2
        explained = float(1 - left / spread) if freedom and levels > 1 and spread else np.nan
        curve = cls(
            coefficients, covariance, scatter, exponent, freedom, lowest, highest, explained
        )
        if not min(curve.slope(0), curve.slope(highest)) > 0:
            raise refuse(
                "Its response does not rise with the amount throughout. Check the standards' "
                "amounts, or leave out those that overload the detector."
            )
        return curve

    def response(self, x: Array) -> Array:
        return np.asarray(np.polynomial.polynomial.polyval(x, self.coefficients))

    def slope(self, x: Array | float) -> Array:
        return np.asarray(self.coefficients[1] + 2 * self.coefficients[2] * x)

    def read(self, y: Array, errors: Array) -> Reading:
        """NaN beyond the top of a curve that bends over.

        A response is as uncertain as the standards' scatter says, or as its own error if that is
        larger, as beside an interferent that the standards lack.
        """
        from scipy.stats import t

        a, b, c = self.coefficients
        with np.errstate(invalid="ignore", divide="ignore"):
            x = 2 * (y - a) / (b + np.sqrt(b**2 + 4 * c * (y - a)))
            terms = x[:, None] ** np.arange(3)
            usual = self.scatter * np.maximum(x, self.lowest) ** self.exponent
            estimated = np.einsum("ni,ij,nj->n", terms, self.covariance, terms) + usual
            more = np.maximum(errors**2 - usual, 0)
            # Only what comes from the standards' scatter has their few degrees of freedom.
            wide, plain = t.ppf((1 + _LEVEL) / 2, [self.freedom or np.inf, np.inf])
            margin = np.sqrt(wide**2 * estimated + plain**2 * more)
            return Reading(x, np.sqrt(estimated + more) / self.slope(x), margin / self.slope(x))

    def stderr_at_zero(self, error: float) -> float:
        """Of an amount of nothing, whose response has that error of its own."""
        return float(self.read(self.coefficients[:1], np.array([error])).stderr[0])

"""Numbers and arrays that carry their exact derivatives (forward-mode differentiation)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np


class Dual:
    """A value with its slope along each named parameter that it depends on.

    The value is a NumPy scalar or array, so that overflow and division by zero give inf or NaN,
    which the optimiser rejects, and never an exception. Slopes broadcast against it.
    """

    __slots__ = ("slopes", "value")
    __array_ufunc__ = None  # makes `array * dual` call __rmul__

    def __init__(self, value: Any, slopes: dict[str, Any] | None = None) -> None:
        self.value: Any = value if isinstance(value, np.ndarray) else np.float64(value)
        self.slopes = slopes or {}

    def through(self, value: Any, slope: Any) -> Dual:
        """f(self), given the value and the slope of f there."""
        return Dual(value, {name: slope * inner for name, inner in self.slopes.items()})

    def indexed(self, key: Any) -> Dual:
        """`value[key]`, slopes included."""
        whole = {name: np.broadcast_to(s, self.value.shape) for name, s in self.slopes.items()}
        return Dual(self.value[key], {name: slope[key] for name, slope in whole.items()})

    def __add__(self, other: Any) -> Dual:
        if not isinstance(other, Dual):
            return Dual(self.value + other, self.slopes)
        slopes = dict(self.slopes)
        for name, slope in other.slopes.items():
            slopes[name] = slopes[name] + slope if name in slopes else slope
        return Dual(self.value + other.value, slopes)

    __radd__ = __add__

    def __neg__(self) -> Dual:
        return self.through(-self.value, -1.0)

    def __sub__(self, other: Any) -> Dual:
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> Dual:
        return (-self).__add__(other)

    def __mul__(self, other: Any) -> Dual:
        if not isinstance(other, Dual):
            return self.through(self.value * other, other)
        return combine(self.value * other.value, (self, other.value), (other, self.value))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Dual:
        other = lift(other)
        value = self.value / other.value
        if not other.slopes:
            return self.through(value, 1 / other.value)
        return combine(value, (self, 1 / other.value), (other, -value / other.value))

    def __rtruediv__(self, other: Any) -> Dual:
        value = other / self.value
        return self.through(value, -value / self.value)

    def __pow__(self, other: Any) -> Dual:
        power = lift(other)
        value = self.value**power.value
        result = Dual(value)
        if self.slopes:
            slope = np.where(power.value == 0, 0.0, power.value * self.value ** (power.value - 1))
            # (k t)**0.5 has an infinite slope at t = 0, yet does not change with k there.
            result.slopes = {
                name: np.where(inner == 0, 0.0, slope * inner)[()]
                for name, inner in self.slopes.items()
            }
        if power.slopes:
            result += power.through(0.0, np.where(value == 0, 0.0, value * np.log(self.value))[()])
        return result


def lift(number: Any) -> Dual:
    """A constant as a `Dual`; a `Dual` as it is."""
    return number if isinstance(number, Dual) else Dual(number)


def combine(value: Any, *partials: tuple[Dual, Any]) -> Dual:
    """The chain rule: f(a, b, ...), given its value and each (argument, partial derivative)."""
    slopes: dict[str, Any] = {}
    for argument, partial in partials:
        for name, inner in argument.slopes.items():
            slopes[name] = slopes[name] + partial * inner if name in slopes else partial * inner
    return Dual(value, slopes)


def where(condition: Any, yes: Dual, no: Dual) -> Dual:
    """`numpy.where`, slopes included. A NaN in the branch not taken does no harm."""
    slopes = {
        name: np.where(condition, yes.slopes.get(name, 0.0), no.slopes.get(name, 0.0))[()]
        for name in yes.slopes | no.slopes
    }
    return Dual(np.where(condition, yes.value, no.value)[()], slopes)


def stack(numbers: Sequence[Dual]) -> Dual:
    """Scalars, or arrays of shape (rows, 1), as the columns of one array."""
    rows = max(number.value.size for number in numbers)
    values = np.empty((rows, len(numbers)))
    slopes: dict[str, Any] = {}
    for place, number in enumerate(numbers):
        values[:, place : place + 1] = number.value
        for name, slope in number.slopes.items():
            slopes.setdefault(name, np.zeros(values.shape))[:, place : place + 1] = slope
    return Dual(values, slopes)

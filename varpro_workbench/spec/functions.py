"""The functions that an expression may call, each with its derivative."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from varpro_workbench.spec.dual import Dual, where


@dataclass(frozen=True)
class Builtin:
    call: Callable[..., Dual]
    arguments: str = "x"
    accepts: Callable[[int], bool] = lambda count: count == 1


def _unary(function: Callable[[Any], Any], slope: Callable[[Any, Any], Any]) -> Builtin:
    """`slope` takes the argument and the function's value."""

    def call(x: Dual) -> Dual:
        value = function(x.value)
        return x.through(value, slope(x.value, value)) if x.slopes else Dual(value)

    return Builtin(call)


def _special(name: str) -> Callable[[Any], Any]:
    def call(x: Any) -> Any:
        from scipy import special  # slow to import, and seldom needed

        return getattr(special, name)(x)

    return call


def _minimum(a: Dual, b: Dual) -> Dual:
    return where((a.value <= b.value) | np.isnan(a.value), a, b)


def _polynomial(x: Dual, *coefficients: Dual) -> Dual:
    return reduce(lambda total, coefficient: total * x + coefficient, reversed(coefficients))


def _relax(x: Dual, start: Dual, end: Dual, rate: Dual, *more: Dual) -> Dual:
    left, total = _EXP.call(-rate * x), Dual(1.0)
    for weight, other in zip(more[::2], more[1::2], strict=True):
        left, total = left + weight * _EXP.call(-other * x), total + weight
    return end + (start - end) * left / total


def _per_energy(temperature: Dual) -> Dual:
    """1 / RT in mol/kJ. A temperature that cannot be in kelvin gives NaN."""
    return 1 / (_GAS_CONSTANT * where(temperature.value > 0, temperature, Dual(np.nan)))


def _arrhenius(temperature: Dual, rate: Dual, energy: Dual, reference: Dual | None = None) -> Dual:
    origin = 0.0 if reference is None else _per_energy(reference)
    return rate * _EXP.call(energy * (origin - _per_energy(temperature)))


def _melting(temperature: Dual, midpoint: Dual, enthalpy: Dual) -> Dual:
    x = enthalpy * (_per_energy(temperature) - _per_energy(midpoint))
    small = np.exp(-np.abs(x.value))
    return x.through(np.where(x.value > 0, 1.0, small) / (1 + small), small / (1 + small) ** 2)


_GAS_CONSTANT = 6.02214076e23 * 1.380649e-23 / 1000  # kJ / (mol K), exact in the SI
_EXP = _unary(np.exp, lambda x, y: y)
_ERF_SLOPE = 2 / np.sqrt(np.pi)

FUNCTIONS: dict[str, Builtin] = {
    "exp": _EXP,
    "expm1": _unary(np.expm1, lambda x, y: y + 1),
    "log": _unary(np.log, lambda x, y: 1 / x),
    "log1p": _unary(np.log1p, lambda x, y: 1 / (1 + x)),
    "log2": _unary(np.log2, lambda x, y: 1 / (x * np.log(2))),
    "log10": _unary(np.log10, lambda x, y: 1 / (x * np.log(10))),
    "sqrt": Builtin(lambda x: x**0.5),
    "abs": _unary(np.abs, lambda x, y: np.sign(x)),
    "step": _unary(lambda x: np.heaviside(x, 1.0), lambda x, y: 0.0),
    "sin": _unary(np.sin, lambda x, y: np.cos(x)),
    "cos": _unary(np.cos, lambda x, y: -np.sin(x)),
    "tan": _unary(np.tan, lambda x, y: 1 + y * y),
    "asin": _unary(np.arcsin, lambda x, y: 1 / np.sqrt(1 - x * x)),
    "acos": _unary(np.arccos, lambda x, y: -1 / np.sqrt(1 - x * x)),
    "atan": _unary(np.arctan, lambda x, y: 1 / (1 + x * x)),
    "sinh": _unary(np.sinh, lambda x, y: np.cosh(x)),
    "cosh": _unary(np.cosh, lambda x, y: np.sinh(x)),
    "tanh": _unary(np.tanh, lambda x, y: 1 - y * y),
    "erf": _unary(_special("erf"), lambda x, y: _ERF_SLOPE * np.exp(-x * x)),
    "erfc": _unary(_special("erfc"), lambda x, y: -_ERF_SLOPE * np.exp(-x * x)),
    "erfcx": _unary(_special("erfcx"), lambda x, y: 2 * x * y - _ERF_SLOPE),
    "min": Builtin(_minimum, "a, b", lambda count: count == 2),
    "max": Builtin(lambda a, b: -_minimum(-a, -b), "a, b", lambda count: count == 2),
    "polynomial": Builtin(_polynomial, "x, a0, a1, ...", lambda count: count >= 2),
    "relax": Builtin(
        _relax, "x, start, end, rate[, weight2, rate2, ...]", lambda n: n >= 4 and n % 2 == 0
    ),
    "arrhenius": Builtin(_arrhenius, "T, rate, energy[, T_ref]", lambda count: count in (3, 4)),
    "melting": Builtin(_melting, "T, midpoint, enthalpy", lambda count: count == 3),
}

CONSTANTS = {"pi": Dual(np.pi)}

"""The functions that an expression may call, each with its derivative."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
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


_ERF_SLOPE = 2 / np.sqrt(np.pi)

FUNCTIONS: dict[str, Builtin] = {
    "exp": _unary(np.exp, lambda x, y: y),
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
}

CONSTANTS = {"pi": Dual(np.pi)}

"""Arithmetic expressions and their functions, parsed into steps. No text is ever run as code."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any, NoReturn

import numpy as np

from varpro_workbench.errors import refuse, suggest
from varpro_workbench.spec.dual import Dual, where
from varpro_workbench.spec.tape import Tape

MAX_LENGTH = 20_000
MAX_DEPTH = 100

# The functions that an expression may call, each with its derivative.


@dataclass(frozen=True)
class Builtin:
    call: Callable[..., Dual]
    arguments: str = "x"
    counts: Container[int] = (1,)  # of the arguments that it may be given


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
    "min": Builtin(_minimum, "a, b", [2]),
    "max": Builtin(lambda a, b: -_minimum(-a, -b), "a, b", [2]),
    "polynomial": Builtin(_polynomial, "x, a0, a1, ...", range(2, MAX_LENGTH)),
    "relax": Builtin(_relax, "x, start, end, rate[, weight2, rate2, ...]", range(4, MAX_LENGTH, 2)),
    "arrhenius": Builtin(_arrhenius, "T, rate, energy[, T_ref]", [3, 4]),
    "melting": Builtin(_melting, "T, midpoint, enthalpy", [3]),
}

CONSTANTS = {"pi": Dual(np.pi)}


# The parser.


NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|\S")
_BINARY = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_HINTS = {
    "^": "Write a power as **.",
    ",": "Write decimals with a point.",
    "\N{MINUS SIGN}": "Write a minus as a plain hyphen.",
}

# Push a constant, push a name's value, or apply a function to that many values on the stack.
_Step = Dual | str | tuple[Callable[..., Dual], int]


@dataclass(frozen=True)
class Expression:
    text: str
    steps: tuple[_Step, ...]
    names: tuple[str, ...]

    @property
    def lone_name(self) -> str | None:
        """The name, if the expression is nothing else."""
        return self.names[0] if len(self.steps) == 1 and self.names else None

    def evaluate(self, lookup: Callable[[str], Dual]) -> Dual:
        """Once. A `Tape` is for evaluating it again and again."""
        return Tape().value(self, lookup)


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    """Parse `text`, or refuse it and point at the character at fault."""
    if len(text) > MAX_LENGTH:
        raise refuse(f"The expression is over {MAX_LENGTH} characters long. Name parts of it.")
    parser = _Parser(text)
    parser.sum(0)
    if parser.token:
        parser.fail("an operator (+ - * / **)")
    names = dict.fromkeys(step for step in parser.steps if isinstance(step, str))
    return Expression(text, tuple(parser.steps), tuple(names))


class _Parser:
    """Recursive descent, with Python's order of operations."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _TOKEN.finditer(text)
        self.steps: list[_Step] = []
        self.token = ""
        self.position = 0
        self.advance()

    def advance(self) -> str:
        passed, match = self.token, next(self.tokens, None)
        self.token, self.position = (match[0], match.start()) if match else ("", len(self.text))
        return passed

    def fail(self, wanted: str) -> NoReturn:
        found = f"'{self.token[:30]}' at character {self.position + 1}" if self.token else "the end"
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        message = f"In '{shown}': expected {wanted} but found {found}."
        raise refuse(f"{message} {_HINTS.get(self.token, '')}".strip())

    def sum(self, depth: int) -> None:
        self.product(depth)
        while self.token in ("+", "-"):
            function = _BINARY[self.advance()]
            self.product(depth)
            self.steps.append((function, 2))

    def product(self, depth: int) -> None:
        self.power(depth)
        while self.token in ("*", "/"):
            function = _BINARY[self.advance()]
            self.power(depth)
            self.steps.append((function, 2))

    def power(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise refuse(f"The expression is nested over {MAX_DEPTH} deep. Name parts of it.")
        if self.token in ("+", "-"):
            negative = self.advance() == "-"
            self.power(depth + 1)
            if negative:
                self.steps.append((operator.neg, 1))
            return
        self.operand(depth)
        if self.token == "**":
            self.advance()
            self.power(depth + 1)
            self.steps.append((operator.pow, 2))

    def operand(self, depth: int) -> None:
        if self.token == "(":
            self.advance()
            self.sum(depth + 1)
            self.close()
        elif _NUMBER.fullmatch(self.token):
            if not math.isfinite(float(self.token)):
                self.fail("a finite number")
            self.steps.append(Dual(float(self.advance())))
        elif NAME.fullmatch(self.token):
            name = self.advance()
            if self.token == "(":
                self.call(name, depth)
            else:
                self.steps.append(name)
        else:
            self.fail("a number, a name or '('")

    def call(self, name: str, depth: int) -> None:
        if name not in FUNCTIONS:
            raise refuse(f"There is no function '{name}'. {suggest(name, FUNCTIONS)}")
        builtin, count = FUNCTIONS[name], 0
        while count == 0 or self.token == ",":
            self.advance()
            self.sum(depth + 1)
            count += 1
        self.close()
        if count not in builtin.counts:
            raise refuse(f"Write {name}({builtin.arguments}); it was given {count} arguments.")
        self.steps.append((builtin.call, count))

    def close(self) -> None:
        if self.token != ")":
            self.fail("')'")
        self.advance()


def substituted(text: str, new: Mapping[str, str]) -> str:
    """The expression with other text in place of some names."""
    return _TOKEN.sub(lambda token: new.get(token[0], token[0]), text)

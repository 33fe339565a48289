"""The kinds of value that the keys of an analysis and the arguments of public calls hold."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from enum import Enum
from numbers import Integral, Real
from typing import Annotated, Any, NoReturn, TypeVar

import numpy as np
from pydantic import AfterValidator, PlainValidator

from varpro_workbench.errors import refuse
from varpro_workbench.spec.expression import Expression, parse

V = TypeVar("V")


class Role(Enum):
    """What a number means, which gives a parameter that stands alone there its sign and unit."""

    PLAIN = "plain"
    RATE = "rate"
    LIFETIME = "lifetime"
    WIDTH = "width"
    POSITION = "position"
    FREQUENCY = "frequency"
    LINEWIDTH = "linewidth"

    @property
    def positive(self) -> bool:
        return self in (Role.RATE, Role.LIFETIME, Role.WIDTH, Role.LINEWIDTH)


class Formula(str):
    """The text of an expression that is known to parse."""

    role: Role = Role.PLAIN
    unit: str | None = None  # where it is not the one that the role takes from the axis

    @property
    def expression(self) -> Expression:
        return parse(self)


class Numeral(float):
    """A number that stands where an expression could."""

    role: Role = Role.PLAIN


class FrozenDict(dict[str, V]):
    """A dict that cannot be edited in place."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("An analysis cannot be edited in place. Use replace() to make a new one.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def describe(value: Any) -> str:
    """A short account of a value for a message."""
    if value is None:
        return "nothing"
    if isinstance(value, str | Real):
        return repr(value)[:60]
    return "a list" if isinstance(value, list | tuple) else f"a {type(value).__name__}"


def to_float(value: Any, *, infinite: bool = False) -> float:
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise refuse(f"Expected a number but found {describe(value)}.")
    try:
        number = float(value)
    except OverflowError:
        raise refuse("The number is too large.") from None
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise refuse(f"Expected a finite number but found {number}.")
    return number


def _quantity(role: Role, unit: str | None = None) -> PlainValidator:
    def check(value: Any) -> float | str:
        if not isinstance(value, str):
            number = Numeral(to_float(value))
            number.role = role
            return number
        parse(value)
        formula = Formula(value)
        formula.role, formula.unit = role, unit
        return formula

    return PlainValidator(check)


def _limit(value: Any) -> float:
    return float(value) if value in ("inf", "-inf") else to_float(value, infinite=True)


def to_interval(value: Any) -> tuple[float, float]:
    """Two ends in either order. An end that is None or infinite is open."""
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise refuse(f"Expected an interval such as [400, 600] but found {describe(value)}.")
    first = -math.inf if value[0] is None else _limit(value[0])
    last = math.inf if value[1] is None else _limit(value[1])
    return min(first, last), max(first, last)


def _label(value: Any) -> str:
    if isinstance(value, int) and not isinstance(value, bool):
        value = str(value)
    if not isinstance(value, str) or not value.strip():
        raise refuse(f"Expected a name but found {describe(value)}.")
    return str(value)


Number = Annotated[float, PlainValidator(lambda value: to_float(value))]
Limit = Annotated[float, PlainValidator(_limit)]
Interval = Annotated[tuple[float, float], PlainValidator(to_interval)]
Label = Annotated[str, PlainValidator(_label)]
Table = Annotated[Mapping[Label, V], AfterValidator(lambda table: FrozenDict(table))]

# A constant, or an expression in parameters and coordinates.
Quantity = Annotated[float | str, _quantity(Role.PLAIN)]
Rate = Annotated[float | str, _quantity(Role.RATE)]
Lifetime = Annotated[float | str, _quantity(Role.LIFETIME)]
Width = Annotated[float | str, _quantity(Role.WIDTH)]
Position = Annotated[float | str, _quantity(Role.POSITION)]
Wavenumber = Annotated[float | str, _quantity(Role.PLAIN, "1/cm")]
Frequency = Annotated[float | str, _quantity(Role.FREQUENCY)]
Linewidth = Annotated[float | str, _quantity(Role.LINEWIDTH)]
Shift = Annotated[float | str, _quantity(Role.PLAIN, "ppm")]
Angle = Annotated[float | str, _quantity(Role.PLAIN, "rad")]


# Checks of the plain arguments of public calls, which no analysis file holds.


def require_whole(value: object, least: int, place: str) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise refuse(f"Give a whole number, {least} or more, not {describe(value)}.", place)


def require_level(level: object) -> None:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise refuse(f"The level is a probability such as 0.95, not {describe(level)}.")


def require_table(value: object, place: str) -> None:
    if not isinstance(value, Mapping):
        raise refuse(f"Give a dict, as {{name: ...}}, not {describe(value)}.", place)


def file_name(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, str | os.PathLike):
        raise refuse(f"Give the name of a file, not {describe(path)}.")
    return os.fspath(path)

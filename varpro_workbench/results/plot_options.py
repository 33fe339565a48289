"""What can be chosen of a figure: the one set of options of a result's `plot` and `export`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

import numpy as np
from pydantic import Field, PlainValidator

from varpro_workbench.errors import refuse
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.fields import (
    FrozenDict,
    Label,
    Limit,
    Number,
    Table,
    describe,
    to_float,
    to_interval,
)

if TYPE_CHECKING:
    from varpro_workbench.results.result import Result

# One part, or the panels of a figure. A panel is a name, or a dict of `part` and its own options.
Parts = str | Sequence[str | Mapping[str, Any]]
COLUMN_WIDTHS = {"single": 85.0, "double": 175.0}  # in mm
SIZES = ("width", "height", "font_size", "columns")  # these belong to the whole figure
_SMALLEST, _LARGEST = 20, 1200  # mm: a size outside these was given in inches, cm or pixels


def _listed(value: Any) -> list[Any]:
    if getattr(value, "ndim", 0) or isinstance(value, list | tuple | range):
        if not len(value):
            raise refuse("The list is empty. Leave the option out.")
        return list(value if isinstance(value, Sequence) else np.asarray(value).tolist())
    return [value]


def _names(value: Any) -> tuple[str, ...]:
    if wrong := [each for each in _listed(value) if not isinstance(each, str)]:
        raise refuse(f"Expected a name but found {describe(wrong[0])}.")
    return tuple(dict.fromkeys(map(str, _listed(value))))


def _ends(value: Any) -> tuple[float, float]:
    """In the order given. An open end is infinite."""
    low, high = to_interval(value)
    if low == high:
        raise refuse("The two limits are the same.")
    return (high, low) if value[0] is not None and float(value[0]) == high else (low, high)


def _millimetres(value: Any) -> float:
    if not _SMALLEST <= (size := to_float(value)) <= _LARGEST:
        raise refuse(f"Give it in mm, from {_SMALLEST} to {_LARGEST}, not {size:g}.")
    return size


def _width(value: Any) -> float:
    if isinstance(value, str) and value not in COLUMN_WIDTHS:
        raise refuse(f"Give 'single', 'double' or a number of mm, not {describe(value)}.")
    return COLUMN_WIDTHS[value] if isinstance(value, str) else _millimetres(value)


def _threshold(value: Any) -> float:
    if not (number := math.inf if value == "inf" else to_float(value, infinite=True)) > 0:
        raise refuse("Give a time above 0, or inf for an axis that is linear throughout.")
    return number


def _colours(value: Any) -> Mapping[str, str] | tuple[str, ...]:
    given = value.values() if isinstance(value, Mapping) else _listed(value)
    if wrong := [each for each in given if not isinstance(each, str)]:
        raise refuse(f"Give a colour as text, such as '#0072b2', not {describe(wrong[0])}.")
    if isinstance(value, Mapping):
        return FrozenDict({str(key): each for key, each in value.items()})
    return tuple(given)


def _result(value: Any) -> Any:
    from varpro_workbench.results.result import Result

    if not isinstance(value, Result):
        raise refuse(f"Expected the result of a fit but found {describe(value)}.")
    return value


Numbers = Annotated[tuple[float, ...], PlainValidator(lambda v: tuple(map(to_float, _listed(v))))]
Names = Annotated[tuple[str, ...], PlainValidator(_names)]
Overlay = Annotated[bool | Names, PlainValidator(lambda v: v if isinstance(v, bool) else _names(v))]


class PlotOptions(Spec):
    """Positions, limits and the threshold are in the units that are drawn.

    Parameters
    ----------
    at : dict
        By axis, where the data are cut: ``{"wavelength": [500, 700], "time": [1, 10, 100]}``.
    components : list of str
        The components or oscillations to show, in this order.
    decays : list of int
        The decays to show, counted from 1, the fastest.
    overlay : bool or list of str
        Further datasets to draw in the same axes. True takes all.
    compare : dict
        Other results to draw in the same axes, by their names in the legend. This one may be
        among them, to give it a name too.
    normalise : bool
        Whether each line is scaled to a peak of 1.
    logarithmic : bool
        Whether the signal of traces is on a logarithmic axis.
    lifetimes : bool
        Whether the legend gives each state's lifetime. If left out, only that of `spectra` does.
    limits : dict
        By axis or quantity, its two ends: ``{"time": (-1, 100), "signal": (None, 0.02)}``.
    units : dict
        By axis, or for the "signal", the unit to convert to: ``{"time": "ns", "signal": "mOD"}``.
    linear_until : float
        The time axis is linear up to here, and logarithmic beyond. inf makes it all linear.
    colours : dict or list of str
        By component, and for the "signal" or "residual" of a map a colour scale such as "RdBu_r".
        A list gives the lines their colours in turn.
    names : dict
        By component, dataset, axis or quantity, the text that stands for it.
    width : float, "single" or "double"
        Of the whole figure, in mm. A journal's single column is 85 mm, and two are 175 mm.
    height : float
        In mm. If left out, it follows from the panels.
    font_size : float
        In points. If left out, 7 for a single column and 8 for anything wider.
    columns : int
        How many panels stand side by side. If left out, it follows from the width.
    """

    at: Table[Numbers] | None = None
    components: Names | None = None
    decays: Numbers | None = None
    overlay: Overlay = False
    compare: Table[Annotated[Any, PlainValidator(_result)]] | None = None
    normalise: bool = False
    logarithmic: bool = False
    lifetimes: bool | None = None
    limits: Table[Annotated[tuple[float, float], PlainValidator(_ends)]] | None = None
    units: Table[Label] | None = None
    linear_until: Annotated[Limit, PlainValidator(_threshold)] | None = None
    colours: Annotated[Mapping[str, str] | tuple[str, ...], PlainValidator(_colours)] | None = None
    names: Table[Label] | None = None
    width: Annotated[float, PlainValidator(_width)] | None = None
    height: Annotated[float, PlainValidator(_millimetres)] | None = None
    font_size: Annotated[Number, Field(ge=4, le=72)] | None = None
    columns: Annotated[int, Field(ge=1, strict=True)] | None = None


class PlotKeys(TypedDict, total=False):
    at: Mapping[str, float | Sequence[float]] | None
    components: str | Sequence[str] | None
    decays: int | Sequence[int] | None
    overlay: bool | str | Sequence[str]
    compare: Mapping[str, Result] | None
    normalise: bool
    logarithmic: bool
    lifetimes: bool | None
    limits: Mapping[str, Sequence[float | None]] | None
    units: Mapping[str, str] | None
    linear_until: float | None
    colours: Mapping[str, str] | Sequence[str] | None
    names: Mapping[str, str] | None
    width: float | str | None
    height: float | None
    font_size: float | None
    columns: int | None

"""A parameter of a model: free, fixed, bounded, derived, or one copy for each of something."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal, Self, TypedDict, Unpack

from pydantic import BeforeValidator, PlainValidator, model_validator

from varpro_workbench.errors import refuse
from varpro_workbench.spec.base import Keys, Spec, keys_of
from varpro_workbench.spec.fields import FrozenDict, Label, Limit, Number, Quantity, Table, to_float
from varpro_workbench.spec.signatures import made_from


def _start(value: Any) -> float | str:
    if isinstance(value, str) and value != "auto":
        raise refuse(
            f"Expected a number or 'auto' but found '{value[:60]}'. Write decimals with a point "
            "and no quotes, and a link to other parameters as {expression: ...}."
        )
    return "auto" if isinstance(value, str) else to_float(value)


def _keys_of(value: Any) -> Any:
    """A bare number is a start value."""
    return value if isinstance(value, Mapping | Spec) else {"value": _start(value)}


def _text_keys(copies: Any) -> Any:
    if not isinstance(copies, Mapping):
        return copies
    return {str(key) if isinstance(key, Real) else key: entry for key, entry in copies.items()}


Start = Annotated[float | Literal["auto"], PlainValidator(_start)]


class _Valued(Spec):
    def to_dict(self) -> Any:
        """Give the keys that differ from their defaults, as the analysis file has them.

        Returns
        -------
        dict or float or str
            The bare value, if that is the only key.

        Examples
        --------
        >>> vw.Parameter(value=0.5, fixed=True).to_dict()
        {'value': 0.5, 'fixed': True}
        >>> vw.Parameter(value=0.5).to_dict()
        0.5
        """
        keys = super().to_dict()
        return keys["value"] if list(keys) == ["value"] else keys


class Copy(_Valued):
    """What one copy of a parameter has of its own."""

    value: Start | None = None
    fixed: bool | None = None
    min: Limit | None = None
    max: Limit | None = None


Copies = Annotated[Table[Annotated[Copy, BeforeValidator(_keys_of)]], BeforeValidator(_text_keys)]


class ParameterKeys(TypedDict, total=False):
    value: float | Literal["auto"] | None
    fixed: bool
    min: float | None
    max: float | None
    expression: str | float | None
    per: str | None
    copies: Mapping[Any, float | str | Keys | Copy]
    stderr: float | None
    correlation: Mapping[str, float]


@made_from(ParameterKeys)
class Parameter(_Valued):
    """A parameter of a model: free, fixed, bounded, or derived from others.

    Its numbers are in the units of the data's axes: a rate is in 1/ps if the times are in ps.
    In an analysis, a bare number stands for a parameter with that start value.

    Parameters
    ----------
    value : float or "auto"
        The start value. "auto" estimates it from the data.
    fixed : bool
        Whether the fit leaves it at its value.
    min : float
        The lower bound. Without one, a rate, a lifetime or a width stays positive.
    max : float
        The upper bound.
    expression : str
        Derives it from other parameters and from coordinates, in place of all other keys.
    per : str
        "dataset" or an axis: there is one copy of the parameter for each.
    copies : dict
        What single copies have of their own, by dataset or by position:
        ``{"water": {"value": 293, "fixed": True}}``.
    stderr : float
        The standard error of a fixed value that was measured elsewhere. The default errors of the
        fit carry it. It has no effect while the parameter is free.
    correlation : dict
        Of that error with those of other fixed parameters, by name.

    Examples
    --------
    >>> vw.Parameter(value=0.3, per="dataset")
    Parameter(value=0.3, per='dataset')
    >>> vw.Parameter(expression="k2 / 25")
    Parameter(expression='k2 / 25')
    """

    value: Start | None = None
    fixed: bool = False
    min: Limit | None = None
    max: Limit | None = None
    expression: Quantity | None = None
    per: Label | None = None
    copies: Copies = FrozenDict()
    stderr: Number | None = None
    correlation: Table[Number] = FrozenDict()

    def __init__(self, /, **keys: Unpack[ParameterKeys]) -> None:
        Spec.__init__(self, **keys)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.expression is not None:
            if others := [key for key in keys_of(self) if key != "expression"]:
                message = f"A derived parameter follows its expression. Remove '{others[0]}'."
                raise refuse(message, others[0])
            return self
        if self.copies and self.per is None:
            raise refuse(
                "Say what the copies are for with 'per', such as 'per: dataset'.", "copies"
            )
        if self.value is None and not self.copies:
            raise refuse("Give it a start 'value', or an 'expression'.")
        if self.stderr is not None and (self.stderr < 0 or self.per is not None):
            raise refuse("It must be 0 or more, and belong to a parameter with no 'per'.", "stderr")
        if self.correlation and self.stderr is None:
            raise refuse("Give the parameter a 'stderr' too.", "correlation")
        for name, value in self.correlation.items():
            if abs(value) > 1:
                raise refuse(
                    f"It must lie between -1 and 1, not at {value:g}.", "correlation", name
                )
        _check_bounds(settings_of(self, None))
        for label in self.copies:
            _check_bounds(settings_of(self, label), "copies", label)
        return self


def restarted(parameter: Parameter, value: Any) -> dict[str, Any]:
    """The keys that make all copies start at `value`, except those that are fixed singly."""
    copies = {}
    for label, copy in parameter.copies.items():
        kept = settings_of(parameter, label).value if copy.fixed else None
        if keys := keys_of(copy.replace(value=kept)):
            copies[label] = keys
    return {"value": value, "copies": copies}


def settings_of(parameter: Parameter, label: str | None) -> Copy:
    """Those of one copy, or of any copy that has none of its own."""
    own = parameter.copies.get(label or "")
    keys = {key: getattr(parameter, key) for key in ("value", "fixed", "min", "max")}
    return Copy.model_construct(**keys | ({} if own is None else keys_of(own)))


def _check_bounds(settings: Copy, *place: str) -> None:
    low = -math.inf if settings.min is None else settings.min
    high = math.inf if settings.max is None else settings.max
    if low > high:
        raise refuse(f"'min' ({low:g}) is above 'max' ({high:g}). Swap them.", *place)
    if isinstance(settings.value, float) and not low <= settings.value <= high:
        message = f"The value {settings.value:g} is outside its bounds, {low:g} to {high:g}."
        raise refuse(f"{message} Change the value or the bounds.", *place)


AnyParameter = Annotated[Parameter, BeforeValidator(_keys_of)]

"""The options of a lifetime fit."""

from __future__ import annotations

from numbers import Integral
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, StrictBool, model_validator

from varpro_workbench.data.step import Count
from varpro_workbench.errors import refuse, within
from varpro_workbench.model.parameter import Parameter
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.fields import Interval, Number, describe, to_float, to_interval

_MOST_DECAYS = 6


def _lifetimes(value: Any) -> tuple[Parameter, ...]:
    if isinstance(value, Integral) and not isinstance(value, bool):
        value = ["auto"] * min(int(value), _MOST_DECAYS + 1)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= _MOST_DECAYS:
        raise refuse(
            f"Expected a number of decays from 1 to {_MOST_DECAYS}, or their start values as in "
            f"[0.5, 2.5], but found {describe(value)}."
        )
    found = []
    for number, each in enumerate(value):
        with within(number):
            keys = each if isinstance(each, dict) else {"value": each}
            found.append(each if isinstance(each, Parameter) else Parameter(**keys))
    return tuple(found)


def _shift(value: Any) -> float | str:
    if not isinstance(value, str):
        return to_float(value)
    if value not in ("free", "image", "ramp"):
        raise refuse(f"Expected a number, 'free', 'image' or 'ramp' but found {describe(value)}.")
    return value


def _period(value: Any) -> float | str | None:
    if value is None or (isinstance(value, str) and value == "file"):
        return value
    if to_float(value) <= 0:
        raise refuse("A period is above 0. Give None to leave out earlier pulses.")
    return to_float(value)


def _switch_or_interval(value: Any) -> Any:
    return value if isinstance(value, bool) else to_interval(value)


class Options(Spec):
    lifetimes: Annotated[tuple[Parameter, ...], PlainValidator(_lifetimes)] | None = None
    donor: Any = None
    per_pixel: StrictBool = False
    irf: Any = None
    irf_background: Annotated[Any, PlainValidator(_switch_or_interval)] = True
    reference_lifetime: Number | None = None
    shift: Annotated[float | str, PlainValidator(_shift)] = "free"
    period: Annotated[float | str | None, PlainValidator(_period)] = "file"
    scatter: StrictBool = False
    background: StrictBool = True
    nonnegative: StrictBool = True
    noise: Literal["poisson", "gaussian"] = "poisson"
    window: Interval | None = None
    binning: Count = 1
    time_binning: Count = 1
    min_photons: Number = 1.0
    max_photons: Number | None = None
    region: Any = None
    mask: Any = None
    labels: Any = None
    pool: Count | None = 10_000

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.reference_lifetime is not None and self.irf is None:
            raise refuse("Give the dye's decay as `irf`.", "reference_lifetime")
        if self.irf is None and not isinstance(self.shift, str):
            message = "Without a measured `irf`, time zero is fitted. Leave this out."
            raise refuse(message, "shift")
        if self.donor is not None and (self.lifetimes or self.per_pixel):
            raise refuse("The donor sets the lifetimes. Leave out `lifetimes` and `per_pixel`.")
        if self.per_pixel and self.shift == "ramp":
            raise refuse("A ramp is fitted with global lifetimes. Leave out `per_pixel`.", "shift")
        return self

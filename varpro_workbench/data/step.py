"""What every preparation step provides."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Annotated, Any, ClassVar, Self

import xarray as xr
from pydantic import BeforeValidator, PlainValidator, model_validator

from varpro_workbench.errors import refuse
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.fields import describe


class Step(Spec):
    """One step. Its only field is its key in the file. It leaves its input alone."""

    one_axis: ClassVar[str] = ""  # what the step makes, if it takes one axis only
    takes_complex: ClassVar[bool] = False  # whether it does right by both parts of complex data

    @classmethod
    def key(cls) -> str:
        return next(iter(cls.model_fields))

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        settings = getattr(self, self.key())
        if isinstance(settings, Mapping) and not settings:
            raise refuse("The step names no axis. Name one, or remove the step.", self.key())
        if self.one_axis and len(settings) > 1:
            raise refuse(f"{self.one_axis} runs along one axis. Write a step for each.", self.key())
        return self

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        raise NotImplementedError


def to_count(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise refuse(f"Expected a whole number, 1 or more, but found {describe(value)}.")
    return int(value)


Count = Annotated[int, PlainValidator(to_count)]
ONE_OR_MORE = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])

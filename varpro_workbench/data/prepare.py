"""The steps that prepare data for a fit. Each makes a new array and leaves its input alone."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import PlainValidator, model_validator

from varpro_workbench.data.axes import check_finite, coordinate_of, extent, inside
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import parse
from varpro_workbench.spec.fields import Interval, Table, describe
from varpro_workbench.spec.functions import CONSTANTS


class Step(Spec):
    """One step. Its only field is its key in the file, and holds its settings by axis."""

    @classmethod
    def key(cls) -> str:
        return next(iter(cls.model_fields))

    @model_validator(mode="after")
    def _check_not_empty(self) -> Self:
        if not getattr(self, self.key()):
            raise refuse("The step names no axis. Name one, or remove the step.", self.key())
        return self

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        raise NotImplementedError


def _expression(value: Any) -> str:
    if not isinstance(value, str):
        raise refuse(f"Expected an expression such as 'time - 0.5' but found {describe(value)}.")
    parse(value)
    return str(value)  # not a Formula, since its names are not parameters


def _stride(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise refuse(f"Expected a whole number, 1 or more, but found {describe(value)}.")
    return int(value)


def _points(array: xr.DataArray, axis: str, interval: tuple[float, float]) -> np.ndarray:
    """Which points of an axis lie in an interval, which must hold at least one."""
    found = inside(coordinate_of(array, axis), interval)
    if not found.any():
        raise refuse(
            f"No point lies between {interval[0]:.8g} and {interval[1]:.8g}: here "
            f"{extent(array, axis)}. Move or widen the interval.",
            axis,
        )
    return found


class Calibrate(Step):
    """Replace each coordinate by an expression in it."""

    calibrate: Table[Annotated[str, PlainValidator(_expression)]]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        for axis, text in self.calibrate.items():
            old = coordinate_of(array, axis).astype(float)
            known = {**CONSTANTS, axis: Dual(old, {axis: 1.0})}
            expression = parse(text)
            if axis not in expression.names or not known.keys() >= set(expression.names):
                raise refuse(f"'{text}' must use the name '{axis}', and otherwise numbers.", axis)
            with np.errstate(all="ignore"):
                new = expression.evaluate(known.__getitem__)
            if not (finite := np.isfinite(new.value)).all():
                raise refuse(
                    f"'{text}' is not finite at {axis} = {old[~finite][0]:.8g}: here "
                    f"{extent(array, axis)}. Mend it, or select the other points first.",
                    axis,
                )
            attrs = dict(array[axis].attrs)
            if np.any(new.slopes[axis] != 1):  # only a shift is sure to keep the unit
                attrs.pop("units", None)
            array = array.assign_coords({axis: (axis, new.value, attrs)})
        return array


class SubtractBaseline(Step):
    """Subtract from each trace its mean over an interval."""

    subtract_baseline: Table[Interval]

    @model_validator(mode="after")
    def _check_one_axis(self) -> Self:
        if len(self.subtract_baseline) > 1:
            raise refuse("A baseline runs along one axis. Write a step for each.", self.key())
        return self

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        ((axis, interval),) = self.subtract_baseline.items()
        window = array.isel({axis: _points(array, axis, interval)})
        check_finite(window)
        values, along = window.to_numpy().astype(float), array.get_axis_num(axis)
        counts = np.sum(~np.isnan(values), axis=along, keepdims=True)
        if not counts.any():
            message = f"Every value in the interval is missing: here {extent(array, axis)}."
            raise refuse(f"{message} Move or widen the interval.", axis)
        with np.errstate(invalid="ignore"):  # a trace with no baseline becomes missing
            baseline = np.nansum(values, axis=along, keepdims=True) / counts
        return array.copy(deep=False, data=array.to_numpy() - baseline)


class Select(Step):
    """Keep the points within an interval on each axis."""

    select: Table[Interval]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        return array.isel({axis: _points(array, axis, ends) for axis, ends in self.select.items()})


class Exclude(Step):
    """Drop an interval of one axis, or make a rectangle on several axes missing."""

    exclude: Table[Interval]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        points = {axis: _points(array, axis, ends) for axis, ends in self.exclude.items()}
        if all(found.all() for found in points.values()):
            ranges = ", and ".join(extent(array, axis) for axis in points)
            raise refuse(f"This leaves no data: here {ranges}. Narrow the interval.")
        if len(points) == 1:
            return array.isel({axis: ~found for axis, found in points.items()})
        result = array.copy(deep=False, data=array.to_numpy().astype(float))
        result.variable[points] = np.nan
        return result


class Every(Step):
    """Keep the first point and every nth after it."""

    every: Table[Annotated[int, PlainValidator(_stride)]]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        for axis, stride in self.every.items():
            size = len(coordinate_of(array, axis))
            array = array.isel({axis: slice(None, None, min(stride, size))})
        return array


STEPS: dict[str, type[Step]] = {
    step.key(): step for step in (Calibrate, SubtractBaseline, Select, Exclude, Every)
}


def to_step(value: Any) -> Step:
    """The step that a one-key mapping describes."""
    if isinstance(value, Step):
        return value
    if not isinstance(value, Mapping) or not value:
        example = "{select: {time: [0, 100]}}"
        raise refuse(f"Expected a step such as {example} but found {describe(value)}.")
    if len(value) > 1:
        keys = ", ".join(map(str, value))
        raise refuse(f"A step has one key, but this has {keys}. Make each an item of the list.")
    ((key, settings),) = value.items()
    if key not in STEPS:
        raise refuse(f"Unknown step '{key}'. {suggest(str(key), STEPS)}", str(key))
    return STEPS[key](**{key: settings})


def apply_steps(array: xr.DataArray, steps: tuple[Step, ...]) -> xr.DataArray:
    """Apply `steps` in order to an array that has a coordinate on every axis."""
    for index, step in enumerate(steps):
        with within("prepare", index, step.key()):
            array = step.apply(array)
    return array

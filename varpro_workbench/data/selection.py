"""The steps that work on intervals of the axes."""

from __future__ import annotations

import numpy as np
import xarray as xr

from varpro_workbench.data.axes import check_finite, coordinate_of, extent, inside
from varpro_workbench.data.step import Count, Step
from varpro_workbench.errors import refuse
from varpro_workbench.spec.fields import Interval, Table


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


class SubtractBaseline(Step):
    """Subtract from each trace its mean over an interval."""

    one_axis = "A baseline"

    subtract_baseline: Table[Interval]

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
        for axis, ends in self.select.items():
            kept = np.flatnonzero(_points(array, axis, ends))
            unbroken = kept[-1] - kept[0] == len(kept) - 1  # a slice spares a large image a copy
            array = array.isel({axis: slice(kept[0], kept[-1] + 1) if unbroken else kept})
        return array


class Exclude(Step):
    """Drop an interval of one axis, or make a rectangle on several axes missing."""

    exclude: Table[Interval]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        points = {axis: _points(array, axis, ends) for axis, ends in self.exclude.items()}
        if all(found.all() for found in points.values()):
            raise refuse(
                f"This leaves no data: here {extent(array, *points)}. Narrow the interval."
            )
        if len(points) == 1:
            return array.isel({axis: ~found for axis, found in points.items()})
        result = array.copy(deep=False, data=array.to_numpy().astype(float))
        result.variable[points] = np.nan
        return result


class Every(Step):
    """Keep the first point and every nth after it."""

    every: Table[Count]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        for axis, stride in self.every.items():
            size = len(coordinate_of(array, axis))
            array = array.isel({axis: slice(None, None, min(stride, size))})
        return array

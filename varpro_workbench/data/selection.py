"""The steps that choose points: by their positions, or by their values."""

from __future__ import annotations

from typing import Annotated, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from varpro_workbench.data.axes import check_finite, coordinate_of, extent, floats, inside
from varpro_workbench.data.step import ONE_OR_MORE, Count, Step
from varpro_workbench.errors import refuse
from varpro_workbench.spec.base import Spec, keys_of
from varpro_workbench.spec.fields import Interval, Number, Table

# The steps that work on intervals of the axes.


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


class UnderDecay(Spec):
    time: Interval
    lifetime: Annotated[Number, Field(gt=0)]


class SubtractBackground(Step):
    """Subtract from each trace the constant that lies under a decay of a known lifetime."""

    subtract_background: UnderDecay

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        given = self.subtract_background
        window = array.isel(time=_points(array, "time", given.time))
        times = np.asarray(window["time"], float)
        if len(np.unique(times)) < 3 or not np.isfinite(window).all():
            raise refuse("The interval needs three or more times, and no missing value.", "time")
        curves = np.transpose([np.ones(len(times)), np.exp((times.min() - times) / given.lifetime)])
        along = array.get_axis_num("time")
        level = np.tensordot(window.to_numpy(), np.linalg.pinv(curves)[0], (along, 0))
        return array.copy(deep=False, data=array.to_numpy() - np.expand_dims(level, along))


class Select(Step):
    """Keep the points within an interval on each axis."""

    takes_complex = True

    select: Table[Interval]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        for axis, ends in self.select.items():
            kept = np.flatnonzero(_points(array, axis, ends))
            unbroken = kept[-1] - kept[0] == len(kept) - 1  # a slice spares a large image a copy
            array = array.isel({axis: slice(kept[0], kept[-1] + 1) if unbroken else kept})
        return array


class Exclude(Step):
    """Drop an interval of one axis, or make a rectangle on several axes missing."""

    takes_complex = True

    exclude: Table[Interval]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        points = {axis: _points(array, axis, ends) for axis, ends in self.exclude.items()}
        if all(found.all() for found in points.values()):
            raise refuse(
                f"This leaves no data: here {extent(array, *points)}. Narrow the interval."
            )
        if len(points) == 1:
            return array.isel({axis: ~found for axis, found in points.items()})
        result = array.copy(deep=False, data=floats(array))
        result.variable[points] = np.nan
        return result


class Every(Step):
    """Keep the first point and every nth after it."""

    takes_complex = True

    every: Table[Count]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        for axis, stride in self.every.items():
            size = len(coordinate_of(array, axis))
            array = array.isel({axis: slice(None, None, min(stride, size))})
        return array


# The steps that make single cells missing.

# The median size of the step between two points of Gaussian noise, in standard deviations.
_MEDIAN_STEP = 0.9539


class Limits(Spec):
    below: Number | None = None
    above: Number | None = None
    equal: Annotated[tuple[Number, ...], ONE_OR_MORE] = ()

    @model_validator(mode="after")
    def _check_not_empty(self) -> Self:
        if not keys_of(self):
            raise refuse("Say which values to mask, with `below`, `above` or `equal`.")
        return self


class Mask(Step):
    """Make dead or saturated cells missing, going by their values."""

    mask: Limits

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        values, limits = array.to_numpy().astype(float), self.mask
        bad = np.zeros(values.shape, bool)
        if limits.below is not None:
            bad |= values < limits.below
        if limits.above is not None:
            bad |= values > limits.above
        rounding = np.finfo(np.float32).eps if array.dtype.kind == "f" else 0
        for value in limits.equal:
            bad |= np.isclose(values, value, rtol=rounding, atol=0)
        if (bad | np.isnan(values)).all():
            raise refuse("This leaves no data. Check `below` and `above`: they name what goes.")
        values[bad] = np.nan
        return array.copy(deep=False, data=values)


class MaskSpikes(Step):
    """Make missing what stands out from its neighbours by so many times the noise."""

    mask_spikes: Table[Number]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        values = array.to_numpy().astype(float)
        for axis, threshold in self.mask_spikes.items():
            order = np.argsort(coordinate_of(array, axis), kind="stable")
            if threshold < 3:
                raise refuse("A threshold under 3 would mask plain noise. Try 6.", axis)
            traces = np.moveaxis(values, array.get_axis_num(axis), -1)
            # In sparse counts most steps are zero, and the smallest one stands for the noise.
            steps = np.diff(np.unique(values[np.isfinite(values)]))
            least = steps.min() if steps.size else 0.0
            for index in np.ndindex(traces.shape[:-1]):
                trace = traces[index]
                known = order[np.isfinite(trace[order])]
                if len(known) >= 5:
                    trace[known[_spikes(trace[known], threshold, least)]] = np.nan
        return array.copy(deep=False, data=values)


def _spikes(trace: np.ndarray, threshold: float, least: float) -> np.ndarray:
    from scipy.ndimage import median_filter  # slow to import

    # A running median follows an edge exactly, and ignores up to two stray points.
    excess = np.abs(trace - median_filter(trace, 5, mode="nearest"))
    steps = np.abs(np.diff(trace))
    # Noise is judged on the livelier side of a point, which spares a true peak and counts whose
    # noise grows with the signal: by the next five steps, and by eight beyond a spike's reach.
    padded, at = np.pad(steps, 10, mode="symmetric"), np.arange(len(trace)) + 10
    near, beyond = median_filter(padded, 5), np.convolve(padded, np.full(8, 1 / 8), "valid")
    local = np.max([near[at - 3], near[at + 2], beyond[at - 10], beyond[at + 2]], axis=0)
    noise = np.maximum(local, max(float(np.median(steps)), least)) / _MEDIAN_STEP
    return np.asarray(excess > threshold * noise)

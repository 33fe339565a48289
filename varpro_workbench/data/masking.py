"""The steps that make single cells missing."""

from __future__ import annotations

from typing import Annotated, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from varpro_workbench.data.axes import coordinate_of
from varpro_workbench.data.step import ONE_OR_MORE, Step
from varpro_workbench.errors import refuse
from varpro_workbench.spec.base import Spec, keys_of
from varpro_workbench.spec.fields import Number, Table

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

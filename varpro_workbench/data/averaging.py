"""The steps that merge neighbouring points."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import PlainValidator

from varpro_workbench.data.axes import check_finite, coordinate_of, floats, with_values
from varpro_workbench.data.step import Count, Step, to_count
from varpro_workbench.errors import refuse
from varpro_workbench.spec.fields import Table, describe


def _grouping(value: Any) -> int | str:
    if not isinstance(value, str):
        return to_count(value)
    if value not in ("all", "repeats"):
        raise refuse(
            f"Expected a number of points, 'repeats' or 'all' but found {describe(value)}."
        )
    return str(value)


class Average(Step):
    """Take the mean of each n neighbours, of points at one position, or of a whole axis."""

    takes_complex = True

    average: Table[Annotated[int | str, PlainValidator(_grouping)]]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        check_finite(array)
        # Sums and counts go through all the axes together, so that every value weighs the same.
        sums, counts = array.copy(data=np.nan_to_num(floats(array))), array.notnull()
        for axis, grouping in self.average.items():
            order = _order(array, axis)
            if grouping != "repeats":
                _spare_oscillations(array, axis)
            if grouping == "repeats":
                positions = array[axis].to_numpy()[order]
                starts = np.flatnonzero(np.r_[True, positions[1:] != positions[:-1]])
            else:
                size = len(order) if isinstance(grouping, str) else min(grouping, len(order))
                runs = [np.arange(len(order))] if grouping == "all" else _runs(array, axis, order)
                starts = np.concatenate([run[::size] for run in runs])
            sums, counts = (_summed(part, axis, order, starts) for part in (sums, counts))
        with np.errstate(invalid="ignore"):  # a group with no values is missing
            means = sums.copy(data=sums.to_numpy() / counts.to_numpy())
        whole = [axis for axis, grouping in self.average.items() if grouping == "all"]
        if len(whole) == array.ndim:
            raise refuse("This leaves a single number. Keep at least one axis.")
        return means.squeeze(whole, drop=True).assign_attrs(array.attrs)


class Bin(Step):
    """Add up each n neighbours, so that counts stay counts. No bin spans a gap.

    A short bin, before a gap or at the end, is dropped.
    """

    takes_complex = True

    bin: Table[Count]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        check_finite(array)
        for axis, size in self.bin.items():
            order = _order(array, axis)
            _spare_oscillations(array, axis)
            runs = _runs(array, axis, order)
            if size > (longest := max(map(len, runs))):
                unbroken = " in a row" * (len(runs) > 1)
                raise refuse(
                    f"The axis has only {longest} points{unbroken}. Give a smaller bin.", axis
                )
            order = order[np.concatenate([run[: len(run) - len(run) % size] for run in runs])]
            array = _summed(array, axis, order, np.arange(0, len(order), size))
        return array


def _spare_oscillations(array: xr.DataArray, axis: str) -> None:
    if array.dtype.kind == "c" and axis == "time":
        raise refuse(
            "Merging the times of a complex signal would weaken each line by its frequency. "
            "Use `select` to fit fewer points.",
            axis,
        )


def _order(array: xr.DataArray, axis: str) -> np.ndarray:
    """The indices that make neighbours adjacent. An axis that descends keeps its direction."""
    positions = coordinate_of(array, axis)
    if (positions[1:] <= positions[:-1]).all():
        return np.arange(len(positions))
    return np.argsort(positions, kind="stable")


def _runs(array: xr.DataArray, axis: str, order: np.ndarray) -> list[np.ndarray]:
    """The places in `order`, split at each gap: a step that is longer than those on both sides.

    Half as long again will do between even steps. Among uneven ones it must stand out far.
    """
    steps = np.abs(np.diff(array[axis].to_numpy()[order].astype(float)))
    if len(steps) < 3:
        return [np.arange(len(order))]
    far, before, _, after, beyond = sliding_window_view(np.pad(steps, 2, "reflect"), 5).T
    even = np.isclose(far, before, 0.25, 0) | np.isclose(after, beyond, 0.25, 0)
    even &= np.isclose(steps[1:], steps[:-1], 0.25, 0).mean() > 0.5
    beside = np.maximum(before, after)
    # The last step of an axis that grows ever faster is no gap.
    gaps = (steps > np.where(even, 1.5, 5) * beside) & (beside > 0)
    gaps[[0, -1]] &= np.isclose(steps[[1, -2]], steps[[2, -3]], 0.05, 0)
    return np.split(np.arange(len(order)), np.flatnonzero(gaps) + 1)


def _summed(array: xr.DataArray, axis: str, order: np.ndarray, starts: np.ndarray) -> xr.DataArray:
    """The sums of the runs of `order` that begin at `starts`, each at its mean position."""
    along, sizes = array.get_axis_num(axis), np.diff(starts, append=len(order))
    wide = {"f": float, "c": complex}.get(array.dtype.kind, np.int64)
    values = array.to_numpy()
    if (sizes == sizes[0]).all() and (order == np.arange(len(order))).all():
        # Without a wide copy of what may be a large image.
        values = values[(slice(None),) * along + (slice(len(order)),)]
        runs = (*values.shape[:along], len(sizes), sizes[0], *values.shape[along + 1 :])
        sums = values.reshape(runs).sum(axis=along + 1, dtype=wide)
    else:
        sums = np.add.reduceat(values.take(order, along), starts, along, dtype=wide)
    positions = array[axis].to_numpy()[order].astype(float)
    # Measured from each run's first point, so that repeats keep their position exactly.
    offsets = positions - np.repeat(positions[starts], sizes)
    centres = positions[starts] + np.add.reduceat(offsets, starts) / sizes
    return with_values(array, sums, {axis: centres})

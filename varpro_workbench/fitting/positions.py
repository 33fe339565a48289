"""Which positions on an axis are the same in several datasets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import coordinate_of, extent, unit_of
from varpro_workbench.errors import refuse

# Positions this close, relative to their size, may be one that was stored in single precision.
SINGLE_PRECISION = 2e-7


@dataclass(frozen=True)
class Matched:
    positions: Array  # all that differ, each as the first dataset that has it states it
    index: Mapping[str, Array]  # for each dataset, where its positions are among them


def _names(array: xr.DataArray, axis: str) -> Array | None:
    """What the points of an axis are called, if their positions do no more than count them."""
    variables = array.coords.variables
    if (positions := variables[axis].values).dtype.kind in "OUS":
        return np.asarray(positions.astype(str))
    names = variables.get(f"{axis}_label")
    if names is None or names.dims != (axis,) or unit_of(array, axis):
        return None
    counted = (positions % 1 == 0).all() and positions.min() >= 0
    return names.values.astype(str) if counted else None


def _numbered(names: list[Any]) -> list[Array]:
    """The same number for the same name."""
    return split_as(np.unique(np.concatenate(names), return_inverse=True)[1].astype(float), names)


def split_as(joined: Array, parts: list[Any]) -> list[Array]:
    """The inverse of concatenating `parts`."""
    return np.split(joined, np.cumsum([len(part) for part in parts])[:-1])


def match(arrays: Mapping[str, xr.DataArray], axis: str, tolerance: float | None) -> Matched:
    """By name if the points of the axis have names, and otherwise by position."""
    axes = {key: np.asarray(a.coords.variables[axis].values, float) for key, a in arrays.items()}
    names = [_names(array, axis) for array in arrays.values()]
    if any(each is None for each in names):
        return _match(axes, tolerance)
    found = _match(dict(zip(axes, _numbered(names), strict=True)), 0.0)
    positions = np.empty(len(found.positions))
    for key in reversed(axes):
        positions[found.index[key]] = axes[key]
    return Matched(positions, found.index)


def _match(axes: Mapping[str, Array], tolerance: float | None) -> Matched:
    """Two positions of one dataset are never the same, however close they are."""
    known = next(iter(axes.values()))
    if tolerance is None:
        steps = np.concatenate([np.diff(np.unique(values)) for values in axes.values()])
        tolerance = float(steps.min()) / 10 if len(steps) else 0.0
    index = {}
    for name, values in axes.items():
        if np.array_equal(values, known[: len(values)]):
            index[name] = np.arange(len(values))
            continue
        nearest = _nearest(known, values)
        distance = np.abs(known[nearest] - values)
        by_distance = np.argsort(distance, kind="stable")
        closest = np.zeros(len(values), bool)
        closest[by_distance[np.unique(nearest[by_distance], return_index=True)[1]]] = True
        new = ~(closest & (distance <= tolerance + SINGLE_PRECISION * np.abs(values)))
        index[name] = np.where(new, len(known) + np.cumsum(new) - 1, nearest)
        known = np.concatenate([known, values[new]])
    return Matched(known, index)


def _nearest(known: Array, values: Array) -> Array:
    """Where both repeat a position, the second goes with the second, and so on."""
    order, by_value = np.argsort(known, kind="stable"), np.argsort(values, kind="stable")
    ranked, repeat = known[order], np.empty(len(values), np.int64)
    repeat[by_value] = np.arange(len(values)) - np.searchsorted(values[by_value], values[by_value])
    found = ranked[np.searchsorted((ranked[1:] + ranked[:-1]) / 2, values)]
    first, end = np.searchsorted(ranked, found), np.searchsorted(ranked, found, "right")
    return np.asarray(order[np.minimum(first + repeat, end - 1)])


def aligned(given: xr.DataArray, array: xr.DataArray, noun: str) -> xr.DataArray:
    """`given` at the positions of `array`, on each axis for which it states positions."""
    for axis in [str(axis) for axis in given.dims if axis in given.coords]:
        wanted, stated = coordinate_of(array, axis), coordinate_of(given, axis)
        ours, theirs = _names(array, axis), _names(given, axis)
        # A table of errors may well have headings of its own, such as "error 1".
        if ours is not None and theirs is not None and (known := np.isin(ours, theirs)).any():
            if not known.all():
                name = ours[~known][0]
                raise refuse(f"There is no {noun} for the {axis} '{name}'. Add one of that name.")
            wanted, stated = _numbered([ours, theirs])
        elif stated.dtype.kind not in "fiu":
            raise refuse(f"The data have no {axis} '{stated[0]}'. Use the data's own names.")
        rounding = 1e-14 * np.abs(wanted).max()  # where rounding has missed zero
        if wanted.shape == stated.shape and np.allclose(wanted, stated, rtol=1e-7, atol=rounding):
            continue
        nearest = _nearest(stated, wanted)
        if (apart := ~np.isclose(stated[nearest], wanted, rtol=1e-7, atol=rounding)).any():
            raise refuse(
                f"There is no {noun} for {axis} = {wanted[apart][0]:g}. The {noun}s have "
                f"{len(stated)} points, where {extent(given, axis)}, and the prepared data "
                f"{len(wanted)}. Give the {noun}s the data's axes, and any step that changes them."
            )
        if (left := np.isin(np.delete(stated, nearest), stated[nearest])).any():
            raise refuse(
                f"There are more {noun}s than data at {axis} = "
                f"{np.delete(stated, nearest)[left][0]:g}. Give the {noun}s the data's steps."
            )
        given = given.isel({axis: nearest})
    return given

"""The steps that bring in other data, each held as a `Source` of its own."""

from __future__ import annotations

import os
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, model_validator

from varpro_workbench.data.axes import (
    check_finite,
    coordinate_of,
    extent,
    floats,
    in_units,
    unit_of,
    with_values,
)
from varpro_workbench.data.source import Labelled, Source
from varpro_workbench.data.step import ONE_OR_MORE, Count, Step
from varpro_workbench.data.svd import singular_vectors
from varpro_workbench.errors import refuse, within
from varpro_workbench.spec.base import Spec, keys_of
from varpro_workbench.spec.fields import Number, Table


def _source_keys(value: Any) -> Any:
    """A file's name or an array will do for a source."""
    if isinstance(value, str | os.PathLike):
        return {"file": value}
    if isinstance(value, Labelled):
        return {"data": value}
    return keys_of(value) if isinstance(value, Source) else value


Other = Annotated[Source, BeforeValidator(_source_keys)]


class Join(Step):
    """Add the points of other data along an axis, or stack whole runs along a new `scan`."""

    one_axis = "A join"
    takes_complex = True

    join: Table[Annotated[tuple[Other, ...], ONE_OR_MORE]]

    @model_validator(mode="after")
    def _check_not_empty(self) -> Self:
        for axis, sources in self.join.items():
            if not sources:
                raise refuse("Name the data to join, as in [{file: b.csv}].", self.key(), axis)
        return self

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        ((axis, sources),) = self.join.items()
        if axis != "scan":
            coordinate_of(array, axis)
        parts = [array]
        for index, source in enumerate(sources):
            with within(axis, index):
                parts.append(_like(_of_one_kind(source.prepared(), array), array))
        with within(axis):
            parts = on_common_grid(parts, [str(dim) for dim in array.dims if dim != axis])
        if axis not in array.dims:
            parts = [part.expand_dims({axis: [at]}, -1) for at, part in enumerate(parts)]
        along = parts[0].get_axis_num(axis)
        values = np.concatenate([part.to_numpy() for part in parts], along)
        positions = np.concatenate([part[axis].to_numpy() for part in parts])
        order = np.argsort(positions, kind="stable")
        return with_values(parts[0], values.take(order, along), {axis: positions[order]})


class Background(Source):
    factor: Number = 1.0


class Subtract(Step):
    """Subtract a solvent run or a background, interpolated to the data's points."""

    takes_complex = True

    subtract: Annotated[Background, BeforeValidator(_source_keys)]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        other = _of_one_kind(self.subtract.prepared(), array)
        for axis in map(str, other.dims):
            coordinate_of(array, axis)
        other = interpolated(in_units_of(other, array), array)
        values = array.variable - self.subtract.factor * other.variable
        return array.copy(deep=False, data=values.to_numpy())


class Components(Spec):
    components: Annotated[tuple[Count, ...], ONE_OR_MORE]
    of: Other | None = None

    @model_validator(mode="after")
    def _check_not_empty(self) -> Self:
        if not self.components:
            raise refuse("Name a component, counting from 1.", "components")
        return self


class RemoveSingular(Step):
    """Subtract singular components, counted from 1, of a fit's residual or of the data."""

    remove_singular: Components

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        chosen, matrix = self.remove_singular, array
        check_finite(array)
        if chosen.of is not None:
            with within("of"):
                matrix = _like(_of_one_kind(chosen.of.prepared(), array), array)
                shape = matrix.shape
                matrix = on_common_grid([array, matrix], list(map(str, array.dims)))[1]
                if not array.shape == shape == matrix.shape:
                    raise refuse(
                        "These are not at the data's points. For a fit's residual, put this step "
                        "after the steps of that fit."
                    )
        found = singular_vectors(matrix.to_numpy(), max(chosen.components))
        if max(chosen.components) > len(found.values):
            raise refuse(f"There are only {len(found.values)} components.", "components")
        at = np.unique(chosen.components) - 1
        part = (found.left[:, at] * found.values[at]) @ found.right[:, at].T
        return array.copy(deep=False, data=array.to_numpy() - part)


def _of_one_kind(other: xr.DataArray, array: xr.DataArray) -> xr.DataArray:
    theirs, ours = ("complex" if each.dtype.kind == "c" else "real" for each in (other, array))
    if theirs != ours:
        raise refuse(f"These are {theirs}, but the data are {ours}. Read both in the same way.")
    return other


def _like(other: xr.DataArray, array: xr.DataArray) -> xr.DataArray:
    """`other` with its axes in the order and the units of the data's."""
    if set(other.dims) != set(array.dims):
        theirs, ours = (", ".join(map(str, part.dims)) for part in (other, array))
        raise refuse(f"These have the axes {theirs}, but the data have {ours}. Set their `axes`.")
    return in_units_of(other.transpose(*array.dims), array)


# Bringing arrays that were measured apart to the same points.

# Two positions are one if they are closer than this fraction of the step there.
_CLOSE = 0.1


def in_units_of(other: xr.DataArray, array: xr.DataArray) -> xr.DataArray:
    """`other` with its axes in the units of `array`. An axis with no unit is taken as it is."""
    known = (str(axis) for axis in other.dims if unit_of(other, axis) and unit_of(array, axis))
    return in_units(other, {axis: unit_of(array, axis) for axis in known})


def _same_points(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-12, atol=0)


def _distinct(array: xr.DataArray, axis: str) -> np.ndarray:
    """The positions on an axis, which must not repeat if they are to be matched with others."""
    positions = array[axis].to_numpy().astype(float)
    values, counts = np.unique(positions, return_counts=True)
    if counts.max() > 1:
        raise refuse(
            f"The {axis} axes differ, and one repeats the value {values[counts.argmax()]:.8g}. "
            f"First merge such points with the step {{average: {{{axis}: repeats}}}}."
        )
    return positions


def _reach(positions: np.ndarray) -> np.ndarray:
    """How far from each of some ascending positions another may lie and still be the same."""
    if len(positions) == 1:
        return np.asarray(1e-6 * np.abs(positions))
    steps = np.diff(positions)
    return np.asarray(_CLOSE * np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]]))


def _snapped(positions: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Each position, or the point of an ascending grid that it is the same as."""
    nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, positions)
    order = np.argsort(positions)
    own = np.full(len(positions), np.inf)
    if len(positions) > 1:  # or two fine points could fall on one coarse one
        own[order] = _reach(positions[order])
    close = np.abs(positions - grid[nearest]) <= np.minimum(_reach(grid)[nearest], own)
    return np.where(close, grid[nearest], positions)


def on_common_grid(parts: list[xr.DataArray], axes: list[str]) -> list[xr.DataArray]:
    """The parts on all the points that any of them has, missing where they were not measured."""
    for axis in axes:
        if all(_same_points(part[axis].to_numpy(), parts[0][axis].to_numpy()) for part in parts):
            continue
        placed = [_distinct(parts[0], axis)]
        grid = np.sort(placed[0])
        for part in parts[1:]:
            placed.append(_snapped(_distinct(part, axis), grid))
            if not np.isin(placed[-1], grid).any():
                raise refuse(
                    f"They share no point: in the data {extent(parts[0], axis)}, and in the other "
                    f"{extent(part, axis)}. Check the units, or fit them as two datasets."
                )
            grid = np.union1d(grid, placed[-1])
        if len(grid) == len(placed[0]):
            grid = placed[0]  # in the order of the data
        parts = [
            part.assign_coords({axis: (axis, positions, part[axis].attrs)}).reindex({axis: grid})
            for part, positions in zip(parts, placed, strict=True)
        ]
    return parts


def interpolated(other: xr.DataArray, array: xr.DataArray) -> xr.DataArray:
    """`other` at the points of `array`, linear between its own and never beyond them."""
    for along, axis in enumerate(map(str, other.dims)):
        wanted, values = array[axis].to_numpy().astype(float), floats(other)
        if not _same_points(other[axis].to_numpy(), wanted):
            order = np.argsort(positions := _distinct(other, axis))
            grid, reach = positions[order], _reach(positions[order])
            if wanted.min() < grid[0] - reach[0] or wanted.max() > grid[-1] + reach[-1]:
                raise refuse(
                    f"These do not cover the data: here {extent(other, axis)}, and in the data "
                    f"{extent(array, axis)}. First `select` the part that both have."
                )
            # Rounding spares a point that is on the grid from a missing neighbour.
            index = np.interp(wanted, grid, np.arange(len(grid))).round(9)
            if (
                other.dtype.kind == "c"
                and axis == "time"
                and (np.abs(index - index.round()) > 0.01).any()
            ):
                raise refuse("These have other times, and a complex signal cannot be interpolated.")
            low, high = (order[end(index).astype(int)] for end in (np.floor, np.ceil))
            fraction = (index % 1).reshape(-1, *[1] * (other.ndim - along - 1))
            values = (1 - fraction) * values.take(low, along) + fraction * values.take(high, along)
        other = with_values(other, values, {axis: wanted})
    return other

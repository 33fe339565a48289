"""The steps that bring in other data, each held as a `Source` of its own."""

from __future__ import annotations

import os
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, model_validator

from varpro_workbench.data.axes import check_finite, coordinate_of, with_values
from varpro_workbench.data.grids import in_units_of, interpolated, on_common_grid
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
                parts.append(_like(source.prepared(), array))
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

    subtract: Annotated[Background, BeforeValidator(_source_keys)]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        other = self.subtract.prepared()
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
                matrix = _like(chosen.of.prepared(), array)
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


def _like(other: xr.DataArray, array: xr.DataArray) -> xr.DataArray:
    """`other` with its axes in the order and the units of the data's."""
    if set(other.dims) != set(array.dims):
        theirs, ours = (", ".join(map(str, part.dims)) for part in (other, array))
        raise refuse(f"These have the axes {theirs}, but the data have {ours}. Set their `axes`.")
    return in_units_of(other.transpose(*array.dims), array)

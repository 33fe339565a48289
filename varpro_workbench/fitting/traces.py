"""One dataset arranged for the core: a trace along the model's axis at each other position."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis, dataset_named
from varpro_workbench.analysis.dataset import Dataset, arrangements_of
from varpro_workbench.core.problem import Array, Weights, is_chunked
from varpro_workbench.core.threads import run_all
from varpro_workbench.data.axes import colour_axis, in_units, renamed, unit_of
from varpro_workbench.data.calibration import Calibrate
from varpro_workbench.data.fid import Ppm
from varpro_workbench.data.onset import Onset, find_onset
from varpro_workbench.data.repeats import Repeats, repeats_of
from varpro_workbench.data.source import LARGE, numbers_in
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.fitting.chunked import Survey, survey
from varpro_workbench.fitting.weights import weights_of
from varpro_workbench.model.scope import Grid


@dataclass(frozen=True)
class Traces:
    array: xr.DataArray  # prepared, in the model's units, with its axes in their own order
    grid: Grid
    axes: tuple[str, ...]  # the other ones
    data: Array  # (columns, points), with 0 for what is missing
    weights: Weights
    notes: Sequence[str]
    surveyed: Survey | None  # if the data are a Dask array
    repeats: Repeats | None  # if they are a mean of scans: (scans, columns, points)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.sizes[axis] for axis in self.axes)

    @cached_property
    def units(self) -> dict[str, str]:
        return {axis: unit_of(self.array, axis) for axis in self.axes}

    @cached_property
    def counts(self) -> Array:
        """The points that count in each column."""
        return self.weights.counts()

    @cached_property
    def sums(self) -> Array:
        """Of the points that count in each column."""
        if self.surveyed is not None:
            return self.surveyed.sums
        lit = self.weights.patterns.all() or self.weights.dense() > 0
        return np.asarray(self.data.sum(axis=1, dtype=float, where=lit) * (self.weights.scale > 0))

    @cached_property
    def lowest(self) -> float:
        """The least of the points that count, or 0 if none is negative."""
        if self.surveyed is not None:
            return self.surveyed.lowest
        if self.data.dtype.kind == "u" or self.data.min() >= 0:
            return 0.0
        return float(self.data[self.weights.dense() > 0].min(initial=0))

    @cached_property
    def colour_axis(self) -> str | None:
        return colour_axis(self.array, self.grid.name)

    @cached_property
    def onset(self) -> Onset:
        positions = self.coordinate(self.colour_axis)[:, 0] if self.colour_axis else None
        return find_onset(self.grid.points, self.counted(), positions)

    def counted(self, columns: Array | slice = slice(None)) -> Array:
        """The data, with NaN where they do not count."""
        if self.weights.patterns.all() and self.weights.scale.all():
            return np.asarray(self.data[columns])
        return np.where(self.weights.dense(columns) > 0, self.data[columns], np.nan)

    def positions(self, axis: str) -> Array:
        return np.asarray(self.array.coords.variables[axis].values, float)

    def spread(self, axis: str, values: Array) -> Array:
        """One entry a column, from one entry a position on an axis."""
        shape = [-1 if name == axis else 1 for name in self.axes]
        return np.broadcast_to(values.reshape(shape), self.shape).reshape(-1)

    def coordinate(self, name: str) -> Array:
        """A coordinate as a model sees it: one number, or one row a column."""
        variable = self.array.coords.variables[name]
        if variable.ndim == 0:
            return np.asarray(variable.values, float)
        if variable.ndim == 1:
            return self.spread(str(variable.dims[0]), self.positions(name))[:, None]
        whole = variable.set_dims(dict(zip(self.axes, self.shape, strict=True)))
        return np.asarray(whole.values, float).reshape(-1, 1)

    def measured(self, columns: Array) -> Array:
        """The data of some columns, with NaN for what is missing."""
        if self.surveyed is not None:
            return np.asarray(self.data[columns], float)
        values = self.array.variable.transpose(*self.axes, self.grid.name).data
        rows = values[np.unravel_index(columns, self.shape)] if self.axes else values[None]
        return np.asarray(rows, complex if self.grid.is_complex else float)

    def joined(self, rows: Array) -> Array:
        """(columns, points, ...) with the two parts of complex data as complex numbers again."""
        if not self.grid.is_complex:
            return rows
        real, imaginary = np.split(rows, 2, axis=1)
        return np.asarray(real + 1j * imaginary)

    def by_column(self, values: Array, *inner: str) -> xr.Variable:
        """Label an array with a row a column. A single row is the same for all columns."""
        if len(values) < len(self.data):
            return xr.Variable(inner, values[0])
        return xr.Variable((*self.axes, *inner), values.reshape((*self.shape, *values.shape[1:])))

    def like_data(self, values: Array) -> xr.Variable:
        return self.by_column(self.joined(values), self.grid.name).transpose(*self.array.dims)


def units_of(analysis: Analysis, name: str) -> dict[str, str]:
    return {**(analysis.model.units if analysis.model else {}), **analysis.model_of(name).units}


def traces_of(analysis: Analysis, name: str | None = None) -> Traces:
    """Of a dataset, or else of the first."""
    name = dataset_named(analysis, name)
    return arrange(analysis.datasets[name], analysis.model_of(name).along, units_of(analysis, name))


def arrange(dataset: Dataset, along: str, units: Mapping[str, str]) -> Traces:
    key, kept = (along, tuple(units.items())), arrangements_of(dataset)
    traces: Traces | None = kept.get(key)
    if traces is None:
        kept.clear()
        kept[key] = traces = _arrange(dataset, along, units)
    return traces


def _arrange(dataset: Dataset, along: str, units: Mapping[str, str]) -> Traces:
    array = dataset.prepared()
    known = [str(axis) for axis in array.dims]
    if along not in known:
        raise refuse(
            f"The model runs along '{along}', but the axes of these data are {', '.join(known)}. "
            f"Name them with `axes`, or set the model's `along`. {suggest(along, known)}"
        )
    if "component" in array.dims:
        raise refuse("Results use the name 'component'. Rename that axis with `axes`.")
    axes = tuple(axis for axis in known if axis != along)
    values, surveyed = array.data.transpose([known.index(axis) for axis in (*axes, along)]), None
    if chunked := is_chunked(values):
        values = values.rechunk({len(axes): -1})
    values = values.reshape(-1, array.sizes[along])
    missing = None if chunked or not _has_nan(array.data) else np.isnan(values)
    repeats = repeats_of(dataset, dataset.errors == "scans")
    repeats = repeats and repeats.as_traces(known.index(along))
    weights, notes = weights_of(dataset, array, (*axes, along), values, missing, repeats)
    if not _has_positions(dataset, along):
        notes.append(
            f"The axis '{along}' has no numbers, so the model runs along 0, 1, 2, ... Give the "
            f"array a coordinate with assign_coords({along}=...), or add the step `calibrate`."
        )
    if chunked:
        surveyed = survey(values, weights)
        weights = replace(weights, known_counts=surveyed.counts)
    if not weights.counts().any():
        raise refuse("No point is left: all are missing or have a weight of 0.")
    if missing is not None:
        values = np.where(missing, 0, values)
    with within("units"):
        array = in_units(array, units)
    points = np.array(array.coords.variables[along].values, float)
    binned = (dataset.sampling or array.attrs.get("sampling")) == "bins"
    widths = _bin_widths(dataset, along, points) if binned else None
    grid = Grid(along, points, unit_of(array, along), widths)
    if array.dtype.kind == "c":
        if binned:
            raise refuse("A complex signal is sampled at points. Leave this out.", "sampling")
        grid = replace(grid, points=np.tile(points, 2), is_complex=True, ppm=Ppm.of(array, along))
        values, weights = _parts(values), replace(weights, patterns=np.tile(weights.patterns, 2))
        repeats = repeats and replace(
            repeats, changes=_parts(repeats.changes), present=np.tile(repeats.present, 2)
        )
    if not chunked and values.size <= LARGE:  # a large array stays a view, whatever its order
        values = np.ascontiguousarray(values)
    return Traces(array, grid, axes, values, weights, notes, surveyed, repeats)


def _parts(values: Array) -> Array:
    return np.concatenate([values.real, values.imag], axis=-1, dtype=float)


def _has_positions(dataset: Dataset, along: str) -> bool:
    """Whether the axis has numbers of its own, and is not merely counted."""
    raw = dataset.data
    assert raw is not None
    raw = raw if dataset.axes is None else renamed(raw, dataset.axes)
    if along not in raw.dims or any(isinstance(step, Calibrate) for step in dataset.prepare):
        return True
    return along in raw.coords and numbers_in(raw.coords.variables[along].values) is not None


def _has_nan(values: Array) -> bool:
    if values.dtype.kind != "f":
        return values.dtype.kind == "c" and bool(np.isnan(values).any())
    pieces = np.array_split(values, min(len(values), 1 + values.size // 1_000_000))
    return bool(np.isnan(run_all(np.min, pieces)).any())


def _bin_widths(dataset: Dataset, along: str, points: Array) -> Array:
    """The distance to the nearer neighbour, so that a gap does not widen the bins beside it."""
    order = np.argsort(points)
    steps = np.diff(points[order])
    if len(steps) == 0 or not steps.all():
        raise refuse("Bins need two or more points, all at different places.", "sampling")
    usual = np.median(steps)
    even = np.abs(steps - usual) < 0.2 * usual  # rounding in the file makes even steps jitter
    widths = np.empty(len(points))
    if even.mean() > 0.9:
        widths[:] = steps[even].mean()
    else:
        widths[order] = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
    for step in dataset.prepare:
        widths /= getattr(step, "every", {}).get(along, 1)
    return widths

"""The weight of every point, from a dataset's rules, its errors and its missing values."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import xarray as xr

from varpro_workbench.analysis.dataset import BaselineErrors, Dataset
from varpro_workbench.core.problem import Array, Weights, is_chunked
from varpro_workbench.data.axes import coordinate_of, extent, inside, require_real
from varpro_workbench.data.repeats import HOW_TO_GET, Repeats
from varpro_workbench.data.source import Source
from varpro_workbench.errors import refuse, within
from varpro_workbench.fitting.positions import aligned


def weights_of(
    dataset: Dataset,
    array: xr.DataArray,
    order: Sequence[str],
    values: Array,
    gaps: Array | None,
    repeats: Repeats | None = None,
) -> tuple[Weights, list[str]]:
    """`values` are the data with their axes in `order`, flattened to (columns, points).

    `gaps` marks those that are missing, if any are.
    """
    shape = tuple(array.sizes[axis] for axis in order)
    factors, notes = [], []
    for number, rule in enumerate(dataset.weights):
        with within("weights", number):
            chosen = _region(array, order, rule.region)
        if not chosen.any():
            ranges = extent(array, *rule.region)
            notes.append(f"weights[{number}] covers no point: {ranges}. Move its interval.")
        factors.append(np.where(chosen, rule.factor, 1.0))
    missing = np.zeros(1, bool) if gaps is None else gaps.reshape(shape)
    if is_chunked(values) and dataset.errors is not None:
        message = "A Dask array cannot have errors. Use `weights`, or 'noise: poisson' for counts."
        raise refuse(message, "errors")
    if gaps is not None:
        factors.append(~missing)
    if dataset.errors is not None:
        with within("errors"):
            if dataset.errors == "scans":
                errors = _of_scans(repeats, array[order[-1]].to_numpy(), gaps, notes).reshape(shape)
            else:
                errors = _errors(
                    dataset.errors, array, order, values.reshape(shape), missing, notes
                )
        factors.append(np.divide(1.0, errors, out=np.zeros(errors.shape), where=errors > 0))

    # The product is only written out in full if it differs both along and between the traces.
    ones = np.ones([1] * len(order))
    scale = reduce(np.multiply, [f for f in factors if f.shape[-1] == 1], ones)
    rest = reduce(np.multiply, [f for f in factors if f.shape[-1] > 1], ones)
    scale = np.broadcast_to(scale, (*shape[:-1], 1)).flatten()
    if not (np.isfinite(scale * scale.max()).all() and np.isfinite(rest).all()):
        raise refuse("The weights are too large to compute with. Scale them down.", "weights")
    if rest.size == rest.shape[-1]:
        pattern = np.broadcast_to(rest.reshape(1, -1), (1, shape[-1])).copy()
        return Weights(pattern, np.zeros(len(values), np.int64), scale), notes
    found = Weights.of(np.broadcast_to(rest, shape).reshape(values.shape))
    return Weights(found.patterns, found.pattern, found.scale * scale), notes


def _region(
    array: xr.DataArray, order: Sequence[str], region: Mapping[str, tuple[float, float]]
) -> Array:
    chosen = np.ones([1] * len(order), bool)
    for axis, interval in region.items():
        found = inside(coordinate_of(array, axis), interval)
        chosen = chosen & found.reshape([-1 if name == axis else 1 for name in order])
    return chosen


def _errors(
    kind: str | BaselineErrors | Source,
    array: xr.DataArray,
    order: Sequence[str],
    values: Array,
    missing: Array,
    notes: list[str],
) -> Array:
    if isinstance(kind, Source):
        return _given_errors(require_real(kind.prepared(), "An error"), array, order, missing)
    if kind == "counts":
        require_real(array, "'counts'")
        return np.asarray(np.sqrt(np.fmax(values.astype(float), 1.0)))
    if isinstance(kind, BaselineErrors):
        if list(kind.baseline) != [order[-1]]:
            raise refuse(f"Give one interval, on the axis '{order[-1]}'.", "baseline")
        window = values[..., _region(array, order, kind.baseline).ravel()]
        if window.shape[-1] < 5:
            message = f"It holds {window.shape[-1]} points, and {extent(array, order[-1])}."
            raise refuse(f"{message} Widen it to hold five or more.", "baseline")
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            noise = np.nanstd(window * np.float64(1), axis=-1, ddof=1) / np.sqrt(
                1 + np.iscomplexobj(window)
            )
    else:
        noise = trace_noise(values[..., np.argsort(array[order[-1]].to_numpy())])
    if lost := int((~(noise > 0) & ~missing.all(axis=-1)).sum()):
        notes.append(f"No noise could be measured in {lost} traces, so they are left out.")
    return np.asarray(noise)[..., None]


def _of_scans(
    repeats: Repeats | None, positions: Array, gaps: Array | None, notes: list[str]
) -> Array:
    if repeats is None:
        raise refuse(f"'scans' needs two or more repeats along an axis 'scan'. {HOW_TO_GET}")
    errors = repeats.errors(positions)
    if (lost := np.isnan(errors)).all():
        raise refuse(
            "The scans show no scatter: they are copies of one, or have too few points in common. "
            "Check their files and axes, or use 'errors: traces'."
        )
    if count := np.count_nonzero(lost if gaps is None else lost & ~gaps):
        notes.append(f"The scans show no scatter at {count} points, so those are left out.")
    return errors


def trace_noise(values: Array) -> Array:
    """The noise of each trace, from second differences, in which a smooth signal cancels."""
    if values.shape[-1] < 8:
        raise refuse("Traces need eight or more points to show their noise.")
    if np.iscomplexobj(values):  # which oscillate, but have a smooth spectrum
        known = np.isfinite(values).mean(axis=-1, keepdims=True).clip(1e-9)
        spectrum = np.fft.fft(np.nan_to_num(values), norm="ortho") / np.sqrt(known)
        values = np.concatenate([spectrum.real, spectrum.imag], axis=-1)
    sizes = np.abs(np.diff(values.astype(float), 2, axis=-1)) / np.sqrt(6)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        median = np.nanmedian if np.isnan(sizes).any() else np.median
        rough = 1.4826 * median(sizes, axis=-1, keepdims=True)  # as a standard deviation
        rough = np.where(rough > 0, rough, np.inf)
        # The median sets aside sharp features; the mean square of the rest is less noisy than it.
        return np.asarray(np.sqrt(np.nanmean(np.where(sizes < 4 * rough, sizes**2, np.nan), -1)))


def _given_errors(
    errors: xr.DataArray, array: xr.DataArray, order: Sequence[str], missing: Array
) -> Array:
    """Matched to the data by the names of the axes and the positions on them."""
    errors = aligned(errors, array, "error")
    values: Array = errors.variable.set_dims(list(order)).values.astype(float)
    if (bad := (values <= 0) & ~missing).any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        place = ", ".join(
            f"{axis} = {array[axis].to_numpy()[at]:g}"
            for axis, at in zip(order, index, strict=True)
            if axis in errors.dims
        )
        raise refuse(f"The error at {place} is not above 0. Mend it, or set it to NaN to skip it.")
    return values

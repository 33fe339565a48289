"""Variables of a large result, which are computed when they are read."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from varpro_workbench.core.problem import Array
from varpro_workbench.data.source import LARGE
from varpro_workbench.fitting.traces import Traces

Outer = tuple[Array, ...]  # the positions wanted on each axis


class _Computed(xr.backends.BackendArray):
    def __init__(
        self, shape: tuple[int, ...], compute: Callable[[Outer], Array], kind: type
    ) -> None:
        self.shape, self.dtype, self.compute = shape, np.dtype(kind), compute

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        wanted = [np.arange(size)[each] for size, each in zip(self.shape, key, strict=True)]
        values = self.compute(tuple(map(np.atleast_1d, wanted)))
        return values.reshape([len(each) for each in wanted if each.ndim])


def _variable(
    sizes: Mapping[str, int], compute: Callable[[Outer], Array], kind: type = float
) -> xr.Variable:
    array: Any = indexing.LazilyIndexedArray(_Computed(tuple(sizes.values()), compute, kind))
    return xr.Variable(tuple(sizes), indexing.MemoryCachedArray(indexing.CopyOnWriteArray(array)))


def by_trace(traces: Traces, compute: Callable[[Array], Array], **inner: int) -> xr.Variable:
    """On the data's axes and then `inner`, from a function that gives the rows of some columns."""
    dims = [*map(str, traces.array.dims), *inner]
    own = [*traces.axes, traces.grid.name, *inner]
    order = [own.index(dim) for dim in dims]
    sizes = {dim: inner.get(dim) or traces.array.sizes[dim] for dim in dims}
    if traces.data.size <= LARGE:
        values = compute(np.arange(len(traces.data))).reshape([sizes[dim] for dim in own])
        return xr.Variable(dims, values.transpose(order))

    kind = complex if traces.grid.is_complex and np.iscomplexobj(compute(np.arange(1))) else float

    def read(key: Outer) -> Array:
        wanted = [key[dims.index(dim)] for dim in own]
        count = len(traces.axes)
        columns = np.arange(len(traces.data)).reshape(traces.shape)[np.ix_(*wanted[:count])].ravel()
        values = np.empty((len(columns), *map(len, wanted[count:])), kind)
        # Rows are computed whole before they are cut, so a few at a time keep the memory low.
        step = max(1, 500_000 // len(traces.grid.points))
        for start in range(0, len(columns), step):
            rows = compute(columns[start : start + step])
            for axis, positions in enumerate(wanted[count:], 1):
                rows = rows.take(positions, axis)
            values[start : start + step] = rows
        return values.reshape([len(each) for each in wanted]).transpose(order)

    return _variable(sizes, read, kind)


def with_errors(
    traces: Traces, key: str, dim: str, count: int, compute: Callable[[], tuple[Array, Array]]
) -> dict[str, xr.Variable]:
    """`key` and its errors, from a function that gives both as (columns, count)."""
    keys, once = (key, f"{key}_stderr"), cache(compute)
    if traces.data.size <= LARGE:
        return {name: traces.by_column(each, dim) for name, each in zip(keys, once(), strict=True)}
    sizes = dict(zip(traces.axes, traces.shape, strict=True)) | {dim: count}

    def reader(which: int) -> Callable[[Outer], Array]:
        return lambda wanted: once()[which].reshape(*traces.shape, count)[np.ix_(*wanted)]

    return {name: _variable(sizes, reader(which)) for which, name in enumerate(keys)}

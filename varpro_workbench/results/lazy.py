"""Variables of a result, which are computed when they are read.

Those of small data are computed whole, and are plain arrays from then on. Those of large data are
like variables of an open file: only the part that is read is computed.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from xarray.core import indexing

from varpro_workbench.core.problem import Array
from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.data.source import LARGE
from varpro_workbench.fitting.traces import Traces

Outer = tuple[Array, ...]  # the positions wanted on each axis
T = TypeVar("T")


def once(compute: Callable[[], T]) -> Callable[[], T]:
    """Calls it when first asked, and then lets go of it, and so of the fit that it holds."""
    waiting, found = [compute], list[T]()

    def value() -> T:
        for each in waiting[:]:
            with np.errstate(all="ignore"), single_blas_thread():
                found.append(each())
            waiting.clear()
        return found[0]

    return value


class _Deferred(indexing.NumpyIndexingAdapter):
    """xarray takes it for an array in memory, so it prints, and writes reach it through views."""

    def __init__(self, shape: tuple[int, ...], compute: Callable[[], Array], kind: type) -> None:
        self._shape, self._kind, self._values = shape, np.dtype(kind), once(compute)

    array = property(lambda self: self._values())
    shape = property(lambda self: self._shape)
    dtype = property(lambda self: self._kind)

    def __reduce__(self) -> tuple[Any, ...]:
        return indexing.NumpyIndexingAdapter, (self.array,)


class _Computed(xr.backends.BackendArray):
    def __init__(
        self, shape: tuple[int, ...], compute: Callable[[Outer], Array], kind: type
    ) -> None:
        self.shape, self.dtype, self.compute = shape, np.dtype(kind), compute

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def __deepcopy__(self, memo: object) -> _Computed:
        return self  # nothing writes to it

    def __reduce__(self) -> tuple[Any, ...]:
        return indexing.NumpyIndexingAdapter, (self._read((slice(None),) * len(self.shape)),)

    def _read(self, key: tuple[Any, ...]) -> Array:
        wanted = [np.arange(size)[each] for size, each in zip(self.shape, key, strict=True)]
        values = self.compute(tuple(map(np.atleast_1d, wanted)))
        return values.reshape([len(each) for each in wanted if each.ndim])


def _variable(
    sizes: Mapping[str, int], compute: Callable[[Outer], Array], kind: type = float
) -> xr.Variable:
    array: Any = indexing.LazilyIndexedArray(_Computed(tuple(sizes.values()), compute, kind))
    return xr.Variable(tuple(sizes), indexing.MemoryCachedArray(indexing.CopyOnWriteArray(array)))


def deferred(sizes: Mapping[Any, int], compute: Callable[[], Array], kind: type) -> xr.Variable:
    """From a function that gives all its values."""
    array = indexing.MemoryCachedArray(_Deferred(tuple(sizes.values()), compute, kind))
    return xr.Variable(tuple(sizes), array, fastpath=True)


def by_trace(traces: Traces, compute: Callable[[Array], Array], **inner: int) -> xr.Variable:
    """On the data's axes and then `inner`, from a function that gives the rows of some columns."""
    dims = [*map(str, traces.array.dims), *inner]
    own = [*traces.axes, traces.grid.name, *inner]
    order = [own.index(dim) for dim in dims]
    sizes = {dim: inner.get(dim) or traces.array.sizes[dim] for dim in dims}
    kind = complex if traces.grid.is_complex and np.iscomplexobj(compute(np.arange(1))) else float

    def whole() -> Array:
        values = compute(np.arange(len(traces.data))).reshape([sizes[dim] for dim in own])
        return values.transpose(order)

    if traces.data.size <= LARGE:
        return deferred(sizes, whole, kind)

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


def by_column(
    traces: Traces, compute: Callable[[], Array], shared: bool, **inner: int
) -> xr.Variable:
    """From a function that gives a row for each column, or one that is `shared` by all."""
    sizes = ({} if shared else dict(zip(traces.axes, traces.shape, strict=True))) | inner
    shape = tuple(sizes.values())
    if traces.data.size <= LARGE or shared:
        return deferred(sizes, lambda: compute().reshape(shape), float)
    values = once(compute)
    return _variable(sizes, lambda wanted: values().reshape(shape)[np.ix_(*wanted)])

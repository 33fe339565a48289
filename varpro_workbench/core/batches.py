"""Cutting a problem into batches of groups, whose results add up."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from varpro_workbench.core.problem import (
    CACHED_POINTS,
    Array,
    Columns,
    Problem,
    Weights,
    alike_rows,
    is_chunked,
    spans,
)
from varpro_workbench.core.threads import cached_property, run_all

R = TypeVar("R")

# Points of one block in a batch. Fewer where each column has its own atoms, to stay in the cache.
_POINTS_SHARED = 400_000
_POINTS_VARYING = 2 * CACHED_POINTS
_POINTS_OF_COUNTS = 140_000
# A batch is solved as in `uniform.py` only if it has far more columns than the few that replace
# them, and if one 64-bit integer has a bit for the state of each amplitude.
_MANY_COLUMNS, _MOST_AMPLITUDES = 80, 60


@dataclass(frozen=True)
class Part:
    """Some columns of one block."""

    block: int
    columns: Columns
    pieces: slice  # their places in the batch
    data: Array
    weights: Weights
    rows: slice  # their places in the batch's `chunk`
    _totals: dict[int, float] = field(default_factory=dict)

    def runs(self) -> Iterator[tuple[slice, Array]]:
        """The data as floats: whole if they are that, or else in runs that suit the cache."""
        count, points = self.data.shape
        if self.data.dtype == np.float64:
            yield slice(None), self.data
            return
        across = self.data.strides[0] < self.data.strides[1]
        for columns in spans(count, -(-points // 16) if across else points):
            yield columns, self.data[columns].astype(float)

    def overlaps(self, rows: Array) -> Array:
        """Of some rows with each column of the data: (rows, columns)."""
        product = np.empty((len(rows), len(self.data)))
        for columns, data in self.runs():
            np.matmul(rows, data.T, out=product[:, columns])
        return product

    def total(self, power: int) -> float:
        """The sum of weight^2 x data^power."""
        if power not in self._totals:
            self._totals[power] = sum(self._total(power, *run) for run in self.runs())
        return self._totals[power]

    def _total(self, power: int, columns: slice, data: Array) -> float:
        squares, scale = self.weights.patterns**2, self.weights.scale[columns] ** 2
        if len(squares) > 1:
            return float(np.vecdot(squares[self.weights.pattern[columns]], data**power) @ scale)
        if power == 1:
            return float(scale @ data @ squares[0])
        # Summed along the memory, and with no array of squares where the weights allow it.
        if data.strides[0] < data.strides[1]:
            data, squares, scale = data.T, scale[None], squares[0]
        inner = data if alike_rows(squares[0, :, None]) else data * squares[0]
        return float(np.vecdot(inner, data) @ scale) * float(squares[0, 0] if inner is data else 1)


@dataclass(eq=False)
class Chunk:
    """The Dask arrays that a run of batches reads, by block."""

    large_model: bool  # whether the bases have an entry for every column
    arrays: dict[int, Any] = field(default_factory=dict)
    packed: Any = None  # those batches as they are sent to a worker


@dataclass(frozen=True)
class Batch:
    """Some groups, and the columns (pieces) that make them up, in the kernels' layout."""

    groups: slice
    parts: Sequence[Part]
    starts: Array  # the pieces of group g are members[starts[g]:starts[g + 1]]
    members: Array
    most_pieces: int  # in any one group
    group: Array  # (pieces,), counted from the batch's first
    target: Array  # (pieces, curves)
    local_index: Array  # (pieces, parameters): the place of each in its group's `index`, or -1
    index: Array  # (groups, parameters): places in the whole vector, padded with -1
    lower: Array  # (groups, amplitudes)
    upper: Array
    ridge: Array
    uniform: bool  # whether it has many groups that differ in their data and weights alone
    chunk: Chunk | None = None  # for chunked data, of which the parts hold none
    templates: dict[int, Batch] = field(default_factory=dict)  # by size, for `uniform.py`

    def amplitudes(self, of_groups: Array) -> Array:
        """The amplitude of each curve in each piece."""
        return np.asarray(np.append(of_groups, 0.0).take(self._amplitude_places))

    @cached_property
    def _amplitude_places(self) -> Array:
        places = self.group[:, None] * self.ridge.shape[1] + self.target
        return np.where(self.target >= 0, places, -1)

    @cached_property
    def slope_places(self) -> Array:
        """Of (pieces, parameters, curves) in (groups, parameters, amplitudes), or just beyond."""
        local, target = self.local_index[:, :, None], self.target[:, None, :]
        size, count = self.index.shape[1], self.ridge.shape[1]
        places = (self.group[:, None, None] * size + local) * count + target
        return np.asarray(
            np.where((local >= 0) & (target >= 0), places, self.index.size * count).ravel()
        )

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """`lower` and `upper` as (amplitudes, groups or 1)."""
        lower, upper = (each[:1] if alike_rows(each) else each for each in (self.lower, self.upper))
        return lower.T, upper.T

    @cached_property
    def has_ridge(self) -> bool:
        return bool(self.ridge.any())


def map_batches(
    task: Callable[[Batch, Array | None], R], batches: Sequence[Batch], amplitudes: Array | None
) -> list[R]:
    """`task` of each batch and its own rows of `amplitudes`."""
    if batches[0].chunk is not None:
        from varpro_workbench.core.chunks import map_chunks

        return map_chunks(task, batches, amplitudes)
    return run_all(lambda b: task(b, None if amplitudes is None else amplitudes[b.groups]), batches)


def join(arrays: Sequence[Array], fill: float = 0) -> Array:
    """Concatenate along the first axis, padding the others to the largest."""
    if len(arrays) == 1:
        return np.ascontiguousarray(arrays[0])
    shape = [max(sizes) for sizes in zip(*(array.shape[1:] for array in arrays), strict=True)]
    if all(list(array.shape[1:]) == shape for array in arrays):
        return np.ascontiguousarray(np.concatenate(arrays, dtype=arrays[0].dtype))
    joined = np.full((sum(map(len, arrays)), *shape), fill, arrays[0].dtype)
    start = 0
    for array in arrays:
        joined[(slice(start, start + len(array)), *map(slice, array.shape[1:]))] = array
        start += len(array)
    return joined


def cut(problem: Problem) -> list[Batch]:
    """The cut depends on sizes alone, so that results do not depend on the number of threads."""
    groups = len(problem.lower)
    points = np.zeros(groups)
    for block in problem.blocks:
        own = np.bincount(block.group, minlength=groups) * block.data.shape[1]
        points = np.maximum(points, own)
    total = np.cumsum(points)
    least = _POINTS_VARYING if problem.varies else _POINTS_SHARED
    limit = np.clip(total[-1] / (16 if problem.varies else 32), least, 4 * least)
    if problem.noise.counts:
        limit = CACHED_POINTS if problem.varies else _POINTS_OF_COUNTS
    count = 1 if total[-1] <= limit else 2 * math.ceil(total[-1] / limit / 2)
    inner = np.searchsorted(total, total[-1] * np.arange(1, count) / count, side="right")
    # No batch reaches over the end of a chunk, so that each chunk is loaded once.
    chunked = [block for block in problem.blocks if is_chunked(block.data)]
    firsts = [block.group[np.cumsum([0, *block.data.chunks[0][:-1]])] for block in chunked]  # type: ignore[attr-defined]
    coarse = np.unique(np.concatenate([[0, groups], *firsts]))
    edges = np.union1d(coarse, inner).tolist()
    chunk_of = np.searchsorted(coarse, edges[:-1], side="right") - 1
    parts: list[list[Part]] = [[] for _ in edges[1:]]
    chunks = [Chunk(problem.varies) for _ in coarse[1:]]
    for number, block in enumerate(problem.blocks):
        order = np.argsort(block.group, kind="stable")
        in_order = bool((order[1:] > order[:-1]).all())
        ranked = block.group if in_order else block.group[order]
        ends, chunk_ends = (np.searchsorted(ranked, each).tolist() for each in (edges, coarse))
        for batch in np.flatnonzero(np.diff(ends)):
            own, whole = slice(*ends[batch : batch + 2]), slice(*chunk_ends[chunk_of[batch] :][:2])
            columns, size = own if in_order else order[own], own.stop - own.start
            if chunked and number not in (arrays := chunks[chunk_of[batch]].arrays):
                rows_of: Any = block.data[whole if in_order else order[whole]]
                arrays[number] = rows_of.rechunk(-1) if is_chunked(rows_of) else rows_of
            data = (
                np.broadcast_to(0.0, (size, block.data.shape[1]))
                if chunked
                else block.data[columns]
            )
            first = parts[batch][-1].pieces.stop if parts[batch] else 0
            pieces, rows = (
                slice(first, first + size),
                slice(own.start - whole.start, own.stop - whole.start),
            )
            parts[batch].append(
                Part(number, columns, pieces, data, block.weights.select(columns), rows)
            )
    made = [
        _batch(problem, slice(*span), own) for span, own in zip(pairwise(edges), parts, strict=True)
    ]
    return (
        [replace(b, chunk=chunks[n]) for b, n in zip(made, chunk_of, strict=True)]
        if chunked
        else made
    )


def _batch(problem: Problem, groups: slice, parts: list[Part]) -> Batch:
    chosen = [(problem.blocks[part.block], part.columns) for part in parts]
    group = np.concatenate([block.group[columns] - groups.start for block, columns in chosen])
    count = groups.stop - groups.start
    sizes = np.bincount(group, minlength=count)

    parameters = join([block.parameters[columns] for block, columns in chosen], -1)
    target = join([block.target[columns] for block, columns in chosen], -1).astype(np.int64)
    alike = len(chosen) == 1 and len(group) == count and alike_rows(parameters)
    if alike:
        local_index, index = (
            np.repeat(a, count, axis=0) for a in _places(parameters[:1], np.zeros(1, int), 1)
        )
    else:
        local_index, index = _places(parameters, group, count)
    ridge, members = problem.ridge[groups], np.argsort(group, kind="stable").astype(np.int64)
    uniform = (
        alike
        and count >= _MANY_COLUMNS
        and alike_rows(target)
        and ridge.shape[1] < _MOST_AMPLITUDES
        and not ridge.any()
    )
    starts = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
    bounds = problem.lower[groups], problem.upper[groups]
    pieces = starts, members, int(sizes.max()), group
    return Batch(groups, parts, *pieces, target, local_index, index, *bounds, ridge, uniform)


def _places(parameters: Array, group: Array, count: int) -> tuple[Array, Array]:
    """A batch's `local_index` and `index`."""
    used = parameters >= 0
    stride = int(parameters.max(initial=0)) + 1
    keys, place = np.unique((group[:, None] * stride + parameters)[used], return_inverse=True)
    owner = keys // stride
    rank = np.arange(len(keys)) - np.searchsorted(owner, owner)
    local_index = np.full(parameters.shape, -1, np.int64)
    local_index[used] = rank[place]
    index = np.full((count, int(rank.max(initial=-1)) + 1), -1, np.int64)
    index[owner, rank] = keys % stride
    return local_index, index

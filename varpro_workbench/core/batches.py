"""Cutting a problem into batches of groups, whose results add up."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from varpro_workbench.core.problem import Array, Columns, Problem

# Points of one block in a batch. Fewer where each column has its own atoms, to stay in the cache.
_POINTS_SHARED = 400_000
_POINTS_VARYING = 32_000
_POINTS_POISSON = 100_000


@dataclass(frozen=True)
class Batch:
    """Some groups, and the columns (pieces) that make them up, in the kernels' layout."""

    groups: slice
    parts: Sequence[tuple[int, Columns, slice]]  # a block, its columns, and their pieces
    starts: Array
    members: Array
    longest: int  # the most pieces in a group
    group: Array  # (pieces,), counted from the batch's first
    target: Array  # (pieces, curves)
    local: Array  # (pieces, parameters): the place of each in its group's `index`, or -1
    index: Array  # (groups, parameters): places in the whole vector, padded with -1


def join(arrays: Sequence[Array], fill: float = 0) -> Array:
    """Concatenate along the first axis, padding the others to the largest."""
    if len(arrays) == 1:
        return np.ascontiguousarray(arrays[0])
    shape = [max(sizes) for sizes in zip(*(array.shape[1:] for array in arrays), strict=True)]
    joined = np.full((sum(map(len, arrays)), *shape), fill, arrays[0].dtype)
    start = 0
    for array in arrays:
        joined[(slice(start, start + len(array)), *map(slice, array.shape[1:]))] = array
        start += len(array)
    return joined


def cut(problem: Problem, varies: bool) -> list[Batch]:
    """The cut depends on sizes alone, so that results do not depend on the number of threads."""
    limit = _POINTS_VARYING if varies else _POINTS_POISSON if problem.poisson else _POINTS_SHARED
    groups = len(problem.lower)
    points = np.zeros(groups)
    for block in problem.blocks:
        own = np.bincount(block.group, minlength=groups) * block.data.shape[1]
        points = np.maximum(points, own)
    total = np.cumsum(points)
    count = 1 if total[-1] <= limit else 2 * math.ceil(total[-1] / limit / 2)
    inner = np.searchsorted(total, total[-1] * np.arange(1, count) / count, side="right")
    edges = sorted({0, groups, *inner.tolist()})
    parts: list[list[tuple[int, Columns]]] = [[] for _ in edges[1:]]
    for number, block in enumerate(problem.blocks):
        order = np.argsort(block.group, kind="stable")
        ends = np.searchsorted(block.group[order], edges)
        in_order = bool((order[1:] > order[:-1]).all())
        for batch in np.flatnonzero(ends[1:] > ends[:-1]):
            columns = slice(int(ends[batch]), int(ends[batch + 1]))
            parts[batch].append((number, columns if in_order else order[columns]))
    return [
        _batch(problem, slice(*span), part)
        for span, part in zip(pairwise(edges), parts, strict=True)
    ]


def _batch(problem: Problem, groups: slice, parts: list[tuple[int, Columns]]) -> Batch:
    chosen = [(problem.blocks[number], columns) for number, columns in parts]
    of_blocks = [block.group[columns] - groups.start for block, columns in chosen]
    spans = pairwise(np.cumsum([0, *map(len, of_blocks)]).tolist())
    group = np.concatenate(of_blocks)
    count = groups.stop - groups.start
    sizes = np.bincount(group, minlength=count)

    parameters = join([block.parameters[columns] for block, columns in chosen], -1)
    used = parameters >= 0
    stride = int(parameters.max(initial=0)) + 1
    keys, place = np.unique((group[:, None] * stride + parameters)[used], return_inverse=True)
    owner = keys // stride
    rank = np.arange(len(keys)) - np.searchsorted(owner, owner)
    local = np.full(parameters.shape, -1, np.int64)
    local[used] = rank[place]
    index = np.full((count, int(rank.max(initial=-1)) + 1), -1, np.int64)
    index[owner, rank] = keys % stride

    return Batch(
        groups,
        [(*part, slice(*span)) for part, span in zip(parts, spans, strict=True)],
        np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64),
        np.argsort(group, kind="stable").astype(np.int64),
        int(sizes.max()),
        group,
        join([block.target[columns] for block, columns in chosen], -1).astype(np.int64),
        local,
        index,
    )

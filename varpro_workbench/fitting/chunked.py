"""Datasets that are backed by Dask, and never held in memory whole."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from varpro_workbench.core.problem import Array, Weights, is_chunked, spans
from varpro_workbench.errors import refuse

if TYPE_CHECKING:
    from varpro_workbench.fitting.binding import Binding


@dataclass(frozen=True)
class Survey:
    """Of the points that count in each column."""

    counts: Array
    sums: Array
    lowest: float
    weighted_sum: float  # over all columns, with the weights squared
    weighted_squares: float


def survey(values: Any, weights: Weights) -> Survey:
    """All that a fit needs to know beforehand, from one pass over (columns, points)."""
    shape = ((*values.chunks[0],), (5,))
    look = partial(_survey_chunk, weights.patterns, len(weights.patterns) > 1 and weights.pattern)
    table = values.map_blocks(look, chunks=shape, meta=np.zeros((0, 0))).compute()
    counts, sums, lowest = table.T[:3]
    if not (finite := np.isfinite(sums)).all():
        raise refuse(f"The data are infinite in trace {finite.argmin()}. Set such values to NaN.")
    used = weights.scale > 0
    least, totals = float(lowest[used].min(initial=0)), weights.scale**2 @ table[:, 3:]
    return Survey(counts.astype(int) * used, sums * used, least, *totals.tolist())


def _survey_chunk(patterns: Array, pattern: Any, data: Array, block_info: Any = None) -> Array:
    table = np.empty((len(data), 5))
    for span in spans(*data.shape):
        weights = patterns
        if len(patterns) > 1:
            weights = patterns[pattern[slice(*block_info[0]["array-location"][0])][span]]
        counted = (weights > 0) & (data[span] == data[span])
        values = np.where(counted, data[span], 0.0).astype(float, copy=False)
        with np.errstate(all="ignore"):
            weighted = values * weights**2
            totals = weighted.sum(axis=1), np.einsum("ij,ij->i", weighted, values)
            table[span].T[:] = counted.sum(axis=1), values.sum(axis=1), values.min(axis=1), *totals
    return table


def require_in_memory(binding: Binding, purpose: str) -> None:
    for name, traces in binding.traces.items():
        if is_chunked(traces.data):
            raise refuse(
                f"{purpose} needs the data in memory, but they are a Dask array. Try it on a "
                "part of them, after .compute().",
                "datasets",
                name,
            )

"""Datasets that are backed by Dask, and never held in memory whole."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from varpro_workbench.core.problem import Array, Weights, is_chunked
from varpro_workbench.errors import refuse

if TYPE_CHECKING:
    from varpro_workbench.fitting.binding import Binding


@dataclass(frozen=True)
class Survey:
    """Of the points that count in each column."""

    counts: Array
    sums: Array
    lowest: float


def survey(values: Any, weights: Weights) -> Survey:
    """All that a fit needs to know beforehand, from one pass over (columns, points)."""
    lit = (weights.patterns if len(weights.patterns) == 1 else weights.dense()) > 0
    shape = ((*values.chunks[0],), (3,))
    table = values.map_blocks(_survey_chunk, lit, chunks=shape, meta=np.zeros((0, 0))).compute()
    counts, sums, lowest = table.T
    if not (finite := np.isfinite(sums)).all():
        raise refuse(f"The data are infinite in trace {finite.argmin()}. Set such values to NaN.")
    used = weights.scale > 0
    return Survey(counts.astype(int) * used, sums * used, float(lowest[used].min(initial=0)))


def _survey_chunk(data: Array, lit: Array, block_info: Any = None) -> Array:
    if len(lit) > 1:
        lit = lit[slice(*block_info[0]["array-location"][0])]
    counted = lit & (data == data)
    sums = data.sum(axis=1, dtype=float, where=counted)
    return np.column_stack([counted.sum(axis=1), sums, data.min(axis=1, where=counted, initial=0)])


def require_in_memory(binding: Binding, purpose: str) -> None:
    for name, traces in binding.traces.items():
        if is_chunked(traces.data):
            raise refuse(
                f"{purpose} needs the data in memory, but they are a Dask array. Try it on a "
                "part of them, after .compute().",
                "datasets",
                name,
            )

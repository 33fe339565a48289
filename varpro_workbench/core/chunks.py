"""Batches whose data lie in Dask arrays. The work goes to the data, and small results come back.

Whichever scheduler is active runs it: local threads, or the workers of a client.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple, TypeVar, cast
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from varpro_workbench.core.batches import Batch, Chunk, Part
from varpro_workbench.core.problem import Array, Weights, alike_rows, is_chunked

R = TypeVar("R")
Task = Callable[[Batch, Array | None], R]


class _Progression(NamedTuple):
    """An array whose rows change by a constant step, as most of a batch's do."""

    first: Array
    step: Array | int
    rows: int


def _map_fields(value: Any, change: Callable[[Any], Any]) -> Any:
    """`change` of every field within a batch."""
    if isinstance(value, list):
        return [_map_fields(each, change) for each in value]
    if is_dataclass(value) and isinstance(value, Batch | Part | Weights):
        own = {each.name: _map_fields(getattr(value, each.name), change) for each in fields(value)}
        return replace(value, **own)
    return change(value)


def _pack(value: Any) -> Any:
    """An array as a `_Progression`, if it is one, which is far less to send."""
    if not isinstance(value, np.ndarray) or len(value) < 2:
        return value
    if alike_rows(value):
        return _Progression(value[0].copy(), 0, len(value))
    if value.dtype.kind == "i" and (np.diff(value, axis=0) == value[1] - value[0]).all():
        return _Progression(value[0].copy(), value[1] - value[0], len(value))
    return value


def _unpack(value: Any) -> Any:
    if not isinstance(value, _Progression):
        return value
    rows = np.repeat(value.first[None], value.rows, axis=0)
    if np.any(value.step):
        rows += np.multiply.outer(np.arange(value.rows), value.step)
    return rows


class _Opaque:
    """Dask does not look inside a plain object, which saves it time."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _filled(part: Part, data: Array) -> Part:
    """The part with its data, in which what is missing has a weight of zero."""
    if data.dtype.kind != "f" or not (missing := np.isnan(data)).any():
        return replace(part, data=data, _totals={})
    weights = Weights.of(part.weights.dense() * ~missing)
    return replace(part, data=np.where(missing, 0, data), weights=weights, _totals={})


def _run_chunk(packed: _Opaque, task: _Opaque, starts: _Opaque, *arrays: Array) -> Array:
    blocks, batches = packed.value
    data, results = dict(zip(blocks, arrays, strict=True)), np.empty(len(batches), object)
    for number, (bare, start) in enumerate(zip(batches, starts.value, strict=True)):
        batch = _map_fields(bare, _unpack)
        parts = [_filled(part, data[part.block][part.rows]) for part in batch.parts]
        with np.errstate(all="ignore"):
            results[number] = task.value(replace(batch, parts=parts, templates={}), start)
    return results


def _packed_batches(chunk: Chunk, batches: Sequence[Batch]) -> Any:
    if chunk.packed is None:
        bare = [
            replace(b, chunk=None, parts=[replace(p, data=np.zeros(0)) for p in b.parts])
            for b in batches
        ]
        chunk.packed = _Opaque((tuple(chunk.arrays), _map_fields(bare, _pack)))
    return chunk.packed


def map_chunks(task: Task[R], batches: Sequence[Batch], amplitudes: Array | None) -> list[R]:
    """One result a batch.

    A chunk's task depends on its data alone, so that Dask fuses it with their loading. Otherwise
    loaded chunks would pile up, and be sent between workers.
    """
    name, sizes, sources = f"varpro-{uuid4().hex}", [], list[Any]()
    layer: dict[Any, Any] = {}
    for number, (chunk, run) in enumerate(groupby(batches, lambda batch: batch.chunk)):
        assert chunk is not None
        own, shared = list(run), cast(Any, _Opaque(task))
        if chunk.large_model:  # sent once to each worker
            layer[f"model-{name}"], shared = shared, f"model-{name}"
        starts = _Opaque([None if amplitudes is None else amplitudes[b.groups] for b in own])
        keys = [(a.name, 0, 0) if is_chunked(a) else a for a in chunk.arrays.values()]
        layer[name, number] = (_run_chunk, _packed_batches(chunk, own), shared, starts, *keys)
        sources += filter(is_chunked, chunk.arrays.values())
        sizes.append(len(own))
    graph = HighLevelGraph.from_collections(name, layer, sources)
    results: Any = cast(Any, da.Array)(graph, name, (tuple(sizes),), meta=np.empty(0, object))
    return list(results.compute())

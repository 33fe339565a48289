"""Batches whose data lie in Dask arrays. The work goes to the data, and small results come back.

Whichever scheduler is active runs it: local threads, or the workers of a client.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

import numpy as np

from varpro_workbench.core.batches import Batch, Part
from varpro_workbench.core.problem import Array, Weights

R = TypeVar("R")
Task = Callable[[Batch, Array | None], R]


class _Progression(NamedTuple):
    """An array whose rows change by a constant step, as most of a batch's do."""

    first: Array
    step: Array | int
    rows: int


def _changed(value: Any, change: Callable[[Any], Any]) -> Any:
    """`change` of every field within a batch."""
    if isinstance(value, list):
        return [_changed(each, change) for each in value]
    if is_dataclass(value) and isinstance(value, Batch | Part | Weights):
        own = {each.name: _changed(getattr(value, each.name), change) for each in fields(value)}
        return replace(value, **own)
    return change(value)


def _shrunk(value: Any) -> Any:
    if not isinstance(value, np.ndarray) or len(value) < 2:
        return value
    if (value == value[0]).all():
        return _Progression(value[0].copy(), 0, len(value))
    if value.dtype.kind == "i" and (np.diff(value, axis=0) == value[1] - value[0]).all():
        return _Progression(value[0].copy(), value[1] - value[0], len(value))
    return value


def _restored(value: Any) -> Any:
    if not isinstance(value, _Progression):
        return value
    rows = np.repeat(value.first[None], value.rows, axis=0)
    if np.any(value.step):
        rows += np.multiply.outer(np.arange(value.rows), value.step)
    return rows


class _Order:
    """The work on one chunk. Dask does not look inside a plain object, which saves it time."""

    def __init__(self, batches: Sequence[Batch], amplitudes: Array | None) -> None:
        self.starts = [None if amplitudes is None else amplitudes[b.groups] for b in batches]
        self.batches = [
            _changed(
                replace(b, chunk=None, parts=[replace(p, data=np.zeros(0)) for p in b.parts]),
                _shrunk,
            )
            for b in batches
        ]

    def carry_out(self, task: Task[R], blocks: Sequence[int], *arrays: Array) -> list[R]:
        data, results = dict(zip(blocks, arrays, strict=True)), []
        for shrunk, start in zip(self.batches, self.starts, strict=True):
            batch = _changed(shrunk, _restored)
            parts = [_filled(part, data[part.block][part.rows]) for part in batch.parts]
            with np.errstate(all="ignore"):
                results.append(task(replace(batch, parts=parts), start))
        return results


class _Held:
    def __init__(self, task: Task[Any]) -> None:
        self.task = task

    def __call__(self, batch: Batch, start: Array | None) -> Any:
        return self.task(batch, start)


def _filled(part: Part, data: Array) -> Part:
    """The part with its data, in which what is missing has a weight of zero."""
    if data.dtype.kind != "f" or not (missing := np.isnan(data)).any():
        return replace(part, data=data, _totals={})
    weights = Weights.of(part.weights.dense() * ~missing)
    return replace(part, data=np.where(missing, 0, data), weights=weights, _totals={})


def map_chunks(task: Task[R], batches: Sequence[Batch], amplitudes: Array | None) -> list[R]:
    import dask
    from dask.delayed import delayed

    shared, calls = delayed(_Held(task), traverse=False), []
    for _, run in groupby(batches, lambda batch: id(batch.chunk)):
        own = list(run)
        chunk = own[0].chunk or {}
        order = delayed(_Order(own, amplitudes), traverse=False)
        calls.append(delayed(_Order.carry_out)(order, shared, tuple(chunk), *chunk.values()))
    return [result for results in dask.compute(*calls) for result in results]  # type: ignore[attr-defined, no-untyped-call]

"""Which points pyglotaran's intervals hold, and our intervals for the same points."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import inside
from varpro_workbench.exchange.pyglotaran.schema import Span


def covered(positions: Array, spans: Sequence[Span] | None) -> Array:
    """No intervals at all means everywhere."""
    chosen = np.full(len(positions), spans is None)
    for low, high in spans or ():
        chosen |= (low <= positions) & (positions <= high)
    return chosen


def snapped(positions: Array, span: Span) -> Span:
    """With each end at its nearest point, as pyglotaran means weights and areas."""
    low, high = (
        end if math.isinf(end) else float(positions[np.abs(positions - end).argmin()])
        for end in span
    )
    same = (inside(positions, span) == inside(positions, (low, high))).all()
    return span if same else (low, high)


def sliced(positions: Array, span: Span) -> Array:
    """What it takes instead: a run of indices, which is short of an open end and never descends."""
    first, last = (int(np.abs(positions - end).argmin()) for end in span)
    index = np.arange(len(positions))
    after = index >= (0 if math.isinf(span[0]) else first)
    return np.asarray(after & (index <= (len(index) - 2 if math.isinf(span[1]) else last)))


def regions(
    axis: str, positions: Array, chosen: Array, written: Sequence[Span] | None = None
) -> list[dict[str, Span]]:
    """Intervals that hold each chosen point once: those `written` if they do."""
    if written and (np.sum([inside(positions, s) for s in written], axis=0) == chosen).all():
        return [{axis: span} for span in written if inside(positions, span).any()]
    if chosen.all():
        return [{}]
    chosen = np.isin(ascending := np.unique(positions), positions[chosen])
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return [{axis: (float(ascending[first]), float(ascending[end - 1]))} for first, end in edges]

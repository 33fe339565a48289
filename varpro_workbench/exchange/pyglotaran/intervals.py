"""pyglotaran's intervals, as ours that hold the same points."""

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
    """With each end at its nearest point, as pyglotaran takes weights and areas."""
    low, high = (
        end if math.isinf(end) else float(positions[np.abs(positions - end).argmin()])
        for end in span
    )
    same = (inside(positions, span) == inside(positions, (low, high))).all()
    return span if same else (low, high)


def regions(
    axis: str, positions: Array, chosen: Array, written: Sequence[Span] | None = None
) -> list[dict[str, Span]]:
    """Intervals that hold each chosen point once: those `written` if they do. Positions ascend."""
    if written and (np.sum([inside(positions, s) for s in written], axis=0) == chosen).all():
        return [{axis: span} for span in written if inside(positions, span).any()]
    if chosen.all():
        return [{}]
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return [{axis: (float(positions[first]), float(positions[end - 1]))} for first, end in edges]

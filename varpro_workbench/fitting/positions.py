"""Which positions on an axis are the same in several datasets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from varpro_workbench.core.problem import Array


@dataclass(frozen=True)
class Matched:
    positions: Array  # all that differ, each as the first dataset that has it states it
    index: Mapping[str, Array]  # for each dataset, where its positions are among them
    tolerance: float


def match(axes: Mapping[str, Array], tolerance: float | None) -> Matched:
    """Two positions of one dataset are never the same, however close they are."""
    known = next(iter(axes.values()))
    if tolerance is None:
        steps = np.concatenate([np.diff(np.unique(values)) for values in axes.values()])
        tolerance = float(steps.min()) / 10 if len(steps) else 0.0
    index = {}
    for name, values in axes.items():
        if np.array_equal(values, known[: len(values)]):
            index[name] = np.arange(len(values))
            continue
        order = np.argsort(known, kind="stable")
        nearest = order[np.searchsorted((known[order][1:] + known[order][:-1]) / 2, values)]
        distance = np.abs(known[nearest] - values)
        by_distance = np.argsort(distance, kind="stable")
        closest = np.zeros(len(values), bool)
        closest[by_distance[np.unique(nearest[by_distance], return_index=True)[1]]] = True
        new = ~(closest & (distance <= tolerance + 2e-7 * np.abs(values)))
        index[name] = np.where(new, len(known) + np.cumsum(new) - 1, nearest)
        known = np.concatenate([known, values[new]])
    return Matched(known, index, tolerance)

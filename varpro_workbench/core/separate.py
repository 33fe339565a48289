"""Levenberg-Marquardt for groups that share no parameter, such as pixels with their own lifetimes.

Each group has its own damping and takes or refuses its own step, all in one evaluation.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from varpro_workbench.core.jacobian import gather
from varpro_workbench.core.optimise import LOG_STEP, Search, Stop
from varpro_workbench.core.problem import Array
from varpro_workbench.core.projection import Point

# A group is done once a step promises less than this fraction of its cost.
_TOLERANCE = 1e-8
# Or once its damping has grown so far that its steps are a negligible part of a whole one.
_MOST_DAMPING = 1e8
# Once under this share of the groups that are evaluated still move, the rest are left out.
_NARROWED = 0.7


def _steps(
    search: Search, x: Array, point: Point, hessians: Array, gradient: Array, damping: Array
) -> tuple[Array, Array]:
    """Where each group goes next, and what it stands to gain."""
    places = point.places
    blocked = ((x <= search.lower) & (gradient > 0)) | ((x >= search.upper) & (gradient < 0))
    curvature = gather(hessians.diagonal(axis1=1, axis2=2), places, len(x))
    moves = (curvature > point.rounding) & ~blocked
    unit = np.append(np.where(moves, 1 / np.sqrt(curvature), 0.0), 0.0)[places]
    scaled, pull = hessians * unit[:, :, None] * unit[:, None, :], gradient[places] * unit
    damped = scaled + damping[:, None, None] * np.eye(places.shape[1])
    step = -np.linalg.solve(damped, pull[:, :, None])[:, :, 0]
    promise = -(step * (2 * pull + (scaled @ step[:, :, None])[:, :, 0])).sum(axis=1)
    change = gather(step * unit, places, len(x))
    factor = np.exp(np.clip(change / x, -LOG_STEP, LOG_STEP))
    moved = np.where(search.positive, x * factor, x + change)
    return np.clip(moved, search.lower, search.upper), promise


def _among_all(part: Point, rows: Array, costs: Array, hessians: Array) -> Point:
    """A point of some groups, with the others as they were."""
    if part.group_costs is None:
        return replace(part, hessians=hessians)
    costs, hessians, size = costs.copy(), hessians.copy(), part.hessians.shape[1]
    costs[rows], hessians[rows, :size, :size] = part.group_costs, part.hessians
    return replace(part, group_costs=costs, hessians=hessians)


def each_group(search: Search, start: Point) -> Iterator[Point | Stop]:
    assert start.group_costs is not None
    places, whole = start.places, start
    owner = np.zeros(len(start.x), int)
    owner[places[places >= 0]] = np.nonzero(places >= 0)[0]
    x, costs, hessians, gradient = start.x, start.group_costs, start.hessians, start.gradient
    damping, active = np.full(len(places), 1e-3), np.ones(len(places), bool)
    floor, rounds = 1e-26 * search.size / len(places), 0
    evaluate, rows, work = search.evaluate, np.arange(len(places)), 0.0
    while True:
        moved, promise = _steps(search, x, whole, hessians, gradient, damping)
        enough = max(_TOLERANCE, search.tolerance) * costs + floor
        active &= (promise > enough) & (damping < _MOST_DAMPING)
        if active.any():
            # Most groups end early, and the last few may take many times as many steps.
            few = active.sum() < _NARROWED * len(rows)
            if few and (narrowed := search.narrowed(np.flatnonzero(active))):
                evaluate, rows = narrowed, np.flatnonzero(active)
            latest = evaluate(np.where(active[owner], moved, x), whole)
            if len(rows) == len(places):
                whole = latest
            else:
                latest = _among_all(latest, rows, costs, hessians)
            better, work = np.zeros(len(places), bool), work + len(rows) / len(places)
            if latest.group_costs is not None:
                sound = np.isfinite(latest.hessians).all(axis=(1, 2))
                better = active & sound & (latest.group_costs < costs)
                gained = np.where(better, costs - latest.group_costs, 0.0)
                active &= ~better | (gained > enough)
                costs = np.where(better, latest.group_costs, costs)
                damping *= np.select([gained > promise / 2, gained > promise / 10], [0.1, 1.0], 5.0)
            else:
                damping *= 5.0
            damping = np.clip(damping, 1e-9, _MOST_DAMPING)
            x = np.where(better[owner], latest.x, x)
            gradient = np.where(better[owner], latest.gradient, gradient)
            hessians = np.where(better[:, None, None], latest.hessians, hessians)
        rounds += 1
        # The best point has only the steps that were taken, so it costs one more evaluation.
        if not active.any() or work >= 4 or rounds >= 16:
            rounds, work = 0, 0.0
            yield search.evaluate(x, whole)
        if not active.any():
            yield Stop.CONVERGED

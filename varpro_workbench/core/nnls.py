"""Many small bounded least-squares problems with one basis."""

from __future__ import annotations

import numpy as np

from varpro_workbench.core.problem import Array, Weights
from varpro_workbench.core.reduction import solve_groups, triangular


def bounded(
    curves: Array,
    rows: Array,
    weights: Array | None = None,
    lower: Array | float = 0.0,
    upper: Array | float = np.inf,
) -> Array:
    """The amounts (rows, curves) of `curves` (curves, points) that best make up each row."""
    shape = count, size = len(rows), len(curves)
    if not count or not size:
        return np.zeros(shape)
    used = Weights.ones(*rows.shape) if weights is None else Weights.of(weights.copy(order="C"))
    factor, reduced, _ = triangular(curves[None], rows, used)
    # For the core's solver, each row is a group of one column.
    each, target = np.arange(count + 1), np.tile(np.arange(size), (count, 1))
    bounds = np.full(shape, lower, float), np.full(shape, upper, float)
    return solve_groups(each, each[:-1], 1, factor, reduced, target, *bounds, np.zeros(shape))[0]

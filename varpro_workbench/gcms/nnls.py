"""Many small bounded least-squares problems with one basis."""

from __future__ import annotations

import numpy as np

from varpro_workbench.core import kernels
from varpro_workbench.core.compress_kernel import compress_columns
from varpro_workbench.core.problem import Array, Weights


def bounded(
    curves: Array,
    rows: Array,
    weights: Array | None = None,
    lower: Array | float = 0.0,
    upper: Array | float = np.inf,
) -> Array:
    """The amounts (rows, curves) of `curves` (curves, points) that best make up each row."""
    count, size = len(rows), len(curves)
    shape = (count, size)
    if not count or not size:
        return np.zeros(shape)
    used = (
        Weights.ones(*rows.shape) if weights is None else Weights.of(np.array(weights, order="C"))
    )
    factor, reduced = np.empty((count, size, size)), np.empty(shape)
    atoms, data = (np.array(each, float, order="C") for each in (curves[None], rows))
    compress_columns(
        atoms, data, used.patterns, used.pattern, used.scale, factor, reduced, np.empty(count)
    )
    amounts, each = np.zeros(shape), np.arange(count + 1)
    kernels.solve(
        each,
        each[:-1],
        1,
        factor,
        reduced,
        np.tile(np.arange(size), (count, 1)),
        np.full(shape, lower, float),
        np.full(shape, upper, float),
        np.zeros(shape),
        amounts,
        np.zeros(shape, np.int64),
    )
    return amounts

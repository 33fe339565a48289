"""The Jacobian by finite differences, as a check on the analytic ones."""

from __future__ import annotations

import numpy as np

from varpro_workbench.core.pointwise import residuals
from varpro_workbench.core.problem import Array
from varpro_workbench.core.projection import Point, Projection


def by_differences(projection: Projection, x: Array, lower: Array, upper: Array) -> Point:
    """The point at `x`, with derivatives from central differences that respect the bounds."""
    point = projection.evaluate(x, None)
    if not point.finite:
        return point
    residual = residuals(projection.problem, point)
    jacobian = np.zeros((len(x), len(residual)))
    sizes = np.abs(x)
    if not sizes.all():  # 0 tells nothing of the unit, so take a change that matters to the model
        with np.errstate(all="ignore"):
            typical = np.sqrt(projection.size / projection.evaluate(x, "fixed", point).curvature)
        sizes = np.where(sizes > 0, sizes, np.where((typical > 0) & (typical < 1), typical, 1.0))
    for i, value in enumerate(x):
        step = 1e-5 * sizes[i]
        ends = max(value - step, lower[i]), min(value + step, upper[i])
        for sign, end in zip((-1, 1), ends, strict=True):
            moved = projection.evaluate(np.where(np.arange(len(x)) == i, end, x), None, point)
            jacobian[i] += sign * residuals(projection.problem, moved) / (ends[1] - ends[0])
        point.rounding[i] = 1e-24 * projection.size / step**2
    places, gram = point.places, np.pad(jacobian @ jacobian.T, (0, 1))
    point.gradient, point.hessians = jacobian @ residual, gram[places[:, :, None], places[:, None]]
    return point

"""The step that minimises a quadratic model inside a box and a trust region."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from varpro_workbench.core.problem import Array

# Keeps directions that the data do not determine from taking steps of rounding noise.
_LEAST_DAMPING = 1e-13


def trust_step(hessian: Array, gradient: Array, low: Array, high: Array, radius: float) -> Array:
    """Levenberg-Marquardt's step, with Moré's search for the damping. Variables are scaled."""
    movable = ~(((low >= 0) & (gradient >= 0)) | ((high <= 0) & (gradient <= 0)))
    size = float(np.linalg.norm(gradient[movable]))
    if size == 0:
        return np.zeros(len(gradient))
    damping, below, above = _LEAST_DAMPING, 0.0, np.inf
    best = np.zeros(len(gradient))
    for _ in range(60):
        solved = _box_step(hessian, gradient, low, high, movable, damping)
        if solved is None:  # not positive definite
            below = damping
            damping = min(100 * damping, (damping * above) ** 0.5)
            continue
        step, rate = solved
        length = math.sqrt(step @ step)
        if length <= 1.1 * radius:  # as in Moré's search, within a tenth of the radius will do
            best, above = step, damping
            if length >= 0.9 * radius or above <= max(1.5 * below, _LEAST_DAMPING):
                break
            if np.isinf(radius):
                break
        else:
            below = damping
        newton = damping + (length / radius - 1) * length**2 / rate if rate > 0 else np.inf
        if below < newton < above:
            damping = newton
        else:
            damping = (below * above) ** 0.5 if above < np.inf else max(10 * below, size / radius)
    return best


def _box_step(
    hessian: Array, gradient: Array, low: Array, high: Array, movable: Array, damping: float
) -> tuple[Array, float] | None:
    """Walk toward the damped minimum, holding each variable at the wall that it meets.

    Also gives how fast half the step's squared length falls as the damping grows.
    """
    damped = hessian.copy()
    damped.flat[:: len(gradient) + 1] += damping
    step, free = np.zeros(len(gradient)), movable.nonzero()[0]
    while len(free):
        part = damped if len(free) == len(step) else damped.take(free, 0).take(free, 1)
        factor, failed = dpotrf(part, lower=1)
        if failed:
            return None
        move = -dpotrs(factor, (gradient + damped @ step)[free], lower=1)[0]
        room = np.where(move < 0, low[free], high[free]) - step[free]
        if (np.abs(move) <= np.abs(room)).all():
            step[free] += move
            return step, float(step[free] @ dpotrs(factor, step[free], lower=1)[0])
        fraction = np.where(move == 0, np.inf, room / move)
        first = int(fraction.argmin())
        step[free] += fraction[first] * move
        step[free[first]] = (low if move[first] < 0 else high)[free[first]]
        free = free[free != free[first]]
    return step, 0.0

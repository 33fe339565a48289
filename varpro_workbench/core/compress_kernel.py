"""The compiled loop that reduces each column to a small triangular factor."""

from __future__ import annotations

import math

import numpy as np

from varpro_workbench.core.jit import helper, kernel
from varpro_workbench.core.kernels import TINY, dot
from varpro_workbench.core.problem import Array


@helper
def _subtract_and_dot(vector: Array, multiple: float, unit: Array, other: Array) -> float:
    """Take a multiple of `unit` off a vector, and dot what is left with another, in one pass."""
    total = 0.0
    for i in range(len(vector)):
        value = vector[i] - multiple * unit[i]
        vector[i] = value
        total += value * other[i]
    return total


@helper
def _subtract_and_square(vector: Array, multiple: float, unit: Array) -> float:
    """The same, dotted with itself."""
    total = 0.0
    for i in range(len(vector)):
        value = vector[i] - multiple * unit[i]
        vector[i] = value
        total += value * value
    return total


@helper
def _triangulate(work: Array, dots: Array, inverse: Array) -> None:
    """Make the rows orthogonal, but leave their lengths. `inverse` gets 1 / length^2, or 0.

    dots[b, a] is row b dotted with row a, and is given for a = 0. Each pass over a row takes one
    earlier row off it, and dots it with the next. Rows go in threes, which saves loads.
    """
    count = len(inverse)
    for a in range(count):
        inverse[a] = own = 0.0 if dots[a, a] < TINY else 1.0 / dots[a, a]
        if a + 1 == count:
            break
        unit, following, b = work[a], work[a + 1], a + 2
        dots[a + 1, a + 1] = _subtract_and_square(following, dots[a + 1, a] * own, unit)
        while b + 3 <= count:
            first, second, third = work[b], work[b + 1], work[b + 2]
            p, q, r = (dots[b, a] * own, dots[b + 1, a] * own, dots[b + 2, a] * own)
            x = y = z = 0.0
            for i in range(len(unit)):
                old, new = unit[i], following[i]
                u, v, w = first[i] - p * old, second[i] - q * old, third[i] - r * old
                first[i], second[i], third[i] = u, v, w
                x += u * new
                y += v * new
                z += w * new
            dots[b, a + 1], dots[b + 1, a + 1], dots[b + 2, a + 1] = x, y, z
            b += 3
        for last in range(b, count):
            dots[last, a + 1] = _subtract_and_dot(work[last], dots[last, a] * own, unit, following)


@helper
def _weigh(vector: Array, values: Array, weights: Array) -> None:
    for i in range(len(values)):
        vector[i] = values[i] * weights[i]
    for i in range(len(values), len(vector)):  # a NaN must not outlive its column
        vector[i] = 0.0


@kernel
def compress_columns(
    atoms: Array, data: Array, patterns: Array, pattern: Array, scale: Array
) -> tuple[Array, Array, Array]:
    """Reduce each column's weighted [atoms | data] to its triangular factor.

    Gives the atoms' factor, the data in its coordinates, and the data's sum of squares outside the
    atoms' span. Modified Gram-Schmidt is backward-stable, even for dependent atoms.
    """
    shared, count, points = atoms.shape[0] == 1, atoms.shape[1], atoms.shape[2]
    factor, reduced = np.empty((len(data), count, count)), np.empty((len(data), count))
    leftover = np.empty(len(data))
    padded = (points + 15) // 16 * 16  # so that the vector loops have no remainder
    room = np.empty((count + 1) * padded + 8)
    aligned = -room.ctypes.data % 64 // 8  # a load across two cache lines costs double
    work = room[aligned : aligned + (count + 1) * padded].reshape(count + 1, padded)
    dots, small = np.zeros((count, count)), np.zeros((2, count))
    rest, inverse, root = work[count], small[0], small[1]
    for j in range(data.shape[0]):
        weights = patterns[pattern[j]]
        if j == 0 or not shared or pattern[j] != pattern[j - 1]:
            for a in range(count):
                _weigh(work[a], atoms[0 if shared else j, a], weights)
                dots[a, 0] = dot(work[a], work[0], padded)
            _triangulate(work, dots, inverse)
            for a in range(count):
                root[a] = math.sqrt(inverse[a])
        _weigh(rest, data[j], weights)
        overlap = dot(rest, work[0], padded)
        for a in range(count):
            reduced[j, a] = overlap * root[a] * scale[j]
            for b in range(count):
                factor[j, a, b] = dots[a, b] * root[b] * scale[j]
            if a + 1 < count:
                overlap = _subtract_and_dot(rest, overlap * inverse[a], work[a], work[a + 1])
            else:
                overlap = _subtract_and_square(rest, overlap * inverse[a], work[a])
        leftover[j] = overlap * scale[j] * scale[j]
    return factor, reduced, leftover

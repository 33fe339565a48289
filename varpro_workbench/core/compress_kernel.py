"""The compiled loop that reduces each column to a small triangular factor."""

from __future__ import annotations

import math

from varpro_workbench.core.jit import Floats1, Floats2, Floats3, Ints1, helper, kernel
from varpro_workbench.core.kernels import TINY, dot
from varpro_workbench.core.lanes import LANES, Blocks, Pointer, at, blocks, lanes, summed


@helper
def _subtract_and_dot(
    row: Blocks, multiple: float, unit: Blocks, other: Blocks, size: int
) -> float:
    """Take a multiple of `unit` off a row, and dot what is left with another or itself."""
    total = lanes(0.0)
    for i in range(size):
        row[i] = value = row[i] - multiple * unit[i]
        total += value * other[i]
    return float(summed(total))


@helper
def _weigh(row: Pointer, values: Pointer, weights: Pointer, points: int) -> None:
    whole = points // LANES
    out, first, second = blocks(row, 0), blocks(values, 0), blocks(weights, 0)
    for i in range(whole):
        out[i] = first[i] * second[i]
    if whole * LANES < points:
        out[whole] = 0.0  # a NaN must not outlive its column
        for i in range(whole * LANES, points):
            row[i] = values[i] * weights[i]


@kernel
def compress_columns(
    atoms: Floats3,
    data: Floats2,
    patterns: Floats2,
    pattern: Ints1,
    scale: Floats1,
    factor: Floats3,
    reduced: Floats2,
    leftover: Floats1,
    work: Floats2,
    dots: Floats2,
) -> None:
    """Reduce each column's weighted [atoms | data] to its triangular factor.

    Gives the atoms' factor, the data in its coordinates, and the data's sum of squares outside the
    atoms' span. Modified Gram-Schmidt is backward-stable, even for dependent atoms. It leaves the
    rows of `work` their lengths. dots[a, b] is row a dotted with row b, and its last two rows are
    1 / length^2 and 1 / length, or 0.
    """
    shared, count, points = len(atoms) == 1, atoms.shape[1], atoms.shape[2]
    size, rest = work.shape[1] // LANES, blocks(work, count)
    inverse, root, kind = at(dots, count), at(dots, count + 1), at(pattern, 0)
    for j in range(len(data)):
        weights = at(patterns, kind[j])
        new = count if j == 0 or not shared or kind[j] != kind[j - 1] else 0
        for a in range(new):
            _weigh(at(work, a), at(atoms, 0 if shared else j, a), weights, points)
            at(dots, 0)[a] = dot(blocks(work, a), blocks(work, 0), 0, size)
        # Each pass over a row takes one earlier row off it, and dots it with the next.
        for a in range(new):
            known, onward, b = at(dots, a), at(dots, a + 1), a + 1
            inverse[a] = own = 0.0 if known[a] < TINY else 1.0 / known[a]
            root[a], unit, following = math.sqrt(own), blocks(work, a), blocks(work, b)
            while b < count:
                first, p = blocks(work, b), known[b] * own
                if b == a + 1 or b + 3 > count:
                    onward[b] = _subtract_and_dot(first, p, unit, following, size)
                    b += 1
                    continue
                # Rows go in threes, which saves loads.
                second, third = blocks(work, b + 1), blocks(work, b + 2)
                q, r = known[b + 1] * own, known[b + 2] * own
                x = y = z = lanes(0.0)
                for i in range(size):
                    old, later = unit[i], following[i]
                    u, v, w = first[i] - p * old, second[i] - q * old, third[i] - r * old
                    first[i], second[i], third[i] = u, v, w
                    x, y, z = x + u * later, y + v * later, z + w * later
                onward[b], onward[b + 1], onward[b + 2] = summed(x), summed(y), summed(z)
                b += 3
        _weigh(at(work, count), at(data, j), weights, points)
        overlap, weight = dot(rest, blocks(work, 0), 0, size), at(scale, j)[0]
        for a in range(count):
            known, unit_weight = at(dots, a), root[a] * weight
            at(reduced, j)[a] = overlap * unit_weight
            for b in range(a, count):
                at(factor, j, b)[a] = known[b] * unit_weight
            overlap = _subtract_and_dot(
                rest, overlap * inverse[a], blocks(work, a), blocks(work, a + 1), size
            )
        at(leftover, j)[0] = overlap * weight * weight

"""The compiled search for the amplitudes of greatest Poisson likelihood.

A group's pieces lie end to end in the rows of `work`, each padded to whole blocks. A bin that takes
no part in Newton's steps has no counts, curves of 0 and a mean of 1.
"""

from __future__ import annotations

import math

from varpro_workbench.core.jit import Floats1, Floats2, Floats3, Ints1, Ints2, helper, kernel
from varpro_workbench.core.kernels import AT_BOUND, FREE, ZERO_CURVE, add_scaled, dot, solve_bounded
from varpro_workbench.core.lanes import (
    LANES,
    Blocks,
    Pointer,
    at,
    blocks,
    if_positive,
    lanes,
    lowest,
    roots,
    summed,
)
from varpro_workbench.core.problem import Array

# Where amplitudes may be negative, an empty bin is given a few counts that shrink to this many.
# They act as a barrier that keeps its mean from falling below zero.
BARRIER = 1e-9

# The rows of `work`, which the curves follow.
_COUNTS, _EMPTY, _IDLE, _MEAN, _CHANGE, _CURVATURE, _SCALED = range(7)
WORK_ROWS = 7


@helper
def _mixed(work: Array, x: Pointer, size: int, out: Blocks) -> None:
    """The sum of the curves."""
    for i in range(size):
        total = lanes(0.0)
        for c in range(len(work) - WORK_ROWS):
            total += x[c] * blocks(work, WORK_ROWS + c)[i]
        out[i] = total


@helper
def _newton_system(
    work: Array,
    size: int,
    barrier: float,
    areas: Pointer,
    ridge: Pointer,
    system: Array,
    x: Pointer,
) -> None:
    """Newton's step is the least-squares solution for the rows of `system`, the last as data."""
    count, counts, empty = len(system) - 1, blocks(work, _COUNTS), blocks(work, _EMPTY)
    mean, ratio, scaled = blocks(work, _MEAN), blocks(work, _CHANGE), blocks(work, _SCALED)
    curvature, total, pulls = blocks(work, _CURVATURE), lanes(0.0), at(system, count)
    for i in range(size):
        inverse, own = 1.0 / mean[i], counts[i] + barrier * empty[i]
        ratio[i], curvature[i], total = own * inverse, own * inverse * inverse, total + own
    photons = summed(total)
    blocks(system, count)[(count - 1) // LANES] = 0.0  # a NaN must not outlive its group
    for c in range(count):
        curve, row, total = blocks(work, WORK_ROWS + c), at(system, c), lanes(0.0)
        for i in range(size):
            scaled[i], total = curve[i] * curvature[i], total + curve[i] * ratio[i]
        pull = summed(total) - areas[c] - ridge[c] * ridge[c] * x[c]
        for k in range(c + 1):  # Cholesky's factor, row by row
            earlier, value = at(system, k), dot(scaled, blocks(work, WORK_ROWS + k), 0, size)
            # With fewer photons than curves the Hessian is singular; this keeps a step finite.
            least = 1e-14 * value + 1e-12 * areas[c] * areas[c] / photons
            for n in range(k):
                value -= row[n] * earlier[n]
            if k < c:
                row[k] = value / earlier[k] if earlier[k] > 0 else 0.0
                pull -= row[k] * pulls[k]
            else:
                row[c] = math.sqrt(max(value + ridge[c] * ridge[c], least)) if areas[c] else 0.0
        pulls[c] = pull / row[c] if row[c] > 0 else 0.0


@helper
def _free_step(
    system: Array, x: Pointer, lower: Pointer, upper: Pointer, state: Pointer, wanted: Pointer
) -> bool:
    """Newton's next amplitudes with no bounds. Gives whether they will do, as they mostly will."""
    count = len(system) - 1
    for c in range(count - 1, -1, -1):
        step, row = at(system, count)[c], at(system, c)
        for k in range(c + 1, count):
            step -= at(system, k)[c] * (wanted[k] - x[k])
        wanted[c], state[c] = x[c] + step / row[c], FREE
        if not (row[c] > 0 and lower[c] <= wanted[c] <= upper[c]):
            return False
    return True


@helper
def _shortened(
    work: Array, size: int, barrier: float, fall: float, slope: float, curvature: float
) -> float:
    """How far to go, where a whole step would change a mean by the share `fall`."""
    counts, empty, change = at(work, _COUNTS), at(work, _EMPTY), at(work, _CHANGE)
    length = min(1.0, -0.99 / fall)
    # While no mean falls by over 60 %, Newton's step is sure to raise the likelihood.
    while length * fall < -0.6:
        rise = length * (slope + length * curvature)
        for i in range(size * LANES):
            own = counts[i] + barrier * empty[i]
            if own > 0:
                rise -= own * math.log(1 + length * change[i])
        if rise < 0:
            break
        length *= 0.5
    return length


@kernel
def maximise(
    starts: Ints1,
    members: Ints1,
    shapes: Floats3,
    shape_of: Ints1,
    gain: Floats2,
    target: Ints2,
    lower: Floats2,
    upper: Floats2,
    ridge: Floats2,
    precision: float,
    data: Floats2,
    weights: Floats2,
    amplitudes: Floats2,
    state: Ints2,
    deviance: Floats1,
    ratios: Floats2,
    weighted_counts: Floats2,
    work: Floats2,
    small: Floats2,
    system: Floats2,
    spans: Ints2,
    ortho: Floats2,
    reach: Ints2,
    triangle: Floats2,
) -> None:
    """Newton's method in each group, started from `amplitudes` where they are feasible.

    `data` turns into the residual and `weights` into Fisher's, so that the rest of the work is
    that of least squares. Each column's `deviance` still lacks twice the sum of weighted_counts x
    log(ratios), which is infinite where photons fall on a mean of zero.
    """
    count, width = amplitudes.shape[1], data.shape[1] // LANES
    counts, empty, idle = blocks(work, _COUNTS), blocks(work, _EMPTY), blocks(work, _IDLE)
    mean, change = blocks(work, _MEAN), blocks(work, _CHANGE)
    areas, wanted, step = at(small, 0), at(small, 1), at(small, 2)
    for g in range(len(amplitudes)):
        first, x, states = at(starts, g), at(amplitudes, g), at(state, g)
        pieces, length = at(members, first[0]), first[1] - first[0]
        low, high, prior, size = at(lower, g), at(upper, g), at(ridge, g), length * width
        signed = False
        for k in range(length):
            for c in range(target.shape[1]):
                slot = at(target, pieces[k])[c]
                signed |= slot >= 0 and (low[slot] < 0 or at(gain, pieces[k])[c] < 0)
        for c in range(count):
            areas[c], curve = 0.0, blocks(work, WORK_ROWS + c)
            for i in range(size):
                curve[i] = 0.0

        # Empty bins enter only through each curve's area, unless they need the barrier.
        total = lanes(0.0)
        for k in range(length):
            piece, offset = pieces[k], k * width
            seen, given = blocks(data, piece), blocks(weights, piece)
            for i in range(width):
                change[i] = square = given[i] * given[i]
                counts[offset + i] = own = square * seen[i]
                empty[offset + i] = if_positive(own, 0.0, square * (1.0 if signed else 0.0))
                idle[offset + i], total = (
                    if_positive(own + empty[offset + i], 0.0, 1.0),
                    total + own,
                )
            for c in range(target.shape[1]):
                slot = at(target, piece)[c]
                if slot >= 0:
                    shape, factor = blocks(shapes, at(shape_of, piece)[0], c), at(gain, piece)[c]
                    areas[slot] += factor * dot(shape, change, 0, width)
                    curve = blocks(work, WORK_ROWS + slot)
                    for i in range(width):
                        curve[offset + i] += if_positive(idle[offset + i], 0.0, factor * shape[i])
        photons, total = summed(total), lanes(0.0)
        for i in range(size if signed else 0):  # drop the empty bins that no curve reaches
            reached = counts[i]
            for c in range(count):
                value = blocks(work, WORK_ROWS + c)[i]
                reached += if_positive(value, value, 0.0 - value)
            empty[i], idle[i] = (
                if_positive(reached, empty[i], 0.0),
                if_positive(reached, idle[i], 1.0),
            )
            total += empty[i]
        barrier = 1e8 * BARRIER if summed(total) > 0 else 0.0

        # With no start, the photons are shared out evenly, or mostly as in the group before.
        feasible, before, previous = False, 0.0, at(x, -count)
        for c in range(count if g > 0 and not signed else 0):
            before += previous[c] * areas[c]
        # A neighbour is the better start only where there are photons enough to resemble it.
        carried, attempt = 0.97 if 0 < before < math.inf and photons > 100 else 0.0, 0
        while attempt < 2 and not feasible:
            for c in range(count):
                if attempt == 1 or photons == 0:
                    x[c] = (1 - carried) * photons / (count * areas[c]) if areas[c] != 0 else 0.0
                    if carried:
                        x[c] += carried * photons / before * max(previous[c], 0.0)
                x[c] = min(max(x[c], low[c]), high[c])
                states[c] = ZERO_CURVE if areas[c] == 0 else AT_BOUND if photons == 0 else FREE
            _mixed(work, x, size, mean)
            total = lanes(0.0)
            for i in range(size):
                mean[i] += idle[i]
                total += if_positive(mean[i], 0.0, 1.0)
            feasible, attempt = photons > 0 and summed(total) == 0, attempt + 1

        for _ in range(200 if feasible else 0):
            _newton_system(work, size, barrier, areas, prior, system, x)
            if not _free_step(system, x, low, high, states, wanted):
                for c in range(count):
                    add_scaled(blocks(system, count), x[c], blocks(system, c), 0, c // LANES + 1)
                solve_bounded(
                    system, spans, low, high, wanted, states, ortho, reach, at(triangle, 0)
                )
            slope, curvature = 0.0, 0.0
            for c in range(count):
                step[c] = wanted[c] - x[c]
                slope += step[c] * (areas[c] + prior[c] * prior[c] * x[c])
                curvature += 0.5 * prior[c] * step[c] * prior[c] * step[c]
            _mixed(work, step, size, change)
            least = most = lanes(0.0)
            for i in range(size):
                change[i] = share = change[i] / mean[i]
                least = if_positive(least - share, share, least)
                most = if_positive(share - most, share, most)
            fall = lowest(least)
            largest = -min(fall, lowest(0.0 - most))
            part = _shortened(work, size, barrier, fall, slope, curvature) if fall < -0.6 else 1.0
            for c in range(count):
                x[c] = wanted[c] if part == 1 else x[c] + part * step[c]
            if barrier > 2 * BARRIER:
                barrier *= 1.0 if largest > 0.3 else 0.01
            elif not largest > (precision if barrier == 0 else 1e-5):
                break  # what is left is about the square of that
            for i in range(size):
                mean[i] *= 1.0 + part * change[i]

        for k in range(length):
            piece = pieces[k]
            for i in range(width):
                mean[i] = 0.0
            for c in range(target.shape[1]):
                slot = at(target, piece)[c]
                if slot >= 0:
                    shape = blocks(shapes, at(shape_of, piece)[0], c)
                    add_scaled(mean, at(gain, piece)[c] * x[slot], shape, 0, width)
            seen, given, total = blocks(data, piece), blocks(weights, piece), lanes(0.0)
            ratio, weighted = blocks(ratios, piece), blocks(weighted_counts, piece)
            for i in range(width):
                square, expected = given[i] * given[i], if_positive(mean[i], mean[i], 0.0)
                weighted[i] = own = square * seen[i]
                total += square * mean[i] - own
                inverse = 1.0 / roots(expected)
                ratio[i] = if_positive(own, seen[i] * inverse * inverse, 1.0)
                seen[i] = if_positive(seen[i], seen[i], barrier) - mean[i]
                given[i] = if_positive(expected, given[i] * inverse, 0.0)
            at(deviance, piece)[0] = 2 * summed(total)

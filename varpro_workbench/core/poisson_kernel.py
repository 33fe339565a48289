"""The compiled search for the amplitudes of greatest Poisson likelihood."""

from __future__ import annotations

import math

import numpy as np

from varpro_workbench.core.jit import helper, kernel
from varpro_workbench.core.kernels import AT_BOUND, FREE, ZERO_CURVE, add_scaled, dot, solve_bounded
from varpro_workbench.core.problem import Array

# Where amplitudes may be negative, an empty bin is given a few counts that shrink to this many.
# They act as a barrier that keeps its mean from falling below zero.
BARRIER = 1e-9


@helper
def _mean(curves: Array, x: Array, rows: int, mean: Array) -> None:
    for i in range(rows):
        mean[i] = 0.0
    for c in range(len(x)):
        add_scaled(mean, x[c], curves[c], rows)


@helper
def _newton_system(
    curves: Array, rows: int, work: Array, areas: Array, ridge: Array, x: Array, system: Array
) -> None:
    """Newton's step, written as a small least-squares problem for the next amplitudes."""
    count = len(x)
    counts, mean, ratio, scaled, curvature = work[0], work[1], work[2], work[3], work[6]
    photons = 0.0
    for i in range(rows):
        inverse = 1 / mean[i]
        ratio[i], curvature[i] = counts[i] * inverse, counts[i] * inverse * inverse
        photons += counts[i]
    for c in range(count):
        for i in range(rows):
            scaled[i] = curves[c, i] * curvature[i]
        pull = dot(curves[c], ratio, rows) - areas[c] - ridge[c] * ridge[c] * x[c]
        for k in range(count):  # Cholesky's factor, row by row
            value = dot(scaled, curves[k], rows) if k <= c else 0.0
            if k < c:
                value -= dot(system[c], system[k], k)
                value = value / system[k, k] if system[k, k] > 0 else 0.0
            elif k == c:
                # With fewer photons than curves the Hessian is singular; this keeps a step finite.
                least = 1e-14 * value + 1e-12 * areas[c] * areas[c] / photons
                value += ridge[c] * ridge[c] - dot(system[c], system[c], c)
                value = math.sqrt(max(value, least)) if areas[c] != 0 else 0.0
            system[c, k] = value
        pull -= dot(system[c], system[count], c)
        system[count, c] = pull / system[c, c] if system[c, c] > 0 else 0.0
    for c in range(count):
        add_scaled(system[count], x[c], system[c], count)


@helper
def _exceeding(values: Array, rows: int, limit: float) -> int:
    """A count, unlike a maximum, compiles to vector instructions."""
    count = 0
    for i in range(rows):
        count += abs(values[i]) > limit
    return count


@helper
def _step_length(rows: int, work: Array, slope: float, curvature: float) -> float:
    """How far to go. work[2] holds the relative change of each mean over a whole step."""
    counts, change = work[0], work[2]
    if _exceeding(change, rows, 0.6) == 0:
        return 1.0
    lowest = 0.0
    for i in range(rows):
        lowest = min(lowest, change[i])
    # While no mean falls by over 60 %, Newton's step is sure to raise the likelihood.
    length = min(1.0, -0.99 / lowest) if lowest < 0 else 1.0
    while length * lowest < -0.6:
        rise = length * (slope + length * curvature)
        for i in range(rows):
            rise -= counts[i] * math.log(1 + length * change[i])
        if rise < 0:
            break
        length *= 0.5
    return length


@helper
def _fisher(
    data: Array, weights: Array, mean: Array, barrier: float, ratios: Array, photons: Array
) -> float:
    """Turn one column into a least-squares problem. Gives the deviance's linear part."""
    total = 0.0
    for i in range(len(data)):
        photons[i] = weights[i] * weights[i] * data[i]
        total += weights[i] * weights[i] * mean[i] - photons[i]
    for i in range(len(data)):
        ratios[i] = data[i] / max(mean[i], 0.0) if photons[i] > 0 else 1.0
    for i in range(len(data)):
        data[i] = (data[i] if data[i] > 0 else barrier) - mean[i]
    for i in range(len(data)):
        weights[i] = weights[i] / math.sqrt(mean[i]) if mean[i] > 0 else 0.0
    return 2 * total


@kernel
def maximise(
    starts: Array,
    members: Array,
    most_pieces: int,
    shapes: Array,
    shape_of: Array,
    gain: Array,
    data: Array,
    weights: Array,
    target: Array,
    lower: Array,
    upper: Array,
    ridge: Array,
    precision: float,
    amplitudes: Array,
    ratios: Array,
    weighted_counts: Array,
) -> tuple[Array, Array]:
    """Newton's method in each group, started from `amplitudes` where they are feasible.

    `data` turns into the residual and `weights` into Fisher's, so that the rest of the work is
    that of least squares. Gives the amplitudes' states and each column's deviance. That still lacks
    twice the sum of weighted_counts x log(ratios), which is infinite where photons fall on a mean
    of zero.
    """
    count, points = amplitudes.shape[1], data.shape[1]
    state, deviance = np.empty(amplitudes.shape, np.int64), np.empty(len(data))
    curves = np.empty((count, most_pieces * points))
    work = np.empty((7, most_pieces * points))
    system, ortho = np.empty((count + 1, count)), np.empty((count + 1, count))
    triangle, small = np.empty((count + 1, count)), np.empty((3, count))
    order, occupied = np.empty((3, count), np.int64), np.empty(points, np.int64)
    counts, mean, change, observed, squares = work[0], work[1], work[2], work[4], work[5]
    areas, wanted, step = small[0], small[1], small[2]
    for g in range(len(starts) - 1):
        pieces, x = members[starts[g] : starts[g + 1]], amplitudes[g]
        signed = False
        for c in range(count):
            areas[c] = 0.0
        for piece in pieces:
            for c in range(target.shape[1]):
                if target[piece, c] >= 0 and (lower[g, target[piece, c]] < 0 or gain[piece, c] < 0):
                    signed = True

        # Empty bins enter only through each curve's area, unless they need the barrier.
        rows, photons = 0, 0.0
        for piece in pieces:
            found = 0
            for i in range(points):
                change[i] = weights[piece, i] * weights[piece, i]
                occupied[found] = i
                found += change[i] > 0 and (signed or data[piece, i] > 0)
            for k in range(found):
                observed[rows + k], squares[rows + k] = (
                    data[piece, occupied[k]],
                    change[occupied[k]],
                )
                photons += observed[rows + k] * squares[rows + k]
            for c in range(count):
                for k in range(found):
                    curves[c, rows + k] = 0.0
            for c in range(target.shape[1]):
                slot, shape = target[piece, c], shapes[shape_of[piece], c]
                if slot >= 0:
                    areas[slot] += gain[piece, c] * dot(shape, change, points)
                    for k in range(found):
                        curves[slot, rows + k] += gain[piece, c] * shape[occupied[k]]
            rows += found
        if signed:  # drop the empty bins that no curve reaches
            kept = 0
            for i in range(rows):
                reached = observed[i] > 0
                for c in range(count):
                    curves[c, kept] = curves[c, i]
                    reached = reached or curves[c, i] != 0
                observed[kept], squares[kept] = observed[i], squares[i]
                kept += reached
            rows = kept

        # With no start, the photons are shared out evenly, or mostly as in the group before.
        feasible, before = False, 0.0
        for c in range(count if g > 0 and not signed else 0):
            before += amplitudes[g - 1, c] * areas[c]
        # A neighbour is the better start only where there are photons enough to resemble it.
        carried = 0.97 if 0 < before < math.inf and photons > 100 else 0.0
        for attempt in range(2):
            for c in range(count):
                if attempt == 1 or photons == 0:
                    x[c] = (1 - carried) * photons / (count * areas[c]) if areas[c] != 0 else 0.0
                    if carried:
                        x[c] += carried * photons / before * max(amplitudes[g - 1, c], 0.0)
                x[c] = min(max(x[c], lower[g, c]), upper[g, c])
                state[g, c] = ZERO_CURVE if areas[c] == 0 else AT_BOUND if photons == 0 else FREE
            _mean(curves, x, rows, mean)
            positive = 0
            for i in range(rows):
                positive += mean[i] > 0
            feasible = photons > 0 and positive == rows
            if feasible:
                break

        barrier = 0.0
        if signed:
            for i in range(rows):
                if observed[i] == 0:
                    barrier = 1e8 * BARRIER
        for _ in range(200 if feasible else 0):
            for i in range(rows):
                counts[i] = squares[i] * (observed[i] if observed[i] > 0 else barrier)
            _newton_system(curves, rows, work, areas, ridge[g], x, system)
            solve_bounded(
                system, count, lower[g], upper[g], wanted, state[g], ortho, triangle, order
            )
            slope, curvature = 0.0, 0.0
            for c in range(count):
                step[c] = wanted[c] - x[c]
                slope += step[c] * (areas[c] + ridge[g, c] ** 2 * x[c])
                curvature += 0.5 * (ridge[g, c] * step[c]) ** 2
            _mean(curves, step, rows, change)
            for i in range(rows):
                change[i] /= mean[i]
            length = _step_length(rows, work, slope, curvature)
            for c in range(count):
                x[c] = wanted[c] if length == 1 else x[c] + length * step[c]
            for i in range(rows):
                mean[i] *= 1 + length * change[i]
            if barrier > 2 * BARRIER:
                barrier *= 0.01 if _exceeding(change, rows, 0.3) == 0 else 1.0
            elif _exceeding(change, rows, precision if barrier == 0 else 1e-5) == 0:
                break  # what is left is about the square of that

        for piece in pieces:
            for i in range(points):
                mean[i] = 0.0
            for c in range(target.shape[1]):
                if target[piece, c] >= 0:
                    amplitude = gain[piece, c] * x[target[piece, c]]
                    add_scaled(mean, amplitude, shapes[shape_of[piece], c], points)
            deviance[piece] = _fisher(
                data[piece], weights[piece], mean, barrier, ratios[piece], weighted_counts[piece]
            )
    return state, deviance

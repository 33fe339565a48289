"""The compiled loops of variable projection that work on compressed columns: solve, project.

Vectors lie along the last axis. A piece is one column of one block; the pieces of group g are
members[starts[g]:starts[g + 1]].
"""

from __future__ import annotations

import math

import numpy as np

from varpro_workbench.core.jit import helper, kernel
from varpro_workbench.core.problem import Array

# What became of an amplitude. A zero curve is zero at every point that has a weight.
ZERO_CURVE, FREE, AT_BOUND, DEPENDENT = 0, 1, 2, 3

# A curve is dependent when less than this fraction of it lies outside the span of the others.
RANK_TOLERANCE = 1e-10
# A squared length below this counts as zero, since its inverse might overflow in a product.
TINY = 1e-280


@helper
def dot(first: Array, second: Array, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += first[i] * second[i]
    return total


@helper
def add_scaled(vector: Array, factor: float, other: Array, size: int) -> None:
    for i in range(size):
        vector[i] += factor * other[i]


@helper
def _stack(pieces: Array, curves: Array, target: Array, ridge: Array, matrix: Array) -> int:
    """Lay the curves of a group's pieces end to end, with the ridge below. Gives the length."""
    atoms = curves.shape[2]
    rows: int = len(pieces) * atoms
    for c in range(len(ridge)):
        for i in range(rows + len(ridge)):
            matrix[c, i] = 0.0
    for k in range(len(pieces)):
        for c in range(curves.shape[1]):
            slot = target[pieces[k], c]
            if slot >= 0:
                for i in range(atoms):
                    matrix[slot, k * atoms + i] += curves[pieces[k], c, i]
    length = rows
    for c in range(len(ridge)):
        if ridge[c] > 0 and dot(matrix[c], matrix[c], rows) > TINY:
            matrix[c, rows + c] = ridge[c]
            length = rows + len(ridge)
    return length


@helper
def _orthogonalise(
    matrix: Array, rows: int, state: Array, ortho: Array, triangle: Array, order: Array
) -> int:
    """Factor the free curves, marking those that depend on earlier ones. Gives the rank.

    Curve c is the sum over k of triangle[c, k] x ortho[k]. ortho[k] came from curve order[0, k],
    and is zero outside order[1, k]:order[2, k]. Amplitudes of a single dataset come first and
    reach only its rows, so that many datasets take little work.
    """
    rank = 0
    for c in range(len(state)):
        for k in range(len(state)):
            triangle[c, k] = 0.0
        if state[c] == FREE or state[c] == DEPENDENT:
            vector, start, stop = ortho[rank], 0, rows
            for i in range(rows):
                vector[i] = matrix[c, i]
            while start < stop and vector[start] == 0:
                start += 1
            while start < stop and vector[stop - 1] == 0:
                stop -= 1
            before = dot(vector[start:], vector[start:], stop - start)
            for _ in range(2):  # where much cancelled, a second pass restores orthogonality
                for k in range(rank):
                    first, last = order[1, k], order[2, k]
                    if first < stop and start < last:
                        overlap = dot(ortho[k, first:], vector[first:], last - first)
                        add_scaled(vector[first:], -overlap, ortho[k, first:], last - first)
                        triangle[c, k] += overlap
                        start, stop = min(start, first), max(stop, last)
                own = vector[start:stop]
                after = dot(own, own, len(own))
                if after > 0.1 * before:
                    break
            if after <= RANK_TOLERANCE * RANK_TOLERANCE * before or after < TINY:
                state[c] = DEPENDENT
            else:
                state[c] = FREE
                triangle[c, rank] = math.sqrt(after)
                inverse = 1.0 / triangle[c, rank]
                for i in range(len(own)):
                    own[i] *= inverse
                order[0, rank], order[1, rank], order[2, rank] = c, start, stop
                rank += 1
    return rank


@helper
def solve_bounded(
    matrix: Array,
    rows: int,
    lower: Array,
    upper: Array,
    x: Array,
    state: Array,
    ortho: Array,
    triangle: Array,
    order: Array,
) -> None:
    """Bounded least squares by an active set (Lawson and Hanson; Stark and Parker).

    The row of `matrix` after the curves is the data. The last rows of `ortho` and `triangle`
    are scratch space.
    """
    count = len(x)
    data, rest, wanted = matrix[count], ortho[count], triangle[count]
    for c in range(count):
        x[c] = min(max(0.0, lower[c]), upper[c])
        state[c] = ZERO_CURVE if dot(matrix[c], matrix[c], rows) < TINY else FREE
    # An amplitude leaves its bound only for a gain above the rounding of the residual.
    threshold = 1e-26 * dot(data, data, rows)
    released = -1
    for iteration in range(10 * count + 10):
        rank = _orthogonalise(matrix, rows, state, ortho, triangle, order)
        for i in range(rows):
            rest[i] = data[i]
        for c in range(count):
            if state[c] != FREE and x[c] != 0:
                add_scaled(rest, -x[c], matrix[c], rows)
        for k in range(rank):
            first, length = order[1, k], order[2, k] - order[1, k]
            wanted[k] = dot(ortho[k, first:], rest[first:], length)
            add_scaled(rest[first:], -wanted[k], ortho[k, first:], length)
        fraction, blocker = 1.0, -1
        for k in range(rank - 1, -1, -1):
            c = order[0, k]
            for later in range(k + 1, rank):
                wanted[k] -= triangle[order[0, later], k] * wanted[later]
            wanted[k] /= triangle[c, k]
            if wanted[k] < lower[c] or wanted[k] > upper[c]:
                limit = lower[c] if wanted[k] < lower[c] else upper[c]
                if (limit - x[c]) / (wanted[k] - x[c]) <= fraction:
                    fraction, blocker = (limit - x[c]) / (wanted[k] - x[c]), c
        for k in range(rank):
            c = order[0, k]
            # The first pass clips all at once, which is usually close to the answer.
            whole = iteration == 0 or blocker < 0 or c == blocker
            value = wanted[k] if whole else x[c] + fraction * (wanted[k] - x[c])
            if value < lower[c]:
                x[c], state[c] = lower[c], AT_BOUND
            elif value > upper[c]:
                x[c], state[c] = upper[c], AT_BOUND
            else:
                x[c] = value
        if blocker >= 0:
            if blocker == released and fraction == 0:
                threshold *= 1e4  # its pull was only rounding
            continue
        released, strongest = -1, threshold
        for c in range(count):
            if state[c] == AT_BOUND:
                pull = dot(matrix[c], rest, rows)
                gain = pull * pull / dot(matrix[c], matrix[c], rows)
                if gain > strongest and (x[c] < upper[c] if pull > 0 else x[c] > lower[c]):
                    released, strongest = c, gain
        if released < 0:
            return
        state[released] = FREE


@kernel
def solve(
    starts: Array,
    members: Array,
    most_pieces: int,
    curves: Array,
    reduced: Array,
    target: Array,
    lower: Array,
    upper: Array,
    ridge: Array,
) -> tuple[Array, Array]:
    """Each group's amplitudes and their states. `reduced` turns from the data into the residual."""
    amplitudes, state = np.empty(ridge.shape), np.empty(ridge.shape, np.int64)
    count, atoms = ridge.shape[1], curves.shape[2]
    matrix = np.empty((count + 1, most_pieces * atoms + count))
    ortho = np.empty((count + 1, most_pieces * atoms + count))
    triangle = np.empty((count + 1, count))
    order = np.empty((3, count), np.int64)
    for g in range(len(starts) - 1):
        pieces = members[starts[g] : starts[g + 1]]
        rows = _stack(pieces, curves, target, ridge[g], matrix)
        for c in range(count):
            matrix[count, len(pieces) * atoms + c] = 0.0
        for k in range(len(pieces)):
            for i in range(atoms):
                matrix[count, k * atoms + i] = reduced[pieces[k], i]
        x = amplitudes[g]
        solve_bounded(matrix, rows, lower[g], upper[g], x, state[g], ortho, triangle, order)
        for piece in pieces:
            for c in range(curves.shape[1]):
                if target[piece, c] >= 0:
                    add_scaled(reduced[piece], -x[target[piece, c]], curves[piece, c], atoms)
    return amplitudes, state


@kernel
def project(
    starts: Array,
    members: Array,
    most_pieces: int,
    curves: Array,
    residual: Array,
    target: Array,
    ridge: Array,
    amplitudes: Array,
    state: Array,
    slopes: Array,
    local_index: Array,
    size: int,
    by_difference: bool,
) -> tuple[Array, Array, Array, Array]:
    """Project the model's derivatives off the free curves of each group (Kaufman's Jacobian).

    The derivatives and then the residual are `size` vectors. `gram` has the dot products of what
    is left of them, and `overlaps` what was taken off. `inverse` leads from the orthonormal
    vectors back to the amplitudes, and `spanned` is each curve in those vectors.

    `by_difference` subtracts the dot products of the overlaps. That loses digits, but stays fast
    when a group has many pieces with parameters of their own.
    """
    groups, count, atoms = len(amplitudes), amplitudes.shape[1], curves.shape[2]
    gram, overlaps = np.zeros((groups, size, size)), np.zeros((groups, size, count))
    inverse, spanned = np.zeros((groups, count, count)), np.zeros((groups, count, count))
    matrix = np.empty((count + 1, most_pieces * atoms + count))
    ortho = np.empty((count + 1, most_pieces * atoms + count))
    left = np.empty((size, 0 if by_difference else most_pieces * atoms + count))
    order = np.empty((3, count), np.int64)
    for g in range(len(starts) - 1):
        pieces = members[starts[g] : starts[g + 1]]
        rows = _stack(pieces, curves, target, ridge[g], matrix)
        triangle, products = spanned[g], gram[g]
        rank = _orthogonalise(matrix, rows, state[g], ortho, triangle, order)
        for k in range(rank):
            for row in range(k, -1, -1):
                if order[2, row] <= order[1, k] or order[2, k] <= order[1, row]:
                    continue  # it took no part in this vector
                value = 1.0 if row == k else 0.0
                for later in range(row + 1, k + 1):
                    value -= triangle[order[0, later], row] * inverse[g, order[0, later], k]
                inverse[g, order[0, row], k] = value / triangle[order[0, row], row]
        if not by_difference:
            for p in range(size):
                for i in range(rows):
                    left[p, i] = 0.0
        for k in range(len(pieces)):
            piece, offset = pieces[k], k * atoms
            for p in range(local_index.shape[1] + 1):
                slot = local_index[piece, p] if p < local_index.shape[1] else size - 1
                if slot < 0:
                    continue
                vector = slopes[piece, p] if p < local_index.shape[1] else residual[piece]
                for row in range(rank):
                    if order[1, row] < offset + atoms and offset < order[2, row]:
                        overlaps[g, slot, row] += dot(ortho[row, offset:], vector, atoms)
                if not by_difference:
                    add_scaled(left[slot, offset:], 1.0, vector, atoms)
                    continue
                for other in range(local_index.shape[1]):
                    if local_index[piece, other] >= 0:
                        product = dot(vector, slopes[piece, other], atoms)
                        products[slot, local_index[piece, other]] += product
        offset = len(pieces) * atoms
        for c in range(rows - offset):
            value = -matrix[c, offset + c] * amplitudes[g, c]
            for row in range(rank):
                overlaps[g, size - 1, row] += ortho[row, offset + c] * value
            if not by_difference:
                left[size - 1, offset + c] = value
        for p in range(size):
            if not by_difference:
                for row in range(rank):
                    first, length = order[1, row], order[2, row] - order[1, row]
                    add_scaled(left[p, first:], -overlaps[g, p, row], ortho[row, first:], length)
            for other in range(p + 1):
                if by_difference:
                    products[p, other] -= dot(overlaps[g, p], overlaps[g, other], rank)
                else:
                    products[p, other] = dot(left[p], left[other], rows)
                products[other, p] = products[p, other]
    return gram, overlaps, inverse, spanned

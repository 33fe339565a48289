"""The compiled loops of variable projection that work on compressed columns: solve, project.

A piece is one column of one block; the pieces of group g are members[starts[g]:starts[g + 1]].
A group's vectors are the rows of a work array: its curves, and then whatever is set against them.
Row r is zero outside the blocks spans[r, 0]:spans[r, 1]. Amplitudes of a single dataset come first
and reach only its part, so that many datasets take little work.
"""

from __future__ import annotations

import math

from varpro_workbench.core.jit import Floats2, Floats3, Ints1, Ints2, helper, kernel
from varpro_workbench.core.lanes import LANES, Blocks, Pointer, at, blocks, lanes, summed
from varpro_workbench.core.problem import Array

# What became of an amplitude. A zero curve is zero at every point that has a weight.
ZERO_CURVE, FREE, AT_BOUND, DEPENDENT = 0, 1, 2, 3

# A curve is dependent when less than this fraction of it lies outside the span of the others.
RANK_TOLERANCE = 1e-10
# A squared length below this counts as zero, since its inverse might overflow in a product.
TINY = 1e-280


@helper
def dot(first: Blocks, second: Blocks, start: int, stop: int) -> float:
    total = lanes(0.0)
    for i in range(start, stop):
        total += first[i] * second[i]
    return float(summed(total))


@helper
def add_scaled(vector: Blocks, factor: float, other: Blocks, start: int, stop: int) -> None:
    for i in range(start, stop):
        vector[i] += factor * other[i]


@helper
def _dot_rows(rows: Array, spans: Array, first: int, second: int) -> float:
    one, other = at(spans, first), at(spans, second)
    start, stop = max(one[0], other[0]), min(one[1], other[1])
    return dot(blocks(rows, first), blocks(rows, second), start, stop) if start < stop else 0.0


@helper
def _add_values(row: Pointer, span: Pointer, offset: int, values: Pointer, size: int) -> None:
    while size > 0 and values[size - 1] == 0:  # as the factors are triangular
        size -= 1
    for i in range(size):
        row[offset + i] += values[i]
    if size > 0:
        span[0] = min(span[0], offset // LANES)
        span[1] = max(span[1], (offset + size + LANES - 1) // LANES)


@helper
def _stack(
    pieces: Pointer,
    length: int,
    curves: Array,
    target: Array,
    ridge: Pointer,
    count: int,
    rows: Array,
    spans: Array,
) -> None:
    """Clear all rows, and lay the curves of a group's pieces end to end, with the ridge below."""
    atoms = curves.shape[2]
    for r in range(len(rows)):
        row, span = blocks(rows, r), at(spans, r)
        for i in range(span[0], span[1]):
            row[i] = 0.0
        span[0], span[1] = rows.shape[1] // LANES, 0
    for k in range(length):
        for c in range(curves.shape[1]):
            slot = at(target, pieces[k])[c]
            if slot >= 0:
                _add_values(
                    at(rows, slot), at(spans, slot), k * atoms, at(curves, pieces[k], c), atoms
                )
    for c in range(count):
        if ridge[c] > 0 and _dot_rows(rows, spans, c, c) > TINY:
            at(rows, c)[length * atoms + c] = ridge[c]
            at(spans, c)[1] = (length * atoms + c) // LANES + 1


@helper
def _take_off(
    rows: Array, spans: Array, r: int, count: int, state: Pointer, found: Pointer, subtract: bool
) -> None:
    """Find row r's overlaps with the first so many, which are orthonormal where they are free."""
    for k in range(count):
        found[k] = _dot_rows(rows, spans, k, r) if state[k] == FREE else 0.0
    span = at(spans, r)
    for k in range(count if subtract else 0):
        if found[k] != 0:
            own = at(spans, k)
            add_scaled(blocks(rows, r), -found[k], blocks(rows, k), own[0], own[1])
            span[0], span[1] = min(span[0], own[0]), max(span[1], own[1])


@helper
def _orthogonalise(
    rows: Array, spans: Array, count: int, state: Pointer, triangle: Pointer, found: Pointer
) -> None:
    """Make the free curves orthonormal, marking those that depend on earlier ones.

    Curve c was the sum over k of triangle[c x count + k] x row k. `found` is scratch space.
    """
    for c in range(count):
        own = at(triangle, c * count)
        for k in range(count):
            own[k] = 0.0
        if state[c] == FREE or state[c] == DEPENDENT:
            before = after = _dot_rows(rows, spans, c, c)
            passes = 0
            # Where much cancelled, a second pass restores orthogonality.
            while passes == 0 or (passes == 1 and after <= 0.1 * before):
                _take_off(rows, spans, c, c, state, found, True)
                for k in range(c):
                    own[k] += found[k]
                after, passes = _dot_rows(rows, spans, c, c), passes + 1
            if after <= RANK_TOLERANCE * RANK_TOLERANCE * before or after < TINY:
                state[c] = DEPENDENT
            else:
                state[c], own[c] = FREE, math.sqrt(after)
                row, span, inverse = blocks(rows, c), at(spans, c), 1 / own[c]
                for i in range(span[0], span[1]):
                    row[i] *= inverse


@helper
def solve_bounded(
    rows: Array,
    spans: Array,
    lower: Pointer,
    upper: Pointer,
    x: Pointer,
    state: Pointer,
    ortho: Array,
    reach: Array,
    triangle: Pointer,
) -> None:
    """Bounded least squares by an active set (Lawson and Hanson; Stark and Parker).

    The last of the `rows` is the data. `ortho` and `reach` are scratch space like `rows` and
    `spans`, and `triangle` for count x (count + 1) numbers.
    """
    count, length = len(rows) - 1, rows.shape[1] // LANES
    rest, wanted = blocks(ortho, count), at(triangle, count * count)
    for c in range(count):
        x[c] = min(max(0.0, lower[c]), upper[c])
        state[c] = ZERO_CURVE if _dot_rows(rows, spans, c, c) < TINY else FREE
    # An amplitude leaves its bound only for a gain above the rounding of the residual.
    threshold = 1e-26 * _dot_rows(rows, spans, count, count)
    released = -1
    for iteration in range(10 * count + 10):
        for r in range(count + 1):
            row, copy, span, own = blocks(rows, r), blocks(ortho, r), at(spans, r), at(reach, r)
            for i in range(min(span[0], own[0]), max(span[1], own[1])):
                copy[i] = row[i]
            own[0], own[1] = (span[0], span[1]) if r < count else (0, length)
        _orthogonalise(ortho, reach, count, state, triangle, wanted)
        for c in range(count):
            if state[c] != FREE and x[c] != 0:
                add_scaled(rest, -x[c], blocks(rows, c), 0, length)
        _take_off(ortho, reach, count, count, state, wanted, True)
        fraction, blocker = 1.0, -1
        for c in range(count - 1, -1, -1):
            if state[c] == FREE:
                factors = at(triangle, c * count)
                wanted[c] = value = wanted[c] / factors[c]
                for k in range(c):
                    wanted[k] -= factors[k] * value
                if value < lower[c] or value > upper[c]:
                    share = ((lower[c] if value < lower[c] else upper[c]) - x[c]) / (value - x[c])
                    if share <= fraction:
                        fraction, blocker = share, c
        for c in range(count):
            if state[c] == FREE:
                # The first pass clips all at once, which is usually close to the answer.
                whole = iteration == 0 or blocker < 0 or c == blocker
                x[c] = value = wanted[c] if whole else x[c] + fraction * (wanted[c] - x[c])
                if value < lower[c] or value > upper[c]:
                    x[c], state[c] = lower[c] if value < lower[c] else upper[c], AT_BOUND
        if blocker >= 0:
            if blocker == released and fraction == 0:
                threshold *= 1e4  # its pull was only rounding
            continue
        released, strongest = -1, threshold
        for c in range(count):
            if state[c] == AT_BOUND:
                pull = dot(blocks(rows, c), rest, 0, length)
                gain = pull * pull / _dot_rows(rows, spans, c, c)
                if gain > strongest and (x[c] < upper[c] if pull > 0 else x[c] > lower[c]):
                    released, strongest = c, gain
        if released < 0:
            return
        state[released] = FREE


@kernel
def solve(
    starts: Ints1,
    members: Ints1,
    curves: Floats3,
    target: Ints2,
    lower: Floats2,
    upper: Floats2,
    ridge: Floats2,
    reduced: Floats2,
    amplitudes: Floats2,
    state: Ints2,
    rows: Floats2,
    spans: Ints2,
    ortho: Floats2,
    reach: Ints2,
    triangle: Floats2,
) -> None:
    """Each group's amplitudes and their states. `reduced` turns from the data into the residual."""
    count, atoms = amplitudes.shape[1], curves.shape[2]
    for g in range(len(amplitudes)):
        first, x, data = at(starts, g), at(amplitudes, g), at(rows, count)
        pieces, length, span = at(members, first[0]), first[1] - first[0], at(spans, count)
        _stack(pieces, length, curves, target, at(ridge, g), count, rows, spans)
        for k in range(length):
            _add_values(data, span, k * atoms, at(reduced, pieces[k]), atoms)
        bounds = at(lower, g), at(upper, g)
        solve_bounded(rows, spans, *bounds, x, at(state, g), ortho, reach, at(triangle, 0))
        span[0], span[1] = 0, rows.shape[1] // LANES
        for c in range(count):
            own = at(spans, c)
            add_scaled(blocks(rows, count), -x[c], blocks(rows, c), own[0], own[1])
        for k in range(length):
            residual = at(reduced, pieces[k])
            for i in range(atoms):
                residual[i] = data[k * atoms + i]


@kernel
def project(
    starts: Ints1,
    members: Ints1,
    curves: Floats3,
    target: Ints2,
    ridge: Floats2,
    residual: Floats2,
    amplitudes: Floats2,
    state: Ints2,
    slopes: Floats3,
    local_index: Ints2,
    places: Ints2,
    by_difference: bool,
    gram: Floats3,
    taken: Floats2,
    overlaps: Floats3,
    spanned: Floats3,
    inverse: Floats3,
    rows: Floats2,
    spans: Ints2,
) -> None:
    """Project the model's derivatives off the free curves of each group (Kaufman's Jacobian).

    The derivatives and then the residual are a group's vectors. The dot products of what is left
    of them are added to `gram` at their `places`, and the squares of what was taken off to `taken`.
    `overlaps` is that in the orthonormal curves, `spanned` is each curve in those, and `inverse`,
    unless it is empty, is the inverse of that. An array with one row serves all groups.

    `by_difference` subtracts the dot products of the overlaps. That loses digits, but stays fast
    when a group has many pieces with parameters of their own.
    """
    count, atoms, size = amplitudes.shape[1], curves.shape[2], places.shape[1]
    last = count + size - 1
    for g in range(len(amplitudes)):
        first, states, prior = at(starts, g), at(state, g), at(ridge, g)
        pieces, length = at(members, first[0]), first[1] - first[0]
        _stack(pieces, length, curves, target, prior, count, rows, spans)
        for k in range(length):
            piece = pieces[k]
            for p in range(local_index.shape[1] + 1):
                r, values = last, at(residual, piece)
                if p < local_index.shape[1]:
                    r, values = count + at(local_index, piece)[p], at(slopes, piece, p)
                if r >= count:
                    _add_values(at(rows, r), at(spans, r), k * atoms, values, atoms)
        for c in range(count):
            if prior[c] > 0:
                end, span = length * atoms + c, at(spans, last)
                at(rows, last)[end] = -at(rows, c)[end] * at(amplitudes, g)[c]
                span[0], span[1] = 0, end // LANES + 1
        found, triangle = at(overlaps, g % len(overlaps)), at(spanned, g % len(spanned))
        _orthogonalise(rows, spans, count, states, triangle, found)
        block, place = g % len(gram), at(places, g % len(places))
        for p in range(size):
            own = at(found, p * count)
            _take_off(rows, spans, count + p, count, states, own, not by_difference)
            for q in range(p + 1 if place[p] >= 0 else 0):
                shared, other = 0.0, at(found, q * count)
                for k in range(count if by_difference or q == p else 0):
                    shared += own[k] * other[k]
                if place[q] >= 0:
                    product = _dot_rows(rows, spans, count + p, count + q)
                    product -= shared if by_difference else 0.0
                    at(gram, block, place[p])[place[q]] += product
                    at(gram, block, place[q])[place[p]] += product if q < p else 0.0
                    at(taken, block)[place[p]] += shared if q == p else 0.0
        for c in range(count if len(inverse) else 0):
            if states[c] == FREE:
                factors, back = at(triangle, c * count), at(inverse, g, c)
                back[c] = unit = 1 / factors[c]
                for k in range(c):
                    if factors[k] != 0:
                        earlier = at(inverse, g, k)
                        for i in range(k + 1):
                            back[i] -= unit * factors[k] * earlier[i]

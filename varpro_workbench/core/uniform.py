"""Many columns with one basis and one pattern of weights, as in an image.

One factorisation and one matrix product serve them all. The Jacobian's products are quadratic in
each column's amplitudes and residual, so a few columns with the same second moments replace them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr

from varpro_workbench.core import kernels
from varpro_workbench.core.batches import Batch
from varpro_workbench.core.problem import Array, Basis
from varpro_workbench.core.reduction import Compressed, Reduction, solve_groups, solved

# Below this fraction of the data's sum of squares, the residual's cannot be taken by difference.
_LEAST_RESIDUAL = 1e-6


@dataclass(frozen=True)
class UniformSolution:
    batch: Batch
    compressed: Compressed  # of a single column
    amplitudes: Array
    state: Array
    weighted: Array  # (amplitudes + atoms, columns): the weighted amplitudes, then the residual
    hard: Array  # the columns that needed a solve of their own, and may have another state
    plain_state: Array  # of all the others
    cost: float

    def equivalent(self) -> Reduction:
        """A few columns that give the same products of the Jacobian. It spoils `weighted`."""
        count, both = self.state.shape[1], self.weighted
        codes = (self.state[self.hard] == kernels.FREE) @ (1 << np.arange(count))
        each = [self.hard[codes == code] for code in np.unique(codes)]
        rows = [_triangle(both.take(own, axis=1).T) for own in each]
        both[:, self.hard] = 0.0
        rows.append(_triangle(both.T))
        kinds = np.array([*(self.state[own[0]] for own in each), self.plain_state])
        moments, states = np.concatenate(rows), kinds.repeat([len(r) for r in rows], axis=0)
        own, rest = moments[:, :count].copy(), moments[:, count:].copy()
        curves, few = (
            self.compressed.curves.repeat(len(own), axis=0),
            _template(self.batch, len(own)),
        )
        return Reduction(few, [self.compressed], curves, rest, np.zeros(0), own, states)


def _upper(packed: Array) -> Array:
    rows, columns = min(packed.shape), packed.shape[1]
    return np.asarray(packed[:rows] * (np.arange(rows)[:, None] <= np.arange(columns)))


def _triangle(tall: Array) -> Array:
    return _upper(dgeqrf(tall, overwrite_a=True)[0])


def solve_uniform(bases: Sequence[Basis], batch: Batch) -> UniformSolution | None:
    """None if the batch needs the general way."""
    if not batch.uniform or len(batch.parts[0].weights.patterns) > 1:
        return None
    part = batch.parts[0]
    basis, scale = bases[part.block], part.weights.scale
    varying = (basis.mixing, basis.slopes, basis.chain, basis.gain, basis.gain_slopes)
    if basis.varies or any(each is not None and len(each) > 1 for each in varying):
        return None
    if not (shared := basis.once(_factorised, part.weights.patterns[0])):
        return None
    compressed, ortho = shared
    reduced = part.overlaps(ortho)
    reduced *= scale
    size = part.total(2)
    if not (leftover := size - float(np.vdot(reduced, reduced))) > _LEAST_RESIDUAL * size:
        return None
    return _solve(batch, compressed, reduced, leftover)


def _factorised(basis: Basis, pattern: Array) -> tuple[Compressed, Array] | None:
    """With the rows that lead from a column's data to its coordinates."""
    atoms = basis.atoms(slice(None))[0] * pattern
    if atoms.shape[1] < len(atoms) or not np.isfinite(atoms).all():
        return None
    packed, reflections, *_ = dgeqrf(atoms.T, overwrite_a=True)
    factor, ortho = _upper(packed).T[None], dorgqr(packed, reflections)[0]
    none, bare = np.zeros(0), replace(basis)  # without what it keeps, of which this is a part
    return Compressed(bare, factor, basis.mixed(factor), none, none), ortho.T * pattern


def _template(batch: Batch, count: int) -> Batch:
    """That many groups like the batch's first, with no bounds and no data."""
    if count not in batch.templates:  # kept for the few small sizes that every evaluation asks for
        batch.templates[count] = _copies_of_first(batch, count)
    return batch.templates[count]


def _copies_of_first(batch: Batch, count: int) -> Batch:
    places, shape = np.arange(count + 1, dtype=np.int64), (count, batch.lower.shape[1])
    return replace(
        batch,
        parts=[replace(batch.parts[0], pieces=slice(0, count))],
        starts=places,
        members=places[:-1],
        group=places[:-1],
        target=np.repeat(batch.target[:1], count, axis=0),
        local_index=np.repeat(batch.local_index[:1], count, axis=0),
        index=np.repeat(batch.index[:1], count, axis=0),
        lower=np.full(shape, -np.inf),
        upper=np.full(shape, np.inf),
        ridge=np.zeros(shape),
        templates={},
    )


def _solve(
    batch: Batch, compressed: Compressed, reduced: Array, leftover: float
) -> UniformSolution:
    """Without bounds the solve is one linear map. Only columns that break a bound need more."""
    (atoms, columns), curves, scale = reduced.shape, compressed.curves, batch.parts[0].weights.scale
    rest = np.eye(atoms)
    linear, states = solved(_template(batch, atoms), curves.repeat(atoms, axis=0), rest)
    weighted, count = np.concatenate([linear.T, rest.T]) @ reduced, linear.shape[1]
    across, (lower, upper) = weighted[:count] / np.where(scale > 0, scale, 1.0), batch.bounds
    hard = np.flatnonzero(((across < lower) | (across > upper)).any(axis=0) | (scale == 0))
    amplitudes, state = np.ascontiguousarray(across.T), np.repeat(states[:1], columns, axis=0)
    if len(hard):
        places, rest = np.arange(len(hard) + 1), np.ascontiguousarray(reduced[:, hard].T)
        rules = (each[hard] for each in (batch.target, batch.lower, batch.upper, batch.ridge))
        own = curves * scale[hard, None, None]
        amplitudes[hard], state[hard] = solve_groups(places, places[:-1], 1, own, rest, *rules)
        weighted[:count, hard], weighted[count:, hard] = amplitudes[hard].T * scale[hard], rest.T
    cost = leftover + float(np.vdot(weighted[count:], weighted[count:]))
    return UniformSolution(batch, compressed, amplitudes, state, weighted, hard, states[0], cost)

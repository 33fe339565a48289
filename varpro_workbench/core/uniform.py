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
from varpro_workbench.core.problem import Array, Basis, alike_rows
from varpro_workbench.core.reduction import Compressed, Reduction, solved

# Below this fraction of the data's sum of squares, the residual's cannot be taken by difference.
_LEAST_RESIDUAL = 1e-6


@dataclass(frozen=True)
class UniformSolution:
    batch: Batch
    compressed: Compressed  # of a single column
    amplitudes: Array
    state: Array
    residual: Array
    cost: float

    def equivalent(self) -> Reduction:
        """A few columns that give the same products of the Jacobian."""
        count, scale = self.state.shape[1], self.batch.parts[0].weights.scale
        both = np.empty((count + self.residual.shape[1], len(scale)))
        np.multiply(self.amplitudes.T, scale, out=both[:count])
        both[count:] = self.residual.T
        if alike_rows(self.state):
            rows, kinds = [_triangle(both.T)], self.state[:1]
        else:
            codes = (self.state == kernels.FREE) @ (1 << np.arange(count))
            order = np.argsort(codes.astype(np.min_scalar_type(1 << count)), kind="stable")
            each = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
            rows = [_triangle(both.take(own, axis=1).T) for own in each]
            kinds = self.state[[own[0] for own in each]]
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
    pattern = part.weights.patterns[part.weights.pattern[0]]
    atoms = basis.atoms(slice(None))[0] * pattern
    if atoms.shape[1] < len(atoms) or not np.isfinite(atoms).all():
        return None
    packed, reflections, *_ = dgeqrf(atoms.T, overwrite_a=True)
    factor, ortho = _upper(packed).T[None], dorgqr(packed, reflections)[0]
    reduced = part.matmul(np.multiply(ortho, pattern[:, None], order="C"))
    reduced *= scale[:, None]
    size = part.total(2)
    if not (leftover := size - float(np.vdot(reduced, reduced))) > _LEAST_RESIDUAL * size:
        return None
    curves = basis.mixed(factor)
    amplitudes, state, residual = _solve(batch, curves, reduced, scale)
    compressed = Compressed(basis, factor, curves, np.zeros(0), np.zeros(0))
    cost = leftover + float(np.vdot(residual, residual))
    return UniformSolution(batch, compressed, amplitudes, state, residual, cost)


def _template(batch: Batch, count: int) -> Batch:
    """`_copies_of_first`, kept for the few small sizes that every evaluation asks for."""
    if count not in batch.templates:
        batch.templates[count] = _copies_of_first(batch, count)
    return batch.templates[count]


def _copies_of_first(batch: Batch, count: int) -> Batch:
    """That many groups like the batch's first, with no bounds and no data."""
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


def _solve(batch: Batch, curves: Array, reduced: Array, scale: Array) -> tuple[Array, Array, Array]:
    """Without bounds the solve is one linear map. Only columns that break a bound need more."""
    atoms = reduced.shape[1]
    rest = np.eye(atoms)
    linear, states = solved(_template(batch, atoms), curves.repeat(atoms, axis=0), rest)
    amplitudes = reduced @ linear / np.where(scale > 0, scale, 1.0)[:, None]
    residual, state = reduced @ rest, np.repeat(states[:1], len(reduced), axis=0)
    outside = scale == 0
    beyond = np.flatnonzero((amplitudes < batch.lower) | (amplitudes > batch.upper))
    outside[beyond // amplitudes.shape[1]] = True
    if len(hard := np.flatnonzero(outside)):
        few = replace(
            _copies_of_first(batch, len(hard)), lower=batch.lower[hard], upper=batch.upper[hard]
        )
        rest = reduced[hard]
        amplitudes[hard], state[hard] = solved(few, curves * scale[hard, None, None], rest)
        residual[hard] = rest
    return amplitudes, state, residual

"""Many columns with one basis and one pattern of weights, as in an image.

One factorisation and one matrix product serve them all. The Jacobian's products are quadratic in
each column's amplitudes and residual, so a few columns with the same second moments stand in.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from varpro_workbench.core import kernels
from varpro_workbench.core.batches import Batch
from varpro_workbench.core.problem import Array, Basis
from varpro_workbench.core.reduction import Compressed, Reduction, solved

# Below this share of the data's sum of squares, the residual's cannot be taken by difference.
_LEAST_RESIDUAL = 1e-6


@dataclass(frozen=True)
class Condensed:
    amplitudes: Array
    state: Array
    cost: float
    stand_in: Reduction


def condense(bases: Sequence[Basis], batch: Batch) -> Condensed | None:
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
    ortho, triangle = np.linalg.qr(atoms.T)
    weighted, reduced = ortho * pattern[:, None], np.empty((len(scale), len(atoms)))
    for columns, data in part.runs():
        np.matmul(data, weighted, out=reduced[columns])
    reduced *= scale[:, None]
    size = part.total(2)
    if not (leftover := size - float(np.vdot(reduced, reduced))) > _LEAST_RESIDUAL * size:
        return None
    curves = basis.mixing @ triangle.T
    if basis.gain is not None:
        curves *= basis.gain[:, :, None]
    amplitudes, state, residual = _solve(batch, curves, reduced, scale)

    rows, states = [], []
    both = np.hstack([amplitudes * scale[:, None], residual])
    codes = (state == kernels.FREE) @ (1 << np.arange(state.shape[1]))
    for code, first in zip(*np.unique(codes, return_index=True), strict=True):
        rows.append(np.linalg.qr(both[codes == code], mode="r"))
        states += [state[first]] * len(rows[-1])
    moments, few = np.vstack(rows), _like_first(batch, len(states))
    own, rest = (np.ascontiguousarray(a) for a in np.hsplit(moments, [amplitudes.shape[1]]))
    curves = np.repeat(curves, len(own), axis=0)
    compressed = Compressed(basis, triangle.T[None], curves, rest, np.zeros(0))
    stand_in = Reduction(few, [compressed], curves, rest, np.zeros(0), own, np.array(states))
    return Condensed(amplitudes, state, leftover + float(np.vdot(residual, residual)), stand_in)


def _like_first(batch: Batch, count: int) -> Batch:
    """That many groups like the batch's first, with no bounds and no data."""
    places, shape = np.arange(count + 1, dtype=np.int64), (count, batch.lower.shape[1])
    return replace(
        batch,
        parts=[replace(batch.parts[0], pieces=slice(0, count))],
        starts=places,
        members=places[:-1],
        group=places[:-1],
        target=np.repeat(batch.target[:1], count, axis=0),
        local=np.repeat(batch.local[:1], count, axis=0),
        index=np.repeat(batch.index[:1], count, axis=0),
        lower=np.full(shape, -np.inf),
        upper=np.full(shape, np.inf),
        ridge=np.zeros(shape),
    )


def _solve(batch: Batch, curves: Array, reduced: Array, scale: Array) -> tuple[Array, Array, Array]:
    """Without bounds the solve is one linear map. Only columns that break a bound need more."""
    atoms = reduced.shape[1]
    rest = np.eye(atoms)
    linear, states = solved(_like_first(batch, atoms), np.repeat(curves, atoms, axis=0), rest)
    amplitudes = reduced @ linear / np.where(scale > 0, scale, 1.0)[:, None]
    residual, state = reduced @ rest, np.repeat(states[:1], len(reduced), axis=0)
    outside = ((amplitudes < batch.lower) | (amplitudes > batch.upper)).any(axis=1)
    if len(hard := np.flatnonzero(outside | (scale == 0))):
        few = replace(
            _like_first(batch, len(hard)), lower=batch.lower[hard], upper=batch.upper[hard]
        )
        rest = reduced[hard]
        amplitudes[hard], state[hard] = solved(few, curves * scale[hard, None, None], rest)
        residual[hard] = rest
    return amplitudes, state, residual

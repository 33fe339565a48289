"""The Jacobian of a batch's residual, held only as its products with itself and the residual."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from varpro_workbench.core import kernels
from varpro_workbench.core.batches import join
from varpro_workbench.core.lanes import scratch
from varpro_workbench.core.problem import Array, alike_rows
from varpro_workbench.core.reduction import Reduction, floats

# The work in one group above which the projection is taken by difference.
_DIRECT_LIMIT = 300_000


@dataclass(frozen=True)
class Jacobian:
    """Kaufman's Jacobian and then the residual, as their products, for all groups or for each.

    The rest is there if it was asked for, with an entry a group and the parameters of its `index`.
    """

    gram: Array  # (groups or 1, parameters + 1, parameters + 1)
    rounding: Array  # (groups or 1, parameters): of the diagonal, what may be rounding error
    overlaps: Array  # (groups, parameters, amplitudes): the derivatives' part in the curves' span
    inverse: Array  # (groups, amplitudes, amplitudes): times its transpose, (curves' Gram)^-1
    spanned: Array  # (groups, amplitudes, amplitudes)
    state: Array


def model_slopes(reduction: Reduction) -> Array:
    """The model's derivatives at fixed amplitudes: (pieces, parameters, atoms)."""
    batch = reduction.batch
    of_pieces = batch.amplitudes(reduction.amplitudes)
    return join(
        [
            part.basis.model_slopes(of_pieces[own.pieces, : part.curves.shape[1]]) @ part.factor
            for part, own in zip(reduction.parts, batch.parts, strict=True)
        ]
    )


def project(
    reduction: Reduction, state: Array, total: int | None = None, each: bool = True
) -> Jacobian:
    """Project the derivatives off the curves that `state` marks as free.

    With `total`, the products are added up over a whole vector of that many parameters.
    `each` asks for every group's `overlaps`, `inverse` and `spanned`.
    """
    batch, (groups, count) = reduction.batch, reduction.amplitudes.shape
    size, length = batch.index.shape[1] + 1, batch.most_pieces * reduction.curves.shape[2]
    by_difference = length * size * size > _DIRECT_LIMIT and size > 2 * batch.local_index.shape[1]
    if total is None:
        places, gram = np.arange(size, dtype=np.int64)[None], np.zeros((groups, size, size))
    else:
        places, gram = np.full((groups, size), total, np.int64), np.zeros((1, total + 1, total + 1))
        places[:, :-1] = batch.index
    taken, kept, state = np.zeros(gram.shape[:2]), groups if each else 1, state.astype(np.int64)
    overlaps, spanned = np.empty((kept, size, count)), np.empty((kept, count, count))
    inverse = np.zeros((groups * each, count, count))
    rows = scratch(count + size, length + count * batch.has_ridge)
    kernels.project(
        *(batch.starts, batch.members, floats(reduction.curves), batch.target, batch.ridge),
        *(floats(reduction.residual), reduction.amplitudes, state, model_slopes(reduction)),
        *(batch.local_index, places, by_difference, gram, taken, overlaps, spanned, inverse),
        *(rows, np.zeros((len(rows), 2), np.int64)),
    )
    rounding = taken[:, :-1] * (1e-14 if by_difference else 1e-23)
    return Jacobian(gram, rounding, overlaps[:, :-1], inverse.mT, spanned, state)


def second_term(reduction: Reduction, jacobian: Jacobian) -> Array:
    """What Golub and Pereyra's Jacobian has beyond Kaufman's: (groups, parameters, amplitudes)."""
    batch = reduction.batch
    of_parts = []
    for part, own in zip(reduction.parts, batch.parts, strict=True):
        by_atom = part.factor @ reduction.residual[own.pieces, : part.factor.shape[1], None]
        of_parts.append(part.basis.curve_slopes_dot(by_atom[:, :, 0]))
    total = jacobian.overlaps.size
    summed = np.bincount(batch.slope_places, join(of_parts).ravel(), total + 1)[:total]
    result: Array = summed.reshape(jacobian.overlaps.shape) @ jacobian.inverse
    return result


def gather(values: Array, index: Array, size: int) -> Array:
    """Add up one vector or one matrix a group, over the whole vector of parameters."""
    places = index + 1  # padding lands in a first entry, which is cut off
    if values.ndim == 2:
        return np.bincount(places.ravel(), values.ravel(), size + 1)[1:].astype(float, copy=False)
    if len(places) > 1 and alike_rows(places):
        places, values = places[:1], values.sum(axis=0)
    pairs = places[:, :, None] * (size + 1) + places[:, None, :]
    summed = np.bincount(pairs.ravel(), values.ravel(), (size + 1) ** 2).astype(float)
    return summed.reshape(size + 1, size + 1)[1:, 1:]

"""What one batch adds to the objective and its derivatives. It is small beside the batch's data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from varpro_workbench.core import jacobian as jac
from varpro_workbench.core import kernels
from varpro_workbench.core.batches import Batch, join
from varpro_workbench.core.problem import Array, Basis
from varpro_workbench.core.reduction import Reduction, least_squares
from varpro_workbench.core.uniform import condense

# "fixed" holds the amplitudes still, as alternating least squares does.
Derivatives = Literal["kaufman", "golub_pereyra", "fixed"]


@dataclass(frozen=True)
class Request:
    bases: Sequence[Basis]
    poisson: bool
    precision: float  # of amplitudes that are iterated for
    size: int = 0  # the number of parameters
    derivatives: Derivatives | None = None
    by_group: bool = False  # keep each group's cost and products apart
    response: bool = False
    keep: bool = False  # the reduction, from which the errors follow


@dataclass(frozen=True)
class Solved:
    amplitudes: Array  # (groups, amplitudes)
    state: Array

    @classmethod
    def of(cls, shares: Sequence[Share]) -> Solved:
        each = [share.solved for share in shares if share.solved]
        return cls(join([s.amplitudes for s in each]), join([s.state for s in each]))


@dataclass(frozen=True)
class Share:
    solved: Solved | None
    costs: Array  # one a part
    ridge_cost: float = 0.0
    group_costs: Array | None = None
    gram: Array | None = None  # of the Jacobian, and last the residual
    rounding: Array | None = None
    response: Array | None = None  # (groups, parameters, amplitudes): d amplitude / d parameter
    reduction: Reduction | None = None


def reduce(request: Request, batch: Batch, start: Array | None) -> Reduction:
    if not request.poisson:
        return least_squares(request.bases, batch)
    from varpro_workbench.core.poisson import likelihood

    return likelihood(request.bases, batch, start, request.precision)


def share_of(request: Request, batch: Batch, start: Array | None) -> Share:
    """`start` has amplitudes to iterate from."""
    general = request.poisson or request.by_group or request.response
    if not general and (condensed := condense(request.bases, batch)):
        share = Share(Solved(condensed.amplitudes, condensed.state), np.array([condensed.cost]))
        if request.derivatives is None:
            return share
        reduction = condensed.stand_in()
    else:
        reduction = reduce(request, batch, start)
        shrunk = np.zeros((1, 1))
        if batch.ridge.any():
            shrunk = (batch.ridge * reduction.amplitudes * (reduction.state != kernels.UNSEEN)) ** 2
        share = Share(
            Solved(reduction.amplitudes, reduction.state),
            np.add.reduceat(reduction.costs, [part.pieces.start for part in batch.parts]),
            float(shrunk.sum()),
            np.bincount(batch.group, reduction.costs) + shrunk.sum(1) if request.by_group else None,
            reduction=reduction if request.keep else None,
        )
    if request.derivatives is None or request.size == 0:
        return share
    state = reduction.state * (request.derivatives != "fixed")
    jacobian = jac.project(reduction, jac.model_slopes(reduction), state)
    gram, index, response = jacobian.gram, reduction.batch.index, None
    rounding = jacobian.rounding * np.einsum("gpk,gpk->gp", jacobian.overlaps, jacobian.overlaps)
    if request.derivatives == "golub_pereyra" or request.response:
        second = jac.second_term(reduction, jacobian)
        if request.response:
            response = (second - jacobian.overlaps) @ jacobian.inverse.transpose(0, 2, 1)
        if request.derivatives == "golub_pereyra":
            gram[:, :-1, :-1] += second @ second.transpose(0, 2, 1)
    if not request.by_group:
        with_residual = np.concatenate([index, np.full((len(index), 1), request.size)], axis=1)
        gram = jac.gather(gram, with_residual, request.size + 1)
        rounding = jac.gather(rounding, index, request.size)
    return replace(share, gram=gram, rounding=rounding, response=response)

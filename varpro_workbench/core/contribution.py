"""What one batch adds to the objective and its derivatives. It is small beside the batch's data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from varpro_workbench.core import jacobian as jac
from varpro_workbench.core import kernels
from varpro_workbench.core.batches import Batch, join
from varpro_workbench.core.noise import Noise
from varpro_workbench.core.problem import Array, Basis
from varpro_workbench.core.reduction import Reduction
from varpro_workbench.core.uniform import solve_uniform

# "fixed" holds the amplitudes still, as alternating least squares does.
Derivatives = Literal["kaufman", "golub_pereyra", "fixed"]


@dataclass(frozen=True)
class Evaluation:
    """The curves at one set of parameters, and what each batch is to compute from them."""

    bases: Sequence[Basis]
    noise: Noise
    precision: float  # of amplitudes that are iterated for
    size: int = 0  # the number of parameters
    derivatives: Derivatives | None = None
    by_group: bool = False  # keep each group's cost and products apart
    amplitude_slopes: bool = False  # which penalties on the amplitudes need
    keep_reduction: bool = False  # the errors follow from it


@dataclass(frozen=True)
class Solved:
    amplitudes: Array  # (groups, amplitudes)
    state: Array  # of each amplitude, as `kernels` numbers them

    @classmethod
    def of(cls, contributions: Sequence[Contribution]) -> Solved:
        solved = [each.solved for each in contributions if each.solved]
        return cls(join([s.amplitudes for s in solved]), join([s.state for s in solved]))


@dataclass(frozen=True)
class Contribution:
    solved: Solved | None
    costs: Array  # one a part
    ridge_cost: float = 0.0
    group_costs: Array | None = None
    gram: Array | None = None  # of the Jacobian, and last the residual
    rounding: Array | None = None
    amplitude_slopes: Array | None = None  # (groups, parameters, amplitudes)
    reduction: Reduction | None = None


def reduce(evaluation: Evaluation, batch: Batch, start: Array | None) -> Reduction:
    return evaluation.noise.reduce(evaluation.bases, batch, start, evaluation.precision)


def contribution_of(evaluation: Evaluation, batch: Batch, start: Array | None) -> Contribution:
    """`start` has amplitudes to iterate from."""
    general = evaluation.noise.counts or evaluation.by_group or evaluation.amplitude_slopes
    if not general and (uniform := solve_uniform(evaluation.bases, batch)):
        found = Contribution(Solved(uniform.amplitudes, uniform.state), np.array([uniform.cost]))
        if evaluation.derivatives is None:
            return found
        reduction = uniform.equivalent()
    else:
        reduction = reduce(evaluation, batch, start)
        ridge_costs, by_group = np.zeros((1, 1)), None
        if batch.has_ridge:
            present = reduction.state != kernels.ZERO_CURVE
            ridge_costs = (batch.ridge * reduction.amplitudes * present) ** 2
        if evaluation.by_group:
            by_group = np.bincount(batch.group, reduction.costs) + ridge_costs.sum(1)
        found = Contribution(
            Solved(reduction.amplitudes, reduction.state),
            np.add.reduceat(reduction.costs, [part.pieces.start for part in batch.parts]),
            float(ridge_costs.sum()),
            by_group,
            reduction=reduction if evaluation.keep_reduction else None,
        )
    if evaluation.derivatives is None or evaluation.size == 0:
        return found
    state = 0 * reduction.state if evaluation.derivatives == "fixed" else reduction.state
    exact, total = evaluation.derivatives == "golub_pereyra", evaluation.size
    each = exact or evaluation.amplitude_slopes
    jacobian = jac.project(reduction, state, None if evaluation.by_group else total, each)
    gram, rounding, slopes = jacobian.gram, jacobian.rounding, None
    if each:
        second = jac.second_term(reduction, jacobian)
        if evaluation.amplitude_slopes:
            slopes = (second - jacobian.overlaps) @ jacobian.inverse.mT
        if exact:
            more, index = second @ second.mT, reduction.batch.index
            gram[:, :-1, :-1] += more if evaluation.by_group else jac.gather(more, index, total)
    if not evaluation.by_group:
        gram, rounding = gram[0], rounding[0]
    return replace(found, gram=gram, rounding=rounding, amplitude_slopes=slopes)

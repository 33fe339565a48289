"""The objective with the amplitudes solved for, and its derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from varpro_workbench.core import jacobian as jac
from varpro_workbench.core import kernels
from varpro_workbench.core.batches import Batch, cut
from varpro_workbench.core.problem import Array, Basis, Problem
from varpro_workbench.core.reduction import Reduction, least_squares
from varpro_workbench.core.threads import run_all

# "fixed" holds the amplitudes still, as alternating least squares does.
Derivatives = Literal["kaufman", "golub_pereyra", "fixed"]


@dataclass
class Point:
    """The objective at `x`. Nearby it is cost + 2 gradient.step + step.hessian.step."""

    x: Array
    bases: Sequence[Basis]
    amplitudes: Array  # (groups, amplitudes)
    state: Array
    block_costs: Array
    ridge_cost: float
    gradient: Array
    hessian: Array
    rounding: Array  # the part of the Hessian's diagonal that may be rounding error
    penalties: list[float] = field(default_factory=list)
    reductions: Sequence[Reduction] = ()

    @property
    def cost(self) -> float:
        total = self.block_costs.sum() + self.ridge_cost + np.square(self.penalties).sum()
        return float(total)

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.cost + self.gradient.sum() + self.hessian.sum()))


@dataclass(frozen=True)
class _Share:
    """What one batch adds."""

    reduction: Reduction
    gram: Array | None = None
    rounding: Array | None = None
    response: Array | None = None  # (groups, parameters, amplitudes): d amplitude / d parameter


class Projection:
    """Evaluates a problem at one set of parameters after another."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._batches: list[Batch] = []

    @cached_property
    def points(self) -> int:
        return int(sum(block.weights.counts().sum() for block in self.problem.blocks))

    @cached_property
    def size(self) -> float:
        """The weighted sum of squares of the data; for counts, their sum."""
        total = 0.0
        for block in self.problem.blocks:
            data, weights = block.data, block.weights
            terms = [data] if self.problem.poisson else [data, data]
            if len(weights.patterns) == 1:
                rule, squares = "j,", weights.patterns[0] ** 2
            else:
                rule, squares = "ij,", weights.patterns[weights.pattern] ** 2
            rule += ",".join(["ij"] * len(terms)) + "->i"
            total += float(np.einsum(rule, squares, *terms) @ weights.scale**2)
        return total

    def evaluate(
        self, x: Array, derivatives: Derivatives | None = "kaufman", near: Point | None = None
    ) -> Point:
        """`near` is an earlier point, from which iterated amplitudes start."""
        problem, size = self.problem, len(x)
        with np.errstate(all="ignore"):
            bases = problem.bases(x, derivatives is not None)
            self._batches = self._batches or cut(problem, any(basis.varies for basis in bases))
            shares = run_all(
                lambda batch: self._share(self._reduce(bases, batch, near), derivatives, size),
                self._batches,
            )
            reductions = [share.reduction for share in shares]
            amplitudes = np.concatenate([reduction.amplitudes for reduction in reductions])
            costs = np.zeros(len(bases))
            gram, rounding = np.zeros((size + 1, size + 1)), np.zeros(size)
            for share in shares:
                for number, _, pieces in share.reduction.batch.parts:
                    costs[number] += share.reduction.costs[pieces].sum()
                if share.gram is not None and share.rounding is not None:
                    gram += share.gram
                    rounding += share.rounding
            state = np.concatenate([reduction.state for reduction in reductions])
            shrunk = (problem.ridge * amplitudes)[state != kernels.UNSEEN]
            point = Point(
                x,
                bases,
                amplitudes,
                state,
                costs,
                float(shrunk @ shrunk),
                -gram[-1, :-1],
                gram[:-1, :-1],
                rounding,
                reductions=reductions,
            )
            self._add_penalties(point, shares)
        return point

    def _reduce(self, bases: Sequence[Basis], batch: Batch, near: Point | None) -> Reduction:
        if not self.problem.poisson:
            return least_squares(self.problem, bases, batch)
        from varpro_workbench.core.poisson import likelihood

        return likelihood(self.problem, bases, batch, None if near is None else near.amplitudes)

    def _share(self, reduction: Reduction, derivatives: Derivatives | None, size: int) -> _Share:
        if derivatives is None or size == 0:
            return _Share(reduction)
        state = reduction.state * (derivatives != "fixed")
        jacobian = jac.project(reduction, jac.model_slopes(reduction), state)
        gram, index, response = jacobian.gram, reduction.batch.index, None
        whole = np.einsum("gpk,gpk->gp", jacobian.overlaps, jacobian.overlaps)
        if derivatives == "golub_pereyra" or self.problem.penalties:
            second = jac.second_term(reduction, jacobian)
            response = (second - jacobian.overlaps) @ jacobian.inverse.transpose(0, 2, 1)
            if derivatives == "golub_pereyra":
                gram[:, :-1, :-1] += second @ second.transpose(0, 2, 1)
        with_residual = np.concatenate([index, np.full((len(index), 1), size)], axis=1)
        return _Share(
            reduction,
            jac.gather(gram, with_residual, size + 1),
            jacobian.rounding * jac.gather(whole, index, size),
            response,
        )

    def _add_penalties(self, point: Point, shares: Sequence[_Share]) -> None:
        if self.problem.penalties is None:
            return
        for penalty in self.problem.penalties(point.x, point.amplitudes):
            point.penalties.append(penalty.value)
            slope = penalty.by_parameter.copy()
            for share in shares:
                if share.response is not None:
                    batch = share.reduction.batch
                    through = share.response @ penalty.by_amplitude[batch.groups, :, None]
                    slope += jac.gather(through[:, :, 0], batch.index, len(slope))
            point.gradient += penalty.value * slope
            point.hessian += np.outer(slope, slope)

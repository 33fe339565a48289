"""The objective with the amplitudes solved for, and its derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import groupby
from typing import TypeVar

import numpy as np

from varpro_workbench.core import jacobian as jac
from varpro_workbench.core.batches import Batch, cut, join, map_batches
from varpro_workbench.core.contribution import (
    Contribution,
    Derivatives,
    Evaluation,
    Solved,
    contribution_of,
    reduce,
)
from varpro_workbench.core.problem import Array, Basis, Block, Problem
from varpro_workbench.core.reduction import Reduction
from varpro_workbench.core.threads import run_all

R = TypeVar("R")
Amplitudes = Solved | Callable[[], Solved]

# Up to this many points, a point keeps its reductions, and its amplitudes are exact to rounding.
_SMALL = 500_000
# From this many points on, a rough search on a sample pays.
_SAMPLED = 2_000_000
# From this many parameters on, groups that have none in common are searched each on its own.
_MANY_PARAMETERS = 40


@dataclass
class Point:
    """The objective at `x`. Nearby it is cost + 2 gradient.step + step.hessian.step.

    The Hessian is block-diagonal, and `places` leads from its blocks to the parameters. There is
    one block, or else one for each group.
    """

    x: Array
    evaluation: Evaluation
    batches: Sequence[Batch]
    solved: Amplitudes
    block_costs: Array
    ridge_cost: float
    gradient: Array
    hessians: Array  # (blocks, size, size)
    places: Array  # (blocks, size), padded with -1
    rounding: Array  # the part of the Hessian's diagonal that may be rounding error
    group_costs: Array | None = None
    penalties: list[float] = field(default_factory=list)
    reductions: Sequence[Reduction] = ()

    @property
    def amplitudes(self) -> Array:
        return self.fetch().amplitudes

    @property
    def state(self) -> Array:
        return self.fetch().state

    def fetch(self) -> Solved:
        """For chunked data, this takes one more pass over them."""
        if not isinstance(self.solved, Solved):
            self.solved = self.solved()
        return self.solved

    @property
    def bases(self) -> Sequence[Basis]:
        return self.evaluation.bases

    @property
    def hessian(self) -> Array:
        if len(self.hessians) == 1 and self.group_costs is None:
            return np.asarray(self.hessians[0])
        return jac.gather(self.hessians, self.places, len(self.x))

    @property
    def curvature(self) -> Array:
        """The Hessian's diagonal."""
        if len(self.hessians) == 1 and self.group_costs is None:
            return np.asarray(self.hessians[0].diagonal())
        return jac.gather(self.hessians.diagonal(axis1=1, axis2=2), self.places, len(self.x))

    @property
    def cost(self) -> float:
        total = self.block_costs.sum() + self.ridge_cost + sum(p * p for p in self.penalties)
        return float(total)

    @property
    def finite(self) -> bool:
        with np.errstate(all="ignore"):
            return bool(np.isfinite(self.cost + self.gradient.sum() + self.hessians.sum()))

    def of_reductions(self, function: Callable[[Reduction], R]) -> list[R]:
        """`function` of each batch's reduction, which is made again if it was not kept."""
        if self.reductions:
            return run_all(function, self.reductions)
        task = partial(_of_reduction, function, self.evaluation)
        return map_batches(task, self.batches, self.amplitudes)


def _of_reduction(
    function: Callable[[Reduction], R], evaluation: Evaluation, batch: Batch, start: Array | None
) -> R:
    return function(reduce(evaluation, batch, start))


def _without_amplitudes(evaluation: Evaluation, batch: Batch, start: Array | None) -> Contribution:
    return replace(contribution_of(evaluation, batch, start), solved=None)


def _solved(evaluation: Evaluation, batches: Sequence[Batch]) -> Solved:
    with np.errstate(all="ignore"):
        task = partial(contribution_of, replace(evaluation, derivatives=None))
        return Solved.of(map_batches(task, batches, None))


def _size(power: int, batch: Batch, start: Array | None) -> float:
    return sum(part.total(power) for part in batch.parts)


class Projection:
    """Evaluates a problem at one set of parameters after another."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.points = int(sum(block.weights.counts().sum() for block in problem.blocks))
        self.batches, self.sampled = cut(problem), False

    @cached_property
    def size(self) -> float:
        """The weighted sum of squares of the data; for counts, their sum."""
        if not self.sampled and None not in (known := [b.size for b in self.problem.blocks]):
            return sum(filter(None, known))
        return sum(map_batches(partial(_size, self.problem.noise.size_power), self.batches, None))

    @cached_property
    def separate(self) -> Array | None:
        """The places of each group's parameters, if they are many and no two groups share one."""
        if (
            self.problem.penalties
            or max(b.index.max(initial=0) for b in self.batches) < _MANY_PARAMETERS
        ):
            return None
        places = join([batch.index for batch in self.batches], -1)
        return places if np.bincount(places[places >= 0]).max() == 1 < len(places) else None

    def with_blocks(self, blocks: Sequence[Block]) -> Projection:
        """The same problem with other data."""
        return Projection(replace(self.problem, blocks=blocks))

    def of_groups(self, groups: Array) -> Projection | None:
        """Some of the groups, in rising order. None if the problem is not that simple."""
        problem, (block, *others) = self.problem, self.problem.blocks
        if others or problem.noise.counts or problem.noise.shared or self.batches[0].chunk:
            return None
        at = np.flatnonzero(np.isin(block.group, groups))
        group, weights = np.searchsorted(groups, block.group[at]), block.weights.select(at)
        own = Block(block.data[at], weights, group, block.target[at], block.parameters[at])

        def bases(x: Array, derivatives: bool) -> list[Basis]:
            return [problem.bases(x, derivatives)[0].among(at)]

        rules = {key: getattr(problem, key)[groups] for key in ("lower", "upper", "ridge")}
        part = Projection(replace(problem, blocks=[own], bases=bases, penalties=None, **rules))
        apart = self.separate is not None
        part.separate = join([batch.index for batch in part.batches], -1) if apart else None
        return part

    def sample(self) -> Projection | None:
        """A sixteenth of a large problem, on which a rough search is cheap."""
        whole = self.problem.penalties or self.problem.ridge.any() or self.separate is not None
        if whole or self.points < _SAMPLED:
            return None
        # A chunk is loaded whole, so it is taken whole.
        runs = [list(run) for _, run in groupby(self.batches, lambda b: id(b.chunk or b))]
        if len(runs) < 32:  # a sixteenth would be fewer than two
            return None
        sample, groups = Projection.__new__(Projection), 0
        sample.problem, sample.batches = self.problem, []
        sample.separate, sample.sampled = None, True
        for batch in (batch for run in runs[8::16] for batch in run):
            sample.batches.append(replace(batch, groups=slice(groups, groups + len(batch.lower))))
            groups += len(batch.lower)
        parts = [part for batch in sample.batches for part in batch.parts]
        sample.points = int(sum(part.weights.counts().sum() for part in parts))
        return sample

    def evaluate(
        self, x: Array, derivatives: Derivatives | None = "kaufman", near: Point | None = None
    ) -> Point:
        """`near` is an earlier point, from which iterated amplitudes start."""
        problem, small = self.problem, self.points <= _SMALL
        with np.errstate(all="ignore"):
            evaluation = Evaluation(
                problem.bases(x, derivatives is not None),
                problem.noise,
                1e-5 if small else 1e-3,  # the amplitudes' error is about the square of this
                len(x),
                derivatives,
                self.separate is not None,
                problem.penalties is not None,
                small and self.batches[0].chunk is None,
            )
            solved, summands = self._contributions(
                evaluation, near if problem.noise.counts else None
            )
            point = self._added_up(x, evaluation, solved, summands)
            self._add_penalties(point, summands)
        return point

    def _contributions(
        self, evaluation: Evaluation, near: Point | None
    ) -> tuple[Amplitudes, list[Contribution]]:
        chunked = self.batches[0].chunk is not None
        if chunked and not evaluation.amplitude_slopes:
            # Amplitudes grow with the data, so workers neither return nor keep them meanwhile.
            summands = map_batches(partial(_without_amplitudes, evaluation), self.batches, None)
            return partial(_solved, evaluation, self.batches), summands
        start = near.amplitudes if near else None
        summands = map_batches(partial(contribution_of, evaluation), self.batches, start)
        return Solved.of(summands), summands

    def _added_up(
        self, x: Array, evaluation: Evaluation, solved: Amplitudes, summands: Sequence[Contribution]
    ) -> Point:
        size, costs = len(x), np.zeros(len(evaluation.bases))
        for batch, each in zip(self.batches, summands, strict=True):
            for part, cost in zip(batch.parts, each.costs, strict=True):
                costs[part.block] += cost
        grams = [each.gram for each in summands if each.gram is not None]
        roundings = [each.rounding for each in summands if each.rounding is not None]
        kept = [each.reduction for each in summands if each.reduction is not None]
        group_costs = None
        if (places := self.separate) is None:
            gram, places = sum(grams, np.zeros((size + 1, size + 1))), np.arange(size)[None]
            gradient, hessians = -gram[-1, :-1], gram[None, :-1, :-1]
            rounding = sum(roundings, np.zeros(size))
        else:
            own = [each.group_costs for each in summands if each.group_costs is not None]
            group_costs = np.concatenate(own)
            hessians = np.zeros((*places.shape, places.shape[1]))
            gradient, rounding = np.zeros((2, size))
            if grams:
                hessians = join([gram[:, :-1, :-1] for gram in grams])
                gradient = jac.gather(join([-gram[:, -1, :-1] for gram in grams]), places, size)
                rounding = jac.gather(join(roundings), places, size)
        return Point(
            x,
            replace(evaluation, derivatives=None),
            self.batches,
            solved,
            costs,
            sum(each.ridge_cost for each in summands),
            gradient,
            hessians,
            places,
            rounding,
            group_costs,
            reductions=kept if len(kept) == len(summands) else (),
        )

    def _add_penalties(self, point: Point, summands: Sequence[Contribution]) -> None:
        if self.problem.penalties is None:
            return
        for penalty in self.problem.penalties(point.x, point.amplitudes):
            point.penalties.append(penalty.value)
            slope = penalty.by_parameter.copy()
            for batch, each in zip(self.batches, summands, strict=True):
                if each.amplitude_slopes is not None:
                    through = each.amplitude_slopes @ penalty.by_amplitude[batch.groups, :, None]
                    slope += jac.gather(through[:, :, 0], batch.index, len(slope))
            point.gradient += penalty.value * slope
            point.hessians += np.outer(slope, slope)

"""Comparing fits to the same points: by BIC, by cross-validation and by what is left."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from varpro_workbench.core.pointwise import curves_of
from varpro_workbench.core.problem import Array
from varpro_workbench.data.noise import Correlation, correlation_of
from varpro_workbench.fitting.residuals import structure_of
from varpro_workbench.fitting.result import Result
from varpro_workbench.fitting.solution import Solution

_MOST_TRACES = 128
_FOLDS = 5
# A model with a flaw, such as two equal lifetimes, must fit this much better to be chosen.
_HANDICAP = 1.1
# A sum of squares below this share of the data's own is rounding.
_EXACT = 1e-13


@dataclass(frozen=True)
class Score:
    cost: float
    held_out: float  # the cost, had each point been foretold from the others
    size: float  # the cost of no model at all
    points: int
    traces: int
    amplitudes: int
    parameters: int
    poisson: bool
    dispersion: float  # of counts: their variance over Poisson's
    structured: bool
    correlation: Correlation
    flaws: tuple[str, ...]


def score_of(result: Result, flaws: Sequence[str] = ()) -> Score:
    solution = result._solution
    size, poisson = solution.solver.search.size, solution.problem.poisson
    exact, names = result.rss <= _EXACT * size, list(solution.binding.traces)
    inside, outside, found = 0.0, 0.0, []
    for name in names:
        residual, curves, share = _weighted(solution, name)
        own = Correlation() if exact else correlation_of(residual)
        part = share * float((residual**2).sum())
        found.append((own.along * part, own.across * part))
        inside += part
        outside += share * _held_out(residual, curves, round(own.along))
    along, across = np.sum(found, axis=0) / inside if inside else (1.0, 1.0)
    cost = max(result.rss, _EXACT * size, 1e-300)
    structures = (structure_of(solution, name) for name in names if not exact)
    return Score(
        cost,
        cost + (0.0 if exact else outside - inside),
        size,
        result.points,
        sum(int(np.count_nonzero(each.counts)) for each in solution.binding.traces.values()),
        solution.unknowns - len(solution.x),
        len(solution.x),
        poisson,
        max(inside / max(result.degrees_of_freedom, 1), 1.0) if poisson else 1.0,
        any(each is not None and each.systematic for each in structures),
        Correlation(float(along), float(across)),
        tuple(flaws),
    )


def point_weights(solution: Solution, name: str, columns: Array | slice) -> Array:
    """Those of the fit. For counts, the ones that make their noise even."""
    weights = solution.binding.blocks[name].weights.dense(columns)
    if solution.problem.poisson:
        weights = weights / np.sqrt(np.maximum(solution.fitted(name, columns), 0.05))
    return weights


def _weighted(solution: Solution, name: str) -> tuple[Array, Array, float]:
    """The residual and the curves of some traces, in order, and how many each stands for."""
    traces, number = solution.binding.traces[name], list(solution.binding.traces).index(name)
    lit = np.flatnonzero(traces.counts)
    columns = lit[:: -(-len(lit) // _MOST_TRACES)]
    weights, order = point_weights(solution, name, columns), np.argsort(traces.grid.points)
    with np.errstate(all="ignore"):
        curves = curves_of(solution.point.bases[number], columns, solution.problem.poisson)
    residual = (traces.data[columns] - solution.fitted(name, columns)) * weights
    return residual[:, order], (curves * weights[:, None])[:, :, order], len(lit) / len(columns)


def _held_out(residual: Array, curves: Array, run: int) -> float:
    """The sum of squares when each fold is foretold with amplitudes fitted to the other folds.

    Folds take turns in runs as long as the noise's memory, so that neighbours give nothing away.
    """
    spanned = np.linalg.qr(curves.swapaxes(1, 2))[0]
    fold, total = np.arange(residual.shape[1]) // run % _FOLDS, 0.0
    for number in range(_FOLDS):
        own, left = spanned[:, fold == number], residual[:, fold == number, None]
        # The small ridge keeps a curve that lives within one run from being foretold by noise.
        rest = 1.05 * np.eye(own.shape[2]) - own.swapaxes(1, 2) @ own
        total += float(((left + own @ np.linalg.solve(rest, own.swapaxes(1, 2) @ left)) ** 2).sum())
    return total


class Judge:
    """Weighs fits, taking the noise to be like the residual of the closest of them."""

    def __init__(self, scores: Iterable[Score], white: bool = False) -> None:
        from scipy.special import chdtri  # slow to import

        self.closest = closest = min(scores, key=lambda score: score.cost)
        self.correlation = noise = Correlation() if white else closest.correlation
        independent = max(closest.traces / noise.across, 1.0)
        # What noise alone gives a component, for each amplitude, once in a thousand times.
        self.chance = float(chdtri(independent, 1e-3)) / independent
        # An amplitude is known from its own trace only, and a parameter from all the points.
        self.per_amplitude = max(np.log(closest.points / closest.traces / noise.along), self.chance)
        self.per_parameter = noise.across * np.log(max(closest.points / noise.along, 8))

    def misfit(self, cost: float) -> float:
        """-2 log likelihood from that of the closest fit, counting only independent points."""
        closest = self.closest
        if closest.poisson:
            return (cost - closest.cost) / closest.dispersion / self.correlation.along
        return float(closest.points * np.log(cost / closest.cost) / self.correlation.along)

    def bic(self, score: Score) -> float:
        unknowns = score.amplitudes * self.per_amplitude + score.parameters * self.per_parameter
        return float(self.misfit(score.cost) + unknowns)

    def merit(self, score: Score) -> float:
        """The BIC, and more for each flaw."""
        handicap = self.misfit(self.closest.cost * _HANDICAP)
        return self.bic(score) + handicap * len(score.flaws)

    def prefers(self, new: Score, old: Score) -> bool:
        if new.amplitudes < old.amplitudes:
            return not self.prefers(old, new)
        if new.amplitudes == old.amplitudes:
            return self.merit(new) < self.merit(old)
        if new.held_out >= old.held_out and len(new.flaws) >= len(old.flaws):
            return False
        return self.merit(new) < self.merit(old) or self._clears(new, old)

    def _clears(self, new: Score, old: Score) -> bool:
        """Whether it leaves plain noise where the smaller did not, and by more than chance."""
        if new.structured or new.flaws or not old.structured:
            return False
        rebate = (self.per_amplitude - 1.2 * self.chance) * (new.amplitudes - old.amplitudes)
        return bool(self.bic(new) - rebate < self.bic(old))

    def best(self, scores: Sequence[Score]) -> int:
        """From the simplest on, each must beat the best so far."""
        order = sorted(range(len(scores)), key=lambda n: (scores[n].amplitudes, scores[n].cost))
        best = order[0]
        for number in order[1:]:
            if self.prefers(scores[number], scores[best]):
                best = number
        return best

    def against(self, score: Score, chosen: Score) -> str:
        """Why `chosen` is preferred."""
        change = score.cost / chosen.cost - 1
        if score.flaws and change < 0:
            return f"It fits {percent(-change)} better, but {score.flaws[0]}."
        if change < 0 and score.amplitudes > chosen.amplitudes and score.held_out > chosen.held_out:
            return "It fits noise: points left out of the fit are foretold worse."
        if change < 0:
            return f"It fits {percent(-change)} better, too little for its extra unknowns."
        if change < 1e-6:
            return "It fits no better."
        worse = f"{change + 1:.2g} times" if change > 1 else percent(change)
        more = ", and leaves structure" * (score.structured and not chosen.structured)
        return f"It fits {worse} worse{more}{f'; {score.flaws[0]}' if score.flaws else ''}."


def percent(share: float) -> str:
    return f"{100 * share:.0f} %" if abs(share) >= 0.1 else f"{100 * share:.2g} %"

"""Comparing fits to the same points: by BIC, by cross-validation, by what is left and by flaws."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from varpro_workbench.core.noise import Noise
from varpro_workbench.core.problem import Array
from varpro_workbench.data.noise import Correlation, correlation_of
from varpro_workbench.data.svd import singular_vectors
from varpro_workbench.discovery.yardstick import Yardstick
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.starts import fitted_onset, has_offset, visible_lifetimes
from varpro_workbench.model.amplitudes import components_named
from varpro_workbench.model.shapes import FWHM_PER_SIGMA
from varpro_workbench.model.terms.curves import Band
from varpro_workbench.results.outputs import lifetimes_with_errors
from varpro_workbench.results.residuals import structure_in, structure_of

_MOST_TRACES = 128
_FOLDS = 5
# A bin that expects fewer counts weighs as if it had these, lest one stray photon decide.
LEAST_COUNTS = 0.05
# A component that lowers the cost by this factor is believed, however correlated the residual is.
_SURE = 1.6
# A model with a flaw, such as two equal lifetimes, must fit this much better to be chosen.
_HANDICAP = 1.25
# A sum of squares below this share of the data's own is rounding.
_EXACT = 1e-13
# Two lifetimes nearer than this stand for one decay and its derivative.
_APART = 1.4
# A lifetime this many times the length of the data is known only as a lower limit.
_OUTLASTS = 10
# A level before the pulse counts from this many standard deviations.
_LEVEL = 4
# A gain within this share of its price is a close call.
_CLOSE = 0.25
# There is a signal if a model foretells left-out points with less than this share of the error.
_FORETOLD = 2 / 3


@dataclass(frozen=True)
class Score:
    cost: float
    held_out: float  # the cost, had each point been foretold from the others
    size: float  # the cost of no model at all
    points: int
    traces: int
    amplitudes: int
    parameters: int
    noise: Noise
    dispersion: float  # of counts: their variance over Poisson's
    pattern: float  # the share of the residual in its largest smooth pattern, if it has structure
    correlation: Correlation
    flaws: tuple[str, ...]
    measured: bool  # by a yardstick, which tells the noise and has allowed for any pattern

    @property
    def structured(self) -> bool:
        return self.pattern > 0


def score_of(solution: Solution, yardstick: Yardstick | None = None) -> Score:
    size = yardstick.size(solution.binding) if yardstick else solution.solver.search.size
    noise = solution.noise
    exact, names = solution.rss <= _EXACT * size, list(solution.binding.traces)
    rules = solution.binding.analysis.amplitudes
    # Folds are refitted trace by trace, which amplitudes that are tied or bounded cannot be.
    tied = any(components_named(rules)) or rules.nonnegative or rules.shared_over or rules.ridge
    plain = not (exact or tied or any(solution.binding.layout.linked.values()))
    inside, outside, found, flaws = 0.0, 0.0, [], flaws_of(solution)
    for name in names:
        residual, curves, share = _weighted(solution, name, yardstick)
        part, left = share * float((residual**2).sum()), 0.0
        if yardstick is None:
            own = Correlation() if exact else correlation_of(residual, curves.shape[1])
            structure = None if exact else structure_of(solution, name)
        else:
            own, structure = yardstick.datasets[name].correlation, structure_in(residual)
            flaws += _level_before(solution, name, yardstick)
        if structure and structure.systematic:
            left = _pattern(residual)
        elif structure and 1 < structure.excess < np.inf:
            left = _pattern_under_flicker(residual)
        found.append(np.array([own.along, own.across, left]) * part)
        inside += part
        outside += share * _held_out(residual, curves, round(own.along)) if plain else part
    along, across, pattern = np.sum(found, axis=0) / inside if inside else (1.0, 1.0, 0.0)
    cost = max(solution.rss, _EXACT * size, 1e-300)
    return Score(
        cost,
        cost + outside - inside,
        size,
        solution.points,
        sum(int(np.count_nonzero(each.counts)) for each in solution.binding.traces.values()),
        solution.unknowns - len(solution.x),
        len(solution.x),
        noise,
        max(inside / max(solution.degrees_of_freedom, 1), 1.0) if noise.counts else 1.0,
        float(pattern),
        Correlation(float(along), float(across)),
        tuple(flaws),
        yardstick is not None,
    )


def _pattern(residual: Array) -> float:
    first = singular_vectors(residual.T, 1)
    smoothness = max(float(first.left[1:, 0] @ first.left[:-1, 0]), 0.01)
    return smoothness * float(first.values[0] ** 2 / (residual**2).sum())


def _pattern_under_flicker(residual: Array) -> float:
    """Where the first singular vector is the source's flicker, a pattern may be in a later one."""
    size = np.sqrt((residual**2).mean(axis=1, keepdims=True))
    found = singular_vectors((residual / np.where(size > 0, size, 1.0)).T, 6)
    smoothness = (found.left[1:] * found.left[:-1]).sum(axis=0)
    clear = found.values > 1.1 * np.sqrt(residual.shape).sum()
    clear &= smoothness > max(0.5, 5 / np.sqrt(residual.shape[1]))
    return float((clear * smoothness * found.values**2).max() / residual.size)


def _level_before(solution: Solution, name: str, yardstick: Yardstick) -> list[str]:
    """A level with the spectrum of the shared noise gains too little to pay for its amplitudes."""
    binding, noise = solution.binding, yardstick.datasets[name]
    if not noise.shapes.size or has_offset(binding.analysis.model_of(name)):
        return []
    if (onset := fitted_onset(binding, name, solution.x)) is None:
        return []
    before = binding.traces[name].grid.points < onset.times.min() - 2 * onset.fwhm
    sums = noise.shapes.T @ yardstick.residual(solution, name)[0][:, before].sum(axis=1)
    left = np.abs(sums).max() > _LEVEL * np.sqrt(before.sum() * noise.correlation.along)
    return ["a level is left before the pulse"] * bool(left)


def _weighted(
    solution: Solution, name: str, yardstick: Yardstick | None
) -> tuple[Array, Array, float]:
    """The residual and the curves of some traces, in order, and how many each stands for."""
    traces, number = solution.binding.traces[name], list(solution.binding.traces).index(name)
    lit = np.flatnonzero(traces.counts)
    columns = lit[:: -(-len(lit) // _MOST_TRACES)]
    if yardstick is None:
        residual, weights, _ = solution.weighted_residual(name, columns, LEAST_COUNTS)
    else:
        residual, weights = (each[columns] for each in yardstick.residual(solution, name))
    order = np.argsort(traces.grid.points)
    with np.errstate(all="ignore"):
        curves = solution.noise.curves(solution.point.bases[number], columns)
    return residual[:, order], (curves * weights[:, None])[:, :, order], len(lit) / len(columns)


def _held_out(residual: Array, curves: Array, run: int) -> float:
    """The sum of squares when each fold is foretold with amplitudes fitted to the other folds.

    Folds take turns in runs as long as the noise's memory, so that neighbours give nothing away.
    """
    spanned = np.linalg.qr(curves.swapaxes(1, 2))[0]
    # Under shared noise a trace's amplitudes are not its own best, and the folds cannot mend that.
    taken = (spanned @ (spanned.mT @ residual[..., None]))[..., 0]
    fold, total = np.arange(residual.shape[1]) // run % _FOLDS, float(np.square(taken).sum())
    residual = residual - taken
    for number in range(_FOLDS):
        own, left = spanned[:, fold == number], residual[:, fold == number, None]
        # The small ridge keeps a curve that lives within one run from being foretold by noise.
        rest = 1.05 * np.eye(own.shape[2]) - own.swapaxes(1, 2) @ own
        total += float(((left + own @ np.linalg.solve(rest, own.swapaxes(1, 2) @ left)) ** 2).sum())
    return total


class Judge:
    """Weighs fits, taking the noise to be like the residual of the closest of them.

    With `white`, no correlation is allowed for, unless a yardstick has told it.
    """

    def __init__(self, scores: Iterable[Score], white: bool = False) -> None:
        self.closest = closest = min(scores, key=lambda score: score.cost)
        white &= not closest.measured
        self.correlation = noise = Correlation() if white else closest.correlation
        self.chance = self.by_chance(closest.traces) / closest.traces
        # An amplitude is known from its own trace only, and a parameter from all the points.
        length, points = closest.points / closest.traces, closest.points
        amplitude = max(np.log(length / noise.along), self.chance)
        parameter = noise.across * np.log(max(points / noise.along, 8))
        # What no model removes shows how large the instrument's own errors are.
        pattern = 0.0 if white or closest.measured else closest.pattern
        systematic = self.misfit(closest.cost * (1 + 1.5 * pattern))
        sure = self.misfit(closest.cost * _SURE)
        self.per_amplitude = min(
            max(amplitude, systematic / closest.traces),
            max(amplitude / noise.along, sure / closest.traces),
        )
        self.per_parameter = min(
            max(parameter, systematic / 10), max(np.log(max(points, 8)) / noise.along, sure / 3)
        )

    def by_chance(self, unknowns: float) -> float:
        """What so many amplitudes gain from noise alone, once in a thousand times."""
        from scipy.special import chdtri  # slow to import

        across = self.correlation.across
        return across * float(chdtri(max(unknowns / across, 1.0), 1e-3))

    def misfit(self, cost: float) -> float:
        """-2 log likelihood from that of the closest fit, counting only independent points."""
        closest = self.closest
        own, least = (closest.noise.misfit(each, closest.points) for each in (cost, closest.cost))
        return (own - least) / closest.dispersion / self.correlation.along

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
        if new.structured or new.flaws or self.closest.structured or not old.structured:
            return False
        rebate = (self.per_amplitude - 1.2 * self.chance) * (new.amplitudes - old.amplitudes)
        return bool(self.bic(new) - rebate < self.bic(old))

    def best(self, scores: Sequence[Score]) -> int:
        """From the simplest on, each must beat the best so far."""
        order = sorted(range(len(scores)), key=lambda n: (scores[n].amplitudes, scores[n].cost))
        best = order[0]
        for number in order * 2:  # one that lost to an earlier leader may beat the last
            if self.prefers(scores[number], scores[best]):
                best = number
        return best

    def surely_prefers(self, new: Score, old: Score) -> bool:
        """By so much that another sample of the traces, or another yardstick, would agree."""
        price = self.bic(replace(new, cost=old.cost)) - self.bic(old)
        margin = _CLOSE * max(abs(price), 2 * self.per_parameter)
        share = margin / max(self.misfit(1.001 * self.closest.cost), 1e-300) / 1000
        return self.prefers(replace(new, cost=new.cost + share * self.closest.cost), old)

    def against(self, score: Score, chosen: Score) -> str:
        """Why `chosen` is preferred."""
        change = score.cost / chosen.cost - 1
        if score.flaws and change < 0:
            return f"It fits {percent(-change)} better, but {score.flaws[0]}."
        if abs(change) < 1e-4 and not score.flaws:
            return "It fits no better."
        if change < 0 and score.amplitudes > chosen.amplitudes and score.held_out > chosen.held_out:
            return "It fits noise: points left out of the fit are foretold worse."
        if self.prefers(score, chosen):
            return "It is as good, but no better beyond doubt."
        if change < 0:
            return f"It fits {percent(-change)} better, too little for its extra unknowns."
        more = ", and leaves structure" * (score.structured and not chosen.structured)
        return f"It fits {worse(change)}{more}{f'; {score.flaws[0]}' if score.flaws else ''}."


def is_signal(judge: Judge, model: Score, empty: Score) -> bool:
    """Whether a model is believed rather than that of no signal."""
    if model.held_out < _FORETOLD * empty.held_out:
        return True
    # The model of no signal has an offset to pay for, which pure noise does not need.
    nothing = judge.misfit(max(model.size, model.cost))
    paid = model.noise.counts or judge.bic(model) < nothing
    return paid and judge.prefers(model, empty)


def worse(change: float) -> str:
    return (
        f"{float(f'{change + 1:.2g}'):g} times worse" if change > 1 else f"{percent(change)} worse"
    )


def percent(share: float) -> str:
    return f"{100 * share:.0f} %" if abs(share) >= 0.1 else f"{100 * share:.2g} %"


def flaws_of(solution: Solution) -> list[str]:
    """Those of the dataset with the most, one entry for each lifetime at fault."""
    binding, x = solution.binding, solution.x
    found = {
        name: each for name in binding.traces if (each := lifetimes_with_errors(solution, name))
    }
    if not found:
        return list(_of_bands(solution, next(iter(binding.traces))))
    windows = [visible_lifetimes(binding, name, x) for name in found]
    # A decay that is faster than a Gaussian response cannot be told from an artifact.
    onsets = (fitted_onset(binding, name, x) for name in found)
    sigmas = [onset.fwhm / FWHM_PER_SIGMA if onset else 0 for onset in onsets]
    resolved = min(max(w[0] / 3, sigma) for w, sigma in zip(windows, sigmas, strict=True))
    longest = max(longest for _, longest in windows)
    return max(
        (list(_of_decays(each, resolved, longest)) for each in found.values()),
        key=len,
    )


def _of_decays(found: tuple[Array, Array], resolved: float, longest: float) -> Iterator[str]:
    values, errors = (np.median(each, axis=0) for each in found)
    # One that outlasts the data is no fault. Two are.
    yield from ["two components outlast the data"] * (int((values > _OUTLASTS * longest).sum()) - 1)
    fitted = (values <= _OUTLASTS * longest) & (errors > 0)
    values, errors = values[fitted], errors[fitted]
    yield from ["a lifetime is shorter than the data resolve"] * int((values < resolved).sum())
    merged = sum(bool(0 < slow < _APART * fast) for fast, slow in pairwise(values))
    yield from ["two lifetimes are nearly equal"] * merged
    if not merged and ((errors > 0.5 * values) & (resolved <= values) & (values < longest)).any():
        yield "a lifetime is undetermined"


def _of_bands(solution: Solution, name: str) -> Iterator[str]:
    scope, terms = solution.scope(name), solution.binding.analysis.model_of(name).terms
    bands = (term for term in terms if isinstance(term, Band) and term.domain is None)
    lines = sorted(
        [np.median(scope.value(each).value) for each in (b.center, b.width)] for b in bands
    )
    points = np.unique(scope.grid.points)
    if any(width < 1.5 * np.median(np.diff(points)) for _, width in lines):
        yield "a band is narrower than the data resolve"
    if any(not points[0] - width < center < points[-1] + width for center, width in lines):
        yield "a band lies outside the data"
    elif any(width > np.ptp(points) for _, width in lines):
        yield "a band is wider than the data"
    if any(b[0] - a[0] < 0.1 * a[1] and 0.8 < a[1] / b[1] < 1.25 for a, b in pairwise(lines)):
        yield "two bands are nearly the same"

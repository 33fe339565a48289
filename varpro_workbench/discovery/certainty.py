"""How sure a count of components is: how often each wins when the data are drawn again."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.core.problem import Array
from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.discovery.scores import Judge, Score, flaws_of, is_signal
from varpro_workbench.discovery.table import Listing
from varpro_workbench.discovery.trials import Trial, finished, plainly, rough_fit
from varpro_workbench.discovery.yardstick import Yardstick
from varpro_workbench.fitting.progress import run_tasks
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import Solver, solve
from varpro_workbench.results.bootstrap import draws_of
from varpro_workbench.results.outputs import lifetimes_with_errors
from varpro_workbench.spec.fields import require_whole
from varpro_workbench.text import brief, listed, plural

_CHUNK, _MOST_STEPS = 10, 8
# A lifetime is found again if the winner has one within this factor, and is stable if that
# happens in this share of the draws.
_SAME, _STABLE = 1.5, 0.9


@dataclass(frozen=True)
class Contender:
    """The best model with so many `components`. It `wins` in that share of the draws."""

    description: str
    components: int
    wins: float


class Certainty(Listing[Contender]):
    """The contenders, fewest components first.

    Attributes
    ----------
    lifetimes : pandas.DataFrame
        A row for each lifetime of the chosen model: its `value`, the share of the draws whose
        winner has it too (`found`), the range from `low` to `high` that holds nine in ten of
        those, and whether it is `stable`.
    """

    _heads = ("", "wins", "model")

    def __init__(self, entries: Sequence[Contender], lifetimes: pd.DataFrame, drawn: str) -> None:
        self._entries, self.lifetimes, self._drawn = entries, lifetimes, drawn

    @property
    def notes(self) -> list[str]:
        """What was drawn, and which lifetimes are stable, in words."""
        usual = max(self, key=lambda each: each.wins)
        count = plural(usual.components, "component") if usual.components else "no signal"
        lines = [f"Over {self._drawn}, the model with {count} wins {100 * usual.wins:.0f} %."]
        for stable, words in (True, "Stable"), (False, "Not stable"):
            rows = self.lifetimes[self.lifetimes["stable"] == stable].itertuples()
            if found := [
                f"{brief(row.value)} ({brief(row.low, 2)} to {brief(row.high, 2)})"
                if stable
                else f"{brief(row.value)} (found in {100 * row.found:.0f} %)"
                for row in rows
            ]:
                lines.append(f"{words}: {listed(found)}.")
        return lines

    def _rows(self) -> list[tuple[str, ...]]:
        return [(str(c.components), f"{100 * c.wins:.0f} %", c.description) for c in self]


def _lifetimes(solution: Solution) -> Array:
    found = lifetimes_with_errors(solution, next(iter(solution.binding.traces)))
    return np.zeros(0) if found is None else np.median(found[0], axis=0)


def _winners(
    models: Sequence[tuple[Analysis, Score, Yardstick | None]], kind: str, seed: int, numbers: range
) -> list[tuple[int, Array]]:
    """For each draw, which model wins, and its lifetimes. The first is that of no signal."""
    with single_blas_thread(), np.errstate(all="ignore"):
        fits = [finished(rough_fit(plainly(each), yard), yard) for each, _, yard in models]
        # Drawn about the closest fit, the data keep all that any contender sees in them.
        closest = min(models, key=lambda model: model[1].cost)[0]
        draws = draws_of(solve(plainly(closest), max_iterations=0), kind)
        found = []
        for number in numbers:
            random = np.random.default_rng([seed, number])
            data, scores, refits = [draw(random) for draw in draws], [], []
            for fit, (_, score, _) in zip(fits, models, strict=True):
                refits.append(refit := _refit(fit, data))
                held_out, flaws = score.held_out + refit.rss - score.cost, flaws_of(refit)
                flaws += [flaw for flaw in score.flaws if flaw not in flaws_of(fit)]
                scores.append(replace(score, cost=refit.rss, held_out=held_out, flaws=tuple(flaws)))
            size = models[0][1].size + scores[0].cost - models[0][1].cost
            scores = [replace(score, size=size) for score in scores]
            judge = Judge(scores)
            best = 1 + judge.best(scores[1:])
            best *= is_signal(judge, scores[best], scores[0])
            found.append((best, _lifetimes(refits[best])))
    return found


def _refit(fit: Solution, data: Sequence[Array]) -> Solution:
    blocks = [replace(b, data=d, size=None) for b, d in zip(fit.problem.blocks, data, strict=True)]
    options = fit.solver.options.replace(max_iterations=_MOST_STEPS, tolerance=1 / fit.points)
    solver = Solver(fit.binding, options, fit.solver.projection.with_blocks(blocks))
    return Solution(solver, solver.descend(solver.evaluate(fit.x)))


def certainty(
    chosen: Trial, others: Sequence[Trial], samples: int, seed: int, executor: Executor | None
) -> Certainty:
    """`others` are in order of merit."""
    require_whole(samples, 2, "samples")
    require_whole(seed, 0, "seed")
    best = {trial.count: trial for trial in [*others[::-1], chosen]}
    trials = [best[count] for count in sorted(best) if not count or abs(count - chosen.count) < 2]
    repeated = all(each.traces.repeats is not None for each in trials)
    models = [(trial.analysis, trial.score, trial.yardstick) for trial in trials]
    task = partial(_winners, models, "scans" if repeated else "", seed)
    chunks = [range(start, min(start + _CHUNK, samples)) for start in range(0, samples, _CHUNK)]
    found = [each for chunk in run_tasks(task, chunks, "Draws", executor) for each in chunk]
    wins = np.bincount([number for number, _ in found], minlength=len(trials)) / samples
    entries = [
        Contender(trial.words, trial.count, float(share))
        for trial, share in zip(trials, wins, strict=True)
        if share or abs(trial.count - chosen.count) < 2
    ]
    rows, decays = [], chosen.editor.free_decays
    for value in decays.lifetimes if decays else ():
        near = [times[np.abs(np.log(times / value)).argmin()] for _, times in found if len(times)]
        same = [time for time in near if 1 / _SAME < time / value < _SAME]
        low, high = np.quantile(same, [0.05, 0.95]) if same else (np.nan, np.nan)
        rows.append((value, len(same) / samples, low, high, len(same) >= _STABLE * samples))
    table = pd.DataFrame(rows, columns=["value", "found", "low", "high", "stable"])
    drawn = f"{samples} draws of the {'scans' if repeated else 'noise'}"
    return Certainty(entries, table, drawn)

"""What next? The likely revisions of a result, each fitted and listed with what it gains."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

from varpro_workbench.analysis.analysis import Analysis, FitOptions
from varpro_workbench.discovery.flaws import kinetic_flaws
from varpro_workbench.discovery.revisions import Change, changes
from varpro_workbench.discovery.scores import Judge, Score, percent, score_of
from varpro_workbench.discovery.table import Listing, Proposal
from varpro_workbench.discovery.trials import rough_fit
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.fitting.progress import run_tasks
from varpro_workbench.results.result import Result, fit_analysis


@dataclass(frozen=True, eq=False, repr=False)
class Revision(Proposal):
    """`gain` is the share of `rss` that it removes, and `bic` its change of the BIC."""

    gain: float
    bic: float
    better: bool
    reason: str


class Revisions(Listing[Revision]):
    _heads = ("", "revision", "rss", "BIC", "verdict")

    def __init__(self, revisions: Sequence[Revision], structured: bool) -> None:
        self._entries, self._structured = revisions, structured

    @property
    def notes(self) -> list[str]:
        if self and self[0].better:
            return [f"Next: {self[0].description}. Its fit is `[0].result`."]
        left = " Structure is left in the residual all the same, so its cause is of another kind."
        return [f"None of {len(self)} revisions is better.{left * self._structured}"]

    def _rows(self) -> list[tuple[str, ...]]:
        return [
            (str(n), r.description, f"{-100 * r.gain:+.2f} %", f"{r.bic:+.0f}", r.reason)
            for n, r in enumerate(self)
        ]


def _fitted(task: tuple[Change, int]) -> tuple[Analysis, Score] | None:
    change, points = task
    try:
        result = rough_fit(change.analysis, points)
        if change.in_order:
            rates = sorted((result.parameters[n].value for n in change.in_order), reverse=True)
            ordered = result.analysis.with_parameters(
                dict(zip(change.in_order, rates, strict=True))
            )
            if (again := rough_fit(ordered, points)).rss <= result.rss * (1 + 1 / points):
                result = again
        return result.analysis, score_of(result, kinetic_flaws(result))
    except WorkbenchError:  # such as counts that need the offset
        return None


def what_next(result: Result, executor: Executor | None) -> Revisions:
    if not result.converged:  # or each revision would be credited with the rest of the way
        result = fit_analysis(result.analysis, max_iterations=FitOptions().max_iterations)
    now, tried = score_of(result, kinetic_flaws(result)), list(changes(result))
    outcomes = run_tasks(_fitted, [(each, result.points) for each in tried], "Revisions", executor)
    best: dict[str, tuple[Change, Analysis, Score]] = {}
    for change, outcome in zip(tried, outcomes, strict=True):
        if outcome and (change.kind not in best or outcome[1].cost < best[change.kind][2].cost):
            best[change.kind] = change, *outcome
    judge = Judge([now, *(score for _, _, score in best.values())], enough=1.25)
    revisions = []
    for change, analysis, score in best.values():
        better, gain = judge.prefers(score, now), 1 - score.cost / now.cost
        reason = _for(score, now, gain) if better else judge.against(score, now)
        bic = judge.bic(score) - judge.bic(now)
        revisions.append(Revision(change.words, analysis, gain, bic, better, reason))
    return Revisions(sorted(revisions, key=lambda r: (not r.better, r.bic)), now.structured)


def _for(new: Score, old: Score, gain: float) -> str:
    if len(new.flaws) < len(old.flaws):
        return f"Better: without it, {old.flaws[0]}."
    if new.amplitudes + new.parameters < old.amplitudes + old.parameters:
        return "Better: it is simpler, and loses no more than noise would give."
    cleared = ", and leaves no structure" * (old.structured and not new.structured)
    flaw = "".join(f" But {flaw}." for flaw in new.flaws[:1])
    return f"Better: it fits {percent(gain)} closer{cleared}.{flaw}"

"""What next? The likely revisions of a result, each fitted and listed with what it gains."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

from varpro_workbench.analysis.analysis import FitOptions
from varpro_workbench.discovery import moves
from varpro_workbench.discovery.scores import Judge, Score, percent
from varpro_workbench.discovery.search import Search
from varpro_workbench.discovery.table import Listing, Proposal
from varpro_workbench.discovery.trials import Trial, plainly
from varpro_workbench.fitting.progress import progress_bar
from varpro_workbench.fitting.solve import solve
from varpro_workbench.results.result import Result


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


def _for(new: Score, old: Score, gain: float) -> str:
    if len(new.flaws) < len(old.flaws):
        return f"Better: without it, {old.flaws[0]}."
    if new.amplitudes + new.parameters < old.amplitudes + old.parameters:
        return "Better: it is simpler, and loses no more than noise would give."
    cleared = ", and leaves no structure" * (old.structured and not new.structured)
    flaw = "".join(f" But {flaw}." for flaw in new.flaws[:1])
    return f"Better: it fits {percent(gain)} closer{cleared}.{flaw}"


def what_next(result: Result, executor: Executor | None) -> Revisions:
    """One round of the search, from any result."""
    # It is fitted to the end, or each revision would be credited with the rest of the way.
    solution = solve(plainly(result.analysis), max_iterations=FitOptions().max_iterations, starts=1)
    now = Trial(solution, solution.analysis.replace(fit=result.analysis.options))
    search = Search(executor)
    families = moves.grown, moves.neighbours, moves.offset, moves.of_parameters
    tried = [move for family in families for move in family(now)]
    list(progress_bar(search.attempt(tried), "Revisions"))
    best: dict[str, tuple[str, Trial]] = {}
    for move in tried:
        for trial in search.found([move]):
            rival = best.setdefault(kind := move.kind or move.words, (move.words, trial))[1]
            best[kind] = (move.words, trial) if trial.score.cost < rival.score.cost else best[kind]
    judge, old, revisions = Judge(each.score for each in (now, *search.trials)), now.score, []
    for words, trial in best.values():
        better, gain = judge.prefers(new := trial.score, old), 1 - trial.score.cost / old.cost
        reason = _for(new, old, gain) if better else judge.against(new, old)
        bic = judge.bic(new) - judge.bic(old)
        revisions.append(Revision(words, trial.analysis, gain, bic, better, reason))
    return Revisions(sorted(revisions, key=lambda r: (not r.better, r.bic)), old.structured)

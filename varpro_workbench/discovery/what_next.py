"""What next? The likely revisions of a result, each fitted and listed with what it gains."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace

from varpro_workbench.analysis.analysis import Analysis, FitOptions
from varpro_workbench.discovery import moves
from varpro_workbench.discovery.account import account_of
from varpro_workbench.discovery.first_model import sample_of
from varpro_workbench.discovery.oscillations import last_oscillation, with_oscillations
from varpro_workbench.discovery.scores import Judge, Score, percent
from varpro_workbench.discovery.search import SEARCH_OF, Search, first_move
from varpro_workbench.discovery.table import Listing, Proposal
from varpro_workbench.discovery.trials import Move, Trial, plainly, rough_fit
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.fitting.progress import progress_bar, run_tasks
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import solve
from varpro_workbench.model.amplitudes import components_named
from varpro_workbench.results.result import Result

# A revision in words, its fit, the fit that it is compared with, and by whom.
Compared = tuple[str, Trial, Trial, Judge]


@dataclass(frozen=True, eq=False, repr=False)
class Revision(Proposal):
    """`gain` is the share of `rss` that it removes, and `bic` its change of the BIC."""

    gain: float
    bic: float
    better: bool
    reason: str


class Revisions(Listing[Revision]):
    _heads = ("", "revision", "rss", "BIC", "verdict")

    def __init__(self, revisions: Sequence[Revision], account: Sequence[str]) -> None:
        self._entries, self._account = revisions, account

    @property
    def notes(self) -> list[str]:
        if self and self[0].better:
            return [f"Next: {self[0].description}. Its fit is `[0].result`."]
        return [f"None of {len(self)} revisions is better.", *self._account]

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
    whole = solution.analysis.replace(fit=result.analysis.options)
    search = Search(executor)
    if done := SEARCH_OF.get(result):
        search.outcomes, search.yardstick = dict(done.outcomes), done.yardstick
    else:
        search.begin(replace(first_move(_sampled(solution, whole)), afresh=None))
        list(search.measure_anew())
    now = search.leader
    if not done and now.yardstick is None:
        # The noise is then told from the closest fit, which may be further on.
        search.most = now.count + 2
        list(search.grow(now))
    every = [*_revised(search, now, bool(done)), *_oscillating(solution, now)]
    # Without a guided state its guide goes too, and the fits would be to different points.
    every = [each for each in every if each[1].analysis.datasets.keys() == whole.datasets.keys()]
    analyses = [_on_all(trial.analysis, whole) for _, trial, _, _ in every]
    costs = [trial.score.cost for _, trial, _, _ in every]
    if now.yardstick is not None or now.score.points != solution.points:
        costs = run_tasks(_plain_cost, analyses, "Gains", executor)
    revisions = []
    for (words, trial, before, judge), analysis, cost in zip(every, analyses, costs, strict=True):
        new, old, gain = trial.score, before.score, 1 - cost / max(solution.rss, 1e-300)
        better = judge.surely_prefers(new, old)
        reason = _for(new, old, 1 - new.cost / old.cost) if better else judge.against(new, old)
        bic = judge.bic(new) - judge.bic(old)
        revisions.append(Revision(words, analysis, gain, bic, better, reason))
    revisions.sort(key=lambda each: (not each.better, each.bic))
    tried = [(trial, judge.against(trial.score, now.score)) for _, trial, _, judge in every]
    return Revisions(
        revisions, [] if any(r.better for r in revisions) else account_of(result, now, tried)
    )


def _sampled(solution: Solution, whole: Analysis) -> Analysis:
    """On the traces that a search would take, unless something ties the traces together."""
    rules, binding = whole.amplitudes, solution.binding
    copies = any(each.per not in (None, "dataset") for each in whole.parameters.values())
    tied = any(components_named(rules)) or rules.shared_over or any(binding.layout.linked.values())
    if copies or tied:
        return whole
    datasets = {
        name: sample_of(dataset, whole.model_of(name).along, solution.noise.counts)
        for name, dataset in whole.datasets.items()
    }
    return whole.replace(datasets=datasets)


def _on_all(revised: Analysis, whole: Analysis) -> Analysis:
    datasets = {}
    for name, dataset in whole.datasets.items():
        own = revised.datasets[name]
        datasets[name] = own.replace(prepare=dataset.prepare, errors=dataset.errors)
    return revised.replace(datasets=datasets, fit=whole.options)


def _plain_cost(analysis: Analysis) -> float:
    try:
        return rough_fit(plainly(analysis)).rss
    except WorkbenchError:  # such as photons, outside the sample, that need an offset
        return float("inf")


def _revised(search: Search, now: Trial, done: bool) -> Iterator[Compared]:
    """A search that is `done` keeps its judge."""
    earlier = search.trials
    families = moves.grown, moves.neighbours, moves.offset, moves.of_parameters
    tried: list[Move] = [move for family in families for move in family(now)]
    list(progress_bar(search.attempt(tried), "Revisions"))
    judge = Judge(each.score for each in (earlier if done else search.trials))
    best: dict[str, tuple[str, Trial]] = {}
    for move in tried:
        for trial in search.found([move]):
            rival = best.setdefault(kind := move.kind or move.words, (move.words, trial))[1]
            best[kind] = (move.words, trial) if trial.score.cost < rival.score.cost else best[kind]
    return ((words, trial, now, judge) for words, trial in best.values())


def _oscillating(solution: Solution, now: Trial) -> Iterator[Compared]:
    """Each is judged by a yardstick of its own, since the search's has taken it for noise."""
    if now.yardstick is None:
        return
    found: list[float] = []
    for analysis in with_oscillations(solution, now.analysis):
        with suppress(WorkbenchError):
            new = (own := Search()).begin(Move("", [analysis]))
            words, frequency = last_oscillation(new.analysis)
            # A weak one's start may lead to a strong one that is listed already.
            if all(abs(frequency - other) > 0.1 * other for other in found):
                found.append(frequency)
                for old in own.attempt([now.again(own.yardstick)]):
                    yield words, new, old, Judge([new.score, old.score])

"""What a search for lines found, and the likely revisions of a model of lines."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

from varpro_workbench.analysis.analysis import FitOptions
from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.discovery import lines
from varpro_workbench.discovery.lines import LineSearch, LineTrial
from varpro_workbench.discovery.ranking import Candidate, Discovery, require_signal
from varpro_workbench.discovery.what_next import Revision, Revisions
from varpro_workbench.errors import WorkbenchError, refuse
from varpro_workbench.fitting.solve import solve
from varpro_workbench.results.result import Result

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def _against(trial: LineTrial, best: LineTrial) -> str:
    if trial.solution.rss < best.solution.rss:
        return "It gains no more than noise would give."
    return "It fits worse."


class LineDiscovery(Discovery):
    """Of a free induction decay. Its models are ranked by the BIC alone."""

    _heads: tuple[str, ...] = ("", "model", "BIC", "residual", "reason")

    def __init__(self, search: LineSearch, datasets: Mapping[str, Dataset]) -> None:
        best, self.finished = search.leader, search.finished
        self.signal = best.bic < best.empty_bic
        self._assumed = lines.notes_of(search, datasets)
        ranked: dict[str, LineTrial] = {}
        for trial in sorted(search.trials, key=lambda trial: trial.bic):
            ranked.setdefault(trial.words, trial)
        self._entries = [
            Candidate(
                words,
                partial(lines.in_order, trial, FitOptions()),
                trial.count,
                trial.bic - best.bic,
                math.nan,
                "It has the lowest BIC." if trial is best else _against(trial, best),
                partial(bool, trial.peak.excess > 1),
            )
            for words, trial in ranked.items()
        ]

    def _rows(self) -> list[tuple[str, ...]]:
        return [(*row[:3], *row[4:]) for row in super()._rows()]

    @property
    def estimates(self) -> NoReturn:
        raise refuse("These estimates are of decays. For the lines of HSVD, use its own function.")

    @property
    def best(self) -> Result:
        require_signal(self)
        self[0].result.assumed = self._assumed
        return self[0].result

    @property
    def notes(self) -> list[str]:
        if not self.signal:
            return [lines.NO_LINE]
        found = [f"Best of {len(self)} models: {self[0].description}.", *self._assumed[1:]]
        if not self.finished:
            return [*found, "The search is not finished, so a better model may exist."]
        return found + [f"`.best` warns: {each}" for each in self.best.warnings]

    def certainty(self, *arguments: Any, **keys: Any) -> NoReturn:
        raise refuse("It is for decays and bands. A line is as sure as its Cramér-Rao bound says.")

    def plot(self) -> Figure:
        from varpro_workbench.discovery.figures import line_ranking_figure

        return line_ranking_figure(self)


def revised_lines(result: Result, executor: Executor | None) -> Revisions:
    """One round of the search. Its fits are quick, and are made here whatever the `executor`."""
    options, revisions = result.analysis.options, []
    now = LineTrial(
        solve(result.analysis, max_iterations=200, stderr="standard", starts=1)
    ).calibrated()
    families = lines.more_lines, lines.fewer_lines, lines.other_phases, lines.other_shapes
    for family in families:
        with suppress(WorkbenchError):
            for words, analysis in family(now):
                trial = lines.tried(analysis, now.inflation)
                gain, change = 1 - trial.solution.rss / (now.solution.rss or 1), trial.bic - now.bic
                reason = "Better: its BIC is lower." if change < 0 else _against(trial, now)
                own = trial.analysis.replace(fit=options)
                revisions.append(Revision(words, own, gain, change, change < 0, reason))
    return Revisions(sorted(revisions, key=lambda each: each.bic), [])

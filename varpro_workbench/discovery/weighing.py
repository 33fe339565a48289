"""The plainest fit of all the data that bears out what a search has found under its yardstick."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.discovery.scores import flaws_of
from varpro_workbench.discovery.trials import Trial
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.results.result import Result, findings_of, fit_analysis, solution_of
from varpro_workbench.results.verdict.finding import Severity

# Noise that differs this much between traces repays weights.
_UNEVEN = 2
# A fit bears the search out if it moves no lifetime by more than this factor, its error included.
_MOVED = 1.3


@dataclass(frozen=True)
class Weighing:
    by_traces: bool = False
    correlated: bool = False

    def of(self, analysis: Analysis) -> Analysis:
        if self.correlated:
            return analysis.replace(fit=analysis.options.replace(noise="correlated"))
        if not self.by_traces:
            return analysis
        datasets = analysis.datasets.items()
        own = {n: d.replace(errors="traces") if d.errors is None else d for n, d in datasets}
        return analysis.replace(datasets=own)

    @property
    def notes(self) -> list[str]:
        how = "`noise: correlated`" if self.correlated else "`errors: traces`"
        noise = "that the traces share" if self.correlated else "of the noisiest traces"
        note = f"It is fitted with {how}, since the noise {noise} misleads a plain fit."
        return [note] * (self.correlated or self.by_traces)


def weighed(leader: Trial, whole: Analysis) -> tuple[Weighing, Result]:
    """`whole` is the leader's model for all the data. If no fit bears it out, the nearest."""
    found = [(_distance(leader, plain := fit_analysis(whole)), Weighing(), plain)]
    for weighing in _weighings(leader):
        if found[-1][0] <= 1:
            break
        with suppress(WorkbenchError):  # such as data too large for it
            result = fit_analysis(weighing.of(whole))
            found.append((_distance(leader, result), weighing, result))
    return min(found, key=lambda each: each[0])[1:]


def _weighings(leader: Trial) -> Iterator[Weighing]:
    if (yardstick := leader.yardstick) is None:
        return
    levels = np.concatenate([each.level for each in yardstick.datasets.values()])
    if np.divide(*np.quantile(levels, [0.95, 0.05])) > _UNEVEN:
        yield Weighing(by_traces=True)
    if yardstick.shared:
        yield Weighing(correlated=True)


def _distance(leader: Trial, result: Result) -> float:
    """At most 1 if the result keeps the leader's lifetimes, and gives no new cause for doubt."""
    old, found = leader.editor.free_decays, next(iter(result.lifetimes.values()), None)
    if leader.yardstick is None or old is None or found is None:
        return 0.0
    shown = [time for time in old.lifetimes if leader.onset.fwhm < time < leader.window[1]]
    values, errors = (np.ravel(each) for each in (found.value, found.stderr))
    with np.errstate(all="ignore"):  # an agreement within a large error is luck
        apart = np.abs(np.log(np.divide.outer(shown, values))) + np.nan_to_num(errors / values)
    moved = apart.min(axis=1).max(initial=0)
    doubts = max(len(flaws_of(solution_of(result))) - len(leader.score.flaws), 0)
    grave = (Severity.NO_FIT, Severity.SPARE_STATE)
    doubts += any(each.severity in grave for each in findings_of(result))
    return float(moved / np.log(_MOVED) + 2 * doubts)

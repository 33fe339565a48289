"""What a search found: its candidates in order, each with the reason for its place."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from varpro_workbench.discovery.scores import Judge
from varpro_workbench.discovery.survey import Setting, Survey
from varpro_workbench.discovery.table import Listing, Proposal
from varpro_workbench.discovery.trials import Trial
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.results.result import Result
from varpro_workbench.results.verdict import listed

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_NO_SIGNAL = "There is no signal: nothing changes along '{}' by more than noise would."


@dataclass(frozen=True, eq=False, repr=False)
class Candidate(Proposal):
    """A model that was tried, for all the data. `bic` is its excess over the chosen model's, and
    `cross_validation` its error on points left out, as a multiple of the chosen model's."""

    components: int
    bic: float
    cross_validation: float
    residual: str
    reason: str


class Discovery(Listing[Candidate]):
    """The candidates, best first. `estimates` has what each dataset told before any fit."""

    _heads = ("", "model", "BIC", "CV", "residual", "reason")

    def __init__(
        self,
        setting: Setting,
        surveys: Mapping[str, Survey],
        trials: Sequence[Trial],
        finished: bool,
    ) -> None:
        self.estimates, self.finished, self._setting = surveys, finished, setting
        scores = [trial.score for trial in trials]
        self._judge = judge = Judge(scores)
        best = trials[judge.best(scores)]
        # The model of no signal has an offset to pay for, which pure noise does not need.
        nothing = judge.misfit(max(best.score.size, best.score.cost))
        if not setting.poisson and judge.bic(best.score) >= nothing:
            best = next((trial for trial in trials if not trial.recipe.count), best)
        self.signal = best.recipe.count > 0
        rest = sorted((t for t in trials if t is not best), key=lambda t: judge.merit(t.score))
        reasons = [self._why(best, rest), *(judge.against(t.score, best.score) for t in rest)]
        self._entries = [
            Candidate(
                trial.recipe.words(setting),
                partial(trial.recipe.analysis, setting, whole=True),
                trial.recipe.count,
                judge.bic(trial.score) - judge.bic(best.score),
                trial.score.held_out / best.score.held_out,
                "structure" if trial.score.structured else "noise",
                reason,
            )
            for trial, reason in zip([best, *rest], reasons, strict=True)
        ]

    @property
    def best(self) -> Result:
        """The fit of the first candidate to all the data."""
        self._require_signal()
        return self[0].result

    def _require_signal(self) -> None:
        if not self.signal:
            stopped = "The search was stopped before it found a model. Let it run longer."
            remedy = "Check the file and its axes, or average more scans."
            none = f"{_NO_SIGNAL.format(self._setting.along)} {remedy}"
            raise WorkbenchError(none if self.finished else stopped)

    def plot(self) -> Figure:
        """Each candidate's BIC and cross-validation against its number of components."""
        from varpro_workbench.discovery.figures import ranking_figure

        return ranking_figure(self)

    def _why(self, best: Trial, rest: Sequence[Trial]) -> str:
        score, bic = best.score, self._judge.bic
        if not best.recipe.count:
            return "No component gains more than it would on noise."
        firsts = ["BIC"] * all(bic(score) <= bic(trial.score) for trial in rest)
        firsts += ["cross-validation error"] * all(score.held_out <= t.score.held_out for t in rest)
        why = f"It has the lowest {listed(firsts)}." if firsts else ""
        if "BIC" not in firsts:
            why += " Each with a lower BIC has a flaw, fits noise or leaves structure."
        why += " Structure is left in" if score.structured else " No pattern is left in"
        return f"{why} its residual.{''.join(f' But {flaw}.' for flaw in score.flaws[:1])}".strip()

    def _notable(self, first: int = 6) -> list[int]:
        """The first few, and the best with each number of components."""
        counts = [candidate.components for candidate in self]
        return [n for n, count in enumerate(counts) if n < first or counts.index(count) == n]

    def _rows(self) -> list[tuple[str, ...]]:
        return [
            (
                str(n),
                c.description,
                f"{c.bic:+.0f}",
                f"{c.cross_validation:.4g}",
                c.residual,
                c.reason,
            )
            for n, c in enumerate(self)
        ]

    @property
    def notes(self) -> list[str]:
        """What was found and what was done, in words."""
        setting = self._setting
        found = [f"Best of {len(self)} models: {self[0].description}."]
        if not self.signal and self.finished:
            found = [_NO_SIGNAL.format(setting.along)]
        if not self.finished:
            found.append("The search is not finished, so a better model may exist.")
        for name, each in self.estimates.items():
            where = f"In '{name}': " * (len(self.estimates) > 1)
            found.append(where + " ".join(self._about(name, each)))
        if setting.poisson:
            found.append("The data are fitted as counts, by Poisson likelihood.")
        noise = self._judge.correlation
        runs = [f"{noise.along:.1f} points along '{setting.along}'"] * (noise.along > 1.5)
        runs += [f"{noise.across:.1f} traces"] * (noise.across > 1.5)
        if runs:
            found.append(f"The residual is correlated, so the BIC counts {listed(runs)} as one.")
        if self[0].components == setting.most:
            found.append(f"No more than {setting.most} components were tried (`max_components`).")
        if self[0].components > 1 and " -> B" in str(self[0].analysis.to_dict()["model"]):
            found.append(
                "The chain stands for every scheme with these lifetimes: with free spectra they "
                "all fit equally well. `.best.schemes()` shows what could tell them apart."
            )
        return found

    def _about(self, name: str, survey: Survey) -> Iterator[str]:
        traces = self._setting.traces(name, whole=True)
        noise = survey.noise.to_numpy()[survey.noise.to_numpy() > 0]
        if noise.size:
            rank = f"{survey.components} singular vector{'s' * (survey.components != 1)}"
            yield f"The noise is about {np.median(noise):.2g}, with {rank} above it."
        for cause, found in [
            ("dead or swamped by noise", survey.dead),
            ("scatter", survey.scatter),
        ]:
            if found:
                spans = listed(f"{a:g}" if a == b else f"{a:g} to {b:g}" for a, b in found)
                yield f"Left out as {cause}: {traces.axes[0]} {spans}."
        plain = self._setting.datasets[name].errors is None and not self._setting.poisson
        if plain and noise.size > 9 and (ratio := np.divide(*np.quantile(noise, [0.95, 0.05]))) > 4:
            yield (
                f"The noise differs {ratio:.0f}-fold between traces; "
                "vw.Dataset(data=data, errors='traces') would weight them."
            )
        if (used := len(self._setting.traces(name).data)) < (every := len(traces.data)):
            yield f"Models were ranked on {used} traces, and `.best` is fitted to all {every}."

"""What a search found: its candidates in order, each with the reason for its place."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.core.problem import Array
from varpro_workbench.data.noise import components_above_noise
from varpro_workbench.discovery.account import account_of, is_structured
from varpro_workbench.discovery.certainty import Certainty, certainty
from varpro_workbench.discovery.features import Features
from varpro_workbench.discovery.first_model import (
    BAND_AXES,
    LEAST_POINTS,
    MOST_SAMPLED,
    FirstModel,
    Measurement,
    sampled,
    with_assumptions,
)
from varpro_workbench.discovery.oscillations import oscillations_in
from varpro_workbench.discovery.polarized import Rotation
from varpro_workbench.discovery.scores import Judge, is_signal
from varpro_workbench.discovery.search import SEARCH_OF, Search, rotation_of
from varpro_workbench.discovery.table import Listing, Proposal
from varpro_workbench.discovery.trials import Trial, marks_of, timing_of
from varpro_workbench.discovery.weighing import Weighing, weighed
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.fitting.traces import Traces, traces_of
from varpro_workbench.fitting.weights import trace_noise
from varpro_workbench.results.result import Result, fit_analysis, solution_of
from varpro_workbench.text import brief, listed, plural

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_NO_SIGNAL = "There is no signal: nothing changes along '{}' by more than noise would."
# Noise that differs this much between traces is worth a word.
_UNEVEN = 4


@dataclass(frozen=True, eq=False, repr=False)
class Candidate(Proposal):
    """A model that was tried, for all the data. `bic` is its excess over the chosen model's, and
    `cross_validation` its error on points left out, as a multiple of the chosen model's."""

    components: int
    bic: float
    cross_validation: float
    reason: str
    _structured: Callable[[], bool]
    _result: Callable[[], Result] | None = None

    @cached_property
    def residual(self) -> str:
        return "structure" if self._structured() else "noise"

    @cached_property
    def result(self) -> Result:
        return self._result() if self._result else fit_analysis(self.analysis)


class Ranking(Listing[Candidate]):
    """The models that a search has tried so far, best first."""

    _heads: tuple[str, ...] = ("", "model", "BIC", "CV", "residual", "reason")

    def __init__(self, search: Search, first: FirstModel | None = None) -> None:
        trials, self.finished, self._start = search.trials, search.finished, first
        self._search = search
        self._judge = judge = Judge(trial.score for trial in trials)
        best, empty = search.leader, next((trial for trial in trials if not trial.count), None)
        if empty and not is_signal(judge, best.score, empty.score):
            best = empty
        self._leader = best
        self.signal = best.count > 0
        rest = sorted((t for t in trials if t is not best), key=lambda t: judge.merit(t.score))
        self._rest = [(trial, judge.against(trial.score, best.score)) for trial in rest]
        self._entries = [
            Candidate(
                trial.words if first else trial.editor.text,
                partial(self._analysis, trial),
                trial.count,
                judge.bic(trial.score) - judge.bic(best.score),
                trial.score.held_out / best.score.held_out,
                reason,
                partial(self._is_structured, trial),
                self._best if trial is best and first else None,
            )
            for trial, reason in [(best, self._why(best, rest)), *self._rest]
        ]

    @cached_property
    def _rotation(self) -> tuple[Rotation, Analysis] | None:
        if not (self._start and self._start.polarized and self.signal):
            return None
        return rotation_of(self._start.for_all_data(self._leader.analysis), self._leader)

    def _whole(self, trial: Trial) -> Analysis:
        assert self._start is not None
        analysis = self._start.for_all_data(trial.analysis)
        return self._rotation[0].of(analysis, self._rotation[1]) if self._rotation else analysis

    @cached_property
    def _weighed(self) -> tuple[Weighing, Result]:
        found = weighed(self._leader, self._whole(self._leader))
        if self.finished and self.signal and not self._rotation:
            SEARCH_OF[found[1]] = self._search
        return found

    def _best(self) -> Result:
        return self._weighed[1]

    def _analysis(self, trial: Trial) -> Analysis:
        """All are weighed as the best is, so that their results can be compared."""
        if self._start is None:
            return trial.analysis
        # Weighing takes whole fits, which a search that is still running should not wait for.
        return self._weighed[0].of(self._whole(trial)) if self.finished else self._whole(trial)

    def _is_structured(self, trial: Trial) -> bool:
        """The verdict decides for the chosen model, and so for those that fit like it."""
        best = self._leader.score
        if not (self.finished and self.signal and self._start):
            return trial.score.structured
        as_best = trial.score.structured == best.structured
        return is_structured(self[0].result) if as_best else trial.score.structured

    def _why(self, best: Trial, rest: Sequence[Trial]) -> str:
        score, bic = best.score, self._judge.bic
        if not best.count:
            return "No component gains more than it would on noise."
        firsts = ["BIC"] * all(bic(score) <= bic(trial.score) for trial in rest)
        firsts += ["cross-validation error"] * all(score.held_out <= t.score.held_out for t in rest)
        why = f"It has the lowest {listed(firsts)}." if firsts else ""
        if "BIC" not in firsts:
            why += " Each with a lower BIC has a flaw, fits noise or leaves structure."
        return f"{why}{''.join(f' But {flaw}.' for flaw in score.flaws[:1])}".strip()

    def _notable(self) -> list[int]:
        return notable(self, 6)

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


def notable(ranking: Ranking, first: int) -> list[int]:
    """The places of the first few, and of the best with each number of components."""
    counts = [candidate.components for candidate in ranking]
    return [n for n, count in enumerate(counts) if n < first or counts.index(count) == n]


@dataclass(frozen=True, eq=False)
class Survey:
    """Estimates from one dataset alone. `dead` and `scatter` are the intervals left out."""

    noise: xr.DataArray
    components: int
    counts: bool
    dead: list[tuple[float, float]]
    scatter: list[tuple[float, float]]
    time_zero: xr.DataArray | None
    fwhm: float | None

    @classmethod
    def of(cls, found: Measurement, traces: Traces) -> Survey:
        def labelled(values: Array) -> xr.DataArray:
            return xr.DataArray(traces.by_column(values), {n: traces.array[n] for n in traces.axes})

        values, onset = sampled(traces), traces.onset
        noise, rises = (
            np.nan_to_num(trace_noise(values)),
            found.along not in BAND_AXES and onset.rises,
        )
        if (
            found.counts and len(values) > 1
        ):  # their noise grows with the signal, and would pass for it
            values = values / np.sqrt(np.maximum(np.nan_to_num(values).mean(axis=0), 1e-3))
        if rises:  # and so would a chirp, around time zero
            after = np.sort(traces.grid.points) > onset.times.max() + onset.fwhm
            values = values[:, after] if after.sum() >= LEAST_POINTS else values
        rank = components_above_noise(values, np.nan_to_num(trace_noise(values)))
        zero, fwhm = (labelled(onset.times), onset.fwhm) if rises else (None, None)
        return cls(labelled(noise), rank, found.counts, found.dead, found.scatter, zero, fwhm)


class Discovery(Ranking):
    """The candidates, best first. `estimates` has what each dataset told before any fit."""

    def __init__(self, search: Search, first: FirstModel) -> None:
        super().__init__(search, first)
        self._first = first

    @cached_property
    def estimates(self) -> dict[str, Survey]:
        """For each dataset, its noise, its rank, its time zero and what was left out of it."""
        first, found = self._first, {}
        whole = first.for_all_data(first.analysis)
        for name, each in first.measurements.items():
            few = first.polarized or len(traces_of(whole, name).data) <= MOST_SAMPLED
            found[name] = Survey.of(each, traces_of(whole if few else first.analysis, name))
        return found

    @property
    def best(self) -> Result:
        """The fit of the first candidate to all the data."""
        require_signal(self)
        notes = [*self._first.notes, *self._of_pair, *self._of_fit]
        return with_assumptions(self[0].result, notes)

    @cached_property
    def _of_fit(self) -> list[str]:
        """How `best` is weighted, and which of its lifetimes the data cannot show."""
        solution, model = solution_of(best := self[0].result), Features(best.analysis)
        marks = marks_of(model, *timing_of(model, solution.binding, solution.x))
        return self._weighed[0].notes + [
            f"The lifetime {brief(time)} is {words}, so its value rests on the model's form."
            for words, times in marks.items()
            for time in times
        ]

    def certainty(
        self, samples: int = 50, *, seed: int = 0, executor: Executor | None = None
    ) -> Certainty:
        """Tell how sure the number of components is, by drawing the data again.

        The chosen model competes with the best that have one component fewer and one more. A mean
        of repeats has its scans drawn again, and other data their noise.

        Parameters
        ----------
        samples : int, default: 50
            How often to draw.
        seed : int, default: 0
            Of the random numbers.
        executor : concurrent.futures.Executor
            Runs the fits. Anything with `submit` will do. The outcome does not depend on it.

        Returns
        -------
        Certainty
            A list of the contenders, each with its `components` and the share that it `wins`. Its
            table `lifetimes` says which of the chosen model's lifetimes are stable.

        Examples
        --------
        >>> sure = vw.discover(vw.examples.fluorescence_decay()).certainty(10)
        >>> [each.components for each in sure if each.wins > 0.5]
        [2]
        """
        if not self.finished:
            raise WorkbenchError("The search was stopped. Let it run to its end first.")
        others = [trial for trial, _ in self._rest]
        return certainty(self._leader, others, samples, seed, executor)

    def plot(self) -> Figure:
        """Draw each candidate's BIC and cross-validation against its number of components.

        Returns
        -------
        plotly.graph_objects.Figure
            Open circles are models that leave structure in the residual.

        Examples
        --------
        >>> figure = vw.discover(vw.examples.fluorescence_decay()).plot()
        """
        from varpro_workbench.discovery.figures import ranking_figure

        return ranking_figure(self)

    @property
    def notes(self) -> list[str]:
        """What was found and what was done, in words."""
        along, decays = self._leader.model.along, self._leader.editor.free_decays
        found = [f"Best of {len(self)} models: {self[0].description}."]
        if not self.signal and self.finished:
            found = [_NO_SIGNAL.format(along)]
        if not self.finished:
            found.append("The search is not finished, so a better model may exist.")
        for name in self.estimates:
            found.append(f"In '{name}': " * (len(self.estimates) > 1) + " ".join(self._about(name)))
        if self._leader.score.noise.counts:
            found.append("The data are fitted as counts, by Poisson likelihood.")
        if self._leader.yardstick and self._leader.yardstick.shared:
            found.append("The traces share noise, and the ranking allows for that.")
        noise = self._judge.correlation
        runs = [f"{noise.along:.1f} points along '{along}'"] * (noise.along > 1.5)
        runs += [f"{noise.across:.1f} traces"] * (noise.across > 1.5)
        if runs:
            found.append(f"The residual is correlated, so the BIC counts {listed(runs)} as one.")
        if self.signal and self.finished:
            found += [*self._of_pair, *self._of_best()]
        if self[0].components == self._search.most:
            found.append(
                f"No more than {self._search.most} components were tried (`max_components`)."
            )
        if self[0].components > 1 and decays and decays.chain:
            found.append(
                "The chain stands for every scheme with these lifetimes: with free spectra they "
                "all fit equally well. `.best.schemes()` shows what could tell them apart."
            )
        return found

    @property
    def _of_pair(self) -> list[str]:
        if not self._rotation:
            return []
        doubt = " A wrong G factor passes for that constant." * self._rotation[0].limit
        return [
            "The two are taken as a polarized pair, equally sensitive but for their `scale`. The "
            f"kinetics are their isotropic sum's, with an {self._rotation[0].words}.{doubt}"
        ]

    def _of_best(self) -> list[str]:
        """What its verdict says, so that the two never differ."""
        best, lines = self[0].result, [f"`.best`: {note}" for note in self._of_fit]
        lines += [f"`.best` warns: {line}" for line in account_of(best, self._leader, self._rest)]
        if not is_structured(best):
            return ["No pattern is left in the residual of `.best`.", *lines]
        if self._leader.yardstick and oscillations_in(solution_of(best)):
            lines.append("The residual oscillates. `.best.what_next()` proposes terms for that.")
        return lines

    def _about(self, name: str) -> Iterator[str]:
        survey, own = self.estimates[name], self._first.measurements[name]
        noise = survey.noise.to_numpy()[survey.noise.to_numpy() > 0]
        if noise.size:
            rank = plural(survey.components, "singular vector")
            yield f"The noise is about {np.median(noise):.2g}, with {rank} above it."
        yield from own.notes
        plain = own.dataset.errors is None and self._leader.yardstick and noise.size > 9
        if plain and (ratio := np.divide(*np.quantile(noise, [0.95, 0.05]))) > _UNEVEN:
            yield f"The noise differs {ratio:.0f}-fold between traces, so the ranking weights them."
        first, whole = self._first.analysis, self._first.for_all_data(self._first.analysis)
        used = len(traces_of(first, None if self._first.polarized else name).data)
        every = len(traces_of(whole, name).data)
        if used < every:
            yield f"Models were ranked on {used} traces, and `.best` is fitted to all {every}."


def require_signal(found: Discovery) -> None:
    if not found.signal:
        stopped = "The search was stopped before it found a model. Let it run longer."
        none = f"{found.notes[0]} Check the file and its axes, or average more scans."
        raise WorkbenchError(none if found.finished else stopped)

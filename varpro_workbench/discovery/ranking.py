"""What a search found: its candidates in order, each with the reason for its place."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.data.noise import components_above_noise
from varpro_workbench.discovery.first_model import (
    BAND_AXES,
    LEAST_POINTS,
    MOST_SAMPLED,
    FirstModel,
    Measurement,
    sampled,
    with_assumptions,
)
from varpro_workbench.discovery.scores import Judge
from varpro_workbench.discovery.search import Search
from varpro_workbench.discovery.table import Listing, Proposal
from varpro_workbench.discovery.trials import Trial
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.fitting.traces import Traces, traces_of
from varpro_workbench.fitting.weights import trace_noise
from varpro_workbench.results.result import Result
from varpro_workbench.text import listed, plural

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_NO_SIGNAL = "There is no signal: nothing changes along '{}' by more than noise would."
# Noise that differs this much between traces would repay weights.
_UNEVEN = 4


@dataclass(frozen=True, eq=False, repr=False)
class Candidate(Proposal):
    """A model that was tried, for all the data. `bic` is its excess over the chosen model's, and
    `cross_validation` its error on points left out, as a multiple of the chosen model's."""

    components: int
    bic: float
    cross_validation: float
    residual: str
    reason: str


class Ranking(Listing[Candidate]):
    """The models that a search has tried so far, best first."""

    _heads = ("", "model", "BIC", "CV", "residual", "reason")

    def __init__(self, search: Search, first: FirstModel | None = None) -> None:
        trials, self.finished = search.trials, search.finished
        self._judge = judge = Judge(scores := [trial.score for trial in trials])
        best = trials[judge.best(scores)]
        # The model of no signal has an offset to pay for, which pure noise does not need.
        nothing = judge.misfit(max(best.score.size, best.score.cost))
        if not best.score.noise.counts and judge.bic(best.score) >= nothing:
            best = next((trial for trial in trials if not trial.count), best)
        self.signal, self._leader = best.count > 0, best
        rest = sorted((t for t in trials if t is not best), key=lambda t: judge.merit(t.score))
        reasons = [self._why(best, rest), *(judge.against(t.score, best.score) for t in rest)]
        self._entries = [
            Candidate(
                trial.words if first else trial.editor.text,
                partial(first.for_all_data, trial.analysis) if first else trial.analysis,
                trial.count,
                judge.bic(trial.score) - judge.bic(best.score),
                trial.score.held_out / best.score.held_out,
                "structure" if trial.score.structured else "noise",
                reason,
            )
            for trial, reason in zip([best, *rest], reasons, strict=True)
        ]

    def _why(self, best: Trial, rest: Sequence[Trial]) -> str:
        score, bic = best.score, self._judge.bic
        if not best.count:
            return "No component gains more than it would on noise."
        firsts = ["BIC"] * all(bic(score) <= bic(trial.score) for trial in rest)
        firsts += ["cross-validation error"] * all(score.held_out <= t.score.held_out for t in rest)
        why = f"It has the lowest {listed(firsts)}." if firsts else ""
        if "BIC" not in firsts:
            why += " Each with a lower BIC has a flaw, fits noise or leaves structure."
        why += " Structure is left in" if score.structured else " No pattern is left in"
        return f"{why} its residual.{''.join(f' But {flaw}.' for flaw in score.flaws[:1])}".strip()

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
        self._first, self._most = first, search.most

    @cached_property
    def estimates(self) -> dict[str, Survey]:
        """For each dataset, its noise, its rank, its time zero and what was left out of it."""
        first, found = self._first, {}
        whole = first.for_all_data(first.analysis)
        for name, each in first.measurements.items():
            few = len(traces_of(whole, name).data) <= MOST_SAMPLED
            found[name] = Survey.of(each, traces_of(whole if few else first.analysis, name))
        return found

    @property
    def best(self) -> Result:
        """The fit of the first candidate to all the data."""
        require_signal(self)
        return with_assumptions(self[0].result, self._first.notes)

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
        noise = self._judge.correlation
        runs = [f"{noise.along:.1f} points along '{along}'"] * (noise.along > 1.5)
        runs += [f"{noise.across:.1f} traces"] * (noise.across > 1.5)
        if runs:
            found.append(f"The residual is correlated, so the BIC counts {listed(runs)} as one.")
        if self[0].components == self._most:
            found.append(f"No more than {self._most} components were tried (`max_components`).")
        if self[0].components > 1 and decays and decays.chain:
            found.append(
                "The chain stands for every scheme with these lifetimes: with free spectra they "
                "all fit equally well. `.best.schemes()` shows what could tell them apart."
            )
        return found

    def _about(self, name: str) -> Iterator[str]:
        survey, own = self.estimates[name], self._first.measurements[name]
        noise = survey.noise.to_numpy()[survey.noise.to_numpy() > 0]
        if noise.size:
            rank = plural(survey.components, "singular vector")
            yield f"The noise is about {np.median(noise):.2g}, with {rank} above it."
        yield from own.notes
        plain = own.dataset.errors is None and not own.counts and noise.size > 9
        if plain and (ratio := np.divide(*np.quantile(noise, [0.95, 0.05]))) > _UNEVEN:
            yield (
                f"The noise differs {ratio:.0f}-fold between traces; "
                "vw.Dataset(data=data, errors='traces') would weight them."
            )
        used, every = (
            len(traces_of(a, name).data) for a in (self._first.analysis, self[0].analysis)
        )
        if used < every:
            yield f"Models were ranked on {used} traces, and `.best` is fitted to all {every}."


def require_signal(found: Discovery) -> None:
    if not found.signal:
        stopped = "The search was stopped before it found a model. Let it run longer."
        none = f"{found.notes[0]} Check the file and its axes, or average more scans."
        raise WorkbenchError(none if found.finished else stopped)

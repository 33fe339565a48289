"""One fit of a window with a given set of peaks, and the errors that weigh its points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from varpro_workbench.core.covariance import amplitude_errors
from varpro_workbench.core.nnls import bounded
from varpro_workbench.core.problem import Array
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.gcms.batch import Section
from varpro_workbench.gcms.detector import RELATIVE_ERROR, smoothed
from varpro_workbench.gcms.peaks import BASELINE, Peak, analysis_of, ramps
from varpro_workbench.results.result import Result, fit_analysis, solution_of

# Choosing between sets of peaks needs only a rough fit of each.
# A trial is weighted by the noise that its run shows, and is too short to show more of it.
_ROUGH: dict[str, Any] = {"max_iterations": 25, "tolerance": 3e-4, "stderr": "standard"}
_FINAL: dict[str, Any] = {"max_iterations": 100, "tolerance": 1e-6, "stderr": "standard"}
_DOUBTED_FACTOR = 1e4  # on the error of a doubted point, which then has next to no weight


class Trial:
    """Lists have an entry for each run. `profiles` are (time, peaks), `spectra` (peaks, mz)."""

    def __init__(
        self,
        section: Section,
        peaks: Sequence[Peak],
        shifts: Array,
        errors: Sequence[Array],
        final: bool = False,
        result: Result | None = None,
    ) -> None:
        """A `result` that is given is a user's own fit of these peaks, and stands for ours."""
        self.section, self.errors, runs = section, errors, range(len(shifts))
        analysis = analysis_of(section, peaks, shifts, errors)
        self.result = result or fit_analysis(analysis, **_FINAL if final else _ROUGH)
        self.cost = self.result.rss
        self.shifts = self._values("shift") if peaks else shifts
        self.peaks = [self._moved(peak, number) for number, peak in enumerate(peaks, 1)]
        self.profiles = [self._profiles(r) for r in runs]
        names = [f"peak{number}" for number in range(1, len(peaks) + 1)]
        self.spectra = self._amplitudes(0, names)
        curves = BASELINE[: 2 * section.options.baseline]
        self.baselines = [ramps(section, r).T @ self._amplitudes(r, curves) for r in runs]
        self.fitted = [self.profiles[r] @ self.spectra + self.baselines[r] for r in runs]
        # The ratio of signal to noise of each peak in each run, as (peaks, runs).
        self.strengths = np.transpose([self._strengths(r) for r in runs])
        for number, strengths in enumerate(self.strengths):
            clear = strengths >= min(2 * section.options.threshold, strengths.max())
            self.peaks[number] = replace(self.peaks[number], located=clear)

    @property
    def solution(self) -> Solution:
        return solution_of(self.result)

    def again(self, peaks: Sequence[Peak]) -> Trial:
        return Trial(self.section, peaks, self.shifts, self.errors)

    def _values(self, name: str) -> Array:
        values = self.solution.binding.vector.entries[name].at(self.solution.x)
        return np.asarray(values * np.ones(len(self.section.runs)))

    def _moved(self, peak: Peak, number: int) -> Peak:
        keys = ("center", "fwhm", "tail", "area")
        center, fwhm, tail, areas = (self._values(f"{key}{number}") for key in keys)
        peak = replace(peak, center=center, fwhm=fwhm, tail=tail, areas=areas)
        if not peak.slow_area:
            return peak
        slow, slow_area = (float(self._values(f"{key}{number}")[0]) for key in ("slow", "share"))
        return replace(peak, slow=slow, slow_area=slow_area)

    def _profiles(self, run: int) -> Array:
        time = self.section.runs[run].time - self.shifts[run]
        curves = [peak.areas[run] * peak.shape(time, run) for peak in self.peaks]
        return np.reshape(curves, (len(curves), len(time))).T

    def _strengths(self, run: int) -> Array:
        weights = self.section.runs[run].noise.of(self.fitted[run], 0) ** -2
        return np.asarray(np.sqrt(((self.profiles[run] ** 2).T @ weights * self.spectra**2).sum(1)))

    def _places(self, run: int, component: str) -> tuple[Array, Array]:
        """Where the solver keeps a component's amplitude at each mass."""
        name, binding = self.section.names[run], self.solution.binding
        at = list(binding.layout.placed[name].components).index(component)
        return binding.blocks[name].group, binding.blocks[name].target[:, at]

    def _amplitudes(self, run: int, components: Sequence[str]) -> Array:
        rows = [self.solution.point.amplitudes[self._places(run, name)] for name in components]
        return np.reshape(rows, (len(rows), len(self.section.mz)))

    def residual_areas(self, spectra: Array, doubted: Sequence[Array]) -> Array:
        """The residuals as areas (peaks, runs), each shared out as the fit of its point is.

        Without them, a peak whose shape is not quite the model's could be several per cent off.
        """
        columns = []
        for r, run in enumerate(self.section.runs):
            trusted = ~(doubted[r] | run.missing) & (self.fitted[r] > 0)
            excess = (run.counts - self.fitted[r]) / np.where(trusted, self.fitted[r], np.inf)
            columns.append(np.trapezoid(self.profiles[r] * (excess @ spectra.T), run.time, axis=0))
        return np.transpose(columns)

    @cached_property
    def outlines(self) -> Array:
        """For each peak, the time of its apex and its width."""
        return np.reshape([peak.outline() for peak in self.peaks], (-1, 2))

    def refined(self, run: int, errors: Array) -> Array:
        """Profiles of free shape: each scan as a non-negative sum of the spectra."""
        signal = self.section.runs[run].counts - self.baselines[run]
        return bounded(self.spectra, signal, np.nan_to_num(1 / errors))

    def areas(self) -> tuple[Array, Array, Array]:
        """The spectra less the ions that are noise; then their areas in each run, with errors."""
        solution = self.solution
        spread = amplitude_errors(solution.point, hold_bounds=True)
        # Masses that are zero throughout would make the noise seem less than it is.
        noise = max(solution.variance, 1.0)
        spectra, errors = self.spectra.copy(), np.zeros(self.strengths.shape)
        for number, peak in enumerate(self.peaks):
            place = self._places(0, f"peak{number + 1}")
            variances = noise * np.square(spread.root[place]).sum(axis=1)
            # An ion within two errors of zero is noise.
            kept = spectra[number] > 2 * np.sqrt(variances)
            spectra[number] *= kept
            index, slope = spread.index[place[0]][kept], np.zeros(len(solution.x))
            np.add.at(slope, index[index >= 0], spread.slopes[place][kept][index >= 0])
            slopes = np.outer(peak.areas, slope)
            own = solution.binding.vector.entries[f"area{number + 1}"].index
            slopes[own >= 0, own[own >= 0]] += spectra[number].sum()
            moving = solution.covariance.variance(slopes[None], np.arange(len(slope))[None])[0]
            fixed = peak.areas**2 * variances[kept].sum()
            errors[number] = np.sqrt(moving * noise / solution.variance + fixed)
        relative = np.reshape([peak.areas for peak in self.peaks], errors.shape)
        return spectra, relative * spectra.sum(axis=1)[:, None], errors


@dataclass(frozen=True)
class Weighing:
    """For each run, the errors and the points that are `doubted`."""

    errors: list[Array]
    doubted: list[Array]


def _weighing(section: Section, errors: list[Array], doubted: list[Array]) -> Weighing:
    weights = section.options.mass_weights(section.mz)
    final = [
        np.where(run.missing, np.nan, own * np.where(out, _DOUBTED_FACTOR, 1) / weights)
        for run, own, out in zip(section.runs, errors, doubted, strict=True)
    ]
    return Weighing(final, doubted)


def first_weighing(section: Section) -> Weighing:
    """From the data. Their neighbours count too, or a point that is low by chance would pull."""
    errors = [run.noise.of(np.maximum(smoothed(run.counts), 0)) for run in section.runs]
    return _weighing(section, errors, [run.saturated | run.spikes for run in section.runs])


def _misfit(trial: Trial) -> float:
    """The fraction by which the strong points stray from the fit, beyond their noise."""
    excess = []
    for run, fitted in zip(trial.section.runs, trial.fitted, strict=True):
        noise = run.noise.of(fitted, 0)
        # At 20 times the noise, a misfit of a few per cent shows beside it.
        strong = (fitted > 20 * noise) & ~(run.saturated | run.missing | run.spikes)
        residual, noise, fitted = (run.counts - fitted)[strong], noise[strong], fitted[strong]
        excess.append(np.array([residual / fitted, noise / fitted]))
    residual, noise = np.concatenate(excess, axis=1)
    if len(residual) < 10:
        return RELATIVE_ERROR
    choices = np.r_[0, np.geomspace(0.002, 0.3, 30)]
    # Three quarters of normal deviates lie within 1.15.
    sizes = np.quantile(np.abs(residual) / np.hypot(noise, choices[:, None]), 0.75, axis=1)
    return float(choices[min(int((sizes > 1.2).sum()), len(choices) - 1)])


def next_weighing(trial: Trial) -> Weighing:
    """From a fit. A saturated point is trusted again once the fit no longer rises above it."""
    section, relative, errors, doubted = trial.section, _misfit(trial), [], []
    for run, fitted in zip(section.runs, trial.fitted, strict=True):
        errors.append(run.noise.of(fitted, relative))
        residual = (run.counts - fitted) / errors[-1]
        out = run.spikes | (run.saturated & (residual < 0))
        if fence := section.options.outliers:
            # Tukey's fences for each mass. Where most points are zero, the spread is too,
            # so it is taken as no less than that of normal deviates.
            low, high = np.quantile(residual, [0.25, 0.75], axis=0)
            reach = fence * np.maximum(high - low, 1.35)
            out |= (residual < low - reach) | (residual > high + reach)
        doubted.append(out)
    return _weighing(section, errors, doubted)

"""What the residual of a free induction decay says against its lines, or against its points."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from varpro_workbench.analysis.editing.remedies import Remedy
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import unit_of
from varpro_workbench.data.fid import frequency_unit, on_even_times
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.fitting.errors.auto import sample_of
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.model.model import resonances
from varpro_workbench.results.lines import ppm_of
from varpro_workbench.results.verdict.finding import Finding, Severity
from varpro_workbench.text import brief

# How often noise may pass for a line, or for a faulty point.
_CHANCE = 1e-3
# Lines are tried in widths this many times apart, up to this part of the whole spectrum.
_RATIO, _WIDEST = 3.0, 1 / 12
# So many first points may be spoilt by the receiver, or hold the broad signal of solids.
_FIRST = 12


class Peak(NamedTuple):
    frequency: float
    width: float
    excess: float  # its power over the most that noise gives
    height: float  # in standard deviations of the noise


def strongest_peak(
    times: Array, residual: Array, between: tuple[float, float] = (-math.inf, math.inf)
) -> Peak:
    """By matched filters over some traces (traces, even times), with 0 for what is missing.

    The noise is told from the median of the spectrum, which lines hardly move.
    """
    from scipy.special import gammainccinv  # slow to import

    points, step = residual.shape[1], times[1] - times[0]
    level = np.median(np.abs(np.fft.fft(residual)) ** 2, axis=1, keepdims=True) / math.log(2)
    best = Peak(0.0, 0.0, 0.0, 0.0)
    if not (used := level[:, 0] > 0).any():
        return best
    residual = residual[used] / np.sqrt(level[used])
    # The noise of a decay that was smoothed, or filled with zeros, fades along it.
    share = (np.abs(residual) ** 2).sum(axis=0)
    for block in np.array_split(np.flatnonzero(share), 8):
        share[block] = np.median(share[block]) if len(block) else 0.0
    share /= share.sum()
    count = max(int(math.log(_WIDEST * points, _RATIO)) + 1, 1)
    bar = float(gammainccinv(len(residual), _CHANCE / (3 * points)))
    frequencies = np.fft.fftfreq(2 * points, step)
    sought = (between[0] <= frequencies) & (frequencies <= between[1])
    for width in _RATIO ** np.arange(count) / (points * step):
        window = np.exp(-math.pi * width * (times - times[0]))
        spectra = np.fft.fft(residual * window, 2 * points)
        power = (np.abs(spectra) ** 2).sum(axis=0) / max(share @ window**2, 1e-300)
        power *= sought
        if (excess := power.max() / bar) > best.excess:
            frequency = frequencies[power.argmax()]
            height = math.sqrt(2 * max(power.max() - len(residual), 0))
            best = Peak(float(frequency), float(width), float(excess), height)
    return best


def even_residual(solution: Solution, name: str) -> tuple[Array, Array]:
    """Even times, and the weighted residual of some traces there."""
    traces = solution.binding.traces[name]
    residual = traces.joined(solution.weighted_residual(name, sample_of(solution, name))[0])
    times, residual = on_even_times(traces.grid.samples, residual)
    return times, np.nan_to_num(residual)


def of_lines(solution: Solution, name: str) -> list[Finding]:
    """In place of `Misfit`, whose causes are those of kinetics."""
    inexact = 1e-20 * solution.solver.search.size < solution.rss < np.inf
    return (
        list(_Residual(solution, name).findings())
        if inexact and solution.degrees_of_freedom > 0
        else []
    )


class _Residual:
    def __init__(self, solution: Solution, name: str) -> None:
        self.solution, self.name = solution, name
        self.of = f" of '{name}'" * (len(solution.binding.traces) > 1)
        self.grid = solution.binding.traces[name].grid

    def findings(self) -> Iterator[Finding]:
        try:
            times, residual = even_residual(self.solution, self.name)
        except WorkbenchError:
            yield Finding(
                Severity.REMARK,
                f"The residual{self.of} was not searched for further lines, since its times are "
                "few or uneven. Look at it yourself.",
            )
            return
        if len(faulty := _faulty_points(residual)):
            yield self._points(times, faulty)
            residual[:, faulty] = 0.0
        if (peak := strongest_peak(times, residual)).excess > 1:
            yield self._line(peak)

    def _points(self, times: Array, faulty: Array) -> Finding:
        half, dataset = (
            (times[1] - times[0]) / 3,
            self.solution.binding.analysis.datasets[self.name],
        )
        last = times[faulty[-1]]
        runs = [(times[0], last)] if faulty[-1] < _FIRST else [(t, t) for t in times[faulty]]
        intervals = [[float(f"{a - half:.8g}"), float(f"{b + half:.8g}")] for a, b in runs]
        remedy: Remedy | None = Remedy("Leave them out", "exclude", (self.name, intervals))
        if unit_of(dataset.prepared(), self.grid.name) not in ("", self.grid.unit):
            remedy = None  # a step is in the data's own unit
        at = f"{self.grid.name} {last:.4g} {self.grid.unit}".rstrip()
        text = (
            f"The first points{self.of}, up to {at}, lie far from the fit, as under a broad "
            "background or the receiver's recovery, which bends the baseline."
            if faulty[-1] < _FIRST
            else f"Single points{self.of} lie far from the fit, the last at {at}, as spikes do."
        )
        return Finding(
            Severity.WRONG_MODEL, f"{text} Leave them out with the step `exclude`.", remedy
        )

    def _line(self, peak: Peak) -> Finding:
        solution, model = self.solution, self.solution.binding.analysis.model_of(self.name)
        where = f"{brief(peak.frequency, 4)} {frequency_unit(self.grid.unit)}".rstrip()
        if ppm := ppm_of(model, self.grid.ppm):
            where = f"{ppm.shift(peak.frequency):.2f} ppm"
        advice = "Add a line there."
        scope = solution.binding.scope(self.name, solution.x, False)
        for term in resonances(model):
            width = scope.value(term.linewidth).value + scope.value(term.gaussian_width).value
            if np.median(np.abs(term.center(scope).value - peak.frequency) - width) < 0:
                advice = (
                    f"Add a line there, or free the shape of {term.name}: its bounds, its "
                    "`gaussian_width`, its `lines` or its `phase`."
                )
        return Finding(
            Severity.WRONG_MODEL,
            f"A peak of {brief(peak.height, 2)} times the noise is left in the residual{self.of} "
            f"at {where}, so the values near it may be off by more than their errors. {advice}",
            Remedy(f"Add a line at {where}", "line", (self.name, peak.frequency, peak.width)),
        )


def _faulty_points(residual: Array) -> Array:
    """The places of the few points that stand far out of those around them."""
    from scipy.ndimage import median_filter  # slow to import
    from scipy.special import gammainccinv

    power, count = (np.abs(residual) ** 2).sum(axis=0), int(residual.any(axis=1).sum()) or 1
    known = np.flatnonzero(power)
    if len(known) < 8 * _FIRST:
        return known[:0]
    local = median_filter(power[known], 4 * _FIRST + 1, mode="mirror")
    level = np.maximum(local, np.median(power[known])) / gammainccinv(count, 0.5)
    # Twice the bar, since the level is only an estimate.
    found = known[power[known] > 2 * level * gammainccinv(count, _CHANCE / len(known))]
    return np.asarray(found if len(found) <= _FIRST else found[:0])

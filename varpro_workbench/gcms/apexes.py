"""Places where several ions of one run peak together. They start the fits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.gcms.detector import Run, smoothed

SAME = 0.96  # the similarity above which two spectra are taken for one
ALIKE = 0.85  # and that above which only their times tell two compounds apart
_ION_THRESHOLD = 4  # times the noise, by which an ion's peak must stand out
# A rise that takes more scans than this on either side is baseline.
_REACH = 100
_IN_LINE = 0.9  # the share of the variance of the ions' times that their masses explain


@dataclass(frozen=True)
class Apex:
    """`before` and `after` lead to half height. `strength` is a ratio of signal to noise."""

    time: float
    before: float
    after: float
    heights: Array
    strength: float
    # The scans by which an ion peaks later for each unit of mass, the weight of that figure, and
    # whether the ions lie so well on that line that two compounds could not mimic it.
    skew: tuple[float, float, bool] = (0.0, 0.0, False)

    @property
    def width(self) -> float:
        return self.before + self.after


def similarity(first: Array, second: Array) -> Array:
    """The cosine between the square roots of spectra, so that weak ions have a say."""
    one, other = (np.sqrt(np.maximum(np.atleast_2d(each), 0)) for each in (first, second))
    norms = np.outer(np.linalg.norm(one, axis=1), np.linalg.norm(other, axis=1))
    return np.asarray(one @ other.T / np.where(norms > 0, norms, 1))


def _ion_peaks(run: Run) -> Array:
    """A row for each: column, scan, scans to half height on each side, height, strength."""
    from scipy.signal import find_peaks, peak_widths

    traces, rows = np.ascontiguousarray(smoothed(run.counts).T), [np.empty((0, 6))]
    least = _ION_THRESHOLD * run.noise.base**0.5
    for column in np.flatnonzero(np.ptp(traces, axis=1) > least):
        trace = traces[column]
        needed = _ION_THRESHOLD * run.noise.of(trace, 0.03)
        tops, found = find_peaks(trace, prominence=needed, wlen=2 * _REACH + 1)
        rise = found["prominences"]
        bases = rise, found["left_bases"], found["right_bases"]
        left, right = peak_widths(trace, tops, 0.5, bases)[2:]
        middle = np.mean(peak_widths(trace, tops, 0.25, bases)[2:], axis=0)
        strength = rise / run.noise.of(trace[tops], 0)
        sides = np.maximum([middle - left, right - middle], 0.5)
        rows.append(np.column_stack([0 * tops + column, middle, *sides, rise, strength]))
    return np.concatenate(rows)


def find_apexes(run: Run, mz: Array, threshold: float) -> list[Apex]:
    ions = _ion_peaks(run)
    ions = ions[np.argsort(-ions[:, 5], kind="stable")]
    columns, free, found = ions[:, 0].astype(int), np.ones(len(ions), bool), []
    scans, step = np.arange(len(run.time)), run.step
    for lead, (_, scan, before, after, _, _) in enumerate(ions):
        if not free[lead]:
            continue
        width, apart = before + after, ions[:, 1] - scan
        # The ions of a broad peak gather only one another, and not the narrow peaks upon it.
        alike = ions[:, 2] + ions[:, 3] > width / 3
        own = free & (apart > -1.1 * before) & (apart < 1.1 * after) & alike
        free &= ~own
        strength = float(np.linalg.norm(ions[own, 5]))
        if strength >= threshold:
            heights = np.bincount(columns[own], ions[own, 4], len(mz))
            time = float(np.interp(scan, scans, run.time))
            skew = _slope(mz[columns[own]], apart[own], np.minimum(ions[own, 5], 50) / width)
            found.append(Apex(time, before * step, after * step, heights, strength, skew))
    return sorted(found, key=lambda apex: apex.time)


def _slope(mz: Array, scans: Array, precision: Array) -> tuple[float, float, bool]:
    if (count := len(np.unique(mz))) < 5:  # too few ions to show a trend
        return 0.0, 0.0, False
    weights = precision**2
    spread, later = (own - np.average(own, weights=weights) for own in (mz, scans))
    weight, trend = float(weights @ spread**2), float((weights * spread) @ later)
    # Two compounds, one of light ions and one of heavy ones, would give a step and not a line.
    light = spread < 0
    step = sum((weights[own] @ later[own]) ** 2 / weights[own].sum() for own in (light, ~light))
    in_line = count >= 10 and trend**2 / weight > max(_IN_LINE * (weights @ later**2), step)
    return trend / weight, weight, bool(in_line)


def common_skew(apexes: Sequence[Sequence[Apex]], mz: Array) -> float:
    """Zero unless the clearest peaks agree, since co-eluting compounds can look like skew.

    Each run names its own clearest, or one such pair in many runs would outvote all other peaks.
    """
    by_run = [sorted((a.skew for a in own if a.skew[1]), key=lambda s: -s[1]) for own in apexes]
    clearest = [each for own in by_run for each in own[: max(5, min(15, len(own) // 2))]]
    several = len(clearest) >= 5 and max(map(len, by_run)) >= 3
    if not (several or any(in_line for _, _, in_line in clearest)):
        return 0.0
    slopes = np.array([own[0] for own in clearest])
    skew = float(np.median(slopes))
    agreed = np.mean(np.abs(slopes / (skew or np.inf) - 1) < 0.6) >= 0.7
    # Across all masses, a tenth of a scan is not worth correcting, and a sweep cannot give two.
    return skew if agreed and 0.1 < abs(skew) * np.ptp(mz) < 2 else 0.0

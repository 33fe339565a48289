"""What the detector does to a run: its noise, its ceiling, its spikes and its skew."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.data.onset import gaps_filled
from varpro_workbench.gcms.overflow import rebuilt

# The fraction by which real ions stray from a compound's spectrum, however strong they are.
RELATIVE_ERROR = 0.05
# Skew is corrected to the moment at which this mass is measured.
_PIVOT = 100
_BY_POINT = ("counts", "missing", "replaced", "saturated")


@dataclass(frozen=True)
class Noise:
    """A signal x has the variance base + gain x + (relative x)^2."""

    base: float | Array
    gain: float | Array

    def of(self, signal: Array, relative: float | Array = RELATIVE_ERROR) -> Array:
        signal = np.maximum(signal, 0)
        return np.asarray(np.sqrt(self.base + signal * (self.gain + relative**2 * signal)))

    @classmethod
    def measured(cls, counts: Array) -> Self:
        """From differences in which the signal cancels, at each level of signal."""
        present = np.abs(counts[counts != 0])
        if not present.size:
            return cls(1.0, 1.0)
        # Most instruments store nothing below a threshold, so a weak ion flickers.
        floor = max(0.45 * float(present.min()), 1e-6 * float(present.max()))
        base, gain = _by_level(*_along_time(counts)) or (0.0, np.inf)
        if counts.min() >= 0:
            level, square = _across_masses(counts)
            # Among a few ions, those that are not zero are too much alike.
            many = level > 10 * np.quantile(present, 0.1)
            other = _by_level(level[many], square[many])
            # What does not cancel only adds, so this one is taken where it is clearly less.
            if other and 0 < other[1] < gain / 2:
                base, gain = min(base, (_by_level(level, square) or other)[0]), other[1]
        if np.isinf(gain):
            return cls(floor**2, floor / 10)
        if counts.min() >= 0:  # then one ion is the least that the noise can be
            floor = max(floor, gain)
        return cls(max(base, floor**2), gain)


def _along_time(counts: Array) -> tuple[Array, Array]:
    """Levels and squared deviates from fourth differences, which need peaks of many scans."""
    from numpy.lib.stride_tricks import sliding_window_view

    fives = sliding_window_view(counts, 5, axis=0)
    fives = fives[(fives != 0).all(axis=2)]
    return fives.mean(axis=1), (fives @ [1.0, -4, 6, -4, 1]) ** 2 / 70


def _across_masses(counts: Array) -> tuple[Array, Array]:
    """The same from two scans, in which all ions of a peak have one ratio, however narrow it is."""
    both = (counts[1:] > 0) & (counts[:-1] > 0)
    both &= both.sum(axis=1, keepdims=True) >= 5
    early, late = counts[:-1].sum(axis=1, where=both), counts[1:].sum(axis=1, where=both)
    scan = np.nonzero(both)[0]
    sums, share = counts[:-1][both] + counts[1:][both], early[scan] / (early + late)[scan]
    spread = 2 * share * (1 - share) * (1 - sums / (early + late)[scan])
    return sums / 2, (counts[:-1][both] - share * sums) ** 2 / np.maximum(spread, 1e-6)


def _by_level(level: Array, square: Array) -> tuple[float, float] | None:
    """The variance at no signal, and its growth with the signal."""
    if len(level) < 100:  # too few for a median at each of ten levels
        return None
    bands = np.array_split(np.argsort(level, kind="stable"), 10)
    levels = np.array([np.median(level[band]) for band in bands])
    # The median of a squared normal deviate is 0.455 of its variance.
    variances = np.array([np.median(square[band]) for band in bands]) / 0.455
    clear = levels > 2 * np.sqrt(variances)
    gain = float(np.median(variances[clear] / levels[clear])) if clear.any() else 0.0
    return float(variances[0] - gain * max(levels[0], 0)), gain


@dataclass(frozen=True)
class Run:
    """`counts` is (time, mz), with gaps filled in and marked `missing`.

    Spikes and points that overflowed are `replaced` by what their neighbours suggest.
    """

    time: Array
    counts: Array
    missing: Array
    replaced: Array
    saturated: Array
    noise: Noise

    @classmethod
    def of(cls, array: xr.DataArray, saturation: float | None) -> Self:
        time, missing = array["time"].to_numpy(), np.isnan(array.to_numpy())
        counts = np.ascontiguousarray(gaps_filled(array.to_numpy().T, time).T)
        noise = Noise.measured(counts)
        beside = np.pad(counts, ((1, 1), (0, 0)), "reflect")
        beside = np.maximum(beside[2:], beside[:-2])
        # No real peak is so narrow that one scan stands this far above both of its neighbours.
        spikes = counts > 8 * (np.maximum(beside, 0) + noise.of(beside))
        counts[spikes] = beside[spikes]
        top = counts.max()
        # Far above the noise, the very same highest value three times is a ceiling.
        if saturation is None and top > 100 * noise.base**0.5 and (counts == top).sum() >= 3:
            saturation = top
        if saturation is None:
            counts, over = rebuilt(counts, lambda signal: noise.of(signal, 0))
            return cls(time, counts, missing, spikes | over, over, noise)
        return cls(time, counts, missing, spikes, counts >= saturation, noise)

    @classmethod
    def stacked(cls, runs: Sequence[Self]) -> Self:
        """With one more axis in front. The shorter runs go on with scans that are missing."""
        scans, masses = max(len(run.time) for run in runs), runs[0].counts.shape[1]
        time, shape = np.empty((len(runs), scans)), (len(runs), scans, masses)
        arrays = np.zeros(shape), np.ones(shape, bool), np.zeros(shape, bool), np.zeros(shape, bool)
        for r, run in enumerate(runs):
            more = run.time[-1] + run.step * np.arange(1, scans - len(run.time) + 1)
            time[r] = np.r_[run.time, more]
            for array, key in zip(arrays, _BY_POINT, strict=True):
                array[r, : len(run.time)] = getattr(run, key)
        noises = np.array([[run.noise.base, run.noise.gain] for run in runs])
        return cls(time, *arrays, Noise(*noises.T[..., None, None]))

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.time)))

    @property
    def total(self) -> Array:
        """The chromatogram, with gaps where no scan was recorded."""
        return np.where(self.missing.all(axis=1), np.nan, self.counts.sum(axis=1))

    def part(self, scans: Array, masses: Array) -> Self:
        cut = {key: getattr(self, key)[scans][:, masses] for key in _BY_POINT}
        return replace(self, time=self.time[scans], **cut)

    def deskewed(self, mz: Array, skew: float) -> Self:
        """As if all masses were measured at once. An ion one mass up seems `skew` scans later."""
        from scipy.ndimage import spline_filter1d

        # A peak's square root is wider than the peak, so a spline follows it better.
        roots = np.sign(self.counts) * np.sqrt(np.abs(self.counts))
        knots, scans = spline_filter1d(roots, axis=0, mode="nearest"), np.arange(len(roots))
        whole, part = np.divmod(skew * (mz - _PIVOT), 1)
        cubes = np.maximum(2 - np.abs(np.arange(-1, 3)[:, None] - part) - [[[0]], [[1]]], 0) ** 3
        for later in np.unique(whole):
            own = knots[:, whole == later]
            weights = (cubes[0] - 4 * cubes[1])[:, whole == later] / 6  # of a cubic B-spline
            rows = np.clip(scans + int(later) + np.arange(-1, 3)[:, None], 0, scans[-1])
            roots[:, whole == later] = np.einsum("itm,im->tm", own[rows], weights)
        return replace(self, counts=roots * np.abs(roots))


def smoothed(counts: Array) -> Array:
    padded = np.pad(counts, ((1, 1), (0, 0)), "edge")
    return np.asarray((padded[2:] + 2 * counts + padded[:-2]) / 4)

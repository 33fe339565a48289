"""What the detector does to a run: its noise, its ceiling, its spikes and its skew."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.data.onset import gaps_filled

# The fraction by which real ions stray from a compound's spectrum, however strong they are.
RELATIVE_ERROR = 0.05
# Skew is corrected to the moment at which this mass is measured.
_PIVOT = 100


@dataclass(frozen=True)
class Noise:
    """A signal x has the variance base + gain x + (relative x)^2."""

    base: float
    gain: float

    def of(self, signal: Array, relative: float = RELATIVE_ERROR) -> Array:
        signal = np.maximum(signal, 0)
        return np.asarray(np.sqrt(self.base + signal * (self.gain + relative**2 * signal)))

    @classmethod
    def measured(cls, counts: Array) -> Self:
        """From fourth differences, in which a smooth signal cancels, at each level of signal."""
        from numpy.lib.stride_tricks import sliding_window_view

        present = np.abs(counts[counts != 0])
        if not present.size:
            return cls(1.0, 1.0)
        # Most instruments store nothing below a threshold, so a weak ion flickers.
        floor = max(0.45 * float(present.min()), 1e-6 * float(present.max()))
        fives = sliding_window_view(counts, 5, axis=0)
        fives = fives[(fives != 0).all(axis=2)]
        level, square = fives.mean(axis=1), (fives @ [1.0, -4, 6, -4, 1]) ** 2 / 70
        if len(level) < 100:  # too few for a median at each of ten levels
            return cls(floor**2, floor / 10)
        bands = np.array_split(np.argsort(level, kind="stable"), 10)
        levels = np.array([np.median(level[band]) for band in bands])
        # The median of a squared normal deviate is 0.455 of its variance.
        variances = np.array([np.median(square[band]) for band in bands]) / 0.455
        clear = levels > 2 * np.sqrt(variances)
        gain = float(np.median(variances[clear] / levels[clear])) if clear.any() else 0.0
        if counts.min() >= 0:  # then one ion is the least that the noise can be
            floor = max(floor, gain)
        return cls(max(float(variances[0] - gain * max(levels[0], 0)), floor**2), gain)


@dataclass(frozen=True)
class Run:
    """`counts` is (time, mz), with gaps filled in and marked `missing`."""

    time: Array
    counts: Array
    missing: Array
    spikes: Array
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
        return cls(time, counts, missing, spikes, counts >= (saturation or np.inf), noise)

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.time)))

    @property
    def total(self) -> Array:
        """The chromatogram, with gaps where no scan was recorded."""
        return np.where(self.missing.all(axis=1), np.nan, self.counts.sum(axis=1))

    def part(self, scans: Array, masses: Array) -> Self:
        keys = ("counts", "missing", "spikes", "saturated")
        cut = {key: getattr(self, key)[scans][:, masses] for key in keys}
        return replace(self, time=self.time[scans], **cut)

    def deskewed(self, mz: Array, skew: float) -> Self:
        """As if all masses were measured at once. An ion one mass up seems `skew` scans later."""
        from scipy.interpolate import CubicSpline

        scans = np.arange(len(self.time), dtype=float)
        # A peak's square root is wider than the peak, so a spline follows it better.
        roots = np.sign(self.counts) * np.sqrt(np.abs(self.counts))
        for column in np.flatnonzero(roots.any(axis=0)):
            later = np.clip(scans + skew * (mz[column] - _PIVOT), 0, scans[-1])
            roots[:, column] = CubicSpline(scans, roots[:, column])(later)
        return replace(self, counts=roots * np.abs(roots))


def smoothed(counts: Array) -> Array:
    padded = np.pad(counts, ((1, 1), (0, 0)), "edge")
    return np.asarray((padded[2:] + 2 * counts + padded[:-2]) / 4)

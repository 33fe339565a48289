"""What a summed decay shows of the instrument: its live bins, its rise and its background."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse

_NEAR = 8  # bins that stand for the level at an end
# A decay and a background are three unknowns.
_LEAST_BINS = 4


@dataclass(frozen=True)
class Histogram:
    times: Array
    counts: Array

    @classmethod
    def of(cls, array: xr.DataArray) -> Histogram:
        others = [axis for axis in array.dims if axis != "time"]
        decay = array.sum(others, dtype=float).sortby("time").fillna(0)
        if (bins := len(decay)) < _LEAST_BINS:
            raise refuse(f"A decay needs {_LEAST_BINS} or more time bins, but this has {bins}.")
        if not decay.max() > 0:
            raise refuse("It holds no photons. Check the channel, the frame and the time window.")
        return cls(np.asarray(decay["time"], float), decay.to_numpy())

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.times)))

    @property
    def zero(self) -> float:
        """The time of the rise."""
        return float(self.times[self.rise()] - self.step / 2)

    @property
    def fwhm(self) -> float:
        """Roughly that of the pulse: the time from the rise to the peak."""
        return max(float(self.times[self.counts.argmax()]) - self.zero, self.step)

    @property
    def rises(self) -> bool:
        """Whether it shows the pulse, which gates that all open after it do not."""
        first = self.live()[0]
        return bool(self.counts[first] < 0.9 * self.counts.max())

    def interval(self, first: int, last: int) -> list[float]:
        """From the start of one bin to the end of another, in numbers that are short to write."""
        digits = 1 - int(np.floor(np.log10(self.step)))
        ends = self.times[first] - self.step / 2, self.times[last] + self.step / 2
        return [round(float(end), digits) for end in ends]

    def rise(self) -> int:
        """The first bin of the peak that is over half its height."""
        peak, floor = int(self.counts.argmax()), np.quantile(self.counts, 0.1)
        low = np.flatnonzero(self.counts[:peak] < (self.counts[peak] + floor) / 2)
        return int(low[-1]) + 1 if len(low) else 0

    def live(self) -> tuple[int, int]:
        """The first and the last bin in which the electronics counted all photons."""
        if len(self.counts) < 2 * _NEAR:  # too few to tell a distortion from the decay
            return 0, len(self.counts) - 1
        peak = int(self.counts.argmax())
        foot = self.rise() - 3 * (peak - self.rise() + 1)
        last = len(self.counts) - 1 - _dead(self.counts[:peak:-1])
        return max(_dead(self.counts[: max(foot, 0)]), self._before_a_step(last)), last

    def _before_a_step(self, last: int) -> int:
        """How many empty bins end in a step, where the rise follows too soon for `_dead`.

        With no background, empty bins are true counts, but the counts after them grow steeply.
        """
        start = int((self.counts > 0).argmax())
        if not start + 2 < self.rise():
            return 0
        first, _, third = self.counts[start : start + 3]
        level = min(first, self.counts[max(last - _NEAR, 0) : last + 1].mean())
        return start if level >= 10 and third < 3 * first else 0

    def tail(self) -> list[float] | None:
        """The interval from well after the peak to the last live bin."""
        peak, last = int(self.counts.argmax()), self.live()[1]
        start = peak + max(5 * (peak - self.rise() + 1), (last - peak) // 8)
        return self.interval(start, last) if last - start >= _NEAR else None

    def quiet(self, after: bool) -> list[float] | None:
        """The longest stretch with only background: before the pulse, or if allowed after it."""
        (first, last), rise = self.live(), self.rise()
        above = self.counts[rise:] >= self.counts.max() / 2
        width = max(int(above.argmin()) if after else int(self.counts.argmax()) - rise + 1, 1)
        spans = [(first, rise - 4 * width)]
        spans += [(last - (last - rise) // parts, last) for parts in (2, 4, 8) if after]
        levels = {
            (start, end): self.counts[start : end + 1].mean()
            for start, end in spans
            if end - start >= _NEAR and not rise - 4 * width < start < rise + 10 * width
        }
        if not levels:
            return None
        # A stretch clearly above the lowest holds the tail, or a reflection.
        (start, end), low = min(levels.items(), key=lambda entry: entry[1])
        flat = [
            (a, b)
            for (a, b), level in levels.items()
            if (level - low) ** 2 <= 4 * abs(level) * (1 / (b - a) + 1 / (end - start))
        ]
        return self.interval(*max(flat, key=lambda span: span[1] - span[0]))


def _dead(counts: Array) -> int:
    """How many bins at the start are empty or distorted, going by those that follow."""
    lit = np.flatnonzero(counts > 0)
    if not len(lit):
        return 0
    start = int(lit[0])
    # Without a background, empty bins are true counts.
    if start * counts[start : start + 4 * _NEAR].mean() < 10 or np.median(counts[start:]) == 0:
        start = 0
    for at in range(start, start + max(3, len(counts) // 50)):
        inner = counts[at + 1 : at + 1 + _NEAR]
        level = float(np.median(inner)) if len(inner) >= 3 else counts[at : at + 1].sum()
        # A fast decay changes from bin to bin, which is no distortion.
        usual = 4 * np.sqrt(level + 1) + 0.05 * level + np.abs(inner[1:] - level).max(initial=0)
        if abs(counts[at : at + 1].sum() - level) <= usual:
            return at
    return start

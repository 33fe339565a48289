"""Ions that a detector could not count: they read zero, wrap round, or level off."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from varpro_workbench.core.problem import Array

_LINEAR = 0.3  # of a run's highest value: below this, its detector is taken to read true
_SHORT = 0.85  # an ion has overflowed if it reaches less than this share of what its flanks promise
_REACH = 60  # scans from a peak's top to its foot, at most


def rebuilt(counts: Array, noise: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The counts (time, mz) with such points rebuilt from the peak's weak ions, and those points.

    A neighbour that shares an ion raises it on one flank. Only overflow leaves it short of both.
    """
    level, found = _LINEAR * counts.max(), np.zeros(counts.shape, bool)
    if level < 30 * noise(np.zeros(1)).item():
        return counts, found
    counts, tallest = counts.copy(), counts.max(axis=1)
    while tallest.max() > 1.5 * level:
        at = int(tallest.argmax())
        near = counts[max(at - _REACH, 0) : at + _REACH].max(axis=0)
        weak = (near < level) & (counts[at] > 10 * noise(counts[at]))
        scans = _peak_around(counts[:, weak].sum(axis=1), at)
        tallest[scans] = tallest[at] = 0
        peak = counts[scans]
        for ion in np.flatnonzero(peak.max(axis=0) > level):
            if (true := _promised(peak[:, ion], peak[:, weak], level, noise)) is not None:
                found[scans, ion] = over = true > level
                peak[over, ion] = true[over]
    return counts, found


def _peak_around(trace: Array, at: int) -> slice:
    """Up to its top, and down both sides to its feet or to a valley."""
    while True:
        first = max(at - 2, 0)
        if trace[higher := first + int(trace[first : at + 3].argmax())] <= trace[at]:
            break
        at = higher
    ends = []
    for side in (trace[at::-1][:_REACH], trace[at:][:_REACH]):
        rising = (side[1:] > side[:-1]) & (side[:-1] < side[0] / 2)
        ends.append(int(np.r_[rising, True].argmax()))
    return slice(at - ends[0], at + ends[1] + 1)


def _promised(
    ion: Array, weak: Array, level: float, noise: Callable[[Array], Array]
) -> Array | None:
    """What a strong ion should read across a peak, if it falls short of that."""
    high = np.flatnonzero(ion > level)
    flanks = high[0] - 1, high[-1] + 1
    if flanks[0] < 0 or flanks[1] >= len(ion) or max(ion[0], ion[-1]) > level / 3:
        return None
    # Ions that are lost in the noise on the flanks would seem to grow too fast.
    clear = (weak[flanks, :] > 4 * noise(weak[flanks, :])).all(axis=0)
    if clear.sum() < 3:
        return None
    guide = weak[:, clear].sum(axis=1)
    ratios, top = ion[flanks,] / guide[flanks,], guide > 0.8 * guide.max()
    promised = ratios.min() * guide
    short = promised[top].sum() * _SHORT - ion[top].sum() > 3 * noise(promised[top]).sum()
    # The top of a peak that lies between two neighbours is short too, but not at a high level.
    if not short or promised.max() < level / _LINEAR or ratios.max() > 2 * ratios.min():
        return None
    return np.asarray(ratios.mean() * guide)

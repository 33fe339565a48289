"""Ions that a detector could not count: they read zero, wrap round, or level off."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from varpro_workbench.core.problem import Array

_LINEAR = 0.2  # of a run's highest value: below this, its detector is taken to read true
_SHORT = 0.85  # an ion has overflowed if it reaches less than this share of what its flanks promise
_PURE = 0.95  # the cosine between the weak ions on a flank and at the top, with no neighbour there
_REACH = 60  # scans from a peak's top to its foot, at most


def rebuilt(counts: Array, noise: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The counts (time, mz) with such points rebuilt from the peak's weak ions, and those points.

    An ion has overflowed if, against those, it is lower at the top than on both flanks.
    """
    level, found = _LINEAR * counts.max(), np.zeros(counts.shape, bool)
    if level < 30 * noise(np.zeros(1)).item():
        return counts, found
    counts, tallest = counts.copy(), counts.max(axis=1)
    while tallest.max() > level / _LINEAR / 2:
        at = int(tallest.argmax())
        near = counts[max(at - _REACH, 0) : at + _REACH].max(axis=0)
        weak = near < level
        own = weak & (counts[at] > 10 * noise(counts[at]))
        scans = _peak_around(counts[:, own].sum(axis=1), at)
        tallest[scans] = tallest[at] = 0
        peak, over, short = counts[scans].copy(), np.zeros(counts[scans].shape, bool), False
        # From the weakest up, since each is a guide on the far flanks of the next.
        spans = [
            (np.ptp(np.flatnonzero(own)), ion)
            for ion, own in enumerate(level < peak.T)
            if own.any()
        ]
        for _, ion in sorted(spans):
            if (true := _promised(peak[:, ion], peak[:, weak], level, noise)) is not None:
                top = true > max(0.8 * true.max(), level / _LINEAR)
                lack = _SHORT * true[top].sum() - peak[top, ion].sum()
                short |= lack > 3 * noise(true[top]).sum()
                over[:, ion], weak[ion] = true > level, True
                peak[:, ion] = np.where(over[:, ion], true, peak[:, ion])
        if short:
            counts[scans] = peak
            found[scans] |= over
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
    """What a strong ion should read across a peak, if its flanks are clear and pure."""
    high = np.flatnonzero(ion > level)
    flanks = high[0] - 1, high[-1] + 1
    if flanks[0] < 0 or flanks[1] >= len(ion) or max(ion[0], ion[-1]) > level / 3:
        return None
    # Ions that are lost in the noise on the flanks would seem to grow too fast.
    clear = (weak[flanks, :] > 4 * noise(weak[flanks, :])).all(axis=0)
    if clear.sum() < 3:
        return None
    guide = weak[:, clear].sum(axis=1)
    weak, guide = weak - np.minimum(weak[0], weak[-1]), guide - min(guide[0], guide[-1])
    sides, middle = weak[flanks, :], weak[guide.argmax()]
    if not (sides @ middle > _PURE * np.linalg.norm(sides, axis=1) * np.linalg.norm(middle)).all():
        return None
    if guide[flanks,].min() <= 0:
        return None
    return np.asarray(((ion[flanks,] - min(ion[0], ion[-1])) / guide[flanks,]).min() * guide)

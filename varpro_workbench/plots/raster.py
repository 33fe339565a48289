"""Data cut down to what a screen can show."""

from __future__ import annotations

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import gaps
from varpro_workbench.plots.scale import Scale, Window


def resampled(values: Array, scale: Scale, most: int, window: Window = None) -> tuple[Array, Array]:
    """The rows of `values` on an even grid of at most `most` cells, and the cells' centres.

    A cell has the mean of its points, or with none the nearest point. Gaps stay empty.
    """
    drawn = scale.drawn(scale.points)
    low, high = drawn[0], drawn[-1]
    steps = np.diff(drawn)
    if low == high:
        return values[:1], drawn[:1]
    if len(drawn) <= most and np.ptp(steps) <= 0.02 * steps.mean():
        return values, np.linspace(low, high, len(drawn))
    if window and max(window) > low and min(window) < high:
        low, high = max(low, min(window)), min(high, max(window))
    half = (high - low) / most / 2
    centres = np.linspace(low + half, high - half, most)
    nearest = np.searchsorted((drawn[1:] + drawn[:-1]) / 2, centres)
    cells = values[nearest].astype(float, copy=False)

    edges = np.searchsorted(drawn, np.append(centres - half, np.nextafter(high, np.inf)))
    counts = np.diff(edges)
    if (several := counts > 1).any():
        own, starts = values[: edges[-1]], edges[:-1][counts > 0]
        known = ~np.isnan(own)
        if known.all():
            sums, number = np.add.reduceat(own, starts, dtype=float), counts[counts > 0, None]
        else:
            sums = np.add.reduceat(np.where(known, own, 0), starts, dtype=float)
            number = np.add.reduceat(known, starts, dtype=int)
        cells[several] = (sums / np.where(number > 0, number, np.nan))[several[counts > 0]]
    for gap in np.flatnonzero(gaps(drawn)):
        reach = steps[gap - 1 if gap else 1] / 2
        empty = (centres > drawn[gap] + reach) & (centres < drawn[gap + 1] - reach)
        cells[empty & (counts == 0)] = np.nan
    return cells, centres


def thinned(x: Array, y: Array, most: int, window: Window = None) -> Array:
    """The indices of the points that draw the same line: the lowest and highest of each run."""
    index = np.arange(len(x))
    if len(x) <= most:
        return index
    if window:
        seen = np.flatnonzero((x >= min(window)) & (x <= max(window)))
        index = index[max(seen[0] - 1, 0) : seen[-1] + 2] if len(seen) else index
    if len(index) <= most:
        return index
    own = np.fmax.accumulate(np.nan_to_num(x[index], nan=np.nanmin(x)))
    run = np.searchsorted(np.linspace(own[0], own[-1], most // 2), own)
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    lowest, highest = (np.lexsort((sign * y[index], run))[starts] for sign in (1, -1))
    return np.asarray(index[np.unique([0, len(index) - 1, *lowest, *highest])])

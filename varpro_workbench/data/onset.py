"""When the signal of each trace sets in, estimated from the data alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_MOST_TRACES = 400  # plenty for a smooth curve of time zero
# A rise is timed at these fractions of its peak. Through a Gaussian response, a step passes the
# first 0.44 FWHM before time zero, and takes 1 / 1.66 FWHM from there to the second.
_EARLY, _LATE = 0.15, 0.65


@dataclass(frozen=True)
class Onset:
    times: np.ndarray  # for each trace, smoothed across them
    fwhm: float  # of the Gaussian that would give so fast a rise
    rises: bool  # whether the data start before their signal does
    reciprocal: bool = False  # whether the times are better told in powers of 1 / position


def find_onset(times: np.ndarray, traces: np.ndarray, positions: np.ndarray | None) -> Onset:
    """`traces` is (traces, times), with NaN for what is missing. With their `positions`, time
    zero may vary between them."""
    order = np.argsort(times)
    times, count = times[order], len(traces)
    places = np.zeros(count) if positions is None else positions
    if positions is None and count > 1 and not (traces < 0).any():  # counts are clearer pooled
        traces, places = np.nansum(traces, axis=0, keepdims=True, dtype=float), places[:1]
    chosen = np.argsort(places, kind="stable")[:: -(-len(traces) // _MOST_TRACES)]
    traces, places = gaps_filled(traces[chosen][:, order]), places[chosen]
    early, late, strength = _rise(times, traces)
    while (strength > 0).sum() < min(12, len(traces) / 3):  # faint traces show more in pairs
        pairs = np.arange(0, len(traces) - 1, 2)
        if not len(pairs):
            break
        traces, places = traces[pairs] + traces[pairs + 1], (places[pairs] + places[pairs + 1]) / 2
        early, late, strength = _rise(times, traces)

    found, pumped = np.isfinite(early), (times < 0).sum() >= 3 and times[-1] > 0
    steps = np.diff(times, append=2 * times[-1] - times[max(len(times) - 2, 0)])
    # Too little of the signal shows a rise. Delays before zero suggest a pulse, so less will do.
    if strength[found].sum() <= (0.1 if pumped else 0.4) * strength.sum():
        # Delays before zero, with no signal in them, tell of a pulse that is too faint to time.
        before = traces[:, times < 0]
        quiet = pumped and before.var(axis=1).mean() <= np.mean(np.diff(before, 2) ** 2) / 2
        step = float(np.interp(0, times, steps)) or 1.0
        zero = 0.0 if quiet else min(times[0], 0.0)
        return Onset(np.full(count, zero), step * (1 + quiet), bool(quiet))
    early, late, places = early[found], late[found], places[found]
    # Traces of species that form later rise more slowly, so the quickest show the response.
    step = float(np.interp(np.median(early), times, steps))
    fwhm = max(1.6 * float(np.quantile(late - early, 0.3)), step)
    quick = late - early <= 3 * fwhm
    zero, places = np.minimum(early + 0.45 * fwhm, late)[quick], places[quick]
    if positions is None or len(np.unique(places)) < 4:
        return Onset(np.full(count, np.median(zero)), fwhm, True)
    curve, misfit = _robust_polynomial(places, zero, positions, fwhm)
    # 1 / position is tried where it stays within a decade, and taken where it is clearly better.
    if positions.min() > 0.1 * positions.max():
        other, other_misfit = _robust_polynomial(1 / places, zero, 1 / positions, fwhm)
        if other_misfit < 0.9 * misfit:
            return Onset(other, fwhm, True, True)
    return Onset(curve, fwhm, True)


def gaps_filled(traces: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
    """A copy with straight lines across what is missing. An empty trace is zero."""
    traces = traces.astype(float)
    times = np.arange(traces.shape[1]) if times is None else times
    for row in np.flatnonzero(np.isnan(traces).any(axis=1)):
        known = ~np.isnan(traces[row])
        traces[row] = np.interp(times, times[known], traces[row, known]) if known.any() else 0.0
    return traces


def running_median(values: np.ndarray, reach: int) -> np.ndarray:
    """Along the last axis, over `reach` neighbours on each side, mirrored at the ends."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(reach, reach)], "reflect")
    windows = sliding_window_view(padded, 2 * reach + 1, -1)
    blocks = np.array_split(windows, blocks_for(windows.size, windows.shape[-2]), axis=-2)
    return np.concatenate([np.median(block, axis=-1) for block in blocks], axis=-1)


def blocks_for(points: int, most: int) -> int:
    """Into how many blocks to cut some work, so that its copies stay small beside large data."""
    return max(1, min(points // 10**6, most))


def aligned(times: np.ndarray, traces: np.ndarray, zeros: np.ndarray) -> np.ndarray:
    """The traces, at ascending `times`, moved so that each has the median of their time zeros."""
    shifts = zeros - np.median(zeros)
    pairs = zip(shifts, gaps_filled(traces), strict=True)
    return np.array([np.interp(times + shift, times, trace) for shift, trace in pairs])


def _rise(times: np.ndarray, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """When each trace first reaches `_EARLY` and `_LATE` (NaN if it shows no rise), and how
    far it stands above its noise."""
    early, late = np.full((2, len(traces)), np.nan)
    if len(times) < 8:
        return early, late, np.ones(len(traces))
    # The median size of a second difference of Gaussian noise is 1 / 0.605 standard deviations.
    noise = 0.605 * np.median(np.abs(np.diff(traces, 2)), axis=1)
    smooth = running_median(traces, 1)
    signal = np.abs(smooth - np.median(traces[:, :3], axis=1, keepdims=True))
    peak = signal.max(axis=1)
    # A level counts only from 4 times the noise, so a rise is timed if the peak has twice that.
    clear = peak > 8 * noise
    for result, fraction in [(early, _EARLY), (late, _LATE)]:
        level = np.maximum(fraction * peak, 4 * noise)[clear]
        after = np.maximum((signal[clear] >= level[:, None]).argmax(axis=1), 1)
        low, high = signal[clear, after - 1], signal[clear, after]
        part = np.clip((level - low) / np.maximum(high - low, 1e-300), 0, 1)
        result[clear] = times[after - 1] + part * (times[after] - times[after - 1])
    # A pulse comes after a wait. A decay, or the growth of a product, is under way from the start.
    dark = np.abs(smooth[:, :3]).max(axis=1) < 0.4 * np.abs(smooth).max(axis=1)
    waited = early - times[0] > np.where(dark, 0.6, 2.0) * (late - early)
    early[~waited | (early <= times[2])] = np.nan
    return early, late, np.where(clear, peak / np.maximum(noise, 1e-3 * peak + 1e-300), 0.0)


def _robust_polynomial(
    x: np.ndarray, y: np.ndarray, wanted: np.ndarray, scale: float
) -> tuple[np.ndarray, float]:
    """A polynomial through most of the points, which runs on straight beyond them; its misfit."""
    middle, half = (x.max() + x.min()) / 2, np.ptp(x) / 2
    powers = np.vander((x - middle) / half, min(3, len(y) // 6 + 1) + 1)
    misfit = y - running_median(y, max(1, len(y) // 20))
    for _ in range(20):
        spread = max(0.3 * scale, 1.5 * float(np.median(np.abs(misfit))))
        weights = 1 / (1 + (misfit / spread) ** 2)
        curve = np.linalg.lstsq(powers * weights[:, None], y * weights, rcond=None)[0]
        misfit = y - powers @ curve
    at = (wanted - middle) / half
    edge = np.clip(at, -1, 1)
    beyond = np.clip(at - edge, -0.3, 0.3) * np.polyval(np.polyder(curve), edge)
    return np.polyval(curve, edge) + beyond, float(np.minimum(np.abs(misfit), scale).mean())

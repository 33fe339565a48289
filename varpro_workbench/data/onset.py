"""When the signal of each trace sets in, estimated from the data alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_MOST_TRACES = 400


@dataclass(frozen=True)
class Onset:
    times: np.ndarray  # for each trace, smoothed across them
    fwhm: float  # of the Gaussian that would give so fast a rise
    rises: bool  # whether the data start before their signal does


def find_onset(times: np.ndarray, traces: np.ndarray, positions: np.ndarray | None) -> Onset:
    """`traces` is (traces, times). With their `positions`, time zero may vary between them."""
    order = np.argsort(times)
    times, count = times[order], len(traces)
    if positions is None and count > 1 and traces.min() >= 0:  # counts are clearer when pooled
        traces = traces.sum(axis=0, keepdims=True, dtype=float)
    chosen = np.unique(np.linspace(0, len(traces) - 1, _MOST_TRACES).astype(int))
    early, late, strength = _rise(times, traces[chosen][:, order].astype(float))
    found = np.isfinite(early)
    if strength[found].sum() <= 0.5 * strength.sum():
        step = float(np.diff(times).min(initial=np.ptp(times) or 1.0))
        return Onset(np.full(count, min(times[0], 0.0)), step or 1.0, False)
    early, late = early[found], late[found]
    # Traces of species that form later rise more slowly, so the quickest show the response.
    step = np.interp(np.median(early), times[1:], np.diff(times))
    fwhm = max(1.6 * float(np.quantile(late - early, 0.3)), float(step))
    zero = np.minimum(early + 0.45 * fwhm, late)
    if positions is None or len(np.unique(positions[chosen][found])) < 4:
        return Onset(np.full(count, np.median(zero)), fwhm, True)
    scaled = (positions - positions.mean()) / np.ptp(positions)
    seen = scaled[chosen][found]
    curve = _robust_polynomial(seen, zero, min(3, len(zero) // 6 + 1), fwhm)
    return Onset(np.polyval(curve, np.clip(scaled, seen.min(), seen.max())), fwhm, True)


def _rise(times: np.ndarray, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """When each trace first reaches 15 % and 65 % of its peak; NaN if it shows no rise."""
    early, late = np.full((2, len(traces)), np.nan)
    if len(times) < 8:
        return early, late, np.ones(len(traces))
    noise = 0.605 * np.median(np.abs(np.diff(traces, 2)), axis=1)
    padded = np.pad(traces, ((0, 0), (1, 1)), mode="reflect")
    smooth = np.median([padded[:, :-2], traces, padded[:, 2:]], axis=0)
    signal = np.abs(smooth - np.median(traces[:, :3], axis=1, keepdims=True))
    peak = signal.max(axis=1)
    clear = peak > 8 * noise
    # A trace that is at its height from the first point on is a decay without its rise.
    rises = clear & (np.abs(smooth[:, :3]).max(axis=1) < 0.4 * np.abs(smooth).max(axis=1))
    for result, share in [(early, 0.15), (late, 0.65)]:
        level = np.maximum(share * peak, 4 * noise)[rises]
        after = np.maximum((signal[rises] >= level[:, None]).argmax(axis=1), 1)
        low, high = signal[rises, after - 1], signal[rises, after]
        part = np.clip((level - low) / np.maximum(high - low, 1e-300), 0, 1)
        result[rises] = times[after - 1] + part * (times[after] - times[after - 1])
    early[early <= times[2]] = np.nan
    return early, late, np.where(clear, peak / np.maximum(noise, 1e-3 * peak + 1e-300), 0.0)


def _robust_polynomial(x: np.ndarray, y: np.ndarray, degree: int, scale: float) -> np.ndarray:
    powers, misfit = np.vander(x, degree + 1), y - np.median(y)
    for _ in range(20):
        spread = max(0.3 * scale, 1.5 * float(np.median(np.abs(misfit))))
        weights = 1 / (1 + (misfit / spread) ** 2)
        curve = np.linalg.lstsq(powers * weights[:, None], y * weights, rcond=None)[0]
        misfit = y - powers @ curve
    return np.asarray(curve)

"""What kind of noise data have, how it is correlated, and how much signal stands above it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from varpro_workbench.data.svd import singular_vectors

_SLOWEST = 12  # waves, in which a drift is looked for


@dataclass(frozen=True)
class Correlation:
    """How many points along a trace, and how many traces, are worth one independent one."""

    along: float = 1.0
    across: float = 1.0


def correlation_of(residual: np.ndarray, fitted: int) -> Correlation:
    """Of a matrix (traces, points in order), with zero for what is missing, from each trace of
    which so many curves have been `fitted` away."""
    from scipy.fft import dct  # slow to import

    length = residual.shape[1]
    if length < 8 or not (size := np.abs(residual).max()) > 0:
        return Correlation()
    residual = residual / size
    power = (np.abs(np.fft.rfft(residual, 2 * length)) ** 2).sum(axis=0)
    lagged = np.fft.irfft(power)[: max(2, length // 8)]
    lagged = lagged[1:] / lagged[0]
    # Summed up to the first lag at which it is lost in its own error.
    significant = lagged[: np.append(lagged < 1.5 / np.sqrt(residual.size), True).argmax()]
    along = 1 + 2 * float(significant.sum())
    # A fit takes up the slowest part of the noise, but hardly changes that from point to point.
    along = min(max(along, (1 + lagged[0]) / (1 - lagged[0])), length / 4)
    along = max(float(along), 1.0)
    # A source that drifts is a small part of the noise, but the part that a decay can imitate.
    slow = dct(residual, norm="ortho")[:, : min(fitted + _SLOWEST, length // 6)]
    if (free := slow.shape[1] - fitted / 2) >= 6:
        drift = float((slow**2).sum() / free / (residual**2).sum() * length)
        if drift > 1.5 * along:
            return Correlation(min(drift, length / 4), _across(slow, free))
    return Correlation(
        along, _across(residual, length / (1 + 2 * float(significant @ significant)))
    )


def _across(residual: np.ndarray, independent: float) -> float:
    """From the spread of the covariance's eigenvalues, less what so few points give by chance."""
    count, length = residual.shape
    gram = residual @ residual.T if count < length else residual.T @ residual
    spread = (gram**2).sum() / gram.trace() ** 2 - 1 / independent
    return float(np.clip(count * spread, 1, count))


def components_above_noise(traces: np.ndarray, noise: np.ndarray) -> int:
    """The singular vectors that noise cannot explain, and that are smooth along the traces."""
    scaled = np.nan_to_num(traces[noise > 0] / noise[noise > 0, None])
    if not scaled.size:
        return 0
    count, length = scaled.shape
    found = singular_vectors(scaled.T, min(12, max(1, min(scaled.shape) // 2)))
    # Neighbouring points of white noise correlate by about 1 / sqrt(length).
    smooth = (found.left[1:] * found.left[:-1]).sum(axis=0) > min(0.5, 5 / np.sqrt(length))
    for rank in range(len(found.values), 0, -1):
        rest = scaled - (found.right * found.values)[:, :rank] @ found.left[:, :rank].T
        own = correlation_of(rest, rank)
        size = max(np.sqrt((rest**2).sum() / max(count - rank, 1) / (length - rank)), 1.0)
        # Of white noise, the largest singular value is the sum of the roots of the two sizes.
        edge = size * (np.sqrt(length * own.across) + np.sqrt(count * own.along))
        if found.values[rank - 1] > 1.1 * edge:
            return int(smooth[:rank].sum())
    return 0


def are_counts(traces: np.ndarray, likely: bool = False) -> bool:
    """Whether these are whole numbers that scatter as photons do, with a variance of their mean.

    If that is `likely`, as for a histogram or an image, only a far larger scatter tells against it.
    """
    known = traces[~np.isnan(traces)]
    if known.min() < 0 or (known != np.round(known)).any():
        return False
    if traces.shape[1] < 8:
        return likely
    if len(traces) > 1 and known.mean() < 1:
        traces = np.nansum(traces, axis=0, keepdims=True)  # sparse counts tell more pooled
    # The second difference at a point, and the variance that photons would give it.
    squares = np.diff(traces, 2) ** 2
    expected = traces[:, :-2] + 4 * traces[:, 1:-1] + traces[:, 2:]
    counted = expected > 0
    if not counted.any():
        return False
    # The ratio is 1 for photons. It is capped at 3 sigma, or a sharp rise would pass for noise.
    ratio = np.minimum(squares[counted] / expected[counted], 9).mean()
    return bool(ratio < 4 if likely else 0.6 < ratio < 1.6)

"""Noise that drifts along a trace, as a spectrum over the cosines of the trace's length.

A fit takes up the slowest part of a drift, which is the part that harms it. So the spectrum is
found by restricted likelihood, which knows what the fit has taken, among mixtures of white noise
and a first-order autoregression.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from varpro_workbench.core.problem import Array

# The correlation of neighbouring points in the part that drifts, and that part of the variance.
_CORRELATIONS = (0.25, 0.5, 0.7, 0.85, 0.93, 0.97)
_FRACTIONS = (0.03, 0.1, 0.25, 0.5, 0.8, 1.0)
# The odds on white noise against all drifts, before the data are seen. At even odds, the intervals
# of spectra under flicker that does not drift are too wide, and cover 98 %.
_WHITE_ODDS = 4


def cosines(values: Array, count: int | None = None) -> Array:
    """The orthonormal cosine transform along the last axis, padded with zeros to `count`."""
    from scipy.fft import dct  # slow to import

    return np.asarray(dct(values, n=count, norm="ortho"))


def from_cosines(values: Array, points: int) -> Array:
    """Its inverse, without the padding."""
    from scipy.fft import idct  # slow to import

    return np.asarray(idct(values, norm="ortho")[..., :points])


def spectrum_length(points: int) -> int:
    """A spectrum is of a slightly longer trace, as a length with a large prime factor is slow."""
    from scipy.fft import next_fast_len  # slow to import

    return int(next_fast_len(points, real=True))


def coloured(values: Array, spectrum: Array) -> Array:
    """Times its transpose, the covariance of their overlaps with noise of that spectrum."""
    root = cosines(values, spectrum.shape[-1])
    root *= np.sqrt(spectrum)
    return root


@lru_cache(8)
def _candidates(points: int) -> Array:
    """(candidates, points), with white noise first."""
    phi, part = (each.reshape(-1, 1) for each in np.meshgrid(_CORRELATIONS, _FRACTIONS))
    drift = (1 - phi**2) / (1 + phi**2 - 2 * phi * np.cos(np.pi * np.arange(points) / points))
    return np.vstack([np.ones(points), 1 - part + part * drift])


@lru_cache(8)
def _inverses(points: int) -> tuple[Array, Array]:
    """Of the candidates, as (points, candidates); and each one's log-determinant."""
    spectra = _candidates(points)
    return np.ascontiguousarray(1 / spectra.T), np.log(spectra).sum(axis=1)


def evidence(series: Array, taken: Array) -> tuple[Array, Array]:
    """For `series` (series, points), from which a fit took `taken` (series or 1, k, points).

    It gives each candidate's log-likelihood and variance, both relative to those of white noise.
    """
    (sets, count, points), (inverses, volumes) = taken.shape, _inverses(series.shape[1])
    both = cosines(np.concatenate([series, taken.reshape(-1, points)]))
    series, taken = both[: len(series)], both[len(series) :].reshape(taken.shape)
    grams = np.empty((sets, len(volumes), count, count))
    for row in range(count):
        products = (taken[:, row : row + 1] * taken[:, : row + 1]) @ inverses
        grams[..., row, : row + 1] = grams[..., : row + 1, row] = products.mT
    grams += 1e-9 * np.eye(count)  # for the rows that are zero
    overlaps = (taken * series[:, None, :]).reshape(-1, points) @ inverses
    overlaps = overlaps.reshape(sets, -1, count, len(volumes)).transpose(0, 3, 2, 1)
    explained = (overlaps * np.linalg.solve(grams, overlaps)).sum(axis=2).mT
    variance = np.maximum(series**2 @ inverses - explained.reshape(len(series), -1), 1e-300)
    variance /= variance[:, :1]
    freedom = points - (np.vecdot(taken, taken) > 1e-6).sum(axis=1, keepdims=True)
    misfit = freedom * np.log(variance) + volumes + np.linalg.slogdet(grams)[1]
    return (misfit[:, :1] - misfit) / 2, variance


def spectrum(likelihood: Array, variance: Array, points: int) -> Array:
    """The mean over the candidates, by how well each explains the series."""
    belief = np.exp(likelihood - likelihood.max(axis=-1, keepdims=True))
    belief[..., 0] *= _WHITE_ODDS * (belief.shape[-1] - 1)
    belief /= belief.sum(axis=-1, keepdims=True)
    return np.asarray((belief * variance) @ _candidates(spectrum_length(points)))

"""Noise that drifts along a trace, as a spectrum over the cosines of the trace's length.

A fit takes up the slowest part of a drift, which is the part that harms it. So the spectrum is
found by restricted likelihood, which knows what the fit has taken, among mixtures of white noise
and a first-order autoregression.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise

import numpy as np

from varpro_workbench.core.problem import Array

# The correlation of neighbouring points in the part that drifts, and that part of the variance.
_CORRELATIONS = (0.25, 0.5, 0.7, 0.85, 0.93, 0.97)
_FRACTIONS = (0.03, 0.1, 0.25, 0.5, 0.8, 1.0)
# The odds on white noise against all drifts, before the data are seen. At even odds, the intervals
# of spectra under flicker that does not drift are too wide, and cover 98 %.
_WHITE_ODDS = 4
# Beyond so many products of the rows that a fit took, they are added up in bands first.
_MOST_PRODUCTS = 400_000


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
def _inverses(points: int, banded: bool) -> tuple[Array, Array, Array]:
    """Of the candidates, as (points, candidates); each one's log-determinant; and the bands' ends.

    If `banded`, each is constant over bands of cosines that widen by a tenth at a time.
    """
    spectra, ends = _candidates(points), np.arange(points + 1)
    if banded:
        count = int(np.log(points) / np.log(1.1))
        ends = np.unique(np.append(0, np.geomspace(1, points, count).round().astype(int)))
        means = np.add.reduceat(spectra, ends[:-1], axis=1) / np.diff(ends)
        spectra = means.repeat(np.diff(ends), axis=1)
    return np.ascontiguousarray(1 / spectra.T), np.log(spectra).sum(axis=1), ends


def _grams(taken: Array, inverses: Array, ends: Array) -> Array:
    """Of each set of rows under each candidate: (sets, candidates, rows, rows)."""
    sets, count, points = taken.shape
    if len(ends) <= points:
        bands = np.stack(
            [taken[..., a:b] @ taken[..., a:b].mT for a, b in pairwise(ends.tolist())], 1
        )
        grams = inverses[ends[:-1]].T @ bands.reshape(sets, -1, count * count)
        return np.asarray(grams.reshape(sets, -1, count, count))
    grams = np.empty((sets, inverses.shape[1], count, count))
    for row in range(count):
        products = (taken[:, row : row + 1] * taken[:, : row + 1]) @ inverses
        grams[..., row, : row + 1] = grams[..., : row + 1, row] = products.mT
    return grams


def evidence(series: Array, taken: Array) -> tuple[Array, Array]:
    """For `series` (series, points), from which a fit took `taken` (series or 1, k, points).

    It gives each candidate's log-likelihood and variance, both relative to those of white noise.
    """
    sets, count, points = taken.shape
    inverses, volumes, ends = _inverses(points, count * count * points > _MOST_PRODUCTS)
    both = cosines(np.concatenate([series, taken.reshape(-1, points)]))
    series, taken = both[: len(series)], both[len(series) :].reshape(taken.shape)
    grams = _grams(taken, inverses, ends) + 1e-9 * np.eye(count)  # for the rows that are zero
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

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


def cosines(values: Array) -> Array:
    """The orthonormal cosine transform along the last axis."""
    from scipy.fft import dct  # slow to import

    return np.asarray(dct(values, norm="ortho"))


@lru_cache(8)
def _candidates(points: int) -> Array:
    """(candidates, points), with white noise first."""
    phi, part = (each.reshape(-1, 1) for each in np.meshgrid(_CORRELATIONS, _FRACTIONS))
    drift = (1 - phi**2) / (1 + phi**2 - 2 * phi * np.cos(np.pi * np.arange(points) / points))
    return np.vstack([np.ones(points), 1 - part + part * drift])


def evidence(series: Array, taken: Array) -> tuple[Array, Array]:
    """For `series` (series, points), from which a fit took `taken` (series or 1, k, points).

    It gives each candidate's log-likelihood and variance, both relative to those of white noise.
    """
    points, count = series.shape[1], taken.shape[1]
    series, taken, spectra = cosines(series), cosines(taken), _candidates(points)
    rows, columns = np.triu_indices(count)
    grams = np.empty((len(taken), len(spectra), count, count))
    grams[..., rows, columns] = grams[..., columns, rows] = (
        (taken[:, rows] * taken[:, columns]) @ (1 / spectra.T)
    ).mT
    grams += 1e-9 * np.eye(count)  # for the rows that are zero
    overlaps = ((taken * series[:, None, :]) @ (1 / spectra.T)).mT
    explained = (overlaps * np.linalg.solve(grams, overlaps[..., None])[..., 0]).sum(axis=2)
    variance = np.maximum(series**2 @ (1 / spectra.T) - explained, 1e-300)
    variance /= variance[:, :1]
    freedom = points - (np.square(taken).sum(axis=2) > 1e-6).sum(axis=1, keepdims=True)
    misfit = freedom * np.log(variance) + np.log(spectra).sum(axis=1) + np.linalg.slogdet(grams)[1]
    return (misfit[:, :1] - misfit) / 2, variance


def spectrum(likelihood: Array, variance: Array, points: int) -> Array:
    """The mean over the candidates, by how well each explains the series."""
    belief = np.exp(likelihood - likelihood.max(axis=-1, keepdims=True))
    belief[..., 0] *= _WHITE_ODDS * (belief.shape[-1] - 1)
    belief /= belief.sum(axis=-1, keepdims=True)
    return np.asarray((belief * variance) @ _candidates(points))

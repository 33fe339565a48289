"""The few lifetimes that best describe data, chosen from a fine grid with no fit."""

from __future__ import annotations

import numpy as np

from varpro_workbench.data.onset import Onset, aligned
from varpro_workbench.data.svd import singular_vectors

# The answer is only a start, so larger data are thinned to this.
_MOST_TRACES = 150
_MOST_POINTS = 1500
_KEPT = 40  # sets of lifetimes that are carried from one round to the next


def likely_lifetimes(
    times: np.ndarray,
    traces: np.ndarray,
    onset: Onset,
    window: tuple[float, float],
    count: int,
    lasting: bool = False,
    offset: bool = False,
    artifact: int = 0,
) -> np.ndarray:
    """`count` lifetimes within `window`, shortest first. Beside them there may be a `lasting`
    level after the pulse, an `offset` throughout, and so many curves of an `artifact`.

    One lifetime at a time would miss a pair that only helps together, so many sets are followed.
    """
    from scipy.special import log_ndtr  # slow to import

    order = np.argsort(times)[:: -(-len(times) // _MOST_POINTS)]
    rows = slice(None, None, -(-len(traces) // _MOST_TRACES))
    times, zero = times[order], float(np.median(onset.times[rows]))
    leading = singular_vectors(
        aligned(times, traces[rows][:, order], onset.times[rows]).T, count + 3
    )
    signal = leading.left * leading.values / (leading.values[0] or 1.0)

    size = int(np.clip(12 * np.log10(window[1] / window[0]), 4 * count, 100))
    grid = np.geomspace(*window, size)
    rates, delay = np.append(1 / grid, 0.0)[:, None], times - zero
    sigma = onset.fwhm / np.sqrt(8 * np.log(2))
    if onset.rises:
        exponent = log_ndtr(delay / sigma - rates * sigma) + 0.5 * (rates * sigma) ** 2
        curves = np.exp(exponent - rates * delay)
    else:
        curves = np.exp(-rates * (times - times[0]))
    curves /= np.linalg.norm(curves, axis=1, keepdims=True) + 1e-300
    bell = np.exp(-0.5 * (delay / sigma) ** 2)
    fixed = [curves[-1]] * lasting + [np.ones(len(times))] * offset
    fixed += [bell * (delay / sigma) ** power for power in range(artifact)]
    curves = curves[:-1]
    if fixed:
        known = np.linalg.qr(np.transpose(fixed))[0]
        curves -= curves @ known @ known.T
    gram, overlap = curves @ curves.T + 1e-10 * np.eye(size), curves @ signal

    sets = np.zeros((1, 0), int)
    for _ in range(count):
        sets = _extended(sets, gram, overlap)
        for _ in range(3):  # each member in turn gives way to a better one
            fewer = np.vstack([np.delete(sets, n, axis=1) for n in range(sets.shape[1])])
            sets = _extended(fewer, gram, overlap)
    return np.asarray(grid[sets[0]])


def _extended(sets: np.ndarray, gram: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """The best of the sets that have one more member than one of these, best first."""
    own, across = gram[sets[:, :, None], sets[:, None, :]], gram[sets]
    solved = np.linalg.solve(own, np.concatenate([across, overlap[sets]], axis=2))
    coefficients, amplitudes = solved[:, :, : len(gram)], solved[:, :, len(gram) :]
    new = np.maximum(gram.diagonal() - (coefficients * across).sum(axis=1), 1e-10)
    gain = ((overlap - across.transpose(0, 2, 1) @ amplitudes) ** 2).sum(axis=2) / new
    gain += (amplitudes * overlap[sets]).sum(axis=(1, 2))[:, None]
    # Close neighbours on the grid would only stand for a lifetime between them.
    gain[(np.abs(sets[:, :, None] - np.arange(len(gram))) < 2).any(axis=1)] = -np.inf
    parent, member = np.unravel_index(np.argsort(-gain, axis=None)[: 8 * _KEPT], gain.shape)
    grown = np.sort(np.column_stack([sets[parent], member]), axis=1)
    first = np.unique(grown, axis=0, return_index=True)[1]
    return np.asarray(grown[np.sort(first)[:_KEPT]])

"""Single delays whose noise is far above that of their neighbours."""

from __future__ import annotations

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.fitting.errors.pattern import noise_edge
from varpro_workbench.results.verdict.sample import Sample

# How often noise may pass the test at any delay of a dataset.
_CHANCE = 2e-4
# A delay's variance must be this many times its neighbours', however many traces show it.
_NOISIER = 4
# Fewer photons than this in a bin are too far from normal for the test.
_LEAST_COUNT = 20
# If more than this share of the delays stands out, that is what the noise is like.
_MOST = 0.1


def noisy_points(sample: Sample) -> tuple[Array, Array, Array]:
    """Their places, their noise over their neighbours', and whether it is each trace's own.

    What all traces share at one delay may be a failed shot, but also a misfit at time zero.
    """
    leftover = sample.leftover
    known = leftover.freedom > 0.2
    if sample.solution.noise.counts:
        known &= sample.fitted > _LEAST_COUNT * sample.photon
    places = np.flatnonzero(known.sum(axis=0) > known.any(axis=1).sum() / 2)
    if len(places) < 20:
        return places[:0], np.zeros(0), np.zeros(0, bool)
    values = leftover.values * known / np.sqrt(np.maximum(leftover.freedom, 0.2))
    if len(places) < values.shape[1]:
        known, values = known[:, places], values[:, places]
    level = np.sqrt(np.vecdot(values, values) / known.sum(axis=1).clip(1))
    values, known = values[level > 0] / level[level > 0, None], known[level > 0]
    shapes = _shared_shapes(values)
    shared = shapes.T @ values
    count = known.sum(axis=0).clip(1) * (1 - shapes.shape[1] / len(values))
    own = _excess(np.square((values - shapes @ shared) * known).sum(axis=0) / count, count)
    ratio = own
    if len(shared):
        shared /= np.sqrt(np.square(shared).mean(axis=1, keepdims=True))
        # One factor may far outweigh the others at a delay, so they count as one.
        ratio = np.maximum(own, _excess(np.square(shared).mean(axis=0), np.ones(len(places))))
    if not ratio.any():
        return places[:0], np.zeros(0), np.zeros(0, bool)
    # Noise may follow the signal, up a narrow peak too.
    signal = np.square(sample.fitted).sum(axis=0)[places]
    found = np.flatnonzero((ratio > 0) & (signal <= 4 * _beside(signal, 15) + 1e-3 * signal.max()))
    found = found[: len(found) * (len(found) <= _MOST * len(places))]
    at = values[:, found]
    alike = (at[1:] * at[:-1]).sum(axis=0) / np.square(at).sum(axis=0)
    return places[found], np.sqrt(ratio[found]), (np.abs(alike) < 0.4) & (len(values) >= 10)


def _shared_shapes(values: Array) -> Array:
    """Across the traces. Each delay has the same say, so that no single one makes a shape."""
    sizes = np.sqrt(np.square(values).mean(axis=0))
    even = values / np.where(sizes > 0, sizes, 1.0)
    strengths, shapes = np.linalg.eigh(even @ even.T)
    rank = min(values.shape)
    noise = np.median(strengths[-rank:]) / max(values.shape)
    count = min(int((strengths > noise * noise_edge(*values.shape) ** 2).sum()), (rank - 1) // 2)
    return np.asarray(shapes[:, len(shapes) - count :])


def _excess(variance: Array, freedom: Array) -> Array:
    """Each variance over that of its neighbours, or 0 if chance explains it."""
    from scipy.special import chdtri, fdtri  # slow to import

    usual = max(float(np.median(freedom)), 1.0)
    width = int(np.clip(60 / usual, 5, 30))
    local = _beside(variance, width) * usual / chdtri(usual, 0.5)
    ratio = variance / np.maximum(local, np.minimum(variance, 20 * local).mean())
    bar = fdtri(usual, 2 * width * usual, 1 - _CHANCE / len(variance))
    return np.where(ratio > max(_NOISIER, bar), ratio, 0.0)


def _beside(values: Array, width: int) -> Array:
    """The median before each point or that after it, whichever is larger, as noise may step up."""
    from scipy.ndimage import median_filter  # slow to import

    width = min(width, len(values) // 2) | 1
    mirrored = np.concatenate([values[width:0:-1], values, values[-2 : -width - 2 : -1]])
    medians = median_filter(mirrored, width)[width // 2 : len(mirrored) - width // 2]
    return np.asarray(np.maximum(medians[: len(values)], medians[width + 1 :]))

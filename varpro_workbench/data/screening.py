"""How repeat scans differ from each other, from the data alone, and which of them stand out."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from varpro_workbench.data.repeats import Repeats

# The chance that one test errs on good scans. There are three for bad scans and two for drift.
_CHANCE = 0.005
# Less than this does no harm, however sure it is: a hundredth of the signal, and half more noise.
_LEAST_AMPLITUDE, _LEAST_DISTANCE = 0.01, 1.5
# This much is bad even among three scans, which are too few for a test.
_GROSS_AMPLITUDE, _GROSS_DISTANCE, _GROSS_ERRORS = 0.3, 4.0, 20


@dataclass(frozen=True)
class Comparison:
    """Each array has a value for each scan, which is NaN if the data cannot tell it."""

    amplitude: np.ndarray
    time_zero: np.ndarray
    distance: np.ndarray
    flags: list[list[str]]
    drift: dict[str, float]  # from the first scan to the last, of what drifts


def compared(mean: np.ndarray, repeats: Repeats, positions: np.ndarray) -> Comparison:
    """Of a mean (traces, points) and its repeats. Missing values are NaN in the mean."""
    order = np.argsort(positions, kind="stable")
    mean, present = mean[:, order], repeats.present[..., order]
    counts = present.sum(axis=0)
    seen = (present > 0.5) & (counts > 1) & ~np.isnan(mean)
    changes = np.where(seen, repeats.changes[..., order], np.nan)
    apart = changes * np.sqrt((counts * (counts - 1)).clip(0))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        noise = np.sqrt(np.nanmedian(np.nanmean(apart**2, axis=2), axis=0))[:, None]
        noise = np.where(noise > 0, noise, np.nan)
        shapes, rough = (_shapes(each / noise, positions[order]) for each in (mean, changes))
        apart, scatter = apart / noise, np.einsum("ksjt,lsjt->kljt", rough, rough)
        found, errors = np.array([_regressed(each, shapes, scatter) for each in apart]).swapaxes(
            0, 1
        )
        rest = apart - np.tensordot(np.nan_to_num(found), shapes, 1)
        distance = np.sqrt(np.nanmean((rest - np.nanmedian(rest, axis=0)) ** 2, axis=(1, 2)))
        distance /= np.nanmedian(distance)
        gain = 1 + found[:, 0]
        amplitude = gain / np.nanmedian(gain)
        # A scan with next to no signal has no time zero.
        shift = np.where(amplitude > _GROSS_AMPLITUDE, found[:, 1] / gain, np.nan)
        shift -= np.nanmedian(shift)
        off = np.abs(amplitude - 1)
        gross = (off > _GROSS_AMPLITUDE) & (off > _GROSS_ERRORS * errors[:, 0])
        far = _outliers(np.log(distance)) & (distance > _LEAST_DISTANCE)
        bad = {
            "amplitude": (_outliers(amplitude) & (off > _LEAST_AMPLITUDE) | gross),
            "time zero": _outliers(shift) & (np.abs(shift) > 3 * errors[:, 1]),
            "distance": far | (distance > _GROSS_DISTANCE),
        }
    if len(apart) < 3:  # of two, neither is the odd one
        bad = {}
    flags = [[name for name, marks in bad.items() if marks[at]] for at in range(len(apart))]
    good = np.array([not each for each in flags])
    trends = {"amplitude": amplitude, "time_zero": shift}
    drift = {name: _drift(repeats.scans[good], each[good]) for name, each in trends.items()}
    return Comparison(amplitude, shift, distance, flags, {k: v for k, v in drift.items() if v})


def _shapes(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """How values change as they grow and as they come later, with 0 where that is unknown."""
    later, spans = np.zeros(values.shape), positions[2:] - positions[:-2]
    later[..., 1:-1] = (values[..., :-2] - values[..., 2:]) / np.where(spans > 0, spans, np.inf)
    return np.asarray(np.nan_to_num([values, later]))


def _regressed(apart: np.ndarray, shapes: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """How much of each shape one scan has beyond the mean, and the errors under white noise."""
    seen = ~np.isnan(apart)
    own = shapes[:, seen]
    # The mean's own noise would pass for signal, most of all in its slope, and shrink the result.
    raw = own @ own.T
    gram, found = raw - scatter[:, :, seen].sum(axis=2), np.full((2, 2), np.nan)
    clear = gram.diagonal() > 0.1 * raw.diagonal()
    # A lone decay that comes later only looks larger.
    clear[1] &= gram[0, 1] ** 2 < 0.9 * gram[0, 0] * gram[1, 1]
    if clear[0]:
        inverse = np.linalg.inv(gram[np.ix_(clear, clear)])
        spread = inverse @ raw[np.ix_(clear, clear)] @ inverse
        found[:, clear] = inverse @ own[clear] @ apart[seen], np.sqrt(spread.diagonal())
    return found


def _outliers(values: np.ndarray) -> np.ndarray:
    """Rosner's test, which two bad scans cannot pass by hiding each other."""
    from scipy.special import stdtrit  # slow to import

    left, marked = list(np.flatnonzero(np.isfinite(values))), np.zeros(len(values), bool)
    gone, most = [], max(len(left) // 4, int(len(left) > 2))
    for _ in range(most):
        count = len(left)
        gone.append(left.pop(np.abs(values[left] - values[left].mean()).argmax()))
        limit = -stdtrit(count - 2, _CHANCE / most / (2 * count)) * np.sqrt(count / (count - 1))
        if abs(values[gone[-1]] - values[left].mean()) > limit * values[left].std(ddof=1):
            marked[gone] = True
    return marked


def _drift(scans: np.ndarray, values: np.ndarray) -> float:
    """The change along a straight line through the scans, or 0 if chance explains it."""
    from scipy.stats import linregress  # slow to import

    scans, values = scans[np.isfinite(values)], values[np.isfinite(values)]
    if len(np.unique(scans)) < 4:
        return 0.0
    line = linregress(scans, values)
    return float(line.slope * np.ptp(scans)) if line.pvalue < 2 * _CHANCE else 0.0

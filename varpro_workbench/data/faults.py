"""Traces that would spoil a fit: dead, swamped by noise, or lit by the pump's scatter."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np

from varpro_workbench.data.onset import blocks_for, gaps_filled, running_median


def _in_blocks(measure: Callable[..., list[np.ndarray]], *arrays: np.ndarray) -> list[np.ndarray]:
    """Figures for each trace, from a function that copies what it is given."""
    count = blocks_for(arrays[0].size, len(arrays[0]))
    found = map(measure, *(np.array_split(array, count) for array in arrays))
    return [np.concatenate(figure) for figure in zip(*found, strict=True)]


def _outline(traces: np.ndarray) -> list[np.ndarray]:
    values = gaps_filled(traces)
    span, curvature = np.ptp(values, axis=1), np.abs(np.diff(values, 2))
    rough = curvature.sum(axis=1) / max(curvature.shape[1], 1)
    jumps = (curvature > 0.5 * span[:, None]).sum(axis=1)
    return [span, values[:, 0].copy(), np.abs(values).max(axis=1), rough, jumps]


def _baseline(traces: np.ndarray, before: np.ndarray) -> list[np.ndarray]:
    early = np.where(before, traces := traces.astype(float), np.nan)
    points = np.isfinite(early).sum(axis=1)
    level = np.nan_to_num(np.nanmean(early, axis=1))
    own = np.nanquantile(np.abs(traces - level[:, None]), 0.9, axis=1)
    return [points, level, np.nanstd(early, axis=1) / np.sqrt(points), own]


def dead_traces(traces: np.ndarray) -> np.ndarray:
    """Those stuck at one value, or full of a detector's code for "no light".

    `traces` is (traces, times) in order of time, with NaN for what is missing.
    """
    span, first, size, rough, jumps = _in_blocks(_outline, traces)
    stuck: np.ndarray = (span == 0) & (first != 0)
    alive: np.ndarray = span > 0
    if alive.sum() < 8 or traces.shape[1] < 8:  # too few to tell what is usual
        return stuck if alive.any() else alive
    # A true band can be far above the rest too, but then it is smooth.
    clean = alive & (span > 8 * rough)
    if not clean.any():
        return stuck
    usual = np.quantile(size[clean], 0.8)
    # Far noisier than the others is harmless as long as the noise is small beside the signal.
    swamped = ~clean & (rough > 20 * np.median(rough[alive])) & (rough > 0.25 * usual)
    # A code for "no light" is far above any signal. The trace jumps to it and back.
    coded = (size > 30 * usual) & (jumps > 2)
    return np.asarray(stuck | swamped | coded)


def scatter_traces(traces: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Those in a narrow band that has a signal before the pulse, which its neighbours lack.

    The traces are in order of position. `before` marks each one's points before time zero.
    """
    count, found = len(traces), np.zeros(len(traces), bool)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        points, level, error, own = _in_blocks(_baseline, traces, before)
        if count < 20 or np.median(points) < 5:  # too few neighbours, or no baseline
            return found
        signal = np.nanquantile(own, 0.8)
    excess = np.abs(level - running_median(level, max(3, count // 8)))
    # A little scatter beside a large signal does less harm than the loss of those traces would.
    strong = (excess > 5 * error) & (excess > np.maximum(0.1 * signal, 0.3 * own)) & (points >= 5)
    # A band reaches as far as its weaker flanks do.
    weak = strong | ((excess > 3 * error) & (excess > 0.08 * signal))
    for first, last in runs(weak, gap=count // 100):
        # At either end of the range, a weak probe gives a small false signal too.
        band = (first > 0 and last < count - 1) or excess[first : last + 1].max() > signal
        if band and strong[first : last + 1].sum() > count // 200 and last - first < count / 6:
            found[first : last + 1] = True
    return found


def runs(marked: np.ndarray, gap: int = 0) -> list[tuple[int, int]]:
    """The first and last index of each run of marks, bridging up to `gap` without one."""
    index = np.flatnonzero(marked)
    parts = np.split(index, np.flatnonzero(np.diff(index) > gap + 1) + 1)
    return [(int(part[0]), int(part[-1])) for part in parts if len(part)]


def intervals(positions: np.ndarray, marked: np.ndarray) -> list[tuple[float, float]]:
    """Round numbers that enclose each run of marks along ascending positions, and no more."""
    found, room = [], np.diff(positions).min(initial=np.ptp(positions) or 1.0) / 2
    for first, last in runs(marked, gap=len(marked) // 100):
        low, high = float(positions[first]), float(positions[last])
        if room > 0:
            digits = -int(np.floor(np.log10(room)))
            low, high = (
                round(float(move(end * 10.0**digits)) / 10.0**digits, digits)
                for move, end in [(np.floor, low), (np.ceil, high)]
            )
        found.append((low, high))
    return found

"""A subtracted baseline, whose own noise is then in every point of its trace."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import inside
from varpro_workbench.data.selection import SubtractBaseline

# A file's digits are rounded, so a run of points sums to zero only to this part of their noise.
# With this many traces, no run does so by chance.
_ROUNDING, _TRACES = 0.02, 8


@dataclass(frozen=True)
class Baseline:
    """Points are in the order of their positions."""

    shares: Array  # of each point in the mean
    rest: float  # the variance that points outside the fit add to the mean, over that of one point

    def of_raw(self, influence: Array, weights: Array) -> tuple[Array, Array]:
        """The influence of each point as measured, and of those that are no longer there."""
        weights = weights[:, None, :]
        total = (influence * weights).sum(axis=2)
        spread = np.divide(1.0, weights, out=np.zeros(weights.shape), where=weights > 0)
        lost = np.sqrt(self.rest + (self.shares**2 * (weights == 0)).sum(axis=2))
        first = np.take_along_axis(spread, (weights > 0).argmax(axis=2)[..., None], axis=2)[..., 0]
        return influence - total[..., None] * (self.shares * spread), total * lost * first


def baseline_of(dataset: Dataset, along: str, points: Array, values: Array) -> Baseline | None:
    """From some traces' `values`, which also show one that was subtracted before the file."""
    steps = [
        (number, step.subtract_baseline[along])
        for number, step in enumerate(dataset.prepare)
        if isinstance(step, SubtractBaseline) and along in step.subtract_baseline
    ]
    if len(points) > 2 and (steps or len(values) >= _TRACES):
        run = _run_of_no_sum(values, _ROUNDING if len(values) >= _TRACES else 1e-9)
        if run is not None:
            return Baseline(run / run.sum(), 0.0)
    if not steps:
        return None
    # A later step has cut the interval, or binned across its end.
    number, interval = steps[-1]
    before = dataset.replace(prepare=dataset.prepare[:number]).prepared()[along].to_numpy()
    window = before[inside(before, interval)]
    if np.isin(points, before).all():
        kept = np.isin(points, window)
        return Baseline(kept / len(window), (len(window) - kept.sum()) / len(window) ** 2)
    if (kept := inside(points, (window.min(), window.max()))).any():
        return Baseline(kept / kept.sum(), 0.0)
    return Baseline(np.zeros(len(points)), 1 / len(window))


def _run_of_no_sum(values: Array, tolerance: float) -> Array | None:
    """Marks a run of points whose sum is zero in every trace, though they are not."""
    values = values[:: max(1, len(values) // (2 * _TRACES))]
    steps, middle = np.abs(np.diff(values)), (values.shape[1] - 1) // 2
    steps.partition(middle, axis=1)
    if not ((noise := steps[:, middle, None]) > 0).all():
        return None
    sums = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values / noise, axis=1, out=sums[:, 1:])
    # Equal sums are neighbours, or nearly, once they are sorted by any one number.
    order = np.argsort(np.cos(np.arange(len(sums))) @ sums)
    sums = sums.take(order, axis=1)
    for apart in (1, 2, 3):
        gaps = np.abs(sums[:, apart:] - sums[:, :-apart]).max(axis=0)
        for place in np.flatnonzero(gaps < tolerance):
            start, end = sorted((order[place], order[place + apart]))
            if end - start > 1 and np.abs(values[:, start:end] / noise).mean() > 0.1:
                return np.asarray(
                    abs(np.arange(values.shape[1]) - (start + end - 1) / 2) < (end - start) / 2
                )
    return None

"""The repeat scans behind a mean: how each differs from it, carried through the later steps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from varpro_workbench.data.averaging import Average
from varpro_workbench.data.combining import RemoveSingular
from varpro_workbench.data.fid import RemoveWater
from varpro_workbench.data.selection import Mask, MaskSpikes, SubtractBaseline
from varpro_workbench.data.source import Source, steps_met
from varpro_workbench.data.step import Step

HOW_TO_GET = (
    "Open a folder with one scan in each file, add the step {join: {scan: [...]}} with the other "
    "files, or name the axis of the repeats 'scan' with `axes`."
)
# A variance with this many degrees of freedom costs a fit that it weights 2 % of its precision.
_FREEDOM = 50
# With no more than this, the inverse of an estimated variance has no variance of its own.
_LEAST_FREEDOM = 4
# A change this small passes any step linearly, and still leaves ten digits.
_SMALL = 1e-6
_ROUNDING = 1e-13  # by which copies of one scan differ from their mean


@dataclass(frozen=True)
class Repeats:
    """The arrays have the scans first, and then the axes of the prepared mean."""

    scans: np.ndarray  # their positions on the axis `scan`
    # Each scan less the mean, over the root of n (n - 1), and 0 where it is missing. So the sum of
    # the squares is the variance of the mean, and likewise of anything linear in the mean.
    changes: np.ndarray
    present: np.ndarray  # 1 or 0, or between them where a step has merged points

    def as_traces(self, axis: int) -> Repeats:
        """With the axes (scans, traces, points), where the points are along the mean's `axis`."""
        both = (np.moveaxis(each, axis + 1, -1) for each in (self.changes, self.present))
        return Repeats(self.scans, *(each.reshape(len(each), -1, each.shape[-1]) for each in both))

    def errors(self, positions: np.ndarray) -> np.ndarray:
        """The mean's standard error, from the scatter nearby in its trace. NaN if there is none."""
        order = np.argsort(positions, kind="stable")
        counts = self.present.sum(axis=0)[..., order]
        freedom = (counts - 1).clip(0)
        parts = 1 + np.iscomplexobj(self.changes)  # each of which has half of the variance
        squares = np.square(np.abs(self.changes)).sum(axis=0)[..., order] * counts * freedom / parts
        usual = np.median(freedom[freedom > 0]) if freedom.any() else 1.0
        width = int(np.ceil(_FREEDOM / usual)) | 1
        near = _running(squares, width), _running(freedom, width)
        scarce = (near[1] < _FREEDOM / 4) | (near[0] == 0)
        squares, freedom = (
            np.where(scarce, whole.sum(axis=-1, keepdims=True), own)
            for whole, own in zip((squares, freedom), near, strict=True)
        )
        known = (freedom > _LEAST_FREEDOM) & (squares > 0) & (counts > 0)
        errors = np.empty(counts.shape)
        with np.errstate(all="ignore"):
            # Less 2, so that the weight is unbiased and not the variance: chi-square is then 1.
            errors[..., order] = np.where(known, np.sqrt(squares / (freedom - 2) / counts), np.nan)
        return errors


def _running(values: np.ndarray, width: int) -> np.ndarray:
    """Sums over a window that keeps its width at the ends. Cumulative ones drown in a spike."""
    points = values.shape[-1]
    sums = sliding_window_view(values, width := min(width, points), axis=-1).sum(axis=-1)
    return np.asarray(sums[..., np.clip(np.arange(points) - width // 2, 0, points - width)])


def mean_step(steps: Sequence[Step]) -> int | None:
    """The place of the last step that takes the mean over the scans."""
    means = (
        at
        for at, step in enumerate(steps)
        if isinstance(step, Average) and step.average.get("scan") == "all"
    )
    return max(means, default=None)


def repeats_of(source: Source, mean_of_scans: bool) -> Repeats | None:
    """None unless the prepared data are a mean of two or more scans."""
    if not mean_of_scans and mean_step(source.prepare) is None:
        return None
    met = steps_met(source, mean_of_scans)
    if (at := mean_step([step for step, _ in met])) is None:
        return None
    (step, scans), later = met[at], met[at + 1 :]
    if scans.sizes["scan"] < 2:
        return None
    assert isinstance(step, Average)
    mean = Average(average={"scan": "all"}).apply(scans)
    if others := {axis: size for axis, size in step.average.items() if axis != "scan"}:
        later = [(Average(average=others), mean), *later]
    values = scans.transpose("scan", ...).to_numpy()
    counts = (present := ~np.isnan(values)).sum(axis=0)
    changes = np.where(present, values - mean.to_numpy(), 0.0)
    changes[np.abs(changes) < _ROUNDING * np.abs(mean.to_numpy())] = 0.0
    changes /= np.sqrt((counts * (counts - 1)).clip(1))
    for step, before in later:
        if isinstance(step, Mask | MaskSpikes):  # what they take from the mean has no weight
            continue
        stays = isinstance(step, SubtractBaseline | RemoveSingular | RemoveWater)
        ones, whole = np.ones((1, *before.shape)), (present == 1).all()
        rows = [changes] if stays else [changes, ones] if whole else [changes, ones, present]
        if (carried := _through(step, before, np.concatenate(rows))) is None:
            return None
        changes, shares = np.split(carried, [len(changes)])
        if not stays:
            shares = shares.real
            each = shares[[0] * len(changes)] if whole else shares[1:]
            present = np.divide(each, shares[0], np.zeros(each.shape), where=shares[0] != 0).round(
                3
            )
    return Repeats(scans["scan"].to_numpy(), changes, present.astype(float))


def _through(step: Step, before: xr.DataArray, changes: np.ndarray) -> np.ndarray | None:
    """What each change of a step's input does to its output. None if it keeps other points."""
    values, plain, found = before.to_numpy(), step.apply(before).to_numpy(), []
    size = np.nanmax(np.abs(values), initial=0.0) or 1.0
    for change in changes:
        small = _SMALL * size / (np.abs(change).max() or 1.0)
        moved = step.apply(before.copy(deep=False, data=values + small * change)).to_numpy()
        if moved.shape != plain.shape:
            return None
        found.append(np.nan_to_num(moved - plain) / small)
    return np.array(found)

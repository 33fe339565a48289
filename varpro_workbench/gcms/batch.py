"""Runs made ready for fitting: measured, aligned, and cut into windows."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.core.threads import cached_property
from varpro_workbench.data.axes import unit_of
from varpro_workbench.data.units import convert
from varpro_workbench.discovery.runs import Runs, files_of, on_one_axis
from varpro_workbench.errors import refuse
from varpro_workbench.gcms.alignment import NO_DRIFT, Seed, aligned
from varpro_workbench.gcms.apexes import Apex, common_skew, find_apexes
from varpro_workbench.gcms.detector import Run
from varpro_workbench.gcms.options import Options
from varpro_workbench.gcms.overload import Overload, overloads

_SEEDS_A_WINDOW = 5  # a larger crowd is split, which keeps each fit small
_FEWEST_SCANS = 8
_MOST_SCANS = 2000


# By sample, the times on the first run's axis and the signal of all ions.
Totals = dict[str, tuple[Array, Array]]


@dataclass(frozen=True)
class Section:
    """All that the fit of one window needs. Times are those of the first run."""

    start: float
    end: float
    names: list[str]
    runs: list[Run]
    shifts: Array
    mz: Array
    scanned: Array  # all masses, with those that have no signal here
    seeds: list[Seed]
    width: float
    unit: str
    options: Options
    notes: list[str]
    overloads: list[Overload]
    files: list[str]

    def fingerprint(self) -> list[object]:
        """Its text changes with anything that would change the fit."""
        stack, digest = self.stack, hashlib.sha256()
        arrays: list[Array | float] = [
            stack.time,
            stack.counts,
            stack.missing,
            stack.replaced,
            stack.saturated,
        ]
        arrays += [stack.noise.base, stack.noise.gain, self.shifts, self.mz, self.scanned]
        for seed in self.seeds:
            apex = seed.apex
            outline = [seed.row, apex.time, apex.before, apex.after, apex.strength]
            arrays.append(np.r_[outline, apex.heights, seed.amounts])
        for each in arrays:
            digest.update(np.ascontiguousarray(each).data)
        flat = [(each.sample, each.start, each.end) for each in self.overloads]
        about = self.start, self.end, self.names, self.width, self.unit, self.options.to_dict()
        return [digest.hexdigest(), flat, *about]

    @cached_property
    def stack(self) -> Run:
        return Run.stacked(self.runs)

    @cached_property
    def step(self) -> float:
        return min(run.step for run in self.runs)

    @cached_property
    def ramps(self) -> Array:
        """The baseline's curves (runs, 2, time). Together they make any line above zero."""
        late = (self.stack.time - self.shifts[:, None] - self.start) / (self.end - self.start)
        return np.stack([1 - late, late], axis=1)


@dataclass(frozen=True)
class Cut:
    """A window, and the part of it whose compounds it reports."""

    start: float
    end: float
    core: tuple[float, float]


class Batch:
    """`known` are the peaks of an earlier table, whose times then stand for the first run's.

    If it is `tolerant`, a run that cannot be read is passed over, and `failed` has the reason.
    Seeds and drifts are on an axis of their own, so that the order of the runs changes no fit.
    """

    def __init__(
        self,
        runs: Runs,
        options: Options,
        known: xr.Dataset | None = None,
        tolerant: bool = False,
    ) -> None:
        self.failed, self.is_added = dict[str, str](), known is not None
        arrays = on_one_axis(runs, self.failed if tolerant else None)
        if known is not None:
            arrays = {name: _like(known, array) for name, array in arrays.items()}
        first = next(iter(arrays.values()))
        kept = options.mass_weights(first["mz"].to_numpy()) > 0
        if not kept.any():
            raise refuse("No mass is left. Give some a factor above 0.", "weights")
        self.options, self.names, self.unit = options, list(arrays), unit_of(first, "time")
        self.mz: Array = first["mz"].to_numpy()[kept]
        self.runs = [Run.of(array[:, kept], options.saturation) for array in arrays.values()]
        apexes = [find_apexes(run, self.mz, options.threshold) for run in self.runs]
        every = [apex for own in apexes for apex in own]
        self.skew = common_skew(apexes, self.mz) if options.skew == "auto" else options.skew
        if self.skew:
            self.runs = [run.deskewed(self.mz, self.skew) for run in self.runs]
        earlier = [] if known is None else _apexes_of(known, self.mz)
        widths = [apex.width for apex in every or earlier] or [4 * self.runs[0].step]
        # Overlap and overload only widen a peak, so the narrower ones show the column's width.
        self.width = float(np.quantile(widths, 0.3))
        reach = 10 * self.width
        if options.max_shift is not None:  # two other runs may lie on either side of the first
            reach = options.max_shift * (1 if earlier or len(apexes) < 3 else 2)
        self.drifts, self.seeds = aligned(apexes, reach, earlier)
        self._first = NO_DRIFT if earlier else self.drifts[0]
        pairs = zip(self.drifts, self.runs, strict=True)
        self.times = [self._as_first(drift.corrected(run.time)) for drift, run in pairs]
        by_run = map(overloads, self.names, self.runs, self.times)
        self.overloads = [each for own in by_run for each in own]
        self.files = files_of(runs)
        lowest = [max(array.attrs["lowest_mass"], self.mz[0]) for array in arrays.values()]
        self.notes = list(self._doubts(lowest, [len(own) for own in apexes], bool(earlier)))

    def unheld(self) -> Batch:
        """A copy whose windows learn the spectra of the known compounds afresh."""
        new = copy(self)
        new.seeds = [replace(seed, row=-1) for seed in self.seeds]
        return new

    def _as_first(self, time: Array) -> Array:
        return np.asarray(time + self._first.at(time))

    def _doubts(self, lowest: Sequence[int], peaks: Sequence[int], known: bool) -> Iterator[str]:
        if max(lowest) - self.mz[0] > 5:  # a few masses may lack a signal by chance
            yield (
                f"'{self.names[int(np.argmax(lowest))]}' has no mass below {max(lowest)}, and "
                "these count as zero. If they were not scanned, give them the weight 0."
            )
        lost = [r for r, drift in enumerate(self.drifts) if peaks[r] and not drift.anchors]
        if lost and not known:  # the richest is the one that the others are set against
            lost.remove(max(lost, key=peaks.__getitem__))
        for number, name in enumerate(self.names):
            if not self.runs[number].counts.any():
                yield f"'{name}' holds no signal at all. Check its file."
            if number in lost and self.options.max_shift != 0:
                yield (
                    f"'{name}' shares no peak with the other runs, so it is not aligned. "
                    "If it should, raise `max_shift`."
                )

    def totals(self, start: float = -np.inf, end: float = np.inf) -> Totals:
        found = {}
        for name, time, run in zip(self.names, self.times, self.runs, strict=True):
            own = (time >= start) & (time <= end)
            found[name] = time[own], run.total[own]
        return found

    def section(self, start: float, end: float) -> Section:
        """Runs that did not record the window are left out of it."""
        asked, step = f"{start:g} to {end:g}", self.runs[0].step
        start = max(start, float(min(own[0] for own in self.times)) - step)
        end = min(end, float(max(own[-1] for own in self.times)) + step)
        middle = self._first.corrected((start + end) / 2)
        later = float((start + end) / 2 - middle)
        shifts = np.array([float(drift.at(middle)) - later for drift in self.drifts])
        scans = [
            np.flatnonzero((run.time >= start + shift) & (run.time <= end + shift))
            for run, shift in zip(self.runs, shifts, strict=True)
        ]
        recorded = [~self.runs[r].missing[own].all(axis=1) for r, own in enumerate(scans)]
        sizes = np.array([own.sum() for own in recorded])
        if not _FEWEST_SCANS <= sizes.max() <= _MOST_SCANS:
            time = self.runs[0].time
            raise refuse(
                f"The window from {asked} holds {sizes.max()} scans, and the runs go "
                f"from {time[0]:g} to {time[-1]:g}. Choose {_FEWEST_SCANS} to {_MOST_SCANS} scans."
            )
        used = np.flatnonzero(sizes >= _FEWEST_SCANS)
        present = [(self.runs[r].counts[scans[r]] != 0).sum(axis=0) >= 2 for r in used]
        seeds = [
            Seed(replace(seed.apex, time=seed.apex.time + later), seed.amounts[used], seed.row)
            for seed in self.seeds
            if start < seed.apex.time + later < end and (seed.amounts[used].any() or seed.row >= 0)
        ]
        present += [seed.apex.heights > 0 for seed in seeds if seed.row >= 0]
        if not len(masses := np.flatnonzero(np.any(present, axis=0))):
            raise refuse(f"There is no signal from {asked}. Move the window.")
        return Section(
            start,
            end,
            [self.names[r] for r in used],
            [self.runs[r].part(scans[r], masses) for r in used],
            shifts[used],
            self.mz[masses],
            self.mz,
            seeds,
            self.width,
            self.unit,
            self.options,
            self.notes,
            self.overloads,
            self.files,
        )

    def cuts(self) -> list[Cut]:
        """Windows around peaks that overlap. Their cores meet, and cover the whole time."""
        groups: list[list[Seed]] = []
        for seed in self.seeds:
            if groups and _gap(groups[-1], [seed]) < 0:
                groups[-1].append(seed)
            else:
                groups.append([seed])
        groups = [part for group in groups for part in _split(group)]
        borders = [-np.inf, *self._as_first(np.array([*map(_border, groups, groups[1:])])), np.inf]
        spans = (self._span(group, groups[n + 1 : n + 2]) for n, group in enumerate(groups))
        return [Cut(*span, core) for span, core in zip(spans, pairwise(borders), strict=False)]

    def _span(self, group: list[Seed], following: list[list[Seed]]) -> tuple[float, float]:
        start, end = _extent(group)
        start -= self.width
        # A strong peak's tail is followed further, but not into the next window.
        tail = max(s.apex.time + s.apex.after * 3 * np.log10(s.apex.strength) for s in group)
        end = max(end + self.width, min([tail, *(_extent(after)[0] for after in following)]))
        # A neighbour that reaches in can only be fitted with its apex.
        for apex in [seed.apex for seed in self.seeds if _reaches(seed, start, end)]:
            start, end = min(start, apex.time - apex.before), max(end, apex.time + apex.after)
        later = self._first.at((start + end) / 2)
        return float(start + later), float(end + later)


def _like(known: xr.Dataset, array: xr.DataArray) -> xr.DataArray:
    """In a table's unit, and with its masses too."""
    own, unit = unit_of(array, "time"), known["retention_time"].attrs.get("units", "")
    time = (
        convert(array["time"].to_numpy(), own, unit) if own and unit else array["time"].to_numpy()
    )
    array = array.assign_coords(time=("time", time, {"units": unit} if unit else {}))
    return array.reindex(mz=np.union1d(array["mz"], known["mz"]), fill_value=0)


def _apexes_of(table: xr.Dataset, mz: Array) -> list[Apex]:
    keys = ("retention_time", "width", "signal_to_noise")
    spectra = table["spectrum"].reindex(mz=mz, fill_value=0).to_numpy()
    rows = zip(*(table[key].to_numpy().tolist() for key in keys), spectra, strict=True)
    return [Apex(time, 0.48 * width, 0.52 * width, ions, sn) for time, width, sn, ions in rows]


def _extent(seeds: Sequence[Seed]) -> tuple[float, float]:
    """At 2.5 half widths a Gaussian is down to 1 %. The end leaves more room, for a tail."""
    return (
        min(seed.apex.time - 2.5 * seed.apex.before for seed in seeds),
        max(seed.apex.time + 3 * seed.apex.after for seed in seeds),
    )


def _reaches(seed: Seed, start: float, end: float) -> bool:
    apex = seed.apex
    # Until its flanks are down to the noise. What is left of them would raise the baseline.
    before, after = np.sqrt(np.log2(apex.strength + 2)), 1 + 1.5 * np.log10(apex.strength + 2)
    return bool(apex.time - before * apex.before < end and apex.time + after * apex.after > start)


def _gap(earlier: Sequence[Seed], later: Sequence[Seed]) -> float:
    return _extent(later)[0] - _extent(earlier)[1]


def _border(earlier: Sequence[Seed], later: Sequence[Seed]) -> float:
    last, first = earlier[-1].apex, later[0].apex
    return last.time + (first.time - last.time) * last.after / (last.after + first.before)


def _split(group: list[Seed]) -> list[list[Seed]]:
    """A crowd is parted where two neighbours lie furthest apart."""
    if len(group) <= _SEEDS_A_WINDOW:
        return [group]
    at = 1 + int(np.diff([seed.apex.time for seed in group]).argmax())
    return _split(group[:at]) + _split(group[at:])

"""Runs made ready for fitting: measured, aligned, and cut into windows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import unit_of
from varpro_workbench.discovery.runs import Runs, files_of, on_one_axis
from varpro_workbench.errors import refuse
from varpro_workbench.gcms.alignment import Seed, aligned
from varpro_workbench.gcms.apexes import common_skew, find_apexes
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


@dataclass(frozen=True)
class Cut:
    """A window, and the part of it whose compounds it reports."""

    start: float
    end: float
    core: tuple[float, float]


class Batch:
    def __init__(self, runs: Runs, options: Options) -> None:
        arrays = on_one_axis(runs)
        first = next(iter(arrays.values()))
        kept = options.mass_weights(first["mz"].to_numpy()) > 0
        if not kept.any():
            raise refuse("No mass is left. Give some a factor above 0.", "weights")
        self.options, self.names, self.unit = options, list(arrays), unit_of(first, "time")
        self.mz: Array = first["mz"].to_numpy()[kept]
        self.runs = [Run.of(array[:, kept], options.saturation) for array in arrays.values()]
        apexes = [find_apexes(run, self.mz, options.threshold) for run in self.runs]
        every = [apex for own in apexes for apex in own]
        self.skew = common_skew(every, self.mz) if options.skew == "auto" else options.skew
        if self.skew:
            self.runs = [run.deskewed(self.mz, self.skew) for run in self.runs]
        widths = [apex.width for apex in every] or [4 * self.runs[0].step]
        # Overlap and overload only widen a peak, so the narrower ones show the column's width.
        self.width = float(np.quantile(widths, 0.3))
        reach = 10 * self.width if options.max_shift is None else options.max_shift
        self.drifts, self.seeds = aligned(apexes, reach)
        self.times = [d.corrected(run.time) for d, run in zip(self.drifts, self.runs, strict=True)]
        by_run = map(overloads, self.names, self.runs, self.times)
        self.overloads = [each for own in by_run for each in own]
        self.files = files_of(runs)
        lowest = [max(array.attrs["lowest_mass"], self.mz[0]) for array in arrays.values()]
        self.notes = list(self._doubts(lowest, [len(own) for own in apexes]))

    def _doubts(self, lowest: Sequence[int], peaks: Sequence[int]) -> Iterator[str]:
        if max(lowest) - min(lowest) > 5:  # a few masses may lack a signal by chance
            yield (
                f"'{self.names[int(np.argmax(lowest))]}' has no mass below {max(lowest)}, and "
                "these count as zero. If they were not scanned, give them the weight 0."
            )
        for number, name in enumerate(self.names):
            if not self.runs[number].counts.any():
                yield f"'{name}' holds no signal at all. Check its file."
            lost = peaks[number] and any(peaks[:number]) and not self.drifts[number].anchors
            if lost and self.options.max_shift != 0:
                yield (
                    f"'{name}' shares no peak with the runs before it, so it is not aligned. "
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
        shifts = np.array([float(drift.at((start + end) / 2)) for drift in self.drifts])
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
        if not len(masses := np.flatnonzero(np.any(present, axis=0))):
            raise refuse(f"There is no signal from {asked}. Move the window.")
        seeds = [Seed(seed.apex, seed.amounts[used]) for seed in self.seeds]
        return Section(
            start,
            end,
            [self.names[r] for r in used],
            [self.runs[r].part(scans[r], masses) for r in used],
            shifts[used],
            self.mz[masses],
            self.mz,
            [seed for seed in seeds if start < seed.apex.time < end and seed.amounts.any()],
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
        borders = [-np.inf, *map(_border, groups, groups[1:]), np.inf]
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
        return float(start), float(end)


def _extent(seeds: Sequence[Seed]) -> tuple[float, float]:
    """At 2.5 half widths a Gaussian is down to 1 %. The end leaves more room, for a tail."""
    return (
        min(seed.apex.time - 2.5 * seed.apex.before for seed in seeds),
        max(seed.apex.time + 3 * seed.apex.after for seed in seeds),
    )


def _reaches(seed: Seed, start: float, end: float) -> bool:
    apex = seed.apex
    return apex.time - 2 * apex.before < end and apex.time + 2 * apex.after > start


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

"""How much later each run is than the others, from the peaks that they have in common."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.gcms.apexes import Apex, similarity

# The similarity from which two apexes are one compound: anywhere within the largest shift, and
# once they lie within a width of each other, where the time speaks for it too.
_SAME, _SAME_IN_PLACE = 0.85, 0.7
_USUAL_SLOPE = 0.03  # of a drift: the change of the shift over the time between two peaks
_NEIGHBOURS = 5  # anchors that a straight line is laid through, so that one may stray


@dataclass(frozen=True)
class Drift:
    """Shifts at some times of a common axis: linear between them, and level beyond."""

    times: Array
    shifts: Array
    anchors: int = 0

    def at(self, time: Array | float) -> Array:
        return np.asarray(np.interp(time, self.times, self.shifts))

    def corrected(self, time: Array | float) -> Array:
        """This run's times on the common axis."""
        return np.asarray(time - np.interp(time, np.sort(self.times + self.shifts), self.shifts))


NO_DRIFT = Drift(np.zeros(1), np.zeros(1))


@dataclass(frozen=True)
class Seed:
    """One compound's apex, as the run that has most of it or a `row` of a table shows it."""

    apex: Apex
    amounts: Array  # for each run
    row: int = -1


def aligned(
    apexes: Sequence[Sequence[Apex]], max_shift: float, known: Sequence[Apex] = ()
) -> tuple[list[Drift], list[Seed]]:
    """Each run is set against the `known` compounds and all richer runs.

    So the common axis is that of the known compounds or of the richest run, in whatever order the
    runs were given.
    """
    drifts = [NO_DRIFT] * len(apexes)
    seeds = [Seed(apex, np.zeros(len(apexes)), row) for row, apex in enumerate(known)]
    riches = [(len(own), sum(apex.strength for apex in own)) for own in apexes]
    for number in sorted(range(len(apexes)), key=riches.__getitem__, reverse=True):
        others, own = [seed.apex for seed in seeds], apexes[number]
        drifts[number] = drift = _drift(others, own, max_shift)
        moved = [replace(apex, time=float(drift.corrected(apex.time))) for apex in own]
        pairs = _pairs(others, moved)
        for at, apex in enumerate(moved):
            if at not in pairs:
                # It may be a blend of known compounds. If not, the search of its window finds it.
                if any(abs(apex.time - each.time) < each.width for each in known):
                    continue
                pairs[at] = len(seeds)
                seeds.append(Seed(apex, np.zeros(len(apexes))))
            seed = seeds[pairs[at]]
            seed.amounts[number] = apex.heights.sum()
            if apex.strength > seed.apex.strength and seed.row < 0:
                seeds[pairs[at]] = Seed(apex, seed.amounts)
    return drifts, sorted(seeds, key=lambda seed: seed.apex.time)


def _compared(known: Sequence[Apex], own: Sequence[Apex]) -> tuple[Array, Array, Array]:
    """For each two, as (known, own): their similarity, the shift, and the larger width."""
    alike = similarity(*(np.array([apex.heights for apex in side]) for side in (known, own)))
    shifts = -np.subtract.outer(*([apex.time for apex in side] for side in (known, own)))
    return (
        alike,
        shifts,
        np.maximum.outer(*([apex.width for apex in side] for side in (known, own))),
    )


def _pairs(known: Sequence[Apex], own: Sequence[Apex]) -> dict[int, int]:
    """By each of `own`, the known one within a peak's width, where they are each other's best."""
    if not (known and own):
        return {}
    alike, shifts, widths = _compared(known, own)
    apart = np.abs(shifts) / widths
    # Of equally similar ones, the nearest wins.
    merit = np.where((alike > _SAME_IN_PLACE) & (apart <= 1), alike - 0.2 * apart, 0)
    best = merit.argmax(axis=0)
    return {j: int(i) for j, i in enumerate(best) if merit[i, j] > 0 and merit[i].argmax() == j}


def _anchors(known: Sequence[Apex], own: Sequence[Apex], max_shift: float) -> tuple[Array, Array]:
    """The times and shifts of the best chain of like apexes: in one order, and with no jumps.

    Homologues are all alike, so only the chain as a whole tells which is which.
    """
    known = sorted(known, key=lambda apex: apex.time)
    alike, shifts, widths = _compared(known, own)
    first, second = np.nonzero((alike > _SAME) & (np.abs(shifts) <= max_shift))
    alike, shifts, widths = (each[first, second] for each in (alike, shifts, widths))
    times, width = np.array([known[at].time for at in first]), np.median(np.r_[widths, max_shift])
    # A broad peak tells its time less well, and of equal chains the least shifted wins.
    merits = (0.5 + (alike - _SAME) / (1 - _SAME)) * np.minimum(2 * width / widths, 1)
    merits *= 1 - 0.2 * np.abs(shifts) / max_shift
    totals, before = merits - 0.02 * np.abs(shifts) / width, np.full(len(first), -1)
    for at in range(1, len(first)):
        jumps = np.abs(shifts[at] - shifts[:at]) / (width + _USUAL_SLOPE * (times[at] - times[:at]))
        earlier = (first[:at] < first[at]) & (second[:at] < second[at])
        gains = np.where(earlier, totals[:at] - jumps + merits[at], -np.inf)
        if gains.max() > totals[at]:
            totals[at], before[at] = gains.max(), gains.argmax()
    chain = [int(totals.argmax())] if len(first) else []
    while chain and before[chain[-1]] >= 0:
        chain.append(before[chain[-1]])
    return times[chain[::-1]], shifts[chain[::-1]]


def _drift(known: Sequence[Apex], own: Sequence[Apex], max_shift: float) -> Drift:
    if not (known and own and max_shift):
        return NO_DRIFT
    times, shifts = _anchors(known, own, max_shift)
    if (count := len(times)) < _NEIGHBOURS:
        return Drift(times, shifts, count) if count else NO_DRIFT
    # Siegel's repeated medians: a line through each anchor's neighbours.
    firsts = np.clip(np.arange(count) - _NEIGHBOURS // 2, 0, count - _NEIGHBOURS)
    x, y = (own[firsts[:, None] + np.arange(_NEIGHBOURS)] for own in (times, shifts))
    others = (np.arange(_NEIGHBOURS)[:, None] + np.arange(1, _NEIGHBOURS)) % _NEIGHBOURS
    rise, run = (own[:, others] - own[..., None] for own in (y, x))
    slopes = np.median(np.median(rise / np.where(run != 0, run, np.inf), axis=2), axis=1)
    shifts = np.median(y + slopes[:, None] * (times[:, None] - x), axis=1)
    # The lines at the ends go on for half the stretch that they were laid through.
    more = np.array([-np.ptp(x[0]), np.ptp(x[-1])]) / 2
    ends = times[[0, -1]] + more, shifts[[0, -1]] + more * slopes[[0, -1]]
    return Drift(np.insert(ends[0], 1, times), np.insert(ends[1], 1, shifts), count)

"""How much later each run is than the first, from the peaks that they have in common."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.gcms.apexes import Apex, similarity

# The similarity from which two apexes are one compound: anywhere within the largest shift, and
# once they lie within a width of each other, where the time speaks for it too.
_SAME, _SAME_IN_PLACE = 0.85, 0.7


@dataclass(frozen=True)
class Drift:
    """Shifts at some times of the first run: linear between them, and level beyond."""

    times: Array
    shifts: Array
    anchors: int = 0

    def at(self, time: Array | float) -> Array:
        return np.asarray(np.interp(time, self.times, self.shifts))

    def corrected(self, time: Array | float) -> Array:
        """This run's times as those of the first."""
        return np.asarray(time - np.interp(time, np.sort(self.times + self.shifts), self.shifts))


@dataclass(frozen=True)
class Seed:
    """One compound's apex on the first run's time, as the run that has most of it shows it."""

    apex: Apex
    amounts: Array  # for each run


def aligned(apexes: Sequence[Sequence[Apex]], max_shift: float) -> tuple[list[Drift], list[Seed]]:
    """Each run is set against all before it, so the first need not hold every compound."""
    drifts: list[Drift] = []
    seeds: list[Seed] = []
    for number, own in enumerate(apexes):
        drifts.append(drift := _drift([seed.apex for seed in seeds], own, max_shift))
        moved = [replace(apex, time=float(drift.corrected(apex.time))) for apex in own]
        known = [seed.apex for seed in seeds]
        pairs = {mine: theirs for theirs, mine in _pairs(known, moved, 0.0, None, _SAME_IN_PLACE)}
        for at, apex in enumerate(moved):
            if at not in pairs:
                pairs[at] = len(seeds)
                seeds.append(Seed(apex, np.zeros(len(apexes))))
            seed = seeds[pairs[at]]
            seed.amounts[number] = apex.heights.sum()
            if apex.strength > seed.apex.strength:
                seeds[pairs[at]] = Seed(apex, seed.amounts)
    return drifts, sorted(seeds, key=lambda seed: seed.apex.time)


def _pairs(
    known: Sequence[Apex],
    own: Sequence[Apex],
    expected: Array | float,
    reach: float | None,
    least: float,
) -> list[tuple[int, int]]:
    """Those that are each other's best. Without `reach`, they must lie within a peak's width."""
    if not (known and own):
        return []
    alike = similarity(*(np.array([apex.heights for apex in side]) for side in (known, own)))
    times = [np.array([apex.time for apex in side]) for side in (known, own)]
    widths = np.maximum.outer(*([apex.width for apex in side] for side in (known, own)))
    apart = np.abs(times[1] - (times[0] + expected)[:, None]) / (widths if reach is None else reach)
    # Of equally similar ones, the nearest wins.
    merit = np.where((alike > least) & (apart <= 1), alike - 0.2 * apart, 0)
    best = merit.argmax(axis=0)
    return [(int(i), j) for j, i in enumerate(best) if merit[i, j] > 0 and merit[i].argmax() == j]


def _drift(known: Sequence[Apex], own: Sequence[Apex], max_shift: float) -> Drift:
    from scipy.ndimage import median_filter

    drift, every = Drift(np.zeros(1), np.zeros(1)), np.array([apex.time for apex in known])
    # The second round tells isomers apart by the shift that the first one found.
    for _ in range(2 if max_shift else 0):
        pairs = _pairs(known, own, drift.at(every), max_shift, _SAME)
        found = sorted((known[i].time, own[j].time - known[i].time) for i, j in pairs)
        if not (found := [pair for pair in found if abs(pair[1]) <= max_shift]):
            break
        times, shifts = np.array(found).T
        few = len(found) < 5  # for a running median, which sets false pairs aside
        shifts = 0 * shifts + np.median(shifts) if few else median_filter(shifts, 5, mode="mirror")
        drift = Drift(times, shifts, len(found))
    return drift

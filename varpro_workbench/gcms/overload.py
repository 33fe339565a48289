"""Peaks with a flat top, such as the solvent's, which no peak shape fits in one piece."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.gcms.apexes import similarity
from varpro_workbench.gcms.detector import Run

_FEWEST_SCANS = 6  # across a peak at half height, or its top cannot be seen to be flat
_SAME_SPECTRUM = 0.8  # the similarity from which a fitted peak is a part of the overloaded one


@dataclass(frozen=True)
class Overload:
    """Its times are those of the first run."""

    sample: str
    start: float
    end: float
    spectrum: Array

    def covers(self, table: xr.Dataset) -> Array:
        time = table["retention_time"].to_numpy()
        return np.asarray((time >= self.start) & (time <= self.end))

    def parts(self, table: xr.Dataset) -> Array:
        alike = similarity(self.spectrum, table["spectrum"].to_numpy())[0]
        return np.asarray(self.covers(table) & (alike > _SAME_SPECTRUM))

    @property
    def note(self) -> str:
        return f"Saturated or overloaded in {self.sample}: with a flat top, its area may be low."


def overloads(sample: str, run: Run, time: Array) -> Iterator[Overload]:
    """Among the strongest ions. Those cut off at a known level are rebuilt from their flanks."""
    from scipy.signal import find_peaks, peak_widths

    least = max(run.counts.max() / 4, 100 * run.noise.base**0.5)
    tops, taken = run.counts.max(axis=0), np.zeros(len(time), bool)
    for column in np.argsort(-tops, kind="stable")[: (tops > least).sum()]:
        trace = run.counts[:, column]
        peaks = find_peaks(trace, prominence=least)[0]
        top, half = (peak_widths(trace, peaks, depth)[0] for depth in (0.1, 0.5))
        foot, _, left, right = peak_widths(trace, peaks, 0.9)
        # A Gaussian has 0.39 and 0.55, and a tail lowers both.
        flat = (half >= _FEWEST_SCANS) & ((top > 0.65 * half) | (half > 0.8 * foot))
        for first, last in zip(np.floor(left[flat]), np.ceil(right[flat]), strict=True):
            own = slice(int(first), int(last) + 1)
            if not (taken[own].any() or run.saturated[own].any()):
                taken[own] = True
                ends = float(time[own][0]), float(time[own][-1])
                yield Overload(sample, *ends, run.counts[own].sum(axis=0))


def noted(table: xr.Dataset, found: Sequence[Overload]) -> xr.Dataset:
    notes = table["note"].to_numpy().copy()
    for each in found:
        parts = each.parts(table)
        for at in np.flatnonzero(each.covers(table)):
            under = f"It lies under an overloaded peak in {each.sample}."
            notes[at] = f"{each.note if parts[at] else under} {notes[at]}".strip()
    return table.assign(note=("compound", notes))


def joined(table: xr.Dataset, found: Sequence[Overload]) -> xr.Dataset:
    """The parts of each overloaded peak become one compound, in the place of the largest."""
    for each in found:
        at = np.flatnonzero(each.parts(table))
        if len(at) < 2:
            continue
        parts, table = table.isel(compound=at), table.copy(deep=True)
        sizes, time = parts["area"].sum("sample"), parts["retention_time"]
        spectrum = (parts["spectrum"] / parts["spectrum"].sum("mz") * sizes).sum("compound")
        notes = [other.note for other in found if other.parts(parts).any()]
        whole = {
            "area": parts["area"].sum("compound", min_count=1),
            "area_stderr": (parts["area_stderr"] ** 2).sum("compound", min_count=1) ** 0.5,
            "detected": parts["detected"].any("compound"),
            "spectrum": 100 * spectrum / spectrum.max(),
            "width": (time + parts["width"] / 2).max() - (time - parts["width"] / 2).min(),
            "note": " ".join([*notes, f"It is the sum of {len(at)} fitted peaks."]),
        }
        largest = at[sizes.to_numpy().argmax()]
        for key, value in whole.items():
            table[key][largest] = value
        table = table.isel(compound=np.delete(np.arange(len(table["note"])), at[at != largest]))
    return table

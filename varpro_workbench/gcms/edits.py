"""An analyst's corrections to a table of compounds, each on record and each able to be undone.

They act on the fitted peaks, of which the table is a view. A deleted peak is still fitted with its
window, or its neighbours would take its signal, and the parts of a merged compound stay apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse
from varpro_workbench.gcms.apexes import similarity
from varpro_workbench.gcms.naming import RENAMED, fit_notes, is_renamed
from varpro_workbench.spec.fields import describe
from varpro_workbench.text import listed, plural

REFITTED, MERGED = "refitted", "merged"
_OUTLINE = ("retention_time", "width")
_ALONE, _DELETED = 0, -1  # as a peak's `group`. The parts of a merged compound share a higher one
_ALIKE = 0.7  # the similarity from which two fits' peaks at one time are the same compound
_ROOM = 1.5  # widths on each side of an apex, within which nearly all of a peak lies


@dataclass(frozen=True)
class Step:
    """`call` is the Python that makes it, and `rows` are the peaks that stand after it."""

    told: str
    call: str
    rows: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Ledger:
    """`pool` has a row for each state that a peak has had. The first step is the fit alone."""

    pool: xr.Dataset
    steps: tuple[Step, ...]

    @classmethod
    def of(cls, table: xr.Dataset) -> Self:
        pool = _unnamed(table)
        return cls(pool, (Step("", "", tuple(range(pool.sizes["compound"]))),))

    @property
    def peaks(self) -> xr.Dataset:
        """In the order of their times."""
        return self.pool.isel(compound=list(self.steps[-1].rows))

    def compounds(self) -> list[list[int]]:
        """For each row of the table, the places of its peaks among `peaks`, largest first."""
        peaks = self.peaks
        sizes, parts = peaks["area"].sum("sample").to_numpy(), dict[int, list[int]]()
        for at, group in enumerate(peaks["group"].to_numpy().tolist()):
            if group != _DELETED:
                parts.setdefault(group or -1 - at, []).append(at)
        return sorted(sorted(own, key=lambda at: -sizes[at]) for own in parts.values())

    def table(self) -> xr.Dataset:
        peaks, compounds = self.peaks.drop_vars("group"), self.compounds()
        table = peaks.isel(compound=[own[0] for own in compounds])
        for at, own in enumerate(compounds):
            if len(own) > 1:
                for key, value in _summed(peaks.isel(compound=own)).items():
                    table[key][at] = value
        return table.assign_coords(compound=np.arange(1, len(compounds) + 1))

    def parts(self, *numbers: object) -> list[int]:
        """The places among `peaks` of some compounds of the table."""
        compounds = self.compounds()
        for number in numbers:
            if not isinstance(number, int | np.integer) or isinstance(number, bool):
                raise refuse(f"Expected a compound's number but found {describe(number)}.")
            if not 1 <= number <= len(compounds):
                raise refuse(f"There is no compound {number}. They go from 1 to {len(compounds)}.")
        return [at for n, own in enumerate(compounds, 1) if n in numbers for at in own]

    def where(self, *numbers: int) -> str:
        """By their times, since the numbers change with every edit."""
        times = self.peaks["retention_time"]
        each = [f"{float(times[self.parts(number)[0]]):.5g}" for number in sorted(set(numbers))]
        said = f"the compound{'s' * (len(each) > 1)} at {', '.join(each)}"
        return f"{said} {times.attrs.get('units', '')}".strip()

    def after(self, told: str, call: str, gone: Sequence[int], new: xr.Dataset) -> Self:
        """With the peaks at the places `gone` replaced by `new` ones."""
        pool = xr.concat([self.pool, new], "compound", join="exact")
        rows = [row for at, row in enumerate(self.steps[-1].rows) if at not in gone]
        rows += range(self.pool.sizes["compound"], pool.sizes["compound"])
        rows.sort(key=pool["retention_time"].to_numpy().__getitem__)
        return type(self)(pool, (*self.steps, Step(told, call, tuple(rows))))

    def marked(self, told: str, call: str, places: list[int], **marks: Any) -> Self:
        new = self.peaks.isel(compound=places)
        for key, value in marks.items():
            new[key] = "compound", np.broadcast_to(np.array(value, new[key].dtype), len(places))
        return self.after(told, call, places, new)

    def undone(self) -> Self:
        if len(self.steps) < 2:
            raise refuse("There is no edit to undo.")
        return replace(self, steps=self.steps[:-1])

    def renamed(self, number: int, name: str) -> Self:
        if not isinstance(name, str):
            raise refuse(f"Expected text but found {describe(name)}.", "name")
        places, name = self.parts(number), " ".join(name.split())
        told = f"Named {self.where(number)} '{name}'."
        told = told if name else f"Took the name from {self.where(number)}."
        edited = [_with(own, RENAMED) for own in self.peaks["edited"].to_numpy()[places]]
        return self.marked(told, f"renamed({number}, {name!r})", places, name=name, edited=edited)

    def without(self, *numbers: int) -> Self:
        if not (places := self.parts(*numbers)):
            raise refuse("Give the number of one or more compounds.")
        call = f"without({', '.join(map(str, numbers))})"
        return self.marked(f"Deleted {self.where(*numbers)}.", call, places, group=_DELETED)

    def merged(self, *numbers: int) -> Self:
        places = self.parts(*numbers)
        if len(set(numbers)) < 2:
            raise refuse("Give the numbers of two or more compounds.")
        call = f"merged({', '.join(map(str, numbers))})"
        group = max(int(self.pool["group"].max()), _ALONE) + 1
        return self.marked(f"Merged {self.where(*numbers)}.", call, places, group=group)

    def unmerged(self, number: int) -> Self:
        told = f"Split {self.where(number)} into the peaks that were merged."
        return self.marked(told, f"split({number})", self.parts(number), group=_ALONE)

    def refitted(self, table: xr.Dataset, ends: tuple[float, float], call: str, told: str) -> Self:
        """A window's `table` takes the place of the peaks in it. Their marks go on to the new ones.

        A peak that the window cuts off stays as its own window gave it.
        """
        old, samples = self.peaks, self.pool["sample"].to_numpy().tolist()
        if strangers := [name for name in table["sample"].to_numpy() if name not in samples]:
            raise refuse(f"The table lacks the runs {listed(strangers)} of this window. Add them.")
        new = _unnamed(table).reindex(sample=samples, fill_value={"detected": False})
        new = new.reindex(mz=old["mz"], fill_value=0).copy(deep=True)
        new["edited"][:] = REFITTED
        starts, stops = (old[key].to_numpy() for key in ("window_start", "window_end"))
        own = np.isclose(starts, ends[0]) & np.isclose(stops, ends[1])
        gone, taken = own | _lie_within(old, ends, 0.5), _lie_within(new, ends, 0.5)
        whole = own | _lie_within(old, ends, _ROOM)
        for before, now in pairs(old, new):
            gone[before] = taken[now] = whole[before]
            new["group"][now], new["name"][now] = old["group"][before], old["name"][before]
            new["edited"][now] = _with(old["edited"][before].item(), REFITTED)
        unit = old["retention_time"].attrs.get("units", "")
        span = f"{ends[0]:.5g} to {ends[1]:.5g} {unit}".strip()
        counts = f"{plural(int(taken.sum()), 'peak')} in place of {gone.sum()}"
        told = f"{told} Refitted {span}, with {counts}.".strip()
        return self.after(told, call, np.flatnonzero(gone).tolist(), new.isel(compound=taken))


def _with(edited: str, word: str) -> str:
    return ", ".join(dict.fromkeys([*filter(None, edited.split(", ")), word]))


def _unnamed(table: xr.Dataset) -> xr.Dataset:
    """As peaks: without numbers, and without all that a library and a ladder gave."""
    count = table.sizes["compound"]
    columns = {
        "name": np.where(is_renamed(table), table["name"].to_numpy(), "").astype(object),
        "note": fit_notes(table),
        "name_note": np.full(count, "", object),
        "retention_index": np.full(count, np.nan),
        "group": np.full(count, _ALONE),
    }
    table = table.drop_dims("hit", errors="ignore").drop_vars(["compound", "upper_limit"])
    return table.assign({key: ("compound", values) for key, values in columns.items()})


def _lie_within(peaks: xr.Dataset, ends: tuple[float, float], widths: float) -> Array:
    time, room = peaks["retention_time"].to_numpy(), widths * peaks["width"].to_numpy()
    return np.asarray((time - room >= ends[0]) & (time + room <= ends[1]))


def pairs(old: xr.Dataset, new: xr.Dataset) -> list[tuple[int, int]]:
    """The places of the same compounds in two fits. The most alike are paired first."""
    times, widths = ([side[key].to_numpy() for side in (old, new)] for key in _OUTLINE)
    apart = np.abs(np.subtract.outer(*times)) / np.maximum.outer(*widths)
    alike = similarity(old["spectrum"].to_numpy(), new["spectrum"].to_numpy())
    merit, found = np.where((alike > _ALIKE) & (apart < 1), alike - 0.2 * apart, 0), []
    while merit.any():
        before, now = divmod(int(merit.argmax()), merit.shape[1])
        merit[before] = merit[:, now] = 0
        found.append((before, now))
    return found


def _summed(parts: xr.Dataset) -> dict[str, Any]:
    """What a compound of several peaks does not take from its largest."""
    sizes = parts["area"].sum("sample")
    spectrum = (parts["spectrum"] / parts["spectrum"].sum("mz") * sizes).sum("compound")
    words = [word for each in parts["edited"].to_numpy() for word in each.split(", ") if word]
    return {
        "area": parts["area"].sum("compound", skipna=False),
        "area_stderr": (parts["area_stderr"] ** 2).sum("compound", skipna=False) ** 0.5,
        "detected": parts["detected"].any("compound"),
        "spectrum": 100 * spectrum / (float(spectrum.max()) or 1),
        "name": next(filter(None, parts["name"].to_numpy()), ""),
        "note": " ".join(dict.fromkeys(filter(None, parts["note"].to_numpy()))),
        "edited": _with(", ".join(words), MERGED),
    }

"""What is to be quantified, in which runs, and how: the targets, the sample sheet, the settings."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Container, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import PureWindowsPath
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field

from varpro_workbench.data.tables.labels import to_number
from varpro_workbench.data.units import kind_of
from varpro_workbench.errors import WorkbenchError, refuse, shortened, suggest
from varpro_workbench.gcms.targeted.curve import Shape, Weighting
from varpro_workbench.readers.mass_spectra.runs import HEAVIEST, nominal
from varpro_workbench.readers.tables.sheet import Sheet, SheetLike, read_sheet
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.fields import Number

KINDS = ("sample", "standard", "QC", "blank", "skip")
# What instruments' sequences call them.
_OTHER_KINDS = {"unknown": "sample", "std": "standard", "cal": "standard", "control": "QC"}
_OTHER_KINDS |= {"calibration": "standard", "calibrator": "standard", "quality control": "QC"}
_KINDS = {kind.lower(): kind for kind in KINDS} | _OTHER_KINDS
# Each column, with its other titles.
_OF_TARGETS = {
    "name": ("compound", "target"),
    "time": ("rt", "retention time"),
    "index": ("ri", "retention index"),
    "spectrum": ("ions",),
    "window": (),
    "standard": ("internal standard", "istd"),
}
_OF_SAMPLES = {
    "sample": ("run", "file", "data file", "name", "sample name"),
    "type": ("sample type",),
    "amount": ("concentration",),
    "dilution": ("dilution factor", "dil", "dil.", "dil. factor", "dil factor"),
    "order": ("injection",),
}
_UNIT = re.compile(r"(.*?)\s*[(\[\uff08]([^()\[\]]*)[)\]\uff09]")
_MISSPELT = 0.8  # the likeness from which a title is a slip for one of ours


def folded(name: str) -> str:
    """The same for names that differ only in case, in their spaces or in how they are encoded."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class Settings(Spec):
    """How the standards become a curve, and how far a run may stray.

    Parameters
    ----------
    standard : str
        The target that is the internal standard of all those that name none of their own.
    curve : "linear", "quadratic" or "proportional"
        The shape of the curves. A proportional one is a line through zero.
    weighting : "1/x^2", "1/x" or "none"
        The weight of a standard of the amount x. The first suits a constant relative error.
    tolerance : float
        The share by which a standard or a QC may miss its amount, and by which QCs may scatter.
    """

    standard: str | None = None
    curve: Shape = "linear"
    weighting: Weighting = "1/x^2"
    tolerance: Annotated[Number, Field(gt=0, lt=1)] = 0.15


@dataclass(frozen=True)
class Target:
    """`window` is how far it may lie from its `time`, or else from its `index`."""

    name: str
    time: float | None = None
    index: float | None = None
    spectrum: Sequence[Sequence[float]] = ()  # pairs of a mass and an intensity
    window: float | None = None
    standard: str = ""
    unit: str = ""  # of the time, if it is not the runs' own


@dataclass(frozen=True)
class Sample:
    """`amounts` are those before the dilution, by the title of their column."""

    name: str
    kind: str = "sample"
    amounts: Mapping[str, float] = field(default_factory=dict)
    dilution: float = 1.0

    def amount_of(self, target: str, general: bool = True) -> float:
        """From its own column, or else from the column for all. NaN if neither states one."""
        own = {folded(title): amount for title, amount in self.amounts.items()}
        return own.get(folded(target), own.get("amount", np.nan) if general else np.nan)


@dataclass(frozen=True)
class Plan:
    """`samples` are in the order of their injections, and `unit` is that of their amounts."""

    targets: tuple[Target, ...] = ()
    samples: tuple[Sample, ...] = ()
    unit: str = ""
    settings: Settings = field(default_factory=Settings)

    def standard_of(self, target: Target) -> str:
        """The name of its internal standard, as the list spells that. Empty if it has none."""
        names = {folded(each.name): each.name for each in self.targets}
        wanted = target.standard or self.settings.standard or ""
        if wanted and folded(wanted) not in names:
            hint = suggest(wanted, names.values())
            raise refuse(f"'{wanted}' is not among the targets. {hint}", "standard")
        return names.get(folded(wanted), "")

    @property
    def analytes(self) -> list[Target]:
        """The targets that are no internal standards."""
        standards = set(map(self.standard_of, self.targets))
        return [each for each in self.targets if each.name not in standards]

    @property
    def titles(self) -> list[str]:
        """Of the sheet's columns of amounts. One that names no target counts as such if it has
        numbers for standards and none for samples, unlike a column of vials or of weights."""
        known = {"amount", *(folded(each.name) for each in self.targets)}
        kinds: dict[str, set[str]] = {}
        for each in self.samples:
            for title in each.amounts:
                kinds.setdefault(title, set()).add(each.kind)
        return [
            title
            for title, own in kinds.items()
            if folded(title) in known or ("standard" in own and "sample" not in own)
        ]

    def with_targets(self, given: SheetLike) -> Self:
        sheet, units = _read(given, _OF_TARGETS, "targets")
        sheet.check_filled("name")
        names = sheet.texts("name")
        for row in names.index[names.map(folded).duplicated()]:
            raise sheet.error(row, "names a target a second time. Mend or remove it.")
        if (unit := units.get("time", "").lower()) and kind_of(unit) != "time":
            raise refuse(f"'{unit}' is no unit of time. Write 'time (min)'.", "targets")
        numbers = [_numbers(sheet, key) for key in ("time", "index", "window")]
        if "time" in units and units.get("window", "").lower() not in ("", unit):
            raise refuse("Give the windows in the unit of the times.", "targets")
        standards = sheet.texts("standard").dropna() if "standard" in sheet.rows else {}
        targets = []
        for row, name in names.items():
            time, index, window = (own.get(row) for own in numbers)
            spectrum, standard = _spectrum(sheet, row), standards.get(row, "")
            targets.append(Target(name, time, index, spectrum, window, standard, unit))
        return replace(self, targets=tuple(targets))

    def with_sheet(self, given: SheetLike, runs: Sequence[str] = ()) -> Self:
        """Of several columns that may name the runs, the one that names most of `runs` does."""
        known = {folded(each.name) for each in self.targets} | {"amount"}
        sheet, units = _read(given, _OF_SAMPLES, "sheet", runs, known)
        if "type" not in sheet.rows:
            raise refuse(f"It needs one column 'type', with any of {', '.join(KINDS)}.", "sheet")
        sheet.check_filled(*(key for key in ("sample", "type", "order") if key in sheet.rows))
        sheet.check_unique("sample")
        others = [str(each) for each in sheet.rows if each not in _OF_SAMPLES or each == "amount"]
        amounts = {}
        for title in others:  # the targets may be given later, so any column of numbers is kept
            with nullcontext() if folded(title) in known else suppress(WorkbenchError):
                amounts[title] = _numbers(sheet, title, zero=True)
        dilutions, order, samples = _numbers(sheet, "dilution"), _numbers(sheet, "order", True), []
        for row in sorted(sheet.rows.index, key=lambda row: order.get(row, 0)):
            name, text = (sheet.texts(key)[row] for key in ("sample", "type"))
            if (kind := _KINDS.get(" ".join(text.lower().split()))) is None:
                raise sheet.error(
                    row, f"has the type '{shortened(text, 40)}'. {suggest(text, KINDS)}"
                )
            own = {title: values[row] for title, values in amounts.items() if row in values}
            samples.append(Sample(name, kind, own, dilutions.get(row, 1.0)))
        plan = replace(self, samples=tuple(samples))
        stated = {units[title] for title in plan.titles if title in units}
        if len(stated) > 1:
            listed = " and ".join(sorted(stated))
            raise refuse(f"Give all amounts in one unit, not {listed}.", "sheet")
        return replace(plan, unit=next(iter(stated), ""))

    def for_runs(self, runs: Sequence[str]) -> Self:
        """With each sample named as its run is, where the sheet has that run's file instead."""
        samples = [replace(own, name=_run_named(own.name, runs)) for own in self.samples]
        names = [each.name for each in samples]
        if twice := [name for name in names if names.count(name) > 1]:
            raise refuse(f"Two rows name the run '{twice[0]}'. Remove one.", "sheet")
        return replace(self, samples=tuple(samples))


def _run_named(name: str, runs: Sequence[str]) -> str:
    path = PureWindowsPath(name)
    stem = (path.parent if path.name.lower() == "data.ms" else path).stem
    # A sample such as "std 0.5" has no ending to lose.
    spellings = [name, *[stem] * bool(re.fullmatch(r"\.[A-Za-z]\w*|", path.suffix))]
    known = {folded(run): run for run in runs}
    found = [each for each in spellings if each in runs]
    found += [known[folded(each)] for each in spellings if folded(each) in known]
    return next(iter(found), name)


def _read(
    given: SheetLike,
    columns: Mapping[str, Sequence[str]],
    place: str,
    runs: Sequence[str] = (),
    whole: Container[str] = (),
) -> tuple[Sheet, dict[str, str]]:
    """With each column under its plain title, and the units that the titles had in brackets.

    The brackets of the names in `whole`, such as "toluene (d8)", hold no unit.
    """
    plain = {title: key for key, others in columns.items() for title in (key, *others)}
    sheet, first = read_sheet(given, [], list(plain), place), next(iter(columns))
    titles: dict[str, list[str]] = {}
    units: dict[str, str] = {}
    for title in map(str, sheet.rows.columns):
        parts = None if folded(title) in whole else _UNIT.fullmatch(title)
        bare, unit = (parts[1], parts[2].strip()) if parts and parts[1] else (title, "")
        titles.setdefault(key := plain.get(folded(bare.replace("_", " ")), bare), []).append(title)
        units |= {key: unit} if unit else {}
    if first not in titles:
        raise refuse(f"It needs one column '{first}'. {suggest(first, titles)}", place)
    # Passed over in silence, either of these would change every concentration.
    for key in (key for key in ("dilution", "standard") if key in columns and key not in titles):
        for title in (title for title in titles if folded(title) not in whole):
            if difflib.get_close_matches(folded(title), [key, *columns[key]], 1, _MISSPELT):
                raise refuse(f"There is a column '{title}'. Did you mean '{key}'?", place)

    def named(title: str) -> int:
        return sum(_run_named(name, runs) in runs for name in sheet.texts(title).dropna())

    titles[first] = [max(titles[first], key=named)]
    for key, several in titles.items():
        if len(several) > 1:
            raise refuse(
                f"'{several[0]}' and '{several[1]}' are both the {key}. Remove one.", place
            )
    if sheet.rows.empty:
        raise refuse("It has no rows below the names of its columns. Fill it in.", place)
    rows = sheet.rows[[own[0] for own in titles.values()]].set_axis(list(titles), axis=1)
    return replace(sheet, rows=rows), units


def _numbers(sheet: Sheet, column: str, zero: bool = False) -> dict[int, float]:
    """By row, where there is one."""
    found = sheet.numbers(column).dropna().to_dict() if column in sheet.rows else {}
    for row, value in found.items():
        if not (0 < value < np.inf or (zero and value == 0)):
            raise sheet.error(row, f"has the {column} {value:g}. Give a number above 0.")
    return found


def _spectrum(sheet: Sheet, row: int) -> list[list[float]]:
    cell: Any = sheet.rows["spectrum"][row] if "spectrum" in sheet.rows else None
    if isinstance(cell, Mapping):
        cell = " ".join(f"{mass}:{height}" for mass, height in cell.items())
    if cell is None or pd.isna(cell) is True:
        return []
    text = re.sub(r"\s*:\s*", ":", str(cell))
    pairs = re.split(r"[\s;|]+|,\s+|,(?=[^:\s]*:)", text) if ":" in text else text.split(";")
    words = [re.split(r"[:\s]+", pair.strip(" ,")) for pair in pairs if pair.strip(" ,")]
    found = [[to_number(word.replace(",", "."), ".") or 0 for word in pair] for pair in words]
    if not found or not all(
        len(pair) == 2 and 1 <= pair[0] <= HEAVIEST and 0 < pair[1] < np.inf for pair in found
    ):
        remedy = "Write each mass with its intensity, as in 57:100 71:62 85:40."
        raise sheet.error(row, f"has the spectrum '{shortened(str(cell), 40)}'. {remedy}")
    masses, heights = np.transpose(found)
    mz, place = np.unique(nominal(masses), return_inverse=True)
    return [
        list(pair) for pair in zip(mz.tolist(), np.bincount(place, heights).tolist(), strict=True)
    ]


def spectrum_text(target: Target) -> str:
    return " ".join(f"{mass:g}:{height:.6g}" for mass, height in target.spectrum)

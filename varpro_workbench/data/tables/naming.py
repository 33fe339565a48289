"""The names and units of a table's axes, from the caller, its labels or its values."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from types import SimpleNamespace
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr

from varpro_workbench.data.tables import guess
from varpro_workbench.data.tables.labels import Caption, axis_in, corner_captions, to_number
from varpro_workbench.data.units import kind_of
from varpro_workbench.errors import Readings, WorkbenchError, refuse

_SIDES = ("rows", "columns")
SPECTRAL = ("wavelength", "wavenumber", "energy", "mz", "pixel")


class Notes(Protocol):
    """Where a table came from, such as a file: it keeps what was inferred, and words refusals."""

    assumed: list[str]

    def error(self, message: str, /) -> WorkbenchError: ...

    def ask(self, message: str, readings: Readings, /) -> WorkbenchError: ...


@dataclass
class Axis:
    """One side of a table. `stated` is false where the file has no values and 0, 1, 2 stand in."""

    values: np.ndarray
    caption: Caption = field(default_factory=Caption)
    stated: bool = True


def name_axes(
    file: Notes, sides: list[Axis], corner: list[Caption], given: tuple[str, ...] | None
) -> list[Caption]:
    """A name and a unit for each side. `corner` has what the corner cell says."""
    if given is not None and len(given) != len(sides):
        shape = " x ".join(str(len(side.values)) for side in sides)
        raise file.error(
            f"The table has {shape} values, so `axes` needs two names: for its rows, then for "
            "its columns."
        )
    if given is not None and _transposed(sides, corner, given):
        raise file.ask(
            f"`axes` makes the rows ({_range(sides[0])}) the {given[0]} and the columns "
            f"({_range(sides[1])}) the {given[1]}, but the table lies the other way. Name the "
            f"rows first, as in axes={list(given[::-1])}.",
            {_reading(given[::-1]): {"axes": list(given[::-1])}},
        )
    captions = _place_corner(sides, corner, given)
    names = list(given or _infer(file, sides, [caption.name for caption in captions]))
    for where, name, caption in zip(_SIDES, names, captions, strict=False):
        kind = kind_of(caption.unit)
        if name == caption.name == "time" and kind == "length":
            file.assumed.append(f"The delays are a stage's positions, in {caption.unit}.")
        elif kind and name in ("time", "wavelength") and (name == "time") != (kind == "time"):
            raise file.error(
                f"The {where} are labelled in {caption.unit}, so they cannot be the {name}. "
                "In `axes`, name the rows first and then the columns."
            )
    return [Caption(name, caption.unit) for name, caption in zip(names, captions, strict=True)]


def _transposed(sides: list[Axis], corner: list[Caption], given: tuple[str, ...]) -> bool:
    """Whether the file leaves no doubt that `given` is in the wrong order."""
    if len(sides) < 2 or not all(side.stated for side in sides):
        return False
    contrary = bool(corner) and corner[0].name == given[1]
    if contrary and corner[0].exact:
        return True
    time = guess.time_position(sides[0].values, sides[1].values)
    if time is None or given[1 - time] != "time":
        return False
    return contrary or (given[time] == "wavelength" and bool(sides[time].values.min() < 0))


def _place_corner(
    sides: list[Axis], corner: list[Caption], given: tuple[str, ...] | None
) -> list[Caption]:
    """Each side's caption. A corner may speak of the column below it or of the row beside it."""
    captions = [side.caption for side in sides]
    names = list(given or [caption.name for caption in captions])
    order = [0, 1]
    if corner and len(sides) == 2 and sides[1].stated:
        first = corner[0].name
        if first in names:
            beside = names.index(first) == 1
        elif corner[0].exact:
            beside = False
        elif names[0] or names[1]:
            beside = not given and bool(names[0])
        else:
            time = guess.time_position(sides[0].values, sides[1].values)
            beside = (first == "time" and time == 1) or (first in SPECTRAL and time == 0)
        order = [1, 0] if beside else order
    for position, said in zip(order[: len(sides)], corner, strict=False):
        own = captions[position]
        captions[position] = Caption(own.name or said.name, own.unit or said.unit)
    return captions


def _infer(file: Notes, sides: list[Axis], labelled: list[str]) -> list[str]:
    names = [
        name or ("" if side.stated else where.removesuffix("s"))
        for name, side, where in zip(labelled, sides, _SIDES, strict=False)
    ]
    unnamed = [position for position, name in enumerate(names) if not name]
    if len(unnamed) == 2:
        time = guess.time_position(sides[0].values, sides[1].values)
        if time is not None:
            names[time], names[1 - time] = "time", "wavelength"
    elif unnamed:
        names[unnamed[0]] = _name_of_unlabelled(sides[unnamed[0]].values, "".join(labelled))
    if not all(names) or len(set(names)) < len(names):
        raise _ambiguous(file, sides, labelled)
    for position in unnamed:
        file.assumed.append(
            f"The {_SIDES[position]} ({_range(sides[position])}) are the {names[position]}."
        )
        values = sides[position].values
        if names[position] == "wavelength" and values.min() <= 1 and guess.could_be_pixels(values):
            file.assumed.append("They look like the numbers of pixels, and may need calibrating.")
    if len(sides) == 2 and all(labelled) and not any(side.caption.name for side in sides):
        file.assumed.append(f"Going by the corner, the rows are the {names[0]}.")
    return names


def _name_of_unlabelled(values: np.ndarray, other: str) -> str:
    """The name of the one axis without a label, given that of the other if there is one."""
    if other == "time":
        return "wavelength"
    with np.errstate(all="ignore"):
        # Two axes that could both be in nm may be excitation and emission.
        second = other == "wavelength" and guess.could_be_nanometres(values)
        if (other in SPECTRAL and not second) or guess.surely_delays(values):
            return "time"
    return "wavelength" if other == "temperature" and guess.could_be_nanometres(values) else ""


def _range(side: Axis) -> str:
    return f"{side.values[0]:g} to {side.values[-1]:g}"


def _ambiguous(file: Notes, sides: list[Axis], labelled: list[str]) -> WorkbenchError:
    likely = [
        [name] if name and labelled.count(name) == 1 else _likely_names(side, where)
        for name, side, where in zip(labelled, sides, _SIDES, strict=False)
    ]
    ways = [names for names in product(*likely) if len(set(names)) == len(names)]
    if len(sides) == 2 and sides[1].stated:
        ways = [names for names in ways if "time" in names] or ways
    readings = {_reading(names): {"axes": list(names)} for names in ways}
    if len(sides) == 1:
        return file.ask(
            f"Nothing tells what the first column ({_range(sides[0])}) is. "
            "Name it with `axes`, as in axes=['time'].",
            readings,
        )
    return file.ask(
        f"Nothing tells what the rows ({_range(sides[0])}) and the columns ({_range(sides[1])}) "
        "are. Name them in that order with `axes`, as in axes=['time', 'wavelength'].",
        readings,
    )


def _likely_names(side: Axis, where: str) -> list[str]:
    """What the values could be, the likeliest first."""
    if not side.stated:
        return [where.removesuffix("s")]
    if kind := kind_of(side.caption.unit):
        return ["wavelength" if kind == "length" else kind]
    if side.values.min() < 0:
        return ["time"]
    if guess.could_be_nanometres(side.values):
        return ["wavelength", "time", "wavenumber"]
    if guess.could_be_pixels(side.values):
        return ["time", "pixel"]
    return ["time", "wavenumber" if side.values.min() > 150 else "wavelength"]


def _reading(names: Sequence[str]) -> str:
    said = [f"{where}: {name}" for where, name in zip(_SIDES, names, strict=False)]
    return ", ".join(part for part in said if part != "columns: column").capitalize()


# A pandas table as a labelled array, with its axes named as those of a table in a file are.

_HOW = "vw.Dataset(data=table, axes=[...]) names the axes."


def from_pandas(table: pd.DataFrame | pd.Series, axes: tuple[str, ...] | None) -> xr.DataArray:
    """The index and the columns are the axes. What had to be inferred is a warning."""
    if table.empty:
        raise refuse(f"The data need points along every axis, but their shape is {table.shape}.")
    if isinstance(table.index, pd.RangeIndex) and table.index.name is None and not axes:
        raise refuse("The index only counts the rows. Make a column the axis, with set_index.")
    sides, corner = [_side(labels) for labels in table.axes], corner_captions(str(table.index.name))
    if len(corner) == 2:  # pandas takes a file's corner cell for the name of the index
        sides[0].caption = Caption()
    if table.shape[1:] == (1,) and (len(axes) == 1 if axes else not sides[1].stated):
        table, sides = table.iloc[:, 0], sides[:1]
    if axes and (sides[0].caption.name == axes[-1] or sides[-1].caption.name == axes[0]):
        axes = axes[::-1]  # as with an array, its own names may come in any order

    def error(message: str, readings: object = None) -> WorkbenchError:
        return refuse(f"{message} {_HOW}")

    notes = SimpleNamespace(assumed=[], error=error, ask=error)
    captions, coords = name_axes(notes, sides, corner * (len(corner) == 2), axes), []
    for labels, side, caption in zip(table.axes, sides, captions, strict=True):
        named = not side.stated and not isinstance(labels, pd.RangeIndex)
        numbers = [to_number(str(label), ".") for label in labels if named]
        if named and (caption.name in ("time", *SPECTRAL) or any(map(pd.notna, numbers))):
            raise refuse(
                f"The label {labels[numbers.index(None) if None in numbers else 0]!r} is no "
                "position. Replace it by a number, or make its column the axis with set_index."
            )
        positions = np.array(labels, str) if named else side.values
        coords.append((caption.name, positions, {"units": caption.unit} if caption.unit else {}))
    if assumed := " ".join(notes.assumed):
        warnings.warn(f"{assumed} {_HOW}", stacklevel=2)
    values = table.to_numpy()
    if values.dtype == object and all(map(pd.api.types.is_numeric_dtype, np.ravel(table.dtypes))):
        values = table.to_numpy(float, na_value=np.nan)  # pandas' own types, which have NA
    return xr.DataArray(values, coords, attrs={"assumed": assumed} if assumed else {})


def _side(labels: pd.Index) -> Axis:
    if isinstance(labels, pd.MultiIndex):
        raise refuse("An axis has several levels. Use unstack() or to_xarray() on the table.")
    name = "" if labels.name is None else str(labels.name)
    said = next(iter(corner_captions(name)), Caption(name))
    if pd.api.types.is_any_real_numeric_dtype(labels):
        counts = isinstance(labels, pd.RangeIndex) and not name
        return Axis(labels.to_numpy(), said, stated=not counts)
    cells = [str(label).strip() for label in labels]
    if doubtful := next((cell for cell in cells if re.search(r"\d,\d", cell)), ""):
        raise refuse(f"The comma in {doubtful!r} may mark decimals or thousands. Give numbers.")
    if found := axis_in(cells, "."):
        return Axis(found[0], Caption(said.name or found[1].name, found[1].unit or said.unit))
    return Axis(np.arange(len(labels)), said, stated=False)

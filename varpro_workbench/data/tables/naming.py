"""The names and units of a table's axes, from the caller, its labels or its values."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from varpro_workbench.data.tables import guess
from varpro_workbench.data.tables.labels import Caption
from varpro_workbench.data.units import kind_of
from varpro_workbench.errors import WorkbenchError

_SIDES = ("rows", "columns")
SPECTRAL = ("wavelength", "wavenumber", "energy", "mz", "pixel")


class Notes(Protocol):
    """Where a table came from, such as a file: it keeps what was inferred, and words refusals."""

    assumed: list[str]

    def error(self, message: str, /) -> WorkbenchError: ...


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
        raise file.error(
            f"`axes` makes the rows ({_range(sides[0])}) the {given[0]} and the columns "
            f"({_range(sides[1])}) the {given[1]}, but the table lies the other way. Name the "
            f"rows first, as in axes={list(given[::-1])}."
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
        raise _ambiguous(file, sides)
    for position in unnamed:
        file.assumed.append(
            f"The {_SIDES[position]} ({_range(sides[position])}) are the {names[position]}."
        )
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


def _ambiguous(file: Notes, sides: list[Axis]) -> WorkbenchError:
    if len(sides) == 1:
        return file.error(
            f"Nothing tells what the first column ({_range(sides[0])}) is. "
            "Name it with `axes`, as in axes=['time']."
        )
    return file.error(
        f"Nothing tells what the rows ({_range(sides[0])}) and the columns ({_range(sides[1])}) "
        "are. Name them in that order with `axes`, as in axes=['time', 'wavelength']."
    )

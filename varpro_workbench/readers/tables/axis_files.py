"""The axes of a bare matrix, where each is a list of numbers in a file beside it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product, takewhile
from pathlib import Path

import numpy as np

from varpro_workbench.data.tables import guess
from varpro_workbench.data.tables.labels import Caption, caption, only_an_axis
from varpro_workbench.data.tables.naming import Axis
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.readers.file import File, TextReader
from varpro_workbench.readers.tables.rows import read_rows, stack

# A search opens only files small enough to be a list, and only so many.
_BYTES_A_VALUE, _BYTES_OF_TITLES, _LINES_OF_TITLES, _MOST_OPENED = 64, 1000, 10, 200
_LONGEST_AXIS = 8192  # values, which is the most pixels that a detector has in a row
_FEWEST_VALUES = 3  # fewer run one way by chance


@dataclass(frozen=True)
class AxisFile:
    name: str
    axis: Axis


def given_axes(
    file: File, names: Sequence[str | None], shape: Sequence[int]
) -> list[AxisFile | None]:
    found = [_read(file, name) if name else None for name in names]
    for each, size, where in zip(found, shape, ("rows", "columns"), strict=True):
        if each and len(each.axis.values) != size:
            raise file.error(
                f"It has {size} {where} of data, but {each.name} has {len(each.axis.values)} "
                "values. In `axis_files`, name the file of the rows and then that of the columns."
            )
    return found


def axes_beside(file: File, shape: Sequence[int | None]) -> list[AxisFile | None]:
    """For the rows and the columns, the file that fits. A side whose size is None is not sought."""
    lists = _lists_beside(file, [size for size in shape if size])
    fitting = [[each for each in lists if len(each.axis.values) == size] for size in shape]
    sides: list[Sequence[AxisFile | None]] = [_closest(file, side) or (None,) for side in fitting]
    pairs = [[a, b] for a, b in product(*sides) if a is not b]
    if len(pairs) == 1 and all(pairs[0]):
        return pairs[0]
    # With nothing on the other side, a length that fits may be chance, so the name must tell.
    pairs = [p for p in pairs if all(p) or any(each and each.axis.caption.name for each in p)]
    if len(pairs) < 2:
        return pairs[0] if pairs else [None, None]
    readings = {}
    for pair in pairs:
        said = (
            f"{w} from {each.name}"
            for w, each in zip(("rows", "columns"), pair, strict=True)
            if each
        )
        readings[f"The {', '.join(said)}"] = {"axis_files": [each and each.name for each in pair]}
    raise file.ask(
        "The files beside it fit its axes in more than one way. Name those of the rows and the "
        "columns with the option `axis_files`.",
        readings,
    )


def is_axis_file(path: str) -> bool:
    """Whether a file is one list of numbers that rise, or that run one way and name an axis."""
    with suppress(WorkbenchError, OSError):
        file = File(path)
        if file.path.stat().st_size <= _BYTES_A_VALUE * _LONGEST_AXIS:
            axis = _read(file, file.path.name).axis
            rises = (axis.values[1:] > axis.values[:-1]).all()
            return bool(rises or (axis.caption.name and guess.ordered(axis.values)))
    return False


def _closest(file: File, found: list[AxisFile]) -> list[AxisFile]:
    """Of several for one axis, those named most like the matrix: run2_times.txt for run2.txt."""
    best = dict[str, int]()
    for each in found:
        name = each.axis.caption.name
        best[name] = max(best.get(name, 0), _shared(file, each.name))
    return [each for each in found if _shared(file, each.name) == best[each.axis.caption.name]]


def _shared(file: File, name: str) -> int:
    """How many characters at its start a name has in common with the file's."""
    return sum(1 for _ in takewhile(bool, map(str.__eq__, file.path.name, name)))


def _lists_beside(file: File, sizes: list[int]) -> list[AxisFile]:
    largest = _BYTES_OF_TITLES + _BYTES_A_VALUE * max(sizes)
    names = []
    with suppress(OSError), os.scandir(file.path.parent) as entries:
        for entry in entries:
            with suppress(OSError):
                if entry.is_file() and entry.stat().st_size <= largest and entry.name[0] != ".":
                    names.append(entry.name)
    names.sort(key=lambda name: (-_shared(file, name), name))
    found = []
    for name in names[:_MOST_OPENED]:
        with suppress(WorkbenchError):
            count = sum(map(bool, File(str(file.path.with_name(name))).lines))
            fits = any(0 <= count - size <= _LINES_OF_TITLES for size in (1, *sizes))
            if fits and guess.ordered((each := _read(file, name)).axis.values):
                found.append(each)
    return [each for each in found if len(each.axis.values) >= _FEWEST_VALUES]


def _read(beside: File, name: str) -> AxisFile:
    """One row or one column of numbers, perhaps under a label."""
    file = File(str(Path(beside.given).parent / name))
    rows = read_rows(file, TextReader(), 1)
    start = next((at for at, row in enumerate(rows) if not row.words), len(rows))
    values = np.zeros(0)
    if numbers := rows[start:]:
        for row in numbers:
            row.check_numbers()
        values = stack(numbers, 1 if numbers[1:] else numbers[0].filled).ravel()
    if not len(values) or not np.isfinite(values).all():
        raise file.error("Expected one row or one column of positions. Name another file.")
    label = rows[start - 1].text.strip() if start else ""
    return AxisFile(name, Axis(values, caption(label) if only_an_axis(label) else _named(name)))


def _named(name: str) -> Caption:
    """What the end of a name says, as in run_delays_ps.txt or run.wavelength."""
    words = name.replace(".", "_").replace("-", "_").replace(" ", "_").split("_")
    for end in (len(words), len(words) - 1):
        for label in ("_".join(words[max(end - 2, 0) : end]), words[end - 1]):
            if only_an_axis(label):
                return caption(label)
    return Caption()

"""The `Time explicit` and `Wavelength explicit` formats of TIMP and Glotaran."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption, corner_captions
from varpro_workbench.readers.file import File, TextReader, labelled
from varpro_workbench.readers.tables.rows import (
    Row,
    check_axis,
    note_skipped,
    read_rows,
    stack,
    without_notes,
)

_COUNT = re.compile(r"\W*intervalnr[^\w-]*([0-9]{1,15})\W*", re.IGNORECASE)
AXES_NOTE = "Axes: "  # starts a comment line of the files that we write


class Explicit(TextReader):
    """Comments, the layout's name, `Intervalnr n`, n values of one axis, then the records.

    A record is a value of the other axis and its n data.
    """

    telltale = re.compile(r"\W*(time|wavelength)\W+explicit\W*", re.IGNORECASE), 100

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        line = file.lines_like(*self.telltale)[-1]  # a comment may say the same
        listed = "time" if "time" in file.lines[line - 1].lower() else "wavelength"
        captions = _captions(file, axes, line)
        count, line = _count(file, line)
        rows = _without_notes(file, read_rows(file, self, line + 1))
        if not rows:
            raise file.error("No numbers follow this line. Export the data again.", line)
        remaining = iter(rows)
        across = _record(next(remaining), remaining, count)
        check_axis(file, across, [rows[0].line] * count)
        table, lines = _records(file, list(remaining), count + 1)
        check_axis(file, table[:, 0], lines)
        down, values = table[:, 0].copy(), table[:, 1:]
        if listed == "time":
            down, across, values = across, down, values.T
        sides = zip(captions, (down, across), strict=True)
        return labelled(f"{listed.capitalize()} explicit", values, *sides)


def _captions(file: File, axes: tuple[str, ...] | None, comments: int) -> list[Caption]:
    notes = (text.strip() for text in file.lines[:comments] if text.startswith(AXES_NOTE))
    stated = corner_captions(next(notes, "").removeprefix(AXES_NOTE))
    if len(stated) != 2 or stated[1].name == "time":
        stated = [Caption("time"), Caption("wavelength")]
    if axes is None or list(axes) == [each.name for each in stated]:
        return stated
    if len(axes) != 2 or axes[0] == "wavelength" or axes[1] == "time":
        raise file.error(
            "This format says itself which axis is which. Leave out `axes`, or give two names: "
            "first for its time, then for its wavelength."
        )
    return [Caption(name, each.unit) for name, each in zip(axes, stated, strict=True)]


def _count(file: File, after: int) -> tuple[int, int]:
    """The n of `Intervalnr n`, and its line."""
    following = enumerate(file.lines[after:], after + 1)
    line, text = next((entry for entry in following if re.search(r"\w", entry[1])), (after, ""))
    match = _COUNT.fullmatch(text)
    if not match or not int(match[1]):
        raise file.error(
            "Expected 'Intervalnr' and the number of values in the axis below. Add or mend it.",
            line,
        )
    return int(match[1]), line


def _without_notes(file: File, rows: list[Row]) -> list[Row]:
    # Some programs append each trace's sum under this title.
    sums = (at for at, row in enumerate(rows) if row.words and "integrated fl" in row.text.lower())
    end = next(sums, len(rows))
    end = len(without_notes(rows[:end]))
    note_skipped(file, [row for at, row in enumerate(rows) if at >= end or row.comment])
    return [row for row in rows[:end] if not row.comment]


def _records(file: File, rows: list[Row], width: int) -> tuple[np.ndarray, list[int]]:
    """The records as a matrix, and the line on which each starts."""
    if not rows:
        raise file.error("The file ends after its first axis. Export the data again.")
    # If most lines hold a whole record, a short one is damaged, and is not one that wraps.
    if 2 * sum(len(row.values) >= width for row in rows) >= len(rows):
        for row in rows:
            row.check_numbers()
        return stack(rows, width), [row.line for row in rows]
    remaining = iter(rows)
    records = {row.line: _record(row, remaining, width) for row in remaining}
    return np.array(list(records.values())), list(records)


def _record(first: Row, remaining: Iterator[Row], size: int) -> np.ndarray:
    """`size` values from `first` and as many more rows as it takes.

    They must end where a line ends, which is what shows up a lost or a surplus value.
    """
    parts, found = [], 0
    row: Row | None = first
    while row is not None:
        row.check_numbers()
        parts.append(row.values[0 if row.first else 1 : row.filled])
        if found + len(parts[-1]) == size:
            return np.concatenate(parts)
        if found and found + len(parts[-1]) > size:
            break
        found += len(parts[-1])
        row = next(remaining, None) if found < size else None
    raise first.error(
        f"Going by 'Intervalnr', {size} values should start on this line, but there are {found}. "
        "Mend the values or that number; write NaN for a missing value."
    )

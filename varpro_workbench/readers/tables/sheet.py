"""Sample sheets and other lists that people type: rows under named columns."""

from __future__ import annotations

import csv
import io
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from varpro_workbench.data.tables.labels import to_number, unescaped
from varpro_workbench.errors import WorkbenchError, refuse, shortened, suggest
from varpro_workbench.readers.file import File
from varpro_workbench.readers.tables.rows import SHEET_ERROR
from varpro_workbench.readers.tables.xlsx import Xlsx, open_workbook, rows_of

SheetLike: TypeAlias = pd.DataFrame | str | os.PathLike[str]
_Grid: TypeAlias = list[list[Any]]


@dataclass(frozen=True, eq=False)
class Sheet:
    """`rows` is indexed by each row's number as a spreadsheet shows it. Blank cells are missing.

    Text stays text, so that a well 'E1' or a file '001' is never taken for a number.
    """

    rows: pd.DataFrame
    place: str  # the argument that it was given as
    path: Path | None = None
    semicolons: bool = False  # as where commas mark decimals, and points may mark thousands

    def error(self, row: int, words: str) -> WorkbenchError:
        """A refusal that goes on from "Row 4 "."""
        return refuse(f"Row {row} {words}", self.place)

    def check_filled(self, *columns: str) -> None:
        for column in columns:
            for row in self.rows.index[self.rows[column].isna()]:
                raise self.error(row, f"lacks its {column}. Mend or remove it.")

    def check_unique(self, column: str) -> None:
        for row in self.rows.index[self.rows[column].duplicated() & self.rows[column].notna()]:
            raise self.error(row, f"names a {column} a second time. Mend or remove it.")

    def texts(self, column: str) -> pd.Series:
        """A column as text, in which a spreadsheet's 1.0 is "1"."""
        return self.rows[column].map(_text, na_action="ignore").astype(object)

    def holds_numbers(self, column: str) -> bool:
        return all(
            _number(cell, ".") is not None or _number(cell, ",") is not None
            for cell in self.rows[column].dropna()
        )

    def numbers(self, column: str) -> pd.Series:
        """A column as numbers, with either decimal mark. It is NaN where a cell is blank."""
        cells = self.rows[column].dropna()
        read = {mark: {row: _number(c, mark) for row, c in cells.items()} for mark in ".,"}
        whole = [mark for mark in read if None not in read[mark].values()]
        for row, cell in cells.items():
            point, comma = read["."][row], read[","][row]
            said = f"has the {column} '{shortened(str(cell), 40)}'"
            if not whole and point is None:
                mixed = comma is not None
                remedy = "Use one decimal mark throughout." if mixed else "Write a plain number."
                raise self.error(row, f"{said}. {remedy}")
            doubtful = "," in str(cell) or (self.semicolons and "." in str(cell))
            if len(whole) > 1 and doubtful and point != comma:
                remedy = "Write it with no mark for thousands, or with one more decimal."
                raise self.error(row, f"{said}, which may be {point:g} or {comma:g}. {remedy}")
        return pd.Series(read[(whole or ["."])[0]], dtype=float).reindex(self.rows.index)


def read_sheet(
    given: SheetLike, required: Sequence[str], optional: Sequence[str] = (), place: str = "sheet"
) -> Sheet:
    """From CSV, xlsx or a pandas table, with any titles above the columns' names passed over.

    The `required` and `optional` columns are found in any case, and get these lower-case names.
    Others keep their own.
    """
    known = {*required, *optional}

    def name_of(cell: Any) -> str:
        name = "" if _is_blank(cell) else " ".join(_text(cell).split())
        return plain if (plain := name.lower().lstrip("# ")) in known else name

    path, grids = None, dict[str, _Grid]()
    if isinstance(given, pd.DataFrame):
        grids[""] = [list(given.columns), *given.astype(object).to_numpy().tolist()]
    elif isinstance(given, str | os.PathLike):
        file = File(os.fspath(given))
        path, grids = file.path, dict(_grids(file))
    else:
        raise refuse("Give a CSV or xlsx file, or a pandas table.", place)
    heads = [
        (len(known.intersection(names)), len(set(names) - {""}), kind, at, names)
        for kind, grid in grids.items()
        for at, row in enumerate(grid[: 1 if path is None else _HIGHEST_NAMES])
        for names in [[name_of(cell) for cell in row]]
    ]
    *_, kind, at, names = max(heads, key=lambda head: head[:2], default=("", 0, []))
    for column in required:
        if column not in names:
            hint = suggest(column, filter(None, names))
            raise refuse(f"It needs one column '{column}'. {hint}", place)
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise refuse(f"Two columns are named '{twice[0]}'. Give each a name of its own.", place)
    rows, width = {}, max(column for column, name in enumerate(names, 1) if name)
    for number, row in enumerate(grids[kind][at + 1 :], at + 2):
        cells = [None if _is_blank(cell) else _tidy(cell) for cell in row]
        # In text, a comma that was not quoted has shifted the cells after it.
        if kind in _SEPARATORS and any(
            cell is not None for cell in cells[max(width, len(names)) :]
        ):
            raise refuse(f"Row {number} has more cells than there are names of columns.", place)
        named = {name: cell for name, cell in zip(names, cells, strict=False) if name}
        for name in known.intersection(named):
            if isinstance(cell := named[name], str) and SHEET_ERROR.fullmatch(cell):
                raise refuse(f"Row {number} has {cell} as its {name}. Mend the formula.", place)
        repeated = [*map(name_of, row[:width])] == names[:width]
        if any(cell is not None for cell in named.values()) and not repeated:
            rows[number] = named
    table = pd.DataFrame(list(rows.values()), list(rows), [*filter(None, names)])
    return Sheet(table, place, path, kind == ";")


_SEPARATORS = (",", ";", "\t", "|")
_HIGHEST_NAMES = 50  # rows, among which the one that names the columns is sought


def _grids(file: File) -> Iterator[tuple[str, _Grid]]:
    """The cells of each sheet of a workbook, or of a text as each separator splits it."""
    if Xlsx.recognises(file):
        with file.parsed_as("xlsx"), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of styles and extensions
            with closing(open_workbook(file, values=True)) as book:
                found = [
                    (f"sheet {page.title}", [[c.value for c in r] for r in rows_of(file, page)])
                    for page in book.worksheets
                ]
        yield from found
    elif file.lines:  # which refuses what is no text, but would respell the dashes of names
        text = file.decode().replace("\ufeff", "").rstrip("\x1a\0")
        for separator in _SEPARATORS:
            with file.parsed_as("CSV"):
                lines = io.StringIO(text, newline=None)
                grid = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
            yield separator, [[unescaped(cell) for cell in row] for row in grid]


def _is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True


def _tidy(cell: Any) -> Any:
    return cell.strip() if isinstance(cell, str) else cell


def _text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _number(cell: Any, mark: str) -> float | None:
    if isinstance(cell, Real):
        return float(cell)
    return to_number(str(cell).replace("\N{MINUS SIGN}", "-"), mark)

"""Excel workbooks. A sheet is read as the text table that it shows."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import xarray as xr

from varpro_workbench.data.tables.labels import to_number
from varpro_workbench.errors import suggest
from varpro_workbench.readers.file import File
from varpro_workbench.readers.spectrometers.explicit import Explicit
from varpro_workbench.readers.tables.matrix import Matrix
from varpro_workbench.readers.tables.rows import doubtful_comma
from varpro_workbench.spec.fields import Label

_MOST_ROWS = 2**20  # Excel's own limit
_MOST_CELLS = 5 * 10**7


class Xlsx(Matrix):
    sheet: Label | None = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        return "xl/workbook.xml" in file.members

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        with file.parsed_as("xlsx"), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of styles and extensions
            with closing(open_workbook(file, values=False)) as book:
                name = self._choose(file, book)
                file.name, file.line_word = f"{file.name}, sheet '{name}'", "row"
                file.set_text("\n".join(_lines(file, book[name], self.decimal)))
        if Explicit.recognises(file):
            array = Explicit(separator="\t", decimal=".").read(file, axes)
        else:
            array = Matrix.read(self.replace(separator="\t", decimal="."), file, axes)
        return array.assign_attrs(format="Excel workbook")

    def _choose(self, file: File, book: Any) -> str:
        names = [str(sheet.title) for sheet in book.worksheets]
        if self.sheet is not None:
            return file.named("sheet", self.sheet, names)
        tables = [name for name in names if _has_table(file, book[name])] if names[1:] else names
        if len(tables) > 1:
            message = "Several sheets hold numbers. Name one with the option `sheet`."
            readings = {f"The sheet '{name}'": {"sheet": name} for name in tables}
            raise file.ask(f"{message} {suggest('', tables)}", readings)
        chosen = (tables or names)[0]
        if len(names) > 1:
            file.assumed.append(f"The data are on the sheet '{chosen}'.")
        return chosen


def open_workbook(file: File, *, values: bool) -> Any:
    """The workbook with its formulas, or with the values that they had when it was saved."""
    # Slow to import.
    import openpyxl  # type: ignore[import-untyped, unused-ignore]

    stream = io.BytesIO(file.content)
    return openpyxl.load_workbook(stream, read_only=True, data_only=values, keep_links=False)


def rows_of(file: File, sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # many programs state them wrongly
    filled = width = 0
    for count, row in enumerate(sheet.iter_rows(), 1):
        filled, width = filled + bool(row), max(width, len(row))
        if count > _MOST_ROWS or filled * width > _MOST_CELLS:
            raise file.error(
                f"A sheet may have {_MOST_ROWS:,} rows and {_MOST_CELLS:,} cells, and this has "
                "more. Save the table as CSV."
            )
        yield row


def _has_table(file: File, sheet: Any) -> bool:
    """Whether two rows hold two cells each that start as numbers or formulas do."""
    starts = (*"0123456789+-=",)
    rows = ([_text(cell.value) for cell in row] for row in rows_of(file, sheet))
    numeric = (row for row in rows if sum(cell.startswith(starts) for cell in row) > 1)
    return bool(next(numeric, None) and next(numeric, None))


def _lines(file: File, sheet: Any, decimal: str | None) -> list[str]:
    table, formulas = [], dict[int, list[int]]()
    for at, row in enumerate(rows_of(file, sheet)):
        table.append([_cell_text(file, cell.value, decimal, at + 1) for cell in row])
        if columns := [column for column, cell in enumerate(row) if cell.data_type == "f"]:
            formulas[at] = columns
    if formulas:
        with closing(open_workbook(file, values=True)) as book:
            for at, row in enumerate(rows_of(file, book[sheet.title])):
                for column in formulas.get(at, ()):
                    # One that was never calculated stays text, to be refused among the data.
                    if row[column].value is not None or row[column].data_type == "str":
                        table[at][column] = _cell_text(file, row[column].value, decimal, at + 1)
    # A sheet leaves out the empty cells at the end of a row.
    width = max(map(len, table), default=0)
    return ["\t".join(row) + "\t" * (width - len(row)) if any(row) else "" for row in table]


def _cell_text(file: File, value: Any, decimal: str | None, row: int) -> str:
    """A cell as text. A number that was typed as text gets a decimal point, like the others."""
    text = _text(value)
    if not isinstance(value, str) or not ("," in text or (decimal == "," and "." in text)):
        return text
    readings = {to_number(text, mark) for mark in decimal or ".,"} - {None}
    if len(readings) > 1:
        raise doubtful_comma(file, text, row)
    return str(readings.pop()) if readings else text


def _text(value: Any) -> str:
    return "" if value is None else " ".join(str(value).replace('"', "'").split())

"""Tables as CSV and xlsx. Numbers keep every digit, and text stays text."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from varpro_workbench.analysis.storage import replacing
from varpro_workbench.data.tables.labels import cell
from varpro_workbench.errors import WorkbenchError

_MOST_ROWS, _MOST_COLUMNS = 2**20, 2**14  # Excel's own limits
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Table:
    """A cell is text, a number, NaN for a missing number, or None for no entry."""

    head: Sequence[object]
    rows: Sequence[Sequence[object]]


def printable(text: str) -> str:
    """Without the characters that XML, and so xlsx and SVG, cannot hold."""
    return _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", text)


def write_file(path: str, content: bytes) -> None:
    with replacing(path) as draft:
        Path(draft).write_bytes(content)


def delimited(rows: Iterable[Iterable[object]], separator: str) -> str:
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator).writerows(map(cell, row) for row in rows)
    return stream.getvalue()


def as_csv(table: Table, separator: str = ",") -> bytes:
    """With a byte-order mark, without which Excel garbles other alphabets."""
    return delimited([table.head, *table.rows], separator).encode("utf-8-sig", "replace")


def as_xlsx(tables: Mapping[str, Table]) -> bytes:
    """A sheet for each table. The keys must be names that Excel accepts."""
    import openpyxl  # slow to import
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    for name, table in tables.items():
        if len(table.rows) >= _MOST_ROWS or len(table.head) > _MOST_COLUMNS:
            raise WorkbenchError(
                f"The table '{name}' has {len(table.rows):,} x {len(table.head):,} cells, and a "
                f"sheet holds {_MOST_ROWS:,} x {_MOST_COLUMNS:,}. Write it as CSV."
            )
    book, bold, stream = openpyxl.Workbook(write_only=True), Font(bold=True), io.BytesIO()
    try:
        for name, table in tables.items():
            sheet = book.create_sheet(name)
            sheet.freeze_panes = "B2"
            for number, column in enumerate(zip(table.head, *table.rows[:50], strict=True), 1):
                longest = max(len(each) if isinstance(each, str) else 0 for each in column)
                width = min(max(longest + 2, 13), 100)
                sheet.column_dimensions[get_column_letter(number)].width = width
            sheet.append([_typed(sheet, value, bold) for value in table.head])
            for row in table.rows:
                sheet.append([_typed(sheet, value) for value in row])
        book.save(stream)
    except Exception as error:
        # openpyxl keeps each sheet in a temporary file, through lxml if that is installed.
        if not isinstance(error, OSError) and type(error).__name__ != "SerialisationError":
            raise
        raise WorkbenchError(
            f"The workbook cannot be built ({error}). Free some space in the folder for "
            "temporary files. Any older file of that name is unchanged."
        ) from None
    return stream.getvalue()


def _typed(sheet: Any, value: object, font: Any = None) -> Any:
    """Left to itself, openpyxl takes "=1+1" for a formula, and rounds to 16 digits."""
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, str):
        value, kind = printable(value), "s"
    elif not isinstance(value, float):
        return value
    elif math.isnan(value):
        value, kind = "#N/A", "e"
    else:
        kind, value = "n" if math.isfinite(value) else "s", repr(float(value))
    typed = WriteOnlyCell(sheet, value)
    typed.data_type = kind
    if font is not None:
        typed.font = font
    return typed

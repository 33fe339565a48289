"""Tables as CSV and xlsx. Numbers keep every digit, and text stays text."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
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
    import xlsxwriter  # slow to import

    class Sheet(xlsxwriter.worksheet.Worksheet):  # type: ignore[misc]
        def _xml_formula_element(self, formula: str, result: str, attributes: Any = ()) -> None:
            """XlsxWriter has #N/A only as the result of a formula. Ours is a plain value."""
            own = "".join(f' {key}="{value}"' for key, value in attributes)
            self.fh.write(f"<c{own}><v>{result}</v></c>")

    for name, table in tables.items():
        if len(table.rows) >= _MOST_ROWS or len(table.head) > _MOST_COLUMNS:
            raise WorkbenchError(
                f"The table '{name}' has {len(table.rows):,} x {len(table.head):,} cells, and a "
                f"sheet holds {_MOST_ROWS:,} x {_MOST_COLUMNS:,}. Write it as CSV."
            )
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True, "use_zip64": True}) as book:
        bold = book.add_format({"bold": True})
        for name, table in tables.items():
            sheet = book.add_worksheet(name, Sheet)
            sheet.freeze_panes(1, 1)
            for number, column in enumerate(zip(table.head, *table.rows[:50], strict=True)):
                longest = max(len(each) if isinstance(each, str) else 0 for each in column)
                sheet.set_column(number, number, min(max(longest + 2, 13), 100))
            _write_row(sheet, 0, table.head, bold)
            for number, row in enumerate(table.rows, 1):
                _write_row(sheet, number, row)
    return stream.getvalue()


class _EveryDigit(float):
    """XlsxWriter formats a number to 16 digits, and some need 17."""

    __slots__ = ()

    def __format__(self, _: str) -> str:
        return float.__repr__(self)


def _write_row(sheet: Any, row: int, values: Sequence[Any], look: Any = None) -> None:
    """Each by its type: left to itself, XlsxWriter takes "=1+1" for a formula."""
    for column, value in enumerate(values):
        if isinstance(value, float) and math.isfinite(value):
            sheet.write_number(row, column, _EveryDigit(value), look)
        elif isinstance(value, bool):
            sheet.write_boolean(row, column, value, look)
        elif isinstance(value, Real) and math.isfinite(value):
            sheet.write_number(row, column, value, look)
        elif isinstance(value, Real) and math.isnan(value):
            sheet.write_formula(row, column, "#N/A", look, "#N/A")
        elif value is not None and value != "":
            sheet.write_string(row, column, printable(str(value)), look)

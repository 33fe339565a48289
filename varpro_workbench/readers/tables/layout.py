"""Finds a table among its titles and notes, and the header above it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from varpro_workbench.data.tables import guess
from varpro_workbench.data.tables.cells import to_numbers
from varpro_workbench.data.tables.labels import (
    Caption,
    axis_in,
    caption,
    corner_captions,
    labelled_values,
    value_and_unit,
)
from varpro_workbench.data.units import kind_of
from varpro_workbench.readers.file import File
from varpro_workbench.readers.tables.rows import Row, check_axis, usual_width


@dataclass(frozen=True)
class Header:
    """A row of labels. It has `values` if those are the positions of the columns."""

    row: Row
    corner: str
    labels: list[str]
    values: np.ndarray | None
    caption: Caption = field(default_factory=Caption)


def find_body(file: File, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows above the numbers, and the rows from the first of them to the last."""
    found = [at for at, row in enumerate(rows) if row.filled > 1 and _is_data(row)]
    if not found:
        for row in rows:
            if row.damaged_start and row.words == [0] and row.filled > 1:
                row.check_numbers()
        raise file.error(
            "There is no table of numbers here. Expected two or more columns, with an axis in "
            "the first, parted by tabs, commas, semicolons or spaces."
        )
    start, end = found[0], found[-1] + 1
    width = usual_width([rows[at] for at in found])
    # A damaged row at either end belongs to the table, where it will be refused.
    while start and len(rows[start - 1].values) == width and _is_damaged(rows[start - 1]):
        start -= 1
    for at in range(end, len(rows)):
        row = rows[at]
        if (len(row.values) == width and _is_damaged(row)) or (at == end and not row.words):
            end = at + 1
    return rows[:start], [row for row in rows[start:end] if not row.comment and not _is_void(row)]


def _is_void(row: Row) -> bool:
    """Whether a row has NaN for its position and for every value."""
    return not row.words and bool(np.isnan(row.values).all())


def _starts_with_value(row: Row) -> bool:
    return not np.isnan(row.values[0]) or value_and_unit(row.first, row.dialect.decimal) is not None


def _is_data(row: Row) -> bool:
    return _starts_with_value(row) and (row.mostly_numbers or row.words == [0])


def _is_damaged(row: Row) -> bool:
    if row.damaged_start:
        return row.words == [0] and row.filled > 1
    if np.isnan(row.values[0]):
        return False
    return labelled_values(header_cells(row)[1:], row.dialect.decimal) is None


def find_header(file: File, above: list[Row], body: list[Row]) -> Header | None:
    """The row above the body that has a label for each column. One with an axis is preferred."""
    fewest = min(max(row.filled for row in body), most := usual_width(body))
    headers = []
    for row in reversed(above):
        if header := _header(row, fewest, most):
            headers.append(header)
        elif headers and len(row.values) < fewest:
            break
    axes = [header for header in headers if header.values is not None]
    if len(axes) > 1:
        raise axes[1].row.error(
            f"Both this line and line {axes[0].row.line} could hold the axis of the columns. "
            "Remove one, or fill in the first cell of a row of data."
        )
    # Under the names there may be a row of units, as Origin writes it.
    named = [header for header in headers if not kind_of(header.corner)]
    named = [header for header in named if corner_captions(header.corner)] or named
    chosen = next(iter(axes or named or headers), None)
    if above and not (chosen and chosen.values is not None and chosen.row is above[-1]):
        _check_no_lost_row(above[-1], fewest, most)
    if chosen is None:
        return None
    if len(headers) > 1 and chosen is headers[0]:
        _check_no_lost_position(file, chosen, headers[1:], body[0])
    if chosen.values is not None:
        check_axis(file, chosen.values, [chosen.row.line] * len(chosen.values))
    if chosen is not headers[0] and kind_of(headers[0].corner):
        corner = f"{chosen.corner} ({headers[0].corner.strip('()[]')})"
        return Header(chosen.row, corner, chosen.labels, chosen.values, chosen.caption)
    return chosen


def _check_no_lost_position(file: File, header: Header, above: list[Header], below: Row) -> None:
    """Under the names of the columns, numbers like those below have lost their position."""
    if (values := header.values) is None or header.caption.name or caption(header.corner).name:
        return
    if len(values) == 1:
        header.row.check_numbers()
        check_axis(file, header.row.values[:1], [header.row.line])
    if any(corner_captions(each.corner) for each in above):
        data = np.nan_to_num(np.abs(below.values[1:])).max()
        # An axis is ordered, and is seldom of the same size as the data.
        if not guess.ordered(values) or 0.3 * data < np.abs(values).max() < 3 * data:
            raise header.row.error(
                "This row has no position in its first cell. Fill it in, or if the row is an axis, "
                f"start the table there with the option lines=[{header.row.line}, None]."
            )


def _check_no_lost_row(row: Row, fewest: int, most: int) -> None:
    """A row of numbers right above the body is no title, but a header or data gone wrong."""
    numbers = np.count_nonzero(~np.isnan(row.values[1:]))
    words = sum(index > 0 for index in row.words)
    # A title has more words than numbers, or fills under half the table's width.
    if row.comment or numbers < max(words, (fewest - 1) / 2) or (row.first and numbers < 2):
        return
    row.check_numbers(start=1)
    if not fewest <= row.filled <= most:
        raise row.ragged(row.filled, fewest)
    raise row.error(
        "This row is neither an axis nor data with a position in its first cell. Mend it, or "
        "give the table's first and last line as the option `lines`."
    )


def _header(row: Row, fewest: int, most: int) -> Header | None:
    cells, decimal = header_cells(row), row.dialect.decimal
    if row.dialect.separator == " " and len(cells) > most:
        # The corner may be several words.
        cut = len(cells) - most + 1
        if len(to_numbers(cells[:cut], decimal)[1]) == cut and axis_in(cells[cut:], decimal):
            cells = [" ".join(cells[:cut]), *cells[cut:]]
    if len(cells) == fewest - 1 > 1 and cells[0] and axis_in(cells, decimal):
        cells = ["", *cells]
    if not max(fewest, 2) <= len(cells) <= most:
        return None
    values, said = axis_in(cells[1:], decimal) or (None, Caption())
    return Header(row, cells[0], cells[1:], values, said)


def header_cells(row: Row) -> list[str]:
    cells = row.cells
    if row.comment:
        cells[0] = cells[0].lstrip("#%/ ")
    if row.dialect.separator != " ":
        return cells
    # Spaces also part a unit from its name or number.
    joined: list[str] = []
    for cell in filter(None, cells):
        unit = re.fullmatch(r"\(.*\)|\[.*\]", cell) or kind_of(cell)
        if unit and joined and len(joined[-1]) < 100 and not kind_of(joined[-1]):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined

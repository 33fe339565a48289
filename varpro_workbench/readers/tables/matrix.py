"""Plain delimited tables: a matrix with its axes in the first row and column, or one trace."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from itertools import compress
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field, PositiveInt

from varpro_workbench.data.tables import guess
from varpro_workbench.data.tables.labels import (
    Caption,
    axis_in,
    caption,
    corner_captions,
    labelled_values,
    to_numbers,
    unescaped,
    value_and_unit,
    values_with_units,
)
from varpro_workbench.data.tables.naming import Axis, name_axes
from varpro_workbench.data.units import kind_of
from varpro_workbench.readers.file import File, TextReader, labelled
from varpro_workbench.readers.tables.rows import (
    Row,
    check_axis,
    first_few,
    note_skipped,
    read_rows,
    stack,
    usual_width,
)

# Finding a table among its titles and notes, and the header above it.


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


# Reading it.


@dataclass(frozen=True)
class Table:
    """The numbers of a table, before its axes have names."""

    values: np.ndarray
    sides: list[Axis]
    corner: list[Caption]
    labels: list[str] | None = None  # of columns that have no positions


class Matrix(TextReader):
    lines: tuple[PositiveInt, PositiveInt | None] = (1, None)
    axis_row: Annotated[bool, Field(strict=True)] | None = None
    axis_column: Annotated[bool, Field(strict=True)] | None = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        return True

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        table = self.table(file, one_axis=axes is not None and len(axes) == 1)
        values, sides = table.values, table.sides
        if values.shape[1] == 1 and (len(axes) == 1 if axes else not sides[1].stated):
            values, sides = values[:, 0], sides[:1]
        captions = name_axes(file, sides, table.corner, axes)
        positions = (side.values for side in sides)
        array = labelled("Delimited table", values, *zip(captions, positions, strict=True))
        if table.labels and len(sides) == 2:
            name = captions[1].name
            labels = [unescaped(label) for label in table.labels]
            shown = first_few([repr(label[:40]) for label in labels])
            file.assumed.append(f"The data are the columns {shown}; '{name}' counts them from 0.")
            array = array.assign_coords({f"{name}_label": (name, labels)})
        return array

    def table(self, file: File, *, one_axis: bool = False) -> Table:
        rows = read_rows(file, self, *self.lines, notes=True)
        above, body = find_body(file, rows)
        for row in body:
            _check_row(row)
        header = self._short_header(body)
        if header:
            body = body[1:]
        else:
            header = find_header(file, above, body)
        width = min(usual_width(body), max(row.filled for row in body))
        table = stack(body, len(header.labels) + 1 if header else width)
        down = _first_column(body, table)
        used = {row.line for row in body}
        settled = self.axis_row is not None or self.axis_column is not None
        if not settled and (not header or header.values is None):
            found = _long(file, body, table, header) or (
                header and _later_axis(file, table, header)
            )
            if found:
                used |= {header.row.line} if header else set()
                note_skipped(file, [row for row in rows if row.line not in used])
                return found
        has_row, has_column = self._axes_present(file, body, table, header, one_axis)

        across = Axis(np.arange(table.shape[1] - has_column), stated=False)
        if has_row:
            header, across = None, Axis(table[0, int(has_column) :].copy())
            check_axis(file, across.values, [body[0].line] * len(across.values))
            body, table, down.values = body[1:], table[1:], down.values[1:]
        elif header:
            used.add(header.row.line)
            if header.values is not None and has_column and self.axis_row is not False:
                across = Axis(header.values, header.caption)
        if not body:
            raise file.error("The table has an axis but no data. Export it again.")
        if has_column:
            check_axis(file, down.values, [row.line for row in body])
            table = table[:, 1:]
        else:
            down = Axis(np.arange(len(table)), stated=False)
        note_skipped(file, [row for row in rows if row.line not in used])
        header = header if has_column else None
        corner = corner_captions(header.corner) if header else []
        if has_column and not across.stated:
            return _columns(file, table, down, header, corner)
        return Table(table, [down, across], corner)

    def _short_header(self, body: list[Row]) -> Header | None:
        """The first row, if it is an axis that has no corner cell at all."""
        first = body[0]
        if len(body) < 2 or first.words or self.axis_row is False:
            return None
        short = first.filled == max(row.filled for row in body[1:]) - 1
        if not short or len(first.values) >= usual_width(body[1:]):
            return None
        values = first.values[: first.filled]
        if not np.isfinite(values).all() or not (self.axis_row or guess.ordered(values)):
            return None
        return Header(first, "", first.cells, values)

    def _axes_present(
        self,
        file: File,
        body: list[Row],
        table: np.ndarray,
        header: Header | None,
        one_axis: bool,
    ) -> tuple[bool, bool]:
        """Whether the first row of `table` is an axis, and whether its first column is."""
        if header and header.values is not None:
            # Counts under a label such as "Prompt" repeat themselves, as no axis does.
            counts = header.corner and 2 * len(np.unique(table[:, 0])) <= len(table)
            if counts and self.axis_column is None and not corner_captions(header.corner):
                raise header.row.error(
                    f"The first column, {header.corner[:40]!r}, looks like data and not like an "
                    "axis. Set the option `axis_column` to true or false."
                )
            return False, self.axis_column is not False
        if self.axis_row is not None or self.axis_column is not None:
            return bool(self.axis_row), self.axis_column is not False
        named = header is not None and bool(corner_captions(header.corner))
        if named or body[0].words:
            return False, True
        found = guess.axes_present(table) if table.shape[1] > 2 else None
        # A title can pass for a header, so the row below it may still be the axis.
        if found is None and (header or table.shape[1] == 2):
            found = (False, True) if one_axis or guess.ordered(table[:, 0]) else None
        if found is None or (header and not found[1]):
            raise body[0].error(
                "It is not clear whether the first row and the first column are axes or data. "
                "Set the options `axis_row` and `axis_column` to true or false."
            )
        if found[0]:
            file.assumed.append(f"The first row is an axis, and its '{body[0].first}' a filler.")
        elif table.shape[1] > 2:
            file.assumed.append(
                "The first column is the only axis." if found[1] else "The table has no axes."
            )
        return found


def _check_row(row: Row) -> None:
    worded = 0 in row.words and not row.damaged_start
    if worded and not value_and_unit(row.first, row.dialect.decimal):
        raise row.error(
            f"{row.first[:40]!r} stands among the numbers. Mend or remove it, or give one "
            "table's first and last line as the option `lines`."
        )
    row.check_numbers(start=0 if row.words != [0] else 1)


def _columns(
    file: File, table: np.ndarray, down: Axis, header: Header | None, corner: list[Caption]
) -> Table:
    """Columns with no positions. Origin and many spectrometers repeat the axis before each."""
    again = (table == down.values[:, None]).all(axis=0)
    if header and corner:
        for label, same in zip(header.labels, again, strict=True):
            if label == header.corner and not same:
                raise header.row.error(
                    f"Several columns are labelled {label[:40]!r}, and their values differ. Save "
                    "each curve in a file of its own."
                )
    if again.all() or len(table) < 3:
        again[:] = False
    if again.any():
        file.assumed.append(f"Columns that repeat the axis are left out: {again.sum()}.")
        table = table[:, ~again]
    labels = list(compress(header.labels, ~again)) if header else None
    return Table(table, [down, Axis(np.arange(table.shape[1]), stated=False)], corner, labels)


def _long(file: File, body: list[Row], table: np.ndarray, header: Header | None) -> Table | None:
    """The matrix, if the table has a row for each point. A point with no row is missing."""
    said = [caption(header.corner), caption(header.labels[0])] if header else [Caption()] * 2
    if not guess.is_long(table, named=bool(said[0].name and said[1].name)):
        return None
    (down, row), (across, column) = (np.unique(x, return_inverse=True) for x in table.T[:2])
    first = np.unique(row * len(across) + column, return_index=True)[1]
    if len(first) < len(table):
        message = "An earlier row has the same two positions. Keep one of them, or their mean."
        raise body[np.setdiff1d(np.arange(len(table)), first)[0]].error(message)
    values = np.full((len(down), len(across)), np.nan)
    values[row, column] = table[:, 2]
    file.assumed.append("Each row is one point: two positions and a value.")
    return Table(values, [Axis(down, said[0]), Axis(across, said[1])], [])


def _later_axis(file: File, table: np.ndarray, header: Header) -> Table | None:
    """The table, if its labels put the axis in a column other than the first."""
    labels = [header.corner, *header.labels]
    named = [at for at, label in enumerate(labels) if caption(label).name]
    if len(named) != 1 or named == [0] or corner_captions(header.corner):
        return None
    at, said = named[0], caption(labels[named[0]])
    if said.name not in ("time", "wavelength", "wavenumber") or not guess.ordered(table[:, at]):
        return None
    if any(map(str.isdigit, labels[at].replace(said.unit, ""))):  # as in "signal at 500 nm"
        return None
    # pandas and many instruments number the rows first.
    numbered = table[0, 0] in (0, 1) and (table[:, 0] == table[0, 0] + np.arange(len(table))).all()
    kept = [index for index in range(int(numbered), len(labels)) if index != at]
    if not kept:
        return None
    file.assumed.append(f"The axis is the column {labels[at][:40]!r}.")
    sides = [Axis(table[:, at].copy(), said), Axis(np.arange(len(kept)), stated=False)]
    return Table(table[:, kept], sides, [], [labels[index] for index in kept])


def _first_column(body: list[Row], table: np.ndarray) -> Axis:
    """The first column as an axis. Its cells may carry a unit, if all of them do."""
    worded = [row for row in body if row.words]
    if not worded:
        return Axis(table[:, 0].copy())
    found = values_with_units([row.first for row in body], body[0].dialect.decimal)
    if found is None:
        worded[0].check_numbers()
    assert found is not None
    return Axis(*found)

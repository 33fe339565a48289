"""Plain delimited tables: a matrix with its axes in the first row and column, or one trace."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import compress, pairwise, permutations
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field, PositiveInt

from varpro_workbench.data.tables import guess
from varpro_workbench.data.tables.labels import (
    Caption,
    axis_in,
    caption,
    corner_captions,
    only_an_axis,
    unescaped,
    values_with_units,
)
from varpro_workbench.data.tables.naming import Axis, name_axes
from varpro_workbench.data.units import convert, kind_of, same_unit
from varpro_workbench.errors import Question, Readings, WorkbenchError
from varpro_workbench.readers.file import MOST_READINGS, File, TextReader, labelled
from varpro_workbench.readers.tables.axis_files import AxisFile, axes_beside, given_axes
from varpro_workbench.readers.tables.blocks import Layout, find_body, without_odd_ends
from varpro_workbench.readers.tables.header import Header, find_header
from varpro_workbench.readers.tables.parts import PARTS, Time, complex_table
from varpro_workbench.readers.tables.rows import (
    Row,
    check_axis,
    first_few,
    note_skipped,
    read_rows,
    stack,
    usual_width,
)
from varpro_workbench.readers.tables.stated import Stated, stated_axes

Lines = tuple[PositiveInt, PositiveInt | None]

_MOST_TRIED = 8 * 10**6  # bytes that are read again to try the readings of a question
_FEW_COLUMNS = 20  # more are a matrix, some of whose columns may rise as data
_NEAR = 2  # lines from the labels to the numbers, with a row of units between
_ROUNDING = 1e-3  # of an axis that is written again in another unit
_WHICH_AXES = {
    "The first row and the first column are axes": {"axis_row": True, "axis_column": True},
    "Only the first column is an axis": {"axis_row": False, "axis_column": True},
    "Only the first row is an axis": {"axis_row": True, "axis_column": False},
    "All are data": {"axis_row": False, "axis_column": False},
}


@dataclass(frozen=True)
class Table:
    """The numbers of a table, before its axes have names."""

    values: np.ndarray
    sides: list[Axis]
    corner: list[Caption]
    labels: list[str] | None = None  # of columns that have no positions
    units: dict[str, str] = field(default_factory=dict)  # stated elsewhere, by the name of an axis


class Matrix(TextReader):
    lines: Lines = (1, None)
    columns: Annotated[tuple[PositiveInt, ...], Field(min_length=2)] | None = None
    axis_row: Annotated[bool, Field(strict=True)] | None = None
    axis_column: Annotated[bool, Field(strict=True)] | None = None
    axis_files: tuple[str | None, str | None] | None = None
    complex: Annotated[bool, Field(strict=True)] | None = None
    dwell_time: Time = None
    dead_time: Time = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        return True

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        try:
            return self._array(file, axes)
        except Question as question:
            readings = dict(self._tried(file, axes, question.readings))
            # Rather the first step of every reading than the whole of some.
            whole = len(readings) <= MOST_READINGS
            raise file.again(question, readings if whole else question.readings) from None

    def _tried(
        self, file: File, axes: tuple[str, ...] | None, readings: Readings, deeper: bool = True
    ) -> Iterator[tuple[str, Mapping[str, Any]]]:
        """The readings that work. One that leads to another question gives way to its answers."""
        affordable = len(readings) * len(file.content) <= _MOST_TRIED
        for label, options in readings.items():
            keys = {key: value for key, value in options.items() if key != "axes"}
            if not keys or not affordable:
                yield label, options
                continue
            trial, reader = copy(file), self.replace(**keys)
            trial.assumed, trial.beside = [], []
            try:
                reader._array(trial, axes)
                yield label, options
            except Question as further:
                answers = reader._tried(file, axes, further.readings, False) if deeper else ()
                for answer, more in answers:
                    yield f"{label}. {answer}", {**options, **more}
            except WorkbenchError:
                continue

    def _array(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        if self.complex or (self.complex is None and all(map(file.lines[0].__contains__, PARTS))):
            rows = read_rows(file, self, *self.lines, notes=True, columns=self.columns or ())
            return complex_table(file, find_body(file, rows), self.dwell_time, self.dead_time)
        for key in ("dwell_time", "dead_time"):
            if getattr(self, key) is not None:
                raise file.error(f"The option `{key}` goes with `complex`. Set that to true.")
        table = self.table(file, one_axis=axes is not None and len(axes) == 1)
        values, sides = table.values, table.sides
        if values.shape[1] == 1 and (len(axes) == 1 if axes else not sides[1].stated):
            values, sides = values[:, 0], sides[:1]
        captions = [
            Caption(said.name, said.unit or table.units.get(said.name, ""))
            for said in name_axes(file, sides, table.corner, axes)
        ]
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
        rows = read_rows(file, self, *self.lines, notes=True, columns=self.columns or ())
        layout = find_body(file, rows)
        body = layout.body
        if header := self._short_header(body):
            body = body[1:]
        else:
            header = find_header(file, layout.above, body)
        numbers = self._stacked(body, header)
        # The last line is searched for labels, unless it is the header.
        above = [row.text for row in layout.above]
        above += [""] * bool(header and layout.above and header.row is layout.above[-1])
        stated = stated_axes(above, [row.text for row in layout.below])
        table = self._with_axes_apart(file, layout, numbers, header)
        if table is None:
            table, header = self._with_axes_inside(file, body, numbers, header, stated, one_axis)
        note_skipped(file, _unused(rows, layout, header))
        return _with_stated(table, stated)

    def _stacked(self, body: list[Row], header: Header | None) -> np.ndarray:
        width = min(usual_width(body), max(row.filled for row in body))
        pairs = _curves(header)
        try:
            numbers = stack(body, len(header.labels) + 1 if header else width)
        except WorkbenchError as error:
            if readings := without_odd_ends(body, self.lines[0]) or pairs:
                raise body[0].file.again(error, readings) from None
            raise
        if header and pairs:
            axis = header.corner or header.labels[0]
            again = _starts(header)
            if not (numbers[:, again] == numbers[:, again[:1]]).all():
                raise header.row.ask(
                    f"Several columns are labelled like {axis[:40]!r}, and their values "
                    "differ. Choose one curve with the option `columns`.",
                    pairs,
                )
        return numbers

    def _with_axes_apart(
        self, file: File, layout: Layout, numbers: np.ndarray, header: Header | None
    ) -> Table | None:
        """The table, if its axes are listed above it or in files beside it."""
        if layout.lists and not (header and header.values is not None):
            return _with_lists(file, layout, numbers)
        if self.axis_files:
            top, left = int(bool(self.axis_row)), int(bool(self.axis_column))
            if header and header.values is not None:
                raise header.row.error("This row is an axis already. Leave out `axis_files`.")
            sides = [
                _first_column(layout.body[top:], numbers[top:]) if left else None,
                Axis(numbers[0, left:].copy()) if top else None,
            ]
            values = numbers[top:, left:]
            return _with_files(file, values, given_axes(file, self.axis_files, values.shape), sides)
        if header or self.axis_row is not None or self.axis_column is not None:
            return None
        if numbers.shape[1] < 3 or any(row.words for row in layout.body):
            return None
        if padded := _padded(file, numbers):
            return padded
        with np.errstate(all="ignore"):
            present = guess.axes_present(numbers)
        if present == (True, True):
            return None
        height, width = numbers.shape
        # Both files must fit to overrule what the first column looks like.
        found = axes_beside(file, (height, width))
        if all(found) or (any(found) and present == (False, False)):
            return _with_files(file, numbers, found, [None, None])
        if present == (False, True) and any(found := axes_beside(file, (None, width - 1))):
            return _with_files(file, numbers[:, 1:], found, [Axis(numbers[:, 0].copy()), None])
        return None

    def _with_axes_inside(
        self,
        file: File,
        body: list[Row],
        table: np.ndarray,
        header: Header | None,
        stated: Stated,
        one_axis: bool,
    ) -> tuple[Table, Header | None]:
        """The table, and the header if that was of use."""
        down = _first_column(body, table)
        if header and stated.x.name and header.caption.name == stated.x.name and not stated.y.name:
            # The first column is that axis, so the labels are names such as dyeB_2us.
            header = replace(header, values=None, caption=Caption())
        settled = self.axis_row is not None or self.axis_column is not None
        if not settled and (not header or header.values is None):
            found = _long(file, body, table, header) or (
                header and _later_axis(file, table, header)
            )
            if found:
                return found, header
        has_row, has_column = self._axes_present(file, body, table, header, one_axis, stated)

        across = Axis(np.arange(table.shape[1] - has_column), stated=False)
        if has_row:
            header, across = None, Axis(table[0, int(has_column) :].copy())
            check_axis(file, across.values, [body[0].line] * len(across.values))
            body, table, down.values = body[1:], table[1:], down.values[1:]
        elif header and header.values is not None and has_column and self.axis_row is not False:
            across = Axis(header.values, header.caption)
        if not body:
            raise file.error("The table has an axis but no data. Export it again.")
        if not has_column:
            return Table(table, [Axis(np.arange(len(table)), stated=False), across], []), header
        check_axis(file, down.values, [row.line for row in body])
        corner = corner_captions(header.corner) if header else []
        if across.stated:
            return Table(table[:, 1:], [down, across], corner), header
        labels = header.labels if header else None
        return _columns(file, table[:, 1:], down, labels, corner), header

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
        stated: Stated,
    ) -> tuple[bool, bool]:
        """Whether the first row of `table` is an axis, and whether its first column is."""
        if header and header.values is not None:
            # Counts under a label such as "Prompt" repeat themselves, as no axis does.
            counts = header.corner and 2 * len(np.unique(table[:, 0])) <= len(table)
            if counts and self.axis_column is None and not corner_captions(header.corner):
                raise header.row.ask(
                    f"The first column, {header.corner[:40]!r}, looks like data and not like an "
                    "axis. Set the option `axis_column` to true or false.",
                    {"It is data": {"axis_column": False}, "It is an axis": {"axis_column": True}},
                )
            return False, self.axis_column is not False
        if self.axis_row is not None or self.axis_column is not None:
            return bool(self.axis_row), self.axis_column is not False
        named = header is not None and bool(corner_captions(header.corner))
        if header and header.row.line < body[0].line - _NEAR and _other_axes(body[0], table):
            named = False  # a setting far above, and a first column that is no axis
        titled = stated.x.name and not stated.y.name and guess.ordered(table[:, 0])
        titled = titled and header is not None
        if named or titled or body[0].words:
            return False, True
        found = guess.axes_present(table) if table.shape[1] > 2 else None
        # A title can pass for a header, so the row below it may still be the axis.
        if found is None and (header or table.shape[1] == 2):
            found = (False, True) if one_axis or guess.ordered(table[:, 0]) else None
        if found is None or (header and not found[1]):
            others = {} if self.columns else _other_axes(body[0], table)
            if table.shape[1] == 2 and (table < 0).any(axis=0).all():  # as oscillations are
                others = {"They are the real and the imaginary part": {"complex": True}, **others}
            raise body[0].ask(
                "It is not clear whether the first row and the first column are axes or data. "
                "Set the options `axis_row` and `axis_column` to true or false.",
                {**others, **_likeliest_first(table)},
            )
        if found[0]:
            file.assumed.append(f"The first row is an axis, and its '{body[0].first}' a filler.")
        elif table.shape[1] > 2:
            file.assumed.append(
                "The first column is the only axis." if found[1] else "The table has no axes."
            )
        return found


def _likeliest_first(table: np.ndarray) -> Readings:
    ordered = {"axis_row": guess.ordered(table[0, 1:]), "axis_column": guess.ordered(table[1:, 0])}

    ordered["axis_row"] &= table.shape[1] > 3  # two values always run one way

    def misfits(label: str) -> int:
        return sum(_WHICH_AXES[label][key] != ordered[key] for key in ordered)

    return {label: _WHICH_AXES[label] for label in sorted(_WHICH_AXES, key=misfits)}


def _other_axes(row: Row, table: np.ndarray) -> Readings:
    """A reading for each later column that rises throughout, in a table of a few."""
    if table.shape[1] > _FEW_COLUMNS or guess.ordered(table[:, 0]):
        return {}
    columns = [row.dialect.column(at) for at in range(table.shape[1])]
    return {
        f"Column {axis} is the axis": {"columns": [axis, *(c for c in columns if c != axis)]}
        for axis, rises in zip(columns, np.all(table[1:] > table[:-1], axis=0), strict=True)
        if rises
    }


def _unused(rows: list[Row], layout: Layout, header: Header | None) -> list[Row]:
    used = {row.line for row in layout.body} | {row.line for _, row in layout.lists}
    return [row for row in rows if row.line not in used and not (header and row is header.row)]


def _with_stated(table: Table, stated: Stated) -> Table:
    """With what the lines around it say of its axes, where its own labels do not."""
    corner, (down, across) = table.corner, table.sides
    if not corner and not down.caption.name and down.stated:
        if not across.stated:
            only = [Caption(*pair) for pair in stated.units.items()] * (len(stated.units) == 1)
            corner = [stated.x] if stated.x.name else only
        elif stated.x.name and stated.y.name:
            corner = [stated.y, stated.x]
        elif stated.x.name:  # which alone does not tell whether it runs down or across
            placed = guess.time_position(down.values, across.values) is not None
            corner = [stated.x] if placed or across.caption.name else []
    return replace(table, corner=corner, units=stated.units)


def _with_files(
    file: File, values: np.ndarray, found: list[AxisFile | None], own: list[Axis | None]
) -> Table:
    sides = []
    for each, side, size, where in zip(found, own, values.shape, ("rows", "columns"), strict=True):
        if each:
            file.assumed.append(f"The positions of the {where} are in {each.name}.")
            file.beside.append(each.name)
        sides.append(each.axis if each else side or Axis(np.arange(size), stated=False))
    return Table(values, sides, [])


def _with_lists(file: File, layout: Layout, numbers: np.ndarray) -> Table:
    """The table, with the axes that lines of their own give above it."""
    lists = [Axis(row.values[: row.filled], said) for said, row in layout.lists[:3]]
    named = any(each.caption.name for each in lists)
    height, width = numbers.shape
    sizes = [len(each.values) for each in lists]
    ways = [
        pair for pair in permutations(lists, 2) if [len(x.values) for x in pair] == [height, width]
    ]
    if named and sizes == [width - 1]:
        check_axis(file, numbers[:, 0], [row.line for row in layout.body])
        table = Table(numbers[:, 1:], [_first_column(layout.body, numbers), lists[0]], [])
    elif named and len(lists) == 2 and len(ways) == 1:
        table = Table(numbers, list(ways[0]), [])
    else:
        line = layout.lists[-1][1].line + 1
        raise layout.lists[0][1].ask(
            "It is not clear which axis these numbers are. Write the axes as the first row and "
            "column of the table, or leave them out with the option `lines`.",
            {f"From line {line}": {"lines": [line, None]}},
        )
    shown = " and ".join(str(row.line) for _, row in layout.lists)
    file.assumed.append(f"The positions are on line{'s' * (len(lists) > 1)} {shown}.")
    return table


def _padded(file: File, numbers: np.ndarray) -> Table | None:
    """The table, if both axes stand before it as columns, the first filled up with 0 or NaN."""
    count = numbers.shape[1] - 2
    across, rest, down = numbers[:count, 0], numbers[count:, 0], numbers[:, 1]
    if min(count, len(rest)) < 3 or np.nan_to_num(rest).any() or not across[-1]:
        return None
    if not (guess.ordered(across) and guess.ordered(down)):
        return None
    file.assumed.append("The first column lists the columns' positions, and the second the rows'.")
    return Table(numbers[:, 2:], [Axis(down.copy()), Axis(across.copy())], [])


def _starts(header: Header) -> list[int]:
    """The columns that are labelled as the axis, if it is written anew before each curve."""
    labels = [header.corner, *header.labels]
    if header.corner:
        starts = [at for at, label in enumerate(labels) if label == header.corner]
        return starts if starts[1:] and corner_captions(header.corner) else []
    # pandas numbers the rows, and the labels too, as in "time.1".
    stems = [re.split(r"[:.]", label)[0] for label in labels]
    starts = [at for at, stem in enumerate(stems) if stem == stems[1]]
    return starts if starts[1:] and header.values is None and only_an_axis(stems[1]) else []


def _curves(header: Header | None) -> Readings:
    """A reading for each curve that has an axis of its own."""
    if not header:
        return {}
    labels, starts = [header.corner, *header.labels], _starts(header)
    readings = {}
    for start, end in pairwise([*starts, len(labels)]):
        if columns := [header.row.dialect.column(at) for at in range(start, end)] * (
            end > start + 1
        ):
            name = f"Columns {columns[0]} to {columns[-1]}: {labels[start + 1][:40]}"
            readings[name] = {"columns": columns}
    return readings


def _columns(
    file: File, table: np.ndarray, down: Axis, labels: list[str] | None, corner: list[Caption]
) -> Table:
    """Columns with no positions. Origin and many spectrometers repeat the axis before each."""
    again = (table == down.values[:, None]).all(axis=0)
    converted = np.zeros_like(again)
    if labels and corner:
        for at, label in enumerate(labels):
            converted[at] = _in_another_unit(table[:, at], label, down.values, corner[0].unit)
    again |= converted
    if again.all() or len(table) < 3:
        again[:] = False
    if again.any():
        file.assumed.append(f"Columns that repeat the axis are left out: {again.sum()}.")
        table = table[:, ~again]
    labels = list(compress(labels, ~again)) if labels else None
    if labels and labels[1:] and (again & converted).any() and (found := axis_in(labels, ".")):
        return Table(table, [down, Axis(*found)], corner)
    return Table(table, [down, Axis(np.arange(table.shape[1]), stated=False)], corner, labels)


def _in_another_unit(column: np.ndarray, label: str, axis: np.ndarray, unit: str) -> bool:
    """Whether a column is the axis again, as wavenumbers beside wavelengths are."""
    if not only_an_axis(label):
        return False
    with np.errstate(all="ignore"):
        if kind_of(own := caption(label).unit) and kind_of(unit):
            with suppress(WorkbenchError):
                same = np.allclose(column, convert(axis, unit, own), _ROUNDING, 0)
                return same and not same_unit(own, unit)
            return False
        return bool(np.allclose(column * axis, column[0] * axis[0], _ROUNDING, 0) and axis.all())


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
    named = _starts(header) or [at for at, label in enumerate(labels) if caption(label).name]
    if not named or corner_captions(header.corner):
        return None
    named.sort(key=lambda at: caption(labels[at]).name == "wavenumber")
    at, said = named[0], caption(labels[named[0]])
    if said.name not in ("time", "wavelength", "wavenumber") or not guess.ordered(table[:, at]):
        return None
    if not _starts(header) and any(
        map(str.isdigit, labels[at].replace(said.unit, ""))
    ):  # as in "signal at 500 nm"
        return None
    # pandas and many instruments number the rows first.
    numbered = table[0, 0] in (0, 1) and (table[:, 0] == table[0, 0] + np.arange(len(table))).all()
    kept = [index for index in range(int(numbered), len(labels)) if index not in named]
    same = (
        (table[:, other] == table[:, at]).all()
        or _in_another_unit(table[:, other], labels[other], table[:, at], said.unit)
        for other in named
    )
    if not kept or not all(same):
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

"""The row above a table's numbers that labels its columns, among titles and settings."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np

from varpro_workbench.data.tables import guess
from varpro_workbench.data.tables.labels import (
    Caption,
    axis_in,
    caption,
    corner_captions,
    only_a_position,
    only_an_axis,
    to_numbers,
    words_of,
)
from varpro_workbench.data.tables.naming import SPECTRAL
from varpro_workbench.data.units import kind_of
from varpro_workbench.readers.file import File
from varpro_workbench.readers.tables.rows import Row, check_axis, usual_width

# Edinburgh's programs and Origin write a row for each property of the columns, with its key first.
_LABELS = re.compile(r"labels?|long name", re.IGNORECASE)
_UNITS = re.compile(r"units?", re.IGNORECASE)
_FIXED = re.compile(r"fixed/offset", re.IGNORECASE)  # the wavelength at which a decay was taken
_MOST_LABEL_ROWS = 3  # a name, a unit and a position; more rows than these are a list of settings
_MOST_WORDS = 3  # of a label with no unit; more are a title
_OF_A_SETTING = re.compile(
    r"\b(?:acqui|averag|dead|dwell|excit|expos|integ|live|measur|pump(?!.?probe)|real|sampl|start"
    r"|step|stop)",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"\d\d?:\d\d\b")


@dataclass(frozen=True)
class Header:
    """A row of labels. It has `values` if those are the positions of the columns."""

    row: Row
    corner: str
    labels: list[str]
    values: np.ndarray | None
    caption: Caption = field(default_factory=Caption)


def find_header(file: File, above: list[Row], body: list[Row]) -> Header | None:
    """The row above the body that has a label for each column. One with an axis is preferred."""
    fewest = min(max(row.filled for row in body), most := usual_width(body))
    found = []
    for row in reversed(above):
        if header := _header(row, fewest, most):
            found.append(header)
        elif found and len(row.values) < fewest:
            break
    headers = [_untitled(each, body[0]) for each in found if not _is_setting(each, found, above)]
    chosen = _best(headers)
    nearest = found[0] if found and found[0].row is above[-1] else None
    axis = chosen and chosen.values is not None and chosen.row is above[-1]
    if above and not axis and not (nearest and _is_setting(nearest, found, above)):
        _check_no_lost_row(above[-1], fewest, most)
    if chosen is None:
        return None
    if len(headers) > 1 and chosen is headers[0]:
        _check_no_lost_position(file, chosen, headers[1:], body[0])
    if chosen.values is not None:
        check_axis(file, chosen.values, [chosen.row.line] * len(chosen.values))
    return _with_units(chosen, headers)


def _best(headers: list[Header]) -> Header | None:
    """`headers` run upwards from the body."""
    axes = [header for header in headers if header.values is not None]
    keyed = [header for header in axes if _LABELS.fullmatch(header.corner) and header.caption.name]
    if len(axes := keyed or axes) > 1:
        raise axes[1].row.ask(
            f"Both this line and line {axes[0].row.line} could hold the axis of the columns. "
            "Remove one, or fill in the first cell of a row of data.",
            {f"Line {axes[0].row.line} is the axis": {"lines": [axes[0].row.line, None]}},
        )
    # Under the names there may be a row of units, as Origin writes it.
    named = [each for each in headers if not kind_of(each.corner.strip("()[]"))]
    ranked = (
        *axes,
        *(each for each in named[:1] if _labels_an_axis(each)),
        *(each for each in named if only_an_axis(each.corner)),
        *(each for each in named if _LABELS.fullmatch(each.corner)),
        *(each for each in named if corner_captions(each.corner)),
        *named,
        *headers,
    )
    return next(iter(ranked), None)


def _labels_an_axis(header: Header) -> bool:
    """Whether one column among others is named as an axis."""
    cells = [header.corner, *header.labels]
    keyed = re.match(r"(?i)[xy].?axis", header.corner)
    return not keyed and sum(only_an_axis(cell) and not kind_of(cell) for cell in cells) == 1


def _is_setting(header: Header, found: list[Header], above: list[Row]) -> bool:
    """Whether a row is a key with its values, as "Record Length,250" and "Temp,20,20" are."""
    corner, labels, row = header.corner, header.labels, header.row
    last, listed = row is above[-1], len(found) > _MOST_LABEL_ROWS
    keyed = row.words[:1] == [0] and not kind_of(corner.strip("()[]")) and corner[:1] != "{"
    named = corner_captions(corner)
    if not corner or not keyed or (row.damaged_start and last) or len(named) > 1:
        return False
    values, words = to_numbers(labels, row.dialect.decimal)
    if len(labels) == 1:
        assigned = corner.endswith((":", "=")) and (not words or header.caption.name == "time")
        if assigned or _CLOCK.match(labels[0]) or (named and _OF_A_SETTING.search(corner)):
            return True
    if words:
        return listed and bool(named) and not (only_an_axis(corner) or last)
    if np.isnan(values).all():
        return listed or not named
    if len(labels) > 1:
        if header.values is None:
            return listed or not last
        placed = only_an_axis(corner) or _LABELS.fullmatch(corner) or _FIXED.fullmatch(corner)
        return listed and not placed and (not last or _has_keys(found))
    if named:
        return listed and (not last or _has_keys(found) or not only_an_axis(corner))
    # Right under the names of the columns, it is a row of data that has lost its position.
    under = found[1] if header is found[0] and found[1:] else None
    return not (under and under.values is None and only_an_axis(under.corner) and not listed)


def _has_keys(found: list[Header]) -> bool:
    return any(_LABELS.fullmatch(header.corner) for header in found)


def _untitled(header: Header, first: Row) -> Header:
    """Without what a title only seems to say, as "Energy transfer in LH2, 77 K" does."""
    corner, named = header.corner, corner_captions(header.corner)
    if len(named) == 1 and not named[0].exact and not only_an_axis(corner):
        unit = named[0].unit
        measure = unit and re.search(rf"\d[\s_]*{re.escape(unit)}\W*$", corner)
        apart = header.values is None and header.row.line < first.line - 1
        apart = apart and named[0].name != "time"
        if measure or (not unit and (len(words_of(corner)) > _MOST_WORDS or apart)):
            header, named = replace(header, corner="title"), []
    if len(header.labels) == 1 and header.caption.name:
        # After a word that names no axis, "2 us" and "77 K" describe the sample.
        worded = header.row.words[:1] == [0] and header.corner and not named
        spectral = header.caption.name in SPECTRAL and header.corner != "title"
        if not only_a_position(header.labels[0]) or (worded and not spectral):
            return replace(header, values=None, caption=Caption())
    return header


def _with_units(chosen: Header, headers: list[Header]) -> Header:
    """With the units that another row gives to the labels of axes."""

    def joined(label: str, unit: str) -> str:
        unit = unit.strip("()[]")
        return f"{label} ({unit})" if kind_of(unit) and not caption(label).unit else label

    for other in headers:
        if other is chosen:
            continue
        if other.row.line > chosen.row.line and kind_of(other.corner.strip("()[]")):
            corner = joined(chosen.corner, other.corner)
            again = [corner if label == chosen.corner else label for label in chosen.labels]
            return replace(chosen, corner=corner, labels=again)
        if _UNITS.fullmatch(other.corner) and len(other.labels) == len(chosen.labels):
            pairs = zip(chosen.labels, other.labels, strict=True)
            labels = [joined(*pair) if only_an_axis(pair[0]) else pair[0] for pair in pairs]
            return replace(chosen, labels=labels)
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
            line = header.row.line
            raise header.row.ask(
                "This row has no position in its first cell. Fill it in, or if the row is an axis, "
                f"start the table there with the option lines=[{line}, None].",
                {"The row is an axis": {"lines": [line, None]}} if guess.ordered(values) else {},
            )


def _check_no_lost_row(row: Row, fewest: int, most: int) -> None:
    """A row of numbers right above the body is no title, but a header or data gone wrong."""
    numbers = np.count_nonzero(~np.isnan(row.values[1:]))
    words = sum(index > 0 for index in row.words)
    # A title has more words than numbers, or fills under half the table's width.
    if row.comment or numbers < max(words, (fewest - 1) / 2) or (row.first and numbers < 2):
        return
    if row.words[:1] == [0] and numbers == words > 1:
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

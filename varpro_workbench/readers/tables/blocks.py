"""The blocks of numbers in a text, and which of them is the table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from varpro_workbench.data.tables import guess
from varpro_workbench.data.tables.labels import (
    Caption,
    caption,
    labelled_values,
    only_an_axis,
    value_and_unit,
)
from varpro_workbench.errors import Readings
from varpro_workbench.readers.file import File
from varpro_workbench.readers.tables.header import header_cells
from varpro_workbench.readers.tables.rows import Row, usual_width

# So many lines of numbers, set off by text and of another width, are settings and no table.
MOST_SETTINGS = 2


@dataclass(frozen=True)
class Layout:
    """`lists` are lines of numbers above the body, under a label, that are as long as a side."""

    above: list[Row]
    body: list[Row]
    below: list[Row]
    lists: list[tuple[Caption, Row]]


def find_body(file: File, rows: list[Row]) -> Layout:
    blocks = _blocks(rows)
    if not blocks:
        for row in rows:
            if row.damaged_start and row.words == [0] and row.filled > 1:
                row.check_numbers()
        raise file.error(
            "There is no table of numbers here. Expected two or more columns, with an axis in "
            "the first, parted by tabs, commas, semicolons or spaces."
        )
    main = max(blocks, key=len)
    width = usual_width([rows[at] for at in main])
    filled = max(rows[at].filled for at in main)
    lists, tables = [], []
    for block in blocks:
        first = rows[block[0]]
        above = len(block) == 1 and block[0] < main[0] and not first.words
        sizes = (len(main), filled, filled - 1)
        said = _label_of(rows[max(block[0] - 2, 0) : block[0]])
        listed = above and first.filled in sizes and (said.name or first.filled > 2)
        if listed and guess.ordered(first.values[: first.filled]):
            lists.append((said, first))
        elif len(block) >= min(MOST_SETTINGS + 1, len(main)) or first.filled == filled:
            tables.append(block)
    if len(tables) > 1:
        between = next(row for row in rows[tables[0][-1] :] if _is_text(row))
        spans = [(rows[block[0]].line, rows[block[-1]].line) for block in tables]
        raise between.ask(
            f"{between.first[:40]!r} stands among the numbers. Mend or remove it, or give one "
            "table's first and last line as the option `lines`.",
            one_of(spans, rows[0].line),
        )
    start, end = main[0], main[-1] + 1
    # A damaged row at either end belongs to the table, where it will be refused.
    while start and len(rows[start - 1].values) == width and _is_damaged(rows[start - 1]):
        start -= 1
    for at in range(end, len(rows)):
        row = rows[at]
        if (len(row.values) == width and _is_damaged(row)) or (at == end and not row.words):
            end = at + 1
    body = [row for row in rows[start:end] if not row.comment and not _is_void(row)]
    for row in body:
        _check_row(row)
    taken = {row.line for _, row in lists}
    return Layout([row for row in rows[:start] if row.line not in taken], body, rows[end:], lists)


def one_of(spans: Sequence[tuple[int, int]], first: int) -> Readings:
    """A reading for each block, given its first and last line. The text above it is its own."""
    starts = [first, *(last + 1 for _, last in spans)]
    return {
        f"The numbers on lines {a} to {b}": {"lines": [start, b]}
        for (a, b), start in zip(spans, starts, strict=False)
        if b - a >= MOST_SETTINGS
    }


def without_odd_ends(body: list[Row], first: int) -> Readings:
    """The reading without a line of sizes at the top, or a last line that was cut short."""
    width = usual_width(body)
    odd = [at for at, row in enumerate(body) if len(row.values) != width]
    if odd == [len(body) - 1]:
        return {"Without the last line of numbers": {"lines": [first, body[-2].line]}}
    if 0 < len(odd) <= MOST_SETTINGS and odd[-1] == len(odd) - 1:
        line = body[len(odd)].line
        return {f"From line {line}": {"lines": [line, None]}}
    return {}


def _blocks(rows: list[Row]) -> list[list[int]]:
    """The indices of the rows of numbers, parted where a line of text stands between them."""
    found = [at for at, row in enumerate(rows) if row.filled > 1 and _is_data(row)]
    blocks = [found[:1]] if found else []
    for before, at in pairwise(found):
        lone = len(blocks[-1]) == 1 and rows[before].line + 1 < rows[at].line
        other = lone and abs(len(rows[before].values) - len(rows[at].values)) > 1
        labelled = other and _label_of(rows[max(before - 2, 0) : before]).name
        if labelled or any(map(_is_text, rows[before + 1 : at])):
            blocks.append([])
        blocks[-1].append(at)
    return blocks


def _label_of(above: list[Row]) -> Caption:
    """What the text above a list says of it. The list's length may stand between them."""
    label = next((row.text for row in reversed(above) if row.words), "")
    label = re.sub(r" -\w+", "", label[:200]).strip(" \t,;:#")  # flags, as in "Time -trigger"
    if re.fullmatch(r"(?i)(?:repeat|scan)s?", label):
        return Caption(label.lower().removesuffix("s"))
    return caption(label) if only_an_axis(label) else Caption()


def _is_text(row: Row) -> bool:
    worded = 0 in row.words[:1] and not row.damaged_start and not row.comment
    return worded and not value_and_unit(row.first, row.dialect.decimal)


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


def _check_row(row: Row) -> None:
    if _is_text(row):
        raise row.error(
            f"{row.first[:40]!r} stands among the numbers. Mend or remove it, or give one "
            "table's first and last line as the option `lines`."
        )
    row.check_numbers(start=0 if row.words != [0] else 1)

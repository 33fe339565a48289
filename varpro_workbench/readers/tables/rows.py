"""Lines of text as rows of cells: which separator, which decimal mark, and which rows fit."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from varpro_workbench.data.tables.labels import to_number, to_numbers
from varpro_workbench.errors import Readings, WorkbenchError
from varpro_workbench.readers.file import File, TextReader

_STARTS_WITH_NUMBER = re.compile(r"""[\s"',;|]*[-+]?\.?\d""")
_QUOTED = re.compile(r'"[^"]*"')
_VALUE = re.compile(r"\d|^\W*(?:nan|inf|n/?a)\W*$", re.IGNORECASE)
SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_SAMPLED = 200  # lines or cells, which is plenty to tell the marks of a large file by


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str = "."
    indent: int = 0  # empty columns to the left of the table
    notes: tuple[int, ...] = ()  # columns inside the table that hold no numbers
    chosen: tuple[int, ...] = ()  # the only columns to read, counted from 1
    width: int = 0  # the cells in a typical row

    def split(self, text: str) -> list[str]:
        if self.chosen:
            cells = self._cells(text)
            return [cells[at - 1] if at <= len(cells) else "" for at in self.chosen]
        cells = self._cells(text)[self.indent :]
        if not self.notes:
            return cells
        while len(cells) <= self.notes[-1] and cells and not cells[-1].strip():
            cells.pop()  # or a row that has lost a cell would pass for whole
        dropped = set(self.notes[: len(cells)])
        return [cell for at, cell in enumerate(cells) if at not in dropped]

    def column(self, index: int) -> int:
        """The number in the file, counted from 1, of the column that `split` has at `index`."""
        if self.chosen:
            return self.chosen[index]
        for note in self.notes:
            index += note <= index
        return index + self.indent + 1

    def of_line(self, text: str) -> Dialect:
        """Programs often write the line of an axis with another separator than the rows."""
        if self.chosen or self.notes or to_number(text, self.decimal) is not None:
            return self
        count = len(self._cells(text))
        for separator in " ;" + "," * (self.decimal == "."):
            other = Dialect(separator, self.decimal)
            # Far more cells, or a number typed with a space in it would pass for two.
            if len(cells := other.split(text)) > 2 * count and separator != self.separator:
                words = to_numbers(cells, self.decimal)[1]
                labelled = words == list(range(len(words))) and len(cells) - len(words) > 2
                if not words or (labelled and len(cells) - len(words) == self.width - 1):
                    return other
        return self

    def _cells(self, text: str) -> list[str]:
        if '"' in text:
            spaced = " ".join(text.split()) if self.separator == " " else text
            try:
                return next(csv.reader([spaced], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:
                pass  # the cell with the stray quote is then refused like any other text
        return text.split(None if self.separator == " " else self.separator)


class Row:
    """A line that is not blank. It keeps values, not cells, which take ten times the memory."""

    __slots__ = ("dialect", "file", "filled", "first", "line", "text", "values", "words")

    def __init__(self, file: File, line: int, text: str, dialect: Dialect) -> None:
        cells = dialect.split(text) or [""]
        # `words` has the indices of the cells that are not numbers.
        self.values, self.words = to_numbers(cells, dialect.decimal)
        if self.words and (own := dialect.of_line(text)) is not dialect:
            dialect, cells = own, own.split(text)
            self.values, self.words = to_numbers(cells, dialect.decimal)
        self.file, self.line, self.text, self.dialect = file, line, text, dialect
        self.first = cells[0].strip()
        # The width without the empty cells at the end.
        self.filled = next((at for at in range(len(cells), 0, -1) if cells[at - 1].strip()), 0)

    @property
    def cells(self) -> list[str]:
        return [cell.strip() for cell in self.dialect.split(self.text)[: self.filled]]

    @property
    def mostly_numbers(self) -> bool:
        return len(self.words) < int(np.sum(~np.isnan(self.values))) or not self.words

    @property
    def damaged_start(self) -> bool:
        """Whether the first cell looks more like a mistyped number than a word."""
        if self.first.startswith("{"):  # the exact name of an axis
            return False
        digits, letters = (sum(map(test, self.first)) for test in (str.isdigit, str.isalpha))
        mistyped = digits >= max(letters, 1) or self.first.startswith("=")
        return 0 in self.words[:1] and (mistyped or bool(SHEET_ERROR.fullmatch(self.first)))

    @property
    def comment(self) -> bool:
        marked = self.first.startswith(("#", "%", "//")) and 0 in self.words[:1]
        return marked and not SHEET_ERROR.fullmatch(self.first)

    def error(self, message: str) -> WorkbenchError:
        return self.file.error(message, self.line)

    def ask(self, message: str, readings: Readings) -> WorkbenchError:
        return self.file.ask(message, readings, self.line)

    def ragged(self, found: int, width: int) -> WorkbenchError:
        message = f"Expected {width} cells in this row but found {found}."
        return self.error(f"{message} Mend the row, and write NaN for a missing value.")

    def check_numbers(self, start: int = 0) -> None:
        """Refuse anything but numbers and missing values from cell `start` on."""
        mark = self.dialect.decimal
        for index in self.words:
            if index >= start:
                cell, column = self.cells[index], self.dialect.column(index)
                remedy = "Mend or remove it; write NaN for a missing value."
                if to_number(cell, "." if mark == "," else ",") is not None:
                    remedy = f"The decimal mark here is '{mark}'. Use one throughout."
                raise self.error(f"{cell[:40]!r} in column {column} is not a number. {remedy}")


def read_rows(
    file: File,
    options: TextReader,
    first: int,
    last: int | None = None,
    *,
    notes: bool = False,
    columns: Sequence[int] = (),
) -> list[Row]:
    """The rows of the lines from `first` to `last`, counted from 1, without the blank ones.

    With `notes`, columns of only words or nothing are left out, and with `columns` all others.
    """
    lines = list(enumerate(file.lines[first - 1 : last], first))
    numeric = [(line, text) for line, text in lines if _STARTS_WITH_NUMBER.match(text)]
    sample = [text for _, text in numeric[:: len(numeric) // _SAMPLED + 1]]
    separator = options.separator or _separator(sample)
    decimal = options.decimal or _decimal(file, numeric, separator)
    if decimal == "," and not options.decimal:
        file.assumed.append("The decimal mark is a comma.")
    dialect = Dialect(separator, decimal, _indent(numeric, separator), chosen=tuple(columns))
    if numeric:
        typical = dialect.split(numeric[len(numeric) // 2][1])
        dialect = replace(dialect, width=sum(bool(cell.strip()) for cell in typical))
    if numeric and not options.decimal:
        _check_axis_marks(file, lines[: numeric[0][0] - first + 1], numeric, dialect)
    if notes and numeric and separator != " " and not columns:
        middle = numeric[len(numeric) // 2][1]
        if worded := _note_columns([text for _, text in lines], middle, dialect):
            shown = ", ".join(str(dialect.column(at)) for at in worded[:8])
            file.assumed.append(f"Columns with no numbers are left out: {shown}.")
            dialect = replace(dialect, notes=worded)
    rows = (Row(file, line, text, dialect) for line, text in lines)
    return [row for row in rows if row.filled]


def _note_columns(texts: list[str], typical: str, dialect: Dialect) -> tuple[int, ...]:
    """The columns after the first in which no line has a digit, and no row a value."""
    cells = dialect.split(typical)
    last = max((at for at, cell in enumerate(cells) if _VALUE.search(cell)), default=0)
    columns = {at for at, cell in enumerate(cells) if at and not _VALUE.search(cell)}
    worded = set()
    for text in texts:
        if not columns:
            break
        for at, cell in enumerate(dialect.split(text)):
            if at in columns and cell.strip():
                worded.add(at)
                if _VALUE.search(cell):
                    columns.remove(at)
    # Empty cells at the end stay, since they show which rows are whole.
    return tuple(sorted(at for at in columns if at < last or at in worded)) if last else ()


def _separator(sample: list[str]) -> str:
    bare = [_QUOTED.sub("0", text).strip() for text in sample]
    for separator in "\t;|":
        if 2 * sum(separator in text for text in bare) > len(bare):
            return separator
    # A comma parts cells unless spaces alone already do, as in "0,5 1,25".
    spaced = sum("," not in text or bool(re.search(r"\d\s+[-+]?\d", text)) for text in bare)
    return " " if 2 * spaced > len(bare) else ","


def _indent(numeric: list[tuple[int, str]], separator: str) -> int:
    if separator == " ":
        return 0
    margins = (text[: len(text) - len(text.lstrip(f'{separator} "'))] for _, text in numeric)
    return min((margin.count(separator) for margin in margins), default=0)


def _decimal(file: File, numeric: list[tuple[int, str]], separator: str) -> str:
    """The mark under which more cells are numbers. "1,234" alone could be either."""
    if not any("," in text and (separator != "," or '"' in text) for _, text in numeric):
        return "."
    votes = Counter[str]()
    doubtful = None
    for line, cell in _marked_cells(numeric, separator):
        marks = [mark for mark in ".," if to_number(cell, mark) is not None]
        if len(marks) == 1:
            votes[marks[0]] += 1
            if votes.total() >= _SAMPLED:
                break
        elif marks and "," in cell:
            doubtful = doubtful or (line, cell)
    if votes:
        return votes.most_common(1)[0][0]
    if doubtful:
        raise doubtful_comma(file, doubtful[1], doubtful[0])
    return "."


def _check_axis_marks(
    file: File, head: list[tuple[int, str]], numeric: list[tuple[int, str]], dialect: Dialect
) -> None:
    """Programs write an axis apart from the data, so its 400.125 need not be their 400125."""
    other = "." if dialect.decimal == "," else ","
    grouped = re.compile(rf"\s*-?[1-9]\d{{0,2}}[{other}]\d{{3}}\s*")

    def doubtful(cells: Iterable[str]) -> bool:
        run = [bool(grouped.fullmatch(cell)) for cell in islice(cells, _SAMPLED) if cell.strip()]
        return len(run) > 1 and all(run)

    # The first line may be that of the other axis.
    down = (cell for _, text in numeric[1:] for cell in dialect.split(text)[:1])
    found = [(line, text) for line, text in head[-5:] if doubtful(dialect.split(text)[1:])]
    if found or doubtful(down):
        line, text = found[0] if found else numeric[1]
        cell = next(filter(grouped.fullmatch, dialect.split(text)), text[:40]).strip()
        raise file.ask(
            f"The decimal mark here is '{dialect.decimal}', so '{cell}' would be in the thousands. "
            f"If it is, set the option `decimal` to '{dialect.decimal}'. If not, use one mark "
            "throughout.",
            {f"{cell} is in the thousands": {"decimal": dialect.decimal}},
            line,
        )


def doubtful_comma(file: File, cell: str, line: int) -> WorkbenchError:
    return file.ask(
        f"The comma in '{cell}' could mark decimals or thousands. "
        "Set the option `decimal` to ',' or to '.'.",
        {"The comma marks decimals": {"decimal": ","}, "It marks thousands": {"decimal": "."}},
        line,
    )


def _marked_cells(numeric: list[tuple[int, str]], separator: str) -> Iterator[tuple[int, str]]:
    # From the middle, where no title or note has a say.
    middle, dialect = len(numeric) // 2, Dialect(separator)
    for line, text in numeric[middle:] + numeric[:middle]:
        yield from ((line, cell) for cell in dialect.split(text) if "," in cell or "." in cell)


def usual_width(rows: Sequence[Row]) -> int:
    counts = Counter(len(row.values) for row in rows)
    return max(counts, key=lambda width: (counts[width], width))


def stack(rows: Sequence[Row], width: int) -> np.ndarray:
    """The rows as a matrix of `width` columns. Only empty cells may lie beyond those."""
    usual = usual_width(rows)
    for row in rows:
        # Where rows end in a separator, one that has lost a cell still reaches `width`.
        if row.filled != width and not row.filled < width <= usual <= len(row.values):
            row.check_numbers()
            found = row.filled if row.filled > width else len(row.values) - max(usual - width, 0)
            raise row.ragged(found, width)
    return np.array([row.values[:width] for row in rows])


def stack_counts(options: TextReader, rows: Sequence[Row], width: int) -> np.ndarray:
    """As `stack`. Among whole counts, 1.500 is more likely 1500 than one and a half."""
    for row in rows:
        row.check_numbers()
    dotted = [row for row in rows if "." in row.text and row.dialect.decimal == "."]
    cells = (cell for row in dotted for cell in row.cells if "." in cell)
    if dotted and not options.decimal and all(map(_THOUSANDS.fullmatch, cells)):
        raise dotted[0].ask(
            "The points in these counts could mark decimals or thousands. Set the option "
            "`decimal` to '.' for decimals, or to ',' for thousands.",
            {"The point marks thousands": {"decimal": ","}, "It marks decimals": {"decimal": "."}},
        )
    return stack(rows, width)


def check_axis(file: File, values: np.ndarray, lines: Sequence[int]) -> None:
    """Refuse an axis with a gap. `lines` has the line of each value."""
    if not (finite := np.isfinite(values)).all():
        raise file.error(
            "A value of an axis is missing or infinite. Fill it in, or remove its row or column.",
            lines[finite.argmin()],
        )


def without_notes(rows: list[Row]) -> list[Row]:
    """The rows without the lines of text at their end. A damaged row of data stays."""
    end = len(rows)
    while end and _is_note(rows[end - 1], rows[end - 2]):
        end -= 1
    return rows[:end]


def _is_note(row: Row, above: Row) -> bool:
    if row.damaged_start or (row.words and row.words[0] > 0):
        return not row.mostly_numbers and row.filled != above.filled
    return bool(row.words)


def note_skipped(file: File, rows: Sequence[Row]) -> None:
    """Record the lines that were taken for titles or notes."""
    if rows:
        lines = f"line{'s' * (len(rows) > 1)} {first_few([str(row.line) for row in rows])}"
        file.assumed.append(f"Titles and notes, not data, are on {lines}.")


def first_few(items: Sequence[str]) -> str:
    return ", ".join(items[:8]) + f" and {len(items) - 8} more" * (len(items) > 8)

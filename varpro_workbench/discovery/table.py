"""Lists of proposed analyses, shown as a few sentences and a table in text or HTML."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Generic, TypeVar

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.results.result import Result, fit_analysis
from varpro_workbench.text import html_block, html_table, text_table

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Proposal:
    """Another analysis. Its `result` is fitted when it is first asked for."""

    description: str
    _analysis: Analysis | Callable[[], Analysis]

    @cached_property
    def analysis(self) -> Analysis:
        return self._analysis if isinstance(self._analysis, Analysis) else self._analysis()

    @cached_property
    def result(self) -> Result:
        return fit_analysis(self.analysis)

    def __repr__(self) -> str:
        return f"<{self.description}>"


class Listing(Generic[T]):
    """Entries in order of merit. Each row has short cells first, and last of all a sentence."""

    _entries: Sequence[T]
    _heads: tuple[str, ...]

    def _rows(self) -> list[tuple[str, ...]]:
        raise NotImplementedError

    @property
    def notes(self) -> list[str]:
        raise NotImplementedError

    def __getitem__(self, index: int) -> T:
        return self._entries[index]

    def __iter__(self) -> Iterator[T]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def _notable(self) -> Sequence[int]:
        """The entries that are shown."""
        return range(min(len(self), 30))

    def _shown(self) -> tuple[list[tuple[str, ...]], list[str]]:
        rows, shown = self._rows(), self._notable()
        rest = [f"And {len(rows) - len(shown)} more."] * (len(rows) > len(shown))
        return [rows[number] for number in shown], rest

    def __repr__(self) -> str:
        rows, rest = self._shown()
        lines = [textwrap.fill(note, 100) for note in self.notes]
        if rows:
            head, *table = text_table([row[:-1] for row in (self._heads, *rows)])
            indent = " " * (max(len(row[0]) for row in (self._heads, *rows)) + 4)
            lines += ["", head]
            for line, row in zip(table, rows, strict=True):
                lines += [
                    line,
                    *textwrap.wrap(row[-1], 100, initial_indent=indent, subsequent_indent=indent),
                ]
        return "\n".join(lines + rest)

    def _repr_html_(self) -> str:
        rows, rest = self._shown()
        notes, more = ("".join(f"<p>{escape(n)}</p>" for n in each) for each in (self.notes, rest))
        return html_block(f"{notes}{html_table(self._heads, rows) * bool(rows)}{more}")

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
            table = [self._heads, *rows]
            widths = [max(len(row[n]) for row in table) for n in range(len(self._heads) - 1)]
            indent = " " * (widths[0] + 4)
            lines.append("")
            for row in table:
                lines.append("  ".join(map(str.ljust, row, widths)).rstrip())
                if row is not self._heads:
                    lines += textwrap.wrap(
                        row[-1], 100, initial_indent=indent, subsequent_indent=indent
                    )
        return "\n".join(lines + rest)

    def _repr_html_(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            style = 'style="text-align:left;vertical-align:top;padding:2px 8px"'
            return f"<tr>{''.join(f'<{tag} {style}>{escape(c)}</{tag}>' for c in cells)}</tr>"

        rows, rest = self._shown()
        table = f"<table>{row('th', self._heads)}{''.join(row('td', r) for r in rows)}</table>"
        notes, more = ("".join(f"<p>{escape(n)}</p>" for n in each) for each in (self.notes, rest))
        # The classes keep MathJax from reading a name with $ in it as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{notes}{table * bool(rows)}{more}</div>'

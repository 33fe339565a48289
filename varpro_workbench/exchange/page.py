"""The pieces of a report: HTML that needs no network and runs no script."""

from __future__ import annotations

import base64
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from html import escape
from importlib.metadata import version
from importlib.resources import files
from itertools import count
from typing import Any

from varpro_workbench.exchange.canvas import Picture, rendered
from varpro_workbench.exchange.drawing import picture
from varpro_workbench.exchange.spreadsheets import printable
from varpro_workbench.plots.overview import Panel
from varpro_workbench.plots.request import Request
from varpro_workbench.results.summary import marked_up

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_MOST_ROWS = 500
_WIDEST_COLUMN = 600  # pixels: a wider plot takes both columns of the page


@dataclass(frozen=True)
class Plot:
    """`chart` gives a chart or a plotly figure.

    A part that takes options has `panels` too. One that is `of_all` datasets needs none named.
    """

    caption: str
    chart: Callable[[], Any]
    size: tuple[int, int] = (400, 240)
    panels: Callable[[Request], list[Panel]] | None = None
    of_all: bool = False

    def picture(self) -> Picture:
        return picture(self.chart(), self.size)


class Page:
    """Every method takes plain text, and escapes it."""

    def __init__(self, title: str) -> None:
        self._title, self._parts, self._numbers = escape(title), list[str](), count(1)

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def verdict(self, mood: str, headline: str, doubts: Sequence[str]) -> None:
        """`mood` is "good", "doubtful" or "bad"."""
        items = "".join(f"<li>{marked_up(doubt)}</li>" for doubt in doubts)
        body = f"<ul>{items}</ul>" if items else "<p>No warnings.</p>"
        self._parts.append(f'<div class="verdict {mood}"><b>{escape(headline)}</b>{body}</div>')

    def facts(self, pairs: Iterable[tuple[str, str]]) -> None:
        rows = "".join(f"<dt>{escape(key)}</dt><dd>{escape(text)}</dd>" for key, text in pairs)
        self._parts.append(f"<dl>{rows}</dl>")

    def table(self, head: Sequence[str], rows: Sequence[Sequence[str]], sides: str) -> None:
        """`sides` has < for each column of text and > for each of numbers."""

        def line(tag: str, row: Sequence[str]) -> str:
            looks = ({"<": "", ">": ' class="number"'}[side] for side in sides)
            cells = (f"<{tag}{s}>{escape(c)}</{tag}>" for c, s in zip(row, looks, strict=True))
            return f"<tr>{''.join(cells)}</tr>"

        body = "\n".join(line("td", row) for row in rows[:_MOST_ROWS])
        self._parts.append(f'<div class="table"><table><thead>{line("th", head)}</thead>')
        self._parts.append(f"<tbody>{body}</tbody></table></div>")
        if len(rows) > _MOST_ROWS:
            self.paragraph(f"These are {_MOST_ROWS} of {len(rows):,} rows. The xlsx file has all.")

    def picture(self, drawn: Picture, caption: str, kind: str = "") -> None:
        number = next(self._numbers)
        svg = rendered(drawn, "svg", str(number)).decode()
        svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])  # each counts from 1 again
        svg = re.sub(r' xmlns(?::xlink)?="[^"]*"|<style.*?</style>', "", svg, count=3)
        svg = svg.replace("<svg", f'<svg role="img" aria-label="{escape(caption)}"', 1)
        said = f"<figcaption><b>Figure {number}.</b> {escape(caption)}</figcaption>"
        self._parts.append(f'<figure class="{kind}">{svg}{said}</figure>')

    def plots(self, plots: Iterable[Plot]) -> None:
        self._parts.append('<div class="plots">')
        for plot in plots:
            self.picture(plot.picture(), plot.caption, "wide" * (plot.size[0] > _WIDEST_COLUMN))
        self._parts.append("</div>")

    def listing(self, text: str, file: str) -> None:
        """The text of a file, with a link that saves it."""
        link = f"data:text/plain;base64,{base64.b64encode(text.encode(errors='replace')).decode()}"
        self._parts.append(f'<a class="save" download="{file}" href="{link}">Save {file}</a>')
        self._parts.append(f"<pre>{escape(text)}</pre>")

    def html(self) -> bytes:
        looks = files(__package__).joinpath("report.css").read_text("utf-8")
        lines = [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{self._title}</title>\n<style>\n{looks}</style>\n</head>\n<body>",
            f"<h1>{self._title}</h1>",
            *self._parts,
            f"<footer>Made with Varpro Workbench {version('varpro-workbench')}.</footer>",
            "</body>\n</html>\n",
        ]
        return printable("\n".join(lines)).encode()

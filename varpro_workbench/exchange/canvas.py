"""Still pictures, drawn by matplotlib, which needs no browser. Sizes are in pixels of a screen."""

from __future__ import annotations

import html
import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

from varpro_workbench.exchange.spreadsheets import printable
from varpro_workbench.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Picture = Callable[["Figure"], None]

DPI = 96
POINT = 72 / DPI  # of a pixel
INK = "#22262b"
_WIDE_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Arial Unicode MS", "WenQuanYi Zen Hei")
_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,  # a name may hold dollar signs
    "text.color": INK,
    "axes.edgecolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0.02,
    "legend.frameon": False,
}
EDITABLE: Any = {"svg.fonttype": "none", "pdf.fonttype": 42}  # text stays text
_NO_STAMPS = {
    "svg": dict.fromkeys(("Creator", "Date", "Format", "Type")),
    "pdf": {"CreationDate": None},
}
_SETTINGS = threading.RLock()  # matplotlib has one set for the whole process


@cache
def fonts(*preferred: str) -> list[str]:
    """Those that this computer has, matplotlib's own, then any for Chinese and Japanese."""
    from matplotlib.font_manager import fontManager

    have = set(fontManager.get_font_names())
    first = [name for name in preferred if name in have]
    return [*first, "DejaVu Sans", *sorted(have.intersection(_WIDE_FONTS)), "sans-serif"]


@contextmanager
def styled(own: Mapping[str, Any]) -> Iterator[None]:
    """Our settings of matplotlib, whatever the user's are."""
    style = require("matplotlib.style", "Writing a figure")
    settings = _STYLE | EDITABLE | {"font.family": fonts(), **own}
    with _SETTINGS, style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Data has no positive values")  # the empty plot says so
        yield


def rendered(picture: Picture, kind: str, salt: str = "") -> bytes:
    """As "svg", "png" or "pdf". Pictures with different `salt` can stand in one HTML page."""
    with _for_file(kind, salt):
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = Figure(dpi=DPI)
        FigureCanvasAgg(figure)
        picture(figure)
        return _bytes(figure, kind, 300 if kind == "png" else 2 * DPI, "tight")


def saved(figure: Figure, kind: str) -> bytes:
    """A finished figure, at its exact size."""
    with _for_file(kind):
        return _bytes(figure, kind, 300, None)


@contextmanager
def _for_file(kind: str, salt: str = "") -> Iterator[None]:
    with styled({"svg.hashsalt": f"figure {salt}"}):
        if kind == "svg":  # its letters come from the viewer's fonts
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def _bytes(figure: Figure, kind: str, dpi: int, box: str | None) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=dpi, bbox_inches=box, metadata=_NO_STAMPS.get(kind))
    return stream.getvalue()


def words(marked: object) -> str:
    """Plotly's text without its tags. Whatever users wrote has been escaped, and stays."""
    if isinstance(marked, dict):
        marked = marked.get("text")
    text = re.sub(r"(?i)<br\s*/?>", "\n", "" if marked is None else str(marked))
    return printable(html.unescape(re.sub(r"</?(?:b|i|em|sub|sup|span)\b[^<>]*>", "", text)))


def colour(given: Any) -> Any:
    """Plotly's colour as matplotlib's."""
    if not isinstance(given, str):
        return given if given is None else [colour(each) for each in given]
    if not given.startswith("rgb"):
        return given
    red, green, blue, *alpha = map(float, re.findall(r"[\d.]+", given))
    return (red / 255, green / 255, blue / 255, *alpha)


def stroke(line: dict[str, Any], default: str = INK) -> dict[str, Any]:
    dashes: dict[str, Any] = {"dash": "--", "dot": ":", "dashdot": "-."}
    dashes |= {"longdash": (0, (8, 2)), "longdashdot": (0, (8, 2, 1, 2))}
    return {
        "color": colour(line.get("color", default)),
        "linewidth": POINT * float(line.get("width", 2)),
        "linestyle": dashes.get(line.get("dash", ""), "-"),
    }

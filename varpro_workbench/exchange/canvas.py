"""Still pictures, drawn by matplotlib, which needs no browser. Sizes are in pixels of a screen."""

from __future__ import annotations

import html
import io
import re
import threading
import warnings
from collections.abc import Callable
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
    "svg.fonttype": "none",  # text stays editable
    "pdf.fonttype": 42,
}
_NO_STAMPS = {
    "svg": dict.fromkeys(("Creator", "Date", "Format", "Type")),
    "pdf": {"CreationDate": None},
}
_SETTINGS = threading.Lock()  # matplotlib has one set for the whole process


@cache
def _fonts() -> list[str]:
    """The font that comes with matplotlib, then any of this computer's for Chinese and Japanese."""
    from matplotlib.font_manager import fontManager

    return ["DejaVu Sans", *sorted(set(_WIDE_FONTS) & set(fontManager.get_font_names()))]


def rendered(picture: Picture, kind: str, salt: str = "") -> bytes:
    """As "svg", "png" or "pdf". Pictures with different `salt` can stand in one HTML page."""
    style = require("matplotlib.style", "Writing a figure")
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    own = {"font.family": [*_fonts(), "sans-serif"], "svg.hashsalt": f"figure {salt}"}
    stream = io.BytesIO()
    with _SETTINGS, style.context(["default", _STYLE | own]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Data has no positive values")  # the empty plot says so
        if kind == "svg":  # its letters come from the viewer's fonts
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = Figure(dpi=DPI)
        FigureCanvasAgg(figure)
        picture(figure)
        dpi = 300 if kind == "png" else 2 * DPI
        stamps = _NO_STAMPS.get(kind)
        figure.savefig(stream, format=kind, dpi=dpi, bbox_inches="tight", metadata=stamps)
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
    dashes = {"dash": "--", "longdash": "--", "dot": ":", "dashdot": "-."}
    return {
        "color": colour(line.get("color", default)),
        "linewidth": POINT * line.get("width", 2),
        "linestyle": dashes.get(line.get("dash", ""), "-"),
    }

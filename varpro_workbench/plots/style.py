"""Colours, safe text, and the pieces that every chart is made of."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

Chart = dict[str, Any]

# Okabe and Ito's colours for colour-blind readers, without black and yellow, which vanish on a
# dark or a light page. Three of Paul Tol's follow.
COMPONENT_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#999933", "#aa4499", "#44aa99"),
)
# For whatever is not a component, so that a trace is never taken for one.
CUT_COLOURS = ("#8465c9", "#1d9fb0", "#b8960c", "#e0566c", "#7d8b99", "#a1683a")
GREY = "#8a919b"
SIGNED: list[list[Any]] = [
    *([0, "#123f7a"], [0.25, "#4f9bcb"], [0.5, "#f7f7f7"], [0.75, "#e2795b"], [1, "#860f26"])
]
DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")


def colours_for(names: Iterable[str], earlier: dict[str, str] | None = None) -> dict[str, str]:
    """A colour for each component. One that had a colour keeps it."""
    names = list(dict.fromkeys(names))
    colours = {name: colour for name, colour in (earlier or {}).items() if name in names}
    for name in names:
        used = list(colours.values())
        colours.setdefault(name, min(COMPONENT_COLOURS, key=used.count))
    return colours


def cut_colour(number: int) -> str:
    return CUT_COLOURS[number % len(CUT_COLOURS)]


def palette(count: int) -> Sequence[str]:
    """A colour for each of that many cuts. More than there are of those run from dark to light."""
    if count <= len(CUT_COLOURS):
        return CUT_COLOURS
    from plotly.colors import sample_colorscale

    return list(sample_colorscale("Viridis", [0.9 * n / (count - 1) for n in range(count)]))


def text(words: object) -> str:
    """Plotly reads tags, and formulas between dollar signs. This shows them as written."""
    return escape(str(words), quote=False).replace("$", "&#36;")


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {
        "title": {"text": text(title), "standoff": 6},
        "ticks": "outside",
        "ticklen": 3,
        "showline": True,
        "showgrid": False,
        "zeroline": False,
        "exponentformat": "power",
        "automargin": True,
        **more,
    }


def line(x: Any, y: Any, name: str, colour: str, **stroke: Any) -> dict[str, Any]:
    """A trace. A table of the plot has its `customdata` as the positions."""
    return {
        "type": "scatter",
        "mode": "lines",
        "name": text(name),
        "legendgroup": name,
        "x": x,
        "y": y,
        "customdata": x,
        "meta": {},
        "line": {"color": colour, "width": 1.8, **stroke},
        "hovertemplate": "%{customdata:.5~g}, %{y:.4~g}",
    }


def dots(colour: Any, size: float, **marker: Any) -> dict[str, Any]:
    """What turns a line into its points."""
    return {"mode": "markers", "marker": {"color": colour, "size": size, **marker}}


def chart(traces: list[dict[str, Any]], x: dict[str, Any], y: dict[str, Any], **more: Any) -> Chart:
    return {"data": traces, "layout": {"xaxis": x, "yaxis": y, **more}}


def nothing(reason: str) -> Chart:
    """In place of a plot that these data do not have."""
    note = {"text": text(reason), "showarrow": False, "xref": "paper", "yref": "paper"}
    return chart([], {"visible": False}, {"visible": False}, annotations=[note])


def rule(colour: str, dash: str = "dot", **at: float) -> dict[str, Any]:
    """A line right across a plot, at `x=` or at `y=`."""
    ((own, position),) = at.items()
    other = "y" if own == "x" else "x"
    return {
        "type": "line",
        "line": {"color": colour, "width": 1, "dash": dash},
        f"{own}ref": own,
        f"{own}0": position,
        f"{own}1": position,
        f"{other}ref": f"{other} domain",
        f"{other}0": 0,
        f"{other}1": 1,
    }

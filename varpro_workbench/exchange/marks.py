"""Plotly's traces, drawn on matplotlib's axes: the kinds that our plots use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse
from varpro_workbench.exchange.canvas import POINT, colour, stroke, words
from varpro_workbench.plots.lines import Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SYMBOLS = {"x": "X", "cross": "P", "square": "s", "diamond": "D", "triangle-down": "v"}
_STEPS = {"hvh": "steps-mid", "hv": "steps-post", "vh": "steps-pre"}
_MOST_VECTOR_POINTS = 5000
OTHER_WAY = "Use the figure's own write_image, after: pip install kaleido"


def draw(axes: Axes, trace: Trace, default: str) -> Any:
    """Gives what a legend or a colour bar shows of it."""
    kinds = {"scatter": _scatter, "scattergl": _scatter, "bar": _bars, "heatmap": _heat_map}
    if (kind := trace.get("type", "scatter")) not in kinds:
        raise refuse(f"A '{kind}' trace cannot be drawn. {OTHER_WAY}")
    if trace.get("orientation") == "h" or "stackgroup" in trace:
        raise refuse(f"Horizontal bars and stacked areas cannot be drawn. {OTHER_WAY}")
    return kinds[kind](axes, trace, default)


def _positions(axes: Axes, trace: Trace, key: str, count: int) -> Array:
    """Names become 0, 1, 2 and the labels of those ticks."""
    if key not in trace:
        return np.asarray(trace.get(f"{key}0", 0) + trace.get(f"d{key}", 1) * np.arange(count))
    given = trace[key]
    if not (len(given) and isinstance(given[0], str)):
        return np.asarray(given, float)
    axis = axes.xaxis if key == "x" else axes.yaxis
    known = [label.get_text() for label in axis.get_ticklabels()] if axis.get_gid() else []
    names = list(dict.fromkeys([*known, *map(words, given)]))
    crowded = key == "x" and len("".join(names)) > 24
    slanted: Any = {"rotation": 45, "ha": "right"} if crowded else {}
    axis.set_ticks(range(len(names)), names, **slanted)
    axis.set_gid(f"names-{key}")
    return np.array([names.index(words(name)) for name in given], float)


def _points(axes: Axes, trace: Trace) -> tuple[Array, Array]:
    count = max(len(trace.get(key, ())) for key in "xy")
    x, y = (_positions(axes, trace, key, count) for key in "xy")
    if len(errors := trace.get("error_y", {}).get("array", ())):
        ink = colour(trace["error_y"].get("color", "grey"))
        axes.errorbar(x, y, errors, fmt="none", ecolor=ink, elinewidth=1, capsize=2, zorder=3)
    return x, y


def _scatter(axes: Axes, trace: Trace, default: str) -> Any:
    x, y = _points(axes, trace)
    line, marker = stroke(trace.get("line", {}), default), trace.get("marker", {})
    mode = trace.get("mode", "lines" if len(x) >= 20 else "lines+markers")
    shown: Any = None
    common: Any = {"alpha": trace.get("opacity"), "rasterized": len(x) > _MOST_VECTOR_POINTS}
    if trace.get("fill") in ("toself", "tozeroy"):
        ink = colour(trace.get("fillcolor")) or (line["color"], 0.5)
        looks = common | {"facecolor": ink, "linewidth": 0}
        if trace["fill"] == "tozeroy":
            shown = axes.fill_between(x, y, **looks)
        else:
            known = np.isfinite(x) & np.isfinite(y)
            for run in np.split(np.arange(len(x)), np.flatnonzero(~known)):
                axes.fill(x[run[known[run]]], y[run[known[run]]], **looks)
    if "markers" in mode:
        shown = _markers(axes, x, y, marker, line["color"], common)
    if "lines" in mode:
        steps = _STEPS.get(trace.get("line", {}).get("shape", ""), "default")
        (shown,) = axes.plot(x, y, drawstyle=steps, **line, **common)
    if "text" in mode:
        texts = trace.get("text", "")
        texts = [texts] * len(x) if isinstance(texts, str) else texts
        offset = 0, -10 if "bottom" in trace.get("textposition", "") else 4
        small: Any = {"textcoords": "offset points", "ha": "center", "size": "small"}
        for across, up, text in zip(x, y, texts, strict=False):
            axes.annotate(words(text), (across, up), offset, **small)
        axes.plot(x, y, linestyle="none")  # so that the axes reach them
    return shown


def _markers(axes: Axes, x: Array, y: Array, marker: Trace, default: Any, common: Any) -> Any:
    """Sizes, colours and symbols may each be given once, or for every point."""
    from matplotlib.colors import to_rgba_array

    inks = np.broadcast_to(to_rgba_array(colour(marker.get("color")) or default), (len(x), 4))
    areas = np.broadcast_to((POINT * np.asarray(marker.get("size", 6))) ** 2, len(x))
    symbols, shown = np.broadcast_to(marker.get("symbol", "circle"), len(x)), None
    for symbol in np.unique(symbols).tolist():
        at, shape = symbols == symbol, str(symbol).removesuffix("-open")
        looks: Any = {"color": inks[at], "linewidths": 0}
        if shape != symbol:
            looks = {"facecolors": "none", "edgecolors": inks[at], "linewidths": POINT}
        looks |= {"marker": _SYMBOLS.get(shape, "o"), "zorder": 2}
        shown = axes.scatter(x[at], y[at], areas[at], **looks, **common)
    return shown


def _bars(axes: Axes, trace: Trace, default: str) -> Any:
    x, y = _points(axes, trace)
    width = trace.get("width", 0.8 * np.diff(np.unique(x)).min() if len(set(x)) > 1 else 0.8)
    ink = colour(trace.get("marker", {}).get("color", default))
    return axes.bar(x, y, width, color=ink, alpha=trace.get("opacity"))


def _heat_map(axes: Axes, trace: Trace, default: str) -> Any:
    from matplotlib.colors import LinearSegmentedColormap
    from plotly.colors import get_colorscale

    z, scale = np.asarray(trace["z"], float), trace.get("colorscale", "Viridis")
    stops = get_colorscale(scale) if isinstance(scale, str) else scale
    colours = LinearSegmentedColormap.from_list("", [(at, colour(ink)) for at, ink in stops])
    looks: Any = {"cmap": colours, "vmin": trace.get("zmin"), "vmax": trace.get("zmax")}
    x, y = _positions(axes, trace, "x", z.shape[1]), _positions(axes, trace, "y", z.shape[0])
    shown: Any = axes.pcolorfast(_edges(x, z.shape[1]), _edges(y, len(z)), z, **looks)
    if trace.get("texttemplate"):
        for (row, column), value in np.ndenumerate(z):
            ink = "white" if abs(shown.norm(value) - 0.5) > 0.33 else "black"
            text = "" if np.isnan(value) else f"{value:.2f}"
            place = float(x[column]), float(y[row])
            axes.text(*place, text, ha="center", va="center", color=ink, size=7)
    return shown


def _edges(positions: Array, cells: int) -> Array:
    if len(positions) > cells:
        return positions
    if cells == 1:
        return np.asarray(positions + np.array([-0.5, 0.5]))
    longer = np.pad(positions, 1, "reflect", reflect_type="odd")
    return np.asarray((longer[1:] + longer[:-1]) / 2)

"""A chart or a plotly figure, drawn by matplotlib: the kinds of traces that our plots use."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse
from varpro_workbench.exchange.canvas import DPI, POINT, Picture, colour, stroke, words
from varpro_workbench.plots import style
from varpro_workbench.plots.lines import Trace
from varpro_workbench.plots.style import Chart
from varpro_workbench.text import raised

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Area = tuple[float, float, float, float]  # left, bottom, width and height, as shares
Entries = list[tuple[Any, Trace]]  # of a legend: what it shows, and of which trace
_MOST_IN_LEGEND = 24
_SYMBOLS = {"x": "X", "cross": "P", "square": "s", "diamond": "D", "triangle-down": "v"}
_STEPS = {"hvh": "steps-mid", "hv": "steps-post", "vh": "steps-pre"}
_MOST_VECTOR_POINTS = 5000
OTHER_WAY = "Use the figure's own write_image, after: pip install kaleido"


def as_chart(given: Any) -> Chart:
    """Of a chart or a plotly figure. Its to_dict() would pack the arrays."""
    if isinstance(given, dict):
        return given
    data = [trace.to_plotly_json() for trace in given.data]
    return {"data": data, "layout": given.layout.to_plotly_json()}


def picture(chart: Any, size: tuple[float, float] = (440, 260)) -> Picture:
    """`size` is that of the area within the axes, unless the chart states its own height."""
    chart = as_chart(chart)
    if height := chart["layout"].get("height"):
        size = chart["layout"].get("width", 1100) - 130, max(height - 140, 100)
    return partial(_draw, chart, size)


def _draw(chart: Chart, size: tuple[float, float], figure: Figure) -> None:
    # The figure is plotly's "paper". What lies around it is taken in when it is saved.
    figure.set_size_inches(size[0] / DPI, size[1] / DPI)
    layout = chart["layout"]

    def new_axes(area: Area, shared: Axes | None) -> Axes:
        return figure.add_axes(area, sharex=shared)

    for name, entries in draw_chart(chart, new_axes, figure)[1].items():
        _legend(figure, entries, layout.get(name, {}), size[0])
    if title := words(layout.get("title")):
        figure.text(0, 1 + 40 / size[1], title, size="x-large")


def draw_chart(
    chart: Chart, new_axes: Callable[[Area, Axes | None], Axes], page: Figure | None = None
) -> tuple[dict[tuple[str, str], Axes], dict[str, Entries]]:
    """Gives the plots by the names of their axes, and the entries of each legend.

    `new_axes` makes a plot, which may share its x axis. Without a `page`, the first plot is that.
    """
    layout, panels = chart["layout"], dict[tuple[str, str], Any]()
    legends: dict[str, Entries] = defaultdict(list)

    def settings(name: str) -> dict[str, Any]:
        return dict(layout.get(f"{name[0]}axis{name[1:]}", {}))

    def plot(x: str, y: str) -> Any:
        if (x, y) not in panels:
            (left, right), (low, high) = (settings(n).get("domain", (0, 1)) for n in (x, y))
            shared = next((axes for (other, _), axes in panels.items() if other == x), None)
            panels[x, y] = new_axes((left, low, right - left, high - low), shared)
        return panels[x, y]

    paper = page or plot("x", "y")
    for number, trace in enumerate(chart["data"]):
        if trace.get("visible", True) is not True:
            continue
        axes = plot(trace.get("xaxis", "x"), trace.get("yaxis", "y"))
        default = style.COMPONENT_COLOURS[number % len(style.COMPONENT_COLOURS)]
        shown = _draw_trace(axes, trace, default)
        if trace.get("type") == "heatmap":
            if trace.get("showscale", True):
                _colour_bar(axes, shown, trace)
        elif shown is not None and trace.get("name") and trace.get("showlegend", True):
            legends[trace.get("legend", "legend")].append((shown, trace))
    for (x, y), axes in panels.items():
        _set_axis(axes, "x", settings(x))
        _set_axis(axes, "y", settings(y))
        own = settings(x).get("anchor", y)
        if own != y and (x, own) in panels:
            axes.tick_params(labelbottom=False)
            axes.set_xlabel("")
        if "scaleanchor" in settings(y):
            axes.set_aspect("equal")
    for note in layout.get("shapes", ()):
        _shape(note, *_frame(paper, panels, note))
    for note in layout.get("annotations", ()):
        _annotation(note, *_frame(paper, panels, note))
    return panels, legends if layout.get("showlegend", True) else {}


def _set_axis(axes: Axes, side: str, settings: dict[str, Any]) -> None:
    axis, logarithmic = axes.xaxis if side == "x" else axes.yaxis, settings.get("type") == "log"
    limit, edge = (axes.set_xlim, "bottom") if side == "x" else (axes.set_ylim, "left")
    axis.set_label_text(words(settings.get("title")))
    axis.get_offset_text().set_horizontalalignment("right")  # clear of a legend above
    if logarithmic:
        axes.set(**{f"{side}scale": "log"})
        if foot := settings.get("autorangeoptions", {}).get("minallowed"):
            top = axes.dataLim.y1  # matplotlib's margin would be a share of all the decades
            limit(foot, top * (top / foot) ** 0.05)
    low, high = axes.get_xlim() if side == "x" else axes.get_ylim()
    if "tickvals" in settings:
        labels = settings.get("ticktext")
        axis.set_ticks(settings["tickvals"], None if labels is None else list(map(words, labels)))
        if minor := settings.get("minor", {}).get("tickvals"):
            axis.set_ticks(minor, minor=True)
    elif "nticks" in settings and not logarithmic:
        axes.locator_params("x" if side == "x" else "y", nbins=settings["nticks"])
    if settings.get("zeroline") and side == "y" and not logarithmic:
        axes.axhline(0, color=style.GREY, linewidth=0.5, zorder=0)
    if settings.get("rangemode") == "tozero":
        low, high = min(low, 0), max(high, 0)
    clip = settings.get("autorangeoptions", {})
    low, high = max(low, clip.get("clipmin", low)), min(high, clip.get("clipmax", high))
    if "range" in settings and None not in settings["range"]:
        low, high = (10**end if logarithmic else end for end in settings["range"])
    limit(*((high, low) if settings.get("autorange") == "reversed" else (low, high)))
    if logarithmic:  # matplotlib's own labels are formulas, which are switched off
        axis.set_major_formatter(lambda value, _: _power(value))
        axis.set_minor_formatter(lambda value, _: _power(value) if high < 10 * low else "")
    axis.set_visible(settings.get("visible", True))
    axes.spines[edge].set_visible(axis.get_visible() and settings.get("showline", True))
    if settings.get("showticklabels") is False:
        axis.set_tick_params(label1On=False)


def _power(value: float) -> str:
    digits, exponent = f"{value:.2e}".split("e")
    if abs(int(exponent)) < 4:
        return f"{value:g}"
    return f"{float(digits):g}·10".removeprefix("1·") + raised(int(exponent))


def _colour_bar(axes: Axes, shown: Any, trace: dict[str, Any]) -> None:
    place = axes.inset_axes((1.02, 0, 0.028, 1))
    bar = axes.figure.colorbar(shown, place, label=words(trace.get("colorbar", {}).get("title")))
    bar.outline.set_visible(False)  # type: ignore[operator, unused-ignore]


def legend_entries(entries: Entries) -> tuple[list[Any], list[str]]:
    """The handles and the labels, or none if they are too many to be read."""
    entries = sorted(entries, key=lambda entry: entry[1].get("legendrank", 1000))
    entries = entries if len(entries) <= _MOST_IN_LEGEND else []
    return [shown for shown, _ in entries], [words(trace["name"]) for _, trace in entries]


def _legend(figure: Figure, entries: Entries, place: dict[str, Any], width: float) -> None:
    """Where the chart puts it, or else above, which leaves the plot its width."""
    handles, labels = legend_entries(entries)
    if not labels:
        return
    looks: dict[str, Any] = {"handlelength": 1.4, "columnspacing": 1.2, "borderaxespad": 0.2}
    if "x" in place and place.get("orientation") != "h":
        corner = (
            "lower right"
            if place.get("xanchor") == "right" and place.get("yanchor") == "bottom"
            else "upper left"
        )
        looks |= {"loc": corner, "bbox_to_anchor": (place["x"], place.get("y", 1))}
    else:
        columns = max(1, int(width // (7 * max(map(len, labels)) + 42)))
        looks |= {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns}
    figure.legend(handles, labels, **looks)


def _frame(paper: Any, panels: dict[tuple[str, str], Any], note: Any) -> tuple[Any, Any]:
    """What a shape or an annotation belongs to, and the transform of its coordinates."""
    from matplotlib.transforms import blended_transform_factory

    refs = note.get("xref", "x"), note.get("yref", "y")
    names = [ref.split()[0] for ref in refs]
    fitting = (
        axes
        for own, axes in panels.items()
        if all(name in ("paper", each) for name, each in zip(names, own, strict=True))
    )
    axes = next(fitting, None)
    whole = paper.transAxes if hasattr(paper, "transAxes") else paper.transFigure
    if axes is None or names == ["paper", "paper"]:
        return paper, whole
    frames = {"paper": whole, "domain": axes.transAxes}
    transforms = (frames.get(ref.split()[-1], axes.transData) for ref in refs)
    return axes, blended_transform_factory(*transforms)


def _shape(shape: dict[str, Any], owner: Any, transform: Any) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Rectangle

    if shape.get("type") not in ("line", "rect"):
        return
    x0, x1, y0, y1 = (shape[key] for key in ("x0", "x1", "y0", "y1"))
    looks = stroke(shape.get("line", {}))
    looks |= {"transform": transform, "alpha": shape.get("opacity")}
    if shape["type"] == "line":
        owner.add_artist(Line2D([x0, x1], [y0, y1], **looks))
    else:
        edge, face = looks.pop("color"), colour(shape.get("fillcolor", "none"))
        looks |= {"edgecolor": edge, "facecolor": face, "zorder": 0}
        owner.add_artist(Rectangle((x0, y0), x1 - x0, y1 - y0, **looks))


def _annotation(note: dict[str, Any], owner: Any, transform: Any) -> None:
    sides = {key: note.get(f"{key}anchor", "auto") for key in "xy"}
    owner.text(
        note.get("x", 0.5),
        note.get("y", 0.5),
        words(note),
        transform=transform,
        ha=sides["x"].replace("auto", "center"),
        va=sides["y"].replace("auto", "center").replace("middle", "center"),
        rotation=-note.get("textangle", 0),
        color=colour(note.get("font", {}).get("color")),
        weight="bold" if note.get("text", "").startswith("<b>") else "normal",
    )


def _draw_trace(axes: Axes, trace: Trace, default: str) -> Any:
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
    longest = max(len(line) for name in names for line in name.split("\n"))
    crowded = key == "x" and (len("".join(names)) > 24 if len(names) > 3 else longest > 18)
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
    colours: Any = LinearSegmentedColormap.from_list("", [(at, colour(ink)) for at, ink in stops])
    if not axes.has_data():  # PDF viewers give what is transparent a dark fringe
        colours = colours.with_extremes(bad="white")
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

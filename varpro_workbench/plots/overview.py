"""Charts as plotly figures: singly, or several on one page."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from plotly.graph_objects import Figure

from varpro_workbench.plots import lines, maps, style
from varpro_workbench.plots.plot_data import PlotData
from varpro_workbench.plots.style import Chart

Span = tuple[float, float]  # as shares of the page
_COLUMNS = 2
_ROW_HEIGHT = 300
_GAP = 100
_LEGEND_LETTERS = 16  # what fits between two columns


class Panel(NamedTuple):
    """In print, only one that is `titled` shows its title: the others' axes say what they are."""

    title: str
    chart: Chart
    titled: bool = False


def figure(chart: Chart) -> Figure:
    """One chart as a figure: `figure(lines.spectra(PlotData(result)))`."""
    return Figure(chart["data"], {"template": "simple_white", **chart["layout"]})


def amplitudes(data: PlotData, *options: Any) -> Chart:
    """Spectra, with the options of `lines.spectra`, or images."""
    return maps.amplitude_images(data) if data.image else lines.spectra(data, *options)


def shown(panels: Sequence[Panel], heading: str = "") -> Figure:
    return page_of(panels, heading) if panels[1:] else figure(panels[0].chart)


def page_of(charts: Mapping[str, Chart] | Sequence[Panel], heading: str = "") -> Figure:
    """Several charts, each with its title, as one figure."""
    if isinstance(charts, Mapping):
        charts = [Panel(*pair) for pair in charts.items()]
    rows = -(-len(charts) // _COLUMNS)
    height = rows * _ROW_HEIGHT - _GAP
    top_line = {"text": style.text(heading)}
    page: Chart = {"data": [], "layout": {"title": top_line, "shapes": [], "annotations": []}}
    for number, (title, chart, _) in enumerate(charts):
        row, column = divmod(number, _COLUMNS)
        top = 1 - row * _ROW_HEIGHT / height
        bottom = max(top - (_ROW_HEIGHT - _GAP) / height, 0)
        _place(page, chart, title, number, (0.57 * column, 0.57 * column + 0.37), (bottom, top))
    margin = {"l": 70, "r": 60, "t": 80, "b": 60}
    page["layout"] |= {"height": height + 140, "margin": margin, "font": {"size": 11}}
    return figure(page)


def _place(page: Chart, chart: Chart, title: str, number: int, across: Span, up: Span) -> None:
    """Add a chart to a page, with axes and a legend of its own."""
    layout, own = page["layout"], chart["layout"]
    first = str(2 * number + 1) if number else ""
    names = {"x": f"x{first}", "y": f"y{first}", "y2": f"y{2 * number + 2}"}
    for old, new in names.items():
        if (axis := own.get(f"{old[0]}axis{old[1:]}")) is None:
            continue
        low, high = across if old == "x" else up
        moved: dict[str, Any] = {
            "domain": [min(low + end * (high - low), 1) for end in axis.get("domain", (0, 1))],
            "anchor": names[axis.get("anchor", "y" if old == "x" else "x")],
        }
        if "scaleanchor" in axis:
            moved["scaleanchor"] = names["x"]
        layout[f"{new[0]}axis{new[1:]}"] = axis | moved
    legend, beside = f"legend{first}", {"x": across[1], "y": up[1], "yanchor": "top"}
    layout[legend] = beside | {"xanchor": "left", "bgcolor": "rgba(0,0,0,0)", "tracegroupgap": 0}
    if any("colorbar" in trace for trace in chart["data"]):  # which has that place
        layout[legend] |= {"xanchor": "right", "yanchor": "bottom"}
    for trace in chart["data"]:
        moved = {"xaxis": names["x"], "yaxis": names[trace.get("yaxis", "y")], "legend": legend}
        if own.get("showlegend") is False:
            moved["showlegend"] = False
        if len(name := trace.get("name", "")) > _LEGEND_LETTERS:
            whole = re.sub(
                r"\(.*?\)", lambda note: note[0].replace(" ", "\N{NO-BREAK SPACE}"), name
            )
            wrapped = textwrap.wrap(whole, _LEGEND_LETTERS, break_long_words=False)
            moved["name"] = "<br>".join(wrapped)
        if "colorbar" in trace:
            moved["colorbar"] = trace["colorbar"] | beside | {"len": up[1] - up[0]}
        page["data"].append(trace | moved)
    for shape in own.get("shapes", ()):
        refs = {f"{key}ref": shape[f"{key}ref"].replace(key, names[key], 1) for key in "xy"}
        layout["shapes"].append(shape | refs)
    heading = {
        "text": f"<b>{style.text(title)}</b>",
        "showarrow": False,
        "xref": "paper",
        "yref": "paper",
    }
    corner = {"x": across[0], "y": up[1], "xanchor": "left", "yanchor": "bottom"}
    layout["annotations"].append(heading | corner)

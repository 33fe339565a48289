"""Charts as plotly figures: singly, or the main ones of a fit on one page."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any

from plotly.graph_objects import Figure

from varpro_workbench.plots import diagnostics, lines, maps, style
from varpro_workbench.plots.plot_data import PlotData, Plottable
from varpro_workbench.plots.style import Chart

Span = tuple[float, float]  # as shares of the page
_COLUMNS = 2
_ROW_HEIGHT = 300
_GAP = 100
_LEGEND_LETTERS = 16  # what fits between two columns


def figure(chart: Chart) -> Figure:
    """One chart as a figure: `figure(lines.spectra(PlotData(result)))`."""
    return Figure(chart["data"], {"template": "simple_white", **chart["layout"]})


def amplitudes(data: PlotData, *options: Any) -> Chart:
    """Spectra, with the options of `lines.spectra`, or images."""
    return maps.amplitude_images(data) if data.image else lines.spectra(data, *options)


def overview(source: Plottable, dataset: str | None = None) -> Figure:
    """The data, traces with their fits, spectra, populations and the residual's SVD.

    Of data with no fit: their map, traces and SVD.
    """
    data = PlotData(source, dataset)
    positions, key = data.strong_positions(), "misfit" if data.fitted else "data"
    charts = {} if data.single else {"Data": maps.data_map(data, positions)}
    charts["Traces"] = lines.traces([data], positions)
    if data.fitted:
        charts[data.amplitudes_title] = amplitudes(data)
        charts[data.components_title] = lines.populations(data)
    if not data.single:
        if data.fitted:
            charts["Residual"] = maps.residual_map(data)
        of = "Residual" if data.fitted else "Data"
        charts[f"{of}: singular values"] = diagnostics.singular_values(data, key)
        charts[f"{of}: left vectors"] = diagnostics.singular_vectors(data, key, left=True)
        charts[f"{of}: right vectors"] = diagnostics.singular_vectors(data, key, left=False)
    cuts = [f"{dim} {data.scales[dim].label(data.scales[dim].points[0])}" for dim in data.cuts]
    return page_of(charts, ", ".join(filter(None, [data.name, *cuts])))


def page_of(charts: Mapping[str, Chart], heading: str = "") -> Figure:
    """Several charts, by their titles, as one figure."""
    rows = -(-len(charts) // _COLUMNS)
    height = rows * _ROW_HEIGHT - _GAP
    top_line = {"text": style.text(heading)}
    page: Chart = {"data": [], "layout": {"title": top_line, "shapes": [], "annotations": []}}
    for number, (title, chart) in enumerate(charts.items()):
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
        moved = {
            "domain": [min(low + end * (high - low), 1) for end in axis.get("domain", (0, 1))],
            "anchor": names[axis.get("anchor", "y" if old == "x" else "x")],
        }
        if "scaleanchor" in axis:
            moved["scaleanchor"] = names["x"]
        layout[f"{new[0]}axis{new[1:]}"] = axis | moved
    legend, beside = f"legend{first}", {"x": across[1], "y": up[1], "yanchor": "top"}
    layout[legend] = beside | {"xanchor": "left", "bgcolor": "rgba(0,0,0,0)"}
    for trace in chart["data"]:
        moved = {"xaxis": names["x"], "yaxis": names[trace.get("yaxis", "y")], "legend": legend}
        if len(name := trace.get("name", "")) > _LEGEND_LETTERS:
            wrapped = textwrap.wrap(name, _LEGEND_LETTERS, break_long_words=False)
            moved["name"] = "<br>".join(wrapped)
        if "colorbar" in trace:
            moved["colorbar"] = trace["colorbar"] | beside | {"len": up[1] - up[0]}
        page["data"].append(trace | moved)
    for shape in own.get("shapes", ()):
        refs = {f"{key}ref": shape[f"{key}ref"].replace(key, names[key], 1) for key in "xy"}
        layout["shapes"].append(shape | refs)
    heading = {"text": f"<b>{title}</b>", "showarrow": False, "xref": "paper", "yref": "paper"}
    corner = {"x": across[0], "y": up[1], "xanchor": "left", "yanchor": "bottom"}
    layout["annotations"].append(heading | corner)

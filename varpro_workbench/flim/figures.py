"""What `vw.flim.plot` draws beside maps: histograms, phasors, and a pixel's or a region's decay."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from plotly.graph_objects import Figure

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import axis_label
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.flim.map_figures import Looks, chosen, gallery, image_map, tile_width
from varpro_workbench.plots import lines, overview, style
from varpro_workbench.plots.scale import Scale
from varpro_workbench.plots.style import Chart
from varpro_workbench.results.residuals import weighted_residual
from varpro_workbench.spec.fields import describe

_PHASOR_CELLS = 120


def figure(found: Any, name: str, looks: Looks, units: str, columns: int | None) -> Figure:
    if units not in ("um", "pixels"):
        raise refuse(f"Give 'um' or 'pixels', not {describe(units)}.", "units")
    if isinstance(found, list | tuple):
        found = dict(enumerate(found, 1))
    if isinstance(found, Mapping) and not isinstance(found, xr.Dataset):
        titled = {str(title): each for title, each in found.items()}
        return gallery_figure(gallery(titled, name, looks, columns))
    if columns is not None:
        raise refuse("It is for a gallery. Give a dict or a list of maps.", "columns")
    is_histogram = isinstance(found, xr.DataArray) and found.dims[:1] == ("region",)
    is_phasor = isinstance(found, xr.Dataset) and "g" in found
    if (is_histogram or is_phasor) and chosen(looks):
        raise refuse("It applies to maps alone. Leave it out.", chosen(looks)[0])
    if is_histogram and found.ndim == 2:
        return overview.figure(histograms(found))
    chart = phasor_plot(found) if is_phasor else image_map(found, name, looks, units == "um")
    return overview.figure(chart).update_layout(height=560, width=680)


def gallery_figure(chart: Chart) -> Figure:
    across, down = (max(chart["layout"][axis]["range"]) for axis in ("xaxis", "yaxis"))
    tile = tile_width(across)
    margin = {"l": 20, "r": 110, "t": 20, "b": 20}
    size = {"width": round(tile * across) + 130, "height": round(tile * down) + 40}
    return overview.figure(chart).update_layout(margin=margin, **size)


def histograms(counts: xr.DataArray) -> Chart:
    """A stepped line for each region."""
    axis = str(counts.dims[1])
    scale = Scale(axis.replace("_", " "), counts[axis].attrs.get("units", ""), counts[axis].values)
    drawn = [
        lines.curve(scale, counts.values[n], str(region), style.cut_colour(n), shape="hvh")
        for n, region in enumerate(counts["region"].values)
    ]
    return lines.line_chart(drawn, scale, "pixels")


def phasor_plot(found: xr.Dataset, marked: Array | None = None) -> Chart:
    """The photons' density, the semicircle, and any fitted lifetimes on it.

    `marked` picks pixels whose common phasor is shown as a cross.
    """
    g, s, photons = (found[key].to_numpy().ravel() for key in ("g", "s", "photons"))
    known = np.isfinite(g) & np.isfinite(s)
    edges = np.linspace(-0.1, 1.1, _PHASOR_CELLS + 1)
    step, rows = edges[1] - edges[0], edges[: int(0.75 * _PHASOR_CELLS)]
    density = np.histogram2d(s[known], g[known], [rows, edges], weights=photons[known])[0]
    cloud = {
        "type": "heatmap",
        "z": np.where(density > 0, np.sqrt(density), np.nan),
        **dict.fromkeys(("x0", "y0"), edges[0] + step / 2),
        **dict.fromkeys(("dx", "dy"), step),
        "colorscale": "Viridis",
        "showscale": False,
        "hoverinfo": "skip",
    }

    def on_circle(lifetimes: Array) -> dict[str, Any]:
        point = 1 / (1 - 2j * np.pi * lifetimes / found.attrs["period"])
        return {"type": "scatter", "x": point.real, "y": point.imag, "showlegend": False}

    circle = on_circle(found.attrs["period"] / (2 * np.pi) * np.tan(np.linspace(0, 1.5707, 90)))
    drawn = [cloud, circle | {"line": {"color": style.GREY, "width": 1}, "hoverinfo": "skip"}]
    if "lifetime" in found:
        lifetimes = found["lifetime"].to_numpy()
        # In the legend, since the cloud would hide labels beside the points.
        name = f"{', '.join(f'{each:.3g}' for each in lifetimes)} {found.attrs['unit']}".strip()
        looks = {"mode": "lines+markers", "name": style.text(name), "showlegend": True}
        line = {"color": style.COMPONENT_COLOURS[1], "width": 1.5}
        drawn.append(on_circle(lifetimes) | looks | {"line": line, "hoverinfo": "x+y"})
    chosen = known & (g.size == 1 if marked is None else marked.ravel())
    if chosen.any():
        x, y = (np.average(each[chosen], weights=photons[chosen], keepdims=True) for each in (g, s))
        cross = {"type": "scatter", "x": x, "y": y, "name": "chosen", "showlegend": False}
        drawn.append(cross | style.dots(style.CUT_COLOURS[3], 9, symbol="x"))
    y_axis = style.axis("s", range=[-0.05, 0.7], scaleanchor="x", constrain="domain")
    return style.chart(drawn, style.axis("g", range=[-0.05, 1.05], constrain="domain"), y_axis)


def decay(solution: Solution, name: str, column: int) -> Chart:
    """The counts of one trace and their fit on a logarithmic scale, over the weighted residual."""
    traces = solution.binding.traces[name]
    order = np.argsort(traces.grid.points)
    scale = Scale("time", traces.grid.unit, traces.grid.points[order])
    both = weighted_residual(solution, name, np.array([column]))
    residual, model = (each[0, order] for each in both)
    counts = traces.data[column, order]
    drawn = [
        lines.curve(scale, counts, "counts", style.GREY) | style.dots(style.GREY, 3),
        lines.curve(scale, model, "fit", style.CUT_COLOURS[3]),
        lines.curve(scale, residual, "residual", style.GREY, width=1)
        | {"yaxis": "y2", "showlegend": False},
    ]
    top = max(float(counts.max()), float(model.max()), 1.0)
    low = np.clip(model.min() / 2, min(0.03, top / 100), top / 10)
    y = style.axis("counts", type="log", range=np.log10([low, 1.5 * top]).tolist(), dtick=1)
    below = style.axis("residual", domain=[0, 0.2], zeroline=True, nticks=3)
    x = style.axis(axis_label(traces.array, "time"), anchor="y2")
    return style.chart(drawn, x, y | {"domain": [0.27, 1]}, yaxis2=below)

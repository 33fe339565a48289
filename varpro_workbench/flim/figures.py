"""Lifetime maps, their histograms, phasors, and the decay of a pixel or a region."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from plotly.graph_objects import Figure

from varpro_workbench.core.problem import Array
from varpro_workbench.data import images
from varpro_workbench.data.axes import axis_label
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.flim.mapping import map_named
from varpro_workbench.plots import lines, maps, overview, style
from varpro_workbench.plots.scale import Scale
from varpro_workbench.plots.style import Chart
from varpro_workbench.results.residuals import weighted_residual
from varpro_workbench.text import with_unit

# These say how good the others are, which must show in dim pixels too.
_UNSHADED = ("photons", "few_photons", "label", "amplitude", "chi_square", "singular_image")
_SHADE = [[0, "rgba(0,0,0,1)"], [1, "rgba(0,0,0,0)"]]
_PHASOR_CELLS = 120


def figure(found: Any, name: str) -> Figure:
    if isinstance(found, xr.DataArray) and found.dims[:1] == ("region",) and found.ndim == 2:
        return overview.figure(histograms(found))
    is_phasor = isinstance(found, xr.Dataset) and "g" in found
    chart = phasor_plot(found) if is_phasor else image_map(found, name)
    return overview.figure(chart).update_layout(height=560, width=680)


def usual_range(values: Array, weights: Array, tail: float = 0.02) -> list[float]:
    """Where all but the `tail` of the photons at each end are. Dim, wild pixels do not set it."""
    known = np.isfinite(values) & (weights > 0)
    if not known.any():
        return [0.0, 1.0]
    own, shares = values[known].astype(float), [tail, 1 - tail]
    low, high = np.quantile(own, shares, weights=weights[known], method="inverted_cdf")
    margin = 0.0 if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 0.5
    return [float(low - margin), float(high + margin)]


def image_map(found: xr.Dataset, name: str) -> Chart:
    """One map in colour. A lifetime or a fraction is as bright as its pixel."""
    chosen = map_named(found, name)
    if not images.is_grid(chosen):
        raise refuse("These pixels have no places. Give the data the coordinates y and x.")
    values, photons = (np.asarray(a.transpose("y", "x"), float) for a in (chosen, found["photons"]))
    x, y = (Scale(side, "", np.asarray(found[side], float)) for side in "xy")
    title = with_unit(name.replace("_", " "), chosen.attrs.get("units"))
    signed = name.startswith("singular")
    chart = maps.as_image(maps.heat_map(values, x, y, title, cells=(1024, 1024), signed=signed))
    (trace,) = chart["data"]
    if not signed:
        low, high = usual_range(values, np.nan_to_num(photons))
        if name.endswith("_stderr"):  # those of the dimmest pixels would take the whole scale
            high = min(high, 2 * usual_range(values, np.nan_to_num(photons), 0.4)[1])
        trace |= {"zmin": low, "zmax": high, "colorscale": "Viridis"}
        light = 1.0 * ~np.isnan(values)
        if not name.startswith(_UNSHADED) and not name.endswith("_stderr"):
            bright = np.nanquantile(photons, 0.98) or 1.0
            light = np.where(np.isfinite(values), np.clip(photons / bright, 0, 1) ** 0.6, 0)
            # A colour scale of nearly even lightness leaves the brightness to the photons.
            trace["colorscale"] = "Portland"
        shade = maps.heat_map(light, x, y, "", cells=(1024, 1024))["data"][0]
        own = {key: shade[key] for key in ("type", "z", "x0", "dx", "y0", "dy")}
        looks = {"colorscale": _SHADE, "showscale": False, "hoverinfo": "skip"}
        chart["data"].append(own | looks | {"zmin": 0, "zmax": 1})
    return chart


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

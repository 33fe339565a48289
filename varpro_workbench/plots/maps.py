"""Matrices and images in colour."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.plots import style
from varpro_workbench.plots.lines import curve, line_chart
from varpro_workbench.plots.plot_data import PlotData
from varpro_workbench.plots.raster import resampled
from varpro_workbench.plots.scale import Scale, Window
from varpro_workbench.plots.style import Chart

Zoom = tuple[Window, Window]
CELLS = (280, 180)
COLOUR_BAR = {"thickness": 9, "outlinewidth": 0, "exponentformat": "power", "xpad": 4, "ypad": 0}


def colour_range(values: Array, signed: bool = False) -> dict[str, Any]:
    """Centred on zero if both signs matter. A few wild cells do not set the range."""
    sample = values.ravel()[:: max(1, values.size // 20000) | 1]
    sample = sample[np.isfinite(sample)]
    low, high = np.quantile(sample, [0.002, 0.998]).tolist() if sample.size else (0.0, 0.0)
    if signed or low < -0.1 * high:
        limit = max(-low, high) or 1.0
        return {"zmin": -limit, "zmax": limit, "colorscale": style.SIGNED}
    return {"zmin": min(low, 0.0), "zmax": high or 1.0, "colorscale": "Viridis"}


def colours_between(low: float, high: float) -> dict[str, Any]:
    """If the range has both signs, white stays at zero."""
    scale: Any = "Viridis"
    if low < 0 < high:
        stops = [(2 * float(at) - 1, ink) for at, ink in style.SIGNED]
        scale = [[(s * (high if s > 0 else -low) - low) / (high - low), ink] for s, ink in stops]
    return {"zmin": low, "zmax": high, "colorscale": scale}


def heat_map(
    values: Array,
    x: Scale,
    y: Scale,
    title: str,
    zoom: Zoom = (None, None),
    cells: tuple[int, int] = CELLS,
    signed: bool = False,
) -> Chart:
    """`values` has a row for each point of `y`."""
    rows, ys = resampled(values, y, cells[1], zoom[1])
    columns, xs = resampled(rows.T, x, cells[0], zoom[0])
    trace = {
        "type": "heatmap",
        "z": columns.T,
        "zsmooth": "fast" if min(columns.shape) >= 40 else False,
        "hovertemplate": "%{z:.4g}<extra></extra>",
        "colorbar": COLOUR_BAR | {"title": {"text": style.text(title), "side": "right"}},
        **colour_range(columns, signed),
    }
    for key, centres in (("x", xs), ("y", ys)):
        step = centres[1] - centres[0] if len(centres) > 1 else 1
        trace |= {f"{key}0": float(centres[0]), f"d{key}": float(step)}
    # The true positions of the cells, for a read-out under the pointer.
    meta = {"x": x.position(xs), "y": y.position(ys), "units": [x.unit, y.unit]}
    return style.chart([trace], x.axis(zoom[0]), y.axis(zoom[1]), shapes=x.marks(), meta=meta)


def image(
    data: PlotData, values: Array, title: str, zoom: Zoom = (None, None), signed: bool = False
) -> Chart:
    """One value a pixel."""
    x, y = data.scales["x"], data.scales["y"]
    return as_image(heat_map(data.picture(values), x, y, title, zoom, (512, 512), signed))


def as_image(chart: Chart) -> Chart:
    """A heat map with sharp, square pixels and its first row at the top."""
    chart["data"][0]["zsmooth"] = False
    across, down = chart["layout"]["xaxis"], chart["layout"]["yaxis"]
    for axis in (across, down):
        axis.pop("range", None)
        axis["constrain"] = "domain"
    down |= {"autorange": "reversed", "scaleanchor": "x"}
    return chart


def data_map(
    data: PlotData,
    positions: Sequence[float] = (),
    points: Sequence[float] = (),
    zoom: Zoom = (None, None),
    cells: tuple[int, int] = CELLS,
) -> Chart:
    """The data, with a line at each of `positions` across them and `points` along them."""
    values = data.matrix("data")
    if data.single:
        return line_chart([curve(data.along, values[0], "data")], data.along, data.signal, zoom[0])
    if data.image:
        return image(data, np.nansum(values, axis=1), f"summed {data.signal}", zoom)
    chart = heat_map(values, data.along, data.across, data.signal, zoom, cells)
    mark_cuts(chart, "y", data.across, positions)
    mark_cuts(chart, "x", data.along, points)
    return chart


def mark_cuts(
    chart: Chart,
    side: str,
    scale: Scale,
    cuts: Sequence[float],
    colours: Sequence[str] = style.CUT_COLOURS,
) -> None:
    for cut, colour in zip(scale.drawn(cuts).tolist(), cycle(colours)):
        rule = style.rule(colour, "solid", **{side: cut})
        chart["layout"]["shapes"].append(rule | {"name": "cut"})


def residual_map(
    data: PlotData, zoom: Zoom = (None, None), cells: tuple[int, int] = CELLS
) -> Chart:
    misfit, title = data.matrix("misfit"), data.misfit_title
    if data.single:
        return line_chart([curve(data.along, misfit[0], title)], data.along, title, zoom[0])
    if data.image:
        counts = np.isfinite(misfit).sum(axis=1)
        size = np.sqrt(np.nansum(misfit**2, axis=1) / np.where(counts > 0, counts, np.nan))
        return image(data, size, f"rms {title}", zoom)
    return heat_map(misfit, data.along, data.across, title, zoom, cells, signed=True)


def amplitude_images(data: PlotData) -> Chart:
    """The image of each component, side by side on one colour scale."""
    table, names = data.table("amplitude", "component"), data.components
    pictures = [image(data, column, "amplitude")["data"][0] for column in table.T]
    width = pictures[0]["z"].shape[1]
    gap = ((0, 0), (0, 1 + width // 20))
    spaced = [np.pad(picture["z"], gap, constant_values=np.nan) for picture in pictures]
    pitch = spaced[0].shape[1]
    trace = pictures[0] | {"z": np.hstack(spaced), "x0": 0, "dx": 1, "y0": 0, "dy": 1}
    labels = {
        "tickvals": [number * pitch + width / 2 for number in range(len(names))],
        "ticktext": [style.text(name) for name in names],
    }
    x = style.axis("component", showline=False, constrain="domain", **labels)
    y = {"visible": False, "autorange": "reversed", "scaleanchor": "x", "constrain": "domain"}
    return style.chart([trace | colour_range(table)], x, y)

"""A lifetime density map, resolved curves, and the ranking of a search for a model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from plotly.graph_objects import Figure

from varpro_workbench.data.axes import axis_label, unit_of
from varpro_workbench.plots import maps, style
from varpro_workbench.plots.overview import figure, page_of
from varpro_workbench.plots.scale import Scale
from varpro_workbench.plots.style import Chart

if TYPE_CHECKING:
    from varpro_workbench.discovery.density import Density
    from varpro_workbench.discovery.mcr import Resolution
    from varpro_workbench.discovery.ranking import Discovery

_PLAIN, _CHOSEN = style.CUT_COLOURS[0], style.CUT_COLOURS[3]


def _points(x: Any, y: Any, mode: str = "lines", **more: Any) -> dict[str, Any]:
    look = {"line": {"color": _PLAIN}, "marker": {"color": _PLAIN}, "showlegend": False}
    return {"type": "scatter", "mode": mode, "x": x, "y": y, **look, **more}


def _chosen(x: float, y: float, name: str) -> dict[str, Any]:
    marker = {"color": _CHOSEN, "size": 12, "symbol": "star"}
    return _points([x], [y], "markers", marker=marker, hovertext=style.text(name), name="chosen")


def _log(title: str) -> dict[str, Any]:
    return style.axis(title, type="log")


def line_ranking_figure(found: Discovery) -> Figure:
    counts, excess = [each.components for each in found], [each.bic for each in found]
    names = [style.text(each.description) for each in found]
    marks = [
        _points(counts, excess, "markers", hovertext=names),
        _chosen(counts[0], 0, found[0].description),
    ]
    return figure(style.chart(marks, style.axis("lines", dtick=1), style.axis("BIC over the best")))


def density_map(density: Density) -> Chart:
    amplitude = density.amplitude
    lifetimes, x = amplitude["lifetime"].to_numpy(), _log(axis_label(amplitude, "lifetime"))
    x["dtick"] = 1
    if amplitude.ndim != 2 or len(amplitude) == 1:
        mean = np.nanmean(amplitude.to_numpy().reshape(-1, len(lifetimes)), axis=0)
        title = "amplitude" if amplitude.size == len(mean) else "mean amplitude"
        return style.chart([_points(lifetimes, mean)], x, style.axis(title, zeroline=True))
    axis = str(amplitude.dims[0])
    amplitude = amplitude.sortby(axis)
    across = Scale(axis, unit_of(amplitude, axis), amplitude[axis].to_numpy().astype(float))
    along = Scale("lifetime", "", np.log10(lifetimes))
    chart = maps.heat_map(amplitude.to_numpy(), along, across, "amplitude", signed=True)
    decades = np.arange(np.ceil(along.points[0]), along.points[-1])
    ticks = {"tickvals": decades, "ticktext": [f"{10.0**each:g}" for each in decades]}
    chart["layout"]["xaxis"] |= {"title": x["title"], **(ticks if len(decades) else {})}
    return chart


def density_figure(density: Density) -> Figure:
    strengths, amplitude = density.curve["strength"].to_numpy(), density.amplitude
    gcv, misfit, size = (density.curve[key].to_numpy() for key in ("gcv", "misfit", "size"))
    at, name = int(np.abs(np.log(strengths / density.strength)).argmin()), repr(density)
    lifetimes = amplitude["lifetime"].to_numpy()
    overall = np.sqrt(np.nanmean(amplitude.to_numpy().reshape(-1, len(lifetimes)) ** 2, axis=0))
    charts = {
        "Lifetime density": density_map(density),
        "Its size at each lifetime": style.chart(
            [_points(lifetimes, overall)],
            _log(axis_label(amplitude, "lifetime")) | {"dtick": 1},
            style.axis("rms amplitude", rangemode="tozero"),
        ),
        "Generalised cross-validation": style.chart(
            [_points(strengths, gcv), _chosen(strengths[at], gcv[at], name)],
            _log("strength") | {"dtick": 1},
            _log("GCV"),
        ),
        "L-curve": style.chart(
            [_points(misfit, size), _chosen(misfit[at], size[at], name)],
            _log("norm of the residual"),
            _log("norm of the amplitudes"),
        ),
    }
    return page_of(charts)


def resolution_figure(found: Resolution, sample: str) -> Figure:
    profiles, spectra, evolving = found.profiles[sample], found.spectra, found.evolving[sample]
    time = Scale.of("time", unit_of(profiles, "time"), profiles["time"].to_numpy())

    def lines(x: Any, rows: Any, word: str, legend: bool = False) -> list[dict[str, Any]]:
        colours = style.colours_for(f"{word} {number + 1}" for number in range(len(rows)))
        return [
            style.line(x, row, *named) | {"showlegend": legend}
            for row, named in zip(rows, colours.items(), strict=True)
        ]

    def in_time(array: Any, word: str, y: dict[str, Any], legend: bool = False) -> Chart:
        traces = lines(time.drawn(time.points), array.to_numpy().T, word, legend)
        return style.chart([each | {"customdata": time.points} for each in traces], time.axis(), y)

    axis = str(spectra.dims[1])
    charts = {
        "Profiles": in_time(profiles, "component", style.axis("amount"), legend=True),
        "Spectra": style.chart(
            lines(spectra[axis].to_numpy(), spectra.to_numpy(), "component"),
            style.axis(axis_label(spectra, axis)),
            style.axis("amplitude", zeroline=True),
        ),
    }
    for way in "forward", "backward":
        values = evolving[way].where(evolving[way] > 0)
        charts[f"Evolving factors, {way}"] = in_time(values, "factor", _log("singular value"))
    return page_of(charts)


def ranking_figure(found: Discovery) -> Figure:
    counts, names = [c.components for c in found], [style.text(c.description) for c in found]
    lowest = min(candidate.bic for candidate in found)
    measures = {
        "BIC": ("1 + excess over the lowest", [1 + c.bic - lowest for c in found]),
        "Cross-validation": ("error over the chosen model's", [c.cross_validation for c in found]),
    }
    # Open circles are models that leave structure in the residual.
    symbols = ["circle" if each.residual == "noise" else "circle-open" for each in found]
    marker = {"color": _PLAIN, "symbol": symbols, "size": 7}
    charts = {
        title: style.chart(
            [
                _points(counts, values, "markers", marker=marker, hovertext=names, name=""),
                _chosen(counts[0], values[0], found[0].description),
            ],
            style.axis("components", dtick=1),
            _log(label),
        )
        for title, (label, values) in measures.items()
    }
    return page_of(charts)

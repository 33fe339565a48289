"""Traces, spectra and populations."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import gaps
from varpro_workbench.plots import legends, style
from varpro_workbench.plots.legends import Series
from varpro_workbench.plots.plot_data import PlotData
from varpro_workbench.plots.scale import Scale, Window
from varpro_workbench.plots.style import Chart
from varpro_workbench.text import significant

Trace = dict[str, Any]
SPECTRA = {
    "amplitude": "species",
    "decay_spectrum": "decay-associated",
    "evolution_spectrum": "evolution-associated",
}
_FEW_POINTS = 8  # so few are marked, or they would be taken for the corners of a curve
_TOWERING = 3  # times the largest spectrum of a state
_HARDLY_FILLED = 0.1  # of the largest population
BAND_REACH = 0.3  # of the span of the lines: how far an axis goes beyond them for a band
_KNOWN_PHASE = 0.4  # rad. With a larger error, the amplitude is not told from noise


def curve(
    scale: Scale, values: Array, name: str, colour: str = style.CUT_COLOURS[0], **line: Any
) -> Trace:
    """A line, broken where the axis has a gap. `customdata` has its true positions.

    `meta` is for a table of it: which points are `real`, and any `column` name, `stderr`, or
    `factor` by which the line was shrunk to fit the plot.
    """
    positions, values, real = scale.points, np.asarray(values, float), np.ones(len(values), bool)
    if len(breaks := np.flatnonzero(gaps(scale.drawn(positions))) + 1):
        positions = np.insert(positions, breaks, (positions[breaks - 1] + positions[breaks]) / 2)
        values, real = np.insert(values, breaks, np.nan), np.insert(real, breaks, False)
    own = {"customdata": positions, "meta": {"real": real}}
    mode = "lines" if len(values) > _FEW_POINTS else "lines+markers"
    return style.line(scale.drawn(positions), values, name, colour, **line) | own | {"mode": mode}


def line_chart(traces: list[Trace], scale: Scale, title: str, window: Window = None) -> Chart:
    y = style.axis(title, zeroline=True)
    return style.chart(traces, scale.axis(window), y, shapes=scale.marks())


def _peak(values: Array, normalise: bool) -> float:
    """What to divide by."""
    return (float(np.abs(np.nan_to_num(values)).max()) or 1.0) if normalise else 1.0


def data_and_fit(scale: Scale, seen: Array, fitted: Array, name: str, colour: str) -> list[Trace]:
    """The data faintly and the fit boldly, under one entry of the legend."""
    fit = curve(scale, fitted, name, colour)
    fit["meta"]["column"] = f"{fit['name']} fit"
    faint = curve(scale, seen, f"{name} data", colour, width=1) | {"opacity": 0.5}
    return [faint | {"showlegend": False, "legendgroup": name}, fit]


def _cut(
    data: PlotData,
    scale: Scale,
    index: int,
    name: str,
    normalise: bool,
    colour: str,
    weighted: bool,
) -> list[Trace]:
    """The data and the fit, with the residual below."""
    keys = ("data", "fitted", "misfit" if weighted else "residual") if data.fitted else ("data",)
    if scale.name != data.along.name:
        seen, *model = (data.matrix(key)[:, index] for key in keys)
    else:
        seen, *model = (
            data.matrix(k)[index] if k == "misfit" else data.row(k, index) for k in keys
        )
    size = _peak(model[0] if model else seen, normalise)
    if not model:
        return [curve(scale, seen / size, name, colour)]
    below = curve(scale, model[1] / (1 if weighted else size), f"{name} residual", colour, width=1)
    below |= {"yaxis": "y2", "showlegend": False, "legendgroup": name}
    return [*data_and_fit(scale, seen / size, model[0] / size, name, colour), below]


def _cuts(
    several: Sequence[PlotData],
    where: Sequence[float],
    along: bool,
    normalise: bool,
    window: Window,
    colours: Sequence[str],
    weighted: bool = False,
) -> Chart:
    """A colour for each cut, all on the first one's axis. A dataset shows those that it has."""
    charts, first = {}, several[0].along if along else several[0].across
    title = "normalised signal" if normalise else several[0].signal
    for data in several:
        own, other = (data.along, data.across) if along else (data.across, data.along)
        scale, drawn, cuts = replace(first, points=own.points), [], dict[int, str]()
        for position, colour in zip(where, cycle(colours)):
            if other.covers(position):
                cuts.setdefault(other.nearest(position), colour)
        for index, colour in cuts.items():
            name = other.label(other.points[index])
            if along and (data.single or data.image):
                name = "trace" if data.single else f"pixel {index}"
            drawn += _cut(data, scale, index, name, normalise, colour, weighted)
        charts[data.name] = line_chart(drawn, scale, title, window)
    chart = overlaid(charts)
    if several[0].fitted:
        layout = chart["layout"]
        layout["yaxis"]["domain"] = [0.27, 1]
        reach = max((_peak(t["y"], True) for t in chart["data"] if "yaxis" in t), default=1.0)
        below = strip(-1.1 * reach, 1.1 * reach)
        layout["yaxis2"] = style.axis("residual", domain=[0, 0.2], zeroline=True, **below)
        layout["xaxis"]["anchor"] = "y2"
    return chart


def strip(low: float, high: float) -> dict[str, Any]:
    """The range and the two ticks of a residual's axis."""
    return {"range": [low, high], "tickvals": [significant(0.64 * end, 1) for end in (low, high)]}


def overlaid(
    charts: Mapping[str, Chart], palette: Callable[[int], Sequence[str]] = style.palette
) -> Chart:
    """Charts of lines, by the names of their datasets, in the first one's axes.

    Each has a dash of its own, or if none has more than one line, a colour. The legend lists a
    line that several have only once.
    """
    first, *others = charts.values()
    if not others:
        return first
    entries = [[t for t in each["data"] if t.get("showlegend", True)] for each in charts.values()]
    colours = palette(len(charts)) if max(map(len, entries)) == 1 else None
    looks = Counter((t["name"], t["line"]["color"]) for each in entries for t in each)
    drawn, keys, listed = [], [], set()
    for order, (name, chart) in enumerate(charts.items()):
        dash = style.DASHES[order % len(style.DASHES)]
        look = {"color": colours[order]} if colours else {"dash": dash}
        for trace in chart["data"]:
            own = trace | {"name": f"{style.text(name)}, {trace['name']}".removesuffix(", trace")}
            if "line" in trace:
                own["line"] = trace["line"] | look
                column = trace["meta"].get("column", trace["name"])
                own["meta"] = trace["meta"] | {
                    "column": f"{style.text(name)}, " * (order > 0) + column
                }
            elif colours:
                own["fillcolor"] = colours[order]
            if colours or order:
                own["legendgroup"] = name
            if not colours and looks[key := (trace["name"], own.get("line", {}).get("color"))] > 1:
                own |= {"showlegend": False} if key in listed else {"name": trace["name"]}
                listed.add(key)
            drawn.append(own)
        if not colours and max(looks.values(), default=0) > 1:
            empty = {"type": "scatter", "mode": "lines", "x": [None], "y": [None]}
            line = {"color": style.GREY, "dash": dash}
            keys.append(empty | {"name": style.text(name), "line": line, "legendgroup": name})
    layout = first["layout"]
    if clips := layout["yaxis"].get("autorangeoptions"):
        every = [each["layout"]["yaxis"].get("autorangeoptions", {}) for each in charts.values()]
        for key, end in clips.items():
            clips[key] = (max if key == "clipmax" else min)(each.get(key, end) for each in every)
    return {"data": drawn + keys, "layout": layout}


def traces(
    several: Sequence[PlotData],
    positions: Sequence[float] = (),
    normalise: bool = False,
    window: Window = None,
    logarithmic: bool = False,
    colours: Sequence[str] = style.CUT_COLOURS,
    weighted: bool = False,
) -> Chart:
    """The data along the model's axis at some positions, with their fits and residuals."""
    where = positions or several[0].strong_positions()
    chart = _cuts(several, where, True, normalise, window, colours, weighted)
    measured = chart["data"][0]["y"] if chart["data"] else np.zeros(0)
    if logarithmic and (measured := measured[measured > 0]).size:
        # Before the pulse a model falls without end, so the data set the foot of the axis.
        foot = {"minallowed": float(max(measured.min(), 1e-6 * measured.max())) / 2}
        chart["layout"]["yaxis"] |= {"type": "log", "dtick": 1, "autorangeoptions": foot}
    return chart


def slices(
    several: Sequence[PlotData],
    points: Sequence[float] = (),
    normalise: bool = False,
    window: Window = None,
    colours: Sequence[str] = style.CUT_COLOURS,
) -> Chart:
    """The data across the other axis: the spectra at some times."""
    if several[0].single or several[0].image:
        return style.nothing("These data have no spectra.")
    return _cuts(several, points or several[0].spread_points(), False, normalise, window, colours)


def _band(line: Trace, errors: Array) -> Trace:
    """One closed outline for each unbroken stretch where the error is known."""
    known = np.isfinite(line["y"]) & np.isfinite(errors)
    xs, ys = [np.zeros(0)], [np.zeros(0)]
    for run in np.split(np.arange(len(known)), np.flatnonzero(np.diff(known)) + 1):
        if known[run[0]]:
            x, y, error = line["x"][run], line["y"][run], errors[run]
            xs += [x, x[::-1], np.full(1, np.nan)]
            ys += [y + error, (y - error)[::-1], np.full(1, np.nan)]
    return {
        "type": "scatter",
        "mode": "none",
        "name": f"{line['name']} error",
        "x": np.concatenate(xs),
        "y": np.concatenate(ys),
        "legendgroup": line["legendgroup"],
        "fill": "toself",
        "fillcolor": line["line"]["color"],
        "opacity": 0.22,
        "hoverinfo": "skip",
        "showlegend": False,
    }


def _named(series: Series, suffix: str = "", joint: str = " ") -> str:
    note = f"{joint}({style.text(series.note)})" if series.note else ""
    return style.text(series.name) + suffix + note


def _well_filled(data: PlotData, dim: str) -> Array:
    """Of components, the states that hold a fair population; of decays, those that are resolved."""
    if dim == "decay":
        step = np.diff(np.unique(data.along.points)).min(initial=np.inf)
        return np.asarray(np.abs(data.table("lifetime", dim)).max(axis=0) >= step)
    if dim != "component" or not (states := np.isin(data.components, data.states)).any():
        return np.zeros(data.arrays.sizes[dim], bool)
    filled = np.abs(data.row("basis", len(data.across.points) // 2, "component")).max(axis=0)
    return np.asarray(states & (filled >= _HARDLY_FILLED * filled[states].max()))


def _factors(peaks: Array, kept: Array) -> Array:
    """For each spectrum 1, or a power of ten that keeps it from flattening the rest.

    Those that are `kept` are never shrunk, so that they can be compared by eye.
    """
    factors = np.ones(len(peaks))
    if usual := peaks[kept].max(initial=0):
        towers = peaks > _TOWERING * usual
        factors[towers] = 10 ** np.floor(np.log10(_TOWERING / 2 * usual / peaks[towers]))
    return factors


def spectra(
    data: PlotData,
    kind: str = "amplitude",
    normalise: bool = False,
    window: Window = None,
    series: Sequence[Series] | None = None,
) -> Chart:
    """The amplitudes of each of `series`, with a band of one standard error either side.

    `kind` is a variable of the result, such as a key of SPECTRA. One trace has a bar for each.
    """
    kind = kind if kind in data.arrays else "amplitude"
    dim = str(data.arrays.variables[kind].dims[-1])
    if series is None:
        series = legends.components(data) if kind == "amplitude" else legends.decays(data)
    places = [each.place for each in series]
    values, errors = (data.table(key, dim)[:, places] for key in (kind, f"{kind}_stderr"))
    title = "normalised amplitude" if normalise else "amplitude"
    if data.single:
        bars = {"type": "bar", "x": [_named(each, joint="<br>") for each in series], "y": values[0]}
        spread = {"array": np.where(np.isfinite(errors[0]), errors[0], 0), "color": style.GREY}
        marker = {"color": [each.colour for each in series]}
        bars |= {"error_y": spread, "marker": marker, "showlegend": False}
        x = style.axis(dim, type="category")
        return style.chart([bars], x, style.axis("amplitude", zeroline=True))
    peaks, factors = np.fmax.reduce(np.abs(values), initial=0), np.ones(len(series))
    if normalise:
        values, errors = (each / np.where(peaks, peaks, 1) for each in (values, errors))
    else:
        factors = _factors(peaks, _well_filled(data, dim)[places])
    known = np.nan_to_num(values * factors)
    span, lines, bands = np.ptp(known) if known.size else 0, list[Trace](), []
    for at, (each, factor) in enumerate(zip(series, factors.tolist(), strict=True)):
        line = curve(data.across, values[:, at] * factor, each.name, each.colour)
        error = curve(data.across, errors[:, at] * factor, each.name)["y"]
        line["meta"] |= {"column": line["name"], "stderr": error, "factor": factor}
        times = f"\N{MULTIPLICATION SIGN} {factor:g}"  # which a lifetime must not seem to have
        line["name"] = _named(
            each, (f" ({times})" if dim == "decay" else f" {times}") * (factor != 1)
        )
        if any(np.array_equal(line["y"], other["y"], equal_nan=True) for other in lines):
            line["line"]["dash"] = "dash"  # or it would hide the spectrum that it is tied to
        if span and 2 * np.count_nonzero(error > span) > len(error):  # its band would fill the plot
            line["name"] += " (undetermined)" * ("undetermined" not in line["name"])
            error = np.full(len(error), np.nan)
        lines.append(line)
        bands.append(_band(line, error))
    chart = line_chart(bands + lines, data.across, title, window)
    # The lines set the range: the band of a poorly known spectrum would flatten all others.
    if reach := BAND_REACH * span:
        limits = {"clipmin": float(known.min() - reach), "clipmax": float(known.max() + reach)}
        chart["layout"]["yaxis"]["autorangeoptions"] = limits
    return chart


def phases(data: PlotData, series: Sequence[Series]) -> Chart:
    """Of oscillations, unwrapped across the positions at which they are known."""
    values, errors = (data.table(f"oscillation_phase{s}", "oscillation") for s in ("", "_stderr"))
    drawn, bands = [], []
    for each in series:
        known, phase = errors[:, each.place] < _KNOWN_PHASE, np.full(len(values), np.nan)
        if known.any():
            turns = np.unwrap(values[known, each.place])
            phase[known] = turns - 2 * np.pi * np.round(np.median(turns) / (2 * np.pi))
        line = curve(data.across, phase, each.name, each.colour) | {"name": _named(each)}
        line["name"] += " (undetermined)" * (not known.any())
        drawn.append(line)
        bands.append(_band(line, curve(data.across, errors[:, each.place], each.name)["y"]))
    return line_chart(bands + drawn, data.across, "phase (rad)")


def population_name(data: PlotData) -> str:
    return "population" if data.along.name == "time" else "component"


def population_place(data: PlotData, position: float) -> str:
    """For their title, if they differ across the data."""
    if data.across.name not in data.arrays["basis"].dims:
        return ""
    return f" at {data.across.label(data.across.snapped([position])[0])}"


def populations(
    data: PlotData,
    position: float | None = None,
    normalise: bool = False,
    window: Window = None,
    series: Sequence[Series] | None = None,
) -> Chart:
    """The components along the model's axis. With dispersion, those at `position`."""
    row = len(data.across.points) // 2 if position is None else data.across.nearest(position)
    basis, title, drawn = data.row("basis", row, "component"), population_name(data), []
    for each in legends.components(data) if series is None else series:
        values = basis[:, each.place]
        # An artifact of unit area towers over populations, which do not pass 1.
        towers = title == "population" and _peak(values, True) > 2 > np.abs(basis).max(0).min()
        size = _peak(values, normalise or towers)
        drawn.append(line := curve(data.along, values / size, each.name, each.colour))
        line["meta"]["column"], line["name"] = line["name"], _named(each)
        if towers and not normalise:
            line["meta"]["factor"] = 1 / size
            line["name"] += " (scaled)"
    return line_chart(
        drawn, data.along, title + population_place(data, data.across.points[row]), window
    )

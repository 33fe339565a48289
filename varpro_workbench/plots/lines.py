"""Traces, spectra and populations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import gaps
from varpro_workbench.plots import style
from varpro_workbench.plots.plot_data import PlotData
from varpro_workbench.plots.scale import Scale, Window
from varpro_workbench.plots.style import Chart
from varpro_workbench.text import brief, significant

Trace = dict[str, Any]
SPECTRA = {
    "amplitude": "species",
    "decay_spectrum": "decay-associated",
    "evolution_spectrum": "evolution-associated",
}
_FEW_POINTS = 8  # so few are marked, or they would be taken for the corners of a curve
_TOWERING = 3  # times the largest spectrum of a state
_HARDLY_FILLED = 0.05  # of the largest population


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


def _cut(
    data: PlotData, scale: Scale, index: int, name: str, normalise: bool, **line: str
) -> list[Trace]:
    """The data faintly, the fit boldly and the residual below."""
    keys = ("data", "fitted", "residual") if data.fitted else ("data",)
    side = 0 if scale.name == data.along.name else 1
    seen, *model = (data.matrix(key).take(index, side) for key in keys)
    size = _peak(model[0] if model else seen, normalise)
    if not model:
        return [curve(scale, seen / size, name, **line)]
    aside, colour = {"showlegend": False, "legendgroup": name}, line["colour"]
    fit = curve(scale, model[0] / size, name, **line)
    fit["meta"]["column"] = f"{fit['name']} fit"
    faint = curve(scale, seen / size, f"{name} data", colour, width=1) | {"opacity": 0.5}
    below = curve(scale, model[1] / size, f"{name} residual", colour, width=1) | {"yaxis": "y2"}
    return [faint | aside, fit, below | aside]


def _cuts(
    several: Sequence[PlotData], where: Sequence[float], along: bool, normalise: bool
) -> list[Trace]:
    """A colour for each cut and a dash for each dataset, all on the first one's axis."""
    drawn = []
    for order, data in enumerate(several):
        own, other = (data.along, data.across) if along else (data.across, data.along)
        scale = replace(several[0].along if along else several[0].across, points=own.points)
        dash = style.DASHES[order % len(style.DASHES)]
        overlaid = {"showlegend": False, "legendgroup": data.name} if order else {}
        for number, index in enumerate(dict.fromkeys(map(other.nearest, where))):
            name = other.label(other.points[index])
            if along and (data.single or data.image):
                name = "trace" if data.single else f"pixel {index}"
            name = f"{data.name}, {name}" if order else name
            colour = style.cut_colour(number)
            cut = _cut(data, scale, index, name, normalise, colour=colour, dash=dash)
            drawn += [line | overlaid for line in cut]
        if order:  # one entry in the legend for all its lines
            key = {"type": "scatter", "mode": "lines", "x": [None], "y": [None]}
            look = {"name": style.text(data.name), "line": {"color": style.GREY, "dash": dash}}
            drawn.append(key | look | {"legendgroup": data.name})
    return drawn


def _with_residuals(
    drawn: list[Trace], data: PlotData, scale: Scale, normalise: bool, window: Window
) -> Chart:
    chart = line_chart(drawn, scale, "normalised signal" if normalise else data.signal, window)
    if data.fitted:
        layout = chart["layout"]
        layout["yaxis"]["domain"] = [0.27, 1]
        reach = max(_peak(line["y"], True) for line in drawn if "yaxis" in line)
        tick = significant(0.7 * reach, 1)
        strip = {"range": [-1.1 * reach, 1.1 * reach], "tickvals": [-tick, tick]}
        layout["yaxis2"] = style.axis("residual", domain=[0, 0.2], zeroline=True, **strip)
        layout["xaxis"]["anchor"] = "y2"
    return chart


def traces(
    several: Sequence[PlotData],
    positions: Sequence[float] = (),
    normalise: bool = False,
    window: Window = None,
    logarithmic: bool = False,
) -> Chart:
    """The data along the model's axis at some positions, with their fits and residuals."""
    drawn = _cuts(several, positions or several[0].strong_positions(), True, normalise)
    chart = _with_residuals(drawn, several[0], several[0].along, normalise, window)
    measured = drawn[0]["y"][drawn[0]["y"] > 0]
    if logarithmic and measured.size:
        # Before the pulse a model falls without end, so the data set the foot of the axis.
        foot = {"minallowed": float(max(measured.min(), 1e-6 * measured.max())) / 2}
        chart["layout"]["yaxis"] |= {"type": "log", "dtick": 1, "autorangeoptions": foot}
    return chart


def slices(
    several: Sequence[PlotData],
    points: Sequence[float] = (),
    normalise: bool = False,
    window: Window = None,
) -> Chart:
    """The data across the other axis: the spectra at some times."""
    if several[0].single or several[0].image:
        return style.nothing("These data have no spectra.")
    drawn = _cuts(several, points or several[0].spread_points(), False, normalise)
    return _with_residuals(drawn, several[0], several[0].across, normalise, window)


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


def _series(data: PlotData, kind: str) -> tuple[str, list[str], list[str]]:
    """The dimension that the spectra of one kind are listed along, their names and colours."""
    if kind == "amplitude":
        return "component", data.components, [data.colours[c] for c in data.components]
    lifetimes = np.median(data.table("lifetime", "decay"), axis=0)
    names = [f"{brief(value)} {data.along.unit}".strip() for value in lifetimes]
    return "decay", names, [style.cut_colour(number) for number in range(len(names))]


def _factors(data: PlotData, peaks: Array) -> Array:
    """For each component 1, or a power of ten that keeps its spectrum from flattening the rest.

    Well filled states are never shrunk, so that their spectra can be compared by eye.
    """
    factors, states = np.ones(len(peaks)), np.array([c in data.states for c in data.components])
    if states.any():
        basis = data.table("basis", data.along.name, "component")
        filled = np.abs(basis[len(basis) // 2]).max(axis=0)
        states &= filled >= _HARDLY_FILLED * filled[states].max()
        if usual := peaks[states].max(initial=0):
            towers = peaks > _TOWERING * usual
            factors[towers] = 10 ** np.floor(np.log10(_TOWERING / 2 * usual / peaks[towers]))
    return factors


def spectra(
    data: PlotData, kind: str = "amplitude", normalise: bool = False, window: Window = None
) -> Chart:
    """The amplitudes of each component, with a band of one standard error either side.

    `kind` is a key of SPECTRA. One trace has a bar for each component.
    """
    kind = kind if kind in data.arrays else "amplitude"
    dim, names, colours = _series(data, kind)
    values, errors = data.table(kind, dim), data.table(f"{kind}_stderr", dim)
    title = "normalised amplitude" if normalise else "amplitude"
    if data.single:
        bars = {"type": "bar", "x": list(map(style.text, names)), "y": values[0]}
        spread = {"array": np.where(np.isfinite(errors[0]), errors[0], 0), "color": style.GREY}
        bars |= {"error_y": spread, "marker": {"color": colours}, "showlegend": False}
        x = style.axis(dim, type="category")
        return style.chart([bars], x, style.axis("amplitude", zeroline=True))
    peaks, factors = np.fmax.reduce(np.abs(values), initial=0), np.ones(len(names))
    if normalise:
        values, errors = (each / np.where(peaks, peaks, 1) for each in (values, errors))
    elif kind == "amplitude":
        factors = _factors(data, peaks)
    known = np.nan_to_num(values * factors)
    span, lines, bands = np.ptp(known), [], []
    for at, (name, factor) in enumerate(zip(names, factors.tolist(), strict=True)):
        line = curve(data.across, values[:, at] * factor, name, colours[at])
        error = curve(data.across, errors[:, at] * factor, name)["y"]
        line["meta"] |= {"column": line["name"], "stderr": error, "factor": factor}
        if factor != 1:
            line["name"] += f" \N{MULTIPLICATION SIGN} {factor:g}"
        if span and 2 * np.count_nonzero(error > span) > len(error):  # its band would fill the plot
            line["name"] += " (undetermined)"
            error = np.full(len(error), np.nan)
        lines.append(line)
        bands.append(_band(line, error))
    chart = line_chart(bands + lines, data.across, title, window)
    # The lines set the range: the band of a poorly known spectrum would flatten all others.
    if reach := 0.3 * span:
        limits = {"clipmin": float(known.min() - reach), "clipmax": float(known.max() + reach)}
        chart["layout"]["yaxis"]["autorangeoptions"] = limits
    return chart


def populations(
    data: PlotData, position: float | None = None, normalise: bool = False, window: Window = None
) -> Chart:
    """The components along the model's axis. With dispersion, those at `position`."""
    basis = data.table("basis", data.along.name, "component")
    row = len(basis) // 2 if position is None else data.across.nearest(position)
    title = "population" if data.along.name == "time" else "component"
    drawn = []
    for values, name in zip(basis[row].T, data.components, strict=True):
        # An artifact of unit area towers over populations, which do not pass 1.
        towers = title == "population" and _peak(values, True) > 2 > np.abs(basis[row]).max(0).min()
        size = _peak(values, normalise or towers)
        drawn.append(line := curve(data.along, values / size, name, data.colours[name]))
        if towers and not normalise:
            line["meta"] |= {"column": line["name"], "factor": 1 / size}
            line["name"] += " (scaled)"
    if data.across.name in data.arrays["basis"].dims:
        title += f" at {data.across.label(data.across.points[row])}"
    return line_chart(drawn, data.along, title, window)

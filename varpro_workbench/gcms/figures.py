"""Chromatograms, resolved profiles, and mass spectra against those of a library."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.gcms.batch import Totals
from varpro_workbench.gcms.compounds import Compounds
from varpro_workbench.gcms.naming import shown_names
from varpro_workbench.gcms.window import Window
from varpro_workbench.plots import style
from varpro_workbench.plots.style import Chart
from varpro_workbench.text import with_unit

# The markers of the peaks stand at this multiple of the highest point.
MARKER_HEIGHT = 1.1
_LABELLED_IONS = 5
_line = partial(style.line, width=1.5)


def _colour(compound: int) -> str:
    return style.COMPONENT_COLOURS[(compound - 1) % len(style.COMPONENT_COLOURS)]


def label_of(compounds: Compounds, number: int) -> str:
    own = compounds.table.sel(compound=number)
    time = f"{float(own['retention_time']):.5g} {compounds._unit}".rstrip()
    return f"{number}: {shown_names(own)[0] or time}"


def chromatograms(
    totals: Totals, unit: str, window: tuple[float, float] | None = None, log: bool = False
) -> Chart:
    """The times and the total signal of each run, overlaid, with a window shaded."""
    traces = [
        _line(time, total, name, style.cut_colour(number))
        for number, (name, (time, total)) in enumerate(totals.items())
    ]
    shade = {"type": "rect", "yref": "y domain", "y0": 0, "y1": 1, "layer": "below"}
    shade |= {"fillcolor": style.GREY, "opacity": 0.3, "line": {"width": 0}}
    shapes = [] if window is None else [shade | {"x0": window[0], "x1": window[1]}]
    title, scale = ("total ions (log)", {"type": "log", "dtick": 1}) if log else ("total ions", {})
    return style.chart(
        traces, style.axis(with_unit("time", unit)), style.axis(title, **scale), shapes=shapes
    )


def numbered(compounds: Compounds, log: bool = False) -> Chart:
    """The chromatograms, with a compound's number over its peak wherever there is room."""
    totals, table = compounds._origin.totals, compounds.table
    chart = chromatograms(totals, compounds._unit, log=log)
    time, signal = (np.concatenate(each) for each in zip(*totals.values(), strict=True))
    time, signal = time[signal > 0], signal[signal > 0]
    if not len(signal):
        return chart
    x, numbers = table["retention_time"].to_numpy(), table["compound"].to_numpy()
    y, sizes = np.zeros(len(x)), table["area"].fillna(0).to_numpy()
    for at, lead in enumerate(table["sample"].to_numpy()[sizes.argmax(axis=1)]):
        near = np.abs(totals[lead][0] - x[at]) <= table["width"].to_numpy()[at] / 2
        y[at] = np.nanmax(totals[lead][1][near], initial=0)
    scale: Any = np.log10 if log else np.asarray
    low, high = (scale(np.quantile(signal, 0.01) / 1.5) if log else 0), scale(signal.max())
    shown: list[int] = []
    for at in (at for at in np.argsort(-sizes.max(axis=1), kind="stable").tolist() if y[at] > 0):
        beside = np.abs(x[shown] - x[at]) / np.ptp(time)
        level = np.abs(scale(y[shown]) - scale(y[at])) < 0.06 * (high - low)
        # A small compound's number would be taken for that of the large one that it lies under.
        if not ((beside < 0.002) | (level & (beside < 0.018))).any():
            shown.append(at)
    labels = {"type": "scatter", "mode": "text", "name": "compounds", "x": x[shown], "y": y[shown]}
    labels |= {"text": list(map(str, numbers[shown])), "textposition": "top center"}
    names = [style.text(label_of(compounds, number)) for number in numbers[shown]]
    chart["data"].append(labels | {"hovertext": names, "hoverinfo": "text", "showlegend": False})
    chart["layout"]["yaxis"]["range"] = [float(low), float(high + 0.1 * (high - low))]
    return chart


def highest(arrays: xr.Dataset) -> float:
    """Of what `profiles` draws for one sample."""
    return float(max(arrays[key].sum("mz").max() for key in ("data", "fitted"))) or 1.0


def profiles(
    window: Window, compounds: Compounds, sample: str, labels: Sequence[str] = ()
) -> Chart:
    """On the first run's time. Each compound has its fitted shape, and dots for its free one."""
    arrays, table = window.samples[sample], compounds.table
    time = arrays["time"].to_numpy() - arrays.attrs["shift"]
    total = arrays[["data", "fitted", "baseline"]].sum("mz")
    traces = [
        _line(time, total["data"].values, "data", style.GREY) | style.dots(style.GREY, 5),
        _line(time, total["fitted"].values, "fit", style.GREY) | {"showlegend": False},
        _line(time, total["baseline"].values, "baseline", style.GREY, dash="dot"),
    ]
    numbers = table["compound"].to_numpy().tolist()
    colours = [_colour(number) for number in numbers]
    for number, colour in zip(numbers, colours, strict=True):
        own, name = (
            arrays.sel(compound=number),
            labels[number - 1] if labels else label_of(compounds, number),
        )
        traces.append(_line(time, own["profile"].to_numpy(), name, colour) | {"fill": "tozeroy"})
        free = _line(time, own["refined"].to_numpy(), f"{name}, refined", colour)
        traces.append(free | style.dots(colour, 3) | {"legendgroup": name, "showlegend": False})
    top = highest(arrays)
    times, heights = table["retention_time"].to_numpy(), np.full(len(numbers), MARKER_HEIGHT * top)
    peaks = {"type": "scatter", "x": times, "y": heights, "name": "peaks", "showlegend": False}
    looks = {"cliponaxis": False, "hoverinfo": "x"}
    traces.append(peaks | looks | style.dots(colours, 11, symbol="triangle-down"))
    x = style.axis(with_unit("time", compounds._unit), range=[window.start, window.end])
    return style.chart(traces, x, style.axis("total ions", range=[-0.02 * top, 1.18 * top]))


def _sticks(spectrum: xr.DataArray, name: str, colour: str, sign: int) -> list[dict[str, Any]]:
    spectrum = spectrum[spectrum.to_numpy() > 0]
    mz, heights = spectrum["mz"].to_numpy().astype(float), sign * spectrum.to_numpy()
    y = np.column_stack([0 * heights, heights, np.nan * heights]).ravel()
    sticks = _line(np.repeat(mz, 3), y, name, colour)
    sticks["meta"]["real"] = np.arange(len(y)) % 3 == 1
    tops: list[int] = []
    for at in np.argsort(-np.abs(heights)).tolist():
        clear = (np.abs(mz[tops] - mz[at]) > np.ptp(mz) / 20).all()
        if clear and len(tops) < _LABELLED_IONS:
            tops.append(at)
    labels = {"type": "scatter", "mode": "text", "name": "ions", "x": mz[tops], "y": heights[tops]}
    labels |= {"text": [f"{mass:g}" for mass in mz[tops]], "textfont": {"size": 10}}
    labels |= {"textposition": "top center" if sign > 0 else "bottom center", "hoverinfo": "skip"}
    return [sticks, labels | {"showlegend": False, "legendgroup": name}]


def mirror(compounds: Compounds, number: int, hit: int = 1, label: str = "") -> Chart:
    """A compound's spectrum upward, and that of one of its library hits downward; 0 is none."""
    own = compounds.table.sel(compound=number)
    traces = _sticks(own["spectrum"], label or label_of(compounds, number), _colour(number), 1)
    library = compounds._origin.library
    mirrored = library is not None and 0 < hit <= own.sizes.get("hit", 0)
    if library is not None and mirrored:
        best = own.sel(hit=hit)
        match, reverse = (float(best[key]) for key in ("hit_match", "hit_reverse_match"))
        name = f"{best['hit_name'].item()} (match {match:.2f}, reverse {reverse:.2f})"
        traces += _sticks(library.spectrum(int(best["hit_record"])), name, style.GREY, -1)
    ticks = {"tickvals": [-100, -50, 0, 50, 100], "ticktext": ["100", "50", "0", "50", "100"]}
    y = style.axis("intensity (%)", range=[-125 * mirrored, 125], zeroline=True, **ticks)
    return style.chart(traces, style.axis("m/z"), y)


def areas(compounds: Compounds) -> Chart:
    """Each sample's areas, with their errors, at the retention times."""
    table, traces = compounds.table, []
    sizes = table["area"].to_numpy()[(table["detected"] & (table["area"] > 0)).to_numpy()]
    if not len(sizes):
        return style.nothing("No compound was detected.")
    names = [style.text(label_of(compounds, number)) for number in table["compound"].to_numpy()]
    for at, sample in enumerate(table["sample"].to_numpy()):
        own, colour = table.sel(sample=sample), style.cut_colour(at)
        shown = own["area"].where(own["detected"]).to_numpy()
        bars = {"array": own["area_stderr"].to_numpy(), "color": colour, "width": 0}
        more = {"error_y": bars, "text": names, "hovertemplate": "%{text}<br>%{y:.4~g}"}
        trace = _line(table["retention_time"].to_numpy(), shown, sample, colour)
        traces.append(trace | style.dots(colour, 6) | more)
    ends = np.log10([sizes.min() / 2, 2 * sizes.max()]).tolist()
    y = style.axis(f"area ({table.attrs['areas']})", type="log", range=ends)
    return style.chart(traces, style.axis(with_unit("time", compounds._unit)), y)

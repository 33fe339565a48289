"""One decay with its fit: as a phased spectrum with each line, and as it was measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import unit_of
from varpro_workbench.model.model import resonances
from varpro_workbench.plots import lines, style
from varpro_workbench.plots.legends import Series
from varpro_workbench.plots.plot_data import PlotData
from varpro_workbench.plots.scale import Scale
from varpro_workbench.plots.style import Chart

_PROMINENT = 5.0  # times the median of a spectrum's modulus, which is about that of its noise
_SEEN = 0.02  # of the highest peak: lower ones need not be in view
_MARGIN, _WIDTHS = 0.1, 4  # beside the peaks: of their stretch, or in widths of the broadest
_LETTER, _ROW = 0.011, 0.075  # about the size of a label's letter, as shares of the two axes
_FIT, _PARTS = style.CUT_COLOURS[3], {"real": style.CUT_COLOURS[0], "imag": style.CUT_COLOURS[1]}


def strongest_row(data: PlotData) -> int:
    return int(np.nan_to_num(data.matrix("data") ** 2).sum(axis=1).argmax())


def _of_decay(data: PlotData, key: str, row: int) -> xr.Variable:
    assert data.spectra is not None
    return data.spectra.arrays.variables[key].isel(data.place(row), missing_dims="ignore")


def peaks_window(data: PlotData) -> tuple[float, float]:
    """The stretch that has the strongest decay's peaks. Only a line outside it widens it, so that
    an edit does not move a peak from under the pointer."""
    from scipy.signal import find_peaks  # slow to import

    spectra, points, row = data.spectra, data.along.points, strongest_row(data)
    assert spectra is not None
    size = np.abs(spectra.of(_of_decay(data, "data", row), data.place(row)).values)
    least = max(_PROMINENT * np.median(size), _SEEN * size.max())
    peaks, found = find_peaks(size, prominence=least, width=0)
    if not len(peaks):
        return points[0], points[-1]
    margin = max(
        _MARGIN * np.ptp(points[peaks]), _WIDTHS * found["widths"].max() * (points[1] - points[0])
    )
    low, high = points[peaks[0]] - margin, points[peaks[-1]] + margin
    centres, widths = (_of_decay(data, f"line_{key}", row).values for key in ("frequency", "width"))
    narrow = np.abs(widths) < np.ptp(spectra.frequencies) / 20
    for centre in np.interp(centres[narrow], spectra.frequencies, points):
        if not low < centre < high:
            low, high = min(low, centre - margin), max(high, centre + margin)
    return max(low, points[0]), min(high, points[-1])


def _with_residual(chart: Chart) -> Chart:
    """As a strip below, which the lines on the second axis fill."""
    layout = chart["layout"]
    below = [np.abs(np.nan_to_num(each["y"])).max() for each in chart["data"] if "yaxis" in each]
    reach = 1.1 * float(max(below)) or 1.0
    layout["yaxis"]["domain"], layout["xaxis"]["anchor"] = [0.22, 1], "y2"
    strip = lines.strip(-reach, reach)
    layout["yaxis2"] = style.axis("residual", domain=[0, 0.17], zeroline=True, **strip)
    return chart


def spectrum(data: PlotData, row: int, window: Sequence[float], shown: Sequence[Series]) -> Chart:
    """Only the points within the `window` are drawn."""
    spectra, place, points = data.spectra, data.place(row), data.along.points
    assert spectra is not None
    low, high = np.searchsorted(points, sorted(window))
    part = slice(max(low - 1, 0), high + 1)
    scale = replace(data.along, points=points[part])
    seen, fitted, residual = (data.matrix(key)[row, part] for key in ("data", "fitted", "residual"))
    components = _of_decay(data, "basis", row) * _of_decay(data, "amplitude", row)
    names, terms = data.model.components, resonances(data.model)
    both = np.concatenate([seen, fitted, [0]])
    span = float(np.ptp(both)) or 1.0
    drawn, tops = [lines.curve(scale, seen, "data", style.GREY, width=1)], []
    for each in shown:
        own = [names.index(name) for name in terms[each.place].components]
        values = spectra.of(components.isel(component=own).sum("component"), place).values.real[
            part
        ]
        drawn.append(
            lines.curve(scale, values, each.name, each.colour, width=1.2) | {"showlegend": False}
        )
        if 0 < (top := int(np.abs(values).argmax())) < len(values) - 1:
            tops.append((abs(values[top]), scale.points[top], max(fitted[top], seen[top], 0), each))
    drawn.append(lines.curve(scale, fitted, "fit", _FIT, width=1.2))
    below = lines.curve(scale, residual, "residual", style.GREY, width=1)
    tallest_first = [top[1:] for top in sorted(tops, key=lambda top: -top[0])]
    drawn += _labels(tallest_first, float(np.ptp(scale.points)), span)
    drawn.append(below | {"yaxis": "y2", "showlegend": False})
    chart = _with_residual(lines.line_chart(drawn, scale, data.signal))
    chart["layout"]["yaxis"]["range"] = [both.min() - 0.05 * span, both.max() + 1.6 * _ROW * span]
    return chart


def _labels(tops: Sequence[tuple[float, float, Series]], width: float, span: float) -> list[Chart]:
    """The names above the lines. One that would cover another moves up, or is left out."""
    placed: list[tuple[float, float, Series]] = []
    ceiling = max((y for _, y, _ in tops), default=0.0)
    for x, y, line in tops:
        near = [
            at
            for own, at, other in placed
            if abs(own - x) < _LETTER * width * (len(line.name) + len(other.name)) / 2
        ]
        free = (
            at
            for at in y + _ROW * span * np.arange(3)
            if all(abs(at - other) > 0.99 * _ROW * span for other in near)
        )
        if (height := next(free, np.inf)) <= ceiling:
            placed.append((x, height, line))
    look = {
        "type": "scatter",
        "mode": "text",
        "textposition": "top center",
        "showlegend": False,
        "hoverinfo": "skip",
    }
    return [
        look
        | {
            "x": np.array([x]),
            "y": np.array([y]),
            "text": [style.text(line.name)],
            "textfont": {"color": line.colour, "size": 10},
        }
        for x, y, line in placed
    ]


def time_scale(data: PlotData) -> tuple[Array, Scale]:
    """The order of the points, and their scale."""
    assert data.spectra is not None
    arrays, along = data.spectra.arrays, data.spectra.along
    order = np.argsort(times := np.asarray(arrays[along], float), kind="stable")
    return order, Scale(along, unit_of(arrays, along), times[order])


def decay(data: PlotData, row: int) -> Chart:
    """Both parts of the data faintly and of the fit boldly, as they were measured."""
    order, scale = time_scale(data)
    seen, fitted, residual = (
        _of_decay(data, k, row).values[order] for k in ("data", "fitted", "residual")
    )
    drawn = []
    for part, colour in _PARTS.items():
        name = "real" if part == "real" else "imaginary"
        drawn += lines.data_and_fit(scale, getattr(seen, part), getattr(fitted, part), name, colour)
        drawn[-1]["line"]["width"] = 1
        below = lines.curve(scale, getattr(residual, part), f"{name} residual", colour, width=1)
        drawn.append(below | {"yaxis": "y2", "showlegend": False, "legendgroup": name})
    return _with_residual(lines.line_chart(drawn, scale, "signal"))

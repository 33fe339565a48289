"""Time zero: the curve that it follows across the data, and the data with that taken out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import gaps
from varpro_workbench.model.irf import GaussianIRF
from varpro_workbench.plots import lines
from varpro_workbench.plots.plot_data import PlotData
from varpro_workbench.plots.scale import Scale

_MARGIN = 12  # points of the time axis that are shown on each side of the curve, at least
_WIDTHS = 5  # standard deviations of the response, likewise


def delays_of(data: PlotData) -> Scale:
    """The measured times, counted from the middle one of the time zeros."""
    along = data.along
    points = along.points - np.nanmedian(data.table("time_zero"))
    return replace(along, points=points, origin=0.0)


def shifted(values: Array, times: Scale, wanted: Array) -> Array:
    """Each row at its own `wanted` times, linearly interpolated.

    It is NaN beyond the record, beside a masked point, and within a stretch that was left out.
    """
    left_out = np.flatnonzero(gaps(times.drawn(times.points)))
    pairs = zip(wanted, values, strict=True)
    found = np.array([np.interp(at, times.points, row, np.nan, np.nan) for at, row in pairs])
    for gap in left_out:
        found[(wanted > times.points[gap]) & (wanted < times.points[gap + 1])] = np.nan
    return found


def corrected(data: PlotData, delays: Scale, at: Sequence[float] = ()) -> PlotData:
    """The data, fit and residual at `delays` from each position's own time zero, or just `at`."""
    delays = replace(delays, points=np.unique(at)) if at else delays
    wanted = data.table("time_zero")[:, None] + delays.points
    keys = ("data", "fitted", "residual")
    return data.resampled(delays, {k: shifted(data.matrix(k), data.along, wanted) for k in keys})


def around_time_zero(data: PlotData) -> tuple[float, float]:
    zeros, times = data.table("time_zero"), data.along.points
    low, high = float(np.nanmin(zeros)), float(np.nanmax(zeros))
    places = np.searchsorted(times, [low, high]) + np.array([-_MARGIN, _MARGIN])
    first, last = times[np.clip(places, 0, len(times) - 1)].tolist()
    reach, irf = (high - low) / 2, data.model.irf
    if isinstance(irf, GaussianIRF) and (sigma := irf.own_sigma(data.scope)) is not None:
        reach = max(reach, _WIDTHS * data.stretch * float(sigma.value.max()))
    return max(min(first, low - reach), times[0]), min(max(last, high + reach), times[-1])


def curve(data: PlotData, times: Scale, name: str, colour: str) -> lines.Trace:
    """For a map, which has time across and the positions upward."""
    line = lines.curve(data.across, times.drawn(data.table("time_zero")), name, colour)
    return line | {
        "x": line["y"],
        "y": line["x"],
        "hoverinfo": "skip",
        "hovertemplate": None,
        "showlegend": True,
    }

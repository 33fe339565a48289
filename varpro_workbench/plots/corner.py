"""The corner plot of a posterior or a bootstrap."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from plotly.graph_objects import Figure

from varpro_workbench.core.problem import Array
from varpro_workbench.plots import style
from varpro_workbench.plots.overview import figure
from varpro_workbench.plots.style import Chart
from varpro_workbench.text import with_unit

_MOST_DOTS, _FEW_DOTS, _BARS, _GAP = 1500, 300, 30, 0.015


def corner(samples: xr.Dataset, intervals: Mapping[str, tuple[float, float]]) -> Figure:
    """Of the parameters that `intervals` names."""
    drawn = {name: samples[name].to_numpy().ravel() for name in intervals}
    chart = corner_chart(drawn, {name: samples[name].attrs["units"] for name in drawn}, intervals)
    size = 160 + 140 * max(len(drawn), 2)
    chart["layout"] |= {"width": size, "height": size, "margin": {"t": 20, "r": 20}}
    return figure(chart)


def corner_chart(
    drawn: Mapping[str, Array],
    units: Mapping[str, str],
    intervals: Mapping[str, tuple[float, float]],
) -> Chart:
    """Each parameter's histogram with its interval dotted, and each pair's samples."""
    names, values, colour = list(drawn), list(drawn.values()), style.cut_colour(0)
    titles = [with_unit(name, units[name]) for name in names]
    count, traces, rules, layout = len(names), [], [], dict[str, Any]()
    some = slice(None, None, -(-len(values[0]) // _MOST_DOTS))
    for number, (row, column) in enumerate(zip(*np.tril_indices(count), strict=True), 1):
        x, y = (f"{axis}{number if number > 1 else ''}" for axis in "xy")
        if row == column:
            heights, edges = np.histogram(values[row], min(_BARS, 2 + len(values[row]) // 10))
            trace = style.line(
                edges, np.append(heights, heights[-1]), names[row], colour, shape="hv"
            )
            for end in intervals[names[row]]:
                rules.append(style.rule(style.GREY, x=end) | {"xref": x, "yref": f"{y} domain"})
        else:
            trace = style.line(values[column][some], values[row][some], names[row], colour)
            trace |= style.dots(colour, 3, opacity=0.3 if len(values[0]) > _FEW_DOTS else 0.7)
        del trace["customdata"]  # its cells make no one table
        trace["hovertemplate"] = "%{x:.5~g}, %{y:.5~g}<extra></extra>"
        traces.append(trace | {"xaxis": x, "yaxis": y, "showlegend": False})
        low, left = bool(row == count - 1), bool(column == 0 < row)
        for own, other, place, shown, at in (
            (x, y, column, low, column),
            (y, x, count - 1 - row, left, row),
        ):
            keys = {"anchor": other, "showticklabels": shown, "nticks": 3, "tickangle": 0}
            keys["domain"] = [place / count + _GAP, (place + 1) / count - _GAP]
            if own == x or row != column:
                keys["range"] = [values[at].min(), values[at].max()]
            layout[f"{own[0]}axis{own[1:]}"] = style.axis(
                (titles if own == x else names)[at] * shown, **keys
            )
    return {"data": traces, "layout": layout | {"shapes": rules, "showlegend": False}}

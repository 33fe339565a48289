"""Plots for judging a fit: singular vectors and values, correlations, profiles and regions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.plots import style
from varpro_workbench.plots.lines import curve, line_chart
from varpro_workbench.plots.maps import COLOUR_BAR, image
from varpro_workbench.plots.plot_data import PlotData
from varpro_workbench.plots.scale import Scale, Window
from varpro_workbench.plots.style import Chart
from varpro_workbench.results.profile import Profile
from varpro_workbench.results.result import Result
from varpro_workbench.text import with_unit

_ONE_TRACE = "One trace has no singular vectors."
_VECTORS = {"data": 4, "misfit": 2}
_VALUES = 15
_MARGIN = 1.03  # the largest value of a finite matrix scatters about the edge
_MOST_PARAMETERS = 40
# The median size of the step between two points of Gaussian noise, in standard deviations.
_MEDIAN_STEP = 0.9539


def singular_vectors(data: PlotData, key: str, left: bool, window: Window = None) -> Chart:
    """Of "data" or "misfit". The left ones run along the model's axis."""
    if data.single:
        return style.nothing(_ONE_TRACE)
    found = data.singular(key, _VECTORS[key])
    if data.image and not left:
        return image(data, found.right[:, 0], "first vector", signed=True)
    scale, vectors = (data.along, found.left) if left else (data.across, found.right)
    unseen = np.isnan(data.matrix(key)).all(axis=0 if left else 1)
    drawn = [
        curve(scale, np.where(unseen, np.nan, vector), str(n + 1), style.cut_colour(n), width=1.3)
        | {"legendrank": n}
        for n, vector in enumerate(vectors.T)
    ]
    return line_chart(drawn[::-1], scale, "singular vector", window)


def noise_floor(matrix: Array) -> float:
    """About the largest singular value that the noise alone would have.

    Each row's noise is taken from the steps between neighbours. For even noise this is
    sigma (sqrt(rows) + sqrt(columns)), the edge of the Marchenko-Pastur law.
    """
    steps = np.abs(np.diff(matrix.astype(float), axis=1))
    steps = steps[np.isfinite(steps).any(axis=1)]
    variances = (np.nanmedian(steps, axis=1) / _MEDIAN_STEP) ** 2 if steps.size else np.zeros(1)
    if not (total := variances.sum()):
        return 0.0
    edge = np.sqrt(total) + np.sqrt(matrix.shape[1] * (variances / total) @ variances)
    return float(_MARGIN * edge)


def singular_values(data: PlotData, key: str) -> Chart:
    """Those above the noise floor stand for something other than noise."""
    if data.single:
        return style.nothing(_ONE_TRACE)
    values, floor = data.singular(key, _VALUES).values, noise_floor(data.matrix(key))
    numbers = Scale("number", "", np.arange(1.0, len(values) + 1))
    colours = [style.cut_colour(0) if value > floor else style.GREY for value in values]
    dots = curve(numbers, values, "singular value") | style.dots(colours, 7)
    drawn = [dots | {"showlegend": False}]
    if floor:
        level = np.full(len(values), floor)
        drawn.append(curve(numbers, level, "noise floor", style.GREY, dash="dash", width=1.2))
    y = style.axis("singular value", type="log", tickformat=".3~g")
    if len(shown := [value for value in (*values, floor) if value > 0]):
        decades = np.log10(max(shown) / min(shown))
        if 0.7 < decades < 3:  # plotly would label every digit, one on top of the next
            y["dtick"] = "D2"
    return style.chart(drawn, style.axis("number"), y)


def correlations(result: Result) -> Chart:
    matrix = result.correlation[:_MOST_PARAMETERS, :_MOST_PARAMETERS]
    if len(matrix) < 2:
        return style.nothing("Correlations need two free parameters.")
    names = [style.text(name) for name in matrix["parameter"].values]
    trace = {
        "type": "heatmap",
        "z": matrix.to_numpy(),
        "x": names,
        "y": names,
        "zmin": -1,
        "zmax": 1,
        "xgap": 1,
        "ygap": 1,
        "colorscale": style.SIGNED,
        "colorbar": COLOUR_BAR,
        "hovertemplate": "%{x} and %{y}: %{z:.3f}<extra></extra>",
        "texttemplate": "%{z:.2f}" if len(names) <= 10 else "",
    }
    axis = {"type": "category", "automargin": True, "showgrid": False}
    return style.chart([trace], axis, axis | {"autorange": "reversed"})


def profile_interval(profile: Profile, unit: str = "") -> Chart:
    """How far the best sum of squares rises as one parameter moves, and the interval."""
    values, least = profile.values, profile.rss.min()
    limit = np.full(len(values), profile.threshold - least)
    label = f"{100 * profile.level:g} %: {profile.low:.5g} to {profile.high:.5g}"
    rise = style.line(values, profile.rss - least, "profile", style.cut_colour(0))
    level = style.line(values, limit, label, style.GREY, dash="dash", width=1.2)
    drawn = [level, rise | {"mode": "lines+markers", "showlegend": False}]
    finite = filter(np.isfinite, (profile.low, profile.high))
    ends = [style.rule(style.GREY, x=end) for end in finite]
    y = style.axis("rise in the misfit")
    return style.chart(drawn, style.axis(with_unit(profile.parameter, unit)), y, shapes=ends)


def joint_region(
    outline: xr.Dataset, best: Array, covariance: Array, titles: Sequence[str]
) -> Chart:
    """Two parameters' region, beside the ellipse that their standard errors would give."""
    level = outline.attrs["level"]
    edge = np.array([np.append(each, each[0]) for each in outline.data_vars.values()])
    edge[:, ~np.isfinite(edge).all(axis=0)] = np.nan
    own = style.line(edge[0], edge[1], f"{100 * level:g} % region", style.cut_colour(0))
    drawn = [own | {"mode": "lines+markers", "marker": {"size": 4}}]
    if np.isfinite(covariance).all():
        values, vectors = np.linalg.eigh(covariance)
        angles = np.linspace(0, 2 * np.pi, 73)
        radii = np.sqrt(-2 * np.log(1 - level) * values.clip(0))
        x, y = best[:, None] + vectors * radii @ [np.cos(angles), np.sin(angles)]
        drawn.append(
            style.line(x, y, "from the standard errors", style.GREY, dash="dash", width=1.2)
        )
    centre = style.line(best[:1], best[1:], "fit", style.GREY)
    drawn.append(centre | style.dots(style.cut_colour(0), 7) | {"showlegend": False})
    return style.chart(drawn, *(style.axis(title, nticks=5) for title in titles))

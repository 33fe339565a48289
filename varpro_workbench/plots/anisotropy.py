"""r(t) from a parallel and a perpendicular dataset, as measured and as fitted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from varpro_workbench.analysis.dataset import angle_of
from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse
from varpro_workbench.model.terms.curves import Offset
from varpro_workbench.plots import chirp, lines, style
from varpro_workbench.plots.plot_data import PlotData
from varpro_workbench.plots.scale import Window
from varpro_workbench.plots.style import Chart
from varpro_workbench.results.result import Result

# r lies between -0.2 and 0.4. Where its noise passes this, there is too little signal to show it.
_MOST_NOISE = 0.1
_LEAST_SIGNAL = 1e-3  # of the peak, for data that have no noise


def polarized(result: Result) -> tuple[list[str], list[str]]:
    """The names of the parallel datasets, and of the perpendicular ones."""
    angles = {name: angle_of(each) for name, each in result.analysis.datasets.items()}
    known = {name: angle % 180 for name, angle in angles.items() if angle is not None}
    return [n for n in known if known[n] == 0], [n for n in known if known[n] == 90]


def _trace(data: PlotData, row: int, perpendicular: bool) -> Array:
    """The data, the fit and the noise, without the fitted offsets, the scale and the G factor."""
    seen, fitted, residual = (data.matrix(key)[row] for key in ("data", "fitted", "residual"))
    noise = np.sqrt(np.abs(fitted)) if data.noise.counts else _rms(residual) + 0 * fitted
    offsets = [term.name for term in data.model.terms if isinstance(term, Offset)]
    chosen = np.isin(data.components, offsets)
    basis = data.table("basis", data.along.name, "component")[row]
    offset = basis[:, chosen] @ data.table("amplitude", "component")[row, chosen]
    factor = 1 / data.scope.value(data.result.analysis.datasets[data.name].scale).value
    if perpendicular and data.model.anisotropy is not None:
        factor = factor * data.scope.value(data.model.anisotropy.g_factor).value
    return np.asarray(np.array([seen - offset, fitted - offset, noise]) * data.by_row(factor)[row])


def _rms(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if known.size else np.nan


def ratios(parallel: PlotData, perpendicular: PlotData, position: float) -> tuple[Array, Array]:
    """(I∥ - G I⊥) / (I∥ + 2 G I⊥) of the data and of the fit, at the parallel data's times."""
    own = parallel.across.nearest(position)
    if not perpendicular.across.covers(parallel.across.points[own]):
        where = parallel.across.label(parallel.across.points[own])
        raise refuse(f"'{perpendicular.name}' has no trace at {where}. Choose another with `at`.")
    other = perpendicular.across.nearest(parallel.across.points[own])
    along, across = _trace(parallel, own, False), _trace(perpendicular, other, True)
    times = parallel.along.points
    if "time_zero" in parallel.arrays and "time_zero" in perpendicular.arrays:
        times = times + (perpendicular.table("time_zero")[other] - parallel.table("time_zero")[own])
    across = chirp.shifted(across, perpendicular.along, np.tile(times, (3, 1)))
    with np.errstate(all="ignore"):
        total = along[:2] + 2 * across[:2]
        seen, fitted = (along[:2] - across[:2]) / total
        noise = 3 * np.hypot(along[1] * across[2], across[1] * along[2]) / total[1] ** 2
    size = np.abs(np.nan_to_num(total[1]))
    shown = (noise < _MOST_NOISE) & (size > _LEAST_SIGNAL * size.max())
    return np.where(shown, seen, np.nan), np.where(shown, fitted, np.nan)


def anisotropy(
    parallel: PlotData,
    perpendicular: PlotData,
    positions: Sequence[float],
    window: Window = None,
    colours: Sequence[str] = style.CUT_COLOURS,
) -> Chart:
    """The data faintly and the fit boldly."""
    drawn, scale = [], parallel.along
    for number, position in enumerate(parallel.across.snapped(positions)):
        name = "fit" if parallel.single else parallel.across.label(position)
        seen, fitted = ratios(parallel, perpendicular, position)
        drawn += lines.data_and_fit(scale, seen, fitted, name, colours[number % len(colours)])
    if not any(np.isfinite(line["y"]).any() for line in drawn):
        raise refuse("The signal is too weak there to give an anisotropy. Choose others with `at`.")
    return lines.line_chart(drawn, scale, "anisotropy", window)

"""Lifetime density maps: many fixed decays, held in check by Tikhonov regularisation."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from varpro_workbench.core.problem import Array, spans
from varpro_workbench.data.axes import require_real
from varpro_workbench.discovery.scores import LEAST_COUNTS
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.starts import visible_lifetimes
from varpro_workbench.model.model import parts_of
from varpro_workbench.model.parts import assemble
from varpro_workbench.model.terms.decays import Decays, Parallel, Stretched
from varpro_workbench.model.terms.scheme import Scheme

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_A_DECADE = 12
_MOST_TRACES = 4096


@dataclass(frozen=True, eq=False)
class Density:
    """`amplitude` runs along `lifetime` and the data's other axes. `curve` has `gcv`, `misfit` and
    `size` at each `strength` that was tried."""

    amplitude: xr.DataArray
    strength: float
    _rule: str
    curve: xr.Dataset

    def plot(self) -> Figure:
        """Draw the map, and the two curves from which its strength can be chosen.

        Returns
        -------
        plotly.graph_objects.Figure

        Examples
        --------
        >>> result = vw.fit(vw.examples.transient_absorption(), "A -> B -> C -> ground")
        >>> figure = result.lifetime_density().plot()
        """
        from varpro_workbench.discovery.figures import density_figure

        return density_figure(self)

    def __repr__(self) -> str:
        sizes = " x ".join(f"{size} {axis}" for axis, size in self.amplitude.sizes.items())
        return f"<lifetime density, {sizes}, strength {self.strength:.3g} ({self._rule})>"


def lifetime_density(
    solution: Solution, name: str, strength: float | str, lifetimes: ArrayLike | None
) -> Density:
    """It minimises |weighted residual|^2 + strength^2 |amplitudes|^2 in each trace."""
    traces = solution.binding.traces[name]
    require_real(traces.array, "A lifetime density")
    number = isinstance(strength, Real) and 0 < float(strength) < np.inf
    if not (number or (isinstance(strength, str) and strength in ("gcv", "l-curve"))):
        raise refuse(f"Give 'gcv', 'l-curve' or a number above 0, not {strength!r}.", "strength")
    if len(traces.data) > _MOST_TRACES:
        raise refuse(
            f"A density is solved for each trace, and there are {len(traces.data):,}. Add a `bin` "
            f"step that leaves {_MOST_TRACES} or fewer."
        )
    grid = _grid(solution, name, lifetimes)
    squares, vectors, overlaps, total, freedom = _decomposed(solution, name, grid)

    strengths = np.sqrt(squares.max() or 1.0) * np.geomspace(1e-6, 1, 91)
    misfit, size, gcv = np.empty((3, len(strengths)))
    for at, each in enumerate(strengths**2):
        solved = overlaps / (squares + each)
        size[at] = (solved**2).sum()
        misfit[at] = max(total - (solved * overlaps).sum() - each * size[at], 1e-15 * total)
        gcv[at] = misfit[at] * freedom / (freedom - (squares / (squares + each)).sum()) ** 2
    if isinstance(strength, str):
        chosen = float(strengths[gcv.argmin() if strength == "gcv" else _corner(misfit, size)])
    else:
        chosen = float(strength)
    amplitudes = (vectors @ (overlaps / (squares + chosen**2))[:, :, None])[:, :, 0]
    amplitudes[traces.counts == 0] = np.nan
    coords = {axis: traces.array[axis].variable for axis in traces.axes}
    coords["lifetime"] = xr.Variable("lifetime", grid, {"units": traces.grid.unit})
    curves = {"gcv": gcv, "misfit": np.sqrt(misfit), "size": np.sqrt(size)}
    return Density(
        xr.DataArray(traces.by_column(amplitudes, "lifetime"), coords, name="amplitude"),
        chosen,
        strength if isinstance(strength, str) else "given",
        xr.Dataset(
            {key: ("strength", each) for key, each in curves.items()}, {"strength": strengths}
        ),
    )


def _grid(solution: Solution, name: str, lifetimes: ArrayLike | None) -> Array:
    if not any(map(_decays, solution.binding.analysis.model_of(name).terms)):
        raise refuse("The model has no decays to replace. Fit one, such as 'A -> ground', first.")
    if lifetimes is None:
        shortest, longest = visible_lifetimes(solution.binding, name, solution.x)
        count = int(_A_DECADE * np.log10(5 * longest / shortest))
        return np.geomspace(shortest, 5 * longest, min(count, 120))
    try:
        grid = np.unique(np.asarray(lifetimes, float))
    except (TypeError, ValueError):
        grid = np.zeros(0)
    if not (2 <= len(grid) <= 300 and grid[0] > 0 and np.isfinite(grid[-1])):
        raise refuse("Give 2 to 300 finite numbers above 0.", "lifetimes")
    return grid


def _decays(term: object) -> bool:
    return isinstance(term, Decays | Scheme | Stretched)


def _decomposed(
    solution: Solution, name: str, grid: Array
) -> tuple[Array, Array, Array, float, int]:
    """For each trace, the eigenvalues and vectors of the decays' Gram matrix, and the overlap of
    the data with each; then their sum of squares and points. Other terms are projected out."""
    binding, traces = solution.binding, solution.binding.traces[name]
    model = binding.analysis.model_of(name)
    decays = Parallel(lifetimes=grid.tolist(), names=tuple(f"<{n}>" for n in range(len(grid))))
    model = model.replace(
        terms=[decays, *(t for t in model.terms if not _decays(t))], anisotropy=None
    )
    grams, overlaps, total = [], [], 0.0
    with np.errstate(all="ignore"):
        parts = parts_of(model, binding.scope(name, solution.x, False), binding.responses[name])
        basis = assemble(parts, model.components, binding.moving[name])
        for columns in spans(*traces.data.shape):
            weights = solution.weighted_residual(name, columns, LEAST_COUNTS)[1][:, None]
            curves, data = basis.curves(columns) * weights, traces.data[columns, None] * weights
            rows = np.concatenate([curves[:, : len(grid)], data], axis=1)
            if len(model.components) > len(grid):
                others = curves[:, len(grid) :]
                others = others / (np.linalg.norm(others, axis=2, keepdims=True) + 1e-300)
                rows -= rows @ np.linalg.pinv(others, rcond=1e-10) @ others
            whole = rows @ rows.swapaxes(1, 2)
            grams.append(whole[:, :-1, :-1])
            overlaps.append(whole[:, -1:, :-1])
            total += float(whole[:, -1, -1].sum())
    squares, vectors = np.linalg.eigh(np.concatenate(grams))
    freedom = int(np.maximum(traces.counts - len(model.components) + len(grid), 0).sum())
    return (
        np.maximum(squares, 0),
        vectors,
        (np.concatenate(overlaps) @ vectors)[:, 0],
        total,
        freedom,
    )


def _corner(misfit: Array, size: Array) -> int:
    """Where the L-curve, the size of the amplitudes against the misfit, bends most."""
    x, y = np.log(misfit + 1e-300), np.log(size + 1e-300)
    dx, dy = np.gradient(x), np.gradient(y)
    speed = np.hypot(dx, dy)
    bend = (dx * np.gradient(dy) - dy * np.gradient(dx)) / (speed**3 + 1e-300)
    # Where the curve stands still, its bends are rounding.
    return int(np.argmax(np.where(speed > 1e-3 * speed.max(), bend, -np.inf)[2:-2])) + 2

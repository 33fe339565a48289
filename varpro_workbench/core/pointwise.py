"""The model and its residual point by point, which the fit itself never needs."""

from __future__ import annotations

import numpy as np

from varpro_workbench.core.problem import Array, Columns, Problem, spans, take
from varpro_workbench.core.projection import Point
from varpro_workbench.core.threads import run_all


def fitted(problem: Problem, point: Point, number: int, chosen: Columns = slice(None)) -> Array:
    """The model of some columns of one block: (columns, points)."""
    block, basis = problem.blocks[number], point.bases[number]
    columns = np.arange(len(block.data))[chosen]
    amplitudes = block.amplitudes(point.amplitudes, columns)
    values = np.empty((len(columns), block.data.shape[1]))
    if basis.shared:
        with np.errstate(all="ignore"):
            return np.matmul(amplitudes, problem.noise.curves(basis, columns)[0], out=values)

    def fill(span: slice) -> None:
        own, mix = columns[span], amplitudes[span, None, :]
        if problem.noise.counts:
            rows = problem.noise.curves(basis, own)
        else:  # straight from the atoms, without the curves
            mix = mix if basis.gain is None else mix * take(basis.gain, own)[:, None, :]
            mix, rows = mix @ take(basis.mixing, own), basis.atoms(own)
        np.matmul(mix, rows, out=values[span, None, :])

    run_all(fill, list(spans(*values.shape)))
    return values


def residuals(problem: Problem, point: Point) -> Array:
    """One long vector whose sum of squares is the objective."""
    parts = [np.asarray(point.penalties, float), (problem.ridge * point.amplitudes).ravel()]
    for number, block in enumerate(problem.blocks):
        model, weights = fitted(problem, point, number), block.weights.dense()
        misfit = problem.noise.residual(block.data, model)
        parts.append((np.where(weights > 0, misfit, 0.0) * weights).ravel())
    return np.concatenate(parts)

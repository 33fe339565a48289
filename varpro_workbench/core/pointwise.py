"""The model and its residual point by point, and the Jacobian from differences of those."""

from __future__ import annotations

import numpy as np

from varpro_workbench.core.problem import Array, Columns, Problem, spans
from varpro_workbench.core.projection import Point, Projection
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
            mix, rows = basis.in_atoms(mix, own), basis.atoms(own)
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


def by_differences(projection: Projection, x: Array, lower: Array, upper: Array) -> Point:
    """The point at `x`, with derivatives from central differences that respect the bounds."""
    point = projection.evaluate(x, None)
    if not point.finite:
        return point
    residual = residuals(projection.problem, point)
    jacobian = np.zeros((len(x), len(residual)))
    sizes = np.abs(x)
    if not sizes.all():  # 0 tells nothing of the unit, so take a change that matters to the model
        with np.errstate(all="ignore"):
            typical = np.sqrt(projection.size / projection.evaluate(x, "fixed", point).curvature)
        sizes = np.where(sizes > 0, sizes, np.where((typical > 0) & (typical < 1), typical, 1.0))
    for i, value in enumerate(x):
        step = 1e-5 * sizes[i]
        ends = max(value - step, lower[i]), min(value + step, upper[i])
        for sign, end in zip((-1, 1), ends, strict=True):
            moved = projection.evaluate(np.where(np.arange(len(x)) == i, end, x), None, point)
            jacobian[i] += sign * residuals(projection.problem, moved) / (ends[1] - ends[0])
        point.rounding[i] = 1e-24 * projection.size / step**2
    places, gram = point.places, np.pad(jacobian @ jacobian.T, (0, 1))
    point.gradient, point.hessians = jacobian @ residual, gram[places[:, :, None], places[:, None]]
    return point

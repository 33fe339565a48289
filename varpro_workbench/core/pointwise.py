"""The model and its residual point by point, which the fit itself never needs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from varpro_workbench.core.batches import Batch, map_batches
from varpro_workbench.core.problem import Array, Basis, Columns, Problem, spans, take
from varpro_workbench.core.projection import Point
from varpro_workbench.core.threads import run_all

# A bin that expects fewer counts than this tells nothing about the goodness of a fit.
LEAST_MEAN = 1e-6


def curves_of(basis: Basis, columns: Columns, poisson: bool) -> Array:
    """The curves as the fit used them: (columns, curves, points)."""
    if not poisson:
        return basis.curves(columns)
    shapes: Array = np.maximum(take(basis.mixing, columns) @ basis.atoms(columns), 0.0)
    return shapes if basis.gain is None else shapes * take(basis.gain, columns)[:, :, None]


def fitted(problem: Problem, point: Point, number: int, chosen: Columns = slice(None)) -> Array:
    """The model of some columns of one block: (columns, points)."""
    block, basis = problem.blocks[number], point.bases[number]
    columns = np.arange(len(block.data))[chosen]
    amplitudes = block.amplitudes(point.amplitudes, columns)
    values = np.empty((len(columns), block.data.shape[1]))
    if basis.shared:
        with np.errstate(all="ignore"):
            return np.matmul(amplitudes, curves_of(basis, columns, problem.poisson)[0], out=values)

    def fill(span: slice) -> None:
        own, mix = columns[span], amplitudes[span, None, :]
        if problem.poisson:
            rows = curves_of(basis, own, True)
        else:  # straight from the atoms, without the curves
            mix = mix if basis.gain is None else mix * take(basis.gain, own)[:, None, :]
            mix, rows = mix @ take(basis.mixing, own), basis.atoms(own)
        np.matmul(mix, rows, out=values[span, None, :])

    run_all(fill, list(spans(*values.shape)))
    return values


def deviance_residual(counts: Array, mean: Array) -> Array:
    """The signed root of each point's part of the deviance."""
    with np.errstate(all="ignore"):
        logarithm = np.where(counts > 0, counts * np.log(counts / mean), 0.0)
        result: Array = np.sign(counts - mean) * np.sqrt(2 * np.abs(mean - counts + logarithm))
    return result


def residuals(problem: Problem, point: Point) -> Array:
    """One long vector whose sum of squares is the objective."""
    parts = [np.asarray(point.penalties, float), (problem.ridge * point.amplitudes).ravel()]
    for number, block in enumerate(problem.blocks):
        model, weights = fitted(problem, point, number), block.weights.dense()
        misfit = deviance_residual(block.data, model) if problem.poisson else block.data - model
        parts.append((np.where(weights > 0, misfit, 0.0) * weights).ravel())
    return np.concatenate(parts)


def pearson(point: Point) -> tuple[float, float]:
    """Pearson's sum of squares for counts, and the number of points in it."""
    sums = map_batches(partial(_pearson, point.bases), point.batches, point.amplitudes)
    total, points = np.sum(sums, axis=0)
    return float(total), float(points)


def _pearson(bases: Sequence[Basis], batch: Batch, amplitudes: Array | None) -> Array:
    assert amplitudes is not None
    sums = np.zeros(2)
    of_pieces = batch.amplitudes(amplitudes)
    for part in batch.parts:
        curves = curves_of(bases[part.block], part.columns, True)
        own = of_pieces[part.pieces, : curves.shape[1]]
        model = own @ curves[0] if len(curves) == 1 else (own[:, None, :] @ curves)[:, 0]
        weights = part.weights.dense() * (model > LEAST_MEAN)
        terms = ((part.data - model) * weights) ** 2 / np.maximum(model, LEAST_MEAN)
        sums += terms.sum(), np.count_nonzero(weights)
    return sums

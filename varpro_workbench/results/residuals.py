"""What is left in a residual: noise, or structure that the model has missed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.fitting.errors.pattern import noise_edge
from varpro_workbench.fitting.solution import Solution

_MOST_TRACES = 600


def weighted_residual(solution: Solution, name: str, columns: Array | slice) -> tuple[Array, Array]:
    """Pearson's for counts, and NaN at points that do not count; and the model there."""
    residual, weights, model = solution.weighted_residual(name, columns)
    if not weights.all():
        residual[weights == 0] = np.nan
    return residual, model


@dataclass(frozen=True)
class Structure:
    excess: float  # the first singular value over the largest that noise would give
    smoothness: float  # the correlation between neighbours along the first singular vector
    length: int  # of that vector
    sparse: float  # the share of points at which under one count is expected

    @property
    def systematic(self) -> bool:
        return self.excess > 1 and self.smoothness > max(0.25, 4 / np.sqrt(self.length))


def _strongest(matrix: Array) -> tuple[float, Array]:
    """The first singular value and right vector, closely enough, from a few Lanczos steps."""
    steps = min(14, *matrix.shape)
    basis, images = (np.zeros((steps, size), matrix.dtype) for size in matrix.shape[::-1])
    vector = np.cos(np.arange(len(matrix)) ** 1.5).astype(matrix.dtype) @ matrix
    for step in range(steps):
        for _ in range(2):
            vector -= basis @ vector @ basis
        basis[step] = vector / (np.linalg.norm(vector) or 1.0)
        images[step] = matrix @ basis[step]
        vector = images[step] @ matrix
    squares, mixes = np.linalg.eigh(images @ images.T)
    return float(np.sqrt(squares[-1])), mixes[:, -1] @ basis


def structure_of(solution: Solution, name: str) -> Structure | None:
    traces = solution.binding.traces[name]
    lit = np.flatnonzero(traces.counts)
    columns = lit[:: -(-len(lit) // _MOST_TRACES)]
    residual, model = weighted_residual(solution, name, columns)
    if (np.diff(traces.grid.points) < 0).any():
        residual = residual[:, np.argsort(traces.grid.points, kind="stable")]
    if solution.point.cost < 1e-20 * solution.solver.search.size:
        return None
    return structure_in(np.nan_to_num(residual), float((model < 1).mean()) * solution.noise.counts)


def structure_in(residual: Array, sparse: float = 0.0) -> Structure | None:
    """Of a weighted residual (traces, points in order), with 0 for what is missing."""
    rows, points = residual.any(axis=1), residual.any(axis=0)
    residual = residual[rows][:, points]
    if residual.shape[1] < 20:
        return None
    # Even out the noise, so that a few noisy traces or times do not pass for a pattern.
    for axis in (1, 0) if len(residual) >= 20 else (1,):
        count = np.count_nonzero(residual, axis)
        size = np.sqrt(np.einsum("ij,ij->" + "ji"[axis], residual, residual) / count)
        residual *= np.expand_dims(1 / np.where(size > 0, size, 1.0), axis)
    value, vector = _strongest(residual)
    return Structure(
        value / noise_edge(*residual.shape) if len(residual) > 3 else np.inf,
        float(vector[1:] @ vector[:-1]),
        len(vector),
        sparse,
    )

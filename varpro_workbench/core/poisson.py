"""The Poisson likelihood with its amplitudes profiled out, for one batch of groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from varpro_workbench.core.batches import Batch, join
from varpro_workbench.core.poisson_kernel import maximise
from varpro_workbench.core.problem import Array, Basis, Problem, Weights, take
from varpro_workbench.core.reduction import Reduction, compress, read_only


def floored(basis: Basis) -> tuple[Basis, Array]:
    """The basis with every curve floored at zero, and those curves before their gain."""
    atoms = basis.atoms(slice(None))
    shapes = basis.mixing @ atoms
    below = shapes < 0
    inputs, curves = np.nonzero(basis.slopes.any(axis=(0, 3)))
    count, size = shapes.shape[1], shapes.shape[1] + len(inputs)
    if not below.any() and atoms.shape[1] <= size:
        return basis, shapes
    # The curves and their derivatives become the atoms, since each has a floor of its own.
    shapes[below] = 0.0
    derivatives = (basis.slopes[:, inputs, curves] @ atoms) * ~below[:, curves]
    written_out = np.concatenate([shapes, derivatives], axis=1)
    slopes = np.zeros((1, basis.slopes.shape[1], count, size))
    slopes[0, inputs, curves, np.arange(count, size)] = 1.0
    changed = replace(
        basis, atoms=lambda part: take(written_out, part), mixing=np.eye(count, size)[None]
    )
    return replace(changed, slopes=slopes), shapes


def likelihood(
    problem: Problem, bases: Sequence[Basis], batch: Batch, start: Array | None
) -> Reduction:
    shapes: list[Array] = []
    chosen, shape_of, gains, counts, given = [], [], [], [], []
    for number, columns, pieces in batch.parts:
        block, size = problem.blocks[number], pieces.stop - pieces.start
        basis, shape = floored(bases[number].select(columns))
        shape_of.append(sum(map(len, shapes)) + np.arange(size, dtype=np.int64) % len(shape))
        gain = 1.0 if basis.gain is None else basis.gain
        gains.append(np.full((size, shape.shape[1]), gain))
        chosen.append(basis)
        shapes.append(shape)
        counts.append(block.data[columns].astype(np.float64, order="C"))
        given.append(block.weights.dense(columns))
    data, weights = join(counts), join(given)
    ridge = problem.ridge[batch.groups]
    amplitudes = np.zeros(ridge.shape) if start is None else start[batch.groups].copy()
    state, deviance = np.empty(ridge.shape, np.int64), np.empty(len(data))
    maximise(
        batch.starts,
        batch.members,
        batch.longest,
        read_only(join(shapes)),
        join(shape_of),
        join(gains),
        data,
        weights,
        batch.target,
        problem.lower[batch.groups],
        problem.upper[batch.groups],
        ridge,
        amplitudes,
        state,
        deviance,
    )
    parts = []
    for basis, own, (_, _, pieces) in zip(chosen, counts, batch.parts, strict=True):
        size, points = own.shape
        patterns = np.ascontiguousarray(weights[pieces, :points])
        fisher = Weights(patterns, np.arange(size, dtype=np.int64), np.ones(size))
        parts.append(compress(basis, data[pieces, :points], fisher))
    curves = join([part.curves for part in parts])
    residual = join([part.data for part in parts])
    # A curve that is not finite must spoil the point, even where it was given no weight.
    deviance += 0 * sum(float(shape.sum()) for shape in shapes)
    return Reduction(batch, parts, curves, residual, deviance, ridge, amplitudes, state)

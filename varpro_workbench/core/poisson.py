"""The Poisson likelihood with its amplitudes profiled out, for one batch of groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from varpro_workbench.core.batches import Batch, join
from varpro_workbench.core.poisson_kernel import maximise
from varpro_workbench.core.problem import Array, Basis, Weights, take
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
    bases: Sequence[Basis], batch: Batch, start: Array | None, precision: float
) -> Reduction:
    """The amplitudes are found to about the square of `precision`."""
    shapes: list[Array] = []
    chosen, shape_of, gains = [], [], []
    for part in batch.parts:
        basis, shape = floored(bases[part.block].select(part.columns))
        size = len(part.data)
        shape_of.append(sum(map(len, shapes)) + np.arange(size, dtype=np.int64) % len(shape))
        gain = 1.0 if basis.gain is None else basis.gain
        gains.append(np.full((size, shape.shape[1]), gain))
        chosen.append(basis)
        shapes.append(shape)
    data = join([part.data.astype(np.float64, order="C") for part in batch.parts])
    weights = join([part.weights.dense() for part in batch.parts])
    amplitudes = np.zeros(batch.ridge.shape) if start is None else start.copy()
    ratios, photons = np.empty((2, *data.shape))
    groups = batch.starts, batch.members, batch.most_pieces
    model = read_only(join(shapes)), join(shape_of), join(gains)
    rules = batch.target, batch.lower, batch.upper, batch.ridge
    state, deviance = maximise(
        *groups, *model, data, weights, *rules, precision, amplitudes, ratios, photons
    )
    # NumPy's logarithm uses vector instructions, and the kernel's would not.
    deviance += 2 * np.einsum("ij,ij->i", photons, np.log(ratios, out=ratios))
    parts = []
    for basis, part in zip(chosen, batch.parts, strict=True):
        size, points = part.data.shape
        patterns = np.ascontiguousarray(weights[part.pieces, :points])
        fisher = Weights(patterns, np.arange(size, dtype=np.int64), np.ones(size))
        parts.append(compress(basis, data[part.pieces, :points], fisher))
    curves, residual = join([part.curves for part in parts]), join([part.data for part in parts])
    # A curve that is not finite must spoil the point, even where it was given no weight.
    deviance += 0 * join([shape.sum(axis=(1, 2)) for shape in shapes])[join(shape_of)]
    return Reduction(batch, parts, curves, residual, deviance, amplitudes, state)

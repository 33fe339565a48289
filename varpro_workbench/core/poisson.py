"""The Poisson likelihood with its amplitudes profiled out, for one batch of groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from varpro_workbench.core.batches import Batch, join
from varpro_workbench.core.lanes import LANES, padded, scratch
from varpro_workbench.core.poisson_kernel import WORK_ROWS, maximise
from varpro_workbench.core.problem import Array, Basis, Weights, take
from varpro_workbench.core.reduction import Reduction, bounded_work, compress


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
    points, count = max(part.data.shape[1] for part in batch.parts), batch.ridge.shape[1]
    data, weights, ratios, photons = np.empty((4, len(batch.group), padded(points)))
    for part in batch.parts:
        own, given = part.data.shape[1], part.weights
        data[part.pieces, :own] = part.data
        patterns = given.patterns if len(given.patterns) == 1 else given.patterns[given.pattern]
        np.multiply(patterns, given.scale[:, None], out=weights[part.pieces, :own])
        data[part.pieces, own:] = weights[part.pieces, own:] = 0.0
    every = join([*shapes, np.zeros((0, 0, padded(points)))]), join(shape_of), join(gains)
    amplitudes = np.zeros(batch.ridge.shape) if start is None else start.copy()
    state, deviance = np.empty(amplitudes.shape, np.int64), np.empty(len(data))
    rows, spans, *rest = bounded_work(count, count)
    spans[:, 1] = rows.shape[1] // LANES
    maximise(
        *(batch.starts, batch.members, *every, batch.target, batch.lower, batch.upper, batch.ridge),
        *(precision, data, weights, amplitudes, state, deviance, ratios, photons),
        *(scratch(WORK_ROWS + count, batch.most_pieces * data.shape[1]), np.empty((3, count))),
        *(rows, spans, *rest),
    )
    # NumPy's logarithm uses vector instructions, and the kernel's would not.
    deviance += 2 * np.vecdot(photons, np.log(ratios, out=ratios))
    parts = []
    for basis, part in zip(chosen, batch.parts, strict=True):
        size, own = part.data.shape
        fisher = Weights(weights[part.pieces, :own], np.arange(size, dtype=np.int64), np.ones(size))
        parts.append(compress(basis, data[part.pieces, :own], fisher))
    curves, residual = join([part.curves for part in parts]), join([part.data for part in parts])
    # A curve that is not finite must spoil the point, even where it was given no weight.
    deviance += 0 * join([shape.sum(axis=(1, 2)) for shape in shapes])[join(shape_of)]
    return Reduction(batch, parts, curves, residual, deviance, amplitudes, state)

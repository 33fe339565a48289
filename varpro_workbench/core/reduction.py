"""One batch of groups, compressed to a few numbers a column and solved for its amplitudes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from varpro_workbench.core import kernels
from varpro_workbench.core.batches import Batch, Part, join
from varpro_workbench.core.compress_kernel import compress_columns
from varpro_workbench.core.far import shared_far
from varpro_workbench.core.lanes import scratch
from varpro_workbench.core.problem import Array, Basis, Weights


@dataclass(frozen=True)
class Compressed:
    """Columns of one block, in coordinates in which their weighted atoms are triangular."""

    basis: Basis  # without its atoms, which are large
    factor: Array  # (columns, atoms, atoms)
    curves: Array  # (columns, curves, atoms)
    data: Array  # (columns, atoms)
    leftover: Array  # (columns,)


def compress(basis: Basis, data: Array, weights: Weights) -> Compressed:
    factor, reduced, leftover = triangular(basis.atoms(slice(None)), data, weights)
    gains = basis.gain, basis.gain_slopes
    small = Basis(_no_atoms, False, basis.mixing, basis.slopes, basis.chain, *gains)
    return Compressed(small, factor, basis.mixed(factor), reduced, leftover)


def triangular(atoms: Array, data: Array, weights: Weights) -> tuple[Array, Array, Array]:
    """The `factor`, `data` and `leftover` of `Compressed`."""
    (_, count, points), columns = atoms.shape, len(data)
    found = np.zeros((columns, count, count)), np.empty((columns, count)), np.empty(columns)
    given = floats(atoms), floats(data), floats(weights.patterns), weights.pattern
    work = scratch(count + 1, points), np.empty((count + 2, count))
    compress_columns(*given, floats(weights.scale), *found, *work)
    return found


def floats(array: Array) -> Array:
    """As the kernels take them."""
    array = np.ascontiguousarray(array, dtype=np.float64)
    return array if array.flags.aligned else array.copy()


def _no_atoms(columns: object) -> Array:
    raise AssertionError("the atoms were dropped after compression")


@dataclass(frozen=True)
class Reduction:
    batch: Batch
    parts: Sequence[Compressed]
    curves: Array  # (pieces, curves, atoms)
    residual: Array  # (pieces, atoms)
    costs: Array  # (pieces,)
    amplitudes: Array  # (groups, amplitudes)
    state: Array


def solved(batch: Batch, curves: Array, data: Array) -> tuple[Array, Array]:
    """The amplitudes and their states. `data` turns into the residual."""
    rules = batch.target, batch.lower, batch.upper, batch.ridge
    return solve_groups(batch.starts, batch.members, batch.most_pieces, curves, data, *rules)


def solve_groups(
    starts: Array,
    members: Array,
    most_pieces: int,
    curves: Array,
    data: Array,
    target: Array,
    lower: Array,
    upper: Array,
    ridge: Array,
) -> tuple[Array, Array]:
    found, count = (np.empty(ridge.shape), np.empty(ridge.shape, np.int64)), ridge.shape[1]
    work = bounded_work(count, most_pieces * curves.shape[2] + count * bool(ridge.any()))
    kernels.solve(starts, members, floats(curves), target, lower, upper, ridge, data, *found, *work)
    return found


def bounded_work(count: int, length: int) -> tuple[Array, Array, Array, Array, Array]:
    """For `kernels.solve_bounded`: its rows and spans, those once more, and its triangle."""
    rows, spans = scratch(2 * count + 2, length), np.zeros((2, count + 1, 2), np.int64)
    return rows[: count + 1], spans[0], rows[count + 1 :], spans[1], np.empty((count + 1, count))


def _compressed(basis: Basis, part: Part) -> Compressed:
    patterns = part.weights.patterns
    shared = basis.far and len(patterns) == 1 and basis.once(shared_far, patterns[0])
    if not shared:
        return compress(basis.select(part.columns), part.data, part.weights)
    atoms, data, weights, outside = shared.shortened(part.columns, part.data, part.weights)
    found = compress(basis.select(part.columns, atoms), data, weights)
    found.leftover[:] += outside
    return found


def least_squares(bases: Sequence[Basis], batch: Batch) -> Reduction:
    parts = [_compressed(bases[part.block], part) for part in batch.parts]
    curves, residual = join([part.curves for part in parts]), join([part.data for part in parts])
    amplitudes, state = solved(batch, curves, residual)
    costs = join([part.leftover for part in parts]) + np.einsum("ij,ij->i", residual, residual)
    return Reduction(batch, parts, curves, residual, costs, amplitudes, state)

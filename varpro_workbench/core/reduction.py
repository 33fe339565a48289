"""One batch of groups, compressed to a few numbers a column and solved for its amplitudes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from varpro_workbench.core import kernels
from varpro_workbench.core.batches import Batch, join
from varpro_workbench.core.problem import Array, Basis, Problem, Weights


@dataclass(frozen=True)
class Compressed:
    """Columns of one block, in coordinates in which their weighted atoms are triangular."""

    basis: Basis  # without its atoms, which are large
    factor: Array  # (columns, atoms, atoms)
    curves: Array  # (columns, curves, atoms)
    data: Array  # (columns, atoms)
    leftover: Array  # (columns,)


def compress(basis: Basis, data: Array, weights: Weights) -> Compressed:
    atoms = np.ascontiguousarray(basis.atoms(slice(None)))
    columns, count = len(data), atoms.shape[1]
    factor, reduced = np.empty((columns, count, count)), np.empty((columns, count))
    leftover = np.empty(columns)
    kernels.compress(
        read_only(atoms),
        read_only(data),
        weights.patterns,
        weights.pattern,
        weights.scale,
        factor,
        reduced,
        leftover,
    )
    curves = basis.mixing @ factor
    if basis.gain is not None:
        curves *= basis.gain[:, :, None]
    small = Basis(
        _no_atoms, False, basis.mixing, basis.slopes, basis.chain, basis.gain, basis.gain_slopes
    )
    return Compressed(small, factor, curves, reduced, leftover)


def read_only(array: Array) -> Array:
    """Always one array type, so that a kernel is compiled once."""
    view = np.ascontiguousarray(array, dtype=np.float64).view()
    view.flags.writeable = False
    return view


def _no_atoms(columns: object) -> Array:
    raise AssertionError("the atoms were dropped after compression")


@dataclass(frozen=True)
class Reduction:
    batch: Batch
    parts: Sequence[Compressed]
    curves: Array  # (pieces, curves, atoms)
    residual: Array  # (pieces, atoms)
    costs: Array  # (pieces,)
    ridge: Array  # (groups, amplitudes)
    amplitudes: Array
    state: Array


def least_squares(problem: Problem, bases: Sequence[Basis], batch: Batch) -> Reduction:
    parts = []
    for number, columns, _ in batch.parts:
        block = problem.blocks[number]
        whole = block.weights
        weights = Weights(whole.patterns, whole.pattern[columns], whole.scale[columns])
        parts.append(compress(bases[number].select(columns), block.data[columns], weights))
    curves = join([part.curves for part in parts])
    residual = join([part.data for part in parts])
    ridge = problem.ridge[batch.groups]
    amplitudes, state = np.empty(ridge.shape), np.empty(ridge.shape, np.int64)
    kernels.solve(
        batch.starts,
        batch.members,
        batch.longest,
        curves,
        residual,
        batch.target,
        problem.lower[batch.groups],
        problem.upper[batch.groups],
        ridge,
        amplitudes,
        state,
    )
    costs = join([part.leftover for part in parts]) + np.einsum("ij,ij->i", residual, residual)
    return Reduction(batch, parts, curves, residual, costs, ridge, amplitudes, state)

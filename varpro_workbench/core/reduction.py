"""One batch of groups, compressed to a few numbers a column and solved for its amplitudes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from varpro_workbench.core import kernels
from varpro_workbench.core.batches import Batch, join
from varpro_workbench.core.compress_kernel import compress_columns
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
    small = replace(basis, atoms=_no_atoms, varies=False)
    return Compressed(small, factor, basis.mixed(factor), reduced, leftover)


def triangular(atoms: Array, data: Array, weights: Weights) -> tuple[Array, Array, Array]:
    """The `factor`, `data` and `leftover` of `Compressed`."""
    arrays = read_only(atoms), read_only(data)
    return compress_columns(*arrays, weights.patterns, weights.pattern, weights.scale)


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
    amplitudes: Array  # (groups, amplitudes)
    state: Array


def solved(batch: Batch, curves: Array, data: Array) -> tuple[Array, Array]:
    """The amplitudes and their states. `data` turns into the residual."""
    groups = batch.starts, batch.members, batch.most_pieces
    return kernels.solve(*groups, curves, data, batch.target, batch.lower, batch.upper, batch.ridge)


def least_squares(bases: Sequence[Basis], batch: Batch) -> Reduction:
    parts = [compress(bases[p.block].select(p.columns), p.data, p.weights) for p in batch.parts]
    curves, residual = join([part.curves for part in parts]), join([part.data for part in parts])
    amplitudes, state = solved(batch, curves, residual)
    costs = join([part.leftover for part in parts]) + np.einsum("ij,ij->i", residual, residual)
    return Reduction(batch, parts, curves, residual, costs, amplitudes, state)

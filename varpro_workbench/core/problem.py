"""A separable problem, as the core sees it.

Data come in blocks of columns. The model of one column is a sum of curves, each times an
amplitude. Columns that share amplitudes form a group, which is one linear problem. A leading
axis of length 1 on any array means "the same for every column".
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from varpro_workbench.core.noise import Noise

Array = NDArray[Any]
Columns = slice | Array
T = TypeVar("T")

# Columns that have their own atoms are taken this many points at a time, to stay in the cache.
CACHED_POINTS = 32_000


def take(array: Array, columns: Columns) -> Array:
    """The entries for some columns, of an array that may be the same for all."""
    return array if len(array) == 1 else array[columns]


def matmul(stack: Array, matrices: Array) -> Array:
    """`stack @ matrices`, as one product if all columns have the same matrix."""
    if len(matrices) > 1:
        return np.asarray(stack @ matrices)
    *rows, inner = stack.shape
    flat: Array = stack.reshape(math.prod(rows), inner) @ matrices[0]
    return flat.reshape(*rows, matrices.shape[2])


def stacked(stacks: Sequence[Array]) -> Array:
    """Several of (columns or 1, rows, points) as one, with all their rows."""
    if len(stacks) == 1:
        return stacks[0]
    count, start = sum(stack.shape[1] for stack in stacks), 0
    joined = np.empty((max(map(len, stacks)), count, stacks[0].shape[2]))
    for stack in stacks:
        joined[:, start : start + stack.shape[1]] = stack
        start += stack.shape[1]
    return joined


def alike_rows(array: Array) -> bool:
    """Compares neighbours, which is far faster than spreading a short first row over all."""
    return bool((array[1:] == array[:-1]).all())


def alike_runs(array: Array) -> list[slice]:
    """The runs of rows that are the same."""
    starts = [0, *np.flatnonzero((array[1:] != array[:-1]).any(axis=1)) + 1, len(array)]
    return [slice(*pair) for pair in pairwise(starts)]


def is_chunked(array: Array) -> bool:
    """Whether it is a Dask array."""
    return hasattr(array, "dask")


def spans(columns: int, points: int) -> Iterator[slice]:
    """Runs of columns whose atoms take little memory."""
    step = max(1, CACHED_POINTS // points)
    return (slice(start, start + step) for start in range(0, columns, step))


@dataclass(frozen=True)
class Far:
    """Points at which the atoms of every column are sums of the same few. See `far.py`."""

    points: Array  # their places, in rising order
    spanning: Callable[[], Array]  # gives those few: (atoms, far points)
    atoms_at: Callable[[Columns, Array], Array]  # gives (columns, atoms, some points), anew


@dataclass(frozen=True)
class Basis:
    """The curves of one block and their derivatives, as combinations of a few atoms.

    curve = gain x (mixing @ atoms). The curves depend on the parameters through a few inputs:
    `slopes @ atoms` is the derivative along each input, and `chain` leads on to the parameters.
    """

    atoms: Callable[[Columns], Array]  # gives (columns, atoms, points)
    varies: bool  # whether the atoms differ between columns
    mixing: Array  # (columns, curves, atoms)
    slopes: Array  # (columns, inputs, curves, atoms)
    chain: Array  # (columns, parameters, inputs)
    gain: Array | None = None  # (columns, curves)
    gain_slopes: Array | None = None  # (columns, parameters, curves)
    far: Far | None = None
    # Factorisations that serve all its batches, by the pattern of weights.
    kept: dict[object, Any] = field(default_factory=dict, init=False)

    @property
    def shared(self) -> bool:
        """Whether all columns have the same curves."""
        return (
            not self.varies and len(self.mixing) == 1 and (self.gain is None or len(self.gain) == 1)
        )

    def once(self, make: Callable[[Basis, Array], T], pattern: Array) -> T:
        """`make(basis, pattern)`, which is not made again for the same pattern."""
        if (key := (make, pattern.tobytes())) not in self.kept:
            self.kept[key] = make(self, pattern)
        return cast(T, self.kept[key])

    def select(self, columns: Columns, given: Array | None = None) -> Basis:
        """The basis of some columns, with their atoms computed once, unless they are `given`."""
        atoms = self.atoms(columns) if given is None else given
        return self._of(columns, lambda part: take(atoms, part))

    def among(self, columns: Array) -> Basis:
        """The same, for so many columns that their atoms are computed only when they are used."""
        return self._of(columns, lambda part: self.atoms(columns[part]))

    def _of(self, columns: Columns, atoms: Callable[[Columns], Array]) -> Basis:
        return Basis(
            atoms,
            self.varies,
            take(self.mixing, columns),
            take(self.slopes, columns),
            take(self.chain, columns),
            None if self.gain is None else take(self.gain, columns),
            None if self.gain_slopes is None else take(self.gain_slopes, columns),
        )

    def curves(self, columns: Columns = slice(None)) -> Array:
        """(columns, curves, points)."""
        return self.mixed(self.atoms(columns), columns)

    def mixed(self, atoms: Array, columns: Columns = slice(None)) -> Array:
        """The curves, in whatever coordinates `atoms` are given."""
        curves: Array = take(self.mixing, columns) @ atoms
        return curves if self.gain is None else curves * take(self.gain, columns)[:, :, None]

    def in_atoms(self, sums: Array, columns: Columns = slice(None)) -> Array:
        """Sums of curves (columns, sums, curves) as sums of atoms, which spares the curves."""
        sums = sums if self.gain is None else sums * take(self.gain, columns)[:, None, :]
        return matmul(sums, take(self.mixing, columns))

    def _chained(self) -> tuple[Array, Array | None]:
        """`slopes` and `chain`, multiplied out if they are the same for all columns."""
        if len(self.slopes) > 1 or len(self.chain) > 1:
            return self.slopes, self.chain
        _, inputs, curves, atoms = self.slopes.shape
        flat = self.chain @ self.slopes.reshape(1, inputs, curves * atoms)
        return flat.reshape(*flat.shape[:2], curves, atoms), None

    def model_slopes(self, amplitudes: Array) -> Array:
        """How the model changes at fixed amplitudes, in atoms: (columns, parameters, atoms)."""
        scaled = amplitudes if self.gain is None else amplitudes * self.gain
        slopes, chain = self._chained()
        columns, count, curves, atoms = slopes.shape
        flat = slopes.transpose(0, 2, 1, 3).reshape(columns, curves, count * atoms)
        result = matmul(scaled[:, None, :], flat).reshape(len(scaled), count, atoms)
        if chain is not None:
            result = chain @ result
        if self.gain_slopes is not None:
            result += matmul(self.gain_slopes * amplitudes[:, None, :], self.mixing)
        return result

    def curve_slopes_dot(self, overlap: Array) -> Array:
        """Each curve's derivatives dotted with a vector, given each atom's dot with it.

        The shape is (columns, parameters, curves).
        """
        slopes, chain = self._chained()
        columns, count, curves, atoms = slopes.shape
        flat = slopes.reshape(columns, count * curves, atoms).transpose(0, 2, 1)
        result = matmul(overlap[:, None, :], flat).reshape(len(overlap), count, curves)
        if chain is not None:
            result = chain @ result
        if self.gain is not None:
            result *= self.gain[:, None, :]
        if self.gain_slopes is not None:
            result += self.gain_slopes * matmul(overlap[:, None], self.mixing.transpose(0, 2, 1))
        return result


@dataclass(frozen=True)
class Weights:
    """The weights of column j are scale[j] x patterns[pattern[j]].

    Neighbours with one pattern and one basis share a factorisation.
    """

    patterns: Array  # (patterns, points)
    pattern: Array  # (columns,)
    scale: Array  # (columns,)
    # The counts, for chunked data, whose missing values only the workers see.
    known_counts: Array | None = None

    @classmethod
    def ones(cls, columns: int, points: int) -> Weights:
        return cls(np.ones((1, points)), np.zeros(columns, np.int64), np.ones(columns))

    @classmethod
    def of(cls, weights: Array) -> Weights:
        """From one weight a point, finding neighbouring columns that differ by a factor only."""
        scale = weights.max(axis=1)
        shapes = weights / np.where(scale > 0, scale, 1.0)[:, None]
        new = np.concatenate([[True], (shapes[1:] != shapes[:-1]).any(axis=1)])
        return cls(np.ascontiguousarray(shapes[new]), np.cumsum(new, dtype=np.int64) - 1, scale)

    def select(self, columns: Columns) -> Weights:
        if len(self.patterns) == 1:
            return Weights(self.patterns, self.pattern[columns].copy(), self.scale[columns])
        used, pattern = np.unique(self.pattern[columns], return_inverse=True)
        run = used[-1] - used[0] == len(used) - 1
        patterns = self.patterns[slice(used[0], used[-1] + 1) if run else used]
        return Weights(patterns, pattern.astype(np.int64), self.scale[columns])

    def dense(self, columns: Columns = slice(None)) -> Array:
        patterns = (
            self.patterns if len(self.patterns) == 1 else self.patterns[self.pattern[columns]]
        )
        result: Array = patterns * self.scale[columns, None]
        return result

    def counts(self) -> Array:
        """The number of points with a weight in each column."""
        if self.known_counts is not None:
            return self.known_counts
        result: Array = np.count_nonzero(self.patterns, axis=1)[self.pattern] * (self.scale > 0)
        return result


@dataclass(frozen=True)
class Block:
    data: Array  # (columns, points), finite; or a Dask array, with NaN for what is missing
    weights: Weights
    group: Array  # (columns,)
    target: Array  # (columns, curves): the amplitude of its group that a curve takes, or -1
    parameters: Array  # (columns, parameters): the place of each in the whole vector, or -1
    size: float | None = None  # its part of `Projection.size`, if that is known

    def amplitudes(self, of_groups: Array, columns: Columns = slice(None)) -> Array:
        """The amplitude of each curve in some columns."""
        target = self.target[columns]
        return np.where(target >= 0, of_groups[self.group[columns, None], target], 0.0)


class Penalty(NamedTuple):
    """One more residual, which is taken after the amplitudes are solved for."""

    value: float
    by_amplitude: Array  # (groups, amplitudes)
    by_parameter: Array  # (parameters,)


@dataclass(frozen=True)
class Problem:
    blocks: Sequence[Block]
    # Takes the parameters and whether derivatives are wanted; gives one basis a block.
    bases: Callable[[Array, bool], Sequence[Basis]]
    lower: Array  # (groups, amplitudes)
    upper: Array
    ridge: Array  # adds (ridge x amplitude)^2 to the objective
    noise: Noise
    penalties: Callable[[Array, Array], Sequence[Penalty]] | None = None
    varies: bool = True  # whether the atoms may differ between columns, which takes more memory

"""How the noise of each point moves the parameters and the amplitudes, and its sandwich (HC2)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from varpro_workbench.core.covariance import AmplitudeErrors, Covariance
from varpro_workbench.core.jacobian import gather
from varpro_workbench.core.problem import Array, Problem, matmul, spans
from varpro_workbench.core.projection import Point
from varpro_workbench.core.threads import cached_property


class Influence:
    """Of some columns of one block, in weighted units. Arrays are (columns, ..., points).

    `held` are the amplitudes' errors with those at a bound held there, as the fit holds them.
    """

    def __init__(
        self, problem: Problem, point: Point, held: AmplitudeErrors, number: int, columns: slice
    ) -> None:
        self.block, self.columns, self.held = problem.blocks[number], columns, held
        self.basis, self.group = point.bases[number].select(columns), self.block.group[columns]
        self.amplitudes = self.block.amplitudes(point.amplitudes, columns)
        self.noise, self.index = problem.noise, held.index[self.group]

    @cached_property
    def curves(self) -> Array:
        return self.noise.curves(self.basis)

    @cached_property
    def model(self) -> Array:
        return self._summed(self.amplitudes[:, None, :])[:, 0]

    @cached_property
    def weights(self) -> Array:
        given = self.block.weights.dense(self.columns)
        return self.noise.weights(given, self.model) if self.noise.counts else given

    @cached_property
    def residual(self) -> Array:
        return np.asarray((self.block.data[self.columns] - self.model) * self.weights)

    def of_curves(self, rows: Array) -> Array:
        """The weighted curves, mixed by each group's (amplitudes, k)."""
        return self._weighted(self._summed(self._mix(rows)))

    def _summed(self, mix: Array, of_atoms: Array | float = 0.0) -> Array:
        """Sums of the curves and the atoms. Only counts, whose curves are cut at 0, need both."""
        atoms = self.basis.atoms(slice(None))
        if not self.noise.counts:
            return matmul(self.basis.in_atoms(mix) + of_atoms, atoms)
        summed = matmul(mix, self.curves)
        return summed if isinstance(of_atoms, float) else summed + matmul(of_atoms, atoms)

    def _weighted(self, rows: Array) -> Array:
        rows *= self.weights[:, None, :]  # in place, since fresh memory costs more than the sums
        return rows

    def _mix(self, rows: Array) -> Array:
        target = self.block.target[self.columns]
        return np.asarray(rows[self.group[:, None], target] * (target >= 0)[:, :, None]).mT

    @cached_property
    def _own(self) -> Array:
        """Marks which of the columns' own parameters each of `index` is."""
        places = self.block.parameters[self.columns, None, :]
        return np.asarray((self.index[:, :, None] == places) & (places >= 0))

    @cached_property
    def jacobian(self) -> Array:
        """Along the parameters `index`, with the amplitudes following."""
        slopes = self._own @ self.basis.model_slopes(self.amplitudes)
        return self._weighted(self._summed(self._mix(self.held.slopes), slopes))

    def factored(self) -> tuple[Array | None, Array]:
        """`jacobian` as a mix of far fewer rows, if many of its parameters are other blocks'."""
        curves, own = self.block.target.shape[1], self.block.parameters.shape[1]
        if self.index.shape[1] <= 2 * (curves + own) or "jacobian" in vars(self):
            return None, self.jacobian
        slopes = matmul(self.basis.model_slopes(self.amplitudes), self.basis.atoms(slice(None)))
        every = np.broadcast_to(self.curves, (len(slopes), *self.curves.shape[1:]))
        mix = np.concatenate([self._own, self._mix(self.held.slopes)], axis=2)
        return mix, self._weighted(np.concatenate([slopes, every], axis=1))


def influences(
    problem: Problem, point: Point, held: AmplitudeErrors, number: int
) -> Iterator[Influence]:
    for columns in spans(*problem.blocks[number].data.shape):
        yield Influence(problem, point, held, number, columns)


def with_spread(errors: AmplitudeErrors, spread: Array, cross: Array | None) -> AmplitudeErrors:
    """`spread` is the covariance of the scores along `errors.root`, where white noise gives 1.

    `cross` is their covariance with each group's parameters.
    """
    values, vectors = np.linalg.eigh(spread)
    root = errors.root @ (vectors * np.sqrt(np.maximum(values, 0))[:, None, :])
    return replace(errors, root=root, cross=None if cross is None else errors.root @ cross)


def sandwich(
    problem: Problem,
    point: Point,
    usual: Covariance,
    errors: AmplitudeErrors,
    held: AmplitudeErrors,
) -> tuple[Covariance, AmplitudeErrors]:
    """With each point's variance from its own residual. Both are in units of `usual.noise`."""
    groups, size = errors.index.shape
    count = errors.root.shape[2]
    # For each group, the sum over its points of variance x influence x influence.
    meat = np.zeros((groups, size + count, size + count))
    bread = usual.among(errors.index) if size else np.zeros((groups, 0, 0))
    for number in range(len(problem.blocks)):
        for own in influences(problem, point, held, number):
            jacobian, leverage = own.jacobian, np.square(own.of_curves(held.root)).sum(axis=1)
            leverage += (jacobian * (bread[own.group] @ jacobian)).sum(axis=1)
            # A point of leverage 1 is fitted exactly, and would give 0 / 0.
            variance = own.residual**2 / (np.maximum(1 - leverage, 1e-3) * (usual.noise or 1.0))
            both = np.concatenate([jacobian, own.of_curves(errors.root)], axis=1)
            np.add.at(meat, own.group, both * variance[:, None, :] @ both.mT)
    total = meat[:, :size, :size]
    if point.group_costs is None:
        total = gather(total, errors.index, len(point.x))[None]
    robust = replace(usual, pseudo_inverse=usual.pseudo_inverse @ total @ usual.pseudo_inverse)
    return robust, with_spread(errors, meat[:, size:, size:], meat[:, size:, :size] @ bread)

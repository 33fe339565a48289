"""Covariances of the parameters and the amplitudes, with what the data cannot tell marked."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from varpro_workbench.core import jacobian as jac
from varpro_workbench.core import kernels
from varpro_workbench.core.batches import join
from varpro_workbench.core.problem import Array, alike_rows, times
from varpro_workbench.core.projection import Point
from varpro_workbench.core.reduction import Reduction

# An eigenvalue of the scaled Hessian below this cannot be told from zero.
_NULL = 1e-13


@dataclass(frozen=True)
class Covariance:
    """`seen` holds the directions that the data see, and `blind` the others, in the blocks of the
    Hessian. A quantity that changes along a blind direction has an infinite error.
    """

    seen: Array  # (blocks, size, size)
    blind: Array  # (blocks, size, directions), each as long as the least error along it
    places: Array  # (blocks, size)
    unfelt: Array  # (parameters,): those with no effect that the amplitudes do not take up
    noise: float  # the variance of a weighted point

    @cached_property
    def _home(self) -> tuple[Array, Array]:
        """The block of each parameter, and its place there."""
        home = np.zeros((2, len(self.unfelt)), int)
        home[:, self.places[self.places >= 0]] = np.nonzero(self.places >= 0)
        return home[0], home[1]

    def among(self, index: Array) -> Array:
        """The seen part between the parameters of each row of `index`, in units of `noise`."""
        block, place = (each[index] for each in self._home)
        if len(index) == len(self.seen) == 1 and (index >= 0).all():
            return np.asarray(self.seen.take(place[0], axis=1).take(place[0], axis=2))
        together = (block[:, :, None] == block[:, None, :]) & (index >= 0)[:, None, :]
        values = self.seen[block[:, :, None], place[:, :, None], place[:, None, :]]
        return np.where(together & (index >= 0)[:, :, None], values, 0.0)

    def unseen(self, index: Array) -> Array:
        """How far each parameter moves along the blind directions of its block."""
        block, place = self._home
        return np.asarray(self.blind[block[index], place[index]])

    def variance(self, slopes: Array, index: Array) -> Array:
        """Of quantities with `slopes` (rows, quantities, k) along the parameters `index` (rows, k).

        An index of -1 is no parameter.
        """
        if not len(self.unfelt):
            return np.zeros(slopes.shape[:2])
        if alike_rows(index):
            index = index[:1]
        if (index < 0).any():
            slopes = slopes * (index >= 0)[:, None, :]
        seen = np.maximum(np.einsum("rqk,rqk->rq", times(slopes, self.among(index)), slopes), 0.0)
        lost = np.full(seen.shape, not np.isfinite(self.noise))
        if self.blind.size:
            lost |= np.square(times(slopes, self.unseen(index))).sum(axis=2) > seen
        if self.unfelt.any():
            lost |= ((slopes != 0) & self.unfelt[index][:, None, :]).any(axis=2)
        return np.where(lost, np.inf, seen * (self.noise if np.isfinite(self.noise) else 0.0))

    def stderr(self) -> Array:
        size = len(self.unfelt)
        return np.sqrt(self.variance(np.ones((size, 1, 1)), np.arange(size)[:, None])[:, 0])


def covariance(point: Point, felt: Array, noise: float) -> Covariance:
    """Invert the Hessian as far as it can be. `felt` marks the parameters that have an effect."""
    size = np.where(felt, np.sqrt(np.abs(point.curvature) + point.rounding / _NULL), np.inf)
    unit: Array = np.append(1 / size, 0.0)[point.places]
    scaled = point.hessians * unit[:, :, None] * unit[:, None, :]
    values, vectors = np.linalg.eigh(scaled + np.eye(unit.shape[1]) * (unit == 0)[:, None, :])
    null = _NULL * values.max(axis=1, initial=1.0, keepdims=True)
    directions = vectors * unit[:, :, None] / np.sqrt(np.maximum(values, null))[:, None, :]
    lost = (values <= null)[:, None, :]
    seen, blind = directions * ~lost, (directions * lost)[:, :, lost.any(axis=(0, 1))]
    return Covariance(seen @ seen.transpose(0, 2, 1), blind, point.places, ~felt, noise)


@dataclass(frozen=True)
class AmplitudeErrors:
    """All that the error of any combination of one group's amplitudes and the parameters needs.

    Amplitudes at a bound count as free here: resting on one does not make a value certain.
    """

    root: Array  # (groups, amplitudes, k): times its transpose, the covariance at fixed parameters
    response: Array  # (groups, amplitudes, parameters): how each follows the parameters
    index: Array  # (groups, parameters)
    ambiguous: Array  # (groups, amplitudes): its curve is zero, or part of a dependence
    # The covariance between the part that `root` describes and the parameters, if it is not 0.
    cross: Array | None = None


def amplitude_errors(point: Point, hold_bounds: bool = False) -> AmplitudeErrors:
    shares = point.of_reductions(partial(_errors_of, hold_bounds=hold_bounds))
    return AmplitudeErrors(
        join([share.root for share in shares]),
        join([share.response for share in shares]),
        join([share.index for share in shares], -1),
        join([share.ambiguous for share in shares]),
    )


def _errors_of(reduction: Reduction, hold_bounds: bool) -> AmplitudeErrors:
    state = reduction.state
    if not hold_bounds:
        state = np.where(state == kernels.UNSEEN, kernels.UNSEEN, kernels.FREE)
    jacobian = jac.project(reduction, jac.model_slopes(reduction), state)
    response = -jacobian.inverse @ jacobian.overlaps.transpose(0, 2, 1)
    # Rounding leaves a trace of a response in amplitudes that a parameter does not touch.
    lengths = np.linalg.norm(jacobian.spanned, axis=2)
    reach = np.sqrt(np.einsum("gpk,gpk->gp", jacobian.overlaps, jacobian.overlaps))
    response[np.abs(response) * lengths[:, :, None] < 1e-9 * reach[:, None, :]] = 0.0
    ambiguous = jacobian.state == kernels.DEPENDENT
    if ambiguous.any():
        recipes = jacobian.spanned @ jacobian.inverse.transpose(0, 2, 1)
        takes_part = np.abs(recipes) * lengths[:, None, :] > 1e-6 * lengths[:, :, None]
        ambiguous |= (takes_part & ambiguous[:, :, None]).any(axis=1)
    ambiguous |= jacobian.state == kernels.UNSEEN
    return AmplitudeErrors(jacobian.inverse, response, reduction.batch.index, ambiguous)

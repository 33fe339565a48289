"""Covariances of the parameters and the amplitudes, with what the data cannot tell marked."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from varpro_workbench.core import jacobian as jac
from varpro_workbench.core import kernels
from varpro_workbench.core.batches import join
from varpro_workbench.core.problem import Array, alike_rows, matmul
from varpro_workbench.core.projection import Point
from varpro_workbench.core.reduction import Reduction

# An eigenvalue of the scaled Hessian below this cannot be told from zero.
_NULL = 1e-13


@dataclass(frozen=True)
class Covariance:
    """The Hessian's pseudo-inverse and its null space, block by block.

    A quantity that changes along a null direction has an infinite error.
    """

    pseudo_inverse: Array  # (blocks, size, size)
    null_directions: Array  # (blocks, size, directions), each as long as its least error
    places: Array  # (blocks, size)
    no_effect: Array  # (parameters,): those with no effect that the amplitudes do not take up
    noise: float  # the variance of a weighted point
    # How repeats move the parameters (parameters, scans), and the part of this covariance that they
    # bear on. Each `variance` is raised by as much as that part falls short of their squares.
    repeats: tuple[Array, Covariance] | None = None

    @cached_property
    def _location(self) -> tuple[Array, Array]:
        """The block of each parameter, and its place there."""
        home = np.zeros((2, len(self.no_effect)), int)
        home[:, self.places[self.places >= 0]] = np.nonzero(self.places >= 0)
        return home[0], home[1]

    def among(self, index: Array) -> Array:
        """The pseudo-inverse between the parameters of each row of `index`, in units of `noise`."""
        block, place = (each[index] for each in self._location)
        if len(index) == len(self.pseudo_inverse) == 1 and (index >= 0).all():
            return np.asarray(self.pseudo_inverse.take(place[0], axis=1).take(place[0], axis=2))
        together = (block[:, :, None] == block[:, None, :]) & (index >= 0)[:, None, :]
        values = self.pseudo_inverse[block[:, :, None], place[:, :, None], place[:, None, :]]
        return np.where(together & (index >= 0)[:, :, None], values, 0.0)

    def null_components(self, index: Array) -> Array:
        """How far each parameter moves along the null directions of its block."""
        block, place = self._location
        return np.asarray(self.null_directions[block[index], place[index]])

    def variance(self, slopes: Array, index: Array) -> Array:
        """Of quantities with `slopes` (rows, quantities, k) along the parameters `index` (rows, k).

        An index of -1 is no parameter.
        """
        if not len(self.no_effect):
            return np.zeros(slopes.shape[:2])
        if alike_rows(index):
            index = index[:1]
        if (index < 0).any():
            slopes = slopes * (index >= 0)[:, None, :]
        finite = np.einsum("rqk,rqk->rq", matmul(slopes, self.among(index)), slopes).clip(0.0)
        lost = np.full(finite.shape, not np.isfinite(self.noise))
        if self.null_directions.size:
            lost |= np.square(matmul(slopes, self.null_components(index))).sum(axis=2) > finite
        if self.no_effect.any():
            lost |= ((slopes != 0) & self.no_effect[index][:, None, :]).any(axis=2)
        finite *= self.noise if np.isfinite(self.noise) else 0.0
        if self.repeats is not None:
            moves, part = self.repeats
            shown = np.square(matmul(slopes, moves[index])).sum(axis=2)
            finite += (shown - part.variance(slopes, index)).clip(0)
        return np.where(lost, np.inf, finite)

    def stderr(self) -> Array:
        size = len(self.no_effect)
        return np.sqrt(self.variance(np.ones((size, 1, 1)), np.arange(size)[:, None])[:, 0])


def covariance(point: Point, has_effect: Array, noise: float) -> Covariance:
    """Invert the Hessian as far as it can be."""
    size = np.where(has_effect, np.sqrt(np.abs(point.curvature) + point.rounding / _NULL), np.inf)
    unit: Array = np.append(1 / size, 0.0)[point.places]
    scaled = point.hessians * unit[:, :, None] * unit[:, None, :]
    values, vectors = np.linalg.eigh(scaled + np.eye(unit.shape[1]) * (unit == 0)[:, None, :])
    null = _NULL * values.max(axis=1, initial=1.0, keepdims=True)
    directions = vectors * unit[:, :, None] / np.sqrt(np.maximum(values, null))[:, None, :]
    is_null = (values <= null)[:, None, :]
    root, null_space = directions * ~is_null, (directions * is_null)[:, :, is_null.any(axis=(0, 1))]
    return Covariance(root @ root.transpose(0, 2, 1), null_space, point.places, ~has_effect, noise)


@dataclass(frozen=True)
class AmplitudeErrors:
    """All that the error of any combination of one group's amplitudes and the parameters needs.

    Amplitudes at a bound count as free here: resting on one does not make a value certain.
    """

    root: Array  # (groups, amplitudes, k): times its transpose, the covariance at fixed parameters
    slopes: Array  # (groups, amplitudes, parameters): how each follows the parameters
    index: Array  # (groups, parameters)
    ambiguous: Array  # (groups, amplitudes): its curve is zero, or part of a dependence
    # The covariance between the part that `root` describes and the parameters, if it is not 0.
    cross: Array | None = None


def amplitude_errors(point: Point, hold_bounds: bool = False) -> AmplitudeErrors:
    parts = point.of_reductions(partial(_errors_of, hold_bounds=hold_bounds))
    return AmplitudeErrors(
        join([each.root for each in parts]),
        join([each.slopes for each in parts]),
        join([each.index for each in parts], -1),
        join([each.ambiguous for each in parts]),
    )


def _errors_of(reduction: Reduction, hold_bounds: bool) -> AmplitudeErrors:
    state = reduction.state
    if not hold_bounds:
        state = np.where(state == kernels.ZERO_CURVE, kernels.ZERO_CURVE, kernels.FREE)
    jacobian = jac.project(reduction, state)
    slopes = -jacobian.inverse @ jacobian.overlaps.transpose(0, 2, 1)
    # Rounding leaves a trace of a slope in amplitudes that a parameter does not touch.
    lengths = np.linalg.norm(jacobian.spanned, axis=2)
    reach = np.sqrt(np.einsum("gpk,gpk->gp", jacobian.overlaps, jacobian.overlaps))
    slopes[np.abs(slopes) * lengths[:, :, None] < 1e-9 * reach[:, None, :]] = 0.0
    ambiguous = jacobian.state == kernels.DEPENDENT
    if ambiguous.any():  # so are the curves that make up a dependent one, beyond rounding
        coefficients = jacobian.spanned @ jacobian.inverse.transpose(0, 2, 1)
        takes_part = np.abs(coefficients) * lengths[:, None, :] > 1e-6 * lengths[:, :, None]
        ambiguous |= (takes_part & ambiguous[:, :, None]).any(axis=1)
    ambiguous |= jacobian.state == kernels.ZERO_CURVE
    return AmplitudeErrors(jacobian.inverse, slopes, reduction.batch.index, ambiguous)

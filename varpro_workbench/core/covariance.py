"""Covariances of the parameters and the amplitudes, with what the data cannot tell marked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from varpro_workbench.core import jacobian as jac
from varpro_workbench.core import kernels
from varpro_workbench.core.batches import join
from varpro_workbench.core.problem import Array
from varpro_workbench.core.projection import Point
from varpro_workbench.core.reduction import Reduction
from varpro_workbench.core.threads import run_all

# An eigenvalue of the scaled Hessian below this cannot be told from zero.
_NULL = 1e-13


@dataclass(frozen=True)
class Covariance:
    """`matrix` holds the directions that the data see, and `blind` the others.

    A quantity that changes along a blind direction has an infinite error.
    """

    matrix: Array  # (parameters, parameters)
    blind: Array  # (parameters, directions), each as long as the least error along it
    unfelt: Array  # (parameters,): those with no effect that the amplitudes do not take up
    noise: float  # the variance of a weighted point

    def variance(self, slopes: Array, index: Array) -> Array:
        """Of quantities with `slopes` (rows, quantities, k) along the parameters `index` (rows, k).

        An index of -1 is no parameter.
        """
        if not len(self.matrix):
            return np.zeros(slopes.shape[:2])
        slopes = slopes * (index >= 0)[:, None, :]
        if (index == index[0]).all():
            index = index[:1]
        matrix = self.matrix[index[:, :, None], index[:, None, :]]
        seen = np.maximum(((slopes @ matrix) * slopes).sum(axis=2), 0.0)
        unseen = np.square(slopes @ self.blind[index]).sum(axis=2)
        lost = (unseen > seen) | ((slopes != 0) & self.unfelt[index][:, None, :]).any(axis=2)
        return np.where(lost, np.inf, self.noise * seen if np.isfinite(self.noise) else np.inf)

    def stderr(self) -> Array:
        size = len(self.matrix)
        if size == 0:
            return np.zeros(0)
        return np.sqrt(self.variance(np.ones((size, 1, 1)), np.arange(size)[:, None])[:, 0])


def covariance(point: Point, felt: Array, noise: float) -> Covariance:
    """Invert the Hessian as far as it can be. `felt` marks the parameters that have an effect."""
    size = len(felt)
    scale = np.sqrt(point.hessian.diagonal()[felt] + point.rounding[felt] / _NULL)
    values, vectors = np.linalg.eigh(point.hessian[np.ix_(felt, felt)] / scale / scale[:, None])
    null = _NULL * max(1.0, values.max(initial=0.0))
    directions = np.zeros((size, len(values)))
    directions[felt] = vectors / scale[:, None] / np.sqrt(np.maximum(values, null))
    seen = directions[:, values > null]
    return Covariance(seen @ seen.T, directions[:, values <= null], ~felt, noise)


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
    shares = run_all(lambda reduction: _errors_of(reduction, hold_bounds), point.reductions)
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
    jacobian = jac.project(reduction, jac.model_slopes(reduction), state.astype(np.int64))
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

"""Covariances that take each point's variance from its own residual (the HC2 estimator)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from varpro_workbench.core.covariance import AmplitudeErrors, Covariance, amplitude_errors
from varpro_workbench.core.jacobian import gather
from varpro_workbench.core.problem import Array, Problem, spans
from varpro_workbench.core.projection import Point


def sandwich(
    problem: Problem, point: Point, usual: Covariance, errors: AmplitudeErrors
) -> tuple[Covariance, AmplitudeErrors]:
    """Both in units of `usual.noise`, as the usual ones are."""
    held = amplitude_errors(point, hold_bounds=True)
    groups, size = errors.index.shape
    count = errors.root.shape[2]
    # For each group, the sum over its points of variance x influence x influence.
    meat = np.zeros((groups, size + count, size + count))
    bread = usual.among(errors.index) if size else np.zeros((groups, 0, 0))
    for block, whole in zip(problem.blocks, point.bases, strict=True):
        for columns in spans(*block.data.shape):
            basis, group = whole.select(columns), block.group[columns]
            amplitudes, index = block.amplitudes(point.amplitudes, columns), errors.index[group]
            curves = problem.noise.curves(basis)
            model, weights = (amplitudes[:, None, :] @ curves)[:, 0], block.weights.dense(columns)
            weights = problem.noise.weights(weights, model)
            target = block.target[columns]

            def through(rows: Array, place: tuple[Array, Array] = (group, target)) -> Array:
                own = rows[place[0][:, None], place[1]] * (place[1] >= 0)[:, :, None]
                return np.asarray(own.transpose(0, 2, 1))

            places = block.parameters[columns, None, :]
            own = (index[:, :, None] == places) & (places >= 0)
            slopes = own @ basis.model_slopes(amplitudes) @ basis.atoms(slice(None))
            jacobian = (slopes + through(held.slopes) @ curves) * weights[:, None, :]
            spanned = through(held.root) @ curves * weights[:, None, :]
            leverage = (spanned**2).sum(axis=1) + (jacobian * (bread[group] @ jacobian)).sum(axis=1)
            variance = ((block.data[columns] - model) * weights) ** 2
            # A point of leverage 1 is fitted exactly, and would give 0 / 0.
            variance /= np.maximum(1 - leverage, 1e-3) * (usual.noise or 1.0)
            direct = through(errors.root) @ curves * weights[:, None, :]
            influence = np.concatenate([jacobian, direct], axis=1)
            np.add.at(meat, group, influence * variance[:, None, :] @ influence.transpose(0, 2, 1))
    total = meat[:, :size, :size]
    if point.group_costs is None:
        total = gather(total, errors.index, len(point.x))[None]
    values, vectors = np.linalg.eigh(meat[:, size:, size:])
    root = errors.root @ (vectors * np.sqrt(np.maximum(values, 0))[:, None, :])
    cross = errors.root @ meat[:, size:, :size] @ bread
    robust = usual.pseudo_inverse @ total @ usual.pseudo_inverse
    return replace(usual, pseudo_inverse=robust), replace(errors, root=root, cross=cross)

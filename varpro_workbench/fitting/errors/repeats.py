"""What repeat scans show of a fit's errors: each scan's difference from the mean, carried through."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from varpro_workbench.core.generalised import Generalised, SharedPoint
from varpro_workbench.core.influence import influences
from varpro_workbench.core.problem import Array

if TYPE_CHECKING:
    from varpro_workbench.fitting.solution import Solution


@dataclass(frozen=True)
class Moves:
    """How each scan of each dataset moves the fit. The sum of the squares is a variance."""

    parameters: Array  # (parameters, scans)
    amplitudes: Array  # (groups, amplitudes, scans), while the parameters are held


def moves_of(solution: Solution) -> Moves:
    point, projection, size = solution.point, solution.solver.projection, len(solution.x)
    errors, usual = solution.usual_of_amplitudes, solution.usual
    shared = isinstance(projection, Generalised) and isinstance(point, SharedPoint)
    slopes = None
    if isinstance(projection, Generalised) and isinstance(point, SharedPoint) and size:
        slopes = projection.scores(point, solution.held)[0]
    scores, amplitudes = [], []
    for number, traces in enumerate(solution.binding.traces.values()):
        if traces.repeats is None:
            continue
        changes = traces.repeats.changes.transpose(1, 2, 0)
        # An index of -1 lands in a last row, which is cut off.
        score = np.zeros((size + 1, changes.shape[2]))
        direct = np.zeros((len(errors.root), errors.root.shape[2], changes.shape[2]))
        for own in influences(solution.problem, point, solution.held, number):
            weighted = changes[own.columns] * own.weights[:, :, None]
            np.add.at(direct, own.group, own.of_curves(errors.root) @ weighted)
            if slopes is None:
                np.add.at(score, own.index, own.jacobian @ weighted)
            else:
                score[:-1] += (slopes[number][own.columns] @ weighted).sum(axis=0)
        if shared:
            assert isinstance(projection, Generalised)
            assert isinstance(point, SharedPoint)
            direct -= projection.taken_by_factors(point, errors, number, changes, direct)
        score[-1] = 0.0
        scores.append(score)
        amplitudes.append(errors.root @ direct)
    score = np.concatenate(scores, axis=1)
    moved = np.zeros(score.shape)
    if size:
        moved[usual.places] = usual.pseudo_inverse @ score[usual.places]
    return Moves(moved[:-1], np.concatenate(amplitudes, axis=2))


def covering(covariance: Array, moves: Array) -> Array:
    """The covariance, stretched along each direction in which the scans scatter more."""
    root = np.linalg.cholesky(covariance)
    unit = np.linalg.solve(root, moves)
    values, vectors = np.linalg.eigh(unit @ unit.T)
    return np.asarray(root @ (vectors * values.clip(1.0)) @ vectors.T @ root.T)

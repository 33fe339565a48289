"""The errors that repeats show: each scan's difference from the mean, carried through the fit.

It is carried by the objective's own slopes. The usual linear model of a fit leaves out terms in the
residual, and with the misfit that measured data have, it gave as little as half of the true move.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import WorkbenchError

if TYPE_CHECKING:
    from varpro_workbench.fitting.solution import Solution

_STEP = 0.05  # in standard errors: within the linear range, and far above rounding
# The true curvature costs an evaluation a parameter. With more, the usual one has to do.
_MOST_PARAMETERS = 60
# Values that were not fitted, and have this much chi-square left to gain, are only being tried out.
_FAR = 100


@dataclass(frozen=True)
class Moves:
    """How each scan of each dataset moves the fit. The sum of the squares is a variance."""

    parameters: Array  # (parameters, scans)
    amplitudes: Array  # (groups, amplitudes, scans), beyond what their errors' `slopes` give


def moves_of(solution: Solution) -> Moves | None:
    """The scans of two datasets count as independent."""
    point, projection, x = solution.point, solution.solver.projection, solution.x
    search = solution.solver.search
    inside = (search.lower < x) & (x < search.upper)
    gradient = np.where(inside, point.gradient, 0.0)[:, None]
    left = (gradient * _solved(solution, gradient)).sum()
    if not solution.solver.options.max_iterations and left > _FAR * solution.variance:
        return None
    moved = []
    for number, traces in enumerate(solution.binding.traces.values()):
        for change in traces.repeats.changes if traces.repeats else ():
            blocks = list(solution.problem.blocks)
            blocks[number] = replace(blocks[number], data=blocks[number].data + _STEP * change)
            new = projection.with_blocks(blocks).evaluate(x, "kaufman", point)
            moved.append((point.gradient - new.gradient, new.amplitudes - point.amplitudes))
    scores, amplitudes = (np.stack(each, axis=-1) / _STEP for each in zip(*moved, strict=True))
    if not (inside.all() and (found := _by_true_curvature(solution, scores))):
        return Moves(_solved(solution, scores), amplitudes)
    errors = solution.amplitude_errors
    usual = errors.slopes @ (found.parameters[errors.index] * (errors.index >= 0)[:, :, None])
    return Moves(found.parameters, amplitudes + found.amplitudes - usual)


def _solved(solution: Solution, scores: Array) -> Array:
    """By the usual curvature. A place of -1 is a last row, which is cut off."""
    usual, moved = solution.usual, np.zeros((len(scores) + 1, scores.shape[1]))
    if len(scores):
        moved[usual.places] = usual.pseudo_inverse @ np.pad(scores, ((0, 1), (0, 0)))[usual.places]
    return moved[:-1]


def _by_true_curvature(solution: Solution, scores: Array) -> Moves | None:
    """With all that the amplitudes follow. None if that curvature is not that of a minimum."""
    point, size, errors = solution.point, len(scores), solution.usual.stderr()
    if not (0 < size <= _MOST_PARAMETERS and np.isfinite(errors).all() and errors.all()):
        return None
    correlation = solution.usual.among(np.arange(size)[None])[0] / errors / errors[:, None]
    values, vectors = np.linalg.eigh(correlation * solution.variance)
    steps = _STEP * errors[:, None] * vectors * np.sqrt(values.clip(0))
    try:
        evaluate = solution.solver.projection.evaluate
        near = [evaluate(solution.x + step, "kaufman", point) for step in steps.T]
    except (WorkbenchError, ArithmeticError, ValueError):  # a step has left the model's range
        return None
    if not all(each.finite for each in near):
        return None
    curvature = np.array([each.gradient - point.gradient for each in near]) @ steps
    curvature = (curvature + curvature.T) / 2
    # The usual curvature is 1 in these units. A tenth of it is hardly a minimum.
    if np.linalg.eigvalsh(curvature)[0] < 0.1 * _STEP**2 * solution.variance:
        return None
    taken = np.linalg.solve(curvature, steps.T @ scores)
    follow = np.stack([each.amplitudes - point.amplitudes for each in near], axis=-1)
    return Moves(steps @ taken, follow @ taken)


def covering(covariance: Array, moves: Array) -> Array:
    """The covariance, stretched along each direction in which the scans scatter more."""
    root = np.linalg.cholesky(covariance)
    unit = np.linalg.solve(root, moves)
    values, vectors = np.linalg.eigh(unit @ unit.T)
    return np.asarray(root @ (vectors * values.clip(1.0)) @ vectors.T @ root.T)

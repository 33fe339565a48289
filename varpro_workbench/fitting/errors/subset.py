"""The covariance of a few parameters that very many traces share, from a sample of the traces.

Going through all would take many times as long as the fit. Traces are chosen with a chance that
grows with their signal and their noise, so that neither a small bright region nor a hot pixel is
missed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from varpro_workbench.core.covariance import AmplitudeErrors, amplitude_errors
from varpro_workbench.core.problem import Array, Problem, alike_rows, spans
from varpro_workbench.core.projection import Point
from varpro_workbench.core.threads import run_all

if TYPE_CHECKING:
    from varpro_workbench.fitting.solution import Solution

# So many traces give an error to a per cent or two. Up to four times as many are all taken.
_TRACES = 1000
_FROM_POINTS = 1_000_000


@dataclass(frozen=True)
class Subset:
    problem: Problem
    point: Point
    held: AmplitudeErrors
    counts: Array  # how many groups each of its own stands for

    @classmethod
    def of(cls, solution: Solution, follows_signal: bool) -> Subset | None:
        """None unless the fit is large, and of one dataset whose traces share all parameters.

        Noise that `follows_signal`, as that of counts does, need not be sought in each trace.
        """
        (block, *others), groups = solution.problem.blocks, len(solution.problem.lower)
        if others or solution.points < _FROM_POINTS or groups < 4 * _TRACES:
            return None
        if not alike_rows(block.parameters):
            return None

        def squares(columns: slice) -> Array:
            residual = solution.weighted_residual(name, columns)[0]
            return np.asarray(np.vecdot(residual, residual))

        [name] = solution.binding.traces
        curves = solution.point.bases[0].curves(np.array([len(block.data) // 2]))[0]
        signal = np.abs(block.amplitudes(solution.point.amplitudes)) @ np.linalg.norm(
            curves, axis=1
        )
        lit = np.bincount(block.group, block.weights.counts() > 0, groups)
        size = np.bincount(block.group, np.square(signal * block.weights.scale), groups)
        sizes = [lit, size]
        if not follows_signal:
            noise = np.concatenate(run_all(squares, list(spans(*block.data.shape))))
            noise = np.bincount(block.group, noise, groups)
            sizes += [noise, noise * size]
        if not all(0 < each.sum() < np.inf for each in sizes):
            return None
        chance = np.minimum(_TRACES * np.mean([each / each.sum() for each in sizes], axis=0), 1.0)
        # Drawn in steps that no row of an image is a multiple of, and always the same.
        chosen = np.flatnonzero(np.arange(groups) * (np.sqrt(5) - 1) / 2 % 1 < chance)
        if (part := solution.solver.projection.of_groups(chosen)) is None:
            return None
        point = part.evaluate(solution.x)
        return cls(part.problem, point, amplitude_errors(point, True), 1 / chance[chosen])


def scaled_up(bread: Array, white: Array, excess: Array) -> Array:
    """What a sample's `excess` over white noise adds to the covariance `bread` of the whole.

    It counts as a ratio to the sample's own `white` covariance, which cancels most of the chance.
    """
    size = np.sqrt(bread.diagonal())
    values, vectors = np.linalg.eigh(bread / np.outer(*[np.where(size > 0, size, 1.0)] * 2))
    root = size[:, None] * vectors * np.sqrt(values.clip(0))
    values, vectors = np.linalg.eigh(root.T @ white @ root)
    even = root @ (vectors / np.sqrt(np.maximum(values, 1e-3))) @ vectors.T @ root.T
    return np.asarray(even @ excess @ even.T)

"""Generalised least squares, for noise that the traces of a block share.

The weighted noise of a column is its own, of unit size, plus `loadings[column] @ factors[point]`.
The factors are more linear unknowns, with a unit prior. They are solved for beside the amplitudes,
in one system as large as the fewer of the two, so no matrix has a row for every point.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from varpro_workbench.core.contribution import Derivatives
from varpro_workbench.core.covariance import AmplitudeErrors, amplitude_errors
from varpro_workbench.core.influence import Influence, influences, with_spread
from varpro_workbench.core.problem import Array, Block, Problem, alike_runs
from varpro_workbench.core.projection import Point, Projection

# Amplitudes that meet or leave a bound change the system, which is then solved again.
_MOST_STEPS = 30


class _System:
    """1 - Z'Z, by Woodbury's identity if Z has fewer rows than columns."""

    def __init__(self, overlaps: Array) -> None:
        from scipy.linalg import cho_factor  # slow to import

        self.overlaps, self.wide = overlaps, len(overlaps) < overlaps.shape[1]
        gram = -(overlaps @ overlaps.T if self.wide else overlaps.T @ overlaps)
        # Curves that nearly depend on each other are orthonormal only roughly, and need more ridge.
        for ridge in 1e-12 * 100.0 ** np.arange(12):
            with suppress(np.linalg.LinAlgError):
                self.factor = cho_factor(gram + (1 + ridge) * np.eye(len(gram)), False, True, False)
                return
        raise ArithmeticError("The shared noise has no solution.")

    def solve(self, rows: Array) -> Array:
        from scipy.linalg import cho_solve

        given = self.overlaps @ rows.T if self.wide else rows.T
        found: Array = cho_solve(self.factor, given, check_finite=False).T
        return np.asarray(rows + found @ self.overlaps) if self.wide else found


@dataclass
class SharedPoint(Point):
    """Its costs hold the factors' prior, and its Hessian lets the factors follow."""

    factors: Sequence[Array] = ()  # for each block: (points, factors)
    following: Array | None = None  # (parameters, factors of all points), scaled as in `_System`
    systems: Sequence[_System] = ()  # one for each set of linked blocks


class Generalised(Projection):
    def __init__(self, problem: Problem, loadings: Sequence[Array]) -> None:
        super().__init__(problem)
        self.loadings, self.separate = loadings, None
        self.weights = [block.weights.dense() for block in problem.blocks]
        # For each point, what makes the factors' curvature 1 while the amplitudes are held.
        self.scales: list[Array] = []
        self.log_determinant = 0.0
        for own, weights in zip(loadings, self.weights, strict=True):
            curvature = np.tensordot(weights.T > 0, own[:, :, None] * own[:, None, :], 1)
            root = np.linalg.cholesky(curvature + np.eye(own.shape[1]))
            self.log_determinant += 2 * np.log(root.diagonal(axis1=1, axis2=2)).sum()
            self.scales.append(np.linalg.inv(root).mT)
        ends = np.cumsum([0, *(each.shape[0] * each.shape[1] for each in self.scales)])
        self.places = [slice(*pair) for pair in pairwise(ends)]

    def with_blocks(self, blocks: Sequence[Block]) -> Projection:
        return Generalised(replace(self.problem, blocks=blocks), self.loadings)

    def sample(self) -> None:
        return None

    @cached_property
    def sets(self) -> list[tuple[list[int], Array, Array]]:
        """Blocks that amplitudes link, with their groups and the places of their factors."""
        found: list[tuple[list[int], Array]] = []
        for number, block in enumerate(self.problem.blocks):
            numbers, groups = [number], np.unique(block.group)
            for other in [each for each in found if np.isin(each[1], groups).any()]:
                found = [each for each in found if each is not other]
                numbers, groups = other[0] + numbers, np.union1d(other[1], groups)
            found.append((numbers, groups))
        return [(own, groups, np.r_[tuple(self.places[n] for n in own)]) for own, groups in found]

    def evaluate(
        self, x: Array, derivatives: Derivatives | None = "kaufman", near: Point | None = None
    ) -> Point:
        factors = getattr(near, "factors", ()) or [np.zeros(each.shape[:2]) for each in self.scales]
        problem, point = self._at(x, factors)
        for _ in range(_MOST_STEPS):
            if not point.finite:
                return point
            held = amplitude_errors(point, hold_bounds=True)
            pull, overlaps = self._pull(problem, point, held, factors)
            systems = [_System(each) for each in overlaps]
            step, before, length = self._solve(systems, pull[None])[0], point, 1.0
            while True:
                moved = [f + length * self._of_block(step, n) for n, f in enumerate(factors)]
                problem, point = self._at(x, moved)
                if point.cost <= before.cost * (1 + 1e-12) or length < 1e-3:
                    break
                length /= 2
            factors = moved
            if (point.state == before.state).all() or before.cost - point.cost < 1e-13 * point.cost:
                break
        held, pulls = amplitude_errors(point, hold_bounds=True), np.zeros((len(x) + 1, len(step)))
        for number in range(len(factors)) if derivatives and len(x) else ():
            for own in influences(problem, point, held, number):
                scaled = self._scaled(own, number)
                # An index of -1 lands in the last row, which is cut off.
                for rows in alike_runs(own.index):
                    summed = own.jacobian[rows].transpose(2, 1, 0) @ scaled[rows].swapaxes(0, 1)
                    flat = summed.swapaxes(0, 1).reshape(own.index.shape[1], -1)
                    pulls[own.index[rows][0], self.places[number]] += flat
        following = self._solve(systems, pulls[:-1])
        point.hessians = point.hessians - following @ pulls[:-1].T
        return SharedPoint(**vars(point), factors=factors, following=following, systems=systems)

    def _at(self, x: Array, factors: Sequence[Array]) -> tuple[Problem, Point]:
        """The plain problem, with that much shared noise taken off its data."""
        blocks = []
        for block, loadings, own, weights in zip(
            self.problem.blocks, self.loadings, factors, self.weights, strict=True
        ):
            noise = np.divide(loadings @ own.T, weights, np.zeros(weights.shape), where=weights > 0)
            blocks.append(replace(block, data=block.data - noise))
        plain = Projection(replace(self.problem, blocks=blocks))
        plain.separate = None
        point = plain.evaluate(x)
        point.block_costs += [np.square(each).sum() for each in factors]
        return plain.problem, point

    def _scaled(self, own: Influence, number: int) -> Array:
        """Some columns' loadings on each point's scaled factors: (columns, points, factors)."""
        return np.asarray(self.loadings[number][own.columns] @ self.scales[number]).swapaxes(0, 1)

    def _of_block(self, scaled: Array, number: int) -> Array:
        """The factors (..., points, factors) that scaled ones stand for."""
        scales = self.scales[number]
        own = scaled[..., self.places[number]].reshape(*scaled.shape[:-1], *scales.shape[:2])
        return np.asarray(np.einsum("tkl,...tl->...tk", scales, own))

    def _pull(
        self, problem: Problem, point: Point, errors: AmplitudeErrors, factors: Sequence[Array]
    ) -> tuple[Array, list[Array]]:
        """Of the residual on the factors; and for each set, their overlaps with the amplitudes."""
        pull, overlaps = np.zeros(self.places[-1].stop), []
        for numbers, groups, places in self.sets:
            found, start = np.zeros((len(groups), errors.root.shape[2], len(places))), 0
            for number in numbers:
                total, scales = -factors[number], self.scales[number]
                part = found[..., start : (start := start + total.size)]
                for own in influences(problem, point, errors, number):
                    total = total + own.residual.T @ self.loadings[number][own.columns]
                    curves = own.of_curves(errors.root)
                    curves[np.abs(curves) < 1e-100] = 0.0  # or their products underflow, slowly
                    each = curves[..., None] * self._scaled(own, number)[:, None]
                    rows, flat = (
                        np.searchsorted(groups, own.group),
                        each.reshape(*each.shape[:2], -1),
                    )
                    if len(np.unique(rows)) == len(rows):
                        part[rows] += flat
                    else:
                        np.add.at(part, rows, flat)
                pull[self.places[number]] = (total[:, None, :] @ scales).ravel()
            overlaps.append(found.reshape(found.shape[0] * found.shape[1], len(places)))
        return pull, overlaps

    def _solve(self, systems: Sequence[_System], rows: Array) -> Array:
        solved = np.zeros(rows.shape)
        for system, (_, _, places) in zip(systems, self.sets, strict=True):
            solved[:, places] = system.solve(rows[:, places])
        return solved

    def amplitude_errors(
        self, point: SharedPoint, errors: AmplitudeErrors, spread: bool
    ) -> AmplitudeErrors:
        """With the factors following the parameters, and with their `spread` if that is wanted."""
        assert point.following is not None
        overlaps = self._pull(self.problem, point, errors, point.factors)[1]
        (count, size), slopes = errors.index.shape, errors.slopes.copy()
        total = np.tile(np.eye(errors.root.shape[2]), (count, 1, 1))
        for system, own, (_, groups, places) in zip(
            point.systems, overlaps, self.sets, strict=True
        ):
            shape, index = (len(groups), errors.root.shape[2], -1), errors.index[groups]
            if size:
                moved = (own @ point.following[:, places].T).reshape(shape)
                moved = np.take_along_axis(moved, index[:, None], 2) * (index >= 0)[:, None]
                slopes[groups] += errors.root[groups] @ moved
            if spread and len(places):
                total[groups] += system.solve(own).reshape(shape) @ own.reshape(shape).mT
        return (
            with_spread(replace(errors, slopes=slopes), total, None)
            if spread
            else replace(errors, slopes=slopes)
        )

    def scores(self, point: SharedPoint, held: AmplitudeErrors) -> tuple[list[Array], Array]:
        """What each point's noise does to each parameter's score: (columns, parameters, points).

        With it the part of the Hessian that is the prior's.
        """
        assert point.following is not None
        size, found, prior = len(point.x), [], np.zeros((len(point.x), len(point.x)))
        taken = np.zeros((len(held.index), held.root.shape[2], size))
        for system, (_, groups, places) in zip(point.systems, self.sets, strict=True):
            moved = system.overlaps @ point.following[:, places].T
            taken[groups] = moved.reshape(len(groups), -1, size)
        for number, loadings in enumerate(self.loadings):
            factors, parts = self._of_block(point.following, number), []
            prior += np.tensordot(factors, factors, ((1, 2), (1, 2)))
            for own in influences(self.problem, point, held, number):
                whole = (own.index[:, None, :] == np.arange(size)[:, None]) @ own.jacobian
                shared = np.tensordot(loadings[own.columns], factors, (1, 2))
                whole -= shared * (own.weights > 0)[:, None, :]
                parts.append(whole + taken[own.group].mT @ own.of_curves(held.root))
            found.append(np.concatenate(parts))
        return found, prior

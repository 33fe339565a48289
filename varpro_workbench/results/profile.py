"""Profile-likelihood intervals and regions: where the best fit gets significantly worse."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.core.projection import Point
from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.errors import refuse, suggest
from varpro_workbench.fitting.progress import Watch, run_tasks
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import Solver, solve
from varpro_workbench.results.result import solution_of
from varpro_workbench.spec.fields import require_level, require_whole

if TYPE_CHECKING:
    from varpro_workbench.analysis.analysis import Analysis
    from varpro_workbench.results.result import Result

# A positive parameter is followed to this factor from its value, and no further.
_FARTHEST_FACTOR = 1e6


@dataclass(frozen=True, eq=False)
class Profile:
    """An end is infinite, or the parameter's bound, where the data set no limit on that side.

    `rss` is the best sum of squares at each of `values`; the interval lies below `threshold`.
    """

    parameter: str
    value: float
    low: float
    high: float
    level: float
    threshold: float
    values: Array
    rss: Array

    def __repr__(self) -> str:
        ends = f"{self.low:.6g} to {self.high:.6g}"
        return f"{self.parameter} = {self.value:.6g}, {100 * self.level:g} % interval {ends}"


class _Walk:
    """Moves some parameters along a line, and refits the others at each stop."""

    def __init__(
        self, solution: Solution, names: list[str], level: float, watch: Watch | None = None
    ) -> None:
        vector = solution.binding.vector
        for name in names:
            if name not in vector.names:
                hint = suggest(str(name), vector.names)
                raise refuse(f"'{name}' is not a free parameter. {hint}")
        if len(set(names)) < len(names):
            raise refuse("Name two different parameters.")
        require_level(level)
        if solution.degrees_of_freedom <= 0:
            raise refuse("With no degrees of freedom left, there is no interval.")
        options = solution.solver.options.replace(max_iterations=100, method="kaufman")
        self.solver = Solver(
            solution.binding,
            options.replace(tolerance=1e-4 / solution.points),
            solution.solver.projection,
        )
        self.solution, self.best, self.watch = solution, solution.point, watch
        self.held = np.array([vector.names.index(name) for name in names])
        self.positive = vector.positive[self.held]
        self.lower, self.upper = vector.lower[self.held], vector.upper[self.held]
        left = solution.degrees_of_freedom
        rise = solution.noise.rise(len(names), level, left, solution.variance)
        self.usual, self.widening = (
            solution.usual.among(self.held[None])[0],
            solution.widening(self.held),
        )
        self.plain_rise, self.rise = rise, rise * float(np.trace(self.widening)) / len(names)
        self.visited = [(self.best.x[self.held], self.best.cost)]

        # The first guess is the ellipse of the covariance, on a log scale for positive values.
        start = self.best.x[self.held]
        stretch = np.where(self.positive, start, 1.0)
        block = self.usual @ self.widening * rise
        block = block / stretch / stretch[:, None]
        widest = np.where(self.positive, 1.0, np.maximum(np.abs(start), 1e-3))
        known = np.isfinite(solution.stderr[self.held]).all() and self.rise > 0
        if known and (block.diagonal()[self.positive] < 1).all():
            values, vectors = np.linalg.eigh(block)
            self.axes = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        else:
            self.axes = np.diag(0.5 * widest)

    def place(self, offset: Array) -> Array:
        start = self.best.x[self.held]
        moved = np.where(self.positive, start * np.exp(offset * self.positive), start + offset)
        return np.asarray(np.clip(moved, self.lower, self.upper))

    def refitted(self, start: Point) -> Point:
        """The best that the others can do from there. The stop is kept in `visited`."""
        if watch := self.watch:
            watch.check()
        point = self.solver.descend(start, watch.check if watch else None, self.held).point
        if watch and len(self.held) == 1:
            watch.count("refit")
        self.visited.append((start.x[self.held], point.cost))
        return point

    def edge(self, direction: Array) -> Array:
        """Where the line leaves the region, or the bounds."""
        step, near = self.axes @ direction, self.best
        if len(step) > 1 and (self.widening != np.eye(len(step))).any():
            # Noise widens each direction by its own factor.
            move = step * np.where(self.positive, self.best.x[self.held], 1.0)
            plain, wide = (
                move @ np.linalg.solve(each, move)
                for each in (self.usual, self.usual @ self.widening)
            )
            self.rise = self.plain_rise * plain / wide

        def excess(length: float) -> float:
            """Nearly linear in the length, and zero at the edge."""
            nonlocal near
            x = near.x.copy()
            x[self.held] = self.place(length * step)
            if not (point := self.solver.trial(x, near)).finite:
                return 1.0
            point = self.refitted(point)
            if point.cost < self.best.cost - 0.05 * self.rise - 1e-20 * self.solver.search.size:
                names = [self.solution.binding.vector.names[place] for place in self.held]
                found = ", ".join(
                    f"{n} = {v:.6g}" for n, v in zip(names, x[self.held], strict=True)
                )
                raise refuse(
                    f"This result is not the minimum: {found} fits better. Fit again from there."
                )
            rise = max(point.cost - self.best.cost, 0.0) / (self.rise or 1e-300)
            near = point if rise < 1 else near
            return float(np.sqrt(rise)) - 1

        inside, below, length = 0.0, -1.0, 1.0
        while (above := excess(length)) < -2e-3:
            here = self.place(length * step)
            if ((here == self.lower) | (here == self.upper))[step != 0].all():
                return here
            if (
                np.abs(length * step)[self.positive] > np.log(_FARTHEST_FACTOR)
            ).any() or length > 1e6:
                return np.where(step == 0, here, np.where(step > 0, self.upper, self.lower))
            inside, below = length, above
            length *= float(np.clip(1.02 / max(above + 1, 1e-9), 1.1, 3.0))
        return self.place(_root(excess, inside, below, length, above) * step)


def _root(f: Callable[[float], float], a: float, fa: float, b: float, fb: float) -> float:
    """False position with the Illinois rule, to a precision that no interval needs bettered."""
    for _ in range(30):
        if abs(fb) <= 2e-3 or abs(b - a) < 1e-4 * abs(b):
            break
        c = b - fb * (b - a) / (fb - fa)
        fc = f(c)
        a, fa = (b, fb) if fc * fb < 0 else (a, fa / 2)
        b, fb = c, fc
    return b / (1 + fb) if abs(fb) <= 2e-3 else b


def _ray(
    analysis: Analysis, names: list[str], level: float, direction: Array, watch: Watch | None = None
) -> tuple[Array, list[tuple[Array, float]]]:
    """The edge in one direction and the stops on the way, from what another machine can be sent."""
    if watch:
        watch.check()
    with single_blas_thread():
        walk = _Walk(solve(analysis, max_iterations=0), names, level, watch)
        end, near = walk.edge(direction), walk.best
        # For a profile, a few more stops, so that the curve can be drawn.
        for share in (0.35, 0.7, 1.25) if len(end) == 1 and np.isfinite(end[0]) else ():
            x, start = near.x.copy(), walk.best.x[walk.held]
            x[walk.held] = np.clip(start + share * (end - start), walk.lower, walk.upper)
            if (point := walk.solver.trial(x, near)).finite:
                near = walk.refitted(point)
    return end, walk.visited


def _edge(
    analysis: Analysis,
    names: list[str],
    level: float,
    points: int,
    watch: Watch | None,
    direction: Array,
) -> Array:
    end = _ray(analysis, names, level, direction, watch)[0]
    if watch:
        watch.count("point", points)
    return end


def profile(
    result: Result, name: str, level: float, executor: Executor | None, watch: Watch | None = None
) -> Profile:
    """Once the `watch` is stopped, CancelledError is raised."""
    walk = _Walk(solution_of(result), [name], level)
    ray = partial(_ray, solution_of(result).analysis, [name], level, watch=watch)
    sides = [-np.ones(1), np.ones(1)]
    (low, down), (high, up) = run_tasks(ray, sides, name, executor, not watch)
    values, first = np.unique([place[0] for place, _ in down + up], return_index=True)
    costs = np.array([cost for _, cost in down + up])[first]
    value, threshold = float(walk.best.x[walk.held[0]]), walk.best.cost + walk.rise
    return Profile(name, value, float(low[0]), float(high[0]), level, threshold, values, costs)


def region(
    result: Result,
    names: list[str],
    level: float,
    points: int,
    executor: Executor | None,
    watch: Watch | None = None,
) -> xr.Dataset:
    """Once the `watch` is stopped, CancelledError is raised."""
    walk = _Walk(solution_of(result), names, level)
    ray = partial(_edge, solution_of(result).analysis, names, level, points, watch)
    require_whole(points, 3, "points")
    angles = np.linspace(0, 2 * np.pi, points, endpoint=False)
    directions = list(np.column_stack([np.cos(angles), np.sin(angles)]))
    outline = np.array(run_tasks(ray, directions, "Region", executor, not watch))
    variables = {name: ("point", each) for name, each in zip(names, outline.T, strict=True)}
    return xr.Dataset(variables, attrs={"level": level, "threshold": walk.best.cost + walk.rise})

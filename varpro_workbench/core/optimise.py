"""The search for the nonlinear parameters: a trust region with an adaptive secant term."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.core.projection import Point
from varpro_workbench.core.step import trust_step

# A positive parameter changes by no more than e to this power in one step.
LOG_STEP = 1.2
# The usual rule of a trust region: it shrinks after a step that gains less than the first fraction
# of what the model promised, and grows after one that gains more than the second.
_POOR_GAIN, _GOOD_GAIN = 0.25, 0.75


class Stop(Enum):
    CONVERGED = "converged"
    LIMIT = "iteration limit"
    INTERRUPTED = "interrupted"
    STUCK = "stuck"


@dataclass(frozen=True)
class Search:
    """What a method needs to know of the problem."""

    evaluate: Callable[[Array, Point], Point]  # takes the place and a point nearby
    lower: Array
    upper: Array
    positive: Array  # these move on a logarithmic scale
    size: float  # the sum of squares of the data, which sets the level of rounding
    tolerance: float  # the fraction of the cost that may be left to gain
    # Takes some groups that share no parameter, and gives an `evaluate` of them alone, if it can.
    narrowed: Callable[[Array], Callable[[Array, Point], Point] | None] = lambda groups: None

    def rounding(self, cost: float) -> float:
        """The change of cost that rounding may cause."""
        return float(1e-15 * np.sqrt(abs(cost) * self.size) + 1e-14 * abs(cost) + 1e-28 * self.size)

    def has_effect(self, point: Point) -> Array:
        """The parameters whose effect is more than rounding."""
        curvature, x = point.curvature, point.x
        large = ~self.positive | (curvature * x * x > 1e-26 * self.size)
        return np.asarray((curvature > point.rounding) & large)


class QuadraticModel:
    """The quadratic model at a point, in the variables that the search moves."""

    def __init__(self, search: Search, point: Point) -> None:
        self.search, self.point, self.cost = search, point, point.cost
        x, positive = point.x, search.positive
        stretch = np.where(positive, x, 1.0)
        self.has_effect = search.has_effect(point)
        stretch = stretch * self.has_effect
        self.gradient = point.gradient * stretch
        self.hessian = point.hessian * stretch * stretch[:, None]
        down, up = np.log(np.maximum(search.lower / x, 0)), np.log(search.upper / x)
        self.low = np.where(positive, np.maximum(down, -LOG_STEP), search.lower - x)
        self.high = np.where(positive, np.minimum(up, LOG_STEP), search.upper - x)
        self.low[~self.has_effect] = self.high[~self.has_effect] = 0.0
        self.scale = np.sqrt(np.where(self.has_effect, self.hessian.diagonal(), 0.0))

    def step(self, hessian: Array, scale: Array, radius: float) -> Array:
        scale = np.where(scale > 0, scale, 1.0)
        scaled = hessian / scale / scale[:, None]
        low, high = self.low * scale, self.high * scale
        step: Array = trust_step(scaled, self.gradient / scale, low, high, radius) / scale
        return step

    def gain(self, hessian: Array, step: Array) -> float:
        return -float(step @ (2 * self.gradient + hessian @ step))

    def left_to_gain(self) -> float:
        """What a whole Gauss-Newton step promises."""
        return self.gain(self.hessian, self.step(self.hessian, self.scale, np.inf))

    def enlarged_scale(self, step: Array, scale: Array, length: float) -> Array:
        """After a failed step, a larger scale for weak parameters that moved far.

        They take up none of the radius, so it would shrink until the strong ones stood still.
        """
        far = np.abs(step) > 0.1 * np.where(self.search.positive, 1.0, np.abs(self.point.x))
        return np.where(far, np.maximum(scale, 0.3 * length / np.abs(step)), scale)

    def moved(self, step: Array) -> Array:
        search, x = self.search, self.point.x
        moved = np.where(search.positive, x * np.exp(step * search.positive), x + step)
        for bound in (search.lower, search.upper):  # land on a bound, not a hair from it
            moved = np.where(np.abs(moved - bound) <= 1e-14 * np.abs(moved - x), bound, moved)
        clipped: Array = np.minimum(np.maximum(moved, search.lower), search.upper)
        return clipped


# A method yields the best point after each trial, and last of all why it stopped.
Method = Callable[[Search, Point], Iterator[Point | Stop]]


def levenberg_marquardt(search: Search, start: Point) -> Iterator[Point | Stop]:
    """Gauss-Newton steps, with a secant estimate of the rest of the Hessian where that helps.

    Large residuals make plain Gauss-Newton crawl. As in NL2SOL (Dennis, Gay and Welsch), each
    step uses whichever of the two models foretold the last one better.
    """
    here = QuadraticModel(search, start)
    scale, radius = here.scale, float(np.sqrt(abs(here.cost)))
    secant, use_secant = np.zeros_like(here.hessian), False
    left, stalled = here.left_to_gain(), 0
    while left > search.tolerance * here.cost + 1e-28 * search.size:
        hessian = here.hessian + secant if use_secant else here.hessian
        step = here.step(hessian, scale, radius)
        promised, length = here.gain(hessian, step), float(np.linalg.norm(step * scale))
        noise = search.rounding(here.cost)
        trial = search.evaluate(here.moved(step), here.point)
        finite = trial.finite
        gained = here.cost - trial.cost if finite else -np.inf
        # A step that is turned down needs no model of its own.
        there = QuadraticModel(search, trial) if gained > -noise else here
        if promised < noise and gained > -noise:
            # The cost can no longer tell two points apart, but the gradient can.
            if not there.left_to_gain() < 0.8 * left:
                if not use_secant:
                    break
                use_secant = False
                continue
        elif gained < _POOR_GAIN * promised:
            # The minimum of the parabola through both ends, kept within reason.
            slope = -2 * float(here.gradient @ step)
            radius = length * float(np.clip(slope / (2 * (slope - gained)), 0.1, 0.5))
            if gained < 0:
                scale = here.enlarged_scale(step, scale, length)
        elif gained > _GOOD_GAIN * promised:
            radius = max(radius, 3 * length)
        if finite and promised >= noise:
            # The secant term is used only where it foretold the gain clearly better.
            plain = here.gain(here.hessian, step)
            use_secant = abs(plain - step @ secant @ step - gained) < 0.7 * abs(plain - gained)
        if gained > 0 or (promised < noise and gained > -noise):
            secant = _updated(secant, step, here, there)
            here, left = there, there.left_to_gain()
            scale = np.maximum(0.5 * scale, here.scale)
        yield here.point
        # Along a flat valley, or at a kink, the promise of a whole step is never kept.
        slight = gained < max(1e3 * search.tolerance * here.cost, noise)
        stalled = stalled + 1 + (gained > noise) if slight else 0
        if stalled >= 12 or not promised > 0:
            break
    # Steps that gain nothing are a minimum only if no single parameter promises much.
    alone = np.clip(-here.gradient / np.maximum(here.scale, 1e-150) ** 2, here.low, here.high)
    promise = -alone * (2 * here.gradient + alone * here.scale**2)
    enough = max(1e-5, 10 * search.tolerance) * abs(here.cost) + 1e-22 * search.size
    settled = promise.max(initial=0) <= enough
    yield Stop.CONVERGED if settled else Stop.STUCK


def _updated(secant: Array, step: Array, old: QuadraticModel, new: QuadraticModel) -> Array:
    """The smallest change to the secant term that accounts for the change of gradient."""
    change = new.gradient - old.gradient
    wanted = change - 0.5 * (old.hessian + new.hessian) @ step
    curvature, present = float(change @ step), float(step @ secant @ step)
    if not curvature > 0:
        return secant
    if present:  # let it fade as the residual does
        secant = secant * min(1.0, abs(float(step @ wanted) / present))
    missing = wanted - secant @ step
    cross = np.outer(missing, change) / curvature
    result: Array = secant + cross + cross.T
    result -= np.outer(change, change) * (float(missing @ step) / curvature / curvature)
    result *= new.has_effect * new.has_effect[:, None]
    return result


def alternating(search: Search, start: Point) -> Iterator[Point | Stop]:
    """Alternating least squares, to set beside variable projection.

    It steps as if the amplitudes were fixed, then searches along that line, solving for them.
    The points must carry the derivatives at fixed amplitudes.
    """
    here = QuadraticModel(search, start)
    while True:
        direction = here.step(here.hessian, here.scale, np.inf)
        slope = -2 * float(here.gradient @ direction)
        best, length = here.point, 1.0
        for _ in range(30):
            step = np.clip(length * direction, here.low, here.high)
            trial = search.evaluate(here.moved(step), here.point)
            if trial.finite and trial.cost < best.cost:
                best = trial
            elif best is not here.point:
                break
            curvature = (
                (trial.cost - here.cost + slope * length) / length**2 if trial.finite else np.inf
            )
            factor = slope / (2 * curvature * length) if curvature > 0 else np.inf
            if best is trial and 0.9 < factor < 1.1:  # the parabola's minimum is here already
                break
            length *= float(np.clip(factor, 0.1, 100))
        gained = here.cost - best.cost
        here = QuadraticModel(search, best)
        yield best
        if gained <= max(search.tolerance * here.cost, search.rounding(here.cost)):
            yield Stop.CONVERGED


@dataclass(frozen=True)
class Outcome:
    point: Point
    stop: Stop
    history: list[tuple[float, Array]]  # the cost and the parameters, from the start on
    evaluations: int


def minimise(
    method: Method,
    search: Search,
    start: Point,
    max_iterations: int,
    report: Callable[[int, Point], None] | None = None,
) -> Outcome:
    """Run a method. An interrupt, or StopIteration from `report`, keeps the best point so far."""
    best, history, evaluations, stop = start, [(start.cost, start.x)], 1, Stop.LIMIT
    if len(start.x) == 0:
        return Outcome(start, Stop.CONVERGED, history, evaluations)
    steps = method(search, start)
    try:
        while len(history) <= max_iterations:
            with np.errstate(all="ignore"):
                found = next(steps)
            if isinstance(found, Stop):
                stop = found
                break
            evaluations += 1
            if found is not best:
                best = found
                history.append((best.cost, best.x))
                if report:
                    report(len(history) - 1, best)
    except (KeyboardInterrupt, StopIteration):
        stop = Stop.INTERRUPTED
    return Outcome(best, stop, history, evaluations)

"""Running a fit: the starts, the search, and a second look at parameters that went astray."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from varpro_workbench.analysis.analysis import Analysis, FitOptions, located
from varpro_workbench.analysis.names import model_place
from varpro_workbench.core import kernels
from varpro_workbench.core.contribution import Derivatives
from varpro_workbench.core.covariance import covariance
from varpro_workbench.core.noise import noise_named
from varpro_workbench.core.optimise import (
    Outcome,
    QuadraticModel,
    Search,
    Stop,
    alternating,
    levenberg_marquardt,
    minimise,
)
from varpro_workbench.core.pointwise import by_differences
from varpro_workbench.core.problem import Array
from varpro_workbench.core.projection import Point, Projection
from varpro_workbench.core.separate import each_group
from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.data.source import LARGE
from varpro_workbench.errors import WorkbenchError, refuse
from varpro_workbench.fitting import restarts, starts
from varpro_workbench.fitting.binding import Binding, fitted_parameters
from varpro_workbench.fitting.chunked import require_in_memory
from varpro_workbench.fitting.correlated import whitened
from varpro_workbench.fitting.progress import each_result, progress_bar
from varpro_workbench.fitting.solution import Solution

_DERIVATIVES: dict[str, Derivatives] = {
    "kaufman": "kaufman",
    "golub_pereyra": "golub_pereyra",
    "alternating": "fixed",
}
_RESCUES = 3
# The turns of a generalised fit end when chi-square has this much left to gain, which leaves each
# parameter within a tenth of its error.
_MOST_TURNS, _SETTLED = 10, 0.01
MOST_COUPLED = 5000


class Solver:
    """Searches one problem, from any start and within any bounds."""

    def __init__(self, binding: Binding, options: FitOptions, projection: Projection | None = None):
        self.binding, self.options = binding, options
        self.noise_unknowns = 0  # of a covariance that was estimated from the data
        self.scanned = 0  # evaluations outside the search, for starts and restarts
        self.projection = projection or Projection(binding.problem)
        vector, points = binding.vector, self.projection.points
        if len(vector.names) > MOST_COUPLED and self.projection.separate is None:
            raise refuse(
                f"There are {len(vector.names):,} free parameters. Over {MOST_COUPLED:,} can be "
                "fitted only if each belongs to one trace. Fix those that traces share, or bin.",
                "parameters",
            )
        # The default leaves each parameter far within its error, and small problems exact.
        tolerance = 1e-16 if points < 2000 else (1e-6 if points < LARGE else 1e-3) / points
        self.search = Search(
            self.trial,
            vector.lower,
            vector.upper,
            vector.positive,
            self.projection.size,
            tolerance if options.tolerance is None else options.tolerance,
            self._narrowed,
        )

    def _narrowed(self, groups: Array) -> Callable[[Array, Point], Point] | None:
        if self.options.method != "kaufman" or not (part := self.projection.of_groups(groups)):
            return None
        return Solver(self.binding, self.options, part).trial

    def evaluate(self, x: Array, near: Point | None = None) -> Point:
        if self.options.method == "finite_difference":
            return by_differences(self.projection, x, self.search.lower, self.search.upper)
        return self.projection.evaluate(x, _DERIVATIVES[self.options.method], near)

    def trial(self, x: Array, near: Point) -> Point:
        """A model that cannot be evaluated at a trial step rejects that step."""
        try:
            return self.evaluate(x, near)
        except (WorkbenchError, ArithmeticError, ValueError):
            return replace(near, x=x, block_costs=np.full(1, np.nan), group_costs=None)

    def cost(self, x: Array) -> float:
        self.scanned += 1
        try:
            cost = self.projection.evaluate(x, None).cost
        except (WorkbenchError, ArithmeticError, ValueError):
            return np.inf
        return cost if np.isfinite(cost) else np.inf

    def roughed_out(self, x: Array) -> Array:
        """For a large problem, the minimum of a sample of it, if that is well determined."""
        wanted = len(x) and self.options.max_iterations and self.options.method == "kaufman"
        if not (wanted and (sample := self.projection.sample())):
            return x
        options = self.options.replace(max_iterations=30, tolerance=0.1 / max(sample.points, 1))
        rough = Solver(self.binding, options, sample)
        if not sample.points or not (start := rough.evaluate(x)).finite:
            return x
        outcome = rough.descend(start)
        if outcome.stop is Stop.INTERRUPTED:
            raise KeyboardInterrupt
        point, positive = outcome.point, self.search.positive
        noise = self.binding.noise.variance(point.cost, sample.points)
        errors = covariance(point, point.curvature > point.rounding, noise).stderr()
        sure = np.isfinite(errors).all() and (errors[positive] < 0.1 * point.x[positive]).all()
        return point.x if sure and outcome.stop is Stop.CONVERGED else x

    def descend(
        self,
        start: Point,
        report: Callable[[int, Point], None] | None = None,
        held: Array | None = None,
        spent: int = 0,
    ) -> Outcome:
        """`held` lists places in the vector that stay where they are."""
        search = self.search
        if held is not None:
            lower, upper = search.lower.copy(), search.upper.copy()
            lower[held] = upper[held] = start.x[held]
            search = replace(search, lower=lower, upper=upper)
        method = levenberg_marquardt if self.projection.separate is None else each_group
        method = alternating if self.options.method == "alternating" else method
        return minimise(method, search, start, self.options.max_iterations - spent, report)

    def fit(self, start: Point, report: Callable[[int, Point], None] | None = None) -> Outcome:
        """Descend, and go on from any better place for a parameter that has gone astray."""
        outcome = self.descend(start, report)
        try:
            for _ in range(_RESCUES):
                if outcome.stop not in (Stop.CONVERGED, Stop.STUCK) or not len(start.x):
                    break
                better = restarts.rescued(
                    self.binding, start.x, outcome.point, self.projection.points, self.cost
                )
                if better is None or not (point := self.trial(better, outcome.point)).finite:
                    break
                more = self.descend(point, report, spent=len(outcome.history))
                history, spent = outcome.history + more.history, outcome.evaluations
                outcome = Outcome(more.point, more.stop, history, spent + more.evaluations)
            ordered = restarts.in_first_order(self.binding, start.x, outcome.point.x)
            if ordered is not None:
                point, cost = self.trial(ordered, outcome.point), outcome.point.cost
                if point.finite and abs(point.cost - cost) <= 1e3 * self.search.rounding(cost):
                    history = [*outcome.history[:-1], (point.cost, point.x)]
                    outcome = replace(outcome, point=point, history=history)
        except KeyboardInterrupt:
            return replace(outcome, stop=Stop.INTERRUPTED)
        return outcome


def solve(
    analysis: Analysis,
    progress: Callable[[Solution], None] | None = None,
    executor: Executor | None = None,
    weighed: Callable[[Binding], Projection] | None = None,
    **settings: Any,
) -> Solution:
    """`settings` are keys of the file's `fit` section. `progress` gets each iteration's point.

    `weighed` gives the problem under another noise than the analysis' own.
    """
    began = time.perf_counter()
    with located(analysis), single_blas_thread():
        options = analysis.options.replace(**settings)
        binding = Binding(analysis, noise_named(options.noise, options.errors_are))
        if binding.noise.shared:
            _require_plain(binding, options)
        if options.errors_are == "absolute" and not binding.noise.counts:
            _require_errors(analysis)
        if options.stderr == "sandwich" or options.method == "finite_difference":
            require_in_memory(binding, "This method")
        if any(np.isnan(entry.values).any() for entry in binding.vector.entries.values()):
            require_in_memory(binding, "Estimating a start")
        solver = Solver(binding, options, weighed and weighed(binding))
        if not (solver.search.size == 0 or 1e-200 < solver.search.size < 1e200):
            raise refuse("The weighted data are too large or small to square. Rescale them.")
        x = starts.first_vector(binding, solver.cost)
        x = starts.with_own_onsets(binding, x, solver.cost) if options.max_iterations else x
        start = solver.evaluate(solver.roughed_out(x))
        if not start.finite:
            _explain(binding, start)
        trail, minima = [(start.cost, start.x)], list[float]()

        def finished(outcome: Outcome) -> Solution:
            return Solution(solver, outcome, time.perf_counter() - began, tuple(minima))

        def report(iteration: int, point: Point) -> None:
            assert progress is not None
            trail.append((point.cost, point.x))
            progress(finished(Outcome(point, Stop.INTERRUPTED, trail[:], len(trail))))

        best = solver.fit(start, progress and report)
        if best.stop is Stop.CONVERGED and (best.point.state == kernels.ZERO_CURVE).all():
            best = replace(best, stop=Stop.STUCK)  # a model of nothing is flat, but no minimum
        if options.starts > 1 and options.max_iterations > 0 and best.stop is not Stop.INTERRUPTED:
            best = _best_of_many(solver, best, progress and report, minima, executor)
        if binding.noise.shared:
            solver, best = _generalised(solver, best, progress and report)
        best.point.fetch()  # while the cluster is still there
        return finished(best)


def _require_plain(binding: Binding, options: FitOptions) -> None:
    require_in_memory(binding, "'noise: correlated'")
    allowed = {"method": ["kaufman"], "stderr": ["auto", "standard"], "errors_are": ["relative"]}
    for key, values in allowed.items():
        if getattr(options, key) not in values:
            raise refuse(f"With 'noise: correlated', give {' or '.join(values)}.", "fit", key)
    if binding.problem.penalties:
        message = "It cannot be used with 'noise: correlated'. Remove it, or use 'noise: gaussian'."
        raise refuse(message, "amplitudes", "equal_area")


def _generalised(
    solver: Solver, outcome: Outcome, report: Callable[[int, Point], None] | None
) -> tuple[Solver, Outcome]:
    """Estimate the noise and search in turn, until the noise found no longer moves the fit.

    It ends on an estimate, so that the same values always give the same result. Reports show the
    plain fit's objective, since that of each turn is another.
    """
    plain, binding, options, before = solver, solver.binding, solver.options, np.inf
    for turn in range(_MOST_TURNS + 1):
        projection, unknowns = whitened(binding, outcome.point)
        solver = Solver(binding, options, projection)
        solver.noise_unknowns, solver.scanned = unknowns, plain.scanned
        point, history = solver.evaluate(outcome.point.x), outcome.history
        history = [*history[:-1], (point.cost, point.x)]
        outcome = replace(outcome, point=point, history=history)
        if outcome.stop in (Stop.LIMIT, Stop.INTERRUPTED) or not len(point.x):
            break
        with np.errstate(all="ignore"):
            left = (
                QuadraticModel(solver.search, point).left_to_gain() / point.cost * projection.points
            )
        # A change in the number of shapes can keep the turns going round within the errors.
        if left < _SETTLED or before <= left < 1 or turn == _MOST_TURNS:
            return solver, replace(outcome, stop=Stop.CONVERGED if left < 1 else Stop.LIMIT)
        solver.search, before = (
            replace(solver.search, tolerance=_SETTLED / 10 / projection.points),
            left,
        )
        watch = report and (lambda number, point: report(number, plain.evaluate(point.x)))
        more = solver.descend(point, watch, spent=len(history) - 1)
        spent = outcome.evaluations + more.evaluations
        outcome = Outcome(more.point, more.stop, history + more.history[1:], spent)
    return solver, outcome


def _require_errors(analysis: Analysis) -> None:
    for name, dataset in analysis.datasets.items():
        if dataset.errors is None and all(rule.factor in (0, 1) for rule in dataset.weights):
            raise refuse(
                "It has no `errors` to take at their word. Give it some, or set the fit's "
                "`errors_are` to relative.",
                "datasets",
                name,
            )


def _from_start(
    analysis: Analysis, options: FitOptions, x: Array
) -> tuple[Stop, list[tuple[float, Array]], int] | None:
    """One of many searches. It takes and gives only what can be sent to another machine."""
    with single_blas_thread():
        solver = Solver(Binding(analysis, noise_named(options.noise, options.errors_are)), options)
        if np.isinf(solver.cost(x)) or not (start := solver.evaluate(x)).finite:
            return None
        outcome = solver.fit(start)
    return outcome.stop, outcome.history, outcome.evaluations


def _best_of_many(
    solver: Solver,
    best: Outcome,
    report: Callable[[int, Point], None] | None,
    minima: list[float],
    executor: Executor | None,
) -> Outcome:
    binding, options, start = solver.binding, solver.options, best.history[0][1]
    others = restarts.scattered(binding, start, options.starts - 1, options.seed)
    analysis = binding.analysis.replace(parameters=fitted_parameters(binding, start))
    minima.append(best.point.cost)
    task = partial(_from_start, analysis, options)
    try:
        with closing(each_result(task, others, executor)) as ends:
            for end in filter(None, progress_bar(ends, "Starts", report is None, len(others))):
                cost, x = end[1][-1]
                minima.append(cost)
                if cost < best.point.cost * (1 - 1e-9):
                    best = Outcome(solver.evaluate(x), *end)
                if report:
                    report(len(minima), best.point)
    except (KeyboardInterrupt, StopIteration):
        return replace(best, stop=Stop.INTERRUPTED)
    return best


def _explain(binding: Binding, point: Point) -> None:
    """Refuse a start at which the objective or its derivatives are not finite."""
    for number, (name, traces) in enumerate(binding.traces.items()):
        if np.isfinite(point.block_costs[number]):
            continue
        with np.errstate(all="ignore"):
            curves = binding.noise.curves(point.bases[number])
        along, points = traces.grid.name, traces.grid.points
        if (bad := ~np.isfinite(curves)).any():
            _, curve, at = np.unravel_index(bad.argmax(), bad.shape)
            component = binding.layout.placed[name].components[int(curve)]
            raise refuse(
                f"The component '{component}' is not a finite number at {along} = {points[at]:g} "
                f"in '{name}'. Change the start values.",
                *model_place(binding.analysis, name),
            )
        used = (curves > 0) & (binding.blocks[name].target >= 0)[:, :, None]
        lit = (traces.weights.dense() > 0) & ~used.any(axis=1)
        lost = np.asarray(((traces.data > 0) & lit).any(axis=0))
        if binding.noise.counts and lost.any():
            raise refuse(
                f"There are photons at {along} = {points[lost][0]:g} (and {lost.sum() - 1} other "
                "points) where the model can have none. Add an `offset` term for the background, "
                "or `select` a narrower window.",
                "datasets",
                name,
            )
    if np.isfinite(point.cost):
        names = np.array(binding.vector.names)[~np.isfinite(point.curvature)]
        message = f"The model's slope along {', '.join(names[:5])} is not finite at the start."
        raise refuse(f"{message} Change that start value.", "parameters")
    raise refuse(
        "The model overflows at the start values, or the amplitudes' bounds leave it no room. "
        "Change the start values, and check their units."
    )

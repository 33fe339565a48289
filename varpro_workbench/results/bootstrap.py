"""The bootstrap: the scatter of refits to the fitted model with new noise, or to other scans."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from varpro_workbench.core.generalised import Generalised
from varpro_workbench.core.influence import Influence, influences
from varpro_workbench.core.noise import NOISES
from varpro_workbench.core.optimise import Stop
from varpro_workbench.core.problem import Array
from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.data.repeats import HOW_TO_GET
from varpro_workbench.errors import refuse, suggest
from varpro_workbench.fitting.chunked import require_in_memory
from varpro_workbench.fitting.progress import run_tasks
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import Solver, solve
from varpro_workbench.results.estimates import parameter_estimates
from varpro_workbench.results.result import solution_of
from varpro_workbench.spec.fields import require_level, require_whole

if TYPE_CHECKING:
    from varpro_workbench.analysis.analysis import Analysis
    from varpro_workbench.results.result import Result

_CHUNK = 10
_LEAST_LEFT = 0.1  # of a run's noise in its residual: less is mostly misfit, and is not magnified
Draw = Callable[[np.random.Generator], Array]  # gives new data for one dataset


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """`samples` has each parameter along the axis `sample`, or `refit` if it has one of that name.

    `failed` refits are left out.
    """

    samples: Mapping[str, xr.DataArray]
    amplitude_stderr: Mapping[str, xr.DataArray]
    failed: int

    def _of(self, parameter: str) -> xr.DataArray:
        if parameter not in self.samples:
            hint = suggest(str(parameter), self.samples)
            raise refuse(f"There is no parameter '{parameter}'. {hint}")
        return self.samples[parameter]

    def stderr(self, parameter: str) -> Any:
        """Give the standard deviation of a parameter over the refits.

        Parameters
        ----------
        parameter : str
            Its name.

        Returns
        -------
        float or xarray.DataArray
            In the parameter's unit. It is a labelled array if the parameter has copies.

        Examples
        --------
        >>> refits = vw.flim.fit(vw.examples.fluorescence_decay()).bootstrap(20)
        >>> refits.stderr("tau2") < 0.05  # in ns
        True
        """
        drawn = self._of(parameter)
        return _plain(drawn.std([drawn.dims[0]], ddof=1))

    def interval(self, parameter: str, *, level: float = 0.95) -> tuple[Any, Any]:
        """Give the central percentile interval of a parameter over the refits.

        Parameters
        ----------
        parameter : str
            Its name.
        level : float
            The share of the refits that lie inside.

        Returns
        -------
        low, high : float or xarray.DataArray
            In the parameter's unit. They are labelled arrays if the parameter has copies.

        Examples
        --------
        >>> refits = vw.flim.fit(vw.examples.fluorescence_decay()).bootstrap(20)
        >>> [round(end, 1) for end in refits.interval("tau2", level=0.68)]
        [2.5, 2.5]
        """
        require_level(level)
        drawn = self._of(parameter)
        ends = drawn.quantile([(1 - level) / 2, (1 + level) / 2], [drawn.dims[0]])
        return _plain(ends[0].drop_vars("quantile")), _plain(ends[1].drop_vars("quantile"))

    def __repr__(self) -> str:
        lines = [f"{self.failed} refits failed and are left out."] if self.failed else []
        for name, values in self.samples.items():
            if values.ndim == 1 and (stderr := self.stderr(name)) > 0:
                low, high = self.interval(name)
                lines.append(f"{name}: std. error {stderr:.2g}, 95 % from {low:.6g} to {high:.6g}")
        return "\n".join(lines)


def _plain(array: xr.DataArray) -> Any:
    return array if array.ndim else float(array)


def _spread(weights: Array) -> Array:
    return np.asarray(np.divide(1.0, weights, where=weights > 0, out=np.zeros(weights.shape)))


def _parametric(solution: Solution, number: int, name: str) -> Draw:
    model, projection = solution.fitted(name), solution.solver.projection
    spread = _spread(solution.problem.blocks[number].weights.dense()) * np.sqrt(solution.variance)

    def draw(random: np.random.Generator) -> Array:
        drawn = solution.noise.draw(model, spread, random)
        if isinstance(projection, Generalised):
            loadings = projection.loadings[number]
            drawn += spread * (loadings @ random.normal(size=(loadings.shape[1], model.shape[1])))
        return drawn

    return draw


def _residual(solution: Solution, number: int, name: str) -> Draw:
    """Each trace draws from its own residuals, so that unequal noise stays unequal."""
    block, model = solution.problem.blocks[number], solution.fitted(name)
    weights = block.weights.dense()
    counted, spread = weights > 0, _spread(weights)
    residual = (block.data - model) * weights
    residual *= np.sqrt(solution.points / solution.degrees_of_freedom)
    ranked = np.take_along_axis(residual, np.argsort(~counted, axis=1, kind="stable"), axis=1)

    def draw(random: np.random.Generator) -> Array:
        places = (random.random(model.shape) * counted.sum(axis=1, keepdims=True)).astype(int)
        noise = np.take_along_axis(ranked, places, axis=1) * random.choice([-1, 1], model.shape)
        return np.asarray(model + noise * spread)

    return draw


def _signs(solution: Solution, number: int, name: str, runs: bool = False) -> Draw:
    """The residual stays in place, with one sign for all traces at a point, or at a run of them."""
    model, points = solution.fitted(name), solution.binding.traces[name].grid.points
    # Longer runs keep more of a drift, but leave fewer signs to draw.
    count = round(len(points) ** 0.5) if runs else len(points)
    run = np.argsort(np.argsort(points, kind="stable")) * count // len(points)
    each = influences(solution.problem, solution.point, solution.held, number)
    residual = np.concatenate([_restored(own, run) for own in each])
    return lambda random: model + residual * random.choice([-1, 1], count)[run]


def _restored(own: Influence, run: Array) -> Array:
    """The residual, with what the fit has taken from each run put back (Bell and McCaffrey).

    A trace is taken to have the parameters to itself, as it does where all have the same noise.
    """
    rows = np.concatenate([own.of_curves(own.held.root), own.jacobian], axis=1)
    rows *= _spread(np.linalg.norm(rows, axis=2, keepdims=True))
    _, sizes, taken = np.linalg.svd(rows, full_matrices=False)
    taken, residual = taken * (sizes > 1e-6)[:, :, None], own.residual.copy()
    for number in range(run.max() + 1):
        _, sizes, shapes = np.linalg.svd(taken[..., run == number], full_matrices=False)
        more = (1 - sizes**2).clip(_LEAST_LEFT) ** -0.5 - 1
        part = residual[:, None, run == number] @ shapes.mT * more[:, None, :] @ shapes
        residual[:, run == number] += part[:, 0]
    return np.asarray(residual * _spread(own.weights))


def _scans(solution: Solution, number: int, name: str) -> Draw:
    """The mean of n scans drawn from the n, moved further out by the root of n / (n - 1)."""
    mean, repeats = solution.problem.blocks[number].data, solution.binding.traces[name].repeats
    assert repeats is not None
    count, least = len(repeats.scans), 0 if solution.noise.counts else -np.inf

    def draw(random: np.random.Generator) -> Array:
        times = np.bincount(random.integers(count, size=count), minlength=count)
        return np.asarray(np.maximum(mean + np.tensordot(times, repeats.changes, 1), least))

    return draw


_DRAWS: dict[str, Callable[[Solution, int, str], Draw]] = {
    "parametric": _parametric,
    "residual": _residual,
    "points": _signs,
    "runs": partial(_signs, runs=True),
    "scans": _scans,
}


def _refits(
    analysis: Analysis, kind: str, seed: int, numbers: range
) -> tuple[list[dict[str, Any]], dict[str, Array]]:
    """The parameters of each refit, and the sums of the amplitudes' changes and their squares."""
    original = solve(analysis, max_iterations=0)
    binding, options = original.binding, analysis.options.replace(max_iterations=200)
    options = options.replace(stderr="standard")  # the refits' own errors are not used
    draws = [_DRAWS[kind](original, number, name) for number, name in enumerate(binding.blocks)]
    first = {name: original.combine(name)[0] for name in binding.blocks}
    values, sums = [], {name: np.zeros((2, *each.shape)) for name, each in first.items()}
    with single_blas_thread():
        for number in numbers:
            random = np.random.default_rng([seed, number])
            pairs = zip(original.problem.blocks, draws, strict=True)
            blocks = [replace(block, data=draw(random)) for block, draw in pairs]
            solver = Solver(binding, options, original.solver.projection.with_blocks(blocks))
            if not (start := solver.trial(original.x, original.point)).finite:
                continue
            outcome = solver.descend(start)
            if outcome.stop is Stop.INTERRUPTED:
                raise KeyboardInterrupt
            if outcome.stop is Stop.CONVERGED:
                refit = Solution(solver, outcome)
                values.append({name: e.value for name, e in parameter_estimates(refit).items()})
                for name, total in sums.items():
                    change = refit.combine(name)[0] - first[name]
                    total += change, change**2
    return values, sums


def bootstrap(
    result: Result, samples: int, kind: str | None, seed: int, executor: Executor | None
) -> Bootstrap:
    kinds = NOISES[result.analysis.options.noise].bootstraps
    if (kind := kind or kinds[0]) not in (*kinds, "scans"):
        raise refuse(
            "The kind is 'residual' or 'parametric'; for counts, only 'parametric'. "
            "A mean of repeats also takes 'scans'."
        )
    require_whole(samples, 2, "samples")
    require_whole(seed, 0, "seed")
    if result.degrees_of_freedom <= 0:
        raise refuse("With no degrees of freedom left, there is no noise to draw again.")
    solution = solution_of(result)
    require_in_memory(solution.binding, "A bootstrap")
    for name, traces in solution.binding.traces.items():
        if kind == "scans" and traces.repeats is None:
            raise refuse(
                f"The dataset '{name}' is no mean of two or more scans, so there are none to draw "
                f"from. Give it `errors: scans` and an axis 'scan'. {HOW_TO_GET}"
            )
    if kind == "residual" and "drifting" in solution.allows_for:
        kind = "runs"
    elif kind == "residual" and ("shared" in solution.allows_for or solution.noise.shared):
        kind = "points"
    chunks = [range(start, min(start + _CHUNK, samples)) for start in range(0, samples, _CHUNK)]
    found = run_tasks(partial(_refits, result.analysis, kind, seed), chunks, "Bootstrap", executor)
    refits = [values for chunk, _ in found for values in chunk]
    if (count := len(refits)) < 2:
        raise refuse("The refits did not converge. Fix the parameters that are undetermined.")
    drawn = {}
    for name, estimate in result.parameters.items():
        like = xr.DataArray(estimate.value)
        like = like.expand_dims({"refit" if "sample" in like.dims else "sample": count})
        drawn[name] = like.copy(data=np.array([np.asarray(each[name]) for each in refits]))
    errors = {}
    for name, dataset in result.datasets.items():
        total, squares = sum(sums[name] for _, sums in found)  # type: ignore[misc]
        spread = np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))
        errors[name] = dataset["amplitude_stderr"].copy(
            data=spread.reshape(dataset.amplitude.shape)
        )
    return Bootstrap(drawn, errors, samples - count)

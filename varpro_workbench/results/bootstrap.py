"""The bootstrap: the scatter of refits to the fitted model with new noise, or to other scans."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, Executor
from contextlib import suppress
from dataclasses import dataclass, field, replace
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
from varpro_workbench.fitting.errors.baseline import Baseline
from varpro_workbench.fitting.errors.drift import from_cosines
from varpro_workbench.fitting.progress import Watch, run_tasks
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import Solver, solve
from varpro_workbench.results.estimates import parameter_estimates
from varpro_workbench.results.result import solution_of
from varpro_workbench.spec.fields import require_level, require_whole
from varpro_workbench.text import listed

if TYPE_CHECKING:
    from varpro_workbench.analysis.analysis import Analysis
    from varpro_workbench.results.result import Result

_CHUNK = 10
_LEAST_LEFT = 0.1  # of a point's noise in its residual: less is mostly misfit, and is not magnified
# A scatter under this share of the fit's own error, beyond its sampling error, gets a warning.
_NARROW = 0.75
Draw = Callable[[np.random.Generator], Array]  # gives new data for one dataset


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """`samples` has each parameter along the axis `sample`, or `refit` if it has one of that name.

    `failed` refits are left out. `warnings` says if the scatter is well under the fit's errors.
    """

    samples: Mapping[str, xr.DataArray]
    amplitude_stderr: Mapping[str, xr.DataArray]
    failed: int
    warnings: list[str] = field(default_factory=list)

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
        return "\n".join(lines + self.warnings)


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
    if _baseline(solution, name) is not None:
        each = influences(solution.problem, solution.point, solution.held, number)
        residual = np.concatenate([_left_over(own, level=True)[0] for own in each])
    residual *= np.sqrt(solution.points / solution.degrees_of_freedom)
    ranked = np.take_along_axis(residual, np.argsort(~counted, axis=1, kind="stable"), axis=1)

    def draw(random: np.random.Generator) -> Array:
        places = (random.random(model.shape) * counted.sum(axis=1, keepdims=True)).astype(int)
        noise = np.take_along_axis(ranked, places, axis=1) * random.choice([-1, 1], model.shape)
        return np.asarray(model + noise * spread)

    return draw


def _signs(solution: Solution, number: int, name: str) -> Draw:
    """The residual stays in place, with one sign for all traces at a point."""
    model, level, restored = solution.fitted(name), _baseline(solution, name) is not None, []
    for own in influences(solution.problem, solution.point, solution.held, number):
        residual, left = _left_over(own, level)
        restored.append(residual / np.sqrt(left.clip(_LEAST_LEFT)) * _spread(own.weights))
    noise = np.concatenate(restored)
    return lambda random: model + noise * random.choice([-1, 1], model.shape[1])


def _drifts(solution: Solution, number: int, name: str) -> Draw:
    """New noise of the residual's pattern. Its own few slow swings are too few to draw from."""
    found, model = solution.found_noise.datasets[name], solution.fitted(name)
    if (pattern := found.pattern) is None or not pattern.causes:
        return _residual(solution, number, name)
    each = influences(solution.problem, solution.point, solution.held, number)
    own, loadings = map(np.concatenate, zip(*map(found.sizes, each), strict=True))
    spread, places = (
        _spread(solution.problem.blocks[number].weights.dense()),
        _ranks(solution, name),
    )
    spectrum = np.ones(model.shape[1]) if pattern.spectrum is None else pattern.spectrum

    def drawn(random: np.random.Generator, spectra: Array) -> Array:
        return from_cosines(random.normal(0, np.sqrt(spectra)), model.shape[1])

    def draw(random: np.random.Generator) -> Array:
        noise = own * drawn(random, np.broadcast_to(spectrum, (len(own), len(spectrum))))
        if loadings.size:
            factors = drawn(random, pattern.shared_spectra)
            noise += loadings @ (factors * pattern.shared_envelope)
        return np.asarray(model + noise[:, places] * spread)

    return draw


def _ranks(solution: Solution, name: str) -> Array:
    """The place of each point in the order of the positions."""
    return np.argsort(solution.binding.traces[name].grid.order)


def _left_over(own: Influence, level: bool) -> tuple[Array, Array]:
    """The residual, and the share of each point's variance that the fit has left in it.

    A trace is taken to have the parameters to itself, as it does where all have the same noise.
    With `level`, the constant that a subtracted baseline's error has left is taken too.
    """
    rows = [own.of_curves(own.held.root), own.jacobian, *[own.weights[:, None, :]] * level]
    every = np.concatenate(rows, axis=1)
    every *= _spread(np.linalg.norm(every, axis=2, keepdims=True))
    _, sizes, taken = np.linalg.svd(every, full_matrices=False)
    taken, residual = taken * (sizes > 1e-6)[:, :, None], own.residual.copy()
    if level:
        residual -= (residual[:, None, :] @ taken.mT @ taken)[:, 0]
    return residual, 1 - np.square(taken).sum(axis=1)


def _baseline(solution: Solution, name: str) -> Baseline | None:
    return None if solution.noise.counts else solution.found_noise.datasets[name].baseline


def _less_baseline(solution: Solution, name: str, draw: Draw) -> Draw:
    """New noise loses its own mean over the baseline, as the measured noise did."""
    if (baseline := _baseline(solution, name)) is None:
        return draw
    model, shares = solution.fitted(name), baseline.shares[_ranks(solution, name)]
    counted = solution.binding.blocks[name].weights.dense() > 0
    lost, fitted = (
        np.sqrt(baseline.rest + ~counted @ shares**2),
        np.flatnonzero(counted.any(axis=0)),
    )

    def subtracted(random: np.random.Generator) -> Array:
        noise = draw(random) - model
        # A point of another draw stands for those of the baseline that are not in the fit.
        other = (draw(random) - model)[:, random.choice(fitted)] if lost.any() else 0.0
        return np.asarray(model + noise - (noise @ shares + lost * other)[:, None])

    return subtracted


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
    "drifts": _drifts,
    "scans": _scans,
}


def draws_of(solution: Solution, kind: str = "") -> list[Draw]:
    """One for each dataset. A residual is drawn in the way that keeps its noise's pattern."""
    kind = kind or solution.noise.bootstraps[0]
    if kind == "residual" and "drifting" in solution.found_noise.causes:
        kind = "drifts"
    elif kind == "residual" and ("shared" in solution.found_noise.causes or solution.noise.shared):
        kind = "points"
    names = solution.binding.blocks
    draws = [_DRAWS[kind](solution, number, name) for number, name in enumerate(names)]
    if kind == "scans":  # each of which has lost its own baseline
        return draws
    return list(map(partial(_less_baseline, solution), names, draws))


def _refits(
    analysis: Analysis, kind: str, seed: int, samples: int, watch: Watch | None, numbers: range
) -> tuple[list[dict[str, Any] | None], dict[str, Array]]:
    """The parameters of each refit, and the sums of the amplitudes' changes and their squares.

    A refit that failed is None. Those that a stop has cut off are left out.
    """
    if watch and watch.stopped():
        return [], {}
    original = solve(analysis, max_iterations=0)
    binding, options = original.binding, analysis.options.replace(max_iterations=200)
    options = options.replace(stderr="standard")  # the refits' own errors are not used
    draws = draws_of(original, kind)
    first = {name: original.sums(name) for name in binding.blocks}
    sums = {name: np.zeros((2, *each.shape)) for name, each in first.items()}

    def refit(random: np.random.Generator) -> dict[str, Any] | None:
        pairs = zip(original.problem.blocks, draws, strict=True)
        blocks = [replace(block, data=draw(random)) for block, draw in pairs]
        solver = Solver(binding, options, original.solver.projection.with_blocks(blocks))
        if not (start := solver.trial(original.x, original.point)).finite:
            return None
        outcome = solver.descend(start, watch.check if watch else None)
        if outcome.stop is Stop.INTERRUPTED:
            raise KeyboardInterrupt
        if outcome.stop is not Stop.CONVERGED:
            return None
        solution = Solution(solver, outcome)
        for name, total in sums.items():
            change = solution.sums(name) - first[name]
            total += change, change**2
        return {name: each.value for name, each in parameter_estimates(solution).items()}

    values = []
    with single_blas_thread(), suppress(CancelledError):
        for number in numbers:
            values.append(refit(np.random.default_rng([seed, number])))
            if watch:
                watch.count("refit", samples)
                watch.check()
    return values, sums


def bootstrap(
    result: Result,
    samples: int,
    kind: str | None,
    seed: int,
    executor: Executor | None,
    watch: Watch | None = None,
) -> Bootstrap:
    """A stopped `watch` keeps the refits so far, or with too few raises CancelledError."""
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
    chunks = [range(start, min(start + _CHUNK, samples)) for start in range(0, samples, _CHUNK)]
    task = partial(_refits, result.analysis, kind, seed, samples, watch)
    found = run_tasks(task, chunks, "Bootstrap", executor, not watch)
    tried = [values for chunk, _ in found for values in chunk]
    refits = [values for values in tried if values is not None]
    if (count := len(refits)) < 2:
        if watch:
            watch.check()
        raise refuse("The refits did not converge. Fix the parameters that are undetermined.")
    drawn = {}
    for name, estimate in result.parameters.items():
        like = xr.DataArray(estimate.value)
        like = like.expand_dims({"refit" if "sample" in like.dims else "sample": count})
        drawn[name] = like.copy(data=np.array([np.asarray(each[name]) for each in refits]))
    errors = {}
    for name, dataset in result.datasets.items():
        total, squares = sum(sums[name] for _, sums in found if sums)  # type: ignore[misc]
        spread = np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))
        errors[name] = dataset["amplitude_stderr"].copy(
            data=spread.reshape(dataset.amplitude.shape)
        )
    doubts = _too_narrow(result, drawn, count)
    if len(tried) < samples:
        doubts.insert(0, f"It was stopped after {len(tried)} of {samples} refits.")
    for doubt in () if watch else doubts:
        warnings.warn(doubt, stacklevel=3)
    return Bootstrap(drawn, errors, len(tried) - count, doubts)


def _too_narrow(result: Result, drawn: Mapping[str, xr.DataArray], count: int) -> list[str]:
    shares = {}
    for name in result.error_factors:
        scatter, error = drawn[name].values.std(axis=0, ddof=1), result.parameters[name].stderr
        with np.errstate(all="ignore"):
            share = float(np.median(scatter / np.asarray(error)))
        if share < _NARROW * (1 - 2 / np.sqrt(2 * (count - 1))):
            shares[name] = share
    if not shares:
        return []
    return [
        f"The scatter of {listed(shares)} is as little as {min(shares.values()):.0%} of the fit's "
        "own error. The refits may lack noise that it allows for, so quote the larger."
    ]

"""The result of a fit."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import dataset_named
from varpro_workbench.core.optimise import Stop
from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.errors import refuse, suggest
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import solve
from varpro_workbench.results import estimates, outputs, summary
from varpro_workbench.results.estimates import Estimate
from varpro_workbench.results.spectra import spectra_at
from varpro_workbench.results.verdict import verdict
from varpro_workbench.spec.arguments import file_name

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from varpro_workbench.analysis.analysis import Analysis
    from varpro_workbench.discovery.density import Density
    from varpro_workbench.discovery.identifiability import Identifiability
    from varpro_workbench.discovery.schemes import Schemes
    from varpro_workbench.discovery.what_next import Revisions
    from varpro_workbench.results.bootstrap import Bootstrap
    from varpro_workbench.results.profile import Profile


class _Datasets(Mapping[str, xr.Dataset]):
    """Each is built when it is first asked for."""

    def __init__(self, names: Sequence[str], build: Callable[[str], xr.Dataset]) -> None:
        self._names, self._build = names, cache(build)

    def __getitem__(self, name: str) -> xr.Dataset:
        if name not in self._names:
            raise KeyError(f"There is no dataset '{name}'. {suggest(str(name), self._names)}")
        with single_blas_thread():
            return self._build(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<datasets: {', '.join(self._names)}>"


class Result:
    """What `Analysis.fit` gives. Print it, or read `warnings`, before you trust its numbers.

    `rss` is the whole objective, and `parts` splits it. `stop` says why the search ended.
    """

    def __init__(self, solution: Solution) -> None:
        self.__dict__["_solution"] = solution
        outcome = solution.outcome
        self.converged: bool = outcome.stop is Stop.CONVERGED
        self.stop: str = outcome.stop.value
        self.rss: float = outcome.point.cost
        self.points: int = solution.points
        self.degrees_of_freedom: int = solution.degrees_of_freedom
        self.iterations: int = len(outcome.history) - 1
        self.evaluations: int = outcome.evaluations + solution.solver.scanned
        self.seconds: float = solution.seconds
        self.minima: list[float] = list(
            solution.minima
        )  # the rss reached from each of several starts

    @cached_property
    def _solution(self) -> Solution:
        """A result read from a file solves for its amplitudes again if it must compute more."""
        return solve(self.analysis, max_iterations=0)

    @cached_property
    def analysis(self) -> Analysis:
        """The analysis with the fitted values as its starts, ready to go on from."""
        return self._solution.analysis

    @cached_property
    def parameters(self) -> Mapping[str, Estimate]:
        return estimates.parameter_estimates(self._solution)

    @cached_property
    def lifetimes(self) -> Mapping[str, Estimate]:
        """For each dataset with first-order kinetics, its lifetimes along the axis `decay`."""
        found = {name: outputs.lifetimes_of(self._solution, name) for name in self.datasets}
        return {name: each for name, each in found.items() if each is not None}

    @cached_property
    def datasets(self) -> Mapping[str, xr.Dataset]:
        solution = self._solution
        names = list(solution.binding.traces)
        return _Datasets(names, lambda name: outputs.result_dataset(solution, name))

    @cached_property
    def warnings(self) -> list[str]:
        """The verdict: each reason for doubt, with its remedy. Empty if none was found."""
        with single_blas_thread():
            return verdict(self._solution)

    @cached_property
    def parts(self) -> Mapping[str, float]:
        """What each dataset, the ridge and each penalty add to `rss`."""
        point, problem = self._solution.outcome.point, self._solution.problem
        parts = dict(zip(self.datasets, point.block_costs.tolist(), strict=True))
        labels = getattr(problem.penalties, "labels", [])
        more = {label: value**2 for label, value in zip(labels, point.penalties, strict=True)}
        if problem.ridge.any():
            more["ridge"] = point.ridge_cost
        return parts | {key + " (penalty)" * (key in parts): part for key, part in more.items()}

    @cached_property
    def linked(self) -> Mapping[str, int]:
        """For each dataset that shares amplitudes, how many of its positions another has too."""
        return self._solution.binding.layout.linked()

    @cached_property
    def reduced_chi_square(self) -> float:
        """Near 1 for a good fit with true errors. For counts it is Pearson's."""
        solution = self._solution
        return solution.noise.chi_square(solution.point, self.points, self.degrees_of_freedom)

    @cached_property
    def bic(self) -> float:
        """The Bayesian information criterion. Among fits to the same points, lower is better."""
        solution, points = self._solution, self.points
        return float(solution.noise.misfit(self.rss, points) + solution.unknowns * np.log(points))

    @cached_property
    def covariance(self) -> xr.DataArray:
        """Of the free parameters. An undetermined one has inf on the diagonal and NaN beside it."""
        solution = self._solution
        known, names = np.isfinite(solution.stderr), solution.binding.vector.names
        noise = solution.variance if known.any() else 1.0
        matrix = solution.covariance.among(np.arange(len(names))[None])[0] * noise
        matrix[~(known & known[:, None])] = np.nan
        np.fill_diagonal(matrix, solution.stderr**2)
        labels = np.array(names, str)
        return xr.DataArray(matrix, {"parameter": labels, "other": labels}, ["parameter", "other"])

    @property
    def correlation(self) -> xr.DataArray:
        spread = np.sqrt(self.covariance.to_numpy().diagonal())
        with np.errstate(all="ignore"):
            return self.covariance.copy(data=self.covariance.to_numpy() / spread / spread[:, None])

    @cached_property
    def history(self) -> xr.Dataset:
        """`rss` and each free parameter's `value`, from the start through every iteration."""
        costs, places = zip(*self._solution.outcome.history, strict=True)
        names = np.array(self._solution.binding.vector.names, str)
        return xr.Dataset(
            {
                "rss": ("iteration", list(costs)),
                "value": (("iteration", "parameter"), list(places)),
            },
            {"iteration": np.arange(len(costs)), "parameter": names},
        )

    def derive(self, expression: str) -> Estimate:
        """Any expression in the parameters, with its error: `result.derive("1 / (k1 + k2)")`."""
        return estimates.derive(self._solution, expression)

    def spectra_at(self, delays: Sequence[float], *, dataset: str | None = None) -> xr.Dataset:
        """The fitted `spectrum`, with errors, at delays from each wavelength's own time zero."""
        return spectra_at(self._solution, dataset_named(self.analysis, dataset), delays)

    def profile(
        self, parameter: str, *, level: float = 0.95, executor: Executor | None = None
    ) -> Profile:
        """A parameter's profile-likelihood interval: all others are refitted as it moves."""
        from varpro_workbench.results.profile import profile

        return profile(self, parameter, level, executor)

    def region(
        self,
        first: str,
        second: str,
        *,
        level: float = 0.95,
        points: int = 24,
        executor: Executor | None = None,
    ) -> xr.Dataset:
        """The outline of two parameters' joint confidence region, with the others refitted."""
        from varpro_workbench.results.profile import region

        return region(self, [first, second], level, points, executor)

    def bootstrap(
        self,
        samples: int = 200,
        *,
        kind: Literal["residual", "parametric"] | None = None,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> Bootstrap:
        """Refit copies of the fitted model with new noise: the residuals drawn again, or
        simulated noise (`parametric`, the default for counts)."""
        from varpro_workbench.results.bootstrap import bootstrap

        return bootstrap(self, samples, kind, seed, executor)

    def what_next(self, *, executor: Executor | None = None) -> Revisions:
        """Fit the likely revisions of the model, and list each with what it gains."""
        from varpro_workbench.conveniences import what_next

        return what_next(self, executor)

    def schemes(
        self,
        schemes: str | Sequence[str] | None = None,
        *,
        executor: Executor | None = None,
        **rules: Any,
    ) -> Schemes:
        """Fit other schemes, or else the usual ones, and group those that fit equally well.

        `rules` are keys of `amplitudes` that could tell them apart, such as `nonnegative=True`.
        """
        from varpro_workbench.conveniences import compare_schemes

        return compare_schemes(self, schemes, rules, executor)

    def identifiability(self) -> Identifiability:
        """The parameters that the data cannot determine, and constraints that would settle them."""
        from varpro_workbench.conveniences import identifiability

        return identifiability(self)

    def lifetime_density(
        self,
        *,
        dataset: str | None = None,
        strength: float | str = "l-curve",
        lifetimes: Any = None,
    ) -> Density:
        """The amplitudes of many fixed decays under this fit's response. The `strength` of the
        regularisation is "l-curve", "gcv" or a number."""
        from varpro_workbench.conveniences import lifetime_density

        name = dataset_named(self.analysis, dataset)
        return lifetime_density(self._solution, name, strength, lifetimes)

    def plot(self, dataset: str | None = None) -> Figure:
        """The data, traces with their fits, spectra, populations and the residual's SVD."""
        from varpro_workbench.conveniences import overview

        return overview(self, dataset)

    def to_dict(self) -> dict[str, Any]:
        """The summary, in types that JSON knows. A number that is not finite is None."""
        return summary.as_dict(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file with the raw data, the analysis and the results."""
        from varpro_workbench.results.storage import save_result

        save_result(self, file_name(path))

    def export(
        self, path: str | os.PathLike[str], *, part: str | None = None, dataset: str | None = None
    ) -> None:
        """Write a report (.html), tables (.xlsx, .csv), a figure (.svg, .png, .pdf) or all (.zip).

        `part` names one table or figure: `result.export("figure.svg", part="spectra")`.
        """
        from varpro_workbench.conveniences import export

        export(self, path, part, dataset)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Result:
        from varpro_workbench.results.storage import load_result

        result = cls.__new__(cls)
        result.__dict__.update(load_result(file_name(path)))
        return result

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)


@dataclass(frozen=True)
class Progress:
    """The state of a fit after an iteration. `values` has the free parameters."""

    iteration: int
    rss: float
    values: Mapping[str, float]
    _solution: Solution = field(repr=False)

    def result(self) -> Result:
        """The result as it stands."""
        self._solution.outcome.point.fetch()
        return Result(self._solution)


def fit_analysis(
    analysis: Analysis,
    *,
    progress: Callable[[Progress], None] | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Result:
    """What `Analysis.fit` calls."""
    if progress is not None and not callable(progress):
        raise refuse("Give a function that takes the state of the fit, such as print.", "progress")

    def report(so_far: Solution) -> None:
        assert progress is not None
        values = dict(zip(so_far.binding.vector.names, so_far.x.tolist(), strict=True))
        progress(Progress(len(so_far.outcome.history) - 1, so_far.rss, values, so_far))

    return Result(solve(analysis, progress and report, executor, **options))


def solution_of(result: Result) -> Solution:
    """The solved problem behind a result, for whatever computes more from it."""
    return result._solution

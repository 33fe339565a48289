"""The result of a fit."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cache, wraps
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Literal, Unpack, cast

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import dataset_named
from varpro_workbench.core.problem import Array
from varpro_workbench.core.threads import cached_property, single_blas_thread
from varpro_workbench.data.source import LARGE
from varpro_workbench.errors import refuse, suggest
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import solve
from varpro_workbench.model.amplitudes import AmplitudeKeys, Amplitudes
from varpro_workbench.results import estimates, outputs, summary
from varpro_workbench.results.estimates import Estimate
from varpro_workbench.results.plot_options import Parts, PlotKeys, PlotOptions
from varpro_workbench.results.spectra import spectra_at
from varpro_workbench.results.verdict import verdict
from varpro_workbench.results.verdict.finding import Finding
from varpro_workbench.spec.fields import file_name
from varpro_workbench.spec.signatures import F, takes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from plotly.graph_objects import Figure

    from varpro_workbench.analysis.analysis import Analysis
    from varpro_workbench.analysis.dataset import Data
    from varpro_workbench.analysis.editing.remedies import Remedy
    from varpro_workbench.discovery.density import Density
    from varpro_workbench.discovery.identifiability import Identifiability
    from varpro_workbench.discovery.schemes import Schemes
    from varpro_workbench.discovery.what_next import Revisions
    from varpro_workbench.results.bootstrap import Bootstrap
    from varpro_workbench.results.posterior import Posterior
    from varpro_workbench.results.profile import Profile


# The covariance of more parameters than this is not stored, but computed when it is asked for.
LARGEST_COVARIANCE = 1000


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

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def __repr__(self) -> str:
        return f"<datasets: {', '.join(self._names)}>"


def _or_a_part(plot: F) -> F:
    """What stands first is a part, unless it is a dataset's name, alone or with a `part`."""

    @wraps(plot)
    def either(self: Result, *values: Any, **keys: Any) -> Any:
        if len(values) == 1 and "part" not in keys:
            (first,) = values
            if keys or not (isinstance(first, str) and first in self.analysis.datasets):
                return plot(self, part=first, **keys)
        return plot(self, *values, **keys)

    return cast(F, either)


class Result:
    """What a fit gives. Print it, or read its `warnings`, before you trust its numbers.

    A fit makes it, or `Result.load`. It can be copied, pickled and sent to another process.

    Attributes
    ----------
    converged : bool
        Whether the search ended at a minimum.
    stop : str
        Why the search ended.
    rss : float
        The whole objective: the weighted sum of squares, or for counts the deviance.
    points, degrees_of_freedom : int
        The points that count, and those less the free amplitudes and parameters.
    iterations, evaluations : int
        The steps of the search, and how often it evaluated the model.
    seconds : float
        How long the fit took.
    minima : list of float
        The `rss` that each of several `starts` reached.
    assumed : list of str
        What was told from the data, where the model was not written by hand.

    Examples
    --------
    >>> result = vw.flim.fit(vw.examples.fluorescence_decay())
    >>> tau = result.parameters["tau2"]
    >>> round(tau.value, 1), tau.stderr < 0.05, tau.unit, result.warnings
    (2.5, True, 'ns', [])
    """

    def __init__(self, solution: Solution) -> None:
        self.__dict__["_solution"] = solution
        outcome = solution.outcome
        self.converged: bool = solution.converged
        self.stop: str = outcome.stop.value
        self.rss: float = outcome.point.cost
        self.points: int = solution.points
        self.degrees_of_freedom: int = solution.degrees_of_freedom
        self.iterations: int = len(outcome.history) - 1
        self.evaluations: int = outcome.evaluations + solution.solver.scanned
        self.seconds: float = solution.seconds
        self.minima: list[float] = list(solution.minima)
        self.assumed: list[str] = []

    @cached_property
    def _solution(self) -> Solution:
        """A loaded or copied result solves for its amplitudes again if it must compute more."""
        kind = self.analysis.options.stderr
        # So the errors go on as they were stored, also in files from before `auto` was the default.
        plain = kind == "auto" and not self.errors_allow_for
        return solve(self.analysis, max_iterations=0, stderr="standard" if plain else kind)

    @cached_property
    def analysis(self) -> Analysis:
        """The analysis with the fitted values as its starts, ready to go on from."""
        return self._solution.analysis

    @cached_property
    def parameters(self) -> Mapping[str, Estimate]:
        """By name, each with its `value`, `stderr`, `unit` and `status`."""
        with single_blas_thread():
            return estimates.parameter_estimates(self._solution)

    @cached_property
    def lifetimes(self) -> Mapping[str, Estimate]:
        """For each dataset with first-order kinetics, its lifetimes along the axis `decay`."""
        found = {name: outputs.lifetimes_of(self._solution, name) for name in self.datasets}
        return {name: each for name, each in found.items() if each is not None}

    @cached_property
    def datasets(self) -> Mapping[str, xr.Dataset]:
        """By name: `data`, `fitted`, `residual`, `basis`, `amplitude` and what follows."""
        solution = self._solution
        names = list(solution.binding.traces)
        return _Datasets(names, lambda name: outputs.result_dataset(solution, name))

    @cached_property
    def warnings(self) -> list[str]:
        """The verdict: each reason for doubt with its remedy, the worst first. It may be empty."""
        return [each.text for each in self._findings]

    @cached_property
    def _findings(self) -> list[Finding]:
        with single_blas_thread():
            return verdict(self._solution)

    @cached_property
    def errors_allow_for(self) -> list[str]:
        """What the default errors allow for, such as "shared". Empty if they are the standard."""
        return self._solution.allows_for

    @cached_property
    def error_factors(self) -> Mapping[str, float]:
        """Each free parameter's error over its standard one; for copies, the median."""
        return estimates.error_factors(self._solution)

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
        return dict(self._solution.binding.layout.linked)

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
        noise = solution.covariance.noise if known.any() else 1.0
        matrix = solution.covariance.among(np.arange(len(names))[None])[0] * noise
        if solution.covariance.repeats is not None:
            moves = solution.covariance.repeats[0]
            matrix += moves @ moves.T  # for the correlations: the errors are the larger of the two
            with np.errstate(all="ignore"):
                shrink = np.nan_to_num(solution.stderr / np.sqrt(matrix.diagonal()))
                matrix *= shrink * shrink[:, None]
        matrix[~(known & known[:, None])] = np.nan
        np.fill_diagonal(matrix, solution.stderr**2)
        labels = np.array(names, str)
        return xr.DataArray(matrix, {"parameter": labels, "other": labels}, ["parameter", "other"])

    @property
    def correlation(self) -> xr.DataArray:
        """Of the free parameters, from their `covariance`."""
        spread = np.sqrt(self.covariance.to_numpy().diagonal())
        with np.errstate(all="ignore"):
            return self.covariance.copy(data=self.covariance.to_numpy() / spread / spread[:, None])

    @cached_property
    def history(self) -> xr.Dataset:
        """`rss` and each free parameter's `value`, from the start through every iteration."""
        costs, places = zip(*self._solution.outcome.history, strict=True)
        names = np.array(self._solution.binding.vector.names, str)
        rss, value = ("iteration", list(costs)), (("iteration", "parameter"), list(places))
        steps = np.arange(len(costs))
        return xr.Dataset({"rss": rss, "value": value}, {"iteration": steps, "parameter": names})

    def derive(self, expression: str) -> Estimate:
        """Compute an expression in the parameters, with its standard error.

        Parameters
        ----------
        expression : str
            Such as "1 / (k1 + k2)". The parameters are in their own units.

        Returns
        -------
        Estimate
            It has a `value` and a `stderr`, which allows for the parameters' correlation.

        Examples
        --------
        >>> result = vw.flim.fit(vw.examples.fluorescence_decay())
        >>> round(result.derive("1 / tau2").value, 1)  # in 1/ns
        0.4
        """
        return estimates.derive(self._solution, expression)

    def spectra_at(
        self, delays: Sequence[float] | Array, *, dataset: str | None = None
    ) -> xr.Dataset:
        """Compute the fitted spectra at delays from each wavelength's own time zero, free of chirp.

        Parameters
        ----------
        delays : list of float
            In the unit of the data's times.
        dataset : str
            Its name. If left out, the first.

        Returns
        -------
        xarray.Dataset
            `spectrum` and `spectrum_stderr` along `delay`, in the unit of the data.

        Examples
        --------
        >>> result = vw.fit(vw.examples.transient_absorption(), "A -> B -> C -> ground")
        >>> result.spectra_at([0.1, 1, 10])["spectrum"].sizes["delay"]
        3
        """
        return spectra_at(self._solution, dataset_named(self.analysis, dataset), delays)

    def profile(
        self, parameter: str, *, level: float = 0.95, executor: Executor | None = None
    ) -> Profile:
        """Find a parameter's profile-likelihood interval: all others are refitted as it moves.

        Ask for it where the standard error is a large share of the value, or a bound is near.

        Parameters
        ----------
        parameter : str
            A free parameter. A copy is named as in "t0[water]" or "t0[500]".
        level : float
            The probability that the interval holds the truth.
        executor : concurrent.futures.Executor
            Runs the refits. Anything with `submit` will do. If left out, local threads do.

        Returns
        -------
        Profile
            It has the ends `low` and `high`, in the parameter's unit, and the best `rss` at each
            of the `values` tried. An end is infinite, or the bound, if the data set no limit.

        Examples
        --------
        >>> profile = vw.flim.fit(vw.examples.fluorescence_decay()).profile("tau2")
        >>> profile.low < 2.5 < profile.high
        True
        """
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
        """Outline the joint confidence region of two parameters, with all others refitted.

        Parameters
        ----------
        first : str
            A free parameter.
        second : str
            Another.
        level : float
            The probability that the region holds the truth.
        points : int
            How many points the outline has.
        executor : concurrent.futures.Executor
            Runs the refits. Anything with `submit` will do. If left out, local threads do.

        Returns
        -------
        xarray.Dataset
            A variable for each of the two along `point`, in its own unit.

        Examples
        --------
        >>> result = vw.flim.fit(vw.examples.fluorescence_decay())
        >>> result.region("tau1", "tau2", points=6)["tau1"].shape
        (6,)
        """
        from varpro_workbench.results.profile import region

        return region(self, [first, second], level, points, executor)

    def bootstrap(
        self,
        samples: int = 200,
        *,
        kind: Literal["residual", "parametric", "scans"] | None = None,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> Bootstrap:
        """Refit copies of the fitted model with new noise, to see how the values scatter.

        Parameters
        ----------
        samples : int
            The number of refits.
        kind : {"residual", "parametric", "scans"}
            The residual is drawn again, noise is simulated, or whole repeat scans are drawn.
            If left out, it is "parametric" for counts and "residual" for all else.
        seed : int
            The seed of the noise.
        executor : concurrent.futures.Executor
            Runs the refits. Anything with `submit` will do. If left out, local threads do.

        Returns
        -------
        Bootstrap
            It has `stderr(name)`, `interval(name)`, `samples`, `amplitude_stderr` and `failed`.

        Examples
        --------
        >>> refits = vw.flim.fit(vw.examples.fluorescence_decay()).bootstrap(20)
        >>> refits.samples["tau2"].shape, refits.failed
        ((20,), 0)
        """
        from varpro_workbench.results.bootstrap import bootstrap

        return bootstrap(self, samples, kind, seed, executor)

    def posterior(self, samples: int = 400, *, max_steps: int = 2000, seed: int = 0) -> Posterior:
        """Sample the posterior of the free parameters, with the amplitudes integrated out.

        It needs the extra `bayes`. The noise is the fit's, with all that its errors allow for.

        Parameters
        ----------
        samples : int
            The effective number of samples that each parameter is to reach.
        max_steps : int
            The walkers stop after so many steps, with a warning if they have not reached that.
        seed : int
            The seed of the walk.

        Returns
        -------
        Posterior
            It has `samples`, `interval(name)`, `plot()`, `r_hat`, `effective_samples` and
            `warnings`.

        Examples
        --------
        >>> posterior = vw.flim.fit(vw.examples.fluorescence_decay()).posterior(100)
        >>> posterior.samples["tau2"].dims, posterior.warnings
        (('chain', 'draw'), [])
        """
        from varpro_workbench.conveniences import corner
        from varpro_workbench.results.posterior import posterior

        return posterior(self._solution, samples, max_steps, seed, corner)

    def with_guide(
        self,
        component: str,
        spectrum: Data,
        *,
        weight: float = 1.0,
        scaled: bool = True,
        dataset: str | None = None,
    ) -> Analysis:
        """Give this fit's analysis with a known spectrum that pulls on one of its own.

        The spectrum becomes one more dataset, whose model is a `guide` term.

        Parameters
        ----------
        component : str
            The component whose spectrum is guided.
        spectrum : array, Dataset, str or path
            One spectrum along the data's axis, such as an `amplitude` of another fit. It is
            interpolated to the data's positions, and guides only where it has values.
        weight : float
            At 1 the guide counts about as much as the data do for that spectrum.
        scaled : bool
            Whether its size is fitted, as the parameter `guide_scale`. Then only its shape guides.
        dataset : str
            The dataset whose positions it takes. If left out, the first that has the component.

        Returns
        -------
        Analysis

        Examples
        --------
        >>> data = vw.examples.transient_absorption()[:, ::3]
        >>> other = vw.fit(data, "A -> B -> C -> ground")
        >>> known = other.datasets["data"]["amplitude"].sel(component="C")
        >>> list(other.with_guide("C", known).datasets)
        ['data', 'C guide']
        """
        from varpro_workbench.results.guide import with_guide

        return with_guide(self, component, spectrum, weight, scaled, dataset)

    def what_next(self, *, executor: Executor | None = None) -> Revisions:
        """Fit the likely revisions of the model, and list each with what it gains.

        Parameters
        ----------
        executor : concurrent.futures.Executor
            Runs the fits. Anything with `submit` will do. If left out, local threads do.

        Returns
        -------
        Revisions
            A list that prints as a table, the better ones first. Each has a `description`,
            `better`, a `reason`, and its own `analysis` and `result`.

        Examples
        --------
        >>> too_simple = vw.flim.fit(vw.examples.fluorescence_decay(), 1)
        >>> revision = too_simple.what_next()[0]
        >>> revision.better, revision.result.rss < too_simple.rss
        (True, True)
        """
        from varpro_workbench.conveniences import what_next

        return what_next(self, executor)

    @takes(AmplitudeKeys, Amplitudes, unchanged=True)
    def schemes(
        self,
        schemes: str | Sequence[str] | None = None,
        *,
        executor: Executor | None = None,
        **rules: Unpack[AmplitudeKeys],
    ) -> Schemes:
        """Fit other kinetic schemes, and group those that fit equally well.

        With free spectra, all schemes that have the same lifetimes fit alike. Only rules on the
        amplitudes tell them apart. Each that is given here replaces the analysis' own of that key.

        Parameters
        ----------
        schemes : str or list of str
            Such as "A <-> B -> ground". If left out, the usual ones of as many components.
        executor : concurrent.futures.Executor
            Runs the fits. Anything with `submit` will do. If left out, local threads do.
        **rules
            The keys of `Amplitudes`.

        Returns
        -------
        Schemes
            A list that prints as a table. Each has a `description`, `allowed`, a `group`, and its
            own `analysis` and `result`.

        Examples
        --------
        >>> late = vw.examples.transient_absorption().sel(time=slice(10, None))
        >>> result = vw.fit(late, "A -> B -> ground")
        >>> found = result.schemes(["A -> B -> ground", "A -> ground; B -> ground"])
        >>> [each.group for each in found]
        [1, 1]
        """
        from varpro_workbench.conveniences import compare_schemes

        return compare_schemes(self, schemes, rules, executor)

    def identifiability(self) -> Identifiability:
        """Find the parameters that the data cannot determine, and what would settle them.

        Returns
        -------
        Identifiability
            `undetermined` names those parameters. It is a list of constraints that prints as a
            table, each with the names that it `settles` and its own `analysis`.

        Examples
        --------
        >>> late = vw.examples.transient_absorption().sel(time=slice(10, None))
        >>> result = vw.fit(late, "A -> B -> ground; A -> ground")
        >>> list(result.identifiability().undetermined)
        ['k1', 'k3']
        """
        from varpro_workbench.conveniences import identifiability

        return identifiability(self)

    def lifetime_density(
        self,
        *,
        dataset: str | None = None,
        strength: float | str = "l-curve",
        lifetimes: Sequence[float] | Array | None = None,
    ) -> Density:
        """Solve for the amplitudes of many fixed decays, under this fit's instrument response.

        The width of a peak comes from the regularisation, and is no evidence of a distribution.

        Parameters
        ----------
        dataset : str
            Its name. If left out, the first.
        strength : float, "l-curve" or "gcv"
            The strength of the regularisation, or the way to choose it.
        lifetimes : list of float
            In the unit of the data's times. If left out, a grid over all that the data can show.

        Returns
        -------
        Density
            It has the `amplitude` along `lifetime`, the `strength` chosen, and `plot()`.

        Examples
        --------
        >>> result = vw.fit(vw.examples.transient_absorption(), "A -> B -> C -> ground")
        >>> result.lifetime_density().amplitude.dims
        ('wavelength', 'lifetime')
        """
        from varpro_workbench.conveniences import lifetime_density

        name = dataset_named(self.analysis, dataset)
        return lifetime_density(self._solution, name, strength, lifetimes)

    @_or_a_part
    @takes(PlotKeys, PlotOptions)
    def plot(
        self,
        dataset: Parts | None = None,
        *,
        part: Parts | None = None,
        axes: Axes | Iterable[Any] | None = None,
        **options: Unpack[PlotKeys],
    ) -> Figure:
        """Draw an overview of the fit, one part of it, or several as the panels of one figure.

        Parameters
        ----------
        dataset : str
            Its name. If left out, the first. The part may stand first in its place, as in
            ``plot("traces")`` or ``plot("traces", dataset="water")``.
        part : str or list
            Such as "traces", "spectra" or "corrected_data". Each entry of a list is a lettered
            panel: a name, or a dict of its `part`, and any `dataset` and options of its own.
        axes : matplotlib.axes.Axes or list of them
            Your own axes to draw into, one for each panel.
        **options
            The keys of `PlotOptions`.

        Returns
        -------
        plotly.graph_objects.Figure or matplotlib.figure.Figure
            It is matplotlib's if you give `axes` or a size, or if it has the scheme. Jupyter shows
            either, and `write` saves it as .svg, .png or .pdf.

        Examples
        --------
        >>> result = vw.fit(vw.examples.transient_absorption(), "A -> B -> C -> ground")
        >>> figure = result.plot("traces", at={"wavelength": [480, 620]}, normalise=True)
        >>> figure = result.plot(["populations", "spectra"], width="double")
        >>> len(figure.axes)
        2
        """
        from varpro_workbench.conveniences import plot

        return plot(self, part, cast(str | None, dataset), axes, options)

    def details(self) -> str:
        """Give the whole summary as text, of which printing a large result shows one screen.

        Returns
        -------
        str
            Every parameter, each dataset's lifetimes and part of the misfit, and every warning.

        Examples
        --------
        >>> result = vw.flim.fit(vw.examples.fluorescence_decay())
        >>> result.details().splitlines()[-1]
        'No warnings.'
        """
        return summary.in_full(self)

    def to_dict(self) -> dict[str, Any]:
        """Give the summary: the figures of the fit, its parameters, lifetimes and warnings.

        Returns
        -------
        dict
            In types that JSON knows. A number that is not finite is None.

        Examples
        --------
        >>> summary = vw.flim.fit(vw.examples.fluorescence_decay()).to_dict()
        >>> summary["converged"], summary["parameters"]["tau2"]["unit"]
        (True, 'ns')
        """
        return summary.as_dict(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file with the raw data, the analysis and the results.

        Parameters
        ----------
        path : str or path
            The file. It is replaced only once the new one is whole, and never if it holds the data.

        Examples
        --------
        >>> vw.flim.fit(vw.examples.fluorescence_decay()).save("fit.nc")
        """
        from varpro_workbench.results.storage import save_result

        save_result(self, file_name(path))

    @takes(PlotKeys, PlotOptions)
    def export(
        self,
        path: str | os.PathLike[str],
        *,
        part: Parts | None = None,
        dataset: str | None = None,
        **options: Unpack[PlotKeys],
    ) -> None:
        """Write a report, tables or figures, in the form that the file's ending names.

        Parameters
        ----------
        path : str or path
            A report (.html), tables (.xlsx, .csv), a figure (.svg, .png, .pdf), all of them (.zip),
            the result (.nc), its analysis (.yaml), its summary (.json), or a table or the methods
            for a manuscript (.tex, .md, .txt).
        part : str or list
            One table or figure, such as "parameters" or "spectra", or "methods". A file that is
            named after one needs none. A list gives the panels of a figure, as in `plot`.
        dataset : str
            The dataset that the part belongs to, if there are several.
        **options
            The keys of `PlotOptions`, for a figure.

        Examples
        --------
        >>> result = vw.flim.fit(vw.examples.fluorescence_decay())
        >>> result.export("table.csv", part="lifetimes")
        >>> result.export("traces.pdf", logarithmic=True, width="single")
        """
        from varpro_workbench.conveniences import export

        export(self, path, part, dataset, options)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Result:
        """Open a saved result, or the current one of a saved workbench. It needs no other file.

        Parameters
        ----------
        path : str or path
            What `Result.save` or `Workbench.save` wrote, in this version or an earlier one.

        Returns
        -------
        Result

        Examples
        --------
        >>> result = vw.flim.fit(vw.examples.fluorescence_decay())
        >>> result.save("fit.nc")
        >>> vw.Result.load("fit.nc").rss == result.rss
        True
        """
        from varpro_workbench.results.storage import load_result

        result = cls.__new__(cls)
        result.__dict__.update(load_result(file_name(path)))
        return result

    def __getstate__(self) -> dict[str, Any]:
        """Its values without its solver. What is too large to carry is computed again on use."""
        keys = [*summary.FIGURES, "analysis", "parameters", "lifetimes", "history"]
        keys += ["covariance"] * (self.history.sizes["parameter"] <= LARGEST_COVARIANCE)
        state = {key: getattr(self, key) for key in keys} | vars(self)
        if all(each.prepared().size <= LARGE for each in self.analysis.datasets.values()):
            state["datasets"] = dict(self.datasets)
        return {k: v for k, v in state.items() if not isinstance(v, Solution | _Datasets)}

    def __eq__(self, other: object) -> bool:
        """A copy is equal. Another fit is not, since it took its own time."""
        facts = attrgetter("rss", "seconds", "stop", "analysis")
        return isinstance(other, Result) and bool(facts(self) == facts(other))

    def __hash__(self) -> int:
        return hash(self.rss)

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
        """Give the result as it stands.

        Returns
        -------
        Result

        Examples
        --------
        >>> steps: list[vw.Result] = []
        >>> analysis = vw.flim.analysis(vw.examples.fluorescence_decay()).with_parameters(tau1=0.2)
        >>> final = analysis.fit(progress=lambda state: steps.append(state.result()))
        >>> steps[0].rss > final.rss
        True
        """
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


def findings_of(result: Result) -> list[Finding]:
    """The verdict, with what is known of each warning besides its text."""
    return result._findings


def is_judged(result: Result) -> bool:
    """Whether its errors and its verdict are at hand. For a large fit they take many seconds."""
    return "warnings" in vars(result)


def remedies_of(result: Result, seek: bool = True) -> list[Remedy | None]:
    """One for each warning. A saved result has only the texts, so `seek` finds them again."""
    known = result.warnings and (seek or "_findings" in vars(result))
    found = {each.text: each.remedy for each in result._findings} if known else {}
    return [found.get(text) for text in result.warnings]


def solution_of(result: Result) -> Solution:
    """The solved problem behind a result, for whatever computes more from it."""
    return result._solution

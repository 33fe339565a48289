"""The posterior of the nonlinear parameters, by emcee, with the amplitudes integrated out."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from varpro_workbench.analysis.names import Resolver
from varpro_workbench.core.problem import Array
from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.errors import refuse, suggest
from varpro_workbench.extras import require
from varpro_workbench.fitting.progress import Watch, progress_bar
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.results.estimates import unit_for
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.fields import require_level, require_whole
from varpro_workbench.text import listed, plural, text_table

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Corner = Callable[[xr.Dataset, Mapping[str, tuple[float, float]]], "Figure"]

# An ensemble of walkers mixes too slowly in more dimensions than this.
_MOST_PARAMETERS = 40
_BURN_IN, _ROUND = 60, 20  # steps of all walkers
# The chains' own correlation time is known only once they are this many times as long.
_LEAST_TIMES = 15
# Many short chains scatter more than the usual four long ones, whose limit is 1.01.
_MOST_R_HAT = 1.1
# A positive parameter's prior ends at this factor from its fitted value, so that it is proper.
_FARTHEST_FACTOR = 1e6


@dataclass(frozen=True, eq=False)
class Posterior:
    """`samples` has each free or derived parameter along `chain` and `draw`, as ArviZ takes them.

    `r_hat` and `effective_samples` are by free parameter. Read the `warnings` first.
    """

    samples: xr.Dataset
    r_hat: dict[str, float]
    effective_samples: dict[str, float]
    warnings: list[str]
    _corner: Corner = field(repr=False)  # plots lie above results, so the caller brings it

    def interval(self, parameter: str, *, level: float = 0.95) -> tuple[float, float]:
        """Give the central credible interval of a parameter.

        Parameters
        ----------
        parameter : str
            Its name. A copy is named as in "t0[water]".
        level : float
            The probability that lies inside.

        Returns
        -------
        low, high : float
            In the parameter's unit.

        Examples
        --------
        >>> result = vw.flim.fit(vw.examples.fluorescence_decay())
        >>> low, high = result.posterior(100).interval("tau2")
        >>> low < 2.5 < high
        True
        """
        require_level(level)
        if parameter not in self.samples.data_vars:
            hint = suggest(str(parameter), map(str, self.samples.data_vars))
            raise refuse(f"There are no samples of '{parameter}'. {hint}")
        low, high = np.quantile(self.samples[parameter], [(1 - level) / 2, (1 + level) / 2])
        return float(low), float(high)

    def plot(self, *parameters: str) -> Figure:
        """Draw a corner plot: each parameter's histogram, and each pair's samples.

        Parameters
        ----------
        *parameters : str
            Their names. If left out, the first six free parameters.

        Returns
        -------
        plotly.graph_objects.Figure

        Examples
        --------
        >>> result = vw.flim.fit(vw.examples.fluorescence_decay())
        >>> figure = result.posterior(100).plot("tau1", "tau2")
        """
        names = parameters or list(self.r_hat)[:6]
        return self._corner(self.samples, {name: self.interval(name) for name in names})

    def __repr__(self) -> str:
        rows = [("parameter", "median", "95 % from", "to", "effective samples", "R-hat")]
        for name, size in self.effective_samples.items():
            median, (low, high) = float(self.samples[name].median()), self.interval(name)
            figures = f"{size:.0f}", f"{self.r_hat[name]:.3f}"
            rows.append((name, f"{median:.6g}", f"{low:.6g}", f"{high:.6g}", *figures))
        return "\n".join([*text_table(rows, "<>>>>>"), *self.warnings])


class _Density:
    """Over steps from the fit, in units of its errors. Positive parameters step by their logarithm.

    The prior is flat in those steps, within the bounds. That of the amplitudes is Jeffreys', which
    leaves the best objective as their integral: a flat one would pull rates together.
    """

    def __init__(self, solution: Solution) -> None:
        self.solution, self.vector, x = solution, solution.binding.vector, solution.x
        every, stretch = np.arange(len(x)), np.where(self.vector.positive, x, 1.0)
        usual = solution.usual.among(every[None])[0] * solution.variance
        root = np.linalg.cholesky(usual)
        # What `stderr: auto` found widens the likelihood as a whole, which keeps its skew, and
        # then stretches each direction by what is left (Chandler and Bate).
        wide = np.linalg.solve(root, np.linalg.solve(root, usual @ solution.widening(every)).T)
        values, vectors = np.linalg.eigh(wide)
        self.temperature = float(np.exp(np.log(values.clip(1e-12)).mean()))
        self.seen = root / stretch[:, None] * np.sqrt(self.temperature)
        self.drawn = root @ (vectors * np.sqrt(values.clip(0))) @ vectors.T / stretch[:, None]

    def place(self, steps: Array, axes: Array) -> Array:
        moved, positive, x = steps @ axes.T, self.vector.positive, self.solution.x
        return np.asarray(np.where(positive, x * np.exp(moved.clip(-50, 50) * positive), x + moved))

    def __call__(self, steps: Array) -> float:
        solution, vector = self.solution, self.vector
        drawn, seen = self.place(steps, self.drawn), self.place(steps, self.seen)
        ratios = drawn[vector.positive] / solution.x[vector.positive]
        if ((drawn < vector.lower) | (drawn > vector.upper)).any() or (
            np.abs(np.log(ratios)) > np.log(_FARTHEST_FACTOR)
        ).any():
            return -np.inf
        cost = solution.solver.cost(np.clip(seen, vector.lower, vector.upper))
        # The size of Gaussian noise is integrated out too, unless it is known.
        misfit = solution.noise.misfit(cost, solution.degrees_of_freedom + len(steps))
        return -misfit / (2 * self.temperature)


def posterior(
    solution: Solution,
    samples: int,
    most_steps: int,
    seed: int,
    corner: Corner,
    watch: Watch | None = None,
) -> Posterior:
    """A stopped `watch` keeps the samples so far, or with too few raises CancelledError."""
    require_whole(samples, 10, "samples")
    require_whole(most_steps, 2 * _ROUND, "max_steps")
    require_whole(seed, 0, "seed")
    names = solution.binding.vector.names
    if not 0 < len(names) <= _MOST_PARAMETERS:
        raise refuse(
            f"A posterior needs 1 to {_MOST_PARAMETERS} free parameters, but there are "
            f"{len(names)}. Change which are fixed, or use `bootstrap`."
        )
    if not (known := np.isfinite(solution.stderr) & (solution.stderr > 0)).all():
        raise refuse(
            f"The data give no error for {listed(np.array(names)[~known])}, so there is no "
            "posterior. Fix it, or ask `identifiability` what would settle it."
        )
    emcee, density = require("emcee", "A posterior"), _Density(solution)
    random, walkers = np.random.default_rng(seed), max(2 * len(names) + 2, 12)

    def run(start: Any, moves: Any) -> Any:
        sampler = emcee.EnsembleSampler(walkers, len(names), density, moves=moves)
        sampler.random_state = np.random.RandomState(random.integers(2**31)).get_state()
        return sampler, sampler.sample(start, iterations=most_steps + _BURN_IN, store=True)

    with single_blas_thread(), np.errstate(all="ignore"):
        first, steps = run(_starts(density, walkers, random), emcee.moves.DEMove())
        burning = zip(range(_BURN_IN), steps, strict=False)
        for _ in progress_bar(burning, "Burn-in", not watch, _BURN_IN):
            if watch:
                watch.check()
                watch.tell(f"burn-in, step {first.iteration} of {_BURN_IN}", None)
        seen = first.get_chain(discard=_BURN_IN // 3, flat=True)
        moves = [(emcee.moves.DEMove(), 0.5), (emcee.moves.MHMove(_leap(seen)), 0.5)]
        sampler, steps = run(first.get_last_sample().coords, moves)
        least, reached = max(samples, _LEAST_TIMES * walkers), 0.0
        try:
            for step, _ in enumerate(progress_bar(steps, "Posterior", not watch), 1):
                if step % _ROUND == 0 and step > _ROUND:
                    chains = sampler.get_chain()
                    reached = float(_effective(emcee, chains).min())
                    mixed = reached >= least and _r_hat(chains).max() <= _MOST_R_HAT
                    if step >= most_steps or mixed:
                        break
                if watch:
                    watch.check()
                    note = f"step {step}, {reached:.0f} of {least} effective samples"
                    watch.tell(note, min(max(reached / least, step / most_steps), 1.0))
        # What was drawn so far is kept, with its warnings.
        except (KeyboardInterrupt, CancelledError):
            if sampler.iteration < _ROUND:
                raise
        chains = sampler.get_chain()
        sizes, r_hat = _effective(emcee, chains), _r_hat(chains)
    doubts = _doubts(np.array(names), sizes, r_hat, samples, len(chains))
    if watch and watch.stopped():
        doubts.insert(0, f"It was stopped after {plural(len(chains), 'step')}.")
    for doubt in () if watch else doubts:
        warnings.warn(doubt, stacklevel=3)
    drawn = _labelled(solution, density.place(chains, density.drawn))
    r_hats, effective = (dict(zip(names, each.tolist(), strict=True)) for each in (r_hat, sizes))
    return Posterior(drawn, r_hats, effective, doubts, corner)


def _starts(density: _Density, walkers: int, random: np.random.Generator) -> Array:
    """Spread as the errors say. One that is out of bounds or far too poor is drawn nearer."""
    size, found = len(density.solution.x), list[Array]()
    least = density(np.zeros(size)) - 3 * size - 10
    for scale in 0.99 ** np.arange(3000):
        if density(steps := scale * random.normal(size=size)) > least:
            found.append(steps)
        if len(found) == walkers:
            return np.array(found)
    raise refuse("The bounds leave the posterior no room. Fix the parameters that rest on them.")


def _leap(seen: Array) -> Any:
    """Proposals from a Student distribution over what was seen. They forget where a walker is."""
    size, middle, freedom = seen.shape[1], seen.mean(axis=0), 8
    root = np.linalg.cholesky(np.atleast_2d(np.cov(seen.T)) + 1e-12 * np.eye(size))

    def log_density(steps: Array) -> Array:
        squares = np.square(np.linalg.solve(root, (steps - middle).T)).sum(axis=0)
        return np.asarray(-(freedom + size) / 2 * np.log1p(squares / freedom))

    def propose(old: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        spread = np.sqrt(freedom / random.chisquare(freedom, (len(old), 1)))
        new = middle + spread * random.normal(size=old.shape) @ root.T
        return new, log_density(old) - log_density(new)

    return propose


def _effective(emcee: Any, chains: Array) -> Array:
    """Of (draws, walkers, parameters). Walkers that disagree count for less, as stuck ones must."""
    times = np.nan_to_num(emcee.autocorr.integrated_time(chains, tol=0), nan=len(chains))
    between = len(chains) * chains.mean(axis=0).var(axis=0, ddof=1) / chains.var(axis=(0, 1))
    return np.asarray(len(chains) * chains.shape[1] / np.maximum(times, between / 1.5).clip(1))


def _r_hat(chains: Array) -> Array:
    """Gelman and Rubin's, with each walker's two halves as chains of their own."""
    half = len(chains) // 2
    split = np.concatenate([chains[:half], chains[-half:]], axis=1)
    within, between = split.var(axis=0, ddof=1).mean(axis=0), split.mean(axis=0).var(axis=0, ddof=1)
    return np.asarray(np.sqrt((half - 1) / half + between / within))


def _doubts(names: Array, sizes: Array, r_hat: Array, wanted: int, steps: int) -> list[str]:
    remedy = "Raise `max_steps`, or fix what the data hardly determine."
    found = []
    if (apart := ~(r_hat <= _MOST_R_HAT)).any():
        found.append(
            f"The chains of {listed(names[apart])} disagree (R-hat {np.nanmax(r_hat):.2f}), so do "
            f"not quote their intervals. {remedy}"
        )
    if (few := sizes < wanted).any():
        found.append(
            f"After {plural(steps, 'step')}, {listed(names[few])} reached as few as "
            f"{sizes.min():.0f} effective samples of the {wanted} asked for. {remedy}"
        )
    return found


def _labelled(solution: Solution, drawn: Array) -> xr.Dataset:
    """With the derived parameters that are one number each."""
    binding, parameters = solution.binding, solution.binding.analysis.parameters
    values = dict(zip(binding.vector.names, drawn.T, strict=True))
    fixed = {n: e.values[0] for n, e in binding.vector.entries.items() if e.per is None}
    known = fixed | values
    resolver = Resolver(parameters, {})
    for name, parameter in parameters.items():
        leaves = resolver.reached(name)[0]
        if parameter.expression and known.keys() >= set(leaves) and values.keys() & set(leaves):
            values[name] = resolver.value(name, lambda leaf: Dual(np.asarray(known[leaf]))).value
    variables = {
        name: (("chain", "draw"), each, {"units": unit_for(binding, name.partition("[")[0])})
        for name, each in values.items()
    }
    return xr.Dataset(
        variables, {"chain": np.arange(drawn.shape[1]), "draw": np.arange(len(drawn))}
    )

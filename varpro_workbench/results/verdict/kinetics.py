"""Lifetimes that the data cannot show, and steps that may be in the wrong order."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from varpro_workbench.analysis.editing.remedies import Remedy
from varpro_workbench.core.problem import Array
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.starts import KINETIC
from varpro_workbench.model.amplitudes import components_named
from varpro_workbench.model.decay_spectra import chain_of
from varpro_workbench.results.outputs import lifetimes_with_errors
from varpro_workbench.results.verdict.finding import Finding, Severity
from varpro_workbench.results.verdict.parameters import fixing
from varpro_workbench.spec.dual import Dual
from varpro_workbench.text import brief

Window = Callable[[float], tuple[float, float]]


def of_kinetics(solution: Solution) -> Iterator[Finding]:
    names = solution.binding.traces
    every = {name: each for name in names if (each := lifetimes_with_errors(solution, name))}
    seen = np.array([solution.window(name) for name in every])
    usual = [np.median(values, axis=0) for values, _ in every.values()]
    owners, lifetimes = np.repeat(range(len(usual)), list(map(len, usual))), np.hstack([[], *usual])

    def window(lifetime: float) -> tuple[float, float]:
        """What all the datasets that have this lifetime show between them."""
        shared = seen[owners[_is_same(lifetimes, lifetime)]]
        return shared[:, 0].min(), shared[:, 1].max()

    for name, (values, errors) in every.items():
        modes = solution.decays(name)
        assert modes is not None
        errors = np.where(_is_free(solution, name, modes.rates), errors, 0.0)
        yield from _lifetimes(solution, name, values, errors, window)
    yield from _order(solution)


def _is_same(values: Array, other: float) -> Array:
    if np.isfinite(other):
        return np.asarray(np.abs(values - other) <= 1e-9 * abs(other))
    return np.asarray(np.isnan(values) if np.isnan(other) else values == other)


def _is_free(solution: Solution, dataset: str, rates: Dual) -> Array:
    """Whether the fit moves each rate. It has a slope along a fixed parameter's error too."""
    free = np.zeros(rates.value.shape, bool)
    for name in rates.slopes.keys() & solution.binding.moving[dataset].keys():
        free = free | (rates.slopes[name] != 0)
    return free


def _fixing(solution: Solution, lifetime: float) -> Remedy | None:
    """Of the parameter that is this lifetime or its rate."""
    x, vector = solution.x, solution.binding.vector
    same = np.flatnonzero(_is_same(x, lifetime) | _is_same(x * lifetime, 1))
    kinetic = [name for name, entry in vector.entries.items() if entry.role in KINETIC]
    return fixing(solution, [int(place) for place in same if vector.names[place] in kinetic])


def _swap(solution: Solution, *rates: Dual) -> Remedy | None:
    """Only if each is one parameter, and both are rates or both lifetimes."""
    vector, names = solution.binding.vector, [name for rate in rates for name in rate.slopes]
    if len(set(names)) != 2 or len(names) != 2 or not set(names) <= set(vector.names):
        return None
    first, second = (solution.x[vector.names.index(name)] for name in names)
    ratio = float(np.median(rates[0].value / rates[1].value))
    if not np.isclose([first / second, second / first], ratio).any():
        return None
    return Remedy(f"Swap {names[0]} and {names[1]}", "swap", tuple(names))


def _lifetimes(
    solution: Solution, name: str, values: Array, errors: Array, window: Window
) -> Iterator[Finding]:
    unit = f" {solution.binding.traces[name].grid.unit}".rstrip()
    medians = np.median(values, axis=0).tolist()
    for value, error, usual in zip(values.T, errors.T, medians, strict=True):
        shortest, longest = window(usual)
        if (value < 0).any():
            yield Finding(
                Severity.DOUBTFUL_VALUE,
                f"A decay rate is negative ({1 / value[value < 0][0]:.3g}), so that component "
                "grows. Bound the parameters that make it up, unless growth is meant.",
            )
        elif not error.any():
            continue
        elif usual < shortest / 3:
            yield Finding(
                Severity.DOUBTFUL_VALUE,
                f"The lifetime {brief(usual)}{unit} is too short for these data, which resolve "
                f"about {brief(shortest, 2)}{unit}. Fix it, or model it as an `artifact`.",
                _fixing(solution, usual),
            )
        elif usual > 10 * longest:
            yield Finding(
                Severity.DOUBTFUL_VALUE,
                f"The lifetime {brief(usual)}{unit} is too long for these data, which run for "
                f"{brief(longest)}{unit}. Quote it as a lower limit, or fix it.",
                _fixing(solution, usual),
            )
        elif solution.noise.counts and values.shape[1] > len(value) == 1 and error > usual / 20:
            yield Finding(
                Severity.DOUBTFUL_VALUE,
                f"The lifetime {brief(usual)}{unit} is not resolved from the others to within "
                "10 %, at two standard errors. Collect more photons, fix a lifetime, or use fewer.",
            )


def _order(solution: Solution) -> Iterator[Finding]:
    """In a chain with free spectra, a fast step after a slow one fits as well before it."""
    analysis, (name, *others) = solution.binding.analysis, solution.binding.traces
    rules = analysis.amplitudes
    if (
        others
        or rules.nonnegative
        or rules.shared_over
        or rules.ridge
        or any(components_named(rules))
    ):
        return
    if analysis.model_of(name).anisotropy is not None:
        return
    for term in analysis.model_of(name).terms:
        steps = chain_of(term, solution.scope(name))
        for (_, before), (state, after) in pairwise(steps):
            free = all(_is_free(solution, name, rate).any() for rate in (before, after))
            if free and (after.value > 1.5 * before.value).all():
                yield Finding(
                    Severity.DOUBTFUL_VALUE,
                    f"{state} decays faster than it is formed, so it is hardly filled and its "
                    "amplitudes are large. With free amplitudes the two rates fit equally well "
                    "in the other order. Swap their starts, unless you know this order.",
                    _swap(solution, before, after),
                )

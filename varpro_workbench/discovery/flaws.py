"""What makes a fitted model unacceptable, however well it fits."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.starts import visible_lifetimes
from varpro_workbench.model.model import response_of
from varpro_workbench.results.estimates import Estimate
from varpro_workbench.results.result import Result, solution_of

# Two lifetimes nearer than this stand for one decay and its derivative.
_APART = 1.4


def kinetic_flaws(result: Result) -> list[str]:
    """Those of the dataset with the most, one entry for each lifetime at fault."""
    solution = solution_of(result)
    windows = [visible_lifetimes(solution.binding, name, solution.x) for name in result.lifetimes]
    if not windows:
        return []
    resolved = min(
        max(shortest / 3, _sigma(solution, name))
        for name, (shortest, _) in zip(result.lifetimes, windows, strict=True)
    )
    longest = max(longest for _, longest in windows)
    return max(
        (list(_flaws(each, resolved, longest)) for each in result.lifetimes.values()), key=len
    )


def _sigma(solution: Solution, name: str) -> float:
    """Of a Gaussian response. A decay that is faster cannot be told from an artifact."""
    binding = solution.binding
    scope = binding.scope(name, solution.x, False)
    response = response_of(binding.analysis.model_of(name), scope, binding.responses[name])
    sigma = response.pulses[0].sigma
    return 0.0 if sigma is None else float(np.median(sigma.value))


def _flaws(lifetimes: Estimate, resolved: float, longest: float) -> Iterator[str]:
    values, errors = (
        np.median(each.to_numpy().reshape(-1, each.sizes["decay"]), axis=0)
        for each in (lifetimes.value, lifetimes.stderr)
    )
    # One that outlasts the data is known only as a lower limit, which is no fault. Two are.
    yield from ["two components outlast the data"] * (int((values > 10 * longest).sum()) - 1)
    fitted = (values <= 10 * longest) & (errors > 0)
    values, errors = values[fitted], errors[fitted]
    yield from ["a lifetime is shorter than the data resolve"] * int((values < resolved).sum())
    merged = sum(bool(0 < slow < _APART * fast) for fast, slow in pairwise(values))
    yield from ["two lifetimes are nearly equal"] * merged
    if not merged and ((errors > 0.5 * values) & (resolved <= values) & (values < longest)).any():
        yield "a lifetime is undetermined"

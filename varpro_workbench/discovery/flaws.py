"""What makes a fitted model unacceptable, however well it fits."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.starts import fitted_onset, visible_lifetimes
from varpro_workbench.model.shapes import FWHM_PER_SIGMA
from varpro_workbench.model.terms.band import Band
from varpro_workbench.results.outputs import lifetimes_with_errors

# Two lifetimes nearer than this stand for one decay and its derivative.
_APART = 1.4
# A lifetime this many times the length of the data is known only as a lower limit.
_OUTLASTS = 10


def flaws_of(solution: Solution) -> list[str]:
    """Those of the dataset with the most, one entry for each lifetime at fault."""
    binding, x = solution.binding, solution.x
    found = {
        name: each for name in binding.traces if (each := lifetimes_with_errors(solution, name))
    }
    if not found:
        return list(_of_bands(solution, next(iter(binding.traces))))
    windows = [visible_lifetimes(binding, name, x) for name in found]
    # A decay that is faster than a Gaussian response cannot be told from an artifact.
    onsets = (fitted_onset(binding, name, x) for name in found)
    sigmas = [onset.fwhm / FWHM_PER_SIGMA if onset else 0 for onset in onsets]
    resolved = min(max(w[0] / 3, sigma) for w, sigma in zip(windows, sigmas, strict=True))
    longest = max(longest for _, longest in windows)
    return max(
        (list(_of_decays(each, resolved, longest)) for each in found.values()),
        key=len,
    )


def _of_decays(found: tuple[Array, Array], resolved: float, longest: float) -> Iterator[str]:
    values, errors = (np.median(each, axis=0) for each in found)
    # One that outlasts the data is no fault. Two are.
    yield from ["two components outlast the data"] * (int((values > _OUTLASTS * longest).sum()) - 1)
    fitted = (values <= _OUTLASTS * longest) & (errors > 0)
    values, errors = values[fitted], errors[fitted]
    yield from ["a lifetime is shorter than the data resolve"] * int((values < resolved).sum())
    merged = sum(bool(0 < slow < _APART * fast) for fast, slow in pairwise(values))
    yield from ["two lifetimes are nearly equal"] * merged
    if not merged and ((errors > 0.5 * values) & (resolved <= values) & (values < longest)).any():
        yield "a lifetime is undetermined"


def _of_bands(solution: Solution, name: str) -> Iterator[str]:
    scope, terms = solution.scope(name), solution.binding.analysis.model_of(name).terms
    bands = (term for term in terms if isinstance(term, Band) and term.domain is None)
    lines = sorted(
        [np.median(scope.value(each).value) for each in (b.center, b.width)] for b in bands
    )
    points = np.unique(scope.grid.points)
    if any(width < 1.5 * np.median(np.diff(points)) for _, width in lines):
        yield "a band is narrower than the data resolve"
    if any(not points[0] - width < center < points[-1] + width for center, width in lines):
        yield "a band lies outside the data"
    elif any(width > np.ptp(points) for _, width in lines):
        yield "a band is wider than the data"
    if any(b[0] - a[0] < 0.1 * a[1] and 0.8 < a[1] / b[1] < 1.25 for a, b in pairwise(lines)):
        yield "two bands are nearly the same"

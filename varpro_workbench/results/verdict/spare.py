"""A state that the data do not need.

Its rate takes any value, and the others shift to make room, so only a fit without it can tell.
That fit is made for a suspect alone.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from varpro_workbench.analysis.editing.remedies import Remedy, remedied
from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import solve
from varpro_workbench.model.terms.scheme import arrows_of
from varpro_workbench.results.verdict.finding import Finding, Severity
from varpro_workbench.results.verdict.misfit import Misfit

# A fit of more points would keep the user waiting.
_MOST_POINTS = 500_000
# A trace with fewer photons is dim.
_BRIGHT = 2000
# Two rates nearer than this may stand for one.
_APART = 1.4
# How often noise gives a spare state more than is allowed here. Its rate is free to seek the most.
_CHANCE = 2e-4


def spare_state(solution: Solution) -> Iterator[Finding]:
    if solution.points > _MOST_POINTS:
        return
    editor = SchemeEditor.of(solution.binding.analysis)
    if len(editor.names) < 2:
        return
    suspects = _suspects(solution, editor)[:2]
    if suspects and solution.noise.shared:  # each fit would whiten its sum of squares differently
        solution = solve(solution.analysis, noise="gaussian", starts=1)
    for state in suspects:
        remedy = Remedy(f"Remove {state}", "spare", (editor.dataset, state))
        try:
            analysis = remedied(solution.analysis, remedy)
            fewer = solve(analysis, max_iterations=15, tolerance=0.1 / solution.points, starts=1)
        except WorkbenchError:  # something else depends on that state
            continue
        if reason := _why_not_needed(fewer, solution):
            yield Finding(Severity.SPARE_STATE, f"The data do not need {state}: {reason}", remedy)
            return


def _widening(solution: Solution) -> float:
    """How many times the noise's variance moves the parameters more than white noise would."""
    factors = solution.stderr / solution.usual.stderr()
    return float(np.max(factors[np.isfinite(factors)], initial=1.0)) ** 2


def _suspects(solution: Solution, editor: SchemeEditor) -> list[str]:
    """The states whose rate is vague or like another's, or that last and have no amplitude."""
    names, traces = solution.binding.vector.names, len(solution.point.amplitudes)
    rates, doubts = {}, {}
    sources = [arrows_of(reaction)[0][0] for reaction in editor.reactions]
    for state, reaction in zip(sources, editor.reactions, strict=True):
        own = editor.parameter_of(reaction)
        if own and sources.count(state) == 1 and own[0] in names:
            value, error = (each[names.index(own[0])] for each in (solution.x, solution.stderr))
            rates[state], doubts[state] = value ** (-1 if own[1] else 1), error / abs(value)
    # A state that fits noise gains about 1 in chi-square for each trace, which fixes its rate to
    # no better than this. Dim traces of counts show a true state no better, so they are spared.
    dim = (
        solution.noise.counts and np.median(solution.binding.traces[editor.dataset].sums) < _BRIGHT
    )
    vague = 0.5 if dim else min(0.2, 0.7 / np.sqrt(traces))
    found = [
        state
        for state in sorted(doubts, key=lambda state: -doubts[state])
        if doubts[state] > vague
        or sum(1 / _APART < rates[state] / rate < _APART for rate in rates.values()) > 1
    ]
    block = solution.binding.blocks[editor.dataset]
    components = solution.binding.layout.placed[editor.dataset].components
    for state in (name for name in editor.names if name not in sources):
        target = block.target[:, components.index(state)]
        place = block.group[target >= 0], target[target >= 0]
        variance = (
            np.square(solution.held.root[place]).sum(axis=1)
            * solution.variance
            * _widening(solution)
        )
        sizes = solution.point.amplitudes[place][variance > 0] ** 2 / variance[variance > 0]
        if len(sizes) and sizes.mean() < 4 + 20 / len(sizes):
            found.insert(0, state)
    return found


def _why_not_needed(fewer: Solution, solution: Solution) -> str | None:
    from scipy.special import chdtri  # slow to import

    more = max(solution.unknowns - fewer.unknowns, 1)
    rise, chance = (fewer.rss - solution.rss) / solution.variance, chdtri(more, _CHANCE)
    if rise < chance:
        return (
            "without it they are fitted as well, but for noise. Its rate and its amplitudes mean "
            "nothing. Remove it."
        )
    # Uneven or shared noise gives a curve far more. How much is for the score tests to say.
    if rise < _widening(solution) * chance and not any(
        Misfit(fewer, name).found for name in fewer.binding.traces
    ):
        return (
            "it gains no more than noise like theirs can give. Remove it, unless you know that it "
            "is there; the mean of more scans may show it."
        )
    return None

"""What one dataset's residual says against the model, or against some of its points."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from varpro_workbench.analysis.editing.remedies import Remedy
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import unit_of
from varpro_workbench.fitting.errors.drift import cosines
from varpro_workbench.fitting.errors.pattern import noise_edge
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.results.residuals import Structure, structure_of
from varpro_workbench.results.verdict.causes import Cause, Causes
from varpro_workbench.results.verdict.finding import Finding, Severity
from varpro_workbench.results.verdict.points import noisy_points
from varpro_workbench.results.verdict.sample import Sample
from varpro_workbench.text import brief, listed, significant

# A shorter trace does not tell its noise from a misfit, unless it is of counts.
_SHORTEST, _SHORTEST_OF_COUNTS = 20, 12
# Flicker whose neighbouring delays correlate at 0.85 has about this many times more power in the
# slower half of its spectrum than in the faster. What is smoother still is taken for misfit.
_SMOOTHEST = 20
_MOST_HELD = 8  # datasets, each of whose arrays take some megabytes


class Misfit:
    def __init__(self, solution: Solution, name: str) -> None:
        self.solution, self.name, traces = solution, name, solution.binding.traces[name]
        self.of = f" of '{name}'" * (len(solution.binding.traces) > 1)
        self.is_judged = False  # whether there is a residual, and enough of it
        self._noisy = np.zeros(0, int), np.zeros(0), np.zeros(0, bool)
        shortest = _SHORTEST_OF_COUNTS if solution.noise.counts else _SHORTEST
        inexact = 1e-20 * solution.solver.search.size < solution.rss < np.inf
        if not (inexact and traces.counts.max() >= shortest and solution.degrees_of_freedom > 0):
            return
        sample = self.sample
        if np.isfinite(sample.residual).all() and sample.residual.any():
            self._noisy = places, _, own = noisy_points(sample)
            sample.leave_out(places[own])
            self.is_judged = True

    @cached_property
    def sample(self) -> Sample:
        sample, (places, _, own) = Sample(self.solution, self.name), self._noisy
        if self.is_judged:  # it was let go, and is wanted again
            sample.leave_out(places[own])
        return sample

    def let_go(self) -> None:
        """Among many datasets, keep what was found but not the arrays that it was found from."""
        if len(self.solution.binding.traces) > _MOST_HELD:
            for name in "sample", "causes":
                vars(self).pop(name, None)

    @cached_property
    def causes(self) -> Causes:
        return Causes(self.sample)

    @cached_property
    def structure(self) -> Structure | None:
        return structure_of(self.solution, self.name)

    @cached_property
    def settled(self) -> bool:
        """Whether the parameters are at their best, which a loaded result does not record."""
        if self.solution.converged or not self.is_judged:
            return self.solution.converged
        point, usual = self.solution.point, self.solution.usual
        gradient = np.append(point.gradient, 0.0)[usual.places]
        left = np.einsum("bi,bij,bj->", gradient, usual.pseudo_inverse, gradient)
        return bool(left < self.solution.variance)

    @cached_property
    def named(self) -> list[Cause]:
        return self.causes.likeliest(self._smooth) if self.is_judged and self.settled else []

    @property
    def found(self) -> bool:
        return bool(self.named) or self._smooth

    @cached_property
    def _smooth(self) -> bool:
        if not self.is_judged:
            return False
        if self.solution.noise.counts:  # which do not drift, and whose traces may be dim and many
            return bool(self.structure and self.structure.systematic)
        return _is_smooth(self.sample.leftover.values)

    def findings(self) -> Iterator[Finding]:
        if self.found:
            yield self._structure()
        if len(self._noisy[0]):
            yield from self._points()

    def _structure(self) -> Finding:
        text = f"Structure is left in the residual{self.of}"
        if not self.named:
            return Finding(
                Severity.WRONG_MODEL,
                f"{text}, so the model misses something and the values may be off by more than "
                f"their errors. Look at the residual's singular vectors; try {self._guesses()}.",
            )
        cause, *others = self.named
        text += f"{' at time zero' * cause.at_zero}. It looks like {cause.looks}"
        text += f", or else {others[0].looks}" if others else ""
        text += f". The values may be off by more than their errors. {cause.advice}."
        return Finding(Severity.WRONG_MODEL, text, cause.remedy)

    def _guesses(self) -> str:
        if self.sample.model.along != "time":
            return "another component, or another shape"
        if self.solution.binding.responses[self.name] is not None:
            return "another component, scattered light or a shift of the response"
        if self.solution.noise.counts:
            return "another component, scattered light or a measured response"
        return "an oscillation, or kinetics of another form"

    def _points(self) -> Iterator[Finding]:
        (places, ratios, own), grid = self._noisy, self.sample.grid
        if self.found:
            zeros, reach = self.sample.response.origin.value, 6 * self.sample.window[0]
            times = grid.points[places]
            kept = own | (times < zeros.min() - reach) | (times > zeros.max() + reach)
            places, ratios = places[kept], ratios[kept]
        if not len(places):
            return
        every = np.unique(self.sample.traces.grid.points)
        intervals = [_around(every, point) for point in grid.points[places]]
        where = f"{listed(f'{point:.4g}' for point in grid.points[places])} {grid.unit}".rstrip()
        these = "it" if len(places) == 1 else "them"
        remedy: Remedy | None = Remedy(f"Leave {these} out", "exclude", (self.name, intervals))
        dataset = self.solution.binding.analysis.datasets[self.name]
        if unit_of(dataset.prepared(), grid.name) not in ("", grid.unit):
            remedy = None  # a step is in the data's own unit
        yield Finding(
            Severity.WRONG_ERRORS,
            f"The noise{self.of} at {grid.name} {where} is {'up to ' * (len(places) > 1)}"
            f"{brief(ratios.max(), 2)} times that beside {these}, as after a failed shot or a "
            f"spike. Leave {these} out with the step `exclude`.",
            remedy,
        )


def _around(points: Array, point: float) -> tuple[float, float]:
    """Short numbers that enclose this point alone."""
    gap = float(np.abs(points[points != point] - point).min())
    for digits in range(2, 17):
        low, high = (significant(point + side * gap / 3, digits) for side in (-1, 1))
        if point - gap / 2 < low < point < high < point + gap / 2:
            return low, high
    return point, point


def _is_smooth(values: Array) -> bool:
    """Whether a pattern stands out of the noise that is too smooth along the points for flicker.

    Patterns are sought in the slower half of the cosines, so that the faster half tells without
    bias how much each flickers.
    """
    slow, fast = np.array_split(cosines(values[values.any(axis=1)]), 2, axis=1)
    level = np.sqrt(np.square(fast).mean(axis=1, keepdims=True))
    level = np.maximum(level, 1e-6 * level.max())
    slow, fast, (traces, points) = slow / level, fast / level, slow.shape
    strengths, shapes = np.linalg.eigh(slow @ slow.T)
    flicker = np.square(shapes.T @ fast).mean(axis=1)
    # The traces' own noise is what most shapes have. A few traces do not tell it from flicker.
    own = float(np.median(flicker)) if traces >= 8 else 0.0
    drift = own
    if own:  # which may drift too, and is then largest in the slowest cosines
        slowest = np.square(shapes.T @ slow[:, : max(points // 6, 5)]).mean(axis=1)
        drift = max(own, float(np.median(slowest)))
    excess = (strengths - drift * noise_edge(traces, points) ** 2) / points
    doubt = 2.5 * np.sqrt(2 / points) * flicker
    return bool((excess > _SMOOTHEST * ((flicker - own).clip(0) + doubt))[-points:].any())

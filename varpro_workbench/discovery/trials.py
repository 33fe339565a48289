"""One candidate model, fitted and scored."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.schemes import FreeDecays, SchemeEditor
from varpro_workbench.analysis.editing.structure import models_of
from varpro_workbench.core.noise import NOISES
from varpro_workbench.core.problem import Array
from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.data.onset import Onset
from varpro_workbench.discovery.bands import Bands
from varpro_workbench.discovery.features import BELOW, BEYOND, Features
from varpro_workbench.discovery.scores import score_of
from varpro_workbench.discovery.yardstick import Yardstick
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.fitting.binding import Binding, fitted_parameters
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import Solver, solve
from varpro_workbench.fitting.starts import fitted_onset, lifetimes_in, visible_lifetimes
from varpro_workbench.fitting.traces import traces_of

Window = tuple[float, float]  # the time resolution, and the length of the data
# A rate on its way out of the data's reach is stopped this far beyond either end of their window.
_FASTEST, _SLOWEST = 20, 300
# A model that is short of a component widens its response to make up for it, by this much or more.
_WIDENED = 1.5
# Generalised steps are dear. They end when chi-square has this much left to gain, or this share
# of what the model has lost against the one that it came from.
_MOST_EXACT_STEPS, _EXACT_ENOUGH, _OF_LOSS = 10, 2.0, 0.1


@dataclass(frozen=True)
class Move:
    """A model to try, from each of its `starts`. Of one `kind`, only the best is worth listing.

    With `afresh`, lifetimes that the data suggest after that pulse are one more start.
    """

    words: str
    starts: Sequence[Analysis]
    window: Window | None = None
    afresh: Onset | None = None
    kind: str = ""
    yardstick: Yardstick | None = None

    @cached_property
    def key(self) -> Hashable:
        """What the model is made of, apart from its values."""
        analysis = self.starts[0]
        held = {(name, p.fixed, p.per, p.expression) for name, p in analysis.parameters.items()}
        uses = [dataset.use for dataset in analysis.datasets.values()]
        return repr([*(m.to_dict() for m in models_of(analysis).values()), uses]), frozenset(held)


class Trial(Features):
    """A fitted model. `analysis` stands in for the solution's own."""

    def __init__(
        self,
        solution: Solution,
        analysis: Analysis | None = None,
        yardstick: Yardstick | None = None,
    ) -> None:
        super().__init__(analysis or solution.analysis)
        self.score = score_of(solution, yardstick)
        self.yardstick = yardstick and yardstick.about(solution)
        self.window, self.onset = timing_of(self, solution.binding, solution.x)

    @cached_property
    def marks(self) -> dict[str, list[float]]:
        return marks_of(self, self.window, self.onset)

    def again(self, yardstick: Yardstick | None) -> Move:
        """The move to this model, under another yardstick."""
        if yardstick and self.yardstick:
            yardstick = replace(yardstick, calmed=self.yardstick.calmed)
        return Move("", [self.analysis], self.window, yardstick=yardstick)


def timing_of(model: Features, binding: Binding, x: Array) -> tuple[Window, Onset]:
    """The window, and the time zeros and width of a Gaussian pulse, or else of the data's rise."""
    windows = np.array([visible_lifetimes(binding, name, x) for name in binding.traces])
    onset = model.gaussian and fitted_onset(binding, model.editor.dataset, x)
    return (windows[:, 0].min(), windows[:, 1].max()), onset or model.traces.onset


def marks_of(model: Features, window: Window, onset: Onset) -> dict[str, list[float]]:
    """The lifetimes that lie outside what the data show."""
    times = decays.lifetimes if (decays := model.editor.free_decays) else ()
    resolution = onset.fwhm if model.gaussian else window[0]
    found = {
        BELOW: [time for time in times if time < resolution],
        BEYOND: [time for time in times if time > window[1]],
    }
    return {words: own for words, own in found.items() if own}


def in_order(analysis: Analysis) -> Analysis:
    """Bands by position, and free decays fastest first where that changes no fit.

    With free spectra every order fits alike, but a fast step after a slow one is hardly
    populated, and gets an absurd spectrum.
    """
    editor, rules = SchemeEditor.of(analysis), analysis.amplitudes
    if not (decays := editor.free_decays):
        return bands.analysis(analysis) if (bands := Bands.of(analysis)) else analysis
    times = tuple(sorted(decays.lifetimes))
    kept = times == decays.lifetimes or (decays.chain and (rules.nonnegative or rules.ridge))
    return analysis if kept else editor.with_decays(decays._replace(lifetimes=times))


def plainly(analysis: Analysis) -> Analysis:
    """As the search fits it. The judge itself allows for noise that is not independent."""
    options = analysis.options
    noise = "gaussian" if NOISES[options.noise].shared else options.noise
    stderr = "standard" if options.stderr == "auto" else options.stderr
    return analysis.replace(fit=options.replace(noise=noise, stderr=stderr))


def rough_fit(analysis: Analysis, yardstick: Yardstick | None = None) -> Solution:
    """Close enough to the minimum to compare models: within a hundredth of one point's share."""
    points = sum(traces_of(analysis, name).data.size for name in analysis.datasets)
    tolerance = min((1 if yardstick and yardstick.shared else 0.01) / points, 1e-4)
    weighed = yardstick.rough if yardstick else None
    return solve(analysis, weighed=weighed, max_iterations=40, tolerance=tolerance, starts=1)


def finished(rough: Solution, yardstick: Yardstick | None) -> Solution:
    """By generalised least squares, if the traces share noise."""
    if yardstick is None or not yardstick.shared:
        return rough
    options = rough.solver.options.replace(max_iterations=_MOST_EXACT_STEPS, method="kaufman")
    solver = Solver(rough.binding, options, yardstick.exact(rough.binding))
    start = solver.evaluate(rough.x)
    enough = max(_EXACT_ENOUGH / rough.points, _OF_LOSS * (1 - yardstick.cost / start.cost))
    solver.search = replace(solver.search, tolerance=enough)
    return Solution(solver, solver.descend(start))


def try_out(move: Move) -> Trial | str:
    """The best fit from the move's starts, or else why there is none."""
    found, refusal, model = [], "", Features(move.starts[0])
    decays = move.window and model.editor.free_decays
    with single_blas_thread():
        for start in _starts(model, decays, move) if decays else move.starts:
            try:
                found.append(rough_fit(plainly(start), move.yardstick))
            except WorkbenchError as error:  # such as counts that need the offset
                refusal = str(error)
        if not found:
            return refusal
        best = finished(min(found, key=lambda each: each.rss), move.yardstick)
        fitted = fitted_parameters(best.binding, best.x)
        for name in model.editor.free_parameters if decays else ():
            fitted[name] = model.analysis.parameters[name].replace(value=fitted[name].value)
        return Trial(best, in_order(model.analysis.replace(parameters=fitted)), move.yardstick)


def _starts(model: Features, decays: FreeDecays, move: Move) -> Iterator[Analysis]:
    """Of free decays, whose rates are bounded near the data's window for this fit alone."""
    window, onset, first = cast(Window, move.window), move.afresh, model.traces.onset
    reach = np.array([window[0] / _FASTEST, _SLOWEST * window[1]])

    def started(times: Iterable[float], more: dict[str, Any]) -> Analysis:
        for (name, is_time), time in zip(model.editor.free_parameters.items(), times, strict=True):
            low, high = reach if is_time else 1 / reach[::-1]
            value = np.clip(time if is_time else 1 / time, low, high)
            more[name] = {"value": "auto" if np.isnan(value) else value, "min": low, "max": high}
        return model.analysis.with_parameters(more)

    if not (onset and decays.lifetimes and np.isnan(decays.lifetimes).all()):
        yield started(decays.lifetimes, {})
    if onset and decays.lifetimes:
        anew = model.gaussian and first.rises and onset.fwhm > _WIDENED * first.fwhm
        pulse, count = first if anew else onset, len(decays.lifetimes)
        own = move.yardstick
        values = own.weighted(model.editor.dataset, model.traces) if own else None
        times = lifetimes_in(model.traces, model.model, pulse, window, count, values)
        yield started(times, model.first_pulse if anew else {})

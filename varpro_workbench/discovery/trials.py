"""One candidate model, fitted and scored."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from varpro_workbench.analysis.analysis import Analysis, dataset_named, usage_of
from varpro_workbench.analysis.editing.dispersion import DETUNING, dispersion_of
from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.analysis.editing.structure import models_of
from varpro_workbench.core.problem import Array
from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.data.onset import Onset
from varpro_workbench.discovery.bands import Bands
from varpro_workbench.discovery.flaws import flaws_of
from varpro_workbench.discovery.scores import Score, score_of
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.fitting.binding import Binding, fitted_parameters
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import solve
from varpro_workbench.fitting.starts import (
    artifact_of,
    fitted_onset,
    has_offset,
    lifetimes_in,
    visible_lifetimes,
)
from varpro_workbench.fitting.traces import traces_of
from varpro_workbench.model.irf import GaussianIRF
from varpro_workbench.model.model import Model
from varpro_workbench.model.terms.band import Band
from varpro_workbench.model.terms.decays import Decays
from varpro_workbench.model.terms.scheme import Scheme
from varpro_workbench.spec.base import formulas
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import parse
from varpro_workbench.spec.fields import Role
from varpro_workbench.text import brief, plural

Window = tuple[float, float]  # the time resolution, and the length of the data
_ORDERS = ("no", "linear", "quadratic", "cubic", "quartic", "quintic")
# A rate on its way out of the data's reach is stopped this far beyond either end of their window.
_FASTEST, _SLOWEST = 20, 300
# A model that is short of a component widens its response to make up for it, by this much or more.
_WIDENED = 1.5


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

    @cached_property
    def key(self) -> Hashable:
        """What the model is made of, apart from its values."""
        analysis = self.starts[0]
        held = {(name, p.fixed, p.per, p.expression) for name, p in analysis.parameters.items()}
        uses = [dataset.use for dataset in analysis.datasets.values()]
        return repr([*(m.to_dict() for m in models_of(analysis).values()), uses]), frozenset(held)


@dataclass(frozen=True, eq=False)
class Trial:
    """`onset` has the fitted time zeros and width of a Gaussian pulse, or else the data's own."""

    analysis: Analysis
    score: Score
    window: Window
    onset: Onset

    @classmethod
    def of(cls, solution: Solution, analysis: Analysis | None = None) -> Trial:
        binding, analysis = solution.binding, analysis or solution.analysis
        name = dataset_named(analysis)
        onset = fitted_onset(binding, name, solution.x) if has_pulse(analysis) else None
        score = score_of(solution, flaws_of(solution))
        return cls(
            analysis, score, window_of(binding, solution.x), onset or traces_of(analysis).onset
        )

    @cached_property
    def editor(self) -> SchemeEditor:
        return SchemeEditor.of(self.analysis)

    @property
    def model(self) -> Model:
        return self.analysis.model_of(self.editor.dataset)

    @property
    def count(self) -> int:
        return count_of(self.analysis)

    @cached_property
    def words(self) -> str:
        if not self.count:
            return "no signal"
        if bands := Bands.of(self.analysis):
            return bands.words(self.analysis)
        if not (decays := self.editor.free_decays):
            return self.editor.text
        times = ", ".join(map(brief, decays.lifetimes))
        values = f"{times} {traces_of(self.analysis).grid.unit}".rstrip()
        parts = [f"{plural(len(decays.lifetimes), 'decay')} ({values})"] * bool(times)
        parts += ["a lasting component"] * decays.lasting
        return ", ".join(parts + extras_of(self.analysis))


def extras_of(analysis: Analysis) -> list[str]:
    """The chirp, the artifact and the offset, in words."""
    model, order = analysis.model_of(dataset_named(analysis)), order_of(analysis)
    parts = [chirp_words(analysis, order, is_reciprocal(analysis))] if order else []
    if curves := artifact_of(model):
        parts.append("artifact" + f" with {plural(curves - 1, 'derivative')}" * (curves > 1))
    return parts + ["offset"] * has_offset(model)


def window_of(binding: Binding, x: Array) -> Window:
    shortest, longest = zip(
        *(visible_lifetimes(binding, n, x) for n in binding.traces), strict=True
    )
    return min(shortest), max(longest)


def has_pulse(analysis: Analysis) -> bool:
    """Whether the response is a Gaussian that does more than start the clock before the data."""
    irf = analysis.model_of(dataset_named(analysis)).irf
    if not isinstance(irf, GaussianIRF):
        return False
    return isinstance(irf.center, str) or irf.center > traces_of(analysis).grid.ends[0]


def order_of(analysis: Analysis) -> int | None:
    """Of the chirp. None if time zero is no polynomial of ours."""
    dispersion = dispersion_of(analysis, dataset_named(analysis))
    return None if dispersion is None else len(dispersion.coefficients)


def is_reciprocal(analysis: Analysis) -> bool:
    """Whether the detuning is anything but a straight line."""
    detuning = parse(str(analysis.parameters[DETUNING].expression))
    values = detuning.evaluate(lambda _: Dual(np.array([1.0, 2.0, 3.0]))).value
    return not np.isclose(values[1] - values[0], values[2] - values[1], atol=0)


def chirp_words(analysis: Analysis, order: int, reciprocal: bool) -> str:
    form = f" in 1/{traces_of(analysis).colour_axis}" * (reciprocal and order > 0)
    return f"{_ORDERS[order]} chirp{form}"


def in_order(analysis: Analysis) -> Analysis:
    """Free decays, fastest first, where that changes no fit.

    With free spectra every order fits alike, but a fast step after a slow one is hardly
    populated, and gets an absurd spectrum.
    """
    editor, rules = SchemeEditor.of(analysis), analysis.amplitudes
    if (
        not (decays := editor.free_decays)
        or (times := tuple(sorted(decays.lifetimes))) == decays.lifetimes
    ):
        return analysis
    bound = decays.chain and (rules.nonnegative or rules.ridge)
    return analysis if bound else editor.with_decays(decays._replace(lifetimes=times))


def rough_fit(analysis: Analysis) -> Solution:
    """Close enough to the minimum to compare models: within a hundredth of one point's share."""
    points = sum(traces_of(analysis, name).data.size for name in analysis.datasets)
    return solve(analysis, max_iterations=40, tolerance=min(0.01 / points, 1e-5), starts=1)


def try_out(move: Move) -> Trial | str:
    """The best fit from the move's starts, or else why there is none."""
    found, refusal, editor = [], "", SchemeEditor.of(move.starts[0])
    with single_blas_thread():
        for start in _starts(move, editor) if move.window and editor.free_decays else move.starts:
            try:
                found.append(rough_fit(start))
            except WorkbenchError as error:  # such as counts that need the offset
                refusal = str(error)
        if not found:
            return refusal
        best = min(found, key=lambda each: each.rss)
        fitted = fitted_parameters(best.binding, best.x)
        for name in editor.free_parameters if move.window and editor.free_decays else ():
            fitted[name] = move.starts[0].parameters[name].replace(value=fitted[name].value)
        analysis = in_order(move.starts[0].replace(parameters=fitted))
        return Trial.of(
            best, bands.analysis(analysis) if (bands := Bands.of(analysis)) else analysis
        )


def _starts(move: Move, editor: SchemeEditor) -> Iterator[Analysis]:
    """Of free decays, whose rates are kept near the data's window."""
    analysis, decays, onset = editor.analysis, editor.free_decays, move.afresh
    assert decays is not None
    assert move.window is not None
    shortest, longest = move.window[0] / _FASTEST, _SLOWEST * move.window[1]

    def started(times: Iterable[float], **more: Any) -> Analysis:
        for (name, is_time), time in zip(editor.free_parameters.items(), times, strict=True):
            low, value, high = np.array([shortest, np.clip(time, shortest, longest), longest]) ** (
                1 if is_time else -1
            )
            more[name] = {
                "value": "auto" if np.isnan(time) else value,
                "min": min(low, high),
                "max": max(low, high),
            }
        return analysis.with_parameters(more)

    if not (onset and decays.lifetimes and np.isnan(decays.lifetimes).all()):
        yield started(decays.lifetimes)
    if onset and decays.lifetimes:
        model, traces, anew = analysis.model_of(editor.dataset), traces_of(analysis), {}
        if traces.onset.rises and onset.fwhm > _WIDENED * traces.onset.fwhm:
            onset, anew = traces.onset, first_pulse(analysis)
        times = lifetimes_in(traces, model, onset, move.window, len(decays.lifetimes))
        yield started(times, **anew)


def first_pulse(analysis: Analysis) -> dict[str, Any]:
    """The starts that send the response's free parameters back to the data's own rise."""
    irf, declared = analysis.model_of(dataset_named(analysis)).irf, analysis.parameters
    names = (name for _, each in formulas(irf) for name in each.expression.names)
    free = (
        n
        for n in names
        if n in declared and not declared[n].fixed and declared[n].value is not None
    )
    return {name: "auto" for name in free if usage_of(analysis).role(name) is not Role.LIFETIME}


def count_of(analysis: Analysis) -> int:
    """Of the first dataset's states and bands."""
    terms = analysis.model_of(dataset_named(analysis)).terms
    return sum(len(term.components) for term in terms if isinstance(term, Scheme | Decays | Band))

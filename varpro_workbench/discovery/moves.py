"""The likely revisions of a fitted model. `discover` follows them, and `what_next` lists them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any, cast

import numpy as np

from varpro_workbench.analysis.analysis import Analysis, dataset_named, usage_of
from varpro_workbench.analysis.editing.dispersion import (
    DETUNING,
    MOST_ORDER,
    chirp_terms,
    detuning_for,
    with_dispersion,
)
from varpro_workbench.analysis.editing.parameters import with_copies
from varpro_workbench.analysis.editing.schemes import FreeDecays, SchemeEditor
from varpro_workbench.analysis.editing.structure import edited, with_terms
from varpro_workbench.analysis.names import Resolver, model_place, no_values
from varpro_workbench.core.problem import Array
from varpro_workbench.data.onset import Onset
from varpro_workbench.discovery.bands import Bands
from varpro_workbench.discovery.response import PERIODS, gaussian
from varpro_workbench.discovery.trials import (
    Move,
    Trial,
    chirp_words,
    first_pulse,
    has_pulse,
    is_reciprocal,
    order_of,
)
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.fitting.starts import artifact_of, has_offset
from varpro_workbench.fitting.traces import traces_of
from varpro_workbench.model.irf import GaussianIRF, MeasuredIRF
from varpro_workbench.model.model import Model
from varpro_workbench.model.parameter import Parameter, settings_of
from varpro_workbench.model.shapes import FWHM_PER_SIGMA
from varpro_workbench.model.terms.artifact import Artifact
from varpro_workbench.model.terms.band import Band
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.decays import Parallel
from varpro_workbench.model.terms.offset import Offset
from varpro_workbench.text import unused

Moves = Iterator[Move]
MORE, FEWER = "One component more", "One component fewer"
_ARTIFACTS = ("No artifact", "An artifact", "An artifact with a derivative")


def _move(
    trial: Trial,
    words: str,
    edit: Callable[..., Analysis],
    *given: Any,
    afresh: bool = False,
    kind: str = "",
) -> Moves:
    """None if the edit does not apply to this model."""
    with suppress(WorkbenchError):
        starts = [edit(trial.analysis, *given)]
        yield Move(words, starts, trial.window, trial.onset if afresh else None, kind)


def _with_decays(
    analysis: Analysis,
    lifetimes: Iterable[float],
    lasting: bool | None = None,
    artifact: int | None = None,
) -> Analysis:
    editor = SchemeEditor.of(analysis if artifact is None else with_artifact(analysis, artifact))
    old = cast(FreeDecays, editor.free_decays)
    return editor.with_decays(
        FreeDecays(tuple(lifetimes), old.lasting if lasting is None else lasting, old.chain)
    )


def with_artifact(analysis: Analysis, curves: int) -> Analysis:
    def change(model: Model) -> list[Term]:
        new = Artifact(name=unused("artifact", model.components), derivatives=0)
        old = next((term for term in model.terms if isinstance(term, Artifact)), new)
        own = [old.replace(derivatives=curves - 1)] if curves else []
        rest = [term for term in model.terms if term is not old]
        return sorted([*rest, *own], key=lambda term: isinstance(term, Offset))

    return with_terms(analysis, change)


def _with_offset(analysis: Analysis, wanted: bool) -> Analysis:
    return with_terms(
        analysis,
        lambda m: [*(t for t in m.terms if not isinstance(t, Offset)), *[Offset()] * wanted],
    )


def with_chirp(analysis: Analysis, order: int, reciprocal: bool | None, times: Array) -> Analysis:
    """As near as it comes to a time for each trace of the first dataset."""
    traces = traces_of(analysis)
    through = traces.coordinate(traces.colour_axis or "")[:, 0], times
    return with_dispersion(analysis, dataset_named(analysis), order, reciprocal, through)


def most_chirp(analysis: Analysis) -> int:
    every = [traces_of(analysis, name) for name in analysis.datasets]
    if (axis := every[0].colour_axis) is None or any(axis not in each.axes for each in every):
        return 0
    return min(MOST_ORDER, len(np.unique(every[0].positions(axis))) - 1)


def _suits_reciprocal(analysis: Analysis) -> bool:
    """Glass disperses nearly as 1 / wavelength, which needs an axis that stays clear of zero."""
    traces = traces_of(analysis)
    positions = traces.positions(traces.colour_axis or "")
    return bool(positions.min() > 0.1 * positions.max())


def _is_pulsed(trial: Trial) -> bool:
    return has_pulse(trial.analysis) or isinstance(trial.model.irf, MeasuredIRF)


def _most_artifact(trial: Trial) -> int:
    """Photons scatter in the pulse's shape; only a probe's artifact has its derivatives."""
    return (
        3 if has_pulse(trial.analysis) and not trial.score.noise.counts else int(_is_pulsed(trial))
    )


def grown(trial: Trial) -> Moves:
    """With one component more."""
    if bands := Bands.of(trial.analysis):
        yield Move(MORE, bands.grown(trial.analysis))
    elif decays := trial.editor.free_decays:
        yield from _move(trial, MORE, _with_decays, (*decays.lifetimes, np.nan), afresh=True)
    elif trial.count:
        name, taken = trial.editor.new_name(), trial.analysis.parameters
        term: Term = Parallel(names=(name,), rates=(unused("k", taken, numbered=True),))
        if old := next((each for each in trial.model.terms if isinstance(each, Band)), None):
            keys: dict[str, Any] = {key: unused(key, taken, True) for key in ("center", "width")}
            term = Band(
                name=name, shape="lorentzian" if old.shape == "lorentzian" else "gaussian", **keys
            )
        yield from _move(trial, MORE, with_terms, lambda model: [*model.terms, term])


def rivals(trial: Trial) -> Moves:
    """Those to try before a component is added, lest that only make up for another fault."""
    if bands := Bands.of(trial.analysis):
        yield from (
            Move(w, b.starts(trial.analysis)) for w, b in bands.rivals(trial.analysis).items()
        )
    else:
        sigma = trial.onset.fwhm / FWHM_PER_SIGMA * has_pulse(trial.analysis)
        yield from _ends(trial, max(trial.window[0] / 3, sigma), 30 * trial.window[1])


def neighbours(trial: Trial) -> Moves:
    """Those that differ in one thing, apart from a component more."""
    if bands := Bands.of(trial.analysis):
        yield from (
            Move(w[0].upper() + w[1:], starts) for w, starts in bands.neighbours(trial.analysis)
        )
        return
    yield from _fewer(trial)
    yield from _chirps(trial)
    yield from _ends(trial, 4 * trial.window[0], trial.window[1])
    decays, curves = trial.editor.free_decays, artifact_of(trial.model)
    if decays and decays.lasting:
        slow = 3 * max([trial.window[1], *decays.lifetimes])
        yield from _move(
            trial, "The last component decays", _with_decays, (*decays.lifetimes, slow), False
        )
    for other in (n for n in range(max(_most_artifact(trial), curves) + 1) if n != curves):
        words = _ARTIFACTS[other] if other < 3 else f"An artifact with {other - 1} derivatives"
        yield from _move(trial, words, with_artifact, other)
    if decays and curves:
        given = (*decays.lifetimes, np.nan), None, curves - 1
        yield from _move(
            trial, "A decay in place of an artifact", _with_decays, *given, afresh=True
        )
    if _is_pulsed(trial) or trial.score.noise.counts:  # or else it is a lasting component
        yield from offset(trial)


def offset(trial: Trial) -> Moves:
    has = has_offset(trial.model)
    yield from _move(trial, "No offset" if has else "An offset", _with_offset, not has)


def _ends(trial: Trial, fast: float, slow: float) -> Moves:
    """What the first decay may stand for if it is so `fast`, and the last if it is so `slow`."""
    if not (decays := trial.editor.free_decays) or not (times := decays.lifetimes):
        return
    pulsed, curves = _is_pulsed(trial), artifact_of(trial.model)
    # Data that begin within the pulse show no wait before it, only a very fast rise.
    if trial.count > 1 and not pulsed and times[0] <= 10 * trial.window[0]:
        zeros = {
            n: traces_of(trial.analysis, n).grid.points.min() + times[0]
            for n in trial.analysis.datasets
        }
        irf, starts = gaussian(zeros, 2 * times[0])
        place = (*model_place(trial.analysis, trial.editor.dataset), "irf")
        pulse = edited(_with_decays(trial.analysis, times[1:]), {place: irf}, starts)
        onset = Onset(
            np.full(len(trial.onset.times), next(iter(zeros.values()))), 2 * times[0], True
        )
        yield Move("A pulse in place of the fastest decay", [pulse], trial.window, onset)
    if trial.count > 1 and times[0] < fast and curves < _most_artifact(trial):
        words = "An artifact in place of the fastest decay"
        yield from _move(trial, words, _with_decays, times[1:], None, curves + 1, afresh=True)
    # Under a train of pulses a lasting component would grow without end. With no pulse it is an
    # offset itself.
    train = any(getattr(trial.model.irf, key, None) for key in PERIODS)
    level = not pulsed and (has_offset(trial.model) or trial.count == 1)
    if times[-1] > slow and not (decays.lasting or train or level):
        yield from _move(trial, "The last component does not decay", _with_decays, times[:-1], True)


def _without_state(analysis: Analysis, name: str) -> Analysis:
    return SchemeEditor.of(analysis).without_compartment(name, bridged=True)


def _fewer(trial: Trial) -> Moves:
    if trial.count < 2:
        return
    if not (decays := trial.editor.free_decays):
        for name in trial.editor.names:
            yield from _move(trial, f"{FEWER} (without {name})", _without_state, name, kind=FEWER)
        for band in (term for term in trial.model.terms if isinstance(term, Band)):
            place = (*trial.editor.place[:-1], trial.model.terms.index(band))
            yield from _move(
                trial, f"{FEWER} (without {band.name})", edited, {place: None}, kind=FEWER
            )
        return
    # The closest two merge. With no pulse, a level alone would be no signal.
    logs = list(np.log(decays.lifetimes))
    at = int(np.argmin(np.diff(logs))) if len(logs) > 1 else 0
    logs[at : at + 2] = [(a + b) / 2 for a, b in pairwise(logs[at : at + 2])]
    if logs or _is_pulsed(trial):
        yield from _move(trial, FEWER, _with_decays, np.exp(logs).tolist(), afresh=True, kind=FEWER)
    if decays.lasting:
        yield from _move(
            trial, FEWER, _with_decays, decays.lifetimes, False, afresh=True, kind=FEWER
        )


def _chirps(trial: Trial) -> Moves:
    analysis, declared = trial.analysis, trial.analysis.parameters
    if not (has_pulse(analysis) and (most := most_chirp(analysis))):
        return
    if any(each.per == traces_of(analysis).colour_axis for each in declared.values()):
        return
    if (order := order_of(analysis)) is None:
        yield from _own_chirp(trial)
        return
    # A fit from no chirp at all would not find a large one.
    times, form = (
        (trial.onset if order else traces_of(analysis).onset).times,
        bool(order and is_reciprocal(analysis)),
    )
    # An odd chirp gains nothing from the next even power, so two steps are tried too.
    others = [
        (n, form) for n in range(max(order - 2, 0), min(max(order + 1, 3), most) + 1) if n != order
    ]
    for other, reciprocal in others + [(order, not form)] * (
        order > 0 and _suits_reciprocal(analysis)
    ):
        words = ("A " * (other > 0) + chirp_words(analysis, other, reciprocal)).capitalize()
        yield from _move(
            trial, words, with_chirp, other, None if reciprocal == form else reciprocal, times
        )


def _own_chirp(trial: Trial) -> Moves:
    """For a centre in the user's own words: the next power added, or its last parameter at 0."""
    analysis, declared, traces = (
        trial.analysis,
        trial.analysis.parameters,
        traces_of(trial.analysis),
    )
    irf, axis = cast(GaussianIRF, trial.model.irf), traces.colour_axis or ""
    leaves = Resolver(declared, {}, no_values).reached(str(irf.center))[0]
    free = [name for name, each in declared.items() if name in leaves and not each.fixed]
    name, order = unused("chirp", declared, numbered=True), max(len(free), 1)
    starts = {
        DETUNING: declared.get(
            DETUNING, {"expression": detuning_for(axis, traces.positions(axis))}
        ),
        name: 0.0,
    }
    place = (*model_place(analysis, trial.editor.dataset), "irf", "center")
    yield from _move(
        trial,
        f"A chirp of order {order}",
        edited,
        {place: f"{irf.center}{chirp_terms([name], order)}"},
        starts,
    )
    if order > 1:
        off = {free[-1]: Parameter(value=0, fixed=True)}
        yield from _move(trial, f"Less chirp ({free[-1]} = 0)", Analysis.with_parameters, off)


def leaps(trial: Trial) -> Moves:
    """For when no neighbour removes a pattern. A large artifact can hold a chirp on the wrong lobe,
    and glass has a simpler curve."""
    analysis, first = trial.analysis, traces_of(trial.analysis).onset
    decays = trial.editor.free_decays
    if (
        decays
        and artifact_of(trial.model)
        and has_pulse(analysis)
        and np.ptp(first.times) >= 3 * first.fwhm
    ):
        slow = [time for time in decays.lifetimes if time > 3 * first.fwhm] or decays.lifetimes
        wide = _with_decays(analysis, slow, None, _most_artifact(trial))
        for order in range(2, min(3, most_chirp(analysis)) + 1):
            glass = with_chirp(wide, order, _suits_reciprocal(analysis), first.times)
            yield Move("A simpler chirp", [glass.with_parameters(first_pulse(glass))], trial.window)


def of_parameters(trial: Trial) -> Moves:
    """A fixed one freed, a common one given copies, and copies or a `use` linked again."""
    analysis, leaves = trial.analysis, usage_of(trial.analysis).leaves
    for name, each in analysis.parameters.items():
        users, change = sum(name in own for own in leaves.values()), Analysis.with_parameters
        copies = [settings_of(each, label) for label in (None, *each.copies)]
        if each.per is None and each.fixed and users:
            yield from _move(trial, f"Free {name}", change, {name: {"fixed": False}})
        elif each.per is None and users > 1:
            yield from _move(
                trial, f"One {name} for each dataset", change, {name: {"per": "dataset"}}
            )
        elif each.per == "dataset" and users > 1 and not any(c.fixed for c in copies):
            yield from _move(trial, f"One {name} for all datasets", with_copies, name, None)
    for label, dataset in analysis.datasets.items():
        for name, other in dataset.use.items():
            if str(other) in leaves[label] and name in analysis.parameters:
                words, place = (
                    f"{name} in place of {other} in '{label}'",
                    ("datasets", label, "use", name),
                )
                yield from _move(trial, words, edited, {place: None})

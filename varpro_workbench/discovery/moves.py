"""The likely revisions of a fitted model. `discover` follows them, and `what_next` lists them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any, cast

import numpy as np

from varpro_workbench.analysis.analysis import Analysis, usage_of
from varpro_workbench.analysis.editing.dispersion import DETUNING, chirp_terms, detuning_for
from varpro_workbench.analysis.editing.parameters import with_copies
from varpro_workbench.analysis.editing.schemes import FreeDecays, SchemeEditor
from varpro_workbench.analysis.editing.structure import edited, with_terms
from varpro_workbench.analysis.editing.terms import with_offset
from varpro_workbench.analysis.names import Resolver
from varpro_workbench.data.onset import Onset
from varpro_workbench.discovery.bands import Bands
from varpro_workbench.discovery.features import Features
from varpro_workbench.discovery.response import PERIODS, gaussian
from varpro_workbench.discovery.trials import Move, Trial
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.fitting.traces import traces_of
from varpro_workbench.model.irf import GaussianIRF
from varpro_workbench.model.parameter import Parameter, settings_of
from varpro_workbench.model.shapes import FWHM_PER_SIGMA
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.curves import Band
from varpro_workbench.model.terms.decays import Decays, Parallel
from varpro_workbench.text import unused

Moves = Iterator[Move]
MORE, FEWER = "One component more", "One component fewer"
_ARTIFACTS = ("No artifact", "An artifact", "An artifact with a derivative")


def _move(now: Trial, words: str, edit: Callable[..., Analysis], *given: Any, **keys: Any) -> Moves:
    """None if the edit does not apply to this model."""
    with suppress(WorkbenchError):
        yield Move(words, [edit(*given)], now.window, yardstick=now.yardstick, **keys)


def _decays(now: Trial, words: str, times: Iterable[float], curves: int = 0, **keys: Any) -> Moves:
    """With other lifetimes, and so many more `curves` of an artifact."""
    old, kind = cast(FreeDecays, now.editor.free_decays), FEWER * (words == FEWER)
    editor = SchemeEditor.of(now.with_artifact(now.artifact + curves)) if curves else now.editor
    decays = old._replace(lifetimes=tuple(times), **keys)
    # A mere swap of the last state for a lasting one needs no new starts.
    afresh = now.onset if curves or words in (MORE, FEWER) else None
    yield from _move(now, words, editor.with_decays, decays, afresh=afresh, kind=kind)


def _most_artifact(now: Trial) -> int:
    """Photons scatter in the pulse's shape; only a probe's artifact has its derivatives."""
    return 3 if now.gaussian and not now.score.noise.counts else int(now.pulsed)


def _suits_reciprocal(now: Trial) -> bool:
    """Glass disperses nearly as 1 / wavelength, which needs an axis that stays clear of zero."""
    positions = now.traces.positions(now.traces.colour_axis or "")
    return bool(positions.min() > 0.1 * positions.max())


def grown(now: Trial) -> Moves:
    """With one component more."""
    if bands := Bands.of(now.analysis):
        yield Move(MORE, bands.grown(now.analysis))
    elif decays := now.editor.free_decays:
        yield from _decays(now, MORE, (*decays.lifetimes, np.nan))
    elif now.count:
        name, taken = now.editor.new_name(), now.analysis.parameters
        term: Term = Parallel(names=(name,), rates=(unused("k", taken, numbered=True),))
        if old := next((each for each in now.model.terms if isinstance(each, Band)), None):
            keys: dict[str, Any] = {key: unused(key, taken, True) for key in ("center", "width")}
            term = Band(
                name=name, **keys | {"shape": old.shape} if old.shape == "lorentzian" else keys
            )
        yield from _move(now, MORE, with_terms, now.analysis, lambda model: [*model.terms, term])


def rivals(now: Trial) -> Moves:
    """Those to try before a component is added, lest that only make up for another fault."""
    if bands := Bands.of(now.analysis):
        return (
            Move(w, each.starts(now.analysis)) for w, each in bands.rivals(now.analysis).items()
        )
    sigma = now.onset.fwhm / FWHM_PER_SIGMA * now.gaussian
    return _ends(now, max(now.window[0] / 3, sigma), 30 * now.window[1])


def neighbours(now: Trial) -> Moves:
    """Those that differ in one thing, apart from a component more."""
    if bands := Bands.of(now.analysis):
        yield from (Move(w[0].upper() + w[1:], each) for w, each in bands.neighbours(now.analysis))
        return
    yield from _fewer(now) if now.count > 1 else ()
    yield from _chirps(now) if now.gaussian and now.most_chirp else ()
    yield from _ends(now, 4 * now.window[0], now.window[1])
    if (decays := now.editor.free_decays) and decays.lasting:
        times = (*decays.lifetimes, 3 * max([now.window[1], *decays.lifetimes]))
        yield from _decays(now, "The last component decays", times, lasting=False)
    for curves in sorted({*range(max(_most_artifact(now), now.artifact) + 1)} - {now.artifact}):
        words = _ARTIFACTS[curves] if curves < 3 else f"An artifact with {curves - 1} derivatives"
        yield from _move(now, words, now.with_artifact, curves)
    if decays and now.artifact:
        yield from _decays(now, "A decay in place of an artifact", (*decays.lifetimes, np.nan), -1)
    if now.pulsed or now.score.noise.counts:  # or else it is a lasting component
        yield from offset(now)


def offset(now: Trial) -> Moves:
    """Without an offset, the error of a subtracted baseline would pass for a lasting component."""
    if not now.offset:
        yield from _move(now, "An offset", with_offset, now.analysis, True)
    elif not (now.pulsed and now.yardstick and now.yardstick.subtracted):
        yield from _move(now, "No offset", with_offset, now.analysis, False)


def _ends(now: Trial, fast: float, slow: float) -> Moves:
    """What the first decay may stand for if it is so `fast`, and the last if it is so `slow`."""
    if not (decays := now.editor.free_decays) or not (times := decays.lifetimes):
        return
    # Data that begin within the pulse show no wait before it, only a very fast rise.
    if now.count > 1 and not now.pulsed and times[0] <= 10 * now.window[0]:
        begins = {n: traces_of(now.analysis, n).grid.points.min() for n in now.analysis.datasets}
        irf, starts = gaussian({n: each + times[0] for n, each in begins.items()}, 2 * times[0])
        rest = now.editor.with_decays(decays._replace(lifetimes=times[1:]))
        onset = Onset(np.full(len(now.onset.times), starts["t0"]["value"]), starts["fwhm"], True)
        words, part = (
            "A pulse in place of the fastest decay",
            {(*now.editor.place[:-2], "irf"): irf},
        )
        yield from _move(now, words, edited, rest, part, starts, afresh=onset)
    if now.count > 1 and times[0] < fast and now.artifact < _most_artifact(now):
        yield from _decays(now, "An artifact in place of the fastest decay", times[1:], 1)
    # Under a train of pulses a lasting component would grow without end. With no pulse it is an
    # offset itself.
    train = any(getattr(now.model.irf, key, None) for key in PERIODS)
    level = not now.pulsed and (now.offset or now.count == 1)
    if times[-1] > slow and not (decays.lasting or train or level):
        yield from _decays(now, "The last component does not decay", times[:-1], lasting=True)


def _fewer(now: Trial) -> Moves:
    if not (decays := now.editor.free_decays):
        edits = {n: partial(now.editor.without_compartment, n, True) for n in now.editor.names}
        for number, term in enumerate(now.model.terms):
            gone = partial(edited, now.analysis, {(*now.editor.place[:-1], number): None})
            if isinstance(term, Band | Decays) and len(term.components) == 1:
                edits[term.components[0]] = gone
        for name, edit in edits.items():
            yield from _move(now, f"{FEWER} (without {name})", edit, kind=FEWER)
        return
    # The closest two merge. With no pulse, a level alone would be no signal.
    logs = list(np.log(decays.lifetimes))
    at = int(np.argmin(np.diff(logs))) if len(logs) > 1 else 0
    logs[at : at + 2] = [(a + b) / 2 for a, b in pairwise(logs[at : at + 2])]
    if logs or now.pulsed:
        yield from _decays(now, FEWER, np.exp(logs).tolist())
    if decays.lasting:
        yield from _decays(now, FEWER, decays.lifetimes, lasting=False)


def _chirps(now: Trial) -> Moves:
    if any(each.per == now.traces.colour_axis for each in now.analysis.parameters.values()):
        return
    if (order := now.order) is None:
        yield from _own_chirp(now)
        return
    # A fit from no chirp at all would not find a large one.
    times, form = (now.onset if order else now.traces.onset).times, now.reciprocal
    # An odd chirp gains nothing from the next even power, so two steps are tried too.
    for other in range(max(order - 2, 0), min(max(order + 1, 3), now.most_chirp) + 1):
        words = ("a " * (other > 0) + now.chirp_words(other, form)).capitalize()
        yield from _move(now, words, now.with_chirp, other, None, times) if other != order else ()
    if order and _suits_reciprocal(now):
        words = f"A {now.chirp_words(order, not form)}"
        yield from _move(now, words, now.with_chirp, order, not form, times)


def _own_chirp(now: Trial) -> Moves:
    """For a centre in the user's own words: the next power added, or its last parameter at 0."""
    declared, axis = now.analysis.parameters, now.traces.colour_axis or ""
    center = str(cast(GaussianIRF, now.model.irf).center)
    leaves = Resolver(declared, {}).reached(center)[0]
    free = [name for name, each in declared.items() if name in leaves and not each.fixed]
    name, order = unused("chirp", declared, numbered=True), max(len(free), 1)
    detuning = {"expression": detuning_for(axis, now.traces.positions(axis))}
    part = {(*now.editor.place[:-2], "irf", "center"): center + chirp_terms([name], order)}
    starts = {DETUNING: declared.get(DETUNING, detuning), name: 0.0}
    yield from _move(now, f"A chirp of order {order}", edited, now.analysis, part, starts)
    if order > 1:
        off = {free[-1]: Parameter(value=0, fixed=True)}
        yield from _move(now, f"Less chirp ({free[-1]} = 0)", now.analysis.with_parameters, off)


def leaps(now: Trial) -> Moves:
    """For when no neighbour removes a pattern. A large artifact can hold a chirp on the wrong lobe,
    and glass has a simpler curve."""
    first, decays = now.traces.onset, now.editor.free_decays
    if decays and now.artifact and now.gaussian and np.ptp(first.times) >= 3 * first.fwhm:
        slow = [time for time in decays.lifetimes if time > 3 * first.fwhm] or decays.lifetimes
        wide = next(_decays(now, "", slow, _most_artifact(now) - now.artifact)).starts[0]
        for order in range(2, min(3, now.most_chirp) + 1):
            glass = Features(Features(wide).with_chirp(order, _suits_reciprocal(now), first.times))
            yield from _move(now, "", glass.analysis.with_parameters, glass.first_pulse)


def richest(now: Trial) -> Moves:
    """With all the artifact and chirp that there may be, from its own pulse and from the data's."""
    if not now.gaussian:
        return
    with suppress(WorkbenchError):
        rich, first = (
            Features(now.with_artifact(max(_most_artifact(now), now.artifact))),
            now.traces.onset,
        )
        starts = [rich.analysis]
        if now.order is not None and now.most_chirp:
            order = min(max(now.order, 3), now.most_chirp)
            form = now.reciprocal if now.order else first.reciprocal
            starts = [rich.with_chirp(order, form, each.times) for each in (now.onset, first)]
        starts[-1] = starts[-1].with_parameters(Features(starts[-1]).first_pulse)
        yield from (Move("", [start], now.window) for start in (*starts, rich.analysis)[:2])


def of_parameters(now: Trial) -> Moves:
    """A fixed one freed, a common one given copies, and copies or a `use` linked again."""
    analysis, leaves = now.analysis, usage_of(now.analysis).leaves
    for name, each in analysis.parameters.items():
        users, change = sum(name in own for own in leaves.values()), analysis.with_parameters
        fixed = any(settings_of(each, label).fixed for label in (None, *each.copies))
        if each.per is None and fixed and users:
            yield from _move(now, f"Free {name}", change, {name: {"fixed": False}})
        elif each.per in (None, "dataset") and users > 1 and not fixed:
            words, per = ("all datasets", None) if each.per else ("each dataset", "dataset")
            yield from _move(now, f"One {name} for {words}", with_copies, analysis, name, per)
    for label, dataset in analysis.datasets.items():
        for name, other in dataset.use.items():
            part, words = {("datasets", label, "use", name): None}, f"{name} in place of {other}"
            if str(other) in leaves[label] and name in analysis.parameters:
                yield from _move(now, f"{words} in '{label}'", edited, analysis, part)

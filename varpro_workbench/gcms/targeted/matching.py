"""Which compound of a table each target is."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.data.units import convert
from varpro_workbench.errors import WorkbenchError, refuse
from varpro_workbench.gcms.compounds import Compounds
from varpro_workbench.gcms.library import Library
from varpro_workbench.gcms.naming import fit_notes, is_renamed, mixture
from varpro_workbench.gcms.targeted.plan import Target, folded

# How far a target may lie, in peak widths: as far as a run may be shifted if its spectrum can
# vouch for it, and else no further than its peak reaches.
_WIDTHS, _WIDTHS_WITHOUT_SPECTRUM = 10, 1.5
_INDEX_WINDOW = 20.0
# A list may give only three ions, which then hold a small part of the whole spectrum.
_LEAST_MATCH, _LEAST_REVERSE_MATCH = 0.35, 0.8
_AS_GOOD = 0.03  # in the score
_NAMED = 10.0  # the merit of a compound that the analyst has named, above any that a match gives
_FEWEST_IONS = 8  # of a spectrum that can tell whether a compound is pure


@dataclass(frozen=True)
class Match:
    """`at` is the compound's place in the table, or None. `note` says why not, or what to doubt."""

    at: int | None
    match: float = np.nan
    note: str = ""


def completed(targets: Sequence[Target], library: Library | None, unit: str) -> list[Target]:
    """With their times in the runs' unit, and what they lack from the record of their name."""
    found = []
    for target in targets:
        if target.time is not None and target.unit and unit:
            factor = float(convert(np.ones(1), target.unit, unit)[0])
            window = target.window and factor * target.window
            target = replace(target, time=factor * target.time, window=window, unit=unit)
        if library is not None and not (target.spectrum and (target.time or target.index)):
            with suppress(WorkbenchError):
                known = library.spectrum(target.name)
                pairs = np.column_stack([known["mz"], known]).tolist()
                stated = known.attrs["retention_index"]
                index = target.index or (None if np.isnan(stated) else stated)
                target = replace(target, spectrum=target.spectrum or pairs, index=index)
        if target.time is None and target.index is None:
            raise refuse(f"'{target.name}' has no time and no index. Give one.", "targets")
        found.append(target)
    return found


def require_ladder(targets: Sequence[Target]) -> None:
    for target in (each for each in targets if each.time is None):
        remedy = "Give a `ladder` of alkanes, or its time."
        raise refuse(f"'{target.name}' has an index and no time. {remedy}", "targets")


def matches(compounds: Compounds, targets: Sequence[Target]) -> list[Match]:
    """No compound is two targets. One that the analyst has given a target's name is that target."""
    table = compounds.table
    if compounds._origin.ladder is None:
        require_ladder(targets)
    figures = [_figures(compounds, target) for target in targets]
    merits = np.reshape([own[0] for own in figures], (len(targets), len(compounds)))
    places, left = dict[int, int](), merits.copy()
    while left.any():
        number, at = divmod(int(left.argmax()), left.shape[1])
        left[number] = left[:, at] = 0
        places[number] = at
    found = []
    for number, (target, (merit, match, score)) in enumerate(zip(targets, figures, strict=True)):
        if number not in places:
            found.append(Match(None, note=_why_not(target, bool(merit.any()))))
            continue
        at, mixed = places[number], ""
        if len(target.spectrum) >= _FEWEST_IONS:
            mixed = mixture(table["spectrum"][at], _library(target), 0)
        rivals = (merit > 0) & (score >= score[at] - _AS_GOOD) & (merit[at] < _NAMED)
        rivals[list(places.values())] = False
        times = table["retention_time"].to_numpy()[rivals]
        rival = [f"The peak at {time:.5g} fits it as well: narrow its `window`." for time in times]
        note = " ".join(filter(None, [fit_notes(table)[at], mixed, *rival[:1]]))
        found.append(Match(at, float(match[at]), note))
    return found


def _library(target: Target) -> Library:
    return Library({target.name: {int(mass): height for mass, height in target.spectrum}})


def _figures(compounds: Compounds, target: Target) -> tuple[Array, Array, Array]:
    """For each compound: its merit, or 0 if it cannot be the target; its match; and its score."""
    table, count = compounds.table, len(compounds)
    if target.time is None:
        apart = np.abs(table["retention_index"].to_numpy() - target.index)
        apart /= target.window or _INDEX_WINDOW
    else:
        widths = _WIDTHS if target.spectrum else _WIDTHS_WITHOUT_SPECTRUM
        apart = np.abs(table["retention_time"].to_numpy() - target.time)
        apart /= target.window or widths * table["width"].to_numpy()
    names = np.array([folded(name) for name in table["name"].to_numpy()], object)
    named = is_renamed(table) & (names == folded(target.name))
    match, score, allowed = np.full(count, np.nan), np.ones(count), apart <= 1
    if target.spectrum:
        library = _library(target)
        for at in np.flatnonzero(allowed | named):
            hit = library.search(table["spectrum"][at]).isel(hit=0)
            match[at], score[at] = hit["match"], hit["score"]
            allowed[at] &= match[at] >= _LEAST_MATCH
            allowed[at] &= float(hit["reverse_match"]) >= _LEAST_REVERSE_MATCH
    return np.where(allowed, score * (1 - apart / 2), 0) + _NAMED * named, match, score


def _why_not(target: Target, taken: bool) -> str:
    if taken:
        return "It was not found: the one peak that fits it is another target's."
    place = f"the index {target.index:g}" if target.time is None else f"{target.time:g}"
    what = "peak with its spectrum" if target.spectrum else "peak"
    return f"It was not found: no {what} lies near {place}. Check that, or widen its `window`."

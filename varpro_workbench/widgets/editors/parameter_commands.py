"""The commands of the parameter table: for one row, for a slider, and for a selection."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.parameters import (
    Chosen,
    holding,
    with_copies,
    with_link,
    with_links,
    with_setting,
    with_settings,
)
from varpro_workbench.errors import refuse
from varpro_workbench.results.result import Progress, Result, fit_analysis
from varpro_workbench.spec.expression import parse
from varpro_workbench.text import listed
from varpro_workbench.widgets.editors.forms import number_in, quantity_in
from varpro_workbench.widgets.glance import is_large
from varpro_workbench.widgets.session import Screen, Session

_SECONDS_A_REFIT = 0.08


def _value_now(session: Session, name: str) -> float:
    return float(np.nanmedian(session.now.shown.parameters[name].value))


def parameter(session: Session, name: str, copy: str | None, key: str, value: Any) -> None:
    def change(analysis: Analysis) -> Analysis:
        match key:
            case "link":
                link = quantity_in(value) if value.strip() else None
                return with_link(analysis, name, link, _value_now(session, name))
            case "per":
                return with_copies(analysis, name, value or None)
            case "fixed":
                return with_setting(analysis, name, copy, key, value)
        # An empty bound is no bound.
        words = {"auto": "auto"} if key == "value" else {"": None}
        typed = words[value.strip()] if value.strip() in words else number_in(value)
        return with_setting(analysis, name, copy, key, typed)

    session.edit(change)


def slide(
    session: Session, name: str, copy: str | None, value: float, drag: str, refit: bool, last: bool
) -> None:
    """One step of a `drag`. With `refit` the others follow, and after the `last` they converge.

    In a large analysis one iteration takes too long for a frame, so they wait for the last.
    """
    held = f"{name if copy is None else f'{name} in {copy}'} was held at {value:.5g}"
    follow = refit and not last and not is_large(session.now.analysis)

    def change(analysis: Analysis) -> Analysis:
        moved = with_setting(analysis, name, copy, "value", value)
        return _others_refitted(moved, name, copy) if follow else moved

    def told(result: Result) -> str:
        free = [n for n, each in result.parameters.items() if each.status in ("free", "at bound")]
        if not free:
            return f"{held}, and no other parameter is free."
        outcome = "" if result.converged else f", without converging ({result.stop})"
        return f"{held}, and {listed(free)} {'were' if free[1:] else 'was'} fitted{outcome}."

    note = f"{held}, and the others are following." if follow else ""
    # The maps of an image come with their errors, so a glance would only add to their work.
    session.edit(change, drag, note, moving=not (last or Screen.of(session).data.image))
    if refit and last:
        session.fit(holding(session.now.analysis, name, copy), drag, note=told)
    elif last:
        session.rest()


def _others_refitted(analysis: Analysis, name: str, copy: str | None) -> Analysis:
    """As far as the others get within one frame of a drag."""
    hold, release = holding(analysis, name, copy)
    deadline = time.monotonic() + _SECONDS_A_REFIT

    def in_time(progress: Progress) -> None:
        if time.monotonic() > deadline:
            raise StopIteration

    return release(fit_analysis(hold(analysis), progress=in_time, starts=1).analysis)


# A selection is a list of rows. Each of these is one step for Undo.


def _is_linked(analysis: Analysis, name: str) -> bool:
    return name in analysis.parameters and analysis.parameters[name].expression is not None


def fix_rows(session: Session, rows: Sequence[Chosen], fixed: bool) -> None:
    """Those that are linked stay so."""

    def change(analysis: Analysis) -> Analysis:
        if not (plain := [(name, copy) for name, copy in rows if not _is_linked(analysis, name)]):
            raise refuse("These follow their links. Unlink them first.")
        return with_settings(analysis, plain, "fixed", fixed)

    session.edit(change)


def link_rows(session: Session, rows: Sequence[Chosen], text: str) -> None:
    """One that the link itself names stays as it is, so that it can be selected with the rest."""
    if not text.strip():
        raise refuse("Give the parameter or the expression that they are to follow.")
    link, whole = quantity_in(text), [name for name, copy in rows if copy is None]
    if split := [name for name, _ in rows if name not in whole]:
        raise refuse(
            f"One dataset's copy of {listed(split)} cannot be linked alone. Select the parameter "
            "itself, or give that dataset another name for it under `use`, in the Data tab."
        )
    named = parse(link).names if isinstance(link, str) else ()
    if not (names := [name for name in whole if name not in named]):
        raise refuse("A parameter cannot follow itself. Select those that are to follow it.")
    session.edit(lambda analysis: with_links(analysis, names, link))


def unlink_rows(session: Session, rows: Sequence[Chosen]) -> None:
    """Each is free, at the value that it has."""

    def change(analysis: Analysis) -> Analysis:
        linked = [name for name, _ in rows if _is_linked(analysis, name)]
        if spread := [n for n in linked if np.ndim(session.now.shown.parameters[n].value)]:
            raise refuse(f"There is no one value for {listed(spread)}. Unlink each in its own row.")
        return analysis.with_parameters({name: _value_now(session, name) for name in linked})

    session.edit(change)

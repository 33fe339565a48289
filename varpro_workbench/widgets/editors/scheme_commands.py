"""The commands of the scheme editor.

The places of compartments are kept by name beside the analysis, and none is ever forgotten. So a
move leaves a fit as it is, and what Undo brings back stands where it stood.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.discovery.quick import with_estimates
from varpro_workbench.errors import refuse
from varpro_workbench.model.terms.scheme import GROUND
from varpro_workbench.plots.scheme_layout import MOST_IN_STAIRS, Places, layout_of
from varpro_workbench.widgets.editors.forms import number_in, quantity_in
from varpro_workbench.widgets.editors.scheme_picture import arrows_on, places_of, schemes_on
from varpro_workbench.widgets.session import Screen, Session


def _arrow(editor: SchemeEditor, source: str, target: str) -> Analysis:
    others = SchemeEditor.every(editor.analysis, editor.dataset)
    if target not in (GROUND, *editor.names) and any(target in each.names for each in others):
        raise refuse(
            f"{source} and {target} are in different schemes, and an arrow stays within one. "
            "To join them, write both in the text of one."
        )
    return editor.with_arrow(source, target)


_EDITS: dict[str, Callable[..., Analysis]] = {
    "delete": SchemeEditor.without_compartment,
    "pulse": lambda editor, name, text: editor.with_pulse(name, quantity_in(text or "0")),
    "arrow": _arrow,
    "delete_arrow": SchemeEditor.without_arrow,
    "formula": lambda editor, reaction, text: editor.with_formula(reaction, quantity_in(text)),
    "rate": lambda editor, reaction, text: editor.with_rate(reaction, number_in(text)),
    "lifetime": lambda d, reaction, text: d.with_rate(reaction, 1 / (number_in(text) or np.inf)),
    "text": SchemeEditor.from_text,
    "preset": SchemeEditor.preset,
}


def _editor(session: Session, number: int) -> SchemeEditor:
    editors = SchemeEditor.every(session.now.analysis, session.dataset)
    if not 0 <= number < len(editors):
        raise refuse("This scheme has been removed meanwhile.")
    return editors[number]


def _places(session: Session) -> Places:
    return places_of(Screen.of(session))


def _keep(session: Session, *places: Places) -> None:
    merged = {
        name: (x, y) for each in (session.choices.places, *places) for name, (x, y) in each.items()
    }
    session.choose(places=merged)


def _settle(session: Session, before: Places, by_hand: bool) -> None:
    """Until it is drawn on by hand, a small scheme is arranged afresh at each edit."""
    if by_hand or session.choices.places or len(before) > MOST_IN_STAIRS:
        _keep(session, before)
        _keep(session, _places(session))


def scheme(session: Session, edit: str, given: Sequence[Any], number: int = 0) -> None:
    """An edit of the scheme with that `number` among the model's."""
    before = _places(session)

    def edited(_: Analysis) -> Analysis:
        analysis = _EDITS[edit](_editor(session, number), *given)
        if edit == "text" and session.now is session.guessed:  # all together, as `vw.fit` does
            rates = SchemeEditor.of(analysis, session.dataset).free_parameters
            analysis = analysis.with_parameters(dict.fromkeys(rates, "auto"))
        return with_estimates(analysis)

    session.edit(edited)
    _settle(session, before, by_hand=edit in ("arrow", "delete", "delete_arrow"))


def add_compartment(session: Session, place: Sequence[float] | None = None, number: int = 0) -> str:
    editor, before = _editor(session, number), dict(_places(session))
    name = editor.new_name()
    session.edit(lambda _: editor.with_compartment(name))
    _settle(session, before | ({name: (place[0], place[1])} if place else {}), bool(place))
    return name


def move_compartment(session: Session, name: str, place: Sequence[float]) -> None:
    _keep(session, _places(session), {name: (place[0], place[1])})


def rename_compartment(session: Session, old: str, new: str, number: int = 0) -> None:
    editor, new, places = _editor(session, number), new.strip(), _places(session)
    renamed = editor.renamed(old, new)  # refused before the colour is passed on
    session.colours = {**session.colours, new: session.colours[old]}
    session.edit(lambda _: renamed)
    _keep(session, places, {new: places[old]})


def arrange(session: Session, by: str) -> None:
    """By "flow" or by "energy". The order of energies is that of the rates as they are now."""
    screen = Screen.of(session)
    rates = {(each.source, each.target): each.rate for each in arrows_on(screen)}
    _keep(session, layout_of(schemes_on(screen), rates if by == "energy" else None))

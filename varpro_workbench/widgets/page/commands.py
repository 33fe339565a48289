"""All that the page can ask for. A command takes the session, then the page's arguments.

Each public function here is one, and `BORROWED` has those that other modules define.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from varpro_workbench.analysis.editing import (
    put,
    with_region,
    with_step_moved_up,
    without_dataset,
)
from varpro_workbench.analysis.editing.dispersion import with_dispersion
from varpro_workbench.analysis.editing.remedies import remedied
from varpro_workbench.data.axes import unit_of
from varpro_workbench.errors import AnalysisError, refuse
from varpro_workbench.plots.scale import Scale
from varpro_workbench.plots.style import CUT_COLOURS
from varpro_workbench.results.result import remedies_of
from varpro_workbench.widgets.editors import cards
from varpro_workbench.widgets.editors.forms import number_in, numbers_in
from varpro_workbench.widgets.files import autosave, downloads, opening
from varpro_workbench.widgets.files.figures import options_of
from varpro_workbench.widgets.page import rules, scans, searches, uncertainty
from varpro_workbench.widgets.page.views import plots_of
from varpro_workbench.widgets.session import Screen, Session

Keys = Sequence[str | int]
BORROWED: dict[str, Callable[..., Any]] = {
    "undo": Session.undo,
    "redo": Session.redo,
    "fit": lambda session: session.fit(),
    "stop": Session.stop,
    **autosave.COMMANDS,
    "open": opening.open_files,
    "drop_scans": scans.drop,
    "read_again": opening.read_again,
    "list_folder": lambda session, folder: opening.listing(folder),
    "download": downloads.file_of,
    "python": lambda session: downloads.as_python(session.now),
    "yaml": lambda session: downloads.as_yaml(session.now),
    "search": searches.search,
    "adopt": searches.adopt,
    **rules.COMMANDS,
    **uncertainty.COMMANDS,
}


# Data


def example(session: Session, name: str) -> None:
    chosen = opening.examples_of(session)[name]
    session.open(chosen.analysis())
    chosen.then(session)


def how_read(session: Session) -> dict[str, Any]:
    dataset = session.now.analysis.datasets[session.dataset]
    return opening.question(opening.require_file(dataset), "", dataset) | {
        "dataset": session.dataset
    }


def unit(session: Session, axis: str, text: str) -> None:
    place = ("datasets", session.dataset, "units", axis)
    session.edit(lambda analysis: put(analysis, place, text.strip() or None))


def remove_dataset(session: Session) -> None:
    session.edit(lambda analysis: without_dataset(analysis, session.dataset))


def _map_scales(screen: Screen) -> dict[str, Scale]:
    data = screen.data
    if data.image:
        return {key: data.scales[key] for key in "xy"}
    return {"x": data.along} if data.single else {"x": data.along, "y": data.across}


def region(session: Session, tool: str, **sides: Sequence[float] | None) -> None:
    """`x` and `y` are a drag's ends on the map. None stands for the whole of that axis."""
    screen, intervals = Screen.of(session), {}
    own = screen.analysis.datasets[screen.dataset].prepared()
    for key, scale in _map_scales(screen).items():
        if interval := scale.dragged(sides.get(key)):
            if unit_of(own, scale.name) not in ("", scale.unit):
                raise refuse(f"The map shows {scale.name} in the model's unit. Use the Data tab.")
            intervals[scale.name] = interval
    session.edit(lambda analysis: with_region(analysis, screen.dataset, tool, intervals))


# What is looked at


def pick(session: Session, x: float, y: float) -> None:
    """Add the trace and the spectrum through a point of the map to those shown."""
    screen, choices = Screen.of(session), session.choices
    data, most = screen.data, len(CUT_COLOURS)
    if data.image:
        row, column = data.scales["y"].nearest(y), data.scales["x"].nearest(x)
        pixel = float(row * len(data.scales["x"].points) + column)
        session.choose(positions=(*choices.positions, pixel)[-most:])
    elif not data.single:
        position, point = float(data.across.position(y)), float(data.along.position(x))
        positions, points = (*choices.positions, position), (*choices.points, point)
        session.choose(positions=positions[-most:], points=points[-most:])


def choose(session: Session, key: str, value: Any) -> None:
    session.choose(**{key: numbers_in(value) if key in ("positions", "points") else value})


def cut(session: Session, axis: str, text: str) -> None:
    session.choose(at={**session.choices.at, axis: number_in(text)})


def figure(
    session: Session, plot: str, kind: str, hidden: list[str], zoom: list[Any] | None = None
) -> Any:
    """A plot as it is on screen, for print: as "svg" or "pdf", or as the "python" that draws it."""
    screen = replace(Screen.of(session), zoom=(zoom[0], zoom[1]) if zoom else (None, None))
    options = options_of(screen, plots_of(session)[plot].part, hidden) | {"width": "single"}
    if kind == "python":
        return downloads.as_call(options)
    return downloads.figure_file(options, session, kind)


def table(session: Session, plot: str) -> bytes:
    return downloads.lines_as_csv(plots_of(session)[plot].draw(Screen.of(session)))


# Past and proposed fits


def go_back(session: Session, number: int) -> None:
    session.show(session.history[number])


def compare(session: Session, number: int) -> None:
    """It takes the place of the one that was chosen first."""
    shown = Screen.of(session).compared
    pair = session.choices.compared if sorted(session.choices.compared) == shown else shown
    if number not in pair:
        session.choose(compared=(*pair, number)[-2:])


def remedy(session: Session, warning: str) -> None:
    """Apply a warning's remedy and fit again, which Undo takes back as one step."""
    result, step = session.now.result, object()
    remedies = zip(result.warnings, remedies_of(result), strict=True) if session.now.fitted else ()
    if (found := dict(remedies).get(warning)) is None:
        raise refuse("That warning is of an earlier fit. Press Fit for a new verdict.")
    session.edit(lambda analysis: remedied(analysis, found), step)
    session.fit(gesture=step, notices=session.notices)


# Forms


def draft(session: Session, family: str, kind: str, place: Keys) -> cards.Card:
    return cards.draft(session.now.analysis, session.dataset, family, kind, tuple(place))


def fill_in(
    session: Session,
    family: str,
    kind: str,
    place: Keys,
    value: Mapping[str, Any],
    starts: Mapping[str, Any] | None = None,
) -> None:
    try:
        session.edit(
            lambda old: cards.filled_in(
                old, session.dataset, family, kind, tuple(place), value, starts
            )
        )
    except AnalysisError as error:
        raise cards.seen_from(error, session.now.analysis, tuple(place)) from None


def remove(session: Session, place: Keys) -> None:
    session.edit(lambda analysis: put(analysis, tuple(place), None))


def move_up(session: Session, place: Keys) -> None:
    session.edit(lambda analysis: with_step_moved_up(analysis, str(place[1]), int(place[-1])))


def dispersion(session: Session, order: int) -> None:
    session.edit(lambda analysis: with_dispersion(analysis, session.dataset, order))

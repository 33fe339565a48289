"""A workbench's work as one value, and the netCDF file that holds it whole."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.results.result import Result
from varpro_workbench.results.storage import aside_in, load_history, save_history
from varpro_workbench.widgets.session import MOST_UNDO, Session, explained

Step = Analysis | Result


def analysis_of(step: Step) -> Analysis:
    return step.analysis if isinstance(step, Result) else step


@dataclass(frozen=True)
class Work:
    """`aside` has plain values: how the scheme is drawn, and what each field keeps."""

    now: Step
    history: Sequence[Result] = ()
    done: Sequence[Step] = ()  # where Undo leads
    aside: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, session: Session) -> Work:
        state = session.now
        kept = {each.name: text for each in session.fields if (text := each.kept(session))}
        aside = {"places": dict(session.choices.places), "colours": session.colours, "kept": kept}
        now = state.result if state.fitted else state.analysis
        return cls(now, tuple(session.history), tuple(session.done), aside)

    def is_same(self, other: Work | None) -> bool:
        """As far as it is worth saving again."""

        def mark(work: Work) -> object:
            return work.now, [*map(id, work.history)], work.aside["places"], work.aside["kept"]

        return other is not None and mark(self) == mark(other)


def add_fits(session: Session, fits: Sequence[Result], first: bool = False) -> None:
    """Those that the history lacks join it, at its end unless they come `first`."""
    new = [fit for fit in fits if _own(session, fit) is None]
    session.history = [*new, *session.history] if first else [*session.history, *new]


def _own(session: Session, fit: Result) -> Result | None:
    same = (old for old in session.history if (old.rss, old.analysis) == (fit.rss, fit.analysis))
    return next(same, None)


def take_up(session: Session, work: Work) -> None:
    """Go on with saved work. What was open stays within reach of Undo and in the history."""
    now = work.now
    session.colours = {**session.colours, **work.aside.get("colours", {})}
    session.open((isinstance(now, Result) and _own(session, now)) or now)
    add_fits(session, work.history)
    session.done = [*session.done, *work.done][-MOST_UNDO:]
    for each in session.fields:
        if text := work.aside.get("kept", {}).get(each.name):
            try:
                each.take_up(session, text)
            except Exception as error:  # the fits are worth having without it
                session.failure = f"Not all of the saved work is back. {explained(error)}"
    session.choose(places={name: tuple(at) for name, at in work.aside.get("places", {}).items()})


def save_session(session: Session, path: str | Path, origin: str = "") -> None:
    """`origin` tells what the workbench was started with."""
    aside = json.dumps({**Work.of(session).aside, "origin": origin})
    save_history(str(path), session.now.result, session.history, aside)


def load_work(path: str) -> Work:
    """Of a saved workbench or a saved result."""
    current, fits = load_history(path)
    now = current if any(fit is current for fit in fits) else current.analysis
    return Work(now, fits, (), aside_in(path))

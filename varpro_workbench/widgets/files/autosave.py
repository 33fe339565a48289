"""Saving a session's history by itself, a little after each change."""

from __future__ import annotations

import os
import threading

from varpro_workbench.analysis.storage import require_folder
from varpro_workbench.errors import refuse
from varpro_workbench.results.storage import is_saved_result
from varpro_workbench.widgets.files.downloads import save_session
from varpro_workbench.widgets.files.opening import saved_work
from varpro_workbench.widgets.session import Session, State, explained

SECONDS = 3.0


class Autosave:
    """Writes to `session.autosave` once the state has been still for a moment."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self._seen: tuple[State | None, str | None] = (None, None)
        self._timer: threading.Timer | None = None
        self._writing = threading.Lock()
        session.listeners.append(self._changed)

    def _changed(self) -> None:
        now = (self.session.state, self.session.autosave)
        if now != self._seen:
            self._seen = now
            if self._timer is not None:
                self._timer.cancel()
            # No daemon, so that a kernel that is shut down in good order still writes.
            self._timer = threading.Timer(SECONDS, self._write) if all(now) else None
            if self._timer is not None:
                self._timer.daemon = False
                self._timer.start()

    def _write(self) -> None:
        session = self.session
        try:
            with self._writing:
                if path := session.autosave:
                    save_session(session, path)
        except Exception as error:
            session.failure = f"Autosave failed. {explained(error)}"
            session.changed()


def autosave_to(session: Session, path: str | None) -> None:
    """Fits that the file holds join the history, so that none is lost when it is written over.

    A session with nothing open goes on from where the file left off.
    """
    require_folder(path or "")
    if path and path != session.autosave and os.path.exists(os.path.expanduser(path)):
        if not is_saved_result(path):
            raise refuse(f"{path} is not a saved workbench. Choose another name for autosave.")
        current, earlier = saved_work(session, path)
        session.history = [*earlier, *session.history]
        if session.state is None:
            session.open(current)
    session.autosave = path or None
    session.changed()

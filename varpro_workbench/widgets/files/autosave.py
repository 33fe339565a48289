"""Saving a session by itself a moment after each change, and finding the way back to its work.

Each workbench has a file of its own on the `Shelf`. That is written only once a page has shown the
workbench and something has changed since, so scripts and tests leave nothing behind. A file that
the user names is kept up to date as well, as a whole saved workbench.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any
from weakref import WeakSet

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.storage import require_folder
from varpro_workbench.errors import refuse
from varpro_workbench.results.storage import is_saved_result
from varpro_workbench.widgets.files.saved import (
    Work,
    add_fits,
    analysis_of,
    load_work,
    save_session,
    take_up,
)
from varpro_workbench.widgets.files.shelf import Entry, Shelf, digest, fingerprints
from varpro_workbench.widgets.session import Session, explained

STILL_SECONDS = 1.0  # without a change, before it writes
_LONGEST_SECONDS = 15.0  # that a stream of changes can put it off
_ON_THE_WELCOME = 3
_BY_HAND = "Keep your work with Download > Result and history."
_LIVE: WeakSet[Autosave] = WeakSet()


class Autosave:
    """It makes itself `session.autosave`."""

    def __init__(self, session: Session, on: bool = True) -> None:
        self.session, self.on, self.shelf = session, on, Shelf.here()
        self.own = self.shelf.new_file()
        self.named: Path | None = None
        self.notice = ""
        self._origin: Analysis | str = ""  # what the workbench was started with, or its digest
        self._shown = self._failed = False
        self._in_own: Work | None = None  # or else, what needs no saving
        self._in_named: Work | None = None
        self._stamp: object = None  # of the named file, as this workbench last saw it
        self._resumed, self._follows = "", ""
        self._offer: tuple[int, dict[str, Any] | None] = (-1, None)  # for what was opened last
        self._changed_at: float | None = None
        self._worker: threading.Thread | None = None
        self._lock, self._writing = threading.Lock(), threading.RLock()
        session.autosave = self
        session.listeners.append(self._changed)
        _LIVE.add(self)

    @property
    def is_working(self) -> bool:
        return self.on and not self._failed

    # Writing

    def shown(self) -> None:
        """A page shows the workbench. What code has made until now, that code can make again."""
        if not self._shown:
            self._in_own, self._shown = self._work(), True
            for other in _others(self):  # a cell that is run again must find the last edit
                other.flush()

    def _work(self) -> Work | None:
        return None if self.session.state is None else Work.of(self.session)

    def _changed(self) -> None:
        if self.on and (self._shown or self.named):
            with self._lock:
                self._changed_at = time.monotonic()
                if self._worker is None:
                    # No daemon, so that a kernel that is shut down in good order still writes.
                    self._worker = threading.Thread(
                        target=self._watch, name="autosave", daemon=False
                    )
                    with suppress(RuntimeError):  # Python is ending, and has written already
                        self._worker.start()

    def _watch(self) -> None:
        main, since = threading.main_thread(), time.monotonic()
        while True:
            with self._lock:
                if self._changed_at is None:
                    self._worker = None
                    return
                due = min(self._changed_at + STILL_SECONDS, since + _LONGEST_SECONDS)
                if (wait := (due - time.monotonic()) * main.is_alive()) <= 0:
                    self._changed_at = None
            if wait > 0:
                main.join(wait)  # Jupyter gives a kernel only two seconds to end
            else:
                self.flush()
                since = time.monotonic()

    def flush(self) -> None:
        """Write what is not yet written. A failure becomes a notice."""
        with self._writing:
            before, faults = (self._in_own, self._in_named, self.notice), []
            for write in (self._write_own, self._write_named):
                try:
                    if self.on and (work := self._work()):
                        write(work)
                except Exception as error:
                    faults.append(explained(error))
            if faults or self._failed:
                self.notice = f"Autosave failed. {faults[0]} {_BY_HAND}" if faults else ""
            self._failed = bool(faults)
            after = (self._in_own, self._in_named, self.notice)
        if [*map(id, before[:2]), before[2]] != [*map(id, after[:2]), after[2]]:
            self.session.changed()

    def _write_own(self, work: Work) -> None:
        if self._shown and not work.is_same(self._in_own):
            first = not self.own.exists()
            self.shelf.write(self.own, work, self._follows)
            self._in_own = work
            if first and self.shelf.elsewhere:
                self.notice = f"This folder is read-only, so autosave uses {self.shelf.folder}."

    def _write_named(self, work: Work) -> None:
        if self.named is None or work.is_same(self._in_named):
            return
        if _stamp(self.named) not in (self._stamp, None):
            taken, self.named = self.named, _free_name(self.named)
            self.notice = (
                f"Another workbench has written to {taken.name}, so this one goes on in "
                f"{self.named.name}."
            )
        save_session(self.session, self.named, self._origin_digest())
        self._in_named, self._stamp = work, _stamp(self.named)

    def _origin_digest(self) -> str:
        return digest(self._origin) if isinstance(self._origin, Analysis) else self._origin

    def turn(self, on: bool, path: str | None = None, starting: bool = False) -> None:
        """Fits that the file at `path` holds join the history, so that none is written over.

        The session goes on from that file if it has nothing open, or if it is `starting` with
        what the file's workbench started with.
        """
        if starting and self.session.state is not None:
            self._origin = self.session.now.analysis
        named = Path(os.path.expanduser(path)).absolute() if on and path else None
        if named and named != self.named:
            require_folder(str(path))
            for other in _others(self):
                if other.named == named:
                    other.flush()
            if named.exists():
                if not is_saved_result(str(path)):
                    raise refuse(
                        f"{path} is not a saved workbench. Choose another name for autosave."
                    )
                self._go_on_from(load_work(str(path)), named.name, starting)
        with self._writing:
            if named != self.named:
                self._in_named, self._stamp = None, named and _stamp(named)
            self.on, self.named = on, named
            if not on:
                self.notice, self._failed = "", False
        self.session.changed()

    def _go_on_from(self, work: Work, name: str, starting: bool) -> None:
        session, origin = self.session, self._origin
        add_fits(session, work.history, first=True)
        if session.state is None:
            take_up(session, work)
            self._origin = work.aside.get("origin", "")
        elif starting and work.aside.get("origin") == self._origin_digest():
            take_up(session, work)
            if session.now.analysis != origin:
                self.notice = f"This goes on from {name}. Undo leads to what the cell gave."
        elif analysis_of(work.now) != session.now.analysis:
            session.done = [*session.done, work.now]
            self.notice = f"{name} held other work. Undo leads to it, and its fits are in History."

    # The way back

    def resume(self, file: Path) -> None:
        work = Shelf(file.parent).read(file)
        take_up(self.session, work)
        self._resumed, self._follows = file.name, digest(analysis_of(work.now))
        self._offer = (self.session.opened, None)
        if len(self.session.done) == len(work.done):  # nothing else was open, so nothing is new
            self._in_own = self._work()
        self.session.changed()

    def earlier(self) -> dict[Path, Entry]:
        return {file: entry for file, entry in self.shelf.entries().items() if file != self.own}

    def _offered(self) -> dict[str, Any] | None:
        """The latest work on the data that have just been opened, unless that is on screen."""
        session = self.session
        if self._offer[0] != (opened := session.opened):
            work, found = Work.of(session), None
            analysis = analysis_of(work.now)
            for file, entry in self.earlier().items():
                if entry.worked and fingerprints(analysis).keys() & entry.shown:
                    more = entry.fits > len(work.history) or entry.tables > bool(work.aside["kept"])
                    found = _row(file, entry) if more or entry.digest != digest(analysis) else None
                    if found or work.history or work.done:
                        break
            self._offer = opened, found
        return self._offer[1]

    def part(self) -> dict[str, Any]:
        """For the page. By the `trail`, a page that is reloaded finds its work again."""
        work, state = self._work(), ""
        if not self.is_working:
            state = "failed" if self._failed else "off"
        elif work and not work.is_same(self._in_own):
            state = "saving"
        elif self._resumed or self.own.exists():
            state = "saved"
        part = {
            "state": state,
            "notice": self.notice,
            "own": _shortened(self.own),
            "named": self.named and _shortened(self.named),
            "trail": [self.own.name, self._resumed],
        }
        if work is not None:
            return part | {"offer": self._offered() if self.on else None}
        entries = self.earlier()
        followed = {each.follows for each in entries.values() if each.follows != each.digest}
        latest = [_row(*pair) for pair in entries.items() if pair[1].digest not in followed]
        return part | {"latest": latest[:_ON_THE_WELCOME], "count": len(entries)}


def _others(own: Autosave) -> list[Autosave]:
    return [each for each in list(_LIVE) if each is not own]


def _stamp(file: Path) -> object:
    with suppress(OSError):
        found = file.stat()
        return found.st_mtime_ns, found.st_size, found.st_ino
    return None


def _free_name(file: Path) -> Path:
    taken = {each.named for each in list(_LIVE)}
    names = (file.with_stem(f"{file.stem}-{n}") if n > 1 else file for n in count(1))
    return next(name for name in names if not name.exists() and name not in taken)


def _shortened(file: Path) -> str:
    here = Path.cwd()
    return (file.relative_to(here) if file.is_relative_to(here) else file).as_posix()


def _row(file: Path, entry: Entry) -> dict[str, Any]:
    keys = ("saved", "title", "model", "fits", "fitted", "tables")
    return {"name": file.name} | {key: getattr(entry, key) for key in keys}


# What the page asks for.


def _of(session: Session) -> Autosave:
    return session.autosave or Autosave(session, on=False)


def _resume(session: Session, names: Sequence[str], quietly: bool = False) -> None:
    """Go on with the first of these autosaves that is still there."""
    autosave = _of(session)
    files = (autosave.shelf.folder / Path(name).name for name in names if name)
    if file := next(filter(Path.is_file, files), None):
        autosave.resume(file)
    elif not quietly:
        raise refuse("That autosave is gone. Choose another under Open > Earlier work.")


def open_autosave(session: Session, path: str) -> None:
    _of(session).resume(Path(path).expanduser())


COMMANDS: dict[str, Callable[..., Any]] = {
    "autosave": lambda session, on, path=None: _of(session).turn(on, path),
    "autosave_name": lambda session: _free_name(Path("workbench.nc").absolute()).name,
    "earlier": lambda session: [_row(*pair) for pair in _of(session).earlier().items()],
    "resume": _resume,
}

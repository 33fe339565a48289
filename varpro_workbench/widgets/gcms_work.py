"""What a session knows of its GC/MS runs beyond their data: a window, a library, a table."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary, ref

from varpro_workbench.errors import refuse
from varpro_workbench.fitting.analysis import Analysis
from varpro_workbench.fitting.dataset import Dataset
from varpro_workbench.gcms.batch import Batch
from varpro_workbench.gcms.compounds import Compounds
from varpro_workbench.gcms.ladder import Ladder
from varpro_workbench.gcms.library import Libraries, Library, as_library
from varpro_workbench.gcms.options import Options
from varpro_workbench.gcms.runs import OneRun
from varpro_workbench.gcms.window import Window
from varpro_workbench.model.terms.peak import Peak
from varpro_workbench.widgets.session import Job, Session

_NO_FITS: dict[str, Any] = {"windows": (), "whole": None, "scope": "window", "standard": None}


def are_runs(datasets: Mapping[str, Dataset]) -> bool:
    return all(set(dataset.prepared().dims) == {"time", "mz"} for dataset in datasets.values())


def is_unresolved(analysis: Analysis) -> bool:
    """Runs with no model of their peaks. One that has such a model is an ordinary analysis."""
    terms = (term for name in analysis.datasets for term in analysis.model_of(name).terms)
    return are_runs(analysis.datasets) and not any(isinstance(term, Peak) for term in terms)


@dataclass(frozen=True, eq=False)
class Runs:
    """Measured and aligned when they are first drawn."""

    datasets: Mapping[str, Dataset]
    options: Options

    @cached_property
    def batch(self) -> Batch:
        return Batch(self.datasets, self.options)


@dataclass(frozen=True, eq=False)
class Shown:
    """One look at the runs. The last of `windows` is on screen, and the others lead back."""

    runs: Runs
    windows: tuple[Window, ...] = ()
    whole: Compounds | None = None
    library: Library | None = None
    library_files: tuple[str, ...] = ()
    ladder: Ladder | None = None
    compound: int = 1
    hit: int = 1
    row: int = 0  # the compound of the whole runs that was last asked for
    scope: str = "window"
    blank: str = ""
    standard: float | None = None
    log: bool = False

    @property
    def window(self) -> Window | None:
        return self.windows[-1] if self.windows else None

    @cached_property
    def in_window(self) -> Compounds | None:
        if self.window is None:
            return None
        return self.window.compounds.identified(self.library, self.ladder)

    @cached_property
    def in_runs(self) -> Compounds | None:
        return None if self.whole is None else self.whole.identified(self.library, self.ladder)

    @cached_property
    def corrected(self) -> Compounds | None:
        found = self.in_runs
        return None if found is None else found.corrected(self.blank or None, self.standard)

    @property
    def listed(self) -> Compounds | None:
        return self.in_window if self.scope == "window" else self.corrected


class Work:
    """`workbench.gcms`: set its `library` and `ladder`, and read its `window` and `compounds`."""

    def __init__(self, session: Session) -> None:
        self._session, self._shown = ref(session), Shown(Runs({}, Options()))

    @property
    def library(self) -> Library | None:
        return self._shown.library

    @library.setter
    def library(self, library: Libraries | None) -> None:
        known = None if library is None else as_library(library)
        self._change(library=known, library_files=(), hit=1)

    @property
    def ladder(self) -> Ladder | None:
        return self._shown.ladder

    @ladder.setter
    def ladder(self, ladder: Ladder | OneRun | None) -> None:
        self._change(ladder=ladder if isinstance(ladder, Ladder | None) else Ladder.of(ladder))

    @property
    def window(self) -> Window | None:
        return self._now().window

    @property
    def compounds(self) -> Compounds | None:
        """The table on screen."""
        return self._now().listed

    def _now(self) -> Shown:
        """Other runs make the fits void. The library and the ladder stay."""
        session, old = self._session(), self._shown
        state = session and session.state
        if state and is_unresolved(state.analysis) and state.analysis.datasets != old.runs.datasets:
            runs = Runs(state.analysis.datasets, old.runs.options)
            self._shown = replace(old, runs=runs, blank="", **_NO_FITS)
        return self._shown

    def _change(self, **changes: Any) -> None:
        old = self._now()
        new = replace(old, **changes)
        # Naming a long table takes a while, so it is kept where nothing bears on it.
        if "in_runs" in vars(old) and changes.keys().isdisjoint({"whole", "library", "ladder"}):
            vars(new)["in_runs"] = old.in_runs
        self._shown = new
        if session := self._session():
            session.changed()


_WORK: WeakKeyDictionary[Session, Work] = WeakKeyDictionary()


def work_of(session: Session) -> Work:
    return _WORK.setdefault(session, Work(session))


def shown_in(session: Session) -> Shown:
    return work_of(session)._now()


def change(session: Session, **changes: Any) -> None:
    work_of(session)._change(**changes)


def with_options(session: Session, **options: Any) -> None:
    old = shown_in(session)
    runs = Runs(old.runs.datasets, old.runs.options.replace(**options))
    change(session, runs=runs, **_NO_FITS)


def in_background(session: Session, title: str, find: Callable[[Job], dict[str, Any]]) -> None:
    """`find` gives changes to what is shown. They are dropped if the user has moved on."""
    runs = shown_in(session).runs

    def work(job: Job) -> None:
        try:
            changes = find(job)
        except StopIteration:
            return
        if not job.stopped and shown_in(session).runs is runs:
            change(session, **changes)

    session.start(title, work)


def window_in(session: Session) -> Window:
    if (window := shown_in(session).window) is None:
        raise refuse("There is no window yet. Drag over some peaks of the chromatogram.")
    return window

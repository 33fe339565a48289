"""What a session knows of its GC/MS runs beyond their data: a window, a library, a table."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.analysis.storage import fingerprint
from varpro_workbench.discovery.runs import OneRun
from varpro_workbench.errors import refuse
from varpro_workbench.gcms.batch import Batch
from varpro_workbench.gcms.compounds import Compounds
from varpro_workbench.gcms.ladder import Ladder, as_ladder
from varpro_workbench.gcms.library import Libraries, Library, as_library
from varpro_workbench.gcms.options import Options
from varpro_workbench.gcms.window import Window
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.curves import Offset, Peak
from varpro_workbench.widgets.session import Job, Session

_OF_THE_RUNS = ("runs", "windows", "whole", "scope", "standard", "row", "blank")
_MOST_SET_ASIDE = 4
STEPS_BACK = 20  # of windows and exports that are remembered
NO_WINDOW = "Drag over some peaks of the chromatogram to resolve them."


def is_run(dataset: Dataset) -> bool:
    return set(dataset.prepared().dims) == {"time", "mz"}


def _terms(analysis: Analysis) -> list[Term]:
    return [term for name in analysis.datasets for term in analysis.model_of(name).terms]


def is_unresolved(analysis: Analysis) -> bool:
    """Runs with no model of their peaks. One that has such a model is an ordinary analysis."""
    has_peaks = any(isinstance(term, Peak) for term in _terms(analysis))
    return not has_peaks and all(map(is_run, analysis.datasets.values()))


def has_no_model(analysis: Analysis) -> bool:
    """Runs as they were opened, whose fit is a placeholder that nobody wants exported."""
    return is_unresolved(analysis) and all(isinstance(term, Offset) for term in _terms(analysis))


@dataclass(frozen=True)
class Runs:
    """Measured and aligned when they are first drawn."""

    options: Options
    datasets: Mapping[str, Dataset]

    @cached_property
    def batch(self) -> Batch:
        return Batch(self.datasets, self.options)

    @cached_property
    def fingerprints(self) -> list[str]:
        return [fingerprint(each.prepared()) for each in self.datasets.values()]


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
    exported: tuple[object, ...] = ()  # values that `source` had

    @property
    def window(self) -> Window | None:
        return self.windows[-1] if self.windows else None

    @property
    def has_fits(self) -> bool:
        return bool(self.windows) or self.whole is not None

    @cached_property
    def in_window(self) -> Compounds | None:
        if self.window is None:
            return None
        return self.window.compounds.identified(library=self.library, ladder=self.ladder)

    @cached_property
    def in_runs(self) -> Compounds | None:
        if self.whole is None:
            return None
        return self.whole.identified(library=self.library, ladder=self.ladder)

    @cached_property
    def corrected(self) -> Compounds | None:
        if self.in_runs is None:
            return None
        return self.in_runs.corrected(blank=self.blank or None, standard=self.standard)

    @property
    def listed(self) -> Compounds | None:
        return self.in_window if self.scope == "window" else self.corrected

    @property
    def source(self) -> object:
        """All that the table on screen follows from."""
        own = (self.window,) if self.scope == "window" else (self.whole, self.blank, self.standard)
        return *own, self.library, self.ladder

    @property
    def unsaved(self) -> bool:
        return bool(self.listed) and self.source not in self.exported


class Work:
    """`workbench.gcms`: set its `library` and `ladder`, and read its `window` and `compounds`."""

    def __init__(self, session: Session) -> None:
        self._session, self._shown = session, Shown(Runs(Options(), {}))
        self._set_aside: list[Shown] = []

    @property
    def library(self) -> Library | None:
        return self._shown.library

    @library.setter
    def library(self, library: Libraries | None) -> None:
        known = None if library is None else as_library(library)
        change(self._session, library=known, library_files=(), hit=1)

    @property
    def ladder(self) -> Ladder | None:
        return self._shown.ladder

    @ladder.setter
    def ladder(self, ladder: Ladder | OneRun | None) -> None:
        change(self._session, ladder=None if ladder is None else as_ladder(ladder))

    @property
    def window(self) -> Window | None:
        return self._now().window

    @property
    def compounds(self) -> Compounds | None:
        """The table on screen."""
        return self._now().listed

    def _now(self) -> Shown:
        state, old = self._session.state, self._shown
        if state and is_unresolved(state.analysis) and state.analysis.datasets != old.runs.datasets:
            self._turn_to(Runs(old.runs.options, state.analysis.datasets))
        return self._shown

    def _turn_to(self, runs: Runs) -> None:
        """The library and the ladder stay. The fits come back when their runs and options do."""
        old = self._shown
        known = [*self._set_aside, *[old] * old.has_fits]
        own = next((each for each in reversed(known) if each.runs == runs), Shown(runs))
        self._set_aside = [each for each in known if each is not own][-_MOST_SET_ASIDE:]
        self._shown = replace(old, **{key: getattr(own, key) for key in _OF_THE_RUNS})


def _work_of(session: Session) -> Work:
    return cast(Work, session.work["gcms"])


def shown_in(session: Session) -> Shown:
    return _work_of(session)._now()


def change(session: Session, **changes: Any) -> None:
    old = shown_in(session)
    new = replace(old, **changes)
    # Naming a long table takes a while, so it is kept where nothing bears on it.
    if "in_runs" in vars(old) and changes.keys().isdisjoint({"whole", "library", "ladder"}):
        vars(new)["in_runs"] = old.in_runs
    _work_of(session)._shown = new
    session.changed()


def with_options(session: Session, **options: Any) -> None:
    old = shown_in(session)
    _work_of(session)._turn_to(Runs(old.runs.options.replace(**options), old.runs.datasets))
    session.changed()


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


def listed_in(session: Session) -> Compounds:
    if (listed := shown_in(session).listed) is None:
        raise refuse(f"There is no table yet. {NO_WINDOW}")
    return listed


def write_compounds(session: Session, path: Path) -> None:
    shown = shown_in(session)
    listed_in(session).export(path)
    if path.suffix != ".msp":  # that has no areas
        change(session, exported=(*shown.exported[-STEPS_BACK:], shown.source))

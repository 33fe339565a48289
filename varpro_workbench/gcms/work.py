"""What a session knows of its GC/MS runs beyond their data: a window, a library, a table."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any, cast

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.analysis.storage import fingerprint
from varpro_workbench.discovery.runs import OneRun
from varpro_workbench.errors import WorkbenchError, refuse
from varpro_workbench.gcms.batch import Batch
from varpro_workbench.gcms.compounds import Compounds
from varpro_workbench.gcms.edits import Ledger, pairs
from varpro_workbench.gcms.ladder import Ladder, as_ladder
from varpro_workbench.gcms.library import Libraries, Library, as_library, records_of
from varpro_workbench.gcms.options import Options
from varpro_workbench.gcms.targeted.plan import Plan
from varpro_workbench.gcms.targeted.quantities import Quantities, quantified
from varpro_workbench.gcms.window import Window
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.curves import Offset, Peak
from varpro_workbench.spec.fields import describe
from varpro_workbench.text import listed
from varpro_workbench.widgets.session import Job, Reversal, Session

_OF_THE_RUNS = ("runs", "window", "whole", "scope", "standard", "row", "picked", "blank", "stages")
_NAMED_FROM = {"whole", "libraries", "ladder", "passed_over"}
_MOST_SET_ASIDE = 4
_MOST_EXPORTS = 20  # that are remembered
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
        return Batch(self.datasets, self.options, tolerant=True)

    @cached_property
    def fingerprints(self) -> list[str]:
        return [fingerprint(each.prepared()) for each in self.datasets.values()]


@dataclass(frozen=True, eq=False)
class Shelved:
    """A library, and the files that it came from, if any."""

    library: Library
    files: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return listed(Path(file).name for file in self.files) or "From Python"


@dataclass(frozen=True, eq=False)
class Shown:
    """One look at the runs. `whole` is their table with its edits, and with no library's names."""

    runs: Runs
    window: Window | None = None
    whole: Compounds | None = None
    libraries: tuple[Shelved, ...] = ()
    ladder: Ladder | None = None
    # For each time that `whole` got runs: how many it then had, and how many edits before that.
    stages: tuple[tuple[int, int], ...] = ()
    plan: Plan = field(default_factory=Plan)
    passed_over: Mapping[str, str] = field(default_factory=dict)  # files that did not open, and why
    compound: int = 1
    hit: int = 1
    row: int = 0  # the compound of the whole runs that was last asked for
    picked: tuple[int, ...] = ()  # and those that are ticked
    target: str = ""
    scope: str = "window"
    blank: str = ""
    standard: float | None = None
    log: bool = False
    log_curve: bool = False
    exported: tuple[object, ...] = ()  # values that `source` had

    @property
    def has_fits(self) -> bool:
        return self.window is not None or self.whole is not None

    @property
    def lacking(self) -> list[str]:
        """The runs that were opened after the table was made."""
        if self.whole is None:
            return []
        known = {*self.whole.table["sample"].to_numpy(), *self.whole.failed_runs}
        return [name for name in self.runs.datasets if name not in known]

    @cached_property
    def library(self) -> Library | None:
        """All of them as one."""
        if len(self.libraries) < 2:
            return self.libraries[0].library if self.libraries else None
        return Library(record for each in self.libraries for record in records_of(each.library))

    @cached_property
    def in_window(self) -> Compounds | None:
        if self.window is None:
            return None
        return self.window.compounds.identified(library=self.library, ladder=self.ladder)

    @cached_property
    def in_runs(self) -> Compounds | None:
        if self.whole is None:
            return None
        failed = {**self.passed_over, **self.whole.failed_runs}
        whole = replace(self.whole, _origin=replace(self.whole._origin, failed_runs=failed))
        return whole.identified(library=self.library, ladder=self.ladder)

    @cached_property
    def corrected(self) -> Compounds | None:
        if self.in_runs is None:
            return None
        return self.in_runs.corrected(blank=self.blank or None, standard=self.standard)

    @cached_property
    def quantities(self) -> Quantities | str:
        """Or else what is still needed for them."""
        if not self.plan.targets:
            return "Open a list of targets, or tick compounds under GC/MS and choose Edit."
        if not self.plan.samples:
            return "Open a sample sheet, or give some runs the type standard, and their amounts."
        if self.in_runs is None or self.lacking:
            return "Press Quantify."
        try:
            return quantified(self.in_runs, self.plan)
        except WorkbenchError as error:
            return str(error)

    @property
    def listed(self) -> Compounds | None:
        return self.in_window if self.scope == "window" else self.corrected

    @property
    def source(self) -> object:
        """All that the table on screen follows from."""
        own = (self.window,) if self.scope == "window" else (self.whole, self.blank, self.standard)
        return *own, self.libraries, self.ladder

    @property
    def unsaved(self) -> bool:
        return bool(self.listed) and self.source not in self.exported

    def but(self, **changes: Any) -> Shown:
        """Joining libraries and naming a long table take a while, so they are kept if possible."""
        new = replace(self, **changes)
        changed = {key for key, value in changes.items() if value is not getattr(self, key)}
        for name, bearing in [
            ("library", {"libraries"}),
            ("in_runs", _NAMED_FROM),
            ("quantities", {*_NAMED_FROM, "plan", "runs"}),
        ]:
            if name in vars(self) and changed.isdisjoint(bearing):
                vars(new)[name] = vars(self)[name]
        return new


class Work:
    """`workbench.gcms`: its `library`, `ladder`, `window`, `compounds` and `quantities`."""

    def __init__(self, session: Session) -> None:
        self._session, self._shown = session, Shown(Runs(Options(), {}))
        self._set_aside: list[Shown] = []
        self._lock = threading.RLock()
        self._long: Job | None = None  # the latest work on the whole runs
        self._left: tuple[int, Analysis] | None = None  # for a window's fit, and in which opening

    @property
    def library(self) -> Library | None:
        return self._shown.library

    @library.setter
    def library(self, library: Libraries | None) -> None:
        step(self._session, libraries=() if library is None else (Shelved(as_library(library)),))

    @property
    def ladder(self) -> Ladder | None:
        return self._shown.ladder

    @ladder.setter
    def ladder(self, ladder: Ladder | OneRun | None) -> None:
        step(self._session, ladder=None if ladder is None else as_ladder(ladder))

    @property
    def window(self) -> Window | None:
        return self._now().window

    @property
    def compounds(self) -> Compounds | None:
        """The table on screen. Assign one of the same runs, and the panel goes on from it."""
        return self._now().listed

    @compounds.setter
    def compounds(self, compounds: Compounds) -> None:
        if not isinstance(compounds, Compounds):
            raise refuse(f"Expected a table of compounds but found {describe(compounds)}.")
        origin, shown = compounds._origin, self._now()
        names, ledger = compounds.table["sample"].to_numpy().tolist(), compounds._ledger
        if names != [name for name in shown.runs.datasets if name not in compounds.failed_runs]:
            raise refuse(f"This table is of {listed(names)}. Open just those runs, in that order.")
        bare = replace(origin, library=None, ladder=None, search={})
        changes: dict[str, Any] = {"ladder": origin.ladder or shown.ladder, "stages": ()}
        if origin.library not in (None, shown.library):
            changes["libraries"] = (Shelved(origin.library),)
        if origin.options != shown.runs.options:
            changes |= {"runs": Runs(origin.options, shown.runs.datasets), "window": None}
        with_table(self._session, replace(compounds, _origin=bare)._edited(ledger), **changes)

    @property
    def quantities(self) -> Quantities | None:
        """The concentrations on screen."""
        return found if isinstance(found := self._now().quantities, Quantities) else None

    def _now(self) -> Shown:
        with self._lock:
            state, runs = self._session.state, self._shown.runs
            if state and state.analysis.datasets != runs.datasets and is_unresolved(state.analysis):
                self._turn_to(Runs(runs.options, state.analysis.datasets))
            return self._shown

    def _turn_to(self, runs: Runs) -> None:
        """Libraries, the ladder and the targets stay, and the sheet while some of its runs do.

        The fits come back when their runs and options do. A table stays when runs are added.
        """
        old = self._shown
        known = [*self._set_aside, *[old] * (old.has_fits or bool(old.plan.samples))]
        own = next((each for each in reversed(known) if each.runs == runs), Shown(runs))
        first = dict(islice(runs.datasets.items(), len(old.runs.datasets)))
        if own.whole is None and old.whole is not None and Runs(runs.options, first) == old.runs:
            own = replace(old, runs=runs, window=None, scope="runs")
        self._set_aside = [each for each in known if each is not own][-_MOST_SET_ASIDE:]
        changes = {key: getattr(own, key) for key in _OF_THE_RUNS}
        if not any(old.runs.datasets.get(name) == each for name, each in runs.datasets.items()):
            plan = replace(old.plan, samples=own.plan.samples, unit=own.plan.unit)
            changes |= {"plan": own.plan if own.plan.samples else plan}
            changes |= {"passed_over": own.passed_over}
        self._shown = old.but(**changes)


def work_of(session: Session) -> Work:
    return cast(Work, session.work["gcms"])


def shown_in(session: Session) -> Shown:
    return work_of(session)._now()


def change(session: Session, **changes: Any) -> Shown:
    """Of what is looked at, which is no step of Undo. Gives what was shown before."""
    with (work := work_of(session))._lock:
        old = work._now()
        work._shown = old.but(**changes)
    session.changed()
    return old


def step(session: Session, **changes: Any) -> None:
    """A change that Undo takes back."""
    session.remember(partial(_go_back, session, change(session, **changes)))
    session.changed()


def _go_back(session: Session, earlier: Shown) -> Reversal:
    with (work := work_of(session))._lock:
        now = work._now()
        work._shown = earlier.but(exported=now.exported, log=now.log, log_curve=now.log_curve)
    return partial(_go_back, session, now)


def remember_edits(session: Session) -> None:
    """Those of a table that was opened become steps of Undo."""

    def go_to(ledger: Ledger) -> Reversal:
        shown = shown_in(session)
        assert shown.whole is not None
        whole = shown.whole._edited(ledger)
        standard = _standard_in(whole, shown)
        stages = tuple((runs, min(edits, len(whole.edits))) for runs, edits in shown.stages)
        earlier = shown.but(whole=whole, standard=standard, stages=stages, row=0, picked=())
        return _go_back(session, earlier)

    if (whole := shown_in(session).whole) is not None and (ledger := whole._origin.ledger):
        for count in range(1, len(ledger.steps)):
            session.remember(partial(go_to, replace(ledger, steps=ledger.steps[:count])))


def _standard_in(whole: Compounds, shown: Shown) -> float | None:
    """The time that the internal standard has in another table, if it is still there."""
    if shown.whole is None or shown.standard is None:
        return None
    before = shown.whole.table.sel(compound=[shown.whole._number(shown.standard)])
    times = whole.table["retention_time"]
    return next((float(times[at]) for _, at in pairs(before, whole.table)), None)


def with_table(session: Session, whole: Compounds, **changes: Any) -> None:
    """A step to another table of the whole runs, in which the compounds may have other numbers."""
    old = shown_in(session)
    standard, blank = _standard_in(whole, old), old.blank
    try:
        whole.corrected(blank=blank or None, standard=standard)
    except WorkbenchError:
        standard, blank = None, ""
    lost = (standard is None and old.standard is not None) or blank != old.blank
    session.notices = ["The areas are no longer corrected as they were: choose again."] * lost
    if old.whole is not None and old.whole.edits and not whole.edits:
        session.notices.append("This is a new table. Undo leads back to the one with your edits.")
    chosen = {"scope": "runs", "row": 0, "picked": (), "standard": standard, "blank": blank}
    step(session, whole=whole, **chosen | changes)


def with_options(session: Session, **options: Any) -> None:
    with (work := work_of(session))._lock:
        old = work._now()
        if (wanted := old.runs.options.replace(**options)) == old.runs.options:
            return
        work._turn_to(Runs(wanted, old.runs.datasets))
    session.remember(partial(_go_back, session, old))
    session.stop()
    session.changed()


def is_busy(session: Session) -> bool:
    """With the whole runs."""
    return session.job is not None and session.job is work_of(session)._long


def in_background(
    session: Session, title: str, find: Callable[[Job], Callable[[], object]], long: bool = False
) -> None:
    """`find` gives what shows its outcome. That is dropped if the user has moved on to other runs.

    A session does one thing at a time, so short work does not wait for `long` work, nor end it.
    """
    runs = shown_in(session).runs

    def work(job: Job) -> None:
        with suppress(StopIteration):
            show = find(job)
            if not job.stopped and shown_in(session).runs is runs:
                show()
                return
        if long:
            session.notices = [*session.notices, f"{title} was stopped. Resume goes on from there."]

    if not is_busy(session):
        session.start(title, work)
        work_of(session)._long = session.job if long else None
    elif not long:
        work(Job(title))


def window_in(session: Session) -> Window:
    if (window := shown_in(session).window) is None:
        raise refuse("There is no window yet. Drag over some peaks of the chromatogram.")
    return window


def whole_in(session: Session) -> Compounds:
    if (whole := shown_in(session).whole) is None:
        raise refuse("There is no table of the whole runs yet. Press Resolve all.")
    return whole


def listed_in(session: Session) -> Compounds:
    if (found := shown_in(session).listed) is None:
        raise refuse(f"There is no table yet. {NO_WINDOW}")
    return found


def write_compounds(session: Session, path: Path) -> None:
    shown = shown_in(session)
    listed_in(session).export(path)
    if path.suffix != ".msp":  # that has no areas
        change(session, exported=(*shown.exported[-_MOST_EXPORTS:], shown.source))

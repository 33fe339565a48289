"""The state that all panels share: the analysis, undo and redo, past fits, and work under way."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast
from weakref import WeakKeyDictionary

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.notices import what_changed
from varpro_workbench.analysis.editing.parameters import Edit
from varpro_workbench.analysis.editing.structure import components_of
from varpro_workbench.core.threads import cached_property, single_blas_thread
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.plots.maps import Zoom
from varpro_workbench.plots.plot_data import PlotData
from varpro_workbench.plots.scale import Window
from varpro_workbench.plots.style import colours_for
from varpro_workbench.results.result import Progress, Result, fit_analysis
from varpro_workbench.widgets.glance import glance_at, is_large
from varpro_workbench.widgets.kernel_loop import KernelLoop

if TYPE_CHECKING:
    from varpro_workbench.analysis.dataset import Dataset
    from varpro_workbench.discovery.ranking import Ranking
    from varpro_workbench.discovery.screening import Screening
    from varpro_workbench.widgets.field import Field
    from varpro_workbench.widgets.files.autosave import Autosave

# Takes a step back, and gives what takes it forward again.
Reversal: TypeAlias = Callable[[], "Reversal"]
MOST_UNDO = 200
_SECONDS_A_FRAME = 0.25
_SECONDS_OF_REST = 0.7  # before the errors of a glance are sought, which would slow the next step


def explained(error: Exception) -> str:
    """The message for a panel. What is not a refusal is our fault, and its traceback is logged."""
    if isinstance(error, WorkbenchError):
        return str(error)
    logging.getLogger("varpro_workbench").error("A panel failed.", exc_info=error)
    return f"Something went wrong ({type(error).__name__}: {error}). Your work is unchanged."


@dataclass(frozen=True, eq=False)
class State:
    """What is on screen. Unless it is `fitted`, only the amplitudes have been solved for.

    A large analysis, or one whose slider moves, is first shown by a `glance`, which has no errors.
    `result` is always whole.
    """

    step: Analysis | Result
    fitted: bool = False
    glance: Result | None = None
    note: str = ""  # how it came about, if neither by a fit nor by a plain edit
    cache: dict[Hashable, Any] = field(default_factory=dict)  # of what plots are drawn from

    @cached_property
    def result(self) -> Result:
        step = self.step
        return step if isinstance(step, Result) else fit_analysis(step, max_iterations=0)

    @property
    def shown(self) -> Result:
        """For what needs no errors, and should not wait for them."""
        return self.glance or self.result

    @property
    def analysis(self) -> Analysis:
        return self.step.analysis if isinstance(self.step, Result) else self.step


@dataclass(frozen=True)
class Choices:
    """What the user has chosen to look at. It is no part of the analysis, nor of undo."""

    dataset: str = ""
    positions: tuple[float, ...] = ()  # of the traces
    points: tuple[float, ...] = ()  # of the spectra cut from the data
    at: Mapping[str, float] = field(default_factory=dict)  # where a cube is cut
    normalise: bool = False
    overlay: bool = False
    logarithmic: bool = False
    spectra: str = "amplitude"
    profile: str = ""
    compared: tuple[int, ...] = ()
    places: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # of compartments
    others: Mapping[str, Any] = field(default_factory=dict)  # those that a field adds


@dataclass
class Job:
    """Work in the background. `stale` means that an edit has overtaken it."""

    title: str
    note: str = ""
    share: float | None = None  # that is done, if that is known
    stopped: bool = False
    stale: bool = False

    def check(self, progress: Progress) -> None:
        """As the `progress` of a fit, this ends it once the job is stopped."""
        if self.stopped:
            raise StopIteration


class Session:
    """Safe to use from any thread. A refused edit raises, and changes nothing."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self.fields = fields
        self.state: State | None = None
        self.choices = Choices()
        self.colours: dict[str, str] = {}
        self.history: list[Result] = []
        # Profiles, bootstraps and the like, for as long as their fit can come back.
        self.intervals = WeakKeyDictionary[Result, dict[tuple[Any, ...], Any]]()
        self.candidates: list[tuple[str, Result]] = []  # what a search has listed, by title
        self.ranking: Ranking | None = None  # of that search
        self.screened: tuple[Dataset, str, Screening | None] | None = None  # along an axis
        self.notices: list[str] = []  # what the latest edit moved or dropped
        self.job: Job | None = None
        self.failure = ""  # of the latest work in the background
        self.question: dict[str, Any] | None = None  # about the file that it was started with
        self.opened = 0  # how often other work has been opened
        self.guessed: State | None = None  # the first model of a file, whose rates are estimates
        self.remarks: dict[str, str] = {}  # what was done to a dataset, unasked, on opening it
        self.autosave: Autosave | None = None
        self.loop = KernelLoop()  # on which the kernel last heard from a page
        self.listeners: list[Callable[[], None]] = []
        # A fit is kept whole. Any other step is kept as its analysis, and is solved again.
        self.undone: list[Analysis | Result] = []
        self.done: list[Analysis | Result] = []
        # The order of all steps: a field's own, or None for one of those two lists.
        self._behind: list[Reversal | None] = []
        self._ahead: list[Reversal | None] = []
        self._gesture: object = None
        self._lock = threading.RLock()
        self._completing = threading.Lock()  # one at a time, so that stale ones are skipped
        self._threads: list[threading.Thread] = []
        self.work: dict[str, Any] = {each.name: each.work(self) for each in fields if each.work}

    @property
    def now(self) -> State:
        if (state := self.state) is None:
            raise WorkbenchError("There are no data yet. Open a file or an example.")
        return state

    @property
    def dataset(self) -> str:
        """The one on screen."""
        return Screen.of(self).dataset

    def changed(self) -> None:
        for listener in self.listeners[:]:
            listener()

    def choose(self, **choices: Any) -> None:
        known = {key: choices.pop(key) for key in vars(self.choices).keys() & choices}
        self.choices = replace(self.choices, **known, others={**self.choices.others, **choices})
        self.changed()

    def show(
        self, step: Analysis | Result, gesture: object = None, note: str = "", moving: bool = False
    ) -> None:
        """Go to an analysis or a fit. All steps of one `gesture` are undone as one.

        While it is `moving`, more steps will follow at once, so none waits for its errors.
        """
        with self._lock:
            state = _solved(step, note, moving)
            self._overtake()
            notices = what_changed(self.state.analysis, state.analysis) if self.state else []
            self._commit(state, gesture, notices)

    def open(self, step: Analysis | Result) -> None:
        """Go to other work, where what was chosen to look at means nothing."""
        with self._lock:
            self.show(step)
            self.notices = []
            self.opened, self.remarks, self.choices = self.opened + 1, {}, Choices()
        self.changed()

    def edit(
        self, change: Edit, gesture: object = None, note: str = "", moving: bool = False
    ) -> None:
        with self._lock:
            before = self.now.analysis
            if (after := change(before)) != before:
                self.show(after, gesture, note, moving)

    def rest(self) -> None:
        """What was moving has stopped, so the errors need wait no longer, unless they are slow."""
        if (state := self.now).glance and not is_large(state.analysis):
            self._complete(state)

    def remember(self, reversal: Reversal) -> None:
        """Make a change in what a field keeps beside the analysis a step of Undo."""
        with self._lock:
            self._behind = [*self._behind, reversal][-MOST_UNDO:]
            self._ahead, self.undone, self._gesture = [], [], None

    @property
    def can_undo(self) -> bool:
        return bool(self.done) or any(self._behind)

    @property
    def can_redo(self) -> bool:
        return bool(self.undone) or any(self._ahead)

    def undo(self) -> None:
        with self._lock:
            if not self._reversed(self._behind, self._ahead, self.done):
                self._travel(self.done, self.undone)

    def redo(self) -> None:
        with self._lock:
            if not self._reversed(self._ahead, self._behind, self.undone):
                self._travel(self.undone, self.done)

    def _reversed(
        self, origin: list[Reversal | None], goal: list[Reversal | None], steps: Sequence[object]
    ) -> bool:
        """Whether the next step was a field's own. Else it is the last of `steps`."""
        reversal = origin.pop() if origin else None
        if reversal or steps:
            goal.append(reversal and reversal())
        if reversal:
            self.notices, self.failure = [], ""
            self.changed()
        return reversal is not None

    def _travel(self, origin: list[Analysis | Result], goal: list[Analysis | Result]) -> None:
        with self._lock:
            self._overtake()
            if origin:
                state = _solved(origin[-1])
                origin.pop()
                goal.append(_kept(self.now))
                self._set(state, None)

    def _commit(self, state: State, gesture: object, notices: Sequence[str] = ()) -> None:
        if self.state is not None and (gesture is None or gesture != self._gesture):
            self.done = [*self.done, _kept(self.state)][-MOST_UNDO:]
            self._behind = [*self._behind, None][-MOST_UNDO:]
        self._ahead, self.undone = [], []
        self._set(state, gesture, notices)

    def _set(self, state: State, gesture: object, notices: Sequence[str] = ()) -> None:
        self.colours = colours_for(components_of(state.analysis), self.colours)
        self.state, self._gesture, self.failure, self.notices = state, gesture, "", list(notices)
        if state.glance:
            self._in_background(self._complete_at_rest, state)
        self.changed()

    def _complete_at_rest(self, state: State) -> None:
        while self.state is state:
            time.sleep(_SECONDS_OF_REST)
            if state.fitted or self.job is None:
                break
        self._complete(state)

    def _complete(self, state: State) -> None:
        """Put the whole result, with its errors and its verdict, in the place of a glance."""
        try:
            with self._completing, single_blas_thread():
                if self.state is not state:
                    return
                whole = replace(state, step=state.result, glance=None, cache={})
                Screen(self, whole, self.choices).data  # noqa: B018
                if state.fitted:
                    whole.result.warnings  # noqa: B018
        except Exception as error:
            self.failure, whole = explained(error), state
        with self._lock:
            if self.state is state:
                self.state = whole
        self.changed()

    def _in_background(self, work: Callable[[T], None], given: T) -> None:
        thread = threading.Thread(target=work, args=[given], daemon=True)
        self._threads = [*(each for each in self._threads if each.is_alive()), thread]
        thread.start()

    def _overtake(self) -> None:
        if (job := self.job) is not None:
            job.stale = job.stopped = True
            self.job = None
            self.changed()

    def start(self, title: str, work: Callable[[Job], None]) -> None:
        """Run `work` in the background, in place of any other."""

        def run(job: Job) -> None:
            failure = ""
            try:
                work(job)
            except Exception as error:
                failure = explained(error)
            with self._lock:
                if not job.stale:
                    self.job, self.failure = None, failure
            self.changed()

        with self._lock:
            self._overtake()
            self.job, self.failure = Job(title), ""
            self._in_background(run, self.job)
        self.changed()

    def stop(self) -> None:
        if (job := self.job) is not None:
            job.stopped = True
            self.changed()

    def wait(self) -> None:
        """Until no work is under way."""
        while thread := next((each for each in self._threads if each.is_alive()), None):
            thread.join()

    def fit(
        self,
        holding: tuple[Edit, Edit] | None = None,
        gesture: object = None,
        notices: Sequence[str] = (),
        note: Callable[[Result], str] = lambda result: "",
    ) -> None:
        """Fit in the background, and show it as it goes.

        `holding` is an edit for the fit's sake and the edit that takes it back. Such a fit is a
        step of a drag, and stays out of the history: its `note` tells of it. The `notices` of an
        edit just made stay up.
        """
        gesture = gesture or object()

        def offer(job: Job, result: Result, final: bool) -> None:
            if holding:
                state = _solved(holding[1](result.analysis), note(result))
            else:
                state = State(result, final, glance_at(result))
            with self._lock:
                if not job.stale:
                    if state.fitted:
                        self.history = [*self.history, result]
                    self._commit(state, gesture, notices)

        def work(job: Job) -> None:
            shown = time.monotonic()

            def report(progress: Progress) -> None:
                nonlocal shown
                job.check(progress)
                if time.monotonic() - shown > _SECONDS_A_FRAME:
                    job.note = f"iteration {progress.iteration}"
                    offer(job, progress.result(), final=False)
                    shown = time.monotonic()

            offer(job, fit_analysis(analysis, progress=report), final=True)

        with self._lock:
            analysis = holding[0](self.now.analysis) if holding else self.now.analysis
            self.start("Fitting", work)


def _solved(step: Analysis | Result, note: str = "", moving: bool = False) -> State:
    if isinstance(step, Result):
        return State(step, step.converged or step.iterations > 0, glance_at(step))
    glance = glance_at(step, moving)
    return State(step if glance else fit_analysis(step, max_iterations=0), False, glance, note)


def _kept(state: State) -> Analysis | Result:
    return state.result if state.fitted else state.analysis


# What a part of the page is drawn from: one consistent look at the session.

T = TypeVar("T")


@dataclass(frozen=True)
class Screen:
    """`zoom` is the part of a plot's two axes that is in view, in drawn units."""

    session: Session
    state: State
    choices: Choices
    zoom: Zoom = (None, None)

    @classmethod
    def of(cls, session: Session) -> Screen:
        return cls(session, session.now, session.choices)

    @property
    def analysis(self) -> Analysis:
        return self.state.analysis

    @property
    def window(self) -> Window:
        return self.zoom[0]

    @cached_property
    def dataset(self) -> str:
        datasets = self.analysis.datasets
        return self.choices.dataset if self.choices.dataset in datasets else next(iter(datasets))

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` gives, kept for as long as this state is."""
        if key not in self.state.cache:
            self.state.cache[key] = make()
        return cast(T, self.state.cache[key])

    def data_of(self, dataset: str) -> PlotData:
        state, at, colours = self.state, self.choices.at, self.session.colours
        return self.cached(
            (PlotData, dataset, *at.items()),
            lambda: PlotData(state.shown, dataset, at, colours, errors=not state.glance),
        )

    @property
    def data(self) -> PlotData:
        return self.data_of(self.dataset)

    @property
    def overlaid(self) -> list[PlotData]:
        """The one on screen, and if they are overlaid the others with the same axes and units."""

        def axes(data: PlotData) -> tuple[str, str]:
            return data.along.title, data.across.title

        others = [name for name in self.analysis.datasets if name != self.dataset]
        shown = map(self.data_of, others if self.choices.overlay else [])
        return [self.data, *(each for each in shown if axes(each) == axes(self.data))]

    @property
    def positions(self) -> list[float]:
        """Of the traces shown, each at a point that the data have."""
        return self.data.across.snapped(self.choices.positions) or self.data.strong_positions()

    @property
    def points(self) -> list[float]:
        return self.data.along.snapped(self.choices.points) or self.data.spread_points()

    @property
    def compared(self) -> list[int]:
        """The places in the history of the two fits side by side: the last two, unless chosen."""
        every = range(len(self.session.history))
        chosen = [number for number in self.choices.compared if number in every]
        return sorted(chosen if len(chosen) == 2 else every[-2:])

    def of_fit(self, number: int) -> Screen:
        fit = self.session.history[number]
        return replace(self, state=self.cached((State, number), lambda: _solved(fit)))

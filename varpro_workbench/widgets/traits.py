"""A session as traits, for `observe` and `ipywidgets.link`."""

from __future__ import annotations

import math
import threading
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar, overload

import ipywidgets
import numpy as np
import traitlets
from traitlets.utils.bunch import Bunch

from varpro_workbench.analysis.editing.parameters import with_setting
from varpro_workbench.errors import WorkbenchError, refuse, suggest
from varpro_workbench.spec.fields import describe
from varpro_workbench.text import listed
from varpro_workbench.widgets.session import Session, State

T = TypeVar("T")
# A value comes back from the search's own scale with a change in its last digits.
_ROUNDING = 1e-12
_ON_A_STEP = 1e-9  # of a step: a slider's value so near to one needs no rounding
_MOST_ECHOES = 100
_SLIDERS = (ipywidgets.FloatSlider, ipywidgets.FloatLogSlider)


class Live(traitlets.TraitType[Any, Any], Generic[T]):
    """A trait that is read and set as a property is, since its value is held elsewhere."""

    def __init__(
        self, read: Callable[[Any], T], write: Callable[[Any, Any], None] | None = None
    ) -> None:
        super().__init__(help=read.__doc__)
        self._read, self._write = read, write

    @overload
    def __get__(self, obj: None, cls: type[Any]) -> Self: ...
    @overload
    def __get__(self, obj: Any, cls: type[Any]) -> T: ...
    def __get__(self, obj: Any, cls: type[Any]) -> Self | T:
        return self if obj is None else self._read(obj)

    def set(self, obj: Any, value: Any) -> None:
        if self._write is None:
            raise AttributeError(f"'{self.name}' can only be read.")
        self._write(obj, value)


class Announcer:
    """Tells an object's observers of each value that is not the one that they heard of last."""

    def __init__(self, owner: traitlets.HasTraits, **known: object) -> None:
        self._owner, self._known, self._lock = owner, known, threading.Lock()

    def announce(self, name: str, new: object) -> None:
        with self._lock:
            old, self._known[name] = self._known[name], new
        if new is not old and new != old:
            change = Bunch(name=name, old=old, new=new, owner=self._owner, type="change")
            self._owner.notify_change(change)


class _Echoes:
    """A slider rounds each value that it is given to its step, and sends that back as if dragged.

    Taken for an edit, that would round a fitted value, and end a fit that is under way.
    """

    def __init__(self, slider: Any) -> None:
        self._slider, self._awaited = slider, deque[float](maxlen=_MOST_ECHOES)
        self.expect()

    def _steps(self) -> float:
        slider = self._slider
        place = math.log(slider.value, slider.base) if hasattr(slider, "base") else slider.value
        return float(place / slider.step) if slider.step else math.nan

    def expect(self) -> None:
        if self._slider.continuous_update:  # the others send only what is dragged
            self._awaited.append(self._steps())

    def is_one(self) -> bool:
        """Whether the value that the slider has just taken is such an echo."""
        if "value" not in getattr(self._slider, "_property_lock", ()):  # it is not from the page
            return False
        now, awaited = self._steps(), self._awaited

        def next_rounds_to_it() -> bool:
            return bool(awaited) and _ON_A_STEP < abs(now - awaited[0]) < 0.5 + _ON_A_STEP

        # They come in order. Some are skipped, and the same one twice in a row is heard once.
        while awaited and not next_rounds_to_it():
            awaited.popleft()
        found = bool(awaited)
        while next_rounds_to_it():
            awaited.popleft()
        return found


class LiveParameter(traitlets.HasTraits):
    """One parameter of a workbench. Its trait `value` follows the panel, and the panel it."""

    def __init__(self, session: Session, label: str, moved: Callable[[], None]) -> None:
        super().__init__()
        self._session, self._label, self._moved = session, label, moved
        name, bracket, copy = label.partition("[")
        self._name, self._copy = name, copy.removesuffix("]") if bracket else None
        self._value, self._echoes = self._value_in(session.now), list[_Echoes]()
        self._announcer = Announcer(self, value=self._value)

    def observe(self, handler: Callable[..., Any], *given: Any, **named: Any) -> None:
        super().observe(handler, *given, **named)
        if isinstance(link := getattr(handler, "__self__", None), traitlets.link):
            ends = (link.source[0], link.target[0])
            self._echoes += [_Echoes(each) for each in ends if isinstance(each, _SLIDERS)]

    def _value_in(self, state: State) -> float:
        analysis, name, copy = state.analysis, self._name, self._copy
        if (parameter := analysis.parameters.get(name)) is None:
            raise refuse(f"There is no parameter '{name}'. {suggest(name, analysis.parameters)}")
        value: Any = (
            state.shown.parameters[name].value
            if parameter.per or parameter.expression
            else parameter.value
        )
        if copy is None and not np.ndim(value):
            return float(value)
        if getattr(value, "dims", ()) != ("dataset",):
            hint = "Name it alone." if not np.ndim(value) else "Name one that is."
            raise refuse(f"'{self._label}' is not one number of the model. {hint}")
        if copy not in (labels := value["dataset"].values.tolist()):
            hint = f"Name one, as in '{name}[{labels[0]}]'."
            raise refuse(f"'{name}' has a copy for each of {listed(labels)}. {hint}")
        return float(value.sel(dataset=copy))

    def _read(self) -> float:
        """In the parameter's unit. If the parameter goes, it stays as it was last."""
        return self._value

    def _write(self, value: Any) -> None:
        session, name, before = self._session, self._name, self._value
        if any(each.is_one() for each in self._echoes):
            return
        try:
            if isinstance(value, bool) or not isinstance(value, int | float | np.number):
                raise refuse(f"Expected a number but found {describe(value)}.", "parameters", name)
            now = self._value_in(session.now)
            if link := session.now.analysis.parameters[name].expression:
                raise refuse(f"'{name}' follows {link}. Clear its link to move it.")
            if not math.isclose(number := float(value), now, rel_tol=_ROUNDING):
                self._value = number  # first, so that it does not come back as news
                # All that one slider does in a row is one step to undo.
                session.edit(lambda old: with_setting(old, name, self._copy, "value", number), self)
        except WorkbenchError as error:
            self._value = before
            # What a widget's callback raises is lost in a log, so the panels show it too.
            session.failure = str(error)
            session.changed()
            raise
        self._take(number)
        self._moved()

    value = Live(_read, _write)

    def follow(self) -> None:
        try:
            value = self._value_in(self._session.now)
        except WorkbenchError:
            return
        if not math.isclose(value, self._value, rel_tol=_ROUNDING):
            self._take(value)

    def _take(self, value: float) -> None:
        self._value = value
        self._announcer.announce("value", value)
        for each in self._echoes:
            each.expect()

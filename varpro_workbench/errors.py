"""The errors that the package raises on purpose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

Place = tuple[str | int, ...]


class WorkbenchError(Exception):
    """A refusal that says what is wrong, where, and what to do about it."""


# Each way to read a file, in a few words, with the options of `vw.read` that choose it.
Readings = Mapping[str, Mapping[str, Any]]


class Question(WorkbenchError):
    """A refusal of a file that can be read in several ways. `lines` show how it starts."""

    def __init__(self, message: str, path: str, readings: Readings, lines: list[str]) -> None:
        super().__init__(message, path, readings, lines)
        self.message, self.path, self.readings, self.lines = message, path, readings, lines

    def __str__(self) -> str:
        said = [self.message]
        if self.lines:
            said += ["The file has:", *(f"  {line}" for line in self.lines)]
        if self.readings:
            said.append("Choose a reading:")
        for label, options in self.readings.items():
            keys = "".join(f", {key}={value!r}" for key, value in options.items())
            said.append(f"  vw.read({self.path!r}{keys})  # {label}")
        return "\n".join(said)


@dataclass(frozen=True)
class Fault:
    """One thing wrong in an analysis, and the keys that lead to it."""

    place: Place
    message: str
    line: str = ""
    question: Question | None = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.place)
        parts = self.line, shortened(keys.removeprefix(".")), shortened(self.message, 6000)
        return ": ".join(part for part in parts if part)


class AnalysisError(WorkbenchError, ValueError):
    """Everything found wrong in an analysis, each fault with its place."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        shown = [f"- {fault}" for fault in self.faults[:20]]
        return "\n".join([f"{len(self.faults)} things need mending:", *shown])


def refuse(message: str, *place: str | int) -> AnalysisError:
    """The error for a single fault."""
    return AnalysisError(Fault(place, message))


class within:  # a class, since every evaluation enters many, and generators are slow
    """Put `place` in front of the place of any refusal raised inside."""

    def __init__(self, *place: str | int) -> None:
        self.place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, AnalysisError):
            moved = (replace(f, place=(*self.place, *f.place), line="") for f in error.faults)
            raise AnalysisError(*moved) from None
        if isinstance(error, WorkbenchError):
            question = error if isinstance(error, Question) else None
            raise AnalysisError(Fault(self.place, str(error), question=question)) from None


def shortened(text: str, most: int = 800) -> str:
    """Without its middle, if it is long. What a message quotes can be of any length."""
    return text if len(text) <= most else f"{text[: most // 2]} ... {text[-(most // 2) :]}"


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    choices = list(dict.fromkeys(known))
    by_lower = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.5):
        return f"Did you mean '{shortened(by_lower[nearest[0]], 120)}'?"
    if not choices:
        return "There are none to choose from."
    listed = ", ".join(shortened(choice, 120) for choice in choices[:20])
    return f"Choose from: {listed}{', ...' if len(choices) > 20 else ''}."

"""The errors that the package raises on purpose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

Place = tuple[str | int, ...]


class WorkbenchError(Exception):
    """A refusal that says what is wrong, where, and what to do about it."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong in an analysis, and the keys that lead to it."""

    place: Place
    message: str
    line: str = ""

    def __str__(self) -> str:
        keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.place)
        return ": ".join(part for part in (self.line, keys.removeprefix("."), self.message) if part)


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
            moved = (Fault((*self.place, *fault.place), fault.message) for fault in error.faults)
            raise AnalysisError(*moved) from None
        if isinstance(error, WorkbenchError):
            raise refuse(str(error), *self.place) from None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    choices = list(dict.fromkeys(known))
    by_lower = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.5):
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    if not choices:
        return "There are none to choose from."
    return f"Choose from: {', '.join(choices[:20])}{', ...' if len(choices) > 20 else ''}."

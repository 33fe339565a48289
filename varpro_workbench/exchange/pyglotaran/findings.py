"""What is wrong in one of pyglotaran's files, gathered so that all of it is told at once."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from varpro_workbench.analysis.yaml_text import Lines
from varpro_workbench.errors import AnalysisError, Fault, Place, WorkbenchError, within


class Reported(Exception):
    """A part cannot be translated because of a fault that is already on the list."""


@dataclass
class Findings:
    """`faults` stop the import. `differences` are where the fit will not be pyglotaran's."""

    lines: Lines
    faults: list[Fault] = field(default_factory=list)
    differences: list[Fault] = field(default_factory=list)

    def fault(self, place: Place, message: str) -> None:
        self.faults += self._located(Fault(place, message))

    def differs(self, place: Place, message: str) -> None:
        self.differences += self._located(Fault(place, message))

    def stop(self, place: Place, message: str) -> Reported:
        """Note a fault, and give the exception that abandons the part being translated."""
        self.fault(place, message)
        return Reported()

    @contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        """Note any refusal raised inside, and go on after the block."""
        try:
            with within(*place):
                yield
        except AnalysisError as error:
            self.faults += self._located(*error.faults)
        except Reported:
            pass

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Note that the file cannot be read at all. Such a refusal names the file itself."""
        try:
            yield
        except WorkbenchError as error:
            self.faults.append(Fault((), str(error)))

    def _located(self, *faults: Fault) -> tuple[Fault, ...]:
        return self.lines.locate(AnalysisError(*faults)).faults

"""A model file of pyglotaran's, checked item by item, with its references followed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

from varpro_workbench.analysis import yaml_text
from varpro_workbench.errors import Place, refuse, suggest
from varpro_workbench.exchange.pyglotaran import schema
from varpro_workbench.exchange.pyglotaran.findings import Findings, Reported
from varpro_workbench.exchange.pyglotaran.parameters import Parameters
from varpro_workbench.spec.base import by_type
from varpro_workbench.spec.fields import describe

T = TypeVar("T", bound=schema.Item)


class ModelFile:
    def __init__(self, path: str, parameters: Parameters, exact: bool) -> None:
        self.parameters, self.exact = parameters, exact
        self.findings = Findings(yaml_text.Lines(path))
        # None stands for an item that has a fault.
        self._items: dict[Place, schema.Item | None] = {}
        with self.findings.reading():
            keys, self.findings.lines = yaml_text.parse_any(yaml_text.read_text(path), path)
            if not isinstance(keys, dict) or not keys.get("dataset"):
                self.findings.fault((), "A model file of pyglotaran's needs the key 'dataset'.")
            if isinstance(keys, dict):
                self._read(keys)
        self._items.setdefault(("dataset_groups", "default"), schema.Group())

    def _read(self, keys: dict[str, Any]) -> None:
        default = keys.pop("default_megacomplex", None)
        sections = schema.NAMED | schema.LISTED
        for section, entries in keys.items():
            named = section in schema.NAMED
            if section not in sections:
                hint = suggest(section, [*sections, "default_megacomplex"])
                self.findings.fault((section,), f"Unknown key '{section}'. {hint}")
            elif entries and not isinstance(entries, dict if named else list):
                wanted = "labels, each with its keys," if named else "a list"
                self.findings.fault((section,), f"Expected {wanted} but found {describe(entries)}.")
            elif entries:
                for label, entry in entries.items() if named else enumerate(entries):
                    self._items[section, label] = None
                    with self.findings.at(section, label):
                        kind = default if section == "megacomplex" else None
                        self._items[section, label] = _item(entry, sections[section], kind)

    def follows(self, place: Place, difference: str) -> bool:
        """Whether to follow a slip of pyglotaran's. If not, the difference is told."""
        if not self.exact:
            remedy = "Import with exact=True for pyglotaran's own sum of squares."
            self.findings.differs(place, f"{difference} {remedy}")
        return self.exact

    def labels(self, section: str) -> list[str]:
        return [str(label) for own, label in self._items if own == section]

    def all(self, kind: type[T]) -> Iterator[tuple[Place, T]]:
        for place, item in self._items.items():
            if isinstance(item, kind) and type(item) is kind:
                yield place, item

    def get(self, kind: type[T], section: str, label: str, place: Place) -> T:
        """The item that the key at `place` refers to."""
        if (section, label) not in self._items:
            hint = suggest(label, self.labels(section))
            raise self.findings.stop(place, f"There is no {section} '{label}'. {hint}")
        if not isinstance(item := self._items[section, label], kind):
            raise Reported
        return item

    def name(self, label: str, *place: str | int) -> str:
        """Our name for the parameter that the key at `place` refers to."""
        names = self.parameters.names
        if label not in names and self.parameters.readable:
            self.findings.fault(place, f"There is no parameter '{label}'. {suggest(label, names)}")
        return names.get(label, "1")

    def names(self, labels: Sequence[str], *place: str | int) -> list[str]:
        return [self.name(label, *place, number) for number, label in enumerate(labels)]

    def same_length(self, item: schema.Item, place: Place, first: str, second: str) -> None:
        wanted, given = len(getattr(item, first)), len(getattr(item, second))
        if wanted != given:
            message = f"It has {given} entries, and '{first}' has {wanted}. Give one for each."
            raise self.findings.stop((*place, second), message)


def _item(entry: Any, kinds: schema.Kinds, default: Any) -> schema.Item:
    if not isinstance(entry, dict | None):
        raise refuse(f"Expected keys with values but found {describe(entry)}.")
    given = {"type": default} | (entry or {})
    keys = {key: value for key, value in given.items() if value is not None}
    if isinstance(kinds, Mapping):
        return by_type(keys, kinds)
    if "type" in keys:
        raise refuse("Unknown key 'type'. Items of this section have none.", "type")
    return kinds(**keys)

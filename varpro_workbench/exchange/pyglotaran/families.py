"""Sets of datasets that share their amplitudes, and our names for pyglotaran's components.

pyglotaran adds up curves of one label, and keeps equal labels apart between dataset groups.
Here a name is one curve and one amplitude, so a further curve gets a name and an `equal` rule.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from varpro_workbench.exchange.pyglotaran.parameters import ratio
from varpro_workbench.model.reactions import GROUND
from varpro_workbench.text import unused


class Component(NamedTuple):
    """pyglotaran's curve is `gain` times ours, and so our amplitude `gain` times theirs."""

    name: str
    gain: str


@dataclass
class Family:
    label: str
    linked: bool
    nonnegative: bool
    datasets: list[str]
    taken: set[str]  # names in use, here and in the families that these must differ from
    components: dict[str, Component] = field(default_factory=dict)  # by pyglotaran's label
    names: set[str] = field(default_factory=set)
    signed: set[str] = field(default_factory=set)  # never held non-negative
    oscillating: set[str] = field(default_factory=set)
    rules: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    _stems: dict[tuple[str, str, int], str] = field(default_factory=dict)
    _met: Counter[tuple[str, str, str]] = field(default_factory=Counter)

    def add(self, kind: str, **rule: Any) -> None:
        if rule.get("factor") == "1":
            del rule["factor"]
        self.rules.setdefault(kind, []).append(rule)

    def claim(
        self, dataset: str, stem: str, gain: str = "1", endings: Mapping[str, str] | None = None
    ) -> str:
        """The name for a term's curves. `endings` maps their labels to what follows that name."""
        endings = endings or {stem: ""}
        first = next(iter(endings))
        self._met[dataset, first, gain] += 1
        key = first, gain, self._met[dataset, first, gain]
        if key not in self._stems:
            elsewhere = first not in self.components and stem + endings[first] in self.taken
            blocked = {name.removesuffix(end) for name in self.taken for end in endings.values()}
            wanted = f"{stem}_{self.label}" if elsewhere else stem
            self._stems[key] = name = unused(wanted, blocked | {GROUND}, joint="_")
            for label, ending in endings.items():
                self._register(label, Component(name + ending, gain))
        return self._stems[key]

    def _register(self, label: str, own: Component) -> None:
        self.taken.add(own.name)
        self.names.add(own.name)
        if (first := self.components.setdefault(label, own)) is not own:
            self.add("equal", component=own.name, to=first.name, factor=ratio(own.gain, first.gain))
            self.signed.add(own.name)

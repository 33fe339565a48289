"""pyglotaran's constraints, relations and penalties as our rules for the amplitudes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import inside
from varpro_workbench.errors import Place, suggest
from varpro_workbench.exchange.pyglotaran import schema
from varpro_workbench.exchange.pyglotaran.datasets import Translation, snapped
from varpro_workbench.exchange.pyglotaran.model_file import ModelFile
from varpro_workbench.exchange.pyglotaran.parameters import product, ratio
from varpro_workbench.exchange.pyglotaran.terms import Family


class Rules:
    """Adds to one family the rules that apply to its components."""

    def __init__(self, file: ModelFile, family: Family, members: Sequence[Translation]) -> None:
        self.file, self.family, self.axis = file, family, members[0].across
        self.members = members
        every = np.concatenate([member.data.positions(self.axis) for member in members])
        self.positions, self._counts = np.unique(every, return_counts=True)
        self.applied: set[Place] = set()
        self._tied: dict[str, Array] = {}  # where each label follows another
        if members[0].outer:  # pyglotaran applies no rule to a full model
            return
        for place, relation in file.all(schema.Relation):
            self._relation(place, relation)
        self._compare_chains()
        for place, constraint in file.all(schema.Constraint):
            self._constraint(place, constraint)
        for place, penalty in file.all(schema.Penalty):
            self._penalty(place, penalty)

    def _has(self, *labels: str) -> bool:
        return all(label in self.family.components for label in labels)

    def _free(self, label: str) -> Array:
        return ~self._tied.get(label, np.zeros(len(self.positions), bool))

    def _add(
        self, kind: str, chosen: Array, written: Sequence[schema.Span] | None, **keys: Any
    ) -> None:
        for region in _regions(self.axis, self.positions, chosen, written):
            self.family.add(kind, **keys, **region)

    def _oscillating(self, place: Place, item: schema.Relation | schema.Penalty) -> bool:
        """Our sine has the other sign, and oscillations differ in more than a factor."""
        for label in (item.source, item.target):
            if self.family.components[label].name in self.family.oscillating:
                message = f"A tie to the oscillation '{label}' is not translated. Remove it here, "
                self.file.findings.fault(place, message + "and add it to the imported analysis.")
                return True
        return False

    def _relation(self, place: Place, item: schema.Relation) -> None:
        factor = self.file.name(item.parameter, *place, "parameter")
        chosen = _covered(self.positions, item.interval)
        if not self._has(item.source, item.target) or not chosen.any():
            return
        self.applied.add(place)
        if self._oscillating(place, item):
            return
        if item.source == item.target or (chosen & ~self._free(item.target)).any():
            message = f"'{item.target}' can follow one other component at each point. Narrow this."
            self.file.findings.fault(place, message)
            return
        self._tied[item.target] = chosen | ~self._free(item.target)
        source, target = (self.family.components[label] for label in (item.source, item.target))
        scaled = product(factor, ratio(target.gain, source.gain))
        keys = {"component": target.name, "to": source.name, "factor": scaled}
        self._add("equal", chosen, item.interval, **keys)
        if self.file.parameters.value(factor) < 0:
            self.family.signed.add(target.name)

    def _compare_chains(self) -> None:
        for place, item in self.file.all(schema.Relation):
            chosen = _covered(self.positions, item.interval)
            if place in self.applied and (chosen & ~self._free(item.source)).any():
                self.file.findings.differs(
                    place,
                    f"'{item.source}' itself follows another component. The chain is followed, "
                    f"where pyglotaran leaves '{item.target}' out of the fit.",
                )
        for label in self._tied:
            name = self.family.components[label].name
            if self.family.nonnegative and name in self.family.signed:
                self._add("bounds", self._free(label), None, component=name, min=0)

    def _constraint(self, place: Place, item: schema.Constraint) -> None:
        if self._has(item.target):
            chosen = _covered(self.positions, item.interval) == (item.type == "zero")
            # Where a component follows another, pyglotaran lets the relation win.
            chosen &= self._free(item.target)
            name = self.family.components[item.target].name
            self._add("zero", chosen, item.interval, component=name)
            if chosen.any() or item.type == "only":
                self.applied.add(place)

    def _penalty(self, place: Place, item: schema.Penalty) -> None:
        factor, findings = self.file.name(item.parameter, *place, "parameter"), self.file.findings
        sides = [
            [snapped(self.positions, s) for s in spans if s[0] <= self.positions[-1]]
            for spans in (item.source_intervals, item.target_intervals)
        ]
        if not self._has(item.source, item.target) or not all(sides):
            return
        self.applied.add(place)
        source, target = (self.family.components[label] for label in (item.source, item.target))
        if self._oscillating(place, item):
            return
        if source.gain != "1":
            message = "An artifact's area is not translated as the 'source'. Make it the 'target'."
            findings.fault(place, message)
        for spans in sides:
            if np.sum([_covered(self.positions, [span]) for span in spans], axis=0).max() > 1:
                message = "Its intervals overlap. A point counts once, and in pyglotaran twice."
                findings.differs(place, message)
        self._compare_scales(place, _covered(self.positions, sides[0] + sides[1]))
        own, other = ([{self.axis: span} for span in spans] for spans in sides)
        where: dict[str, Any] = dict(own[0]) if len(own) == 1 else {"regions": own}
        if own != other:
            where["to_regions"] = other
        tie = {"component": source.name, "to": target.name, "factor": ratio(factor, target.gain)}
        self.family.add("equal_area", **tie, weight=abs(item.weight), **where)

    def _compare_scales(self, place: Place, chosen: Array) -> None:
        alone, table = self.positions[chosen & (self._counts == 1)], self.file.parameters
        for member in self.members if self.family.linked else ():
            scale = table.names.get(member.item.scale or "", "1")
            if table.value(scale) != 1 and np.isin(member.data.positions(self.axis), alone).any():
                self.file.findings.differs(
                    place,
                    f"The areas allow for the scale of '{member.label}' at every point. "
                    "pyglotaran leaves it out where no other dataset has the point.",
                )


def report_unused_rules(file: ModelFile, families: Sequence[Family], applied: set[Place]) -> None:
    """pyglotaran passes over a rule that names no component, which hides a misspelling."""
    known = [label for family in families for label in family.components]
    full = any("shapes" in family.rules for family in families)
    for kind in (schema.Constraint, schema.Relation, schema.Penalty):
        for place, item in file.all(kind):
            if place not in applied:
                named = [getattr(item, key) for key in ("source", "target") if hasattr(item, key)]
                unknown = [label for label in named if label not in known]
                reason = "Full models take no rules." if full else "It applies to no amplitude."
                if unknown and not full:
                    reason = f"There is no component '{unknown[0]}'. {suggest(unknown[0], known)}"
                file.findings.differs(place, f"This is left out, here as in pyglotaran. {reason}")


def amplitudes(families: Sequence[Family], shared: bool) -> Mapping[str, Any]:
    """Our `amplitudes` section. Without sharing, a rule names its dataset unless all have it."""
    keys: dict[str, Any] = {}
    for family in families:
        for kind, rules in family.rules.items():
            for rule in rules:
                others = [f for f in families if rule.get("component") in f.names]
                if not all(rule in other.rules.get(kind, ()) for other in others):
                    keys.setdefault(kind, []).append(rule | {"dataset": family.datasets[0]})
                elif not others or family is others[0]:
                    keys.setdefault(kind, []).append(rule)
    held = [name for f in families if f.nonnegative for name in sorted(f.names - f.signed)]
    free = {name for f in families for name in (f.signed if f.nonnegative else f.names)}
    keys["nonnegative"] = [name for name in dict.fromkeys(held) if name not in free] or False
    if held and not free:
        keys["nonnegative"] = True
    for family in (f for f in families if f.nonnegative):
        for name in sorted(free & family.names - family.signed):
            bound = {"component": name, "dataset": family.datasets[0], "min": 0}
            keys.setdefault("bounds", []).append(bound)
    if sum(len(family.datasets) for family in families) > 1:
        keys |= {"shared": shared, "tolerance": 0}
    return keys


def _covered(positions: Array, spans: Sequence[schema.Span] | None) -> Array:
    """No intervals at all means everywhere."""
    chosen = np.full(len(positions), spans is None)
    for low, high in spans or ():
        chosen |= (low <= positions) & (positions <= high)
    return chosen


def _regions(
    axis: str, positions: Array, chosen: Array, written: Sequence[schema.Span] | None = None
) -> list[dict[str, schema.Span]]:
    """Intervals that hold each chosen point once: those `written` if they do. Positions ascend."""
    if written and (np.sum([inside(positions, s) for s in written], axis=0) == chosen).all():
        return [{axis: span} for span in written if inside(positions, span).any()]
    if chosen.all():
        return [{}]
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return [{axis: (float(positions[first]), float(positions[end - 1]))} for first, end in edges]

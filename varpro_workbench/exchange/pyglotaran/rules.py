"""pyglotaran's constraints, relations and penalties as our rules for the amplitudes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import Place, suggest
from varpro_workbench.exchange.pyglotaran import schema
from varpro_workbench.exchange.pyglotaran.datasets import Translation
from varpro_workbench.exchange.pyglotaran.intervals import covered, regions, sliced, snapped
from varpro_workbench.exchange.pyglotaran.model_file import ModelFile
from varpro_workbench.exchange.pyglotaran.parameters import product, ratio
from varpro_workbench.exchange.pyglotaran.terms import Component, Family, Keys
from varpro_workbench.text import unused


class Rules:
    """Adds to one family the rules that apply to its components.

    `datasets` has the keys of our datasets, which an area may have to change.
    """

    def __init__(
        self,
        file: ModelFile,
        family: Family,
        members: Sequence[Translation],
        datasets: Mapping[str, Keys],
    ) -> None:
        self.file, self.family, self.axis = file, family, members[0].across
        self.members, self.datasets = members, datasets
        every = np.concatenate([member.matched for member in members])
        self.positions, first = np.unique(every, return_index=True)
        self._aligned = np.concatenate([member.aligned for member in members])[first]
        self._has_point = {m.label: np.isin(self.positions, m.matched) for m in members}
        self.applied: set[Place] = set()
        self._tied: dict[str, Array] = {}  # where each label follows another
        self._left_out: set[str] = set()  # labels that a chain of relations takes out of the fit
        if not members[0].outer:  # pyglotaran applies no rule to a full model
            self._add_all()
        # The others keep their bound, for the points that the first curve's dataset lacks.
        for name, (origin, factor) in family.repeats.items():
            if origin in family.signed or file.parameters.value(factor) < 0:
                family.signed.add(name)

    def _add_all(self) -> None:
        file = self.file
        relations = [pair for pair in file.all(schema.Relation) if self._note_relation(*pair)]
        for place, relation in relations:
            self._relation(place, relation)
        self._bound_the_untied()
        for place, constraint in file.all(schema.Constraint):
            self._constraint(place, constraint)
        for place, penalty in file.all(schema.Penalty):
            self._penalty(place, penalty)

    def _present(self, label: str) -> Array:
        holders = self.family.holders[label]
        return np.asarray(np.any([self._has_point[name] for name in holders], axis=0))

    def _has(self, *labels: str) -> bool:
        return all(label in self.family.components for label in labels)

    def _free(self, label: str) -> Array:
        return ~self._tied.get(label, np.zeros(len(self.positions), bool))

    def _add(
        self, kind: str, chosen: Array, written: Sequence[schema.Span] | None, **keys: Any
    ) -> None:
        for region in regions(self.axis, self.positions, chosen, written):
            self.family.add(kind, **keys, **region)

    def _oscillating(self, place: Place, item: schema.Relation | schema.Penalty) -> bool:
        """Our sine has the other sign, and oscillations differ in more than a factor."""
        for label in (item.source, item.target):
            if self.family.components[label].name in self.family.oscillating:
                message = f"A tie to the oscillation '{label}' is not translated. Import with "
                remedy = "exact=True, or remove it here and add it to the imported analysis."
                self.file.findings.fault(place, message + remedy)
                return True
        return False

    def _related(self, item: schema.Relation) -> Array:
        return np.asarray(covered(self._aligned, item.interval) & self._present(item.source))

    def _note_relation(self, place: Place, item: schema.Relation) -> bool:
        """Whether it is to be translated."""
        self.file.name(item.parameter, *place, "parameter")
        if not self._has(item.source, item.target) or not (chosen := self._related(item)).any():
            return False
        self.applied.add(place)
        if self._oscillating(place, item):
            return False
        if item.source == item.target or (chosen & ~self._free(item.target)).any():
            message = f"'{item.target}' can follow one other component at each point. Narrow this."
            self.file.findings.fault(place, message)
            return False
        self._tied[item.target] = chosen | ~self._free(item.target)
        return True

    def _relation(self, place: Place, item: schema.Relation) -> None:
        factor, chosen = self.file.name(item.parameter, *place, "parameter"), self._related(item)
        source, target = (self.family.components[label] for label in (item.source, item.target))
        if (chained := chosen & ~self._free(item.source)).any() and self.file.follows(
            place,
            f"'{item.source}' itself follows another component. The chain is followed, "
            f"where pyglotaran leaves '{item.target}' out of the fit.",
        ):
            self._add("zero", chained, item.interval, component=target.name)
            self._left_out.add(item.target)
            chosen &= ~chained
        scaled = product(factor, ratio(target.gain, source.gain))
        keys = {"component": target.name, "to": source.name, "factor": scaled}
        self._add("equal", chosen, item.interval, **keys)
        if any(self.file.parameters.value(each) < 0 for each in (factor, scaled)):
            self.family.signed.add(target.name)

    def _bound_the_untied(self) -> None:
        for label in self._tied:
            name = self.family.components[label].name
            if self.family.nonnegative and name in self.family.signed:
                self._add("bounds", self._free(label), None, component=name, min=0)

    def _constraint(self, place: Place, item: schema.Constraint) -> None:
        if self._has(item.target):
            chosen = covered(self._aligned, item.interval) == (item.type == "zero")
            # Where a component follows another, pyglotaran lets the relation win.
            chosen &= self._free(item.target)
            name = self.family.components[item.target].name
            self._add("zero", chosen, item.interval, component=name)
            if chosen.any() or item.type == "only":
                self.applied.add(place)

    def _penalty(self, place: Place, item: schema.Penalty) -> None:
        factor = self.file.name(item.parameter, *place, "parameter")
        if not self._has(item.source, item.target):
            return
        labels, written = (item.source, item.target), (item.source_intervals, item.target_intervals)
        sides = [
            [snapped(self._aligned, s) for s in spans if s[0] <= self._aligned.max()]
            for spans in written
        ]
        counts = [covered(self._aligned, spans).astype(int) for spans in sides]
        theirs = [self._counted(spans) for spans in written]
        if not np.array_equal(counts, theirs):
            self.applied.add(place)
            message = "The areas cover their intervals. pyglotaran misses points, often all of "
            message += "them, on an axis that does not ascend."
            if np.max(theirs) > 1:
                message = "Its intervals overlap. A point counts once, and in pyglotaran twice."
            counts = theirs if self.file.follows(place, message) else counts
        if not all(c[self._present(label)].any() for c, label in zip(counts, labels, strict=True)):
            return
        self.applied.add(place)
        if self._oscillating(place, item):
            return
        if self._left_out.intersection(labels):
            message = "pyglotaran counts the area of a component that it leaves out of the fit."
            self.file.findings.differs(place, f"{message} Here that area is zero.")
        self._compare_scales(place, counts[0] + counts[1] > 0)
        source, target = (self.family.components[label] for label in labels)
        if source.gain != "1" or counts[0].max() > 1:
            source = self._stand_in(item.source, counts[0])
        if counts[1].max() > 1:
            target = self._stand_in(item.target, counts[1])
        own, other = (
            regions(self.axis, self.positions, count > 0, spans)
            for count, spans in zip(counts, sides, strict=True)
        )
        where: dict[str, Any] = dict(own[0]) if len(own) == 1 else {"regions": own}
        if own != other:
            where["to_regions"] = other
        tie = {"component": source.name, "to": target.name, "factor": ratio(factor, target.gain)}
        self.family.add("equal_area", **tie, weight=abs(item.weight), **where)

    def _counted(self, spans: Sequence[schema.Span]) -> Array:
        """How often pyglotaran counts each position in an area."""
        first, counts = self.members[0], np.zeros(len(self.positions), int)
        order = np.arange(len(self.positions))
        if all(np.array_equal(first.matched, member.matched) for member in self.members):
            order = np.searchsorted(self.positions, first.matched)  # it sorts only axes that differ
        axis = self._aligned[order]
        for low, high in spans:
            if low <= axis[-1]:
                ends = sorted([max(low, axis.min()), min(high, axis.max())])
                counts[np.unique(order[sliced(axis, (ends[0], ends[1]))])] += 1
        return counts

    def _stand_in(self, label: str, counts: Array) -> Component:
        """A component with no curve, whose amplitudes are the terms of pyglotaran's sum."""
        family, real = self.family, self.family.components[label]
        name = unused(f"{real.name}_area", family.taken, joint="_")
        for names in (family.taken, family.names, family.signed):
            names.add(name)
        for dataset in family.holders[label] & self.datasets.keys():
            term = {"type": "function", "name": name, "expression": "0"}
            self.datasets[dataset]["model"]["terms"].append(term)
        counts = np.maximum(counts, 1)  # outside the area, any will do
        for count in np.unique(counts):
            keys = {"component": name, "to": real.name, "factor": ratio(str(count), real.gain)}
            self._add("equal", counts == count, None, **keys)
        return Component(name, "1")

    def _compare_scales(self, place: Place, chosen: Array) -> None:
        alone, table = np.sum(list(self._has_point.values()), axis=0) == 1, self.file.parameters
        for member in self.members if self.family.linked else ():
            scale = table.names.get(member.item.scale or "", "1")
            matters = table.value(scale) != 1 or (self.file.exact and not table.is_fixed(scale))
            if not matters or not (alone & chosen & self._has_point[member.label]).any():
                continue
            if member.label in self.datasets and self.file.follows(
                place,
                f"The areas allow for the scale of '{member.label}' at every point. "
                "pyglotaran leaves it out where no other dataset has the point.",
            ):
                names = np.where(np.isin(member.matched, self.positions[alone]), "1", scale)
                positions, label = member.data.positions(self.axis), f"{member.label}_scale"
                scale = table.staircase(label, self.axis, positions, names.tolist())
                self.datasets[member.label]["scale"] = 1.0 if scale == "1" else scale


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


def amplitudes(families: Sequence[Family], shared: bool, tolerance: float) -> Mapping[str, Any]:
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
        keys |= {"shared": shared, "tolerance": tolerance}
    return keys

"""Which amplitude each curve of each column takes, once sharing and the rules are applied."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.names import Resolver
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import SPECTRAL_AXES, coordinate_of, inside
from varpro_workbench.errors import Place, refuse, suggest, within
from varpro_workbench.fitting.positions import Matched, split_as
from varpro_workbench.fitting.traces import Traces
from varpro_workbench.model.amplitudes import Equal, Rule, chosen, rules_of
from varpro_workbench.model.model import resonances

# A component, and the dataset that has it to itself, or else the axes on which it is shared.
Key = tuple[str, str | tuple[str, ...]]


@dataclass(frozen=True)
class Tie:
    """In some columns, a curve takes the amplitude `key` times some factors."""

    columns: Array
    key: Key
    rules: tuple[int, ...] = ()  # the `equal` rules that lead there


@dataclass
class DatasetLayout:
    """One dataset's part of the layout."""

    components: Sequence[str]
    ties: list[list[Tie]] = field(default_factory=list)  # for each component
    group: Array = field(init=False)  # (columns,)
    target: Array = field(init=False)  # (columns, components)


def _distinct(values: Array) -> tuple[Array, Array]:
    """Where each distinct value first stands, and which of them each entry is."""
    if (values[1:] > values[:-1]).all():
        return np.arange(len(values)), np.arange(len(values))
    if (values[1:] >= values[:-1]).all():
        new = np.concatenate([[True], values[1:] > values[:-1]])
        return np.flatnonzero(new), np.cumsum(new) - 1
    return np.unique(values, return_index=True, return_inverse=True)[1:]


class Layout:
    def __init__(
        self, analysis: Analysis, traces: Mapping[str, Traces], matched: Callable[[str], Matched]
    ) -> None:
        self.analysis = analysis
        self.rules, self.traces, self.matched = analysis.amplitudes, traces, matched
        self.placed = {name: DatasetLayout(analysis.model_of(name).components) for name in traces}
        self.notes: list[str] = []
        self.shape_axes = {shape.name: self._shape_axis() for shape in self.rules.shapes}
        self._check_axes()
        self.keys = {self.key(d, c) for d, placed in self.placed.items() for c in placed.components}
        for dataset, placed in self.placed.items():
            every = np.ones(len(traces[dataset].data), bool)
            placed.ties = [list(self._ties(dataset, dataset, c, every)) for c in placed.components]
        self.family = self._families()
        self._note_unshared()
        self._number_amplitudes()
        self._set_bounds()

    def site_axes(self, dataset: str, component: str | None = None) -> tuple[str, ...]:
        """The axes along which a component's amplitude changes."""
        constant = (*self.rules.shared_over, self.shape_axes.get(component or ""))
        return tuple(sorted(axis for axis in self.traces[dataset].axes if axis not in constant))

    def key(self, dataset: str, component: str) -> Key:
        shared = self.rules.shared
        if shared is None:
            shared = any(axis in SPECTRAL_AXES for axis in self.traces[dataset].axes)
        return component, self.site_axes(dataset) if chosen(shared, component) else dataset

    def sites(self, dataset: str, axes: Sequence[str]) -> Array:
        """A number for each column, equal where columns of any datasets agree on those axes."""
        traces, sites = self.traces[dataset], np.zeros(len(self.traces[dataset].data), np.int64)
        for axis in axes:
            matched = self.matched(axis)
            sites = sites * len(matched.positions) + traces.spread(axis, matched.index[dataset])
        return sites

    def within_region(self, dataset: str, region: Mapping[str, tuple[float, float]]) -> Array:
        """Matched positions count as one, so that a rule treats all datasets alike."""
        traces = self.traces[dataset]
        columns = np.ones(len(traces.data), bool)
        for axis, interval in region.items():
            if axis not in traces.axes:
                return ~columns
            matched = self.matched(axis)
            found = inside(matched.positions, interval)[matched.index[dataset]]
            columns &= traces.spread(axis, found)
        return columns

    def _shape_axis(self) -> str:
        axes = dict.fromkeys(axis for traces in self.traces.values() for axis in traces.axes)
        found = [axis for axis in axes if axis in (*SPECTRAL_AXES, "energy") or len(axes) == 1]
        if len(found) != 1:
            message = "Shapes need one spectral axis beside the axis that the model runs along."
            raise refuse(message, "amplitudes", "shapes")
        return found[0]

    def _check_axes(self) -> None:
        known = [axis for traces in self.traces.values() for axis in traces.axes]
        for axis in self.rules.shared_over:
            if axis not in known:
                message = f"Amplitudes do not vary along '{axis}'. {suggest(axis, known)}"
                raise refuse(message, "amplitudes", "shared_over")
        for place, rule in rules_of(self.rules):
            with within("amplitudes", *place):
                self._check_rule(place, rule, known)

    def _check_rule(self, place: Place, rule: Rule, known: list[str]) -> None:
        users = [
            dataset
            for dataset, placed in self.placed.items()
            if rule.dataset in (None, dataset) and rule.component in placed.components
        ]
        if not users:
            raise refuse(f"The dataset '{rule.dataset}' has no '{rule.component}'.", "dataset")
        for axis in rule.axes:
            if axis not in known:
                coordinate_of(self.traces[users[0]].array, axis)
                raise refuse(f"Amplitudes do not vary along '{axis}'. {suggest(axis, known)}", axis)
        if not any(self.within_region(dataset, rule.region).any() for dataset in users):
            self.notes.append(f"amplitudes.{place[0]}[{place[1]}] covers no point. Move it.")

    def _ties(
        self, dataset: str, owner: str, component: str, columns: Array, path: tuple[int, ...] = ()
    ) -> Iterator[Tie]:
        """Follow the rules for `owner`'s component, in some columns of `dataset`."""
        for zero in self.rules.zero:
            if zero.applies(owner, component):
                columns = columns & ~self.within_region(dataset, zero.region)
        taken = np.zeros(len(columns), bool)
        for number, rule in enumerate(self.rules.equal):
            if not rule.applies(owner, component) or not self._has_target(rule, owner, number):
                continue
            if not (own := columns & self.within_region(dataset, rule.region)).any():
                continue
            place = ("amplitudes", "equal", number)
            if number in path:
                raise refuse(f"The rules lead from '{component}' back to it. Remove one.", *place)
            if (own & taken).any():
                raise refuse(f"An earlier rule ties '{component}' there too. Narrow one.", *place)
            if owner != dataset and self._differs(rule.factor, dataset, owner):
                raise refuse(
                    f"'{dataset}' is tied to '{component}' of '{owner}', but this factor differs "
                    f"between them. Tie '{dataset}' to '{rule.to}' itself, with the whole factor.",
                    *place,
                )
            taken |= own
            yield from self._ties(dataset, rule.to_dataset or owner, rule.to, own, (*path, number))
        if (rest := columns & ~taken).any():
            yield Tie(rest, self.key(owner, component), path)

    def _differs(self, factor: float | str, first: str, second: str) -> bool:
        """Whether an expression may have another value in one dataset than in the other."""
        if not isinstance(factor, str):
            return False
        parameters = self.analysis.parameters
        ours, theirs = (self.analysis.datasets[name].use for name in (first, second))
        leaves, met = Resolver(parameters, ours).reached(factor)
        traces = self.traces[first]
        return any(ours.get(name) != theirs.get(name) for name in met) or any(
            parameters[name].per == "dataset"
            if name in parameters
            else name in traces.array.coords and name not in self.site_axes(first)
            for name in leaves
        )

    def _has_target(self, rule: Equal, owner: str, number: int) -> bool:
        other, place = rule.to_dataset, ("amplitudes", "equal", number, "to_dataset")
        if other is None:
            return self.key(owner, rule.to) in self.keys
        if rule.to not in self.placed[other].components:
            raise refuse(f"The dataset '{other}' has no '{rule.to}'.", *place)
        if self.site_axes(other) != self.site_axes(owner):
            raise refuse(f"'{owner}' and '{other}' have different axes to match on.", *place)
        return (other, rule.to) != (owner, rule.component)

    def _families(self) -> dict[str, int]:
        """Datasets with an amplitude in common get one number."""
        family = {dataset: number for number, dataset in enumerate(self.placed)}
        first: dict[Key, str] = {}
        for dataset, placed in self.placed.items():
            for key in {tie.key for ties in placed.ties for tie in ties}:
                ours, theirs = family[dataset], family[first.setdefault(key, dataset)]
                if ours != theirs:
                    family = {d: theirs if n == ours else n for d, n in family.items()}
        return family

    def _note_unshared(self) -> None:
        """Amplitudes that are meant to be shared cannot be, if they lie on different axes."""
        first: dict[str, tuple[str, Key]] = {}
        for dataset, placed in self.placed.items():
            for component in placed.components:
                if isinstance((key := self.key(dataset, component))[1], str):
                    continue
                other, theirs = first.setdefault(component, (dataset, key))
                if key != theirs and self.family[dataset] != self.family[other]:
                    axes = [", ".join(each[1]) or "no axis" for each in (key, theirs)]
                    self.notes.append(
                        f"The amplitudes of '{dataset}' and '{other}' are not shared, as they vary "
                        f"along different axes ({axes[0]}; {axes[1]}). Give them the same axes, "
                        "list the extra one in `amplitudes.shared_over`, or set 'shared: false'."
                    )

    def _number_amplitudes(self) -> None:
        """Give each column its group, and each amplitude its place in that group."""
        shaped = set(self.shape_axes.values())
        sites = {d: self.sites(d, self.site_axes(d)) for d in self.placed}
        stride = max(int(each.max()) for each in sites.values()) + 1
        # Those of a single dataset come first, which the core's factorisation is quickest with.
        keys = dict.fromkeys(t.key for p in self.placed.values() for ties in p.ties for t in ties)
        own_first = sorted(keys, key=lambda key: isinstance(key[1], tuple))
        key_numbers = {key: number for number, key in enumerate(own_first)}
        groups, codes = [], []
        for dataset, placed in self.placed.items():
            axes = self.site_axes(dataset)
            coarse = self.sites(dataset, [axis for axis in axes if axis not in shaped])
            groups.append(self.family[dataset] * stride + coarse)
            code = np.full((len(coarse), len(placed.components)), -1, np.int64)
            for number, ties in enumerate(placed.ties):
                for tie in ties:
                    site = coarse if tie.key[0] in self.shape_axes else sites[dataset]
                    own = key_numbers[tie.key] * stride + site
                    np.copyto(code[:, number], own, where=tie.columns)
            codes.append(code)
        # Numbered as they first appear, so that a run of groups is a run of columns.
        first, group = _distinct(np.concatenate(groups))
        if (first[1:] < first[:-1]).any():
            group = np.argsort(np.argsort(first))[group]
        span = max(len(key_numbers), 1) * stride
        tagged = []
        groups = split_as(group, groups)
        for placed, own, code in zip(self.placed.values(), groups, codes, strict=True):
            placed.group = own.astype(np.int64)
            tagged.append((placed.group[:, None] * span + code)[code >= 0])
        if not len(every := np.concatenate(tagged)):
            raise refuse("Every amplitude is set to zero. Remove a rule.", "amplitudes", "zero")
        first, which = _distinct(every)
        leading, owner = _distinct(every[first] // span)
        rank = np.arange(len(first)) - leading[owner]
        ranks = split_as(rank[which], tagged)
        for placed, own, code in zip(self.placed.values(), ranks, codes, strict=True):
            placed.target = code
            code[code >= 0] = own
        self.shape = int(group.max()) + 1, int(rank.max()) + 1

    def _set_bounds(self) -> None:
        self.lower, self.upper = np.full(self.shape, -np.inf), np.full(self.shape, np.inf)
        self.has_points = np.zeros(self.shape, bool)
        self.positive_factors: set[int] = set()  # `equal` rules whose factor carries a sign
        for dataset, placed in self.placed.items():
            weighted = self.traces[dataset].counts > 0
            for number, component in enumerate(placed.components):
                target = placed.target[:, number]
                flat = placed.group * self.shape[1] + target
                self.has_points.ravel()[flat[weighted & (target >= 0)]] = True
                for columns, low, high in self._limits(dataset, component):
                    for tie in placed.ties[number]:
                        if not (own := columns & tie.columns).any():
                            continue
                        least, most = self._divided(low, high, tie)
                        if least > -np.inf:
                            np.maximum.at(self.lower.ravel(), flat[own], least)
                        if most < np.inf:
                            np.minimum.at(self.upper.ravel(), flat[own], most)
        if (self.lower > self.upper).any():
            raise refuse("The bounds leave no value for some amplitude.", "amplitudes", "bounds")

    def _limits(self, dataset: str, component: str) -> Iterator[tuple[Array, float, float]]:
        if chosen(self.rules.nonnegative, component) and not self._is_signed(dataset, component):
            yield self.within_region(dataset, {}), 0.0, np.inf
        for rule in self.rules.bounds:
            if rule.applies(dataset, component):
                yield self.within_region(dataset, rule.region), rule.min, rule.max

    def _is_signed(self, dataset: str, component: str) -> bool:
        """Whether it is a part of a complex amplitude, which `nonnegative: true` passes over."""
        terms = resonances(self.analysis.model_of(dataset))
        free = (term.components for term in terms if term.phase is None)
        return self.rules.nonnegative is True and any(component in each for each in free)

    def _divided(self, low: float, high: float, tie: Tie) -> tuple[float, float]:
        """The bounds on a tied amplitude, as bounds on the one that it is tied to."""
        scale_free = all(end == 0 or np.isinf(end) for end in (low, high))
        if tie.key[0] in self.shape_axes and not scale_free:
            raise refuse("An amplitude with a shape can only be bounded at 0.", "amplitudes")
        for number in tie.rules:
            factor, place = self.rules.equal[number].factor, ("amplitudes", "equal", number)
            if isinstance(factor, str):
                if not scale_free:
                    message = "With a fitted factor, bound the component named in 'to' instead."
                    raise refuse(message, *place)
                self.positive_factors.add(number)
            elif factor < 0 and low == 0 and chosen(self.rules.nonnegative, tie.key[0]):
                message = "Two non-negative amplitudes cannot differ by a negative factor."
                raise refuse(f"{message} Take one out of 'nonnegative'.", *place)
            elif factor == 0:
                return -np.inf, np.inf
            else:
                low, high = sorted((low / factor, high / factor))
        return low, high

    @cached_property
    def linked(self) -> dict[str, int]:
        """For each dataset that shares amplitudes, how many of its columns found a partner."""
        members = list(self.family.values())
        sharing = [d for d, number in self.family.items() if members.count(number) > 1]
        count = np.zeros(self.shape[0], int)
        for dataset in sharing:
            count[self.placed[dataset].group] += 1
        return {d: int((count[self.placed[d].group] > 1).sum()) for d in sharing}

"""Edits of the kinetics: states, arrows, rates, and the number of decays."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, product
from typing import Any, NamedTuple

from varpro_workbench.analysis.analysis import Analysis, dataset_named
from varpro_workbench.analysis.editing.parameters import is_held, with_setting
from varpro_workbench.analysis.editing.structure import END, at, components_of, edited, models_of
from varpro_workbench.analysis.names import model_place
from varpro_workbench.data.axes import colour_axis
from varpro_workbench.errors import Place, refuse
from varpro_workbench.model.amplitudes import components_named
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.decays import (
    Decays,
    Parallel,
    Sequential,
    as_scheme,
    decays_as_scheme,
    letter,
)
from varpro_workbench.model.terms.scheme import (
    GROUND,
    Scheme,
    are_renamed,
    arrows_of,
    parse_reaction,
    reactions_in,
)
from varpro_workbench.spec.base import formulas
from varpro_workbench.spec.expression import NAME, parse
from varpro_workbench.text import unused

Quantities = Mapping[str, float | str]
_RECIPROCAL = re.compile(rf"1 / ({NAME.pattern})")


def _states(reactions: Iterable[str]) -> list[str]:
    return [name for each in reactions for side in parse_reaction(each) for name in side]


def _renames(old: Collection[str], new: Collection[str]) -> dict[str, str]:
    """The states that only change their names: all at once, or each with just the arrows it had."""

    def touching(reactions: Collection[str], state: str) -> list[str]:
        return [text for text in reactions if state in _states([text])]

    before, after = (list(dict.fromkeys(_states(each))) for each in (old, new))
    gone, fresh = set(before) - set(after), set(after) - set(before)
    names = {a: b for a, b in zip(before, after, strict=False) if a in gone and b in fresh}
    if are_renamed(old, new, names):
        return names
    pairs = product(gone, fresh)
    alike = [(a, b) for a, b in pairs if are_renamed(touching(old, a), touching(new, b), {a: b})]
    named = Counter(name for pair in alike for name in pair)
    return {a: b for a, b in alike if named[a] == named[b] == 1}


def _pulse_for(reactions: Iterable[str]) -> dict[str, float]:
    """Where the pulse must go for every compartment to be reached, if nothing else is said."""
    steps = [parse_reaction(reaction) for reaction in reactions]
    made = {name for before, after in steps for name in after if name not in before}
    pulse, reached = dict[str, float](), set[str]()
    for name in sorted((name for before, _ in steps for name in before), key=made.__contains__):
        if name not in reached:
            pulse[name] = 1.0
            reached.add(name)
            for before, after in steps * len(steps):
                reached.update(after if reached.issuperset(before) else ())
    return pulse


class FreeDecays(NamedTuple):
    """Kinetics that are no more than a list of lifetimes, so that they can be dealt out anew."""

    lifetimes: tuple[float, ...]  # NaN is yet to be found
    lasting: bool  # whether a last state does not decay
    chain: bool  # or else side by side


@dataclass(frozen=True)
class SchemeEditor:
    """A dataset's first scheme, or else its first decays read as one. Each edit gives an analysis.

    A compartment with no arrow yet is held in `initial`, at 0.
    """

    analysis: Analysis
    dataset: str
    place: Place
    scheme: Scheme | None

    @classmethod
    def of(cls, analysis: Analysis, dataset: str | None = None) -> SchemeEditor:
        return cls.every(analysis, dataset_named(analysis, dataset))[0]

    @classmethod
    def every(cls, analysis: Analysis, dataset: str) -> list[SchemeEditor]:
        """One for each scheme and then for each term of decays, or else one with no scheme yet."""
        terms, place = analysis.model_of(dataset).terms, (*model_place(analysis, dataset), "terms")
        return [
            cls(analysis, dataset, (*place, number), as_scheme(term))
            for kind in (Scheme, Decays)
            for number, term in enumerate(terms)
            if isinstance(term, kind)
        ] or [cls(analysis, dataset, (*place, END), None)]

    @property
    def names(self) -> tuple[str, ...]:
        return self.scheme.components if self.scheme else ()

    @property
    def initial(self) -> Quantities:
        return self.scheme.initial if self.scheme else {}

    @property
    def reactions(self) -> Quantities:
        return self.scheme.reactions if self.scheme else {}

    @property
    def text(self) -> str:
        """The reactions, joined into chains where one starts as the last has ended."""
        chains: list[list[str]] = []  # of states, with an arrow between each two
        last: list[str] = []
        for reaction in self.reactions:
            before, after = (side.strip() for side in re.split(r"\s->\s", reaction))
            if last[-3:] == [after, "->", before]:
                last[-2] = "<->"
            elif last := next((chain for chain in chains if chain[-1] == before), []):
                last += ["->", after]
            else:
                chains.append(last := [before, "->", after])
        return "; ".join(map(" ".join, chains))

    def new_name(self, *taken: str) -> str:
        used = {*components_of(self.analysis), *taken}
        return next(name for name in map(letter, count()) if name not in used)

    def parameter_of(self, reaction: str) -> tuple[str, bool] | None:
        """The one parameter that sets an arrow's rate, and whether it is the lifetime."""
        rate = str(self.reactions[reaction]).strip()
        name = found[1] if (found := _RECIPROCAL.fullmatch(rate)) else rate
        name = str(self.analysis.datasets[self.dataset].use.get(name, name))
        parameter = self.analysis.parameters.get(name)
        return (name, bool(found)) if parameter and parameter.expression is None else None

    @cached_property
    def _plain(self) -> dict[str, tuple[str, bool]]:
        """The arrows whose parameter is a mere start value, which nothing else refers to."""
        analysis = self.analysis
        named = Counter(name for _, each in formulas(analysis) for name in each.expression.names)
        named.update(name for dataset in analysis.datasets.values() for name in dataset.use)
        found = {reaction: self.parameter_of(reaction) for reaction in self.reactions}
        return {
            reaction: own
            for reaction, own in found.items()
            if own and named[own[0]] == 1 and not is_held(analysis.parameters[own[0]])
            if own[0] in parse(str(self.reactions[reaction])).names
        }

    @property
    def free_parameters(self) -> dict[str, bool]:
        """Those that are mere start values of one arrow each, and whether they are lifetimes."""
        return dict(self._plain.values())

    @cached_property
    def free_decays(self) -> FreeDecays | None:
        """None unless these are the only kinetics, and no rule, bound or link tells them apart."""
        analysis, scheme = self.analysis, self.scheme
        model, *others = models_of(analysis).values()
        if scheme is None or others or sum(isinstance(t, Scheme | Decays) for t in model.terms) > 1:
            return None
        if scheme.pulses or model.anisotropy or any(components_named(analysis.amplitudes)):
            return None
        count, lasting = len(self.reactions), len(self.names) - len(self.reactions)
        # A lone state is the start of a chain where spectra evolve, and else one of several decays.
        array = analysis.datasets[self.dataset].prepared()
        evolves = len(self.names) > 1 or bool(colour_axis(array, model.along))
        chain = len(self.initial) == 1 and evolves
        plain = decays_as_scheme(self.names, list(self.reactions.values()), chain)
        if lasting not in (0, 1) or len(self._plain) < count or plain != scheme:
            return None
        times = []
        for name, is_lifetime in self.free_parameters.items():
            value = analysis.parameters[name].value
            known = value if isinstance(value, float) and value else math.nan
            times.append(known if is_lifetime else 1 / known)
        return FreeDecays(tuple(times), bool(lasting), chain)

    def with_decays(self, decays: FreeDecays) -> Analysis:
        """These in place of the kinetics, under the names that they have as far as those go."""
        count = len(decays.lifetimes) + decays.lasting
        names, term = list(self.names[:count]), at(self.analysis, self.place)
        while len(names) < count:
            names.append(self.new_name(*names))
        as_times = isinstance(term, Decays) and bool(term.lifetimes) and not decays.lasting
        spare = [name for name, is_time in self.free_parameters.items() if is_time == as_times]
        starts: dict[str, Any] = {}
        for time in decays.lifetimes:
            taken = [*self.analysis.parameters, *starts]
            name = spare.pop(0) if spare else unused("tau" if as_times else "k", taken, True)
            starts[name] = "auto" if math.isnan(time) else time if as_times else 1 / time
        new: Term = decays_as_scheme(names, list(starts), decays.chain)
        if isinstance(term, Decays) and not decays.lasting:
            keys: dict[str, Any] = {"lifetimes" if as_times else "rates": list(starts)}
            new = (Sequential if decays.chain else Parallel)(names=tuple(names), **keys)
        return edited(self.analysis, {self.place: new}, starts)

    def _redrawn(
        self,
        reactions: Mapping[str, float | str | None],
        initial: Quantities,
        kept: Iterable[str] = (),
        **more: Any,
    ) -> Analysis:
        """A rate of None gets a new parameter. `kept` stay even if no arrow touches them."""
        declared, rates, starts = self.analysis.parameters, dict(reactions), dict[str, Any]()
        for reaction in (reaction for reaction, rate in reactions.items() if rate is None):
            rates[reaction] = name = unused("k", [*declared, *starts], numbered=True)
            starts[name] = "auto"
        # A lifetime is kept above zero only while it stands alone, which in a rate it does not.
        for name in at(self.analysis, (*self.place, "lifetimes")) or ():
            if (own := declared.get(name)) and own.expression is None and own.min is None:
                starts[name] = own.replace(min=0)
        joined, filled = _states(rates), {n: share for n, share in initial.items() if share != 0}
        if joined and not filled.keys() & set(joined):
            filled = {joined[0]: 1.0} | filled
        filled |= {name: 0.0 for name in kept if name not in joined and name not in filled}
        more |= {"initial": filled, "reactions": rates}
        scheme = (self.scheme.replace if self.scheme else Scheme)(**more) if filled else None
        return edited(self.analysis, {self.place: scheme}, starts)

    def with_compartment(self, name: str) -> Analysis:
        return self._redrawn(self.reactions, self.initial or {name: 1.0}, (*self.names, name))

    def without_compartment(self, name: str, bridged: bool = False) -> Analysis:
        """If `bridged`, what flowed into it goes on to where it led."""
        onward = next(
            (b for a, b in (arrows_of(each)[0] for each in self.reactions) if a == name), GROUND
        )
        reactions: dict[str, float | str] = {}
        for text, rate in self.reactions.items():
            source, target = arrows_of(text)[0]
            if name not in _states([text]):
                reactions[text] = rate
            elif bridged and target == name and source != onward:
                reactions.setdefault(f"{source} -> {onward}", rate)
        initial = {other: share for other, share in self.initial.items() if other != name}
        kept = [other for other in self.names if other != name]
        if bridged and name in self.initial and onward in kept:
            initial.setdefault(onward, self.initial[name])
        if kept and not reactions and not any(initial.values()):
            initial = {kept[0]: 1.0}
        return self._redrawn(reactions, initial, kept)

    def renamed(self, old: str, new: str) -> Analysis:
        new = new.strip()
        if not new or re.search(r"[;,\n→⇌]|->|(^|\s)\+(\s|$)", new):
            raise refuse("Give it a name with no arrow, comma, semicolon or lone plus in it.")
        if new != old and new in (GROUND, *self.analysis.model_of(self.dataset).components):
            raise refuse(f"'{new}' is taken. Choose another name.")

        def swapped(table: Quantities) -> dict[str, float | str]:
            split = {key: re.split(r"(\s+->\s+|\s+\+\s+)", key) for key in table}
            return {"".join(new if p == old else p for p in split[k]): v for k, v in table.items()}

        pulses = [
            pulse.replace(moves=swapped(pulse.moves), adds=swapped(pulse.adds))
            for pulse in (self.scheme.pulses if self.scheme else ())
        ]
        kept = (new if name == old else name for name in self.names)
        return self._redrawn(swapped(self.reactions), swapped(self.initial), kept, pulses=pulses)

    def with_pulse(self, name: str, share: float | str) -> Analysis:
        initial = {**self.initial, name: share}
        if not any(initial.values()):
            raise refuse("The pulse must fill something. Send it to another compartment first.")
        return self._redrawn(self.reactions, initial, self.names)

    def with_arrow(self, source: str, target: str) -> Analysis:
        reaction = f"{source} -> {target}"
        if parse_reaction(reaction) in map(parse_reaction, self.reactions):
            raise refuse(f"There is an arrow from {source} to {target} already.")
        return self._redrawn({**self.reactions, reaction: None}, self.initial, self.names)

    def without_arrow(self, reaction: str) -> Analysis:
        reactions = {text: rate for text, rate in self.reactions.items() if text != reaction}
        return self._redrawn(reactions, self.initial, self.names)

    def with_formula(self, reaction: str, rate: float | str) -> Analysis:
        """Write a rate as a name, a constant or an expression such as `branch * k1`."""
        return self._redrawn({**self.reactions, reaction: rate}, self.initial, self.names)

    def with_rate(self, reaction: str, rate: float) -> Analysis:
        if not 0 < rate < math.inf:
            raise refuse("Give a number above 0.")
        if isinstance(self.reactions[reaction], float):
            return self.with_formula(reaction, rate)
        if (found := self.parameter_of(reaction)) is None:
            raise refuse("This rate follows an expression. Change that, or its parameters.")
        copy = self.dataset if self.analysis.parameters[found[0]].per == "dataset" else None
        return with_setting(self.analysis, found[0], copy, "value", 1 / rate if found[1] else rate)

    def from_text(self, text: str) -> Analysis:
        """The scheme that is written out. The pulse goes to the heads of its chains, unless it has
        been sent somewhere special."""
        wanted = reactions_in(text)
        initial = {name: share for name, share in self.initial.items() if share != 0}
        if initial == _pulse_for(self.reactions) and not (self.scheme and self.scheme.pulses):
            return self._redrawn(self._rates_for(wanted), _pulse_for(wanted))
        names, states = _renames(self.reactions, wanted), _states(wanted)
        kept = {new: share for n, share in initial.items() if (new := names.get(n, n)) in states}
        return self._redrawn(self._rates_for(wanted), kept)

    def preset(self, chain: bool) -> Analysis:
        """The compartments in a chain, or side by side."""
        names = self.names or (first := self.new_name(), self.new_name(first))
        plain = decays_as_scheme(names, [1.0] * len(names), chain)
        return self._redrawn(self._rates_for(list(plain.reactions)), plain.initial)

    def _rates_for(self, wanted: Sequence[str]) -> dict[str, float | str | None]:
        """An arrow keeps its rate if it stays, is renamed, or only ends somewhere else.

        Any other rate serves a new arrow only if it is a mere start value.
        """
        names = _renames(self.reactions, wanted)
        left = {parse_reaction(text).renamed(names): text for text in self.reactions}
        sources = {text: left.pop(parse_reaction(text), None) for text in wanted}
        for text in (text for text in wanted if sources[text] is None):
            like = (each for each in left if each.reactants == parse_reaction(text).reactants)
            sources[text] = left.pop(found) if (found := next(like, None)) else None
        spare = (text for text in left.values() if text in self._plain)
        return {text: self.reactions.get(own or next(spare, "")) for text, own in sources.items()}


def scheme_from(text: str) -> Scheme:
    """With the rates k1, k2, ... in the order written."""
    reactions = reactions_in(text)
    rates = {reaction: f"k{number}" for number, reaction in enumerate(reactions, 1)}
    return Scheme(initial=_pulse_for(reactions), reactions=rates)

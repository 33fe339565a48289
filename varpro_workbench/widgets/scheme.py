"""The kinetic scheme as the editor sees it, and the edits made there."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.names import model_place
from varpro_workbench.discovery.quick import reactions_in
from varpro_workbench.errors import Place, refuse
from varpro_workbench.model.amplitudes import components_named
from varpro_workbench.model.reactions import GROUND, parse_reaction
from varpro_workbench.model.terms.decays import Decays, Sequential, letter
from varpro_workbench.model.terms.scheme import Scheme
from varpro_workbench.results.result import fit_analysis
from varpro_workbench.spec.base import keys_of
from varpro_workbench.spec.expression import NAME
from varpro_workbench.widgets import edits
from varpro_workbench.widgets.parameters import with_setting
from varpro_workbench.widgets.typed import quantity_in

Quantities = Mapping[str, float | str]
DRAWN = (Scheme, Decays)  # the terms that the picture can show, the preferred first
_RECIPROCAL = re.compile(rf"1 / ({NAME.pattern})")


def ends(reaction: str) -> tuple[str, str]:
    """The two compartments that a reaction's arrow joins."""
    reactants, products = parse_reaction(reaction)
    return reactants[0], next((name for name in products if name != reactants[0]), GROUND)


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


def _reciprocal(lifetime: float | str) -> float | str:
    if not isinstance(lifetime, str):
        return 1 / lifetime
    return f"1 / {lifetime}" if NAME.fullmatch(lifetime) else f"1 / ({lifetime})"


def _as_scheme(term: Decays) -> Scheme:
    names = term.components
    rates = term.rates or tuple(map(_reciprocal, term.lifetimes))
    chain = isinstance(term, Sequential)
    targets = (*names[1:], GROUND) if chain else (GROUND,) * len(names)
    reactions = {f"{a} -> {b}": rate for a, b, rate in zip(names, targets, rates, strict=True)}
    return Scheme(initial=dict.fromkeys(names[:1] if chain else names, 1), reactions=reactions)


@dataclass(frozen=True)
class Drawing:
    """A dataset's first scheme, or else its first decays read as one. Each edit gives an analysis.

    A compartment with no arrow yet is held in `initial`, at 0.
    """

    analysis: Analysis
    dataset: str
    place: Place
    scheme: Scheme | None

    @classmethod
    def of(cls, analysis: Analysis, dataset: str) -> Drawing:
        terms, place = analysis.model_of(dataset).terms, (*model_place(analysis, dataset), "terms")
        for kind in DRAWN:
            for number, term in enumerate(terms):
                if isinstance(term, kind):
                    scheme = _as_scheme(term) if isinstance(term, Decays) else term
                    assert isinstance(scheme, Scheme)
                    return cls(analysis, dataset, (*place, number), scheme)
        return cls(analysis, dataset, (*place, edits.END), None)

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
        chains: list[list[str]] = []
        for reaction in self.reactions:
            before, after = (side.strip() for side in re.split(r"\s->\s", reaction))
            if chain := next((chain for chain in chains if chain[-1] == before), None):
                chain.append(after)
            else:
                chains.append([before, after])
        return "; ".join(" -> ".join(chain) for chain in chains)

    def _redrawn(
        self,
        reactions: Mapping[str, float | str | None],
        initial: Quantities,
        kept: tuple[str, ...] = (),
        **more: Any,
    ) -> Analysis:
        """A rate of None gets a new parameter. `kept` stay even if no arrow touches them."""
        rates, starts = dict(reactions), dict[str, Any]()
        for reaction in (reaction for reaction, rate in reactions.items() if rate is None):
            rates[reaction] = name = edits.unused("k", [*self.analysis.parameters, *starts], True)
            starts[name] = "auto"
        joined = [name for each in rates for side in parse_reaction(each) for name in side]
        filled = {name: share for name, share in initial.items() if share != 0}
        if joined and not filled.keys() & set(joined):
            filled = {joined[0]: 1.0} | filled
        filled |= {name: 0.0 for name in kept if name not in joined and name not in filled}
        if not filled:
            return edits.put(self.analysis, self.place, None)
        keys = {"initial": filled, "reactions": rates, **more}
        scheme = self.scheme.replace(**keys) if self.scheme else Scheme(**keys)
        analysis = edits.put(self._lifetimes_positive(), self.place, scheme, starts)
        return Drawing.of(analysis, self.dataset)._fastest_first() if starts else analysis

    def _fastest_first(self) -> Analysis:
        """A plain chain with its starts in falling order. Any other scheme stays as it is.

        With free spectra every order fits alike, but a fast step after a slow one is hardly
        populated, and gets an absurd spectrum.
        """
        analysis, arrows = self.analysis, dict(map(ends, self.reactions))
        name, rates = next(iter(self.initial)), list[str]()
        while (target := arrows.pop(name, None)) is not None:
            rates.append(str(self.reactions.get(f"{name} -> {target}")))
            name = target
        declared = (analysis.parameters.get(rate) for rate in set(rates))
        free = [each for each in declared if each and keys_of(each).keys() == {"value"}]
        chain = len(self.initial) == 1 and len(free) == len(self.reactions) > 1
        if not chain or name != GROUND or any(components_named(analysis.amplitudes)):
            return analysis
        analysis = fit_analysis(analysis, max_iterations=0).analysis
        values = sorted((float(analysis.parameters[r].value or 0) for r in rates), reverse=True)
        return analysis.with_parameters(dict(zip(rates, values, strict=True)))

    def _lifetimes_positive(self) -> Analysis:
        """A lifetime is kept above zero only while it stands alone, which in a rate it does not."""
        declared = self.analysis.parameters
        names = edits.at(self.analysis, (*self.place, "lifetimes")) or ()
        plain = (n for n in names if n in declared and declared[n].expression is None)
        floors = {name: {"min": 0} for name in plain if declared[name].min is None}
        return self.analysis.with_parameters(floors) if floors else self.analysis

    def new_name(self, *taken: str) -> str:
        used = {*self.analysis.model_of(self.dataset).components, *taken}
        return next(name for name in map(letter, count()) if name not in used)

    def with_compartment(self, name: str) -> Analysis:
        return self._redrawn(self.reactions, self.initial or {name: 1.0}, (*self.names, name))

    def without_compartment(self, name: str) -> Analysis:
        def untouched(reaction: str) -> bool:
            return not any(name in side for side in parse_reaction(reaction))

        reactions = {text: rate for text, rate in self.reactions.items() if untouched(text)}
        initial = {other: share for other, share in self.initial.items() if other != name}
        kept = tuple(other for other in self.names if other != name)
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
        kept = tuple(new if name == old else name for name in self.names)
        return self._redrawn(swapped(self.reactions), swapped(self.initial), kept, pulses=pulses)

    def with_pulse(self, name: str, text: str) -> Analysis:
        """Set the share of the pulse that a compartment gets."""
        initial = {**self.initial, name: quantity_in(text or "0")}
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

    def with_formula(self, reaction: str, text: str) -> Analysis:
        """Write a rate as a name, a constant or an expression such as `branch * k1`."""
        reactions = {**self.reactions, reaction: quantity_in(text)}
        return self._redrawn(reactions, self.initial, self.names)

    def parameter_of(self, reaction: str) -> tuple[str, bool] | None:
        """The one parameter that sets an arrow's rate, and whether it is the lifetime."""
        rate = str(self.reactions[reaction]).strip()
        name = found[1] if (found := _RECIPROCAL.fullmatch(rate)) else rate
        name = str(self.analysis.datasets[self.dataset].use.get(name, name))
        parameter = self.analysis.parameters.get(name)
        return (name, bool(found)) if parameter and parameter.expression is None else None

    def with_rate(self, reaction: str, rate: float) -> Analysis:
        if not 0 < rate < float("inf"):
            raise refuse("Give a number above 0.")
        if isinstance(self.reactions[reaction], float):
            return self.with_formula(reaction, repr(rate))
        if (found := self.parameter_of(reaction)) is None:
            raise refuse("This rate follows an expression. Change that, or its parameters.")
        copy = self.dataset if self.analysis.parameters[found[0]].per == "dataset" else None
        return with_setting(self.analysis, found[0], copy, "value", 1 / rate if found[1] else rate)

    def from_text(self, text: str) -> Analysis:
        """Arrows that stay keep their rates, and so does one that only ends somewhere else.

        The pulse goes to the heads of the new chains, unless it has been sent somewhere special.
        """
        wanted = reactions_in(text)
        old = {parse_reaction(reaction): rate for reaction, rate in self.reactions.items()}
        rates = {reaction: old.pop(parse_reaction(reaction), None) for reaction in wanted}
        for reaction in (reaction for reaction in wanted if rates[reaction] is None):
            source = parse_reaction(reaction).reactants
            if like := next((each for each in old if each.reactants == source), None):
                rates[reaction] = old.pop(like)
        # Under other names it is still much the same scheme, so spare rates serve in their order.
        spare = (rate for rate in old.values() if rate in self.analysis.parameters)
        rates = {text: next(spare, None) if rate is None else rate for text, rate in rates.items()}
        names = {name for each in wanted for side in parse_reaction(each) for name in side}
        initial = {name: share for name, share in self.initial.items() if share != 0}
        if initial == _pulse_for(self.reactions) and not (self.scheme and self.scheme.pulses):
            return self._redrawn(rates, _pulse_for(wanted))
        return self._redrawn(rates, {n: s for n, s in initial.items() if n in names})

    def preset(self, chain: bool, size: int = 0) -> Analysis:
        """`size` compartments, or as many as now: in a chain, or side by side."""
        names = list(self.names[: size or None])
        while len(names) < (size or len(self.names) or 2):
            names.append(self.new_name(*names))
        leaving: dict[str, float | str | None] = {}
        for reaction in filter(self.parameter_of, self.reactions):
            leaving.setdefault(ends(reaction)[0], self.reactions[reaction])
        targets = [*names[1:], GROUND] if chain else [GROUND] * len(names)
        reactions = {f"{a} -> {b}": leaving.get(a) for a, b in zip(names, targets, strict=True)}
        return self._redrawn(reactions, dict.fromkeys(names[:1] if chain else names, 1.0))

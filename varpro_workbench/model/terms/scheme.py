"""A kinetic scheme: compartments, and reactions between them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.model.first_order import first_order
from varpro_workbench.model.irf import HasWidth, Response, finite, positive
from varpro_workbench.model.modes import Modes
from varpro_workbench.model.parts import Part
from varpro_workbench.model.scope import Scope
from varpro_workbench.model.terms.base import Term
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.fields import FrozenDict, Lifetime, Quantity, Rate, Table, describe

# Reactions as text: `A -> B`, `A -> ground`, `A + A -> B`.

GROUND = "ground"


class Reaction(NamedTuple):
    reactants: tuple[str, ...]
    products: tuple[str, ...]  # without the ground

    def renamed(self, names: Mapping[str, str]) -> Reaction:
        return Reaction(*(tuple(names.get(name, name) for name in side) for side in self))

    def changes(self, names: Sequence[str]) -> Array:
        """What one event does to each population."""
        return np.array([self.products.count(n) - self.reactants.count(n) for n in names], float)


@lru_cache(maxsize=4096)
def parse_reaction(text: str) -> Reaction:
    sides = re.split(r"\s->\s", text)
    if len(sides) != 2:
        raise refuse("Write one reaction as 'A -> B', with spaces around the arrow.")
    reactants, products = (tuple(n.strip() for n in re.split(r"\s\+\s", side)) for side in sides)
    if not all(reactants + products):
        raise refuse("A name is missing beside an arrow or a plus. Write 'A -> ground' for a loss.")
    if GROUND in reactants:
        raise refuse("Nothing leaves 'ground'. Say where the pulse goes with 'initial'.")
    if reactants == products:
        raise refuse("The reaction changes nothing. Write 'A -> ground' for a loss.")
    return Reaction(reactants, tuple(name for name in products if name != GROUND))


def are_renamed(old: Iterable[str], new: Iterable[str], names: Mapping[str, str]) -> bool:
    """Whether `new` are the `old` reactions under other names."""
    return {parse_reaction(text).renamed(names) for text in old} == set(map(parse_reaction, new))


class Network(NamedTuple):
    names: tuple[str, ...]
    reactions: tuple[Reaction, ...]
    sources: Array  # the first compartment that each reaction drains
    changes: Array  # (reactions, compartments)
    nonlinear: bool


@lru_cache(maxsize=256)
def network(filled: tuple[str, ...], texts: tuple[str, ...]) -> Network:
    """The compartments that the pulse fills come first."""
    reactions = tuple(map(parse_reaction, texts))
    names = tuple(dict.fromkeys([*filled, *(n for r in reactions for side in r for n in side)]))
    sources = np.array([names.index(reaction.reactants[0]) for reaction in reactions], int)
    changes = np.array([r.changes(names) for r in reactions]).reshape(len(texts), len(names))
    return Network(names, reactions, sources, changes, any(len(r.reactants) > 1 for r in reactions))


def reactions_in(text: str) -> list[str]:
    """The single reactions in chains such as `A -> B <-> C; B -> ground`."""
    if not isinstance(text, str):
        raise refuse(f"Expected a scheme such as 'A -> B -> ground' but found {describe(text)}.")
    reactions = []
    for chain in filter(str.strip, re.split(r"[;,\n]", text)):
        pieces = [piece.strip() for piece in re.split(r"(<->|->|→|⇌)", chain)]
        if len(pieces) < 3:
            raise refuse(f"'{chain.strip()}' has no arrow. Write a scheme as 'A -> B -> ground'.")
        for (before, after), arrow in zip(pairwise(pieces[::2]), pieces[1::2], strict=True):
            reactions.append(f"{before} -> {after}")
            if arrow in ("<->", "⇌"):
                reactions.append(f"{after} -> {before}")
    if not reactions:
        raise refuse("The scheme is empty. Write one such as 'A -> B -> ground'.")
    for reaction in reactions:
        with within(reaction):
            parse_reaction(reaction)
    return list(dict.fromkeys(reactions))


class LaterPulse(HasWidth):
    """A pulse after the pump. It moves a share of some populations, or adds to them."""

    delay: Lifetime
    moves: Table[Quantity] = FrozenDict()
    adds: Table[Quantity] = FrozenDict()


class Scheme(Term):
    """One component a compartment. `initial` is used as given, and `ground` is the sink."""

    type: Literal["scheme"] = "scheme"
    initial: Table[Quantity]
    reactions: Table[Rate]
    pulses: tuple[LaterPulse, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        seen, reacting = dict[Reaction, str](), set[str]()
        for text in self.reactions:
            with within("reactions", text):
                reaction = parse_reaction(text)
                if reaction in seen:
                    raise refuse(f"This repeats '{seen[reaction]}'. Add the two rates in one.")
            seen[reaction] = text
            reacting.update(*reaction)
        if not self.initial or GROUND in self.initial:
            raise refuse("Name the compartments that the pulse fills, such as {A: 1}.", "initial")
        if reacting and not reacting & set(self.initial):
            name = next(iter(self.initial))
            raise refuse(f"No reaction has '{name}'. {suggest(name, sorted(reacting))}", "initial")
        for number, pulse in enumerate(self.pulses):
            with within("pulses", number):
                self._check_pulse(pulse)
        if self.pulses and self.nonlinear:
            raise refuse(
                "Later pulses need a first-order scheme. Remove one or the other.", "pulses"
            )
        return self

    def _check_pulse(self, pulse: LaterPulse) -> None:
        moves = [parse_reaction(text) for text in pulse.moves]
        if any(len(move.reactants) > 1 for move in moves):
            raise refuse("A pulse moves one compartment at a time: 'A -> B'.", "moves")
        for name in [*pulse.adds, *(name for move in moves for side in move for name in side)]:
            if name not in self.components:
                raise refuse(f"There is no compartment '{name}'. {suggest(name, self.components)}")

    @property
    def components(self) -> tuple[str, ...]:
        return self.network.names

    @property
    def network(self) -> Network:
        return network(tuple(self.initial), tuple(self.reactions))

    @property
    def nonlinear(self) -> bool:
        return self.network.nonlinear

    def build(self, scope: Scope, response: Response) -> Sequence[Modes | Part]:
        names, reactions, sources, changes, nonlinear = self.network
        with within("reactions"):
            rates = [finite(scope, rate, text) for text, rate in self.reactions.items()]
        initial = [finite(scope, self.initial.get(name, 0.0), "initial") for name in names]
        if nonlinear:
            from varpro_workbench.model.mass_action import mass_action

            return mass_action(names, reactions, rates, initial, response)
        built = [first_order(names, sources, changes, rates, initial, response.span)]

        # The scheme is linear, so a later pulse adds the response to the change that it makes.
        for number, pulse in enumerate(self.pulses):
            with within("pulses", number):
                delay, width = positive(scope, pulse.delay, "delay"), pulse.own_sigma(scope)
                previous = built[-1].delay
                if previous is not None and (delay.value < previous.value).any():
                    raise refuse("List the pulses in order of time.", "delay")
            before = [modes.at(delay) for modes in built]
            jump = [scope.value(pulse.adds.get(name, 0.0)) for name in names]
            for text, share in pulse.moves.items():
                move = parse_reaction(text)
                present = sum((each[move.reactants[0]] for each in before), Dual(0.0))
                moved = present * scope.value(share)
                jump = [old + moved * n for old, n in zip(jump, move.changes(names), strict=True)]
            modes = first_order(names, sources, changes, rates, jump, response.span)
            built.append(replace(modes, delay=delay, width=width))
        return built


def false_grounds(scheme: Scheme) -> list[str]:
    """A question about each state that is named like the sink, and that nothing leaves."""
    left = {name for text in scheme.reactions for name in parse_reaction(text).reactants}
    return [
        f"Is '{name}' the ground state? It is fitted as a state that never decays, with a "
        f"spectrum of its own. Write '{GROUND}' for the sink, or rename a lasting product."
        for name in scheme.components
        if re.fullmatch(r"(?i)ground[ _]?(state)?|g\.?s\.?|s_?0", name)
        and name not in {*left, *scheme.initial}
    ]


def arrows_of(reaction: str) -> list[tuple[str, str]]:
    """The source and the target of each: from the first reactant to every product."""
    (source, *_), products = parse_reaction(reaction)
    made = [name for name in dict.fromkeys(products) if name != source]
    return [(source, name) for name in made or [GROUND]]

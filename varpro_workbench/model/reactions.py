"""Reactions as text: `A -> B`, `A -> ground`, `A + A -> B`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse, within
from varpro_workbench.spec.fields import describe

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

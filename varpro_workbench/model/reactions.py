"""Reactions as text: `A -> B`, `A -> ground`, `A + A -> B`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse

GROUND = "ground"


class Reaction(NamedTuple):
    reactants: tuple[str, ...]
    products: tuple[str, ...]  # without the ground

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

"""The layout of a kinetic scheme, which the panel and the report both draw."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.model.terms.scheme import GROUND, Scheme, arrows_of, parse_reaction
from varpro_workbench.text import brief

_MOST_ARRANGED = 16  # the search for short arrows grows as the cube of the compartments
Links = Sequence[tuple[str, str]]


class Place(NamedTuple):
    column: int
    level: int


def label_of(reaction: str, rates: Array, unit: str) -> str:
    """The time 1 / k, or else k itself. A rate that varies is given by its range."""
    timed = len(parse_reaction(reaction).reactants) == 1 and np.all(rates)
    values = 1 / rates if timed else rates
    number = " to ".join(dict.fromkeys(map(brief, (values.min(), values.max()))))
    if not timed:
        return f"k = {number}"
    return f"{number} {unit}" if unit else f"\N{GREEK SMALL LETTER TAU} = {number}"


def layout_of(schemes: Sequence[Scheme]) -> dict[str, Place]:
    """A level for each step from the pulse, and a column for each compartment, so that its way to
    the ground is free."""
    names = [name for each in schemes for name in each.components]
    pumped = [name for each in schemes for name, share in each.initial.items() if share != 0]
    arrows = (arrow for each in schemes for text in each.reactions for arrow in arrows_of(text))
    links = [arrow for arrow in dict.fromkeys(arrows) if arrow[1] != GROUND]
    levels = _levels(names, links, pumped)
    columns = _columns(list(levels), links)
    return {name: Place(columns.index(name), levels[name]) for name in names}


def _levels(names: Sequence[str], links: Links, pumped: Sequence[str]) -> dict[str, int]:
    """How many steps each compartment lies below the pulse, in the order of a walk from there."""
    levels: dict[str, int] = {}
    waiting = [(start, 0) for start in reversed([*pumped, *names])]
    while waiting:
        name, level = waiting.pop()
        if name not in levels:
            levels[name] = 0 if name in pumped else level
            waiting += [(b, levels[name] + 1) for a, b in reversed(links) if a == name]
    return levels


def _columns(walk: list[str], links: Links) -> list[str]:
    """The compartments from left to right, moved about until the arrows get no shorter."""

    def length(order: list[str]) -> int:
        at = {name: number for number, name in enumerate(order)}
        return sum((at[a] - at[b]) ** 2 for a, b in links)

    while 1 < len(walk) <= _MOST_ARRANGED:
        rests = {name: [other for other in walk if other != name] for name in walk}
        moves = [[*r[:at], n, *r[at:]] for n, r in rests.items() for at in range(len(walk))]
        if length(best := min(moves, key=length)) >= length(walk):
            break
        walk = best
    return walk

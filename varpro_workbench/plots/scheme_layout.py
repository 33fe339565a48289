"""Where each compartment of a kinetic scheme stands, in columns and levels."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from varpro_workbench.model.terms.scheme import GROUND, Scheme, arrows_of

MOST_IN_STAIRS = 5  # more compartments, each with a column of its own, are too wide for a panel
_MOVES = 450  # that the search on a grid tries, for each compartment
# What it pays for an arrow that crosses another, that runs through a box, or that climbs a level,
# and for each level that a pulse is below the top. An arrow's length costs its square.
_CROSSING, _THROUGH, _CLIMB, _SUNK = 8, 16, 3, 2
Link = tuple[str, str]
Cell = tuple[int, int]


class Place(NamedTuple):
    column: float
    level: float


Places = Mapping[str, tuple[float, float]]


def layout_of(
    schemes: Sequence[Scheme], rates: Mapping[Link, float] | None = None
) -> dict[str, Place]:
    """By flow: the pulse is near the top, and one-way arrows seldom climb.

    With the `rates` of the arrows, by energy: each arrow leads down, or the faster of a pair does.
    """
    names = tuple(name for each in schemes for name in each.components)
    pumped = tuple(name for each in schemes for name, share in each.initial.items() if share != 0)
    arrows = (arrow for each in schemes for text in each.reactions for arrow in arrows_of(text))
    links = [arrow for arrow in dict.fromkeys(arrows) if arrow[1] != GROUND]
    if rates is not None:
        links = [(a, b) for a, b in links if rates[a, b] >= rates.get((b, a), -math.inf)]
    found = _layout(names, tuple(links), pumped, rates is not None)
    return {name: Place(*found[name]) for name in names}


def arranged(schemes: Sequence[Scheme], kept: Places) -> dict[str, Place]:
    """Those that have a place `kept` stay there. Each other goes near one that it is joined to."""
    names, places = [name for each in schemes for name in each.components], dict[str, Place]()

    def is_clear(place: Place) -> bool:
        return all(abs(place[0] - x) > 0.7 or abs(place[1] - y) > 0.7 for x, y in places.values())

    # Names of other models, or of ones undone, may have had the very same place.
    for name in (name for name in names if name in kept):
        if kept[name] not in places.values():
            places[name] = Place(*kept[name])
    if not places:
        return layout_of(schemes)
    links = [arrow for each in schemes for text in each.reactions for arrow in arrows_of(text)]
    for name in (name for name in names if name not in places):
        below = [
            (places[a][0] + 1, places[a][1] + 1) for a, b in links if b == name and a in places
        ]
        above = [
            (places[b][0] - 1, places[b][1] - 1) for a, b in links if a == name and b in places
        ]
        aside = max(x for x, _ in places.values()) + 1, min(y for _, y in places.values())
        places[name] = next(filter(is_clear, _around(*[*below, *above, aside][0])))
    return {name: places[name] for name in names}


def _around(column: float, level: float) -> Iterator[Place]:
    for reach in count():
        steps = sorted(range(-reach, reach + 1), key=abs)
        yield from (Place(column + x, level + y) for y in steps for x in steps)


@lru_cache(maxsize=64)
def _layout(
    names: tuple[str, ...], links: tuple[Link, ...], pumped: tuple[str, ...], downhill: bool
) -> dict[str, Cell]:
    if len(names) <= MOST_IN_STAIRS:
        # Each has a column of its own, so that its way to the ground is free.
        levels = _depths(names, links) if downhill else _steps(names, links, pumped)
        columns = _columns(list(levels), links)
        return {name: (columns.index(name), levels[name]) for name in names}
    parts, rows = (
        [],
        math.isqrt(len(names)) + 1,
    )  # a level is about half as high as a column is wide
    for own in _connected(names, links):
        inner = [link for link in links if link[0] in own]
        parts.append(
            _on_grid(
                own, inner, [name for name in pumped if name in own], None if downhill else rows
            )
        )
    return _packed(parts)


def _steps(names: Sequence[str], links: Sequence[Link], pumped: Sequence[str]) -> dict[str, int]:
    """How many steps each compartment lies below the pulse, in the order of a walk from there."""
    levels: dict[str, int] = {}
    waiting = [(start, 0) for start in reversed([*pumped, *names])]
    while waiting:
        name, level = waiting.pop()
        if name not in levels:
            levels[name] = 0 if name in pumped else level
            waiting += [(b, levels[name] + 1) for a, b in reversed(links) if a == name]
    return levels


def _depths(names: Sequence[str], links: Sequence[Link]) -> dict[str, int]:
    """Each is a level below all that lead to it. A cycle is cut at the first of its names."""
    levels: dict[str, int] = {}
    while left := [name for name in names if name not in levels]:
        fed = {b for a, b in links if a not in levels}
        name = next((name for name in left if name not in fed), left[0])
        above = (levels[a] for a, b in links if b == name and a in levels)
        levels[name] = 1 + max(above, default=-1)
    return levels


def _columns(walk: list[str], links: Sequence[Link]) -> list[str]:
    """The compartments from left to right, moved about until the arrows get no shorter."""

    def length(order: list[str]) -> int:
        at = {name: number for number, name in enumerate(order)}
        return sum((at[a] - at[b]) ** 2 for a, b in links)

    while len(walk) > 1:
        rests = {name: [other for other in walk if other != name] for name in walk}
        moves = [[*r[:at], n, *r[at:]] for n, r in rests.items() for at in range(len(walk))]
        if length(best := min(moves, key=length)) >= length(walk):
            break
        walk = best
    return walk


def _connected(names: Sequence[str], links: Sequence[Link]) -> list[list[str]]:
    parts = {name: [name] for name in names}
    for a, b in links:
        if parts[a] is not parts[b]:
            parts |= dict.fromkeys(joined := parts[a] + parts[b], joined)
    ordered = (tuple(sorted(parts[name], key=names.index)) for name in names)
    return list(map(list, dict.fromkeys(ordered)))


def _on_grid(
    names: Sequence[str], links: Sequence[Link], pumped: Sequence[str], rows: int | None
) -> dict[str, Cell]:
    """Short arrows that cross little, by annealing from a fixed seed.

    They stand in so many `rows` at most, or with None each below all that lead to it.
    """
    if rows is None:
        levels = _depths(names, links)
    else:
        walk, rows = list(_steps(names, links, pumped)), min(rows, len(names))
        levels = {name: number * rows // len(names) for number, name in enumerate(walk)}
    cells: dict[str, Cell] = {}
    for name, level in levels.items():
        cells[name] = sum(y == level for _, y in cells.values()), level
    width, height = (max(each) + 1 for each in zip(*cells.values(), strict=True))
    width += 2 * (len(names) > 3)  # spare columns, to move about in
    pairs = [(a, b) for a, b in links if (b, a) not in links or a < b]
    touching = {name: [pair for pair in pairs if name in pair] for name in names}
    one_way = {(a, b) for a, b in links if (b, a) not in links}

    def cost(moved: Sequence[str]) -> float:
        """The part of the whole cost that depends on where these stand."""
        total: float = _SUNK * sum(cells[name][1] for name in moved if name in pumped)
        own = dict.fromkeys(pair for name in moved for pair in touching[name])
        others = [(cells[a], cells[b]) for a, b in pairs if (a, b) not in own]
        taken = set(cells.values())
        total += _THROUGH * sum(cells[n] in _passed(*line) for line in others for n in moved)
        for a, b in own:
            start, end = cells[a], cells[b]
            total += (end[0] - start[0]) ** 2 + (end[1] - start[1]) ** 2
            if (a, b) in one_way and end[1] <= start[1]:
                total += 0.6 + _CLIMB * (start[1] - end[1])
            total += _THROUGH * len(taken & _passed(start, end))
            total += _CROSSING * sum([_cross(start, end, *line) for line in others])
            others.append((start, end))
        return total

    rng, moves = random.Random(0), _MOVES * len(names) * (len(names) > 1)
    for move in range(moves):
        name = rng.choice(names)
        old, near = cells[name], cells[rng.choice(rng.choice(touching[name]))]
        column = min(max(near[0] + rng.randint(-1, 1), 0), width - 1)
        level = min(max(near[1] + rng.randint(-1, 1), 0), height - 1)
        new = column, old[1] if rows is None else level
        if new == old:
            continue
        moved = [name, *(other for other, cell in cells.items() if cell == new)]
        before = cost(moved)
        cells |= zip(moved, (new, old), strict=False)
        heat = 3 * (0.2 / 3) ** (move / moves)
        if cost(moved) - before > heat * rng.expovariate(1):
            cells |= zip(moved, (old, new), strict=False)
    left, top = (min(each) for each in zip(*cells.values(), strict=True))
    return {name: (x - left, y - top) for name, (x, y) in cells.items()}


@lru_cache(maxsize=2**14)
def _passed(start: Cell, end: Cell) -> frozenset[Cell]:
    """The cells between two, whose boxes a straight arrow would touch."""
    steps = 4 * max(abs(end[0] - start[0]), abs(end[1] - start[1]))
    along = (
        [a + (b - a) * n / steps for a, b in zip(start, end, strict=True)] for n in range(steps)
    )
    near = {(round(x), round(y)) for x, y in along if math.hypot(x - round(x), y - round(y)) < 0.35}
    return frozenset(near - {start, end})


def _cross(a: Cell, b: Cell, c: Cell, d: Cell) -> bool:
    (ax, ay), (bx, by), (cx, cy), (dx, dy) = a, b, c, d
    x, y = bx - ax, by - ay
    if (x * (cy - ay) - y * (cx - ax)) * (x * (dy - ay) - y * (dx - ax)) >= 0:
        return False
    x, y = dx - cx, dy - cy
    return (x * (ay - cy) - y * (ax - cx)) * (x * (by - cy) - y * (bx - cx)) < 0


def _packed(parts: Sequence[Mapping[str, Cell]]) -> dict[str, Cell]:
    """Parts that no arrow joins, each as far left as it goes within the height of the tallest."""
    sizes = [[max(each) + 1 for each in zip(*part.values(), strict=True)] for part in parts]
    height = max(math.isqrt(sum(w * h for w, h in sizes) * 2 // 3), *(h for _, h in sizes))
    taken, found = set[Cell](), dict[str, Cell]()
    for part, (wide, tall) in zip(parts, sizes, strict=True):
        for left, top in ((x, y) for x in count() for y in range(height - tall + 1)):
            cells = {(left + x, top + y) for x in range(wide) for y in range(tall)}
            if not cells & taken:
                taken |= cells
                found |= {name: (left + x, top + y) for name, (x, y) in part.items()}
                break
    return found

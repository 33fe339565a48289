"""A model's kinetic scheme as a picture of levels and arrows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from varpro_workbench.exchange.canvas import DPI, INK, Picture
from varpro_workbench.exchange.spreadsheets import printable
from varpro_workbench.model.reactions import GROUND, parse_reaction
from varpro_workbench.model.terms.decays import Decays, Sequential
from varpro_workbench.model.terms.scheme import Scheme
from varpro_workbench.plots.plot_data import components_of
from varpro_workbench.plots.style import GREY, colours_for
from varpro_workbench.results.result import Result, solution_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEP = 80  # pixels from one level down to the next
_LETTER = 7.2  # about the width of one
_MOST_ARRANGED = 16
_PALE = "#5b636e"


@dataclass(frozen=True)
class Arrow:
    source: str
    target: str
    label: str


def _short(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _written(quantity: float | str) -> str:
    return quantity if isinstance(quantity, str) else _short(quantity)


def scheme_of(result: Result, dataset: str) -> Picture | None:
    """Each arrow bears its formula and 1 / rate. None if the model has no kinetics."""
    terms = [t for t in result.analysis.model_of(dataset).terms if isinstance(t, Scheme | Decays)]
    if not terms:
        return None
    scope, arrows, pumped = solution_of(result).scope(dataset), [], dict[str, float | str]()
    unit = scope.grid.unit

    def label(formula: Any, kind: str) -> str:
        with np.errstate(all="ignore"):
            values = np.asarray(scope.value(formula).value, float)
            values = 1 / values if kind == "rate" else values
        ends = dict.fromkeys(map(_short, (values.min(), values.max())))
        number = " to ".join(ends).replace("inf", "\N{INFINITY}")
        number = f"k = {number}" if kind == "second order" else f"{number} {unit}".strip()
        return f"{formula}\n{number}" if isinstance(formula, str) else number

    for term in terms:
        names = term.components
        if isinstance(term, Decays):
            chain = isinstance(term, Sequential)
            targets = (*names[1:], GROUND) if chain else (GROUND,) * len(names)
            kind = "rate" if term.rates else "lifetime"
            steps = zip(names, targets, term.rates or term.lifetimes, strict=True)
            arrows += [Arrow(a, b, label(formula, kind)) for a, b, formula in steps]
            pumped |= dict.fromkeys(names[:1] if chain else names, 1.0)
            continue
        pumped |= {name: share for name, share in term.initial.items() if share != 0}
        for text, rate in term.reactions.items():
            reactants, products = parse_reaction(text)
            said = label(rate, "rate" if len(reactants) == 1 else "second order")
            said = said if max(len(reactants), len(products)) == 1 else f"{text}\n{said}"
            made = [name for name in dict.fromkeys(products) if name != reactants[0]]
            arrows += [Arrow(reactants[0], name, said) for name in made or [GROUND]]
    everything = [name for term in terms for name in term.components]
    return partial(_draw, everything, arrows, pumped, colours_for(components_of(result)))


def _levels(names: Sequence[str], arrows: Sequence[Arrow], pumped: Sequence[str]) -> dict[str, int]:
    """How many steps each compartment lies below the pulse, in the order of a walk from there."""
    levels: dict[str, int] = {}
    for start in [*pumped, *names]:
        waiting = [(start, 0)]
        while waiting:
            name, level = waiting.pop()
            if name not in levels and name != GROUND:
                levels[name] = 0 if name in pumped else level
                onward = [(a.target, levels[name] + 1) for a in arrows if a.source == name]
                waiting += reversed(onward)
    return levels


def _columns(walk: list[str], arrows: Sequence[Arrow]) -> list[str]:
    """The compartments from left to right, moved about until the arrows get no shorter."""
    links = {(a.source, a.target) for a in arrows if a.target != GROUND}

    def length(order: list[str]) -> int:
        at = {name: number for number, name in enumerate(order)}
        return sum((at[a] - at[b]) ** 2 for a, b in links)

    while len(walk) <= _MOST_ARRANGED:
        rests = {name: [other for other in walk if other != name] for name in walk}
        moves = [[*r[:at], n, *r[at:]] for n, r in rests.items() for at in range(len(walk))]
        if length(best := min(moves, key=length)) >= length(walk):
            break
        walk = best
    return walk


def _draw(
    names: Sequence[str],
    arrows: Sequence[Arrow],
    pumped: Mapping[str, float | str],
    colours: Mapping[str, str],
    figure: Figure,
) -> None:
    """Each compartment has a column of its own, so that its way to the ground is free."""
    from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

    levels = _levels(names, arrows, list(pumped))
    lines = [line for arrow in arrows for line in arrow.label.splitlines()]
    pitch = 50 + _LETTER * (max(map(len, names)) + min(max(map(len, lines), default=0), 30))
    floor, columns = _STEP * max(levels.values()) + 85, _columns(list(levels), arrows)
    places = {n: np.array([pitch * at, _STEP * levels[n]], float) for at, n in enumerate(columns)}
    left, right = -pitch / 2, pitch * (len(levels) - 0.5)
    figure.set_size_inches((right - left) / DPI, (floor + 75) / DPI)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(floor + 20, -55))
    axes.set_axis_off()

    def write(x: float, y: float, text: str, **looks: Any) -> None:
        looks = {"ha": "center", "va": "center"} | looks
        axes.text(x, y, printable(text), **looks)

    def point(start: Any, end: Any, ink: str = INK, **looks: Any) -> None:
        head: Any = {"arrowstyle": "-|>", "mutation_scale": 11, "linewidth": 1.1, "color": ink}
        axes.add_artist(FancyArrowPatch(tuple(start), tuple(end), clip_on=False, **head | looks))

    boxes = {}
    for name, (x, y) in places.items():
        width = 1.2 * _LETTER * len(name) + 14
        box: Any = {"boxstyle": "round,pad=5", "fc": colours[name], "linewidth": 0, "zorder": 2}
        boxes[name] = axes.add_patch(FancyBboxPatch((x - width / 2, y - 9), width, 18, **box))
        write(x, y, name, color="white", weight="bold", size=10)
        if name in pumped:
            point((x, y - 50), (x, y - 14), GREY)
            said = "pulse" if pumped[name] == 1 else f"pulse: {_written(pumped[name])}"
            write(x + 6, y - 42, said, ha="left", color=_PALE)
    if any(arrow.target == GROUND for arrow in arrows):
        axes.plot([left, right], [floor, floor], color=INK, linewidth=1.5)
        write(left, floor + 11, GROUND, ha="left", color=_PALE)

    pairs, drawn = Counter(frozenset((a.source, a.target)) for a in arrows), Counter[Any]()
    paper = {"facecolor": "white", "linewidth": 0, "boxstyle": "round,pad=0.2"}
    for arrow in arrows:
        start, again = places[arrow.source], drawn[arrow.source, arrow.target]
        drawn[arrow.source, arrow.target] += 1
        if arrow.target == GROUND:
            point(start, (start[0], floor), patchA=boxes[arrow.source])
            write(start[0], floor - 24 - 44 * again, arrow.label, va="bottom", bbox=paper)
            continue
        way = places[arrow.target] - start
        size = float(np.hypot(*way))
        sag = 0 if pairs[frozenset((arrow.source, arrow.target))] == 1 else 30 + 45 * again
        passed = (p - start for p in places.values() if 0 < (p - start)[0] / way[0] < 1)
        if any(abs(y - x * way[1] / way[0]) < 25 for x, y in passed):  # round what is in its way
            sag += 50
        ends: Any = {"patchA": boxes[arrow.source], "patchB": boxes[arrow.target]}
        point(start, start + way, connectionstyle=f"arc3,rad={-2 * sag / size}", **ends)
        x, y = start + way / 2 + sag / size * np.array([way[1], -way[0]])
        write(x, y, arrow.label, bbox=paper)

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
from varpro_workbench.fitting.result import Result
from varpro_workbench.model.reactions import GROUND, parse_reaction
from varpro_workbench.model.terms.decays import Decays, Sequential
from varpro_workbench.model.terms.scheme import Scheme
from varpro_workbench.plots.sheet import components_of
from varpro_workbench.plots.style import GREY, colours_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEP = 58  # pixels from one level down to the next
_LETTER = 7.2  # about the width of one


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
    scope, arrows, pumped = result._solution.scope(dataset), [], dict[str, float | str]()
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


def _draw(
    names: Sequence[str],
    arrows: Sequence[Arrow],
    pumped: Mapping[str, float | str],
    colours: Mapping[str, str],
    figure: Figure,
) -> None:
    """Each compartment has a column of its own, so that its way to the ground is free."""
    from matplotlib.patches import FancyArrowPatch

    levels = _levels(names, arrows, list(pumped))
    lines = [line for arrow in arrows for line in arrow.label.splitlines()]
    pitch = 76 + _LETTER * (max(map(len, names)) + min(max(map(len, lines), default=0), 30))
    floor = _STEP * max(levels.values()) + 95
    places = {n: np.array([pitch * at, _STEP * levels[n]], float) for at, n in enumerate(levels)}
    left, right = -pitch / 3, pitch * (len(levels) - 0.4)
    figure.set_size_inches((right - left) / DPI, (floor + 75) / DPI)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(floor + 20, -55))
    axes.set_axis_off()

    def write(place: Any, text: str, **looks: Any) -> Any:
        return axes.text(*place, printable(text), **{"ha": "center", "va": "center"} | looks)

    def point(start: Any, end: Any, ink: str = INK, **looks: Any) -> None:
        head = {"arrowstyle": "-|>", "mutation_scale": 11, "linewidth": 1.1, "color": ink}
        axes.add_artist(FancyArrowPatch(tuple(start), tuple(end), clip_on=False, **head, **looks))

    boxes = {}
    for name, place in places.items():
        box = {"boxstyle": "round,pad=0.55", "facecolor": colours[name], "linewidth": 0}
        shown = write(place, f" {name} ", color="white", weight="bold", size=10, bbox=box)
        shown.update_bbox_position_size(figure.canvas.get_renderer())  # type: ignore[attr-defined]
        boxes[name] = shown.get_bbox_patch()
    for name, share in pumped.items():
        point(places[name] - (0, 48), places[name] - (0, 14), GREY)
        said = "pulse" if share == 1 else f"pulse: {_written(share)}"
        write(places[name] + (6, -38), said, ha="left", color="#5b636e")
    if any(arrow.target == GROUND for arrow in arrows):
        axes.plot([left, right], [floor, floor], color=INK, linewidth=1.5)
        write((left, floor + 11), GROUND, ha="left", color="#5b636e")

    pairs, drawn = Counter(frozenset((a.source, a.target)) for a in arrows), Counter[Any]()
    paper = {"facecolor": "white", "linewidth": 0, "boxstyle": "round,pad=0.15", "alpha": 0.9}
    for arrow in arrows:
        start, again = places[arrow.source], drawn[arrow.source, arrow.target]
        drawn[arrow.source, arrow.target] += 1
        if arrow.target == GROUND:
            point(start + (0, 12), (start[0], floor))
            write((start[0] + 7, floor - 8 - 46 * again), arrow.label, ha="left", va="bottom")
            continue
        end = places[arrow.target]
        way = end - start
        bend = 0.0 if pairs[frozenset((arrow.source, arrow.target))] == 1 else 0.2 + 0.3 * again
        if abs(way[0]) > 1.5 * pitch:  # over the compartments between them
            bend = max(bend, 0.28)
        ends = {"patchA": boxes[arrow.source], "patchB": boxes[arrow.target]}
        point(start, end, connectionstyle=f"arc3,rad={-bend}", **ends)
        middle = start + way / 2 + bend / 2 * np.array([way[1], -way[0]])
        above = way[0] > 0
        lean = np.sign(way[1]) * (1 if bend or above else -1)
        side = {1: "left", 0: "center", -1: "right"}[int(lean)]
        upright = "bottom" if above else "top"
        shift = np.array([-6 * lean, -6 if above else 6])
        write(middle + shift, arrow.label, ha=side, va=upright, bbox=paper)

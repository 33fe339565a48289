"""A model's kinetic scheme as a picture of levels and arrows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from varpro_workbench.exchange.canvas import DPI, INK, Picture
from varpro_workbench.exchange.spreadsheets import printable
from varpro_workbench.model.terms.decays import as_scheme
from varpro_workbench.model.terms.scheme import GROUND, arrows_of, parse_reaction
from varpro_workbench.plots.plot_data import components_of
from varpro_workbench.plots.scheme import Place, label_of, layout_of
from varpro_workbench.plots.style import GREY, colours_for
from varpro_workbench.results.result import Result, solution_of
from varpro_workbench.text import brief

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEP = 80  # pixels from one level down to the next
_LETTER = 7.2  # about the width of one
_PALE = "#5b636e"


def scheme_of(result: Result, dataset: str) -> Picture | None:
    """Each arrow bears its formula and 1 / rate. None if the model has no kinetics."""
    terms = result.analysis.model_of(dataset).terms
    schemes = [each for each in map(as_scheme, terms) if each is not None]
    if not schemes:
        return None
    scope, arrows = solution_of(result).scope(dataset), []
    for reaction, formula in (pair for each in schemes for pair in each.reactions.items()):
        label = label_of(reaction, np.asarray(scope.value(formula).value), scope.grid.unit)
        lines = [reaction] * (max(map(len, parse_reaction(reaction))) > 1)
        lines += [formula, label] if isinstance(formula, str) else [label]
        arrows += [(*ends, "\n".join(lines)) for ends in arrows_of(reaction)]
    pumped = {name: share for each in schemes for name, share in each.initial.items() if share != 0}
    return partial(_draw, layout_of(schemes), arrows, pumped, colours_for(components_of(result)))


def _draw(
    layout: Mapping[str, Place],
    arrows: Sequence[tuple[str, str, str]],
    pumped: Mapping[str, float | str],
    colours: Mapping[str, str],
    figure: Figure,
) -> None:
    """An arrow is its source, its target and its label."""
    from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

    longest = max((len(line) for *_, label in arrows for line in label.splitlines()), default=0)
    pitch = 50 + _LETTER * (max(map(len, layout)) + min(longest, 30))
    floor = _STEP * max(place.level for place in layout.values()) + 85
    places = {name: np.multiply(place, (pitch, _STEP)) for name, place in layout.items()}
    left, right = -pitch / 2, pitch * (len(layout) - 0.5)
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
            share = brief(own) if isinstance(own := pumped[name], float) else own
            said = "pulse" if own == 1 else f"pulse: {share}"
            write(x + 6, y - 42, said, ha="left", color=_PALE)
    if any(target == GROUND for _, target, _ in arrows):
        axes.plot([left, right], [floor, floor], color=INK, linewidth=1.5)
        write(left, floor + 11, GROUND, ha="left", color=_PALE)

    pairs, drawn = Counter(frozenset(arrow[:2]) for arrow in arrows), Counter[Any]()
    paper = {"facecolor": "white", "linewidth": 0, "boxstyle": "round,pad=0.2"}
    for source, target, label in arrows:
        start, again = places[source], drawn[source, target]
        drawn[source, target] += 1
        if target == GROUND:
            point(start, (start[0], floor), patchA=boxes[source])
            write(start[0], floor - 24 - 44 * again, label, va="bottom", bbox=paper)
            continue
        way = places[target] - start
        size = float(np.hypot(*way))
        sag = 0 if pairs[frozenset((source, target))] == 1 else 30 + 45 * again
        passed = (p - start for p in places.values() if 0 < (p - start)[0] / way[0] < 1)
        if any(abs(y - x * way[1] / way[0]) < 25 for x, y in passed):  # round what is in its way
            sag += 50
        ends: Any = {"patchA": boxes[source], "patchB": boxes[target]}
        point(start, start + way, connectionstyle=f"arc3,rad={-2 * sag / size}", **ends)
        x, y = start + way / 2 + sag / size * np.array([way[1], -way[0]])
        write(x, y, label, bbox=paper)

"""A model's kinetic schemes as a picture of levels and arrows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from varpro_workbench.exchange.canvas import DPI, INK, POINT, Picture
from varpro_workbench.exchange.spreadsheets import printable
from varpro_workbench.model.terms.decays import as_scheme
from varpro_workbench.model.terms.scheme import GROUND, Scheme, parse_reaction
from varpro_workbench.plots.plot_data import components_of
from varpro_workbench.plots.scheme import (
    LINE_HEIGHT,
    Arrow,
    arrows_in,
    drawing_of,
    schemes_in,
    shares_in,
    width_of,
)
from varpro_workbench.plots.scheme_layout import Places, arranged
from varpro_workbench.plots.style import GREY, colours_for
from varpro_workbench.results.result import Result, solution_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAME, _LABEL, _MARGIN = 12, 11, 12  # in pixels
_BOLD = 1.15  # so much wider is a bold name
_PALE = "#5b636e"


def scheme_of(result: Result, dataset: str, kept: Places | None = None) -> Picture | None:
    """Each arrow bears its formula and 1 / rate. None if the model has no kinetics.

    `kept` has the places that compartments were given in the panel.
    """
    if not any(map(as_scheme, result.analysis.model_of(dataset).terms)):
        return None
    given = result.analysis, dataset, solution_of(result).scope(dataset)
    schemes, arrows = schemes_in(*given), list(arrows_in(*given))
    return partial(_draw, schemes, kept or {}, arrows, colours_for(components_of(result)))


def _lines(arrow: Arrow) -> list[str]:
    several = max(map(len, parse_reaction(arrow.reaction))) > 1
    return list(filter(None, [arrow.reaction * several, arrow.name, arrow.label, arrow.mark]))


def _draw(
    schemes: Sequence[Scheme],
    kept: Places,
    arrows: Sequence[Arrow],
    colours: Mapping[str, str],
    figure: Figure,
) -> None:
    from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
    from matplotlib.path import Path

    places, labels = arranged(schemes, kept), list(map(_lines, arrows))
    pumped = {name: share or "pulse" for name, share in shares_in(schemes).items()}
    sizes = [(max(width_of(n, _LABEL) for n in each), LINE_HEIGHT * len(each)) for each in labels]
    drawing = drawing_of(
        places,
        {name: max(_BOLD * width_of(name, _NAME) + 14, 34) for name in places},
        {name: 12 + width_of(said, _LABEL) for name, said in pumped.items()},
        [((each.source, each.target), size) for each, size in zip(arrows, sizes, strict=True)],
    )
    ends = zip(arrows, drawing.courses, strict=True)
    floored = any(arrow.target == GROUND and not course.stub for arrow, course in ends)
    left, top, right, bottom = drawing.extent
    left, right, top = left - _MARGIN, right + _MARGIN, top - _MARGIN
    bottom += _MARGIN + LINE_HEIGHT * floored
    figure.set_size_inches((right - left) / DPI, (bottom - top) / DPI)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()

    def write(x: float, y: float, text: str, size: float = _LABEL, **looks: Any) -> None:
        looks = {"ha": "center", "va": "center", **looks}
        axes.text(x, y, printable(text), size=size * POINT, **looks)

    def point(points: Any, ink: str = INK, **looks: Any) -> None:
        head: Any = {"arrowstyle": "-|>", "mutation_scale": 10, "linewidth": 1.1, "color": ink}
        path = Path(points, [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        axes.add_artist(FancyArrowPatch(path=path, clip_on=False, **head | looks))

    for name, (x, y, half, tall) in drawing.boxes.items():
        box: Any = {"boxstyle": "round,pad=5", "fc": colours[name], "linewidth": 0, "zorder": 2}
        corner = x - half + 5, y - tall + 5
        axes.add_patch(FancyBboxPatch(corner, 2 * half - 10, 2 * tall - 10, **box))
        write(x, y, name, _NAME, color="white", weight="bold")
    for name, (x, y, half, tall) in drawing.signs.items():
        point([(x - half + 4, y + tall * down) for down in (-1, 0, 1)], GREY)
        write(x - half + 11, y, pumped[name], ha="left", color=_PALE)
    if floored:
        axes.plot([left, right], [drawing.floor] * 2, color=INK, linewidth=1.5)
        write(left + 2, drawing.floor + 11, GROUND, ha="left", color=_PALE)
    for arrow, course, spot, lines in zip(
        arrows, drawing.courses, drawing.labels, labels, strict=True
    ):
        point(course[:3])
        if course.stub:
            x, y = course.end
            axes.plot([x - 7, x + 7], [y, y], color=INK, linewidth=1.5)
        for number, line in enumerate(lines, 1):
            marked = arrow.mark and number == len(lines)
            looks: Any = {"color": _PALE, "style": "italic"} if marked else {}
            write(spot.x, spot.y - spot.tall + LINE_HEIGHT * (number - 0.5), line, **looks)

"""The picture of a model's kinetic schemes, in pixels. The panel and the report both draw it."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.analysis.names import Resolver
from varpro_workbench.core.problem import Array
from varpro_workbench.model.parameter import settings_of
from varpro_workbench.model.scope import Scope
from varpro_workbench.model.terms.scheme import GROUND, Scheme, arrows_of, parse_reaction
from varpro_workbench.plots.scheme_layout import MOST_IN_STAIRS, Link, Places
from varpro_workbench.text import brief

BOX_HEIGHT, LINE_HEIGHT, _SIGN_HEIGHT = 24, 13, 16
_LONGEST = 24  # letters of a name or an expression
_SPREADS = (1, 1.1, 1.2, 1.35, 1.5, 1.75, 2, 2.5)  # tried in turn, until nothing overlaps
_STUB = 24  # the length of an arrow to the ground that ends in a bar of its own
_GAP = 3  # between an arrow and a box, a label or the arrow that comes back
Point = tuple[float, float]
Size = tuple[float, float]


class Arrow(NamedTuple):
    editor: SchemeEditor  # of the scheme that it is in
    reaction: str
    source: str
    target: str
    rate: float
    name: str  # of the parameter that this dataset uses for it, or else its expression
    label: str
    mark: str  # "fixed", "linked", or nothing for a free rate


def schemes_in(analysis: Analysis, dataset: str, scope: Scope) -> list[Scheme]:
    """With each share of the pulse as a number, since one may well be an expression for 0."""
    found = []
    for scheme in filter(None, (each.scheme for each in SchemeEditor.every(analysis, dataset))):
        shares = {n: float(np.median(scope.value(own).value)) for n, own in scheme.initial.items()}
        found.append(scheme.model_copy(update={"initial": shares}))
    return found


def shares_in(schemes: Sequence[Scheme]) -> dict[str, str]:
    """What is written beside the sign of the pulse, at each compartment that it fills."""
    shares = ((name, float(own)) for each in schemes for name, own in each.initial.items())
    return {name: "" if share == 1 else brief(share, 2) for name, share in shares if share}


def arrows_in(analysis: Analysis, dataset: str, scope: Scope) -> Iterator[Arrow]:
    for editor in SchemeEditor.every(analysis, dataset):
        for reaction, formula in editor.reactions.items():
            rates = np.asarray(scope.value(formula).value)
            label, rate = label_of(reaction, rates, scope.grid.unit), float(np.median(rates))
            name, mark = _named(editor, reaction)
            for ends in arrows_of(reaction):
                yield Arrow(editor, reaction, *ends, rate, shortened(name), label, mark)


def _named(editor: SchemeEditor, reaction: str) -> tuple[str, str]:
    formula, parameters = editor.reactions[reaction], editor.analysis.parameters
    if not isinstance(formula, str):
        return "", "fixed"
    use = editor.analysis.datasets[editor.dataset].use
    if own := editor.parameter_of(reaction):
        fixed = settings_of(parameters[own[0]], editor.dataset).fixed
        return f"{'1 / ' * own[1]}{own[0]}", "fixed" if fixed else ""
    leaves = Resolver(parameters, use).reached(formula)[0]
    return str(use.get(formula, formula)), "linked" if leaves else "fixed"


def label_of(reaction: str, rates: Array, unit: str) -> str:
    """The time 1 / k, or else k itself. A rate that varies is given by its range."""
    timed = len(parse_reaction(reaction).reactants) == 1 and np.all(rates)
    values = 1 / rates if timed else rates
    number = " to ".join(dict.fromkeys(map(brief, (values.min(), values.max()))))
    if not timed:
        return f"k = {number}"
    return f"{number} {unit}" if unit else f"\N{GREEK SMALL LETTER TAU} = {number}"


def shortened(text: str) -> str:
    """Names that differ often do so at their ends, so the middle goes."""
    half = _LONGEST // 2
    return text if len(text) <= _LONGEST else f"{text[: half - 1]}…{text[-half:]}"


def width_of(text: str, size: float) -> float:
    """At most about this wide in a sans-serif font of so many pixels."""

    def share(letter: str) -> float:
        if letter in "mwMW…" or unicodedata.east_asian_width(letter) in "WF":
            return 1.0
        return 0.36 if letter in " .,/()fijlrtI" else 0.72 if letter.isupper() else 0.62

    return size * sum(map(share, text))


class Box(NamedTuple):
    """A rectangle, by its middle and half its sides."""

    x: float
    y: float
    half: float
    tall: float = BOX_HEIGHT / 2


class Course(NamedTuple):
    """A quadratic curve. One to the ground runs down to the floor, or is a `stub`."""

    start: Point
    through: Point
    end: Point
    stub: bool = False

    def at(self, shares: Array) -> Array:
        t = shares[:, None]
        return np.asarray(np.hstack([(1 - t) ** 2, 2 * t * (1 - t), t**2]) @ np.array(self[:3]))


class Drawing(NamedTuple):
    pitch: Size  # from one column and one level to the next
    boxes: dict[str, Box]
    courses: list[Course]
    labels: list[Box]
    signs: dict[str, Box]  # of the pulse
    floor: float
    extent: tuple[float, float, float, float]  # left, top, right and bottom
    overlap: float  # the area of the labels that covers something


def drawing_of(
    places: Places,
    widths: Mapping[str, float],
    pulses: Mapping[str, float],
    arrows: Sequence[tuple[Link, Size]],
    spread: float = math.inf,
) -> Drawing:
    """Each box has a width, and so has the sign of a pulse above it. Each arrow has a label.

    The boxes move apart until no label covers anything, but by no more than the factor `spread`.
    """
    states = tuple((name, *at, widths[name], pulses.get(name, 0)) for name, at in places.items())
    return _spread_out(states, tuple(arrows), spread)


_States = tuple[tuple[str, float, float, float, float], ...]


@lru_cache(maxsize=64)
def _spread_out(states: _States, arrows: tuple[tuple[Link, Size], ...], spread: float) -> Drawing:
    box = max((width for *_, width, _ in states), default=0)
    wide, tall = (max(each) for each in zip((0, 0), *(size for _, size in arrows), strict=True))
    if len(states) <= MOST_IN_STAIRS:
        pitch = max(box + 24, (box + wide) / 2 + 30, wide + 16, 88), max(tall + 24, 50)
    else:
        across = max(box + 50, wide + 20)
        pitch = across, max(tall + 48, 0.55 * across)  # a flatter slant leaves its labels no room
    tried = []
    for factor in (factor for factor in _SPREADS if factor <= spread):
        tried.append(_drawn(states, arrows, (factor * pitch[0], factor * pitch[1])))
        if not tried[-1].overlap:
            break
    # Where no spread mends it, as with one box on another, the picture had better stay small.
    least = min(each.overlap for each in tried)
    return next(each for each in tried if each.overlap <= 1.5 * least)


def _drawn(states: _States, arrows: Sequence[tuple[Link, Size]], pitch: Size) -> Drawing:
    boxes = {name: Box(x * pitch[0], y * pitch[1], width / 2) for name, x, y, width, _ in states}
    solid = np.reshape([*boxes.values()], (-1, 4))
    lowest = max((box.y for box in boxes.values()), default=0)
    floor = lowest + BOX_HEIGHT / 2 + max((size[1] for _, size in arrows), default=0) + 14
    floor += 2 * _STUB * (len(boxes) > MOST_IN_STAIRS)
    links, courses = [link for link, _ in arrows], dict[int, Course]()
    for number in sorted(range(len(links)), key=lambda number: links[number][1] == GROUND):
        source, target = link = links[number]
        again = links[:number].count(link)
        if target != GROUND:
            aside = _GAP * ((target, source) in links)
            courses[number] = _between(boxes[source], boxes[target], solid, aside, again)
        else:
            long = floor if len(boxes) <= MOST_IN_STAIRS else None
            courses[number] = _down(boxes[source], long, solid, _dots([*courses.values()]))
    ordered = [courses[number] for number in range(len(links))]
    spots = [
        _spots(course, size, (b, a) in links)
        for course, ((a, b), size) in zip(ordered, arrows, strict=True)
    ]
    pumped = {name: _sign_spots(boxes[name], sign) for name, *_, sign in states if sign}
    drawn = np.vstack([solid, _dots(ordered)])
    ground = [[0, floor + 1e3, 1e6, 1e3]]
    placed, overlap = _placed([*spots, *pumped.values()], np.vstack([drawn, ground]))
    labels, signs = placed[: len(spots)], dict(zip(pumped, placed[len(spots) :], strict=True))
    every = np.vstack([drawn, np.reshape(placed, (-1, 4))]) if states else np.zeros((1, 4))
    low, high = (every[:, :2] - every[:, 2:]).min(0), (every[:, :2] + every[:, 2:]).max(0)
    bottom = max(high[1], floor) if len(boxes) <= MOST_IN_STAIRS else high[1]
    extent = float(low[0]), float(low[1]), float(high[0]), float(bottom)
    return Drawing(pitch, boxes, ordered, labels, signs, floor, extent, overlap)


def _dots(courses: Sequence[Course]) -> Array:
    """The arrows as rows of small boxes."""
    found = [np.zeros((0, 4))]
    for course in courses:
        points = course.at(np.linspace(0, 1, 3 + int(math.dist(course.start, course.end) / 6)))
        found.append(np.column_stack([points, np.full(points.shape, 1.5)]))
        found += [np.array([[*course.end, 8, 2]])] * course.stub
    return np.vstack(found)


def _covered(these: Array, those: Array) -> Array:
    """How much of `those` boxes each of `these` covers."""
    a, b = these[:, None], those[None]
    low = np.maximum(a[..., :2] - a[..., 2:], b[..., :2] - b[..., 2:])
    high = np.minimum(a[..., :2] + a[..., 2:], b[..., :2] + b[..., 2:])
    return np.asarray(np.maximum(high - low, 0).prod(axis=2).sum(axis=1))


def _edge(box: Box, towards: Point, shift: Point = (0, 0)) -> Point:
    """Where a line from the middle, moved aside by `shift`, leaves a box."""
    x, y = towards[0] - box.x - shift[0], towards[1] - box.y - shift[1]
    sides = (box.half, x, shift[0]), (box.tall, y, shift[1])
    share = min(1, *((side + _GAP - s * np.sign(d)) / (abs(d) or 1e-9) for side, d, s in sides))
    return float(box.x + shift[0] + share * x), float(box.y + shift[1] + share * y)


def _between(first: Box, second: Box, solid: Array, aside: float, again: int) -> Course:
    """It bends round any box in its way, and keeps to its side of an arrow coming back."""
    length = math.dist(first[:2], second[:2]) or 1
    x, y = (second.y - first.y) / length, (first.x - second.x) / length
    shift, tried = (aside * x, aside * y), []
    # A pair bends the same way, whichever end each starts from.
    way = 1 if first < second else -1
    for bend in (0, 40, -40, 70, -70, 110, -110, 160, -160)[min(again, 8) :]:
        out = aside + way * bend
        through = (first.x + second.x) / 2 + out * x, (first.y + second.y) / 2 + out * y
        course = Course(_edge(first, through, shift), through, _edge(second, through, shift))
        tried.append((_covered(_dots([course]), solid).sum(), course))
        if not tried[-1][0]:
            break
    return min(tried, key=lambda pair: pair[0])[1]


def _down(box: Box, floor: float | None, solid: Array, dots: Array) -> Course:
    """Straight to the floor if the way is free, or else a stub in the freest direction."""
    ends = [] if floor is None else [(box.x, floor)]
    for x, y in [(0, 1), (0.7, 0.7), (-0.7, 0.7), (0.35, 0.95), (-0.35, 0.95)]:
        ends.append((box.x + x * (box.half + _STUB), box.y + box.tall + _GAP + y * _STUB))
    tried = []
    for end in ends:
        start, stub = _edge(box, end), end[1] != floor
        course = Course(start, ((start[0] + end[0]) / 2, (start[1] + end[1]) / 2), end, stub)
        own = _dots([course])
        crowded = _covered(own[-3:] + np.array([0, 0, 8, 6]), dots).sum() if stub else 0
        tried.append((10 * _covered(own, solid).sum() + crowded, course))
    return min(tried, key=lambda pair: pair[0])[1]


def _placed(every: Sequence[Array], still: Array) -> tuple[list[Box], float]:
    """Each label takes the one of its spots where it covers least, as the others stand."""
    covers = [_covered(spots, still) for spots in every]
    chosen, left = np.zeros((len(every), 4)), np.zeros(len(every))
    order = sorted(range(len(every)), key=lambda number: (covers[number] == 0).sum())
    for number in order * 3:
        chosen[number] = 0
        # Two labels that touch would read as one.
        cost = covers[number] + _covered(every[number] + [0, 0, _GAP, _GAP], chosen)
        chosen[number], left[number] = every[number][cost.argmin()], cost.min()
    return [Box(*each) for each in chosen.tolist()], float(left.sum())


def _sign_spots(box: Box, width: float) -> Array:
    half, tall = width / 2, _SIGN_HEIGHT / 2
    top, out = box.y - box.tall - tall - 1, box.half + half + 2
    spots = [(box.x + aside, top) for aside in (0, -half - 7, half + 7)]
    spots += [(box.x + side * out, box.y + y) for y in (0, -tall - 6, tall + 6) for side in (-1, 1)]
    return np.array([(*spot, half, tall) for spot in spots])


def _spots(course: Course, size: Size, paired: bool) -> Array:
    """Where a label may stand, the best first. That of one of a pair keeps to its arrow's side."""
    half, (x, y) = np.array(size) / 2, course.end
    if course.stub:
        spots = [(x + side * (half[0] + 10), y + up) for up in (0, 8) for side in (1, -1)]
        spots += [(x + side * half[0], y + half[1] + 5) for side in (0, 0.7, -0.7)]
        return np.array([(*spot, *half) for spot in spots])
    shares = np.array([0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8, 0.1, 0.9])
    points = course.at(shares)
    ways = course.at(shares + 0.01) - points
    normals = ways[:, ::-1] * [1, -1] / (np.hypot(*ways.T)[:, None] + 1e-12)
    if not paired and (x, y) < course.start:  # above it or to its right, if it can
        normals = -normals
    apart = normals * (_GAP + 1.5 + np.abs(normals) @ half)[:, None]
    sides = (1,) if paired else (1, -1)
    return np.array(
        [(*(at + s * off), *half) for at, off in zip(points, apart, strict=True) for s in sides]
    )

"""The picture of a model's schemes as the page gets it."""

from __future__ import annotations

import math
from typing import Any

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.model.scope import Scope
from varpro_workbench.model.terms.scheme import GROUND, Scheme, parse_reaction
from varpro_workbench.plots.scheme import (
    LINE_HEIGHT,
    Arrow,
    arrows_in,
    drawing_of,
    schemes_in,
    shares_in,
    shortened,
    width_of,
)
from varpro_workbench.plots.scheme_layout import MOST_IN_STAIRS, Place, arranged
from varpro_workbench.results.result import solution_of
from varpro_workbench.text import brief, listed
from varpro_workbench.widgets.editors.forms import written
from varpro_workbench.widgets.session import Screen

# In pixels, as the style sheet has them. A mark is the sign of a fixed or a linked rate.
_NAME, _LABEL, _MARK = 12, 11, 12
_SPREAD = 1.35  # any further apart, all would be too small to read on a laptop
_TIME = 48  # a time gets room in steps of this, so that nothing moves while a slider does


def _scoped(screen: Screen) -> tuple[Analysis, str, Scope]:
    return screen.analysis, screen.dataset, solution_of(screen.state.shown).scope(screen.dataset)


def schemes_on(screen: Screen) -> list[Scheme]:
    return schemes_in(*_scoped(screen))


def arrows_on(screen: Screen) -> list[Arrow]:
    return list(arrows_in(*_scoped(screen)))


def places_of(screen: Screen) -> dict[str, Place]:
    return arranged(schemes_on(screen), screen.choices.places)


def _size(arrow: Arrow) -> tuple[float, float]:
    time = _TIME * max(1, math.ceil(2 * width_of(arrow.label, _LABEL) / _TIME - 0.2) / 2)
    return max(width_of(arrow.name, _LABEL), time + _MARK * bool(arrow.mark)), LINE_HEIGHT * (
        1 + bool(arrow.name)
    )


def picture(screen: Screen) -> dict[str, Any]:
    editors = SchemeEditor.every(screen.analysis, screen.dataset)
    places, arrows = places_of(screen), arrows_on(screen)
    owners = {name: number for number, each in enumerate(editors) for name in each.names}
    pulses = {n: written(own) for each in editors for n, own in each.initial.items() if own != 0}
    shares = shares_in(schemes_on(screen))
    drawing = drawing_of(
        places,
        {name: max(1.05 * width_of(shortened(name), _NAME) + 14, 34) for name in places},
        {name: 12 + width_of(text, _LABEL - 1) for name, text in shares.items()},
        [((each.source, each.target), _size(each)) for each in arrows],
        spread=_SPREAD if len(places) > MOST_IN_STAIRS else 1,
    )
    compartments = [
        {
            "name": name,
            "label": shortened(name),
            "scheme": owners[name],
            "x": x,
            "y": y,
            "half": drawing.boxes[name].half,
            "colour": screen.session.colours.get(name),
            "pulse": pulses.get(name, ""),
            "share": shares.get(name, ""),
            "sign": drawing.signs.get(name),
        }
        for name, (x, y) in places.items()
    ]
    shown = [
        _about(arrow) | course._asdict() | {"scheme": owners[arrow.source], "spot": spot}
        for arrow, course, spot in zip(arrows, drawing.courses, drawing.labels, strict=True)
    ]
    return {
        "compartments": compartments,
        "arrows": shown,
        "schemes": [{"title": listed(e.names), "text": e.text} for e in editors if e.scheme],
        "text": editors[0].text,
        "pitch": drawing.pitch,
        "extent": drawing.extent,
        "unit": screen.data.along.unit,
    }


def _about(arrow: Arrow) -> dict[str, Any]:
    editor, reaction, rate = arrow.editor, arrow.reaction, arrow.rate
    formula, own = editor.reactions[reaction], editor.parameter_of(reaction)
    first_order, parameters = (
        len(parse_reaction(reaction).reactants) == 1,
        editor.analysis.parameters,
    )
    copy = editor.dataset if own and parameters[own[0]].per == "dataset" else None
    return {
        "reaction": reaction,
        "source": arrow.source,
        "target": None if arrow.target == GROUND else arrow.target,
        "formula": written(formula),
        "name": arrow.name,
        "mark": arrow.mark,
        "link": written(parameters[arrow.name].expression) if arrow.name in parameters else "",
        "parameter": own and {"name": own[0], "copy": copy},
        "rate": f"{rate:.4g}",
        "lifetime": brief(1 / rate) if first_order and rate else "",
        "label": arrow.label,
        "direct": isinstance(formula, float) or bool(own),
    }

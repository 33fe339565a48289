"""The picture of a scheme: where each compartment stands, and what is written on each arrow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.model.terms.scheme import GROUND, arrows_of, parse_reaction
from varpro_workbench.plots.scheme import label_of, layout_of
from varpro_workbench.results.result import Result, solution_of
from varpro_workbench.text import brief
from varpro_workbench.widgets.editors.forms import written

Places = Mapping[str, tuple[float, float]]


def arranged(editor: SchemeEditor, placed: Places) -> dict[str, tuple[float, float]]:
    """The layout in shares of the picture's width and height.

    Compartments that the user has `placed` stay there, and others keep clear of them.
    """
    layout, places = layout_of([editor.scheme] if editor.scheme else []), {}
    steps = max((place.level for place in layout.values()), default=0)
    for name, (column, level) in layout.items():
        if steps:
            places[name] = 0.04 + 0.88 * column / (len(layout) - 1), 0.1 + 0.75 * level / steps
        else:
            places[name] = (column + 0.5) / len(layout), 0.2
    kept = {name: placed[name] for name in places if name in placed}
    for name in places if kept else ():
        spots = [places[name], *((x, y) for y in (0.0, 1.0, 0.5) for x in (1.0, 0.0, 0.66, 0.33))]
        clear = (
            (x, y)
            for x, y in spots
            if all(abs(x - u) > 0.22 or abs(y - v) > 0.4 for u, v in kept.values())
        )
        kept.setdefault(name, next(clear, places[name]))
    return kept or places


def picture(
    result: Result, dataset: str, placed: Places, colours: Mapping[str, str]
) -> dict[str, Any]:
    editor = SchemeEditor.of(result.analysis, dataset)
    scope = solution_of(result).scope(dataset)
    unit = scope.grid.unit
    compartments = [
        {
            "name": name,
            "x": x,
            "y": y,
            "colour": colours.get(name),
            "pulse": written(editor.initial.get(name) or None),
        }
        for name, (x, y) in arranged(editor, placed).items()
    ]
    arrows = []
    for reaction, formula in editor.reactions.items():
        rates, (source, target) = np.asarray(scope.value(formula).value), arrows_of(reaction)[0]
        rate, first_order = float(np.median(rates)), len(parse_reaction(reaction).reactants) == 1
        arrows.append(
            {
                "reaction": reaction,
                "source": source,
                "target": None if target == GROUND else target,
                "formula": written(formula),
                "rate": f"{rate:.4g}",
                "lifetime": brief(1 / rate) if first_order and rate else "",
                "label": label_of(reaction, rates, unit),
                "direct": isinstance(formula, float) or bool(editor.parameter_of(reaction)),
            }
        )
    return {"compartments": compartments, "arrows": arrows, "text": editor.text, "unit": unit}

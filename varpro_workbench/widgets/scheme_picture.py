"""The picture of a scheme: where each compartment stands, and what is written on each arrow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from varpro_workbench.analysis.editing.schemes import SchemeEditor, ends
from varpro_workbench.model.reactions import GROUND, parse_reaction
from varpro_workbench.results.result import Result, solution_of
from varpro_workbench.widgets.typed import written

Places = Mapping[str, tuple[float, float]]


def arranged(editor: SchemeEditor, placed: Places) -> dict[str, tuple[float, float]]:
    """Shares of the picture's width and height: a staircase down from where the pulse goes.

    Compartments that the user has `placed` stay there, and others keep clear of them.
    """
    arrows = [ends(reaction) for reaction in editor.reactions]
    depth = {name: 0 for name, share in editor.initial.items() if share != 0}
    while left := [name for name in editor.names if name not in depth]:
        reached = {b: depth[a] + 1 for a, b in arrows if a in depth and b in left}
        depth |= reached or {left[0]: max(depth.values(), default=-1) + 1}
    steps = max(depth.values(), default=0)
    places = {}
    for name in editor.names:
        peers = [other for other in editor.names if depth[other] == depth[name]]
        rank = peers.index(name) / (len(peers) - 1) if len(peers) > 1 else 0.5
        if steps == 0:
            places[name] = (peers.index(name) + 0.5) / len(peers), 0.2
        elif len(peers) == 1:
            places[name] = 0.04 + 0.88 * depth[name] / steps, 0.1 + 0.75 * depth[name] / steps
        else:  # shifted, so that an arrow to the ground passes the ones below
            x = 0.04 + 0.88 * depth[name] / steps + 0.2 * (0.5 - rank)
            places[name] = min(max(x, 0.0), 1.0), rank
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
        rate, (source, target) = float(np.median(scope.value(formula).value)), ends(reaction)
        first_order = len(parse_reaction(reaction).reactants) == 1
        lifetime = f"{float(f'{1 / rate:.3g}'):g}" if first_order and rate else ""
        label = f"{lifetime} {unit}" if unit else f"\N{GREEK SMALL LETTER TAU} = {lifetime}"
        arrows.append(
            {
                "reaction": reaction,
                "source": source,
                "target": None if target == GROUND else target,
                "formula": written(formula),
                "rate": f"{rate:.4g}",
                "lifetime": lifetime,
                "label": label if lifetime else f"k = {rate:.3g}",
                "direct": isinstance(formula, float) or bool(editor.parameter_of(reaction)),
            }
        )
    return {
        "compartments": compartments,
        "arrows": arrows,
        "text": editor.text,
        "unit": unit,
    }

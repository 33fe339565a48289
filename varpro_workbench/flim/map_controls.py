"""The boxes that set a map's colours, which the FLIM view and a study's gallery share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from varpro_workbench.errors import refuse
from varpro_workbench.flim.map_figures import Looks
from varpro_workbench.widgets.editors.forms import number_in
from varpro_workbench.widgets.field import Part, control

_COLOURS = [("", "usual colours"), *((n, n) for n in ("Viridis", "Turbo", "Plasma", "Turbo_r"))]
_ENDS = {"low": ("From", -math.inf), "high": ("To", math.inf)}


def looks_controls(chosen: Mapping[str, Any], command: str) -> list[Part]:
    hint = "An end of the colour scale. Empty the box to let the data choose."
    ends = [
        control("count", key, label, chosen.get(key, ""), hint=hint, command=command)
        for key, (label, _) in _ENDS.items()
    ]
    colours = chosen.get("colours", "")
    return [
        *ends,
        control("choice", "colours", "Colours", colours, choices=_COLOURS, command=command),
    ]


def looks_from(chosen: Mapping[str, Any]) -> Looks:
    low, high = (
        number_in(chosen[key]) if chosen.get(key, "").strip() else open_end
        for key, (_, open_end) in _ENDS.items()
    )
    if not low < high:
        raise refuse("The colour scale must start below where it ends.")
    return Looks((low, high), chosen.get("colours") or None)

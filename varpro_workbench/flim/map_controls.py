"""The boxes that set a map's colours and scale, which the FLIM view and a study's gallery share."""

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
    colours, size = chosen.get("colours", ""), chosen.get("pixel_size", "")
    hint = "The side of a recorded pixel, if the file does not state it. It gives the scale bar."
    return [
        *ends,
        control("choice", "colours", "Colours", colours, choices=_COLOURS, command=command),
        control("count", "pixel_size", "Pixel (µm)", size, hint=hint, command=command),
    ]


def pixel_size_from(chosen: Mapping[str, Any]) -> float | None:
    if not (text := chosen.get("pixel_size", "").strip()):
        return None
    if not 0 < (size := number_in(text)) < math.inf:
        raise refuse("Give a length above 0, or empty the box.")
    return size


def looks_from(chosen: Mapping[str, Any]) -> Looks:
    low, high = (
        number_in(chosen[key]) if chosen.get(key, "").strip() else open_end
        for key, (_, open_end) in _ENDS.items()
    )
    if not low < high:
        raise refuse("The colour scale must start below where it ends.")
    return Looks((low, high), chosen.get("colours") or None)

"""What the lines around a table state as a key and a value: axes, units and the width of a bin."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from varpro_workbench.data.tables.labels import Caption, caption, only_an_axis, to_number
from varpro_workbench.data.units import kind_of

_LONGEST = 300  # characters of a line that are searched for a key
_CELL = r"""[\s:=,;|"']+([^\t,;|"']+)"""
_TITLE = re.compile(rf"\W*([xy])[ _-]?axis(?:[ _]?(?:title|label|name|mode))?{_CELL}", re.I)
_UNIT = re.compile(
    rf"\W*([a-z _-]{{0,30}}?)units?(?: of)?([a-z _]{{0,30}}?) *(?=[:=,;|\t\"]){_CELL}", re.I
)
_SIDES = {"x": "x", "xaxis": "x", "horizontal": "x", "y": "y", "yaxis": "y"}
# As in "*BLOCK 1 ( Time[ns] Counts )". After a word or before a number it is a setting.
_LABEL = re.compile(r"(?:^|[^\w\s])\s*([a-z]+ ?[(\[][^()\[\]]+[)\]])(?![\s:=,;|]*[-+.\d])", re.I)

_NUMBER = r"\d*[.,]?\d+(?:e[-+]?\d+)?"
_BIN = r"(?:ch|chan|channel|bin)\b"
_TIME = r"[a-zµμ]{1,12}"
_WIDTH_KEY = rf"(?:(?:time[ _]?)?(?:bin|channel)[ _]?(?:width|size)|binning|time per {_BIN})"
_WIDTHS = [
    re.compile(pattern, re.I)
    for pattern in (
        rf"\W*time calibration\W+?(?P<values>{_NUMBER})\s*(?P<unit>{_TIME})\s*/\s*{_BIN}",
        rf"\W*(?P<unit>{_TIME})(?:\s*/\s*| per ){_BIN}(?P<values>.*)",
        rf"\W*{_WIDTH_KEY}\s*(?:[(\[/_]|in )\s*(?P<unit>{_TIME})[)\]]?(?P<values>.*)",
        rf"\W*{_WIDTH_KEY}[\s:=,;|\"]+(?P<values>{_NUMBER})[\s,;|\"]*(?P<unit>{_TIME})\W*$",
    )
]


@dataclass
class Stated:
    """`x` and `y` are the axes as they would be plotted. `units` goes by the name of an axis."""

    x: Caption = field(default_factory=Caption)
    y: Caption = field(default_factory=Caption)
    units: dict[str, str] = field(default_factory=dict)


def stated_axes(above: Sequence[str], below: Sequence[str] = ()) -> Stated:
    sides, units = {"x": Caption(), "y": Caption()}, dict[str, str]()
    for text in (*above, *below):
        if found := _UNIT.match(text, 0, _LONGEST):
            subject, unit = f"{found[1]} {found[2]}".strip(), _unit(found[3])
            if unit and (side := _SIDES.get(re.sub(r"[ _-]", "", subject).lower())):
                sides[side] = Caption(sides[side].name or caption(f"({unit})").name, unit)
            elif unit and only_an_axis(subject):
                units.setdefault(caption(subject).name, unit)
        elif (found := _TITLE.match(text, 0, _LONGEST)) and (said := caption(found[2])).name:
            side = found[1].lower()
            sides[side] = Caption(said.name, said.unit or sides[side].unit)
    if above and not sides["x"].name:
        labels = [label for label in _LABEL.findall(above[-1][:_LONGEST]) if only_an_axis(label)]
        if len(labels) == 1 and kind_of((said := caption(labels[0])).unit):
            sides["x"] = said
    units |= {said.name: said.unit for said in sides.values() if said.unit}
    return Stated(sides["x"], sides["y"], units)


def _unit(text: str) -> str:
    """Oscilloscopes write S for seconds."""
    text = text.strip("()[] ")
    return text if kind_of(text) else "s" * (text == "S")


def stated_widths(above: Sequence[str]) -> list[tuple[float, str]]:
    """The width of a time bin with its unit: one for all curves, one for each, or none."""
    for text, following in pairwise([*above, ""]):
        for pattern in _WIDTHS:
            found = pattern.match(text, 0, _LONGEST)
            if not found or kind_of(found["unit"]) != "time":
                continue
            # The values may stand on the line below their key.
            values = (found["values"].strip(" \t:=,;|\"'") or following).replace('"', "")
            values = values.strip(" \t,;|")
            comma = "." not in values and (values.count(",") == 1 or re.search(r"[\s;|]", values))
            cells = re.split(r"[\s;|]+" if comma else r"[\s,;|]+", values)
            widths = [to_number(cell, "," if comma else ".") or 0 for cell in cells]
            if all(0 < width < 1e100 for width in widths):
                return [(width, found["unit"]) for width in widths]
    return []

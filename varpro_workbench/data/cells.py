"""CSV in which text stays text when a spreadsheet opens it."""

from __future__ import annotations

import math
from numbers import Integral, Real


def cell(value: object) -> str:
    """A number in full, nothing for None, and text that cannot be taken for a formula."""
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return "NaN" if math.isnan(value) else repr(float(value))  # a blank could hide a row
    text = "" if value is None else str(value)
    return f"'{text}" if _is_active(text) else text


def _is_active(text: str) -> bool:
    text = text.lstrip("'")  # so that a name's own apostrophe is told from ours
    return text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(("=", "+", "-", "@"))


def unescaped(text: str) -> str:
    """The text that `cell` was given."""
    return text.removeprefix("'") if _is_active(text) else text

"""The cells of a table: numbers as they are spelt, and text that stays text."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np

# Numbers as instruments and spreadsheets spell them.

_MISSING = re.compile(r"|na|n/a|#n/a|null|none|-?nan\(ind\)|-?1[.,]#(?:qnan|ind)0*", re.IGNORECASE)
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_FORTRAN = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d+$)|(?<=\d)(?=[-+][123]\d\d$)")
_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+(?:[{decimal}]\d*)?")
    for decimal, marks in ((".", ", '\u2019\xa0\u202f"), (",", ". '\u2019\xa0\u202f"))
}


def to_number(cell: str, decimal: str) -> float | None:
    """The value of a cell: NaN if it is missing, None if it is not a number."""
    cell = cell.strip()
    if _MISSING.fullmatch(cell):
        return math.nan
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{decimal}]", "", cell)
    if _has_foreign_mark(cell, decimal):
        return None
    cell = cell.replace(",", ".")
    try:
        return float(_FORTRAN.sub("e", cell) if "." in cell or "d" in cell.lower() else cell)
    except ValueError:
        return None


def to_numbers(cells: Sequence[str], decimal: str) -> tuple[np.ndarray, list[int]]:
    """The values of a row's cells, and the indices of those that are not numbers."""
    joined = "\n".join(cells)
    if not _has_foreign_mark(joined, decimal):
        plain = cells if decimal == "." else joined.replace(",", ".").split("\n")
        try:
            return np.array([float(cell) if cell else math.nan for cell in plain]), []
        except ValueError:
            pass
    values = [to_number(cell, decimal) for cell in cells]
    return np.array(values, dtype=float), [at for at, value in enumerate(values) if value is None]


def _has_foreign_mark(text: str, decimal: str) -> bool:
    """Python's float() would take 1_000, and a point where commas are the rule."""
    return "_" in text or ("," if decimal == "." else ".") in text


# CSV in which text stays text when a spreadsheet opens it.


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

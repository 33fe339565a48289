"""The text of a table: its numbers, and what its labels say of its axes."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from urllib.parse import quote, unquote

import numpy as np

from varpro_workbench.data.units import convert, kind_of
from varpro_workbench.text import with_unit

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


# What the labels of a table say: the names of its axes, their units and their values.

_NAMES = {
    "time": r"\b(?:times?|delays?)\b|^(?:t|rt)$",
    "wavelength": r"\b(?:wave ?lengths?|wl|lambda|λ)\b",
    "wavenumber": r"\bwave ?numbers?\b",
    "energy": r"\benergy\b",
    "temperature": r"\btemp(?:erature)?\b",
    "mz": r"\b(?:mz|mass)\b",
    "pixel": r"\bpixels?\b",
    "x": r"^x$",
    "y": r"^y$",
}
# Words that go with the name of an axis, or with that of the signal, and make it no other thing.
_BESIDE_AXIS = {"axis", "detection", "diff", "elapsed", "emission", "in", "probe", "retention"}
_BESIDE_SIGNAL = re.compile(
    r"a|abs|absorbance|at|counts|d|da|decay|delta|dod|δa|δod|em|emission|i|intensity|od|pl|probe"
    r"|signal|spectrum|trace"
)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_NUMBER = re.compile(r"((?:(?<!\w)[-+])?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?)")
_EXACT = re.compile(r"\{([^{}]+)\}(?: \(([^(){}]*)\))?")
_LONGEST = 200  # characters of a label that are read, which bounds the time of the searches


@dataclass(frozen=True)
class Caption:
    """The name and the unit of an axis. Either is "" where the label does not say."""

    name: str = ""
    unit: str = ""
    exact: bool = field(default=False, compare=False)  # it was given in braces, to be taken as is

    def label(self) -> str:
        """The text that `caption` reads as this."""
        name, unit = self.name, self.unit
        if self.exact:
            name, unit = (
                re.sub(r"[^\w<>=+@.*°^-]|[\uff01-\uff5e]", lambda m: quote(m[0], safe=""), text)
                for text in (name, unit)
            )
            name = f"{{{name}}}"
        return with_unit(name, unit)


def caption(label: str) -> Caption:
    """Read a label such as "Delay (ps)", "time/ns", "wavelength_nm", "nm" or "{pH}"."""
    if match := _EXACT.fullmatch(label):
        return Caption(unquote(match[1]), unquote(match[2] or ""), exact=True)
    label = re.sub(r"(?i)\bm/z\b", "mz", label[:_LONGEST]).strip("#% ").removesuffix(".")
    if match := _BRACKETS.search(label):
        unit, label = match[1].strip(), _BRACKETS.sub(" ", label)
    else:
        starts = [0, *(gap.end() for gap in re.finditer(r"[\s/_,]+", label))]
        start = next((at for at in starts if kind_of(label[at:])), len(label))
        unit, label = label[start:], label[:start]
    words = re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)).strip().lower()
    kind = kind_of(unit)
    implied = "wavelength" if kind == "length" else kind
    if words == "t" and implied:  # T (K) is no time
        return Caption(implied, unit)
    name = next((name for name, pattern in _NAMES.items() if re.search(pattern, words)), implied)
    return Caption(name, unit if name else "")


def words_of(label: str) -> list[str]:
    """The words of a label, without its numbers and its unit."""
    label = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", _BRACKETS.sub(" ", label[:_LONGEST]))
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?i)\bm/z\b", "mz", label.replace("cm-1", "")))
    return [word.lower() for word in words if not kind_of(word)]


def only_an_axis(label: str) -> bool:
    """Whether a label names an axis and nothing else. "Integration time (s)" is a setting."""
    words = [word for word in words_of(label) if word not in _BESIDE_AXIS]
    numbered = re.search(r"\d", _BRACKETS.sub("", label[:_LONGEST]).replace("cm-1", ""))
    named = all(caption(word).name for word in words) or words == ["wave", "length"]
    return bool(caption(label).name and named and not numbered)


def only_a_position(label: str) -> bool:
    """Whether a label is as "dA at 500 nm". In "dyeB_2us" the number is part of a name."""
    return all(_BESIDE_SIGNAL.fullmatch(word) or caption(word).name for word in words_of(label))


def corner_captions(label: str) -> list[Caption]:
    """The axes that a table's corner names: none, one, or two as in "time\\wavelength"."""
    if len(halves := label.split("\\", 2)) <= 2 and all(map(_EXACT.fullmatch, halves)):
        return [caption(half) for half in halves]
    label = re.sub(r"(?i)\bm/z\b", "mz", label[:_LONGEST])
    for mark in (r"\\", r"\||\bvs\b\.?", "/"):
        for cut in re.finditer(mark, label):
            pair = [caption(label[: cut.start()]), caption(label[cut.end() :])]
            # In "time/ps" both halves speak of one axis, and in "x/nm" or "1/cm" too.
            lone_unit = mark == "/" and kind_of(label[cut.end() :]) and not pair[0].unit
            if all(half.name for half in pair) and pair[0].name != pair[1].name and not lone_unit:
                return pair
    whole = caption(label)
    return [whole] if whole.name else []


def value_and_unit(cell: str, decimal: str) -> tuple[float, str] | None:
    """The value and the unit of a cell such as "0.5 ps"."""
    match = _NUMBER.match(cell)
    if not match or not kind_of(unit := cell[match.end() :].strip()):
        return None
    value = to_number(match[0], decimal)
    return None if value is None else (value, unit)


def values_with_units(cells: Sequence[str], decimal: str) -> tuple[np.ndarray, Caption] | None:
    """The axis in cells such as "500 fs" and "2 ps", in the unit that most of them have."""
    pairs = [pair for cell in cells if (pair := value_and_unit(cell, decimal))]
    counts = Counter(unit for _, unit in pairs)
    if len(pairs) < len(cells) or len({kind_of(unit) for unit in counts}) != 1:
        return None
    values, units = (np.array(column) for column in zip(*pairs, strict=True))
    usual = counts.most_common(1)[0][0]
    for unit in counts:
        values[units == unit] = convert(values[units == unit], unit, usual)
    return values, caption(usual)


def labelled_values(cells: Sequence[str], decimal: str) -> tuple[np.ndarray, Caption] | None:
    """The axis inside labels that differ only in a number, such as "Decay [480nm]"."""
    if any(len(cell) > _LONGEST for cell in cells):
        return None
    parts = [_NUMBER.split(cell) for cell in cells]
    if len({tuple(text.lower() for text in part[::2]) for part in parts}) != 1:
        return None
    texts = parts[0]
    found = []
    for at in range(1, len(texts), 2):
        # The number may stop short of its unit's end, as it does in "1650 cm-1".
        after = re.split(r"[\])(\[]", "".join(texts[at + 1 :]).lstrip(" _(["))[0].strip()
        before = texts[at - 1].rstrip("=: ")
        # A lone letter in front, as in s1 or x2, numbers a sample and names no axis.
        named = caption(after if kind_of(after) else before if len(texts[at - 1]) > 1 else "")
        if named.name and (len(parts) == 1 or len({part[at] for part in parts}) > 1):
            # A label is typed, so its decimal mark need not be the table's.
            numbers = [to_number(part[at], decimal) for part in parts]
            if None in numbers:
                numbers = [float(part[at].replace(",", ".")) for part in parts]
            found.append((np.array(numbers, dtype=float), named))
    return found[0] if len(found) == 1 else None


def axis_in(cells: list[str], decimal: str) -> tuple[np.ndarray, Caption] | None:
    """The positions that a row of labels gives, and what they say of their axis."""
    values, words = to_numbers(cells, decimal)
    if words:
        return labelled_values(cells, decimal) or values_with_units(cells, decimal)
    return (values, Caption()) if len(np.unique(values)) > 1 or len(values) == 1 else None

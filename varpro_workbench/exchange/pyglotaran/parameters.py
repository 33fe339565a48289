"""pyglotaran's parameters, from nested YAML lists or a table: our names, links and bounds."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Callable, Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from varpro_workbench.analysis import yaml_text
from varpro_workbench.analysis.yaml_text import Lines
from varpro_workbench.core.problem import Array
from varpro_workbench.errors import Place, refuse, suggest
from varpro_workbench.exchange.pyglotaran.findings import Findings
from varpro_workbench.readers.file import File
from varpro_workbench.readers.tables.xlsx import open_workbook
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import CONSTANTS, NAME, parse
from varpro_workbench.spec.fields import Limit, Number, Role, describe
from varpro_workbench.text import unused

_WORD = re.compile(rf"\$[\w.]+|(?<![\w.]){NAME.pattern}")
_NUMPY_WORDS = {
    "arccos": "acos",
    "arcsin": "asin",
    "arctan": "atan",
    "e": repr(math.e),
    "fabs": "abs",
    "ln": "log",
    "maximum": "max",
    "minimum": "min",
}
_SPELLINGS = {
    "expr": "expression",
    "min": "minimum",
    "max": "maximum",
    "non-negative": "non_negative",
    "standard-error": "standard_error",
}
_SCIENTIFIC = re.compile(r"[-+]?[0-9]*\.?[0-9]+[eE][-+]?[0-9]+")
_STEPS_A_PART = 100  # which keeps each expression well under the longest allowed


def product(*factors: str) -> str:
    """Of expressions, which are names, products or in brackets."""
    return " * ".join(factor for factor in factors if factor != "1") or "1"


def ratio(top: str, bottom: str) -> str:
    if bottom in ("1", top):
        return top if bottom == "1" else "1"
    return f"{top} / {bottom}" if NAME.fullmatch(bottom) else f"{top} / ({bottom})"


class Parameters:
    def __init__(self, path: str, reserved: set[str]) -> None:
        """`reserved` are the names of the data's axes."""
        self.findings = Findings(Lines(path))
        self.names: dict[str, str] = {}  # by label
        self.readable = False
        self._taken = {*reserved, *CONSTANTS}
        self._entries: dict[str, Entry] = {}
        self._links: dict[str, str] = {}
        self._values: dict[str, Dual] = dict(CONSTANTS)
        written = []
        with self.findings.reading():
            written = _read_entries(path, self.findings)
            self.readable = True
        places: dict[str, Place] = {}
        for place, label, _ in written:
            if label in self.names:
                self.findings.fault(place, f"The label '{label}' is used twice. Rename one.")
            else:
                self.names[label] = self._new_name(label)
                places[self.names[label]] = place
        for place, label, keys in written:
            with self.findings.at(*place):
                self._add(self.names[label], Entry(**keys), place)
        self._evaluate_links(places)

    def _new_name(self, label: str) -> str:
        name = re.sub(r"\W", "_", label)
        name = unused(name if NAME.fullmatch(name) else f"p_{name}", self._taken, joint="_")
        self._taken.add(name)
        return name

    def _add(self, name: str, entry: Entry, place: Place) -> None:
        self._entries[name] = entry
        if entry.expression is not None:
            self._links[name] = self._translated(entry.expression)
            if math.isfinite(entry.minimum) or math.isfinite(entry.maximum):
                message = "A parameter with an expression has no bounds, here as in pyglotaran."
                self.findings.differs(place, message)
        elif entry.value is None:
            raise refuse("The value is missing. Add a number, or an 'expr'.")
        elif entry.vary and not _lowest(entry) <= entry.value <= entry.maximum:
            raise refuse(
                f"The value {entry.value:g} is outside its bounds, {_lowest(entry):g} to "
                f"{entry.maximum:g}. Change the value or the bounds."
            )
        else:
            self._values[name] = Dual(entry.value)

    def _translated(self, expression: str) -> str:
        def word(match: re.Match[str]) -> str:
            text = match[0]
            if text.startswith("$"):
                if (label := text[1:]) not in self.names:
                    raise refuse(f"There is no parameter '{label}'. {suggest(label, self.names)}")
                return self.names[label]
            called = expression[match.end() :].lstrip().startswith("(")
            if not called and text not in ("e", *CONSTANTS):
                raise refuse(f"Unknown name '{text}'. A parameter is written as $group.label.")
            return _NUMPY_WORDS.get(text, text)

        text = _WORD.sub(word, expression)
        parse(text)
        return text

    def _evaluate_links(self, places: dict[str, Place]) -> None:
        needs = {name: parse(text).names for name, text in self._links.items()}
        try:
            for name in TopologicalSorter(needs).static_order():
                if name in needs:
                    self._values[name] = Dual(self.value(self._links[name]))
        except CycleError as error:
            circle = error.args[1][::-1]
            message = f"The link is circular: {' needs '.join(circle[:12])}. Give one a value."
            self.findings.fault(places[circle[0]], message)

    def value(self, expression: str) -> float:
        """At the start. NaN if it rests on a parameter that has a fault."""
        with np.errstate(all="ignore"):
            found = parse(expression).evaluate(lambda n: self._values.get(n, Dual(math.nan)))
        return float(found.value)

    def derive(self, label: str, expression: str) -> str:
        """The name of a further parameter, for an expression that the model needs many times."""
        for name, text in self._links.items():
            if text == expression and name not in self._entries:
                return name
        name = self._new_name(label)
        self._links[name], self._values[name] = expression, Dual(self.value(expression))
        return name

    def staircase(self, label: str, axis: str, positions: Array, names: Sequence[str]) -> str:
        """The name of a parameter that is one of `names` at each position."""
        stairs = sorted(zip(positions.tolist(), names, strict=False))
        steps = [
            f"({after} - {before}) * step({axis} - {(low + high) / 2!r})"
            for (low, before), (high, after) in pairwise(stairs)
            if after != before
        ]
        name = stairs[0][1]
        for first in range(0, len(steps), _STEPS_A_PART):
            name = self.derive(label, " + ".join([name, *steps[first : first + _STEPS_A_PART]]))
        return name

    def is_fixed(self, name: str) -> bool:
        return name not in self._links and not (name in self._entries and self._entries[name].vary)

    def keys(self, role: Callable[[str], Role]) -> dict[str, Any]:
        """Our `parameters` section, given what each name is used as."""
        return {
            name: {"expression": self._links[name]}
            if name in self._links
            else _plain_keys(self._entries[name], role(name))
            for name in self._entries | self._links
        }


def _lowest(entry: Entry) -> float:
    return max(entry.minimum, 0.0) if entry.non_negative else entry.minimum


def _plain_keys(entry: Entry, role: Role) -> dict[str, Any]:
    assert entry.value is not None
    keys: dict[str, Any] = {"value": entry.value, "fixed": not entry.vary}
    low = _lowest(entry)
    if not low <= entry.value <= entry.maximum:  # a fixed value is not held to its bounds
        return keys
    if math.isfinite(entry.maximum):
        keys["max"] = entry.maximum
    # Rates and widths stay positive without a `min`, and then move on a logarithmic scale.
    implied = role.positive and low in (0, -math.inf) and entry.value >= 0
    if not implied and (role.positive or math.isfinite(low)):
        keys["min"] = low
    return keys


class Entry(Spec):
    value: Number | None = None
    expression: str | None = None
    minimum: Limit = -math.inf
    maximum: Limit = math.inf
    non_negative: bool = False
    vary: bool = True
    standard_error: Any = None  # the outcome of an earlier fit, and no input to the next


# Where a parameter is written, its label, and its keys.
Written = tuple[Place, str, dict[str, Any]]


def _read_entries(path: str, findings: Findings) -> list[Written]:
    suffix = Path(path).suffix.lower()
    if suffix in (".yml", ".yaml"):
        value, findings.lines = yaml_text.parse_any(yaml_text.read_text(path), path)
        return list(_group(value, (), findings))
    if suffix == ".xlsx":
        return list(_table(_sheet(path), findings))
    if suffix not in (".csv", ".tsv"):
        raise File(path).error("Parameters are read from .yml, .yaml, .csv, .tsv or .xlsx files.")
    text, delimiter = yaml_text.read_text(path), "," if suffix == ".csv" else "\t"
    with File(path).parsed_as("a table"):
        rows = list(csv.reader(text.splitlines(), delimiter=delimiter, skipinitialspace=True))
    return list(_table(rows, findings))


def _options(given: dict[str, Any], place: Place, findings: Findings) -> dict[str, Any]:
    options = {}
    for key, value in given.items():
        if (name := _SPELLINGS.get(key, key)) not in Entry.model_fields:
            hint = suggest(key, [*_SPELLINGS, *Entry.model_fields])
            findings.fault((*place, key), f"Unknown option '{key}'. {hint}")
        elif value is not None:
            options[name] = str(value) if name == "expression" else _number(value)
    return options


def _number(value: Any) -> Any:
    """pyglotaran reads '1e-3' as a number, even in quotes."""
    return float(value) if isinstance(value, str) and _SCIENTIFIC.fullmatch(value) else value


def _group(value: Any, place: Place, findings: Findings) -> Iterator[Written]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _group(inner, (*place, key), findings)
        return
    if not isinstance(value, list):
        findings.fault(place, f"Expected a list of parameters but found {describe(value)}.")
        return
    defaults = [(n, item) for n, item in enumerate(value) if isinstance(item, dict)]
    for n, _ in defaults[1:]:
        findings.fault((*place, n), "A group takes one set of default options. Merge the two.")
    common = _options(defaults[0][1], (*place, defaults[0][0]), findings) if defaults else {}
    items = [(n, item) for n, item in enumerate(value) if not isinstance(item, dict)]
    for number, (n, item) in enumerate(items, 1):
        label, keys, seen = str(number), dict(common), set[type]()
        for position, part in enumerate(map(_number, item if isinstance(item, list) else [item])):
            kind = float if type(part) is int else type(part)
            if kind in seen or kind not in (str, float, dict):
                message = "Write a parameter as [label, value, {options}], a label in quotes."
                findings.fault((*place, n), f"{describe(part)} has no place here. {message}")
            elif kind is str:
                label = part
            elif kind is float:
                keys["value"] = part
            else:
                keys |= _options(part, (*place, n, position), findings)
            seen.add(kind)
        yield (*place, n), ".".join([*map(str, place), label]), keys


def _sheet(path: str) -> list[list[str]]:
    file = File(path)
    with file.parsed_as("a workbook"):
        rows = open_workbook(file, values=True).worksheets[0].iter_rows(values_only=True)
        return [["" if cell is None else str(cell) for cell in row] for row in rows]


def _table(rows: Sequence[Sequence[str]], findings: Findings) -> Iterator[Written]:
    filled = [(line, row) for line, row in enumerate(rows, 1) if "".join(row).strip()]
    header = [cell.strip().lower() for cell in filled[0][1]] if filled else []
    if "label" not in header:
        message = "The first row must name the columns, with 'label' and 'value' among them."
        raise findings.lines.locate(refuse(message))
    findings.lines.of_keys[("columns",)] = filled[0][0]
    _options({key: None for key in header if key not in ("label", "")}, ("columns",), findings)
    for line, row in filled[1:]:
        cells = dict(zip(header, (cell.strip() for cell in row), strict=False))
        label = cells.pop("label", "")
        place = (label,) if (label,) not in findings.lines.of_keys else (label, line)
        findings.lines.of_keys[place] = line
        if not label or cells.pop("", "") or "".join(row[len(header) :]).strip():
            findings.fault(place, "Each row needs a label, and each of its cells a named column.")
            continue
        keys = {
            name: text if name == "expression" else _cell(text)
            for key, text in cells.items()
            if (name := _SPELLINGS.get(key, key)) in Entry.model_fields
            if text.lower() not in ("", "none", "nan")
        }
        yield place, label, keys


def _cell(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text

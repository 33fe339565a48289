"""The entries of a parameter file of pyglotaran's: nested YAML lists, or a table."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from varpro_workbench.analysis import yaml_text
from varpro_workbench.errors import Place, refuse, suggest
from varpro_workbench.exchange.pyglotaran.findings import Findings
from varpro_workbench.readers.file import File
from varpro_workbench.readers.tables.xlsx import open_workbook
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.fields import Limit, Number, describe

_SPELLINGS = {
    "expr": "expression",
    "min": "minimum",
    "max": "maximum",
    "non-negative": "non_negative",
    "standard-error": "standard_error",
}
_SCIENTIFIC = re.compile(r"[-+]?[0-9]*\.?[0-9]+[eE][-+]?[0-9]+")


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


def read_entries(path: str, findings: Findings) -> list[Written]:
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

"""Forms, generated from the descriptions of the analysis file's parts.

A form is a tree of fields. Each has a `kind`: a "group" of `fields`, a "list" or a "table" of an
`item`, a "step" with `steps` to choose from, or a leaf. On the page every leaf is text or a flag.
"""

from __future__ import annotations

import json
import math
import re
import types
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from varpro_workbench.analysis import yaml_text
from varpro_workbench.data.prepare import STEPS
from varpro_workbench.data.source import Source
from varpro_workbench.data.step import Step
from varpro_workbench.errors import refuse, within
from varpro_workbench.spec.base import ARRAY_KEY, Regional, Spec, keys_of, plain

Form = dict[str, Any]
# Which names a field offers, by its key. For a table they are those of its rows.
_NAMES = {
    **dict.fromkeys(("component", "to", "components", "initial", "adds"), "components"),
    **dict.fromkeys(("dataset", "to_dataset"), "datasets"),
    **dict.fromkeys(("region", "units", "along", "shared_over", "axes", *STEPS), "axes"),
    "use": "parameters",
}
_LEAVES = {bool: "flag", int: "count", float: "number", str: "text"}
_SPELT = {"\t": "tab", " ": "space"}


def about(kind: type[Spec]) -> str:
    """The first paragraph of a description's docstring."""
    return " ".join((kind.__doc__ or "").split("\n\n")[0].split()).replace("`", "")


def form_of(kind: type[Spec], without: Collection[str] = ()) -> Form:
    fields = []
    every = kind.model_fields
    order = sorted(every, key=lambda k: (k != "name", k == "region", not every[k].is_required()))
    for key in (key for key in order if key not in ("type", ARRAY_KEY, *without)):
        described = every[key]
        field = {"kind": "file"} if key == "file" else _field(described.annotation)
        flat = key == "region" and issubclass(kind, Regional)
        needed = described.is_required() or key == "file" or flat
        default = (
            None if described.is_required() else described.get_default(call_default_factory=True)
        )
        field |= {"key": key, "needed": needed, "names": _NAMES.get(key)}
        if field["kind"] not in ("group", "list", "table", "interval"):
            field["default"] = shown(field, default)
        fields.append(field)
    return {"kind": "group", "fields": fields, "flat": issubclass(kind, Regional)}


def _field(annotation: Any) -> Form:
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _field(inner[0])
    if origin in (Union, types.UnionType):
        return _either([each for each in inner if each is not type(None)], type(None) in inner)
    if origin is Literal:
        return {"kind": "choice", "choices": [_SPELT.get(each, each) for each in inner]}
    if origin is tuple and inner[-1] is ...:
        return {"kind": "list", "item": _field(inner[0])}
    if origin is tuple and inner == (float, float):
        return {"kind": "interval"}
    if origin is Mapping:
        return {"kind": "table", "item": _field(inner[1])}
    if annotation is Step:
        # Those that hold data of their own would make the form endless.
        plain = [key for key, step in STEPS.items() if not _holds_data(step)]
        return {"kind": "step", "steps": {key: form_of(STEPS[key])["fields"][0] for key in plain}}
    if isinstance(annotation, type) and issubclass(annotation, Spec):
        return form_of(annotation)
    return {"kind": _LEAVES.get(annotation, "any")}


def _holds_data(annotation: Any) -> bool:
    if isinstance(annotation, type) and issubclass(annotation, Spec):
        inner = (field.annotation for field in annotation.model_fields.values())
        return issubclass(annotation, Source) or any(map(_holds_data, inner))
    return any(map(_holds_data, get_args(annotation)))


def _either(options: list[Any], optional: bool) -> Form:
    if options == [float, str]:
        return {"kind": "quantity"}
    if options == [bool, tuple[str, ...]]:
        return {"kind": "some"}
    fields = [_field(option) for option in options]
    if len(fields) > 1:
        choices = [choice for field in fields for choice in field.get("choices", ())]
        return {"kind": "any", "choices": choices}
    if fields[0]["kind"] == "flag" and optional:
        return {"kind": "any", "choices": ["true", "false"]}
    return fields[0]


def shown(field: Form, value: Any) -> Any:
    """A value as the page holds it. It may be a description, or the keys for one."""
    match field["kind"]:
        case "group":
            keys = value if isinstance(value, Mapping) else keys_of(value) if value else {}
            if isinstance(value, Regional):
                keys = {**keys, "region": value.region}
            return {each["key"]: shown(each, keys.get(each["key"])) for each in field["fields"]}
        case "list":
            return [shown(field["item"], item) for item in value or ()]
        case "table":
            return [[key, shown(field["item"], item)] for key, item in (value or {}).items()]
        case "step":
            key = value.key()
            inner = field["steps"].get(key, {"kind": "any"})
            return [key, shown(inner, getattr(value, key))]
        case "interval":
            return ["" if math.isinf(end) else written(end) for end in value or (math.inf,) * 2]
        case "flag":
            return bool(value)
        case "some":
            return list(value) if isinstance(value, tuple) else value
    return _SPELT.get(value, written(value)) if isinstance(value, str) else written(value)


def parsed(field: Form, typed: Any, old: Any = None) -> Any:
    """The keys for a description, from the page. None stands for what was left empty.

    What has not been touched stays as it is in `old`, with any arrays that it holds.
    """
    if old is not None and field["kind"] != "group" and typed == shown(field, old):
        return old
    match field["kind"]:
        case "group":
            return _group(field, typed, old)
        case "list":
            olds = old if old and len(old) == len(typed) else [None] * len(typed)
            items = (parsed(field["item"], *pair) for pair in zip(typed, olds, strict=True))
            return [item for item in items if item is not None] or None
        case "table":
            return _table(field["item"], typed, old or {}) or None
        case "step":
            return {typed[0]: parsed(field["steps"].get(typed[0], {"kind": "any"}), typed[1])}
        case "interval":
            ends = [number_in(end) if end.strip() else None for end in typed]
            return None if ends == [None, None] else ends
        case "flag" | "some":
            return typed
    return _leaf(field["kind"], typed.strip()) if typed.strip() else None


def _leaf(kind: str, text: str) -> Any:
    match kind:
        case "quantity":
            return quantity_in(text)
        case "number":
            return number_in(text)
        case "count":
            return int(number) if (number := number_in(text)).is_integer() else number
        case "choice":
            return {word: mark for mark, word in _SPELT.items()}.get(text, text)
        case "any":
            return yaml_text.parse_any(text, "")[0]
    return text


def _table(item: Form, rows: list[Any], old: Mapping[str, Any]) -> dict[str, Any]:
    table = {}
    for key, typed in ((key.strip(), typed) for key, typed in rows):
        if key in table:
            raise refuse(f"'{key}' stands twice. Remove one.")
        if (value := parsed(item, typed, old.get(key))) is not None:
            table[key] = value
    return table


def _group(form: Form, typed: Mapping[str, Any], old: Any) -> dict[str, Any] | None:
    own = [field["key"] for field in form["fields"]]
    before = keys_of(old) if isinstance(old, Spec) else {}
    hidden = own + list(old.region) if isinstance(old, Regional) else own
    keys = {key: value for key, value in before.items() if key not in hidden}
    for field in form["fields"]:
        with within(key := field["key"]):
            value = parsed(field, typed[key], before.get(key))
        if key == "region" and form["flat"]:
            keys |= value or {}
        elif value is not None:
            keys[key] = value
    if isinstance(old, Source) and any(keys.get(k) != before.get(k) for k in ("file", "read")):
        keys.pop("data", None)  # they were those of another file
    return keys or None


# What is typed into a box, as a value, and a value as it is written there.

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)", re.IGNORECASE | re.ASCII)


def quantity_in(text: str) -> float | str:
    """A number if it is one, and else the text of an expression."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    return float(text) if _NUMBER.fullmatch(text) else text


def number_in(text: str) -> float:
    if isinstance(number := quantity_in(text), str):
        found = f"'{number[:40]}'" if number else "nothing"
        raise refuse(f"Expected a number, such as 0.25 or 1e-3, but found {found}.")
    return number


def numbers_in(text: str) -> tuple[float, ...]:
    numbers = tuple(number_in(each) for each in re.split(r"[,;\s]+", text) if each)
    if not all(map(math.isfinite, numbers)):
        raise refuse("Give finite numbers, with commas between them.")
    return numbers


def written(value: Any) -> str:
    """With all its digits, so that it reads back the same."""
    if value is None or isinstance(value, str):
        return str(value or "")
    return (
        repr(value) if isinstance(value, float) and math.isinf(value) else json.dumps(plain(value))
    )

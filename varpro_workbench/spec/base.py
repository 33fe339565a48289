"""The base of every object that mirrors a part of the analysis file."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from varpro_workbench.errors import AnalysisError, Fault, Place, refuse, suggest, within
from varpro_workbench.spec.fields import Formula, describe, to_interval

Keys = Mapping[str, Any]  # a description as a dict, which may stand wherever one does
ARRAY_KEY = "data"  # the one key that holds an array, which the YAML text leaves out
_EXPECTED = {
    "model_type": "keys with values",
    "dict_type": "keys with values",
    "mapping_type": "keys with values",
    "tuple_type": "a list",
    "string_type": "text",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
}


class Spec(BaseModel):
    """An immutable description whose fields are the keys of the file."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            faults = [fault for entry in error.errors() for fault in _faults(entry)]
            raise AnalysisError(*faults) from None

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, keys: Any) -> Any:
        return cls._read_keys(keys) if isinstance(keys, Mapping) else keys

    @model_validator(mode="wrap")
    @classmethod
    def _keys_as_text(cls, keys: Any, build: Callable[[Any], Self]) -> Self:
        """pydantic passes them on as keywords, before they are checked."""
        return build(text_keys(keys) if isinstance(keys, dict) else keys)

    @classmethod
    def _read_keys(cls, keys: Mapping[str, Any]) -> Mapping[str, Any]:
        check_keys(keys, [field.alias or name for name, field in cls.model_fields.items()])
        return keys

    def _keys(self) -> dict[str, Any]:
        held = ((key, self.__dict__[name], default) for name, key, default in _defaults(type(self)))
        return {k: v for k, v, d in held if v is not d and (k == ARRAY_KEY or v != d)}

    def replace(self, **changes: Any) -> Self:
        """Make a copy with some keys changed, and check it as a new one is.

        Parameters
        ----------
        **changes
            Any of its keys. Those left out stay as they are.

        Returns
        -------
        Self
            The copy. The original is unchanged.

        Examples
        --------
        >>> vw.Parameter(value=0.5, min=0).replace(fixed=True)
        Parameter(value=0.5, fixed=True, min=0.0)
        """
        return self._replaced(changes)

    def _replaced(self, changes: dict[str, Any]) -> Self:
        return type(self)(**{**self._keys(), **changes})

    def to_dict(self) -> Any:
        """Give the keys that differ from their defaults, as the analysis file has them.

        Returns
        -------
        dict
            Plain dicts, lists, numbers and text. Arrays are left out.

        Examples
        --------
        >>> vw.Amplitudes(nonnegative=("A", "B")).to_dict()
        {'nonnegative': ['A', 'B']}
        """
        return {key: plain(value) for key, value in self._keys().items() if key != ARRAY_KEY}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Spec) or type(self) is not type(other):
            return NotImplemented
        pairs = ((key, own, other.__dict__[key]) for key, own in self.__dict__.items())
        return all(_same_array(a, b) if key == ARRAY_KEY else a == b for key, a, b in pairs)

    def __dir__(self) -> list[str]:
        """Without pydantic's own methods, which are no part of our interface."""
        inherited = set(dir(BaseModel))
        return [name for name in super().__dir__() if name[0] == "_" or name not in inherited]

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        for key, value in self._keys().items():
            if key != "type":
                yield key, (... if key == ARRAY_KEY else value)


class Regional(Spec):
    """A description in which each further key names an axis and gives an interval on it."""

    region: Mapping[str, tuple[float, float]] = {}

    @classmethod
    def _read_keys(cls, keys: Mapping[str, Any]) -> Mapping[str, Any]:
        own = [name for name in cls.model_fields if name != "region"]
        region = {}
        for key in keys:
            if key in own:
                continue
            if not isinstance(keys[key], list | tuple):
                hint = f"{suggest(key, own)} An axis takes an interval such as [400, 600]."
                raise refuse(f"Unknown key '{key}'. {hint}", key)
            with within(key):
                region[key] = to_interval(keys[key])
        return {**{key: keys[key] for key in keys if key in own}, "region": region}

    def _keys(self) -> dict[str, Any]:
        keys = super()._keys()
        keys.pop("region", None)
        return {**keys, **self.region}


S = TypeVar("S", bound=Spec)


@cache
def _defaults(kind: type[Spec]) -> list[tuple[str, str, Any]]:
    """Each field's name, key and default. `type` and `format` count as having none."""
    fields = sorted(kind.model_fields.items(), key=lambda f: (f[0] != "type", f[0] != "name"))
    return [(n, f.alias or n, ... if n in ("type", "format") else f.default) for n, f in fields]


def check_keys(keys: Mapping[str, Any], known: list[str]) -> None:
    if unknown := [key for key in keys if key not in known]:
        raise AnalysisError(
            *(Fault((key,), f"Unknown key '{key}'. {suggest(key, known)}") for key in unknown)
        )


def keys_of(spec: Spec) -> dict[str, Any]:
    """The keys that differ from their defaults, with their values as they are held."""
    return spec._keys()


def by_type(value: Any, kinds: Mapping[str, type[S]]) -> S:
    """Build the description that the key `type` names."""
    for known in kinds.values():
        if isinstance(value, known):
            return value
    if not isinstance(value, Mapping):
        raise refuse(f"Expected keys with values but found {describe(value)}.")
    if "type" not in value:
        raise refuse(f"The key 'type' is missing. {suggest('', kinds)}")
    kind = str(value["type"])
    if kind not in kinds:
        raise refuse(f"Unknown type '{kind[:60]}'. {suggest(kind, kinds)}", "type")
    return kinds[kind](**text_keys(value))


def text_keys(keys: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(key): entry for key, entry in keys.items()}


def plain(value: Any) -> Any:
    """`value` in the types that YAML and JSON know."""
    if isinstance(value, Spec):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list):
        return [plain(entry) for entry in value]
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist())
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e15 else float(value)
    return str(value) if isinstance(value, str) else value


def formulas(value: Any, place: Place = ()) -> Iterator[tuple[Place, Formula]]:
    """Every expression inside a description, with the keys that lead to it."""
    if isinstance(value, Formula):
        yield place, value
    elif isinstance(value, Spec):
        yield from formulas(value.__dict__, place)
    elif isinstance(value, dict):
        for key, entry in value.items():
            yield from formulas(entry, (*place, key))
    elif isinstance(value, tuple):
        for index, entry in enumerate(value):
            yield from formulas(entry, (*place, index))


def _same_array(first: Any, second: Any) -> bool:
    if first is None or second is None or first is second:
        return first is second
    return bool(first.equals(second))


def _faults(entry: Any) -> Iterator[Fault]:
    """Our words for one of pydantic's findings."""
    place = tuple(key for key in entry["loc"] if key != "[key]")
    cause = entry.get("ctx", {}).get("error")
    if isinstance(cause, AnalysisError):
        yield from (Fault(place + fault.place, fault.message) for fault in cause.faults)
    elif entry["type"] == "missing":
        yield Fault(place[:-1], f"The key '{place[-1]}' is missing. Add it.")
    elif entry["type"] in ("literal_error", *_EXPECTED):
        wanted = _EXPECTED.get(entry["type"]) or entry["ctx"]["expected"]
        yield Fault(place, f"Expected {wanted} but found {describe(entry['input'])}.")
    else:
        yield Fault(place, f"{entry['msg'].replace('Input', 'The value')}.")

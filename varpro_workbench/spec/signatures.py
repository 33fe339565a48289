"""Signatures and docstrings that show the keys of a description as arguments.

A public call that takes such keys declares `**options: Unpack[SomeKeys]`, a TypedDict of what a
user may give, which is all that a type checker needs. The description alone has each key's default,
and in its docstring the key's meaning. `takes` joins the two for `help` and for Jupyter.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from varpro_workbench.spec.base import Spec, check_keys

F = TypeVar("F", bound=Callable[..., Any])

_ENTRY = re.compile(r"^(\w+) : .*\n(?:    .*\n)+", re.MULTILINE)
_PLACEHOLDER = re.compile(r"^\*\*\w+\n(?:    .*\n)+", re.MULTILINE)
_UNCHANGED = type("Unchanged", (), {"__repr__": lambda self: "<unchanged>"})()


def takes(keys: type, *kinds: type[Spec], unchanged: bool = False) -> Callable[[F], F]:
    """Spell out a function's `**options` as `keys`, which `kinds` describe, and refuse any other.

    With `unchanged`, a key that is left out stays as it is, whatever its default. The docstring's
    entry `**options` gives way to those of the keys that it does not describe itself.
    """
    fields = {f.alias or name: f for kind in kinds[::-1] for name, f in kind.model_fields.items()}
    entries = {key: entry for kind in kinds[::-1] for key, entry in _entries(kind).items()}

    def decorate(function: Any) -> Any:
        signature, described = inspect.signature(function), _entries(function)
        *arguments, rest = signature.parameters.values()
        for key, hint in keys.__annotations__.items():
            default = rest.empty if fields[key].is_required() else fields[key].default
            argument = rest.replace(
                name=key, kind=rest.KEYWORD_ONLY, annotation=hint.__forward_arg__
            )
            arguments.append(argument.replace(default=_UNCHANGED if unchanged else default))
        known = [each.name for each in arguments if each.name not in ("self", "cls")]

        @wraps(function)
        def checked(*values: Any, **given: Any) -> Any:
            check_keys(given, known)
            return function(*values, **{k: v for k, v in given.items() if v is not _UNCHANGED})

        more = "".join(entries.get(key, "") for key in keys.__annotations__ if key not in described)
        checked.__doc__ = _PLACEHOLDER.sub(lambda _: more, inspect.cleandoc(function.__doc__ or ""))
        vars(checked)["__signature__"] = signature.replace(parameters=arguments)
        return checked

    return decorate


def made_from(keys: type) -> Callable[[F], F]:
    """`takes` for the `__init__` and the `replace` of a public description."""

    def decorate(kind: Any) -> Any:
        kind.__init__ = takes(keys, kind)(kind.__init__)
        kind.replace = takes(keys, kind, unchanged=True)(kind.replace)
        # pydantic sets this only on first use. Until then, that of a base class would show.
        kind.__signature__ = inspect.signature(kind.__init__.__get__(kind))
        return kind

    return decorate


def _entries(documented: object) -> dict[str, str]:
    text = inspect.cleandoc(documented.__doc__ or "") + "\n"
    return {entry[1]: entry[0] for entry in _ENTRY.finditer(text)}

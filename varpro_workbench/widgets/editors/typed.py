"""What is typed into a box, as a value, and a value as it is written there."""

from __future__ import annotations

import json
import math
import re
from typing import Any

from varpro_workbench.errors import refuse
from varpro_workbench.spec.base import plain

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

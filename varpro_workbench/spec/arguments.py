"""Checks of the plain arguments of public calls, which no analysis file holds."""

from __future__ import annotations

import os
from collections.abc import Mapping
from numbers import Integral, Real

from varpro_workbench.errors import refuse
from varpro_workbench.spec.fields import describe


def require_whole(value: object, least: int, place: str) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise refuse(f"Give a whole number, {least} or more, not {describe(value)}.", place)


def require_level(level: object) -> None:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise refuse(f"The level is a probability such as 0.95, not {describe(level)}.")


def require_table(value: object, place: str) -> None:
    if not isinstance(value, Mapping):
        raise refuse(f"Give a dict, as {{name: ...}}, not {describe(value)}.", place)


def file_name(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, str | os.PathLike):
        raise refuse(f"Give the name of a file, not {describe(path)}.")
    return os.fspath(path)

"""What a format provides, be it one of ours or one that another package registers."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption
from varpro_workbench.readers.file import File
from varpro_workbench.spec.base import Spec


class Reader(Spec):
    """A format. Its fields are the options that it takes."""

    marks: ClassVar[tuple[bytes, ...]] = ()  # how its files start, if that is enough to tell them

    @classmethod
    def recognises(cls, file: File) -> bool:
        return file.head.startswith(cls.marks)

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        """The data, with a coordinate on every axis and the format's name in `attrs`.

        A format that names its own axes may ignore `axes`, which is applied afterwards.
        """
        raise NotImplementedError


class TextReader(Reader):
    """A format that holds its numbers as delimited text."""

    encoding: str | None = None
    separator: Literal["\t", ";", "|", ",", " "] | None = None
    decimal: Literal[".", ","] | None = None

    telltale: ClassVar[tuple[re.Pattern[str], int]]  # a line, and among how many first ones it is

    @classmethod
    def recognises(cls, file: File) -> bool:
        return bool(file.lines_like(*cls.telltale))


def labelled(kind: str, values: np.ndarray, *sides: tuple[Caption, np.ndarray]) -> xr.DataArray:
    """The array of a format, given the caption and the positions of each axis."""
    names = [caption.name for caption, _ in sides]
    # Only a damaged file names two axes alike. Both must survive to be shown.
    names = [f"{name}_{at}" if name in names[:at] else name for at, name in enumerate(names)]
    coords = [
        (name, _native(positions), {"units": caption.unit} if caption.unit else {})
        for name, (caption, positions) in zip(names, sides, strict=True)
    ]
    return xr.DataArray(_native(values), coords=coords, attrs={"format": kind})


def _native(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, values.dtype.newbyteorder("="))


@cache
def _registered() -> list[EntryPoint]:
    return sorted(entry_points(group="varpro_workbench.formats"), key=lambda entry: entry.name)


def read_with_plugin(file: File, options: Mapping[str, Any]) -> xr.DataArray | None:
    """The data, if a registered format recognises the file.

    A plug-in sees only a path and options, so that nothing in this package binds it.
    """
    for entry in _registered():
        try:
            plugin = entry.load()
            if not plugin.recognises(file.path):
                continue
        except Exception as error:  # a broken package must not lock the user out of other files
            file.assumed.append(f"The format '{entry.name}' failed and was passed over: {error!r}.")
            continue
        with file.parsed_as(entry.name):
            array = plugin.read(file.path, **options)
        if not isinstance(array, xr.DataArray):
            raise file.error(f"The format '{entry.name}' gave no DataArray. Tell its authors.")
        return array.assign_attrs(format=entry.name)
    return None


# A reader's advice is written for Python. This rewrites it for other ways of giving options.

_EXAMPLE = re.compile(r"\b(as in|the option) (axes|bin_width|lines)=('[^'\n]*'|\[[^]\n]*\])")


def respelt(message: str, spell: Callable[[str, str], str]) -> str:
    """`spell` gets the option of each example, and its value as YAML writes it."""

    def example(found: re.Match[str]) -> str:
        try:
            value = ast.literal_eval(found[3])
        except (SyntaxError, ValueError):  # a quotation from the file that only looks like one
            return found[0]
        if isinstance(value, list):
            value = f"[{', '.join('null' if each is None else str(each) for each in value)}]"
        return f"{found[1]} {spell(found[2], value)}"

    return _EXAMPLE.sub(example, message)

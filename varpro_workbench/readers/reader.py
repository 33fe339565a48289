"""What every format provides."""

from __future__ import annotations

from typing import Literal

import xarray as xr

from varpro_workbench.readers.file import File
from varpro_workbench.spec.base import Spec


class Reader(Spec):
    """A format. Its fields are the options that it takes."""

    @classmethod
    def recognises(cls, file: File) -> bool:
        raise NotImplementedError

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        """The data, with a coordinate on every axis and the format's name in `attrs`."""
        raise NotImplementedError


class TextReader(Reader):
    """A format that holds its numbers as delimited text."""

    encoding: str | None = None
    separator: Literal["\t", ";", "|", ",", " "] | None = None
    decimal: Literal[".", ","] | None = None

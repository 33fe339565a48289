"""What every format provides."""

from __future__ import annotations

from typing import ClassVar, Literal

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

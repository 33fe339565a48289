"""The CSV and UFS files of Ultrafast Systems (Helios, Surface Xplorer)."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption, caption
from varpro_workbench.readers.file import Cursor, File
from varpro_workbench.readers.reader import Reader, TextReader, labelled
from varpro_workbench.readers.tables.matrix import Matrix

_FOOTER = re.compile(r"\W*file info\W*", re.IGNORECASE)
_TIME_UNIT = re.compile(r"\W*time units\W+(\w+)", re.IGNORECASE)
_ZERO_FIRST = re.compile(r"""["' ]*0(?:[.,]0*)?(?:[eE][-+]?0+)?["']?[\s,;|]""")


class UltrafastCSV(TextReader):
    """A zero and the delays, a row for each wavelength, and a footer of free text."""

    @classmethod
    def recognises(cls, file: File) -> bool:
        footers = file.lines_like(_FOOTER)
        return bool(footers) and any(map(_ZERO_FIRST.match, file.lines[: min(footers[0] - 1, 10)]))

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        footer = file.lines_like(_FOOTER)[0] - 1  # how many lines come before it
        options = {**self.to_dict(), "lines": (1, footer), "axis_row": True, "axis_column": True}
        table = Matrix(**options).table(file)
        unit = next((found[1] for found in map(_TIME_UNIT.match, file.lines[footer:]) if found), "")
        delays = Caption("time", unit), table.sides[1].values
        spectral = Caption("wavelength", "nm"), table.sides[0].values
        return labelled("Ultrafast Systems CSV", table.values.T, delays, spectral)


class UFS(Reader):
    """Big-endian: the version, two axes, a label, the sizes, the matrix and free text."""

    marks = (b"\0\0\0\x08Version",)

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        cursor = Cursor(file)
        if (version := _text(cursor)) != "Version2":
            raise file.error(f"This is UFS {version!r}, and only Version2 is known. Export a CSV.")
        spectral, delays = _axis(cursor, "wavelength"), _axis(cursor, "time")
        _text(cursor)
        shape = len(spectral[1]), len(delays[1])
        if cursor.array(">u4", 3).tolist() != [0, *shape]:
            raise file.error("The matrix does not have the size of its axes. Export a CSV.")
        return labelled("Ultrafast Systems UFS", cursor.array(">f8", *shape).T, delays, spectral)


def _count(cursor: Cursor) -> int:
    return int(cursor.array(">u4", 1)[0])


def _text(cursor: Cursor) -> str:
    raw = cursor.array("u1", _count(cursor)).tobytes()
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def _axis(cursor: Cursor, usual: str) -> tuple[Caption, np.ndarray]:
    name, unit = _text(cursor), _text(cursor)
    said = caption(f"({unit})").name or caption(name).name
    return Caption(said or usual, unit), cursor.array(">f8", _count(cursor))

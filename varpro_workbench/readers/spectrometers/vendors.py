"""The files that the makers of spectrometers and streak cameras have their programs write."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption, caption, to_number
from varpro_workbench.readers.file import Cursor, File, Reader, TextReader, labelled
from varpro_workbench.readers.tables.matrix import Matrix

# The CSV and UFS files of Ultrafast Systems (Helios, Surface Xplorer).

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
        spectral, delays = _ufs_axis(cursor, "wavelength"), _ufs_axis(cursor, "time")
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


def _ufs_axis(cursor: Cursor, usual: str) -> tuple[Caption, np.ndarray]:
    name, unit = _text(cursor), _text(cursor)
    said = caption(f"({unit})").name or caption(name).name
    return Caption(said or usual, unit), cursor.array(">f8", _count(cursor))


# The ProDataCSV files of Applied Photophysics: stopped flow and circular dichroism.

_UNITS = {"time": "s", "wavelength": "nm", "temperature": "°C"}
_POINTS = re.compile(r"\W*time\W+(\d{1,15}) time points", re.IGNORECASE)
_WORDS = re.compile(r"""[\s"']*(?!nan\b)[a-z]""", re.IGNORECASE)


class ProData(TextReader):
    """After `Data:`, for each property its name, the names of its axes, and a table."""

    variable: str | None = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        return any(_cells(text) == ["ProDataCSV"] for text in file.lines[:10])

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        blocks = _blocks(file)
        name = next(iter(blocks)) if self.variable is None else self.variable
        if self.variable is None and len(blocks) > 1:
            file.assumed.append(f"Of {', '.join(blocks)}, the data are the first.")
        line, last = blocks[file.named("variable", name, blocks)]
        names = [caption(cell).name or cell.lower() for cell in _cells(file.lines[line - 1])]
        options = {key: getattr(self, key) for key in TextReader.model_fields}
        options |= {"lines": (line + 1, last), "axis_row": len(names) > 1, "axis_column": True}
        table = Matrix(**options).table(file)
        values = table.values[:, 0] if table.values.shape[1] == len(names) == 1 else table.values
        if values.ndim != len(names):
            raise file.error("The table does not fit these axes. Export one matrix a file.", line)
        captions = [Caption(name, _UNITS.get(name, "")) for name in names]
        sides = zip(captions, (side.values for side in table.sides), strict=False)
        array = labelled("Applied Photophysics CSV", values, *sides)
        stated = next(filter(None, map(_POINTS.match, file.lines[:line])), None)
        if stated and (found := array.sizes.get("time", int(stated[1]))) != int(stated[1]):
            file.assumed.append(f"The header says {stated[1]} times, but the table has {found}.")
        return array


def _cells(text: str) -> list[str]:
    return [cell for part in re.split(r"[,;\t|]", text) if (cell := part.strip("\"' \xa0"))]


def _blocks(file: File) -> dict[str, tuple[int, int]]:
    """For each property, the line that names its axes and the last line of its table."""
    worded = [(line, _cells(text)) for line, text in enumerate(file.lines, 1) if _WORDS.match(text)]
    start = next((at for at, (_, cells) in enumerate(worded) if cells == ["Data:"]), len(worded))
    worded = [*worded[start + 1 :], (len(file.lines) + 1, ["History:"])]
    blocks: dict[str, tuple[int, int]] = {}
    triples = zip(worded[::2], worded[1::2], worded[2::2], strict=False)
    for (_, name), (line, _), (end, _) in triples:
        if name[0].startswith("History"):
            break
        blocks.setdefault(name[0], (line, end - 1))
    if not blocks:
        raise file.error("No table follows a line 'Data:'. Export the data again.")
    return blocks


# Streak camera images from Hamamatsu's HPD-TA.

_HEADER = 64
_PIXELS = {0: "u1", 2: "<u2", 3: "<u4"}


class Hamamatsu(Reader):
    """A header, the settings as text, the image, and a table of positions for each side."""

    @classmethod
    def recognises(cls, file: File) -> bool:
        # The high byte of the type of pixel is zero, which no text is.
        return len(file.head) > _HEADER and file.head.startswith(b"IM") and file.head[13] == 0

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        length, width, height, _, _, kind = Cursor(file, 2).array("<u2", 6).tolist()
        if kind not in _PIXELS:
            raise file.error("The image is compressed or damaged. Save it again, uncompressed.")
        cursor = Cursor(file, _HEADER)
        settings = cursor.array("u1", length).tobytes().decode("utf-8", errors="replace")
        image = cursor.array(_PIXELS[kind], height, width)
        return streak_image(file, settings, image)


def streak_image(file: File, settings: str, image: np.ndarray) -> xr.DataArray:
    """With the axes that HPD-TA's settings give it, in an img or a TIFF file."""
    height, width = image.shape
    down = _calibration(file, settings, "Y", height) or _pixels(file, "y", height)
    across = _calibration(file, settings, "X", width) or _pixels(file, "pixel", width)
    if width and across[1][0] > across[1][-1]:  # the optics mirror the spectrum
        image, across = image[:, ::-1], (across[0], across[1][::-1])
    return labelled("Hamamatsu streak image", image, down, across)


def _calibration(
    file: File, settings: str, side: str, size: int
) -> tuple[Caption, np.ndarray] | None:
    """One side's calibration, if the file holds one in a known unit."""
    entry = dict(re.findall(rf'\bScaling{side}(\w{{1,20}})="?(#\d+,\d+|[^",\r\n\[]*)', settings))
    named = caption(f"({entry.get('Unit', '')})".replace("\N{REPLACEMENT CHARACTER}", "u"))
    if not named.name:
        return None
    if entry.get("Type") == "1" and (step := to_number(entry.get("Scale", ""), ".")):
        with np.errstate(all="ignore"):
            return named, step * np.arange(size)
    table = re.fullmatch(r"#(\d{1,12}),(\d{1,12})", entry.get("ScalingFile", ""))
    if entry.get("Type") != "2" or not table or int(table[2]) != size:
        return None
    return named, Cursor(file, int(table[1])).array("<f4", size)


def _pixels(file: File, name: str, size: int) -> tuple[Caption, np.ndarray]:
    file.assumed.append(f"The axis '{name}' counts pixels: the file has no calibration for it.")
    return Caption(name), np.arange(size)

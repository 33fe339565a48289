"""The files that the makers of spectrometers and streak cameras have their programs write."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption, caption, to_number
from varpro_workbench.readers.file import Cursor, File, Reader, TextReader, labelled
from varpro_workbench.readers.tables.matrix import Matrix
from varpro_workbench.readers.tables.rows import first_few
from varpro_workbench.readers.tables.stated import stated_axes

# The CSV and UFS files of Ultrafast Systems (Helios, Surface Xplorer).

_FOOTER = re.compile(r"\W*file info\b.*", re.IGNORECASE)
_ZERO_FIRST = re.compile(r"""["' ]*0(?:[.,]0*)?(?:[eE][-+]?0+)?["']?[\s,;|]""")


class UltrafastCSV(TextReader):
    """A zero and the delays, a row for each wavelength, and a footer of free text."""

    also_a_table = True

    @classmethod
    def recognises(cls, file: File) -> bool:
        footers = file.lines_like(_FOOTER)
        return bool(footers) and any(map(_ZERO_FIRST.match, file.lines[: min(footers[0] - 1, 10)]))

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        footer = file.lines_like(_FOOTER)[0] - 1  # how many lines come before it
        options = {**self.to_dict(), "lines": (1, footer), "axis_row": True, "axis_column": True}
        table = Matrix(**options).table(file)
        unit = stated_axes([], file.lines[footer:]).units.get("time", "")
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
_NUMBERS = re.compile(r"""[\s"',;|]*(?:[-+]?[\d.]+(?:e[-+]?\d+)?|nan)["' ]*(?:[,;\t|]|$)""", re.I)
_FIXED = re.compile(r"""[\s"']*([a-z]+):[\s"',;|]+([-+]?\d[\d.,e+-]*?)[\s"',;|]*""", re.I)


@dataclass
class _Block:
    """A table, from the line that names its axes. `fixed` is the place on a third dimension."""

    line: int
    last: int
    fixed: dict[str, float]


class ProData(TextReader):
    """After `Data:`, for each property its name, the names of its axes, and a table."""

    variable: str | None = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        return any(_cells(text) == ["ProDataCSV"] for text in file.lines[:10])

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        properties = _properties(file)
        name = next(iter(properties)) if self.variable is None else self.variable
        if self.variable is None and len(properties) > 1:
            names = first_few([each[:40] for each in properties])
            file.assumed.append(f"Of {names}, the data are the first.")
        blocks = properties[file.named("variable", name, properties)]
        array, *others = (self._table(file, block) for block in blocks)
        stated = next(filter(None, map(_POINTS.match, file.lines[: blocks[0].line])), None)
        if stated and (found := array.sizes.get("time", int(stated[1]))) != int(stated[1]):
            file.assumed.append(f"The header says {stated[1]} times, but the table has {found}.")
        fixed = blocks[0].fixed
        varied = [key for key in fixed if any(b.fixed.get(key) != fixed[key] for b in blocks)]
        for key in fixed.keys() - varied:
            file.assumed.append(f"The {key} is {fixed[key]:g} {_UNITS.get(key, '')}".strip() + ".")
        if not others:
            return array
        for block, other in zip(blocks[1:], others, strict=True):
            fits = other.dims == array.dims and other.coords.equals(array.coords)
            if not fits or len(varied) != 1 or varied[0] not in block.fixed:
                message = "This table cannot be stacked with the first. Export one matrix a file."
                raise file.error(message, block.line)
        third = Caption(varied[0], _UNITS.get(varied[0], ""))
        sides = [(Caption(str(d), _UNITS.get(str(d), "")), array[d].to_numpy()) for d in array.dims]
        positions = np.array([block.fixed[varied[0]] for block in blocks])
        return labelled(
            array.attrs["format"], np.array([array, *others]), (third, positions), *sides
        )

    def _table(self, file: File, block: _Block) -> xr.DataArray:
        names = [
            caption(cell).name or cell.lower().strip(".:")
            for cell in _cells(file.lines[block.line - 1])
        ]
        options = {key: getattr(self, key) for key in TextReader.model_fields}
        options |= {"lines": (block.line + 1, block.last), "axis_row": len(names) > 1}
        table = Matrix(**options, axis_column=True).table(file)
        values = table.values[:, 0] if table.values.shape[1] == len(names) == 1 else table.values
        if values.ndim != len(names):
            message = "The table does not fit these axes. Export one matrix a file."
            raise file.error(message, block.line)
        captions = [Caption(name, _UNITS.get(name, "")) for name in names]
        sides = zip(captions, (side.values for side in table.sides), strict=False)
        return labelled("Applied Photophysics CSV", values, *sides)


def _cells(text: str) -> list[str]:
    return [cell for part in re.split(r"[,;\t|]", text) if (cell := part.strip("\"' \xa0"))]


def _properties(file: File) -> dict[str, list[_Block]]:
    """The tables of each property. The last line of text above one names its axes."""
    start = next(
        (at for at, text in enumerate(file.lines, 1) if _cells(text[:99]) == ["Data:"]), None
    )
    properties: dict[str, list[_Block]] = {}
    name, above, block = "", list[int](), None
    for line, text in enumerate(file.lines[start:] if start else [], (start or 0) + 1):
        if not (cells := _cells(text[:200])):
            continue
        if cells[0].startswith("History"):
            break
        # A row of data stays one though its first cell is damaged, and is refused as such.
        damaged = block and not above and _NUMBERS.match("".join(cells[1:2]))
        if _FIXED.fullmatch(text[:200]) or not (damaged or _NUMBERS.match(text[:200])):
            above.append(line)
            continue
        if above:
            fixed = {}
            for title in (file.lines[at - 1][:200] for at in above[:-1]):
                found = _FIXED.fullmatch(title)
                if found and (value := to_number(found[2].replace(",", "."), ".")) is not None:
                    fixed[found[1].lower()] = value
                else:
                    name = _cells(title)[0]
            block, above = _Block(above[-1], line, fixed), []
            properties.setdefault(name, []).append(block)
        if block:
            block.last = line
    if not properties:
        raise file.error("No table follows a line 'Data:'. Export the data again.")
    return properties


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

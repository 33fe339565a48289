"""Streak camera images from Hamamatsu's HPD-TA."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption, caption
from varpro_workbench.data.tables.numbers import to_number
from varpro_workbench.readers.file import Cursor, File
from varpro_workbench.readers.reader import Reader, labelled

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
        down = _axis(file, settings, "Y", height) or _pixels(file, "y", height)
        across = _axis(file, settings, "X", width) or _pixels(file, "pixel", width)
        if width and across[1][0] > across[1][-1]:  # the optics mirror the spectrum
            image, across = image[:, ::-1], (across[0], across[1][::-1])
        return labelled("Hamamatsu streak image", image, down, across)


def _axis(file: File, settings: str, side: str, size: int) -> tuple[Caption, np.ndarray] | None:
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

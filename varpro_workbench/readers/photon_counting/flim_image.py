"""TIMP's `FLIM Image` text: the decays of chosen pixels, and the intensity of all."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from varpro_workbench.data.units import kind_of
from varpro_workbench.readers.file import File
from varpro_workbench.readers.photon_counting import photons
from varpro_workbench.readers.reader import TextReader
from varpro_workbench.readers.tables.rows import read_rows

_NAME = re.compile(r"\W*flim\W+image\W*", re.IGNORECASE)
_MAP = re.compile(r"\W*intensity\W+map\W*", re.IGNORECASE)
_UNIT = re.compile(r"Time unit: (\w+)\s*")  # a comment line of the files that we write
_HEADER_LINES = 100


class FlimImage(TextReader):
    """Height, width, bins, pixels, the times, each pixel's index and counts, then the map.

    Indices run down each column in turn. Numbers may wrap over lines.
    """

    @classmethod
    def recognises(cls, file: File) -> bool:
        return bool(file.lines_like(_NAME, _HEADER_LINES))

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        start = file.lines_like(_NAME, _HEADER_LINES)[-1]
        end = next((line for line in file.lines_like(_MAP) if line > start), len(file.lines) + 1)
        numbers = self._numbers(file, start + 1, end - 1)
        sizes = numbers[:4]
        if len(sizes) < 4 or not ((sizes >= 1) & (sizes < 1e9) & (sizes == sizes.round())).all():
            message = "Expected the height, the width, and the numbers of bins and of pixels."
            raise file.error(f"{message} Mend them.", start + 1)
        height, width, bins, count = map(int, sizes)
        file.check_size(height, width, bins)
        if len(numbers) != (wanted := 4 + bins + count * (bins + 1)):
            raise file.error(
                f"{count} pixels of {bins} bins take {wanted} numbers with their header, but "
                f"there are {len(numbers)}. Mend the header or the counts.",
                start + 1,
            )
        times, table = numbers[4 : 4 + bins], numbers[4 + bins :].reshape(count, -1)
        index = table[:, 0]
        wrong = ~((index >= 0) & (index < height * width) & (index == index.round()))
        wrong[np.setdiff1d(np.arange(count), np.unique(index, return_index=True)[1])] = True
        if wrong.any():
            raise file.error(
                f"The pixel index {index[wrong][0]:g} is repeated, or is no whole number from 0 "
                f"to {height * width - 1}. Mend it."
            )
        pixel = index.astype(np.int64)
        attrs = {"format": "FLIM Image", "sampling": "bins"}
        image = {"image_y": np.arange(height), "image_x": np.arange(width)}
        if len(intensity := self._numbers(file, end + 1, None)):
            if len(intensity) != height * width:
                message = f"Expected {height} x {width} intensities but found {len(intensity)}."
                raise file.error(f"{message} Mend or remove the map.", end)
            image["image_intensity"] = photons.compact(intensity.reshape(width, height).T.ravel())
        places = {"y": ("pixel", pixel % height), "x": ("pixel", pixel // height)}
        unit = next((m[1] for text in file.lines[:start] if (m := _UNIT.fullmatch(text))), "")
        time = "time", times, {"units": unit} if kind_of(unit) == "time" else {}
        coords = {"pixel": pixel, "time": time, **places}
        counts = photons.compact(np.ascontiguousarray(table[:, 1:]))
        return xr.DataArray(counts, coords, ["pixel", "time"], attrs=attrs | image)

    def _numbers(self, file: File, first: int, last: int | None) -> np.ndarray:
        rows = read_rows(file, self, first, last)
        for row in rows:
            row.check_numbers()
        return np.concatenate([np.zeros(0), *(row.values[: row.filled] for row in rows)])

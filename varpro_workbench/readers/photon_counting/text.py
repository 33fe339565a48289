"""Many decays in one text: time-resolved spectra, and the pixels of an image."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr
from pydantic import StrictBool

from varpro_workbench.data.tables.labels import labelled_values
from varpro_workbench.data.units import kind_of
from varpro_workbench.readers.file import File, TextReader, labelled
from varpro_workbench.readers.photon_counting import photons
from varpro_workbench.readers.photon_counting.counts import NO_WIDTH
from varpro_workbench.readers.tables.header import header_cells
from varpro_workbench.readers.tables.rows import (
    note_skipped,
    read_rows,
    stack_counts,
    without_notes,
)

# Time-resolved emission spectra from Horiba's DataStation: a column of counts a wavelength.


class Horiba(TextReader):
    bin_width: photons.BinWidth = None
    prompt: StrictBool = False

    telltale = re.compile(r"\W*(?:prompt\W+)?decay\W+\d[\d.,]*\s*nm\s*\].*", re.IGNORECASE), 20

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        line = file.lines_like(*self.telltale)[0]
        header, *rows = read_rows(file, self, line, notes=True)
        has_prompt = "prompt" in header.first.lower()
        labels = header_cells(header)
        found = labelled_values(labels[has_prompt:], header.dialect.decimal)
        if found is None:
            raise file.error("Expected labels such as 'Decay [480nm]'. Mend the others.", line)
        if self.bin_width is None:
            raise file.error(f"This Horiba file has no time axis. {NO_WIDTH}")
        body = without_notes(rows)
        note_skipped(file, rows[len(body) :])
        if not body:
            raise file.error("No counts follow these labels. Export the data again.", line)
        counts = photons.compact(stack_counts(self, body, len(labels)))
        time = photons.bin_centres(len(counts), self.bin_width)
        if not self.prompt:
            array = labelled("Horiba TRES", counts[:, has_prompt:], time, (found[1], found[0]))
        elif has_prompt and counts[:, 0].any():
            array = labelled("Horiba TRES", counts[:, 0], time)
        else:
            raise file.error("No prompt was recorded. Leave out `prompt`, or name another file.")
        return array.assign_attrs(sampling="bins")


# TIMP's `FLIM Image` text: the decays of chosen pixels, and the intensity of all.

_MAP = re.compile(r"\W*intensity\W+map\W*", re.IGNORECASE)
_UNIT = re.compile(r"Time unit: (\w+)\s*")  # a comment line of the files that we write


class FlimImage(TextReader):
    """Height, width, bins, pixels, the times, each pixel's index and counts, then the map.

    Indices run down each column in turn. Numbers may wrap over lines.
    """

    telltale = re.compile(r"\W*flim\W+image\W*", re.IGNORECASE), 100

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        start = file.lines_like(*self.telltale)[-1]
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

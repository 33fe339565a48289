"""Decays as text. One that has a column of times is read as a plain table."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr
from pydantic import StrictBool

from varpro_workbench.data.tables.labels import Caption, labelled_values, value_and_unit
from varpro_workbench.data.units import kind_of
from varpro_workbench.readers.file import File, TextReader, labelled
from varpro_workbench.readers.photon_counting import photons
from varpro_workbench.readers.tables.matrix import header_cells
from varpro_workbench.readers.tables.rows import (
    note_skipped,
    read_rows,
    stack_counts,
    without_notes,
)

# Single decays as text: Horiba's, and bare counts.

_CALIBRATION = re.compile(r"\W*time calibration\s*:\s*(\S.{0,40}?)\s*/\s*ch", re.IGNORECASE)
_COUNT = re.compile(r"\s*\d{1,15}(?:\.0*)?\s*|\s*\d\.\d{1,20}[eE]\+?\d{1,2}\s*")
_FEWEST_BINS = 16


class HoribaDecay(TextReader):
    """A header with the time calibration, then the number and the count of each channel."""

    bin_width: photons.BinWidth = None

    telltale = re.compile(r"\W*chan\W+data\W*", re.IGNORECASE), 50

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        line = file.lines_like(*self.telltale)[0]
        stated = next(filter(None, map(_CALIBRATION.match, file.lines[:line])), None)
        width = self.bin_width or (stated and value_and_unit(stated[1].replace(",", "."), "."))
        if not width or not 0 < width[0] < 1e100:
            raise file.error(
                "It has no usable 'Time calibration'. Give the width of a channel as the option "
                "`bin_width`, as in bin_width='0.055 ns'."
            )
        if not (rows := read_rows(file, self, line + 1)):
            raise file.error("No counts follow these labels. Export the data again.", line)
        channels, counts = stack_counts(self, rows, 2).T
        if (wrong := channels != channels[0] + np.arange(len(rows))).any():
            message = "The channels must count up by one. Mend this line, or add the lost one."
            raise rows[wrong.argmax()].error(message)
        array = photons.histogram("Horiba decay", photons.compact(counts), [], width)
        time = array["time"].variable
        return array.assign_coords(time=time.copy(data=width[0] * (channels - 0.5)))


class BareCounts(TextReader):
    """One count a line, and nothing else."""

    bin_width: photons.BinWidth = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        return len(file.lines_like(_COUNT, _FEWEST_BINS)) == _FEWEST_BINS

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        rows = read_rows(file, self, 1)
        for line, row in enumerate(rows, 1):
            if row.line != line:  # skipping it would move all later bins
                raise file.error("A count is missing. Write it, or NaN.", line)
        counts = photons.compact(stack_counts(self, rows, 1)[:, 0])
        if self.bin_width is not None:
            return photons.histogram("Bare counts", counts, [], self.bin_width)
        file.assumed.append("The axis 'bin' counts the lines; the option `bin_width` gives times.")
        array = labelled("Bare counts", counts, (Caption("bin"), np.arange(len(counts))))
        return array.assign_attrs(sampling="bins")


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
            raise file.error(
                "This Horiba file has no time axis. Give the width of a channel as the option "
                "`bin_width`, as in bin_width='0.055 ns'."
            )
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

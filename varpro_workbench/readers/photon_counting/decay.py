"""Single decays as text: Horiba's, and bare counts. One with a column of times is a table."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption, value_and_unit
from varpro_workbench.readers.file import File
from varpro_workbench.readers.photon_counting import photons
from varpro_workbench.readers.reader import TextReader, labelled
from varpro_workbench.readers.tables.rows import read_rows, stack_counts

_COLUMNS = re.compile(r"\W*chan\W+data\W*", re.IGNORECASE)
_CALIBRATION = re.compile(r"\W*time calibration\s*:\s*(\S.{0,40}?)\s*/\s*ch", re.IGNORECASE)
_COUNT = re.compile(r"\s*\d{1,15}(?:\.0*)?\s*|\s*\d\.\d{1,20}[eE]\+?\d{1,2}\s*")
_HEADER_LINES = 50
_FEWEST_BINS = 16


class HoribaDecay(TextReader):
    """A header with the time calibration, then the number and the count of each channel."""

    bin_width: photons.BinWidth = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        return bool(file.lines_like(_COLUMNS, _HEADER_LINES))

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        line = file.lines_like(_COLUMNS, _HEADER_LINES)[0]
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

"""Time-resolved emission spectra from Horiba's DataStation: a column of counts a wavelength."""

from __future__ import annotations

import re

import xarray as xr
from pydantic import StrictBool

from varpro_workbench.data.tables.labels import labelled_values
from varpro_workbench.readers.file import File
from varpro_workbench.readers.photon_counting import photons
from varpro_workbench.readers.reader import TextReader, labelled
from varpro_workbench.readers.tables.layout import header_cells
from varpro_workbench.readers.tables.rows import (
    note_skipped,
    read_rows,
    stack_counts,
    without_notes,
)

_HEADER = re.compile(r"\W*(?:prompt\W+)?decay\W+\d[\d.,]*\s*nm\s*\].*", re.IGNORECASE)
_HEADER_LINES = 20


class Horiba(TextReader):
    bin_width: photons.BinWidth = None
    prompt: StrictBool = False

    @classmethod
    def recognises(cls, file: File) -> bool:
        return bool(file.lines_like(_HEADER, _HEADER_LINES))

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        line = file.lines_like(_HEADER, _HEADER_LINES)[0]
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

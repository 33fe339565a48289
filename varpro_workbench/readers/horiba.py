"""Time-resolved emission spectra from Horiba's DataStation: a column of counts a wavelength."""

from __future__ import annotations

import re
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import PlainValidator, StrictBool

from varpro_workbench.data.units import kind_of
from varpro_workbench.errors import refuse
from varpro_workbench.readers.file import File
from varpro_workbench.readers.labels import Caption, labelled_values, with_unit
from varpro_workbench.readers.reader import TextReader, labelled
from varpro_workbench.readers.rows import (
    check_numbers,
    note_skipped,
    read_rows,
    stack,
    without_notes,
)
from varpro_workbench.spec.fields import describe, to_float

_HEADER = re.compile(r"\W*(?:prompt\W+)?decay\W+\d[\d.,]*\s*nm\s*\]", re.IGNORECASE)


def _width(value: Any) -> tuple[float, str]:
    found = with_unit(value.strip(), ".") if isinstance(value, str) else (to_float(value), "")
    if not found or not 0 < found[0] < 1e100 or (found[1] and kind_of(found[1]) != "time"):
        raise refuse(f"Expected a time such as '0.055 ns' but found {describe(value)}.")
    return found


BinWidth = Annotated[tuple[float, str] | None, PlainValidator(_width)]


class Horiba(TextReader):
    bin_width: BinWidth = None
    prompt: StrictBool = False

    @classmethod
    def recognises(cls, file: File) -> bool:
        return _header(file) is not None

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        line = _header(file)
        assert line is not None
        header, *rows = read_rows(file, self, line, notes=True)
        has_prompt = "prompt" in header.first.lower()
        found = labelled_values(header.cells[has_prompt:], header.dialect.decimal)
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
        for row in body:
            check_numbers(file, row)
        counts = stack(file, body, header.filled)
        time = Caption("time", self.bin_width[1]), self.bin_width[0] * np.arange(len(counts))
        if not self.prompt:
            array = labelled("Horiba TRES", counts[:, has_prompt:], time, (found[1], found[0]))
        elif has_prompt and counts[:, 0].any():
            array = labelled("Horiba TRES", counts[:, 0], time)
        else:
            raise file.error("No prompt was recorded. Leave out `prompt`, or name another file.")
        return array.assign_attrs(sampling="bins")


def _header(file: File) -> int | None:
    return next((line for line, text in enumerate(file.lines[:20], 1) if _HEADER.match(text)), None)

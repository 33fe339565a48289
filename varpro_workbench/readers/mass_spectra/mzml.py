"""mzML, through pymzml."""

from __future__ import annotations

import logging

import numpy as np
import xarray as xr

from varpro_workbench.data.units import convert, kind_of
from varpro_workbench.extras import require
from varpro_workbench.readers.file import File
from varpro_workbench.readers.mass_spectra.scans import ScanReader

# Scans are read in order, so a file needs no index.
logging.getLogger("pymzml.file_classes.standardMzml").addFilter(
    lambda record: not record.getMessage().startswith("No index found")
)


class MzML(ScanReader):
    @classmethod
    def recognises(cls, file: File) -> bool:
        start = file.head.lstrip(b"\xef\xbb\xbf \t\r\n")
        return start.startswith(b"<") and (b"<mzML" in start or b"<indexedmzML" in start)

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        pymzml = require("pymzml", f"{file.name}: Reading mzML")
        minutes, scans, others = list[float](), list[np.ndarray](), 0
        with file.parsed_as("mzML"), pymzml.run.Reader(str(file.path)) as spectra:
            for spectrum in spectra:
                if spectrum.ms_level != 1:
                    others += 1
                    continue
                time, unit = spectrum.scan_time
                if time is None or kind_of(unit) != "time":
                    raise file.error(
                        f"Scan {len(scans) + others + 1} has no time with a known unit. "
                        "Convert the run again."
                    )
                minutes.append(float(convert(time, unit, "min")))
                scans.append(np.column_stack([spectrum.mz, spectrum.i]))
        if others:
            file.assumed.append(f"Spectra that are not of MS level 1 are left out: {others}.")
        return self.run_of(file, "mzML", minutes, scans)

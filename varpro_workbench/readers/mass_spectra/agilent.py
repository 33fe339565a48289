"""Agilent ChemStation runs, through rainbow-api: a `.D` folder, or the `data.ms` inside it."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import xarray as xr

from varpro_workbench.extras import require
from varpro_workbench.readers.file import File
from varpro_workbench.readers.mass_spectra.scans import ScanReader

_STORED_STEP = 0.05  # of the masses in the file


class Agilent(ScanReader):
    @classmethod
    def recognises(cls, file: File) -> bool:
        if file.is_folder:
            return file.path.suffix.lower() == ".d" or bool(_scan_files(file))
        return file.head.startswith(b"\x01\x32\x00\x00")

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        found = _scan_files(file) if file.is_folder else [file.path]
        if not found:
            raise file.error(
                "It holds no data.ms. Name the .ms file itself, or convert the run to mzML."
            )
        purpose = f"{file.name}: Reading an Agilent run"
        chemstation = require("rainbow.agilent.chemstation", purpose, "rainbow-api")
        with file.parsed_as("an Agilent run"):
            # At the file's own resolution, so that masses are rounded as in the other formats.
            run = chemstation.parse_ms(str(found[0]), display_precision=2, bin_width=_STORED_STEP)
        if run is None:
            raise file.error("It holds no complete scan. Copy the run again.")
        scan, column = np.nonzero(run.data)
        points = scan, run.ylabels[column], run.data[scan, column]
        return self.run(file, "Agilent ChemStation", run.xlabels, *points)


def _scan_files(file: File) -> list[Path]:
    with file.opening():
        return [path for path in file.path.iterdir() if path.name.lower() == "data.ms"]

"""ANDI-MS (AIA): a GC/MS run in classic netCDF."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.data.units import convert, kind_of
from varpro_workbench.readers.file import File
from varpro_workbench.readers.mass_spectra.scans import ScanReader

_NEEDED = ("scan_acquisition_time", "scan_index", "mass_values", "intensity_values")
_HEADER = 1 << 16


class Andi(ScanReader):
    @classmethod
    def recognises(cls, file: File) -> bool:
        if not file.head.startswith((b"CDF\x01", b"CDF\x02")):
            return False
        return all(file.content.find(name.encode(), 0, _HEADER) >= 0 for name in _NEEDED[2:])

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        from scipy.io import netcdf_file

        with file.parsed_as("ANDI netCDF"), netcdf_file(io.BytesIO(file.content)) as stored:
            for name in _NEEDED:
                if name not in stored.variables:
                    raise file.error(f"It has no variable '{name}'. Export the run again.")
            times, starts, masses, intensities = (_values(stored.variables[n]) for n in _NEEDED)
            unit = getattr(stored.variables[_NEEDED[0]], "units", b"").decode("latin-1")
        counts = np.diff(starts, append=len(masses))
        if len(times) != len(starts) or len(masses) != len(intensities) or not (counts >= 0).all():
            raise file.error("Its scan index does not fit its scans. Export the run again.")
        if not len(starts) or starts[0] != 0:
            raise file.error("Its scan index does not start at 0. Export the run again.")
        scan = np.repeat(np.arange(len(times)), counts.astype(int))
        minutes = convert(times, unit if kind_of(unit) == "time" else "s", "min")
        return self.run(file, "ANDI netCDF", minutes, scan, masses, intensities)


def _values(variable: Any) -> np.ndarray:
    """Unpacked, with NaN for the fill value."""
    raw = variable.data.ravel()
    default = {"h": -32767, "i": -2147483647}.get(variable.typecode(), 9.969209968386869e36)
    fill = getattr(variable, "_FillValue", default)
    with np.errstate(all="ignore"):
        values = np.where(raw == fill, np.nan, raw.astype(float))
        scale = float(getattr(variable, "scale_factor", 1)) or 1.0
        return np.asarray(values * scale + float(getattr(variable, "add_offset", 0)))

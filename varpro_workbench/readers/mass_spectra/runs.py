"""GC/MS runs, each as a matrix of times and nominal masses."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from varpro_workbench.data.tables.labels import Caption
from varpro_workbench.data.units import convert, kind_of
from varpro_workbench.extras import require
from varpro_workbench.readers.file import File, Reader, labelled
from varpro_workbench.spec.fields import Number

# What the formats of GC/MS runs share: ragged scans, laid on one nominal mass axis.

HEAVIEST = 100_000
_FILL = 1e36  # netCDF marks an unwritten value with 9.97e36
# Hydrogen makes an ion heavier than its nominal mass, and bromine and chlorine make it lighter:
# C34H70 is 478.55, and C12H5Br5O, of nominal mass 564, is 563.62.
_ALKANE = 0.00114  # the excess for each unit of mass, which no common ion passes
_BROMINE = 0.0009  # the same for the shortfall
_MARGIN = 0.05  # the step in which a quadrupole's masses are stored
_TURN = 0.65  # the usual fraction from which a mass is rounded up
_DOUBTFUL_SHARE = 0.01  # of a run's intensity, above which doubtful masses are noted


def _turn(masses: np.ndarray) -> np.ndarray:
    """The excess from which a mass is rounded up. It grows so that alkanes always stay below."""
    above_alkanes = np.maximum(_TURN, _ALKANE * masses + _MARGIN)
    return np.asarray(np.minimum(0.5 + 0.0005 * masses, above_alkanes))


def nominal(masses: np.ndarray, scale: float | None = None) -> np.ndarray:
    """Masses that are all whole numbers are nominal already."""
    if not (masses == np.rint(masses)).all():
        masses = masses / scale if scale else masses + 0.5 - _turn(masses)
    return np.asarray(np.rint(masses), np.int64)


class ScanReader(Reader):
    """If `mass_scale` is given, a mass is divided by it and then rounded to the nearest."""

    mass_scale: Annotated[Number, Field(ge=0.99, le=1.01)] | None = None

    def run(
        self,
        file: File,
        kind: str,
        minutes: np.ndarray,
        scan: np.ndarray,
        masses: np.ndarray,
        intensities: np.ndarray,
    ) -> xr.DataArray:
        """`scan` has the number of the scan that each mass and intensity belongs to."""
        if not (np.abs(minutes) < _FILL / 60).all():
            raise file.error("A scan has no time. Export the run again.")
        kept = (masses >= 0.5) & (masses <= HEAVIEST) & (np.abs(intensities) < _FILL)
        if not kept.any():
            raise file.error("It holds no mass spectra. Export the run again, with its scans.")
        if dropped := int((~kept).sum()):
            file.assumed.append(f"Points with no valid mass or intensity are left out: {dropped}.")
        whole = nominal(masses[kept].astype(float), self.mass_scale)
        if self.mass_scale is None:
            _note_doubts(file, masses[kept].astype(float), np.abs(intensities[kept]))
        axis = np.arange(whole.min(), whole.max() + 1)
        file.check_size(len(minutes), len(axis))
        places = scan[kept] * len(axis) + whole - axis[0]
        values = np.bincount(places, intensities[kept], len(minutes) * len(axis))
        sides = (Caption("time", "min"), minutes.astype(float)), (Caption("mz"), axis)
        return labelled(kind, values.reshape(len(minutes), -1), *sides)

    def run_of(
        self, file: File, kind: str, minutes: list[float], scans: list[np.ndarray]
    ) -> xr.DataArray:
        """Each scan has a row for each peak: its mass and its intensity."""
        scan = np.repeat(np.arange(len(scans)), [len(peaks) for peaks in scans])
        masses, intensities = np.concatenate([np.empty((0, 2)), *scans]).T
        return self.run(file, kind, np.array(minutes, float), scan, masses, intensities)


def _note_doubts(file: File, masses: np.ndarray, heights: np.ndarray) -> None:
    """From about 500 on, the masses of alkanes and of halogen compounds meet."""
    excess = masses % 1
    doubtful = (excess < _ALKANE * masses + 2 * _MARGIN) & (excess > 1 - _BROMINE * masses)
    if (share := heights[doubtful].sum(dtype=float)) > _DOUBTFUL_SHARE * heights.sum(dtype=float):
        file.assumed.append(
            f"{100 * share / heights.sum(dtype=float):.3g} % of the intensity is at masses such as "
            f"{masses[doubtful][heights[doubtful].argmax()]:.2f}, which could be rounded either "
            "way. `mass_scale` decides: 1.0007 suits alkanes, and 0.9995 bromine and chlorine."
        )


# ANDI-MS (AIA): a GC/MS run in classic netCDF.

_NEEDED = ("scan_acquisition_time", "scan_index", "mass_values", "intensity_values")
_ANDI_HEADER = 1 << 16


class Andi(ScanReader):
    @classmethod
    def recognises(cls, file: File) -> bool:
        if not file.head.startswith((b"CDF\x01", b"CDF\x02")):
            return False
        return all(file.content.find(name.encode(), 0, _ANDI_HEADER) >= 0 for name in _NEEDED[2:])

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


# Agilent ChemStation runs, through rainbow-api: a `.D` folder, or the `data.ms` inside it.

_STORED_STEP = 0.05  # of the masses in the file
_SAMPLE_AT = 24  # bytes into the file: the length of its name, and then that name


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


def agilent_sample(path: str) -> str:
    """The name of the sample in the header of a data.ms, or nothing."""
    head = File(path).head[_SAMPLE_AT:]
    name = head[1 : 1 + head[0]].decode("latin-1").strip() if head else ""
    return name * name.isprintable()


def _scan_files(file: File) -> list[Path]:
    with file.opening():
        return [path for path in file.path.iterdir() if path.name.lower() == "data.ms"]

"""What the formats of GC/MS runs share: ragged scans, laid on one nominal mass axis."""

from __future__ import annotations

from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from varpro_workbench.data.tables.labels import Caption
from varpro_workbench.readers.file import File
from varpro_workbench.readers.reader import Reader, labelled
from varpro_workbench.spec.fields import Number

# Hydrogen makes organic ions heavier than their nominal mass: C34H70 is 478.55, not 479.
MASS_SCALE = 1.0005
HEAVIEST = 100_000
_FILL = 1e36  # netCDF marks an unwritten value with 9.97e36


def nominal(masses: np.ndarray, scale: float = MASS_SCALE) -> np.ndarray:
    """Masses that are all whole numbers are nominal already."""
    whole = bool((masses == np.rint(masses)).all())
    return np.asarray(np.rint(masses if whole else masses / scale), np.int64)


class ScanReader(Reader):
    """A mass is divided by `mass_scale` before it is rounded."""

    mass_scale: Annotated[Number, Field(ge=0.99, le=1.01)] = MASS_SCALE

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

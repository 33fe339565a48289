"""Files in, labelled arrays out. One module a format."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.data.axes import renamed, with_units
from varpro_workbench.data.source import Source
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.readers.containers.netcdf import NetCDF
from varpro_workbench.readers.containers.npz import Npz
from varpro_workbench.readers.file import File
from varpro_workbench.readers.folder import Folder
from varpro_workbench.readers.mass_spectra.agilent import Agilent
from varpro_workbench.readers.mass_spectra.andi import Andi
from varpro_workbench.readers.mass_spectra.jcamp import JcampRun
from varpro_workbench.readers.mass_spectra.mzml import MzML
from varpro_workbench.readers.photon_counting.becker_hickl import SDT
from varpro_workbench.readers.photon_counting.decay import BareCounts, HoribaDecay
from varpro_workbench.readers.photon_counting.flim_image import FlimImage
from varpro_workbench.readers.photon_counting.picoquant import PTU
from varpro_workbench.readers.photon_counting.tiff import Tiff
from varpro_workbench.readers.plugins import read_with_plugin
from varpro_workbench.readers.reader import Reader
from varpro_workbench.readers.spectrometers.explicit import Explicit
from varpro_workbench.readers.spectrometers.hamamatsu import Hamamatsu
from varpro_workbench.readers.spectrometers.horiba import Horiba
from varpro_workbench.readers.spectrometers.prodata import ProData
from varpro_workbench.readers.spectrometers.ultrafast import UFS, UltrafastCSV
from varpro_workbench.readers.tables.matrix import Matrix
from varpro_workbench.readers.tables.xlsx import Xlsx

# The first that recognises a file reads it, so a special case goes before the general one.
FORMATS: tuple[type[Reader], ...] = (
    # Folders.
    Agilent,
    Folder,
    # Binary files, told by `file.head`. They go before text, since `file.lines` refuses them.
    Andi,
    NetCDF,
    Xlsx,
    Npz,
    UFS,
    Hamamatsu,
    PTU,
    SDT,
    Tiff,
    # Text. Matrix takes whatever is left.
    MzML,
    JcampRun,
    Explicit,
    ProData,
    Horiba,
    FlimImage,
    HoribaDecay,
    BareCounts,
    UltrafastCSV,
    Matrix,
)


def read(
    path: str | os.PathLike[str],
    *,
    axes: Sequence[str] | None = None,
    units: Mapping[str, str] | None = None,
    **options: Any,
) -> xr.DataArray:
    """Read a data file or a folder of them, telling its format from its content.

    `axes` names the rows and the columns of a plain table, or renames the axes of another
    format. `units` maps axis names to units. Options such as `decimal`, `lines`, `sheet`,
    `variable` and `bin_width` settle what a file leaves in doubt; a refusal names the one needed.

    The result's `attrs` hold the `format`, and in `assumed` whatever had to be inferred.

        data = read("run.csv", axes=["time", "wavelength"], units={"time": "ps"})
    """
    if path is None:
        raise refuse("Expected the name of a file but found nothing.")
    arguments: dict[str, Any] = {"file": path, "axes": axes, "units": units or {}}
    asked = Source(**arguments)  # checks them as the analysis file does
    file = File(str(asked.file), options.get("encoding"))
    array = read_with_plugin(file, options)
    if array is None:
        array = _reader(file, options).read(file, asked.axes)
    _check(file, array)
    array.attrs["assumed"] = " ".join(file.assumed)
    if asked.axes:
        with within("axes"):
            array = renamed(array, asked.axes)
    with within("units"):
        return with_units(array, asked.units)


def _reader(file: File, options: Mapping[str, Any]) -> Reader:
    known = ["axes", "units", *(key for kind in FORMATS for key in kind.model_fields)]
    for key in options:
        if key not in known:
            raise refuse(f"Unknown option '{key}'. {suggest(key, known)}")
    kind = next(kind for kind in FORMATS if kind.recognises(file))
    for key in options:
        if key not in kind.model_fields:
            raise file.error(f"The option `{key}` does not apply to this format. Leave it out.")
    return kind(**options)


def _check(file: File, array: xr.DataArray) -> None:
    if not array.size:
        raise file.error("It holds no data. Save or export them again.")
    for axis in array.dims:
        values = array[axis].to_numpy()
        if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
            raise file.error(
                f"The axis '{axis}' has no position at index {finite.argmin()}. "
                "Mend it, or export the data again."
            )

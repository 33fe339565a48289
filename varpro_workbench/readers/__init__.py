"""Files in, labelled arrays out."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from varpro_workbench.data.axes import renamed, with_units
from varpro_workbench.data.source import Source
from varpro_workbench.errors import Question, refuse, shortened, suggest, within
from varpro_workbench.readers.containers.hdf5 import HDF5
from varpro_workbench.readers.containers.matlab import Matlab
from varpro_workbench.readers.containers.netcdf import NetCDF
from varpro_workbench.readers.containers.npz import Npz
from varpro_workbench.readers.file import File, Reader, TextReader, read_with_plugin
from varpro_workbench.readers.folder import Folder
from varpro_workbench.readers.magnetic_resonance.jmrui import Jmrui
from varpro_workbench.readers.magnetic_resonance.nifti import NiftiMrs
from varpro_workbench.readers.magnetic_resonance.vendors import Bruker, Varian
from varpro_workbench.readers.mass_spectra.markup import MzML, MzXML
from varpro_workbench.readers.mass_spectra.runs import Agilent, Andi
from varpro_workbench.readers.mass_spectra.text import JcampRun
from varpro_workbench.readers.photon_counting.becker_hickl import SDT, SPC
from varpro_workbench.readers.photon_counting.counts import Counts
from varpro_workbench.readers.photon_counting.images import ICS, FlimLabs
from varpro_workbench.readers.photon_counting.picoquant import PTU, Histograms, OldRecords
from varpro_workbench.readers.photon_counting.text import FlimImage, Horiba
from varpro_workbench.readers.photon_counting.tiff import Tiff
from varpro_workbench.readers.spectrometers.agilent import KD
from varpro_workbench.readers.spectrometers.explicit import Explicit
from varpro_workbench.readers.spectrometers.vendors import UFS, Hamamatsu, ProData, UltrafastCSV
from varpro_workbench.readers.tables.matrix import Matrix
from varpro_workbench.readers.tables.xlsx import Xlsx

# The first that recognises a file reads it, so a special case goes before the general one.
FORMATS: tuple[type[Reader], ...] = (
    # Folders.
    Agilent,
    Bruker,
    Varian,
    Folder,
    # Binary files, told by `file.head`. They go before text, since `file.lines` refuses them.
    NiftiMrs,
    Andi,
    HDF5,
    NetCDF,
    Matlab,
    Xlsx,
    Npz,
    UFS,
    Hamamatsu,
    PTU,
    OldRecords,
    Histograms,
    SDT,
    Tiff,
    ICS,
    KD,
    SPC,
    # Text. Matrix takes whatever is left.
    FlimLabs,
    Jmrui,
    MzML,
    MzXML,
    JcampRun,
    Explicit,
    ProData,
    Horiba,
    FlimImage,
    Counts,
    UltrafastCSV,
    Matrix,
)
_OPTIONS = [key for kind in FORMATS for key in kind.model_fields]


def read(
    path: str | os.PathLike[str],
    *,
    axes: Sequence[str] | None = None,
    units: Mapping[str, str] | None = None,
    encoding: str | None = None,
    separator: Literal["\t", ";", "|", ",", " "] | None = None,
    decimal: Literal[".", ","] | None = None,
    lines: Sequence[int | None] | None = None,
    columns: Sequence[int] | None = None,
    axis_row: bool | None = None,
    axis_column: bool | None = None,
    axis_files: Sequence[str | None] | None = None,
    complex: bool | None = None,
    dwell_time: str | None = None,
    dead_time: str | None = None,
    sheet: str | None = None,
    variable: str | None = None,
    axis_variables: Sequence[str] | None = None,
    pattern: str | None = None,
    positions: Sequence[float] | None = None,
    bin_width: str | float | None = None,
    channel: int | Literal["sum", "all"] | None = None,
    frame: int | Literal["sum", "all"] | None = None,
    time_axis: Literal["first", "last"] | None = None,
    prompt: bool | None = None,
    mass_scale: float | None = None,
    mode: Literal["scan", "sim"] | None = None,
    polarity: Literal["positive", "negative"] | None = None,
    time_unit: str | None = None,
    **options: Any,
) -> xr.DataArray:
    """Read a data file, or a folder of them, telling the format from the content.

    Most files need no option. Where a file leaves doubt, it is refused with the option that settles
    it. An option that is None is left to the format, and one that the format lacks is refused.

    Parameters
    ----------
    path : str or path
        The file or the folder.
    axes : list of str
        Names the rows and then the columns of a plain table, or renames another format's axes.
    units : dict
        The unit of each axis, such as ``{"time": "ps"}``. This converts nothing.
    encoding : str
        Of a text file: a Python codec, such as "cp1251".
    separator : str
        The mark between the cells of a table.
    decimal : {".", ","}
        The decimal mark of a table.
    lines : pair of int
        The first and the last line of a table, counted from 1. None is the end of the file.
    columns : list of int
        The columns of a table to read, counted from 1, with its axis first.
    axis_row : bool
        Whether the first row of a table is an axis.
    axis_column : bool
        Whether the first column of a table is an axis.
    axis_files : pair of str
        The files beside a bare matrix that list the positions of its rows and of its columns.
    complex : bool
        Whether the last two columns of a table are the real and the imaginary part of a signal.
    dwell_time : str
        The time between the points of such a table that has no times, such as "0.1 ms".
    dead_time : str
        The time from the pulse to its first point, such as "300 us".
    sheet : str
        The sheet of a workbook, if several hold numbers.
    variable : str
        The array of a MATLAB, HDF5, netCDF or npz file, the property in an Applied Photophysics
        file, or the cuvette in a KD file.
    axis_variables : list of str
        The array of positions for each axis of a MATLAB, HDF5 or npz file. "" counts from 0.
    pattern : str
        Which files of a folder are read, such as "run_*.csv".
    positions : list of float
        A position for each file of a folder, in the order of the numbers in their names.
    bin_width : str
        The width of a photon counter's time bin with its unit, such as "0.055 ns".
    channel : int, "sum" or "all"
        A detector's or a curve's number from 0, the sum of all, or all along an axis.
    frame : int, "sum" or "all"
        A frame's number from 0, the sum of all, or all along an axis. If left out, the sum.
    time_axis : {"first", "last"}
        Where the time bins are in a TIFF stack that does not tell.
    prompt : bool
        Whether to read the instrument response of a Horiba TRES file in place of its decays.
    mass_scale : float
        Each mass of a GC/MS run is divided by this and then rounded. If left out, it allows for
        the mass defects of hydrocarbons and of halogens.
    mode : {"scan", "sim"}
        Which spectra of an mzML or mzXML run are read, if it has both. If left out, the full scans.
    polarity : {"positive", "negative"}
        The same for a run with both polarities. If left out, the positive ions.
    time_unit : str
        The unit of the times in a JCAMP-DX run that states none.
    **options : object
        The options of a format that another package has registered.

    Returns
    -------
    xarray.DataArray
        Its `attrs` hold the `format`, and in `assumed` whatever had to be inferred.

    Examples
    --------
    >>> vw.write(vw.examples.transient_absorption(), "run.csv")
    >>> data = vw.read("run.csv")
    >>> data.dims, data["time"].attrs["units"]
    (('time', 'wavelength'), 'ps')
    """
    options |= {k: v for k, v in locals().items() if k in _OPTIONS and v is not None}
    if path is None:
        raise refuse("Expected the name of a file but found nothing.")
    arguments: dict[str, Any] = {"file": path, "axes": axes, "units": units or {}}
    asked = Source(**arguments)  # checks them as the analysis file does
    file = File(str(asked.file), encoding)
    array = read_with_plugin(file, options)
    if array is None:
        try:
            array = _reader(file, options).read(file, asked.axes)
        except Question as question:
            given = {"axes": asked.axes and list(asked.axes), "units": dict(asked.units) or None}
            given = {key: value for key, value in (given | options).items() if value is not None}
            readings = {label: given | dict(own) for label, own in question.readings.items()}
            raise Question(question.message, file.given, readings, question.lines) from None
    _check(file, array)
    # Where xarray keeps it too. It is never stored, and spares the file from being written over.
    array.encoding["source"] = os.path.abspath(file.path)
    array.encoding["beside"] = file.beside
    array.attrs["assumed"] = shortened(" ".join(file.assumed), 4000)
    if asked.axes:
        with within("axes"):
            array = renamed(array, asked.axes)
    with within("units"):
        return with_units(array, asked.units)


def _reader(file: File, options: Mapping[str, Any]) -> Reader:
    known = ["axes", "units", *_OPTIONS]
    for key in options:
        if key not in known:
            raise refuse(f"Unknown option '{key}'. {suggest(key, known)}")
    kind = next(kind for kind in FORMATS if kind.recognises(file))
    own, given = set(kind.model_fields), set(options)
    if issubclass(kind, TextReader) and kind.also_a_table and not given <= own:
        kind = Matrix if given <= set(Matrix.model_fields) else kind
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

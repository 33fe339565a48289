"""Files in, labelled arrays out. One module a format."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from varpro_workbench.data.axes import with_units
from varpro_workbench.data.source import Source
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.readers.explicit import Explicit
from varpro_workbench.readers.file import File
from varpro_workbench.readers.matrix import Matrix
from varpro_workbench.readers.netcdf import NetCDF
from varpro_workbench.readers.reader import Reader

# The first that recognises a file reads it. Matrix takes whatever is left.
FORMATS: tuple[type[Reader], ...] = (
    NetCDF,
    Explicit,
    Matrix,
)


def read(
    path: str | os.PathLike[str],
    *,
    axes: Sequence[str] | None = None,
    units: Mapping[str, str] | None = None,
    **options: Any,
) -> xr.DataArray:
    """Read a data file, telling its format from its content.

    `axes` names the rows and the columns of a plain table, or renames the time and wavelength
    of an explicit one. `units` maps axis names to units. The options `encoding`, `separator`,
    `decimal`, `lines`, `axis_row` and `axis_column` settle what a file leaves in doubt.

    The result's `attrs` hold the `format`, and in `assumed` whatever had to be inferred.

        data = read("run.csv", axes=["time", "wavelength"], units={"time": "ps"})
    """
    if path is None:
        raise refuse("Expected the name of a file but found nothing.")
    arguments: dict[str, Any] = {"file": path, "axes": axes, "units": units or {}}
    asked = Source(**arguments)  # checks them as the analysis file does
    known = ["axes", "units", *(key for kind in FORMATS for key in kind.model_fields)]
    for key in options:
        if key not in known:
            raise refuse(f"Unknown option '{key}'. {suggest(key, known)}")
    file = File(str(asked.file), options.get("encoding"))
    kind = next(kind for kind in FORMATS if kind.recognises(file))
    for key in options:
        if key not in kind.model_fields:
            raise file.error(f"The option `{key}` does not apply to this format. Leave it out.")
    array = kind(**options).read(file, asked.axes)
    array.attrs["assumed"] = " ".join(file.assumed)
    with within("units"):
        return with_units(array, asked.units)

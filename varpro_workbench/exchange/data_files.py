"""Data as files that `vw.read` opens again."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from varpro_workbench.analysis import storage
from varpro_workbench.data import images
from varpro_workbench.data.axes import require_real, unit_of
from varpro_workbench.data.source import Source
from varpro_workbench.data.tables import guess
from varpro_workbench.data.tables.labels import Caption, corner_captions
from varpro_workbench.errors import refuse, suggest
from varpro_workbench.exchange.spreadsheets import Table, as_csv, as_xlsx, delimited, write_file
from varpro_workbench.readers.spectrometers.explicit import AXES_NOTE
from varpro_workbench.readers.tables.parts import PARTS
from varpro_workbench.spec.fields import file_name


def corner(array: xr.DataArray) -> str:
    """The label of the axes. Names are in braces where a reader would take them for others."""
    captions = [Caption(str(dim), unit_of(array, dim)) for dim in array.dims]
    plain = "\\".join(each.label() for each in captions)
    clear = corner_captions(plain) == captions and not re.search(r"[^\w ()\\/°^-]", plain)
    if clear and array.ndim == 2:
        time = guess.time_position(*(np.asarray(array[dim], float) for dim in array.dims))
        clear = time is None or array.dims[time] == "time"
    return plain if clear else "\\".join(replace(each, exact=True).label() for each in captions)


def matrix_table(array: xr.DataArray) -> Table:
    """With its axes in the first column and the first row. Complex data have a row a point."""
    if array.dtype.kind == "c":
        head = [Caption(str(dim), unit_of(array, dim), exact=True).label() for dim in array.dims]
        axes = (array[dim].to_numpy().tolist() for dim in array.dims)
        points = zip(product(*axes), array.to_numpy().ravel().tolist(), strict=True)
        return Table([*head, *PARTS], [[*at, own.real, own.imag] for at, own in points])
    if array.ndim > 2:
        raise refuse(
            f"A table holds two axes, but these data have {', '.join(map(str, array.dims))}. "
            "Write netCDF (.nc), or an image as 'FLIM Image', or select a part."
        )
    down, *across = (array[dim].to_numpy().tolist() for dim in array.dims)
    if across and len(across[0]) > 1 and len(set(across[0])) == 1:
        raise refuse(f"All positions on '{array.dims[1]}' are the same. Write netCDF (.nc).")
    values = array.to_numpy().reshape(len(down), -1).tolist()
    rows = [[position, *row] for position, row in zip(down, values, strict=True)]
    return Table([corner(array), *(across[0] if across else ["signal"])], rows)


def _explicit(listed: str, array: xr.DataArray, path: str) -> None:
    if require_real(array, f"'{listed} explicit'").ndim != 2:
        raise refuse(
            f"'{listed} explicit' holds two axes, but these data have {array.ndim}. "
            "Write CSV for one trace, or netCDF (.nc)."
        )
    if "time" in array.dims:
        array = array.transpose("time", ...)
    table = matrix_table(array.T if listed == "Time" else array)
    count = len(table.head) - 1
    lines = ["Written by Varpro Workbench", AXES_NOTE + corner(array), f"{listed} explicit"]
    numbers = delimited([table.head[1:], *table.rows], "\t").splitlines()
    write_file(path, "\n".join([*lines, f"Intervalnr {count}", *numbers, ""]).encode())


def _image(image: xr.DataArray, path: str) -> None:
    """An image, or the pixels chosen from one, in TIMP's `FLIM Image` format."""
    pixels = images.as_list(require_real(image, "'FLIM Image'"))
    if set(pixels.dims) != {"pixel", "time"} or not images.is_list(pixels):
        raise refuse("Expected an array with the axis time, and pixels that have a y and an x.")
    pixels, axes = pixels.transpose("pixel", "time"), images.image_axes(pixels)
    row, column = (images.nearest(axes[side], pixels[side].to_numpy()) for side in images.SIDES)
    height, width = map(len, axes.values())
    intensity = pixels.attrs.get("image_intensity", ())
    if np.size(intensity) != height * width:
        intensity = images.on_grid(images.photons_in(pixels).variable, pixels, 0).values
    unit = pixels["time"].attrs.get("units") or "unknown"
    counts = "%d" if pixels.dtype.kind in "iu" else "%.17g"
    with storage.replacing(path) as draft, open(draft, "w", encoding="utf-8") as stream:
        stream.write(f"Written by Varpro Workbench\nTime unit: {' '.join(unit.split())}\n")
        stream.write(f"FLIM Image\n{height} {width}\n{pixels.shape[1]}\n{pixels.shape[0]}\n")
        np.savetxt(stream, pixels["time"].to_numpy()[None], "%.17g")
        for index, decay in zip(column * height + row, pixels.to_numpy(), strict=True):
            stream.write(f"{index} {' '.join(counts % each for each in decay.tolist())}\n")
        stream.write("Intensity map:\n")
        np.savetxt(stream, np.reshape(intensity, (height, width)).T, "%.17g")


def _netcdf(array: xr.DataArray, path: str) -> None:
    name = storage.plain_name("data", list(map(str, array.coords)))
    storage.write_groups(path, {"": array.to_dataset(name=name)})


FORMATS: dict[str, Callable[[xr.DataArray, str], None]] = {
    "CSV": lambda array, path: write_file(path, as_csv(matrix_table(array))),
    "TSV": lambda array, path: write_file(path, as_csv(matrix_table(array), "\t")),
    "xlsx": lambda array, path: write_file(path, as_xlsx({"data": matrix_table(array)})),
    "netCDF": _netcdf,
    "Time explicit": partial(_explicit, "Time"),
    "Wavelength explicit": partial(_explicit, "Wavelength"),
    "FLIM Image": _image,
}
ENDINGS = {
    ".csv": "CSV",
    ".tsv": "TSV",
    ".txt": "TSV",
    ".xlsx": "xlsx",
    ".nc": "netCDF",
    ".ascii": "Time explicit",
}


def ending_of(path: str | os.PathLike[str]) -> str:
    return os.path.splitext(file_name(path))[1].lower()


def format_for(path: str | os.PathLike[str], format: str | None) -> str:
    ending = ending_of(path)
    if format is None:
        if ending not in ENDINGS:
            raise refuse(
                f"{os.fspath(path)}: Its ending names no format. End it in {', '.join(ENDINGS)}, "
                f"or give `format`. {suggest('', FORMATS)}"
            )
        return ENDINGS[ending]
    wanted = re.sub(r"[_-]", " ", str(format)).lower()
    for name in FORMATS:
        if name.lower() == wanted:
            return name
    raise refuse(f"There is no format '{format}'. {suggest(str(format), FORMATS)}")


def write_data(data: xr.DataArray, path: str | os.PathLike[str], format: str | None) -> None:
    writer = FORMATS[format_for(path, format)]
    writer(Source(data=data).prepared(), os.fspath(path))

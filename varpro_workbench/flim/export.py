"""Maps as TIFF, and counts as `FLIM Image` text."""

from __future__ import annotations

import os

import numpy as np
import xarray as xr

from varpro_workbench.analysis.storage import replacing, same_file
from varpro_workbench.data import images
from varpro_workbench.errors import refuse
from varpro_workbench.extras import require
from varpro_workbench.flim.regions import map_named, single_maps
from varpro_workbench.spec.arguments import file_name

TIFF = (".tif", ".tiff")


def write_tiff(maps: xr.Dataset, path: str | os.PathLike[str], *, name: str | None = None) -> None:
    """Write all maps as an ImageJ stack of 32-bit pages that bear their names, or one map."""
    if not file_name(path).lower().endswith(TIFF):
        raise refuse(f"{os.fspath(path)}: Its ending must be .tif or .tiff.")
    if isinstance(maps, xr.Dataset) and any(
        same_file(f, path) for f in maps.encoding.get("files", ())
    ):
        raise refuse(f"{os.fspath(path)} holds data of this fit. Write to another name.")
    tifffile = require("tifffile", "Writing a TIFF file")
    pages = single_maps(maps) if name is None else {name: map_named(maps, name)}
    if not all(map(images.is_grid, pages.values())):
        raise refuse("These pixels have no places. Give the data the coordinates y and x.")
    stack = np.array([page.transpose(*images.SIDES) for page in pages.values()], np.float32)
    units = [page.attrs.get("units") for page in pages.values()]
    labels = [f"{key} ({unit})" if unit else key for key, unit in zip(pages, units, strict=True)]
    with replacing(path) as draft:
        tifffile.imwrite(draft, stack, imagej=True, metadata={"axes": "ZYX", "Labels": labels})


def write_image(image: xr.DataArray, path: str | os.PathLike[str]) -> None:
    """Write an image, or the pixels chosen from one, in TIMP's `FLIM Image` format."""
    pixels = images.as_list(image) if isinstance(image, xr.DataArray) else None
    if pixels is None or set(pixels.dims) != {"pixel", "time"} or not images.is_list(pixels):
        raise refuse("Expected an array with the axis time, and pixels that have a y and an x.")
    pixels, axes = pixels.transpose("pixel", "time"), images.image_axes(pixels)
    row, column = (images.nearest(axes[side], pixels[side].to_numpy()) for side in images.SIDES)
    height, width = map(len, axes.values())
    intensity = pixels.attrs.get("image_intensity", ())
    if np.size(intensity) != height * width:
        intensity = images.on_grid(images.photons_in(pixels).variable, pixels, 0).values
    unit = pixels["time"].attrs.get("units") or "unknown"
    counts = "%d" if pixels.dtype.kind in "iu" else "%.17g"
    with replacing(path) as draft, open(draft, "w", encoding="utf-8") as stream:
        stream.write(f"Written by Varpro Workbench\nTime unit: {' '.join(unit.split())}\n")
        stream.write(f"FLIM Image\n{height} {width}\n{pixels.shape[1]}\n{pixels.shape[0]}\n")
        np.savetxt(stream, pixels["time"].to_numpy()[None], "%.17g")
        for index, decay in zip(column * height + row, pixels.to_numpy(), strict=True):
            stream.write(f"{index} {' '.join(counts % each for each in decay.tolist())}\n")
        stream.write("Intensity map:\n")
        np.savetxt(stream, np.reshape(intensity, (height, width)).T, "%.17g")

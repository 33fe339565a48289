"""Maps as TIFF."""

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
from varpro_workbench.text import with_unit

TIFF = (".tif", ".tiff")


def write_tiff(maps: xr.Dataset, path: str | os.PathLike[str], *, name: str | None = None) -> None:
    """Write maps as an ImageJ stack of 32-bit pages that bear their names and units.

    Parameters
    ----------
    maps : xarray.Dataset
        What `maps` gave.
    path : str or path
        A .tif or .tiff file.
    name : str
        One map, such as "fraction_1". If left out, all are written.

    Examples
    --------
    >>> cells = vw.examples.flim_cells()
    >>> maps = vw.flim.maps(vw.flim.fit(cells.image, irf=cells.irf, binning=4))
    >>> vw.flim.write_tiff(maps, "lifetime.tif", name="mean_lifetime")
    >>> vw.read("lifetime.tif").shape
    (24, 24)
    """
    if not file_name(path).lower().endswith(TIFF):
        raise refuse(f"{os.fspath(path)}: Its ending must be .tif or .tiff.")
    inputs = maps.encoding.get("files", ()) if isinstance(maps, xr.Dataset) else ()
    if any(same_file(file, path) for file in inputs):
        raise refuse(f"{os.fspath(path)} holds data of this fit. Write to another name.")
    tifffile = require("tifffile", "Writing a TIFF file")
    pages = single_maps(maps) if name is None else {name: map_named(maps, name)}
    if not all(map(images.is_grid, pages.values())):
        raise refuse("These pixels have no places. Give the data the coordinates y and x.")
    stack = np.array([page.transpose(*images.SIDES) for page in pages.values()], np.float32)
    labels = [with_unit(key, page.attrs.get("units")) for key, page in pages.items()]
    with replacing(path) as draft:
        tifffile.imwrite(draft, stack, imagej=True, metadata={"axes": "ZYX", "Labels": labels})

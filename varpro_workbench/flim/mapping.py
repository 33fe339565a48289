"""The maps of a fitted image: all together, each by its name, and as TIFF."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.analysis.dataset import sources_in
from varpro_workbench.analysis.storage import replacing, same_file
from varpro_workbench.core.problem import Array
from varpro_workbench.data import images
from varpro_workbench.data.axes import unit_of
from varpro_workbench.data.svd import singular_vectors
from varpro_workbench.data.units import convert, kind_of
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.extras import require
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.flim import fret
from varpro_workbench.flim.quantities import quantities
from varpro_workbench.flim.resolved import FittedImage
from varpro_workbench.flim.sliding import SlidImage, image_of
from varpro_workbench.results.outputs import FEW_PHOTONS
from varpro_workbench.results.residuals import weighted_residual
from varpro_workbench.results.result import Result
from varpro_workbench.spec.fields import describe, file_name, require_whole, to_float
from varpro_workbench.text import significant, with_unit

_CELLS = 250_000  # of the residual that are held at a time
TIFF = (".tif", ".tiff")
_OME = (".ome.tif", ".ome.tiff")


def maps(
    result: Result,
    *,
    dataset: str | None = None,
    donor: Result | float | None = None,
    singular: int = 2,
    sliding: int = 1,
    pixel_size_um: float | None = None,
) -> xr.Dataset:
    """Compute each pixel's amplitudes, fractions, mean lifetimes and goodness of fit, with errors.

    Parameters
    ----------
    result : Result
        A fit of lifetimes to an image or a decay.
    dataset : str
        Which image. If left out, the first.
    donor : Result or float
        A donor-only fit, or the donor's lifetime in the unit of the times. It adds the FRET
        `efficiency`.
    singular : int
        How many singular vectors of the residual are given. 0 saves their time.
    sliding : int
        An odd number n. Each pixel is solved with the photons of the n x n fitted pixels round it,
        within its own label, and the image keeps its size.
    pixel_size_um : float
        The side of a pixel as it was recorded, in µm. If left out, the one that the file states.

    Returns
    -------
    xarray.Dataset
        `amplitude` in counts a bin, `fraction`, `mean_lifetime` in the unit of the times,
        `photons`, `chi_square` and more, on the image's grid. Pixels that were not fitted are NaN.
        If the size of a pixel is known, the coordinates `x_um` and `y_um` give the places in µm.

    Examples
    --------
    >>> cells = vw.examples.flim_cells()
    >>> result = vw.flim.fit(cells.image, irf=cells.irf, binning=4)
    >>> vw.flim.maps(result)["mean_lifetime"].shape
    (24, 24)
    """
    require_whole(singular, 0, "singular")
    found = maps_of(image_of(result, dataset, sliding), donor, singular)
    found = with_pixel_size(found, pixel_size_um)
    # `write_tiff` must not write over these.
    found.encoding["files"] = [s.file for s in sources_in(result.analysis).values() if s.file]
    return found


def measured(solution: Solution, name: str, donor: Any) -> dict[str, xr.Variable]:
    found = quantities(solution, name)
    if donor is not None:
        with within("donor"):
            found |= fret.efficiency(solution, name, found, donor)
    return found


def maps_of(image: FittedImage, donor: Any = None, singular: int = 0) -> xr.Dataset:
    solution, name, traces = image.by_pixel, image.name, image.traces
    found = photons_of(image) | measured(solution, name, donor)
    found["chi_square"] = xr.Variable("trace", _chi_square(solution, name))
    if singular and len(traces.data) > 1:
        found |= _singular(solution, name, singular)
        found["time"] = traces.array["time"].variable
    components = solution.binding.layout.placed[name].components
    found["component"] = xr.Variable("component", list(components))
    dataset = placed(found, image)
    dataset["few_photons"] = dataset.get("binned_photons", dataset["photons"]) < FEW_PHOTONS
    counted = [dim for dim in ("decay", "singular") if dim in dataset.dims]
    return dataset.assign_coords({dim: np.arange(1, dataset.sizes[dim] + 1) for dim in counted})


def photons_of(image: FittedImage) -> dict[str, xr.Variable]:
    """`photons` adds up to the image's. Under a sliding window, `binned_photons` were solved."""
    solved = xr.Variable("trace", image.traces.sums)
    if not isinstance(image, SlidImage):
        return {"photons": solved}
    own = xr.Variable("trace", images.photons_in(image.pixels).to_numpy().astype(float))
    return {"photons": own, "binned_photons": solved}


def placed(found: dict[str, xr.Variable], image: FittedImage) -> xr.Dataset:
    """Values along `trace` at the places of the pixels, as far as those are known."""
    found, pixels = image.row_by_row(found), image.pixels
    if "pixel" not in pixels.dims:
        return xr.Dataset({k: v.isel(trace=0, missing_dims="ignore") for k, v in found.items()})
    listed = {
        key: xr.Variable([d if d != "trace" else "pixel" for d in each.dims], each.data, each.attrs)
        for key, each in found.items()
    }
    if "label" in pixels.coords:
        listed["label"] = pixels["label"].variable
    if not images.is_list(pixels):
        return xr.Dataset(listed, {"pixel": pixels["pixel"].variable})
    grids = {
        key: images.on_grid(each, pixels, 0 if key == "label" else np.nan)
        for key, each in listed.items()
        if "pixel" in each.dims
    }
    axes = {side: (side, at, pixels[side].attrs) for side, at in images.image_axes(pixels).items()}
    return with_lengths(xr.Dataset(listed | grids, axes), pixels.attrs)


def with_lengths(maps: xr.Dataset, stated: Mapping[Any, Any]) -> xr.Dataset:
    """With the pixels' centres in µm from the image's corner, if a file's attributes tell them.

    `y` and `x` count the recorded pixels even after binning, unless they have a unit of length.
    """
    width, lengths = stated.get("pixel_size_um"), {}
    for side, size in (("y", stated.get("pixel_height_um", width)), ("x", width)):
        at, unit = np.asarray(maps[side], float), unit_of(maps["photons"], side)
        if kind_of(unit) == "length":
            lengths[f"{side}_um"] = side, convert(at, unit, "um"), {"units": "µm"}
        elif size:
            lengths[f"{side}_um"] = side, (at + 0.5) * size, {"units": "µm"}
    sides = pixel_sides(maps := maps.assign_coords(lengths))
    return maps.assign_attrs(pixel_size_um=sides[1]) if sides else maps


def with_pixel_size(maps: xr.Dataset, size: float | None) -> xr.Dataset:
    """One that the user gives, in place of the file's."""
    if size is None:
        return maps
    with within("pixel_size_um"):
        if not (images.is_grid(maps["photons"]) and 0 < to_float(size) < np.inf):
            raise refuse("Give a length above 0, for an image with the axes y and x.")
        if kind_of(unit_of(maps["photons"], "x")) == "length":
            raise refuse("The image's axes are lengths already. Leave this out.")
    return with_lengths(maps, {"pixel_size_um": to_float(size)})


def pixel_sides(maps: xr.Dataset) -> tuple[float, float] | None:
    """The height and the width of a map's own pixel in µm, which binning has made larger."""
    if not all(key in maps.coords and maps[key].size > 1 for key in ("y_um", "x_um")):
        return None
    height, width = (np.ptp(maps[k].values) / (maps[k].size - 1) for k in ("y_um", "x_um"))
    return significant(float(height), 10), significant(float(width), 10)


def _residuals(solution: Solution, name: str) -> Iterator[Array]:
    count, points = solution.binding.traces[name].data.shape
    step = max(1, _CELLS // points)
    for start in range(0, count, step):
        yield weighted_residual(solution, name, slice(start, start + step))[0]


def _chi_square(solution: Solution, name: str) -> Array:
    """Per degree of freedom. For counts it is Pearson's, whose mean is near 1 at low counts too."""
    target = solution.binding.blocks[name].target
    free = len(np.unique(target[0][target[0] >= 0]))
    parts = _residuals(solution, name)
    total, points = np.hstack([[np.nansum(r**2, 1), np.isfinite(r).sum(1)] for r in parts])
    return np.asarray(total / np.where(points > free, points - free, np.nan))


def _singular(solution: Solution, name: str, count: int) -> dict[str, xr.Variable]:
    """Of the weighted residual, which for a large image is never held whole."""
    traces, points = solution.binding.traces[name].data.shape

    def parts() -> Iterator[Array]:
        return map(np.nan_to_num, _residuals(solution, name))

    small = np.vstack(list(parts())).T if traces < points else sum(p.T @ p for p in parts())
    in_time = singular_vectors(np.asarray(small), count).left
    image = np.vstack([part @ in_time for part in parts()])
    values = np.linalg.norm(image, axis=0)
    return {
        "singular_value": xr.Variable("singular", values),
        "singular_decay": xr.Variable(("time", "singular"), in_time),
        "singular_image": xr.Variable(("trace", "singular"), image / np.maximum(values, 1e-300)),
    }


def map_named(maps: Any, name: str) -> xr.DataArray:
    """One map, whose name may end in a decay's number or a component, as in `fraction_1`."""
    found = single_maps(maps)
    if name not in found:
        raise refuse(f"There is no map '{name}'. {suggest(str(name), found)}")
    return found[name]


def single_maps(maps: Any) -> dict[str, xr.DataArray]:
    """Every map with one value a pixel."""
    if not isinstance(maps, xr.Dataset):
        raise refuse(f"Expected what vw.flim.maps gives but found {describe(maps)}.")
    found = {}
    for key, array in maps.data_vars.items():
        inner = [dim for dim in array.dims if dim not in ("pixel", *images.SIDES)]
        if len(inner) == array.ndim or len(inner) > 1:
            continue
        stem, error, _ = str(key).partition("_stderr")
        for label in array[inner[0]].to_numpy() if inner else []:
            found[f"{stem}_{label}{error}"] = array.sel({inner[0]: label}, drop=True)
        if not inner:
            found[str(key)] = array
    if not found:
        raise refuse("These are the numbers of a single decay, which has no maps.")
    return found


def write_tiff(maps: xr.Dataset, path: str | os.PathLike[str], *, name: str | None = None) -> None:
    """Write maps as 32-bit pages that bear their names and units, with the size of a pixel.

    Parameters
    ----------
    maps : xarray.Dataset
        What `maps` gave.
    path : str or path
        A .tif file for an ImageJ stack, or an .ome.tif file for OME-TIFF with a channel a map.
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
    ome, sides = file_name(path).lower().endswith(_OME), pixel_sides(maps)
    with replacing(path) as draft:
        tifffile.imwrite(draft, stack, **(_as_ome if ome else _for_imagej)(labels, sides))


def _for_imagej(labels: list[str], sides: tuple[float, float] | None) -> dict[str, Any]:
    about = {"axes": "ZYX", "Labels": labels} | ({"unit": "um"} if sides else {})
    return {"imagej": True, "metadata": about, "resolution": sides and (1 / sides[1], 1 / sides[0])}


def _as_ome(labels: list[str], sides: tuple[float, float] | None) -> dict[str, Any]:
    about: dict[str, Any] = {"axes": "CYX", "Channel": {"Name": labels}}
    for side, size in zip("YX", sides or (), strict=False):
        about |= {f"PhysicalSize{side}": size, f"PhysicalSize{side}Unit": "µm"}
    return {"ome": True, "photometric": "minisblack", "metadata": about}

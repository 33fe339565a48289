"""The maps of a fitted image."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.analysis.sources import sources_in
from varpro_workbench.core.problem import Array
from varpro_workbench.data import images
from varpro_workbench.data.svd import singular_vectors
from varpro_workbench.errors import within
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.flim import fret
from varpro_workbench.flim.quantities import quantities
from varpro_workbench.flim.resolved import FittedImage
from varpro_workbench.results.outputs import FEW_PHOTONS
from varpro_workbench.results.residuals import weighted_residual
from varpro_workbench.results.result import Result
from varpro_workbench.spec.arguments import require_whole

_CELLS = 250_000  # of the residual that are held at a time


def maps(
    result: Result,
    *,
    dataset: str | None = None,
    donor: Result | float | None = None,
    singular: int = 2,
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

    Returns
    -------
    xarray.Dataset
        `amplitude` in counts a bin, `fraction`, `mean_lifetime` in the unit of the times,
        `photons`, `chi_square` and more, on the image's grid. Pixels that were not fitted are NaN.

    Examples
    --------
    >>> cells = vw.examples.flim_cells()
    >>> result = vw.flim.fit(cells.image, irf=cells.irf, binning=4)
    >>> vw.flim.maps(result)["mean_lifetime"].shape
    (24, 24)
    """
    require_whole(singular, 0, "singular")
    found = maps_of(FittedImage(result, dataset), donor, singular)
    # `write_tiff` must not write over these.
    found.encoding["files"] = [s.file for s in sources_in(result.analysis).values() if s.file]
    return found


def measured(solution: Solution, name: str, donor: Any) -> dict[str, xr.Variable]:
    found = quantities(solution, name)
    if donor is not None:
        with within("donor"):
            found |= fret.efficiency(found, donor)
    return found


def maps_of(image: FittedImage, donor: Any = None, singular: int = 0) -> xr.Dataset:
    solution, name, traces = image.by_pixel, image.name, image.traces
    found = {"photons": xr.Variable("trace", traces.sums)} | measured(solution, name, donor)
    found["chi_square"] = xr.Variable("trace", _chi_square(solution, name))
    if singular and len(traces.data) > 1:
        found |= _singular(solution, name, singular)
        found["time"] = traces.array["time"].variable
    components = solution.binding.layout.placed[name].components
    found["component"] = xr.Variable("component", list(components))
    dataset = placed(found, image)
    dataset["few_photons"] = dataset["photons"] < FEW_PHOTONS
    counted = [dim for dim in ("decay", "singular") if dim in dataset.dims]
    return dataset.assign_coords({dim: np.arange(1, dataset.sizes[dim] + 1) for dim in counted})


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
    return xr.Dataset(listed | grids, images.image_axes(pixels))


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

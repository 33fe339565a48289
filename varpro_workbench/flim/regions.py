"""Statistics and histograms of maps, region by region."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from varpro_workbench.analysis.dataset import opened
from varpro_workbench.data import images
from varpro_workbench.data.pixels import Choice, enclosed, labels_on, to_outline
from varpro_workbench.data.source import Labelled
from varpro_workbench.errors import refuse, within
from varpro_workbench.flim.mapping import map_named, measured
from varpro_workbench.flim.resolved import FittedImage, has_own_parameters
from varpro_workbench.flim.sliding import image_of
from varpro_workbench.results.result import Result
from varpro_workbench.spec.fields import describe

Regions = ArrayLike | os.PathLike[str] | Mapping[Any, ArrayLike | os.PathLike[str]]


def members(pixels: xr.DataArray, regions: Any) -> dict[Any, np.ndarray]:
    """For each region that has any, the places of its pixels in a list."""
    if "pixel" not in pixels.dims:
        raise refuse("A single decay has no regions. Its numbers are in vw.flim.maps(result).")
    if regions is None and "label" not in pixels.coords:
        return {"all": np.arange(pixels.sizes["pixel"])}
    if regions is None:
        return _by_label(pixels["label"].to_numpy())
    with within("regions"):
        if not images.is_list(pixels):
            raise refuse("These pixels have no places. Give them the coordinates y and x.")
        if not isinstance(regions, Mapping):
            if not (found := _by_label(_labels(pixels, regions))):
                raise refuse("No fitted pixel has a label other than 0. Check the label image.")
            return found
        found = {}
        for name, region in regions.items():
            with within(str(name)):
                if isinstance(region, list | tuple):
                    x, y = pixels["x"].to_numpy(), pixels["y"].to_numpy()
                    found[name] = np.flatnonzero(enclosed(to_outline(region), x, y))
                else:
                    found[name] = np.flatnonzero(_labels(pixels, region))
                if not len(found[name]):
                    raise refuse("No fitted pixel lies in it. Move it, or lower the threshold.")
        return found or members(pixels, None)


def _labels(pixels: xr.DataArray, mask: Any) -> np.ndarray:
    if not isinstance(mask, str | os.PathLike | np.ndarray | Labelled):
        raise refuse(
            "Expected a label image, or a dict of named outlines or masks, but found "
            f"{describe(mask)}."
        )
    source = Choice().replace(mask=mask).mask
    assert source is not None
    return labels_on(opened(source).prepared(), pixels)


def _by_label(labels: np.ndarray) -> dict[Any, np.ndarray]:
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    groups = zip(values.tolist(), np.split(order, starts[1:]), strict=True)
    return {int(label): group for label, group in groups if label != 0}


def statistics(
    result: Result,
    *,
    regions: Regions | None = None,
    dataset: str | None = None,
    donor: Result | float | None = None,
    sliding: int = 1,
) -> xr.Dataset:
    """Compute the quantities of `maps` for each region.

    Parameters
    ----------
    result : Result
        A fit of lifetimes to an image.
    regions : array, str, path or dict
        A label image, or by name a polygon of [x, y] corners or a mask. If left out, the labels of
        the fit's own mask, or else all pixels.
    dataset : str
        Which image. If left out, the first.
    donor : Result or float
        A donor-only fit, or the donor's lifetime in the unit of the times. It adds the FRET
        `efficiency`.
    sliding : int
        As in `maps`. It changes `mean`, `median` and `std` alone: `value` and `stderr` count each
        photon once.

    Returns
    -------
    xarray.Dataset
        Along `region` and `statistic`, in the units of `maps`. `value` and `stderr` come from the
        region's summed decay, and hold at any count. `mean`, `median` and `std` are its pixels'.

    Examples
    --------
    >>> cells = vw.examples.flim_cells()
    >>> result = vw.flim.fit(cells.image, irf=cells.irf, mask=cells.labels)
    >>> table = vw.flim.statistics(result)["mean_lifetime"]
    >>> round(float(table.sel(region=1, statistic="value")), 1)  # in ns
    2.5
    """
    return statistics_of(image_of(result, dataset, sliding), regions, donor)


def statistics_of(image: FittedImage, regions: Any = None, donor: Any = None) -> xr.Dataset:
    name, groups = image.name, members(image.pixels, regions)
    each = image.row_by_row(measured(image.by_pixel, name, donor))
    whole, table = {}, {}
    if not has_own_parameters(image.result):
        whole = measured(image.by_region(list(groups.values())), name, donor)
    for key in (key for key in each if not key.endswith("_stderr")):
        spread = np.stack([_spread(each[key].values[group]) for group in groups.values()])
        unknown = spread[:, 0] * np.nan
        pooled = [whole[k].values if whole else unknown for k in (key, f"{key}_stderr")]
        values = np.concatenate([np.stack(pooled, axis=1), spread], axis=1)
        dims = ("region", "statistic", *each[key].dims[1:])
        table[key] = xr.Variable(dims, values, each[key].attrs)
    photons = images.photons_in(image.pixels).to_numpy()
    return xr.Dataset(
        {
            "pixels": ("region", [len(group) for group in groups.values()]),
            "photons": ("region", [photons[group].sum() for group in groups.values()]),
            **table,
        },
        {
            "region": list(groups),
            "statistic": ["value", "stderr", "mean", "median", "std"],
            "component": list(image.result.analysis.model_of(name).components),
            "decay": np.arange(1, each["lifetime"].sizes["decay"] + 1),
        },
    )


def _spread(values: np.ndarray) -> np.ndarray:
    """The mean, the median and the standard deviation of the pixels that have a value."""
    known = np.where(np.isfinite(values), values, np.nan)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # too few give NaN
        return np.array([np.nanmean(known, 0), np.nanmedian(known, 0), np.nanstd(known, 0, ddof=1)])


def histogram(
    maps: xr.Dataset,
    name: str = "mean_lifetime",
    *,
    regions: Regions | None = None,
    bins: ArrayLike = 50,
) -> xr.DataArray:
    """Count the pixels of each region by their value in one map.

    Parameters
    ----------
    maps : xarray.Dataset
        What `maps` gave.
    name : str
        Which map, such as "fraction_1".
    regions : array, str, path or dict
        A label image, or by name a polygon of [x, y] corners or a mask. If left out, the labels of
        the fit's own mask, or else all pixels.
    bins : int or list of float
        The number of bins, or their rising edges in the map's unit.

    Returns
    -------
    xarray.DataArray
        The number of pixels, along `region` and the centres of the bins.

    Examples
    --------
    >>> cells = vw.examples.flim_cells()
    >>> result = vw.flim.fit(cells.image, irf=cells.irf, mask=cells.labels)
    >>> dict(vw.flim.histogram(vw.flim.maps(result), bins=20).sizes)
    {'region': 4, 'mean_lifetime': 20}
    """
    chosen = map_named(maps, name)
    if "label" in maps:
        chosen = chosen.assign_coords(label=maps["label"].variable)
    pixels = images.as_list(chosen)
    values = np.asarray(pixels, float)
    if not (known := np.isfinite(values)).any():
        raise refuse(f"No pixel has a value of '{name}'. Look at the fit's warnings.")
    low, high = values[known].min(), values[known].max()
    if high - low <= 1e-9 * abs(high):  # one lifetime gives one value, but for rounding
        low, high = low - (0.05 * abs(low) or 0.5), high + (0.05 * abs(high) or 0.5)
    try:
        edges = np.histogram_bin_edges(values[known], bins, (low, high))
    except (TypeError, ValueError):
        raise refuse("Expected a number of bins, or their rising edges.", "bins") from None
    groups = members(pixels, regions)
    counts = [np.histogram(values[group][known[group]], edges)[0] for group in groups.values()]
    centres = name, (edges[1:] + edges[:-1]) / 2, chosen.attrs
    return xr.DataArray(counts, [("region", list(groups)), centres], name="pixels")

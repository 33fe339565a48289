"""The steps for images: choosing pixels, and adding neighbours until they have enough photons."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, PlainValidator

from varpro_workbench.data import images
from varpro_workbench.data.axes import require_real
from varpro_workbench.data.combining import Other
from varpro_workbench.data.step import ONE_OR_MORE, Count, Step
from varpro_workbench.errors import refuse, within
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.fields import Number, describe, to_float

Outline = tuple[tuple[float, float], ...]


def to_outline(value: Any) -> Outline:
    lists = (list, tuple, np.ndarray)
    if not isinstance(value, lists) or any(not isinstance(c, lists) or len(c) != 2 for c in value):
        raise refuse(f"Expected corners such as [[0, 0], [9, 0], [5, 8]], not {describe(value)}.")
    if len(value) < 3:
        raise refuse("A region needs three or more corners, each as [x, y].")
    return tuple((to_float(x), to_float(y)) for x, y in value)


def enclosed(outline: Outline, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which points lie inside a polygon or on its edge."""
    inside, edge = np.zeros((2, *np.broadcast_shapes(x.shape, y.shape)), bool)
    for (x0, y0), (x1, y1) in zip(outline, outline[1:] + outline[:1], strict=True):
        side = (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)
        inside ^= ((y0 > y) != (y1 > y)) & ((side > 0) == (y1 > y0))
        edge |= (side == 0) & ((x - x0) * (x - x1) + (y - y0) * (y - y1) <= 0)
    return np.asarray(inside | edge)


def as_mask(value: Any) -> Any:
    """A bare or a boolean array will do for a mask."""
    if isinstance(value, np.ndarray | pd.DataFrame):
        value = xr.DataArray(np.asarray(value))
    if isinstance(value, xr.DataArray) and value.dtype.kind == "b":
        return value.astype(np.uint8)
    return value


def labels_on(mask: xr.DataArray, pixels: xr.DataArray) -> np.ndarray:
    """A mask's value at each pixel of a list."""
    return np.asarray(_fitted_to(mask, images.image_axes(pixels))[images.places_of(pixels)])


def _fitted_to(mask: xr.DataArray, axes: dict[str, np.ndarray]) -> np.ndarray:
    """A mask on the grid of an image, which may have been binned since."""
    mask = mask.squeeze() if mask.ndim > 2 else mask
    if mask.ndim != 2:
        raise refuse(f"A mask has rows and columns, but this has the shape {mask.shape}.")
    values = (mask.transpose(*images.SIDES) if images.is_grid(mask) else mask).to_numpy()
    values = np.nan_to_num(values)
    if (values != np.round(values)).any():
        raise refuse("A mask holds whole numbers: 0 outside, and 1 or a region's label inside.")
    if values.shape == tuple(map(len, axes.values())):
        return np.asarray(values, np.int64)
    index = []
    for positions, size in zip(axes.values(), values.shape, strict=True):
        step = float(np.ptp(positions)) / (len(positions) - 1) if len(positions) > 1 else size
        # Binning starts at the first pixel, and drops less than one bin at the end.
        if positions.min() > step or not 0 <= size - 1 - positions.max() < 1.5 * step - 1:
            ours = " x ".join(str(len(each)) for each in axes.values())
            raise refuse(
                f"The mask has {values.shape[0]} x {values.shape[1]} pixels, but the image here "
                f"has {ours}. Use a mask of this image, and apply it before any crop."
            )
        index.append(images.nearest(np.arange(size), positions))
    return np.asarray(values[np.ix_(*index)], np.int64)


class Choice(Spec):
    min_photons: Number | None = None
    max_photons: Number | None = None
    region: Annotated[Outline, PlainValidator(to_outline)] | None = None
    mask: Annotated[Other, BeforeValidator(as_mask)] | None = None
    labels: Annotated[tuple[Number, ...], ONE_OR_MORE] = ()


class Pixels(Step):
    """Keep the pixels that pass every test given, as a list. Counts stay integers."""

    pixels: Choice

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        choice, array = self.pixels, images.as_list(array)
        if "pixel" not in array.dims:
            raise refuse(
                f"The axes are {', '.join(map(str, array.dims))}, but an image has y and x, or "
                "pixel. Name them with `axes`."
            )
        if (choice.region or choice.mask) and not images.is_list(array):
            raise refuse("These pixels have no places. Give them the coordinates y and x.")
        if choice.labels and choice.mask is None:
            raise refuse("Name the label image that these are in, as `mask`.", "labels")
        kept = np.ones(array.sizes["pixel"], bool)
        if choice.region:
            kept &= enclosed(choice.region, array["x"].to_numpy(), array["y"].to_numpy())
            if not kept.any():
                raise refuse("No pixel lies inside it. Give each corner as [x, y].", "region")
        if choice.mask is not None:
            with within("mask"):
                labels = labels_on(require_real(choice.mask.prepared(), "A mask"), array)
            array = array.assign_coords(label=("pixel", labels))
            if absent := [label for label in choice.labels if label not in labels]:
                raise refuse(f"No pixel has the label {absent[0]:g}. Check the mask.", "labels")
            kept &= np.isin(labels, choice.labels) if choice.labels else labels != 0
            if not kept.any():
                raise refuse("It leaves no pixel. Those to keep must not be 0 in it.", "mask")
        photons = images.photons_in(array).to_numpy()
        low = -np.inf if choice.min_photons is None else choice.min_photons
        high = np.inf if choice.max_photons is None else choice.max_photons
        if not (passed := kept & (photons >= low) & (photons <= high)).any():
            raise refuse(
                f"No pixel is left: they have {photons[kept].min():g} to {photons[kept].max():g} "
                "photons. Change the threshold, or bin the image."
            )
        return array if passed.all() else array.isel(pixel=passed)


# The amplitudes of a trace with fewer photons than the first bias the lifetimes. The second is the
# usual size of a pool, which is safely beyond that.
UNBIASED_PHOTONS, POOLED_PHOTONS = 200, 10_000


def mostly_dim(photons: np.ndarray) -> bool:
    """Whether most photons are in traces so dim that they should be pooled."""
    return bool(photons[photons < UNBIASED_PHOTONS].sum() > photons.sum() / 2)


class Size(Spec):
    photons: Count


class Pool(Step):
    """Sum neighbours along a new axis `pool`, keeping labelled regions apart.

    Amplitudes fitted to a few photons each bias the lifetimes, however many pixels there are.
    A sum of pixels has the same lifetimes, and no such bias.
    """

    pool: Size

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        array = images.as_list(array)
        if "pixel" not in array.dims:
            raise refuse("Only an image has pixels to pool. Name its axes y and x, or pixel.")
        photons, order = images.photons_in(array).to_numpy(), _path(array)
        labels = array["label"].to_numpy() if "label" in array.coords else np.zeros(len(order))
        if array.dtype.kind == "f":  # a dead pixel would make its whole pool missing
            rest = [axis for axis in array.dims if axis != "pixel"]
            if (alive := array.notnull().any(rest).to_numpy()).any():
                order = order[alive[order]]
        order = order[np.argsort(labels[order], kind="stable")]
        pools = []
        for region in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            pools += np.split(region, _cuts(photons[region], self.pool.photons))
        return summed(array, pools, "pool")


def _path(array: xr.DataArray) -> np.ndarray:
    """The pixels along a Z-order curve, on which a run is a compact patch."""
    if not images.is_list(array):
        return np.arange(array.sizes["pixel"])
    code = np.zeros(array.sizes["pixel"], np.int64)
    for place, side in enumerate(images.SIDES):
        rank = np.unique(array[side].to_numpy(), return_inverse=True)[1]
        for bit in range(int(rank.max()).bit_length()):
            code |= (rank >> bit & 1) << (2 * bit + place)
    return np.argsort(code, kind="stable")


def _cuts(photons: np.ndarray, wanted: int) -> list[int]:
    """Where each run after the first starts. What is left at the end joins the last run."""
    before = np.concatenate([[0], np.cumsum(np.maximum(photons, 0))])
    ends, cuts = np.searchsorted(before, before + wanted).tolist(), [0]
    while ends[cuts[-1]] < len(before):
        cuts.append(ends[cuts[-1]])
    return cuts[1:-1]


def summed(array: xr.DataArray, groups: Sequence[np.ndarray], axis: str) -> xr.DataArray:
    """The sum of each group of a list's pixels, at the mean place of its photons."""
    array = array.transpose("pixel", ...)
    values, wide = array.to_numpy(), float if array.dtype.kind == "f" else np.int64
    sums = np.array([values[group].sum(axis=0, dtype=wide) for group in groups])
    members, sizes = np.concatenate(groups), [len(group) for group in groups]
    owner = np.repeat(np.arange(len(groups)), sizes)
    weights = np.maximum(images.photons_in(array).to_numpy()[members], 1e-9)
    coords = {axis: xr.Variable(axis, np.arange(len(groups)))}
    for name, variable in array.coords.variables.items():
        if "pixel" not in variable.dims:
            coords[str(name)] = variable
        elif variable.ndim == 1 and name != "pixel" and variable.dtype.kind in "fiu":
            mean = np.bincount(owner, weights * variable.values[members])
            coords[str(name)] = xr.Variable(axis, mean / np.bincount(owner, weights))
    attrs = {key: value for key, value in array.attrs.items() if not key.startswith("image_")}
    return xr.DataArray(sums, coords, (axis, *array.dims[1:]), array.name, attrs)

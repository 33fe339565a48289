"""The step that chooses pixels of an image."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, PlainValidator

from varpro_workbench.data import images
from varpro_workbench.data.combining import Other
from varpro_workbench.data.step import ONE_OR_MORE, Step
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
    axes = images.image_axes(pixels)
    places = (images.nearest(axes[side], pixels[side].to_numpy()) for side in images.SIDES)
    return np.asarray(_fitted_to(mask, axes)[tuple(places)])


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
                labels = labels_on(choice.mask.prepared(), array)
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

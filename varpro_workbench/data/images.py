"""Images of decays, as a grid of y and x or as a list of chosen pixels.

A list has the axis `pixel` with the coordinates `y` and `x`. Its attributes `image_y` and
`image_x` hold the positions of all the rows and columns of the image that it came from.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

SIDES = ("y", "x")


def is_grid(array: xr.DataArray) -> bool:
    return set(SIDES) <= set(array.dims)


def is_list(array: xr.DataArray) -> bool:
    """Whether these are pixels that know their places in an image."""
    return all(side in array.coords and array[side].dims == ("pixel",) for side in SIDES)


def image_axes(array: xr.DataArray) -> dict[str, np.ndarray]:
    """The positions of the whole image's rows and columns."""
    axes = {}
    for side in SIDES:
        own = array[side].to_numpy()
        whole = np.atleast_1d(array.attrs.get(f"image_{side}", []))
        if is_grid(array):
            axes[side] = own
        elif np.isin(own, whole).all():
            axes[side] = whole
        elif own.dtype.kind in "iu" and np.ptp(own) < 2**14:  # indices of an image of sane size
            axes[side] = np.arange(own.min(), own.max() + 1)
        else:
            axes[side] = np.unique(own)
    return axes


def nearest(axis: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The index on an axis that is closest to each position."""
    order = np.argsort(axis, kind="stable")
    ranked = axis[order].astype(float)
    return np.asarray(order[np.searchsorted((ranked[1:] + ranked[:-1]) / 2, positions)])


def as_list(array: xr.DataArray) -> xr.DataArray:
    """A grid's pixels row by row, numbered from 0. A list stays as it is."""
    if not is_grid(array):
        return array
    axes, array = image_axes(array), array.transpose(*SIDES, ...)
    rest, sizes = array.dims[2:], {side: array.sizes[side] for side in SIDES}
    coords = {"pixel": xr.Variable("pixel", np.arange(sizes["y"] * sizes["x"]))}
    for name, variable in array.coords.variables.items():
        if set(variable.dims).isdisjoint(SIDES):
            coords[str(name)] = variable
        elif set(variable.dims) <= set(SIDES):
            flat = variable.set_dims(sizes).values.ravel()
            coords[str(name)] = xr.Variable("pixel", flat, variable.attrs)
    values = array.to_numpy().reshape(-1, *array.shape[2:])
    attrs = array.attrs | {f"image_{side}": axes[side] for side in SIDES}
    return xr.DataArray(values, coords, ("pixel", *rest), array.name, attrs)


def places_of(pixels: xr.DataArray) -> tuple[np.ndarray, ...]:
    """The row and the column of each pixel of a list, in the whole image."""
    axes = image_axes(pixels)
    return tuple(nearest(axes[side], pixels[side].to_numpy()) for side in SIDES)


def on_grid(values: xr.Variable, pixels: xr.DataArray, fill: float = np.nan) -> xr.Variable:
    """Values along the axis `pixel` of a list, each put at its place in the whole image."""
    axes, values = image_axes(pixels), values.transpose("pixel", ...)
    shape = (*map(len, axes.values()), *values.shape[1:])
    image = np.full(shape, fill, float if np.isnan(fill) else values.dtype)
    image[places_of(pixels)] = values.values
    return xr.Variable((*SIDES, *values.dims[1:]), image, values.attrs)


def as_grid(array: xr.DataArray) -> xr.DataArray:
    """A list as its whole image, with no photons in the pixels that it lacks."""
    if not is_list(array):
        return array
    coords = {name: each for name, each in array.coords.items() if "pixel" not in each.dims}
    attrs = {key: value for key, value in array.attrs.items() if not key.startswith("image_")}
    return xr.DataArray(on_grid(array.variable, array, 0), coords | image_axes(array), attrs=attrs)


def photons_in(array: xr.DataArray) -> xr.DataArray:
    """The sum of each pixel over all the other axes."""
    rest = [axis for axis in array.dims if axis not in ("pixel", *SIDES)]
    return array.sum(rest, dtype=float if array.dtype.kind == "f" else np.int64)

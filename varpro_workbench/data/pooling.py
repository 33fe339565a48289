"""The step that adds neighbouring pixels until each sum has enough photons."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from varpro_workbench.data import images
from varpro_workbench.data.step import Count, Step
from varpro_workbench.errors import refuse
from varpro_workbench.spec.base import Spec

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

"""Sliding binning: each pixel is solved with its neighbours' photons, and the image keeps its size.

Only maps are made so. The shared lifetimes and a region's summed decay count each photon once, or
their errors would be too small by the width of the window.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np
import xarray as xr

from varpro_workbench.analysis.dataset import Dataset, unpooled
from varpro_workbench.data import images
from varpro_workbench.data.pixels import Pixels
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import solve
from varpro_workbench.flim.resolved import FittedImage, has_own_parameters, holding
from varpro_workbench.results.result import Result
from varpro_workbench.spec.fields import require_whole

_WIDEST = 15  # pixels; the list of neighbours grows with the square of this


def image_of(result: Result, name: str | None, sliding: int = 1) -> FittedImage:
    require_whole(sliding, 1, "sliding")
    if sliding % 2 == 0 or sliding > _WIDEST:
        message = f"Give an odd number up to {_WIDEST}, so that each pixel is its window's centre."
        raise refuse(message, "sliding")
    image = FittedImage(result, name)
    return image if sliding == 1 else SlidImage(image, sliding)


class SlidImage(FittedImage):
    """`pixels` hold their own photons, and `by_pixel` is solved for those of their windows."""

    def __init__(self, plain: FittedImage, size: int) -> None:
        self.result, self.name, self.dataset = plain.result, plain.name, plain.dataset
        if not images.is_list(plain.pixels):
            raise refuse("It needs an image whose pixels have the coordinates y and x.", "sliding")
        pixels = images.as_list(_with_empty_pixels(unpooled(self.dataset)).prepared())
        pixels = pixels.transpose("pixel", ...)
        slid = _window_sums(pixels, size)
        lit = images.photons_in(slid).to_numpy() > 0
        self._plain, self.pixels, self._slid = plain, pixels[lit], slid[lit]

    @cached_property
    def by_pixel(self) -> Solution:
        dataset, analysis = holding(self.dataset, self._slid), self.result.analysis
        if not has_own_parameters(self.result):
            return self.applied_to(dataset)
        free = {k: p for k, p in analysis.parameters.items() if not (p.fixed or p.expression)}
        if any(each.per != "pixel" for each in free.values()) or len(analysis.datasets) > 1:
            message = "With lifetimes for each pixel, it needs all shared parameters fixed."
            raise refuse(f"{message} Fit one image with `per_pixel`.", "sliding")
        fresh = {**analysis.parameters, **{k: p.replace(copies={}) for k, p in free.items()}}
        return solve(analysis.replace(datasets={self.name: dataset}, parameters=fresh))

    def by_region(self, groups: Sequence[np.ndarray] | None = None) -> Solution:
        if groups is None:
            return self._plain.by_region()
        own = self._plain.pixels
        numbers = images.on_grid(xr.Variable("pixel", np.arange(own.sizes["pixel"])), own, -1)
        places = numbers.values[images.places_of(self.pixels)]
        fitted = [places[group][places[group] >= 0] for group in groups]
        if not all(map(len, fitted)):
            raise refuse("A region holds no photons of its own. Make it larger.")
        return self._plain.by_region(fitted)


def _with_empty_pixels(dataset: Dataset) -> Dataset:
    """A threshold of one photon only spares the fit the empty pixels. They would be holes here."""
    steps = [
        Pixels(pixels=step.pixels.replace(min_photons=None))
        if isinstance(step, Pixels) and (step.pixels.min_photons or 0) <= 1
        else step
        for step in dataset.prepare
    ]
    return dataset.replace(prepare=steps)


def _window_sums(pixels: xr.DataArray, size: int) -> xr.DataArray:
    """Of the listed pixels alone, and never across the edge of a labelled region."""
    from scipy import sparse  # slow to import

    values, count = pixels.to_numpy(), pixels.sizes["pixel"]
    labels = pixels["label"].to_numpy() if "label" in pixels.coords else np.zeros(count)
    alive = ~np.isnan(values).all(axis=1) if values.dtype.kind == "f" else np.ones(count, bool)
    numbers = xr.Variable("pixel", np.where(alive, np.arange(count), -1))
    grid = np.pad(images.on_grid(numbers, pixels, -1).values, size // 2, constant_values=-1)
    rows, columns = images.places_of(pixels)
    near = np.stack([grid[rows + i, columns + j] for i, j in product(range(size), repeat=2)], 1)
    near = np.where(labels[near] == labels[:, None], near, -1)
    wide = np.promote_types(values.dtype, np.uint32 if values.itemsize < 4 else np.int64)
    starts = np.append(0, np.cumsum((near >= 0).sum(axis=1)))
    adder = sparse.csr_array((np.ones(starts[-1], wide), near[near >= 0], starts), (count, count))
    return pixels.copy(data=adder @ values.astype(wide, copy=False))

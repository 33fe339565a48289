"""The first analysis of an image of counts, and the edits that the FLIM view makes to it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.data import images
from varpro_workbench.data.averaging import Bin
from varpro_workbench.data.pixels import Choice, Pixels, Pool
from varpro_workbench.discovery.first_model import holds_counts, pulsed_histogram
from varpro_workbench.errors import within
from varpro_workbench.flim import workflow
from varpro_workbench.results.result import Result

# A first map is binned until it is quick to redraw, and its usual photon is in a pixel this bright.
_MOST_PIXELS = 256**2
_ENOUGH_PHOTONS = 50


def is_image(array: xr.DataArray) -> bool:
    dims = set(array.dims)
    return dims == {"y", "x", "time"} or (dims == {"pixel", "time"} and images.is_list(array))


def holds_decays(array: xr.DataArray) -> bool:
    """One decay, or an image of them."""
    return array.dims == ("time",) or is_image(array)


def holds_image(dataset: Dataset) -> bool:
    """Whether these are decays of pixels that know their places, pooled or not."""
    array = dataset.prepared()
    return is_image(array) or (set(array.dims) == {"pool", "time"} and "x" in array.coords)


def has_maps(result: Result, name: str) -> bool:
    return holds_image(result.analysis.datasets[name]) and name in result.lifetimes


def is_counted_image(dataset: Dataset) -> bool:
    return is_image(dataset.prepared()) and holds_counts(dataset)


def claims(dataset: Dataset) -> bool:
    """An image of counts, or one histogram of the photons that follow a pulse."""
    single = dataset.prepared().dims == ("time",)
    histogram = single and holds_counts(dataset) and pulsed_histogram(dataset)
    return bool(histogram) or is_counted_image(dataset)


def _usual(photons: np.ndarray) -> float:
    """The count of the pixel that the median photon is in."""
    ranked = np.sort(photons, axis=None)
    return float(ranked[np.searchsorted(np.cumsum(ranked), ranked.sum() / 2)])


def first_analysis(dataset: Dataset, name: str) -> Analysis:
    if dataset.prepared().ndim == 1:
        return workflow.analysis({name: dataset})
    photons, size = images.photons_in(dataset.prepared()), 1
    while (
        images.is_grid(photons)
        and min(photons.shape) >= 64
        and (photons.size > _MOST_PIXELS or _usual(photons.to_numpy()) < _ENOUGH_PHOTONS)
    ):
        photons, size = Bin(bin={"y": 2, "x": 2}).apply(photons), 2 * size
    least = max(1, round(_usual(photons.to_numpy()) / 10))
    return workflow.analysis({name: dataset}, binning=size, min_photons=least)


def prepared_like(dataset: Dataset, other: Dataset) -> Dataset:
    """A further image gets the window, binning, threshold and pools of the one on screen."""
    if _choice(other) is None or not is_image(dataset.prepared()):
        return dataset
    alike = dataset.replace(prepare=other.prepare, sampling=other.sampling)
    return _with_keys(alike, region=None, mask=None, labels=())


def _choosing(dataset: Dataset) -> int:
    """The place of the step that chooses pixels, or else the place for one."""
    places = (at for at, step in enumerate(dataset.prepare) if isinstance(step, Pixels | Pool))
    return next(places, len(dataset.prepare))


def _choice(dataset: Dataset) -> Choice | None:
    steps = dataset.prepare[_choosing(dataset) :]
    return steps[0].pixels if steps and isinstance(steps[0], Pixels) else None


def threshold_of(dataset: Dataset) -> float:
    return (_choice(dataset) or Choice()).min_photons or 0.0


def brightest(dataset: Dataset) -> float:
    """The highest threshold that still leaves some pixels."""
    array = dataset.replace(prepare=dataset.prepare[: _choosing(dataset)]).prepared()
    photons = images.photons_in(array).to_numpy()
    return float(np.ceil(np.quantile(photons[photons >= np.quantile(photons, 0.9)], 0.9)))


def _binning(dataset: Dataset) -> int | None:
    """The place of the step that bins the image, if there is one."""
    for at, step in enumerate(dataset.prepare):
        if isinstance(step, Bin) and set(step.bin) == set(images.SIDES):
            return at
    return None


def binning_of(dataset: Dataset) -> int | None:
    """None if the data are a list of pixels, which cannot be binned."""
    if (at := _binning(dataset)) is not None:
        return int(dataset.prepare[at].to_dict()["bin"]["x"])
    return 1 if dataset.data is not None and images.is_grid(dataset.data) else None


def _with_keys(dataset: Dataset, **keys: Any) -> Dataset:
    steps, at, old = list(dataset.prepare), _choosing(dataset), _choice(dataset)
    steps[at : at + (old is not None)] = [Pixels(pixels=(old or Choice()).replace(**keys))]
    return dataset.replace(prepare=steps)


def _in_images(
    analysis: Analysis, change: Callable[[Dataset], Dataset], only: str | None = None
) -> Analysis:
    datasets = dict(analysis.datasets)
    for name, dataset in datasets.items():
        if only in (None, name) and dataset.data is not None and dataset.data.ndim > 1:
            with within("datasets", name):
                datasets[name] = change(dataset)
    return analysis.replace(datasets=datasets)


def with_choice(analysis: Analysis, only: str | None = None, **keys: Any) -> Analysis:
    """Change keys of the `pixels` step, in one image or in all."""
    return _in_images(analysis, partial(_with_keys, **keys), only)


def with_binning(analysis: Analysis, size: int) -> Analysis:
    """The threshold follows the area of a pixel."""

    def binned(dataset: Dataset) -> Dataset:
        if (old := binning_of(dataset)) is None:
            return dataset
        steps, at = list[Any](dataset.prepare), _binning(dataset)
        start = _choosing(dataset) if at is None else at
        new = [{"bin": dict.fromkeys(images.SIDES, size)}] if size > 1 else []
        steps[start : start + (at is not None)] = new
        least = max(1, round(threshold_of(dataset) * (size / old) ** 2))
        return _with_keys(dataset.replace(prepare=steps), min_photons=least)

    return _in_images(analysis, binned)

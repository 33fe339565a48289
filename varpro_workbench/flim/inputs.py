"""The images and the instrument response of a fit, opened and given their `prepare` steps."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from varpro_workbench.analysis.dataset import Dataset, as_dataset_keys
from varpro_workbench.analysis.sources import opened
from varpro_workbench.data import images
from varpro_workbench.data.axes import unit_of
from varpro_workbench.discovery.response import in_time_unit
from varpro_workbench.errors import refuse, within
from varpro_workbench.spec.base import Spec, keys_of
from varpro_workbench.spec.fields import describe


def keys_of_source(given: Any, **defaults: Any) -> dict[str, Any]:
    keys = keys_of(given) if isinstance(given, Spec) else as_dataset_keys(given)
    if not isinstance(keys, Mapping):
        raise refuse(f"Expected an array or the name of a file but found {describe(given)}.")
    return {**defaults, **keys}


def describes_source(given: Mapping[str, Any]) -> bool:
    """Whether these are the keys of one dataset, as opposed to names for several."""
    keys = given.keys()
    return keys <= Dataset.model_fields.keys() and ("file" in keys or {"data"} < keys)


def open_images(given: Any) -> dict[str, Dataset]:
    """By name, with their times in one unit. Each frame of a series is an image."""
    if isinstance(given, Mapping) and not describes_source(given):
        named = {str(name): each for name, each in given.items()}
    elif isinstance(given, list | tuple):
        files = [each.file if isinstance(each, Dataset) else each for each in given]
        stems = [Path(each).stem if isinstance(each, str | os.PathLike) else "" for each in files]
        distinct = all(stems) and len(set(stems)) == len(stems)
        named = {stems[n] if distinct else f"image{n + 1}": each for n, each in enumerate(given)}
    else:
        named = {"image": given}
    if not named:
        raise refuse("Give at least one image or decay.")
    found: dict[str, Dataset] = {}
    for name, each in named.items():
        with within(name):
            dataset: Any = opened(Dataset(**keys_of_source(each, sampling="bins")))
            if found:
                dataset = in_time_unit(dataset, time_unit(found))
            array = dataset.prepared()
            _check_axes(array)
            if "frame" not in array.dims:
                found[name] = dataset
                continue
            for number in range(array.sizes["frame"]):
                frame = array.isel(frame=number, drop=True)
                found[f"{name}_frame{number}"] = holding(dataset, frame)
    return found


def holding(dataset: Dataset, array: xr.DataArray) -> Dataset:
    """The dataset with data that are already prepared."""
    return dataset.replace(file=None, read={}, axes=None, units={}, prepare=(), data=array)


def time_unit(datasets: Mapping[str, Dataset]) -> str:
    return unit_of(next(iter(datasets.values())).prepared(), "time")


def _check_axes(array: xr.DataArray) -> None:
    others = set(array.dims) - {"time", "frame"}
    if "time" in array.dims and others in (set(), {"pixel"}, set(images.SIDES)):
        return
    remedy = "Name them with `axes` when you read the file."
    if "channel" in others:
        remedy = "Read one channel, since each detector has its own response."
    elif "bin" in others:
        remedy = "Read it with the option `bin_width`."
    raise refuse(
        f"The axes are {', '.join(map(str, array.dims))}, but a decay has the axis time, and an "
        f"image also y and x, or pixel. {remedy}"
    )

"""The images and the instrument response of a fit, opened and given their `prepare` steps."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from varpro_workbench.analysis.dataset import Dataset, as_dataset_keys
from varpro_workbench.analysis.sources import opened
from varpro_workbench.data import images
from varpro_workbench.data.axes import unit_of
from varpro_workbench.data.source import Source
from varpro_workbench.data.units import convert, same_unit
from varpro_workbench.errors import refuse, within
from varpro_workbench.flim.record import Record
from varpro_workbench.spec.base import Spec, keys_of
from varpro_workbench.spec.fields import describe

S = TypeVar("S", bound=Source)


def _keys(given: Any, **defaults: Any) -> dict[str, Any]:
    keys = keys_of(given) if isinstance(given, Spec) else as_dataset_keys(given)
    if not isinstance(keys, Mapping):
        raise refuse(f"Expected an array or the name of a file but found {describe(given)}.")
    return {**defaults, **keys}


def describes_source(given: Mapping[str, Any]) -> bool:
    """Whether these are the keys of one dataset, as opposed to names for several."""
    keys = given.keys()
    return keys <= Dataset.model_fields.keys() and ("file" in keys or {"data"} < keys)


def with_steps(source: S, *steps: Mapping[str, Any]) -> S:
    return source.replace(prepare=[*source.prepare, *steps])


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
            dataset: Any = opened(Dataset(**_keys(each, sampling="bins")))
            if found:
                dataset = _in_unit(dataset, time_unit(found))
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


def _in_unit(source: S, unit: str) -> S:
    own = unit_of(source.prepared(), "time")
    differs = own and unit and not same_unit(own, unit)
    return with_steps(source, {"convert": {"time": unit}}) if differs else source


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


def period_of(datasets: Mapping[str, Dataset]) -> float | None:
    """The laser period that the files state, in the unit of their times."""
    stated = [each.prepared().attrs.get("period_ns") for each in datasets.values()]
    periods, unit = [float(each) for each in stated if each], time_unit(datasets)
    if not periods or not unit:
        return None
    if np.ptp(periods) > 1e-3 * periods[0]:
        raise refuse(
            f"The files have laser periods from {min(periods):.5g} to {max(periods):.5g} ns. "
            "Fit them apart."
        )
    return float(f"{convert(np.array(periods[0]), 'ns', unit):.7g}")


def open_response(given: Any, image: xr.DataArray, background: Any, dye: bool) -> Source:
    """A measured response on the image's time axis, without its dead bins and its background."""
    source = opened(Source(**_keys(given)))
    array = source.prepared()
    if array.dims == ("bin",):
        times = np.asarray(image["time"], float)
        if len(array) != len(times):
            raise refuse(
                f"It has {len(array)} bins and no times, and the data have {len(times)} bins. "
                "Read it with the option `bin_width`."
            )
        step = (times[-1] - times[0]) / (len(times) - 1)
        placed = {"calibrate": {"time": f"{times[0]:.9g} + {step:.9g} * time"}}
        source = with_steps(source.replace(axes=["time"]), placed)
    elif "time" not in array.dims:
        raise refuse("A response needs the axis time. Name it with `axes` when you read the file.")
    elif others := [str(axis) for axis in array.dims if axis != "time"]:
        source = with_steps(source, {"average": dict.fromkeys(others, "all")})
    source = _in_unit(source, unit_of(image, "time"))
    # A mean over an image would hide how many photons there were.
    mean = source.prepared()
    record = Record.of(mean * (array.size // array.sizes.get("time", array.size)))
    quiet = record.quiet(after=not dye) if background is True else background
    if not quiet:
        return source
    live = {"select": {"time": record.interval(*record.live())}}
    return with_steps(source, {"subtract_baseline": {"time": quiet}}, live)

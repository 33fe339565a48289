"""Whatever is given as runs, checked and put on one spectral axis and one time unit."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from varpro_workbench.analysis.dataset import Data, Dataset, as_dataset
from varpro_workbench.data.axes import require_real, unit_of
from varpro_workbench.data.units import convert
from varpro_workbench.errors import WorkbenchError, refuse, within
from varpro_workbench.fitting.progress import progress_bar
from varpro_workbench.text import listed

OneRun: TypeAlias = Data
Runs: TypeAlias = OneRun | Sequence[OneRun] | Mapping[str, OneRun]


def _pairs(runs: Runs) -> list[tuple[str, Any]]:
    if isinstance(runs, Mapping):
        return [(str(name), run) for name, run in runs.items()]
    several: Sequence[Any] = runs if isinstance(runs, list | tuple) else [runs]
    return [(_name(run, number), run) for number, run in enumerate(several, 1)]


def _file(run: object) -> str | None:
    if isinstance(run, Dataset):
        return run.file
    return os.fspath(run) if isinstance(run, str | os.PathLike) else None


def names_of(runs: Runs) -> list[str]:
    return [name for name, _ in _pairs(runs)]


def files_of(runs: Runs) -> list[str]:
    return [os.path.abspath(os.path.expanduser(f)) for _, run in _pairs(runs) if (f := _file(run))]


@contextmanager
def _passed_over(name: str, failed: dict[str, str] | None) -> Iterator[None]:
    with within(name):
        try:
            yield
        except WorkbenchError as error:
            if failed is None:
                raise
            failed[name] = str(error)


def _named(runs: Runs, failed: dict[str, str] | None = None) -> dict[str, xr.DataArray]:
    """Files are read, and named by their stems."""
    pairs, names = _pairs(runs), names_of(runs)
    if not pairs:
        raise refuse("There are no runs. Give one or more arrays or file names.")
    for name in names:
        if names.count(name) > 1 or not name.strip():
            raise refuse(f"Each run needs a name of its own, not '{name}'. Give them as a dict.")
    arrays = {}
    for name, run in progress_bar(pairs, "Runs", failed is not None):
        with _passed_over(name, failed):
            dataset = as_dataset(run)
            if dataset.weights or dataset.errors is not None:
                raise refuse("The errors of a run are measured. Weigh masses with `weights`.")
            arrays[name] = require_real(dataset.prepared(), "Curve resolution")
    return arrays


def _name(run: object, number: int) -> str:
    if file := _file(run):
        path = Path(file).absolute()
        return (path.parent if path.name.lower() == "data.ms" else path).stem
    return str(getattr(run, "name", None) or f"run{number}")


def on_one_axis(runs: Runs, failed: dict[str, str] | None = None) -> dict[str, xr.DataArray]:
    """Each as (time, mz), ascending, in the first run's unit. A mass that it lacks is zero.

    With `failed`, a run that cannot be used is entered there with the reason, unless none can.
    """
    arrays = dict[str, xr.DataArray]()
    for name, array in _named(runs, failed).items():
        with _passed_over(name, failed):
            arrays[name] = _checked(array, unit_of(next(iter(arrays.values()), array), "time"))
    if not arrays:
        return on_one_axis(runs)  # for the refusal of the first
    mz = np.unique(np.concatenate([array["mz"].to_numpy() for array in arrays.values()]))
    return {
        name: array.assign_attrs(lowest_mass=int(array["mz"][0])).reindex(mz=mz, fill_value=0)
        for name, array in arrays.items()
    }


def as_tables(runs: Runs) -> dict[str, xr.DataArray]:
    """As `on_one_axis`, for optical spectra too. Those must have the same positions in each run."""
    arrays = _named(runs)
    first = next(iter(arrays.values()))
    if "mz" in first.dims:
        return on_one_axis({name: Dataset(data=array) for name, array in arrays.items()})
    unit, axis = unit_of(first, "time"), next((d for d in first.dims if d != "time"), "wavelength")
    for name, array in arrays.items():
        if set(array.dims) != {"time", axis}:
            message = f"It needs the axes time and {axis}, but has {listed(map(str, array.dims))}."
            raise refuse(f"{message} Name them with `axes`, or `select` one position.", name)
        array = array.transpose("time", axis).sortby(["time", axis]).astype(float)
        if not np.array_equal(array[axis], np.sort(first[axis])):
            message = f"Its {axis} axis differs from the first run's."
            raise refuse(f"{message} Interpolate it onto that, with xarray's `interp`.", name)
        if (own := unit_of(array, "time")) and unit:
            time = convert(array["time"].to_numpy(), own, unit)
            array = array.assign_coords(time=("time", time, {"units": unit}))
        arrays[name] = array.reset_coords(drop=True)
    return arrays


def _checked(array: xr.DataArray, unit: str) -> xr.DataArray:
    if set(array.dims) != {"time", "mz"}:
        raise refuse(
            f"A run has the axes time and mz, but this has {', '.join(map(str, array.dims))}. "
            "Read it with axes=['time', 'mz']."
        )
    array = array.transpose("time", "mz").sortby(["time", "mz"])
    time, mz = (array[axis].to_numpy().astype(float) for axis in ("time", "mz"))
    if len(time) < 8 or not (np.diff(time) > 0).all():
        raise refuse("A run needs eight or more scans, each with a time of its own.")
    if (mz != np.rint(mz)).any() or not (np.diff(mz) > 0).all() or mz[0] < 1:
        raise refuse(
            "The masses must be whole numbers above 0, each once. Sum them by nominal mass."
        )
    own = unit_of(array, "time")
    time = convert(time, own, unit) if own and unit else time
    coords = [("time", time, {"units": unit} if unit else {}), ("mz", mz.astype(int))]
    return xr.DataArray(array.to_numpy().astype(float, copy=False), coords)

"""The data that go with a model of pyglotaran's, with our names for their axes."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import unit_of
from varpro_workbench.data.source import Source
from varpro_workbench.errors import WorkbenchError, refuse, suggest
from varpro_workbench.readers import read
from varpro_workbench.readers.containers.netcdf import spectral_name, variables_of
from varpro_workbench.readers.file import File

_SPECTRAL = ("wavelength", "wavenumber", "energy")
_FIT = frozenset(["fitted_data", "residual"])  # the variables that mark a saved result
_NETCDF = (b"\x89HDF", b"CDF")


@dataclass
class Measurement:
    array: xr.DataArray
    keys: dict[str, Any]  # those of our dataset, so far
    names: dict[str, str]  # what pyglotaran calls each coordinate
    stored_weight: Array | None = None  # in the shape of the array
    is_result: bool = False

    @classmethod
    def of(cls, given: Any) -> Measurement:
        keys: dict[str, Any] = {}
        whole = xr.Dataset()
        if isinstance(given, xr.Dataset):
            whole, given = given, _data_of(given)
        elif isinstance(given, str | os.PathLike):
            whole = _variables(path := os.fspath(given))
            if "data" not in whole and _FIT.issubset(whole):
                given = _data_of(whole)
            else:
                keys = {"file": path, "data": read(path)}
                given = whole.get("data", keys["data"])  # with pyglotaran's names, if it has them
        own = keys.get("data", given)
        source = Source(data=_named(own) if isinstance(own, xr.DataArray) else own)
        array = source.prepared()
        if array.ndim != 2:
            raise refuse(f"pyglotaran's data have two axes, but these have {array.ndim}.")
        names = _their_names(given if isinstance(given, xr.DataArray) else array, array)
        weight = _spread(whole["weight"], given) if "weight" in whole else None
        return cls(array, {**keys, "data": source.data}, names, weight, _FIT.issubset(whole))

    def weight(self) -> xr.DataArray | None:
        if self.stored_weight is None:
            return None
        return xr.DataArray(self.stored_weight, self.array.coords, self.array.dims)

    def axis(self, dimension: str) -> str | None:
        """Our name for one of pyglotaran's dimensions."""
        choices = _SPECTRAL if dimension == "spectral" else (dimension,)
        return next((name for name in choices if name in self.array.dims), None)

    def other(self, axis: str) -> str:
        return next(str(name) for name in self.array.dims if name != axis)

    def positions(self, axis: str) -> Array:
        return np.asarray(self.array[axis].to_numpy(), float)

    def assume(self, axis: str, unit: str) -> str:
        """The axis' unit, which becomes `unit` if it has none."""
        if not unit_of(self.array, axis):
            self.keys.setdefault("units", {})[axis] = unit
        return unit_of(self.array, axis) or unit

    def take_as_wavenumber(self) -> None:
        """For an axis that is called `wavelength` only because nothing said what it is."""
        if "wavelength" in self.array.dims and not unit_of(self.array, "wavelength"):
            self.rename("wavelength", "wavenumber")

    def rename(self, axis: str, name: str) -> None:
        if name != axis:
            self.array = self.array.rename({axis: name})
            self.names[name] = self.names.pop(axis)
            self.keys["axes"] = [str(each) for each in self.array.dims]

    def set_axis(self, axis: str, positions: Array, unit: str) -> None:
        """The data are then no longer those of their file."""
        coordinate = axis, positions, {"units": unit} if unit else {}
        self.array = self.array.assign_coords({axis: coordinate})
        self.keys = {"data": self.array}


def _variables(path: str) -> xr.Dataset:
    """Those of a netCDF file that the import uses. Any other file has none."""
    file = File(path)
    if not os.path.isfile(path) or not file.head.startswith(_NETCDF):
        return xr.Dataset()
    # Of a file that fails here, `read` says why.
    with suppress(WorkbenchError), file.parsed_as("netCDF"), variables_of(file, "") as whole:
        used = whole[[name for name in ("data", "weight", *_FIT) if name in whole.data_vars]]
        for variable in used.variables.values():
            file.check_size(*variable.shape)
        return used.load()
    return xr.Dataset()


def _data_of(whole: xr.Dataset) -> xr.DataArray:
    if "data" in whole.data_vars:
        return whole["data"]
    if _FIT.issubset(whole):  # all that a result keeps when it is saved with the minimal options
        data = whole["fitted_data"] + whole["residual"]
        return data.assign_coords(whole["residual"].coords).rename("data")
    hint = suggest("data", map(str, whole.data_vars))
    raise refuse(f"The Dataset has no variable 'data'. {hint} Pass that one alone.")


def _spread(weight: xr.DataArray, data: xr.DataArray) -> Array:
    if not set(weight.dims) <= set(data.dims):
        raise refuse("The variable 'weight' has an axis that the data lack. Mend it.")
    if weight.dtype.kind not in "fiub" or not ((weight >= 0) & (weight < np.inf)).all():
        raise refuse("The variable 'weight' must be finite, and 0 or more. Mend it.")
    return np.asarray(weight.broadcast_like(data).transpose(*data.dims), float)


def _their_names(given: xr.DataArray, array: xr.DataArray) -> dict[str, str]:
    """Our readers name the axis that pyglotaran's call `spectral` by what it measures."""
    names = {str(name): str(name) for name in given.coords if name not in given.dims}
    for ours, theirs in zip(map(str, array.dims), map(str, given.dims), strict=True):
        names[ours] = "spectral" if "format" in given.attrs and ours in _SPECTRAL else theirs
    return names


def _named(array: xr.DataArray) -> xr.DataArray:
    if "spectral" not in array.dims:
        return array
    name = spectral_name(array)
    return array.drop_vars(name, errors="ignore").rename(spectral=name)

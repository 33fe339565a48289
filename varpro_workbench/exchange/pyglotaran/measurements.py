"""The data that go with a model of pyglotaran's, with our names for their axes."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import unit_of
from varpro_workbench.data.source import Source
from varpro_workbench.errors import refuse, suggest
from varpro_workbench.readers import read
from varpro_workbench.readers.containers.netcdf import spectral_name, variables_of
from varpro_workbench.readers.file import File

_SPECTRAL = ("wavelength", "wavenumber", "energy")


@dataclass
class Measurement:
    array: xr.DataArray
    keys: dict[str, Any]  # those of our dataset, so far

    @classmethod
    def of(cls, given: Any) -> Measurement:
        keys: dict[str, Any] = {}
        weight = None
        if isinstance(given, str | os.PathLike):
            keys["file"] = path = os.fspath(given)
            given = read(path)
            if given.attrs.get("format") == "netCDF":
                with variables_of(File(path), "") as whole:
                    weight = read(path, variable="weight") if "weight" in whole else None
        elif isinstance(given, xr.Dataset):
            if "data" not in given.data_vars:
                hint = suggest("data", map(str, given.data_vars))
                raise refuse(f"The Dataset has no variable 'data'. {hint} Pass that one alone.")
            given, weight = given["data"], given.get("weight")
        source = Source(data=_named(given) if isinstance(given, xr.DataArray) else given)
        array = source.prepared()
        if array.ndim != 2:
            raise refuse(f"pyglotaran's data have two axes, but these have {array.ndim}.")
        if weight is not None:
            if not ((weight >= 0) & (weight < np.inf)).all():
                raise refuse("The variable 'weight' must be finite, and 0 or more. Mend it.")
            weight = _named(weight).broadcast_like(array).transpose(*array.dims)
            keys["errors"] = {"data": (1 / weight.where(weight > 0)).rename("errors")}
        return cls(array, {**keys, "data": source.data})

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
            self.array = self.array.rename(wavelength="wavenumber")
            for keys in (self.keys, self.keys.get("errors", {})):
                keys["axes"] = [str(name) for name in self.array.dims]


def _named(array: xr.DataArray) -> xr.DataArray:
    if "spectral" not in array.dims:
        return array
    name = spectral_name(array)
    return array.drop_vars(name, errors="ignore").rename(spectral=name)

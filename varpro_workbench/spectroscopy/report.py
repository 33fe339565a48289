"""The spectra of a fitted dataset as tables, and its figures."""

from __future__ import annotations

from functools import partial

import xarray as xr

from varpro_workbench.exchange.export import Section
from varpro_workbench.exchange.fits import section_of_parts
from varpro_workbench.exchange.spreadsheets import Table
from varpro_workbench.exchange.tables import by_position
from varpro_workbench.results.result import Result

# The name of each table of spectra, and its variable in a result's dataset.
_SPECTRA = {
    "spectra": "amplitude",
    "decay_spectra": "decay_spectrum",
    "evolution_spectra": "evolution_spectrum",
}


def section_of(result: Result, dataset: str) -> Section:
    arrays = result.datasets[dataset]
    spectra = {name: key for name, key in _SPECTRA.items() if key in arrays}
    section = section_of_parts(result, dataset)
    section.tables = {name: partial(_spectra, arrays, key) for name, key in spectra.items()}
    return section


def _spectra(arrays: xr.Dataset, key: str) -> Table:
    dim, columns = "component" if key == "amplitude" else "decay", dict[str, xr.DataArray]()
    names = [f"decay {n}" if dim == "decay" else n for n in arrays[dim].values.tolist()]
    for number, name in enumerate(names):
        error = f"{name} stderr"
        while error in names:
            error += "_"
        columns[name] = arrays[key].isel({dim: number})
        columns[error] = arrays[f"{key}_stderr"].isel({dim: number})
    return by_position(columns)

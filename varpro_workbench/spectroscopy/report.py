"""The spectra of a fitted dataset as tables, and its figures."""

from __future__ import annotations

from functools import partial

import xarray as xr

from varpro_workbench.exchange.export import Section
from varpro_workbench.exchange.page import Plot
from varpro_workbench.exchange.spreadsheets import Table
from varpro_workbench.exchange.tables import by_position
from varpro_workbench.plots import diagnostics, lines, maps
from varpro_workbench.plots.overview import amplitudes, overview
from varpro_workbench.plots.plot_data import PlotData
from varpro_workbench.results.result import Result

_CELLS = (900, 540)
# The name of each table and figure of spectra, and its variable in a result's dataset.
_SPECTRA = {
    "spectra": "amplitude",
    "decay_spectra": "decay_spectrum",
    "evolution_spectra": "evolution_spectrum",
}


def section_of(result: Result, dataset: str) -> Section:
    arrays = result.datasets[dataset]
    spectra = {name: key for name, key in _SPECTRA.items() if key in arrays}
    section = Section(plots=_figures(PlotData(result, dataset)))
    section.tables = {name: partial(_spectra, arrays, key) for name, key in spectra.items()}
    section.plots["overview"] = Plot("", partial(overview, result, dataset))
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


def _figures(data: PlotData) -> dict[str, Plot]:
    found = {}
    if not data.single:
        found["data"] = Plot("The data.", lambda: maps.data_map(data, cells=_CELLS))
        about = f"The {data.misfit_title}. A good fit leaves no pattern."
        found["residual"] = Plot(about, lambda: maps.residual_map(data, cells=_CELLS))
    about = "The data (faint), the fit (bold) and the residual."
    found["traces"] = Plot(about, lambda: lines.traces([data]))
    if not (data.single or data.image):
        about = f"The same across the {data.across.name} axis."
        found["slices"] = Plot(about, lambda: lines.slices([data]))
    found["populations"] = Plot("The model's components.", lambda: lines.populations(data))
    errors = "" if data.image else ", with one standard error either side"
    for name, key in _SPECTRA.items():
        if key == "amplitude":
            about = f"The amplitudes of each component{errors}."
        elif key not in data.arrays or data.single or data.image or len(data.components) < 2:
            continue
        else:
            about = f"{lines.SPECTRA[key].capitalize()} spectra."
        found[name] = Plot(about, partial(amplitudes, data, key))
    if not (data.single or data.image) and len(data.components) > 1:
        about = "The amplitudes of each component, scaled to a peak of 1."
        found["normalised_spectra"] = Plot(about, partial(amplitudes, data, "amplitude", True))
    if not data.single:
        about = "The residual's singular values. Those above the floor are not noise."
        found["singular_values"] = Plot(about, lambda: diagnostics.singular_values(data, "misfit"))
        for side in ("left", "right"):
            vectors = partial(diagnostics.singular_vectors, data, "misfit", side == "left")
            found[f"{side}_vectors"] = Plot(f"The residual's {side} singular vectors.", vectors)
    return found

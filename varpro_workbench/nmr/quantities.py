"""The lines and the spectra of free induction decays, as tables and arrays."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from varpro_workbench.analysis.analysis import dataset_named
from varpro_workbench.analysis.dataset import Data
from varpro_workbench.discovery.lines import MOST_ASKED
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.line_starts import hankel_of
from varpro_workbench.fitting.traces import arrange
from varpro_workbench.model.model import resonances
from varpro_workbench.nmr.workflow import fids_of
from varpro_workbench.plots.plot_data import PlotData
from varpro_workbench.results.result import Result
from varpro_workbench.spec.fields import describe, require_whole

_COLUMNS = ("amplitude", "crlb", "shift", "frequency", "width", "gaussian_width", "phase")


def has_lines(result: Result, dataset: str) -> bool:
    return bool(resonances(result.analysis.model_of(dataset)))


def lines_of(result: Result, dataset: str | None) -> xr.Dataset:
    """The result's variables of lines, by their plain names, all along the same axes."""
    if not isinstance(result, Result):
        raise refuse(f"Expected the result of a fit but found {describe(result)}.")
    first = next(iter(result.datasets))
    name = first if dataset is None else dataset_named(result.analysis, dataset)
    if "line_crlb" not in (arrays := result.datasets[name]):
        raise refuse(f"The model of '{name}' has no resonances. Fit a complex signal.")
    keys = [f"line_{key}{end}" for key in _COLUMNS for end in ("", "_stderr")]
    whole, known = arrays["line_crlb"], arrays.variables
    found = {key[5:]: known[key].set_dims(whole.sizes) for key in keys if key in known}
    return xr.Dataset(found, whole.coords)


def table(result: Result, *, dataset: str | None = None) -> pd.DataFrame:
    """Give the lines of a fit, with a row for each line of each decay.

    Parameters
    ----------
    result : Result
        Of a model of resonances.
    dataset : str
        Its name. If left out, the first.

    Returns
    -------
    pandas.DataFrame
        The `amplitude` at the pulse with its Cramér-Rao bound `crlb` in percent, the `shift` in
        ppm, the `frequency` and the `width` in the inverse unit of time, and the `phase` in
        radians. Each but `crlb` has its standard error beside it, as in `shift_stderr`.

    Examples
    --------
    >>> result = vw.nmr.fit(vw.examples.phosphorus_fid())
    >>> bool(vw.nmr.table(result)["crlb"].min() < 2)
    True
    """
    lines = lines_of(result, dataset)
    sizes, known = lines.variables["crlb"].sizes, lines.variables
    names = [*(name for name in lines.coords if name not in sizes), *lines.data_vars]
    columns = {name: known[name].set_dims(sizes).values.ravel() for name in names}
    return pd.DataFrame(columns, lines.coords.to_index(list(sizes)))


def spectrum(source: Result | Data, *, dataset: str | None = None) -> xr.Dataset:
    """Give the phased spectra that the plots show, with their imaginary parts.

    Parameters
    ----------
    source : Result, array, str, path or Dataset
        A fit is phased by its lines, and data alone by their first point.
    dataset : str
        Which of a fit's datasets. If left out, the first.

    Returns
    -------
    xarray.Dataset
        The `data`, and of a fit also `fitted` and `residual`. They run along `shift`, in ppm, if
        the spectrometer's frequency is known, and otherwise along `frequency`.

    Examples
    --------
    >>> spectra = vw.nmr.spectrum(vw.examples.phosphorus_fid())
    >>> abs(round(float(spectra["data"].real.idxmax()), 1))
    0.0
    """
    if isinstance(source, Result):
        lines_of(source, dataset)
        spectra = PlotData(source, dataset).spectra
    else:
        spectra = PlotData(next(iter(fids_of(source).values())).prepared()).spectra
    assert spectra is not None
    found = spectra.dataset(whole=True)
    return found.drop_dims("component", errors="ignore").drop_attrs(deep=False)


def hsvd(data: Data, lines: int | None = None) -> pd.DataFrame:
    """Find the lines of one decay by the singular values of its Hankel matrix, with no search.

    Parameters
    ----------
    data : array, str, path or Dataset
        One complex signal at even steps of time.
    lines : int
        How many. If left out, as many as stand out of the noise, up to 60.

    Returns
    -------
    pandas.DataFrame
        A row for each Lorentzian, the strongest first, with the columns of `table` but no errors.

    Examples
    --------
    >>> found = vw.nmr.hsvd(vw.examples.phosphorus_fid())
    >>> abs(round(float(found["shift"][0]), 1))
    0.0
    """
    if lines is not None:
        require_whole(lines, 1, "lines")
    traces = arrange(next(iter(fids_of(data).values())), "time", {})
    if len(traces.data) > 1:
        raise refuse(f"It takes one decay, but these are {len(traces.data)}. Select or average.")
    hankel = hankel_of(traces, lines or MOST_ASKED)
    if (lines or 0) > hankel.most:
        raise refuse(f"So few points show no more than {hankel.most}.", "lines")
    found = hankel.lines(lines or hankel.above_noise)
    with np.errstate(all="ignore"):
        amplitudes = found.amplitudes[0] * found.curves(np.zeros(1))[:, 0]
    shift = {"shift": ppm.shift(found.frequencies)} if (ppm := traces.grid.ppm) else {}
    rest = {"frequency": found.frequencies, "width": found.widths, "phase": np.angle(amplitudes)}
    return pd.DataFrame({"amplitude": np.abs(amplitudes), **shift, **rest})

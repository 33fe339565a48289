"""Fluorescence lifetime imaging and photon counting. Start with `fit`, then `maps` and `plot`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from varpro_workbench.flim.mapping import maps, write_tiff
from varpro_workbench.flim.phasors import phasor
from varpro_workbench.flim.regions import histogram, statistics
from varpro_workbench.flim.studies import study
from varpro_workbench.flim.workflow import analysis, fit

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

__all__ = [
    "analysis",
    "fit",
    "histogram",
    "maps",
    "phasor",
    "plot",
    "statistics",
    "study",
    "write_tiff",
]
__dir__ = __all__.copy  # what Tab shows


def plot(found: xr.Dataset | xr.DataArray, /, name: str = "mean_lifetime") -> Figure:
    """Draw a map, a phasor plot or a histogram.

    Parameters
    ----------
    found : xarray.Dataset or xarray.DataArray
        What `maps`, `phasor` or `histogram` gave.
    name : str
        Which of the maps, such as "fraction_1" or "photons".

    Returns
    -------
    plotly.graph_objects.Figure
        Lifetimes and fractions are as bright as their pixels.

    Examples
    --------
    >>> cells = vw.examples.flim_cells()
    >>> result = vw.flim.fit(cells.image, irf=cells.irf, binning=4)
    >>> figure = vw.flim.plot(vw.flim.maps(result), "mean_lifetime")
    """
    from varpro_workbench.flim.figures import figure

    return figure(found, name)

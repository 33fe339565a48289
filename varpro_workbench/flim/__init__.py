"""Fluorescence lifetime imaging and photon counting.

cells = vw.examples.flim_cells()
result = vw.flim.fit(cells.image, 2, irf=cells.irf)
vw.flim.plot(vw.flim.maps(result))
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from varpro_workbench.flim.export import write_tiff
from varpro_workbench.flim.mapping import maps
from varpro_workbench.flim.phasors import phasor
from varpro_workbench.flim.regions import histogram, statistics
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
    "write_tiff",
]


def plot(found: xr.Dataset | xr.DataArray, /, name: str = "mean_lifetime") -> Figure:
    """Draw what `maps`, `phasor` or `histogram` gave. `name` picks one of the maps."""
    from varpro_workbench.flim.figures import figure

    return figure(found, name)

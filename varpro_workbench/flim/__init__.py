"""Fluorescence lifetime imaging and photon counting. Start with `fit`, then `maps` and `plot`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import xarray as xr

from varpro_workbench.flim.mapping import maps, write_tiff
from varpro_workbench.flim.phasors import phasor, phasor_mask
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
    "phasor_mask",
    "plot",
    "statistics",
    "study",
    "write_tiff",
]
__dir__ = __all__.copy  # what Tab shows


def plot(
    found: xr.Dataset | xr.DataArray | Mapping[str, xr.Dataset] | Sequence[xr.Dataset],
    /,
    name: str = "mean_lifetime",
    *,
    limits: Sequence[float] | None = None,
    colours: str | None = None,
    shaded: bool = True,
    scale_bar: bool | float = True,
    units: Literal["um", "pixels"] = "um",
    columns: int | None = None,
) -> Figure:
    """Draw a map, a gallery of maps, a phasor plot or a histogram.

    Parameters
    ----------
    found : xarray.Dataset, xarray.DataArray, dict or list
        What `maps`, `phasor` or `histogram` gave. The maps of several images, by their titles,
        give a gallery with one colour scale.
    name : str
        Which of the maps, such as "fraction_1" or "photons".
    limits : pair of float
        The ends of the colour scale, in the map's unit. If left out, the bright pixels set them.
    colours : str
        One of plotly's colour scales, such as "Viridis" or "Turbo_r".
    shaded : bool
        Whether lifetimes and fractions are as bright as their pixels.
    scale_bar : bool or float
        Whether a map has a scale bar if the size of its pixels is known, or its length in µm.
    units : {"um", "pixels"}
        Of a map's axes. Regions are given in pixels, which also serve if the size is not known.
    columns : int
        Of a gallery.

    Returns
    -------
    plotly.graph_objects.Figure
        `vw.write(figure, "map.pdf")` saves it.

    Examples
    --------
    >>> cells = vw.examples.flim_cells()
    >>> result = vw.flim.fit(cells.image, irf=cells.irf, binning=4)
    >>> maps = vw.flim.maps(result, pixel_size_um=0.5)
    >>> figure = vw.flim.plot(maps, "mean_lifetime", limits=(1.2, 2.6), scale_bar=10)
    """
    from varpro_workbench.flim.figures import figure
    from varpro_workbench.flim.map_figures import Looks

    return figure(found, name, Looks(limits, colours, shaded, scale_bar), units, columns)

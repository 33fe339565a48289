"""The maps, histograms and tables of a fitted lifetime image."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.data import images
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.exchange.export import Section
from varpro_workbench.exchange.page import Page, Plot
from varpro_workbench.exchange.spreadsheets import Table
from varpro_workbench.flim import figures as plots
from varpro_workbench.flim.edits import has_maps
from varpro_workbench.flim.map_figures import image_map
from varpro_workbench.flim.mapping import maps_of, single_maps
from varpro_workbench.flim.phasors import phasor_of
from varpro_workbench.flim.regions import histogram, statistics_of
from varpro_workbench.flim.resolved import FittedImage, has_own_parameters
from varpro_workbench.flim.workflow import STAND_IN, has_stand_in
from varpro_workbench.results.outputs import FEW_PHOTONS
from varpro_workbench.results.result import Result
from varpro_workbench.results.summary import rounded
from varpro_workbench.text import with_unit

_SQUARE = (330, 330)
_MOST_PIXELS = 20_000  # in a workbook, which would take many seconds to write with more
_MAPS = {
    "photons": "The photons in each pixel. In all maps, pixels that were not fitted are black.",
    "mean_lifetime": "The mean lifetime, weighted by amplitude. Dim pixels are dark.",
    "mean_lifetime_stderr": "The standard error of the mean lifetime.",
    "interacting_fraction": "The share of donors that have an acceptor.",
    "fraction_1": "The first decay's share of the amplitude.",
    "chi_square": "Chi-square per degree of freedom. A good fit has a mean near 1, though most dim "
    "pixels lie below that.",
}
_QUANTITIES = ("mean_lifetime", "intensity_lifetime", "interacting_fraction", "fraction")


def section_of(result: Result, dataset: str) -> Section | None:
    if not has_maps(result, dataset):
        return None
    image, stand_in = FittedImage(result, dataset), has_stand_in(result.analysis, dataset)
    maps, regions = maps_of(image), cache(lambda: regions_table(statistics_of(image)))
    section = Section({"regions": regions, "pixels": partial(_pixels, maps)})
    section.introduce = lambda page: _introduce(page, regions(), stand_in)
    if int(maps["photons"].count()) > _MOST_PIXELS:
        section.bulky.add("pixels")
    known = single_maps(maps)
    for name in dict.fromkeys([*(name for name in _MAPS if name in known), *known]):
        lone = name == "fraction_1" and maps.sizes["decay"] == 1
        caption = "" if lone else _MAPS.get(name, "")
        section.plots[name] = Plot(caption, partial(image_map, maps, name), _SQUARE)
    section.plots["overview"] = replace(section.plots["mean_lifetime"], caption="")
    bright = maps.assign(mean_lifetime=maps["mean_lifetime"].where(~maps["few_photons"]))
    if bright["mean_lifetime"].count():
        about = f"The mean lifetimes of the pixels with {FEW_PHOTONS} photons or more."
        section.plots["histogram"] = Plot(about, lambda: plots.histograms(histogram(bright)))
    if not has_own_parameters(result):
        about = "The summed decay of all fitted pixels, its fit, and the weighted residual."
        section.plots["decay"] = Plot(about, lambda: plots.decay(image.by_region(), dataset, 0))
    with suppress(WorkbenchError):  # a window without the rise has none
        about = "The phasors. A mixture of two fitted lifetimes lies on the line between theirs."
        chart = partial(plots.phasor_plot, phasor_of(image))
        section.plots["phasor"] = Plot(about, chart, (400, 270))
    return section


def _pixels(maps: xr.Dataset) -> Table:
    """A row for each pixel that was fitted."""
    columns = {name: each.transpose(*images.SIDES) for name, each in single_maps(maps).items()}
    rows, across = np.nonzero(np.isfinite(columns["photons"].values))
    values = [maps["y"].values[rows], maps["x"].values[across]]
    values += [each.values[rows, across] for each in columns.values()]
    head = [with_unit(name, each.attrs.get("units")) for name, each in columns.items()]
    return Table(["y", "x", *head], list(zip(*(each.tolist() for each in values), strict=True)))


def regions_table(found: xr.Dataset) -> Table:
    rows = []
    for number, region in enumerate(found["region"].values.tolist()):
        own = found.isel(region=number)
        for key in (key for key in _QUANTITIES if key in own):
            array, unit = own[key], own[key].attrs.get("units", "")
            each = {key: array}
            if "decay" in array.dims:
                each = {f"{key}_{n}": array.sel(decay=n) for n in array["decay"].values}
            start = [region, own["pixels"].item(), own["photons"].item()]
            rows += [[*start, name, unit, *part.values.tolist()] for name, part in each.items()]
    head = ["region", "pixels", "photons", "quantity", "unit", *found["statistic"].values.tolist()]
    return Table(head, rows)


def _introduce(page: Page, table: Table, stand_in: bool) -> None:
    def line(row: Sequence[Any]) -> list[str]:
        region, pixels, photons, name, unit, value, stderr, _, median, spread = row
        numbers = [*rounded(value, stderr), f"{median:.3g}", f"{spread:.2g}"]
        numbers = ["" if text == "nan" else text for text in numbers]
        quantity = with_unit(name.replace("_", " "), unit)
        return [str(region), f"{pixels:,}", f"{photons:,.0f}", quantity, *numbers]

    if stand_in:
        page.paragraph(STAND_IN)
    head = ["region", "pixels", "photons", "quantity", "summed decay", "standard error"]
    head += ["median of pixels", "standard deviation"]
    page.table(head, [line(row) for row in table.rows], "<>><>>>>")
    pixels, photons = np.array([row[1:3] for row in table.rows], float).sum(axis=0)
    if photons < FEW_PHOTONS * pixels:
        page.paragraph(
            f"A pixel has {photons / pixels:.2g} photons on average, so the maps are noisy. The "
            "values from the summed decay hold at any count. For smoother maps, fit again with "
            "the options binning and min_photons."
        )

"""One image of a study: read once, summed cell by cell, and kept on disk for later runs."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.data import images
from varpro_workbench.data.pixels import summed
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.resuming import kept_or_made
from varpro_workbench.flim.cells import regions_in, segmented
from varpro_workbench.flim.mapping import with_lengths
from varpro_workbench.flim.regions import members
from varpro_workbench.flim.workflow import check_axes
from varpro_workbench.spec.base import Keys

KEPT = ".varpro_study"
_CHANNEL = re.compile(r"The channel is (\d+)")  # as a reader says that it chose one
_FORMAT = 1  # of the kept files; with another one, the images are read again


@dataclass(frozen=True)
class StudyImage:
    file: Path
    mask: Path | None
    cells: str
    read: Keys
    kept: Path | None

    @property
    def inputs(self) -> list[Path]:
        return [self.file, *filter(None, [self.mask])]

    def sums(self) -> xr.Dataset:
        """The cells' `decays` along `pixel`, each with its name, size and place.

        On the image's grid are its `photons`, and as `owner` each pixel's cell, counted from 1.
        """
        if missing := [each for each in self.inputs if not each.exists()]:
            raise refuse(f"There is no file {missing[0].name}. Check its name in the sheet.")
        if self.kept is None:
            return self._summed()
        files = [(each.name, (s := each.stat()).st_size, s.st_mtime_ns) for each in self.inputs]
        # Wells in folders of their own often give their files one name.
        about = [_FORMAT, self.file.parent.name, files, self.cells, sorted(self.read.items())]
        return kept_or_made(self.kept, self.file.stem[:60], about, self._summed)

    def _summed(self) -> xr.Dataset:
        array = Dataset(file=self.file, read=self.read).prepared()
        check_axes(array)
        if not (images.is_grid(array) or images.is_list(array)) or "frame" in array.dims:
            raise refuse("It is no single image with the axes y, x and time.")
        pixels = images.as_list(array)
        photons = images.on_grid(images.photons_in(pixels).variable, pixels, 0)
        if not photons.sum() > 0:
            raise refuse("It holds no photons. Check the channel and the frame.")
        regions = regions_in(self.mask) if self.mask else None
        if regions is None and self.cells == "auto":
            regions = segmented(photons.to_numpy())
            if not regions.any():
                raise refuse("No cell stands out in it. Give it a mask, or take it whole.")
        groups, owner = members(pixels, regions), np.zeros(pixels.sizes["pixel"], np.int32)
        for number, group in enumerate(groups.values(), 1):
            owner[group] = number
        decays = summed(pixels, list(groups.values()), "pixel")
        decays = decays.rename(x="place_x", y="place_y").drop_vars("label", errors="ignore")
        decays.attrs = {key: decays.attrs[key] for key in ("period_ns",) if key in decays.attrs}
        if channel := _CHANNEL.search(str(array.attrs.get("assumed", ""))):
            decays.attrs["channel"] = channel[1]
        sizes = [len(group) for group in groups.values()]
        found = {
            "decays": decays.assign_coords(cell=("pixel", list(groups)), pixels=("pixel", sizes)),
            "photons": photons.astype(np.float32),
            "owner": images.on_grid(xr.Variable("pixel", owner), pixels, 0),
        }
        axes = {s: (s, at, pixels[s].attrs) for s, at in images.image_axes(pixels).items()}
        return with_lengths(xr.Dataset(found, axes), pixels.attrs)

    def painted(self, values: pd.Series, name: str, unit: str) -> xr.Dataset:
        """A map in which each cell has its entry of `values`, which goes by the cells' names."""
        sums = self.sums()
        own = values.reindex(sums["cell"].to_numpy()).to_numpy(np.float32)
        paint = np.insert(own, 0, np.nan)[sums["owner"].to_numpy()]
        # Under `photons` the cells' counts would replace those that light the pixels.
        found = sums[["photons"]].assign(binned_photons=sums["photons"])
        return found.assign({name: (images.SIDES, paint, {"units": unit} if unit else {})})

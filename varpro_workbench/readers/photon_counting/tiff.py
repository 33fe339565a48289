"""TIFF files: a stack with a page for each time bin, or one page such as a mask."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption
from varpro_workbench.data.tables.numbers import to_number
from varpro_workbench.data.units import kind_of
from varpro_workbench.extras import require
from varpro_workbench.readers.file import File
from varpro_workbench.readers.photon_counting import photons
from varpro_workbench.readers.reader import Reader, labelled

_MODULO = re.compile(r'<(?:\w+:)?ModuloAlong[CTZ]\b[^<>]{0,400}\bType="lifetime"[^<>]{0,400}>')


class Tiff(Reader):
    marks = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

    bin_width: photons.BinWidth = None
    channel: photons.Pick = None
    frame: photons.Pick = None

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        tifffile = require("tifffile", f"Reading {file.name}")
        with file.parsed_as("a TIFF file"), tifffile.TiffFile(file.path) as tiff:
            series = tiff.series[0]
            if len(tiff.series) > 1:
                file.assumed.append(f"The first of its {len(tiff.series)} series is read.")
            file.check_size(*series.shape)
            letters, values = series.axes, series.asarray()
            width = self.bin_width or _ome_width(tiff.ome_metadata or "")
            coloured = series.keyframe.photometric in (2, 6) and letters.endswith("S")
        if coloured or values.dtype.kind not in "biuf":
            raise file.error("It is a colour picture. Export the counts or the labels as grey.")
        order = [letters.index("Y"), letters.index("X")]
        stacked = [at for at, size in enumerate(values.shape) if at not in order and size > 1]
        if not stacked:
            page = values.reshape([values.shape[at] for at in order])
            sides = zip(map(Caption, "yx"), map(np.arange, page.shape), strict=True)
            return labelled("TIFF", page.astype("u1") if page.dtype == bool else page, *sides)
        if width is None:
            raise file.error(
                "This stack has no time axis. Give the width of a time bin as the option "
                "`bin_width`, as in bin_width='0.05 ns'."
            )
        roles = _roles(file, {at: letters[at] for at in stacked})
        stack = xr.Variable(
            [roles.get(at, f"{letter}{at}") for at, letter in enumerate(letters)], values
        ).squeeze([f"{letters[at]}{at}" for at in range(values.ndim) if at not in stacked + order])
        names = ["channel", "frame", *(f"{letters[at]}{at}" for at in order), "time"]
        return self._chosen(file, stack.set_dims(names).values, width)

    def _chosen(self, file: File, counts: np.ndarray, width: tuple[float, str]) -> xr.DataArray:
        totals = {number: int(np.nansum(each)) for number, each in enumerate(counts)}
        channels = photons.chosen_channels(file, self.channel, totals)
        frames = photons.chosen_frames(file, self.frame, counts.shape[1])
        counts = photons.compact(counts[np.ix_(channels, frames)])
        array = photons.histogram("TIFF stack", counts, ["channel", "frame", "y", "x"], width)
        array = photons.merged(array, "frame", self.frame, frames)
        return photons.merged(array, "channel", self.channel, channels)


def _roles(file: File, letters: dict[int, str]) -> dict[int, str]:
    """Which of tifffile's axes is the time, the channel and the frame."""
    # H is a lifetime histogram. Without one, programs store the bins as times or as slices.
    ranked = sorted(letters, key=lambda at: ("CQISZTH".find(letters[at]), at))
    roles = {at: "channel" if letters[at] in "CS" else "frame" for at in ranked}
    roles[ranked[-1]] = "time"
    doubtful = "frame" in roles.values() and letters[ranked[-1]] != "H"
    if doubtful or len(set(roles.values())) < len(roles):
        raise file.error(
            f"It is stacked along {' and '.join(letters.values())}, and it is not clear which "
            "holds the time bins. Save one stack a file."
        )
    return roles


def _ome_width(description: str) -> tuple[float, str] | None:
    """The bin width of OME's annotation for lifetime data."""
    found = _MODULO.search(description)
    keys = dict(re.findall(r'(\w+)="([^"]*)"', found[0])) if found else {}
    step, unit = to_number(keys.get("Step", ""), "."), keys.get("Unit", "")
    return (step, unit) if step and step > 0 and kind_of(unit) == "time" else None

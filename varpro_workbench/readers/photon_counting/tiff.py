"""TIFF files: a stack of time bins, a streak image, or one page such as a mask."""

from __future__ import annotations

import re
from typing import Any, Literal

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption, to_number
from varpro_workbench.data.units import convert, kind_of
from varpro_workbench.extras import require
from varpro_workbench.readers.file import File, Reader, labelled
from varpro_workbench.readers.photon_counting import photons
from varpro_workbench.readers.spectrometers.vendors import streak_image

_MODULO = re.compile(r'<(?:\w+:)?ModuloAlong[CTZ]\b[^<>]{0,400}\bType="lifetime"[^<>]{0,400}>')
# Without imagecodecs, tifffile unpacks only these: none, Deflate (three codes), PackBits and LZMA.
_PLAIN = (1, 8, 32946, 50013, 32773, 34925)
_CLEARLY = 5  # the ratio of two couplings from which the larger is an image's


class Tiff(Reader):
    marks = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

    bin_width: photons.BinWidth = None
    time_axis: Literal["first", "last"] | None = None
    channel: photons.Pick = None
    frame: photons.Pick = None

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        tifffile = require("tifffile", f"Reading {file.name}")
        with file.parsed_as("a TIFF file"), tifffile.TiffFile(file.path) as tiff:
            series = tiff.series[0]
            if len(tiff.series) > 1:
                file.assumed.append(f"The first of its {len(tiff.series)} series is read.")
            file.check_size(*series.shape)
            page = series.keyframe
            if page.compression not in _PLAIN or page.predictor > 2:
                require("imagecodecs", f"{file.name}: Reading a TIFF that is compressed so")
            letters, values = series.axes, series.asarray()
            width = self.bin_width or _ome_width(tiff.ome_metadata or "")
            pixel, settings = _pixel_size(tiff), page.description
            coloured = page.photometric in (2, 6) and letters.endswith("S")
        if coloured or values.dtype.kind not in "biuf":
            raise file.error("It is a colour picture. Export the counts or the labels as grey.")
        if "Y" not in letters or "X" not in letters:
            raise file.error("It holds no image. Save it with the axes Y and X.")
        if values.ndim == 2 and "[Scaling]" in settings and "ScalingXType" in settings:
            return streak_image(file, settings, values)
        if values.ndim == 3 and min(values.shape) > 1:
            letters = self._letters(file, letters, values)
        return photons.with_pixel_size(self._image(file, letters, values, width), *pixel)

    def _letters(self, file: File, letters: str, values: np.ndarray) -> str:
        """An array saved as (y, x, time) has a page for each row, and nothing says so."""
        if self.time_axis is not None:
            return "HYX" if self.time_axis == "first" else "YXH"
        if {"H", "T"} & set(letters) or not letters.endswith("YX"):
            return letters
        first, rows, last = values.shape
        # Each sign is a pair: whether it speaks for the first axis, and whether for the last.
        falls = _is_decay(values, 0), _is_decay(values, 2)
        square = rows == last != first, rows == first != last
        down, across = _coupling(values.sum(2, float)), _coupling(values.sum(0, float))
        alike = across > _CLEARLY * down, down > _CLEARLY * across
        signs = {pair for pair in (falls, alike, square) if pair[0] != pair[1]}
        if (falls[0] and alike[0]) or (falls[1] and alike[1]):  # then the shape has no say
            signs = {alike}
        if signs == {(False, True)} and falls[1] and not (falls[0] and letters[0] == "Z"):
            file.assumed.append("The decays run along its last axis (option `time_axis`).")
            return "YXH"
        longest = not signs and not any(falls) and first > max(rows, last)
        if signs == {(True, False)} or longest or (falls[0] and letters[0] == "Z"):
            return letters
        raise file.ask(
            f"It holds {first} x {rows} x {last} values, and it is not clear which are the time "
            "bins. Set the option `time_axis`.",
            {
                f"{first} bins of {rows} x {last} pixels": {"time_axis": "first"},
                f"{first} x {rows} pixels of {last} bins": {"time_axis": "last"},
            },
        )

    def _image(
        self, file: File, letters: str, values: np.ndarray, width: tuple[float, str] | None
    ) -> xr.DataArray:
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


def _is_decay(values: np.ndarray, axis: int) -> bool:
    """Whether the sums along an axis rise fast, if at all, and then fall slowly and steadily."""
    others = tuple(at for at in range(values.ndim) if at != axis)
    with np.errstate(all="ignore"):
        sums = np.nansum(values, others, float)
        peak, span = int(sums.argmax()), np.ptp(sums)
        if not span > max(0.3 * sums[peak], 10 * np.sqrt(abs(sums[peak]))):  # flat, or mere noise
            return False
        above = np.fmax(sums - sums.min() - 0.1 * span, 0)
        steps = np.diff(sums[peak:])
        steady = np.fmax(steps - 3 * np.sqrt(np.abs(sums[peak + 1 :])), 0).sum() < 0.25 * span
        # A cell is about as wide on both sides of its brightest line.
        return bool(steady and above[peak + 1 :].sum() > 1.3 * above[:peak].sum())


def _coupling(table: np.ndarray) -> float:
    """How far a coarse table is from a product of its sums, as a chi-square.

    An image is far from one, but a decay is about the same in all its rows or columns.
    """
    for axis, size in enumerate(table.shape):
        table = np.add.reduceat(table, np.arange(0, size, -(-size // 8)), axis)
    with np.errstate(all="ignore"):
        product = np.outer(table.sum(1), table.sum(0)) / table.sum()
        return float(np.nansum((table - product) ** 2 / np.abs(product))) + table.size


def _pixel_size(tiff: Any) -> tuple[float, float]:
    """The width and the height in µm as OME or ImageJ state them. Dots an inch are for printers."""
    if tiff.ome_metadata:
        keys = dict(re.findall(r'\bPhysicalSize(\w{1,5})="([^"]{1,40})"', tiff.ome_metadata)[::-1])
        sides = [(to_number(keys.get(s, ""), "."), keys.get(f"{s}Unit", "um")) for s in "XY"]
    else:
        unit = str((tiff.imagej_metadata or {}).get("unit", "")).replace("\\u00B5", "u")
        rates = (tiff.pages.first.tags.valueof(f"{side}Resolution", (0, 1)) for side in "XY")
        sides = [(length / dots if dots else None, unit) for dots, length in rates]
    width, height = (
        float(convert(np.array(size), unit, "um")) if size and kind_of(unit) == "length" else 0.0
        for size, unit in sides
    )
    return width, height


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

"""The binary files of photon counters, each decoded by an optional package."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption, to_number
from varpro_workbench.data.units import kind_of
from varpro_workbench.extras import require
from varpro_workbench.readers.file import File, Reader, labelled
from varpro_workbench.readers.photon_counting import photons

# PicoQuant's PTU files of time-tagged photons, as histograms.

_PTU = "PicoQuant PTU"


class PTU(Reader):
    marks = (b"PQTTTR\0\0",)

    channel: photons.Pick = None
    frame: photons.Pick = None

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        ptufile = require("ptufile", f"Reading {file.name}")
        with file.parsed_as("a PTU file"), ptufile.PtuFile(file.path, trimdims="TH") as ptu:
            if not ptu.is_t3:
                raise file.error("It was recorded in T2 mode, which has no decays. Record in T3.")
            if ptu.record_offset + 4 * ptu.number_records > file.path.stat().st_size:
                raise file.error("It ends before its last photon. Save or copy the file again.")
            if not ptu.number_photons:
                raise file.error("It holds no photons. Check the measurement.")
            return self._histogram(file, ptu)

    def _histogram(self, file: File, ptu: Any) -> xr.DataArray:
        decays = ptu.decode_histogram(dtype="uint32", dtime=ptu.number_bins)
        totals = {number: int(decays[number].sum()) for number in ptu.active_channels}
        channels = photons.chosen_channels(file, self.channel, totals)
        width, period = (ptu.tcspc_resolution * 1e9, "ns"), ptu.global_resolution * 1e9
        if ptu.measurement_ndim < 2:
            photons.chosen_frames(file, self.frame, 1)
            array = photons.histogram(_PTU, decays[channels], ["channel"], width, period)
            return photons.merged(array, "channel", self.channel, channels)
        frames = photons.chosen_frames(file, self.frame, ptu.shape[0])
        apart = self.frame == "all"
        file.check_size(len(channels), len(frames) if apart else 1, *ptu.shape[1:-2], ptu.shape[-1])
        frame = None if apart else self.frame if isinstance(self.frame, int) else -1
        # The decoder lets a count overflow, and no pixel can exceed the sum over all.
        dtype = "uint16" if decays.max() < 2**16 else "uint32"
        parts = [
            photons.compact(ptu.decode_image(frame=frame, channel=number, dtype=dtype)[..., 0, :])
            for number in channels
        ]
        counts = parts[0][None] if len(parts) == 1 else np.stack(parts)
        names = ["channel", "frame", *map(str.lower, ptu.dims[1:-2])]
        array = photons.histogram(_PTU, counts, names, width, period)
        array = photons.merged(array, "frame", self.frame, frames if apart else [0])
        if size := ptu.tags.get("ImgHdr_PixResol"):
            array.attrs["pixel_size_um"] = float(size)
        return photons.merged(array, "channel", self.channel, channels)


# Becker & Hickl's SDT files: decays and images, one block a detector.

# The other blocks hold correlations, intensity traces and the like.
_DECAYS = ("DECAY_BLOCK", "PAGE_BLOCK", "IMG_BLOCK")


class SDT(Reader):
    channel: photons.Pick = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        # The text follows a binary header of 42 bytes.
        return b"\0" in file.head[:42] and b"*IDENTIFICATION" in file.head[42:256]

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        sdtfile = require("sdtfile", f"Reading {file.name}")
        with file.parsed_as("an SDT file"), sdtfile.SdtFile(file.path) as sdt:
            for counts, header in zip(sdt.data, sdt.block_headers, strict=True):
                if header.block_length - counts.nbytes >= counts.itemsize:
                    raise file.error("It ends inside its data. Save or copy the file again.")
            found = [
                (counts, block)
                for block, header in enumerate(sdt.block_headers)
                if sdtfile.BlockType(header.block_type).contents in _DECAYS
                for counts in _channels(sdt.data[block])
            ]
            if not found:
                raise file.error("It holds no decays. Save the measurement with its data.")
            totals = {number: int(counts.sum()) for number, (counts, _) in enumerate(found)}
            channels = photons.chosen_channels(file, self.channel, totals)
            settings = [sdt.block_measure_info(found[number][1]) for number in channels]
            widths = [float(np.diff(sdt.times[found[number][1]][:2])[0]) for number in channels]
        parts = [found[number][0] for number in channels]
        if len({part.shape for part in parts}) > 1 or np.ptp(widths) > 1e-3 * widths[0]:
            raise file.error("Its channels differ in size or in time. Set `channel` to one.")
        if not 0 < widths[0] < 1e-2:  # in seconds
            raise file.error("Its time range is not set. Save the measurement again.")
        counts = photons.compact(np.stack(parts))
        names = ["channel", "y", "x"][: counts.ndim - 1]
        width = widths[0] * 1e9, "ns"
        array = photons.histogram("Becker & Hickl SDT", counts, names, width, _period(settings[0]))
        return photons.merged(array, "channel", self.channel, channels)


def _channels(block: np.ndarray) -> list[np.ndarray]:
    """The images or the decays of a block, which has several if detectors were routed."""
    own = block.shape[-3:] if block.ndim > 2 else block.shape[-1:]
    return list(block.reshape(-1, *own))


def _period(settings: Any) -> float | None:
    """In ns, if the file recorded a steady rate of laser pulses, each of which was used."""
    if "StopInfo" not in settings.dtype.names or settings.syn_fd > 1:
        return None
    low, high = float(settings.StopInfo["min_sync_rate"]), float(settings.StopInfo["max_sync_rate"])
    return 2e9 / (low + high) if 1e3 < low <= high < 1.01 * low else None


# TIFF files: a stack with a page for each time bin, or one page such as a mask.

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

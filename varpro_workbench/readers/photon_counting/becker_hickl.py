"""Becker & Hickl's binary files: SDT histograms, and SPC records with their settings."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.data.units import convert
from varpro_workbench.extras import require
from varpro_workbench.readers.companions import companion
from varpro_workbench.readers.file import File, Reader
from varpro_workbench.readers.photon_counting import photons

# The other blocks hold correlations, intensity traces and the like.
_DECAYS = ("DECAY_BLOCK", "PAGE_BLOCK", "IMG_BLOCK")
_MOST_DETECTORS = 128  # that a router can tell apart


class SDT(Reader):
    """Decays and images, one block a detector."""

    channel: photons.Pick = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        # The text follows a binary header of 42 bytes.
        return b"\0" in file.head[:42] and b"*IDENTIFICATION" in file.head[42:256]

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        if b"Setup Script File" in file.head[:256]:
            raise file.error("It holds only settings. Open the .spc file that lies beside it.")
        sdtfile = require("sdtfile", f"Reading {file.name}")
        found: list[photons.Channel] = []
        with file.parsed_as("an SDT file"), sdtfile.SdtFile(file.path) as sdt:
            for block, (data, header) in enumerate(zip(sdt.data, sdt.block_headers, strict=True)):
                if header.block_length - data.nbytes >= data.itemsize:
                    raise file.error("It ends inside its data. Save or copy the file again.")
                if sdtfile.BlockType(header.block_type).contents not in _DECAYS:
                    continue
                if data.ndim == 2 and len(data) > _MOST_DETECTORS and self.channel is None:
                    raise file.ask(
                        f"It holds {len(data):,} decays, and its header gives no size of an "
                        "image. Save it again as an image, or set the option `channel`.",
                        {"Their sum": {"channel": "sum"}, "Each of them": {"channel": "all"}},
                    )
                settings = sdt.block_measure_info(block)
                width = 1e9 * float(np.diff(sdt.times[block][:2])[0])
                facts = width, _period(settings), _pixel_size(settings, data)
                found += [photons.Channel(counts, *facts) for counts in _channels(data)]
        if not found:
            raise file.error("It holds no decays. Save the measurement with its data.")
        return photons.of_channels(file, "Becker & Hickl SDT", self.channel, dict(enumerate(found)))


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


def _pixel_size(settings: Any, block: np.ndarray) -> float:
    """In µm, or 0. Newer files state the side of the scanned square."""
    if "minfo_ext" not in settings.dtype.names or block.ndim < 3:
        return 0.0
    extension, (height, width) = settings["minfo_ext"], block.shape[-3:-1]
    stated = "image_size" in (extension.dtype.names or ()) and height == width
    return float(extension["image_size"]) / width if stated else 0.0


# SPC files: a record for each photon. The layouts are those of SPC_data_file_structure.h.

# The kind of module is in bits 4 to 11 of the settings' first number.
_SPC_600, _QC_4, _QC_6 = (0x21, 0x22), (0x8B, 0x8C), (0x8D, 0x8E)
_NO_DECAYS = 0x29  # the DPC-230 records absolute times
# A photon's clock only runs on, unless it overflows. In another layout it seems to jump about.
_MOST_OUT_OF_ORDER = 0.02


@dataclass(frozen=True)
class _Records:
    """The fields of each record. `bin` runs forward in time."""

    photon: np.ndarray
    channel: np.ndarray
    bin: np.ndarray
    bins: int
    clock: np.ndarray
    overflow: np.ndarray
    markers: int = 0
    gaps: int = 0

    def in_order(self) -> bool:
        back = (np.diff(self.clock.astype(np.int32)) < 0) & ~self.overflow[1:]
        pairs = self.photon[1:] & self.photon[:-1]
        return bool((back & pairs).sum() <= _MOST_OUT_OF_ORDER * pairs.sum())


class SPC(Reader):
    bin_width: photons.BinWidth = None
    channel: photons.Pick = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        # The records have no signature. Galactic's spectra have the same ending, and a version.
        galactic = file.head[1:2] in (b"K", b"L", b"M") and not companion(file.path)
        return file.path.suffix.lower() == ".spc" and b"\0" in file.head and not galactic

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        beside = companion(file.path)
        settings = File(str(beside)).content if beside else b""
        module = int.from_bytes(settings[:2], "little") >> 4 & 0xFF
        if module == _NO_DECAYS:
            raise file.error("It is from a DPC-230, and has no decays. Export a histogram.")
        # Without settings the order of the photons tells the layout, but not for a QC card.
        femtoseconds = file.head[3:4] >= b"\x80" and file.head[3] & 1
        modules = (module,) if settings else () if femtoseconds else (0, _SPC_600[0])
        layouts = (_records(file.content, each) for each in modules)
        if (records := next((own for own in layouts if own.in_order()), None)) is None:
            raise file.error(
                "Its records are in no known layout. Put the .set file of this measurement beside "
                "it, under the same name, or export a histogram."
            )
        if self.bin_width is not None:
            width = float(convert(np.array(self.bin_width[0]), self.bin_width[1] or "ns", "ns"))
        elif (span := _setting(settings, "TAC_R")) and (gain := _setting(settings, "TAC_G")):
            width = 1e9 * span / gain / records.bins
        else:
            raise file.error(
                f"Its time range is in {file.path.stem}.set. Put that file beside it, or upload "
                "both together. Or give the option `bin_width`, as in bin_width='3.05 ps'."
            )
        if records.markers:
            file.assumed.append(
                f"Its {records.markers:,} markers are not used, so all photons make one decay. "
                "For an image, open the measurement's SDT file."
            )
        if records.gaps:
            file.assumed.append(f"The card lost photons at {records.gaps:,} places.")
        place = (records.channel.astype(np.int32) * records.bins + records.bin)[records.photon]
        decays = np.bincount(place, minlength=256 * records.bins).reshape(-1, records.bins)
        found = {n: photons.Channel(own, width) for n, own in enumerate(decays) if own.any()}
        return photons.of_channels(file, "Becker & Hickl SPC", self.channel, found)


def _setting(settings: bytes, key: str) -> float:
    found = re.search(rb"\[SP_%b,[FI],(\d{1,9}(?:\.\d*)?(?:e[-+]?\d+)?)\]" % key.encode(), settings)
    return float(found[1]) if found else 0.0


def _records(content: bytes, module: int) -> _Records:
    """The first record is a header. Most cards time from the photon to the next pulse."""
    if module in _SPC_600 and content[4:6] == b"\0\0":  # 48 bits, and 4096 bins
        flags, high, low = np.frombuffer(content, "<u2", len(content) // 6 * 3).reshape(-1, 3)[1:].T
        clock = (high & 0xFF).astype(np.int32) << 16 | low
        photon, overflow, gap = flags & 0x1000 == 0, flags & 0x2000 > 0, flags & 0x4000 > 0
        return _Records(photon, high >> 8, ~flags & 0xFFF, 4096, clock, overflow, 0, gap.sum())
    words = np.frombuffer(content, "<u4", len(content) // 4)[1:]
    top, adc, routing, clock = words >> 28, words >> 16 & 0xFFF, words >> 12 & 15, words & 0xFFF
    if module in (*_QC_4, *_QC_6):
        gap, four = top >= 12, module in _QC_4
        photon, marker = (top < 4, top >> 2 == 1) if four else (top < 8, top == 10)
        channel = routing * (4 if four else 8) + np.where(gap, top & 3, top)
        # Several inputs need not be in order among themselves, so the clock shows nothing.
        unknown = np.ones(len(words), bool)
        return _Records(photon | gap, channel, adc, 4096, clock, unknown, marker.sum(), gap.sum())
    photon, overflow, gaps = top < 8, top & 4 > 0, (top & 10 == 2).sum()
    if module in _SPC_600:
        clock = words >> 8 & 0x1FFFF
        return _Records(photon, words >> 25 & 7, ~words & 0xFF, 256, clock, overflow, 0, gaps)
    markers = (top & 9 == 9).sum()
    return _Records(photon, routing, 4095 - adc, 4096, clock, overflow, markers, gaps)

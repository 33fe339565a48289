"""Becker & Hickl's SDT files: decays and images, one block a detector."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.extras import require
from varpro_workbench.readers.file import File
from varpro_workbench.readers.photon_counting import photons
from varpro_workbench.readers.reader import Reader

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

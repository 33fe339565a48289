"""PicoQuant's PTU files of time-tagged photons, as histograms."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.extras import require
from varpro_workbench.readers.file import File
from varpro_workbench.readers.photon_counting import photons
from varpro_workbench.readers.reader import Reader

_KIND = "PicoQuant PTU"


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
            array = photons.histogram(_KIND, decays[channels], ["channel"], width, period)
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
        array = photons.histogram(_KIND, counts, names, width, period)
        array = photons.merged(array, "frame", self.frame, frames if apart else [0])
        if size := ptu.tags.get("ImgHdr_PixResol"):
            array.attrs["pixel_size_um"] = float(size)
        return photons.merged(array, "channel", self.channel, channels)

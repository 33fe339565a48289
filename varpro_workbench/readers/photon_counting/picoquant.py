"""PicoQuant's binary files: photons with their time tags, and histograms."""

from __future__ import annotations

import io
import math
import struct
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.extras import require
from varpro_workbench.readers.file import Cursor, File, Reader
from varpro_workbench.readers.photon_counting import photons

_T2 = "It was recorded in T2 mode, which has no decays. Record in T3."
_CUT = "It ends before its last photon. Save or copy the file again."


class PTU(Reader):
    marks = (b"PQTTTR\0\0",)

    channel: photons.Pick = None
    frame: photons.Pick = None

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        ptufile = require("ptufile", f"Reading {file.name}")
        with file.parsed_as("a PTU file"), ptufile.PtuFile(file.path, trimdims="TH") as ptu:
            if not ptu.is_t3:
                raise file.error(_T2)
            if ptu.record_offset + 4 * ptu.number_records > file.path.stat().st_size:
                raise file.error(_CUT)
            return self.histogram(file, "PicoQuant PTU", ptu)

    def histogram(self, file: File, kind: str, ptu: Any, fewest_bins: int = 0) -> xr.DataArray:
        """A decay runs to the last photon's bin, or to `fewest_bins`."""
        if not ptu.number_photons:
            raise file.error("It holds no photons. Check the measurement.")
        decays = ptu.decode_histogram(dtype="uint32", dtime=max(ptu.number_bins, fewest_bins))
        totals = {number: int(decays[number].sum()) for number in ptu.active_channels}
        channels = photons.chosen_channels(file, self.channel, totals)
        width, period = (ptu.tcspc_resolution * 1e9, "ns"), ptu.global_resolution * 1e9
        if ptu.measurement_ndim > 1 and _any_in_lines(file, ptu, channels, totals):
            # The decoder lets a count overflow, and no pixel can exceed the sum over all.
            dtype = "uint16" if decays.max() < 2**16 else "uint32"
            frames = photons.chosen_frames(file, self.frame, ptu.shape[0])
            counts = self._image(file, ptu, channels, dtype)
            names = ["channel", "frame", *map(str.lower, ptu.dims[1:-2])]
            array = photons.histogram(kind, counts, names, width, period)
            array = photons.merged(array, "frame", self.frame, frames[: counts.shape[1]])
            array = photons.with_pixel_size(array, ptu.tags.get("ImgHdr_PixResol", 0))
        else:
            photons.chosen_frames(file, self.frame, 1)
            array = photons.histogram(kind, decays[channels], ["channel"], width, period)
        return photons.merged(array, "channel", self.channel, channels)

    def _image(self, file: File, ptu: Any, channels: list[int], dtype: str) -> np.ndarray:
        apart = self.frame == "all"
        frames = ptu.shape[0] if apart else 1
        file.check_size(len(channels), frames, *ptu.shape[1:-2], ptu.shape[-1])
        frame = None if apart else self.frame if isinstance(self.frame, int) else -1
        parts = [
            photons.compact(ptu.decode_image(frame=frame, channel=number, dtype=dtype)[..., 0, :])
            for number in channels
        ]
        return parts[0][None] if len(parts) == 1 else np.stack(parts)


def _any_in_lines(file: File, ptu: Any, channels: list[int], totals: dict[int, int]) -> bool:
    """Whether the scan caught any photons. Those that it missed are noted."""
    total, inside = sum(totals[number] for number in channels), 0
    file.check_size(*ptu.shape[1:-2])
    starts, stops = ptu.line_start_mask, ptu.line_stop_mask
    for number in channels if all(ptu.shape) and starts != stops else ():
        inside += int(ptu.decode_image(frame=-1, channel=number, dtime=-1, dtype="uint32").sum())
    if not inside:
        file.assumed.append(
            "100 % of the photons lie outside the scan's lines, so they make one decay and no "
            "image. Check the scanner's markers."
        )
    elif inside < total:
        file.assumed.append(
            f"{100 * (1 - inside / total):.3g} % of the photons ({total - inside:,}) lie outside "
            "the scan's lines or its complete frames, and are left out."
        )
    return inside > 0


# Before the tagged files each instrument had a fixed header. Places are in bytes.

_PICOHARP, _HYDRAHARP, _TIMEHARP = b"PicoHarp 300\0", b"HydraHarp\0", b"TimeHarp 200\0"
_LASER_SCANNER = 3  # as an image's header names it


def _number(file: File, place: int, dtype: str = "<u4") -> Any:
    return Cursor(file, place).array(dtype, 1)[0].item()


def _single(bits: int) -> float:
    """A float of 32 bits as the decimal that it stands for: 0.016, not 0.01600000076."""
    return float(str(np.uint32(bits).view("f4")))


def _mode(file: File) -> int:
    """0 for histograms, 2 for T2 records and 3 for T3 records."""
    place = 340 if file.head.startswith(_HYDRAHARP) else 348
    return int.from_bytes(file.head[place : place + 4], "little")


def _version(file: File, *known: str) -> str:
    version = file.head[16:22].partition(b"\0")[0].decode("latin-1")
    if version not in known:
        raise file.error(
            f"Its format has the version {version!r}, and only {' and '.join(known)} can be read. "
            "Convert it to PTU or PHU, or export it as text."
        )
    return version


class OldRecords(PTU):
    """PT3 and HT3 files. Their records are those of a PTU file, so ptufile gets a new header."""

    @classmethod
    def recognises(cls, file: File) -> bool:
        return file.head.startswith((_PICOHARP, _HYDRAHARP)) and _mode(file) in (2, 3)

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        if _mode(file) == 2:
            raise file.error(_T2)
        ptufile = require("ptufile", f"Reading {file.name}")
        if file.head.startswith(_PICOHARP):
            _version(file, "2.0")
            kind, layout, most_bins = "PicoQuant PT3", 0x00010303, 4096
            width, rate = _single(_number(file, 584)) * 1e-9, _number(file, 704)
            count, extra, cursor = _number(file, 720), _number(file, 724), Cursor(file, 728)
        else:
            layout = 0x00010304 if _version(file, "1.0", "2.0") == "1.0" else 0x01010304
            kind, most_bins, end = "PicoQuant HT3", 32768, 696 + 20 * _number(file, 664)
            width, rate = _number(file, 352, "<f8") * 1e-12, _number(file, end)
            count, extra = _number(file, end + 16, "<u8"), _number(file, end + 12)
            cursor = Cursor(file, end + 24)
        if not (1e-13 < width < 1 and photons.period_of(rate)):
            raise file.error("Its resolution or its sync rate is not set. Save it again.")
        scanner = _scanner(file, cursor.array("<i4", extra))
        if cursor.position + 4 * count > len(file.content):
            raise file.error(_CUT)
        tags = {
            "Measurement_Mode": 3,
            "Measurement_SubMode": 3 if scanner else 1,
            "MeasDesc_Resolution": width,
            "MeasDesc_GlobalResolution": 1 / rate,
            "TTResult_SyncRate": rate,
            "TTResult_NumberOfRecords": count,
            "TTResultFormat_TTTRRecType": layout,
            "TTResultFormat_BitsPerRecord": 32,
        }
        stream = io.BytesIO(_ptu_header(tags | scanner) + cursor.array("<u4", count).tobytes())
        in_period = round(1 / rate / width, 6)
        with file.parsed_as(kind), ptufile.PtuFile(stream, trimdims="TH") as ptu:
            return self.histogram(file, kind, ptu, min(math.ceil(in_period), most_bins))


def _scanner(file: File, header: np.ndarray) -> dict[str, int]:
    """The tags of an image, or none for a point."""
    if len(header) < 2 or header[0] < 2:
        return {}
    keys = ("Dimensions", "Ident", "Frame", "LineStart", "LineStop", "BiDirect", "PixX", "PixY")
    if len(header) >= len(keys) and header[:2].tolist() == [3, _LASER_SCANNER]:
        markers, sides = header[2:5], header[6:8]
        if markers.min() >= 1 and markers.max() <= 4 and sides.min() > 0:
            header[5] &= 0xFF  # its other bytes are settings of the network
            return {f"ImgHdr_{key}": int(value) for key, value in zip(keys, header, strict=False)}
    file.assumed.append(
        "Its scanner is not known, so all photons make one decay. For an image, convert it to PTU."
    )
    return {}


def _ptu_header(tags: dict[str, Any]) -> bytes:
    parts = [b"PQTTTR\0\0" + b"1.0.00\0\0"]
    for key, value in (tags | {"Header_End": 0}).items():
        code, kind = (0x20000008, "d") if isinstance(value, float) else (0x10000008, "q")
        parts.append(struct.pack(f"<32siI{kind}", key.encode(), -1, code, value))
    return b"".join(parts)


class Histograms(Reader):
    """PHU, PHD and THD files: several curves, each with its own resolution."""

    marks = (b"PQHISTO\0", _PICOHARP, _HYDRAHARP, _TIMEHARP)

    channel: photons.Pick = None

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        if file.head.startswith(_HYDRAHARP):
            raise file.error("This is an HHD file. Convert it to PHU, or export it as text.")
        if file.head.startswith(_PICOHARP):
            kind, places = "PHD", _phd(file)
        else:
            kind, places = ("THD", _thd(file)) if file.head.startswith(_TIMEHARP) else _phu(file)
        if sum(4 * bins for _, bins, _, _ in places) > len(file.content):
            raise file.error("It ends before its last curve. Save or copy the file again.")
        found = {
            number: photons.Channel(Cursor(file, at).array("<u4", bins), ns, photons.period_of(hz))
            for number, (at, bins, ns, hz) in enumerate(places)
        }
        return photons.of_channels(file, f"PicoQuant {kind}", self.channel, found, curves=True)


# For each curve: where its counts start, how many they are, the ns of a bin, and the sync rate.
_Places = list[tuple[int, int, float, float]]


def _phu(file: File) -> tuple[str, _Places]:
    ptufile = require("ptufile", f"Reading {file.name}")
    with file.parsed_as("a PHU file"), ptufile.PhuFile(file.path) as phu:
        count = len(phu.tags["HistResDscr_DataOffset"])
        # ptufile's own time axis takes the hardware's base resolution, and so ignores binning.
        usual = {"MDescResolution": [phu.tcspc_resolution] * count, "SyncRate": [0] * count}
        keys = ("DataOffset", "HistogramBins", "MDescResolution", "SyncRate")
        columns = [phu.tags.get(f"HistResDscr_{key}") or usual[key] for key in keys]
        return "PHU", [
            (abs(int(at)), abs(int(bins)), 1e9 * seconds, float(rate))
            for at, bins, seconds, rate in zip(*columns, strict=True)
        ]


def _phd(file: File) -> _Places:
    _version(file, "2.0")
    start = 536 + 156 * _number(file, 340)  # after a header for each board
    heads = Cursor(file, start).array("<u4", _number(file, 328), 43)
    return [(int(h[34]), int(h[24]), _single(h[23]), float(h[28])) for h in heads]


def _thd(file: File) -> _Places:
    newest = _version(file, "2.0", "3.0", "5.0", "6.0") == "6.0"
    sizes, start = (328, 588) if newest else (304, 540)
    bins, count, _, _, boards, _, mode = Cursor(file, sizes).array("<u4", 7).tolist()
    if mode != 0 or boards != 1:
        raise file.error("It holds no stored curves of one board. Export a histogram as text.")
    curves = Cursor(file, start).array("<u4", count, 25 + bins)
    return [
        (start + 4 * number * len(own) + 100, bins, _single(own[22]), float(own[18]))
        for number, own in enumerate(curves)
    ]

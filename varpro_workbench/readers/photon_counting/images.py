"""Lifetime images in open formats: the Image Cytometry Standard, and FLIM LABS' JSON."""

from __future__ import annotations

import json
import math
import re
import zlib

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption, to_number
from varpro_workbench.data.units import convert, kind_of
from varpro_workbench.readers.companions import companion
from varpro_workbench.readers.file import MOST_BYTES, File, Reader, labelled
from varpro_workbench.readers.photon_counting import photons

# ICS: lines of keys and values. The pixels follow them, or lie in an .ids file beside.

_TIME = ("t", "time", "micro-time", "microtime", "lifetime")
_TYPES = {"u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f4", "f8"}
_Header = dict[str, list[str]]


class ICS(Reader):
    bin_width: photons.BinWidth = None
    channel: photons.Pick = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        return b"ics_version" in file.head[:16]

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        end = re.search(rb"\nend[ \t]*\r?\n", file.content)
        header: _Header = {}
        for line in file.content[: end.start() if end else None].decode("latin-1").split("\n"):
            if len(words := line.split()) > 2:
                header.setdefault(" ".join(words[:2]).lower(), words[2:])
        values = _pixels(file, header, file.content[end.end() :] if end else b"")
        names = _names(header, values.ndim)
        if len(set(names)) < len(names) or not {"x", "y"} <= set(names):
            raise file.error("Its header does not name the axes x and y once each. Save it again.")
        steps = {name: _step(header, names, name, values.shape) for name in names}
        stack = xr.Variable(names, values)
        stack = stack.squeeze([n for n in names if stack.sizes[n] == 1 and n not in ("x", "y")])
        others = [str(name) for name in stack.dims if name not in ("x", "y", "time")]
        if len(others) == 1 and "time" not in stack.dims and self.bin_width:
            dims = ["time" if name in others else name for name in stack.dims]
            stack, others = xr.Variable(dims, stack.data), []
        if stack.ndim == 2:
            sides = [(Caption(side), np.arange(stack.sizes[side])) for side in "yx"]
            array = labelled("ICS", stack.transpose("y", "x").values, *sides)
        elif len(others) > 1 or (others and others[0] not in ("c", "ch", "channel", "p", "probe")):
            raise file.error(
                "It is not one image with time bins. Save one a file, or if its third axis is "
                "the time, give the option `bin_width`, as in bin_width='0.05 ns'."
            )
        else:
            array = self._decays(file, stack, others, steps.get("time", 0.0))
        return photons.with_pixel_size(array, steps["x"], steps["y"])

    def _decays(self, file: File, stack: xr.Variable, others: list[str], ns: float) -> xr.DataArray:
        if "time" not in stack.dims or not (self.bin_width or ns):
            raise file.error(
                "It states no time range. Give the width of a time bin as the option "
                "`bin_width`, as in bin_width='0.05 ns'."
            )
        counts = stack.set_dims([*(others or ["channel"]), "y", "x", "time"]).values
        totals = {number: int(np.nansum(each)) for number, each in enumerate(counts)}
        channels = photons.chosen_channels(file, self.channel, totals)
        counts, width = photons.compact(counts[channels]), self.bin_width or (ns, "ns")
        array = photons.histogram("ICS", counts, ["channel", "y", "x"], width)
        return photons.merged(array, "channel", self.channel, channels)


def _pixels(file: File, header: _Header, data: bytes) -> np.ndarray:
    """With the axes in the header's order, of which the first runs fastest."""

    def word(key: str, usual: str) -> str:
        return header.get(f"representation {key}", [usual])[0].lower()

    sizes = header.get("layout sizes", [])
    if not 3 <= len(sizes) <= 11 or not all(re.fullmatch(r"[1-9]\d{0,9}", n) for n in sizes):
        raise file.error("Its line 'layout sizes' gives no image. Save or copy the file again.")
    bits, *shape = map(int, sizes)
    file.check_size(*shape)
    whole = "i" if word("sign", "unsigned") == "signed" else "u"
    kind = {"integer": whole, "real": "f"}.get(word("format", "integer"), "") + f"{bits / 8:g}"
    if kind not in _TYPES or word("compression", "gzip") not in ("gzip", "uncompressed"):
        raise file.error("Its numbers or their compression are unknown. Save it uncompressed.")
    if not data:
        if (beside := companion(file.path)) is None:
            raise file.error(
                f"Its pixels are in {file.path.stem}.ids. Put that file beside it, or upload both "
                "together."
            )
        data = File(str(beside)).content
    dtype = np.dtype(("<" if word("byte_order", "1") == "1" else ">") + kind)
    if (wanted := math.prod(shape) * dtype.itemsize) > MOST_BYTES:
        raise file.error(f"It unpacks to over {MOST_BYTES:,} bytes. Export a part of the data.")
    if word("compression", "") == "gzip":
        with file.parsed_as("ICS"):
            data = zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(data, wanted + 1)
    if len(data) != wanted:
        raise file.error("Its pixels do not fill the sizes that it states. Copy the file again.")
    values = np.frombuffer(data, dtype).astype(dtype.newbyteorder("=")).reshape(shape, order="F")
    if np.isinf(values).any():
        raise file.error("Some of its pixels are infinite. Export the image again.")
    return values


def _named(labels: list[str]) -> list[str]:
    return ["time" if label.lower() in _TIME else label.lower() for label in labels]


def _names(header: _Header, count: int) -> list[str]:
    """Lifetime programs leave the layout at x, y, z, and name the true order in the history."""
    keys = ("history labels", "parameter labels", "layout order")
    history, labels, layout = (_named(header.get(key, [])) for key in keys)
    labels, layout = labels[1:], layout[1:]  # the first is of the values
    resolved = "resolved" in " ".join(header.get("history type", [])).lower()
    orders = (history, layout, labels) if resolved else (layout, history, labels)
    fitting = [own for own in orders if len(own) == count and {"x", "y", "time"} <= set(own)]
    return fitting[0] if fitting else layout if len(layout) == count else []


def _step(header: _Header, names: list[str], name: str, shape: tuple[int, ...]) -> float:
    """The width of a bin in ns, or of a pixel in µm. 0 if it is not stated."""
    kind, base, to = ("time", "s", "ns") if name == "time" else ("length", "m", "um")
    at = names.index(name)

    def cell(key: str, place: int, usual: str = "") -> str:
        return "".join(header.get(key, [])[place : place + 1]) or usual

    stated = [(cell("parameter scale", at + 1), cell("parameter units", at + 1), 1)]
    if name in (labels := _named(header.get("history labels", []))):
        own = labels.index(name)
        stated.append((cell("history extents", own), cell("history units", own, base), shape[at]))
    for text, unit, count in stated:
        if kind_of(unit) == kind and 0 < (value := to_number(text, ".") or 0) < 1e100:
            return float(convert(np.array(value / count), unit, to))
    return 0.0


# FLIM LABS: for each enabled channel and each pixel, row by row, pairs of a bin and its count.

_BINS = 256  # in a laser period


class FlimLabs(Reader):
    channel: photons.Pick = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        return file.head.lstrip().startswith(b"{") and b'"laser_period_ns"' in file.content

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        with file.parsed_as("FLIM LABS JSON"):
            stored = json.loads(file.content)
            header, images = (
                stored.get("header"),
                stored.get("intensities_data", stored.get("data")),
            )
            if not (header and isinstance(images, list) and isinstance(images[0], list)):
                raise file.error("It holds no decays. Open the export that ends in _imaging.json.")
            shape = int(header["image_height"]), int(header["image_width"]), _BINS
            file.check_size(len(images), *shape)
            period = float(header["laser_period_ns"])
            numbers = [number for number, used in enumerate(header["channels"]) if used]
            if len(numbers) != len(images):
                file.assumed.append("Its channels are numbered as they lie in the file.")
                numbers = list(range(len(images)))
            found = {
                number: photons.Channel(_counts(file, image, shape), period / _BINS, period)
                for number, image in zip(numbers, images, strict=True)
            }
        return photons.of_channels(file, "FLIM LABS JSON", self.channel, found)


def _counts(file: File, pixels: list[list[list[int]]], shape: tuple[int, int, int]) -> np.ndarray:
    pairs = np.array([pair for pixel in pixels for pair in pixel] or [[0, 0]])
    whole = pairs.dtype.kind == "i" and pairs.shape[1:] == (2,) and pairs.min() >= 0
    if not (whole and pairs[:, 0].max() < _BINS and pairs[:, 1].sum(dtype=float) < 2**32):
        raise file.error(f"Expected pairs of a bin below {_BINS} and a count. Export it again.")
    if len(pixels) != shape[0] * shape[1]:
        raise file.error(
            f"It has {len(pixels)} pixels, not {shape[0]} x {shape[1]}. Export it again."
        )
    pixel = np.repeat(np.arange(len(pixels)), [len(own) for own in pixels])
    counts = np.zeros((len(pixels), _BINS), np.uint32)
    np.add.at(counts, (pixel, pairs[: len(pixel), 0]), pairs[: len(pixel), 1].astype(np.uint32))
    return photons.compact(counts.reshape(shape))

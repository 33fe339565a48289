"""What the formats of photon counters have in common."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Integral
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import PlainValidator

from varpro_workbench.data.tables.labels import Caption, value_and_unit
from varpro_workbench.data.units import kind_of
from varpro_workbench.errors import refuse
from varpro_workbench.readers.file import File, labelled
from varpro_workbench.spec.fields import describe, to_float

# A detector with this fraction of the photons is the only one that was in use.
_DOMINANT = 0.9
_MOST_LISTED = 10  # channels in a message
_WIDEST_BIN_NS = 1e9  # a header that states more is damaged


@dataclass(frozen=True)
class Channel:
    """The decay or the image of one detector. The time is its last axis."""

    counts: np.ndarray
    width_ns: float
    period_ns: float | None = None
    pixel_um: float = 0.0


def _pick(value: Any) -> int | str | None:
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0:
        return int(value)
    if value is None or (isinstance(value, str) and value in ("sum", "all")):
        return value
    raise refuse(f"Expected a number from 0, 'sum' or 'all' but found {describe(value)}.")


Pick = Annotated[int | str | None, PlainValidator(_pick)]


def _width(value: Any) -> tuple[float, str]:
    found = value_and_unit(value.strip(), ".") if isinstance(value, str) else (to_float(value), "")
    if not found or not 0 < found[0] < 1e100 or (found[1] and kind_of(found[1]) != "time"):
        raise refuse(f"Expected a time such as '0.055 ns' but found {describe(value)}.")
    return found


BinWidth = Annotated[tuple[float, str] | None, PlainValidator(_width)]


def chosen_channels(
    file: File, channel: int | str | None, photons: Mapping[int, int], *, curves: bool = False
) -> list[int]:
    """The detector channels to read, given the photons in each.

    `curves` are measurements of their own, such as a response and a decay, so the brightest has no
    better claim than another.
    """
    if isinstance(channel, str):
        return list(photons)
    shown = dict(islice(((n, count) for n, count in photons.items() if count), _MOST_LISTED))
    listing = ", ".join(f"{number} has {count:,} photons" for number, count in shown.items())
    lit = sum(map(bool, photons.values()))
    if lit > len(shown):
        listing += f", and there are {lit - len(shown):,} more"
    elif lit < len(photons):
        listing = f"{listing}, and the others have none" if lit else "none has any photons"
    if channel is None:
        channel = max(photons, key=photons.__getitem__)
        if photons[channel] < (1 if curves else _DOMINANT) * sum(photons.values()):
            word = "curve" if curves else "channel"
            readings: dict[str, dict[str, int | str]] = {
                f"{word.title()} {number}, with {count:,} photons": {"channel": number}
                for number, count in shown.items()
            }
            raise file.ask(
                f"It holds several {word}s: {listing}. Set the option `channel` to one of them, "
                "to 'sum' or to 'all'.",
                readings if curves else readings | {"The sum of all": {"channel": "sum"}},
            )
        if len(photons) > 1:
            file.assumed.append(f"The channel is {channel}, since {listing}.")
    if channel not in photons:
        raise file.error(f"There is no channel {channel}: {listing}. Choose one of these.")
    return [channel]


def of_channels(
    file: File,
    kind: str,
    channel: int | str | None,
    found: Mapping[int, Channel],
    *,
    curves: bool = False,
) -> xr.DataArray:
    """The chosen ones among decays or images, each of which has its own width of a bin."""
    totals = {number: int(each.counts.sum()) for number, each in found.items()}
    if not any(totals.values()):
        raise file.error("It holds no photons. Check the measurement.")
    numbers = chosen_channels(file, channel, totals, curves=curves)
    first, *others = chosen = [found[number] for number in numbers]
    if not 0 < first.width_ns < _WIDEST_BIN_NS:
        raise file.error("Its time range is not set. Save the measurement again.")
    for other in others:
        alike = abs(other.width_ns - first.width_ns) <= 1e-3 * first.width_ns
        if not alike or other.counts.shape != first.counts.shape:
            raise file.error("Its channels differ in size or in time. Set `channel` to one.")
    counts = compact(np.stack([each.counts for each in chosen]))
    names = ["channel", "y", "x"][: counts.ndim - 1]
    array = histogram(kind, counts, names, (first.width_ns, "ns"), first.period_ns)
    return with_pixel_size(merged(array, "channel", channel, numbers), first.pixel_um)


def with_pixel_size(array: xr.DataArray, width: float, height: float = 0) -> xr.DataArray:
    """The sides of a pixel in µm, where 0 is unknown. `y` and `x` go on counting pixels."""
    if "x" not in array.dims or not 0 < width < np.inf:
        return array
    array = array.assign_attrs(pixel_size_um=float(width))
    oblong = 0 < height < np.inf and abs(height - width) > 1e-3 * width
    return array.assign_attrs(pixel_height_um=float(height)) if oblong else array


def chosen_frames(file: File, frame: int | str | None, count: int) -> list[int]:
    if isinstance(frame, int):
        if frame >= count:
            raise file.error(f"There is no frame {frame}. They run from 0 to {count - 1}.")
        return [frame]
    if frame is None and count > 1:
        file.assumed.append(f"The {count} frames are summed; the option `frame` picks one.")
    return list(range(count))


def merged(
    array: xr.DataArray, axis: str, pick: int | str | None, kept: Sequence[int]
) -> xr.DataArray:
    """An axis of frames or channels, summed away unless all of it was asked for."""
    if pick == "all":
        return array.assign_coords({axis: list(kept)})
    if len(kept) == 1:
        return array.squeeze(axis, drop=True)
    summed = array.sum(axis, keep_attrs=True)
    return summed.copy(data=compact(summed.to_numpy()))


def period_of(rate: float) -> float | None:
    """In ns, if this rate in Hz can be a pulsed laser's."""
    return 1e9 / rate if 0 < rate < 1e10 else None


def compact(values: np.ndarray) -> np.ndarray:
    """Counts in 16 bits if they fit, or else in 32. Other numbers stay as they are."""
    whole = values.dtype.kind in "iu" or (values == np.round(values)).all()
    if not (values.size and whole and values.min() >= 0 and (top := values.max()) < 2**32):
        return values
    return values.astype(np.uint16 if top < 2**16 else np.uint32, copy=False)


def bin_centres(count: int, width: tuple[float, str]) -> tuple[Caption, np.ndarray]:
    """The first bin starts at 0, so that records with other widths line up."""
    return Caption("time", width[1]), width[0] * (np.arange(count) + 0.5)


def histogram(
    kind: str,
    counts: np.ndarray,
    axes: Sequence[str],
    width: tuple[float, str],
    period_ns: float | None = None,
) -> xr.DataArray:
    """`axes` count from 0, and the time follows them."""
    sides = [(Caption(name), np.arange(n)) for name, n in zip(axes, counts.shape, strict=False)]
    time = bin_centres(counts.shape[-1], width)
    array = labelled(kind, counts, *sides, time).assign_attrs(sampling="bins")
    return array.assign_attrs(period_ns=period_ns) if period_ns else array

"""What the formats of photon counters have in common."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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


def chosen_channels(file: File, channel: int | str | None, photons: Mapping[int, int]) -> list[int]:
    """The detector channels to read, given the photons in each."""
    listing = ", ".join(f"{number} has {count:,} photons" for number, count in photons.items())
    if isinstance(channel, str):
        return list(photons)
    if channel is None:
        channel = max(photons, key=photons.__getitem__)
        if photons[channel] < _DOMINANT * sum(photons.values()):
            raise file.error(
                f"It holds several channels: {listing}. Set the option `channel` to one of them, "
                "to 'sum' or to 'all'."
            )
        if len(photons) > 1:
            file.assumed.append(f"The channel is {channel}, since {listing}.")
    if channel not in photons:
        raise file.error(f"There is no channel {channel}: {listing}. Choose one of these.")
    return [channel]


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

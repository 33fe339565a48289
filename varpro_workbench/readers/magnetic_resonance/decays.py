"""The labelled array that every format of magnetic resonance gives."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from varpro_workbench.data.fid import CARRIER, MHZ
from varpro_workbench.data.tables.labels import Caption
from varpro_workbench.readers.file import File, labelled

Side = tuple[Caption, np.ndarray]
_WATER = 4.65  # ppm, at body temperature, where scanners tune for protons


def decays(
    file: File,
    kind: str,
    values: np.ndarray,
    *sides: Side,
    dwell: float,
    start: float = 0.0,
    mhz: float,
    carrier: float | None = None,
    nucleus: str = "",
) -> xr.DataArray:
    """`values` have the time first, and then `sides`, of which those with one point are dropped."""
    if not (0 < dwell < math.inf and math.isfinite(start)):
        raise file.error("It states no usable time between its points. Export the data again.")
    times = Caption("time", "s"), start + dwell * np.arange(len(values))
    kept = [side for side in sides if len(side[1]) > 1]
    shape = [len(values), *(len(positions) for _, positions in kept)]
    array = labelled(kind, values.astype(complex).reshape(shape), times, *kept)
    if nucleus:
        array.attrs["nucleus"] = nucleus
    if not 0 < mhz < math.inf:
        file.assumed.append("It states no frequency; the step `spectrometer` gives a scale in ppm.")
        return array
    if carrier is None or not math.isfinite(carrier):
        carrier = _WATER if nucleus == "1H" else 0.0
        file.assumed.append(
            f"The middle of the spectrum is at {carrier:g} ppm; the step `spectrometer` moves it."
        )
    return array.assign_attrs({MHZ: float(mhz), CARRIER: float(carrier)})

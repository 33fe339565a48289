"""What a labelled array holds, in a few lines of text."""

from __future__ import annotations

import numpy as np
import xarray as xr

from varpro_workbench.data.axes import unit_of


def describe_data(array: xr.DataArray) -> str:
    lines = [f"Format: {array.attrs['format']}"] if "format" in array.attrs else []
    lines.append(f"Shape: {' x '.join(map(str, array.shape))}")
    for axis in array.dims:
        points, unit = array[axis].to_numpy(), unit_of(array, axis) or "(no unit)"
        ends = [end if isinstance(end, str) else f"{end:.8g}" for end in points[[0, -1]]]
        lines.append(f"Axis {axis}: {len(points)} points, {ends[0]} to {ends[1]} {unit}")
    values = array.to_numpy()
    missing = int(np.isnan(values).sum()) if values.dtype.kind == "f" else 0
    if missing < values.size:
        total = np.nansum(values, dtype=float)
        lines.append(
            f"Values: {np.nanmin(values):.6g} to {np.nanmax(values):.6g}, sum {total:.12g}"
        )
    if missing:
        lines.append(f"Missing: {missing:,} of {values.size:,}")
    for key, value in array.attrs.items():
        if key != "format" and 0 < len(str(value)) < 400:
            lines.append(f"{str(key).replace('_', ' ').capitalize()}: {value}")
    return "\n".join(lines)

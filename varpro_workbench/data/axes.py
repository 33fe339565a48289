"""The coordinates of a labelled array: intervals on them, their units and their labels."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from varpro_workbench.data.units import convert, same_unit
from varpro_workbench.errors import refuse, suggest
from varpro_workbench.text import with_unit

SPECTRAL_AXES = ("wavelength", "wavenumber", "mz")
# Single precision whatever the type, since instruments write such numbers into text files.
_ROUNDING = float(np.finfo(np.float32).eps)
# A step this many times those on both sides of it is a stretch with no data.
_GAP = 3.5


def gaps(points: np.ndarray) -> np.ndarray:
    """For each step between ascending points, whether it leaps over a stretch left out."""
    steps = np.diff(points)
    if len(steps) < 3:
        return np.zeros(len(steps), bool)
    beside = np.pad(steps, 1, mode="reflect")
    larger = np.maximum(beside[:-2], beside[2:])
    return np.asarray((steps > _GAP * larger) & (larger > 0))


def inside(coordinate: np.ndarray, interval: tuple[float, float]) -> np.ndarray:
    """Which points lie in the interval, both ends included, in any order of axis or ends."""
    coordinate = np.asarray(coordinate)
    precision = float(np.finfo(coordinate.dtype if coordinate.dtype.kind == "f" else float).eps)
    values = np.asarray(coordinate, dtype=float)
    finite = values[np.isfinite(values)]
    low, high = (_snap(end, finite, precision) for end in sorted(interval))
    return (values >= low) & (values <= high)


def _snap(end: float, values: np.ndarray, precision: float) -> float:
    """The point that `end` differs from by rounding alone, or else `end` itself."""
    if values.size == 0 or np.isinf(end):
        return end
    nearest = float(values[np.abs(values - end).argmin()])
    if nearest == end:
        return end
    # The second term is for a zero that came out of a subtraction as 1e-17.
    rounding = _ROUNDING * abs(end) + 4 * precision * np.abs(values).max()
    if abs(nearest - end) > rounding:
        return end
    # On a fine axis far from zero, that much may be a true distance, so the step limits it.
    step = np.abs(values - nearest).min(where=values != nearest, initial=np.inf)
    return nearest if abs(nearest - end) <= step / 10 else end


def unit_of(array: xr.DataArray | xr.Dataset, axis: Hashable) -> str:
    """The unit of an axis, or "" if it has none."""
    if axis not in array.coords:
        return ""
    return str(array.coords.variables[axis].attrs.get("units") or "")


def axis_label(array: xr.DataArray | xr.Dataset, axis: Hashable) -> str:
    """The name of an axis with its unit, such as "time (ps)"."""
    return with_unit(str(axis), unit_of(array, axis))


def coordinate_of(array: xr.DataArray, axis: str) -> np.ndarray:
    """The values along an axis. An unknown axis is refused, with the ranges of the known ones."""
    if axis not in array.dims:
        known = [str(name) for name in array.dims]
        message = f"The data have no axis '{axis}': {extent(array, *known)}."
        raise refuse(f"{message} {suggest(axis, known)}", axis)
    return array[axis].to_numpy()


def extent(array: xr.DataArray, *axes: str) -> str:
    """The ranges of some axes, for a message."""
    each = ((axis, array[axis].to_numpy()) for axis in axes)
    return ", and ".join(f"{axis} runs from {v.min():.8g} to {v.max():.8g}" for axis, v in each)


def with_units(array: xr.DataArray, units: Mapping[str, str]) -> xr.DataArray:
    """The same numbers, with the units of some axes stated anew. Nothing is converted."""
    array = array.copy(deep=False)
    for axis, unit in units.items():
        if axis not in array.dims:
            coordinate_of(array, axis)
        variable = array.coords.variables[axis]
        variable.attrs = {**variable.attrs, "units": unit}
    return array


def with_values(
    array: xr.DataArray, values: np.ndarray, positions: Mapping[str, np.ndarray]
) -> xr.DataArray:
    """An array like this one, with other values at other positions along some axes."""
    coords: dict[Hashable, xr.Variable] = {
        name: variable
        for name, variable in array.coords.variables.items()
        if positions.keys().isdisjoint(variable.dims)
    }
    for axis, points in positions.items():
        coords[axis] = xr.Variable(axis, points, array[axis].attrs)
    return xr.DataArray(values, coords, array.dims, array.name, array.attrs)


def renamed(array: xr.DataArray, axes: tuple[str, ...]) -> xr.DataArray:
    """The array with `axes` as the names of its axes. Its own names may come in any order."""
    if set(axes) == set(array.dims):
        return array
    own = ", ".join(map(str, array.dims))
    if len(axes) != array.ndim:
        raise refuse(f"Give one name for each axis of the data ({own}), not {len(axes)}.")
    changes = {old: new for old, new in zip(array.dims, axes, strict=True) if old != new}
    taken = {*array.dims, *array.coords}
    for old, new in changes.items():
        if new in array.coords and array[new].dims == (old,):
            array = array.swap_dims({old: new})
        elif new in taken:
            raise refuse(
                f"'{old}' cannot be renamed '{new}', which the data already use for something "
                f"else. Give the names in the order of the data's axes: {own}."
            )
        else:
            array = array.rename({old: new})
    return array


def check_finite(array: xr.DataArray) -> None:
    """Refuse infinite values, naming the place of the first."""
    if array.dtype.kind not in "fc" or not (infinite := np.isinf(array.to_numpy())).any():
        return
    first = np.unravel_index(infinite.argmax(), array.shape)
    place = ", ".join(
        f"{axis} = {array[axis].to_numpy()[index]:.8g}"
        for axis, index in zip(array.dims, first, strict=True)
    )
    raise refuse(
        f"The data are infinite at {place} ({infinite.sum()} in all). "
        "Set such values to NaN, or leave them out with an `exclude` step."
    )


def require_real(array: xr.DataArray, purpose: str) -> xr.DataArray:
    if array.dtype.kind == "c":
        raise refuse(
            f"{purpose} takes real numbers, but these are complex. Give it their real part or "
            "their modulus, if that is what you mean."
        )
    return array


def floats(array: xr.DataArray) -> np.ndarray:
    """A copy of the values in double precision, complex if they are."""
    return array.to_numpy().astype(complex if array.dtype.kind == "c" else float)


def coordinate_names(array: xr.DataArray, along: str) -> list[str]:
    """The coordinates that expressions may use, apart from the axis `along`."""
    return [
        str(name)
        for name, variable in array.coords.variables.items()
        if along not in variable.dims and variable.dtype.kind in "fiu"
    ]


def in_units(array: xr.DataArray, units: Mapping[str, str]) -> xr.DataArray:
    """Convert the coordinates that have a unit. One without is taken to be in the unit wanted."""
    for axis, unit in units.items():
        if axis in array.coords and (own := unit_of(array, axis)) != unit:
            values = array[axis].to_numpy()
            if own and not same_unit(own, unit):
                values = convert(values, own, unit)
            array = array.assign_coords({axis: (array[axis].dims, values, {"units": unit})})
    return array


def colour_axis(array: xr.DataArray, along: str) -> str | None:
    """The axis of the light's colour, along which time zero may vary."""
    known = (axis for axis in ("wavelength", "wavenumber", "energy") if axis in array.dims)
    return next(
        (axis for axis in known if axis != along and np.ptp(array.coords.variables[axis].values)),
        None,
    )


def describe_data(array: xr.DataArray) -> str:
    lines = [f"Format: {array.attrs['format']}"] if "format" in array.attrs else []
    lines.append(f"Shape: {' x '.join(map(str, array.shape))}")
    for axis in array.dims:
        points, unit = array[axis].to_numpy(), unit_of(array, axis) or "(no unit)"
        ends = [end if isinstance(end, str) else f"{end:.8g}" for end in points[[0, -1]]]
        lines.append(f"Axis {axis}: {len(points)} points, {ends[0]} to {ends[1]} {unit}")
    values = array.to_numpy()
    missing = int(np.isnan(values).sum()) if values.dtype.kind in "fc" else 0
    if missing < values.size and values.dtype.kind == "c":
        most, total = np.nanmax(np.abs(values)), np.nansum(values, dtype=complex)
        lines.append(f"Values: complex, up to {most:.6g} in modulus, sum {total:.12g}")
    elif missing < values.size:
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

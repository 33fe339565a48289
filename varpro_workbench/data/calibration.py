"""The steps that change positions and units, and the place of `units` among them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import PlainValidator

from varpro_workbench.data.axes import coordinate_of, extent, unit_of, with_units
from varpro_workbench.data.step import Step
from varpro_workbench.data.units import convert, kind_of, same_unit
from varpro_workbench.errors import refuse, within
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import CONSTANTS, parse
from varpro_workbench.spec.fields import Label, Number, Table, describe

SPECTRAL_NAMES = {"length": "wavelength", "wavenumber": "wavenumber", "energy": "energy"}


def _expression(value: Any) -> str:
    if not isinstance(value, str):
        raise refuse(f"Expected an expression such as 'time - 0.5' but found {describe(value)}.")
    parse(value)
    return str(value)  # not a Formula, since its names are not parameters


class Calibrate(Step):
    """Replace each coordinate by an expression in it."""

    takes_complex = True

    calibrate: Table[Annotated[str, PlainValidator(_expression)]]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        for axis, text in self.calibrate.items():
            old = coordinate_of(array, axis).astype(float)
            known = {**CONSTANTS, axis: Dual(old, {axis: 1.0})}
            expression = parse(text)
            if axis not in expression.names or not known.keys() >= set(expression.names):
                raise refuse(f"'{text}' must use the name '{axis}', and otherwise numbers.", axis)
            with np.errstate(all="ignore"):
                new = expression.evaluate(known.__getitem__)
            if not (finite := np.isfinite(new.value)).all():
                raise refuse(
                    f"'{text}' is not finite at {axis} = {old[~finite][0]:.8g}: here "
                    f"{extent(array, axis)}. Mend it, or select the other points first.",
                    axis,
                )
            attrs = dict(array[axis].attrs)
            if np.any(new.slopes[axis] != 1):  # only a shift is sure to keep the unit
                attrs.pop("units", None)
            array = array.assign_coords({axis: (axis, new.value, attrs)})
        return array


class Convert(Step):
    """Put axes in other units. A spectral axis takes the name that goes with its new unit."""

    takes_complex = True

    convert: Table[Label]

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        for axis, to in self.convert.items():
            old, unit = coordinate_of(array, axis), unit_of(array, axis)
            if not unit:
                raise refuse("The axis has no unit to convert from. State it in `units`.", axis)
            with within(axis):
                new = convert(old, unit, to)
            array = array.assign_coords({axis: (axis, new, {"units": to})})
            name = (
                SPECTRAL_NAMES.get(kind_of(to), axis) if axis in SPECTRAL_NAMES.values() else axis
            )
            if name != axis:
                if name in array.dims:
                    raise refuse(f"The data have an axis '{name}' already. Rename it.", axis)
                array = array.drop_vars(name, errors="ignore").rename({axis: name})
        return array


class Multiply(Step):
    """Multiply the data by a number, as from OD to mOD."""

    takes_complex = True

    multiply: Number

    def apply(self, array: xr.DataArray) -> xr.DataArray:
        if self.multiply == 0:
            raise refuse("A factor of 0 leaves no signal. Give another.")
        with np.errstate(over="ignore"):  # what overflows is refused with its place later
            result = array.copy(deep=False, data=array.to_numpy() * np.float64(self.multiply))
        result.attrs = {key: value for key, value in array.attrs.items() if key != "units"}
        return result


def apply_steps(
    array: xr.DataArray,
    steps: tuple[Step, ...],
    units: Mapping[str, str],
    met: list[tuple[Step, xr.DataArray]] | None = None,
) -> xr.DataArray:
    """Apply `steps` in order to an array that has a coordinate on every axis.

    Each of `units` holds from the last calibration of its axis on, so later steps can convert it.
    `met` gets each step with its input.
    """
    calibrated = {
        axis: index
        for index, step in enumerate(steps)
        if isinstance(step, Calibrate)
        for axis in step.calibrate
    }
    pending = dict(units)
    for index, step in enumerate(steps):
        due = [axis for axis in pending if axis in array.dims and calibrated.get(axis, -1) < index]
        array = with_units(array, {axis: pending.pop(axis) for axis in due})
        before = array
        if met is not None:
            met.append((step, before))
        with within("prepare", index, step.key()):
            if array.dtype.kind == "c" and not step.takes_complex:
                raise refuse("This step is for real numbers, but the data are complex. Remove it.")
            array = step.apply(array)
        if isinstance(step, Convert):
            # `units` that describe the outcome would relabel the numbers and not convert them.
            outcome = [axis for axis in array.dims if axis in pending and axis not in before.dims]
            for axis in units:
                idle = axis not in pending and same_unit(units[axis], step.convert.get(axis, "?"))
                if idle or (axis in outcome and calibrated.get(axis, -1) < index):
                    message = "State the unit that the axis has before `convert`, not after it."
                    raise refuse(message, "units", axis)
    with within("units"):
        return with_units(array, pending)

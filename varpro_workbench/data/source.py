"""Where data come from, and how they are prepared."""

from __future__ import annotations

import os
import weakref
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import AfterValidator, PlainValidator, ValidationInfo, field_validator

from varpro_workbench.data.axes import check_finite, renamed
from varpro_workbench.data.calibration import apply_steps
from varpro_workbench.data.step import Step
from varpro_workbench.data.tables.naming import from_pandas
from varpro_workbench.errors import refuse, within
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.fields import FrozenDict, Label, Table, describe

# Above this many points, memory matters more than convenience.
LARGE = 2_000_000

Labelled: TypeAlias = xr.DataArray | pd.DataFrame | pd.Series


# The arrays that sources hold, by id, each with its latest settings and their outcome. An edit
# makes a new source around the same array, and should cost neither a copy nor a second preparation.
_HELD: dict[int, tuple[object, xr.DataArray] | None] = {}


def _hold(value: Any, info: ValidationInfo) -> xr.DataArray | None:
    if value is None or id(value) in _HELD:
        return value  # type: ignore[no-any-return]
    if isinstance(value, pd.DataFrame | pd.Series):
        value = from_pandas(value, info.data.get("axes"))
    if isinstance(value, xr.Dataset):
        names = ", ".join(map(str, value.data_vars))
        raise refuse(f"Expected one array but found a Dataset. Pick one of its variables: {names}.")
    if not isinstance(value, xr.DataArray):
        raise refuse(
            f"Expected an xarray.DataArray but found {describe(value)}. Open a file with "
            "vw.read(path), or label an array: "
            "xarray.DataArray(values, coords={'time': times, 'wavelength': wavelengths})."
        )
    if value.dtype.kind not in "fiuc":
        raise refuse(f"The data must be complex or real numbers, but their type is {value.dtype}.")
    if value.ndim == 0 or value.size == 0:
        raise refuse(f"The data need points along every axis, but their shape is {value.shape}.")
    if len(set(value.dims)) < value.ndim or not all(isinstance(dim, str) for dim in value.dims):
        raise refuse(f"Each axis needs a name of its own, but they are {value.dims}. Rename them.")
    # A Dask array may not fit in memory. A complex one has to.
    if value.chunks and value.size > LARGE and value.dtype.kind != "c":
        held = value.copy(deep=False)
    else:
        held = value.copy(data=np.array(value.to_numpy(), order="C"))
    return _keep(held)


def _keep(array: xr.DataArray) -> xr.DataArray:
    if not array.chunks:
        array.data.flags.writeable = False
    _HELD[id(array)] = None
    weakref.finalize(array, _HELD.pop, id(array))
    return array


def _path(value: Any) -> str | None:
    path = os.fspath(value) if isinstance(value, os.PathLike) else value
    if path is not None and not (isinstance(path, str) and path.strip()):
        raise refuse(f"Expected the name of a file but found {describe(path)}.")
    return None if path is None else str(path)


def _step(value: Any) -> Step:
    # Imported here, since some steps hold a source in their turn.
    from varpro_workbench.data.prepare import to_step

    return to_step(value)


def _distinct(axes: tuple[str, ...]) -> tuple[str, ...]:
    if not axes or len(set(axes)) < len(axes):
        raise refuse("Give each axis a name of its own, as in [time, wavelength].")
    return axes


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return FrozenDict({key: _frozen(entry) for key, entry in value.items()})
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


class Source(Spec):
    """A file or an array, what its axes are, and the steps that prepare it. It reads no file."""

    file: Annotated[str | None, PlainValidator(_path)] = None
    read: Table[Any] = FrozenDict()
    axes: Annotated[tuple[Label, ...], AfterValidator(_distinct)] | None = None
    units: Table[str] = FrozenDict()
    prepare: tuple[Annotated[Step, PlainValidator(_step)], ...] = ()
    data: Annotated[xr.DataArray | None, PlainValidator(_hold)] = None

    @field_validator("read")
    @classmethod
    def _check_options(cls, options: Mapping[str, Any]) -> Any:
        for key, place in (("path", "file"), ("axes", "axes"), ("units", "units")):
            if key in options:
                raise refuse(f"Write this as `{place}`, beside `read` and not inside it.", key)
        return _frozen(options)

    def replace(self, **changes: Any) -> Self:
        """Make a copy with some keys changed. Another `file` or `read` drops the old file's data.

        Parameters
        ----------
        **changes
            Any of its keys. Those left out stay as they are.

        Returns
        -------
        Dataset
            The copy. The original is unchanged.

        Examples
        --------
        >>> vw.Dataset(file="run.csv").replace(errors="traces")
        Dataset(file='run.csv', errors='traces')
        """
        new = super().replace(**changes)
        if "data" in changes or new.file is None or (new.file, new.read) == (self.file, self.read):
            return new
        return new.replace(data=None)

    def prepared(self) -> xr.DataArray:
        """The data, read-only, with `axes`, the `prepare` steps and `units` applied."""
        return prepared(self)

    __deepcopy__ = None  # type: ignore[assignment]  # so that a copy too gets `__setstate__`

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self.data is not None and id(self.data) not in _HELD:
            _keep(self.data)


def prepared(source: Source, mean_of_scans: bool = False) -> xr.DataArray:
    """With `mean_of_scans`, an axis `scan` that the steps have left is averaged."""
    if source.data is None:
        raise refuse("There are no data. Name a `file`, or give an array as `data`.")
    settings = (source.axes, source.units, source.prepare, mean_of_scans)
    latest = _HELD.get(id(source.data))
    if latest is None or latest[0] != settings:
        latest = _HELD[id(source.data)] = settings, _prepare(source, mean_of_scans)
    return latest[1].copy(deep=False)


def steps_met(source: Source, mean_of_scans: bool) -> list[tuple[Step, xr.DataArray]]:
    """Each step of that preparation, with its input."""
    met: list[tuple[Step, xr.DataArray]] = []
    _prepare(source, mean_of_scans, met)
    return met


def _prepare(
    source: Source, mean_of_scans: bool, met: list[tuple[Step, xr.DataArray]] | None = None
) -> xr.DataArray:
    array = source.data
    assert array is not None
    if source.axes is not None:
        with within("axes"):
            array = renamed(array, source.axes)
    array = apply_steps(_with_coordinates(array), source.prepare, source.units, met)
    if mean_of_scans and "scan" in array.dims and array.ndim > 1:
        check_finite(array)
        array = apply_steps(array, (_step({"average": {"scan": "all"}}),), {}, met)
    if not array.chunks:
        check_finite(array)  # last, so that a step can leave such values out
        array.data.flags.writeable = False
    return array


def numbers_in(labels: np.ndarray) -> np.ndarray | None:
    """None unless each is a finite number, or text that is one."""
    with suppress(ValueError, TypeError):
        if np.isfinite(numbers := labels.astype(float)).all():
            return numbers
    return None


def _with_coordinates(array: xr.DataArray) -> xr.DataArray:
    """The array with finite numbers along every axis."""
    for axis, size in array.sizes.items():
        if axis not in array.coords:
            array = array.assign_coords({axis: np.arange(size)})
        values = array.coords.variables[axis].to_numpy()
        if values.dtype.kind in "OUS" and all(isinstance(name, str | bytes) for name in values):
            numbers = numbers_in(values)
            positions = np.arange(size) if numbers is None else numbers
            own = xr.Variable(axis, positions, array.coords.variables[axis].attrs)
            array = array.assign_coords({axis: own, f"{axis}_label": (axis, values)})
        elif values.dtype.kind not in "fiu":
            raise refuse(
                f"The axis '{axis}' must hold real numbers, but its type is {values.dtype}. "
                "Replace it with assign_coords()."
            )
        elif not (finite := np.isfinite(values)).all():
            index = finite.argmin()
            raise refuse(
                f"The axis '{axis}' is {values[index]} at index {index}. "
                "Give that point a position, or drop it."
            )
    return array

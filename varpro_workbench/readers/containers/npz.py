"""NumPy's npz: one array of data, and one of positions for each of its axes."""

from __future__ import annotations

import io
import zipfile

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption, caption
from varpro_workbench.errors import suggest
from varpro_workbench.readers.file import File
from varpro_workbench.readers.reader import Reader, labelled

Shapes = dict[str, tuple[int, ...]]


class Npz(Reader):
    variable: str | None = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        return any(name.endswith(".npy") for name in file.members)

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        with file.parsed_as("npz"):
            shapes = _numeric_shapes(file)
            name = self._choose(file, shapes)
            shape = shapes.pop(name)
            if axes and len(axes) != len(shape):
                raise file.error(f"'{name}' has the shape {shape}. Give `axes` a name for each.")
            keys = _axis_keys(file, shape, shapes, axes)
            with np.load(io.BytesIO(file.content), allow_pickle=False) as arrays:
                sides = []
                for at, key in enumerate(keys):
                    said = caption(key or "")
                    named = Caption(axes[at] if axes else said.name or str(key), said.unit)
                    sides.append((named, arrays[key] if key else np.arange(shape[at])))
                    if not key:
                        file.assumed.append(f"The axis '{named.name}' counts from 0.")
                values = arrays[name]
        return labelled("NumPy npz", values, *sides)

    def _choose(self, file: File, shapes: Shapes) -> str:
        if not shapes:
            raise file.error("It holds no array of real numbers. Save the data as floats.")
        if self.variable is not None:
            return file.named("array of numbers", self.variable, shapes)
        most = max(map(len, shapes.values()))
        names = [name for name, shape in shapes.items() if len(shape) == most]
        if most == 1:
            names = [name for name in names if not caption(name).name] or names
        if len(names) > 1 and "data" not in names:
            raise file.error(f"Name the data with the option `variable`. {suggest('', names)}")
        return "data" if "data" in names else names[0]


def _numeric_shapes(file: File) -> Shapes:
    """The shapes of the arrays of real numbers, from their headers. Nothing else is unpacked."""
    shapes = {}
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as stream:
                if np.lib.format.read_magic(stream) == (1, 0):
                    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
                else:
                    shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
            file.check_size(*shape)
            if dtype.kind in "fiu" and shape:
                shapes[name.removesuffix(".npy")] = shape
    return shapes


def _axis_keys(
    file: File, shape: tuple[int, ...], others: Shapes, axes: tuple[str, ...] | None
) -> list[str | None]:
    """The array that holds each axis. Only its length or `axes` can tell: npz has no order."""
    keys: list[str | None] = []
    for at, size in enumerate(shape):
        fitting = [key for key in others if others[key] == (size,)]
        if axes:
            named = [key for key in others if axes[at] in (key, caption(key).name)]
            if named and not set(named) & set(fitting):
                raise file.error(
                    f"'{named[0]}' does not have the {size} values of axis {at + 1} of the data. "
                    "Give `axes` in the order of the data's shape."
                )
            rest = [key for key in fitting if not {key, caption(key).name} & set(axes)]
            fitting = [key for key in fitting if key in named] or rest
        else:
            fitting = [key for key in fitting if caption(key).name] or fitting
        if len(fitting) > 1 or (not fitting and not axes) or (fitting and fitting[0] in keys):
            raise file.error(
                f"It is not clear which arrays are the axes of the data, of shape {shape}. "
                "Name them in that order with `axes`, as in axes=['time', 'wavelength']."
            )
        keys.append(fitting[0] if fitting else None)
    return keys

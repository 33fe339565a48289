"""General formats that hold named arrays."""

from __future__ import annotations

import io
import zipfile

import numpy as np
import xarray as xr

from varpro_workbench.data.axes import unit_of
from varpro_workbench.data.tables.labels import Caption, caption
from varpro_workbench.data.units import kind_of
from varpro_workbench.errors import suggest
from varpro_workbench.readers.file import File, Reader, labelled

# netCDF-4 and classic netCDF, as xarray and pyglotaran write them.

_HDF5 = b"\x89HDF\r\n\x1a\n"
# How xarray stores an array that has no name, or the name of one of its axes.
_UNNAMED = "__xarray_dataarray_variable__"


class NetCDF(Reader):
    marks = (_HDF5, b"CDF\x01", b"CDF\x02")

    variable: str | None = None

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        group, _, name = (self.variable or "").rpartition("/")
        with file.parsed_as("netCDF"), variables_of(file, group) as dataset:
            array = dataset[_choose(file, dataset, name)]
            for part in (array, *array.coords.values()):
                file.check_size(*part.shape)
            array = _whole_numbers(array.load())
        if array.dtype.kind not in "fiu" or not array.ndim or not array.size:
            raise file.error(
                f"The variable '{array.name}' is no array of real numbers. "
                "Name another with the option `variable`."
            )
        for axis in array.dims:
            if axis in array.coords and axis not in array.xindexes:
                array = array.set_xindex([axis])
        array, meant = array.drop_encoding(), spectral_name(array)
        if "spectral" in array.dims and meant not in (*array.dims, *array.coords):
            file.assumed.append(f"The axis 'spectral' is the {meant}.")
            array = array.rename(spectral=meant)
        array.name = None if array.name == _UNNAMED else array.name
        return array.assign_attrs(format="netCDF")


def _choose(file: File, dataset: xr.Dataset, wanted: str) -> str:
    names = [str(name) for name in dataset.data_vars]
    if wanted:
        return file.named("variable", wanted, names)
    arrays = [name for name in names if dataset[name].ndim]
    if len(arrays) == 1:
        return arrays[0]
    if "data" in arrays:
        return "data"
    if "varpro_workbench_format" in dataset.attrs:
        raise file.error(
            "This is a saved result. Open it with vw.Result.load, or name one of its arrays with "
            "the option `variable`, as in 'datasets/data/residual'."
        )
    hint = suggest("", arrays) if arrays else "Write one in a group as 'group/name'."
    raise file.error(f"Name one of its arrays with the option `variable`. {hint}")


def variables_of(file: File, group: str) -> xr.Dataset:
    """The file's variables, not yet loaded, so that their sizes can be checked first."""
    hdf5 = file.head.startswith(_HDF5)
    return xr.open_dataset(
        io.BytesIO(file.content),
        engine="h5netcdf" if hdf5 else "scipy",
        backend_kwargs={"phony_dims": "sort", "group": group or None} if hdf5 else {},
        # A delay in "seconds" is a number, not a date.
        decode_times=False,
        decode_timedelta=False,
        create_default_indexes=False,
    )


def _whole_numbers(array: xr.DataArray) -> xr.DataArray:
    """Counts stay integers, unless some are missing. xarray makes floats of any that could be."""
    stored = array.encoding.get("dtype", array.dtype)
    packed = array.encoding.keys() & {"scale_factor", "add_offset", "_Unsigned"}
    if stored.kind in "iu" and array.dtype.kind == "f" and not packed and array.notnull().all():
        return array.astype(stored.newbyteorder("="))
    return array


def spectral_name(array: xr.DataArray) -> str:
    """pyglotaran calls its second axis `spectral`, whatever that measures."""
    kind = kind_of(unit_of(array, "spectral"))
    return kind if kind in ("wavenumber", "energy") else "wavelength"


# NumPy's npz: one array of data, and one of positions for each of its axes.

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

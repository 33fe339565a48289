"""netCDF-4 and classic netCDF, as xarray and pyglotaran write them."""

from __future__ import annotations

import io

import xarray as xr

from varpro_workbench.data.axes import unit_of
from varpro_workbench.data.units import kind_of
from varpro_workbench.errors import suggest
from varpro_workbench.readers.file import File
from varpro_workbench.readers.reader import Reader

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

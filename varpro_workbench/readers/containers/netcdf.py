"""netCDF-4 and classic netCDF, as xarray and pyglotaran write them."""

from __future__ import annotations

import io

import xarray as xr

from varpro_workbench.data.axes import unit_of
from varpro_workbench.data.tables.labels import caption
from varpro_workbench.data.units import kind_of
from varpro_workbench.readers.containers.picking import chosen
from varpro_workbench.readers.file import File, Reader

SIGNATURE = b"\x89HDF\r\n\x1a\n"
# How xarray stores an array that has no name, or the name of one of its axes.
_UNNAMED = "__xarray_dataarray_variable__"


class NetCDF(Reader):
    marks = (SIGNATURE, b"CDF\x01", b"CDF\x02")

    variable: str | None = None

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        with file.parsed_as("netCDF"):
            group, _, name = _choose(file, self.variable).rpartition("/")
        with file.parsed_as("netCDF"), variables_of(file, group) as dataset:
            array = dataset[name]
            for part in (array, *array.coords.values()):
                file.check_size(*part.shape)
            array = _with_positions(file, _whole_numbers(array.load()), dataset)
        if array.dtype.kind not in "fiuc" or not array.ndim or not array.size:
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


def _choose(file: File, wanted: str | None) -> str:
    """The data's name, with its group. Groups are looked into if the top one has no arrays."""
    group, _, name = (wanted or "").rpartition("/")
    with variables_of(file, group) as dataset:
        shapes = {str(key): own.shape for key, own in dataset.data_vars.items()}
        if name:
            return f"{group}/{file.named('variable', name, shapes)}"
        if "varpro_workbench_format" in dataset.attrs and "data" not in shapes:
            raise file.error(
                "This is a saved result. Open it with vw.Result.load, or name one of its arrays "
                "with the option `variable`, as in 'datasets/data/residual'."
            )
        if shapes.get("data"):
            return f"{group}/data"
        shapes = {f"{group}/{key}".lstrip("/"): shape for key, shape in shapes.items() if shape}
    if not shapes and file.head.startswith(SIGNATURE):
        shapes = _nested(file)
    if not shapes:
        raise file.error("It holds no array of real numbers. Save the data as floats.")
    # Its dimensions tie an array to its positions, so any matrix is complete.
    return chosen(file, shapes, None, lambda key: len(shapes[key]) > 1)


def _nested(file: File) -> dict[str, tuple[int, ...]]:
    import h5py

    with h5py.File(io.BytesIO(file.content)) as root:
        nodes: dict[str, h5py.HLObject] = {}
        root.visititems(nodes.__setitem__)
        return {name: own.shape for name, own in nodes.items() if "DIMENSION_LIST" in own.attrs}


def _with_positions(file: File, array: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """An axis with no coordinate takes the one variable along it that is named as an axis."""
    for axis in (axis for axis in array.dims if axis not in array.coords):
        along = [
            own
            for key, own in dataset.data_vars.items()
            if own.dims == (axis,) and key != array.name and caption(str(key)).name
            if own.dtype.kind in "fiu"
        ]
        if len(along) == 1:
            file.assumed.append(f"The positions along '{axis}' are '{along[0].name}'.")
            array = array.assign_coords({axis: along[0].variable.load()})
    return array


def variables_of(file: File, group: str) -> xr.Dataset:
    """The file's variables, not yet loaded, so that their sizes can be checked first."""
    hdf5 = file.head.startswith(SIGNATURE)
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

import h5netcdf
import numpy as np
import pytest
import xarray as xr

from varpro_workbench.errors import WorkbenchError
from varpro_workbench.readers import read


def cube(dtype="f8"):
    return xr.DataArray(
        np.arange(24).reshape(4, 3, 2).astype(dtype),
        dims=("time", "wavelength", "x"),
        coords={
            "time": ("time", [-1.0, 0, 0, 7], {"units": "seconds"}),
            "wavelength": ("wavelength", np.array([600, 500, 400], "i4"), {"units": "nm"}),
            "line": ("wavelength", ["a", "<b>", "=1+1"]),
            "temperature": 77.0,
        },
        attrs={"units": "mOD"},
    )


@pytest.mark.parametrize(
    ("engine", "dtype"),
    [("h5netcdf", kind) for kind in ("f8", "f4", "u2", "i8")] + [("scipy", "f8"), ("scipy", "i4")],
)
@pytest.mark.parametrize("name", [None, "signal"])
def test_an_array_reads_back_the_same(tmp_path, engine, dtype, name):
    array = cube(dtype).rename(name)
    array.to_netcdf(tmp_path / "a.bin", engine=engine)
    found = read(tmp_path / "a.bin")
    xr.testing.assert_identical(found, array.assign_attrs(format="netCDF", assumed=""))
    assert found.dtype == dtype
    assert found.sel(wavelength=500).shape == (4, 2)


def test_counts_stay_whole_unless_one_is_missing(tmp_path):
    array = cube("i4").rename("n")
    for fill, missing in ((-1, 0), (5, 1)):
        array.to_netcdf(tmp_path / "a.nc", engine="h5netcdf", encoding={"n": {"_FillValue": fill}})
        found = read(tmp_path / "a.nc")
        assert (found.dtype.kind, found.isnull().sum()) == ("if"[missing], missing)


def test_the_variable_is_chosen_or_asked_for(tmp_path):
    path = tmp_path / "a.nc"
    xr.Dataset({"fitted": cube(), "data": 2 * cube()}).to_netcdf(path, engine="h5netcdf")
    assert read(path).max() == 46
    assert read(path, variable="fitted").max() == 23
    with pytest.raises(WorkbenchError, match="Did you mean 'fitted'"):
        read(path, variable="fited")
    xr.Dataset({"a": cube(), "b": cube()}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(WorkbenchError, match=r"`variable`.*a, b"):
        read(path)


@pytest.mark.parametrize(("unit", "name"), [("", "wavelength"), ("cm-1", "wavenumber")])
def test_the_spectral_axis_gets_its_plain_name(tmp_path, unit, name):
    array = cube().rename(wavelength="spectral")
    array.spectral.attrs["units"] = unit
    array.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert read(tmp_path / "a.nc").dims == ("time", name, "x")
    assert read(tmp_path / "a.nc", axes=array.dims).equals(array)


@pytest.mark.parametrize("variable", ["data", "time"])
def test_a_huge_claim_is_refused_before_it_is_loaded(tmp_path, variable):
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions = {"time": 10**12}
        for name in {"data", variable}:
            file.create_variable(name, ("time",), float, chunks=(100,))
    with pytest.raises(WorkbenchError, match="claims 1000000000000 points"):
        read(tmp_path / "a.nc")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_a_file_cut_short_is_refused(tmp_path, engine):
    path = tmp_path / "a.nc"
    cube().to_netcdf(path, engine=engine)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(WorkbenchError, match=r"a\.nc: It cannot be read as netCDF"):
        read(path)

"""Our netCDF beside xarray's own, in both directions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varpro_workbench as vw
from varpro_workbench.analysis import netcdf
from varpro_workbench.analysis.storage import write_groups

ATTRS = {"text": "µs <b>", "nothing": "", "number": 1.5, "whole": 3, "several": np.arange(3.0)}
CASES = {
    "plain": xr.Dataset(
        {"a": (("x", "n"), np.arange(6.0).reshape(3, 2).T, ATTRS), "b": ((), np.nan)},
        {"x": ("x", [2.0, 1.0], {"units": "ps"})},
        ATTRS | {"long": "x" * 100_000},
    ),
    "types": xr.Dataset(
        {kind: ("x", np.array([1, 0], kind)) for kind in ("f4", "i1", "u2", "i8", "c8", "c16", "?")}
    ),
    "texts": xr.Dataset(
        {"bytes": ("x", [b"ab", b"c"]), "one": ((), "é")},
        {"x": ["", "Кювета"], "objects": ("x", np.array(["a", "bc"], object))},
    ),
    "coordinates": xr.Dataset(
        {"a": (("x", "y"), np.eye(2))},
        {"z": 3.0, "both": (("y", "x"), [[1, 2], [3, 4]]), "alone": ("n", [1, 2, 3])},
    ),
    "dates": xr.Dataset(coords={"day": pd.date_range("2020-01-01", periods=3).as_unit("ns")}),
    "empty": xr.Dataset({"a": (("x", "n"), np.ones((2, 0)))}, {"n": np.array([], str)}),
    "counts": xr.Dataset({"a": (("x", "y"), np.arange(20_000).reshape(100, 200) % 3)}),
    "a dimension's name": xr.Dataset({"x": (("x", "y"), np.eye(2)), "a": ("x", [1.0, 2.0])}),
}


@pytest.mark.parametrize("name", CASES)
def test_xarray_reads_what_we_write_and_we_what_it_does(name, tmp_path):
    given, ours, theirs = CASES[name], str(tmp_path / "ours.nc"), str(tmp_path / "theirs.nc")
    write_groups(ours, {"": CASES["plain"].isel(x=[0]), "in/side": given})
    given.to_netcdf(theirs, group="in/side", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset(ours, group="in/side", engine="h5netcdf"), given)
    wanted = xr.load_dataset(theirs, group="in/side", engine="h5netcdf", decode_times=False)
    for path in (ours, theirs):
        found = netcdf.read(path, lambda size: None)["in/side"]
        xr.testing.assert_identical(found, wanted)
        assert list(found) == list(wanted)
        assert dict(found.dtypes) == dict(wanted.dtypes)


def test_an_array_in_chunks_is_written_whole(tmp_path):
    given = CASES["counts"]
    write_groups(str(tmp_path / "a.nc"), {"": given.chunk(x=60, y=70)})
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc", engine="h5netcdf"), given)


@pytest.mark.parametrize(
    "given",
    [
        xr.Dataset({"a/b": ("x", [1.0])}),
        xr.Dataset({"a": ("x", np.array([1, "b"], object))}),
        xr.Dataset({"a": (("x", "y"), np.eye(2))}, {"x": [1, 2], "y": [1, 2]}).stack(z=["x", "y"]),
    ],
)
def test_what_netcdf_cannot_hold_is_refused(given, tmp_path):
    with pytest.raises(vw.WorkbenchError, match="Rename or drop it"):
        write_groups(str(tmp_path / "a.nc"), {"": given})
    assert not list(tmp_path.iterdir())

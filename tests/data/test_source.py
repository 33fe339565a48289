import numpy as np
import pytest
import xarray as xr

from varpro_workbench.data.source import Source
from varpro_workbench.errors import WorkbenchError


@pytest.fixture
def array():
    return xr.DataArray(np.ones((2, 3)), coords={"t": [0.0, 1], "w": [4, 5, 6]})


def test_the_data_are_a_private_copy(array):
    source = Source(data=array)
    array[0, 0] = 7
    assert source.prepared().max() == 1
    with pytest.raises(ValueError, match="read-only"):
        source.prepared().values[0, 0] = 2


def test_data_never_outlive_their_file(array):
    source = Source(file="a.csv", data=array)
    assert source.replace(file="b.csv").data is None
    assert source.replace(read={"decimal": ","}).data is None
    assert source.replace(file="b.csv", data=2 * array).prepared().max() == 2
    for harmless in ({"file": "a.csv"}, {"file": None}, {"units": {"t": "s"}}):
        assert source.replace(**harmless).data is source.data


def test_an_edit_is_prepared_anew(array):
    source = Source(data=array, axes=["time", "wavelength"], units={"time": "ps"})
    assert source.prepared().time.units == "ps"
    assert source.replace(prepare=[{"every": {"wavelength": 2}}]).prepared().shape == (2, 2)
    assert source.prepared().shape == (2, 3)


def test_steps_are_written_as_they_were_given():
    steps = [
        {"mask": {"below": -10, "equal": [4095]}},
        {"join": {"scan": [{"file": "b.csv", "prepare": [{"multiply": 2}]}]}},
        {"average": {"scan": "all", "time": 2}},
        {"subtract": {"file": "solvent.csv", "factor": 0.5}},
        {"remove_singular": {"components": [1], "of": {"file": "residual.nc"}}},
    ]
    source = Source(file="a.csv", prepare=steps)
    assert source.to_dict() == {"file": "a.csv", "prepare": steps}
    assert source.replace(file="a.csv") == source


def test_axes_without_numbers_are_counted():
    found = Source(data=xr.DataArray(np.ones((2, 2)), {"s": ["a", "b"]}, ("t", "s"))).prepared()
    assert (found.t.values.tolist(), found.s_label.values.tolist()) == ([0, 1], ["a", "b"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (lambda a: {"data": a.values}, "Expected an xarray.DataArray"),
        (lambda a: {"data": a.to_dataset(name="x")}, "Pick one of its variables: x"),
        (lambda a: {"data": a > 0}, "real numbers"),
        (lambda a: {"data": a[:0]}, "points along every axis"),
        (lambda a: {"data": a.where(a.w != 5, np.inf)}, "infinite at t = 0, w = 5"),
        (lambda a: {"data": a.assign_coords(t=[0, np.nan])}, "nan at index 1"),
        (lambda a: {"data": a, "axes": ["time"]}, "one name for each axis"),
        (lambda a: {"data": a, "axes": ["x", "t"]}, "cannot be renamed 't'"),
        (lambda a: {"data": a, "read": {"axes": ["x"]}}, "beside `read`"),
        (lambda a: {"file": "a.csv"}, "There are no data"),
    ],
)
def test_refusals(array, keys, message):
    with pytest.raises(WorkbenchError, match=message):
        Source(**keys(array)).prepared()

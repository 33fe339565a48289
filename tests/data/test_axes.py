import numpy as np
import xarray as xr

from varpro_workbench.data.axes import axis_label, inside, with_units


def test_an_end_that_differs_by_rounding_is_included():
    assert inside(np.arange(5) * 0.1, (0.3, 0.1)).tolist() == [False, True, True, True, False]
    assert inside(np.float32([0.1, 0.2, 0.3]), (0.1, 0.3)).all()
    assert inside(np.array([0.3 - 0.1 * 3, 1]), (0, np.inf)).all()


def test_close_points_are_still_told_apart():
    assert inside(1e9 + np.arange(4), (1e9 + 0.5, 1e9 + 2.5)).tolist() == [False, True, True, False]
    assert inside(np.arange(3) * 1e-15, (1e-15, 1)).tolist() == [False, True, True]


def test_stating_a_unit_leaves_the_original_alone():
    array = xr.DataArray([1.0], coords={"time": [0]})
    assert axis_label(with_units(array, {"time": "ps"}), "time") == "time (ps)"
    assert axis_label(array, "time") == "time"

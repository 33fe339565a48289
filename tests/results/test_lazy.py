"""A result's variables are computed when they are read, and behave as plain arrays."""

import copy
import pickle

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from varpro_workbench.plots import plot_data
from varpro_workbench.results import lazy, outputs
from varpro_workbench.results.result import solution_of

TIMES, NM = np.linspace(-1, 20, 50), np.linspace(400, 500, 6)


@pytest.fixture(params=["small", "large"])
def result(request, monkeypatch):
    if request.param == "large":
        for module in (lazy, outputs, plot_data):
            monkeypatch.setattr(module, "LARGE", 10)
    irf = {"type": "gaussian", "center": "c * (wavelength - 450)", "fwhm": 0.5}
    model = vw.Model(
        irf=irf, terms=[{"type": "parallel", "names": ["A", "B"], "rates": ["a", "b"]}]
    )
    true, axes = {"a": 1.0, "b": 0.1, "c": 0.002}, {"time": TIMES, "wavelength": NM}
    data = vw.simulate(model, true, axes, {"A": NM / 400, "B": 400 / NM}, noise=0.01, seed=1)
    return vw.Analysis(datasets={"d": data}, model=model, parameters=true).fit()


def test_values_do_not_wait_for_their_errors(result):
    arrays, worked_out = result.datasets["d"], vars(solution_of(result))
    values = {k: v.values for k, v in arrays.items() if not k.endswith("_stderr")}
    assert not {"covariance", "amplitude_errors"} & worked_out.keys()
    for at in range(len(NM)):
        basis = arrays["basis"].isel(wavelength=at).values
        solved = np.linalg.lstsq(basis, arrays["data"].isel(wavelength=at).values)[0]
        np.testing.assert_allclose(values["amplitude"][at], solved, rtol=1e-9)
    assert (arrays["amplitude_stderr"] > 0).all()
    assert "amplitude_errors" in worked_out


def test_each_has_the_shape_and_type_that_it_promised(result):
    for variable in result.datasets["d"].variables.values():
        assert (variable.shape, variable.dtype) == (variable.values.shape, variable.values.dtype)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda a: pickle.loads(pickle.dumps(a))])  # noqa: S301
def test_an_unread_dataset_can_be_copied(result, copied):
    other = copied(result.datasets["d"])
    xr.testing.assert_identical(other, result.datasets["d"])
    other["amplitude"][0, 0] = 7
    assert other["amplitude"][0, 0] == 7 != result.datasets["d"]["amplitude"][0, 0]


def test_writing_into_one_variable_changes_no_other(result):
    arrays, wanted = result.datasets["d"], outputs.result_dataset(solution_of(result), "d").load()
    for key in ("basis", "amplitude", "fitted"):
        arrays[key].values[...] = 0
        assert not arrays[key].any()
    for key in ("residual", "decay_spectrum", "amplitude_stderr"):
        xr.testing.assert_identical(arrays[key], wanted[key])


def test_a_plot_reads_one_row_in_its_own_order_and_unit(result):
    falling = result.datasets["d"]["data"][::-1, ::-1].assign_attrs(units="OD")
    fit = result.analysis.replace(datasets={"d": falling}).fit(max_iterations=0)
    data, wanted = plot_data.PlotData(fit, units={"signal": "mOD"}), result.datasets["d"]
    wanted = wanted.isel(wavelength=1)
    np.testing.assert_allclose(data.row("fitted", 1), 1000 * wanted["fitted"], atol=1e-6)
    np.testing.assert_allclose(data.row("basis", 1, "component"), wanted["basis"], atol=1e-12)


@pytest.mark.parametrize("result", ["small"], indirect=True)
def test_a_small_variable_prints_its_numbers_and_has_views(result):
    arrays = result.datasets["d"]
    arrays["residual"].isel(time=slice(2))[...] = 5
    assert (arrays["residual"].isel(time=1) == 5).all()
    assert repr(arrays) == repr(arrays.compute())
    assert type(arrays["amplitude"].data) is np.ndarray

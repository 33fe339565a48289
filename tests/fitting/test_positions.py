"""Positions and coordinates that differ between datasets, or between data and other arrays."""

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests import scenario as s

FEW = np.array([540.0, 570.0, 600.0, 630.0])
MODEL = {"irf": s.IRF, "terms": [s.CHAIN]}


def small(seed=0, wavelengths=FEW, **values):
    return s.measurement(seed, wavelengths=np.array(wavelengths, float), **values)


def at_two_temperatures(second, **model):
    datasets = {
        "cold": small().assign_coords(temperature=((), 280.0, {"units": "K"})),
        "warm": small(1, k1=0.7).assign_coords(temperature=second),
    }
    law = {"k1": {"expression": "k0 + slope * (temperature - 280)"}, "k0": 0.4, "slope": 0.02}
    return s.analysis(datasets=datasets, parameters=law, model=MODEL | model)


def test_a_parameter_follows_a_coordinate_that_each_dataset_has_one_value_of():
    result = at_two_temperatures(300.0).fit()
    assert list(result.parameters["k1"].value.dataset) == ["cold", "warm"]
    s.assert_recovers(result, {"k1": [0.5, 0.7], "slope": 0.01})


def test_such_a_coordinate_is_converted_or_refused_if_its_units_differ():
    celsius = ((), 26.85, {"units": "°C"})
    with pytest.raises(vw.WorkbenchError, match="temperature: K"):
        at_two_temperatures(celsius).fit()
    s.assert_recovers(
        at_two_temperatures(celsius, units={"temperature": "K"}).fit(), {"slope": 0.01}
    )


def test_copies_exist_only_where_the_parameter_is_used():
    datasets = {
        "other": {"data": small(1, FEW + 10), "use": {"t0": 0}},
        "own": small(t0=0.1),
    }
    parameters = {"t0": {"value": 0.05, "per": "wavelength"}}
    result = s.analysis(
        datasets=datasets, parameters=parameters, amplitudes={"shared": False}
    ).fit()
    assert result.degrees_of_freedom == 1600 - 16 - 3 - 4
    np.testing.assert_array_equal(result.parameters["t0"].value.wavelength, FEW)
    np.testing.assert_allclose(result.datasets["own"].time_zero, result.parameters["t0"].value)
    s.assert_recovers(result, {"t0": 0.1})
    assert result.analysis.fit(max_iterations=0).rss == pytest.approx(result.rss)


def test_copies_that_only_a_derived_value_uses_keep_their_own_values():
    gain = {"value": 1, "fixed": True, "per": "wavelength", "copies": {570: {"value": 7}}}
    parameters = {"gain": gain, "scaled": {"expression": "gain * k1"}}
    result = s.analysis(small(), parameters=parameters).fit(max_iterations=0)
    np.testing.assert_allclose(result.parameters["scaled"].value, [0.7, 4.9, 0.7, 0.7])


def test_repeated_positions_are_linked_in_their_order():
    datasets = {"a": small(0, [540, 570, 570, 540]), "b": small(1, [570, 540, 570, 540])}
    result = s.analysis(datasets=datasets).fit(max_iterations=0)
    assert result.linked == {"a": 4, "b": 4}
    first, second = (each.amplitude.values for each in result.datasets.values())
    np.testing.assert_array_equal(first[[1, 0, 2, 3]], second)


def test_repeated_positions_keep_their_own_errors():
    data = small(0, [540, 570, 570, 600])
    errors = xr.DataArray([1.0, 2, 4, 8], {"wavelength": data.wavelength})
    dataset = {"errors": errors, "prepare": [{"select": {"wavelength": [550, 700]}}]}
    result = s.analysis(data, dataset=dataset).fit(max_iterations=0)
    np.testing.assert_allclose(1 / result.datasets["s"].weight[0], [2, 4, 8])
    with pytest.raises(vw.WorkbenchError, match="more errors than data at wavelength = 570"):
        s.analysis(data, dataset=dataset | {"prepare": [{"every": {"wavelength": 2}}]}).fit()


def test_datasets_that_cannot_share_for_their_axes_say_so():
    cube = xr.concat([small(), small(1)], xr.DataArray([280.0, 290.0], dims="temperature"))

    def warned(**rules):
        analysis = s.analysis(datasets={"cube": cube, "flat": small(2)}, amplitudes=rules)
        return s.warned(analysis.fit(max_iterations=0), "not shared", "shared_over")

    assert warned()
    assert warned(shared=True)
    assert not warned(shared=False)
    assert not warned(shared_over=["temperature"])


def test_simulate_takes_labelled_amplitudes_by_position():
    spectrum = xr.DataArray([1.0, 2, 3, 4], {"wavelength": FEW})
    coords = {"time": s.TIMES, "wavelength": FEW}
    data = vw.simulate(MODEL, s.TRUTH, coords, {"A": spectrum[::-1], "B": 0})
    np.testing.assert_allclose(data, np.outer(s.populations()[:, 0], spectrum), atol=1e-12)
    moved = spectrum.assign_coords(wavelength=FEW + 5)
    with pytest.raises(vw.WorkbenchError, match="no amplitude for wavelength = 540"):
        vw.simulate(MODEL, s.TRUTH, coords, {"A": moved, "B": 0})


def test_a_bootstrap_of_copies_along_an_axis_called_sample():
    parameters = {"k1": {"value": 0.6, "per": "sample"}}
    result = s.analysis(small().rename(wavelength="sample"), parameters=parameters).fit()
    refits = result.bootstrap(3)
    np.testing.assert_allclose(refits.stderr("k1"), refits.samples["k1"].values.std(0, ddof=1))
    assert refits.interval("k1")[0].dims == ("sample",)


def test_a_chain_of_ties_across_datasets_needs_one_value_of_its_factor():
    rules = [
        {"component": "B", "to": "A", "dataset": "a", "factor": "f"},
        {"component": "A", "dataset": "b", "to": "B", "to_dataset": "a"},
    ]

    def fit(factor, **use):
        return s.analysis(
            datasets={"a": {"data": small(), "use": use}, "b": small(1)},
            parameters={"f": factor},
            amplitudes={"shared": False, "equal": rules},
        ).fit(max_iterations=0)

    first, second = (each.amplitude for each in fit(2).datasets.values())
    np.testing.assert_allclose(second.sel(component="A"), first.sel(component="B"))
    for differing in (lambda: fit(2, f=3), lambda: fit({"value": 2, "per": "dataset"})):
        with pytest.raises(vw.WorkbenchError, match="factor differs"):
            differing()


def named(seed=0):
    data = small(seed).drop_vars("wavelength").rename(wavelength="well")
    return data.assign_coords(well=["a", "b", "c", "d"])


def test_named_points_are_shared_by_name():
    def fit(second):
        datasets = {"one": named(), "two": second}
        return s.analysis(datasets=datasets, amplitudes={"shared": True}).fit()

    shuffled = fit(named(1)[:, [2, 0, 3, 1]])
    assert shuffled.rss == pytest.approx(fit(named(1)).rss, rel=1e-9)
    s.assert_recovers(shuffled)
    assert fit(named(1).assign_coords(well=["d", "e", "f", "g"])).linked == {"one": 1, "two": 1}


def test_copies_at_one_position_have_names_of_their_own():
    datasets = {"one": named()[:, :1], "two": named(1)[:, 1:2]}
    analysis = s.analysis(datasets=datasets, parameters={"t0": {"value": 0, "per": "well"}})
    result = analysis.fit()
    assert result.profile("t0[0#2]").value == pytest.approx(result.parameters["t0"].value[1])
    assert "t0[0#2]" in repr(result)
    assert result.analysis.fit(max_iterations=0).rss == pytest.approx(result.rss)


def test_errors_and_amplitudes_are_matched_by_name():
    given = xr.DataArray([4.0, 3.0, 2.0, 1.0], {"well": ["d", "c", "b", "a"]})

    def weights(errors):
        return s.analysis(named(), dataset={"errors": errors}).fit().datasets["s"].weight[0]

    np.testing.assert_allclose(1 / weights(given), [1, 2, 3, 4])
    np.testing.assert_allclose(1 / weights(given.assign_coords(well=list("wxyz"))), given)
    with pytest.raises(vw.WorkbenchError, match="no error for the well 'd'"):
        weights(given[1:])
    coords = {"time": [0], "well": list("abcd")}
    made = vw.simulate({"terms": [{"type": "offset"}]}, {}, coords, {"offset": given})
    np.testing.assert_allclose(made[0], [1, 2, 3, 4])


def test_a_position_that_rounding_moved_off_zero_finds_its_error():
    times = np.arange(-1, 9, 0.1)
    assert times[10] != 0
    errors = xr.DataArray(1 + np.arange(100.0), {"time": times.round(6)})
    result = s.analysis(small(times=times), dataset={"errors": errors}).fit(max_iterations=0)
    np.testing.assert_allclose(1 / result.datasets["s"].weight[:, 0], errors)

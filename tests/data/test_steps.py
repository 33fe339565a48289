import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from varpro_workbench.data.source import Source
from varpro_workbench.errors import WorkbenchError


def plane(times=(-2, -1, 0, 1, 2, 10), wavelengths=(400, 500, 600), unit="ps"):
    """Linear along both axes, so that means and interpolations are known exactly."""
    time = xr.DataArray(np.array(times, float), dims="time", attrs={"units": unit})
    wavelength = xr.DataArray(
        np.array(wavelengths, float), dims="wavelength", attrs={"units": "nm"}
    )
    values = np.add.outer(time.values, wavelength.values / 100)
    return xr.DataArray(values, coords={"time": time, "wavelength": wavelength})


def run(array, *steps, **keys):
    before = array.copy()
    found = Source(data=array, prepare=steps, **keys).prepared()
    assert array.identical(before)
    return found


def test_calibrate_keeps_the_unit_only_in_a_shift():
    found = run(plane(), {"calibrate": {"time": "time - 1", "wavelength": "5 + 2 * wavelength"}})
    assert_array_equal(found.wavelength, [805, 1005, 1205])
    assert (found.time[0], found.time.units, found.wavelength.attrs) == (-3, "ps", {})


@pytest.mark.parametrize("direction", [1, -1])
def test_intervals_include_their_ends_in_any_order(direction):
    data = plane()[::direction]
    assert sorted(run(data, {"select": {"time": [2, 0]}}).time) == [0, 1, 2]
    assert sorted(run(data, {"select": {"time": [2, None]}}).time) == [2, 10]
    assert sorted(run(data, {"exclude": {"time": [-1, 2]}}).time) == [-2, 10]


def test_exclude_on_two_axes_and_every():
    found = run(plane(), {"exclude": {"time": [0, 1], "wavelength": [500, 600]}})
    assert_array_equal(np.argwhere(np.isnan(found.values)), [[2, 1], [2, 2], [3, 1], [3, 2]])
    assert run(plane(), {"every": {"time": 2}}).equals(plane([-2, 0, 2]))


def test_a_baseline_skips_missing_values():
    data = plane()
    data[0, 1] = data[:2, 2] = np.nan
    found = run(data, {"subtract_baseline": {"time": [-2, -1]}})
    assert_allclose(found[-1], [11.5, 11, np.nan])


def test_convert_renames_a_spectral_axis_and_leaves_the_values():
    found = run(plane(), {"convert": {"time": "fs", "wavelength": "cm-1"}})
    assert_allclose(found.wavenumber, [25000, 20000, 1e7 / 600])
    assert (found.time[-1], found.time.units) == (10000, "fs")
    assert_array_equal(found, plane())
    assert_array_equal(run(plane(), {"multiply": 1000}), 1000 * plane())


def test_units_hold_after_calibrate_and_before_convert():
    steps = {"calibrate": {"time": "2 * time"}}, {"convert": {"time": "ps"}}
    found = run(plane(unit=""), *steps, units={"time": "ns"})
    assert (found.time[-1], found.time.units) == (20000, "ps")
    for axis, to, name in (("time", "ns", "time"), ("wavelength", "eV", "energy")):
        with pytest.raises(WorkbenchError, match="before `convert`"):
            run(plane(), {"convert": {axis: to}}, units={name: to})


def test_average_neighbours_repeats_or_all():
    assert run(plane([0, 4, 1, 3, 9]), {"average": {"time": 2}}).identical(plane([0.5, 3.5, 9]))
    assert run(plane([9, 4, 3]), {"average": {"time": 2}}).equals(plane([6.5, 3]))
    data = plane([0.1, 0.1, 0.1, 5]).copy(data=[[1, 1, np.nan], [2, np.nan, np.nan]] * 2)
    found = run(data, {"average": {"time": "repeats"}})
    assert_allclose(found[0], [4 / 3, 1, np.nan])
    assert_array_equal(found.time, [0.1, 5])
    trace = run(plane(), {"average": {"wavelength": "all"}})
    assert trace.equals(plane().sel(wavelength=500, drop=True))


def test_an_average_over_two_axes_weighs_every_value_alike():
    data = plane([0, 1], [400, 500]).copy(data=[[1, np.nan], [2, 6]])
    assert run(data, {"average": {"time": 2, "wavelength": 2}}).item() == 3


def test_bins_of_counts_are_counts():
    counts = plane((-2, -1, 0, 2, 4, 7)).copy(data=np.full((6, 3), 200, np.uint8))
    found = run(counts, {"bin": {"time": 3, "wavelength": 2}})
    assert (found.values.tolist(), found.dtype.kind) == ([[1200], [1200]], "i")
    assert_allclose(found.time, [-1, 13 / 3])
    assert found.wavelength.item() == 450


def test_mask_by_value():
    data = plane([0], [1, 2, 3, 4, 5]).copy(data=np.float32([[-21, 0.1, 4, 5, np.inf]]))
    found = run(data, {"mask": {"below": -1, "above": 4, "equal": 0.1}})
    assert_array_equal(found, [[np.nan, np.nan, 4, np.nan, np.nan]])


@pytest.mark.parametrize("counts", [False, True])
def test_spikes_go_but_edges_peaks_and_noise_stay(counts):
    rng, time = np.random.default_rng(1), np.arange(-100, 300)
    signal = 1000 * np.exp(-time / 20) * (time >= 0) + 500 * np.exp(-(((time - 200) / 3) ** 2))
    signal = np.tile(signal[:, None], 20) + 0.1
    values = rng.poisson(signal).astype(float) if counts else rng.normal(signal, 2)
    spikes = [(30, 1), (150, 4), (151, 4), (380, 0)]
    for at in spikes:
        values[at] += 400
    values[29, 1] = np.nan
    data = plane(time, range(20)).copy(data=values)
    found = run(data, {"mask_spikes": {"time": 6}})
    assert [*map(tuple, np.argwhere(np.isnan(found.values)))] == [(29, 1), *spikes]


def test_join_sorts_converts_and_keeps_overlaps():
    late = plane([10, 20]).assign_coords(time=("time", [0.01, 0.02], {"units": "ns"}))
    found = run(plane([0, 10]), {"join": {"time": [late.T, plane([-5])]}})
    assert found.identical(plane([-5, 0, 10, 10, 20]))


def test_joined_windows_lose_no_point():
    red = plane([0, 1, 7], [700]).assign_coords(time=[0.01, 1, 7])
    found = run(plane([0, 1, 2], [400]), {"join": {"wavelength": red}})
    assert_array_equal(found.time, [0, 1, 2, 7])
    assert_array_equal(found, [[4, 7], [5, 8], [6, np.nan], [np.nan, 14]])
    assert found.time.units == "ps"


def test_scans_are_stacked_and_averaged():
    steps = {"join": {"scan": [plane() + 1, plane()[::-1] + 5]}}, {"average": {"scan": "all"}}
    assert run(plane(), steps[0]).sizes["scan"] == 3
    assert run(plane(), *steps).equals(plane() + 2)


def test_a_solvent_run_is_prepared_interpolated_and_scaled():
    solvent = {"data": plane([20, 0.5, -3], [300, 700]).T, "prepare": [{"multiply": 2}]}
    assert_allclose(run(plane(), {"subtract": {**solvent, "factor": 0.25}}), plane() / 2, atol=1e-7)
    spectrum = plane().sel(time=0, drop=True)
    assert_array_equal(run(plane(), {"subtract": Source(data=spectrum)})[-1], [10, 10, 10])


def test_a_gap_in_the_solvent_does_not_spread():
    solvent = plane([-2, -1, 0, 1, 2, 5, 10])
    solvent[5] = np.nan
    assert_array_equal(run(plane(), {"subtract": solvent}), 0)


def test_singular_components_of_the_data_or_of_a_residual():
    residual = plane().copy(data=np.random.default_rng(0).normal(size=(6, 3)))
    left, values, right = np.linalg.svd(residual)
    second = values[1] * np.outer(left[:, 1], right[1])
    assert_allclose(run(residual, {"remove_singular": {"components": 2}}), residual - second)
    step = {"remove_singular": {"components": [2], "of": residual.T[:, ::-1]}}
    assert_allclose(run(plane(), step), plane() - second)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"selct": {}}, "Did you mean 'select'"),
        ({"select": {}}, "names no axis"),
        ({"select": {"tme": [0, 1]}}, r"prepare\[0\].select.tme: .*Did you mean 'time'"),
        ({"select": {"time": [50, 60]}}, "time runs from -2 to 10"),
        ({"every": {"time": 0}}, "1 or more"),
        ({"exclude": {"time": [-9, 99]}}, "leaves no data"),
        ({"calibrate": {"time": "log(time)"}}, "not finite at time = -2"),
        ({"calibrate": {"time": "time + k"}}, "otherwise numbers"),
        ({"convert": {"time": "nm"}}, "Cannot convert ps"),
        ({"multiply": 0}, "no signal"),
        ({"average": {"time": "some"}}, "'repeats' or 'all'"),
        ({"average": {"time": "all", "wavelength": "all"}}, "single number"),
        ({"bin": {"time": 7}}, "only 5 points in a row"),
        ({"mask": {}}, "Say which values"),
        ({"mask": {"above": 0, "below": 9}}, "leaves no data"),
        ({"mask_spikes": {"time": 1}}, "plain noise"),
        ({"join": {"time": "b.csv"}}, r"join.time\[0\]: There are no data"),
        ({"join": {"time": []}}, "join.time: Name the data to join"),
        ({"join": {"time": "b.csv", "scan": "c.csv"}}, "one axis"),
        ({"join": {"time": plane(wavelengths=[1, 2])}}, "share no point"),
        ({"join": {"scan": plane([0, 0, 1])}}, "repeats the value 0"),
        ({"join": {"time": plane().rename(wavelength="x")}}, "Set their `axes`"),
        ({"subtract": plane([0, 10])}, "do not cover the data"),
        ({"subtract": {"fle": "b.csv"}}, "subtract.fle: .*Did you mean 'file'"),
        ({"remove_singular": {"components": 4}}, "only 3 components"),
        ({"remove_singular": {"components": []}}, "Name a component"),
        ({"remove_singular": {"components": 1, "of": plane([0, 1])}}, "not at the data's points"),
    ],
)
def test_a_step_that_cannot_work_says_why(step, message):
    with pytest.raises(WorkbenchError, match=message):
        run(plane(), step)


def test_a_dead_pixel_does_not_spoil_its_pool():
    counts = np.full((2, 2, 3), 5.0)
    counts[0, 1] = np.nan
    image = xr.DataArray(counts, dims=["y", "x", "time"])
    pooled = Source(data=image, prepare=[{"pool": {"photons": 100}}]).prepared()
    assert pooled.values.tolist() == [[15, 15, 15]]

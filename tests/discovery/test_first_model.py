"""What `vw.fit` takes some data for."""

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw

TIMES = np.linspace(0, 50, 200)


@pytest.mark.parametrize("fast", [0.5, 2])
@pytest.mark.parametrize("seed", range(4))
def test_counts_that_start_at_their_peak_get_no_pulse(fast, seed):
    mean = 1e4 * np.exp(-TIMES / fast) + 300 * np.exp(-TIMES / 10)
    data = xr.DataArray(np.random.default_rng(seed).poisson(mean), {"time": TIMES})
    result = vw.fit(data, "A -> B -> ground")
    assert result.analysis.model.irf is None
    assert result.lifetimes["data"].value.values == pytest.approx([fast, 10], rel=0.1)


def test_a_camera_with_read_noise_gives_no_counts_and_a_lasting_state_is_its_offset():
    times = np.linspace(0, 30, 40)
    values = np.random.default_rng(0).normal(1000 + 800 * np.exp(-times / 5), 150, (12, 12, 40))
    sides = {"y": np.arange(12), "x": np.arange(12), "time": times}
    result = vw.fit(xr.DataArray(values.astype(np.uint16), sides), "A -> B")
    assert result.analysis.options.noise == "gaussian"
    assert result.analysis.model.components == ("A", "B")
    rate = result.parameters["k1"]
    assert abs(rate.value - 0.2) < 3 * rate.stderr


@pytest.mark.parametrize(
    ("name", "dim"), [("timp/25_650-75_2700.txt", False), ("flim/ptu_stack_FLIM_z10.ptu", True)]
)
def test_an_image_gets_the_lifetimes_of_flim_and_is_pooled_if_it_is_dim(reference, name, dim):
    file = reference / "data" / name
    result, theirs = vw.fit(file, "A -> ground; B -> ground"), vw.flim.fit(file)
    (expected,) = theirs.lifetimes.values()
    assert result.lifetimes["data"].value.values == pytest.approx(expected.value.values, rel=0.005)
    assert any("pooled" in each for each in result.assumed) == dim
    assert vw.flim.maps(result)["mean_lifetime"].dims == ("y", "x")

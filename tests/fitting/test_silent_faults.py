"""Inputs that could give a wrong number, or lose work, without a word."""

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests.fitting.errors.simulations import MODEL, Setup

TIMES = np.linspace(0, 10, 101)
DECAY = xr.DataArray(np.exp(-0.5 * TIMES), {"time": TIMES})
ONE_RATE = {"model": {"terms": [{"type": "parallel", "rates": ["k"]}]}, "parameters": {"k": 0.3}}


@pytest.mark.parametrize("step", ["bin", "average"])
@pytest.mark.parametrize("gap", [[1.05, 3.25], [1.05, 1.15], [0.05, 2], [7, 9.95]])
def test_no_bin_spans_a_gap(step, gap):
    dataset = vw.Dataset(data=DECAY, prepare=[{"exclude": {"time": gap}}, {step: {"time": 4}}])
    times = dataset.prepared().time.values
    assert not ((times >= gap[0]) & (times <= gap[1])).any()
    rate = vw.Analysis(datasets={"d": dataset}, **ONE_RATE).fit().parameters["k"].value
    assert rate == pytest.approx(0.5, rel=1e-6 if step == "bin" else 2e-3)


@pytest.mark.parametrize(
    "times",
    [
        np.r_[np.arange(30) / 10, 3 + np.arange(30)],
        np.geomspace(0.1, 1e6, 12),
        np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 60)),
    ],
)
def test_an_uneven_axis_has_no_gaps(times):
    ones = xr.DataArray(np.ones(len(times)), {"time": times})
    assert vw.Dataset(data=ones, prepare=[{"bin": {"time": 4}}]).prepared().sum() == len(times)


def test_times_as_text_are_numbers():
    data = DECAY.assign_coords(time=[f"{each:.1f}" for each in TIMES])
    result = vw.Analysis(datasets={"d": data}, **ONE_RATE).fit()
    assert result.parameters["k"].value == pytest.approx(0.5)
    assert result.warnings == []


@pytest.mark.parametrize(
    "data", [DECAY.drop_vars("time"), DECAY.assign_coords(time=[f"t{n}" for n in range(101)])]
)
def test_an_axis_with_no_numbers_is_named(data):
    result = vw.Analysis(datasets={"d": data}, **ONE_RATE).fit()
    assert any("The axis 'time' has no numbers" in each for each in result.warnings)


def test_a_file_that_was_read_is_not_written_over(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text(text := DECAY.rename("signal").to_series().to_csv())
    result = vw.Analysis(datasets={"d": vw.read(path)[:90]}, **ONE_RATE).fit()
    with pytest.raises(vw.WorkbenchError, match="holds these data"):
        result.export(path)
    assert path.read_text() == text
    result.save(tmp_path / "fit.nc")
    assert str(tmp_path).encode() not in (tmp_path / "fit.nc").read_bytes()


def test_a_result_is_not_saved_over_a_history(tmp_path):
    from varpro_workbench.results.storage import load_history, save_history

    analysis, path = vw.Analysis(datasets={"d": DECAY}, **ONE_RATE), str(tmp_path / "bench.nc")
    first, second = analysis.fit(max_iterations=1), analysis.fit()
    save_history(path, second, [first, second])
    for write in (second.save, second.export):
        with pytest.raises(vw.WorkbenchError, match="other fits would be lost"):
            write(path)
    assert len(load_history(path)[1]) == 2


@pytest.mark.parametrize(("name", "asks"), [("Ground", True), ("GS", True), ("product", False)])
def test_a_state_named_like_the_sink_is_asked_about(name, asks):
    model = {"terms": [{"type": "scheme", "initial": {"A": 1}, "reactions": {f"A -> {name}": "k"}}]}
    result = vw.Analysis(datasets={"d": DECAY}, model=model, parameters={"k": 0.3}).fit()
    assert any(f"Is '{name}' the ground state?" in each for each in result.warnings) == asks


def test_time_zeros_start_from_their_own_traces():
    setup = Setup(160, 30)
    setup.times = np.concatenate([np.linspace(-2, 3, 110), np.geomspace(3.1, 100, 50)])
    mean = setup.model([0.5, 0.05, 0.0, 1.0], setup.spectra + 0.2)
    data = setup.array(np.random.default_rng(0).normal(mean, 0.003))
    model = MODEL | {"irf": {"type": "gaussian", "center": "t0", "sigma": 0.1}}
    starts = {"k1": 0.4, "k2": 0.06, "t0": {"value": 0, "per": "wavelength"}}
    analysis = vw.Analysis(datasets={"d": data}, model=model, parameters=starts)
    found = analysis.fit().parameters["t0"].value
    np.testing.assert_allclose(found, (setup.colours - 600) / 100, atol=0.01)
    assert (analysis.fit(max_iterations=0).parameters["t0"].value == 0).all()

import tracemalloc

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests import scenario as s


@pytest.fixture(scope="module")
def best():
    return s.analysis().fit()


def test_recovers_the_truth_with_no_warning(best):
    s.assert_recovers(best)
    assert best.warnings == []
    assert best.degrees_of_freedom == 10200 - 4 - 102


@pytest.mark.parametrize("method", ["golub_pereyra", "finite_difference", "alternating"])
def test_every_method_finds_the_same_minimum_and_errors(best, method):
    result = s.analysis().fit(method=method)
    assert result.converged
    for name, wanted in best.parameters.items():
        assert result.parameters[name].value == pytest.approx(wanted.value, abs=wanted.stderr / 20)
        assert result.parameters[name].stderr == pytest.approx(wanted.stderr, rel=1e-3)


@pytest.mark.parametrize("kind", ["sequential", "parallel"])
@pytest.mark.parametrize("first", [0.01, 0.1, 1, 10, 100])
@pytest.mark.parametrize("second", [0.01, 0.1, 1, 10, 100])
def test_far_starts_reach_the_fit(best, kind, first, second):
    starts = {"k1": 0.5 * first, "k2": 0.05 * second}
    result = s.analysis(terms=[s.CHAIN | {"type": kind}], parameters=starts).fit()
    assert result.converged
    assert result.rss == pytest.approx(best.rss, rel=1e-7)


@pytest.mark.parametrize(("signal", "time"), [(1e9, 1), (1e-9, 1), (1, 1e3), (1e-9, 1e-12)])
def test_units_do_not_matter(best, signal, time):
    data = (s.measurement() * signal).assign_coords(time=s.TIMES * time)
    factors = {"k1": 1 / time, "k2": 1 / time, "t0": time, "sigma": time}
    result = s.analysis(data, parameters={k: v * factors[k] for k, v in s.STARTS.items()}).fit()
    assert result.warnings == []
    for name, factor in factors.items():
        found, wanted = result.parameters[name], best.parameters[name]
        assert found.value / factor == pytest.approx(wanted.value, abs=wanted.stderr / 100)
        assert found.stderr / factor == pytest.approx(wanted.stderr, rel=1e-4)


def test_a_width_that_starts_between_two_points_is_found(best):
    assert s.analysis(parameters={"sigma": 1e-4}).fit().rss == pytest.approx(best.rss)


def test_a_model_that_is_zero_everywhere_has_not_converged():
    result = s.analysis(parameters={"t0": 500}).fit()
    assert not result.converged
    assert s.warned(result, "zero at every point")


@pytest.mark.parametrize("factor", [1e-150, 1e150])
def test_data_beyond_the_range_of_their_squares_are_refused(factor):
    with pytest.raises(vw.WorkbenchError, match="Rescale"):
        s.analysis(s.measurement() * factor).fit()


def test_noiseless_data_converge_to_the_truth():
    result = s.analysis(s.measurement(noise=0)).fit()
    assert result.converged
    assert result.warnings == []
    assert s.values(result) == pytest.approx(s.TRUTH, abs=1e-9)


def test_data_of_zeros_determine_nothing():
    result = s.analysis(s.measurement() * 0).fit()
    assert all(np.isinf(each.stderr) for each in result.parameters.values())
    assert s.warned(result, "Undetermined")


def test_no_iterations_solves_for_the_amplitudes_alone():
    result = s.analysis().fit(max_iterations=0)
    expected, rss, *_ = np.linalg.lstsq(s.populations(**s.STARTS), s.measurement().values)
    np.testing.assert_allclose(result.datasets["s"].amplitude, expected.T, atol=1e-10)
    assert result.rss == pytest.approx(rss.sum())
    assert s.values(result) == s.STARTS
    assert not result.converged


def test_the_limit_stops_a_fit_that_can_then_go_on(best):
    result = s.analysis().fit(max_iterations=2)
    assert (result.converged, result.iterations) == (False, 2)
    assert s.warned(result, "limit of 2")
    assert result.analysis.fit().rss == pytest.approx(best.rss, rel=1e-9)


def test_progress_and_history_tell_the_same_story():
    seen = []
    result = s.analysis().fit(progress=seen.append)
    assert [each.iteration for each in seen] == list(range(1, result.iterations + 1))
    assert [each.rss for each in seen] == result.history.rss.values[1:].tolist()
    assert (np.diff(result.history.rss) <= 0).all()
    assert seen[-1].values == s.values(result)
    assert seen[0].result().rss == seen[0].rss


@pytest.mark.parametrize("signal", [KeyboardInterrupt, StopIteration])
def test_an_interrupted_fit_can_be_shown_plotted_saved_and_resumed(best, signal, tmp_path):
    def stop(progress):
        if progress.iteration == 2:
            raise signal

    result = s.analysis().fit(progress=stop)
    assert (result.converged, result.stop, result.iterations) == (False, "interrupted", 2)
    assert "interrupted" in repr(result)
    assert result.plot().data
    result.save(tmp_path / "fit.nc")
    assert vw.Result.load(tmp_path / "fit.nc").analysis.fit().rss == pytest.approx(best.rss)


def test_a_bound_holds_and_is_reported():
    result = s.analysis(parameters={"k1": {"value": 0.7, "min": 0.6}}).fit()
    fixed = s.analysis(parameters={"k1": {"value": 0.6, "fixed": True}}).fit()
    assert result.converged
    assert (result.parameters["k1"].value, result.parameters["k1"].status) == (0.6, "at bound")
    assert result.rss == pytest.approx(fixed.rss, rel=1e-8)
    assert s.warned(result, "At a bound", "k1")


def one_trace(x, y, expression, **parameters):
    term = {"type": "function", "name": "a", "expression": expression}
    model = {"along": "x", "terms": [term]}
    return vw.Analysis(
        datasets={"d": xr.DataArray(y, {"x": x})}, model=model, parameters=parameters
    )


def test_a_step_into_nan_is_rejected():
    x, tried = np.linspace(1, 10, 40), []

    @vw.term
    def root(x, edge):
        tried.append(edge)
        return np.sqrt(x - edge)

    analysis = one_trace(x, 3 * np.sqrt(x - 0.99), "x", edge=-20)
    result = analysis.replace(model={"along": "x", "terms": [root(name="a", edge="edge")]}).fit()
    assert max(tried) > 1
    assert result.points == 40
    assert result.parameters["edge"].value == pytest.approx(0.99)


def test_a_start_that_gives_nan_is_refused_with_its_place():
    x = np.linspace(1, 10, 10)
    with pytest.raises(vw.WorkbenchError, match="'a' is not a finite number at x = 1 "):
        one_trace(x, x, "sqrt(x - edge)", edge=3).fit()


def test_many_starts_escape_a_local_minimum_and_are_seeded():
    x = np.linspace(0, 10, 200)
    analysis = one_trace(x, np.sin(3 * x), "sin(w * x)", w={"value": 1, "min": 0.5, "max": 5})
    assert analysis.fit().rss > 10
    first, second = (analysis.fit(starts=12, seed=3) for _ in range(2))
    assert first.parameters["w"].value == pytest.approx(3)
    assert first.minima == second.minima
    assert len(first.minima) == 12


def test_fitting_twice_changes_nothing():
    data = s.measurement()
    data[3, 4] = np.nan
    before = data.copy(deep=True)
    analysis = s.analysis(data, dataset={"weights": [{"time": [0, 1], "factor": 0.5}]})
    assert s.values(analysis.fit()) == s.values(analysis.fit())
    xr.testing.assert_identical(data, before)
    assert data.values.flags.writeable


def test_memory_stays_a_small_multiple_of_long_data():
    data = s.measurement(times=np.linspace(-2, 100, 20_000))
    s.analysis().fit().plot()
    tracemalloc.start()
    result = s.analysis(data).fit()
    assert result.warnings == []
    result.plot()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * data.nbytes


@pytest.mark.parametrize("chirp", [0, 0.6])
def test_one_line_needs_no_starts(chirp):
    delay = chirp * (s.WAVELENGTHS - 600) / 200
    clean = [s.populations(t0=t0) @ own for t0, own in zip(delay, s.spectra(), strict=True)]
    data = s.measurement() - s.measurement(noise=0) + np.transpose(clean)
    result = vw.fit(data, "A -> B -> ground")
    s.assert_recovers(result, {"k1": 0.5, "k2": 0.05, "fwhm": 0.23548})
    lit = s.spectra()[:, 0] > 0.2
    assert abs(result.datasets["data"].time_zero.values - delay)[lit].max() < 0.01


def test_one_line_does_not_spend_a_decay_on_an_artifact():
    pulse = np.exp(-0.5 * (s.TIMES / 0.1) ** 2)
    data = s.measurement() + 30 * np.outer(pulse, np.cos(s.WAVELENGTHS / 30))
    result = vw.fit(data, "A -> B -> ground")
    assert "Components: A, B, artifact" in repr(result)
    s.assert_recovers(result, {"k1": 0.5, "k2": 0.05})


def test_a_number_restarts_every_copy_that_is_not_fixed_singly():
    copies = {"a": {"value": 0.01, "fixed": True}, "b": {"value": 0.02, "max": 1}}
    analysis = s.analysis(
        datasets=dict.fromkeys("abc", s.measurement()),
        parameters={"t0": {"value": 0.03, "per": "dataset", "copies": copies}},
    )
    again = analysis.fit().analysis.with_parameters(t0=0.05)
    assert again.fit(max_iterations=0).parameters["t0"].value.values.tolist() == [0.01, 0.05, 0.05]
    assert again.parameters["t0"].copies["b"].max == 1


def test_one_line_keeps_a_real_decay_that_is_faster_than_the_pulse():
    result = vw.fit(s.measurement(k1=15, noise=0.002), "A -> B -> ground")
    assert result.analysis.model.components == ("A", "B")
    s.assert_recovers(result, {"k1": 15, "k2": 0.05})


def test_one_line_adds_no_response_where_the_data_show_no_rise():
    times = np.linspace(1, 100, 200)
    result = vw.fit(s.measurement(times=times), "A -> B; B -> ground")
    assert result.analysis.model.irf is None
    s.assert_recovers(result, {"k1": 0.5, "k2": 0.05})


def test_auto_says_when_it_cannot_estimate():
    terms = [{"type": "sequential", "rates": ["k1", "ratio * k1"]}]
    analysis = s.analysis(terms=terms, parameters=dict.fromkeys([*s.STARTS, "ratio"], "auto"))
    with pytest.raises(vw.WorkbenchError, match=r"parameters\.ratio: Its start cannot"):
        analysis.fit()
    result = analysis.with_parameters(ratio={"min": 0, "max": 1}).fit()
    s.assert_recovers(result, {"k1": 0.5, "ratio": 0.1})


def test_finite_differences_move_a_start_of_zero_whatever_its_unit():
    data = s.measurement(wavelengths=np.array([540.0, 600.0, 630.0]), t0=0.05)
    data = data.assign_coords(time=s.TIMES * 1e-12)
    starts = {"k1": 0.7e12, "k2": 0.03e12, "t0": 0, "sigma": 0.13e-12}
    result = s.analysis(data, parameters=starts).fit(method="finite_difference")
    s.assert_recovers(result, {"t0": 0.05e-12, "k1": 0.5e12})

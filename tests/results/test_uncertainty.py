from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.linalg import expm

import varpro_workbench as vw
from tests import scenario as s


@pytest.fixture(scope="module")
def result():
    return s.analysis().fit()


@pytest.fixture(scope="module")
def full(result):
    """The best values and their covariance in the problem with every amplitude a parameter."""

    def model(p):
        return (s.populations(s.TIMES, *p[:4]) @ p[4:].reshape(51, 2).T).ravel()

    best = np.append(list(s.values(result).values()), result.datasets["s"].amplitude)
    jacobian = slopes(model, best)
    return best, np.linalg.inv(jacobian.T @ jacobian) * result.rss / 10094


def slopes(function, p):
    return np.transpose([(function(p + h) - function(p - h)) / 2e-6 for h in 1e-6 * np.eye(len(p))])


def assert_propagated(function, full, value, stderr):
    best, covariance = full
    jacobian = slopes(lambda p: np.ravel(function(p[:4], p[4:].reshape(51, 2))), best)
    np.testing.assert_allclose(value, function(best[:4], best[4:].reshape(51, 2)), atol=1e-10)
    expected = np.sqrt(np.einsum("ij,jk,ik->i", jacobian, covariance, jacobian))
    np.testing.assert_allclose(np.ravel(stderr), expected, rtol=1e-4, atol=1e-12)


def test_covariance_and_amplitude_errors(result, full):
    np.testing.assert_allclose(result.covariance, full[1][:4, :4], rtol=1e-4)
    np.testing.assert_allclose(result.correlation.values.diagonal(), 1)
    own = result.datasets["s"]
    assert_propagated(lambda p, a: a, full, own.amplitude, own.amplitude_stderr)


def test_derived_values_and_lifetimes(result, full):
    found = result.derive("1 / (k1 + k2) + t0 * wavelength")
    assert found.value.dims == ("wavelength",)
    assert_propagated(
        lambda p, a: 1 / (p[0] + p[1]) + p[2] * s.WAVELENGTHS, full, found.value, found.stderr
    )
    lifetimes = result.lifetimes["s"]
    assert_propagated(lambda p, a: 1 / p[:2], full, lifetimes.value, lifetimes.stderr)
    with pytest.raises(vw.WorkbenchError, match="Did you mean 'sigma'"):
        result.derive("sigm")


def test_decay_and_evolution_spectra(result, full):
    def decay_spectra(p, a):
        share = p[0] / (p[0] - p[1])
        return a @ [[1, 0], [-share, share]]

    own = result.datasets["s"]
    assert_propagated(decay_spectra, full, own.decay_spectrum, own.decay_spectrum_stderr)
    assert_propagated(lambda p, a: a, full, own.evolution_spectrum, own.evolution_spectrum_stderr)
    parallel = s.analysis(terms=[s.CHAIN | {"type": "parallel"}]).fit().datasets["s"]
    for key in ("evolution_spectrum", "evolution_spectrum_stderr", "decay_spectrum_stderr"):
        np.testing.assert_allclose(parallel[key], own[key], rtol=1e-3, atol=1e-6)


def test_spectra_at_any_delay_are_free_of_the_chirp(result, full):
    delays = np.array([-0.1, 0.05, 3.3])
    found = result.spectra_at(delays)
    assert_propagated(
        lambda p, a: a @ s.populations(delays, p[0], p[1], 0, p[3]).T,
        full,
        found.spectrum,
        found.spectrum_stderr,
    )
    chirped = result.analysis.model.replace(irf=s.IRF | {"center": "t0 + (wavelength - 600) / 900"})
    other = result.analysis.replace(model=chirped).fit(max_iterations=0)
    curves = s.populations(delays, **s.values(result) | {"t0": 0})
    expected = other.datasets["s"].amplitude.values @ curves.T
    np.testing.assert_allclose(other.spectra_at(delays).spectrum, expected, atol=1e-12)


def test_the_decays_of_a_cycle_rebuild_its_populations():
    reactions = {"A -> B": "k1", "B -> C": 0.6, "C -> A": 0.5, "C -> ground": "k2"}
    model = {"terms": [{"type": "scheme", "initial": {"A": 1}, "reactions": reactions}]}
    own = s.analysis(model=model).fit(max_iterations=0).datasets["s"]
    angles = 2 * np.pi * own.decay_frequency.values * 3
    turns = np.where(np.arange(3) == 0, np.cos(angles), np.sin(angles)) + (angles == 0)
    rebuilt = (np.exp(-3 / own.lifetime.values) * turns) @ own.decay_matrix.values
    matrix = np.array([[-0.7, 0, 0.5], [0.7, -0.6, 0], [0, 0.6, -0.53]])
    np.testing.assert_allclose(rebuilt, expm(3 * matrix)[:, 0])


def test_equal_rates_have_lifetimes_but_no_decay_spectra():
    terms = [{"type": "sequential", "rates": ["k1", "k1"]}]
    result = s.analysis(terms=terms).fit(max_iterations=0)
    own = result.datasets["s"]
    np.testing.assert_allclose(own.lifetime, 1 / 0.7)
    np.testing.assert_allclose(own.lifetime_stderr, result.derive("1 / k1").stderr)
    assert own.decay_spectrum.isnull().all()


def test_oscillations_have_amplitude_and_phase_spectra():
    t, phase = s.TIMES[s.TIMES > 0], np.linspace(-2, 2, 51)
    clean = 0.7 * np.exp(-0.3 * t[:, None]) * np.cos(2 * np.pi * 0.4 * t[:, None] - phase)
    data = s.labelled(np.random.default_rng(0).normal(clean, 0.02), t)
    model = {"terms": [{"type": "oscillation", "name": "o", "rate": "k", "frequency": "f"}]}
    result = vw.Analysis(datasets={"s": data}, model=model, parameters={"k": 0.2, "f": 0.38}).fit()
    own = result.datasets["s"].sel(oscillation="o")
    for key, truth in [("oscillation_amplitude", 0.7), ("oscillation_phase", phase)]:
        assert 0.7 < np.sqrt((((own[key] - truth) / own[f"{key}_stderr"]) ** 2).mean()) < 1.3


def test_a_product_is_determined_though_its_factors_are_not(result):
    terms = [{"type": "sequential", "rates": ["a * b", "k2"]}]
    found = s.analysis(
        terms=terms, parameters={"a": 1, "b": 0.7, "k1": {"expression": "a * b"}}
    ).fit()
    assert found.converged
    assert found.parameters["a"].stderr == found.parameters["b"].stderr == np.inf
    assert s.warned(found, "Undetermined: a and b")
    for name in ("k1", "k2"):
        assert found.parameters[name].stderr == pytest.approx(result.parameters[name].stderr, 1e-3)
    assert np.isfinite(found.datasets["s"].amplitude_stderr).all()
    assert (found.profile("a").low < 0.01, found.profile("a").high) == (True, np.inf)


@pytest.mark.parametrize("scale", ["idle", "1 + 0 * idle", 1])
def test_a_parameter_with_no_effect_is_undetermined(result, scale):
    found = s.analysis(dataset={"scale": scale}, parameters={"idle": 2}).fit()
    assert found.parameters["idle"].stderr == np.inf
    assert s.warned(found, "ndetermined", "idle")
    assert found.parameters["k1"].stderr == pytest.approx(result.parameters["k1"].stderr, 1e-3)
    assert np.isinf(found.datasets["s"].amplitude_stderr).all() == (scale == "idle")


def test_the_verdict_on_models_that_are_wrong():
    single = s.analysis(terms=[{"type": "parallel", "rates": ["k2"]}]).fit()
    assert s.warned(single, "Structure is left")
    assert s.warned(single, "Unused", "k1")
    slow = s.analysis(s.measurement(k2=2e-4)).fit()
    assert s.warned(slow, "too long")
    quick = s.analysis(parameters={"k1": 500}).fit(max_iterations=0)
    assert s.warned(quick, "0.002 ps is too short")
    growing = s.analysis(s.measurement(k2=-0.01), parameters={"k2": {"value": 0.01, "min": -1}})
    assert s.warned(growing.fit(), "negative")


@pytest.mark.parametrize(
    "term",
    [
        s.CHAIN,
        {"type": "scheme", "initial": {"A": 1}, "reactions": {"B -> ground": "k2", "A -> B": "k1"}},
    ],
    ids=["sequential", "scheme"],
)
def test_a_fast_step_after_a_slow_one_is_said_to_fit_in_either_order(term):
    usual, swapped = (
        s.analysis(terms=[term], parameters=dict(zip(["k1", "k2"], starts, strict=True)))
        for starts in [(0.5, 0.05), (0.05, 0.5)]
    )
    assert usual.fit().warnings == []
    assert swapped.fit().rss == pytest.approx(usual.fit().rss)
    assert s.warned(swapped.fit(), "B decays faster than it is formed")
    assert not s.warned(swapped.with_parameters(k2={"fixed": True}).fit(), "faster")
    assert not s.warned(swapped.replace(amplitudes={"nonnegative": True}).fit(), "faster")


def test_an_axis_with_a_name_that_results_use_is_refused_plainly():
    result = s.analysis(s.measurement().rename(wavelength="decay")).fit()
    for read in (lambda: result.datasets["s"], lambda: result.lifetimes):
        with pytest.raises(vw.WorkbenchError, match="Rename that coordinate"):
            read()


@pytest.mark.parametrize("seed", range(12))
def test_a_right_model_gets_no_warning(seed):
    wavelengths = np.linspace(550, 650, [1, 3, 10, 200][seed % 4])
    assert s.analysis(s.measurement(seed, wavelengths=wavelengths)).fit().warnings == []


def test_profile_ends_are_where_a_refit_passes_the_f_test():
    result = s.analysis(s.measurement(noise=0.5, wavelengths=s.WAVELENGTHS[15:35:2])).fit()
    profile, left = result.profile("k1", level=0.9), result.degrees_of_freedom
    for end in (profile.low, profile.high):
        held = result.analysis.with_parameters(k1={"value": end, "fixed": True}).fit()
        ratio = (held.rss / result.rss - 1) * left
        assert ratio == pytest.approx(stats.f.ppf(0.9, 1, left), rel=0.01)
    assert profile.high - profile.value > 1.2 * (profile.value - profile.low)
    assert profile.rss.min() == pytest.approx(result.rss)


def test_a_profile_stops_at_a_bound(result):
    limit = result.parameters["k1"].value + result.parameters["k1"].stderr
    assert result.analysis.with_parameters(k1={"max": limit}).fit().profile("k1").high == limit


def test_a_profile_refuses_what_is_not_a_minimum_or_not_free(result):
    with pytest.raises(vw.WorkbenchError, match="not the minimum"):
        s.analysis().fit(max_iterations=0).profile("k1")
    with pytest.raises(vw.WorkbenchError, match="not a free parameter"):
        result.profile("k3")


def test_the_region_of_a_nearly_linear_problem_is_its_ellipse(result):
    outline = result.region("k1", "sigma", points=8)
    offsets = np.array([outline[n] - result.parameters[n].value for n in ("k1", "sigma")])
    block = result.covariance.sel(parameter=["k1", "sigma"], other=["k1", "sigma"])
    distances = (offsets * np.linalg.solve(block, offsets)).sum(axis=0)
    np.testing.assert_allclose(distances, stats.chi2.ppf(0.95, 2), rtol=0.06)


@pytest.mark.parametrize("kind", ["residual", "parametric"])
def test_the_bootstrap_agrees_with_the_standard_errors(result, kind):
    found = result.bootstrap(100, kind=kind)
    assert found.failed == 0
    for name, estimate in result.parameters.items():
        assert found.stderr(name) == pytest.approx(estimate.stderr, rel=0.25)
        assert found.interval(name)[0] < estimate.value < found.interval(name)[1]
    ratio = found.amplitude_stderr["s"] / result.datasets["s"].amplitude_stderr
    assert float(ratio.mean()) == pytest.approx(1, abs=0.05)


def test_a_seeded_bootstrap_does_not_depend_on_its_executor(result):
    with ThreadPoolExecutor(2) as pool:
        pooled = result.bootstrap(25, seed=4, executor=pool)
    xr.testing.assert_equal(pooled.samples["k1"], result.bootstrap(25, seed=4).samples["k1"])
    assert pooled.stderr("k1") != result.bootstrap(25, seed=5).stderr("k1")


@pytest.mark.parametrize("measured", [False, True])
def test_spectra_at_a_delay_read_each_term_at_that_time(measured):
    times, zero = np.linspace(0, 10, 51), "0.2 * (wavelength - 500)"
    irf = {"type": "gaussian", "center": f"2 + {zero}", "sigma": 0.2}
    if measured:
        shape = xr.DataArray(np.exp(-10 * (times - 2) ** 2), {"time": times})
        irf = {"type": "measured", "data": shape, "shift": zero}
    terms = [
        {"type": "parallel", "rates": ["k"]},
        {"type": "function", "name": "drift", "expression": "time"},
        {"type": "artifact", "center": 2.6},
    ]
    model, coords = {"irf": irf, "terms": terms}, {"time": times, "wavelength": [501, 503]}
    data = vw.simulate(model, {"k": 0.5}, coords, {"A": 1, "drift": 0.1, "artifact": 2})
    result = vw.Analysis(datasets={"s": data}, model=model, parameters={"k": 0.5}).fit()
    expected = [data[11:16, 0], data[13:18, 1]]
    np.testing.assert_allclose(result.spectra_at(times[:5]).spectrum, expected, atol=1e-9)


def test_the_other_order_is_not_offered_where_it_fits_worse():
    swapped = s.analysis(parameters={"k1": 0.05, "k2": 0.5}, amplitudes={"ridge": 1e-6})
    assert not s.warned(swapped.fit(max_iterations=0), "faster")


def test_every_line_of_a_shape_has_the_unit_of_its_axis():
    band = {"type": "band", "name": "A", "center": "c1", "width": 80}
    shapes = [band | {"extra": [{"center": "c2", "width": 50}]}]
    analysis = s.analysis(parameters={"c1": 500, "c2": 560}, amplitudes={"shapes": shapes})
    parameters = analysis.fit(max_iterations=0).parameters
    assert parameters["c1"].unit == parameters["c2"].unit == "nm"

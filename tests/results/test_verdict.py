"""Faults are planted in data from closed forms. The verdict must name each, and mend it."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import varpro_workbench as vw
from benchmarks import verdict_study
from tests import scenario as s
from varpro_workbench.analysis.editing.dispersion import with_dispersion
from varpro_workbench.analysis.editing.remedies import remedied
from varpro_workbench.analysis.editing.terms import with_artifact
from varpro_workbench.data import source
from varpro_workbench.results.result import remedies_of

BELL = np.exp(-0.5 * (s.TIMES[:, None] / 0.1) ** 2)
ACROSS = (s.WAVELENGTHS - 600) / 200


def mended(result, *words):
    """The fit after the remedy of the first warning, which must have these words."""
    assert all(word in result.warnings[0] for word in words), result.warnings
    return remedied(result.analysis, remedies_of(result)[0]).fit()


def flicker(correlation=0.0):
    steps = np.random.default_rng(1).normal(size=(2, len(s.TIMES)))
    series = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], steps)
    return 0.01 * series.T @ [np.ones(51), ACROSS]


def counted(gain=1, terms=(s.CHAIN,), **options):
    counts = gain * np.random.default_rng(0).poisson(300 * s.measurement(noise=0) + 2)
    terms = [*terms, {"type": "offset"}]
    return s.analysis(s.labelled(counts), terms=terms).fit(noise="poisson", **options)


@pytest.mark.parametrize("gain", [25, 400])
def test_a_gain_is_estimated_and_the_errors_are_scaled(gain):
    result, plain = counted(gain), counted()
    (warning,) = result.warnings
    assert float(warning.split("variance is ")[1].split()[0]) == pytest.approx(gain, rel=0.05)
    assert result.parameters["k1"].stderr == pytest.approx(plain.parameters["k1"].stderr, rel=0.05)
    assert plain.warnings == []
    scaled = mended(counted(gain, stderr="standard"), "not Poisson's", "should be")
    assert scaled.parameters["k1"].stderr == pytest.approx(result.parameters["k1"].stderr, 1e-3)


def test_a_misfit_of_counts_is_not_taken_for_a_gain_and_does_not_hide_one():
    short, both = (counted(gain, [{"type": "parallel", "rates": ["k2"]}]) for gain in (1, 400))
    assert short.reduced_chi_square > 2
    assert "further decay" in short.warnings[0]
    assert not s.warned(short, "gain")
    assert "further decay" in both.warnings[0]
    assert s.warned(both, "gain")


@pytest.mark.parametrize("rows", [[5], [41], [150], [20, 100, 199]])
def test_noisy_delays_are_named_and_left_out(rows):
    noise = np.full((len(s.TIMES), 1), 0.003)
    noise[rows] *= 4
    result = s.analysis(s.measurement(noise=noise)).fit()
    after = mended(result, *(f"{s.TIMES[row]:.4g}" for row in rows), "ps")
    np.testing.assert_array_equal(after.datasets["s"].time, np.delete(s.TIMES, rows))
    assert after.warnings == []


def test_a_failed_shot_is_named_under_flicker():
    data = s.measurement(noise=0.003) + flicker()
    data[120] *= 0.5
    assert mended(s.analysis(data).fit(), f"{s.TIMES[120]:.4g} ps").warnings == []


def test_a_tail_of_the_response_is_named_and_fitted():
    data = 0.95 * s.measurement(noise=0.003) + 0.05 * s.measurement(noise=0, sigma=0.25)
    after = mended(s.analysis(data).fit(), "at time zero", "IRF with a tail")
    s.assert_recovers(after, s.TRUTH | {"tail_area": 0.05 / 0.95, "tail_fwhm": 0.25 * 2.3548})
    assert not s.warned(after, "Structure")


ADDED = {
    "a coherent artifact": 0.05 * BELL * np.cos(s.WAVELENGTHS / 50),
    "a constant offset": 0.01 * np.cos(9 * ACROSS),
    "a further decay": 0.1 * np.outer(s.decay(s.TIMES, 3), np.sin(7 * ACROSS)),
    "a chirp": np.column_stack(
        [s.populations(t0=0.1 * x) @ own for x, own in zip(ACROSS, s.spectra(), strict=True)]
    )
    - s.measurement(noise=0).values,
}


@pytest.mark.parametrize("noise", [0, flicker(0.7)], ids=["white", "drifting flicker"])
@pytest.mark.parametrize("cause", ADDED)
def test_what_the_model_lacks_is_named_and_added(cause, noise):
    result = s.analysis(s.measurement(noise=0.003) + ADDED[cause] + noise).fit()
    after = mended(result, f"It looks like {cause}")
    assert after.warnings == []
    found = after.lifetimes["s"]
    assert (abs(found.value - [1 / 3, 2, 20][-found.value.size :]) < 4.5 * found.stderr).all()


def test_a_chirp_longer_than_the_pulse_is_named():
    right = vw.fit(vw.examples.transient_absorption(), "A -> B -> C -> ground")
    after = mended(with_dispersion(right.analysis, "data", 0).fit(), "like a chirp")
    assert after.rss == pytest.approx(right.rss, rel=1e-3)


def test_the_artifact_of_a_measured_sample_is_named_through_its_flicker(reference):
    file = reference / "data" / "transient" / "TA_Ru-dppz_400nm_ACN.SIA"
    result = with_artifact(vw.Workbench(file).analysis, 0).fit()
    assert "shared" in result.errors_allow_for
    assert mended(result, "like a coherent artifact").rss < 0.9 * result.rss


def test_an_oscillation_is_structure_though_it_has_no_name():
    ripple = s.decay(s.TIMES, 0.1) * np.cos(s.TIMES * 1.2)
    result = s.analysis(s.measurement() + 0.03 * np.outer(ripple, np.cos(3 * ACROSS))).fit()
    assert s.warned(result, "Structure is left")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"parameters": {"k1": {"value": 0.55, "fixed": True}}}, "the fixed k1"),
        ({"model": {"irf": s.IRF | {"center": 0.02}, "terms": [s.CHAIN]}}, "a shift of the IRF"),
        ({"model": {"irf": s.IRF | {"sigma": 0.13}, "terms": [s.CHAIN]}}, "another width"),
    ],
)
def test_a_number_that_is_held_wrongly_is_freed(keys, words):
    after = mended(s.analysis(**keys).fit(), f"{words}")
    assert after.rss == pytest.approx(s.analysis().fit().rss, rel=1e-6)


def test_a_rule_and_a_shared_rate_that_the_data_refute_are_named():
    zero = {"zero": [{"component": "B", "wavelength": [700, 800]}]}
    assert "tied or bounded" in s.analysis(amplitudes=zero).fit().warnings[0]
    both = {"one": s.measurement(), "two": s.measurement(1, k2=0.04)}
    result = s.analysis(datasets=both, amplitudes={"shared": False}).fit()
    after = mended(result, "k2 that differs between datasets")
    np.testing.assert_allclose(after.parameters["k2"].value, [0.05, 0.04], rtol=0.01)


def test_a_lifetime_is_judged_by_all_the_datasets_that_share_it():
    early, late = np.linspace(-1, 10, 150), np.linspace(50, 5000, 150)
    datasets = {
        name: s.measurement(seed, 0.001, times, k1=1, k2=1e-3)
        for seed, (name, times) in enumerate({"early": early, "late": late}.items())
    }
    starts = {"k1": 1.2, "k2": 2e-3}
    result = s.analysis(datasets=datasets, parameters=starts).fit()
    s.assert_recovers(result, {"k1": 1, "k2": 1e-3})
    assert result.warnings == []
    assert s.warned(s.analysis(datasets["early"], parameters=starts).fit(), "too long")


@pytest.mark.parametrize(
    "scheme", ["A -> B -> C -> ground", "A -> B -> C", "A -> B -> ground; C -> ground"]
)
def test_a_spare_state_is_named_and_removed(scheme):
    data = s.measurement(noise=0.003)
    after = mended(vw.fit(data, scheme), "do not need")
    np.testing.assert_allclose(after.lifetimes["data"].value, [2, 20], rtol=0.01)
    assert after.warnings == []


def test_a_weak_state_that_the_data_hold_is_not_called_spare():
    data = s.measurement(noise=0.003) + 0.005 * np.outer(s.decay(s.TIMES, 3), np.sin(7 * ACROSS))
    terms = [{"type": "parallel", "rates": ["k0", "k1", "k2"]}]
    result = s.analysis(data, terms=terms, parameters={"k0": 3}).fit()
    assert result.parameters["k0"].stderr > 0.05 * result.parameters["k0"].value
    assert not s.warned(result, "do not need")


@pytest.mark.parametrize("given", [0.009, 0.0099, 0.01, 0.0101, 0.011])
def test_given_errors_are_put_to_the_chi_square_test(given):
    data = s.measurement()
    result = s.analysis(data, dataset={"errors": data * 0 + given}).fit(errors_are="absolute")
    chi_square = float(np.square(result.datasets["s"].residual / given).sum())
    chance = stats.chi2.sf(chi_square, data.size - 106)
    assert s.warned(result, "Chi-square is too high") == (chance < 1e-3) == (given == 0.009)
    assert s.warned(result, "Chi-square is too low") == (chance > 1 - 1e-3) == (given == 0.011)
    if result.warnings:
        assert mended(result, "Chi-square").warnings == []


def test_flicker_is_a_warning_only_if_the_errors_do_not_allow_for_it(monkeypatch):
    analysis = s.analysis(s.measurement(noise=0.003) + flicker(0.7))
    after = mended(analysis.fit(stderr="standard"), "shared between traces")
    assert "shared" in after.errors_allow_for
    assert after.warnings == []
    monkeypatch.setattr(source, "LARGE", 0)
    chunked = s.analysis(analysis.datasets["s"].data.chunk({"wavelength": 20})).fit()
    assert s.warned(chunked, "shared between traces", "Dask")


def test_flicker_is_a_warning_though_the_errors_allow_for_something_else():
    data, k2 = (
        s.measurement(noise=0.003) + flicker(),
        {"value": 0.05, "fixed": True, "stderr": 1e-4},
    )
    analysis = s.analysis(data, dataset={"errors": data * 0 + 0.012}, parameters={"k2": k2})
    result = analysis.fit(errors_are="absolute")
    assert result.errors_allow_for == ["fixed"]
    assert s.warned(result, "shared between traces", "errors_are: relative")


def test_a_generalised_fit_with_standard_errors_is_warned_of_a_drift_alone():
    analysis = s.analysis(s.measurement(noise=0.003) + flicker(0.9))
    result = analysis.fit(noise="correlated", stderr="standard")
    assert mended(result, "The noise drifts.").warnings == []


def test_a_fixed_rate_with_an_error_is_not_judged_as_a_free_one():
    held = {"k1": 0.05, "k2": {"value": 0.5, "fixed": True, "stderr": 0.01}}
    assert s.analysis(parameters=held).fit().warnings == []
    held = {"k2": {"value": 2e-4, "fixed": True, "stderr": 1e-5}}
    assert s.analysis(s.measurement(k2=2e-4), parameters=held).fit().warnings == []


def test_a_tail_is_named_through_flicker_that_drifts():
    assert verdict_study.named("A fifth of the IRF in a tail", "Shared and drifting", 3, 103) == 3


def test_the_worst_comes_first_and_a_saved_result_finds_its_remedies(tmp_path):
    result = s.analysis(terms=[{"type": "parallel", "rates": ["k2"]}]).fit()
    assert [text.split()[0] for text in result.warnings] == ["Structure", "Unused,"]
    result.save(tmp_path / "fit.nc")
    assert remedies_of(vw.Result.load(tmp_path / "fit.nc")) == remedies_of(result)
    assert "k1" not in remedied(result.analysis, remedies_of(result)[1]).parameters


def test_the_remedies_of_the_search_and_of_the_parameters():
    assert mended(s.analysis().fit(max_iterations=1), "Not converged").converged
    swapped = s.analysis(parameters={"k1": 0.05, "k2": 0.5}).fit()
    s.assert_recovers(mended(swapped, "faster than it is formed"))
    assert mended(s.analysis(s.measurement(k2=2e-4)).fit(), "too long").warnings == []
    idle = s.analysis(dataset={"scale": "idle"}, parameters={"idle": 2}).fit()
    assert mended(idle, "Undetermined: idle").warnings == []


@pytest.mark.parametrize("fault", verdict_study.FAULTS)
def test_a_sample_of_the_study_of_planted_faults(fault):
    noises = verdict_study.FAULTS[fault][3]
    for noise in {*noises[::3], *noises[2:3] * ("tail" in fault)}:
        assert verdict_study.named(fault, noise, 1) == 1


def test_a_sample_of_the_study_of_right_models():
    assert sum(verdict_study.false_alarms(noise, 2) for noise in verdict_study.STUDIES) <= 1

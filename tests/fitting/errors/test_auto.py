"""The default errors, against the dense propagation of the noise that was put in."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter
from scipy.stats import chi2

import varpro_workbench as vw
from benchmarks import repeat_scans
from tests.fitting.errors.simulations import MODEL, TRUTH, Setup, errors_of
from varpro_workbench.core.influence import Influence
from varpro_workbench.fitting.errors import drift

SETUP = Setup(160, 24)
INFLUENCE = np.linalg.pinv(SETUP.jacobian(list(TRUTH.values()), SETUP.spectra)).reshape(-1, 24, 160)


def flicker_errors(influence=INFLUENCE):
    shared = np.einsum("kj,pjt->pkt", SETUP.shapes, influence)
    return np.sqrt(0.004**2 * (influence**2).sum((1, 2)) + (shared**2).sum((1, 2)))


def test_white_noise_gets_exactly_the_standard_errors():
    same = 0
    for seed in range(20):
        analysis = SETUP.analysis(np.random.default_rng(seed).normal(SETUP.mean, 0.01))
        result = analysis.fit()
        if not result.errors_allow_for:
            same += 1
            assert (errors_of(result) == errors_of(analysis.fit(stderr="standard"))).all()
    assert same >= 19
    assert "Errors: standard" in repr(result)


def test_uneven_noise():
    sizes = np.outer(np.geomspace(0.002, 0.04, 24), np.linspace(2, 1, 160))
    noise = np.random.default_rng(0).normal(size=sizes.shape)
    noise /= noise.std(axis=1, keepdims=True)  # so that each trace has just the size meant
    result = SETUP.analysis(SETUP.mean + noise * sizes).fit()
    assert result.errors_allow_for == ["uneven"]
    expected = np.sqrt(((INFLUENCE * sizes) ** 2).sum((1, 2)))
    np.testing.assert_allclose(errors_of(result), expected, rtol=0.2)


def test_shared_noise_reaches_every_kind_of_error():
    analysis = SETUP.analysis(SETUP.flicker(np.random.default_rng(0)))
    result, plain = analysis.fit(), analysis.fit(stderr="standard")
    assert "shared" in result.errors_allow_for
    np.testing.assert_allclose(errors_of(result), flicker_errors(), rtol=0.3)
    k1 = result.parameters["k1"]
    assert result.error_factors["k1"] == pytest.approx(k1.stderr / plain.parameters["k1"].stderr)
    assert result.error_factors["k1"] > 2
    assert "times the standard ones" in repr(result)
    assert result.derive("1 / k1").stderr == pytest.approx(k1.stderr / k1.value**2)
    assert result.lifetimes["d"].stderr[0] == pytest.approx(k1.stderr / k1.value**2)
    profile, outline = result.profile("k1"), result.region("k1", "t0", points=40)
    assert profile.high - profile.low == pytest.approx(3.92 * k1.stderr, rel=0.03)
    for name in ("k1", "t0"):
        reach = np.sqrt(chi2.ppf(0.95, 2)) * result.parameters[name].stderr
        assert np.ptp(outline[name].values) == pytest.approx(2 * reach, rel=0.05)


@pytest.mark.parametrize("how", ["step", "cropped", "before the file"])
def test_a_subtracted_baseline_carries_its_noise(how):
    values, window = np.random.default_rng(1).normal(SETUP.mean, 0.01), SETUP.times < -0.7
    steps = [{"subtract_baseline": {"time": [-1, -0.7]}}]
    used = SETUP.times >= (-0.5 if how == "cropped" else -1)
    if how == "cropped":
        steps.append({"select": {"time": [-0.5, 100]}})
    elif how == "before the file":
        values, steps = (values - values[:, window].mean(1, keepdims=True)).round(5), []
    result = SETUP.analysis(values, prepare=steps).fit()
    jacobian = SETUP.jacobian(list(TRUTH.values()), SETUP.spectra) * np.tile(used, 24)[:, None]
    influence = np.linalg.pinv(jacobian).reshape(INFLUENCE.shape)
    influence -= influence.sum(2, keepdims=True) * window / window.sum()
    assert result.errors_allow_for == ["baseline"]
    expected = 0.01 * np.sqrt((influence**2).sum((1, 2)))
    np.testing.assert_allclose(errors_of(result), expected, rtol=0.06)


def test_flicker_under_a_chirp_is_not_called_a_drift():
    fits = (SETUP.analysis(SETUP.flicker(np.random.default_rng(seed))).fit() for seed in range(10))
    assert sum("drifting" in result.errors_allow_for for result in fits) <= 1


def test_linked_datasets_of_unequal_noise():
    random = np.random.default_rng(2)
    arrays = {"a": SETUP.flicker(random), "b": random.normal(SETUP.mean, 0.03)}
    datasets = {name: SETUP.array(each) for name, each in arrays.items()}
    result = vw.Analysis(datasets=datasets, model=MODEL, parameters=TRUTH).fit()
    expected = np.sqrt(flicker_errors() ** 2 + 0.03**2 * (INFLUENCE**2).sum((1, 2))) / 2
    np.testing.assert_allclose(errors_of(result)[: len(expected)], expected, rtol=0.25)


def test_the_order_of_the_points_does_not_matter():
    analysis = SETUP.analysis(SETUP.flicker(np.random.default_rng(3)))
    mixed = analysis.datasets["d"].data.isel(time=np.random.default_rng(0).permutation(160))
    other = analysis.replace(datasets={"d": mixed})
    np.testing.assert_allclose(errors_of(other.fit()), errors_of(analysis.fit()), rtol=1e-3)


@pytest.mark.parametrize("gain", [1, 25, 400])
def test_a_gain_scales_the_errors_of_counts(gain):
    counts = vw.examples.fluorescence_decay()
    analysis = vw.flim.analysis(counts)
    dataset = analysis.datasets["image"].replace(data=counts.copy(data=counts.values * gain))
    plain, result = analysis.fit(), analysis.replace(datasets={"image": dataset}).fit()
    assert result.errors_allow_for == ["gain"] * (gain > 1)
    assert result.parameters["tau2"].stderr == pytest.approx(
        plain.parameters["tau2"].stderr, rel=0.1
    )
    ours, theirs = result.profile("tau2"), plain.profile("tau2")
    assert ours.high - ours.low == pytest.approx(theirs.high - theirs.low, rel=0.1)


def test_a_weight_on_some_counts_is_no_gain():
    analysis = vw.flim.analysis(vw.examples.fluorescence_decay())
    dataset = analysis.datasets["image"].replace(weights=[{"time": [5, 20], "factor": 0.1}])
    assert analysis.replace(datasets={"image": dataset}).fit().errors_allow_for == []


def test_absolute_errors_are_taken_at_their_word():
    values = np.random.default_rng(4).normal(SETUP.mean, 0.01)
    analysis = SETUP.analysis(values, errors=SETUP.array(np.full(values.shape, 0.02)))
    result = analysis.fit(errors_are="absolute")
    expected = 0.02 * np.sqrt((INFLUENCE**2).sum((1, 2)))
    np.testing.assert_allclose(errors_of(result), expected, rtol=0.03)
    np.testing.assert_allclose(errors_of(analysis.fit()), expected / 2, rtol=0.05)
    assert result.reduced_chi_square == pytest.approx(0.25, rel=0.1)
    assert result.profile("k1").threshold - result.rss == pytest.approx(chi2.ppf(0.95, 1))
    with pytest.raises(vw.WorkbenchError, match="no `errors` to take at their word"):
        SETUP.analysis(values).fit(errors_are="absolute")


def test_a_saved_result_remembers_what_its_errors_allow_for(tmp_path):
    result = SETUP.analysis(SETUP.flicker(np.random.default_rng(0))).fit()
    result.save(tmp_path / "fit.nc")
    loaded = vw.Result.load(tmp_path / "fit.nc")
    assert loaded.errors_allow_for == result.errors_allow_for
    assert loaded.error_factors == result.error_factors
    assert loaded.derive("k1").stderr == pytest.approx(result.parameters["k1"].stderr, rel=1e-6)


@pytest.mark.parametrize("kind", ["`errors: traces`", "`noise: correlated`"])
def test_one_scan_knows_the_scatter_between_measured_scans(reference, kind):
    _, auto, standard = repeat_scans.ratios(repeat_scans.fits(kind, reference / "data" / "scans"))
    assert 0.5 < np.median(auto) < 2
    assert standard.max() > 4


def test_errors_are_the_same_from_few_rows_where_most_parameters_are_other_datasets(monkeypatch):
    random, times = np.random.default_rng(0), np.linspace(0, 5, 60)
    coords = {"time": times, "wavelength": np.arange(6.0)}
    clean = np.outer(np.exp(-times), np.arange(1, 7))
    runs = {f"r{n}": xr.DataArray(random.normal(clean, 0.01 * (n + 1)), coords) for n in range(6)}
    analysis = vw.Analysis(
        datasets=runs,
        model={"terms": [{"type": "parallel", "rates": ["k"]}]},
        parameters={"k": {"value": 1, "per": "dataset"}},
    )

    def errors():
        result = analysis.fit()
        assert result.errors_allow_for == ["uneven"]
        return result.covariance.values, result.datasets["r0"].amplitude_stderr.values

    factored = errors()
    monkeypatch.setattr(Influence, "factored", lambda own: (None, own.jacobian))
    for ours, whole in zip(factored, errors(), strict=True):
        np.testing.assert_allclose(ours, whole, rtol=1e-9)


def test_a_drift_is_told_alike_from_bands_of_cosines_and_from_single_ones(monkeypatch):
    random = np.random.default_rng(0)
    taken = np.linalg.qr(random.normal(size=(900, 30)).cumsum(axis=0))[0].T
    series = lfilter([1], [1, -0.85], random.normal(size=(2, 900))) + random.normal(size=(2, 900))
    series -= series @ taken.T @ taken
    banded = drift.spectrum(*drift.evidence(series, taken[None]), 900)
    monkeypatch.setattr(drift, "_MOST_PRODUCTS", np.inf)
    exact = drift.spectrum(*drift.evidence(series, taken[None]), 900)
    assert not np.array_equal(banded, exact)
    np.testing.assert_allclose(banded, exact, rtol=0.05)

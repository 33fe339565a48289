import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize

import varpro_workbench as vw
from tests import scenario as s

TIMES = np.linspace(0.05, 10, 100)
MODEL = {"terms": [{"type": "parallel", "rates": ["k"]}, {"type": "offset"}]}


def image(heights, background, seed=0):
    mean = np.exp(-1.5 * TIMES)[:, None] * heights + background
    return xr.DataArray(
        np.random.default_rng(seed).poisson(mean), {"time": TIMES}, ["time", "pixel"]
    )


def analysis(data, model=MODEL, nonnegative=True, **dataset):
    return vw.Analysis(
        datasets={"d": {"data": data, **dataset}},
        model=model,
        parameters={"k": 1},
        amplitudes={"nonnegative": nonnegative},
        fit={"noise": "poisson"},
    )


@pytest.mark.parametrize("nonnegative", [True, False])
def test_the_fit_is_the_maximum_of_the_whole_likelihood(nonnegative):
    data = image(np.array([30, 60]), 0.5)
    counts = data.values

    def deviance(p):
        mean = np.exp(-p[0] * TIMES)[:, None] * p[1:3] + p[3:]
        return 2 * (mean - counts + counts * np.log(np.maximum(counts, 1) / mean)).sum()

    best = minimize(deviance, [1.5, 30, 60, 0.5, 0.5], bounds=[(1e-3, None)] * 5, tol=1e-13)
    result = analysis(data, nonnegative=nonnegative).fit()
    assert result.converged
    assert result.rss == pytest.approx(best.fun, rel=1e-8)
    assert result.parameters["k"].value == pytest.approx(best.x[0], rel=1e-4)
    doubled = analysis(data, weights=[{"factor": 2}]).fit()
    assert doubled.rss == pytest.approx(4 * result.rss)


def test_pixels_with_few_photons_are_flagged_and_harm_no_others():
    data = image(np.full(40, 200), 0.2)
    data[:, :3] = 0
    data[4, 1], data[:10, 2] = 1, 1
    result, rest = analysis(data).fit(), analysis(data[:, 3:]).fit()
    own, rate = result.datasets["d"], rest.parameters["k"]
    assert own.photons[:3].values.tolist() == [0, 1, 10]
    assert np.flatnonzero(own.few_photons).tolist() == [0, 1, 2]
    assert s.warned(result, "3 of 40", "photons")
    assert result.parameters["k"].value == pytest.approx(rate.value, abs=rate.stderr / 5)
    assert np.isfinite(own.amplitude).all()
    assert (own.amplitude_stderr > 0).all()


def test_the_goodness_of_fit_is_calibrated_at_low_counts():
    result = analysis(image(np.full(400, 30), 0.1)).fit()
    assert result.rss / result.degrees_of_freedom < 0.8
    assert result.reduced_chi_square == pytest.approx(1, abs=0.04)
    assert s.warned(result, "deviance is not a calibrated")
    assert not s.warned(result, "Structure")


def test_photons_where_the_model_has_none_suggest_an_offset():
    data = image(np.full(3, 30), 1).assign_coords(time=TIMES - 1)
    with pytest.raises(vw.WorkbenchError, match=r"photons at time = -0\.9.*offset"):
        analysis(data, {"terms": MODEL["terms"][:1]}).fit()


def test_what_are_not_counts_are_refused_or_doubted():
    data = image(np.full(3, 300), 1)
    with pytest.raises(vw.WorkbenchError, match="cannot be negative"):
        analysis(data - 1).fit()
    assert s.warned(analysis(data * 0.37).fit(), "not whole numbers")


def test_profile_and_bootstrap_agree_with_the_standard_error():
    result = analysis(image(np.full(10, 100), 1)).fit()
    stderr, profile = result.parameters["k"].stderr, result.profile("k")
    assert profile.high - profile.low == pytest.approx(2 * 1.96 * stderr, rel=0.05)
    assert result.bootstrap(80).stderr("k") == pytest.approx(stderr, rel=0.25)


def test_each_of_many_pixels_gets_the_fit_that_it_would_alone():
    data = image(np.linspace(100, 300, 60), 1)
    data[:, 7] = 0
    result = analysis(data).with_parameters(k={"per": "pixel"}).fit()
    assert result.converged
    found = result.parameters["k"]
    assert np.flatnonzero(np.isinf(found.stderr)).tolist() == [7]
    for pixel in (0, 31, 59):
        alone = analysis(data[:, [pixel]]).fit()
        wanted = alone.parameters["k"]
        assert found.value[pixel] == pytest.approx(wanted.value, abs=wanted.stderr / 100)
        assert found.stderr[pixel].item() == pytest.approx(wanted.stderr, rel=1e-3)
        errors = result.datasets["d"].amplitude_stderr[pixel]
        np.testing.assert_allclose(errors, alone.datasets["d"].amplitude_stderr[0], rtol=1e-3)
    robust = result.analysis.fit(stderr="sandwich").parameters["k"].stderr
    assert float((robust / found.stderr).median()) == pytest.approx(1, abs=0.1)


def test_simulate_gives_the_closed_form_and_seeded_noise():
    coords = {"time": s.TIMES, "wavelength": s.WAVELENGTHS}
    amplitudes = dict(zip("AB", 100 * s.spectra().T, strict=True))
    arguments = ({"irf": s.IRF, "terms": [s.CHAIN]}, s.TRUTH, coords, amplitudes)
    clean = vw.simulate(*arguments)
    np.testing.assert_allclose(clean, 100 * s.measurement(noise=0), atol=1e-11)
    assert float((vw.simulate(*arguments, noise=2) - clean).std()) == pytest.approx(2, rel=0.03)
    counts = vw.simulate(*arguments, noise="poisson", seed=1)
    assert counts.dtype.kind == "i"
    assert float(((counts - clean) ** 2).sum() / clean.sum()) == pytest.approx(1, abs=0.08)
    assert counts.equals(vw.simulate(*arguments, noise="poisson", seed=1))
    with pytest.raises(vw.WorkbenchError, match="Give one for 'B'"):
        vw.simulate(*arguments[:3], {"A": 1})

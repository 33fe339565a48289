"""The posterior, against quadrature and the profile."""

import copy

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests.fitting.errors.simulations import Setup

TIMES = np.linspace(0, 10, 40)


def decays(amplitudes, rates, noise, **parameters):
    mean = np.exp(-np.outer(TIMES, rates)) @ amplitudes
    data = xr.DataArray(np.random.default_rng(0).normal(mean, noise), {"time": TIMES})
    starts = {f"k{number}": rate for number, rate in enumerate(rates, 1)}
    model = {"terms": [{"type": "parallel", "rates": list(starts)}]}
    analysis = vw.Analysis(datasets={"d": data}, model=model, parameters=starts | parameters)
    return data.values, analysis.fit()


def test_two_rates_agree_with_quadrature():
    values, result = decays([1, 1], [2.0, 0.25], 0.03, tau={"expression": "1 / k2"})
    fast, slow = np.geomspace(0.7, 6, 150), np.geomspace(0.1, 0.4, 150)
    rates = np.stack(np.meshgrid(fast, slow, indexing="ij"), axis=-1)
    spanned = np.linalg.qr(np.exp(-TIMES[:, None] * rates[:, :, None, :]))[0]
    rss = values @ values - np.square(values @ spanned).sum(axis=-1)
    density = (rss / rss.min()) ** (-(len(TIMES) - 2) / 2)
    posterior = result.posterior(2500)
    for name, grid, marginal in (("k1", fast, density.sum(1)), ("k2", slow, density.sum(0))):
        shares = (np.cumsum(marginal) - marginal / 2) / marginal.sum()
        expected = np.interp([0.05, 0.95], shares, grid)
        found = posterior.interval(name, level=0.9)
        assert found == pytest.approx(expected, abs=0.04 * np.ptp(expected))
    np.testing.assert_allclose(posterior.samples["tau"], 1 / posterior.samples["k2"])
    assert posterior.warnings == []
    assert min(posterior.effective_samples.values()) >= 2500
    assert max(posterior.r_hat.values()) < 1.02


def test_a_skewed_rate_agrees_with_the_profile():
    result = decays([1], [0.8], 0.22)[1]
    profile, (low, high) = result.profile("k1"), result.posterior(2500).interval("k1")
    assert profile.high - profile.value > 1.3 * (profile.value - profile.low)
    assert (low, high) == pytest.approx((profile.low, profile.high), abs=0.05 * (high - low))


def test_it_keeps_to_a_bound():
    result = decays([1], [0.8], 0.15, k1={"value": 0.5, "max": 0.7})[1]
    assert result.posterior(50).samples["k1"].max() <= 0.7


def test_it_has_the_width_of_the_default_errors_under_shared_noise():
    setup = Setup()
    result = setup.analysis(setup.flicker(np.random.default_rng(0))).fit()
    posterior = result.posterior(300)
    assert max(result.error_factors.values()) > 2
    for name, estimate in result.parameters.items():
        assert posterior.samples[name].std() == pytest.approx(estimate.stderr, rel=0.15)
    assert len(copy.deepcopy(posterior).plot().data) == 10


def test_a_short_run_warns_and_a_seed_repeats_it():
    result = decays([1, 1], [2.0, 0.25], 0.03)[1]
    with pytest.warns(UserWarning, match="max_steps"):
        first, second = (result.posterior(5000, max_steps=40) for _ in range(2))
    assert first.samples.identical(second.samples)
    assert "effective samples of the 5000" in repr(first)
    with pytest.raises(vw.WorkbenchError, match="Did you mean 'k1'"):
        first.interval("kk1")

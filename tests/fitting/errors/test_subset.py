"""The default errors of a large image come from a sample of its pixels."""

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from varpro_workbench.fitting.errors import subset

TIMES = np.linspace(0, 10, 128)


def image(bright, counts):
    """Of 10,000 pixels, some are 300 times as bright as the rest, and noisier."""
    random = np.random.default_rng(0)
    level = np.where(np.arange(10_000) // bright == 3, 3000.0, 10.0)
    share = random.uniform(0.2, 0.8, (len(level), 1))
    mean = level[:, None] * (share * np.exp(-TIMES / 0.6) + (1 - share) * np.exp(-TIMES / 2.5))
    values = random.poisson(mean) if counts else random.normal(mean, 0.1 * level[:, None] ** 0.5)
    return vw.Analysis(
        datasets={"image": xr.DataArray(values, {"time": TIMES}, ["pixel", "time"])},
        model={"terms": [{"type": "parallel", "lifetimes": ["tau1", "tau2"]}]},
        parameters={"tau1": 0.6, "tau2": 2.5},
    )


@pytest.mark.parametrize("counts", [True, False])
@pytest.mark.parametrize("bright", [12, 2000])
def test_they_are_those_of_all_pixels_even_if_a_few_hold_all_the_signal(
    bright, counts, monkeypatch
):
    analysis, made, scaled_up = image(bright, counts), [], subset.Subset.of
    monkeypatch.setattr(
        subset.Subset, "of", lambda *given: made.append(scaled_up(*given)) or made[-1]
    )
    sampled = analysis.fit().error_factors
    assert len(made[0].counts) < 1200
    monkeypatch.setattr(subset, "_FROM_POINTS", np.inf)
    exact = analysis.fit().error_factors
    assert min(exact.values()) > 1.3
    assert sampled == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_few_hot_pixels_count_as_they_do_among_all(seed, monkeypatch):
    random = np.random.default_rng(seed)
    level = random.uniform(0.005, 0.015, 10_000)
    level[random.choice(len(level), 12)] = 1.0
    values = random.normal(np.exp(-0.5 * TIMES), level[:, None])
    analysis = vw.Analysis(
        datasets={"image": xr.DataArray(values, {"time": TIMES}, ["pixel", "time"])},
        model={"terms": [{"type": "parallel", "rates": ["k"]}]},
        parameters={"k": 0.5},
    )
    sampled = analysis.fit().parameters["k"].stderr
    monkeypatch.setattr(subset, "_FROM_POINTS", np.inf)
    assert sampled == pytest.approx(analysis.fit().parameters["k"].stderr, rel=0.03)

"""Short runs of the simulations in benchmarks/flim_studies.py."""

import numpy as np
import pytest

import varpro_workbench as vw
from benchmarks import flim_studies as studies


@pytest.mark.parametrize("pair", studies.PAIRS[:2])
@pytest.mark.parametrize(("channels", "snr"), [(256, 8), (64, 15)])
def test_two_lifetimes_are_resolved(pair, channels, snr):
    error, _, _ = studies.resolution(pair, channels, snr, [0.2, 0.5, 0.8])
    assert np.abs(error).max() < studies.ALLOWED[channels]


def test_the_pair_that_cannot_be_resolved_is_reported():
    error, _, doubted = studies.resolution((0.2, 0.5), 64, 8, [0.9] * 4)
    assert np.abs(error).max() > studies.ALLOWED[64]
    assert doubted.all()
    decay = studies.image((0.2, 0.5), np.full((1, 1), 0.5), 0, snr=15)[0, 0]
    assert studies.doubted(vw.flim.fit(decay))
    assert not studies.resolution((0.6, 2.5), 256, 15, [0.5])[2].any()


@pytest.mark.parametrize(("snr", "scatter"), [(25, 0.015), (8, 0.04)])
def test_a_gradient_of_fractions_is_recovered(snr, scatter):
    lifetimes, bias, rms = studies.gradient(snr, side=32)
    assert lifetimes == pytest.approx([0.6, 2.5], rel=0.01)
    assert abs(bias) < 0.005
    assert rms < scatter


@pytest.mark.parametrize("background", [0, 0.05])
def test_thirty_photons_a_pixel_give_both_lifetimes_within_three_percent(background):
    found = studies.few_photons(30, range(4), background)
    assert found.mean(axis=0) == pytest.approx([0.6, 2.5], rel=0.03)


def test_a_fit_to_dim_pixels_without_pools_says_that_it_is_biased():
    image = studies.image((0.6, 2.5), studies.ramp(32), 0, photons=30)
    for pool, biased in [(None, True), (10_000, False)]:
        assert any("bias" in each for each in vw.flim.fit(image, pool=pool).warnings) == biased

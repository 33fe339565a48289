"""Inputs on which other lifetime tools have gone wrong."""

import numpy as np
import pytest

import varpro_workbench as vw
from tests.flim import counts as c


def test_pixels_with_0_1_and_10_photons_are_flagged_and_harm_no_others():
    image = c.labelled(c.mixture(c.ramp(8, 12), 3000))
    rest = vw.flim.maps(vw.flim.fit(image[1:]))
    image[0] = 0
    image[0, 1, 30], image[0, 2, 20:30] = 1, 1
    found = vw.flim.maps(vw.flim.fit(image, min_photons=0))
    assert found.photons[0, :3].values.tolist() == [0, 1, 10]
    assert found.few_photons[0].all()
    assert not found.few_photons[1:].any()
    assert np.isnan(found.mean_lifetime[0, 0])
    moved = np.abs(found.mean_lifetime.values[1:] - rest.mean_lifetime) / rest.mean_lifetime_stderr
    assert moved.max() < 0.2


def test_the_goodness_of_fit_is_calibrated_at_a_tenth_of_a_count():
    mean = c.mixture(c.ramp(24, 24), 100, background=0.1, bins=256)
    assert np.median(mean) < 0.2
    result = vw.flim.fit(c.labelled(mean))
    assert result.reduced_chi_square == pytest.approx(1, abs=0.12)
    assert float(vw.flim.maps(result).chi_square.mean()) == pytest.approx(1, abs=0.05)


def test_a_long_record_gets_no_period_that_nobody_stated():
    record = c.labelled(1e6 * c.shape(8, 512, span=50) + 1, None, span=50)
    result = vw.flim.fit(record, 1)
    assert result.analysis.model.irf.period is None
    assert c.lifetimes(result) == pytest.approx([8], rel=1e-4)
    with pytest.raises(vw.WorkbenchError, match="holds one pulse"):
        vw.flim.fit(record, 1, period=12.5)


def test_a_response_with_finer_bins_or_a_shorter_record_is_placed_by_its_times():
    image = c.labelled(c.mixture(c.ramp(2, 6), 1e4, bins=256), None)
    fine = c.response(1024)
    padded, short = fine.where(abs(fine.time - 1.7) < 0.6, 0), fine[abs(fine.time - 1.7) < 0.6]
    whole, cut = (c.lifetimes(vw.flim.fit(image, irf=each, shift=0)) for each in (padded, short))
    assert whole == pytest.approx([0.6, 2.5], rel=1e-3)
    assert cut == pytest.approx(whole, rel=1e-6)


@pytest.mark.parametrize("irf", [None, c.response()], ids=["gaussian", "measured"])
def test_a_ramp_of_time_zero_leaves_a_flat_lifetime_map(irf):
    zero = c.CENTER + np.linspace(-0.07, 0.07, 16) + np.linspace(-0.03, 0.03, 16)[:, None]
    decays = [c.shape(each, center=zero) for each in (0.6, 2.5)]
    image = c.labelled(4000 * decays[0] + 16000 * decays[1] + 1, None)
    true = 20000 / (4000 / 0.6 + 16000 / 2.5)
    result = vw.flim.fit(image, irf=irf, shift="ramp")
    np.testing.assert_allclose(vw.flim.maps(result).mean_lifetime, true, rtol=2e-3)
    assert result.parameters["ramp_x"].value == pytest.approx(0.14 / 15, rel=0.01)
    assert np.ptp(vw.flim.maps(vw.flim.fit(image, irf=irf)).mean_lifetime.values) > 0.1


def test_a_ramp_on_dim_pixels_of_one_lifetime():
    zero = c.CENTER + np.linspace(-0.1, 0.1, 32) * np.ones((32, 1))
    image = c.labelled(400 * c.shape(2, center=zero) + 0.05)
    result = vw.flim.fit(image, 1, irf=c.response(), shift="ramp")
    assert result.parameters["ramp_x"].value == pytest.approx(0.2 / 31, rel=0.08)
    assert c.lifetimes(result) == pytest.approx([2], rel=0.01)

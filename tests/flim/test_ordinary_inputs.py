"""Ordinary measurements whose lifetime is easy to get wrong without a word."""

import numpy as np
import pytest
import tifffile

import varpro_workbench as vw
from tests import scenario as s
from tests.flim.photons import EDGES, drawn, shape
from varpro_workbench.analysis.editing.remedies import remedied
from varpro_workbench.results.result import remedies_of

RAMP = np.linspace(0.1, 0.9, 30)[:, None, None]
ONE = 4000 * shape(EDGES, 1.9) + 0.3
CLOSE = 4000 * (RAMP * shape(EDGES, 1.6) + (1 - RAMP) * shape(EDGES, 2.4)) + 0.3


def tau(result):
    return result.parameters["tau1"].value


def test_a_spare_lifetime_is_named_and_a_close_pair_is_not():
    assert s.warned(vw.flim.fit(drawn(ONE, EDGES, 30), 2), "The data do not need")
    assert vw.flim.fit(drawn(CLOSE, EDGES, 30), 2).warnings == []


@pytest.mark.parametrize(
    ("mean", "wanted"),
    [
        (ONE, [1.9]),
        (CLOSE, [1.6, 2.4]),
        (sum(5000 * shape(EDGES, each) for each in (0.25, 1, 4)) + 0.1, [0.25, 1, 4]),
    ],
)
def test_auto_takes_as_many_lifetimes_as_there_are(mean, wanted):
    found = vw.flim.fit(drawn(mean, EDGES, 30), "auto").lifetimes["image"].value
    np.testing.assert_allclose(found, wanted, rtol=0.03)


@pytest.mark.parametrize("irf", [None, drawn(1e6 * shape(EDGES, 0, 2, 0.25), EDGES, 0)])
def test_a_decay_that_has_not_ended_asks_for_the_period(irf):
    result = vw.flim.fit(drawn(150 * shape(EDGES, 3.4, 2, 0.25, 12.5), EDGES), 1, irf=irf)
    assert "has not ended" in result.warnings[0]
    mended = remedied(result.analysis, remedies_of(result)[0]).fit()
    assert tau(mended) == pytest.approx(3.4, rel=0.03)
    assert not s.warned(mended, "has not ended")


@pytest.mark.parametrize(
    "mean",
    [
        150 * shape(EDGES, 1.2, 2, 0.25, 12.5),
        150 * shape(EDGES, 3.4, 2, 0.25) + 0.05,
        2000 * (shape(EDGES, 0.6) + shape(EDGES, 3.4)) + 0.5,
    ],
    ids=["ended", "no earlier pulse", "a further decay"],
)
def test_other_decays_do_not(mean):
    assert not s.warned(vw.flim.fit(drawn(mean, EDGES), 1), "has not ended")


@pytest.mark.parametrize(("dye", "dark"), [(3.8, 10), (3.8, 300), (0.5, 300), (0, 300)])
def test_the_tail_of_a_reference_is_no_background(dye, dark):
    image = drawn(150 * shape(EDGES, 1.7, period=12.5) + 0.05, EDGES, 30)
    irf = drawn(1e6 * shape(EDGES, dye, period=12.5) + dark, EDGES, 0)
    result = vw.flim.fit(image, 1, period=12.5, irf=irf, reference_lifetime=dye or None)
    assert tau(result) == pytest.approx(1.7, rel=0.02)


def test_the_level_under_a_decay_is_subtracted():
    decay = drawn(np.ones(256), EDGES, 0)
    decay = decay.copy(data=500 * np.exp(-decay.time / 3.8) + 7)
    step = {"subtract_background": {"time": [3, 12], "lifetime": 3.8}}
    np.testing.assert_allclose(vw.Dataset(data=decay, prepare=[step]).prepared(), decay - 7)


def test_empty_bins_close_to_the_rise_are_left_out():
    mean = 1500 * shape(EDGES, 1.8, 1.3, 0.4) + 0.8
    mean[:15] = mean[-10:] = 0
    result = vw.flim.fit(drawn(mean, EDGES), 1)
    assert result.datasets["image"].time[0] == pytest.approx(EDGES[15:17].mean())
    assert tau(result) == pytest.approx(1.8, rel=0.015)
    dark = vw.flim.fit(drawn(1500 * shape(EDGES, 1.8, 1.3, 0.4), EDGES), 1)
    assert dark.datasets["image"].time[0] < EDGES[1]  # with no background they are true counts


def test_a_mask_as_a_file(tmp_path):
    image, mask = drawn(ONE, EDGES), np.arange(400, dtype="uint8").reshape(20, 20) % 3
    tifffile.imwrite(file := tmp_path / "mask.tif", mask)
    wanted = vw.flim.fit(image, 1, mask=mask, labels=[2])
    for given in str(file), file, {"file": str(file)}:
        assert vw.flim.fit(image, 1, mask=given, labels=[2]).rss == wanted.rss


@pytest.mark.parametrize(("photons", "side"), [(15_000, 20), (500_000, 0)])
def test_a_misfit_in_few_bins_is_not_put_down_to_a_gain_alone(photons, side):
    edges = np.linspace(0, 12.5, 19)
    mean = photons * (0.4 * shape(edges, 0.7, fwhm=1) + 0.6 * shape(edges, 3.5, fwhm=1)) + 3
    irf = drawn(1e7 * shape(edges, 0, fwhm=1), edges, 0)
    result = vw.flim.fit(drawn(mean, edges, side), 1, irf=irf)
    assert any("wrong" in each or "Structure" in each for each in result.warnings)


@pytest.mark.parametrize(("gates", "dark"), [(4, 10), (5, 10), (7, 10), (8, 0)])
def test_gates_that_all_open_after_the_pulse(gates, dark):
    edges = 2.5 + 1.2 * np.arange(gates + 1)
    share = shape(edges, 3)
    result = vw.flim.fit(drawn(2000 * share / share.sum() + dark, edges, 24), 1)
    assert (list(result.parameters), result.warnings) == (["tau1"], [])
    assert tau(result) == pytest.approx(3, rel=0.05)
    assert float(vw.flim.maps(result).mean_lifetime.mean()) == pytest.approx(3, rel=0.05)


def test_the_fractions_of_a_tail_fit_refer_to_the_pulse():
    decay = drawn(1e7 * (0.8 * shape(EDGES, 0.8) + 3 * shape(EDGES, 3)) + 5, EDGES, 0)
    result = vw.flim.fit(decay, 2, window=(2.2, 12.5))
    assert list(result.parameters) == ["tau1", "tau2"]
    np.testing.assert_allclose(vw.flim.maps(result).fraction, 0.5, atol=0.02)


@pytest.mark.parametrize("fwhm", [0.12, 0.2])
@pytest.mark.parametrize("zero", [1.5, 1.55])
def test_a_response_in_coarse_bins_does_not_shorten_the_lifetime(fwhm, zero):
    edges = np.linspace(0, 12.5, 126)
    irf = drawn(1e9 * shape(edges, 0, 1.5, fwhm), edges, 0)
    result = vw.flim.fit(drawn(1e7 * shape(edges, 0.4, zero, fwhm) + 10, edges, 0), 1, irf=irf)
    assert tau(result) == pytest.approx(0.4, rel=0.004)

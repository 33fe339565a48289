import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests.flim import counts as c

TRUE = [0.6, 2.5]


def two_decays(seed=0, photons=5000, **keys):
    return c.labelled(c.mixture(c.ramp(8, 12), photons, **keys), seed)


def test_the_defaults_are_the_likelihood_nonnegative_amplitudes_and_a_background():
    image = two_decays()
    before = image.copy(deep=True)
    result = vw.flim.fit(image)
    analysis = result.analysis
    assert (analysis.options.noise, analysis.amplitudes.nonnegative) == ("poisson", True)
    assert analysis.model.components == ("A", "B", "background")
    assert analysis.datasets["image"].prepared().dtype.kind in "iu"
    assert result.converged
    assert c.lifetimes(result) == pytest.approx(TRUE, rel=0.02)
    assert result.parameters["t0"].value == pytest.approx(c.CENTER, abs=0.003)
    assert result.parameters["fwhm"].value == pytest.approx(2.3548 * c.SIGMA, rel=0.03)
    xr.testing.assert_identical(image, before)


def test_wide_bins_are_averaged_over():
    result = vw.flim.fit(two_decays(None, bins=256, sigma=0.15), time_binning=8)
    assert result.analysis.datasets["image"].prepared().sizes["time"] == 32
    assert c.lifetimes(result) == pytest.approx(TRUE, rel=1e-3)


def test_a_shift_earlier_pulses_scatter_and_the_background_of_the_response():
    mean = c.mixture(c.ramp(4, 6), 1e5, (0.6, 4), pulses=6) + 5e3 * c.shape(0)
    image = c.labelled(mean, None, period_ns=c.PERIOD)
    result = vw.flim.fit(image, irf=c.response(center=1.4) + 30, scatter=True)
    assert c.lifetimes(result) == pytest.approx([0.6, 4], rel=2e-3)
    assert result.parameters["shift"].value == pytest.approx(0.3, abs=1e-3)
    amplitude = vw.flim.maps(result).amplitude
    np.testing.assert_allclose(amplitude.sel(component="background"), 2000 / 128, rtol=0.02)
    np.testing.assert_allclose(amplitude.sel(component="scatter"), 5e3 * 12.5 / 128, rtol=0.02)
    left_in = vw.flim.fit(image, irf=c.response(center=1.4) + 300, irf_background=False)
    assert c.lifetimes(left_in) != pytest.approx([0.6, 4], rel=0.02)


def test_a_reference_dye_stands_for_the_response():
    dye = c.labelled(1e7 * c.shape(0.3, 2048), None)
    result = vw.flim.fit(two_decays(None), irf=dye, reference_lifetime=0.3)
    assert c.lifetimes(result) == pytest.approx(TRUE, rel=1e-3)


def test_many_images_share_lifetimes_but_not_units_shifts_or_sizes():
    late = two_decays(None, center=c.CENTER + 0.1)[:5]
    late = late.assign_coords(time=("time", late.time.values * 1000, {"units": "ps"}))
    result = vw.flim.fit({"a": two_decays(None), "b": late}, irf=c.response(), shift="image")
    assert c.lifetimes(result) == pytest.approx(TRUE, rel=2e-3)
    np.testing.assert_allclose(result.parameters["shift"].value, [0, 0.1], atol=1e-3)
    fraction = vw.flim.maps(result, dataset="b").fraction.sel(decay=1)
    np.testing.assert_allclose(fraction, c.ramp(5, 12), atol=2e-3)


def test_each_frame_of_a_series_is_an_image():
    series = xr.concat([two_decays(0), two_decays(1)], "frame")
    assert list(vw.flim.analysis(series).datasets) == ["image_frame0", "image_frame1"]


def test_given_lifetimes_start_the_fit_or_stay_fixed():
    result = vw.flim.fit(two_decays(), [0.3, {"value": 2.5, "fixed": True}])
    assert result.history.value[0, 0] == 0.3
    assert c.lifetimes(result) == [pytest.approx(0.6, rel=0.02), 2.5]


def test_a_single_decay_has_numbers_in_place_of_maps():
    result = vw.flim.fit(c.labelled(c.mixture(np.array(0.3), 1e6), None))
    found = vw.flim.maps(result)
    assert float(found.mean_lifetime) == pytest.approx(0.3 * 0.6 + 0.7 * 2.5, rel=1e-4)
    with pytest.raises(vw.WorkbenchError, match="single decay"):
        vw.flim.plot(found)


def test_each_pixel_can_have_its_own_lifetime():
    true = np.linspace(1, 3, 24).reshape(4, 6)
    mean = 3000 * np.array([[c.shape(each) for each in row] for row in true]) + 0.3
    found = vw.flim.maps(vw.flim.fit(c.labelled(mean), 1, irf=c.response(), per_pixel=True))
    pulls = (found.mean_lifetime - true) / found.mean_lifetime_stderr
    assert 0.6 < float(pulls.std()) < 1.4
    np.testing.assert_allclose(found.lifetime.sel(decay=1), true, rtol=0.1)


@pytest.mark.parametrize("background", [0.1, 0])
def test_dead_and_distorted_bins_at_the_ends_are_left_out(background):
    image = two_decays(bins=256, background=background)
    image[..., :9] = image[..., -8:] = 0
    image[..., -9] *= 3
    result = vw.flim.fit(image)
    kept = result.analysis.datasets["image"].prepared().time
    np.testing.assert_array_equal(kept, image.time[9 if background else 0 : -9])
    assert c.lifetimes(result) == pytest.approx(TRUE, rel=0.02)


def test_a_saved_result_gives_the_same_maps(fitted_cells, tmp_path):
    fitted_cells.save(tmp_path / "fit.nc")
    fitted_cells.analysis.save(tmp_path / "fit.yaml")
    wanted = vw.flim.maps(fitted_cells, singular=0)
    for again in vw.Result.load(tmp_path / "fit.nc"), vw.Analysis.load(tmp_path / "fit.yaml").fit():
        xr.testing.assert_allclose(vw.flim.maps(again, singular=0), wanted, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treshold": 3}, "Unknown key 'treshold'"),
        ({"lifetimes": 0}, "number of decays"),
        ({"lifetimes": [-1]}, "positive"),
        ({"min_photons": 1e9}, "No pixel is left: they have"),
        ({"window": [20, 30]}, "No point lies between"),
        ({"period": 0.0125}, "laser period is 0.0125"),
        ({"binning": 50}, "only 8 points"),
        ({"mask": np.ones((16, 24))}, "mask has 16 x 24 pixels"),
        ({"mask": {"other": np.ones((8, 12))}}, "no entry for this image"),
        ({"reference_lifetime": 1}, "dye's decay as `irf`"),
        ({"irf": 3}, "irf: Expected an array"),
        ({"irf": c.response() * 0}, "irf: It holds no photons"),
        ({"irf": xr.DataArray(np.ones(20), dims="bin")}, "bin_width"),
        ({"donor": "yes"}, "donor-only fit"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(vw.WorkbenchError, match=message):
        vw.flim.fit(two_decays(), **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda image: image * 0, "no photons"),
        (lambda image: image - 5.0, "cannot be negative"),
        (lambda image: image.values, "xarray.DataArray"),
        (lambda image: image.rename(x="wavelength"), "an image also y and x"),
        (lambda image: image.expand_dims("channel"), "Read one channel"),
        (lambda image: [], "at least one"),
        (lambda image: [image.assign_attrs(period_ns=n) for n in (12.5, 25)], "laser periods"),
    ],
)
def test_bad_images_are_refused(change, message):
    with pytest.raises(vw.WorkbenchError, match=message):
        vw.flim.fit(change(two_decays()))


def test_the_options_of_any_fit_are_passed_on(cells):
    steps = []
    result = vw.flim.fit(cells.image[20:28, 62:72], max_iterations=1, progress=steps.append)
    assert result.iterations == 1
    assert steps

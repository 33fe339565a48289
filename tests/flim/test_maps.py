import numpy as np
import pytest
import tifffile
import xarray as xr

import varpro_workbench as vw
from tests.flim import counts as c

FRACTION = c.ramp(6, 9)
MEAN = FRACTION * 0.6 + (1 - FRACTION) * 2.5
TRUTH = {
    "fraction": FRACTION,
    "intensity_fraction": FRACTION * 0.6 / MEAN,
    "mean_lifetime": MEAN,
    "intensity_lifetime": (FRACTION * 0.6**2 + (1 - FRACTION) * 2.5**2) / MEAN,
    "mean_rate": FRACTION / 0.6 + (1 - FRACTION) / 2.5,
    "efficiency": 1 - MEAN / 2.5,
}


def first(array):
    return array.isel(decay=0, missing_dims="ignore").values


@pytest.fixture(scope="module")
def exact():
    return vw.flim.fit(c.labelled(c.mixture(FRACTION, 4000), None))


@pytest.mark.parametrize("name", TRUTH)
def test_each_map_is_its_formula(exact, name):
    np.testing.assert_allclose(first(vw.flim.maps(exact, donor=2.5)[name]), TRUTH[name], rtol=1e-3)


def test_errors_match_the_scatter_and_hold_the_share_of_the_lifetimes():
    # With so few pixels, the error of the lifetimes is much of each pixel's.
    mean, irf = c.mixture(FRACTION[:1, 2::3], 20000, background=0.1), c.response()
    results = [vw.flim.fit(c.labelled(mean, seed), irf=irf, pool=30000) for seed in range(30)]
    maps = xr.concat([vw.flim.maps(each, donor=2.5, singular=0) for each in results], "seed")
    for name in TRUTH:
        ratio = maps[name].std("seed", ddof=1) / maps[f"{name}_stderr"].mean("seed")
        assert float(ratio.mean()) == pytest.approx(1, abs=0.25), name


def test_a_plain_fit_has_maps_in_any_order_of_axes(exact):
    image = exact.analysis.datasets["image"].data.transpose("time", "x", "y")
    plain = exact.analysis.replace(datasets={"image": {"data": image, "sampling": "bins"}}).fit()
    np.testing.assert_allclose(vw.flim.maps(plain).mean_lifetime, MEAN, rtol=1e-3)
    xr.testing.assert_allclose(vw.flim.phasor(plain).g, vw.flim.phasor(exact).g, atol=1e-4)


@pytest.mark.parametrize("side", [8, 16])
def test_the_singular_vectors_are_those_of_the_weighted_residual(side):
    mean = c.mixture(c.ramp(side, side), 3000, background=0.2)
    mean[2:5, 3:6] += 600 * c.shape(0)
    result = vw.flim.fit(c.labelled(mean), irf=c.response(), pool=None)
    found, own = vw.flim.maps(result), result.datasets["image"]
    residual = (own.residual / np.sqrt(own.fitted)).values
    left, values, _ = np.linalg.svd(residual, full_matrices=False)
    np.testing.assert_allclose(found.singular_value, values[:2], rtol=1e-6)
    picture = np.abs(found.singular_image.sel(singular=1).values)
    np.testing.assert_allclose(picture.ravel(), np.abs(left[:, 0]), atol=1e-6)
    np.testing.assert_allclose(found.chi_square.values.ravel(), (residual**2).sum(1) / 125)
    assert picture[2:5, 3:6].min() > 2 * np.median(picture)


def test_statistics_by_label_outline_and_mask(exact):
    labels = np.where(np.arange(9) < 4, 7, 0) * np.ones((6, 1), int)
    named = {"drawn": [[0, 0], [3, 0], [3, 5], [0, 5]], "masked": labels > 0}
    amplitude = 1 / MEAN[0, :4]  # each pixel has as many photons
    wanted = [
        np.average(MEAN[0, :4], weights=amplitude),
        MEAN[:, :4].mean(),
        MEAN[:, :4].std(ddof=1),
    ]
    for regions, names in [(labels, [7]), (named, list(named))]:
        table = vw.flim.statistics(exact, regions=regions)
        assert table.region.values.tolist() == names
        assert (table.pixels == 24).all()
        for row in table.mean_lifetime.sel(statistic=["value", "mean", "std"]):
            np.testing.assert_allclose(row, wanted, rtol=1e-3)
    counts = vw.flim.histogram(vw.flim.maps(exact), "fraction_1", regions=named, bins=[0, 0.25, 1])
    assert counts.values.tolist() == [[12, 12], [12, 12]]
    with pytest.raises(vw.WorkbenchError, match=r"regions\.far: No fitted pixel"):
        vw.flim.statistics(exact, regions={"far": [[50, 50], [60, 50], [50, 60]]})


def test_the_value_of_a_region_holds_at_five_photons_a_pixel():
    result = vw.flim.fit(c.labelled(c.mixture(np.full((96, 96), 0.5), 5)), irf=c.response())
    value, stderr = vw.flim.statistics(result).mean_lifetime.values[0, :2]
    assert stderr < 0.06
    assert value == pytest.approx(1.55, abs=3 * stderr)


def test_fret_against_a_donor_only_sample(cells):
    alone = vw.examples.flim_cells(seed=1, acceptor=False)
    donor = vw.flim.fit(alone.image, 1, irf=alone.irf, mask=alone.labels)
    result = vw.flim.fit(cells.image, donor=donor, irf=cells.irf, mask=cells.labels)
    assert result.parameters["pair_efficiency"].value == pytest.approx(1 - 0.8 / 2.5, abs=0.02)
    table = vw.flim.statistics(result, donor=donor).sel(region=[1, 3, 4], statistic="value")
    np.testing.assert_allclose(table.interacting_fraction, [0, 0.5, 0], atol=0.025)
    np.testing.assert_allclose(table.efficiency, [0, 0.34, 0], atol=0.02)
    found = vw.flim.maps(result).interacting_fraction
    assert float(xr.corr(found, cells.interacting_fraction)) > 0.75


def test_a_donor_with_two_decays_keeps_their_shares():
    alone = c.labelled(c.mixture(np.full((2, 2), 0.4), 1e5, (1.0, 3.5)), None)
    donor, quenched = vw.flim.fit(alone), 1 / (1 / np.array([1.0, 3.5]) + 0.8)
    free, bound = (
        sum(share * tau * c.shape(tau) for share, tau in zip((0.4, 0.6), taus, strict=True))
        for taus in ((1.0, 3.5), quenched)
    )
    image = c.labelled(1e4 * (FRACTION[..., None] * (bound - free) + free) + 1, None)
    result = vw.flim.fit(image, donor=donor)
    pair = 1 - (quenched @ [0.4, 0.6]) / 2.5
    assert result.parameters["pair_efficiency"].value == pytest.approx(pair, rel=2e-3)
    found = vw.flim.maps(result, donor=donor)
    np.testing.assert_allclose(found.interacting_fraction, FRACTION, atol=2e-3)
    np.testing.assert_allclose(found.efficiency, FRACTION * pair, atol=2e-3)
    assert (found.efficiency_stderr > vw.flim.maps(result, donor=2.5).efficiency_stderr).all()


@pytest.mark.parametrize("harmonic", [1, 2])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"irf": c.response(center=1.5)},
        {"irf": c.labelled(1e7 * c.shape(0.3, 512), None), "reference_lifetime": 0.3},
        {"window": [0.4, 12]},
    ],
    ids=["gaussian", "measured", "dye", "window"],
)
def test_phasors_lie_between_those_of_the_lifetimes(options, harmonic):
    image = c.labelled(c.mixture(FRACTION, 4000, pulses=4), None, period_ns=c.PERIOD)
    found = vw.flim.phasor(vw.flim.fit(image, **options), harmonic=harmonic)
    ends = 1 / (1 - 2j * np.pi * harmonic * np.array([0.6, 2.5]) / c.PERIOD)
    wanted = ends[1] + TRUTH["intensity_fraction"] * (ends[0] - ends[1])
    np.testing.assert_allclose(found.g + 1j * found.s, wanted, atol=2e-3)


def test_a_phasor_of_a_tail_alone_is_refused():
    image = c.labelled(c.mixture(FRACTION, 4000))
    with pytest.raises(vw.WorkbenchError, match="whole decay"):
        vw.flim.phasor(image, irf=c.response(), shift=0, window=[2.2, 12])


def test_a_phasor_needs_no_fit_by_the_user(cells):
    found = vw.flim.phasor(cells.image, irf=cells.irf, mask=cells.labels, labels=[1])
    assert float(found.s.mean() / found.g.mean()) == pytest.approx(2 * np.pi * 2.5 / 12.5, rel=0.03)


def test_maps_export_as_tiff(fitted_cells, tmp_path):
    found = vw.flim.maps(fitted_cells)
    vw.flim.write_tiff(found, tmp_path / "all.tif")
    with tifffile.TiffFile(tmp_path / "all.tif") as tiff:
        pages = dict(zip(tiff.imagej_metadata["Labels"], tiff.asarray(), strict=True))
    np.testing.assert_array_equal(pages["mean_lifetime (ns)"], found.mean_lifetime.astype("f4"))
    wanted = found.fraction_stderr.sel(decay=2).astype("f4")
    np.testing.assert_array_equal(pages["fraction_2_stderr"], wanted)
    vw.flim.write_tiff(found, tmp_path / "one.tif", name="fraction_2_stderr")
    np.testing.assert_array_equal(vw.read(tmp_path / "one.tif"), wanted)
    with pytest.raises(vw.WorkbenchError, match="Did you mean 'mean_rate'"):
        vw.flim.write_tiff(found, tmp_path / "one.tif", name="meanrate")


def test_plots_draw_the_numbers(fitted_cells):
    found = vw.flim.maps(fitted_cells)
    colour, shade = vw.flim.plot(found).data
    np.testing.assert_array_equal(colour.z, found.mean_lifetime)
    assert 1 < colour.zmin < colour.zmax < 3
    assert shade.z[25, 25] > 0.9 > shade.z[25, 40] > shade.z[0, 0] == 0
    assert len(vw.flim.plot(found, "singular_image_1").data) == 1
    counts = vw.flim.histogram(found)
    assert [line.y.sum() for line in vw.flim.plot(counts).data] == counts.sum(
        axis=1
    ).values.tolist()
    marks = vw.flim.plot(vw.flim.phasor(fitted_cells)).data[2]
    np.testing.assert_allclose(np.hypot(marks.x - 0.5, marks.y), 0.5)


def test_one_lifetime_has_a_histogram_and_a_report(cells, tmp_path):
    result = vw.flim.fit(cells.image[20:28, 62:72], 1, noise="gaussian")
    counts = vw.flim.histogram(vw.flim.maps(result), bins=51)
    assert counts[0, 25] == 80
    result.export(tmp_path / "report.html")
    assert "The phasors" in (tmp_path / "report.html").read_text("utf-8")

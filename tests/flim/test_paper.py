"""Maps for a paper: lengths in µm, shared colours, sliding binning and OME-TIFF."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import varpro_workbench as vw
from tests.flim import counts as c

IMAGE = c.labelled(c.mixture(c.ramp(12, 16), 2000), pixel_size_um=0.25, pixel_height_um=0.5)
FIXED = [{"value": each, "fixed": True} for each in (0.6, 2.5)]
TRUE = 0.4 * 0.6 + 0.6 * 2.5


@pytest.fixture(scope="module")
def binned():
    return vw.flim.maps(vw.flim.fit(IMAGE, irf=c.response(), binning=2))


def test_a_binned_map_has_axes_and_a_bar_in_micrometres(binned):
    assert binned.attrs["pixel_size_um"] == 0.5
    np.testing.assert_allclose(binned.x_um, 0.25 + 0.5 * np.arange(8))
    np.testing.assert_allclose(binned.y_um, 0.5 + np.arange(6))
    figure = vw.flim.plot(binned, limits=(1, 2), colours="Turbo")
    (bar,), (label,), image = figure.layout.shapes, figure.layout.annotations, figure.data[0]
    assert (figure.layout.xaxis.title.text, image.dx, image.dy) == ("x (µm)", 0.5, 1)
    assert (bar.x1 - bar.x0, label.text) == (pytest.approx(1), "1 µm")
    assert (image.zmin, image.zmax) == (1, 2)
    (bar,) = vw.flim.plot(binned, units="pixels", scale_bar=2).layout.shapes
    assert bar.x1 - bar.x0 == pytest.approx(8)
    assert not vw.flim.plot(binned, scale_bar=False).layout.shapes


def test_the_size_may_be_given_or_be_the_unit_of_the_axes():
    bare = IMAGE.drop_attrs(deep=False)
    result = vw.flim.fit(bare, FIXED, irf=c.response())
    assert not vw.flim.plot(vw.flim.maps(result)).layout.shapes
    with pytest.raises(vw.WorkbenchError, match="Give `pixel_size_um`"):
        vw.flim.plot(vw.flim.maps(result), scale_bar=5)
    assert vw.flim.maps(result, pixel_size_um=2).x_um[-1] == 31
    nm = {side: (side, 300.0 * np.arange(bare.sizes[side]), {"units": "nm"}) for side in "yx"}
    result = vw.flim.fit(bare.assign_coords(nm), FIXED, irf=c.response())
    assert vw.flim.maps(result).attrs["pixel_size_um"] == pytest.approx(0.3)


def test_a_gallery_shares_its_colours_and_its_bar(binned, tmp_path):
    longer = binned.assign(mean_lifetime=binned.mean_lifetime.copy(data=binned.mean_lifetime + 1))
    longer = longer.assign_coords(x_um=2 * binned.x_um, y_um=2 * binned.y_um)
    figure = vw.flim.plot({"<b>a": binned, "b": longer})
    first, second = figure.data[::2]
    assert (first.zmin, first.zmax) == (second.zmin, second.zmax)
    assert first.zmin < 1 < 3 < first.zmax
    np.testing.assert_allclose(second.z, binned.mean_lifetime + 1, rtol=1e-6)
    # The same length is half as long on an image that is twice as wide.
    lengths = [(bar.x1 - bar.x0) / first.dx for bar in figure.layout.shapes]
    assert lengths == pytest.approx([2, 1])
    assert {"&lt;b&gt;a", "1 µm"} < {each.text for each in figure.layout.annotations}
    vw.write(figure, tmp_path / "gallery.svg")
    assert (tmp_path / "gallery.svg").read_text().count("<image") >= 2


@pytest.mark.parametrize(
    "options",
    [{"limits": (2, 2)}, {"colours": "mauve"}, {"scale_bar": 99}, {"units": "m"}, {"columns": 2}],
)
def test_a_bad_option_is_named(binned, options):
    with pytest.raises(vw.WorkbenchError, match=f"^{next(iter(options))}"):
        vw.flim.plot(binned, **options)


def test_tiff_files_have_the_size_of_a_pixel(binned, tmp_path):
    vw.flim.write_tiff(binned, tmp_path / "all.ome.tif")
    with tifffile.TiffFile(tmp_path / "all.ome.tif") as tiff:
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
        names, stack = [each["Name"] for each in pixels["Channel"]], tiff.asarray()
        assert (tiff.is_ome, tiff.series[0].axes) == (True, "CYX")
    assert [pixels[f"PhysicalSize{key}"] for key in ("X", "Y", "XUnit")] == [0.5, 1, "µm"]
    np.testing.assert_allclose(stack[names.index("mean_lifetime (ns)")], binned.mean_lifetime, 1e-6)
    for name in "one.tif", "one.ome.tiff":
        vw.flim.write_tiff(binned, tmp_path / name, name="fraction_1")
        attrs = vw.read(tmp_path / name).attrs
        assert (attrs["pixel_size_um"], attrs["pixel_height_um"]) == (0.5, 1)


def test_a_sliding_map_is_that_of_the_summed_image():
    summed = IMAGE.copy(data=ndimage.convolve(IMAGE, np.ones((3, 3, 1), int), mode="constant"))
    keys = {"irf": c.response(), "shift": 0.0, "window": (0, 12.5)}
    slid = vw.flim.maps(vw.flim.fit(IMAGE, FIXED, **keys), sliding=3)
    wanted = vw.flim.maps(vw.flim.fit(summed, FIXED, **keys))
    for name in "mean_lifetime", "mean_lifetime_stderr":
        np.testing.assert_allclose(slid[name], wanted[name], rtol=1e-3)
    np.testing.assert_array_equal(slid.binned_photons, wanted.photons)
    np.testing.assert_array_equal(slid.photons, IMAGE.sum("time"))


def test_a_window_stays_within_its_label_and_fills_empty_pixels():
    labels = 1 + (np.indices((12, 16))[1] >= 8)
    image = c.labelled(c.mixture(np.where(labels == 1, 0.1, 0.9), 2000))
    image[5, 5] = 0
    result = vw.flim.fit(image, irf=c.response(), mask=labels)
    assert np.isnan(vw.flim.maps(result).fraction[5, 5, 0])
    found = vw.flim.maps(result, sliding=5).fraction.sel(decay=1)
    np.testing.assert_allclose(found, np.where(labels == 1, 0.1, 0.9), atol=0.06)
    with pytest.raises(vw.WorkbenchError, match="sliding: Give an odd number"):
        vw.flim.maps(result, sliding=2)


@pytest.mark.parametrize("noise", ["poisson", "gaussian"])
def test_errors_under_a_sliding_window_cover_for_pixels_and_for_regions(noise):
    image = c.labelled(c.mixture(np.full((96, 96), 0.4), 150, bins=64), 3)
    blocks = 1 + np.kron(np.arange(256).reshape(16, 16), np.ones((6, 6), int))
    result = vw.flim.fit(image, FIXED, irf=c.response(), shift=0.0, noise=noise)
    found = vw.flim.maps(result, sliding=3, singular=0)
    covered = abs(found.mean_lifetime - TRUE) < 1.96 * found.mean_lifetime_stderr
    assert 0.92 < covered.mean() < 0.975
    slid, plain = (
        vw.flim.statistics(result, regions=blocks, sliding=n).mean_lifetime for n in (3, 1)
    )
    value, stderr, mean, _, spread = slid.transpose("statistic", ...).values
    np.testing.assert_allclose([value, stderr], plain.values.T[:2])
    assert 0.9 < (abs(value - TRUE) < 1.96 * stderr).mean() < 0.98
    assert (abs(mean - TRUE) < 1.96 * stderr).mean() > 0.9
    # Neighbours share photons, so their scatter alone would promise too much.
    assert (abs(mean - TRUE) < 1.96 * spread / 6).mean() < 0.7


def test_lifetimes_of_each_pixel_are_fitted_again_to_its_window():
    image = c.labelled(c.mixture(np.zeros((12, 12)), 200, bins=64))
    result = vw.flim.fit(image, 1, irf=c.response(), per_pixel=True)
    plain, slid = (vw.flim.maps(result, sliding=n, singular=0) for n in (1, 3))
    assert slid.mean_lifetime.std() < 0.5 * plain.mean_lifetime.std()
    ratio = slid.mean_lifetime_stderr[1:-1, 1:-1].median() / plain.mean_lifetime_stderr.median()
    assert ratio == pytest.approx(1 / 3, rel=0.1)


def test_a_region_of_the_phasor_plot_finds_its_pixels():
    fast = np.indices((12, 16)).sum(axis=0) % 3 == 0
    image = c.labelled(c.mixture(1.0 * fast, 2000))
    result = vw.flim.fit(image, irf=c.response())
    g = 1 / (1 + (2 * np.pi * 0.6 / 12.5) ** 2)
    corners = [[g - 0.1, 0.1], [g + 0.1, 0.1], [g + 0.1, 0.4], [g - 0.1, 0.4]]
    mask = vw.flim.phasor_mask(phasors := vw.flim.phasor(result), corners)
    np.testing.assert_array_equal(mask, fast)
    table = vw.flim.statistics(result, regions={"fast": mask}).sel(statistic="value")
    assert table.mean_lifetime.item() == pytest.approx(0.6, rel=0.02)
    assert vw.flim.histogram(vw.flim.maps(result), regions={"fast": mask}).sum() == fast.sum()
    assert c.lifetimes(vw.flim.fit(image, 1, irf=c.response(), mask=mask)) == [
        pytest.approx(0.6, rel=0.02)
    ]
    with pytest.raises(vw.WorkbenchError, match="No pixel's phasor"):
        vw.flim.phasor_mask(phasors, [[2, 2], [3, 2], [3, 3]])

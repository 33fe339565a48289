import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile

import varpro_workbench as vw
from tests.flim import counts as c
from tests.widgets.conftest import in_a_folder_of_its_own  # noqa: F401
from varpro_workbench.widgets.files import opening

CARDS = ("flim_map", "flim_decay", "flim_histogram", "flim_phasor")
IMAGE = c.labelled(c.mixture(c.ramp(8, 12), 1000) * np.linspace(0.2, 2, 8)[:, None, None])
TOP = [[-1, -1], [12, -1], [12, 2.5], [-1, 2.5]]


@pytest.fixture
def page(empty):
    opening.open_data(empty.session, vw.Dataset(data=IMAGE), "data")
    return empty


def shown(page):
    return page.look(*CARDS)["data"][0]["z"]


def test_only_an_image_of_counts_opens_in_the_flim_view(page, data):
    assert page.look("frame")["views"][0][0] == "flim"
    assert page.analysis.options.noise == "poisson"
    page.look("data", "terms", "rules", "scheme", "parameters", "status", "map", "traces")
    for other in (data, IMAGE - 0.5):
        opening.open_data(page.session, vw.Dataset(data=other), "data")
        assert page.look("frame")["views"][0][0] == "fit"


def test_the_threshold_the_binning_and_a_kept_region_are_edits(page):
    assert np.isfinite(shown(page)).all()
    page.ask("image_setting", key="threshold", value=900)
    np.testing.assert_array_equal(np.isfinite(shown(page)), IMAGE.sum("time") >= 900)
    assert (
        "No pixel is left" in page.refusal("image_setting", key="threshold", value=1e6)["message"]
    )
    page.ask("image_setting", key="binning", value="2")
    assert np.isfinite(shown(page)).sum(axis=1).tolist() == [0, 0, 6, 6]
    page.ask("undo")
    page.ask("undo")
    page.ask("outline", tool="keep", corners=TOP)
    assert np.isfinite(shown(page)).sum() == 36
    page.ask("fit")
    assert "region" in page.ask("yaml")


def test_a_click_and_a_region_choose_the_decay(page):
    def counts():
        return page.look(*CARDS[::-1]) and page.parts["flim_decay"]["data"][0]["y"]

    np.testing.assert_array_equal(counts(), IMAGE.sum(["y", "x"]))
    page.ask("pick_pixel", x=4.4, y=6.6)
    np.testing.assert_array_equal(counts(), IMAGE[7, 4])
    page.ask("outline", tool="region", corners=TOP)
    np.testing.assert_array_equal(counts(), IMAGE[:3].sum(["y", "x"]))
    far = [[30, 30], [40, 30], [30, 40]]
    assert "No fitted pixel" in page.refusal("outline", tool="region", corners=far)["message"]
    page.ask("image_setting", key="threshold", value=1200)
    page.look(*CARDS)
    assert page.parts["flim_decay"]["data"] == []


def test_every_map_can_be_drawn(page):
    page.ask("fit")
    wanted = vw.flim.maps(page.session.now.result)
    for name, _ in page.look("flim_map")["controls"][0]["choices"]:
        page.ask("choose", key="image_map", value=name)
        assert shown(page).shape == (8, 12)
    np.testing.assert_allclose(shown(page), wanted.singular_image.sel(singular=2), atol=1e-6)


@pytest.mark.parametrize("pool", [None, 2000])
def test_the_maps_and_the_image_are_offered_with_or_without_pools(empty, pool):
    empty.session.show(vw.flim.analysis({"cells": IMAGE}, 1, pool=pool))
    fitted = empty.analysis.datasets["cells"].prepared()
    assert ("pool" in fitted.dims) == bool(pool)
    assert {"maps.tif", "image.txt"} <= dict(empty.look("frame")["downloads"]).keys()
    Path("image.txt").write_bytes(empty.download("image.txt"))
    assert vw.read("image.txt").sum() == fitted.sum()


def test_the_maps_download_as_tiff(page):
    stack = tifffile.imread(io.BytesIO(page.download("maps.tif")))
    np.testing.assert_array_equal(stack[0], IMAGE.sum("time"))


def test_a_further_image_is_prepared_like_the_first(page):
    page.ask("outline", tool="keep", corners=TOP)
    opening.open_data(page.session, vw.Dataset(data=IMAGE[:6]), "second", add=True)
    assert np.isfinite(shown(page)).sum() == 72
    assert "pool" in page.analysis.datasets["second"].prepared().dims


@pytest.mark.parametrize("options", [{"per_pixel": True}, {"mask": np.eye(8, 12)}])
def test_a_fit_made_in_python_is_shown(empty, options):
    result = vw.flim.fit(IMAGE, 1, irf=c.response(), **options)
    empty.session.show(result)
    np.testing.assert_allclose(shown(empty), vw.flim.maps(result).mean_lifetime, rtol=1e-6)
    empty.look("data", "terms", "parameters", "status")


def test_a_measured_response_replaces_the_gaussian_as_in_the_plain_call(page):
    assert "Gaussian" in page.look("frame")["stand_in"]
    assert "one file" in page.refusal("image_response", paths=[])["message"]
    assert "absent.nc" in page.refusal("image_response", paths=["absent.nc"])["message"]
    vw.write(c.response(), "irf.nc")
    page.ask("image_response", paths=["irf.nc"])
    assert not page.look("frame")["stand_in"]
    page.ask("fit")
    wanted = vw.flim.fit(IMAGE, irf="irf.nc").analysis.parameters
    assert page.values == pytest.approx({k: v.value for k, v in wanted.items()}, rel=2e-3, abs=1e-4)
    assert b"taken to be a Gaussian" not in page.download("report.html")


FAST = [[0.6, 0], [1.1, 0], [1.1, 0.7], [0.6, 0.7]]


def test_regions_drawn_on_the_image_and_on_the_phasor_are_those_of_python(page):
    page.ask("fit")
    result = page.session.now.result
    mask = vw.flim.phasor_mask(vw.flim.phasor(result), FAST)
    assert 0 < mask.sum() < mask.size / 2
    page.ask("outline", tool="region", corners=TOP)
    page.ask("phasor_outline", tool="add", corners=FAST)
    light = page.look(*CARDS)["data"][1]["z"]
    np.testing.assert_array_equal(light[-1] > 0.3, mask[-1])
    decay = page.parts["flim_decay"]["data"][0]["y"]
    np.testing.assert_array_equal(decay, IMAGE.values[mask].sum(axis=0))
    names = [line["name"] for line in page.parts["flim_histogram"]["data"]]
    assert names == ["all", "region 1", "region 2"]
    table = pd.read_csv(io.BytesIO(page.download("regions.csv")))
    wanted = vw.flim.statistics(result, regions={"a": TOP, "b": mask}).mean_lifetime
    found = table[table["quantity"] == "mean_lifetime"]
    np.testing.assert_allclose(found[["value", "stderr"]], wanted[:, :2])
    labels = tifffile.imread(io.BytesIO(page.download("regions.tif")))
    np.testing.assert_array_equal(labels, np.where(mask, 2, np.arange(8)[:, None] < 3))
    page.ask("image_setting", key="binning", value="2")
    assert tifffile.imread(io.BytesIO(page.download("regions.tif"))).shape == (8, 12)
    page.ask("show_all")
    assert "regions.csv" not in dict(page.look("frame")["downloads"])


def test_a_maps_colours_window_and_scale_hold_for_all_images_and_for_downloads(page):
    opening.open_data(page.session, vw.Dataset(data=IMAGE[:6]), "second", add=True)
    for key, value in {"low": "1", "high": "2", "sliding": "3", "pixel_size": "0.5"}.items():
        page.ask("map_setting", key=key, value=value)
    for key, value in {"low": "3", "high": "x", "pixel_size": "-1"}.items():
        page.refusal("map_setting", key=key, value=value)
    page.ask("choose", key="dataset", value="data")
    chart = page.look(*CARDS)
    image, wanted = chart["data"][0], vw.flim.maps(page.session.now.result, sliding=3)
    assert (image["zmin"], image["zmax"], chart["layout"]["annotations"][0]["text"]) == (
        1,
        2,
        "1 µm",
    )
    np.testing.assert_allclose(image["z"], wanted.mean_lifetime, rtol=1e-6)
    with tifffile.TiffFile(io.BytesIO(page.download("maps.ome.tif"))) as tiff:
        assert 'PhysicalSizeX="0.5"' in tiff.ome_metadata
    assert page.download("map.pdf")[:4] == page.download("gallery.pdf")[:4] == b"%PDF"


@pytest.mark.parametrize("step", [1, -1])
def test_a_response_that_is_opened_with_its_image_is_recognised(empty, reference, step):
    image, irf = (str(reference / "data/flim" / name) for name in ("SDT_c01.sdt", "IRF.sdt"))
    empty.ask("open", paths=[image, irf][::step], add=False)
    together = empty.analysis
    assert "IRF is taken for the instrument response" in empty.look("frame")["assumed"]
    empty.ask("open", paths=[image], add=False)
    empty.ask("image_response", paths=[irf])
    assert together == empty.analysis


@pytest.mark.parametrize(
    ("lifetime", "name", "sample", "taken"),
    [
        (0, "b", IMAGE, True),
        (0.6, "b", IMAGE, False),
        (0, "prompt_470", IMAGE.sum(["y", "x"]), True),
        (0, "quenched", IMAGE.sum(["y", "x"]), False),
        (2.5, "irf", IMAGE, False),
    ],
)
def test_only_a_pulse_is_taken_for_a_response(empty, lifetime, name, sample, taken):
    vw.write(sample, "a.nc")
    vw.write(c.labelled(1e5 * c.shape(lifetime) + 2), f"{name}.nc")
    empty.ask("open", paths=["a.nc", f"{name}.nc"], add=False)
    assert list(empty.analysis.datasets) == (["a"] if taken else ["a", name])
    assert bool(getattr(empty.analysis.model.irf, "file", None)) == taken

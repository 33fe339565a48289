import io
from pathlib import Path

import numpy as np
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

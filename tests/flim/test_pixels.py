import numpy as np
import pytest
import tifffile
import xarray as xr

import varpro_workbench as vw

IMAGE = xr.DataArray(
    np.arange(24, dtype=np.uint16).reshape(4, 6, 1) * np.ones(2, np.uint16), dims=["y", "x", "time"]
)
LABELS = np.repeat([[0, 3, 5], [5, 5, 0]], 2, axis=0).repeat(2, axis=1).astype(np.uint8)


def prepared(*steps, image=IMAGE):
    return vw.Dataset(data=image, prepare=steps).prepared()


def test_thresholds_keep_integer_counts_and_places():
    found = prepared({"pixels": {"min_photons": 14, "max_photons": 18}})
    assert found.dtype == np.uint16
    assert found.values[:, 0].tolist() == found.pixel.values.tolist() == [7, 8, 9]
    assert (found.y.values.tolist(), found.x.values.tolist()) == ([1, 1, 1], [1, 2, 3])


def test_a_region_may_be_concave_and_includes_its_edge():
    outline = [[0, 0], [4, 0], [4, 3], [2, 1], [0, 3]]
    found = prepared({"pixels": {"region": outline}}, image=IMAGE.transpose("time", "x", "y"))
    assert found.pixel.values.tolist() == [0, 1, 2, 3, 4, 6, 7, 8, 9, 10, 12, 13, 15, 16, 18, 22]


def test_a_label_file_fits_the_image_before_and_after_binning(tmp_path):
    tifffile.imwrite(tmp_path / "labels.tif", LABELS)
    step = {"pixels": {"mask": tmp_path / "labels.tif", "labels": [5]}}
    for steps, wanted in [([], 12), ([{"bin": {"y": 2, "x": 2}}], 3)]:
        analysis = vw.Analysis(
            datasets={"d": {"data": IMAGE, "prepare": [*steps, step]}},
            model={"terms": [{"type": "offset"}]},
        )
        found = analysis.datasets["d"].prepared()
        assert found.label.values.tolist() == [5] * wanted
        assert found.sum() == IMAGE.values[LABELS == 5].sum()


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"mask": LABELS.T}, "mask has 6 x 4"),
        ({"mask": LABELS[:, :5]}, "mask has 4 x 5"),
        ({"mask": np.ones((5, 6))}, "mask has 5 x 6"),
        ({"mask": LABELS * 0}, "leaves no pixel"),
        ({"mask": LABELS / 2}, "whole numbers"),
        ({"mask": LABELS, "labels": [4]}, "No pixel has the label 4"),
        ({"labels": [4]}, "as `mask`"),
        ({"region": [[0, 0], [1, 1]]}, "three or more"),
        ({"region": [[9, 9], [12, 9], [9, 12]]}, "No pixel lies inside"),
    ],
)
def test_a_bad_choice_is_refused(choice, message):
    with pytest.raises(vw.WorkbenchError, match=message):
        prepared({"pixels": choice})


def test_pools_are_patches_that_keep_every_photon():
    even = xr.DataArray(np.full((8, 8, 2), 30000, np.uint16), dims=IMAGE.dims)
    found = prepared({"pool": {"photons": 16 * 60000}}, image=even)
    assert (found == 16 * 30000).all()
    assert set(zip(found.y.values, found.x.values, strict=True)) == {
        (y, x) for y in (1.5, 5.5) for x in (1.5, 5.5)
    }
    found = prepared({"pixels": {"mask": LABELS}}, {"pool": {"photons": 30}})
    assert found.sum("time").min() >= 30
    for label in (3, 5):
        assert found[found.label == label].sum() == IMAGE.values[label == LABELS].sum()


def test_a_short_last_bin_is_dropped_and_counts_do_not_overflow():
    found = prepared({"bin": {"x": 4}}, image=IMAGE * 2000)
    np.testing.assert_array_equal(found[:, 0], 2000 * IMAGE.values[:, :4].sum(axis=1, dtype=int))

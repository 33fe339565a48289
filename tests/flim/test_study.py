"""A study, from Python and from the shell."""

import re
from concurrent.futures import ThreadPoolExecutor

import imagecodecs
import numpy as np
import openpyxl
import pandas as pd
import pytest
import roifile
import tifffile

import varpro_workbench as vw
from tests.flim.plate import CENTRES, LABELS, MEANS, X, Y, image, write_plate
from varpro_workbench.cli import main
from varpro_workbench.flim.study_image import StudyImage


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plate")
    return folder, write_plate(folder)


@pytest.fixture(scope="module")
def found(plate):
    return vw.flim.study(plate[0], "sheet.csv")


def true_fractions(table, truth):
    nearest = np.hypot(*(table[["y", "x"]].to_numpy()[:, None] - CENTRES).T).argmin(axis=0)
    return np.array([truth[file][cell] for file, cell in zip(table["file"], nearest, strict=True)])


def test_each_cell_is_found_and_its_interval_covers(found, plate):
    table = found.table
    assert table.groupby("file").size().tolist() == [20] * 24
    assert table["well"].iloc[-1] == "E23"
    off = (table["fraction_1"] - true_fractions(table, plate[1])) / table["fraction_1_stderr"]
    assert 0.9 < (off.abs() < 1.96).mean() < 0.98
    assert table["lifetime_2"].unique() == pytest.approx([2.6], rel=0.01)


def test_a_condition_has_the_error_of_its_images(found):
    summary = found.by_condition("fraction_1")
    means = found.table.groupby(["condition", "file"])["fraction_1"].mean()
    for condition, row in summary.iterrows():
        assert row["low"] < MEANS[condition] < row["high"]
        assert row["stderr"] == pytest.approx(means[condition].std() / np.sqrt(8))
        assert (row["units"], row["cells"]) == (8, 160)
    cells, images, _ = found.plot("fraction_1").data
    assert (len(cells.y), len(images.y)) == (480, 24)


def test_the_gallery_paints_each_cell_with_its_value(found):
    figure = found.gallery("fraction_1")
    tiles = figure.data[::2]
    assert [tile.name for tile in tiles[7:9]] == ["control: 21.nc", "low: 01.nc"]
    assert len({(tile.zmin, tile.zmax) for tile in tiles}) == 1
    own = found.table[found.table["file"] == "01.nc"]
    rows, columns = own[["y", "x"]].round().astype(int).values.T
    np.testing.assert_allclose(tiles[8].z[rows, columns], own["fraction_1"], rtol=1e-6)
    assert np.isfinite(tiles[8].z).sum() == own["pixels"].sum()
    one = found.gallery(files=["03.nc"], pixel_size_um=0.5, scale_bar=7)
    assert (len(one.data), one.layout.shapes[0].x1 - one.layout.shapes[0].x0) == (
        2,
        pytest.approx(7 / 28),
    )
    with pytest.raises(vw.WorkbenchError, match=r"Did you mean '03\.nc'"):
        found.gallery(files=["03"])


def small(plate, **columns):
    return pd.DataFrame(
        {"file": [f"{n:02}.nc" for n in range(4)], "condition": list("abab")} | columns
    )


def test_slips_in_the_sheet_are_told(plate):
    sheet = small(plate, condition=["WT", "wt.", "a", "a"], replicate=["1", "1.0", "2", None])
    found = vw.flim.study(plate[0], sheet)
    assert found.table["replicate"].dropna().unique().tolist() == ["1", "2"]
    assert "The conditions 'WT' and 'wt.' are kept apart" in found.warnings[0]
    assert found.warnings[1].startswith("03.nc has no replicate")


def test_replicates_and_doses(plate):
    sheet = small(plate, condition="drug", dose=[1.0, 1, 10, 10], replicate=[1, 1, 1, 2])
    summary = vw.flim.study(plate[0], sheet).by_condition()
    assert summary["units"].to_dict() == {"drug, 1": 1, "drug, 10": 2}
    assert summary["stderr"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("share", "lifetimes", "distinct"), [("condition", 2, 2), ("image", 2, 4), (None, 1, 80)]
)
def test_what_shares_its_lifetimes(plate, share, lifetimes, distinct):
    with ThreadPoolExecutor(2) as pool:
        table = vw.flim.study(plate[0], small(plate), lifetimes, share=share, executor=pool).table
    assert table["lifetime_1"].nunique() == distinct


@pytest.mark.parametrize("share", ["study", "image"])
def test_a_warning_about_many_images_is_given_once(plate, share):
    sheet = pd.DataFrame({"file": [f"{n:02}.nc" for n in range(2, 24, 3)] + ["01.nc", "04.nc"]})
    warnings = vw.flim.study(plate[0], sheet, 1, share=share).warnings
    misfits = [each for each in warnings if "Structure is left" in each]
    assert len(misfits) < len(sheet)
    assert any(re.search(r"'\d\d\.nc', '\d\d\.nc'", each) for each in misfits)
    assert not any(re.search(r"'image\d|dataset its own tau", each) for each in warnings)


def test_a_donor_gives_efficiencies(plate):
    table = vw.flim.study(plate[0], small(plate), donor=2.6).table
    true = true_fractions(table, plate[1])
    np.testing.assert_allclose(table["interacting_fraction"], true, atol=0.12)
    np.testing.assert_allclose(table["efficiency"], true * (1 - 0.7 / 2.6), atol=0.08)


def test_bad_files_are_passed_over_and_a_stopped_run_resumes(tmp_path, monkeypatch):
    for number in range(3):
        vw.write(image(np.full(20, 0.3), number), tmp_path / f"{number}.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "0.nc").read_bytes()[:999])
    vw.write(image(np.zeros(20), 0) * 0, tmp_path / "dark.nc")
    sheet = pd.DataFrame({"file": ["0.nc", "1.nc", "cut.nc", "gone.nc", "dark.nc", "2.nc"]})

    def stop(file):
        if file == "1.nc":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        vw.flim.study(tmp_path, sheet, progress=stop)
    read, summed = [], StudyImage._summed
    monkeypatch.setattr(StudyImage, "_summed", lambda s: read.append(s.file.name) or summed(s))
    found = vw.flim.study(tmp_path, sheet)
    assert read == ["cut.nc", "dark.nc", "2.nc"]
    assert list(found.failures) == ["cut.nc", "gone.nc", "dark.nc"]
    assert "Passed over: gone.nc" in repr(found)
    fresh = vw.flim.study(tmp_path, sheet, resume=False)
    pd.testing.assert_frame_equal(found.table, fresh.table, check_dtype=False)


def test_images_from_different_detectors_are_told(tmp_path):
    counts = image(np.full(20, 0.3), 0).transpose("time", ...).values.astype("uint16")
    dim = np.minimum(counts // 5, 1)
    for name, both in {
        "a.tif": [counts, dim],
        "b.tif": [dim, counts],
        "c.tif": [counts] * 2,
    }.items():
        tifffile.imwrite(tmp_path / name, np.stack(both), metadata={"axes": "CHYX"})
    read = {"bin_width": 12.5 / 64}
    for _ in "read", "resumed":
        found = vw.flim.study(tmp_path, read=read)
        assert found.failures["c.tif"].endswith("to 'sum' or to 'all'.")
        assert "which is 0 in 'a.tif'; 1 in 'b.tif'" in found.warnings[0]
    chosen = vw.flim.study(tmp_path, read=read | {"channel": 0})
    assert not any("channel" in each for each in chosen.warnings)


def test_masks_of_other_programs(tmp_path):
    vw.write(data := image(np.full(20, 0.3), 0), tmp_path / "a.nc")
    tifffile.imwrite(tmp_path / "labels.tif", LABELS.astype("uint16"))
    (tmp_path / "mask.png").write_bytes(imagecodecs.png_encode(255 * (LABELS > 0).astype("uint8")))
    np.save(tmp_path / "labels.npy", LABELS)
    np.save(tmp_path / "a_seg.npy", {"masks": LABELS})
    box = roifile.ImagejRoi(
        roitype=roifile.ROI_TYPE.RECT, left=2, top=1, right=12, bottom=11, name="box"
    )
    roifile.roiwrite(tmp_path / "set.zip", [box])

    def table(mask):
        sheet = pd.DataFrame({"file": ["a.nc"], "mask": [mask]})
        return vw.flim.study(tmp_path, sheet, resume=False).table

    wanted = [int(data.values[n == LABELS].sum()) for n in range(1, 21)]
    for mask in "labels.tif", "mask.png", "labels.npy":
        assert table(mask)["photons"].tolist() == wanted
    assert table("set.zip")[["cell", "photons"]].values.tolist() == [
        ["box", data[1:11, 2:12].sum()]
    ]
    with pytest.raises(vw.WorkbenchError, match="unsafe to open"):
        table("a_seg.npy")


def test_cells_that_touch_are_parted():
    from varpro_workbench.flim.cells import segmented

    discs = (np.hypot(Y - 28, X - 18) < 10) | (np.hypot(Y - 28, X - 36) < 10)
    labels = segmented(np.random.default_rng(0).poisson(1 + 40 * discs))
    assert (labels.max(), labels[28, 18] != labels[28, 36]) == (2, True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,condition\n00.nc,a", "needs one column 'file'"),
        ("file,condition\n00.nc,a\n\n01.nc,", "Row 4 lacks"),
        ("file,condition\n00.nc,a\n00.nc,b", "Row 3 names a file a second time"),
        ("file,condition", "no images in the sheet"),
        ("file\nwell/00.nc\nwell\\00.nc", "Row 3 names a file a second time"),
        ("file,condition\n00.nc,a,b", "more cells"),
    ],
)
def test_a_faulty_sheet(plate, tmp_path, text, words):
    (tmp_path / "sheet.csv").write_text(text)
    with pytest.raises(vw.WorkbenchError, match=words):
        vw.flim.study(plate[0], tmp_path / "sheet.csv")


def test_from_the_shell(plate, tmp_path, capsys):
    sheet, out = tmp_path / "sheet.xlsx", tmp_path / "cells.xlsx"
    small(plate).to_excel(sheet, index=False)
    files = ["--sheet", sheet, "--export", out, "--gallery", tmp_path / "gallery.svg"]
    assert main(["study", *map(str, [plate[0], *files]), "--quantity", "fraction_1"]) == 0
    assert "fraction 1" in (tmp_path / "gallery.svg").read_text()
    assert "80 cells in 4 images" in capsys.readouterr().out
    found, written = vw.flim.study(plate[0], sheet), pd.read_excel(out)
    np.testing.assert_allclose(written["mean_lifetime (ns)"], found.table["mean_lifetime"])
    assert openpyxl.load_workbook(out).sheetnames == ["cells", "mean lifetime", "notes"]
    with pytest.raises(vw.WorkbenchError, match="input of the study"):
        found.export(sheet)

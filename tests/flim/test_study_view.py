"""A study in the panel, without a browser."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import varpro_workbench as vw
from tests.flim.photons import drawn, shape
from tests.flim.plate import EDGES, write_plate
from tests.widgets.conftest import in_a_folder_of_its_own  # noqa: F401
from varpro_workbench.flim import studies
from varpro_workbench.flim.study_image import StudyImage
from varpro_workbench.flim.study_view import PARTS


@pytest.fixture
def page(empty):
    Path("plate").mkdir()
    write_plate(Path("plate"), 4)
    return empty


def test_the_panel_gives_the_table_of_the_plain_call_and_that_call(page):
    assert page.look(*PARTS)["folder"] is None
    assert "Choose the images" in page.refusal("study_run")["message"]
    page.ask("study_images", paths=["plate"])
    assert page.look("study")["about"] == "4 images in 3 conditions."
    page.ask("study_run")
    assert page.look(*PARTS)["state"] == "80 cells in 4 images."
    table = page.session.work["flim"].study.table
    pd.testing.assert_frame_equal(table, vw.flim.study("plate", "sheet.csv").table)
    written = pd.read_csv(io.BytesIO(page.download("cells.csv", "study_download")))
    np.testing.assert_allclose(written["fraction_1"], table["fraction_1"])
    for name in "conditions.pdf", "gallery.pdf":
        assert page.download(name, "study_download")[:4] == b"%PDF"

    assert page.refusal("study_entry", key="donor", value="long")["place"] == ["donor"]
    page.ask("study_entry", key="donor", value="2.6")
    assert "Press Run" in page.look("study")["state"]
    wanted = "    folder='plate',\n    sheet='plate/sheet.csv',\n    donor=2.6,\n"
    assert f"vw.flim.study(\n{wanted})" in page.ask("study_python")
    page.ask("study_run")
    page.ask("study_show", key="quantity", value="efficiency")
    page.ask("study_show", key="high", value="0.5")
    page.look(*PARTS)
    assert {tile["zmax"] for tile in page.parts["study_gallery"]["data"][::2]} == {0.5}
    assert page.parts["study_summary"]["head"][1] == "efficiency"


def test_stop_ends_the_fit_too(page, monkeypatch):
    fit = studies.fit
    monkeypatch.setattr(studies, "fit", lambda *a, **k: page.session.stop() or fit(*a, **k))
    page.ask("study_images", paths=["plate"])
    page.ask("study_run")
    assert (page.look("study")["action"], page.session.work["flim"].study) == ("Resume", None)


def test_a_stopped_run_resumes(page, monkeypatch):
    read, summed = [], StudyImage._summed

    def reading(image):
        read.append(image.file.name)
        if len(read) == 2:
            page.session.stop()
        return summed(image)

    monkeypatch.setattr(StudyImage, "_summed", reading)
    page.ask("study_images", paths=["plate"])
    page.ask("study_run")
    assert (page.look(*PARTS)["action"], len(read)) == ("Resume", 2)
    page.ask("study_run")
    assert page.look(*PARTS)["state"] == "80 cells in 4 images."
    assert read == ["00.nc", "01.nc", "02.nc", "03.nc"]


def test_uploaded_files_with_a_response_and_a_sheet_to_fill_in(page):
    vw.write(drawn(1e6 * shape(EDGES, 1e-3, fwhm=0.5), EDGES, 1, 0).sum(["y", "x"]), "IRF.nc")
    page.upload({"earlier.nc": Path("plate/03.nc").read_bytes()})
    files = {name: Path("plate", name).read_bytes() for name in ("00.nc", "01.nc")}
    files |= {"cut.nc": b"CDF", "IRF.nc": Path("IRF.nc").read_bytes()}
    page.ask("study_images", paths=page.upload(files))
    assert page.look("study")["entries"]["irf"].endswith("IRF.nc")
    sheet = page.download("sheet.csv", "study_download").decode("utf-8-sig")
    assert [line.split(",")[0] for line in sheet.split()] == ["file", "00.nc", "01.nc", "cut.nc"]
    page.ask("study_file", key="sheet", paths=page.upload({"sheet.csv": sheet.encode()}))
    assert "Row 2 lacks its condition" in page.look("study")["about"]
    filled = sheet.replace(".nc,", ".nc,a").encode()
    page.ask("study_file", key="sheet", paths=page.upload({"sheet.csv": filled}))
    page.ask("study_run")
    note = page.look("study_summary")["warnings"][0]
    assert note.startswith("Passed over: cut.nc. There is no")
    page.ask("study_entry", key="share", value="cell")
    page.ask("study_entry", key="lifetimes", value="auto")
    page.ask("study_run")
    assert "cells share their lifetimes" in page.look("study")["failure"]

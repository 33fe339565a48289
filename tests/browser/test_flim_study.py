"""A study of 24 images, from an empty workbench to its table, with no code."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser.bench import Bench
from tests.flim.plate import MEANS, write_plate

CELL = "import varpro_workbench as vw\nbench = vw.Workbench()\nbench"
# The fifth image waits for the test, so that Stop is pressed in the midst of the run.
HOLD = """import threading
from varpro_workbench.flim.study_image import StudyImage
read, go, summed = [], threading.Event(), StudyImage._summed
def held(image):
    read.append(image.file.name)
    if len(read) == 5:
        go.wait(120)
    return summed(image)
StudyImage._summed = held"""


def test_an_uploaded_folder_is_run_stopped_resumed_and_downloaded(server, visit, tmp_path):
    (plate := tmp_path / "plate").mkdir()
    write_plate(plate)
    server.write("study.ipynb", CELL)
    notebook = visit("study.ipynb")
    notebook.run_all()
    bench = Bench(notebook).show(None)
    notebook.python(HOLD)
    bench.press("FLIM study")
    with bench.page.expect_file_chooser() as chooser:
        bench.menu("Images", "Upload a folder")
    chooser.value.set_files(plate)
    expect(bench.root).to_contain_text("24 images in 3 conditions.")

    state = bench.root.locator(".vw-study [role=status]")
    bench.press("Run")
    expect(state).to_have_text("Image 4 of 24")
    bench.press("Stop")
    notebook.python("go.set()")
    expect(state).to_contain_text("Stopped")
    assert notebook.value("len(read)") == 5
    bench.press("Resume")
    expect(state).to_have_text("480 cells in 24 images.", timeout=120_000)
    assert notebook.value("len(read)") == 24

    bench.show("study_conditions")
    bench.field("Quantity").select_option("fraction_1")
    summary = bench.root.locator('[data-block="study_summary"]')
    expect(summary).to_contain_text("fraction 1")
    for row, (condition, mean) in zip(
        summary.locator("tbody tr").all(), MEANS.items(), strict=True
    ):
        name, value, images, cells = row.locator("td").all_inner_texts()
        found, error = map(float, value.split("±"))
        assert (name, images, cells) == (condition, "8", "160")
        assert found == pytest.approx(mean, abs=2.4 * error)  # Student's 95 % for 8 images
    drawn = bench.settle().lines("study_conditions")["cell"]
    bench.tab("Gallery")
    bench.show("study_gallery").type("To", "0.7")
    tiles = "(plot) => plot.data.filter((each) => each.name).map((each) => each.zmax)"
    assert bench.plot("study_gallery").locator(".js-plotly-plot").evaluate(tiles) == [0.7] * 24

    with bench.page.expect_download() as started:
        bench.menu("Download", "The cells, conditions")
    table = pd.read_excel(started.value.path())
    wanted = notebook.value("bench.flim.study.table['fraction_1'].tolist()")
    np.testing.assert_allclose(table["fraction_1"], wanted)
    bench.tab("Cells")
    expect(bench.root.locator('[data-block="study_cells"] tbody tr')).to_have_count(480)
    np.testing.assert_allclose(sorted(drawn), sorted(wanted), rtol=1e-5)

    # The study is still there after other work.
    bench.press("Close the study")
    bench.root.locator(".vw-example").first.click()
    bench.show("traces").menu("Open", "FLIM study")
    expect(state).to_have_text("480 cells in 24 images.")
    expect(bench.root.get_by_role("button", name="Fit", exact=True)).to_be_hidden()

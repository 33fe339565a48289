import csv
import io

import numpy as np
import pytest
from playwright.sync_api import expect

import varpro_workbench as vw
from tests.browser.bench import Bench

CELL = """import varpro_workbench as vw
example = vw.examples.gcms_runs()
workbench = vw.Workbench(example.runs, autosave=False)
workbench.gcms.ladder = vw.gcms.Ladder({10: 4.3, 11: 5.45, 12: 6.55, 13: 7.6, 14: 8.6})
workbench"""


def at(bench, plot, time, down=0.5):
    """The pixel of a time."""
    ends = bench.plot(plot).locator(".js-plotly-plot").evaluate("(plot) => plot.layout.xaxis.range")
    return bench.on_plot(plot, (time - ends[0]) / (ends[1] - ends[0]), down)


def test_a_window_is_dragged_edited_named_and_exported(server, visit, tmp_path):
    example = vw.examples.gcms_runs()
    library = tmp_path / "library.msp"
    with library.open("w") as stream:
        for name, shown in [("apple ester", "<b>apple</b>"), ("pear ester", "=pear")]:
            own = example.library.spectrum(name)
            print(f"Name: {shown}\nNum Peaks: {len(own)}", file=stream)
            np.savetxt(stream, np.column_stack([own["mz"], own]))
    server.write("gcms.ipynb", CELL)
    notebook = visit("gcms.ipynb")
    notebook.run_all()
    bench = Bench(notebook).show("gcms_runs")
    block = bench.root.locator('[data-block="compounds"]')
    rows = block.locator("tbody tr")
    assert list(bench.lines("gcms_runs")) == list(example.runs)

    bench.drag(at(bench, "gcms_runs", 5.05), at(bench, "gcms_runs", 5.4))
    expect(rows).to_have_count(2)
    expect(rows.first).to_contain_text("1078")
    with bench.page.expect_file_chooser() as chooser:
        bench.menu("Library", "Upload")
    chooser.value.set_files(library)
    expect(rows.first).to_contain_text("<b>apple</b>")
    rows.first.click()
    expect(bench.plot("gcms_spectrum")).to_contain_text("<b>apple</b> (match 1.00, reverse 1.00)")
    bench.settle()
    profile = bench.lines("gcms_profiles")["2: =pear?"]  # its record has no index to check
    assert np.sum(profile) * 0.005 == pytest.approx(3000, rel=0.03)
    mirrored = next(y for name, y in bench.lines("gcms_spectrum").items() if "match" in name)
    np.testing.assert_allclose(mirrored[1::3], -example.library.spectrum("apple ester"), 1e-5)

    bench.page.mouse.click(*at(bench, "gcms_profiles", 5.2, down=0.06))
    expect(rows).to_have_count(1)
    bench.settle()
    bench.page.mouse.click(*at(bench, "gcms_profiles", 5.19, down=0.6))
    expect(rows).to_have_count(2)
    expect(rows.last).to_contain_text("=pear")
    bench.press("Undo")
    expect(rows).to_have_count(1)

    bench.press("Resolve all")
    expect(rows).to_have_count(10)
    bench.field("Internal standard").select_option(index=5)
    expect(block).to_contain_text("relative to compound 5")
    rows.nth(6).click()
    expect(bench.plot("gcms_profiles")).to_contain_text("stored: click")
    bench.settle()
    expect(block.get_by_text("Not saved")).to_be_visible()
    with bench.page.expect_download() as started:
        bench.menu("Export", "Table as CSV")
    expect(block.get_by_text("Not saved")).to_be_hidden()
    table = list(csv.DictReader(io.StringIO(started.value.path().read_text("utf-8-sig"))))
    assert table[2]["name"] == "'=pear"
    ratio = float(table[2]["area in stored (relative to compound 5)"])
    assert ratio == pytest.approx(6500 / 6600, rel=0.03)
    assert notebook.value("len(workbench.gcms.window.compounds)") == 3


def test_a_table_is_corrected_by_hand(server, visit):
    cell = CELL.replace("example.runs,", "{k: v[150:560] for k, v in example.runs.items()},")
    server.write("edits.ipynb", cell)
    notebook = visit("edits.ipynb")
    notebook.run_all()
    bench = Bench(notebook).show("gcms_runs")
    rows = bench.root.locator('[data-block="compounds"] tbody tr')
    bench.press("Resolve all")
    expect(rows).to_have_count(4)
    rows.nth(2).dblclick()
    bench.type("Name", "<i>terpene")
    expect(rows.nth(2)).to_contain_text("<i>terpene")
    rows.first.click()
    bench.settle().field("Tick 2").click()
    bench.settle().menu("Edit", "Merge")
    expect(rows).to_have_count(3)
    rows.first.click()
    bench.settle().menu("Edit", "Split")
    expect(rows).to_have_count(4)
    rows.last.click()
    bench.settle().menu("Edit", "Delete")
    expect(rows).to_have_count(3)
    bench.settle().press("Undo")
    expect(rows).to_have_count(4)

    rows.nth(2).click()
    bench.settle().menu("Edit", "Edit the window")
    bench.type("Value of fwhm1", "0.05")
    bench.field("Fix fwhm1").click()
    bench.settle().fit()
    bench.press("Use this fit")
    expect(rows.nth(2)).to_contain_text("renamed, refitted")
    assert notebook.value("workbench.gcms.compounds.table.width[2].item()") > 0.045
    bench.menu("Edit", "Edits so far")
    expect(bench.root.get_by_role("dialog")).to_contain_text("Held fwhm1 at 0.05.")


def test_a_calibration_gives_the_unknowns_with_no_code(server, visit, tmp_path):
    example = vw.examples.gcms_calibration(seed=1)
    files = [tmp_path / f"{name}.nc" for name in example.runs]
    for file, run in zip(files, example.runs.values(), strict=True):
        vw.write(run, file)
    example.targets.drop(columns="standard").to_excel(tmp_path / "targets.xlsx", index=False)
    example.sheet.drop(columns="dilution").to_csv(tmp_path / "sheet.csv", sep=";", index=False)
    server.write("quantify.ipynb", "import varpro_workbench as vw\nvw.Workbench(autosave=False)")
    notebook = visit("quantify.ipynb")
    notebook.run_all()
    bench = Bench(notebook).show(None)
    block = bench.root.locator('[data-block="concentrations"]')

    def upload(choose, files):
        with bench.page.expect_file_chooser() as chooser:
            choose()
        chooser.value.set_files(files)

    def check():
        for sample in ("cider", "juice", "syrup"):
            cells = block.locator("tr", has_text=sample).locator("td").all_inner_texts()[2:]
            for text, truth in zip(cells, example.concentrations.sel(sample=sample), strict=True):
                if truth:
                    assert float(text.split()[0]) == pytest.approx(float(truth), rel=0.03)
                else:
                    assert text.startswith("< 0.")

    upload(bench.root.get_by_role("button", name="Upload files").click, files)
    expect(bench.field("Dataset").locator("option")).to_have_count(12)
    bench.settle().tab("Quantify")
    upload(lambda: bench.menu("Targets", "Upload"), tmp_path / "targets.xlsx")
    bench.field("Internal standard of the targets").select_option("undecane")
    upload(lambda: bench.menu("Sample sheet", "Upload"), tmp_path / "sheet.csv")
    expect(bench.field("Unit")).to_have_value("mg/L")
    bench.type("Dilution of syrup", "10")
    bench.press("Quantify")
    expect(block.locator("tbody tr")).to_have_count(12)
    check()
    expect(block.locator("tr", has_text="wash")).to_contain_text("carry-over")
    assert len(bench.show("gcms_curve").lines("gcms_curve")["standard"]) == 5
    with bench.page.expect_download() as started:
        bench.menu("Export", "Concentrations as CSV")
    table = csv.DictReader(io.StringIO(started.value.path().read_text("utf-8-sig")))
    juice = next(row for row in table if row["sample"] == "juice")
    assert float(juice["concentration (mg/L)"]) == pytest.approx(12, rel=0.03)

    bench.menu("Open", "Example: Calibration")
    expect(bench.root).to_contain_text("under the tab Quantify")
    bench.settle().tab("Quantify")
    bench.press("Quantify")
    expect(block.locator("tbody tr")).to_have_count(12)
    check()

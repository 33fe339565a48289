import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests.widgets.conftest import Page
from varpro_workbench.gcms import batches, kept, whole

PARTS = ("frame", "gcms_runs", "gcms_profiles", "gcms_spectrum", "compounds")


@pytest.fixture
def bench(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    workbench = vw.Workbench({name: run[150:560] for name, run in example.runs.items()})
    page = Page(workbench._session)
    page.ask("watch", parts=dict.fromkeys(PARTS))
    yield workbench, page
    assert not [name for name, part in page.parts.items() if part.get("broken")]
    assert not workbench._session.failure


def test_one_run_opens_in_the_view(example):
    page = Page(vw.Workbench(example.ladder)._session)
    page.ask("watch", parts=dict.fromkeys(PARTS))
    assert page.parts["frame"]["views"][0][0] == "gcms"
    np.testing.assert_allclose(page.parts["gcms_runs"]["data"][0]["y"], example.ladder.sum("mz"))


def test_a_window_leads_to_its_fit_and_back(bench):
    workbench, page = bench
    assert "no window" in page.reply("gcms_peak", x=5, y=0)["faults"][0]["message"]
    assert (
        "holds"
        in page.reply("gcms_window", tool="window", x=[5, 5.001], y=None)["faults"][0]["message"]
    )
    page.ask("gcms_window", tool="window", x=[5.8, 6], y=None)
    window = workbench.gcms.window
    page.ask("gcms_peak", x=5.9, y=1e9)
    assert page.parts["compounds"]["rows"] == []
    page.ask("undo")
    page.ask("gcms_edit")
    assert workbench.result is window.result
    assert page.parts["frame"]["views"][0][0] == "fit"
    page.ask("undo")
    assert workbench.gcms.window is window
    page.ask("remove_dataset")
    assert workbench.gcms.window is None


def test_the_copied_code_gives_the_table_on_screen(bench, example):
    workbench, page = bench
    workbench.gcms.library = example.library
    workbench.gcms.ladder = vw.gcms.Ladder({11: 5.45, 12: 6.55})

    def check(rtol):
        names = {"workbench": workbench}
        exec(page.ask("gcms_python"), names)  # noqa: S102
        copied, shown = names["compounds"].table, workbench.gcms.compounds.table
        assert copied["name"].values.tolist() == shown["name"].values.tolist()
        np.testing.assert_allclose(copied["area"], shown["area"], rtol, atol=2e3 * rtol)

    page.ask("gcms_choose", key="threshold", value="15")
    page.ask("gcms_window", tool="window", x=[5.05, 5.4], y=None)
    check(0.01)
    page.ask("gcms_resolve")
    page.ask("gcms_choose", key="blank", value="blank")
    page.ask("gcms_choose", key="standard", value=page.parts["compounds"]["standards"][-1][0])
    assert "relative to compound 4, less the blank" in page.parts["compounds"]["about"]
    check(1e-12)


def test_a_table_is_marked_until_it_is_exported_and_returns_with_its_settings(bench):
    workbench, page = bench
    assert not page.parts["compounds"]["unsaved"]
    page.ask("gcms_window", tool="window", x=[5.8, 6], y=None)
    assert not page.parts["compounds"]["unsaved"]  # autosave has it
    page.ask("autosave", on=False)
    assert "not keeping this table" in page.parts["compounds"]["unsaved"]
    page.ask("gcms_download", kind="csv")
    assert not page.parts["compounds"]["unsaved"]
    page.ask("gcms_peak", x=5.95, y=0)
    assert page.parts["compounds"]["unsaved"]
    window = workbench.gcms.window
    page.ask("gcms_choose", key="threshold", value="15")
    assert workbench.gcms.window is None
    page.ask("gcms_choose", key="threshold", value="10")
    assert workbench.gcms.window is window
    page.ask("remove_dataset")
    page.ask("undo")
    assert workbench.gcms.window is window


def test_saving_and_downloading_do_not_pass_over_the_table(bench):
    workbench, page = bench
    workbench.save("runs.nc")
    page.ask("gcms_window", tool="window", x=[5.8, 6], y=None)
    page.ask("gcms_edit")
    with pytest.warns(UserWarning, match="does not hold the table"):
        workbench.save("runs.nc")
    page.ask("undo")
    menu = dict(page.parts["frame"]["downloads"])
    assert "parameters.csv" not in menu
    assert "and their compounds" in menu["workbench.nc"]
    assert b"<h1>Compounds in" in page.download("report.html")


def test_the_tables_come_back_from_autosave_a_saved_workbench_and_the_archive(bench, monkeypatch):
    workbench, page = bench
    page.ask("gcms_choose", key="threshold", value="15")
    page.ask("gcms_window", tool="window", x=[5.05, 5.4], y=None)
    workbench.gcms.compounds.export("known.msp")
    page.ask("gcms_library", paths=["known.msp"])
    workbench.gcms.ladder = vw.gcms.Ladder({10: 4.0, 11: 7.0}, unit="min")
    page.ask("gcms_resolve")
    page.ask("gcms_choose", key="blank", value="blank")
    Path("all.zip").write_bytes(page.download("everything.zip"))
    workbench.save("runs.nc")
    page.session.autosave.flush()
    for file in ("runs.nc", "all.zip", page.session.autosave.own):
        again = vw.Workbench(file)
        xr.testing.assert_identical(again.gcms.compounds.table, workbench.gcms.compounds.table)
        windows = (each.gcms.window.compounds.table for each in (again, workbench))
        xr.testing.assert_identical(*windows)
        assert Page(again._session).look("compounds") == page.parts["compounds"]
    monkeypatch.setattr(kept, "MOST_RECORDS", 1)  # so that these libraries count as large
    page.ask("gcms_choose", key="log", value=True)
    workbench.save("large.nc")
    Path("known.msp").unlink()
    small, large = vw.Workbench("runs.nc"), vw.Workbench("large.nc")
    assert not small._session.failure
    assert "open the library" in large._session.failure
    for again in (small, large):
        xr.testing.assert_identical(again.gcms.compounds.table, workbench.gcms.compounds.table)
    workbench.gcms.library = vw.examples.gcms_runs().library
    with pytest.warns(UserWarning, match="does not hold the library"):
        workbench.save("runs.nc")


def column(page, title):
    part = page.parts["compounds"]
    return [row[part["heads"].index(title)] for row in part["rows"]]


def test_each_edit_is_a_step_of_undo_also_after_saving(bench, example):
    workbench, page = bench
    workbench.gcms.library = example.library
    page.ask("gcms_resolve")
    tables = [workbench.gcms.compounds.table]
    for command, given in [
        ("gcms_rename", {"number": 3, "name": "<mine>"}),
        ("gcms_merge", {"numbers": [1, 2]}),
        ("gcms_delete", {"numbers": [3]}),
        ("gcms_split", {"number": 1}),
        ("gcms_peak", {"x": 5.21, "y": 1e9}),  # in the window that the split has shown
    ]:
        page.ask(command, **given)
        tables.append(workbench.gcms.compounds.table)
    assert [each.sizes["compound"] for each in tables] == [4, 4, 3, 2, 3, 2]
    assert column(page, "edited") == ["refitted", "renamed"]
    names = {"workbench": workbench}
    exec(page.ask("gcms_python"), names)  # noqa: S102
    assert names["compounds"].edits == workbench.gcms.compounds.edits
    np.testing.assert_allclose(names["compounds"].table["area"], tables[-1]["area"], 0.01, 20)
    workbench.save("work.nc")
    again = vw.Workbench("work.nc")
    assert again.gcms.compounds.edits == workbench.gcms.compounds.edits
    for each in (workbench, again):
        for table in tables[:0:-1]:
            xr.testing.assert_identical(each.gcms.compounds.table, table)
            each._session.undo()
        xr.testing.assert_identical(each.gcms.compounds.table, tables[0])
        each._session.redo()
        xr.testing.assert_identical(each.gcms.compounds.table, tables[1])
    for _ in range(2):  # the name, and then the table itself
        page.ask("undo")
    assert workbench.gcms.compounds is None
    assert list(workbench.analysis.datasets) == list(example.runs)
    page.ask("redo")
    assert len(workbench.gcms.compounds) == 4


def test_a_table_from_python_goes_on_in_the_panel(bench, example):
    workbench, page = bench
    runs = workbench.analysis.datasets
    own = vw.gcms.resolve(runs, library=example.library, time=(5, 6), threshold=15).without(3)
    workbench.gcms.compounds = own
    xr.testing.assert_identical(workbench.gcms.compounds.table, own.table)
    page.ask("drawn")
    page.ask("gcms_choose", key="standard", value=page.parts["compounds"]["standards"][1][0])
    assert (page.parts["compounds"]["threshold"], page.parts["compounds"]["edits"]) == (
        "15",
        own.edits,
    )
    page.ask("gcms_delete", numbers=[1])  # the standard, whose neighbour must not take its place
    assert page.parts["compounds"]["about"].endswith("counts x min.")
    assert "no longer corrected" in page.session.notices[0]
    with pytest.raises(vw.WorkbenchError, match="Open just those runs"):
        workbench.gcms.compounds = vw.gcms.fit_window(runs["ripe"], (5.8, 6)).compounds


def test_an_edited_fit_comes_back_into_the_table(bench):
    workbench, page = bench
    page.ask("gcms_window", tool="window", x=[5.8, 6], y=None)
    page.ask("gcms_use_window")
    before = workbench.gcms.compounds.table
    page.ask("gcms_edit")
    assert "from 5.8 to 6" in page.parts["frame"]["gcms_editing"]
    fitted = workbench.analysis
    workbench.analysis = fitted.with_parameters(fwhm1={"expression": "8 * abs(tail1)"})
    page.ask("fit")
    assert "cannot follow a link" in page.refusal("gcms_return", use=True)["message"]
    workbench.analysis = fitted.with_parameters(fwhm1={"value": 0.05, "fixed": True})
    assert "Press Fit" in page.refusal("gcms_return", use=True)["message"]
    page.ask("fit")
    page.ask("gcms_return", use=True)
    assert (page.parts["frame"]["views"][0][0], page.parts["frame"]["gcms_editing"]) == ("gcms", "")
    after = workbench.gcms.compounds.table
    assert before["width"].item() < 0.04
    assert after["width"].item() == pytest.approx(0.05, abs=0.002)
    assert after["area"][0, 0] != before["area"][0, 0]  # by little, since the misfit counts too
    assert workbench.gcms.compounds.edits[-1].startswith("Held fwhm1 at 0.05. Refitted")
    page.ask("undo")
    xr.testing.assert_identical(workbench.gcms.compounds.table, before)


def test_resolving_goes_on_beside_a_window_or_says_that_it_stopped(bench, monkeypatch):
    workbench, page = bench
    go_on, resolve = threading.Event(), batches.resolve_runs
    monkeypatch.setattr(batches, "resolve_runs", lambda *a, **k: go_on.wait() and resolve(*a, **k))

    def meanwhile(command, **given):
        go_on.clear()
        page.send("gcms_resolve")
        page.send(command, **given)
        page.link.wait()
        go_on.set()
        page.ask("drawn")

    for command in ("stop", "remove_dataset"):
        meanwhile(command)
        assert page.session.notices[-1].startswith("Resolving the runs was stopped")
        assert workbench.gcms.compounds is None
    meanwhile("gcms_window", tool="window", x=[5.8, 6], y=None)
    assert (len(workbench.gcms.window.compounds), len(workbench.gcms.compounds)) == (1, 4)


def test_libraries_are_searched_together_and_listed(bench):
    workbench, page = bench
    page.ask("gcms_window", tool="window", x=[5.05, 5.4], y=None)
    for number in (1, 2):
        workbench.gcms.compounds.renamed(number, f"name {number}").without(3 - number).export(
            f"{number}.msp"
        )
    for name in ("1.msp", "2.msp", "1.msp"):
        page.ask("gcms_library", paths=[name])
    assert page.parts["compounds"]["libraries"] == [["2.msp", 1], ["1.msp", 1]]
    assert column(page, "name") == ["name 1", "name 2"]
    page.ask("gcms_close_library", number=0)
    assert column(page, "name") == ["name 1", ""]


def test_runs_are_named_after_their_samples_and_a_bad_one_is_passed_over(
    reference, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    names = ["FKB-FA-059-II-C12", "FKB-FA-059-II-D5"]
    files = [reference / f"data/gcms/{name}.D/data.ms" for name in names]
    page = Page(vw.Workbench()._session)
    page.ask("open", paths=list(map(str, files)), add=False)
    assert list(page.analysis.datasets) == names
    assert not page.look("status")["undo"]
    loose = [page.upload({"data.ms": file.read_bytes()})[0] for file in files[::-1]]
    page.ask("open", paths=loose, add=False)
    assert list(page.analysis.datasets) == names[::-1]
    shutil.copytree(files[0].parent, "sequence/a.D")
    Path("sequence/b.mzML").write_text("<mzML>")
    page.ask("open", paths=["sequence"], add=True)
    assert list(page.analysis.datasets) == [*names[::-1], "a"]
    assert page.look("compounds")["warnings"][0].startswith("'b' was passed over: ")
    page.ask("undo")
    assert list(page.analysis.datasets) == names[::-1]


def test_runs_that_the_first_release_saved_open_in_the_view():
    """They hold one peak each, of 100,000 and 300,000 counts."""
    path = Path(__file__).parents[1] / "results/saved/runs1.nc"
    workbench = vw.Workbench(path, autosave=False)
    Page(workbench._session).ask("gcms_resolve")
    np.testing.assert_allclose(workbench.gcms.compounds.table["area"], [[1e5, 3e5]], rtol=0.01)


def test_a_batch_that_was_stopped_goes_on_in_another_kernel(bench, monkeypatch):
    workbench, page = bench
    resolve = batches.resolve_runs

    def stopping(*given, progress, **keys):
        def report(done, total):
            progress(done, total)
            page.session.stop()

        return resolve(*given, progress=report, **keys)

    with monkeypatch.context() as patch:
        patch.setattr(batches, "resolve_runs", stopping)
        page.ask("gcms_resolve")
    assert (page.parts["compounds"]["action"], workbench.gcms.compounds) == ("Resume", None)
    done = len(list(Path("workbench_data").glob(".windows-*/*.nc")))
    fitted, fit = [], whole.Window
    monkeypatch.setattr(whole, "Window", lambda section: fitted.append(1) or fit(section))
    again = Page(vw.Workbench(dict(workbench.analysis.datasets))._session)
    assert again.look("compounds")["action"] == "Resume"
    again.ask("gcms_resolve")
    assert (len(again.parts["compounds"]["rows"]), again.parts["compounds"]["action"]) == (4, "")
    assert done >= 2
    assert done + len(fitted) == 3


def test_runs_are_added_to_a_finished_table(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = {name: run[200:420] for name, run in example.runs.items()}
    vw.write(runs["stored"], "stored.nc")
    vw.write(runs["blank"][:5], "short.nc")
    workbench = vw.Workbench({name: runs[name] for name in ("unripe", "ripe")})
    page = Page(workbench._session)
    page.look("compounds", "gcms_runs")
    page.ask("gcms_resolve")
    page.ask("gcms_rename", number=3, name="mine")
    page.ask("gcms_delete", numbers=[1])
    before = workbench.gcms.compounds.table
    page.ask("open", paths=["stored.nc", "short.nc"], add=True)
    part = page.parts["compounds"]
    assert (part["action"], len(part["rows"])) == ("Add 2 runs", 2)
    assert part["warnings"][1].startswith("'short' was passed over")
    workbench.save("between.nc")
    for own in (workbench, vw.Workbench("between.nc")):
        Page(own._session).ask("gcms_resolve")
        after = own.gcms.compounds
        assert (after.table["name"].values[1], list(after.failed_runs)) == ("mine", ["short"])
        np.testing.assert_array_equal(after.table["area"][:, :2], before["area"])
        np.testing.assert_allclose(after.table["area"][:, 2], [6500, 3100], rtol=0.03)
    page.ask("gcms_merge", numbers=[1, 2])
    assert page.parts["compounds"]["action"] == ""
    names = {}
    exec(page.ask("gcms_python"), names)  # noqa: S102
    xr.testing.assert_allclose(
        names["compounds"].table["area"], workbench.gcms.compounds.table["area"]
    )
    for _ in range(4):
        page.ask("undo")
    assert list(workbench.analysis.datasets) == ["unripe", "ripe"]
    xr.testing.assert_identical(workbench.gcms.compounds.table, before)

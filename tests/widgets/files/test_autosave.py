import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import xarray as xr

import varpro_workbench as vw
from tests.widgets.conftest import Page
from varpro_workbench.widgets.files import autosave, shelf

SHELF = Path("workbench_data/autosave")


def saved():
    for thread in threading.enumerate():
        if thread.name == "autosave":
            thread.join()


@pytest.fixture(autouse=True)
def at_once(monkeypatch, in_a_folder_of_its_own):
    monkeypatch.setattr(autosave, "STILL_SECONDS", 0)
    yield
    saved()


def shown(*source, **options):
    page = Page(vw.Workbench(*source, **options)._session)
    page.look("frame")
    return page


def told(page):
    saved()
    return page.look("frame")["autosave"]


def edit(page, value):
    page.ask("parameter", name="k1", copy=None, key="value", value=str(value))
    saved()


def test_nothing_is_written_unseen_untouched_or_turned_off(analysis):
    unseen = vw.Workbench(analysis)
    unseen.analysis = analysis.with_parameters(k1=2)
    page = Page(unseen._session)
    page.look("frame", "traces")
    page.ask("choose", key="normalise", value=True)
    assert told(page)["state"] == ""
    edit(off := shown(analysis, autosave=False), 3)
    page.ask("autosave", on=False)
    edit(page, 3)
    assert told(page)["state"] == told(off)["state"] == "off"
    assert os.listdir() == []
    page.ask("autosave", on=True)
    assert told(page)["state"] == "saved"
    with pytest.raises(vw.WorkbenchError, match="a file or False"):
        vw.Workbench(analysis, autosave=3)


def test_the_same_data_are_offered_their_edits_fits_places_and_undo(analysis, data):
    first = shown(analysis)
    first.ask("fit")
    first.ask("add_compartment", place=[3, 1])
    edit(first, 2)
    assert told(shown(2 * data))["offer"] is None
    again = shown(data)
    opened, offer = again.analysis, told(again)["offer"]
    assert (offer["fits"], offer["fitted"], offer["title"]) == (1, False, "water")
    again.ask("resume", names=[offer["name"]])
    assert told(again)["offer"] is None
    assert again.analysis == first.analysis
    assert again.session.choices.places == first.session.choices.places
    (fit,), (old,) = again.session.history, first.session.history
    assert fit == old
    assert repr(fit) == repr(old)
    xr.testing.assert_identical(fit.history, old.history)
    xr.testing.assert_allclose(fit.datasets["water"], old.datasets["water"])
    fit.save("fit.nc")
    for step in first.session.done[::-1]:
        again.ask("undo")
        assert again.analysis == getattr(step, "analysis", step)
    again.ask("undo")
    assert again.analysis == opened


def test_workbenches_have_their_own_files_and_share_their_data(analysis):
    pages = [shown(analysis), shown(analysis)]
    for page, value in [(pages[0], 2), (pages[1], 3), (pages[0], 4)]:
        edit(page, value)
    files = [told(page)["own"] for page in pages]
    assert [vw.Workbench(file).analysis.parameters["k1"].value for file in files] == [4, 3]
    assert len(os.listdir(SHELF / "data")) == 1
    assert [Path(row["name"]).name for row in told(shown())["latest"]] == [
        Path(file).name for file in files
    ]


def test_data_that_were_only_opened_do_not_hide_the_work_on_them(data):
    vw.write(data, "run.csv")
    edit(worked := shown("run.csv"), 2)
    for _ in range(2):
        (page := shown()).ask("open", paths=["run.csv"], add=False)
        assert told(page)["offer"]["name"] == told(worked)["trail"][0]


@pytest.mark.parametrize("limit", ["MOST_KEPT", "MOST_BYTES"])
def test_the_oldest_make_room_with_their_data(analysis, data, monkeypatch, limit):
    def work_on(factor):
        edit(page := shown(analysis.with_data({"water": factor * data})), 2)
        return told(page)["own"]

    files = [work_on(1)]
    size = sum(file.stat().st_size for file in SHELF.rglob("*.*"))
    monkeypatch.setattr(shelf, limit, 2 if limit == "MOST_KEPT" else 2.2 * size)
    (SHELF / "mine.txt").write_text("kept")
    files += [work_on(factor) for factor in (2, 3, 4)]
    assert list(map(os.path.exists, files)) == [False, False, True, True]
    assert len(os.listdir(SHELF / "data")) == 2
    assert (SHELF / "mine.txt").exists()
    assert vw.Workbench(files[2]).analysis.datasets["water"].data.equals(3 * data)


def test_a_disk_that_is_nearly_full_is_spared_with_a_notice(analysis, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(shelf, "SPARE_BYTES", shutil.disk_usage(".").total)
        edit(page := shown(analysis), 2)
        assert told(page)["state"] == "failed"
        assert "The disk has only" in told(page)["notice"]
        assert os.listdir(SHELF / "data") == []
    edit(page, 3)
    assert (told(page)["state"], told(page)["notice"]) == ("saved", "")


def test_from_a_read_only_folder_the_work_goes_elsewhere(analysis, tmp_path, monkeypatch):
    Path("notebooks").mkdir()
    monkeypatch.chdir("notebooks")
    monkeypatch.setenv("VARPRO_CACHE", str(tmp_path / "cache"))
    Path("workbench_data").touch()  # root can write whatever the mode says
    edit(page := shown(analysis), 2)
    assert f"read-only, so autosave uses {tmp_path / 'cache'}" in told(page)["notice"]
    again = shown(analysis)
    again.ask("resume", names=[told(again)["offer"]["name"]])
    assert again.values["k1"] == 2
    monkeypatch.setenv("VARPRO_CACHE", "workbench_data")
    edit(page := shown(analysis), 3)
    assert "Autosave failed" in told(page)["notice"]
    assert page.values["k1"] == 3


def test_damaged_autosaves_are_passed_over_or_refused(analysis):
    edit(page := shown(analysis), 2)
    own = Path(told(page)["own"])
    (SHELF / "torn.autosave").write_text(own.read_text()[:40])
    (SHELF / "later.autosave").write_text(own.read_text().replace('"format": 1', '"format": 9', 1))
    again = shown()
    assert [row["name"] for row in again.ask("earlier")] == [own.name]
    assert "cannot be read" in again.refusal("resume", names=["torn.autosave"])["message"]
    assert "Upgrade" in again.refusal("resume", names=["later.autosave"])["message"]
    assert "is gone" in again.refusal("resume", names=["none.autosave"])["message"]
    shutil.rmtree(SHELF / "data")
    assert "data are gone" in again.refusal("resume", names=[own.name])["message"]
    edit(page, 3)
    again.ask("resume", names=[own.name])
    assert again.values["k1"] == 3


def test_python_that_ends_in_good_order_still_writes(analysis):
    analysis.save("analysis.yaml")
    script = """
import varpro_workbench as vw
from varpro_workbench.widgets.files import autosave
autosave.STILL_SECONDS = autosave._LONGEST_SECONDS = 1e5
workbench = vw.Workbench("analysis.yaml", autosave="work.nc")
workbench._session.autosave.shown()
workbench.analysis = workbench.analysis.with_parameters(k1=2)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
    (own,) = SHELF.glob("*.autosave")
    for file in ("work.nc", own):
        assert vw.Workbench(file).analysis.parameters["k1"].value == 2


def test_an_autosave_of_the_first_format_opens_whole():
    """It was made from the saved workbench beside it, by one edit."""
    folder = Path(__file__).parents[2] / "results" / "saved"
    old, saved = (vw.Workbench(folder / name) for name in ("first.autosave", "workbench1.nc"))
    assert list(map(repr, old.history)) == list(map(repr, saved.history))
    name = next(iter(saved.analysis.parameters))
    assert old.result.rss == pytest.approx(
        saved.analysis.with_parameters({name: 0.75}).fit(max_iterations=0).rss, rel=1e-9
    )


# A file that the user names


def test_a_named_file_keeps_earlier_fits_and_spares_other_files(analysis, tmp_path):
    first = vw.Workbench(analysis.fit(), autosave="auto.nc")
    saved()
    assert vw.Workbench(autosave="auto.nc").result.rss == first.result.rss
    saved()
    vw.Workbench(analysis, autosave="auto.nc")
    saved()
    again = vw.Workbench("auto.nc")
    assert again.analysis == analysis
    assert [fit.rss for fit in again.history] == [first.result.rss]
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(vw.WorkbenchError, match="not a saved workbench"):
        vw.Workbench(analysis, autosave="notes.txt")
    with pytest.raises(vw.WorkbenchError, match="no folder gone"):
        vw.Workbench(analysis, autosave="gone/auto.nc")


def test_the_same_cell_goes_on_from_its_file_and_another_can_undo_to_it(data, analysis):
    first = shown(data, autosave="work.nc")
    first.ask("add_compartment")
    for _ in range(2):
        again = shown(data, autosave="work.nc")
        assert again.analysis == first.analysis
        assert "goes on from work.nc" in told(again)["notice"]
        assert told(again)["offer"] is None
    other = shown(analysis, autosave="work.nc")
    assert other.analysis == analysis
    assert "work.nc held other work" in told(other)["notice"]
    other.ask("undo")
    assert other.analysis == first.analysis


def test_two_workbenches_never_write_over_each_other(analysis, data):
    first, second = shown(analysis), shown(analysis.with_data({"water": 2 * data}))
    for page in (first, second):
        page.ask("autosave", on=True, path="workbench.nc")
        page.ask("fit")
        saved()
    edit(first, 2)
    assert "goes on in workbench-2.nc" in told(first)["notice"]
    assert vw.Workbench("workbench.nc").result.rss == second.session.now.result.rss
    assert vw.Workbench("workbench-2.nc").analysis == first.analysis
    assert second.ask("autosave_name") == "workbench-3.nc"

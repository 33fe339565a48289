from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests.widgets.conftest import Page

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
    page.ask("gcms_back")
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


def test_the_tables_come_back_from_autosave_a_saved_workbench_and_the_archive(bench):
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
    Path("known.msp").unlink()
    assert "open the library" in vw.Workbench("runs.nc")._session.failure
    workbench.gcms.library = vw.examples.gcms_runs().library
    with pytest.warns(UserWarning, match="does not hold the library"):
        workbench.save("runs.nc")

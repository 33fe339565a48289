"""Many runs: progress, bad runs, resuming, adding, and areas that hold whatever the batch."""

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from benchmarks import gcms_batches as batches
from varpro_workbench.cli import main
from varpro_workbench.gcms import whole

PART = (5.0, 6.8)


@pytest.fixture(scope="module")
def earlier(example):
    runs = {name: example.runs[name] for name in ("unripe", "ripe")}
    return vw.gcms.resolve(runs, library=example.library, time=(5.0, 7.5))


def test_simulated_batches_are_found_have_true_errors_and_stay_put():
    share = {title: own.mean() for title, own in batches.judged(batches.simulated(0)).items()}
    for how in ("with all runs", "after adding"):
        assert share[f"Clear peaks found {how}"] >= 0.98
        assert share[f"Rows that are true compounds {how}"] == 1
        assert share[f"Absent ones given a limit {how}"] == 1
        assert share[f"Areas within their error or 2 % {how}"] == 1
    assert 0.9 <= share["Areas within two errors with all runs"] <= 0.98
    assert share["Areas within two errors after adding"] >= 0.9
    assert share["Areas within their error or 2 % in another order"] == 1


def test_the_order_of_the_runs_changes_no_area(example, compounds):
    other = vw.gcms.resolve(dict(reversed(example.runs.items()))).table
    for key in ("area", "area_stderr", "apex_time"):
        own = other[key].sel(sample=list(example.runs))
        np.testing.assert_allclose(own, compounds.table[key], rtol=1e-4, atol=1e-3)


def test_an_absent_compound_has_a_limit_that_a_trace_of_it_stays_under(scene):
    traces = [0, 40, 80, 3000]
    runs = [scene.run((0, 25, 1e5), (1, 29, area), seed=n) for n, area in enumerate(traces)]
    own = vw.gcms.resolve(runs).table.sel(compound=2)
    assert own["detected"].values.tolist() == [False, False, False, True]
    assert (own["upper_limit"][:3] > traces[:3]).all()
    assert (own["upper_limit"][:3] < 500).all()
    assert own["upper_limit"][3].isnull()


def test_bad_runs_are_listed_and_passed_over(example, tmp_path):
    (tmp_path / "cut.cdf").write_bytes(b"CDF\x01\x00")
    good, seen = example.runs["ripe"], []
    runs = {"cut": tmp_path / "cut.cdf", "short": good[:3], "ripe": good, "gone": "absent.cdf"}
    found = vw.gcms.resolve(runs, time=PART, progress=lambda *counts: seen.append(counts))
    assert sorted(found.failed_runs) == ["cut", "gone", "short"]
    assert "eight or more scans" in found.failed_runs["short"]
    assert "'gone' was passed over" in repr(found)
    xr.testing.assert_identical(found.table, vw.gcms.resolve(good, time=PART).table)
    assert seen == [(1, 3), (2, 3), (3, 3)]


def test_a_stopped_batch_goes_on_where_it_was(example, tmp_path, monkeypatch):
    fitted = []

    def counting(section, fit=whole.Window):
        fitted.append(section.start)
        return fit(section)

    def stop(done, total):
        raise KeyboardInterrupt

    monkeypatch.setattr(whole, "Window", counting)
    monkeypatch.setenv("VARPRO_THREADS", "1")
    keys = {"time": PART, "resume": tmp_path / "kept"}
    with pytest.raises(KeyboardInterrupt):
        vw.gcms.resolve(example.runs, progress=stop, **keys)
    assert 0 < len(fitted) < 3
    resumed = vw.gcms.resolve(example.runs, **keys)
    assert len(fitted) == 3
    xr.testing.assert_identical(resumed.table, vw.gcms.resolve(example.runs, time=PART).table)
    fitted.clear()
    next((tmp_path / "kept").iterdir()).write_bytes(b"half a file")
    vw.gcms.resolve(example.runs, **keys)
    assert len(fitted) == 1
    doubled = vw.gcms.resolve(example.runs | {"ripe": 2 * example.runs["ripe"]}, **keys).table
    np.testing.assert_allclose(doubled["area"][:, 1], 2 * resumed.table["area"][:, 1], rtol=0.02)


def test_added_runs_leave_the_table_as_it_was_and_may_bring_a_compound(example, earlier):
    stored = example.runs["stored"]
    seconds = stored.assign_coords(time=("time", stored["time"].values * 60, {"units": "s"}))
    found = vw.gcms.resolve({"stored": seconds, "blank": example.runs["blank"]}, add_to=earlier)
    table = found.table.swap_dims(compound="name")
    before = earlier.table.swap_dims(compound="name")
    for key in ("area", "area_stderr", "retention_time", "spectrum"):
        kept = table[key].sel(before[key].indexes)
        np.testing.assert_array_equal(kept, before[key])
    truth = example.areas.sel(compound=table["name"].values).values
    assert len(truth) == len(earlier) + 1
    assert (np.abs(table["area"] - truth) < 4 * table["area_stderr"])[:, 2:].all()
    assert (table["detected"] == (truth > 0))[:, 2:].all()
    new = table.sel(name="musty phenol")
    assert new["area"][:2].isnull().all()
    assert "not sought in the earlier runs" in new["note"].item()
    sought = vw.gcms.resolve(example.runs, add_to=earlier)
    new = sought.table.swap_dims(compound="name").sel(name="musty phenol")
    assert (new["upper_limit"][:2] < 100).all()
    assert "not sought" not in new["note"].item()
    assert len(sought.refitted((7.0, 7.3))) == len(sought)


def test_edits_hold_for_added_runs_also_through_a_file(example, earlier, tmp_path):
    edited = earlier.merged(1, 2).renamed(1, "esters").without(2)
    edited.export(tmp_path / "table.nc")
    np.testing.assert_array_equal(
        xr.load_dataset(tmp_path / "table.nc")["area"], edited.table["area"]
    )
    later = {"again": example.runs["unripe"]}
    found = vw.gcms.resolve(later, add_to=tmp_path / "table.nc", library=example.library)
    assert found.table["name"].values.tolist() == edited.table["name"].values.tolist()
    np.testing.assert_allclose(found.table["area"][:, 2], edited.table["area"][:, 0], rtol=0.03)
    assert found.edits == edited.edits
    undone = found.undone().undone().undone().table
    np.testing.assert_allclose(undone["area"][:, 2], earlier.table["area"][:, 0], rtol=0.03)
    found.export(tmp_path / "report.html")
    assert "give that again" in vw.gcms.resolve(later, add_to=tmp_path / "table.nc").warnings[0]


def test_the_command_resumes_adds_and_passes_over(scene, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, area in {"blank": 1e4, "a": 1e5, "b": 3e5}.items():
        vw.write(scene.run((0, 25, area)), f"{name}.nc")
    (tmp_path / "bad.cdf").write_text("no run", "utf-8")
    both = ["--blank", "blank", "--export", "table.nc"]
    assert main(["gcms", "blank.nc", "bad.cdf", "a.nc", "--resume", "kept", *both]) == 1
    assert "'bad' was passed over" in capsys.readouterr().out
    assert len(list((tmp_path / "kept").iterdir())) == 1
    main(["gcms", "b.nc", "--add-to", "table.nc", *both])
    assert "less the blank" in capsys.readouterr().out
    np.testing.assert_allclose(xr.load_dataset("table.nc")["area"], [[1e4, 1e5, 3e5]], rtol=0.04)


def test_an_empty_table_is_kept_and_added_to(scene, tmp_path):
    vw.gcms.resolve({"blank": scene.counted(5)}).export(tmp_path / "table.nc")
    found = vw.gcms.resolve({"a": scene.run((0, 25, 1e5))}, add_to=tmp_path / "table.nc")
    np.testing.assert_allclose(found.table["area"], [[np.nan, 1e5]], rtol=0.02)


def test_refusals(example, earlier, tmp_path):
    vw.write(example.runs["ripe"], tmp_path / "run.nc")
    for keys, words in [
        ({"add_to": earlier.corrected(standard="dodecane")}, "before `corrected`"),
        ({"add_to": earlier.table}, "Expected a table"),
        ({"add_to": tmp_path / "run.nc"}, "It is no table"),
        ({"add_to": tmp_path / "absent.nc"}, "no such file"),
        ({"resume": True}, "name of a folder"),
        ({"resume": tmp_path / "run.nc"}, "cannot be a folder"),
        ({"progress": True}, "Give a function"),
    ]:
        with pytest.raises(vw.WorkbenchError, match=words):
            vw.gcms.resolve(example.runs, **keys)

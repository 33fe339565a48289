"""Correcting a table of compounds in Python."""

import pickle

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw


def areas(compounds):
    return compounds.table["area"].values


def test_a_name_of_ones_own_outlasts_a_new_search(compounds, example):
    named = compounds.renamed(9, " vanilla\nketone ").renamed(1, "")
    for each in (named, named.identified(library=example.library), named.without(5)):
        assert each.table["name"].values[[0, 1, -2]].tolist() == [
            "",
            "apple ester",
            "vanilla ketone",
        ]
        assert each.table["edited"].values[[0, 1, -2]].tolist() == ["renamed", "", "renamed"]
    assert named.edits[0].endswith(" min 'vanilla ketone'.")
    assert compounds.edits == []
    assert compounds.table["name"].values[8] == ""
    assert named.corrected(standard="vanilla ketone").table.attrs["areas"].endswith("compound 9")


def test_merging_sums_and_deleting_leaves_the_rest(compounds):
    table, merged = compounds.table, compounds.merged(3, 2)
    own = merged.table.sel(compound=2)
    np.testing.assert_allclose(own["area"], areas(compounds)[1:3].sum(axis=0))
    np.testing.assert_allclose(own["area_stderr"], np.hypot(*table["area_stderr"].values[1:3]))
    ions = (
        areas(compounds)[1:3].sum(axis=1)
        @ (table["spectrum"] / table["spectrum"].sum("mz")).values[1:3]
    )
    np.testing.assert_allclose(own["spectrum"], 100 * ions / ions.max())
    assert own["edited"] == "merged"
    assert "mixed" in own["note"].item()
    xr.testing.assert_identical(merged.split(2).table, table)
    fewer = merged.without(2, 9)
    np.testing.assert_array_equal(areas(fewer), areas(compounds)[[0, 3, 4, 5, 6, 7, 8]])
    assert fewer.table["compound"].values.tolist() == list(range(1, 8))
    assert [told.split()[0] for told in fewer.edits] == ["Merged", "Deleted"]
    xr.testing.assert_identical(fewer.undone().table, merged.table)
    xr.testing.assert_identical(fewer.undone().undone().table, table)
    assert len(compounds.without(*range(1, 11)).undone()) == 10


def test_a_window_updates_the_table_and_a_split_finds_the_true_areas(compounds, example):
    one = compounds.refitted(compounds.window(2).without_peak(2))
    assert len(one) == 9
    assert one.edits[0].endswith("with 1 peak in place of 2.")
    np.testing.assert_allclose(areas(one)[1, :3], example.areas[1:3, :3].sum("compound"), rtol=0.03)
    np.testing.assert_array_equal(
        np.delete(areas(one), 1, 0), np.delete(areas(compounds), [1, 2], 0)
    )
    assert len(one.window(2).compounds) == 1
    two = pickle.loads(pickle.dumps(one)).split(2).table  # noqa: S301
    assert two["name"].values[1:3].tolist() == ["apple ester", "pear ester"]
    assert (abs(two["area"] - example.areas.values) < 4 * two["area_stderr"]).all()


def test_marks_outlast_a_refit_and_a_deleted_peak_is_still_fitted(compounds):
    marked = compounds.renamed(6, "mine").without(7)
    again = marked.refitted(marked.window(6)).refitted((6.95, 7.35))
    assert again.table["name"].values[5:7].tolist() == ["mine", "peach lactone"]
    assert again.table["edited"].values[4:8].tolist() == ["", "renamed, refitted", "refitted", ""]
    np.testing.assert_allclose(areas(again)[5:7], areas(marked)[5:7], rtol=0.03, atol=30)
    assert len(again.window(6).compounds) == 3


def test_a_peak_that_a_window_cuts_off_keeps_its_own_fit(compounds):
    again = compounds.refitted((5.7, 6.575))
    assert again.table["edited"].values[3:5].tolist() == ["refitted", ""]
    np.testing.assert_array_equal(areas(again)[4:], areas(compounds)[4:])


def test_the_edits_and_the_upper_limits_are_in_the_exports(compounds, tmp_path):
    edited = compounds.renamed(1, "<b>x")
    for name in ("edits.csv", "areas.csv", "report.html"):
        edited.export(tmp_path / name)
    assert edited.edits[0] in (tmp_path / "edits.csv").read_text("utf-8")
    assert "min &#x27;&lt;b&gt;x&#x27;." in (tmp_path / "report.html").read_text("utf-8")
    limit = float(edited.table["upper_limit"].sel(compound=1, sample="blank"))
    assert f"False,{limit!r},,renamed" in (tmp_path / "areas.csv").read_text("utf-8")
    row = next(line for line in repr(edited).splitlines() if "<b>x" in line)
    assert limit <= float(row.split("< ")[1].split()[0]) < 1.1 * limit


def test_what_cannot_be_edited_is_refused(compounds, example):
    other = vw.gcms.fit_window({"other": example.runs["ripe"]}, (5.8, 6))
    for edit, words in [
        (lambda: compounds.renamed(11, "a"), "no compound 11"),
        (lambda: compounds.renamed("dodecane", "a"), "a compound's number"),
        (lambda: compounds.renamed(1, 5), "name: Expected text"),
        (lambda: compounds.merged(2, 2), "two or more"),
        (lambda: compounds.without(), "one or more"),
        (lambda: compounds.undone(), "no edit"),
        (lambda: compounds.corrected(blank="blank").without(1), "before `corrected`"),
        (lambda: compounds.refitted(other), "lacks the runs other"),
        (lambda: compounds.refitted(other, peaks=[5.9]), "has its peaks"),
        (lambda: compounds.refitted("early"), "^window"),
        (lambda: other.compounds.split(1), "table of one window"),
        (lambda: compounds.split(4), "no second peak"),
    ]:
        with pytest.raises(vw.WorkbenchError, match=words):
            edit()

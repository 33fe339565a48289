import numpy as np

import varpro_workbench as vw
from tests.discovery.test_screening import planted


def test_files_open_as_scans_and_one_is_dropped_by_a_step_that_can_be_undone(empty):
    data, paths = planted([1, 1, 0.8, 1, 1], np.zeros(5)), [f"{name}.csv" for name in "abcde"]
    for scan, path in zip(data, paths, strict=True):
        vw.write(scan, path)
    assert "two or more" in empty.refusal("open", paths=paths[:1], add=False, scans=True)["message"]
    empty.ask("open", paths=paths, add=False, scans=True)
    assert [each.errors for each in empty.analysis.datasets.values()] == ["scans"]
    assert empty.look("data")["scans"]["flagged"] == [2]
    empty.ask("drop_scans", scans=[2])
    rows = empty.look("data")["scans"]["rows"]
    assert {row["scan"]: row["file"] for row in rows} == {0: "a", 1: "b", 3: "d", 4: "e"}
    empty.ask("table", plot="scan_time_zero")
    np.testing.assert_allclose(
        empty.analysis.datasets["a"].prepared(), data[[0, 1, 3, 4]].mean("scan")
    )
    assert "leaves one" in empty.refusal("drop_scans", scans=[0, 1, 3])["message"]
    empty.ask("undo")
    assert empty.look("data")["scans"]["flagged"] == [2]


def test_data_without_repeats_have_no_table(page):
    assert page.look("data")["scans"] is None

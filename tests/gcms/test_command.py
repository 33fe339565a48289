import varpro_workbench as vw
from varpro_workbench.cli import main
from varpro_workbench.gcms import whole


def test_a_wrong_standard_shows_the_table_and_a_wrong_blank_costs_no_work(
    scene, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    vw.write(scene.run((0, 25, 1e5)), "a.nc")
    assert main(["gcms", "a.nc", "--standard", "25.9", "--export", "areas.csv"]) == 0
    assert "relative to compound 1" in (tmp_path / "areas.csv").read_text("utf-8")
    capsys.readouterr()
    assert main(["gcms", "a.nc", "--standard", "[2H8]toluene"]) == 2
    printed = capsys.readouterr()
    assert "1 compound" in printed.out
    assert "No compound is named '[2H8]toluene'" in printed.err
    monkeypatch.delattr(whole, "Batch")
    assert main(["gcms", "a.nc", "--blank", "b"]) == 2

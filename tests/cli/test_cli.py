import io
import json
import subprocess
import sys

import pytest

from tests import scenario as s
from varpro_workbench.cli import lab, main


@pytest.fixture
def path(tmp_path):
    s.analysis().save(tmp_path / "analysis.yaml")
    return str(tmp_path / "analysis.yaml")


def test_fit_prints_a_table(path, capsys):
    assert main(["fit", path]) == 0
    rows = {
        line.split()[0]: line.split()[1:] for line in capsys.readouterr().out.splitlines() if line
    }
    assert float(rows["k1"][0]) == pytest.approx(0.5, abs=4 * float(rows["k1"][1]))
    assert rows["k1"][2] == "1/ps"


def test_the_reference_case_holds_as_strict_json(reference):
    expected = json.loads((reference / "cases" / "expected.json").read_text())["perylene_target"]
    command = ["-m", "varpro_workbench", "fit", reference / "cases/perylene_target.yaml", "--json"]
    command += ["--stderr", "standard"]  # in which the case is stated
    found = json.loads(
        subprocess.check_output([sys.executable, *command]), parse_constant=pytest.fail
    )
    assert found["converged"]
    assert found["rss"] <= expected["rss"] * (1 + 1e-5)
    assert found["degrees_of_freedom"] == expected["degrees_of_freedom"]
    for name, wanted in expected["parameters"].items():
        assert found["parameters"][name]["value"] == pytest.approx(
            wanted["value"], abs=wanted["stderr"] / 2
        )
        assert found["parameters"][name]["stderr"] == pytest.approx(wanted["stderr"], rel=0.05)


def test_an_unconverged_fit_fails_but_is_saved(path, tmp_path, capsys):
    saved = str(tmp_path / "fit.nc")
    assert main(["fit", path, "--max-iterations", "1", "--save", saved]) == 1
    printed = capsys.readouterr().out
    assert "Not converged" in printed
    assert main(["info", saved]) == 0
    assert capsys.readouterr().out == printed
    assert main(["fit", path, "--max-iterations", "0"]) == 0


def test_info_describes_a_table_and_an_analysis(path, tmp_path, capsys):
    (tmp_path / "run.csv").write_text(",500,600\n-1,1,2\n0,3,\n5,5,6\n")
    flags = ["--axes", "time", "wavelength", "--units", "time=ps", "--read", "separator=,"]
    assert main(["info", str(tmp_path / "run.csv"), *flags]) == 0
    assert main(["info", path]) == 0
    printed = capsys.readouterr().out
    for text in ["3 points, -1 to 5 ps", "sum 17", "Missing: 1 of 6", "components A, B"]:
        assert text in printed


def test_a_flag_given_twice_keeps_both(tmp_path, capsys):
    (tmp_path / "run.csv").write_text(",500,600\n-1,1,2\n0,3,4\n5,5,6\n")
    flags = ["--axes", "time", "wavelength", "--units", "time=ps", "--units", "wavelength=nm"]
    assert main(["info", str(tmp_path / "run.csv"), *flags]) == 0
    printed = capsys.readouterr().out
    assert "5 ps" in printed
    assert "600 nm" in printed


def test_fitting_a_scheme_tells_what_was_assumed_and_left_out(tmp_path, capsys):
    (dataset,) = s.analysis().datasets.values()
    data = dataset.data.where(dataset.data.wavelength != 400, -21.47)
    data.to_pandas().rename_axis(index=None, columns=None).to_csv(tmp_path / "run.csv")
    assert main(["fit", str(tmp_path / "run.csv"), "--scheme", "A -> B -> ground"]) == 0
    told = capsys.readouterr().err
    assert "are the time" in told
    assert "Excluded as dead: wavelength 400." in told
    assert "--units time=" in told


def test_a_closed_pipe_does_not_cost_the_saved_result(path, tmp_path, monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

    monkeypatch.setattr(sys, "stdout", Closed())
    assert main(["fit", path, "--save", str(tmp_path / "fit.nc")]) == 0
    assert (tmp_path / "fit.nc").exists()


@pytest.mark.parametrize(
    ("command", "name", "text", "message"),
    [
        ("fit", "gone.yaml", None, "no such file"),
        ("info", "gone.csv", None, "no such file"),
        ("info", "ragged.csv", ",500,600\n-1,1,2\n0,3,4\n2,1\n5,5,6\n", "line 4"),
        ("fit", "a.yaml", "datasets: {a: {}}\nmodle: {}", "line 2"),
    ],
)
def test_a_refusal_is_one_line(tmp_path, capsys, command, name, text, message):
    if text:
        (tmp_path / name).write_text(text)
    assert main([command, str(tmp_path / name)]) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert name in error
    assert message in error


def test_the_copy_of_the_notebooks_keeps_the_users_edits(tmp_path):
    first = lab.copy_notebooks(tmp_path)[0]
    assert json.loads(first.read_text())["cells"]
    first.write_text("mine")
    lab.copy_notebooks(tmp_path)
    assert first.read_text() == "mine"

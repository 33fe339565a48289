import json
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varpro_workbench as vw
from tests import scenario as s
from varpro_workbench.cli import main

DATA = s.measurement()[::2, ::5]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vw.write(DATA, "run1.csv")
    s.analysis(datasets={"s": "run1.csv"}).save("a.yaml")
    return tmp_path


def test_a_fit_and_its_saved_result_export_the_same(folder):
    flags = ["--save", "a.nc", "--export", "spectra.csv", "--export", "scheme.svg"]
    assert main(["fit", "run1.csv", "--scheme", "A -> B -> ground", *flags]) == 0
    assert main(["export", "a.nc", "b.csv", "--part", "spectra"]) == 0
    assert main(["export", "a.nc", "b.svg", "--part", "scheme"]) == 0
    assert (folder / "b.csv").read_bytes() == (folder / "spectra.csv").read_bytes()
    assert (folder / "b.svg").read_bytes() == (folder / "scheme.svg").read_bytes()


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_many_files_go_into_one_table(folder, capsys, jobs):
    (folder / "run2.csv").write_text("nothing")
    assert main(["fit", "a.yaml", "run*.csv", "--export", "t.csv", "--json", "--jobs", jobs]) == 1
    out, error = capsys.readouterr()
    assert "run2.csv: There is no table" in error
    table = pd.read_csv("t.csv", index_col=0)
    assert table["k1 (1/ps)"]["run1.csv"] == pytest.approx(0.5, rel=0.05)
    assert [row["converged"] for row in json.loads(out)] == [True, None]


def test_convert():
    assert main(["convert", "run1.csv", "a.txt", "--format", "wavelength-explicit"]) == 0
    assert vw.read("a.txt").attrs["format"] == "Wavelength explicit"
    assert vw.read("a.txt").equals(DATA)


def test_flim_and_gcms(folder):
    vw.write(vw.examples.flim_cells().image[20:28, 20:28], "cell.nc")
    assert main(["flim", "cell.nc", "--lifetimes", "1", "--export", "lifetimes.csv"]) == 0
    assert pd.read_csv("lifetimes.csv")["value"][0] == pytest.approx(2.5, rel=0.1)
    time = np.arange(120) / 100
    peak = np.outer(np.exp(-0.5 * ((time - 0.6) / 0.03) ** 2), 500 * np.arange(1, 11))
    counts = np.random.default_rng(0).poisson(20 + peak)
    vw.write(xr.DataArray(counts, [("time", time), ("mz", np.arange(50, 60))]), "gc.nc")
    assert main(["gcms", "gc.nc", "--set", "time=[0.2,1]", "--export", "compounds.csv"]) == 0
    assert pd.read_csv("compounds.csv")["retention_time"][0] == pytest.approx(0.6, abs=0.01)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit a.yaml --export a.docx", "must be one of"),
        ("fit a.yaml --export gone/a.html", "no folder"),
        ("fit a.yaml --export a.yaml", "also read"),
        ("fit a.yaml --export run1.csv", "holds these data"),
        ("fit a.yaml --save run1.csv", "holds these data"),
        ("fit a.yaml run1.csv --export a.html", "must be one of .csv, .xlsx"),
        ("fit a.yaml --units time=ps", "go with --scheme"),
        ("fit run1.csv", "holds data"),
        ("convert run1.csv run1.csv", "also read"),
        ("export run1.csv a.html", "saved result"),
    ],
)
def test_a_slip_costs_no_file(folder, capsys, command, message):
    before = {file: file.read_bytes() for file in folder.iterdir()}
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_each_reading_is_offered_as_flags(folder, capsys):
    (folder / "vague.txt").write_text("1;2;3\n2;4;6\n3;5;9\n")
    assert main(["info", "vague.txt"]) == 2
    offers = capsys.readouterr().err.partition("Choose a reading:\n")[2].splitlines()
    assert len(offers) > 3
    for offer in offers:
        assert main(["info", "vague.txt", *shlex.split(offer, comments=True)]) == 0


def test_a_readers_advice_can_be_typed_as_it_stands(folder, capsys):
    rows = "".join(f"{n}\t{2 * n}\n" for n in range(9))
    (folder / "tres.txt").write_text(f"Decay [480nm]\tDecay [490nm]\n{rows}")
    assert main(["info", "tres.txt"]) == 2
    flags = shlex.split(capsys.readouterr().err.partition("as in ")[2].rstrip(".\n"))
    assert main(["info", "tres.txt", *flags]) == 0
    (folder / "a.yaml").write_text((folder / "a.yaml").read_text().replace("run1.csv", "tres.txt"))
    assert main(["fit", "a.yaml"]) == 2
    assert "`read: {bin_width: 0.055 ns}`" in capsys.readouterr().err
    assert vw.Workbench("tres.txt")._session.question["message"].endswith("as in 0.055 ns.")

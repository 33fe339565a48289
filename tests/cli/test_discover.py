import numpy as np

import varpro_workbench as vw
from tests import scenario as s
from varpro_workbench.cli import main


def table(path, data):
    np.savetxt(path, np.block([[0, s.WAVELENGTHS], [s.TIMES[:, None], data.values]]), delimiter=",")
    return ["discover", str(path), "--axes", "time", "wavelength", "--units", "time=ps"]


def test_it_writes_an_analysis_file_and_spares_an_older_one(tmp_path, capsys):
    command, written = table(tmp_path / "run.csv", s.measurement()), tmp_path / "run.yaml"
    assert main(command) == 0
    assert "2 decays" in capsys.readouterr().out
    assert "file: run.csv" in written.read_text()
    s.assert_recovers(vw.Analysis.load(written).fit(), {"k1": 0.5, "k2": 0.05})
    written.write_text("mine")
    assert main(command) == 2
    assert main([*command, "--force", "--output", command[1]]) == 2
    for elsewhere in ("fit.nc", "absent/run.yaml"):
        assert main([*command, "--output", str(tmp_path / elsewhere)]) == 2
    assert "decays" not in capsys.readouterr().out  # refused before the search
    assert written.read_text() == "mine"


def test_noise_writes_nothing(tmp_path, capsys):
    assert main(table(tmp_path / "run.csv", s.measurement() - s.measurement(noise=0))) == 1
    assert "no signal" in capsys.readouterr().out
    assert not (tmp_path / "run.yaml").exists()

"""Real files, against the facts that their sources state."""

import numpy as np
import pytest
from ruamel.yaml import YAML

from varpro_workbench.data.source import Source
from varpro_workbench.readers import read


@pytest.mark.parametrize(
    ("name", "options", "shape", "total"),
    [
        ("example_lfp.txt", {}, (1000, 31), 799.70464),
        ("example_trp.txt", {"bin_width": 0.1}, (4096, 58), 120_012_588),
        ("operate_mode.img", {}, (512, 672), 7_061_710_453),
        ("average-sample-10s-1.csv", {}, (1000, 256), 7601.172),
    ],
)
def test_transient_files(reference, name, options, shape, total):
    found = read(reference / "data/transient" / name, **options)
    assert (found.dims, found.shape) == (("time", "wavelength"), shape)
    assert found.sum().item() == pytest.approx(total, abs=5e-4)


def test_the_axes_of_the_streak_image(reference):
    found = read(reference / "data/transient/operate_mode.img")
    assert found.time.values[[0, -1]] == pytest.approx([0, 16.0094], abs=1e-4)
    assert found.wavelength.values[[0, -1]] == pytest.approx([472.252, 526.845], abs=1e-3)


def test_dead_cells_are_masked(reference):
    found = read(reference / "data/transient/TA_Ru-dppz_400nm_ACN.SIA")
    assert found.sizes == {"time": 195, "wavelength": 512}
    assert Source(data=found, prepare=[{"mask": {"below": -21}}]).prepared().isnull().sum() == 5873


def test_explicit_files_hold_the_numbers_in_them(reference):
    paths = [*reference.glob("data/pyglotaran/*/*.ascii")]
    for path in [*paths, reference / "data/timp/psitspec.txt", reference / "data/timp/sim1.txt"]:
        found = read(path)
        table = found.T if found.attrs["format"] == "Time explicit" else found
        down, across = (table[axis].values for axis in table.dims)
        ours = np.r_[across, np.c_[down, table.values].ravel()]
        words = path.read_text().lower().split("intervalnr")[1].split("integrated")[0].split()
        np.testing.assert_array_equal(ours, np.array(words[1:], float))
    assert paths


def test_the_tables_of_the_cases(reference):
    cases = [YAML(typ="safe").load(path) for path in reference.glob("cases/*.yaml")]
    entries = [entry for case in cases for entry in case["datasets"].values() if "axes" in entry]
    for name, axes in {(entry["file"], tuple(entry["axes"])) for entry in entries}:
        found = read(reference / "cases" / name, axes=axes)
        table = np.genfromtxt(reference / "cases" / name, delimiter=",")
        np.testing.assert_array_equal(found, table[1:, 1:])
        np.testing.assert_array_equal(found[axes[0]], table[1:, 0])
        np.testing.assert_array_equal(found[axes[1]], table[0, 1:])
    assert entries


def test_a_pyglotaran_dataset(reference):
    (path,) = reference.glob("data/pyglotaran/carotene/*.nc")
    assert read(path).sizes == {"time": 551, "wavelength": 251}

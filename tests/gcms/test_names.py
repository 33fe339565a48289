"""Names that deserve doubt, and runs that are no ladder."""

import csv
import zipfile

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import varpro_workbench as vw
from varpro_workbench.gcms import Ladder, Library

MZ = np.arange(40, 341)


def spectrum(seed):
    random, heights = np.random.default_rng(seed), np.zeros(len(MZ))
    places = random.choice(201, random.integers(15, 41), replace=False)
    heights[places] = random.exponential(size=len(places)) ** 2 + 0.02
    return heights / heights.sum()


def alkane(carbons, molecular_ion=True):
    heights = np.zeros(len(MZ))
    for size in range(3, 9):
        heights[14 * size + np.array([-1, 1]) - 40] = np.array([0.25, 1]) * 0.6 ** abs(size - 4)
    heights[14 * carbons + 2 - 40] = 0.05 * molecular_ion
    return heights / heights.sum()


def run(*peaks, scans=200):
    """Each peak is its scan, its counts and its spectrum."""
    time = np.arange(scans)
    mean = sum(np.outer(norm.pdf(time, at, 6 / 2.355), size * own) for at, size, own in peaks)
    counts = np.random.default_rng(0).poisson(mean + 20)
    return xr.DataArray(counts, [("time", 0.01 * time, {"units": "min"}), ("mz", MZ)])


def library(**spectra):
    return Library({k: dict(zip(MZ[s > 0], s[s > 0], strict=True)) for k, s in spectra.items()})


@pytest.mark.parametrize("seed", [0, 10, 20])
def test_a_mixed_spectrum_has_a_note_and_a_pure_one_has_none(seed):
    one, other, pure = (spectrum(seed + n) for n in range(3))
    data = run((25, 1.3e6, one), (25, 7e5, other), (70, 1e6, pure), scans=100)
    found = vw.gcms.resolve(data, library=library(one=one, other=other, pure=pure))
    name, last = found.table["name"].values
    assert last == "pure"
    rest, share = {"one": ("other", 35), "other": ("one", 65)}[name]
    mixed, clean = found.table["note"].values
    assert mixed.startswith("The spectrum is mixed")
    assert f"foreign to {name}, and like {rest}." in mixed
    # At least the ions that the record lacks from its first on, and at most all of the other.
    known, foreign = (one, other) if name == "one" else (other, one)
    lacked = foreign[(known == 0) & (known.cumsum() > 0)].sum()
    assert share * lacked - 2 < float(mixed.split()[4]) < share + 2
    assert clean == ""
    lacking = library(**{name: known}, pure=pure)
    alone = found.identified(library=lacking).table["note"].values
    assert alone[0].endswith(f"foreign to {name}.")
    assert alone[0].count("mixed") == 1
    strongest = np.where(pure >= np.sort(pure)[-8], pure, 0)
    assert not found.identified(library=library(pure=strongest)).table["note"].values[1]


def test_a_doubtful_name_is_marked_in_every_export(tmp_path):
    data = run((25, 1e6, alkane(18, False)), (70, 1e6, alkane(20, False)), (120, 1e6, spectrum(1)))
    known = library(docosane=alkane(22, False), sure=spectrum(1))
    known = known.with_retention_indices({"sure": 2500})
    found = vw.gcms.resolve(data, library=known, ladder=Ladder({18: 0.25, 20: 0.7, 25: 1.2}))
    assert found.table["name"].values.tolist() == ["docosane", "docosane", "sure"]
    first = "The name is doubtful: compound 2 got it too; "
    first += "its record has no retention index to check."
    assert found.table["note"].values[[0, 2]].tolist() == [first, ""]
    assert "docosane?" in repr(found)
    assert "sure?" not in repr(found)
    assert found.plot(1).data[0].name == "1: docosane?"
    found.export(tmp_path / "all.zip")
    with zipfile.ZipFile(tmp_path / "all.zip") as archive:
        for name, key in [("compounds", "note"), ("areas", "note"), ("hits", "name_note")]:
            lines = archive.read(f"tables/{name}.csv").decode("utf-8-sig").splitlines()
            assert next(csv.DictReader(lines))[key] == first
        assert b"docosane?" in archive.read("report.html")
        assert archive.read("spectra.msp").count(b"DOUBTFUL NAME") == 2
        again = found.identified(library=archive.extract("spectra.msp", tmp_path))
    notes = again.table["name_note"].values
    assert ["its record is marked so" in note for note in notes] == [True, True, False]
    twins = library(ortho=spectrum(1), para=spectrum(1)).with_retention_indices({"ortho": 2510})
    assert "matches as well" in found.identified(library=twins).table["note"].values[2]
    far = library(far=spectrum(1)).with_retention_indices({"far": 900})
    assert "index 900" in found.identified(library=far, min_score=0.4).table["note"].values[2]


def test_a_sample_is_no_ladder():
    rungs = [(25, 9, True), (100, 14, True), (125, 19, False), (175, 20, False)]
    alkanes = [(at, 2e5, alkane(carbons, seen)) for at, carbons, seen in rungs]
    others = [(at, 1.2e6, spectrum(n)) for n, at in enumerate((50, 75, 150))]
    with pytest.raises(vw.WorkbenchError, match=r"^ladder: This looks like a sample.* 18 %"):
        vw.gcms.resolve(run(*others), ladder=run(*alkanes, *others))
    with pytest.raises(vw.WorkbenchError, match="cannot be numbered"):
        Ladder.of(run(*alkanes))


def test_a_ladder_goes_on_without_molecular_ions_only_in_even_steps():
    def ladder(*carbons):
        peaks = [(12 * n - 80, 2e5, alkane(n, n < 16)) for n in carbons]
        return list(Ladder.of(run((15, 5e6, spectrum(3)), *peaks)).times)

    assert ladder(10, 12, 14, 16, 18, 20) == [10, 12, 14, 16, 18, 20]
    with pytest.raises(vw.WorkbenchError, match="cannot be numbered"):
        ladder(10, 12, 14, 16, 20)


def test_the_measured_sample_with_five_alkanes_is_refused(reference):
    with pytest.raises(vw.WorkbenchError, match="looks like a sample"):
        Ladder.of(reference / "data/gcms/FKB-FA-059-II-C12.D/data.ms", time=(2.1, 11.4))


def test_no_record_is_empty(tmp_path):
    (path := tmp_path / "a.msp").write_text("Name: a\nNum Peaks: 0\n\nName: b\nNum Peaks: 1\n5 0\n")
    with pytest.raises(vw.WorkbenchError, match="None of its spectra has a peak"):
        Library.read(path)
    path.write_text(f"{path.read_text()}\nName: c\nNum Peaks: 1\n57 9\n")
    with pytest.warns(UserWarning, match="left out: a and b"):
        assert Library.read(path).names == ["c"]

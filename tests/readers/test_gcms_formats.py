import base64
import sys

import numpy as np
import pytest
from scipy.io import netcdf_file

from varpro_workbench.errors import WorkbenchError
from varpro_workbench.readers import read
from varpro_workbench.readers.mass_spectra.text import read_records

FILL = 9.969209968386869e36


@pytest.mark.parametrize(
    ("name", "scans", "total", "last"),
    [
        ("FKB-FA-060-RI.mzML", 1878, 117_516_544, 12.494),
        ("FKB-FA-059-II-C12.D", 1878, 118_158_113, 12.494),
        ("FKB-FA-059-II-D5.D", 1878, 114_760_502, 12.494),
        ("FKB-FA-059-II-F12.D/data.ms", 1878, 117_628_711, 12.494),
        ("agilent-gcms.cdf", 6401, 126_587_412, 62.996),
        ("ELEY_3_SUBTRACT.JDX", 2103, 2_914_243_875, 37.013),
    ],
)
def test_real_runs(reference, name, scans, total, last, caplog):
    run = read(reference / "data" / "gcms" / name)
    assert (run.dims, len(run), run.sum()) == (("time", "mz"), scans, total)
    assert (run["time"].units, float(run["time"][-1])) == ("min", pytest.approx(last, abs=1e-3))
    assert (np.diff(run["mz"]) == 1).all()
    assert not caplog.records


def andi(path, masses=(57.1, 56.9, FILL, 478.55, 43.0), index=(0, 3, 3), **more):
    columns = {
        "scan_acquisition_time": ("scan", "d", [60, 90, 120]),
        "scan_index": ("scan", "i", index),
        "mass_values": ("point", "f", masses),
        "intensity_values": ("point", "f", [10, 5, 7, 3, 2]),
    } | more
    with netcdf_file(path, "w") as stored:
        stored.createDimension("scan", 3)
        stored.createDimension("point", 5)
        for name, (dim, kind, values, *scale) in columns.items():
            stored.createVariable(name, kind, [dim])[:] = values
            if scale:
                stored.variables[name].scale_factor = scale[0]
    return path


def test_a_bare_andi_file_opens_and_its_fill_value_is_dropped(tmp_path):
    run = read(andi(tmp_path / "run.cdf"))
    assert run.shape == (3, 478 - 43 + 1)
    assert run["time"].values.tolist() == [1, 1.5, 2]
    assert run.sel(mz=[43, 57, 478]).values.tolist() == [[0, 15, 0], [0, 0, 0], [2, 0, 3]]
    assert "left out: 1" in run.attrs["assumed"]
    assert read(tmp_path / "run.cdf", mass_scale=1)["mz"][-1] == 479


def test_andi_masses_may_be_packed(tmp_path):
    packed = ("point", "h", [1142, 1138, -32767, 2000, 860], 0.05)
    run = read(andi(tmp_path / "run.cdf", mass_values=packed))
    assert run.sum("time").sel(mz=[43, 57, 100]).values.tolist() == [2, 15, 3]


@pytest.mark.parametrize("index", [(0, 4, 2), (0, 3, 9), (-1, 0, 1), (1, 2, 3)])
def test_a_wrong_scan_index_is_refused(tmp_path, refusal, index):
    assert "scan index" in refusal(andi(tmp_path / "run.cdf", index=index))


def mzml(*spectra):
    def array(name, accession, values):
        text = base64.b64encode(np.array(values, "<f8").tobytes()).decode()
        return (
            f'<binaryDataArray encodedLength="{len(text)}">'
            '<cvParam accession="MS:1000523" name="64-bit float"/>'
            '<cvParam accession="MS:1000576" name="no compression"/>'
            f'<cvParam accession="{accession}" name="{name} array"/><binary>{text}</binary>'
            "</binaryDataArray>"
        )

    body = "".join(
        f'<spectrum index="{n}" id="scan={n}" defaultArrayLength="{len(masses)}">'
        f'<cvParam accession="MS:1000511" name="ms level" value="{level}"/><scanList><scan>'
        f'<cvParam accession="MS:1000016" value="{time}" unitName="{unit}"/></scan></scanList>'
        f"<binaryDataArrayList>{array('m/z', 'MS:1000514', masses)}"
        f"{array('intensity', 'MS:1000515', heights)}</binaryDataArrayList></spectrum>"
        for n, (level, time, unit, masses, heights) in enumerate(spectra)
    )
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml" '
        f'version="1.1.0"><run id="a"><spectrumList>{body}</spectrumList></run></mzML>'
    )


SCANS = [
    (1, 30, "second", [50.1, 52], [1, 2]),
    (2, 31, "second", [51], [9]),
    (1, 45, "second", [], []),
    (1, 1, "minute", [51], [3]),
]


def test_mzml_keeps_level_one_and_converts_times(write, refusal):
    run = read(write(mzml(*SCANS), "run.mzML"))
    assert run.values.tolist() == [[1, 0, 2], [0, 0, 0], [0, 3, 0]]
    assert run["time"].values.tolist() == [0.5, 0.75, 1]
    assert "cannot be read as mzML" in refusal(write(mzml(*SCANS)[:-400], "cut.mzML"))
    assert "known unit" in refusal(write(mzml((1, 1, "", [50], [1])), "bare.mzML"))


def test_a_missing_extra_is_named(write, refusal, monkeypatch):
    for module in ("pymzml", "rainbow.agilent.chemstation"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "pip install pymzml" in refusal(write(mzml(*SCANS), "run.mzML"))
    assert "pip install rainbow-api" in refusal(write(b"\x01\x32\0\0", "run.D/data.ms").parent)


def test_damaged_agilent_runs_are_refused(reference, write, refusal):
    content = (reference / "data/gcms/FKB-FA-059-II-D5.D/data.ms").read_bytes()
    assert "Agilent" in refusal(write(content[:100_000], "cut.D/data.ms").parent)
    assert "no data.ms" in refusal(write("x", "other.D/notes.txt").parent)


NTUPLES = """##TITLE= a run
##JCAMP-DX= 5.00 $$ a comment
##NTUPLES= MASS SPECTRUM
##UNITS= M/Z, RELATIVE ABUNDANCE, MINUTES
##PAGE= T= 2.5
##NPOINTS= 3
##DATA TABLE= (XY..XY), PEAKS
50, 2.5; 51, 9 $$ strong
52, 1
##PAGE= T= 2.75
##DATA TABLE= (XY..XY), PEAKS
51, 4
##END NTUPLES= MASS SPECTRUM
##END=
"""
SPECTRA = """##TITLE=first
##MOLFORM=C6 H6
##YFACTOR=2
##PEAK TABLE=(XY..XY)
77,1 78,4
##END=
##TITLE=second
##$RETENTION INDEX=760
##PEAK TABLE=(XY..XY)
91,9
##END=
"""


def test_jcamp_runs(write, refusal):
    run = read(write(NTUPLES))
    assert run.values.tolist() == [[2.5, 9, 1], [0, 4, 0]]
    assert run["time"].values.tolist() == [2.5, 2.75]
    assert read(write(NTUPLES.replace("##UNITS", "##FACTOR= 1, 10, 1\n##UNITS"))).max() == 90
    assert read(write(NTUPLES), time_unit="h")["time"][0] == 150
    assert "line 7: This table has 2 peaks, not 3" in refusal(write(NTUPLES.replace("52, 1", "")))
    assert "(XY..XY)" in refusal(write(NTUPLES.replace("(XY..XY)", "(X++(Y..Y))")))
    assert "Library.read" in refusal(write(SPECTRA))


def facts(path):
    return [
        (r.name, dict(zip(r.mz, r.intensity, strict=True)), np.nan_to_num(r.retention_index))
        for r in read_records(str(path))
    ]


def test_jcamp_libraries(write):
    assert facts(write(SPECTRA)) == [("first", {77: 2, 78: 8}, 0), ("second", {91: 9}, 760)]


@pytest.mark.parametrize(
    "peaks",
    ["77 1\n78 4", "77 1; 78 4;", "77:1 78:4", "(77 1) (78,4)", '77.04\t1\t"C6H5 +"\n78.05 4'],
)
@pytest.mark.parametrize(
    "index",
    [
        "RI: 654,5",
        "RETENTIONINDEX: 654.5",
        "Retention_index: StdNP=650/3/9 SemiStdNP=654.5/4/20",
        'Comments: "a=1" "retention index=654.5"',
    ],
)
def test_msp_dialects(write, peaks, index):
    text = (
        f"NAME: benzene: pure\n{index}\nNum Peaks: 2\n{peaks}\nName: b\nRI: -1\nNum peaks: 1\n5 1"
    )
    assert facts(write(text)) == [("benzene: pure", {77: 1, 78: 4}, 654.5), ("b", {5: 1}, 0)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Name: a\nNum Peaks: 3\n1 1\n2 2", "line 1: This spectrum has 2 peaks, but states 3"),
        ("Name: a\nName: b\nNum Peaks: 1\n1 1", "line 1: .* no number"),
        ("Name: a\nNum Peaks: 1\n1 1 1", "line 3: Expected pairs"),
        ("Name: a\nNum Peaks: 1\n1e30 1", "impossible mass"),
        ("1,2,3\n4,5,6", "Give MSP"),
    ],
)
def test_damaged_libraries_are_refused(write, text, words):
    with pytest.raises(WorkbenchError, match=words):
        read_records(str(write(text)))


def test_real_libraries(reference):
    folder = reference / "data" / "libraries"
    mona, golm = (facts(folder / name) for name in ("MoNA-export-GC-MS-first10.msp", "golm.msp"))
    assert (len(mona), mona[0][0], len(mona[0][1]), mona[0][1][51]) == (
        10,
        "1-NITROPYRENE",
        75,
        2.66,
    )
    assert (len(golm), golm[0][1][77], golm[1][2]) == (3, 1000, 986.97)
    alkanes = {name: peaks for name, peaks, _ in facts(folder / "massbank_alkanes")}
    assert (len(alkanes), len(alkanes["DECANE"]), alkanes["DECANE"][142]) == (13, 26, 5.27)

"""Each format is written here as its makers describe it, with one line 2 ppm above the carrier."""

import gzip
import json
import struct

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw

STEPS = np.arange(128)
SIGNAL = 1e4 * np.exp((2j * 200 - 30) * np.pi * STEPS / 1000)  # 200 Hz above 100 MHz, every 1 ms


def written(path, *lines):
    path.write_text("\n".join(lines) + "\n")
    return path


def rows(values, mark=",", before=None):
    cells = [[repr(float(part)) for part in (each.real, each.imag)] for each in values]
    return [mark.join([*([before(n)] if before else []), *own]) for n, own in enumerate(cells)]


def shift_of(array):
    return vw.nmr.hsvd(array, 1)["shift"][0]


def test_the_measured_table_is_the_same_with_and_without_its_times(reference):
    timed = vw.read(reference / "data/nmr/brain_31P.csv", complex=True)
    keys = {"complex": True, "dwell_time": "0.1 ms", "dead_time": "300 us"}
    bare = vw.read(reference / "data/nmr/fid.txt", **keys)
    assert (timed.dims, timed.time.units, timed.values[0]) == (("time",), "s", 6.847809 + 1.216094j)
    xr.testing.assert_allclose(timed, bare)


def test_two_columns_ask_and_then_count_their_points(tmp_path, refusal):
    path = written(tmp_path / "a.txt", *rows(SIGNAL, " "))
    assert "complex=True" in refusal(vw.read, path)
    counted = vw.read(path, complex=True)
    assert (counted.values == SIGNAL).all()
    assert (counted.time == STEPS).all()
    assert "dwell_time" in counted.assumed
    assert "with its unit" in refusal(vw.read, path, complex=True, dwell_time=0.001)
    assert "goes with `complex`" in refusal(vw.read, path, dwell_time="1 ms")


@pytest.mark.parametrize(
    ("head", "words"),
    [
        ("time (ms),imag,real", "stands before the real"),
        ("ppm,real,imag", "exported as its FID"),
        ("0,1.5,2x", "not a number"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(tmp_path, refusal, head, words):
    path = written(tmp_path / "a.csv", head, *rows(SIGNAL, before=lambda n: str(n + 1)))
    assert words in refusal(vw.read, path, complex=True)


def test_two_columns_that_lack_a_part_or_a_point_are_refused(tmp_path, refusal):
    halves = (f"{n / 1000},{each}" for n, each in enumerate(SIGNAL.real))
    assert "a part is missing" in refusal(
        vw.read, written(tmp_path / "a.csv", *halves), complex=True
    )
    for place, row in [(0, "nan,1.5"), (9, "nan,nan")]:
        lines = rows(SIGNAL)
        lines[place] = row
        message = refusal(vw.read, written(tmp_path / "a.csv", *lines), complex=True)
        assert f"line {place + 1}: This point is missing" in message


def test_a_signal_beside_its_spectrum_needs_its_columns_named(tmp_path, refusal):
    pairs = zip(rows(SIGNAL), rows(np.fft.fft(SIGNAL)), strict=True)
    path = written(tmp_path / "a.csv", *map(",".join, pairs))
    assert "`columns`" in refusal(vw.read, path, complex=True)
    assert (vw.read(path, complex=True, columns=[1, 2]).values == SIGNAL).all()


@pytest.mark.parametrize("ending", ["csv", "xlsx", "nc"])
def test_written_data_read_back_whole(tmp_path, ending):
    axes = [("time", STEPS / 1000, {"units": "s"}), ("delay", [0.5, 2.0], {"units": "s"})]
    series = xr.DataArray(np.outer(SIGNAL, [1, -1j]), axes)
    for array in (series, series.isel(delay=0, drop=True)):
        vw.write(array, tmp_path / f"a.{ending}")
        xr.testing.assert_allclose(vw.read(tmp_path / f"a.{ending}"), array, rtol=1e-14)


def jmrui(path, signals, points=128):
    head = ["jMRUI Data Textfile", "", "Filename: a.mrui", "", f"PointsInDataset: {points}"]
    head += [f"DatasetsInFile: {len(signals)}", "SamplingInterval: 1E0", "ZeroOrderPhase: 0E0"]
    head += ["BeginTime: 5E-1", "TransmitterFrequency: 1E8", "MagneticField: 2.35E0"]
    head += ["TypeOfNucleus: 0E0", "NameOfPatient: ", "", "Signal and FFT"]
    head += ["sig(real)\tsig(imag)\tfft(real)\tfft(imag)"]
    for number, signal in enumerate(signals, 1):
        head += [f"Signal {number} out of {len(signals)} in file"]
        head += [f"{row}\t0E0\t1E0" for row in rows(signal, "\t")]
    return written(path, *head)


def test_jmrui(tmp_path, refusal):
    one = vw.read(jmrui(tmp_path / "a.txt", [SIGNAL]))
    assert (one.values == SIGNAL).all()
    assert one.time.values == pytest.approx(0.0005 + STEPS / 1000)
    assert (shift_of(one), one.nucleus) == (pytest.approx(6.65), "1H")
    two = vw.read(jmrui(tmp_path / "a.txt", [SIGNAL, 2 * SIGNAL]))
    assert (two.sel(signal=2).values == 2 * SIGNAL).all()
    assert "announces" in refusal(vw.read, jmrui(tmp_path / "a.txt", [SIGNAL[:100]]))
    assert "100 points" in refusal(vw.read, jmrui(tmp_path / "a.txt", [SIGNAL, SIGNAL[:100]]))


def nifti(path, values, **stated):
    """Version 2, byte by byte."""
    stated = {"SpectrometerFrequency": [100.0], "ResonantNucleus": ["1H"], **stated}
    text = json.dumps(stated).encode()
    text += b"\0" * (-(len(text) + 8) % 16)
    head = bytearray(540)
    sizes = [values.ndim, *values.shape, *[1] * (7 - values.ndim)]
    struct.pack_into("<i8shh8q", head, 0, 540, b"n+2\0\r\n\x1a\n", 1792, 128, *sizes)
    struct.pack_into("<8dq", head, 104, 1, 10, 10, 10, 1.0, 1, 1, 1, 552 + len(text))
    struct.pack_into("<i", head, 500, 2 | 16)  # mm and ms
    extension = struct.pack("<4b2i", 1, 0, 0, 0, len(text) + 8, 44) + text
    content = bytes(head) + extension + values.astype("<c16").tobytes("F")
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


def test_nifti_mrs_turns_clockwise_for_a_higher_shift(tmp_path, refusal):
    pytest.importorskip("nibabel")
    one = vw.read(nifti(tmp_path / "a.nii", SIGNAL.conj().reshape(1, 1, 1, -1)))
    assert (one.dims, shift_of(one)) == (("time",), pytest.approx(6.65))
    sizes = np.arange(1, 13).reshape(2, 3, 1, 1, 2)
    echoes = {
        "dim_5": "DIM_USER_0",
        "dim_5_header": {"EchoTime": {"start": 0.03, "increment": 0.1}},
    }
    path = nifti(
        tmp_path / "a.nii.gz", sizes * SIGNAL.conj()[:, None], SpecFreqChemShift=3, **echoes
    )
    image = vw.read(path)
    assert image.echo_time.values == pytest.approx([0.03, 0.13])
    corner = image.set_index(voxel=["x", "y"]).sel(x=1, y=0).isel(echo_time=1)
    assert corner.values == pytest.approx(sizes[1, 0, 0, 0, 1] * SIGNAL)
    assert shift_of(image.isel(voxel=0, echo_time=0)) == pytest.approx(5)
    path.write_bytes(path.read_bytes()[:2000])
    assert "cannot be read as NIfTI-MRS" in refusal(vw.read, path)


def bruker(folder, decays, name="fid", **more):
    (folder / "pdata/1").mkdir(parents=True)
    stated = {"AQ_mod": 3, "BYTORDA": 1, "DTYPA": 0, "TD": 2 * decays.shape[1], "NC": -2}
    stated |= {
        "SW_h": 1000.0,
        "BF1": 100.0,
        "SFO1": 100.0005,
        "NUC1": "<1H>",
        "GRPDLY": 7.5,
        **more,
    }
    written(folder / "acqus", *(f"##${key}= {value}" for key, value in stated.items()), "##END=")
    written(folder / "pdata/1/procs", "##$SF= 100.0001", "##END=")
    filled = np.pad(decays, ((0, 0), (0, -decays.shape[1] % 128)))
    (folder / name).write_bytes((4 * filled).view(float).round().astype(">i4").tobytes())
    return folder


DELAYED = 1e4 * np.exp((2j * 200 - 30) * np.pi * (np.arange(100) - 7.5) / 1000)[None]


def test_bruker_counts_time_from_the_end_of_its_filters_delay(tmp_path, refusal):
    pytest.importorskip("nmrglue")
    folder = bruker(tmp_path / "10", DELAYED)
    line = vw.nmr.hsvd(vw.read(folder), 1).iloc[0]
    assert vw.read(folder / "fid").equals(vw.read(folder))
    assert [line.amplitude / 1e4, line.phase, line["shift"]] == pytest.approx([1, 0, 6], abs=1e-3)
    bruker(tmp_path / "9", 2 * DELAYED)
    assert abs(vw.read(tmp_path)[0] / 1e4).to_series().round().to_dict() == {9: 2, 10: 1}
    bruker(tmp_path / "11", DELAYED, SW_h=2000.0)
    assert "no series" in refusal(vw.read, tmp_path)
    (folder / "fid").write_bytes(bytes(40))
    assert "cut short" in refusal(vw.read, folder)


def test_a_bruker_series_has_its_delays(tmp_path):
    pytest.importorskip("nmrglue")
    folder = bruker(tmp_path / "1", DELAYED * [[-1], [0.5], [1]], "ser")
    written(folder / "vdlist", "10m", "0.5", "4s")
    series = vw.read(folder)
    assert series.delay.values == pytest.approx([0.01, 0.5, 4])
    assert series.values == pytest.approx(DELAYED.T[8:] * [-1, 0.5, 1], abs=0.2)


def test_varian_turns_clockwise_too(tmp_path):
    pytest.importorskip("nmrglue")
    stated = {"sw": "1 1000", "sfrq": "1 100", "rfl": "1 600", "rfp": "1 400", "d2": "2 0.1 3"}
    stated |= {"tn": '1 "P31"', "array": '1 "d2"'}
    kinds = {key: 1 + value.endswith('"') for key, value in stated.items()}
    entries = (f"{k} 1 {kinds[k]} 0 0 0 2 1 0 1 64\n{v}\n0" for k, v in stated.items())
    written(tmp_path / "procpar", *entries)
    content = struct.pack(">6l2hl", 2, 1, 256, 4, 1024, 1052, 0, 0x9, 1)
    for size in (1, 2):
        content += bytes(28) + (size * SIGNAL.conj()).view(float).astype(">f4").tobytes()
    (tmp_path / "fid").write_bytes(content)
    series = vw.read(tmp_path)
    assert (series.nucleus, series.d2.values.tolist()) == ("31P", [0.1, 3])
    assert shift_of(series.isel(d2=1)) == pytest.approx(5, abs=1e-5)

import sys

import numpy as np
import ptufile
import pytest
import tifffile
import xarray as xr

import varpro_workbench as vw
from varpro_workbench.readers import read

# Frames, rows, columns, channels and bins.
COUNTS = np.random.default_rng(0).poisson(2, (3, 4, 5, 2, 16)).astype(np.uint16)
IMAGE = COUNTS[0, :, :, 0]
FLIM_IMAGE = (
    "a\nb\nFLIM Image\n2 3\n3\n2\n0 0.5 1\n1 4 5\n6\n4 7 8 9\nIntensity map:\n0 15 2 3 24 5\n"
)
HORIBA = "Item name: Decay\n\nTime calibration: 2,5E-02ns/ch\n\nChan\tData\n1\t0\n2\t7\n3\t4\n"


@pytest.fixture
def ptu(tmp_path):
    ptufile.imwrite(tmp_path / "image.ptu", COUNTS, 12.5e-9, 50e-12)
    return tmp_path / "image.ptu"


def test_ptu_frames_and_channels(ptu, refusal):
    found = read(ptu, channel=1)
    np.testing.assert_array_equal(found, COUNTS[:, :, :, 1].sum(axis=0))
    assert (found.dims, found.dtype) == (("y", "x", "time"), np.uint16)
    np.testing.assert_allclose(found.time, 0.025 + 0.05 * np.arange(16))
    assert found.attrs["period_ns"] == pytest.approx(12.5)
    assert "3 frames are summed" in found.attrs["assumed"]
    np.testing.assert_array_equal(read(ptu, channel="sum", frame=2), COUNTS[2].sum(axis=2))
    every = read(ptu, channel="all", frame="all").transpose("frame", "y", "x", "channel", "time")
    np.testing.assert_array_equal(every, COUNTS)
    assert f"1 has {COUNTS[:, :, :, 1].sum():,} photons" in refusal(ptu)
    assert "no channel 2" in refusal(ptu, channel=2)
    assert "no frame 3" in refusal(ptu, channel=0, frame=3)
    assert "'sum' or 'all'" in refusal(ptu, channel=-1)


def test_a_ptu_channel_keeps_its_number_and_large_counts(tmp_path):
    counts = np.zeros((2, 2, 2, 3, 4), np.uint32)
    counts[:, 1, 0, 2, 3] = 40000
    ptufile.imwrite(tmp_path / "bright.ptu", counts, 12.5e-9, 50e-12)
    assert read(tmp_path / "bright.ptu", channel=2)[1, 0, 3] == 80000


@pytest.mark.parametrize("kept", [0.05, 0.5, 0.95])
def test_a_cut_ptu_file_is_refused(ptu, refusal, kept):
    content = ptu.read_bytes()
    ptu.write_bytes(content[: int(kept * len(content))])
    assert "again" in refusal(ptu, channel=0)


def test_a_missing_library_is_named(ptu, refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "ptufile", None)
    assert "pip install ptufile" in refusal(ptu)


def test_tiff_stacks(tmp_path, refusal):
    path = tmp_path / "stack.tif"
    tifffile.imwrite(path, np.moveaxis(IMAGE, -1, 0).astype("f4"), photometric="minisblack")
    assert "`bin_width`" in refusal(path)
    found = read(path, bin_width="50 ps")
    np.testing.assert_array_equal(found, IMAGE)
    assert (found.dtype, found.time.units, found.time[1]) == (np.uint16, "ps", 75)

    tifffile.imwrite(path, COUNTS[0].transpose(3, 2, 0, 1), imagej=True, metadata={"axes": "TCYX"})
    np.testing.assert_array_equal(read(path, bin_width=1, channel=1), COUNTS[0, :, :, 1])
    stack = COUNTS[:, :, :, 0].transpose(0, 3, 1, 2)
    tifffile.imwrite(path, stack, imagej=True, metadata={"axes": "TZYX"})
    assert "not clear which holds the time bins" in refusal(path, bin_width=1)
    tifffile.imwrite(path, np.zeros((4, 5, 3), "u1"), photometric="rgb")
    assert "colour picture" in refusal(path)


def test_an_ome_tiff_gives_its_bin_width(tmp_path):
    stack, axes = COUNTS[:, :, :, 0].transpose(0, 3, 1, 2), {"axes": "THYX"}
    tifffile.imwrite(tmp_path / "a.ome.tif", stack, metadata=axes)
    text = tifffile.tiffcomment(tmp_path / "a.ome.tif")
    stated = text.replace('Start="0" End="15"', 'Unit="ps" Start="0" Step="40" End="600"')
    tifffile.tiffcomment(tmp_path / "a.ome.tif", stated.encode())
    found = read(tmp_path / "a.ome.tif", frame=1)
    np.testing.assert_array_equal(found, COUNTS[1, :, :, 0])
    assert (found.time.units, found.time[0]) == ("ps", 20)


def test_flim_image_indices_run_down_the_columns(write):
    found = read(write(FLIM_IMAGE))
    assert found.values.tolist() == [[4, 5, 6], [7, 8, 9]]
    assert (found.y.values.tolist(), found.x.values.tolist()) == ([1, 0], [0, 2])
    assert found.attrs["image_intensity"].tolist() == [0, 2, 24, 15, 3, 5]


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (FLIM_IMAGE, "7 8 9", "7 8", "line 4: 2 pixels of 3 bins take 15 numbers"),
        (FLIM_IMAGE, "4 7", "6 7", "index 6"),
        (FLIM_IMAGE, "4 7", "1 7", "index 1 is repeated"),
        (FLIM_IMAGE, "7 8 9", "7 x 9", "line 10"),
        (FLIM_IMAGE, "2 3\n3", "90000 90000\n3", "It claims"),
        (FLIM_IMAGE, " 24 5", "", "2 x 3 intensities"),
        (HORIBA, "2\t7\n", "", "line 7: The channels must count up"),
        (HORIBA, "2,5E-02", "0", "`bin_width`"),
        ("5\n" * 20 + "6\n7\n", "6", "", "line 21: A count is missing"),
    ],
)
def test_damaged_text_is_refused(write, refusal, text, old, new, message):
    assert message in refusal(write(text.replace(old, new)))


def test_a_written_image_reads_back(tmp_path, write):
    time = "time", np.arange(16) / 3, {"units": "ns"}
    image = xr.DataArray(IMAGE, {"y": range(4), "x": range(5), "time": time})
    chosen = vw.Dataset(data=image, prepare=[{"pixels": {"min_photons": 32}}]).prepared()
    for given in (image, chosen):
        vw.write(given, tmp_path / "image.txt", format="FLIM Image")
        found = read(tmp_path / "image.txt")
        assert found.size == given.size
        np.testing.assert_array_equal(found, IMAGE[found.y, found.x])
        xr.testing.assert_identical(found.time, image.time)
    first = read(write(FLIM_IMAGE))
    vw.write(first, tmp_path / "again.txt", format="FLIM Image")
    xr.testing.assert_identical(read(tmp_path / "again.txt"), first)


def test_single_decays(write):
    found = read(write(HORIBA))
    assert (found.values.tolist(), found.attrs["sampling"]) == ([0, 7, 4], "bins")
    np.testing.assert_allclose(found.time, [0.0125, 0.0375, 0.0625])
    bare = write("\r\n".join(map(str, range(20))))
    assert read(bare).dims == ("bin",)
    assert read(bare, bin_width="0.5 ns").sel(time=1.25) == 2


@pytest.mark.parametrize(
    ("name", "shape", "photons", "width", "period"),
    [
        ("flim/SDT_c01.sdt", (512, 512, 256), 227_683, 0.046839, 12.5),
        ("flim/IRF.sdt", (4096,), 3_700_666, 0.046839 / 16, 12.5),
        ("flim/ptu_stack_FLIM_z10.ptu", (256, 256, 134), 726_942, 0.09697, 1000 / 78.02),
        ("timp/25_650-75_2700.txt", (587, 256), 4_251_697, 0.048872, 0),
        ("tcspc/lifefit/IRF/irf.txt", (4096,), 124_877, 0.027435, 0),
    ],
)
def test_instrument_files(reference, name, shape, photons, width, period):
    found = read(reference / "data" / name)
    assert (found.shape, found.dtype.kind, found.values.sum()) == (shape, "u", photons)
    assert np.diff(found.time).mean() == pytest.approx(width, rel=1e-4)
    assert found.attrs.get("period_ns", 0) == pytest.approx(period, rel=1e-4)


def test_sdt_channels_and_damage(reference, write, refusal):
    path = reference / "data/flim/IRF.sdt"
    assert read(path, channel="all").sum("time").values.tolist() == [9223, 3_700_666]
    assert "The channel is 1" in read(path).attrs["assumed"]
    content = path.read_bytes()
    for end in (300, len(content) // 2, len(content) - 4000):
        assert "again" in refusal(write(content[:end]))


@pytest.mark.parametrize(
    "text", [HORIBA + "4\t1.500\n", "3\n" * 20 + "1.500\n", "Decay [480nm]\n3\n1.500\n"]
)
def test_a_point_among_whole_counts_is_not_silently_a_decimal_mark(write, refusal, text):
    assert "decimals or thousands" in refusal(write(text), bin_width="1 ns")
    assert read(write(text), bin_width="1 ns", decimal=",").max() == 1500

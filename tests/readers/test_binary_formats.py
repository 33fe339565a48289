"""The binary files of photon counters, cameras and diode arrays."""

import json
import struct
import sys

import numpy as np
import ptufile
import pytest
import sdtfile
import tifffile

import varpro_workbench as vw
from tests.readers import binary_files as made
from tests.readers.binary_files import IMAGE
from tests.readers.test_picking import MODEL, offered
from varpro_workbench.readers import read
from varpro_workbench.readers.companions import without_companions

SAMPLES = {
    **dict.fromkeys(["picoharp.phd", "picoharp.pt3", "histograms.phu"], "channel"),
    **dict.fromkeys(["hamamatsu-streak.tif", "nested.hspy", "nested-axes.h5", "run.mzXML"]),
    **dict.fromkeys(["matlab-v4.mat", "matlab-v5.mat", "timeharp.thd", "bh-fifo.spc"]),
    **dict.fromkeys(["flim.ics", "flimlabs.json", "agilent8453.KD"]),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_the_samples_read_as_expected(reference, name):
    path = reference / "files" / name
    expected = json.loads((path.parent / "expected.json").read_text())[name]
    ways = [o for o in offered(path) if o != {"channel": "sum"}] if SAMPLES[name] else [{}]
    found, *others = (read(path, **options) for options in ways)
    if name == "picoharp.pt3":  # trimmed to the period of 25 ns
        expected |= {"shape": {"time": 1563}, "time": [0.008, 25.0]}
    assert {axis: found.sizes[axis] for axis in expected["shape"]} == expected["shape"]
    assert found.time.values[[0, -1]] == pytest.approx(expected["time"], rel=1e-6)
    assert found.time.attrs.get("units") == expected["time_units"]
    sums = [each.values.sum() for each in (found, *others)]
    assert sums == pytest.approx(expected.get("sums", [expected["sum"]]), rel=1e-6)


def test_the_samples_lie_the_right_way(reference):
    streak = read(reference / "files/hamamatsu-streak.tif")
    assert streak.sum("time").idxmax() == pytest.approx(614, abs=5)
    assert np.flatnonzero(read(reference / "files/bh-fifo.spc"))[0] == pytest.approx(300, abs=3)


@pytest.mark.parametrize("layout", [made.phd, made.thd, lambda *c: made.thd(*c, version=b"3.0")])
def test_a_bright_curve_is_not_chosen_over_a_dim_one(write, refusal, layout):
    path = write(layout(([0, 9000, 5], 0.016), ([1, 2, 3], 0.032), ([0, 0, 0], 0.032)))
    assert offered(path) == [{"channel": 0}, {"channel": 1}]
    found = read(path, channel=1)
    assert found.values.tolist() == [1, 2, 3]
    np.testing.assert_allclose(found.time, [0.016, 0.048, 0.08], 1e-12)
    assert "differ in size or in time" in refusal(path, channel="sum")
    assert "again" in refusal(write(path.read_bytes()[:-2]), channel=0)


def test_pt3_points_and_images(write, refusal):
    found = read(write(made.pt3([(2, 3, 5), (15, 0, 0), (2, 3, 1), (2, 7, 9)])))
    assert (len(found), found.attrs["period_ns"]) == (25, pytest.approx(12.5))
    assert found.values[:8].tolist() == [0, 0, 0, 2, 0, 0, 0, 1]
    records, scanner = made.scanned(IMAGE)
    np.testing.assert_array_equal(read(write(made.pt3(records, scanner))), IMAGE)
    unknown = read(write(made.pt3(records, (3, 1, *scanner[2:]))))
    assert (unknown.sum(), "scanner is not known" in unknown.assumed) == (IMAGE.sum(), True)
    assert "T2 mode" in refusal(write(made.pt3(records, mode=2)))
    assert "before its last photon" in refusal(write(made.pt3(records)[:-4]))


@pytest.mark.parametrize("frame", [None, 0])
def test_photons_outside_the_lines_are_noted(tmp_path, write, frame):
    ptufile.imwrite(tmp_path / "a.ptu", IMAGE, 12.5e-9, 50e-12)
    assert "outside" not in read(tmp_path / "a.ptu", frame=frame).assumed
    with ptufile.PtuFile(tmp_path / "a.ptu") as ptu:
        start, records = ptu.record_offset, ptu.read_records().copy()
    head, marker = (tmp_path / "a.ptu").read_bytes()[:start], records >> 28 == 15

    early = np.r_[np.full(7, 1 << 28, "u4"), records]  # ahead of the first line
    at = head.index(b"TTResult_NumberOfRecords") + 40
    more = head[:at] + struct.pack("<q", len(early)) + head[at + 8 :]
    found = read(write(more + early.tobytes()), frame=frame)
    np.testing.assert_array_equal(found, IMAGE)
    assert f"{700 / (7 + IMAGE.sum()):.3g} % of the photons (7) lie outside" in found.assumed

    found = read(write(head + np.where(marker, 15 << 28, records).astype("u4").tobytes()))
    np.testing.assert_array_equal(found, IMAGE.sum((0, 1)))
    assert "100 % of the photons lie outside" in found.assumed


@pytest.mark.parametrize(
    ("module", "content", "bins"),
    [
        (0x28, made.spc([4090 << 16 | 0x2001, 0xC0000005, 1 << 30 | 4090 << 16 | 0x2000]), 4096),
        (0x22, made.spc([2 << 25 | 0x100 | 250, 1 << 31, 2 << 25 | 0x200 | 250]), 256),
        (0x22, struct.pack("<12H", 0, 500, 0, 4090, 512, 1, 0x1000, 0, 0, 4090, 512, 2), 4096),
        (0x8B, made.spc([2 << 28 | 5 << 16, 1 << 31, 2 << 28 | 5 << 16]), 4096),
        (0x8D, made.spc([2 << 28 | 5 << 16, 1 << 31, 2 << 28 | 5 << 16]), 4096),
    ],
)
def test_spc_layouts(write, module, content, bins):
    write(made.settings(module), "run.set")
    found = read(write(content, "run_m1.spc"), channel=2)
    assert (len(found), found.sum(), found[5]) == (bins, 2, 2)
    assert found.time[5] == pytest.approx(5.5 * 12.5 / bins)


def test_spc_doubts(write, refusal):
    path = write(made.spc([0x10001, 0x90001002, 0x20010003]), "run.spc")
    assert "in run.set" in refusal(path)
    found = read(path, bin_width="4 ps")
    assert (found.sum(), found.time[0]) == (2, 0.002)
    assert "1 markers are not used" in found.assumed
    assert "lost photons at 1 places" in found.assumed
    noise = np.random.default_rng(0).integers(0, 2**28, 200)
    assert "no known layout" in refusal(write(made.spc(noise), "other.spc"), bin_width=1)
    qc = struct.pack("<2I", 0x811F4083, 5 << 16)  # its bins would come out reversed
    assert "no known layout" in refusal(write(qc, "other.spc"), bin_width=1)
    beside = write(made.settings(), "run.SET")
    assert "Open the .spc" in refusal(beside)
    assert without_companions([str(beside), str(path)]) == [str(path)]
    assert without_companions([str(beside)]) == [str(beside)]


def test_a_folder_of_records_with_their_settings(write):
    for nm in (500, 520):
        write(made.settings(), f"run/{nm}nm.set")
        path = write(made.spc([0x10001] * nm), f"run/{nm}nm.spc")
    assert read(path.parent).sum("time").to_series().to_dict() == {500: 500, 520: 520}


def test_an_sdt_block_with_no_image_size_gets_a_short_refusal(reference, write, refusal):
    path = reference / "data/flim/IRF.sdt"
    with sdtfile.SdtFile(path) as sdt:
        place = int(sdt.header.meas_desc_block_offs) + sdt.measure_info[0].dtype.fields["adc_re"][1]
    content = path.read_bytes()
    path = write(content[:place] + struct.pack("<h", 4) + content[place + 2 :])
    assert "1,024 decays, and its header gives no size" in refusal(path)
    assert len(refusal(path, channel=10**6)) < 600


def test_the_pixel_size_of_an_sdt_file(reference, write):
    path = reference / "data/flim/SDT_c01.sdt"
    with sdtfile.SdtFile(path) as sdt:
        start, kind = int(sdt.header.meas_desc_block_offs), sdt.header.dtype
        length, count = int(sdt.header.meas_desc_block_length), len(sdt.measure_info)
    content = bytearray(path.read_bytes())
    # Newer programs extend each block of settings. The image's size is 262 bytes into that part.
    extension = made.placed(1536, (262, "f", 128))
    blocks = [content[start + n * length :][:length] + extension for n in range(count)]
    struct.pack_into("<i", content, kind.fields["meas_desc_block_offs"][1], len(content))
    struct.pack_into("<h", content, kind.fields["meas_desc_block_length"][1], len(blocks[0]))
    assert read(write(bytes(content) + b"".join(blocks))).pixel_size_um == 0.25


def test_ht3(write):
    words = np.array([1 << 25 | 3 << 10 | 5, 0xFE000001, 1 << 25 | 3 << 10], "<u4")
    fields = (0, "16s", b"HydraHarp"), (16, "6s", b"2.0"), (340, "i", 3), (352, "d", 500)
    head = made.placed(760, *fields, (664, "i", 2), (736, "i", 200_000_000), (752, "q", 3))
    found = read(write(head + words.tobytes()), channel=1)
    assert (found.values.tolist(), found.time[0]) == ([0, 0, 0, 2, 0, 0, 0, 0, 0, 0], 0.25)


def test_ics_orders_companions_and_pixel_sizes(write, refusal):
    found = read(write(made.ICS))
    np.testing.assert_array_equal(found, IMAGE)
    assert (found.time[0], found.pixel_size_um) == pytest.approx((0.625, 0.5))
    header = (
        "\t\nics_version\t1.0\nlayout\torder\tbits\ty\tx\tt\nlayout\tsizes\t32\t3\t4\t8\n"
        "representation\tformat\treal\nrepresentation\tbyte_order\t4\t3\t2\t1\n"
        "representation\tcompression\tuncompressed\n"
        "parameter\tscale\t1\t3e-7\t2e-7\t0.1\nparameter\tunits\trelative\tm\tm\tns\n"
    )
    assert "in a.ids" in refusal(write(header, "a.ics"))
    write(IMAGE.astype(">f4").tobytes("F"), "a.ids")
    found = read(write(header, "a.ics"))
    np.testing.assert_array_equal(found, IMAGE)
    sizes = found.time[0], found.pixel_size_um, found.pixel_height_um
    assert sizes == pytest.approx((0.05, 0.2, 0.3))
    slices = write(header.replace("\tt\n", "\tz\n"), "a.ics")
    assert "`bin_width`" in refusal(slices)
    np.testing.assert_array_equal(read(slices, bin_width=1), IMAGE)
    assert "do not fill" in refusal(write(made.ICS.replace(b"16\t8", b"16\t7")))
    assert "It claims" in refusal(write(made.ICS.replace(b"16\t8", b"16\t999999999")))


@pytest.mark.parametrize("key", ["data", "intensities_data"])
def test_flim_labs_channels_keep_their_numbers(write, key):
    path = write(made.flim_labs(IMAGE, 2 * IMAGE, enabled=[False, True, False, True], key=key))
    found = read(path, channel=3)
    np.testing.assert_array_equal(found[..., :8], 2 * IMAGE)
    assert (found.sum(), found.period_ns, found.time[0]) == (2 * IMAGE.sum(), 12.8, 0.025)


def test_kd_cuvettes(write, refusal):
    spectra = np.arange(12.0).reshape(4, 3)
    path = write(made.kd([1, 5, 2, 6], spectra, cells=[1, 1, 2, 2]))
    found = read(path, **offered(path)[1])
    np.testing.assert_array_equal(found, spectra[2:])
    assert [found[axis].values.tolist() for axis in found.dims] == [[2, 6], [300, 302, 304]]
    assert "go back" in read(write(made.kd([1, 5, 2, 6], spectra))).assumed
    assert "Spectrum 4 is not complete" in refusal(write(path.read_bytes()[:-60]))


def cells(height, width, bins):
    """A round cell whose photons decay."""
    y, x, t = np.ogrid[-1 : 1 : height * 1j, -1 : 1 : width * 1j, 0 : 1 : bins * 1j]
    mean = 30 * np.exp(-3 * (y**2 + x**2)) * np.exp(-5 * t) * (t > 0.1) + 0.1
    return np.random.default_rng(0).poisson(mean).astype("u2")


@pytest.mark.parametrize("shape", [(20, 20, 32), (20, 24, 32), (32, 32, 32), (40, 24, 16)])
@pytest.mark.parametrize("keys", [{}, {"metadata": None}, {"compression": "lzw"}])
def test_the_axis_of_the_decays_in_a_tiff_is_recognised(tmp_path, shape, keys):
    image = cells(*shape)
    for stored in (image, np.moveaxis(image, -1, 0)):
        tifffile.imwrite(tmp_path / "a.tif", stored, **keys)
        found = read(tmp_path / "a.tif", bin_width=1)
        np.testing.assert_array_equal(found, image)
        assert ("last axis" in found.assumed) == (stored is image)


def test_light_that_falls_off_across_an_image_is_no_decay(tmp_path):
    y, x = np.ogrid[:32, :32]
    light, sample = (40 * np.exp(-((x + y) ** 2) / 300)).astype("u2")[..., None], cells(32, 32, 32)
    tifffile.imwrite(tmp_path / "a.tif", light * sample[16, 16])  # too ragged to pass for a decay
    assert {"bin_width": 1, "time_axis": "last"} in offered(tmp_path / "a.tif", bin_width=1)
    image = light * sample.mean((0, 1)).round().astype("u2")
    for stored in (image, np.moveaxis(image, -1, 0)):
        tifffile.imwrite(tmp_path / "a.tif", stored)
        np.testing.assert_array_equal(read(tmp_path / "a.tif", bin_width=1), image)


def test_a_tiff_that_shows_no_decay_is_asked_about(tmp_path):
    flat = np.random.default_rng(0).poisson(3, (6, 6, 16)).astype("u2")
    tifffile.imwrite(tmp_path / "a.tif", flat)
    first, last = (read(tmp_path / "a.tif", **o) for o in offered(tmp_path / "a.tif", bin_width=1))
    np.testing.assert_array_equal(last, flat)
    np.testing.assert_array_equal(first, np.moveaxis(flat, 0, -1))


def test_lzw_without_its_package_names_it(tmp_path, refusal, monkeypatch):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE[0], compression="lzw")
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    assert "pip install imagecodecs" in refusal(tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("keys", "size"),
    [
        ({"imagej": True, "resolution": (4, 4), "metadata": {"axes": "TYX", "unit": "um"}}, 0.25),
        ({"ome": True, "metadata": {"PhysicalSizeX": 250, "PhysicalSizeXUnit": "nm"}}, 0.25),
        ({"resolution": (72, 72)}, None),
    ],
)
def test_the_pixel_size_of_a_tiff_survives_saving(tmp_path, keys, size):
    tifffile.imwrite(tmp_path / "a.tif", np.moveaxis(cells(8, 8, 32), -1, 0), **keys)
    found = read(tmp_path / "a.tif", bin_width="0.3 ns")
    vw.write(found, tmp_path / "a.nc")
    dataset = vw.Dataset(data=found, prepare=[{"pixels": {"min_photons": 20}}])
    vw.Analysis(datasets={"a": dataset}, model=MODEL).save(tmp_path / "a.yaml")
    again = vw.Analysis.load(tmp_path / "a.yaml").datasets["a"].prepared()
    for each in (found, read(tmp_path / "a.nc"), again):
        assert each.attrs.get("pixel_size_um") == size

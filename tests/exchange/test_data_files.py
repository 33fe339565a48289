import random

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varpro_workbench as vw
from tests.readers.test_read import mutated

FILES = [
    ("a.csv", None),
    ("a.tsv", None),
    ("a.xlsx", None),
    ("a.nc", None),
    ("a.ascii", None),
    ("a.dat", "wavelength-explicit"),
]
AXES = [
    {"time": "ps", "wavelength": "nm"},
    {"wavenumber": "1/cm", "time": "µs"},
    {"time": "", "wavelength": ""},
    {"time": "min", "mz": ""},
    {"temperature": "°C", "wavelength": "nm"},
    {"time": "pump steps", "x": "mm"},
    {"pH": "", "delay": "ps"},
    {"=1+1": '"a", b; (c)', "<script>": "%41\\{x}"},
    {"время": "пс", "wavelength": "nm"},
]


def awkward(rng, axes):
    """Few points, gaps, any size of number, and axes in any order and range."""
    coords = []
    for name, unit in axes.items():
        size = rng.integers(1, 6)
        kinds = [np.arange(size), 200 + 70.0 * np.arange(size), np.geomspace(0.01, 1e3, size)]
        points = [*kinds, rng.normal(size=size)][rng.integers(4)][:: rng.choice([1, -1])]
        if size > 2 and rng.random() < 0.3:
            points[1] = points[0]
        coords.append((name, points, {"units": unit} if unit else {}))
    values = rng.normal(size=[len(c[1]) for c in coords]) * 10.0 ** rng.integers(-200, 200)
    values[rng.random(values.shape) < rng.choice([0, 0.3, 0.8])] = np.nan
    return xr.DataArray(values, coords)


def units(array):
    return {dim: array[dim].attrs.get("units", "") for dim in array.dims}


@pytest.mark.parametrize(("name", "form"), FILES)
def test_every_format_reads_back_the_same(tmp_path, name, form):
    rng = np.random.default_rng(0)
    for axes in AXES * (2 if name.endswith(("xlsx", "nc")) else 12):
        if name == "a.nc" and "=1+1" in axes:
            continue
        data = awkward(rng, axes)
        vw.write(data, tmp_path / name, format=form)
        found = vw.read(tmp_path / name)
        found = found.transpose(*data.dims) if "explicit" in found.attrs["format"] else found
        xr.testing.assert_equal(found, data)
        assert units(found) == axes


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.nc"])
@pytest.mark.parametrize("axes", [{"time": "ns"}, {"pH": ""}, {"wavenumber": "1/cm"}])
def test_one_trace_reads_back_the_same(tmp_path, name, axes):
    rng = np.random.default_rng(1)
    for data in (awkward(rng, axes) for _ in range(6)):
        vw.write(data, tmp_path / name)
        xr.testing.assert_equal(found := vw.read(tmp_path / name), data)
        assert units(found) == axes


def test_other_programs_can_read_the_files(tmp_path):
    coords = [("time", [-1, 0.5], {"units": "ps"}), ("wavelength", [400, 500, 600])]
    data = xr.DataArray([[1, 2, 3], [4, np.nan, 0.1 + 0.2]], coords)
    vw.write(data, tmp_path / "a.ascii")
    assert (tmp_path / "a.ascii").read_text().splitlines()[2:6] == [
        "Time explicit",
        "Intervalnr 2",
        "-1.0\t0.5",
        "400\t1.0\t4.0",
    ]
    for name, read in [("a.csv", pd.read_csv), ("a.xlsx", pd.read_excel)]:
        vw.write(data, tmp_path / name)
        table = read(tmp_path / name, index_col=0)
        assert table.index.name == "time (ps)\\wavelength"
        np.testing.assert_allclose(table.to_numpy(), data)


def test_an_image_reads_back_as_its_pixels(tmp_path):
    counts = np.random.default_rng(0).poisson(3, (3, 4, 5))
    coords = [("y", range(3)), ("x", range(4)), ("time", np.arange(5) / 3, {"units": "ns"})]
    image = xr.DataArray(counts, coords, attrs={"sampling": "bins"})
    vw.write(image, tmp_path / "a.txt", format="FLIM Image")
    found = vw.read(tmp_path / "a.txt")
    np.testing.assert_array_equal(found, counts[found["y"], found["x"]])
    assert found["time"].identical(image["time"])
    vw.write(image, tmp_path / "a.nc")
    found = vw.read(tmp_path / "a.nc")
    assert found.equals(image)
    assert (found.dtype, found.attrs["sampling"]) == (counts.dtype, "bins")


@pytest.mark.parametrize(
    ("shape", "name", "form", "message"),
    [
        ((2, 2, 2), "a.csv", None, "Write netCDF"),
        ((2,), "a.ascii", None, "holds two axes"),
        ((2, 2), "a.doc", None, "names no format"),
        ((2, 2), "a.txt", "time explict", "Did you mean 'Time explicit'"),
        ((1, 20_000), "a.xlsx", None, "Write it as CSV"),
        ((2, 2), "gone/a.csv", None, "cannot be written"),
    ],
)
def test_a_refusal_leaves_no_file(tmp_path, shape, name, form, message):
    with pytest.raises(vw.WorkbenchError, match=message):
        vw.write(xr.DataArray(np.ones(shape)), tmp_path / name, format=form)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("form", ["CSV", "Time explicit", "FLIM Image"])
def test_a_damaged_export_gives_an_array_or_a_refusal(tmp_path, form):
    image = xr.DataArray(np.arange(12).reshape(2, 2, 3), dims=["y", "x", "time"])
    data = image if form == "FLIM Image" else image[0].rename(x="pH")
    vw.write(data, path := tmp_path / "a.txt", format=form)
    content, rng, outcomes = path.read_bytes(), random.Random(0), set()
    for _ in range(150):
        path.write_bytes(mutated(content, rng))
        try:
            outcomes.add(type(vw.read(path)))
        except vw.WorkbenchError:
            outcomes.add(None)
    assert outcomes == {xr.DataArray, None}

"""A dataset by itself, and pandas' tables as data."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varpro_workbench as vw
from tests import scenario as s

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DATA = s.measurement()[::4, ::5]
AXES = ["time", "wavelength"]


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def scans():
    for name, data in {"one": DATA, "two": 3 * DATA, "solvent": DATA / 2}.items():
        vw.write(data, f"{name}.csv")
    steps = [{"join": {"scan": ["two.csv"]}}, {"average": {"scan": "all"}}]
    return vw.Dataset(file="one.csv", prepare=[*steps, {"subtract": {"file": "solvent.csv"}}])


def test_a_dataset_reads_its_file_and_those_of_its_steps(scans):
    xr.testing.assert_allclose(scans.prepared(), 1.5 * DATA)
    xr.testing.assert_allclose(scans.replace(file=None, data=3 * DATA).prepared(), 2.5 * DATA)
    xr.testing.assert_identical(
        scans.prepared(), s.analysis(datasets={"s": scans}).datasets["s"].prepared()
    )


def test_every_call_that_takes_a_dataset_reads_them(scans):
    result = vw.fit(scans, "A -> B -> ground")
    xr.testing.assert_allclose(result.datasets["data"]["data"], 1.5 * DATA)
    xr.testing.assert_allclose(vw.Workbench(scans).analysis.datasets["data"].prepared(), 1.5 * DATA)
    cells = vw.examples.flim_cells()
    vw.write(cells.image[20:26, 60:66], "image.nc")
    vw.write(cells.labels[20:26, 60:66], "mask.nc")
    image = vw.Dataset(file="image.nc", prepare=[{"pixels": {"mask": "mask.nc"}}])
    assert image.prepared().sizes["pixel"] == np.count_nonzero(cells.labels[20:26, 60:66])
    assert vw.flim.fit(image, irf=cells.irf).converged


def test_a_missing_file_is_refused_with_its_place_once_it_is_needed():
    missing = vw.Dataset(file="gone.csv").replace(scale=2)
    with pytest.raises(vw.WorkbenchError, match=r"^file: gone\.csv: There is no such file"):
        missing.prepared()
    dataset = vw.Dataset(data=DATA, prepare=[{"subtract": "gone.csv"}], errors={"file": "no.csv"})
    with pytest.raises(vw.WorkbenchError, match=r"^prepare\[0\]\.subtract\.file: gone\.csv"):
        dataset.prepared()
    assert dataset.replace(prepare=[]).prepared().equals(DATA)


def test_names_in_an_analysis_file_start_at_that_file(scans, tmp_path, monkeypatch):
    s.analysis(datasets={"s": scans}).save("analysis.yaml")
    (tmp_path / "other").mkdir()
    monkeypatch.chdir(tmp_path / "other")
    vw.write(0 * DATA, "solvent.csv")
    dataset = vw.Analysis.load("../analysis.yaml").datasets["s"]
    xr.testing.assert_allclose(dataset.prepared(), 1.5 * DATA)


def table(index="time", columns="wavelength", label=float):
    labels = pd.Index([label(each) for each in DATA["wavelength"].values], name=columns)
    return pd.DataFrame(DATA.values, pd.Index(DATA["time"].values, name=index), labels)


@pytest.mark.parametrize(
    ("frame", "axes", "units"),
    [
        (table(), None, ["", ""]),
        (table(label=str), None, ["", ""]),
        (table().astype("Float64"), None, ["", ""]),
        (table("Delay (ps)", "wavelength_nm"), None, ["ps", "nm"]),
        (table("time", None, "{:g} nm".format), None, ["", "nm"]),
        (table(None, None, str), AXES, ["", ""]),
        (table().T, None, ["", ""]),
        (table().T, AXES, ["", ""]),
        (table("time", None).T, AXES, ["", ""]),
    ],
)
def test_the_index_and_the_columns_of_a_table_are_its_axes(frame, axes, units):
    found = vw.Dataset(data=frame, axes=axes).prepared().transpose(*AXES)
    xr.testing.assert_equal(found, DATA)
    assert [found[axis].attrs.get("units", "") for axis in AXES] == units


def test_a_file_gives_the_same_data_and_fit_through_pandas():
    for data in (DATA, DATA.T, DATA[:, 3].drop_vars("wavelength")):
        vw.write(data, "run.csv")
        with warnings.catch_warnings(action="ignore"):  # it says how it took the corner cell
            found = vw.Dataset(data=pd.read_csv("run.csv", index_col=0)).prepared()
        xr.testing.assert_allclose(found, data, 1e-12)
        assert found["time"].attrs == {"units": "ps"}
        assert found.attrs.get("assumed", "") == vw.read("run.csv").attrs["assumed"] * (
            data.ndim - 1
        )
    assert vw.fit(table(), "A -> B -> ground").rss == vw.fit(DATA, "A -> B -> ground").rss


def test_names_of_your_own_stay():
    frame = pd.DataFrame([[1, 2], [3, 4]], pd.Index([6.5, 7.5], name="pH"), ["left", "right"])
    found = vw.Dataset(data=frame).prepared()
    assert (found.dims, found.dtype.kind) == (("pH", "column"), "i")
    assert found["column_label"].values.tolist() == ["left", "right"]


def test_what_is_inferred_is_said():
    with pytest.warns(UserWarning, match=r"rows \(-2 to .*\) are the time.* are the wavelength"):
        found = vw.Dataset(data=table(None, None)).prepared()
    xr.testing.assert_equal(found, DATA)
    assert "are the wavelength" in found.attrs["assumed"]


@pytest.mark.parametrize(
    ("frame", "axes", "message"),
    [
        (pd.DataFrame(np.ones((3, 3)), [1, 2, 3], [4, 5, 6]), None, "Nothing tells.*vw.Dataset"),
        (table().reset_index(), None, "set_index"),
        (table().reset_index(), AXES, "'time' is no position.*set_index"),
        (pd.DataFrame({"time": [1, 2], "signal": [3, 4]}), AXES, "'time' is no position"),
        (table(label="{:.1f}".format).rename(columns={"440.0": "?"}), None, r"'\?' is no position"),
        (table(label=lambda nm: f"{nm:.3f}".replace(".", ",")), None, "comma in '400,000'"),
        (table(None, None), AXES[::-1], "lies the other way"),
        (table(), ["time"], "needs two names"),
        (table().stack(), None, "several levels"),
        (pd.Series([1, 2], pd.to_timedelta([1, 2], "s")), ["time"], "is no position"),
        (pd.Series([1, 2], pd.Index([0, np.nan], name="time")), None, "Give that point a position"),
        (pd.Series(["a", "b"], pd.Index([0, 1], name="time")), None, "real numbers"),
        (table().iloc[:0], None, "need points"),
        (table(None, None).iloc[:0], None, "need points"),
        (pd.DataFrame(), AXES, "need points"),
    ],
)
def test_a_table_that_leaves_doubt_is_refused_with_the_remedy(frame, axes, message):
    with pytest.raises(vw.WorkbenchError, match=message):
        vw.Dataset(data=frame, axes=axes).prepared()


def test_a_table_will_do_wherever_an_array_does():
    def fitted(data):
        keys = {"errors": 1 + abs(data), "prepare": [{"subtract": data / 4}]}
        return s.analysis(data, dataset=keys).with_data({"s": 2 * data}).fit().rss

    assert fitted(table()) == fitted(DATA)
    assert vw.Workbench(table()).analysis.datasets["data"].prepared().equals(DATA)
    vw.write(table(), "run.nc")
    assert vw.read("run.nc").equals(DATA)
    spectrum = pd.Series([1.0, 2.0], pd.Index([600, 500], name="wavelength"))
    model, coords = {"terms": [{"type": "offset"}]}, {"time": [0], "wavelength": [500, 600]}
    assert vw.simulate(model, {}, coords, {"offset": spectrum}).values.tolist() == [[2, 1]]


def test_the_fields_take_tables():
    cells, example = vw.examples.flim_cells(), vw.examples.gcms_runs()
    decay, irf = (each.drop_attrs() for each in (cells.image.sum(["y", "x"]), cells.irf))
    wanted = vw.flim.fit(decay, irf=irf).rss
    assert vw.flim.fit(decay.to_pandas(), irf=irf.to_pandas()).rss == wanted
    result = vw.flim.fit(cells.image, irf=cells.irf, mask=cells.labels.to_pandas() == 2)
    table = vw.flim.statistics(result, regions=cells.labels.to_pandas())
    assert table["pixels"].values.tolist() == [(cells.labels == 2).sum()]
    run = example.runs["ripe"]
    found = [vw.gcms.fit_window(each, (4.6, 4.9)).result.rss for each in (run, run.to_pandas())]
    assert found[0] == found[1]
    spectrum = example.spectra.sel(compound="pear ester").to_pandas()
    assert example.library.search(spectrum, hits=1)["name"].item() == "pear ester"

import base64
import csv
import os
import sys
import zipfile
from html.parser import HTMLParser
from pathlib import PureWindowsPath
from xml.etree import ElementTree

import numpy as np
import openpyxl
import plotly.graph_objects as go
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.image import imread

import varpro_workbench as vw
from tests import scenario as s
from varpro_workbench import gcms
from varpro_workbench.analysis.storage import plain_name
from varpro_workbench.exchange.drawing import picture

NAMES = ["<script>alert(1)</script>", "=1+1"]
TITLE = "</title><img src=x onerror=alert(1)> $a^$ _b"


def small(seed=0):
    return s.measurement(seed, times=s.TIMES[::4], wavelengths=s.WAVELENGTHS[::5])


@pytest.fixture(scope="module")
def result():
    data = small()
    data[3, 2] = np.nan
    return s.analysis(data, terms=[s.CHAIN | {"names": NAMES}], title=TITLE).fit()


class Report(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts.append(text)

    def analysis(self):
        prefix = "data:text/plain;base64,"
        (link,) = (value for _, value in self.attributes if value.startswith(prefix))
        return base64.b64decode(link.removeprefix(prefix)).decode()


def rows_of(path):
    with open(path, encoding="utf-8-sig", newline="") as stream:
        return list(csv.reader(stream))


def test_the_report_stands_alone_and_keeps_names_as_text(result, tmp_path):
    result.export(tmp_path / "a.html")
    report = Report(tmp_path / "a.html")
    assert not {"script", "img", "link", "iframe"} & set(report.tags)
    links = [value for key, value in report.attributes if key.endswith(("href", "src"))]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert report.tags.count("svg") > 8
    assert report.texts.count(TITLE) == 2
    assert all(report.texts.count(name) >= 3 for name in NAMES)  # the scheme and two legends
    assert f"{1 / result.parameters['k1'].value:.3g} ps" in report.texts
    assert "No warnings." in report.texts
    again = vw.Analysis.from_yaml(report.analysis(), {"s": result.datasets["s"]["data"]})
    assert again.fit(max_iterations=0).rss == pytest.approx(result.rss, rel=1e-12)


def test_a_failed_fit_of_one_trace_has_a_report(tmp_path):
    result = s.analysis(small()[:, 4]).fit(max_iterations=1)
    result.export(tmp_path / "a.html")
    report = Report(tmp_path / "a.html")
    assert ("class", "verdict bad") in report.attributes
    assert "code" in report.tags
    assert result.warnings
    assert all(text.replace("`", "") in "".join(report.texts) for text in result.warnings)


def test_tables_hold_the_results_numbers(result, tmp_path):
    result.export(tmp_path / "all.xlsx")
    arrays = result.datasets["s"]
    for part, key in {"data": "data", "fit": "fitted", "residual": "residual"}.items():
        result.export(tmp_path / f"{part}.csv")
        assert vw.read(tmp_path / f"{part}.csv").equals(arrays[key])
        assert vw.read(tmp_path / "all.xlsx", sheet=part).equals(arrays[key])
    for part in ("spectra", "populations"):
        result.export(tmp_path / "a.csv", part=part)
        for found in (vw.read(tmp_path / "a.csv"), vw.read(tmp_path / "all.xlsx", sheet=part)):
            columns = dict(zip(found["column_label"].values, found.values.T, strict=True))
            key = "amplitude" if part == "spectra" else "basis"
            assert found[found.dims[0]].equals(arrays[arrays[key].dims[0]])
            for name in NAMES:
                np.testing.assert_array_equal(columns[name], arrays[key].sel(component=name))
                if part == "spectra":
                    errors = arrays["amplitude_stderr"].sel(component=name)
                    np.testing.assert_array_equal(columns[f"{name} stderr"], errors)
    result.export(tmp_path / "a.csv")
    k1 = result.parameters["k1"]
    assert rows_of(tmp_path / "a.csv")[1] == ["k1", repr(k1.value), repr(k1.stderr), "1/ps", "free"]
    result.export(tmp_path / "lifetimes.csv")
    assert float(rows_of(tmp_path / "lifetimes.csv")[1][2]) == pytest.approx(1 / k1.value)


def test_a_spreadsheet_finds_no_formula(result, tmp_path):
    result.export(tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    assert book["spectra"]["D1"].value == "=1+1"
    result.export(tmp_path / "spectra.csv")
    assert rows_of(tmp_path / "spectra.csv")[0][3] == "'=1+1"


def test_several_datasets(tmp_path):
    names = ["a/b: [water] and more", "a/b: [water] and less"]
    datasets = {name: small(seed) for seed, name in enumerate(names)}
    result = s.analysis(datasets=datasets, parameters={"t0": {"value": 0, "per": "dataset"}}).fit()
    with pytest.raises(vw.WorkbenchError, match="Name a dataset"):
        result.export(tmp_path / "fit.csv")
    result.export(tmp_path / "data.csv", dataset=names[1])
    assert vw.read(tmp_path / "data.csv").equals(small(1))
    result.export(tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    whose = {name: entry.split("'")[1][:-4] for entry, name in list(book["summary"].values)[-2:]}
    assert vw.read(tmp_path / "a.xlsx", sheet=f"{whose[names[1]]} data").equals(small(1))
    assert f"t0[{names[1]}]" in [row[0] for row in book["parameters"].values]


def test_figures_need_no_browser(result, tmp_path):
    for name in ("a.svg", "spectra.png", "scheme.pdf"):
        result.export(tmp_path / name)
    assert set(NAMES) <= set(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    pixels = np.round(255 * imread(tmp_path / "spectra.png")[..., :3])
    assert (pixels == [0, 0x72, 0xB2]).all(axis=-1).sum() > 500  # the first component's blue
    assert (tmp_path / "scheme.pdf").read_bytes().startswith(b"%PDF")


def test_a_still_picture_has_the_figures_numbers_and_axes():
    figure = go.Figure(go.Scatter(x=np.arange(3.0), y=[1, 10, 100], mode="lines"))
    figure.update_layout(yaxis={"type": "log", "range": [0, 3]}, xaxis={"autorange": "reversed"})
    picture(figure)(drawn := Figure())
    (axes,) = drawn.axes
    assert axes.lines[0].get_xydata().tolist() == [[0, 1], [1, 10], [2, 100]]
    assert (axes.get_yscale(), axes.get_ylim(), axes.xaxis_inverted()) == ("log", (1, 1000), True)


def test_a_map_lies_the_right_way_up(tmp_path):
    scale = [[0, "#ff0000"], [1, "#0000ff"]]
    trace = go.Heatmap(z=[[1, 0], [0, 0]], colorscale=scale, showscale=False)
    vw.write(go.Figure(trace), tmp_path / "a.png")
    pixels = imread(tmp_path / "a.png")[..., :3]
    blue, red = (
        np.argwhere((pixels == ink).all(axis=-1)).mean(0) for ink in ([0, 0, 1], [1, 0, 0])
    )
    assert (np.sign(blue - red) == [1, -1]).all()  # lower and to the left


def test_the_archive_can_be_refitted_elsewhere(tmp_path):
    vw.write(small()[:, 4], tmp_path / "run.csv")
    result = s.analysis(datasets={"s": tmp_path / "run.csv"}).fit()
    result.export(tmp_path / "a.zip")
    (tmp_path / "run.csv").unlink()
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        wanted = {"report.html", "tables/fit.csv", "figures/scheme.svg", "figures/traces.png"}
        assert wanted <= set(archive.namelist())
        assert not any(tmp_path.name.encode() in archive.read(n) for n in archive.namelist())
        archive.extractall(tmp_path / "out")
    assert vw.Analysis.load(tmp_path / "out/analysis.yaml").fit().rss == pytest.approx(result.rss)
    assert vw.Result.load(tmp_path / "out/result.nc").rss == result.rss


def test_no_file_or_folder_has_a_name_that_windows_reserves(tmp_path):
    datasets = {"con": small()[:, 4], "AUX": small(1)[:, 4]}
    s.analysis(datasets=datasets).fit(max_iterations=0).export(tmp_path / "a.zip")
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        parts = {part for name in archive.namelist() for part in PureWindowsPath(name).parts}
    assert {"con_", "AUX_"} <= parts
    assert not {part.split(".")[0].lower() for part in parts} & {"con", "aux"}
    names = ["nul", "Com1", "lpt9", "prn?", "console"]
    assert [plain_name(name, ()) for name in names] == ["nul_", "Com1_", "lpt9_", "prn_", "console"]


@pytest.mark.parametrize("name", ["a.xlsx", "a.csv", "a.nc", "a.yaml"])
def test_a_file_that_another_program_holds_is_to_be_closed(result, tmp_path, monkeypatch, name):
    result.export(tmp_path / name)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}

    def held(source, target):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "replace", held)
    with pytest.raises(vw.WorkbenchError, match=rf"{name}: .*such as Excel, close it"):
        result.export(tmp_path / name)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_lifetime_image_has_maps(tmp_path):
    cells = vw.examples.flim_cells()
    result = vw.flim.fit(cells.image[20:28, 62:72], 2, irf=cells.irf)
    result.export(tmp_path / "a.html")
    assert "mean lifetime (ns)" in Report(tmp_path / "a.html").texts
    result.export(tmp_path / "pixels.csv")
    head, *rows = rows_of(tmp_path / "pixels.csv")
    row = dict(
        zip(head, map(float, (cell.replace("False", "0") for cell in rows[13])), strict=True)
    )
    wanted = vw.flim.maps(result)["mean_lifetime"].sel(y=row["y"], x=row["x"])
    assert (len(rows), row["mean_lifetime (ns)"]) == (80, wanted)


def test_resolved_runs_have_a_report_and_tables(tmp_path):
    time, mz = np.arange(120) / 100, np.arange(50, 60)
    peak = np.outer(np.exp(-0.5 * ((time - 0.6) / 0.03) ** 2), 500 * np.arange(1, 11))
    counts = np.random.default_rng(0).poisson(20 + peak)
    run = xr.DataArray(counts, [("time", time, {"units": "min"}), ("mz", mz)])
    compounds = gcms.resolve(dict.fromkeys(NAMES, run))
    for name in ("a.html", "a.xlsx"):
        compounds.export(tmp_path / name)
    report = Report(tmp_path / "a.html")
    assert "script" not in report.tags
    assert {*NAMES, "m/z"} <= set(report.texts)
    rows = list(openpyxl.load_workbook(tmp_path / "a.xlsx")["areas"].values)[1:]
    assert [row[1] for row in rows] == NAMES
    assert rows[0][4] == pytest.approx(peak.sum() / 100, rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.docx"], "must be one of .html"),
        (["a.csv", "spectrum"], "no table 'spectrum'. Choose from: summary, parameters"),
        (["a.png", "parameters"], "no figure 'parameters'"),
        (["a.html", "spectra"], "holds the whole result"),
        (["a.html", None, "t"], "no dataset 't'"),
    ],
)
def test_a_refusal_says_what_there_is(result, tmp_path, arguments, message):
    keys = dict(zip(["part", "dataset"], arguments[1:], strict=False))
    with pytest.raises(vw.WorkbenchError, match=message):
        result.export(tmp_path / arguments[0], **keys)
    assert not list(tmp_path.iterdir())


def test_a_missing_package_or_an_unknown_trace_names_the_remedy(result, tmp_path, monkeypatch):
    with pytest.raises(vw.WorkbenchError, match="pip install kaleido"):
        vw.write(go.Figure(go.Pie(values=[1])), tmp_path / "a.svg")
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    with pytest.raises(vw.WorkbenchError, match="pip install matplotlib"):
        result.export(tmp_path / "a.svg")


@pytest.mark.parametrize(
    "trace",
    [go.Bar(x=[1, 2], orientation="h"), go.Scatter(y=[1, 2], marker_color=[1, 2])],
)
def test_a_figure_that_would_come_out_wrong_is_refused(trace, tmp_path):
    with pytest.raises(vw.WorkbenchError, match="cannot be drawn"):
        vw.write(go.Figure(trace), tmp_path / "a.svg")


def test_write_tells_data_from_figures_and_results(result, tmp_path):
    vw.write(small().assign_attrs(layout="grid", export="no"), tmp_path / "a.nc")
    assert vw.read(tmp_path / "a.nc").attrs["layout"] == "grid"
    with pytest.raises(vw.WorkbenchError, match="writes itself"):
        vw.write(result, tmp_path / "a.html")

import csv
import io
import re
import runpy
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from varpro_workbench.data import faults
from varpro_workbench.fields import FIELDS
from varpro_workbench.widgets.link import packed
from varpro_workbench.widgets.session import Screen


def upload(page, **files):
    return page.upload({name.replace("_", "."): content for name, content in files.items()})


def table(data):
    return data.to_pandas().rename_axis(index=None, columns=None).to_csv().encode()


def test_uploads_open_together_and_overwrite_nothing(empty, data):
    paths = upload(empty, one_csv=table(data), two_csv=table(2 * data))
    assert empty.ask("open", paths=paths, add=False) is None
    assert list(empty.analysis.datasets) == ["one", "two"]
    np.testing.assert_allclose(empty.analysis.datasets["two"].prepared(), 2 * data)
    assert re.search("rows .* are the time.* no unit", empty.look("frame")["assumed"])
    assert upload(empty, one_csv=table(3 * data)) == ["workbench_data/2/one.csv"]
    assert Path(paths[0]).read_bytes() == table(data)
    (odd,) = empty.upload({"../up.csv": b""})
    assert Path(odd).parent == Path("workbench_data")


def test_an_ambiguous_file_is_asked_about(empty, data):
    vague = data.assign_coords(time=np.arange(80) + 100.0, wavelength=np.arange(21) + 200.0)
    question = empty.ask("open", paths=upload(empty, run_csv=table(vague)), add=False)
    assert empty.session.state is None
    assert "Nothing tells" in question["message"]
    assert vw.Workbench(question["paths"][0])._session.question["message"] == question["message"]
    answers = question["value"] | {"axes": [["wavelength", "nm"], ["time", "s"]]}
    empty.ask("open", paths=question["paths"], add=False, answers=answers)
    assert empty.analysis.datasets["run"].prepared().sizes == {"wavelength": 80, "time": 21}

    answers = empty.ask("how_read")["value"]
    assert answers["axes"] == [["wavelength", "nm"], ["time", "s"]]
    empty.ask("read_again", name="run", answers=answers | {"axes": [["time", "s"], ["mz", ""]]})
    assert empty.analysis.datasets["run"].prepared().sizes == {"time": 80, "mz": 21}


def test_a_reading_is_chosen_and_can_be_changed(empty):
    rows = "".join(f"{t},{0.9**t},{t + 0.5},{0.8**t}\n" for t in range(30))
    paths = upload(empty, run_csv=f"Time (s),a,Time (s),b\n{rows}".encode())
    question = empty.ask("open", paths=paths, add=False)
    assert [each["label"] for each in question["readings"]] == [
        "Columns 1 to 2: a",
        "Columns 3 to 4: b",
    ]
    answers = {"reading": question["readings"][1]["options"]}
    assert empty.ask("open", paths=paths, add=False, answers=answers) is None
    assert empty.analysis.datasets["run"].prepared().time[0] == 0.5
    answers = empty.ask("how_read")["value"]
    empty.ask("read_again", name="run", answers=answers | {"columns": ["1", "2"]})
    assert empty.analysis.datasets["run"].prepared().time[0] == 0
    told = empty.refusal("read_again", name="run", answers=answers | {"columns": []})["message"]
    assert told.startswith("Line 1: Several columns")
    assert "vw.read" not in told


def test_a_missing_file_is_refused(page):
    assert "gone.csv" in page.refusal("open", paths=["gone.csv"], add=False)["message"]


def test_drags_on_the_map_become_steps(page):
    drawn = Screen.of(page.session).data.along.drawn
    page.ask("region", tool="baseline", x=drawn([-3, -0.75]).tolist(), y=[500, 600])
    page.ask("region", tool="exclude", x=None, y=[531.2345, 509.9999])
    page.ask("region", tool="weight", x=drawn([-0.25, 0.25]).tolist(), y=[400, 800])
    page.ask("region", tool="crop", x=drawn([-1.05, 50]).tolist(), y=[450, 900])
    keys = page.analysis.datasets["water"].to_dict()
    assert keys["prepare"] == [
        {"subtract_baseline": {"time": [-np.inf, -0.75]}},
        {"exclude": {"wavelength": [510, 531]}},
        {"select": {"time": [-1.05, 50], "wavelength": [450, np.inf]}},
    ]
    assert keys["weights"] == [{"factor": 0.1, "time": [-0.25, 0.25]}]


def test_picked_traces_download_with_all_their_digits(page, data):
    page.ask("region", tool="exclude", x=None, y=[470, 570])
    page.ask("pick", x=0.5, y=603)
    page.ask("rename_compartment", old="A", new="=1+1")

    def columns(plot):
        text = page.ask("table", plot=plot).tobytes().decode("utf-8-sig")
        return {name: rest for name, *rest in zip(*csv.reader(io.StringIO(text)), strict=True)}

    traces = columns("traces")
    assert list(traces) == ["time (ps)", "600 nm data", "600 nm fit", "600 nm residual"]
    np.testing.assert_array_equal(np.float64(traces["600 nm data"]), data.sel(wavelength=600))
    spectra = columns("spectra")
    assert list(spectra) == ["wavelength (nm)", "'=1+1", "'=1+1 error", "B", "B error"]
    assert len(spectra["B"]) == 16


@pytest.mark.parametrize("fitted", [False, True])
def test_copied_text_makes_the_same_state(page, fitted):
    page.ask("region", tool="crop", x=None, y=[450, 900])
    page.ask("rename_compartment", old="A", new='"S₁" \\ 😀')
    if fitted:
        page.ask("fit")
    Path("copied.py").write_text(page.ask("python"), "utf-8")
    made = runpy.run_path("copied.py")
    for analysis in (made["analysis"], vw.Analysis.from_yaml(page.ask("yaml"))):
        assert analysis.with_data({"water": analysis.datasets["water"].data}) == page.analysis
    assert made["result"].rss == pytest.approx(page.session.now.result.rss, rel=1e-8)
    assert len(list(Path("workbench_data").iterdir())) == 1


def look_everywhere(page):
    cards = [card for _, _, cards in page.look("frame")["views"] for card in cards]
    page.look("status", "data", "scheme", "parameters", "terms", "rules", "traces", *cards)
    page.look(*dict(page.look("methods")["plots"]))


def shapes(data):
    rng = np.random.default_rng(0)
    trace = data.sel(wavelength=560, drop=True)
    return {
        "trace": trace,
        "spectra": data.rename(time="temperature").T,
        "cube": xr.concat([data, 2 * data], "temperature").assign_coords(temperature=[280, 300]),
        "image": trace * xr.DataArray(rng.random((5, 4)), dims=["y", "x"]),
        "holes": data.where(rng.random(data.shape) > 0.1).where(data.wavelength != 500)[::-1, ::-1],
        "zeros": 0 * data,
    }


@pytest.mark.parametrize("shape", ["trace", "spectra", "cube", "image", "holes", "zeros"])
def test_every_part_draws_for_any_shape_of_data(empty, data, shape):
    empty.session.show(vw.Workbench(shapes(data)[shape]).analysis)
    look_everywhere(empty)
    empty.ask("fit")
    empty.ask("pick", x=1, y=2)
    look_everywhere(empty)
    assert empty.parts["traces"]["data"][0]["y"].size >= 21


def test_dead_traces_are_excluded_from_every_file_with_a_notice(empty, data):
    vw.write(data.where(data.wavelength != 400, -21.47), "run.csv")
    for add in (False, True):
        empty.ask("open", paths=["run.csv"], add=add)
        assert "Dead traces" in empty.look("frame")["assumed"]
    for dataset in empty.analysis.datasets.values():
        assert dataset.prepared().min() > -1
    empty.ask("example", name="Fluorescence decay")
    assert empty.look("frame")["assumed"] == ""


def test_a_short_drag_near_the_edge_is_not_taken_to_the_edge(page):
    page.ask("region", tool="exclude", x=None, y=[403, 425])
    assert page.analysis.datasets["water"].prepared().wavelength[:2].values.tolist() == [400, 440]


def test_uploads_of_one_name_are_refused(empty):
    assert "same name" in empty.refusal("begin_upload", names=["a.csv"] * 2)["message"]


def test_the_gcms_example_opens_its_view(empty):
    empty.ask("example", name="GC/MS")
    frame = empty.look("frame", "gcms_runs")
    assert (frame["views"][0][0], frame["has_scheme"]) == ("gcms", False)


@pytest.mark.parametrize(
    "name",
    sorted(
        {name for field in FIELDS for name in field.examples} - {"GC/MS", "Calibration by GC/MS"}
    ),
)
def test_examples_open_and_fit(empty, name):
    empty.ask("example", name=name)
    empty.ask("fit")
    empty.ask("choose", key="overlay", value=True)
    look_everywhere(empty)
    assert empty.session.now.result.converged


def test_numbers_that_single_precision_would_spoil_keep_theirs():
    for values, kind in [([0, 1.5], "f4"), ([1e9, 1e9 + 1], "f8"), ([0, 1e-60], "f8")]:
        assert f'"{kind}"' in packed(np.array(values))[0]


def test_large_data_are_searched_for_faults_without_copies():
    rng, time = np.random.default_rng(0), np.linspace(-2, 8, 1000)
    traces = 0.01 * rng.random((8000, 1000)) + (time > 0) * np.exp(-time.clip(0))
    traces[7001], traces[5000:5200] = 3, traces[5000:5200] + 1
    before = np.broadcast_to(time < 0, traces.shape)
    tracemalloc.start()
    dead, scattered = faults.dead_traces(traces), faults.scatter_traces(traces, before)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.flatnonzero(dead).tolist() == [7001]
    assert np.flatnonzero(scattered).tolist() == list(range(5000, 5200))
    assert peak < traces.nbytes

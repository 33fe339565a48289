"""A field that the package has never heard of, added to the list and nowhere else."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests.widgets.conftest import Page
from varpro_workbench import fields, workbench
from varpro_workbench.cli import main
from varpro_workbench.exchange.export import Section
from varpro_workbench.exchange.spreadsheets import Table
from varpro_workbench.plots import style
from varpro_workbench.widgets.field import Download, Example, Field, Plot, View, without_model

DATA = xr.DataArray([1.0, 4, 2, 5], [("depth", [0.0, 1, 2, 3])])


def is_core(dataset):
    return dataset.prepared().dims == ("depth",)


def on_screen(screen):
    return is_core(screen.analysis.datasets[screen.dataset])


def layers(screen):
    values = screen.data.matrix("data")[0] * screen.choices.others.get("gain", 1)
    line = style.line(screen.data.along.points, values, "core", style.GREY)
    return style.chart([line], style.axis("depth"), style.axis("clay"))


def downloads(screen, menu):
    marks = Download("Marks", lambda session, path: path.write_text(repr(session.work["soil"])))
    return menu | {"marks.txt": marks} if on_screen(screen) else menu


def section(result, dataset):
    if is_core(result.analysis.datasets[dataset]):
        return Section({"cores": lambda: Table(["core"], [[dataset]])})
    return None


SOIL = Field(
    "soil",
    claims=is_core,
    examples={"A core": Example("Clay.", lambda: without_model(vw.Dataset(data=DATA), "bog"))},
    views={"soil": View("Soil", ("layers", "marks"), on_screen)},
    plots={"layers": Plot("Layers", layers)},
    parts={"marks": lambda screen: {"depths": screen.session.work["soil"]}},
    notices={"wet": lambda screen: "The core is wet." * on_screen(screen)},
    commands={"mark": lambda session, depth: session.work["soil"].append(depth)},
    downloads=downloads,
    work=lambda session: [],
    not_saved=lambda session: "the marks." * bool(session.work["soil"]),
    section=section,
    shell_commands={
        "dig": SimpleNamespace(
            __doc__="Dig a hole.",
            declare=lambda parser: parser.add_argument("--depth", type=int),
            run=lambda options: options.depth,
        )
    },
)


@pytest.fixture(autouse=True)
def listed(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for module in (fields, workbench):
        monkeypatch.setattr(module, "FIELDS", (SOIL, *module.FIELDS))


def test_it_adds_a_view_a_command_and_a_download():
    bench = vw.Workbench(DATA)
    page = Page(bench._session)
    frame = page.look("frame")
    assert bench.analysis.model.components == ("offset",)
    assert frame["views"][0] == ["soil", "Soil", ["layers", "marks"]]
    assert frame["wet"] == "The core is wet."
    assert ["marks.txt", "Marks"] in frame["downloads"]
    page.ask("choose", key="gain", value=2)
    np.testing.assert_array_equal(page.look("layers")["data"][0]["y"], 2 * DATA)
    page.ask("mark", depth=2.5)
    assert page.look("marks")["depths"] == bench.soil == [2.5]
    assert page.download("marks.txt") == b"[2.5]"
    with pytest.warns(UserWarning, match="a.nc does not hold the marks"):
        bench.save("a.nc")


def test_it_leaves_other_data_alone_and_offers_its_example():
    page = Page(vw.Workbench(vw.examples.fluorescence_decay())._session)
    frame = page.look("frame")
    assert (frame["views"][0][0], frame["wet"]) == ("trace", "")
    assert "no 'marks.txt'" in page.refusal("download", name="marks.txt")["message"]
    page.ask("example", name=frame["examples"][-1][0])
    assert page.look("frame")["views"][0][0] == "soil"


def test_data_that_it_refuses_go_to_the_next_field(monkeypatch):
    def refuse(dataset, name):
        raise vw.WorkbenchError("Too sandy.")

    monkeypatch.setattr(
        workbench, "FIELDS", (replace(SOIL, first_analysis=refuse), *fields.FIELDS[1:])
    )
    depth = np.linspace(0, 10, 50)
    band = xr.DataArray(np.exp(-((depth - 4) ** 2)), [("depth", depth)])
    assert vw.Workbench(band).analysis.model.components == ("band",)


def test_its_tables_are_exported_and_its_command_runs(tmp_path):
    result = SOIL.examples["A core"].analysis().fit()
    result.export("python.csv", part="cores")
    result.save("a.nc")
    assert main(["export", "a.nc", "shell.csv", "--part", "cores"]) == 0
    for name in ("python.csv", "shell.csv"):
        assert (tmp_path / name).read_text("utf-8-sig").split() == ["core", "bog"]
    assert main(["dig", "--depth", "7"]) == 7

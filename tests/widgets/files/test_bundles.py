"""What Download gives is opened again, and so are pyglotaran's projects."""

import io
import os
import shutil
import tracemalloc
import zipfile
from pathlib import Path

import pytest

import varpro_workbench as vw
from tests.test_manual import write_pyglotaran_files
from tests.widgets.conftest import Page
from varpro_workbench.cli import main
from varpro_workbench.fields import FIELDS
from varpro_workbench.widgets.session import Session


def opened(files):
    page = Page(Session(FIELDS))
    assert page.ask("open", paths=page.upload(files), add=False) is None
    return page


def refused(files):
    page = Page(Session(FIELDS))
    return page.refusal("open", paths=page.upload(files), add=False)["message"]


def move_to(name, monkeypatch):
    Path(name).mkdir()
    monkeypatch.chdir(name)


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def csv_of(data):
    vw.write(data, "table.csv")
    return Path("table.csv").read_bytes()


@pytest.mark.parametrize("name", ["analysis.yaml", "analysis.py"])
@pytest.mark.parametrize("place", ["memory", "uploaded", "beside"])
def test_an_analysis_finds_its_data_where_they_were(page, data, place, name):
    opened({"run.csv": csv_of(5 * data)})  # another upload of that name
    vw.write(data, "run.csv")
    if place != "memory":
        paths = page.upload({"run.csv": csv_of(data)}) if place == "uploaded" else ["run.csv"]
        page.ask("open", paths=paths, add=False)
    page.ask("region", tool="crop", x=None, y=[450, 900])
    again = opened({name: page.download(name)})
    assert again.session.now.result.rss == page.session.now.result.rss
    assert again.session.notices == []


def test_elsewhere_an_analysis_takes_its_data_along_and_tells_others_apart(data, monkeypatch):
    own, other = csv_of(data), csv_of(2 * data)
    page = opened({"run.csv": own})
    text, rss = page.download("analysis.yaml"), page.session.now.result.rss
    move_to("elsewhere", monkeypatch)
    assert "Upload them together with it" in refused({"analysis.yaml": text})
    opened({"run.csv": other})
    assert "run.csv differs from the data" in opened({"analysis.yaml": text}).session.notices[0]
    assert opened({"run.csv": own, "analysis.yaml": text}).session.now.result.rss == rss


def test_an_analysis_whose_file_is_gone_has_its_data_from_autosave(data):
    vw.write(data, "run.csv")
    page = Page(vw.Workbench("run.csv")._session)
    page.ask("fit")
    page.session.autosave.flush()
    text = page.download("analysis.yaml")
    os.remove("run.csv")
    assert opened({"analysis.yaml": text}).analysis == page.analysis


def test_every_download_opens_elsewhere_or_says_which_does(page, data, monkeypatch):
    page.ask("fit")
    files = {name: page.download(name) for name, _ in page.look("frame")["downloads"]}
    move_to("elsewhere", monkeypatch)
    rss = pytest.approx(page.session.now.result.rss, rel=1e-12)
    for name in ("everything.zip", "result.nc", "workbench.nc", "analysis.zip"):
        content = files.pop(name)
        assert opened({name: content}).session.now.result.rss == rss
        if name.endswith(".zip"):  # Safari unpacks it
            archive = zipfile.ZipFile(io.BytesIO(content))
            folder = {f"unpacked/{each}": archive.read(each) for each in archive.namelist()}
            assert opened(folder).session.now.result.rss == rss
    for name in [name for name in files if name.startswith("data.")]:
        (dataset,) = opened({name: files.pop(name)}).analysis.datasets.values()
        assert dataset.data.equals(data)
    for name in ("analysis.yaml", "analysis.py"):
        assert "Analysis with its data" in refused({name: files.pop(name)})
    question = page.ask("open", paths=page.upload({"a.xlsx": files.pop("tables.xlsx")}), add=False)
    assert "data" in [each["options"].get("sheet") for each in question["readings"]]
    for name, content in files.items():
        assert "open its .zip" in refused({name: content})


def test_a_script_is_read_and_never_run():
    script = b"import os\nos.mkdir('ran')\nvw.Analysis(datasets=os.mkdir('ran'))"
    assert "Run this one in a cell" in refused({"analysis.py": script})
    assert not Path("ran").exists()


def test_an_archive_stays_in_its_folder_and_a_torn_one_is_refused(page):
    archive = zipfile.ZipFile(io.BytesIO(whole := page.download("analysis.zip")))
    files = {name: archive.read(name) for name in archive.namelist()} | {"../../out.txt": "x"}
    opened({"a.zip": zipped(files)})
    assert [path.as_posix() for path in Path().rglob("out.txt")] == ["workbench_data/a/out.txt"]
    assert "cannot be read as a zip" in refused({"torn.zip": whole[:-40]})


def test_saved_data_are_not_read_again_from_another_file_of_their_name(data, monkeypatch):
    other, page = csv_of(2 * data), opened({"run.csv": csv_of(data)})
    answers, saved = page.ask("how_read")["value"], page.download("workbench.nc")
    move_to("elsewhere", monkeypatch)
    page = opened({"workbench.nc": saved})
    assert "run.csv is gone" in page.refusal("how_read")["message"]
    page.upload({"run.csv": other})
    assert "run.csv differs" in page.refusal("how_read")["message"]
    assert "run.csv differs" in page.refusal("read_again", name="run", answers=answers)["message"]


def test_a_folder_keeps_its_name_and_is_not_mixed_with_another(empty):
    files = {"a.D/data.ms": b"1", "a.D/more/notes.txt": b"2", "b.D/data.ms": b"3"}
    assert (
        empty.upload(files) == empty.upload(files) == ["workbench_data/a.D", "workbench_data/b.D"]
    )
    assert Path("workbench_data/a.D/more/notes.txt").read_bytes() == b"2"
    assert empty.upload({"a.D/data.ms": b"1"}) == ["workbench_data/2/a.D"]


def test_a_transfer_holds_only_a_piece_in_memory_and_leaves_nothing_when_ended(empty):
    piece = bytes(2**18)
    ticket = empty.ask("begin_upload", names=["large.bin"])
    tracemalloc.start()
    for number in range(64):
        empty.ask("put", [piece], ticket=ticket, spans=[[0, number * len(piece), len(piece)]])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(piece)
    assert next(Path().rglob("large.bin")).stat().st_size == 64 * len(piece)
    empty.ask("end_transfer", ticket=ticket)
    assert os.listdir() == []


def test_a_pyglotaran_scheme_or_result_opens_and_a_bare_model_is_sent_to_convert(capsys):
    write_pyglotaran_files()
    Path("scheme.yml").write_text(
        "model: model.yml\nparameters: parameters.yml\ndata: {dataset1: data.ascii}"
    )
    names = ["model.yml", "parameters.yml", "data.ascii", "scheme.yml"]
    files = {name: Path(name).read_bytes() for name in names}
    page = opened(files)
    assert page.values == {"rates_1": 0.05, "rates_2": 0.002}
    assert "translated from pyglotaran" in page.session.notices[0]
    files["result.yml"] = b"scheme: scheme.yml\noptimized_parameters: best.yml"
    files["best.yml"] = b"rates: [0.04, 0.003]"
    folder = {f"fit/{name}": content for name, content in files.items()}
    for given in (files, folder, {"fit.zip": zipped(folder)}):
        assert opened(given).values == {"rates_1": 0.04, "rates_2": 0.003}
    shutil.rmtree("workbench_data")
    assert "convert FILE analysis.yaml --parameters" in refused({n: files[n] for n in names[2::-1]})
    for name in ("model.yml", "scheme.yml"):
        assert main(["fit", name]) == 2
        assert "varpro-workbench convert" in capsys.readouterr().err

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import h5netcdf
import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests import scenario as s
from varpro_workbench.results.storage import load_history

# Files that released versions wrote. They are never made again.
SAVED = sorted(Path(__file__).with_name("saved").glob("format?.nc"))
linux = pytest.mark.skipif(sys.platform != "linux", reason="It needs Linux's limits on a process.")


def python(code, *arguments):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=environment, timeout=300)


def test_there_is_a_kept_file_of_the_present_format():
    from varpro_workbench.results.storage import RESULT_FORMAT

    assert f"format{RESULT_FORMAT}.nc" in [path.name for path in SAVED]


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.name)
def test_a_file_of_any_earlier_version_opens_whole(path, tmp_path):
    result, wanted = vw.Result.load(path), json.loads(path.with_suffix(".json").read_text())
    assert wanted.items() <= result.to_dict().items()
    assert [fit.converged for fit in load_history(str(path))[1]] == [False, True]
    assert result.history["rss"][-1] == result.rss
    assert result.covariance.sel(parameter="k1", other="k1") == pytest.approx(
        result.parameters["k1"].stderr ** 2
    )
    from_text = vw.Analysis.load(path.with_suffix(".yaml"))
    for analysis in (result.analysis, from_text):
        again = analysis.fit(max_iterations=0)
        assert again.rss == pytest.approx(result.rss, rel=1e-9)
        for name, arrays in result.datasets.items():
            keys = ["data", "fitted", "residual", "basis", "amplitude", "amplitude_stderr"]
            xr.testing.assert_allclose(arrays[keys], again.datasets[name][keys], 1e-5, 1e-8)
    result.export(tmp_path / "a.xlsx")
    assert vw.read(tmp_path / "a.xlsx", sheet="water fit").equals(result.datasets["water"].fitted)


@pytest.mark.parametrize(
    ("folder", "stated"), [("", "data/run.csv"), ("out", "../data/run.csv"), ("a/b", "run.csv")]
)
def test_files_name_no_folder_outside_their_project(tmp_path, folder, stated):
    for each in ("data", folder):
        (tmp_path / each).mkdir(parents=True, exist_ok=True)
    vw.write(s.measurement()[::8, 20], tmp_path / "data/run.csv")
    result = s.analysis(datasets={"s": tmp_path / "data/run.csv"}).fit(max_iterations=0)
    for name in ("a.nc", "a.html"):
        result.export(tmp_path / folder / name)
        content = (tmp_path / folder / name).read_bytes()
        assert f"file: {stated}".encode() in content
        assert tmp_path.name.encode() not in content


def test_only_an_ordinary_file_is_replaced(tmp_path):
    result = vw.Result.load(SAVED[0])
    (tmp_path / "folder.nc").mkdir()
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe.nc")
    for path in list(tmp_path.iterdir()):
        with pytest.raises(vw.WorkbenchError, match="a folder or a device"):
            result.save(path)


CUT_SHORT = """
import resource, signal, sys, varpro_workbench as vw
result = vw.Result.load(sys.argv[1])
data = result.datasets["water"]["data"]
vw.write, result.to_dict()
signal.signal(signal.SIGXFSZ, getattr(signal, sys.argv[2]))
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))
for path in sys.argv[3:]:
    try:
        vw.write(data, path) if "data." in path[-11:] else result.export(path)
    except vw.WorkbenchError as error:
        print("unchanged" in str(error))
"""


@linux
def test_a_full_disk_or_a_kill_in_mid_write_leaves_the_older_file(tmp_path):
    """At 300 bytes the system fails the write, or by default kills the writer outright."""
    names = ["a.nc", "a.xlsx", "summary.csv", "a.json", "data.nc", "data.csv", "data.ascii"]
    paths = [tmp_path / name for name in names]
    for path in paths:
        path.write_text("older")
    full = python(CUT_SHORT, SAVED[0], "SIG_IGN", *paths)
    assert full.stdout.split() == ["True"] * len(paths), full.stderr
    assert sorted(tmp_path.iterdir()) == sorted(paths)
    assert python(CUT_SHORT, SAVED[0], "SIG_DFL", paths[0]).returncode == -signal.SIGXFSZ
    assert [part.stat().st_size for part in tmp_path.glob(".*.part")] == [300]
    assert {path.read_text() for path in paths} == {"older"}


@linux
def test_a_file_too_large_to_build_in_memory_is_whole_and_survives_a_full_disk(tmp_path):
    direct = "import varpro_workbench.analysis.storage as s; s.MOST_IN_MEMORY = 0\n"
    path = tmp_path / "a.nc"
    script = CUT_SHORT.replace("(300, 300)", "(20000, 20000)").replace(
        "vw.write, ", "result.save(sys.argv[3]), vw.write, "
    )
    full = python(direct + script, SAVED[0], "SIG_IGN", path)
    assert (full.stdout.split(), full.returncode) == (["True"], 0), full.stderr
    assert list(tmp_path.iterdir()) == [path]
    written, original = (vw.Result.load(each) for each in (path, SAVED[0]))
    assert written.datasets["water"].equals(original.datasets["water"])


CAPPED = """
import resource, sys, varpro_workbench as vw
readers = {"yaml": vw.Analysis.load, "result": vw.Result.load, "data": vw.read}
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 300_000_000,) * 2)
for path in sys.argv[1:]:
    try:
        readers[path.rpartition(".")[2]](path)
    except vw.WorkbenchError as error:
        print(" ".join(str(error).split())[-300:])
"""


@linux
def test_input_past_the_limits_is_refused_under_a_memory_cap(tmp_path):
    bomb = "a0: &a0 [1, 1]\n"
    bomb += "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(14))
    merges = "a0: &a0 {k: 1}\n"
    merges += "".join(f"a{n + 1}: &a{n + 1} {{<<: [{f'*a{n}, ' * 9}]}}\n" for n in range(14))
    model = (
        "datasets: {a: {}}\nparameters: {k: 1}\nmodel: {terms: [{type: parallel, rates: ['%s']}]}"
    )
    texts = {
        "aliases.yaml": (bomb, "over 1,000,000 values"),
        "merges.yaml": (merges, "over 1,000,000 values"),
        "lists.yaml": ("a: " + "[" * 5000 + "]" * 5000, "over 40 deep"),
        "brackets.yaml": (model % ("(" * 5000 + "k" + ")" * 5000), "over 100 deep"),
        "signs.yaml": (model % ("-" * 5000 + "k"), "over 100 deep"),
        "powers.yaml": (model % ("k**" * 5000 + "k"), "over 100 deep"),
        "explicit.data": (f"\n\nTime explicit\nIntervalnr {10**12}\n1 2\n4 5 6\n", "Intervalnr"),
        "image.data": ("\n\nFLIM Image\n10000 10000\n10000\n1\n1 2\n", "the limit is"),
    }
    wanted = {}
    for name, (text, message) in texts.items():
        (tmp_path / name).write_text(text)
        wanted[tmp_path / name] = message
    for name in ("axis.result", "axis.data"):
        with h5netcdf.File(tmp_path / name, "w") as file:
            file.attrs["varpro_workbench_format"] = 1
            file.dimensions = {"time": 10**12}
            for key in ("time", "data"):
                file.create_variable(key, ("time",), np.float64, chunks=(100,))
        wanted[tmp_path / name] = "the limit is"
    done = python(CAPPED, *wanted)
    assert done.returncode == 0, done.stderr
    for message, line in zip(wanted.values(), done.stdout.splitlines(), strict=True):
        assert message in line


def rounded(summary):
    return json.loads(json.dumps(summary), parse_float=lambda text: f"{float(text):.11g}")


def test_a_workbench_that_the_first_release_saved_opens_whole():
    """It has a fit of an image, a target analysis of two scans, and an edit of that on screen."""
    path = SAVED[0].with_name("workbench1.nc")
    workbench, wanted = vw.Workbench(path), json.loads(path.with_suffix(".json").read_text())
    results = [*workbench.history, workbench.result]
    for result, then in zip(results, wanted, strict=True):
        assert result.analysis.to_dict() == then["analysis"]
        del then["summary"]["seconds"]  # what is on screen, and no fit, is computed again
        if result is workbench.result:  # and so it gets today's advice on the same doubts
            doubts = zip(then["summary"].pop("warnings"), result.warnings, strict=True)
            assert all(old[:30] == new[:30] for old, new in doubts)
            # Its last digits are those of today's arithmetic, on this processor.
            assert rounded(then["summary"]).items() <= rounded(result.to_dict()).items()
        else:
            assert then["summary"].items() <= result.to_dict().items()
        again = result.analysis.fit(max_iterations=0)  # from the scans, the response and the mask
        assert again.rss == pytest.approx(result.rss, rel=1e-7)
    assert workbench.analysis.parameters["k2"] == vw.Parameter(value=0.04, max=1)
    assert vw.Result.load(path).rss == pytest.approx(workbench.result.rss, rel=1e-12)
    assert vw.flim.maps(results[0])["mean_lifetime"].shape == (4, 6)

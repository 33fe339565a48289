"""Compiling and caching, in new processes that use a copy of the package."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import varpro_workbench as vw
from tests.servers import PATIENCE

NOTICE = "Compiling fast routines"
# Small kernels stand in for the real ones, which take many seconds to compile.
SMALL = """
from varpro_workbench.core.jit import helper, kernel

@helper
def product(a, b):
    return a * b

@kernel
def square(a: float):
    return product(a, a)

@kernel
def double(a: float):
    return a + a
"""
USE = """
from varpro_workbench.core.small import double, square
print(square(3.0), double(4.0), sum(square.compiled.stats.cache_hits.values()))
"""


@pytest.fixture
def package(tmp_path):
    copy = tmp_path / "varpro_workbench"
    skipped = shutil.ignore_patterns("__pycache__", "static")
    shutil.copytree(Path(vw.__file__).parent, copy, ignore=skipped)
    (copy / "core" / "small.py").write_text(SMALL)
    return copy


def run(package, code):
    home = str(package.parent / "home")
    env = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    env |= {"HOME": home, "XDG_CACHE_HOME": home, "PYTHONPATH": str(package.parent)}
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=package.parent, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr.count(NOTICE)


def block_caches(package):
    # A file in each cache folder's place stops root too, which permissions would not.
    for folder in {source.parent for source in package.rglob("*.py")}:
        (folder / "__pycache__").touch()


def test_the_first_process_says_once_why_it_waits_and_the_next_uses_the_cache(package):
    assert run(package, USE) == (["9.0", "8.0", "0"], 1)
    assert run(package, USE) == (["9.0", "8.0", "1"], 0)


def test_the_cache_is_keyed_on_the_helpers_and_constants_of_other_files(package):
    core, head = package / "core", "from varpro_workbench.core"
    (core / "constant.py").write_text("GAIN = 2.0")
    inner = f"{head}.jit import helper\n{head} import constant\n"
    inner += "@helper\ndef scaled(a): return constant.GAIN * a"
    (core / "inner.py").write_text(inner)
    outer = f"{head}.jit import kernel\n{head}.inner import scaled\n"
    (core / "outer.py").write_text(outer + "@kernel\ndef call(a: float): return scaled(a)")
    use = f"{head}.outer import call; print(call(3.0))"
    assert run(package, use) == (["6.0"], 1)
    (core / "inner.py").write_text(inner + " + 1")
    assert run(package, use) == (["7.0"], 1)
    (core / "constant.py").write_text("GAIN = 10.0")
    assert run(package, use) == (["31.0"], 1)
    (core / "small.py").write_text("")  # which it does not hold
    assert run(package, use) == (["31.0"], 0)


def test_compiling_other_code_gives_no_notice(package):
    code = "import numba, varpro_workbench.core.jit; print(numba.njit(lambda a: a + 1)(1))"
    assert run(package, code) == (["2"], 0)


home_is_movable = pytest.mark.skipif(os.name == "nt", reason="numba asks Windows for the folder")


@home_is_movable
def test_a_read_only_install_caches_in_the_home_folder(package):
    block_caches(package)
    assert run(package, USE) == (["9.0", "8.0", "0"], 1)
    assert list((package.parent / "home").rglob("small.square*.nbc"))


@home_is_movable
def test_a_read_only_install_fits_with_no_folder_for_a_cache(package):
    block_caches(package)
    (package.parent / "home").touch()
    fit = """
import numpy as np, xarray as xr, varpro_workbench as vw
times = np.linspace(0, 5, 30)
data = xr.DataArray(np.exp(-0.7 * times)[:, None] * [1, 2], {"time": times, "wavelength": [1, 2]})
model = {"terms": [{"type": "function", "name": "A", "expression": "exp(-k * time)"}]}
result = vw.Analysis(datasets={"d": data}, model=model, parameters={"k": 1}).fit()
print(result.parameters["k"].value, square.compiled.stats.cache_path)
"""
    (*small, rate, cache), notices = run(package, USE + fit)
    assert (small, cache, notices) == (["9.0", "8.0", "0"], "None", 1)
    assert float(rate) == pytest.approx(0.7, rel=1e-8)
    assert not list(package.parent.rglob("*.nb[ci]"))


FIRST = """
from varpro_workbench.core import jit
jit._FIRST = ("square",), ("double",)
"""


@pytest.fixture
def two_kernels(package):
    """A package whose only kernels are the two small ones, as those that every fit needs."""
    for file in package.glob("*/*kernel*.py"):
        file.unlink()
    (package / "core" / "small_kernels.py").write_text(SMALL)
    return package


HITS = """
from varpro_workbench.core.small_kernels import double, square
first, _ = square(3.0), double(1.0)
print(first, *(sum(k.compiled.stats.cache_hits.values()) for k in (square, double)))
"""


@pytest.mark.parametrize(("threads", "from_the_other"), [("2", "1"), ("1", "0")])
def test_a_second_core_compiles_half_of_what_a_first_fit_needs(
    two_kernels, monkeypatch, threads, from_the_other
):
    monkeypatch.setenv("VARPRO_THREADS", threads)
    assert run(two_kernels, FIRST + HITS) == (["9.0", "0", from_the_other], 1)


def test_what_was_compiled_in_the_background_is_only_loaded(two_kernels):
    assert run(two_kernels, f"{FIRST}jit.compile_in_background(){HITS}")[0][:2] == ["9.0", "1"]


def test_a_kernel_is_compiled_here_if_the_other_process_fails(two_kernels):
    broken = "import os; os.environ['PYTHONMALLOC'] = 'none'; jit.compile_in_background()"
    assert run(two_kernels, FIRST + broken + HITS) == (["9.0", "0", "0"], 1)


LAB = """
import os, sys, types
from varpro_workbench.cli import lab, main
lab.copy_notebooks, execv = lambda folder, solutions: [folder], os.execv
def leave(*given):
    print("numba" in sys.modules, flush=True)
    execv(sys.executable, [sys.executable, "-c", ""])
os.execv, sys.modules["varpro_workbench.cli.app"] = leave, types.SimpleNamespace(serve=leave)
main(["lab", *%r])
"""


@pytest.mark.skipif(os.name != "posix", reason="elsewhere Jupyter is a further process")
@pytest.mark.parametrize("options", [[], ["--app"]])
def test_lab_has_the_kernels_compiled_without_importing_numba(two_kernels, options):
    with open(two_kernels / "core" / "jit.py", "a") as source:
        source.write('_FIRST = ("square",), ("double",)')
    assert run(two_kernels, LAB % options)[0][-1] == "False"
    deadline = time.monotonic() + PATIENCE
    while len(list(two_kernels.rglob("*.nbc"))) < 2 and time.monotonic() < deadline:
        time.sleep(0.1)
    assert run(two_kernels, HITS.replace("square(3.0)", "square(double(1.5))")) == (
        ["9.0", "1", "1"],
        0,
    )


def test_kernels_are_compiled_even_where_numba_is_told_not_to(package):
    assert run(package, f"import os; os.environ['NUMBA_DISABLE_JIT'] = '1'{USE}")[0][0] == "9.0"

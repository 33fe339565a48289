"""What a wheel must carry, beside the Python, and what it must ask for."""

import ast
import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from ruamel.yaml import YAML

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Unpacked. It is built from the source archive, as a release is."""
    folder = tmp_path_factory.mktemp("wheel")
    command = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stdout + done.stderr
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def names(folder, pattern):
    found = (path.relative_to(folder) for path in folder.rglob(pattern))
    return {path for path in found if ".ipynb_checkpoints" not in path.parts}


@pytest.mark.parametrize("pattern", ["*.py", "*.js", "*.mjs", "*.css", "py.typed"])
def test_the_wheel_carries_the_package(wheel, pattern):
    assert names(wheel / "varpro_workbench", pattern) == names(ROOT / "varpro_workbench", pattern)
    assert names(wheel, pattern)


def test_the_wheel_alone_hands_out_the_notebooks(wheel, tmp_path):
    script = (
        "from pathlib import Path; from varpro_workbench.cli import lab;"
        "lab.copy_notebooks(Path('copy'), solutions=True); print(lab.__file__)"
    )
    env = os.environ | {"PYTHONPATH": str(wheel)}
    used = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=env, text=True)
    assert Path(used.strip()).is_relative_to(wheel)
    assert names(tmp_path / "copy", "*.ipynb") == names(ROOT / "notebooks", "*.ipynb")


def distributions(requirements):
    return {re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", each)[0]).lower() for each in requirements}


def imports(path):
    """Each module that a file imports or `require`s."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        match node:
            case ast.Import(names=aliases):
                yield from (alias.name for alias in aliases)
            case ast.ImportFrom(module=module, level=0):
                yield module
            case ast.Call(func=ast.Name("require" | "import_module"), args=[ast.Constant(m), *_]):
                yield m


def test_all_that_the_package_imports_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    always = distributions(each for each in project["dependencies"] if ";" not in each)
    optional = distributions(each for name in extras.keys() - {"dev"} for each in extras[name])
    providers, used, undeclared = packages_distributions(), set(), []
    for path in (ROOT / "varpro_workbench").rglob("*.py"):
        for module in imports(path):
            top = module.partition(".")[0]
            if top not in {"varpro_workbench", *sys.stdlib_module_names}:
                names = distributions(providers.get(top, [top]))
                used |= names
                if not names & (always | optional):
                    undeclared.append(f"{path.name}: {module}")
    assert undeclared == []
    # JupyterLab is run as a program, and ipywidgets must be newer than anywidget asks.
    assert always - used <= {"jupyterlab", "ipywidgets"}


@pytest.mark.parametrize(
    ("name", "last_with_wheels", "next_release"),
    [
        ("numba", "0.62.1", "0.63.0"),
        ("nbconvert", "7.17.2", "7.18.0"),
        ("argon2-cffi-bindings", "25.1.0", "26.1.0"),
    ],
)
def test_only_intel_macs_are_held_to_their_last_wheels(name, last_with_wheels, next_release):
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]

    def allowed(version, system, machine):
        computer = {"sys_platform": system, "platform_machine": machine}
        return all(
            version in each.specifier
            for each in map(Requirement, wanted)
            if each.name == name and (each.marker is None or each.marker.evaluate(computer))
        )

    assert allowed(last_with_wheels, "darwin", "x86_64")
    assert not allowed(next_release, "darwin", "x86_64")
    assert allowed(next_release, "darwin", "arm64")
    assert allowed(next_release, "linux", "x86_64")


def test_the_citation_has_the_version_of_the_wheel(wheel):
    version = YAML(typ="safe").load(ROOT / "CITATION.cff")["version"]
    assert (wheel / f"varpro_workbench-{version}.dist-info").is_dir()


def test_binder_opens_the_first_lesson():
    state = json.loads((ROOT / "binder" / "workspace.json").read_text())["data"]
    opened = state[state["layout-restorer:data"]["main"]["current"]]["data"]["path"]
    assert ROOT / opened == min(ROOT.glob("notebooks/*.ipynb"))

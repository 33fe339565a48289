"""A user's mypy accepts the calls that the manual and the docstrings make, and sees mistakes."""

import doctest
import inspect
import os
import subprocess
import sys
from pathlib import Path

import varpro_workbench as vw
from tests.test_manual import PAGES, script_of
from tests.test_public import CALLS

MISTAKES = [
    "vw.Analysis(dataset={})",
    "vw.Dataset(file=3)",
    "vw.Analysis.load('a.yaml').fit(method='newton')",
    "vw.flim.fit('a.sdt', binning='2')",
    "vw.gcms.resolve('a.D', treshold=5)",
    "vw.read('a.csv', decimal=';')",
]


def test_mypy_accepts_the_examples_and_finds_mistakes(tmp_path):
    scripts = {page.stem.replace("-", "_"): script_of(page) for page in PAGES if script_of(page)}
    for name, call in CALLS.items():
        examples = doctest.DocTestParser().get_examples(inspect.getdoc(call))
        scripts[name.replace(".", "_")] = "".join(each.source for each in examples)
    scripts["mistakes"] = "\n".join(MISTAKES)
    files = [tmp_path / f"{name}_{number}.py" for number, name in enumerate(scripts)]
    for file, script in zip(files, scripts.values(), strict=True):
        file.write_text(f"import varpro_workbench as vw\n{script}", "utf-8")
    # On the path and not among the files, it counts as installed, which needs py.typed.
    environment = os.environ | {"PYTHONPATH": str(Path(vw.__file__).parents[1])}
    # The manual shows a plug-in's functions without their bodies.
    flags = ["--ignore-missing-imports", "--disable-error-code=empty-body"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *flags, *(file.name for file in files)],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        timeout=1200,
    )
    errors = [line for line in done.stdout.splitlines() if ": error: " in line]
    assert [line for line in errors if not line.startswith("mistakes")] == [], done.stderr
    assert {int(line.split(":")[1]) for line in errors} == set(range(2, len(MISTAKES) + 2))

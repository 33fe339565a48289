"""What is missing makes a test skip on a developer's machine, and fail in CI."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

NEEDS = {
    "no reference data": "def test_it(reference): pass",
    "could not import 'absent'": "import pytest\npytest.importorskip('absent')",
    "no Chromium": "from tests.browser.conftest import browser\ndef test_it(browser): pass",
}


@pytest.mark.parametrize("reason", NEEDS)
@pytest.mark.parametrize(("ci", "outcome"), [("", "1 skipped"), ("true", "1 error")])
def test_a_skip_fails_in_ci(reason, ci, outcome, tmp_path):
    here = Path(__file__).parent
    shutil.copy(here / "conftest.py", tmp_path)
    (tmp_path / "test_need.py").write_text(NEEDS[reason])
    bare = {"PATH": "", "VARPRO_CHROMIUM": "", "VARPRO_REFERENCE": str(tmp_path / "absent")}
    env = os.environ | bare | {"CI": ci, "PYTHONPATH": str(here.parent)}
    command = [sys.executable, "-m", "pytest", "-q", "-ra"]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert reason in done.stdout
    assert outcome in done.stdout.splitlines()[-1]

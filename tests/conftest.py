import os
from pathlib import Path

import pytest

# Test files run side by side, and BLAS's idle threads would spin on the other processes' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def reference():
    """The folder of public data and reference cases, which is not part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("VARPRO_REFERENCE", default)).resolve()
    if not folder.is_dir():
        pytest.skip("no reference data: set VARPRO_REFERENCE to the folder that holds them")
    return folder


def never_skipped_in_ci(report):
    """CI has all that the tests need, so a skip there would hide a broken installation."""
    in_ci = os.environ.get("CI", "").lower() == "true"
    if in_ci and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"No test may skip in CI. {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return never_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return never_skipped_in_ci((yield))

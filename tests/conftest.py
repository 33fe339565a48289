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

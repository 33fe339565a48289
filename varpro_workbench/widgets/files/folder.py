"""The folder beside the notebook for uploads, copied data and autosaves."""

from __future__ import annotations

import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

FOLDER = "workbench_data"


def can_write(folder: Path) -> bool:
    """Whether it takes files, or could be made. This makes nothing."""
    nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


@cache
def _spare_folder() -> Path:
    return Path(tempfile.mkdtemp(prefix=FOLDER))


def own_folder(make: bool = True) -> Path:
    """Beside the notebook, so that copied code finds what is put there."""
    with suppress(OSError):
        if make:
            Path(FOLDER).mkdir(exist_ok=True)
        if can_write(Path(FOLDER)):
            return Path(FOLDER)
    return _spare_folder()

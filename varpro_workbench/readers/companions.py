"""Files that belong to another, and are never opened by themselves."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from varpro_workbench.readers.tables.axis_files import is_axis_file

# Becker & Hickl's settings, and the pixels of an ICS 1.0 header.
_ENDINGS = {".spc": ".set", ".ics": ".ids"}
# One .set serves the records of each module (_m1) and each part (_000) of a measurement.
_PART = re.compile(r"(?:_m\d)?(?:_\d{3})?$", re.IGNORECASE)


def companion(path: Path) -> Path | None:
    """The file that `path` needs, if it lies beside it."""
    ending = _ENDINGS.get(path.suffix.lower())
    if ending is None:
        return None
    stems = [path.stem, _PART.sub("", path.stem)] if ending == ".set" else [path.stem]
    names = (stem + each for stem in stems for each in (ending, ending.upper()))
    return next(filter(Path.is_file, map(path.with_name, names)), None)


def without_companions(paths: Sequence[str]) -> list[str]:
    """Those of several chosen files that are to be opened."""
    needed = {companion(Path(path)) for path in paths}
    kept = [path for path in paths if Path(path) not in needed]
    return [path for path in kept if not (kept[1:] and is_axis_file(path))] or kept

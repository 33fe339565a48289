"""A study's sample sheet: a row for each image, with its condition and whatever else is known."""

from __future__ import annotations

import os
from pathlib import Path

import pandas as pd

from varpro_workbench.analysis.storage import same_file
from varpro_workbench.errors import refuse
from varpro_workbench.readers.tables.sheet import SheetLike, read_sheet

_OPTIONAL = ("condition", "dose", "well", "replicate", "mask")
IMAGES = (".ptu", ".sdt", ".pt3", ".ht3", ".ics", ".tif", ".tiff", ".nc", ".json")


def images_in(folder: Path) -> list[Path]:
    """Without hidden files, such as those that macOS leaves on a shared disk."""
    visible = (each for each in folder.iterdir() if not each.name.startswith("."))
    return sorted(each for each in visible if each.suffix.lower() in IMAGES)


def sheet_of(folder: Path, given: SheetLike | None, response: str = "") -> pd.DataFrame:
    """With the columns `file` and `condition` at least. With no sheet, all images are alike.

    The file of the `response` is no image, though it may lie among them.
    """
    if not folder.is_dir():
        raise refuse(f"{folder} is no folder. Give the one that holds the images.")
    if given is None:
        found = (each for each in images_in(folder) if not (response and same_file(each, response)))
        names = [each.name for each in found]
        given = pd.DataFrame({"file": names})
    elif isinstance(given, str | os.PathLike) and not Path(given).expanduser().exists():
        given = folder / given
    sheet = read_sheet(given, ["file"], _OPTIONAL)
    if sheet.rows.empty:
        raise refuse(f"There are no images in {folder}. Name them in a sheet, under 'file'.")
    sheet.check_filled(*(each for each in ("file", "condition") if each in sheet.rows))
    sheet.check_unique("file")
    table = sheet.rows.assign(
        **{each: sheet.texts(each) for each in ("file", "condition", "mask") if each in sheet.rows}
    )
    if "dose" in table and sheet.holds_numbers("dose"):
        table["dose"] = sheet.numbers("dose")
    return (table if "condition" in table else table.assign(condition="all")).reset_index(drop=True)

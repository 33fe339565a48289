"""A study's sample sheet: a row for each image, with its condition and whatever else is known."""

from __future__ import annotations

import os
from pathlib import Path

import pandas as pd

from varpro_workbench.errors import refuse
from varpro_workbench.readers.tables.sheet import SheetLike, read_sheet

_OPTIONAL = ("condition", "dose", "well", "replicate", "mask")
_IMAGES = (".ptu", ".sdt", ".pt3", ".ht3", ".ics", ".tif", ".tiff", ".nc", ".json")


def sheet_of(folder: Path, given: SheetLike | None) -> pd.DataFrame:
    """With the columns `file` and `condition` at least. With no sheet, all images are alike."""
    if not folder.is_dir():
        raise refuse(f"{folder} is no folder. Give the one that holds the images.")
    if given is None:
        names = sorted(each.name for each in folder.iterdir() if each.suffix.lower() in _IMAGES)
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

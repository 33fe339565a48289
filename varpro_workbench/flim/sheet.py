"""A study's sample sheet: a row for each image, with its condition and whatever else is known."""

from __future__ import annotations

import os
import unicodedata
from pathlib import Path

import pandas as pd

from varpro_workbench.analysis.storage import same_file
from varpro_workbench.errors import refuse
from varpro_workbench.readers.tables.sheet import SheetLike, read_sheet
from varpro_workbench.text import listed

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
        where = "the sheet" if sheet.path else folder
        raise refuse(f"There are no images in {where}. Name them in a sheet, under 'file'.")
    sheet.check_filled(*(each for each in ("file", "condition") if each in sheet.rows))
    table = sheet.rows
    for column in (each for each in ("file", "mask") if each in table):  # as Windows writes them
        table[column] = sheet.texts(column).map(lambda p: p.replace("\\", "/"), na_action="ignore")
    sheet.check_unique("file")
    if "dose" in table and sheet.holds_numbers("dose"):
        table["dose"] = sheet.numbers("dose")
    if "replicate" in table:
        table["replicate"] = sheet.texts("replicate").replace(r"^(\d+)[.,]0$", r"\1", regex=True)
    condition = sheet.texts("condition") if "condition" in table else "all"
    return table.assign(condition=condition).reset_index(drop=True)


def doubts_about(samples: pd.DataFrame) -> list[str]:
    """What may be a slip of the hand, and would change the comparison unseen."""
    found = []
    for column in (each for each in ("condition", "replicate") if each in samples):
        spelt: dict[str, list[str]] = {}
        for name in samples[column].dropna().unique():
            plain = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
            spelt.setdefault(plain, []).append(f"'{name}'")
        found += [
            f"The {column}s {listed(names)} are kept apart. If they are one, spell them alike."
            for names in spelt.values()
            if len(names) > 1
        ]
    if "replicate" in samples and 0 < samples["replicate"].isna().sum() < len(samples):
        file = samples["file"][samples["replicate"].isna()].iloc[0]
        found.append(
            f"{file} has no replicate, so each image counts as one, and the conditions' errors may "
            "be too small. Fill in that column for every image."
        )
    return found

"""A study's sample sheet: a row for each image, with its condition and whatever else is known."""

from __future__ import annotations

import csv
import io
import os
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from varpro_workbench.errors import refuse, suggest
from varpro_workbench.readers.file import File

Sheet: TypeAlias = pd.DataFrame | str | os.PathLike[str] | None
KNOWN = ("file", "condition", "dose", "well", "replicate", "mask")
_IMAGES = (".ptu", ".sdt", ".pt3", ".ht3", ".ics", ".tif", ".tiff", ".nc", ".json")


def sheet_of(folder: Path, given: Any) -> pd.DataFrame:
    """With the columns `file` and `condition` at least. With no sheet, all images are alike."""
    if not folder.is_dir():
        raise refuse(f"{folder} is no folder. Give the one that holds the images.")
    if given is None:
        names = sorted(each.name for each in folder.iterdir() if each.suffix.lower() in _IMAGES)
        given = pd.DataFrame({"file": names})
    elif not isinstance(given, pd.DataFrame):
        path = Path(given).expanduser()
        given = _read(path if path.exists() else folder / path)
    names = [str(each).strip() for each in given.columns]
    sheet = given.set_axis([n.lower() if n.lower() in KNOWN else n for n in names], axis=1)
    if "file" not in sheet or sheet.columns.has_duplicates:
        hint = suggest("file", names) if "file" not in sheet else "Give each a name of its own."
        raise refuse(f"It needs one column 'file', and no two columns of one name. {hint}", "sheet")
    sheet = sheet.map(lambda cell: cell.strip() or None if isinstance(cell, str) else cell)
    sheet = sheet.dropna(how="all")
    if sheet.empty:
        raise refuse(f"There are no images in {folder}. Name them in a sheet, under 'file'.")
    if "condition" not in sheet:
        sheet = sheet.assign(condition="all")
    for faulty, words in [
        (sheet[["file", "condition"]].isna().any(axis=1), "lacks its file or its condition"),
        (sheet["file"].duplicated(), "names a file a second time"),
    ]:
        if faulty.any():
            row = given.index.get_indexer_for([faulty.idxmax()])[0] + 2
            raise refuse(f"Row {row} {words}. Mend or remove it.", "sheet")
    return sheet.astype({"file": str, "condition": str}).reset_index(drop=True)


def _read(path: Path) -> pd.DataFrame:
    """Cells stay text, so that a well 'E1' or a file '001' is never taken for a number."""
    if path.suffix.lower() == ".xlsx" and path.is_file():
        sheet = pd.read_excel(path, dtype=str, keep_default_na=False)
    else:
        lines = [line for line in File(str(path)).lines if not line.startswith("sep=")]
        separator = max("\t;,", key=next(iter(lines), "").count)
        head, *rows = [*csv.reader(io.StringIO("\n".join(lines)), delimiter=separator)] or [[]]
        if any(any(row[len(head) :]) for row in rows):
            raise refuse("A row has more cells than the first, which names the columns.", "sheet")
        sheet = pd.DataFrame([(row + [""] * len(head))[: len(head)] for row in rows], columns=head)
        sheet = sheet.loc[:, [bool(name) for name in head]]
    for name in (name for name in sheet.columns if str(name).strip().lower() == "dose"):
        doses = pd.to_numeric(sheet[name].astype(str).str.replace(",", "."), errors="coerce")
        if doses.notna().eq(sheet[name] != "").all(axis=None):
            sheet[name] = doses
    return sheet

"""Sample sheets as people and spreadsheets save them."""

import openpyxl
import pandas as pd
import pytest

from varpro_workbench.errors import WorkbenchError
from varpro_workbench.readers.tables.sheet import read_sheet

NAME = "a \N{EN DASH} 1, µ.sdt"


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "sheet.csv").write_bytes(text.encode(encoding))
    return read_sheet(path, ["file"], ["dose"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        f'file,dose,Well\n"{NAME}",0.5,1E2\n001,,E1\n',
        f"sep=;\r\nPlate 1, day 2\r\n\r\n FILE ;Dose;Well;;\r\n{NAME};0,5;1E2;;\r\n;;\r\n001; ;E1",
        f"\tfile\tdose\tWell\r\t{NAME}\t5e-1\t1E2\r\tfile\tdose\tWell\r\t001\t\tE1",
    ],
)
def test_layouts_of_text(tmp_path, text, encoding):
    sheet = read(tmp_path, text, encoding)
    assert sheet.rows[["file", "Well"]].values.tolist() == [[NAME, "1E2"], ["001", "E1"]]
    assert sheet.numbers("dose").fillna(-1).tolist() == [0.5, -1]


def test_a_workbook_with_a_page_of_notes_and_a_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About the file"])
    page = book.create_sheet()
    for row in ["Plate"], [], ["File", "dose"], [7, "1,5"], ["b", 2.25]:
        page.append(row)
    book.save(tmp_path / "sheet.xlsx")
    sheet = read_sheet(tmp_path / "sheet.xlsx", ["file"], ["dose"])
    assert sheet.texts("file").to_dict() == {4: "7", 5: "b"}
    assert sheet.numbers("dose").tolist() == [1.5, 2.25]
    table = pd.DataFrame({"File": [7.0, None, 8], "dose": [1, None, 2]}, index=[0, 0, 0])
    assert read_sheet(table, ["file"]).texts("file").to_dict() == {2: "7", 4: "8"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("fiel,dose\na,1", "needs one column 'file'. Did you mean 'fiel'"),
        ("file,dose,Dose\na,1,2", "Two columns are named 'dose'"),
        ("file,dose\na,#DIV/0!", "Row 2 has #DIV/0! as its dose"),
        ("file,dose\na,1,5", "Row 2 has more cells"),
        ("file;dose\na;1\nb;1,250", "Row 3 has the dose '1,250', which may be 1250 or 1.25"),
        ("file;dose\na;1.000", "may be 1 or 1000"),
        ("file;dose\na;1.5\nb;2,5", "Row 3 .* one decimal mark"),
        ("file,dose\na,1\nb,2 mM", "Row 3 has the dose '2 mM'"),
    ],
)
def test_refusals(tmp_path, text, words):
    with pytest.raises(WorkbenchError, match=words):
        read(tmp_path, text).numbers("dose")

import io
import zipfile

import numpy as np
import openpyxl
import pytest

from varpro_workbench.readers import file, read


@pytest.fixture
def rows(clean):
    return [["Time (ps)", 400, 450.5, 500], *([float(r.time), *r.values.tolist()] for r in clean)]


@pytest.fixture
def workbook(tmp_path):
    def workbook(old=b"", new=b"", **sheets):
        book, stream = openpyxl.Workbook(write_only=True), io.BytesIO()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(stream)
        with zipfile.ZipFile(stream) as saved, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as edited:
            for name in saved.namelist():
                edited.writestr(name, saved.read(name).replace(old, new), zipfile.ZIP_DEFLATED)
        return tmp_path / "a.xlsx"

    return workbook


def test_a_sheet_with_titles_margins_text_and_gaps(workbook, rows, clean):
    rows[2][1], rows[3][3] = "1,5", None
    table = [["Run 4\tin\nwater"], [], *([None, *row] for row in rows), [], ["by me"]]
    found = read(workbook(Notes=[["none"]], Data=table))
    clean[2, 2] = np.nan
    assert found.equals(clean)
    assert found.time.units == "ps"
    assert "sheet 'Data'" in found.attrs["assumed"]


def test_a_comma_in_a_text_cell_is_not_guessed(workbook, rows, clean, refusal):
    rows[2][1] = "1,500"
    assert "row 3: The comma in '1,500'" in refusal(workbook(a=rows))
    assert read(workbook(a=rows), decimal=",").equals(clean)


def test_several_sheets_need_a_choice(workbook, rows, clean, refusal):
    path = workbook(water=rows[:3], ethanol=rows)
    assert "`sheet`. Choose from: water, ethanol" in refusal(path)
    assert "Did you mean 'water'" in refusal(path, sheet="Water")
    assert read(path, sheet="ethanol").equals(clean)


def test_a_formula_gives_its_saved_value_and_never_a_gap(workbook, rows, clean, refusal):
    rows[2][1] = "=3/2"
    assert "sheet 'a', row 3: '=3/2' in column 2 is not a number" in refusal(workbook(a=rows))
    with zipfile.ZipFile(workbook(a=rows)) as saved:
        sheet = saved.read("xl/worksheets/sheet1.xml")
    empty = sheet[sheet.index(b"</f>") :].partition(b"</c>")[0]
    assert read(workbook(empty, b"</f><v>1.5</v>", a=rows)).equals(clean)


def test_a_workbook_past_the_limits(workbook, rows, refusal, monkeypatch):
    assert "A sheet may have" in refusal(workbook(b'row r="5"', b'row r="1000000000000"', a=rows))
    packed = workbook(a=rows)
    monkeypatch.setattr(file, "MOST_BYTES", packed.stat().st_size)
    assert "It unpacks to" in refusal(packed)


def test_npz_axes_are_found_by_length_and_name(tmp_path, clean):
    path = tmp_path / "a.npz"
    np.savez(path, wl=clean.wavelength, dA=clean, delay_ps=clean.time, note="text")
    assert read(path).equals(clean)
    assert read(path).time.units == "ps"


def test_npz_doubts(tmp_path, clean, refusal):
    path, square = tmp_path / "a.npz", clean[:3]
    np.savez(path, a=square, b=2 * square, wavelength=square.wavelength, time=square.time)
    assert "`variable`" in refusal(path)
    assert "`axes`" in refusal(path, variable="a")
    assert read(path, variable="a", axes=["time", "wavelength"]).equals(square)
    np.savez(path, data=clean, time=clean.time)
    assert "order of the data's shape" in refusal(path, axes=["wavelength", "time"])
    assert read(path, axes=["time", "pixel"]).pixel.values.tolist() == [0, 1, 2]


def test_npz_unpickles_nothing_and_believes_no_huge_header(tmp_path, refusal):
    path = tmp_path / "a.npz"
    np.savez(path, data=np.array([{}, {}]))
    assert "no array of real numbers" in refusal(path)
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    with zipfile.ZipFile(path, "w") as packed, packed.open("data.npy", "w") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
    assert "claims 1000000 x 1000000 points" in refusal(path)


@pytest.fixture
def folder(write, clean):
    def folder(names, array=clean, header=False):
        for name, curve in zip(names, array, strict=True):
            path = write(curve.to_series().to_csv(header=header), f"run/{name}")
        return path.parent

    return folder


@pytest.mark.parametrize(
    "names",
    [
        ["s2_-1ps.csv", "s2_500fs.csv", "s2_2ps.csv", "s2_0.1ns.csv"],
        ["a--1 ps.txt", "a-0p5 ps.txt", "a-2 ps.txt", "a-100 ps.txt"],
        ["delay=-1", "delay=+0.5", "delay=2", "delay=1e2"],
    ],
)
def test_a_spectrum_in_each_file(folder, write, clean, names):
    write("notes", "run/README.md")
    write(b"\0\0", "run/.DS_Store")
    found = read(folder(names))
    assert found.equals(clean)
    assert "README.md" in found.attrs["assumed"]


def test_a_trace_in_each_file(folder, clean):
    found = read(folder(["400nm.csv", "450,5nm.csv", "500nm.csv"], clean.T, header=True))
    assert found.equals(clean.T)
    assert found.wavelength.units == "nm"


def test_a_running_number_is_not_taken_for_a_time(folder, clean, refusal):
    path = folder(["scan1.csv", "scan2.csv", "scan9.csv", "scan10.csv"])
    assert "`axes`" in refusal(path)
    assert read(path, axes=["scan", "wavelength"]).scan.values.tolist() == [1, 2, 9, 10]
    assert read(path, axes=clean.dims, positions=[-1, 0.5, 2, 100]).equals(clean)
    assert "each of the 4 files" in refusal(path, positions=[1, 2])


@pytest.mark.parametrize(
    "stems",
    [
        ["0.25", "0.5", "1", "10"],
        ["a_-2", "a_\N{MINUS SIGN}1", "a_0", "a_1"],
        ["500fs", "1ps", "20ps", "1ns"],
        ["0.25_scan4", "0.5_scan3", "2_scan2", "10_scan1"],
    ],
)
def test_positions_go_to_the_files_in_the_order_of_their_numbers(folder, clean, stems):
    path = folder([f"{stem}.csv" for stem in stems])
    assert read(path, axes=clean.dims, positions=clean.time.values).equals(clean)


def test_files_that_do_not_belong_together(folder, write, clean, refusal):
    path = folder(["-1ps.csv", "0.5ps.csv", "2ps.csv", "100ps.csv"])
    write("400,1\n451,2\n500,3\n", "run/7ps.csv")
    assert "first column of 7ps.csv differs" in refusal(path)
    write("400,1\n450.5,x\n500,3\n", "run/7ps.csv")
    assert "7ps.csv, line 2" in refusal(path)
    write("400,1\n", "run/dark3.csv")
    assert "just one number" in refusal(path)
    assert read(path, pattern="[!7]*ps.csv").equals(clean)

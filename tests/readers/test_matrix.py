import re

import numpy as np
import pytest

from varpro_workbench.readers import read

HEAD = "time,400,450.5,500\n"
BODY = "-1,0.25,-0.5,0.125\n0.5,1.5,2.25,0.75\n2,1.25,1.75,0.5\n100,0.5,0.375,-0.25\n"
TABLE = HEAD + BODY
GERMAN = TABLE.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize("separator", [",", "\t", " ", ";", "|", ", ", "   "])
@pytest.mark.parametrize("corner", ["", "0", "nan", "time", "Time (ps)", "time\\wavelength"])
@pytest.mark.parametrize("axes", [None, ["time", "wavelength"]])
def test_the_axes_are_never_data(write, clean, separator, corner, axes):
    text = corner + TABLE.removeprefix("time").replace(",", separator)
    assert read(write(text), axes=axes).equals(clean)


SPELLINGS = {
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "utf-8 mark": TABLE.encode("utf-8-sig"),
    "utf-16": TABLE.encode("utf-16"),
    "utf-16 with no mark": TABLE.encode("utf-16-be"),
    "utf-32": TABLE.encode("utf-32"),
    "code page": ("Küvette\n" + TABLE.replace("time", "Zeit (µs)")).encode("cp1252"),
    "windows": TABLE.replace("\n", "\r\n") + "\x1a",
    "old mac": TABLE.replace("\n", "\r"),
    "no last newline": TABLE.rstrip(),
    "titles and notes": "Run 12, in water\n\n" + TABLE + "\nPump: 400 nm\nend",
    "comments": "# made today\n" + HEAD + "# start\n" + BODY,
    "numpy header": "# " + TABLE.replace(",", " "),
    "empty rows": TABLE.replace("\n", "\n\n,,,\n"),
    "a row of NaN": TABLE.replace("\n2,", "\nNaN,NaN,NaN,NaN\n2,"),
    "separators at the end": TABLE.replace("\n", ",,\n"),
    "empty first column": re.sub(r"(?m)^(?=.)", ",", TABLE),
    "a column of remarks": HEAD.replace("\n", ",remark\n") + BODY.replace("5\n", "5,fine\n", 3),
    "an empty column": re.sub(r"(?m)^([^,]*),", r"\1,,", TABLE),
    "full-width": "".join(chr(ord(char) + 0xFEE0 * (char > " ")) for char in TABLE),
    "padding": TABLE + "\0" * 9,
    "capitals": "TIME (PS),400 NM,450.5 NM,500 nm\n" + BODY,
    "fortran": TABLE.replace("0.125", "1.25D-01").replace("100,", "1.0d+2,"),
    "typographic minus": TABLE.replace("-", "\N{MINUS SIGN}"),
    "units in labels": "t,400 nm,450.5 nm,500 nm\n" + BODY,
    "words in labels": "t,dA [400nm],dA [450.5nm],dA [500nm]\n" + BODY,
    "units in cells": HEAD + re.sub(r"(?m)^([^,]+),", r"\1 ps,", BODY).replace("0.5 ps", "500 fs"),
    "a row of units": HEAD + "ps,OD,OD,OD\n" + BODY,
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_table_as_people_save_it_reads_as_its_twin(write, clean, name):
    assert read(write(SPELLINGS[name])).equals(clean)


@pytest.mark.parametrize("order", [[3, 2, 1, 0], [2, 0, 3, 1], [0, 1, 1, 2, 3]])
@pytest.mark.parametrize("corner", ["", "time"])
def test_an_axis_keeps_its_order_and_its_repeats(write, clean, order, corner):
    rows = np.array(BODY.splitlines())[order]
    found = read(write(HEAD.replace("time", corner) + "\n".join(rows)))
    assert found.equals(clean.isel(time=order))


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "NA", "1.#QNAN"])
def test_a_missing_cell_is_nan(write, clean, cell):
    found = read(write(TABLE.replace("2.25", cell).replace("-0.25", cell)))
    assert found.equals(clean.where((clean != 2.25) & (clean != -0.25)))


@pytest.mark.parametrize("corner", ["", "0", "nm", "time"])
def test_the_values_tell_that_time_runs_across(write, clean, corner):
    found = read(write(clean.T.to_pandas().to_csv(index_label=corner)))
    assert found.equals(clean.T)
    assert re.search(r"are the (time|wavelength)", found.attrs["assumed"])


def test_units_come_from_labels_or_from_the_caller(write):
    path = write(TABLE.replace("time", "Delay (ps) / Wavelength (nm)"))
    assert (read(path).time.units, read(path).wavelength.units) == ("ps", "nm")
    assert read(path, units={"time": "ns"}).time.units == "ns"


def test_one_trace_and_named_columns(write):
    trace = read(write("time/ns,counts\n0,1\n1,9\n2,4\n"))
    assert (trace.dims, trace.time.units, trace.values.tolist()) == (("time",), "ns", [1, 9, 4])
    assert read(write("time/ns,counts\n-,-\n0,1\n1,9\n2,4\n")).equals(trace)
    both = read(write("time,<b>,=1+1\n0,1,2\n1,9,8\n2,4,5\n"))
    assert both.column_label.values.tolist() == ["<b>", "=1+1"]


@pytest.mark.parametrize(
    "text",
    [",time (ns),signal\n0,0,90\n1,0.5,4\n2,2,0.1\n", "signal,time (ns)\n90,0\n4,0.5\n0.1,2\n"],
)
def test_the_axis_need_not_come_first(write, text):
    found = read(write(text))
    assert (found.time.values.tolist(), found.values.tolist()) == ([0, 0.5, 2], [90, 4, 0.1])


def test_a_point_with_no_position_is_not_taken_for_a_header(write, refusal):
    assert "line 2: A value of an axis" in refusal(write("t,y\n,7\n1,5\n2,3\n"), axes=["time"])


def test_two_decimal_marks_in_one_table(write, refusal):
    assert "line 3: '0.5' in column 1" in (
        message := refusal(write(GERMAN.replace("\n0,5", "\n0.5")))
    )
    assert "decimal mark" in message


def test_remarks_do_not_hide_a_lost_cell(write, refusal):
    text = HEAD.replace("\n", ",remark\n") + BODY.replace("\n", ",\n").replace(",2.25", "")
    assert "line 3: Expected 4 cells" in refusal(write(text))


@pytest.mark.parametrize("header", [True, False])
def test_a_row_for_each_point(write, clean, header, refusal):
    text = clean.to_series().rename("signal").to_csv(header=header)
    assert read(write(text)).equals(clean)
    if header:
        assert np.isnan(read(write(text[: text.rindex("100.0")]))[-1, -1])
        assert "line 14: An earlier row" in refusal(write(text + "2,400,9\n"))


@pytest.mark.parametrize(
    ("text", "message", "remedy"),
    [
        (",1,2,3\n4,9,1,7\n5,2,8,3\n", "`axes`", {"axes": ["x", "y"]}),
        ("nm,400,410,420\n500,9,1,7\n510,2,8,3\n", "`axes`", {"axes": ["x", "y"]}),
        ("time\t400\t500\n-1\t1,234\t2,345\n1\t3,456\t4,567\n", "`decimal`", {"decimal": ","}),
        ("1,2,3\n2,4,6\n3,5,9\n", "`axis_row`", {"axis_row": False, "axes": ["x", "y"]}),
        (TABLE + "\nSecond run\n" + TABLE, "`lines`", {"lines": [1, 5]}),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(write, refusal, text, message, remedy):
    assert message in refusal(write(text))
    assert read(write(text), **remedy).ndim == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",2.25", "", "line 3: Expected 4 cells in this row but found 3"),
        (",2.25", ",2.25,7", "line 3: Expected 4 cells in this row but found 5"),
        (",0.375,-0.25\n", "", "line 5: Expected 4 cells in this row but found 2"),
        ("2.25", "2.2.5", "line 3: '2.2.5' in column 3 is not a number"),
        ("2.25", "1_0", "line 3: '1_0' in column 3"),
        ("100", "1OO0", "line 5: '1OO0' in column 1"),
        ("\n2,", "\n#REF!,", "line 4: '#REF!' in column 1"),
        ("\n2,", "\n,", "line 4: A value of an axis is missing"),
        ("450.5", "", "line 1: A value of an axis is missing"),
    ],
)
def test_damage_is_refused_with_its_place(write, refusal, old, new, message):
    assert f"run.txt, {message}" in refusal(write(TABLE.replace(old, new)))


def test_axes_that_contradict_the_labels_are_refused(write, refusal):
    path = write(",400 nm,450.5 nm,500 nm\n" + BODY)
    assert "in nm, so they cannot be the time" in refusal(path, axes=["pixel", "time"])
    assert "needs two names" in refusal(path, axes=["time"])


@pytest.mark.parametrize(
    "pixels",
    [
        np.arange(64),
        np.arange(1, 513),
        np.delete(np.arange(1, 300), [7, 50]),
        np.arange(0.5, 64, 2),
    ],
    ids=["from 0", "from 1", "with gaps", "binned"],
)
def test_late_delays_against_pixels_are_not_taken_for_wavelengths(write, refusal, pixels):
    rows = [["", *pixels], *([delay, *np.sin(pixels + delay)] for delay in range(200, 2000, 20))]
    path = write("\n".join(",".join(map(str, row)) for row in rows))
    assert "`axes`" in refusal(path)
    assert read(path, axes=["time", "pixel"]).sizes["pixel"] == len(pixels)


@pytest.mark.parametrize("corner", ["", "Wavelength", "wavelength (nm)\\time (ps)"])
def test_axes_in_the_wrong_order_do_not_turn_a_table_over(write, refusal, corner):
    path = write(f"{corner},-1,0.5,100\n400,1,2,3\n450.5,4,5,6\n500,7,8,9\n")
    assert "axes=['wavelength', 'time']" in refusal(path, axes=["time", "wavelength"])
    assert read(path, axes=["wavelength", "time"]).time.values.tolist() == [-1, 0.5, 100]


@pytest.mark.parametrize(
    ("text", "axis"),
    [
        ("time;1.600;1.625\n-1;0,5;0,25\n0;0,4;0,2\n9,5;0,3;0,1\n", "wavelength"),
        ("time;400;450\n1.600;0,5;0,25\n1.625;0,4;0,2\n1.650;0,3;0,1\n", "time"),
        ("time\t1,600\t1,625\n-1\t0.5\t0.25\n0\t0.4\t0.2\n9.5\t0.3\t0.1\n", "wavelength"),
    ],
)
def test_an_axis_with_the_other_mark_is_not_silently_in_thousands(write, refusal, text, axis):
    assert "would be in the thousands" in refusal(write(text))
    assert read(write(text), decimal="," if ";" in text else ".")[axis][0] == 1600


def test_an_axis_that_stands_before_each_curve_is_not_data(write, refusal):
    text = "Time (s),a,Time (s),b\n0,1,0,5\n1,3,1,4\n2,9,2,7\n"
    found = read(write(text))
    assert found.values.tolist() == [[1, 5], [3, 4], [9, 7]]
    assert found.column_label.values.tolist() == ["a", "b"]
    assert "their values differ" in refusal(write(text.replace("9,2", "9,2.5")))


def test_delays_may_be_the_positions_of_a_stage(write, clean):
    found = read(write(TABLE.replace("time", "Delay (mm)")))
    assert found.equals(clean)
    assert found.time.units == "mm"


@pytest.mark.parametrize("first", ["", "NaN", "about 0"])
def test_data_that_lost_their_position_are_not_an_axis(write, refusal, first):
    assert "line 2" in refusal(write(f"Time (s),a,b\n{first},1.5,2.5\n1,1.4,2.2\n2,1.3,2\n"))


def test_an_axis_may_stand_under_the_names_of_the_columns(write, clean):
    assert read(write("Time,a,b,c\n" + TABLE.removeprefix("time"))).equals(clean)

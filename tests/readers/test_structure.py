"""Text tables by what stands above, between, below and beside their numbers."""

import ast
import json
import re

import numpy as np
import pytest

from varpro_workbench.errors import Question
from varpro_workbench.readers import read

TIMES, WAVELENGTHS = [-1, 0.5, 2, 100], [400, 450.5, 500]
AXIS = "400,450.5,500\n"
BARE = "0.25,-0.5,0.125\n1.5,2.25,0.75\n1.25,1.75,0.5\n0.5,0.375,-0.25\n"
NOISE = "0.1,0.3,0.3\n-0.1,0.4,0.2\n0.2,0.1,-0.3\n-0.4,0.3,0.1\n"
BODY = "".join(f"{time},{row}\n" for time, row in zip(TIMES, BARE.split(), strict=True))
TABLE = f"time,{AXIS}{BODY}"
DECAY = "0,2\n0.5,90\n1,40\n60,7\n"
COUNTS = [3, 1, 80, 64, 51, 40, 33, 25, 20, 17, 12, 11, 8, 6, 7, 4, 2, 3]


def column(values):
    return "".join(f"{value}\n" for value in values)


def units(data):
    return [data[axis].attrs.get("units", "") for axis in data.dims]


def asked(path, **options):
    with pytest.raises(Question) as caught:
        read(path, **options)
    return caught.value


def readings(path, **options):
    """What each call that the refusal prints gives."""
    question = asked(path, **options)
    calls = re.findall(r"(?m)^  (vw\.read\(.*\))  # ", str(question))
    assert len(calls) == len(question.readings)
    calls = [ast.parse(call, mode="eval").body for call in calls]
    return [
        read(call.args[0].value, **{key.arg: ast.literal_eval(key.value) for key in call.keywords})
        for call in calls
    ]


SAMPLES = [
    *("picoharp-curves.dat", "timeharp-curve.dat", "bh-times.asc", "bh-counts.asc", "qutag.txt"),
    *("title-2us.txt", "wavenumber-column.dat", "helios-footer.csv", "harpia_matrix.dat"),
    *("edinburgh-decay.txt", "edinburgh-several.txt", "tektronix.csv", "scans"),
    *("prodata-three-dimensions.csv", "axis-files/signal.txt"),
]


@pytest.mark.parametrize("name", SAMPLES)
def test_the_layouts_of_labs(reference, name):
    path = reference / "files" / name
    expected = json.loads((reference / "files/expected.json").read_text())[name]
    each = readings(path) if name == "picoharp-curves.dat" else [read(path)]
    found = each[0]
    assert list(found.sizes.items()) == list(expected["shape"].items())
    assert found.sum().item() == pytest.approx(expected["sum"], rel=1e-6)
    if expected["time"]:
        assert found.time.values[[0, -1]] == pytest.approx(expected["time"])
        assert found.time.attrs.get("units") == expected["time_units"]
    if name.startswith("prodata"):
        each += [read(path, variable=other) for other in ("100T_Baseline_Volt", "Raw_Abs_Volt")]
    elif "sums" in expected and not each[1:]:
        each = list(found.transpose(..., "time") if name == "scans" else found.T)
    assert [one.sum().item() for one in each] == pytest.approx(
        expected.get("sums", [expected["sum"]]), rel=1e-6
    )
    if name == "picoharp-curves.dat":
        assert [one.time[0].item() for one in each] == [0.064, 0.064, 0.016, 0.016]
    if name == "edinburgh-several.txt":
        assert found.column_label.values.tolist() == ["a1", "a2", "a3", "a4"]


TABBED = BODY.replace(",", "\t")
TWINS = {
    "an axis in spaces over tabs": f"0 400 450.5 500\n{TABBED}",
    "a label in spaces over tabs": f"# time 400 450.5 500\n{TABBED}",
    "an axis in commas over tabs": f"time,{AXIS}{TABBED}",
    "explicit": f"\n\nWavelength explicit\nIntervalnr 3\n 400 450.5 500\n{TABBED}",
    "sizes under a key": f"Size\n4,3\nData\n{TABLE}",
    "numbers in the notes": f"{TABLE}Pump\n400,2\n",
    "an axis under its label": f"Wavelength\n{AXIS}Data\n{BODY}",
    "both axes under labels": f"Delay\n-1,0.5,2,100\nWavelength\n{AXIS}Data\n{BARE}",
    "settings for each column": "Labels,a,b,c\nStop,9,8,7\nTemp,20,20,20\nXAxis,Time,Time,Time\n"
    f"Fixed/Offset,{AXIS}Slit,1,2,3\n{BODY}",
}


@pytest.mark.parametrize("name", TWINS)
def test_the_table_among_other_lines(write, clean, name):
    assert read(write(TWINS[name])).equals(clean)


@pytest.mark.parametrize(
    ("above", "unit"),
    [
        ("Time units: ps", "ps"),
        ("# Unit Time Diff: s\n# Time Diff , Count", "s"),
        ("Horizontal Units,S\nRecord Length,4\nVertical Scale,0.05\nTIME,CH1", "s"),
        ('"Time ns.","Abs."', "ns"),
        ("XUNITS,Seconds", "Seconds"),
        ("XAxis,Time(ns)\nYAxis,Counts", "ns"),
        ("*BLOCK 1  ( Time[ns]  No_of_photons )", "ns"),
        ("Labels,dyeB_ex405_2us", ""),
        ("Time,dyeB 2 us", ""),
        ("Time,dyeB_405nm", ""),
        ("Measured at 77 K,dyeB", ""),
        ("Energy transfer in the antenna,77 K", ""),
        ("Integration time (ms),100", ""),
        ("Pump wavelength (nm),510", ""),
        ("Integration time unit: ms", ""),
        ("Dwell time (us): 5", ""),
        ("Model,A\nGain,2\nDwell Time,0.5\nTemp,20\nPolariser,None", ""),
    ],
)
def test_a_unit_is_taken_where_it_is_stated_and_never_from_a_title(write, above, unit):
    found = read(write(f"{above}\n{DECAY}"))
    assert (found.dims, units(found)) == (("time",), [unit])
    assert (found.time.values.tolist(), found.values.tolist()) == ([0, 0.5, 1, 60], [2, 90, 40, 7])


@pytest.mark.parametrize("label", ["500", "500 nm", "dA at 500 nm"])
def test_one_column_may_have_a_position(write, label):
    assert read(write(f"Time (s),{label}\n{DECAY}")).wavelength.values.tolist() == [500]


def test_titles_of_axes_settle_what_the_values_do_not(write):
    numbers = "0,400,410,420\n300,0.1,0.2,0.1\n320,0.3,0.2,0.4\n360,0.1,0.5,0.2\n"
    found = read(write(f"XAxisTitle Wavelength (nm)\nYAxisTitle Delay (ps)\n{numbers}"))
    assert (found.dims, units(found)) == (("time", "wavelength"), ["ps", "nm"])
    both = readings(write(f"{numbers}Time units: ps\n"))
    assert {one.dims for one in both} >= {("time", "wavelength"), ("wavelength", "time")}
    assert {one.time.units for one in both} == {"ps"}


def test_the_axis_in_another_unit_is_not_data(write):
    rows = "400,25000,1,2\n500,20000,3,4\n625,16000,5,6\n"
    found = read(write(f"Wavelength (nm),Wavenumber (1/cm),0 s,10 s\n{rows}"))
    assert (found.time.values.tolist(), found.sum()) == ([0, 10], 21)
    assert read(write(f"Wavelength (nm),Energy (eV),a,b\n{rows}")).sizes["column"] == 3


def test_a_stated_axis_is_not_put_on_a_column_of_data(write):
    swapped = "2,0\n90,0.5\n40,1\n7,60\n"
    trace = read(write(f"Time (s),a\n{DECAY}"))
    assert readings(write(f"XAxis,Time(s)\nYAxis,Counts\n{swapped}"))[0].equals(trace)
    assert read(write(f"Y,Point Format\nCH1,TIME\n{swapped}")).equals(trace)
    rows = "1,25000,400\n3,20000,500\n2,16000,625\n"
    found = read(write(f"a,Wavenumber (1/cm),Wavelength (nm)\n{rows}"))
    assert (found.wavelength.values.tolist(), found.values.tolist()) == ([400, 500, 625], [1, 3, 2])


def test_a_worksheet_with_its_rows_numbered(write):
    head = "Short Name,A,B,C\nLong Name,Wavelength,one,two\nUnits,nm,CPS,CPS\nCycle,,1,2\n"
    found = read(write(f"{head}1,650,9,8\n2,651,7,6\n3,652,5,4\n"))
    assert (found.wavelength.values.tolist(), units(found)) == ([650, 651, 652], ["nm", ""])
    assert found.values.tolist() == [[9, 8], [7, 6], [5, 4]]


def test_both_axes_as_columns(write):
    values, across = np.sin(np.arange(24.0)).reshape(8, 3), [-1, 0.5, 100]
    rows = np.c_[across + [0] * 5, 400 + 10 * np.arange(8), values]
    found = read(write(column(",".join(map(str, row)) for row in rows)))
    assert (found.dims, found.time.values.tolist()) == (("wavelength", "time"), across)
    np.testing.assert_array_equal(found, values)


def test_lists_above_a_matrix_are_axes_only_under_their_names(write, clean):
    text = "Time -trigger\n6\n0.5,1,2,3,4,5\n\nRepeat -iter\n4\n0,1,2,3\n\n" + "9,7,5,4,3,2\n" * 4
    assert read(write(text)).sizes == {
        "repeat": 4,
        "time": 6,
    }
    (offered,) = readings(write(f"Powers\n1,2,3\nData\n0,{AXIS}{BODY}"))
    assert offered.equals(clean)


def test_each_of_several_tables_is_offered(write, clean):
    second = TABLE.replace("2.25", "9")
    one, two = readings(write(f"Run 1\n{TABLE}\nRun 2\n{second}"))
    assert one.equals(clean)
    assert two.equals(clean.where(clean != 2.25, 9))


def test_each_curve_with_an_axis_of_its_own_is_offered(write):
    text = "Time (s),a,Time (s),b\n0,1,0.1,5\n1,3,1.1,4\n2,9,2.1,7\n3,2,,\n"
    a, b = readings(write(text))
    assert (a.time.values.tolist(), a.values.tolist()) == ([0, 1, 2, 3], [1, 3, 9, 2])
    assert (b.time.values.tolist(), b.values.tolist()) == ([0.1, 1.1, 2.1], [5, 4, 7])
    numbered = ",time,a,time.1,b\n0,0,1,0.1,5\n1,1,3,1.1,4\n2,2,9,2.1,7\n"
    assert readings(write(numbered))[1].equals(b)
    assert read(write(numbered.replace(".1,", ","))).values.tolist() == [[1, 5], [3, 4], [9, 7]]


def test_a_table_without_its_odd_first_or_last_line_is_offered(write, clean):
    (cut,) = readings(write(f"{TABLE}200,0.1\n"))
    (sized,) = readings(write(f"4,3\n0,{AXIS}{BODY}"))
    assert cut.equals(clean)
    assert sized.equals(clean)


def test_a_call_that_is_offered_is_whole(write):
    """It keeps what was given, and answers the next question too."""
    path = write("1;2;3\n2;4;6\n3;5;9\n", "it's (1).txt")
    assert {one.shape for one in readings(path)} == {(2, 2), (3, 2), (2, 3), (3, 3)}
    assert all(own["separator"] == ";" for own in asked(path, separator=";").readings.values())


def test_a_question_shows_the_first_lines_and_does_not_grow_with_the_file(write):
    wide = column(",".join(str(row + at) for at in range(200, 900)) for row in range(100))
    text = str(asked(write(f"My <b>run</b>\n{wide}")))
    assert "  1| My <b>run</b>\n" in text
    assert "  2| 200,201" in text
    assert len(text) < 3500


# Axes in files of their own.


def test_axes_beside_a_bare_matrix(write, clean, refusal):
    path = write(NOISE, "a/signal.txt")
    assert read(path).dims == ("row", "column")
    write(column(TIMES), "a/delays_ps.txt")
    assert read(path).dims == ("time", "column")
    write(f"Wavelength (nm)\n{AXIS}", "a/probe.txt")
    write("Measured on Monday", "a/notes.txt")
    write(BARE, "a/signal.txt")
    for found in (read(path), read(path.parent)):
        assert found.equals(clean)
        assert units(found) == ["ps", "nm"]
        assert "rows are in delays_ps.txt" in found.attrs["assumed"]
    assert read(path, axis_row=False, axis_column=False).dims == ("row", "column")
    assert "has 4 rows of data, but probe.txt has 3" in refusal(
        path, axis_files=["probe.txt", "delays_ps.txt"]
    )
    assert read(write(TABLE.replace("100", "50"), "a/whole.txt")).time[-1] == 50


def test_each_run_finds_its_own_axes_and_a_tie_is_asked_about(write, clean):
    for run in (1, 2):
        path = write(BARE, f"run{run}_data.txt")
        write(column(run * np.array(TIMES)), f"run{run}_delays.txt")
    write(AXIS, "wl.txt")
    assert read(path).time.values.tolist() == [-2, 1, 4, 200]
    assert [one.time[-1] for one in readings(write(BARE, "mean.txt"))] == [100, 200]


def test_a_square_matrix_is_asked_about(write):
    write(column(TIMES[:3]), "time.txt")
    write(AXIS, "wavelength.txt")
    both = readings(write(column(BARE.split()[:3]), "signal.txt"))
    assert [one.dims for one in both] == [("time", "wavelength"), ("wavelength", "time")]


def test_scans_that_share_files_of_axes(write, clean):
    paths = [write(BARE, f"scan{number}.txt") for number in (1, 2, 3)]
    write(column(TIMES), "delays_1.txt")
    write(AXIS, "wavelengths_1.txt")
    found = read(paths[0].parent)
    assert found.dims == ("scan", "time", "wavelength")
    assert found.isel(scan=2, drop=True).equals(clean)


def test_a_folder_of_histograms(write):
    paths = [write(f"#ns/bin\n0.5\n#counts\n{column(COUNTS)}", f"run{n}.dat") for n in (1, 2)]
    found = read(paths[0].parent)
    assert (found.dims, found.values.tolist()) == (("scan", "time"), [COUNTS, COUNTS])
    assert found.attrs["sampling"] == "bins"


def test_a_folder_offers_its_series_and_the_axes_of_its_scans(write):
    vague = ",400,410,420\n300,1,2,1\n320,3,2,4\n360,1,5,2\n"
    paths = [
        write(f"Time (s),counts\n{DECAY}", f"{name}.txt")
        for name in ("a_1", "a_2", "b_1", "b_2", "b_3")
    ]
    for path in paths:
        write(vague, f"vague/{path.name}")
    assert [one.sizes["scan"] for one in readings(paths[0].parent, axes=["scan", "time"])] == [3, 2]
    found = readings(paths[0].parent / "vague", pattern="a*")
    assert ("scan", "time", "wavelength") in [one.dims for one in found]


# Counts with no times.


@pytest.mark.parametrize(
    ("above", "width", "unit"),
    [
        ("#channels per curve\n18\n#ns/channel\n0.25\t\n#counts", 0.25, "ns"),
        ("#ns/bin\n0,25\n#counts", 0.25, "ns"),
        ("Bin width (ps): 16", 16, "ps"),
        ("bin size = 4 ps\nCounts", 4, "ps"),
        ("Binning : 4 ps\nOffset : 0", 4, "ps"),
        ("dyeB, 16 ps\n*BLOCK 1", None, ""),
    ],
)
def test_counts_take_the_width_that_is_stated(write, above, width, unit):
    found = read(write(f"{above}\n{column(COUNTS)}*END\n"))
    assert (found.values.tolist(), units(found)) == (COUNTS, [unit])
    positions = width * (np.arange(18) + 0.5) if width else np.arange(18)
    np.testing.assert_array_equal(found["time" if width else "bin"], positions)


def test_several_curves_of_counts(write, refusal):
    rows = column(f"{count}\t{2 * count}\t0\t" for count in COUNTS)
    path = write(f"#no.\n0\t1\t2\t\n#ns/channel\n0.5\t0.25\t0.5\t\n#counts\n{rows}")
    one, two = readings(path)
    assert (one.values.tolist(), one.time[0], two.time[0]) == (COUNTS, 0.25, 0.125)
    assert "differ in width" in refusal(path, channel="sum")
    assert read(path, channel="all", bin_width="1 ns").dims == ("channel", "time")
    assert read(path, lines=[6, None], axis_row=False, axis_column=False).shape == (18, 3)
    blocks = write(f"*BLOCK 1\n{column(COUNTS)}*END\n*BLOCK 2\n{column(COUNTS[::-1])}*END\n")
    assert [one.values.tolist() for one in readings(blocks)] == [COUNTS, COUNTS[::-1]]


def test_a_list_above_a_wide_matrix_is_not_taken_for_the_data(write):
    wide = column(",".join(["-1.25e-3"] * 400) for _ in range(18))
    assert len(asked(write(f"Delays\n{column(range(18))}Data\n{wide}")).readings) == 2


def test_a_width_does_not_make_counts_of_times(write):
    for times in (np.arange(18), 4 * np.arange(18)):
        rows = column(f"{time},{count}" for time, count in zip(times, COUNTS, strict=True))
        found = read(write(f"Bin width (ps): 4\nTime (ps),Counts\n{rows}"))
        assert (found.time.values.tolist(), found.values.tolist()) == (times.tolist(), COUNTS)


@pytest.mark.parametrize("at", [0, 1, 17, 34, 35])
def test_a_damaged_count_does_not_move_the_others(write, refusal, at):
    counts = [*COUNTS, *COUNTS]
    counts[at] = "1x2"
    assert f"line {at + 2}" in refusal(write(f"*BLOCK 1\n{column(counts)}*END\n"))


def test_a_third_dimension_of_a_stopped_flow_file(write, clean):
    table = f"Time,Wavelength\n,{AXIS}{BODY}\n"
    text = f"ProDataCSV\nData:\n\nAbsorbance\nRepeat:,1\n{table}Repeat:,2\n{table}History:\n"
    found = read(write(text))
    assert found.repeat.values.tolist() == [1, 2]
    assert found.sel(repeat=2, drop=True).equals(clean)

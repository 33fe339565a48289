"""Targets and a sample sheet in, concentrations and their flags out."""

import csv
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varpro_workbench as vw
from tests.widgets.conftest import Page
from varpro_workbench.cli import main
from varpro_workbench.gcms.compounds import Compounds, table_of
from varpro_workbench.gcms.targeted.plan import Plan

UNKNOWNS = ["cider", "juice", "syrup"]
TARGETS = pd.DataFrame({"name": ["a", "is"], "time": [1, 2], "spectrum": ["50:9", {60: 1}]})
STANDARDS = [
    (f"s{n}", "standard", n, 100 * n * (1 + e))
    for n, e in zip((1, 2, 5, 10, 20), (0.004, -0.006, 0.001, 0.003, -0.002), strict=True)
]


@pytest.fixture(scope="module")
def calibration():
    return vw.examples.gcms_calibration()


@pytest.fixture(scope="module")
def found(calibration):
    return vw.gcms.quantify(calibration.runs, calibration.targets, calibration.sheet)


def made(*runs, standard=1000, dilution=1):
    """A table and its sheet. Each run is its name, its type, its amount and the area of 'a'."""
    names, kinds, amounts, areas = zip(*runs, strict=True)
    areas = np.array([areas, np.broadcast_to(standard, len(runs))], float)
    columns = {key: [1.0, 2.0] for key in ("retention_time", "window_start", "window_end")}
    columns |= {"width": [0.02] * 2, "signal_to_noise": [50] * 2, "note": [""] * 2}
    columns |= {"area": areas, "area_stderr": 0.1 + 0 * areas, "detected": areas > 0.3}
    table = table_of(names, np.array([50, 60]), "min", apex_time=0 * areas, **columns)
    table["spectrum"][:] = 100 * np.eye(2)
    sheet = {"sample": names, "type": kinds, "amount": amounts, "dilution": dilution}
    return Compounds(table), pd.DataFrame(sheet)


def of_a(*runs, standard=1000, dilution=1, **options):
    compounds, sheet = made(*runs, standard=standard, dilution=dilution)
    return vw.gcms.quantify(compounds, TARGETS, sheet, standard="IS", **options).table.sel(
        target="a"
    )


def flags(table):
    return {name: own for name, own in table["flags"].to_series().items() if own}


def test_the_unknowns_beside_an_interferent_are_within_three_per_cent(found, calibration):
    own, truth = found.table.sel(sample=UNKNOWNS), calibration.concentrations.sel(sample=UNKNOWNS)
    assert (own["detected"] == (truth > 0)).all()
    np.testing.assert_allclose(own["concentration"].where(truth > 0, 0), truth, rtol=0.03)
    assert (abs(own["concentration"] - truth) < 3 * own["stderr"]).all()
    assert flags(found.table.sel(target="pear ester")) == {}
    rose = found.table.sel(target="rose alcohol")
    assert flags(rose) == {"wash": "carry-over", "cider": "not detected"}
    assert rose["carry_over"] == pytest.approx(0.004, rel=0.2)
    # Without resolving, the pear ester's strongest ion would count the interferent too.
    spectra = found.compounds.table["spectrum"]
    assert spectra.sel(compound=1, mz=spectra.sel(compound=2).idxmax()) > 20
    xr.testing.assert_identical(pickle.loads(pickle.dumps(found)).table, found.table)  # noqa: S301


def test_a_target_that_is_mixed_or_absent_says_so(found, calibration):
    lists = calibration.targets, calibration.sheet
    mixed = vw.gcms.quantify(found.compounds.merged(1, 2), *lists)
    assert "The spectrum is mixed" in mixed.warnings[0]
    assert "doubtful peak" in mixed.table["flags"].sel(target="pear ester", sample="juice").item()
    lacking = vw.gcms.quantify(found.compounds.without(4), *lists)
    assert "rose alcohol: It was not found: no peak with its spectrum" in lacking.warnings[0]
    assert lacking.table["concentration"].sel(target="rose alcohol").isnull().all()
    bare = vw.gcms.quantify(found.compounds.without(3), *lists)
    assert (bare.table["flags"] == "no internal standard").all()
    assert "no responses" in str(bare.plot())


def test_targets_by_index_by_library_in_seconds_and_by_hand(found, calibration):
    def concentrations(targets, compounds=found.compounds, **more):
        own = vw.gcms.quantify(compounds, targets, calibration.sheet, standard="undecane", **more)
        return own.table["concentration"]

    listed, expected = calibration.targets.drop(columns="standard"), found.table["concentration"]
    bare, times = listed.drop(columns="time (min)"), listed["time (min)"]
    ladder = vw.gcms.Ladder({10: 4.45, 11: 5.45, 12: 6.45})
    pairs = Plan().with_targets(listed).targets
    library = vw.gcms.Library({each.name: dict(each.spectrum) for each in pairs})
    library = library.with_retention_indices(
        dict(zip(library.names, (1076, 1117, 1100), strict=True))
    )
    three = listed.assign(
        spectrum=[dict(sorted(t.spectrum, key=lambda p: -p[1])[:3]) for t in pairs]
    )
    for own in (
        concentrations(bare.assign(RI=[1080, 1120, 1100]), ladder=ladder),
        concentrations(bare[["name"]], ladder=ladder, library=library),
        concentrations(bare.assign(**{"RT (s)": 60 * times + 4})),
        concentrations(three),
        concentrations(bare.assign(time=[9, 5.62, 5.45]), found.compounds.renamed(2, "Pear Ester")),
    ):
        xr.testing.assert_identical(own, expected)
    doubt = vw.gcms.quantify(found.compounds, listed.drop(columns="spectrum"), calibration.sheet)
    assert "fits it as well" in doubt.warnings[0]
    with pytest.raises(vw.WorkbenchError, match="has an index and no time"):
        concentrations(bare.assign(index=1100))


def test_dilutions_the_internal_standard_and_the_limits():
    runs = [("x", "sample", None, 350), ("none", "sample", None, 0)]
    table = of_a(*STANDARDS, *runs, standard=[1000] * 5 + [500, 1000], dilution=[1] * 5 + [10, 2])
    x, y = np.transpose([run[2:] for run in STANDARDS]) / [[1], [1000]]
    (slope, intercept), covariance = np.polyfit(x, y, 1, w=1 / x, cov=True)
    assert table["concentration"].sel(sample="x") == pytest.approx(10 * (0.7 - intercept) / slope)
    scatter = (((y - intercept - slope * x) / x) ** 2).sum() / 3
    zero = np.sqrt(covariance[1, 1] + scatter) / slope
    assert (table["lod"].item(), table["loq"].item()) == pytest.approx((3.3 * zero, 10 * zero))
    assert table["upper_limit"].sel(sample="none") >= 2 * table["lod"]
    assert flags(table) == {"none": "not detected"}
    compounds, sheet = made(*STANDARDS, *runs)
    spiked = sheet.assign(IS=[5] * 5 + [10, 5])
    doubled = vw.gcms.quantify(compounds, TARGETS, spiked, standard="is").table
    assert doubled["concentration"].sel(sample="x").item() == pytest.approx(7, rel=0.01)
    own = vw.gcms.quantify(compounds, TARGETS[:1], sheet.assign(A=2 * sheet["amount"])).table
    assert own["concentration"].sel(sample="x").item() == pytest.approx(7, rel=0.01)


def test_flags_of_range_and_of_the_internal_standard():
    areas = {"high": 2500, "low": 50, "trace": 4, "weak": 150, "strong": 900, "lost": 500}
    runs = [(name, "sample", None, area) for name, area in areas.items()]
    table = of_a(
        *STANDARDS, *runs, standard=[1000] * 8 + [300, 2500, 0], dilution=[1] * 5 + [9] * 6
    )
    assert flags(table) == {
        "high": "above range",
        "low": "below range",
        "trace": "below LOQ, below range",
        "weak": "internal standard low",
        "strong": "internal standard high",
        "lost": "no internal standard",
    }
    assert table["concentration"].sel(sample="lost").isnull()


def test_flags_of_standards_and_qcs():
    sample = ("x", "sample", None, 700)
    table = of_a(*STANDARDS, ("q1", "QC", 8, 690), ("q2", "QC", 8, 910), sample)
    assert table["qc_scatter"] == pytest.approx(np.std([690, 910], ddof=1) / 800, rel=0.01)
    assert flags(table) == dict.fromkeys(["q1", "q2", "x"], "QC scatter")
    assert not flags(of_a(*STANDARDS, ("q1", "QC", 8, 690), ("q2", "QC", 8, 910), tolerance=0.25))
    assert flags(of_a(*STANDARDS, ("q", "QC", 8, 600), sample)) == {"q": "QC off", "x": "QC off"}
    assert flags(of_a(*STANDARDS, ("bad", "standard", 8, 1050)))["bad"] == "standard off"
    assert not flags(of_a(*STANDARDS, ("bad", "skip", 8, 1050)))
    faint = of_a(*STANDARDS, ("faint", "standard", 0.001, 0))
    assert flags(faint) == {"faint": "not in the curve, not detected"}
    assert "leaves out faint" in faint["note"].item()
    assert "It has no curve" in of_a(STANDARDS[0], sample)["note"].item()


def test_carry_over_is_told_from_a_soiled_blank():
    runs = [
        ("big", "sample", None, 1900),
        ("next", "sample", None, 150),
        ("later", "sample", None, 150),
    ]
    table = of_a(("b0", "blank", None, 0), *STANDARDS, ("b1", "blank", None, 20), *runs)
    assert flags(table) == {"b1": "carry-over", "next": "carry-over"}
    assert table["carry_over"] == pytest.approx(0.01, rel=0.05)
    table = of_a(("b0", "blank", None, 40), *STANDARDS, ("b1", "blank", None, 40), *runs)
    assert flags(table) == dict.fromkeys(["b0", "b1", "next", "later"], "in the blank")
    compounds, sheet = made(*STANDARDS, ("b", "blank", None, 20))
    first = vw.gcms.quantify(compounds, TARGETS[:1], sheet.assign(order=[2, 3, 4, 5, 6, 1]))
    assert flags(first.table.sel(target="a")) == {"b": "in the blank"}


def test_lists_as_a_sequence_table_has_them(tmp_path):
    (sheet := tmp_path / "sheet.csv").write_text(
        "Sequence of Monday\n\nVial;Sample Name;Data File;Sample Type;a (µg/L);aa (µg/L)\n"
        "1;low;C:\\data\\s1.D;Calibration;1,5;2\n2;mid;s 0.5;Std;3;4\n3;pond;X.mzML;Unknown;;\n",
        "cp1252",
    )
    runs = ["s1", "s 0.5", "x"]
    plan = Plan().with_sheet(sheet, runs).for_runs(runs)
    assert [(each.name, each.kind, each.amounts.get("a")) for each in plan.samples] == [
        ("s1", "standard", 1.5),
        ("s 0.5", "standard", 3),
        ("x", "sample", None),
    ]
    assert (plan.unit, plan.titles) == ("µg/L", ["a", "aa"])
    assert plan.with_targets(TARGETS.assign(name=["a", "vial"])).titles == ["Vial", "a", "aa"]
    bracketed = pd.DataFrame({"sample": ["s"], "type": ["std"], "toluene (d8)": [1]})
    own = Plan().with_targets(TARGETS[:1].assign(name="Toluene (d8)")).with_sheet(bracketed)
    assert (own.unit, own.samples[0].amount_of("Toluene (d8)")) == ("", 1)
    for text in ("57:100 71:62.5", "57 100; 71 62,5;", "71: 62.5, 57:100", "57:100,71:62.5"):
        (target,) = Plan().with_targets(TARGETS[:1].assign(spectrum=text)).targets
        assert target.spectrum == [[57, 100], [71, 62.5]]
    odd = {"NAME": ["pear\N{NO-BREAK SPACE}ester", "e\u0301"], "TIME \uff08MIN\uff09": [1, 2]}
    own = Plan().with_targets(pd.DataFrame(odd | {"ISTD": ["\u00c9", None]}))
    assert [(each.name[:4], each.time, each.unit) for each in own.analytes] == [("pear", 1, "min")]
    compounds, listed = made(*STANDARDS, ("x", "sample", None, 1))
    with pytest.raises(vw.WorkbenchError, match="Did you mean 'dilution'"):
        vw.gcms.quantify(compounds, TARGETS, listed.rename(columns={"dilution": "Dillution"}))
    told = vw.gcms.quantify(compounds, TARGETS[:1], listed[:5].assign(aa=1)).warnings
    assert "no row for x" in told[0]
    assert "name no target, and are not used: aa" in told[1]


@pytest.mark.parametrize(
    ("targets", "sheet", "words"),
    [
        ({"spectrum": "57 100 71"}, {}, "targets: Row 2 has the spectrum"),
        ({"name": ["a", "A"]}, {}, "Row 3 names a target a second time"),
        ({"time": None}, {}, "'a' has no time and no index"),
        ({"RT": 1}, {}, "are both the time"),
        ({"standard": "iss"}, {}, "'iss' is not among the targets. Did you mean 'is'"),
        ({}, {"type": "standart"}, "Row 2 has the type 'standart'. Did you mean 'standard'"),
        ({}, {"type": "sample"}, "No run is a standard"),
        ({}, {"amount": None}, "The standard 's1' has no amount"),
        ({}, {"amount": -1}, "Row 2 has the amount -1"),
        ({}, {"dilution": "1:10"}, "Row 2 has the dilution '1:10'"),
        ({}, {"dilution": 0}, "Row 2 has the dilution 0"),
        ({}, {"sample": list("abcde")}, "There is no run 'a'"),
        ({}, {"a (mg/L)": 1, "is (g/L)": 1}, "in one unit"),
    ],
)
def test_a_faulty_list_is_refused_with_its_row(targets, sheet, words):
    compounds, listed = made(*STANDARDS)
    with pytest.raises(vw.WorkbenchError, match=words):
        vw.gcms.quantify(compounds, TARGETS.assign(**targets), listed.assign(**sheet))


def test_a_table_that_does_not_suit_is_refused_and_a_failed_run_keeps_its_row():
    compounds, sheet = made(*STANDARDS)
    with pytest.raises(vw.WorkbenchError, match="before `corrected`"):
        vw.gcms.quantify(compounds.corrected(standard=2), TARGETS, sheet)
    with pytest.raises(vw.WorkbenchError, match="threshold: These compounds are resolved already"):
        vw.gcms.quantify(compounds, TARGETS, sheet, threshold=5)
    origin = replace(compounds._origin, failed_runs={"x": "It is cut short."})
    sheet.loc[5] = "x", "sample", None, 1
    own = vw.gcms.quantify(replace(compounds, _origin=origin), TARGETS[:1], sheet)
    assert flags(own.table.sel(target="a")) == {"x": "no data"}
    assert "cut short" in own.warnings[0]


def test_exports_read_back_and_keep_text_as_text(found, calibration, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("results.csv", "targets.csv", "sheet.csv", "all.xlsx"):
        found.export(name)
    rows = list(csv.DictReader(Path("results.csv").read_text("utf-8-sig").splitlines()))
    values = [float(row["concentration (mg/L)"]) for row in rows]
    assert values == found.table["concentration"].values.ravel().tolist()
    assert [row["flags"] for row in rows] == found.table["flags"].values.ravel().tolist()
    again = vw.gcms.quantify(found.compounds, "targets.csv", "sheet.csv")
    xr.testing.assert_identical(again.table, found.table)
    with pytest.raises(vw.WorkbenchError, match="Write to another name"):
        again.export("sheet.csv")
    names = calibration.targets.assign(name=["<b>x", "=1+1", "undecane"])
    odd = vw.gcms.quantify(found.compounds, names, calibration.sheet)
    odd.export("report.html")
    odd.export("curves.csv")
    assert "<b>x" not in Path("report.html").read_text("utf-8") + odd._repr_html_()
    assert "\n'=1+1," in Path("curves.csv").read_text("utf-8")
    line, standards, *_ = odd.plot("<b>x").data
    np.testing.assert_allclose(np.interp(standards.x, line.x, line.y), standards.y, rtol=0.02)


def test_the_shell_and_the_panel_give_what_python_gives(scene, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    amounts = {"a": 1, "b": 2, "c": 4, "x": 3}
    for seed, (name, amount) in enumerate(amounts.items()):
        vw.write(scene.run((0, 18, 5e4 * amount), (1, 40, 1e5), seed=seed), f"{name}.nc")
    files = [f"{name}.nc" for name in amounts]
    workbench = vw.Workbench(dict(zip(amounts, files, strict=True)))
    page = Page(workbench._session)
    page.look("concentrations", "targets", "sheet", "gcms_curve")
    assert "list of targets" in page.refusal("gcms_quantify")["message"]
    page.ask("gcms_resolve")
    page.ask("gcms_rename", number=2, name="inner")
    page.ask("gcms_add_targets", numbers=[1, 2])
    page.ask("gcms_setting", key="standard", value="inner")
    page.ask("gcms_setting", key="weighting", value="1/x")
    page.ask("gcms_setting", key="unit", value="mM")
    for name in "abc":
        page.ask("gcms_cell", name=name, key="kind", value="standard")
        page.ask("gcms_cell", name=name, key="amount", title="amount", value=str(amounts[name]))
    assert "above 0" in page.refusal("gcms_cell", name="x", key="dilution", value="0")["message"]
    page.ask("gcms_cell", name="x", key="dilution", value="10")
    table = workbench.gcms.quantities.table
    assert table["concentration"].sel(sample="x").item() == pytest.approx(30, rel=0.02)
    assert page.parts["concentrations"]["heads"][-1].endswith("(mM)")
    assert not [name for name, part in page.parts.items() if part.get("broken")]
    names = {}
    exec(page.ask("gcms_quantities_python"), names)  # noqa: S102
    xr.testing.assert_identical(names["quantities"].table, table)
    workbench.save("work.nc")
    xr.testing.assert_identical(vw.Workbench("work.nc").gcms.quantities.table, table)
    for name in ("targets.csv", "sheet.csv", "panel.csv"):
        Path(name).write_bytes(page.download(name, "gcms_download_quantities"))
    flags = ["--targets", "targets.csv", "--sheet", "sheet.csv", "--export", "shell.csv"]
    assert main(["quantify", *files, *flags, "--set", "weighting=1/x"]) == 0
    assert "1 target in 4 runs. Concentrations: mM" in capsys.readouterr().out
    assert Path("shell.csv").read_bytes() == Path("panel.csv").read_bytes()
    page.ask("undo")
    assert workbench.gcms.quantities.table["dilution"].values.tolist() == [1] * 4

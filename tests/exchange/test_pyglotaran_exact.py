"""pyglotaran's slips, against the sums of squares that pyglotaran 0.7.5 gave for these models."""

import warnings
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests.exchange.test_pyglotaran import AREA, GAUSSIAN, PARAMETERS, PARTS, SIDE, W, measured
from varpro_workbench.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MORE_PARTS = {
    "k_matrix:\n": """
  swap: {matrix: {"(b, a)": k.1, "(a, b)": k.2}}
  kept: {matrix: {"(b, a)": k.1, "(a, a)": k.2}}
  slow: {matrix: {"(b, a)": k.1, "(a, a)": k.2, "(b, b)": x.tiny}}
  ring: {matrix: {"(b, a)": k.1, "(c, b)": k.1, "(a, c)": k.1, "(c, c)": k.3}}
  twins: {matrix: {"(b, a)": k.2, "(b, b)": k.2}}
""",
    "initial_concentration:\n": """
  first: {compartments: [a, b, c], parameters: [x.one, x.none, x.none]}
  both: {compartments: [a, b], parameters: [x.one, x.one]}
""",
    "megacomplex:\n": """
  swap: {type: decay, k_matrix: [swap]}
  kept: {type: decay, k_matrix: [kept]}
  slow: {type: decay, k_matrix: [slow]}
  ring: {type: decay, k_matrix: [ring]}
  twins: {type: decay, k_matrix: [twins]}
  fast: {type: damped-oscillation, labels: [x, y], frequencies: [s.l2, s.w], rates: [k.3, k.2]}
""",
}
VALUES = PARAMETERS + "x: [[tiny, 1e-12], [one, 1], [none, 0], {vary: false}]"
SWEEP = "backsweep: true, backsweep_period: irf.T"
MULTI = "type: multi-gaussian, center: [irf.c, irf.c2], width: [irf.w, irf.w2], scale: [m.1, m.2]"
SHIFTED = f"{GAUSSIAN}, shift: [{'irf.d1, ' * 3}{'irf.d2, ' * 4}irf.d1]"
HELD = "dataset_groups: {default: {residual_function: non_negative_least_squares}}"
WAVE, EARLY = "megacomplex: [side, wave], irf: i", "megacomplex: [side, early], irf: i"
FILLED = "irf: i, initial_concentration"
DOWN, ODD = measured(positions=W[::-1]), W + 0.1


def tie(source, target, interval="[[0, 1000]]"):
    return f"\n  - {{source: {source}, target: {target}, parameter: m.2, interval: {interval}}}"


def weight(intervals):
    return f"weights: [{{datasets: [d0], {intervals}, value: 0.3}}]"


def in_unit(data, **units):
    for axis, unit in units.items():
        data[axis].attrs["units"] = unit
    return data


class Case(NamedTuple):
    """`told` is in the warning of the default import, or is None if that has the same sum."""

    datasets: list
    told: str | None
    irf: str = GAUSSIAN
    more: str = ""
    data: tuple = ()
    tolerance: float = 0.0

    def write(self, folder):
        text = PARTS
        for heading, entries in MORE_PARTS.items():
            text = text.replace(heading, heading + entries[1:])
        entries = "".join(f"  d{n}: {{{keys}}}\n" for n, keys in enumerate(self.datasets))
        text += f"irf: {{i: {{{self.irf}}}}}\ndataset:\n{entries}{self.more}"
        (folder / "model.yml").write_text(text)
        (folder / "parameters.yml").write_text(VALUES)
        files = {f"d{n}": f"d{n}.nc" for n in range(len(self.datasets))}
        for n, file in enumerate(files.values()):
            data = self.data[n] if self.data else measured(n)
            data = data if isinstance(data, xr.Dataset) else data.to_dataset(name="data")
            data.to_netcdf(folder / file, engine="h5netcdf")
        scheme = f"model: model.yml\nparameters: parameters.yml\ndata: {files}\n"
        (folder / "scheme.yml").write_text(f"{scheme}clp_link_tolerance: {self.tolerance}\n")
        return folder / "scheme.yml"


CASES = {
    "oscillation": Case([WAVE], "adds a constant"),
    "oscillation, two Gaussians": Case([WAVE], "constant", f"{MULTI}, normalize: false"),
    "oscillation, shifted": Case([WAVE], "constant", SHIFTED),
    "oscillation, swept": Case(["megacomplex: [fast], irf: i"], "constant", f"{GAUSSIAN}, {SWEEP}"),
    "oscillation, non-negative": Case([WAVE], "either sign", more=HELD),
    "oscillation, linked": Case([WAVE, f"{WAVE}, megacomplex_scale: [m.1, m.2]"], "constant"),
    "oscillation, no irf": Case(
        ["megacomplex: [fast]"], "light", more="clp_constraints: [{type: zero, target: y_cos}]"
    ),
    "pfid": Case([EARLY], "speed of light", SHIFTED, data=(measured(positions=ODD),)),
    "pfid, non-negative": Case([EARLY], "sign", more=HELD, data=(measured(positions=ODD),)),
    "no irf": Case(["megacomplex: [side]"], "grow there"),
    "swept, no loss": Case([f"megacomplex: [kept], {FILLED}: first"], None, f"{GAUSSIAN}, {SWEEP}"),
    "swept, tiny loss": Case([f"megacomplex: [slow], {FILLED}: first"], None, f"{MULTI}, {SWEEP}"),
    "swept, no loss from a pair": Case(
        [f"megacomplex: [swap], {FILLED}: j"], None, f"{GAUSSIAN}, {SWEEP}"
    ),
    "swept, two centres": Case([SIDE], "first centre", f"{MULTI}, {SWEEP}"),
    "closed pair": Case([f"megacomplex: [swap], {FILLED}: first"], "for a -> b -> ground"),
    "chain filled twice": Case(
        [f"megacomplex: [two], {FILLED}: both"],
        "all the input in the first",
        more="clp_constraints: [{type: zero, target: a}]",
    ),
    "weight, open end": Case([SIDE], "open end", more=weight("model_interval: [1, .inf]")),
    "weight, descending": Case(
        [SIDE], "not ascend", more=weight("global_interval: [520, 600]"), data=(DOWN,)
    ),
    "relations in a row": Case(
        ["megacomplex: [side, level], irf: i"],
        "chain is followed",
        more="clp_relations:" + tie("b", "d0_baseline") + tie("a", "b", "[[0, 570]]"),
    ),
    "relation, source absent": Case(
        [f"megacomplex: [lone, level], {FILLED}: j", "megacomplex: [level]"],
        None,
        more="clp_constraints: [{type: zero, target: a, interval: [[0, 550]]}]\nclp_relations:"
        + tie("a", "d1_baseline"),
        data=(measured(positions=W[2:]), measured(1)),
    ),
    "area, descending": Case([SIDE], "not ascend", more=AREA, data=(DOWN,)),
    "area, descending axes that differ": Case(
        [SIDE, SIDE], None, more=AREA, data=(DOWN, measured(1, positions=W[:0:-1]))
    ),
    "area, overlapping": Case([SIDE], "overlap", more=AREA.replace("612", "550") + HELD),
    "area, scaled": Case([f"{SIDE}, scale: m.1"], "scale of 'd0'", more=AREA),
    "area, scaled in part": Case(
        [f"{SIDE}, scale: m.1", SIDE],
        "scale of 'd0'",
        more=AREA,
        data=(measured(), measured(1, positions=W[2:6])),
    ),
    "area, a guide with points of its own": Case(
        [SIDE, "megacomplex: [known]"],
        None,
        more=AREA,
        data=(measured(positions=W[1:]), measured(1, times=np.zeros(1))),
    ),
    "area of an artifact": Case(
        ["megacomplex: [side, spike], irf: i"],
        None,
        more=AREA.replace("source: a", "source: coherent_artifact_1_spike"),
    ),
    "link, scalar coordinate": Case(
        [SIDE, SIDE], "scan and spectral", data=(measured(), measured(1).assign_coords(scan=3))
    ),
    "link, pixels in another group": Case(
        [SIDE, SIDE, f"{SIDE}, group: image"],
        "pixel and spectral",
        more="dataset_groups: {image: {}}",
        data=(measured(), measured(1), measured(2).rename(spectral="pixel")),
    ),
    "link, one unit": Case(
        [SIDE, SIDE], "fitted apart", data=(measured(), in_unit(measured(1), spectral="1/cm"))
    ),
    "link asked for, one unit": Case(
        [SIDE, SIDE],
        None,
        more="dataset_groups: {default: {link_clp: true}}",
        data=(measured(), in_unit(measured(1), spectral="1/cm")),
    ),
    "link, two units": Case(
        [SIDE, SIDE],
        "fitted apart",
        data=(in_unit(measured(), spectral="nm"), in_unit(measured(1), spectral="1/cm")),
    ),
    "link, single precision": Case(
        [SIDE, SIDE],
        "differ by rounding",
        more=AREA,
        data=(
            measured(positions=np.r_[W[:3], ODD[3:]]),
            measured(1, positions=np.r_[W[:3], ODD[3:]].astype(np.float32)),
        ),
    ),
    "link, at the tolerance": Case(
        [SIDE, SIDE],
        "differ by rounding",
        data=(measured(), measured(1, positions=ODD)),
        tolerance=0.1,
    ),
    "link, non-negative beyond the first": Case(
        ["megacomplex: [spike], irf: i", "megacomplex: [spike], megacomplex_scale: [m.1], irf: i"],
        None,
        more=HELD,
        data=(measured(positions=W[:2]), measured(1)),
    ),
    "link, tolerance": Case(
        [SIDE, SIDE],
        None,
        more=AREA + "clp_constraints: [{type: zero, target: a, interval: [[520.2, 560.2]]}]",
        data=(measured(), measured(1, positions=W + 0.5)),
        tolerance=1,
    ),
}
TIED = Case(
    [WAVE],
    None,
    more=AREA.replace("source: a", "source: y_sin") + "clp_relations:" + tie("a", "x_sin"),
)
CLASHING = Case(
    [SIDE, SIDE], None, data=(in_unit(measured(), time="ps"), in_unit(measured(1), time="ns"))
)
WEIGHTED = Case([SIDE], None, more=weight("global_interval: [520, 600], model_interval: [-1, 2]"))
THEIRS = {
    "oscillation": 443.286975,
    "oscillation, two Gaussians": 443.8812412,
    "oscillation, shifted": 443.6983519,
    "oscillation, swept": 464.7191946,
    "oscillation, non-negative": 477.0057773,
    "oscillation, linked": 862.9770278,
    "oscillation, no irf": 504.2517475,
    "pfid": 491.0691789,
    "pfid, non-negative": 501.1621848,
    "no irf": 501.5177277,
    "swept, no loss": 487.2583366,
    "swept, tiny loss": 487.6324699,
    "swept, no loss from a pair": 487.2583366,
    "swept, two centres": 500.5825037,
    "closed pair": 502.3770002,
    "chain filled twice": 516.3094029,
    "weight, open end": 134.2115168,
    "weight, descending": 502.3770002,
    "relations in a row": 512.4257922,
    "relation, source absent": 769.2934421,
    "area, descending": 502.3770002,
    "area, descending axes that differ": 880.7217411,
    "area, overlapping": 512.9093129,
    "area, scaled": 508.4495099,
    "area, scaled in part": 728.1659512,
    "area of an artifact": 471.4799441,
    "link, scalar coordinate": 921.1535842,
    "link, pixels in another group": 1423.569868,
    "link, one unit": 934.4999085,
    "link asked for, one unit": 934.4999085,
    "link, two units": 934.4999085,
    "link, single precision": 955.267138,
    "link, tolerance": 950.7983629,
    "tied": 461.0006717,
    "clashing": 934.4999085,
    "weighted": 409.1951804,
    "plain": 502.3770002,
    "link, at the tolerance": 921.1535842,
    "link, non-negative beyond the first": 561.715279,
    "area, a guide with points of its own": 450.4284224,
}


def start(analysis):
    return analysis.fit(max_iterations=0, stderr="standard")


@pytest.mark.parametrize("name", CASES)
def test_an_exact_import_has_pyglotarans_sum_and_the_default_tells_where_it_has_not(name, tmp_path):
    case, theirs = CASES[name], pytest.approx(THEIRS[name], rel=1e-6)
    vw.from_pyglotaran(case.write(tmp_path), exact=True).save(tmp_path / "saved.yaml")
    assert start(vw.Analysis.load(tmp_path / "saved.yaml")).rss == theirs
    if case.told is None:
        assert start(vw.from_pyglotaran(tmp_path)).rss == theirs
        return
    with warnings.catch_warnings(record=True, action="always") as told:
        assert start(vw.from_pyglotaran(tmp_path)).rss != theirs
    assert any(case.told in (text := str(w.message)) and "exact=True" in text for w in told)


def test_only_an_exact_import_ties_oscillations_and_ignores_units(tmp_path):
    for name, case in {"tied": TIED, "clashing": CLASHING}.items():
        exact = vw.from_pyglotaran(case.write(tmp_path), exact=True)
        assert start(exact).rss == pytest.approx(THEIRS[name], rel=1e-6)
    with pytest.raises(vw.WorkbenchError, match="Its time is in ns"):
        start(vw.from_pyglotaran(tmp_path))


def test_an_exact_import_stays_so_in_a_saved_result(tmp_path):
    name = "oscillation, swept"
    start(vw.from_pyglotaran(CASES[name].write(tmp_path), exact=True)).save(tmp_path / "fit.nc")
    again = start(vw.Result.load(tmp_path / "fit.nc").analysis)
    assert again.rss == pytest.approx(THEIRS[name], rel=1e-6)


@pytest.mark.parametrize("scheme", ["ring", "twins"])
def test_what_no_import_follows_is_told_in_an_exact_one_too(scheme, tmp_path):
    Case([f"megacomplex: [{scheme}], {FILLED}: first"], None).write(tmp_path)
    with pytest.warns(UserWarning, match=rf"megacomplex\.{scheme}: .*no import has its sum"):
        vw.from_pyglotaran(tmp_path, exact=True)


def test_a_link_method_that_pairs_other_points_is_told(tmp_path):
    scheme = CASES["link, tolerance"].write(tmp_path)
    text = scheme.read_text()
    scheme.write_text(text + "clp_link_method: backward")
    assert start(vw.from_pyglotaran(scheme)).rss == pytest.approx(THEIRS["link, tolerance"])
    scheme.write_text(text + "clp_link_method: forward")
    with pytest.warns(UserWarning, match="pairs some otherwise"):
        vw.from_pyglotaran(scheme, exact=True)


def test_positions_that_nearly_agree_ask_for_the_tolerance_of_the_scheme(tmp_path):
    files = tmp_path / "model.yml", tmp_path / "parameters.yml"
    Case([SIDE, SIDE], None).write(tmp_path)
    data = {"d0": measured(), "d1": measured(1, positions=np.r_[W[:3] + 1e-3, W[3:]])}
    with pytest.warns(UserWarning, match=r"dataset\.d1: 3 of its .* 0\.001 .*`tolerance`"):
        assert start(vw.from_pyglotaran(*files, data, exact=True)).linked["d1"] == 5
    assert start(vw.from_pyglotaran(*files, data, tolerance=0)).linked["d1"] == 5
    assert start(vw.from_pyglotaran(*files, data, tolerance=0.1)).linked["d1"] == 8


def saved_result(folder, variables):
    """In the layout of `save_result`, with the files of a Windows computer in its scheme."""
    weights = xr.ones_like(measured())
    weights[:21, 1:6] = 0.3
    stored = {"data": measured(), "weight": weights, "residual": measured(7)}
    stored["fitted_data"] = measured() - measured(7)
    WEIGHTED._replace(data=(xr.Dataset(stored)[variables],)).write(folder)
    (folder / "parameters.yml").rename(folder / "optimized_parameters.yml")
    (folder / "initial_parameters.yml").write_text(VALUES.replace("2.1, 0.5", "3, 0.2"))
    (folder / "scheme.yml").write_text(
        "model: model.yml\nparameters: initial_parameters.yml\ndata:\n  d0: C:\\fits\\d0.nc\n"
        "clp_link_tolerance: 0.0\nmaximum_number_function_evaluations: 7\nresult_path: null\n"
    )
    (folder / "result.yml").write_text(
        "success: true\nscheme: scheme.yml\noptimized_parameters: optimized_parameters.yml\n"
    )


WHOLE, MINIMAL = ["data", "weight", "fitted_data", "residual"], ["fitted_data", "residual"]


@pytest.mark.parametrize("variables", [WHOLE, MINIMAL, ["data", "weight"]])
def test_a_saved_result_starts_at_its_optimum_with_its_weights_once(variables, tmp_path):
    saved_result(tmp_path, variables)
    for path in (tmp_path, tmp_path / "result.yml"):
        assert start(vw.from_pyglotaran(path)).rss == pytest.approx(THEIRS["weighted"])
    assert vw.from_pyglotaran(tmp_path / "scheme.yml").parameters["k_1"].value == 3
    opened = {"d0": xr.load_dataset(tmp_path / "d0.nc", engine="h5netcdf")}
    files = tmp_path / "model.yml", tmp_path / "optimized_parameters.yml"
    assert start(vw.from_pyglotaran(*files, opened)).rss == pytest.approx(THEIRS["weighted"])


def test_new_weights_replace_those_of_a_saved_result(tmp_path):
    saved_result(tmp_path, WHOLE)
    model = tmp_path / "model.yml"
    model.write_text(model.read_text().replace("value: 0.3", "value: 1"))
    with pytest.warns(UserWarning, match="Only those of this model count"):
        analysis = vw.from_pyglotaran(tmp_path)
    assert start(analysis).rss == pytest.approx(THEIRS["plain"])


def test_arguments_take_the_place_of_what_a_scheme_names(tmp_path):
    case = CASES["link, tolerance"]
    scheme = case._replace(tolerance=0).write(tmp_path)
    (tmp_path / "d1.nc").unlink()
    other = (tmp_path / "parameters.yml").rename(tmp_path / "other.yml")
    with pytest.raises(vw.WorkbenchError, match=r"(?s)parameters\.yml.*data\.d1: .*d1\.nc"):
        vw.from_pyglotaran(scheme)
    analysis = vw.from_pyglotaran(scheme, other, {"d1": case.data[1]}, tolerance=1)
    assert start(analysis).rss == pytest.approx(THEIRS["link, tolerance"])


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("model.yml", {}, "give its parameters too"),
        ("absent.yml", {}, r"absent\.yml: .*(no such|not)"),
        ("empty", {}, "no result.yml or scheme.yml"),
        ("misspelt.yml", {}, "line 4: clp_link_tolerence: .*Did you mean 'clp_link_tolerance'"),
        ("scheme.yml", {"tolerance": -1}, "tolerance"),
        ("scheme.yml", {"exact": "no"}, "exact: Expected true or false"),
    ],
)
def test_refusals(tmp_path, name, options, words):
    text = WEIGHTED.write(tmp_path).read_text()
    (tmp_path / "misspelt.yml").write_text(text.replace("tolerance", "tolerence"))
    (tmp_path / "empty").mkdir()
    with pytest.raises(vw.WorkbenchError, match=f"(?i){words}"):
        vw.from_pyglotaran(tmp_path / name, **options)


def test_the_command_line_converts_a_project(tmp_path, monkeypatch, capsys):
    CASES["oscillation"].write(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert main(["convert", "scheme.yml", "corrected.yaml"]) == 0
    assert "Import with --exact for" in capsys.readouterr().err
    files = "--parameters parameters.yml --data d0=d0.nc --tolerance 0.1"
    assert main(f"convert model.yml exact.yaml --exact {files}".split()) == 0
    assert capsys.readouterr().err == ""
    theirs = pytest.approx(THEIRS["oscillation"], rel=1e-6)
    assert start(vw.Analysis.load("exact.yaml")).rss == theirs
    assert start(vw.Analysis.load("corrected.yaml")).rss != theirs
    before = (tmp_path / "model.yml").read_text()
    for refused in ["scheme.yml model.yml", "d0.nc a.csv --exact", ". a.yaml --units time=ps"]:
        assert main(["convert", *refused.split()]) == 2
    assert (tmp_path / "model.yml").read_text() == before

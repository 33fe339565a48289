"""What the examples lack. Each model is written out here in pyglotaran's conventions."""

import numpy as np
import openpyxl
import pytest
import xarray as xr
from scipy.optimize import nnls
from scipy.special import erfc

import varpro_workbench as vw

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

T, W = np.linspace(-1, 8, 61), np.linspace(500, 640, 8)
PARAMETERS = """
k: [2.1, 0.5, 0.13, {non-negative: true}]
j: [0.7, 0.4, 0.2, {vary: false}]
irf: [[c, 0.1], [c2, 0.35], [w, 0.12], [w2, 0.3], [dc, 560], [d1, 0.1], [d2, -0.03], [T, 30]]
m: [1.3, 0.6, -0.7]
s: [[l1, 540], [l2, 600], [w, 50], [skew, 0.3], [n, 18500], [nw, 1500], [f, 60]]
"""
PARTS = """
k_matrix:
  chain: {matrix: {"(b, a)": k.1, "(b, b)": k.3}}
  faster: {matrix: {"(b, b)": k.2}}
  lone: {matrix: {"(a, a)": k.3}}
initial_concentration:
  j: {compartments: [a, b, c], parameters: [j.1, j.2, j.3], exclude_from_normalize: [b]}
shape:
  plain: {type: gaussian, location: s.l1, width: s.w, amplitude: m.1}
  skewed: {type: skewed-gaussian, location: s.l2, width: s.w, skewness: s.skew}
  far: {type: gaussian, location: s.n, width: s.nw}
  flat: {type: one}
megacomplex:
  two: {type: decay, k_matrix: [chain, faster]}
  lone: {type: decay, k_matrix: [lone]}
  side: {type: decay-parallel, compartments: [a, b], rates: [k.1, k.2]}
  row: {type: decay-sequential, compartments: [a, b], rates: [k.1, k.2]}
  spike: {type: coherent-artifact, order: 3}
  level: {type: baseline, dimension: time}
  known: {type: clp-guide, dimension: time, target: b}
  bands: {type: spectral, shape: {a: plain, b: skewed}}
  wide: {type: spectral, shape: {a: far, b: flat}}
  wave: {type: damped-oscillation, labels: [x, y], frequencies: [s.f, s.f], rates: [k.2, m.3]}
  early: {type: pfid, labels: [x], frequencies: [s.l1], rates: [m.3]}
"""
GAUSSIAN = "type: gaussian, center: irf.c, width: irf.w"
AREA = """
clp_penalties:
  - {type: equal_area, source: a, source_intervals: [[505, 565], [612, 700]], target: b,
     target_intervals: [[0, 595]], parameter: m.1, weight: 0.3}
"""


def measured(seed=0, times=T, positions=W):
    values = np.random.default_rng(seed).normal(0.3, 1, (len(times), len(positions)))
    return xr.DataArray(values, {"time": times, "spectral": positions})


def decay(k, center=0.1, sigma=0.12):
    d = T - center
    return np.exp(-k * d + (k * sigma) ** 2 / 2) * erfc((k * sigma**2 - d) / sigma / 2**0.5) / 2


def side(**irf):
    return np.c_[decay(2.1, **irf), decay(0.5, **irf)] / 2


def spike(sigma=0.12):
    d = (T - 0.1) / sigma
    return np.exp(-d * d / 2)[:, None] * np.c_[d**0, -d / sigma, (d * d - 1) / sigma**2]


def band(x, center, width, skew=1e-7):
    argument = np.maximum(1 + 2 * skew * (x - center) / width, 1e-300)
    return np.exp(-np.log(2) * (np.log(argument) / skew) ** 2)


def solved(basis, values):
    amplitudes = np.linalg.lstsq(basis, np.asarray(values))[0]
    return float(((values - basis @ amplitudes) ** 2).sum()), amplitudes


def by_column(basis_at, values):
    return sum(solved(basis_at(w), np.asarray(values)[:, n])[0] for n, w in enumerate(W))


@pytest.fixture
def load(tmp_path):
    def load(*datasets, irf=GAUSSIAN, more="", data=None, parameters=PARAMETERS):
        entries = "".join(f"  d{n}: {{{keys}}}\n" for n, keys in enumerate(datasets))
        other = "type: gaussian, center: irf.c, width: irf.w2"
        text = f"{PARTS}irf: {{i: {{{irf}}}, other: {{{other}}}}}\ndataset:\n{entries}{more}"
        (tmp_path / "model.yml").write_text(text)
        if isinstance(parameters, str):
            (tmp_path / "parameters.yml").write_text(parameters)
            parameters = tmp_path / "parameters.yml"
        data = data or [measured(n) for n in range(len(datasets))]
        given = {f"d{n}": each for n, each in enumerate(data)}
        return vw.from_pyglotaran(tmp_path / "model.yml", parameters, given)

    return load


@pytest.fixture
def start(load, tmp_path):
    """The result at the start values, after a trip through our own format."""

    def start(*datasets, **keys):
        load(*datasets, **keys).save(tmp_path / "saved.yaml")
        return vw.Analysis.load(tmp_path / "saved.yaml").fit(max_iterations=0)

    return start


def curves(result, *names):
    basis = result.datasets["d0"].basis.sel(component=list(names))
    return basis.transpose(..., "time", "component").values


SIDE = "megacomplex: [side], irf: i"
FED = 2.1 / 1.6 * (decay(0.5) - decay(2.1))


def test_later_matrices_win_and_excluded_inputs_stay(start):
    result = start("megacomplex: [two], irf: i, initial_concentration: j")
    expected = np.c_[0.7 / 0.9 * decay(2.1), 0.7 / 0.9 * FED + 0.4 * decay(0.5)]
    assert curves(result, "a", "b") == pytest.approx(expected, abs=1e-10)


def test_parallel_and_sequential(start):
    assert curves(start(SIDE), "a", "b") == pytest.approx(side(), abs=1e-10)
    result = start("megacomplex: [row], irf: i")
    assert curves(result, "a", "b") == pytest.approx(np.c_[decay(2.1), FED], abs=1e-10)


def test_curves_of_one_label_add_up_with_their_scales(start):
    keys = "megacomplex: [side, lone, level], megacomplex_scale: [m.1, m.2, m.3]"
    result = start(f"{keys}, irf: i, initial_concentration: j")
    basis = np.c_[1.3 * side() + np.outer(0.6 * 0.7 / 0.9 * decay(0.13), [1, 0]), -0.7 + 0 * T]
    rss, amplitudes = solved(basis, measured().values)
    assert result.rss == pytest.approx(rss)
    found = result.datasets["d0"].amplitude.sel(component=["a", "b", "d0_baseline"])
    assert found.transpose("component", ...).values == pytest.approx(amplitudes)


SWEPT = np.array([2.1, 0.5])
SWEPT = (np.exp(-SWEPT * (T[:, None] + 29.9)) + np.exp(-SWEPT * (15.1 - T[:, None]))) / (
    1 - np.exp(-30 * SWEPT)
)
DISPERSED = "center: irf.c, width: irf.w, dispersion_center: irf.dc, "
DISPERSED += "center_dispersion_coefficients: [irf.d1, irf.d2]"
MULTI = "type: multi-gaussian, center: [irf.c, irf.c2], scale: [m.1, m.2]"


def dispersed(x, widening=0.0):
    return side(center=0.1 + 0.1 * x - 0.03 * x * x, sigma=0.12 + widening * x)


@pytest.mark.parametrize(
    ("irf", "expected"),
    [
        (
            f"{MULTI}, width: [irf.w, irf.w2]",
            lambda w: (1.3 * side() + 0.6 * side(center=0.35, sigma=0.3)) / 1.9,
        ),
        (
            f"{MULTI}, width: [irf.w], normalize: false",
            lambda w: 1.3 * side() + 0.6 * side(center=0.35),
        ),
        (f"{GAUSSIAN}, backsweep: true, backsweep_period: irf.T", lambda w: side() + SWEPT / 2),
        (f"{GAUSSIAN}, backsweep: false, backsweep_period: irf.T", lambda w: side()),
        (
            f"{GAUSSIAN}, shift: [{'irf.d1, ' * 3}{'irf.d2, ' * 4}irf.d1]",
            lambda w: side(center=0.13 if 550 < w < 630 else 0),
        ),
        (
            f"type: spectral-gaussian, {DISPERSED}, width_dispersion_coefficients: [irf.d2]",
            lambda w: dispersed((w - 560) / 100, -0.03),
        ),
        (
            f"type: spectral-multi-gaussian, {DISPERSED}, model_dispersion_with_wavenumber: true",
            lambda w: dispersed(1e3 / w - 1e3 / 560),
        ),
    ],
)
def test_instrument_responses(start, irf, expected):
    found = np.broadcast_to(curves(start(SIDE, irf=irf), "a", "b"), (len(W), len(T), 2))
    assert found == pytest.approx(np.array([expected(w) for w in W]), abs=1e-10)


def test_a_state_that_hardly_decays_has_no_backsweep(start):
    irf = f"{GAUSSIAN}, backsweep: true, backsweep_period: irf.T"
    result = start(SIDE, irf=irf, parameters=PARAMETERS.replace("2.1, 0.5", "2.1, 1e-6"))
    expected = np.c_[decay(2.1) + SWEPT[:, 0], decay(1e-6)] / 2
    assert curves(result, "a", "b") == pytest.approx(expected, abs=1e-10)


def test_linked_artifacts_share_their_height_not_their_area(start):
    both = "megacomplex: [side, spike], irf: "
    result = start(both + "i", both + "other, scale: m.1")
    basis = np.r_[np.c_[side(), spike()], 1.3 * np.c_[side(sigma=0.3), spike(0.3)]]
    assert result.rss == pytest.approx(solved(basis, np.r_[measured(0), measured(1)])[0])


def test_relation_to_an_artifact(start):
    more = "clp_relations: [{source: coherent_artifact_1_spike, target: a, parameter: m.2}]"
    result = start("megacomplex: [side, spike], irf: i", more=more)
    basis = np.c_[side()[:, 1], spike() + np.outer(0.6 * side()[:, 0], [1, 0, 0])]
    assert result.rss == pytest.approx(solved(basis, measured().values)[0])


def convolved(rate, wavenumber):
    """The cosine and the sine by quadrature. A negative rate lies before time zero."""
    s = np.linspace(0, 10, 20001) * np.sign(rate)
    wave = np.exp(-rate * s + 2j * np.pi * 0.0299792458 * wavenumber * s)
    bell = np.exp(-(((T[:, None] - 0.1 - s) / 0.12) ** 2) / 2)
    total = np.trapezoid(bell * wave, s)
    return np.c_[total.real, total.imag]


@pytest.mark.parametrize("unit", [None, "ns"])
def test_oscillations_and_free_induction_decay(start, unit):
    data = measured()
    data.time.attrs.update({"units": unit} if unit else {})
    with pytest.warns(UserWarning, match="speed of light and adds a constant"):
        result = start("megacomplex: [wave], irf: i", data=[data])
    basis = np.c_[convolved(0.5, 60), convolved(-0.7, 60)]
    assert result.rss == pytest.approx(solved(basis, data.values)[0], rel=1e-6)
    with pytest.warns(UserWarning, match=r"speed of light\."):
        result = start("megacomplex: [early], irf: i", data=[data])
    expected = by_column(lambda w: convolved(-0.7, w - 540)[:, : 1 + (w != 540)], data)
    assert result.rss == pytest.approx(expected, rel=1e-6)


BANDS = np.c_[1.3 * band(W, 540, 50), band(W, 600, 50, 0.3)]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("[bands]", BANDS),
        ("[wide], spectral_axis_scale: 32", np.c_[band(32 * W, 18500, 1500), W**0]),
        (
            "[wide], spectral_axis_inverted: true, spectral_axis_scale: 1.1e7",
            np.c_[band(1.1e7 / W, 18500, 1500), W**0],
        ),
    ],
)
def test_spectral_shapes(start, keys, expected):
    basis = start(f"megacomplex: {keys}").datasets["d0"].basis
    assert basis.transpose("wavelength", "component").values == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("own", "outer", "shapes"),
    [
        ("side", "bands", BANDS),
        ("bands", "side", BANDS),
        ("side", "wide", np.ones((len(W), 1))),
        ("side", "bands, bands", BANDS),
    ],
)
def test_full_model_pairs_every_curve_with_every_shape(start, own, outer, shapes):
    parameters = PARAMETERS.replace("[nw, 1500]", "[nw, 10]")  # puts that band out of reach
    keys = f"megacomplex: [{own}], global_megacomplex: [{outer}], irf: i"
    expected = solved(np.kron(side(), shapes), measured().values.ravel())[0]
    assert start(keys, parameters=parameters).rss == pytest.approx(expected)


def test_constraints_and_relations(start):
    more = """
clp_constraints:
  - {type: only, target: a, interval: [[510, 560], [600, 700]]}
  - {type: zero, target: b, interval: [(530, 570)]}
clp_relations: [{source: a, target: b, parameter: m.2, interval: [[550, 565], [555, 570]]}]
"""

    def basis(w):
        if w == 560:
            return side() @ [[1], [0.6]]
        return side()[:, [w not in (500, 580), w != 540]]

    assert start(SIDE, more=more).rss == pytest.approx(by_column(basis, measured()))


def test_negative_relation_among_nonnegative_amplitudes(start):
    more = """
dataset_groups: {default: {residual_function: non_negative_least_squares}}
clp_relations: [{source: a, target: b, parameter: m.3, interval: [[0, 570]]}]
"""
    bases = [side() @ [[1], [-0.7]] if w < 570 else side() for w in W]
    expected = sum(nnls(b, y)[1] ** 2 for b, y in zip(bases, measured().values.T, strict=True))
    assert start(SIDE, more=more).rss == pytest.approx(expected)


def with_area(basis, values):
    rss, (a, b) = solved(basis, np.asarray(values))
    return rss + (0.3 * (a[[0, 1, 2, 3, 6, 7]].sum() - 1.3 * b[:6].sum())) ** 2


def test_groups_keep_equal_labels_apart(start):
    more = AREA + "dataset_groups: {apart: {link_clp: false}}"
    result = start(SIDE, SIDE, *[f"{SIDE}, group: apart"] * 2, more=more)
    expected = with_area(np.r_[side(), side()], np.r_[measured(0), measured(1)])
    expected += with_area(side(), measured(2)) + with_area(side(), measured(3))
    assert result.rss == pytest.approx(expected)


def test_each_group_has_its_own_residual_function(start):
    more = "dataset_groups: {held: {residual_function: non_negative_least_squares}}"
    expected = solved(side(), measured(0).values)[0]
    expected += sum(nnls(side(), y)[1] ** 2 for y in measured(1).values.T)
    assert start(SIDE, f"{SIDE}, group: held", more=more).rss == pytest.approx(expected)


def test_only_equal_positions_are_linked(start):
    result = start(SIDE, SIDE, data=[measured(), measured(1, positions=W + 0.5)])
    assert result.linked == {"d0": 0, "d1": 0}


def test_guide(start):
    guide = measured(1, times=np.zeros(1))
    result = start(SIDE, "megacomplex: [known], scale: m.2", data=[measured(), guide])
    expected = solved(np.r_[side(), [[0, 0.6]]], np.r_[measured(), guide])[0]
    assert result.rss == pytest.approx(expected)


@pytest.mark.parametrize("in_file", [False, True])
def test_weights_of_the_data_and_of_the_model(start, tmp_path, in_file):
    weight = abs(measured(5))
    weight[3, 2] = 0
    data = xr.Dataset({"data": measured(), "weight": weight.T})
    data.to_netcdf(tmp_path / "given.nc", engine="h5netcdf")
    more = """
weights:
  - {datasets: [d0], global_interval: [528, 572], model_interval: [-0.95, 0.45], value: 0.3}
"""
    result = start(SIDE, more=more, data=[tmp_path / "given.nc" if in_file else data])
    weight = weight.values.copy()
    weight[:11, 1:5] *= 0.3  # each end goes to its nearest point
    pairs = zip(weight.T, measured().values.T, strict=True)
    assert result.rss == pytest.approx(sum(solved(side() * w[:, None], y * w)[0] for w, y in pairs))


def test_parameter_options(load):
    text = """
k:
  - {non-negative: true, max: 9}
  - 2.1
  - [-0.5, {non-negative: false}]
  - [slow, "1e-3", {vary: false}]
irf: [[c, 0.1, {non-negative: true}], [0.12, w, {min: 0.01}]]
deep: {er: [[x, {expr: "arctan($k.1) * $k.slow + 1e-3"}]]}
deep_er: [[x, 1]]
"""
    assert load(SIDE, parameters=text).to_dict()["parameters"] == {
        "k_1": {"value": 2.1, "max": 9},
        "k_2": {"value": -0.5, "min": -np.inf, "max": 9},
        "k_slow": {"value": 0.001, "fixed": True, "min": 0, "max": 9},
        "irf_c": {"value": 0.1, "min": 0},
        "irf_w": {"value": 0.12, "min": 0.01},
        "deep_er_x": {"expression": "atan(k_1) * k_slow + 1e-3"},
        "deep_er_x_2": 1,
    }


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_parameter_tables(load, tmp_path, suffix):
    rows = [
        ["label", "value", "standard_error", "expression", "Maximum", "non_negative", "vary"],
        ["k.1", 2.1, 0.2, "None", 5, True, True],
        ["k.2", 0.7, "None", "$k.1 / 3", "", False, False],
        ["irf.c", 0.1, "", "", "inf", False, False],
        ["irf.w", 0.12],
    ]
    path = tmp_path / f"table.{suffix}"
    if suffix == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        mark = "," if suffix == "csv" else "\t"
        path.write_text("".join(mark.join(map(str, row)) + "\n" for row in rows))
    assert load(SIDE, parameters=path).to_dict()["parameters"] == {
        "k_1": {"value": 2.1, "max": 5},
        "k_2": {"expression": "k_1 / 3"},
        "irf_c": {"value": 0.1, "fixed": True},
        "irf_w": 0.12,
    }


def test_faults_in_a_table_have_their_lines(load, tmp_path):
    (tmp_path / "t.csv").write_text("label,value,vari\nk.1,2\n\nk.2,fast\nk.1,3\nirf.c,0,,7\n")
    with pytest.raises(vw.WorkbenchError) as refusal:
        load(SIDE, parameters=tmp_path / "t.csv")
    for words in ["1: columns.vari: Unknown", "4: k.2.value: Expected", "5: k.1", "6: irf.c: Each"]:
        assert f"t.csv, line {words}" in str(refusal.value)


def test_all_faults_are_told_at_once_with_file_and_line(load):
    parameters = (
        PARAMETERS + "x: [[a, 1, {vari: false}]]\ny: [[a, {expr: $y.b}], [b, {expr: $y.a}]]"
    )
    with pytest.raises(vw.WorkbenchError) as refusal:
        load(
            "megacomplex: [side, sied], irf: i",
            "megacomplex: [side], scael: m.1",
            irf="type: gaussian, center: irf.centre, width: irf.w",
            more="clp_constraint: []\nclp_penalties: [{type: equal_height}]",
            parameters=parameters,
            data=[measured(), measured(), "absent.ascii"],
        )
    line = PARTS.count("\n") + 1
    for words in [
        f"model.yml, line {line}: irf.i.center[0]: There is no parameter 'irf.centre'",
        f"model.yml, line {line + 2}: dataset.d0.megacomplex: There is no megacomplex 'sied'",
        f"model.yml, line {line + 3}: dataset.d1.scael: Unknown key 'scael'. Did you mean 'scale'",
        f"model.yml, line {line + 4}: clp_constraint: Unknown key",
        f"model.yml, line {line + 5}: clp_penalties[0].type: Unknown type 'equal_height'",
        "parameters.yml, line 7: x[0][2].vari: Unknown option",
        "parameters.yml, line 8: y[0]: The link is circular",
        "data.d2: absent.ascii",
        "data.d2: The model has no such dataset",
    ]:
        assert words in str(refusal.value)


RELATION = "{source: a, target: b, parameter: m.1}"


@pytest.mark.parametrize(
    ("dataset", "keys", "words"),
    [
        ("megacomplex: [two], irf: i", {}, "needs an 'initial_concentration'"),
        ("megacomplex: [spike]", {}, "needs an 'irf'"),
        ("megacomplex: [side, bands]", {}, "Give them one 'dimension'"),
        (f"{SIDE}, global_megacomplex: [row]", {}, "must run along the other axis"),
        (f"{SIDE}, megacomplex_scale: [m.1, m.2]", {}, "It has 2 entries"),
        (f"{SIDE}, group: lost", {}, "There is no dataset_groups 'lost'"),
        (SIDE, {"irf": f"{GAUSSIAN}, shift: [m.1]"}, "1 entries for 8 points"),
        (SIDE, {"irf": f"{GAUSSIAN}, backsweep: true"}, "needs a 'backsweep_period'"),
        (SIDE, {"irf": f"{GAUSSIAN}, dispersion_center: irf.dc"}, "Unknown key"),
        (SIDE, {"irf": "type: measured"}, "Unknown type 'measured'"),
        (SIDE, {"more": f"clp_relations: [{RELATION}, {RELATION}]"}, "can follow one other"),
        (SIDE, {"more": "weights: [{datasets: [d7], value: 1}]"}, "no dataset 'd7'"),
        (SIDE, {"more": "clp_constraints: [{type: zero, target: a, interval: [1]}]"}, "intervals"),
        (SIDE, {"parameters": PARAMETERS + "x: [[a, {expr: 'open(1)'}]]"}, "open"),
        (SIDE, {"parameters": PARAMETERS + "x: [[-1, {non-negative: true}]]"}, "outside its"),
        (SIDE, {"parameters": PARAMETERS + "x: [[1, 0.5]]"}, "a label in quotes"),
        (SIDE, {"parameters": ""}, "Expected a list of parameters"),
        (SIDE, {"data": [measured().rename(time="delay")]}, "the data have delay and wavelength"),
        (SIDE, {"data": [measured().values]}, "Expected an xarray"),
        (SIDE, {"data": [measured().to_dataset(name="signal")]}, "no variable 'data'"),
        (
            "megacomplex: [side, wave], irf: i",
            {"more": "clp_relations: [{source: a, target: x_sin, parameter: m.1}]"},
            "oscillation 'x_sin' is not translated",
        ),
    ],
)
def test_refusals(load, dataset, keys, words):
    with pytest.raises(vw.WorkbenchError, match=words):
        load(dataset, **keys)


@pytest.mark.parametrize(
    ("dataset", "more", "words"),
    [
        ("megacomplex: [side]", "", "zero before time 0"),
        (SIDE, "clp_constraints: [{type: zero, target: aa}]", "no component 'aa'"),
        (SIDE, "weights: [{datasets: [d0], model_interval: [1, .inf], value: 2}]", "open end"),
        (f"{SIDE}, scale: m.1", AREA, "allow for the scale of 'd0'"),
        (SIDE, AREA.replace("612", "550"), "intervals overlap"),
        (
            "megacomplex: [side, level], irf: i",
            f"clp_relations: [{RELATION}, {{source: b, target: d0_baseline, parameter: m.1}}]",
            "The chain is followed",
        ),
    ],
)
def test_differences_from_pyglotaran_are_told(load, dataset, more, words):
    with pytest.warns(UserWarning, match=rf"model\.yml, line \d+: .*{words}"):
        load(dataset, more=more)

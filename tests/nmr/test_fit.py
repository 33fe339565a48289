"""Complex data through the term, the fit and the result."""

import json
import re

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import least_squares

import varpro_workbench as vw
from varpro_workbench.analysis.editing.remedies import remedied
from varpro_workbench.results.result import remedies_of

TIMES = 2e-4 + np.arange(256) / 2000
STARTS = {"f": 120.0, "w": 12.0, "g": 9.0, "p": 0.4, "J": 14.0, "h": 1.7, "f2": -300.0, "w2": 25.0}
VOIGT = {"frequency": "f", "linewidth": "w", "gaussian_width": "g", "phase": "p"}
TERMS = [
    {"type": "resonance", "name": "A", **VOIGT, "lines": [["-J", 1], [0, "h"], ["J", 1]]},
    {"type": "resonance", "name": "B", "frequency": "f2", "linewidth": "w2"},
]


def by_hand(f, w, g, p, J, h, f2, w2, a, size, angle, t=TIMES):
    shape = np.exp(-np.pi * w * t - (np.pi * g * t) ** 2 / (4 * np.log(2)) + 1j * p)
    triplet = sum(k * np.exp(2j * np.pi * (f + o) * t) for o, k in [(-J, 1), (0, h), (J, 1)])
    other = size * np.exp(1j * angle + (2j * f2 - w2) * np.pi * t)
    return a * shape * triplet / (2 + h) + other


def noise(shape, size=0.02, seed=1):
    return np.random.default_rng(seed).normal(0, size, (*np.atleast_1d(shape), 2)) @ [1, 1j]


def labelled(values, **others):
    return xr.DataArray(values, [*others.items(), ("time", TIMES, {"units": "s"})])


CLEAN = by_hand(*STARTS.values(), 3.0, 1.5, -2.0)
FID = labelled(CLEAN + noise(256))


def analysis_of(data=FID, terms=TERMS, **keys):
    return vw.Analysis(datasets={"fid": data}, model={"terms": terms}, parameters=STARTS, **keys)


@pytest.fixture(scope="module")
def result():
    return analysis_of().fit()


def test_values_and_errors_are_those_of_the_whole_problem(result):
    def residual(x):
        return (by_hand(*x) - FID.values).view(float)

    peer = least_squares(
        residual, [*STARTS.values(), 3, 1.5, -2], "3-point", xtol=1e-14, ftol=1e-14
    )
    errors = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)) * 2 * peer.cost / (512 - 11))
    lines = result.datasets["fid"]
    ours = [(each.value, each.stderr) for each in result.parameters.values()]
    ours += zip(lines.line_amplitude.values, lines.line_amplitude_stderr.values, strict=True)
    ours.append((lines.line_phase.values[1], lines.line_phase_stderr.values[1]))
    assert (result.points, result.degrees_of_freedom, result.warnings) == (512, 501, [])
    assert result.rss == pytest.approx(2 * peer.cost, rel=1e-9)
    assert (np.abs(np.array(ours)[:, 0] - peer.x) < 1e-3 * errors).all()
    assert np.array(ours)[:, 1] == pytest.approx(errors, rel=1e-4)
    assert lines.line_crlb.values == pytest.approx(100 * errors[8:10] / peer.x[8:10], rel=1e-4)
    assert lines.fitted.values == pytest.approx(by_hand(*peer.x), abs=1e-5)
    assert float((abs(lines.residual) ** 2).sum()) == pytest.approx(result.rss)
    assert [result.parameters[name].unit for name in "fwp"] == ["Hz", "Hz", "rad"]


def test_the_phosphorus_case_holds(reference):
    expected = json.loads((reference / "cases/phosphorus.json").read_text())
    analysis = vw.Analysis.load(reference / "cases/phosphorus.yaml")
    result = analysis.fit(stderr="standard")
    assert analysis.fit(max_iterations=0).rss == pytest.approx(expected["start_rss"], rel=1e-7)
    assert result.rss <= expected["rss"] * (1 + 1e-5)
    assert result.points == expected["points"]
    assert result.degrees_of_freedom == expected["degrees_of_freedom"]
    phase, default = result.parameters["phase"], analysis.fit().datasets["brain"]
    assert abs(phase.value - expected["phase"]) < phase.stderr / 2
    for name, wanted in expected["amplitudes"].items():
        own = result.datasets["brain"].sel(component=name)
        assert abs(own.amplitude - wanted["value"]) < wanted["stderr"] / 2
        assert own.amplitude_stderr == pytest.approx(wanted["stderr"], rel=0.05)
        bound = 100 * wanted["stderr"] / wanted["value"]
        assert default.line_crlb.sel(line=name) == pytest.approx(bound, rel=0.05)
    assert default.line_shift.sel(line="PE") == pytest.approx(result.parameters["shift_PE"].value)


def test_uneven_times_in_any_order_give_the_same_lines():
    times = np.random.default_rng(2).uniform(0, 0.1, 256)
    values = by_hand(*STARTS.values(), 3.0, 1.5, -2.0, times) + noise(256)
    fit = analysis_of(xr.DataArray(values, [("time", times)])).fit()
    assert all(abs(p.value - STARTS[name]) < 4 * p.stderr for name, p in fit.parameters.items())
    assert ["not searched" in each for each in fit.warnings] == [True]


def test_a_line_with_none_of_a_width_keeps_finite_bounds():
    lorentzian = labelled(
        by_hand(*(STARTS | {"g": 0}).values(), 3.0, 1.5, -2.0) + noise(256, seed=3)
    )
    fit = analysis_of(lorentzian).fit()
    assert (fit.parameters["g"].value, fit.parameters["g"].status) == (0, "at bound")
    assert (fit.datasets["fid"].line_crlb < 2).all()


def test_a_simulation_is_the_formula():
    amplitudes = {"A": 3, "B": 1.5 * np.exp(-2j)}
    made = vw.simulate({"terms": TERMS}, STARTS, {"time": TIMES}, amplitudes)
    noisy = vw.simulate({"terms": TERMS}, STARTS, {"time": TIMES}, amplitudes, noise=0.1) - made
    assert made.values == pytest.approx(CLEAN, abs=1e-12)
    assert [noisy.real.std(), noisy.imag.std()] == pytest.approx([0.1, 0.1], rel=0.15)


@pytest.mark.parametrize(("unit", "factor"), [("s", 1), ("ms", 1000)])
def test_a_shift_is_in_ppm_from_the_carrier(unit, factor, refusal):
    alone = labelled(by_hand(*STARTS.values(), 0, 1.5, -2.0) + noise(256))
    data = alone.assign_coords(time=("time", TIMES * factor, {"units": unit}))
    dataset = {"data": data, "prepare": [{"spectrometer": {"mhz": 100, "carrier": 4.7}}]}
    terms = [{"type": "resonance", "name": "B", "shift": "f2", "linewidth": "w2"}]
    starts = {"f2": 1.72, "w2": 25 / factor}
    fit = vw.Analysis(datasets={"fid": dataset}, model={"terms": terms}, parameters=starts).fit()
    assert fit.parameters["f2"].value == pytest.approx(1.7, abs=0.005)
    assert fit.parameters["f2"].unit == "ppm"
    assert fit.datasets["fid"].line_frequency.item() == pytest.approx(-300 / factor, rel=0.002)
    assert "spectrometer" in refusal(analysis_of(terms=terms).fit)


def test_a_series_shares_its_lines_and_may_have_its_own():
    recovery = 1 - 2 * np.exp(-np.array([0.1, 0.4, 1.5, 6]))
    series = labelled(np.outer(recovery, CLEAN) + noise((4, 256)), delay=[0.1, 0.4, 1.5, 6])
    shared = analysis_of(series.T).fit()
    lines = shared.datasets["fid"]
    assert shared.degrees_of_freedom == 4 * 512 - 8 - 4 * 3
    assert lines.line_amplitude.sel(line="A").values == pytest.approx(3 * recovery, abs=0.1)
    assert lines.fitted.dims == ("time", "delay")
    own = analysis_of(series).with_parameters(f2={"per": "delay"}).fit()
    assert own.datasets["fid"].line_frequency.sel(line="B").values == pytest.approx(-300, abs=1)


def test_nonnegative_spares_the_parts_of_a_complex_amplitude(result):
    assert (result.datasets["fid"].amplitude.values[1:] < 0).all()
    assert analysis_of(amplitudes={"nonnegative": True}).fit().rss == pytest.approx(result.rss)


def test_missing_points_and_weights_count_for_both_parts():
    holed = FID.where((FID.time < 0.01) | (FID.time > 0.02))
    rule = {"data": FID, "weights": [{"time": [0.01, 0.02], "factor": 0}]}
    cut = {"data": FID, "prepare": [{"exclude": {"time": [0.01, 0.02]}}]}
    fits = [analysis_of(each).fit() for each in (holed, rule, cut)]
    assert [each.points for each in fits] == [2 * int(holed.notnull().sum())] * 3
    assert [each.rss for each in fits] == pytest.approx([fits[0].rss] * 3)
    assert fits[1].datasets["fid"].weight.values.tolist() == holed.notnull().values.tolist()
    assert [each.warnings for each in fits] == [[]] * 3


@pytest.mark.parametrize("errors", ["traces", "scans", {"baseline": {"time": [0.09, 1]}}])
def test_estimated_noise_is_that_of_each_part(errors):
    scans = labelled(CLEAN + noise((9, 256), 0.3), scan=np.arange(9))
    data = scans if errors == "scans" else scans.mean("scan")
    weights = analysis_of({"data": data, "errors": errors}).fit().datasets["fid"].weight
    assert float(weights.mean()) == pytest.approx(10, rel=0.2)


def test_the_default_errors_allow_for_parts_of_unequal_noise():
    uneven = noise(256).real * 5 + 1j * noise(256).imag
    assert analysis_of(labelled(CLEAN + uneven)).fit().errors_allow_for == ["uneven"]


def test_intervals_of_every_kind_agree(result):
    error = result.parameters["f2"].stderr
    profile, posterior = result.profile("f2"), result.posterior(60).interval("f2")
    assert profile.high - profile.low == pytest.approx(3.93 * error, rel=0.02)
    assert posterior[1] - posterior[0] == pytest.approx(3.93 * error, rel=0.25)
    for kind in ("residual", "parametric"):
        assert result.bootstrap(60, kind=kind).stderr("f2") == pytest.approx(error, rel=0.25)
    sandwich = result.analysis.fit(stderr="sandwich")
    assert sandwich.parameters["f2"].stderr == pytest.approx(error, rel=0.25)
    assert sandwich.datasets["fid"].line_crlb.values == pytest.approx(
        result.datasets["fid"].line_crlb.values
    )


def test_a_saved_result_and_a_saved_analysis_open_again(result, tmp_path):
    result.save(tmp_path / "fit.nc")
    result.analysis.save(tmp_path / "fit.yaml")
    loaded = vw.Result.load(tmp_path / "fit.nc")
    assert loaded.datasets["fid"].equals(result.datasets["fid"])
    for analysis in (loaded.analysis, vw.Analysis.load(tmp_path / "fit.yaml")):
        assert analysis.datasets["fid"].data.equals(FID)
        assert analysis.fit().rss == pytest.approx(result.rss)


def test_the_verdict_finds_a_missing_line_and_spoilt_first_points():

    small = 0.06 * np.exp((2j * 610 - 15) * np.pi * TIMES + 0.4j)
    spoilt = np.where(np.arange(256) < 2, 1j, 0)
    for fault, words in [(small, r"left in the residual at 6[01]\d"), (spoilt, "first points")]:
        fit = analysis_of(FID + fault).fit()
        assert re.search(words, fit.warnings[0])
        assert remedied(fit.analysis, remedies_of(fit)[0]).fit().warnings == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"data": FID.real}, "complex: true"),
        ({"terms": [*TERMS, {"type": "offset"}]}, "This term is real"),
        ({"fit": {"noise": "poisson"}}, "give 'gaussian'"),
        ({"fit": {"noise": "correlated"}}, "give 'gaussian'"),
        ({"data": {"data": FID, "errors": "counts"}}, "takes real numbers"),
        ({"data": {"data": FID, "errors": FID}}, "takes real numbers"),
        ({"data": {"data": FID, "sampling": "bins"}}, "sampled at points"),
    ],
)
def test_what_cannot_hold_for_complex_data_is_refused(change, words, refusal):
    assert words in refusal(lambda: analysis_of(**change).fit())

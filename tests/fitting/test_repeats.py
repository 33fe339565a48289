"""The mean of repeat scans: its weights, its errors and its bootstrap."""

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from benchmarks import verdict_study
from tests import scenario as s
from varpro_workbench.data.repeats import repeats_of
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import Solver
from varpro_workbench.results.result import solution_of

TIMES, COLOURS = s.TIMES[::2], s.WAVELENGTHS[10:40:2]
MEAN = {"average": {"scan": "all"}}


def flicker(random, size):
    return s.labelled(
        size * np.outer(random.normal(size=100), np.cos(COLOURS / 150)), TIMES, COLOURS
    )


def scans(count=6, noise=0.002, moving=0.0, shared=0.0, seed=0):
    """With `moving`, the first rate, time zero and the amplitude differ from scan to scan."""
    random, each = np.random.default_rng(seed), []
    for _ in range(count):
        k1, t0, gain = moving * random.normal(size=3)
        clean = s.measurement(0, 0, TIMES, COLOURS, k1=0.5 + k1, t0=t0 / 2) * (1 + gain)
        each.append(clean + noise * random.normal(size=clean.shape) + flicker(random, shared))
    return xr.concat(each, "scan")


def fit(data, prepare=(), errors="scans", **options):
    return s.analysis(data, dataset={"errors": errors, "prepare": prepare}).fit(**options)


@pytest.mark.parametrize("count", [2, 9])
def test_the_errors_are_those_of_the_mean(count):
    noise = np.geomspace(0.001, 0.02, 15) * np.linspace(1, 1.5, 100)[:, None]
    data = scans(count, noise)
    data[0, 30:70, :5] = np.nan
    result = fit(data, errors_are="absolute")
    found = result.datasets["s"]
    np.testing.assert_allclose(found.data, data.mean("scan"))
    ratio = (found.weight * noise / np.sqrt(data.count("scan"))).to_numpy()
    assert ratio.mean() == pytest.approx(1, abs=0.05)
    assert ratio[30:70, :5].mean() == pytest.approx(1, abs=0.12)
    assert ratio.std() < 0.15
    assert result.reduced_chi_square == pytest.approx(1, abs=0.13)


def test_the_steps_after_the_mean_act_on_each_scan():
    later = [
        {"subtract_baseline": {"time": [-2, -1]}},
        {"subtract": s.measurement(1, 0.1, TIMES, COLOURS)},
        {"bin": {"time": 2}},
        {"multiply": 1000},
        {"convert": {"wavelength": "1/cm"}},
    ]
    data, first = scans(4), {"exclude": {"scan": [1, 1]}}
    found = repeats_of(vw.Dataset(data=data, prepare=[first, MEAN, *later]), False)
    each = np.array([vw.Dataset(data=data[n], prepare=later).prepared() for n in (0, 2, 3)])
    np.testing.assert_allclose(found.changes, (each - each.mean(axis=0)) / 6**0.5, atol=1e-6)
    assert found.scans.tolist() == [0, 2, 3]


def test_a_mask_after_the_mean_goes_by_the_mean_and_merged_points_keep_their_count():
    data = scans(8, 0.01)
    data[:4, :50] = np.nan
    steps = [{"average": {"scan": "all", "wavelength": 3}}, {"mask": {"above": 0.7}}]
    found = fit(data, steps).datasets["s"]
    ratio = found.weight * 0.01 / np.sqrt(3 * data.count("scan")[:, 0].to_numpy()[:, None])
    ratio = ratio.where(found.data.notnull())
    assert found.data.isnull().any()
    assert [ratio[:50].mean(), ratio[50:].mean()] == pytest.approx([1, 1], abs=0.1)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (scans(1)[0], "join: {scan"),
        (scans(1), "two or more repeats"),
        (xr.concat([scans(1)] * 3, "scan"), "copies of one"),
    ],
)
def test_data_without_repeats_are_refused(data, words):
    with pytest.raises(vw.WorkbenchError, match=r"datasets\.s\.errors") as refusal:
        fit(data)
    assert words in str(refusal.value)


def test_the_errors_are_the_scatter_of_each_scan_s_own_fit_where_that_is_larger():
    data = scans(moving=0.01)
    each = [s.analysis(scan).fit(stderr="standard") for scan in data]
    result, alone = fit(data, [MEAN], None), s.analysis(data.mean("scan")).fit()

    def check(get, name):
        shown = np.std([get(one).value for one in each], axis=0, ddof=1) / np.sqrt(len(each))
        np.testing.assert_allclose(get(result).stderr, np.maximum(shown, get(alone).stderr), 0.05)
        assert (shown > 2 * get(alone).stderr).any(), name

    check(lambda r: r.parameters["k1"], "a parameter")
    check(lambda r: r.derive("k1 + 2 * t0"), "a derived value")
    check(lambda r: r.lifetimes["s"], "the lifetimes")
    shown = np.std([r.datasets["s"].amplitude for r in each], axis=0, ddof=1) / np.sqrt(6)
    plain = alone.datasets["s"].amplitude_stderr
    np.testing.assert_allclose(
        result.datasets["s"].amplitude_stderr, np.maximum(shown, plain), 0.05
    )
    assert result.parameters["k2"].stderr >= alone.parameters["k2"].stderr
    assert "scatter between scans" in repr(result)
    profile = result.profile("k1")
    assert profile.high - profile.low == pytest.approx(3.92 * result.parameters["k1"].stderr, 0.02)
    assert np.linalg.eigvalsh(result.correlation).min() > 0
    standard = fit(data, [MEAN], None, stderr="standard")
    assert standard.errors_allow_for == []
    np.testing.assert_allclose(
        standard.covariance, alone.analysis.fit(stderr="standard").covariance, 1e-4
    )


def test_a_generalised_fit_s_errors_are_those_of_its_refits():
    result = fit(scans(moving=0.02, shared=0.01), noise="correlated")
    solution, refits = solution_of(result), []
    (block,), projection = solution.problem.blocks, solution.solver.projection
    for change in solution.binding.traces["s"].repeats.changes:
        moved = projection.with_blocks([type(block)(**vars(block) | {"data": block.data + change})])
        solver = Solver(solution.binding, solution.solver.options.replace(stderr="standard"), moved)
        refit = Solution(solver, solver.descend(solver.evaluate(solution.x)))
        refits.append((refit.x - solution.x, refit.combine("s")[0] - solution.combine("s")[0]))
    x, amplitudes = (np.linalg.norm(each, axis=0) for each in zip(*refits, strict=True))
    np.testing.assert_allclose(solution.stderr[[0, 2]], x[[0, 2]], 0.05)
    ratio = solution.combine("s")[1] / amplitudes
    assert ratio.min() > 0.95
    assert np.median(ratio) == pytest.approx(1, abs=0.03)


def test_correlated_noise_is_taken_from_the_scans():
    solution = solution_of(fit(scans(shared=0.01), [MEAN], None, noise="correlated"))
    projection = solution.solver.projection
    shapes, own = projection.loadings[0], 1 / projection.weights[0].mean(axis=1)
    found = np.outer(own, own) * (np.eye(15) + shapes @ shapes.T) * solution.variance
    true = (0.002**2 * np.eye(15) + 1e-4 * np.outer(*[np.cos(COLOURS / 150)] * 2)) / 6
    np.testing.assert_allclose(np.linalg.eigvals(np.linalg.solve(true, found)).real, 1, atol=0.35)
    assert solution.solver.noise_unknowns == 0


@pytest.mark.parametrize("count", [2, 5])
def test_a_bootstrap_of_scans_gives_the_error_of_their_mean(count):
    data = scans(count, moving=0.02)
    each = [s.analysis(scan).fit().parameters["k1"].value for scan in data]
    refits = fit(data, [MEAN], None).bootstrap(150, kind="scans")
    assert refits.stderr("k1") == pytest.approx(np.std(each, ddof=1) / np.sqrt(count), rel=0.14)


def test_a_bootstrap_of_scans_needs_some():
    with pytest.raises(vw.WorkbenchError, match="'s' is no mean of two or more scans"):
        fit(scans(1)[0], errors=None).bootstrap(kind="scans")


@pytest.mark.parametrize(
    ("noise", "kind"),
    [("gaussian", "residual"), ("correlated", "residual"), ("correlated", "parametric")],
)
def test_a_bootstrap_keeps_the_noise_that_traces_share(noise, kind):
    result = fit(scans(1, shared=0.01, seed=2)[0], errors=None, noise=noise)
    assert "drifting" not in result.errors_allow_for
    refits = result.bootstrap(40, kind=kind)
    for name in ("k1", "k2"):
        assert refits.stderr(name) == pytest.approx(result.parameters[name].stderr, rel=0.4)
    ratio = refits.amplitude_stderr["s"] / result.datasets["s"].amplitude_stderr
    assert ratio.median() == pytest.approx(1, abs=0.3)


def test_a_bootstrap_keeps_a_drift():
    random = np.random.default_rng(0)
    drift = flicker(random, 0.03).rolling(time=8, min_periods=1).sum() / 8
    result = fit(scans(1)[0] + drift, errors=None)
    assert "drifting" in result.errors_allow_for
    spread = result.bootstrap(40).amplitude_stderr["s"]
    plain = result.analysis.fit(stderr="standard").datasets["s"].amplitude_stderr
    assert (spread / plain).median() > 1.5


@pytest.mark.parametrize(
    ("study", "scatter"), [("White, baseline subtracted", 0.56), ("Shared and drifting", 3.4)]
)
def test_a_bootstrap_has_the_scatter_of_new_measurements(study, scatter):
    """That of k2 in per cent, over the 400 draws of the study of coverage."""
    fits = [verdict_study.fit(verdict_study.signal(), study, s, stderr="standard") for s in (0, 1)]
    found = np.mean([each.bootstrap(30).stderr("k2") for each in fits])
    assert found / 0.05 * 100 == pytest.approx(scatter, rel=0.25)


def test_a_bootstrap_says_when_it_is_narrower_than_the_errors():
    result = verdict_study.fit(verdict_study.signal(), "Shared", 0)
    with pytest.warns(UserWarning, match="k2.* quote the larger"):
        refits = result.bootstrap(20, kind="parametric")
    assert refits.warnings[0] in repr(refits)
    assert result.bootstrap(20).warnings == []


def test_a_saved_fit_keeps_its_scans(tmp_path):
    result = fit(scans(3, moving=0.01))
    result.save(tmp_path / "fit.nc")
    again = vw.Result.load(tmp_path / "fit.nc").analysis.fit()
    assert again.parameters["k1"].stderr == pytest.approx(result.parameters["k1"].stderr, 1e-3)
    assert "errors: scans" in again.analysis.to_yaml()


def test_a_folder_of_scans(tmp_path):
    data = scans(3)
    for number, scan in zip((1, 2, 10), data, strict=True):
        vw.write(scan[: 90 if number == 2 else 100], tmp_path / f"dye_{number}.csv")
    data[1, 90:] = np.nan
    found = vw.read(tmp_path)
    assert (found.dims, found.scan.values.tolist()) == (data.dims, [1, 2, 10])
    np.testing.assert_allclose(found, data)
    np.testing.assert_allclose(
        vw.Dataset(file=tmp_path, errors="scans").prepared(), data.mean("scan")
    )
    assert vw.read(tmp_path, axes=["pH", "time", "wavelength"]).dims[0] == "pH"
    vw.write(data[0, :, 0].drop_vars("wavelength"), tmp_path / "dye_11.csv")
    with pytest.raises(vw.WorkbenchError, match=r"dye_11\.csv"):
        vw.read(tmp_path)

import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.stats import exponnorm

import varpro_workbench as vw
from varpro_workbench.gcms.detector import Noise

WHOLE = (0, 59)


@pytest.fixture(scope="module")
def pair(scene):
    """A fifth of a width apart. One run lacks the first, and two are shifted."""
    runs = {
        "a": scene.run((0, 25, 2e5), (1, 26, 1e5), seed=1),
        "b": scene.run((0, 27, 1e5), (1, 28, 3e5), seed=2),
        "c": scene.run((1, 24.5, 2e5), seed=3),
    }
    return vw.gcms.fit_window(runs, WHOLE)


def test_co_eluting_compounds_are_counted_and_resolved(scene, pair):
    table = pair.compounds.table
    assert scene.match(table["spectrum"], [0, 1]) > 0.999
    np.testing.assert_allclose(table["area"], [[2e5, 1e5, 0], [1e5, 3e5, 2e5]], atol=6e3)
    assert table["detected"].values.tolist() == [[True, True, False], [True] * 3]
    assert all("errors may be too small" in note for note in table["note"].values)
    shifts = pair.result.parameters["shift"].value
    np.testing.assert_allclose(shifts, [0, 2, -1.5], atol=0.03)
    np.testing.assert_allclose(
        table["apex_time"][1] - table["retention_time"][1], shifts, atol=1e-3
    )


def test_masses_that_are_always_zero_get_zero_and_harm_nothing(scene, pair):
    assert not pair.compounds.table["spectrum"][:, scene.mz % 4 == 0].any()
    run = scene.run((0, 25, 2e5), baseline=0)
    term = {"type": "peak", "name": "A", "center": "at", "fwhm": "fwhm", "tail": "tail"}
    keys = {"model": {"terms": [term]}, "amplitudes": {"nonnegative": True}}
    keys["parameters"] = {"at": 24, "fwhm": 4, "tail": 2}
    full, part = (
        vw.Analysis(datasets={"run": data}, **keys).fit().datasets["run"]["amplitude"]
        for data in (run, run[:, scene.mz % 4 > 0])
    )
    assert not full[scene.mz % 4 == 0].any()
    np.testing.assert_allclose(full[scene.mz % 4 > 0], part, rtol=1e-5, atol=1e-6)


def test_the_window_is_an_ordinary_analysis(pair, tmp_path):
    pair.result.analysis.save(tmp_path / "window.yaml")
    again = vw.Analysis.load(tmp_path / "window.yaml").fit(max_iterations=0)
    assert again.rss == pytest.approx(pair.result.rss, rel=1e-9)
    np.testing.assert_allclose(
        again.datasets["b"]["fitted"], pair.samples["b"]["fitted"], atol=1e-6
    )


def test_refined_profiles_are_weighted_nnls_of_each_scan(pair):
    own, arrays = pair.samples["a"], pair.result.datasets["a"]
    spectra = arrays["amplitude"].sel(component=["peak1", "peak2"]).values
    rows = zip((own["data"] - own["baseline"]).values, arrays["weight"].values, strict=True)
    wanted = [nnls(spectra * w[:, None], row * w)[0] * spectra.sum(axis=0) for row, w in rows]
    np.testing.assert_allclose(own["refined"], wanted, atol=1e-5)


def test_peaks_can_be_given_added_and_removed(scene, pair):
    one = pair.without_peak(1)
    assert len(one.compounds) == 1
    two = one.with_peak(25)
    assert scene.match(two.compounds.table["spectrum"], [0, 1]) > 0.999
    assert len(one.without_peak(1).compounds) == 0
    run = scene.run((0, 20, 1e5), (1, 30, 1e5))
    given = vw.gcms.fit_window(run, WHOLE, peaks=[31, 19]).compounds.table
    np.testing.assert_allclose(given["area"], 1e5, rtol=0.02)


def test_errors_of_areas_match_their_scatter(scene):
    tables = [
        vw.gcms.fit_window(
            [scene.run((0, 25, 1e5), seed=n), scene.run((0, 26, 3e4), seed=100 + n)], WHOLE
        ).compounds.table
        for n in range(20)
    ]
    pulls = np.array([(own["area"] - [1e5, 3e4]) / own["area_stderr"] for own in tables])
    assert pulls.shape == (20, 1, 2)
    assert 0.7 < np.sqrt(np.mean(pulls**2)) < 1.4


@pytest.mark.parametrize("side", [1, -1])
def test_tailing_and_fronting_peaks_are_one_compound(scene, side):
    shape = exponnorm.pdf(side * (scene.time - 30), 2, -4, 1.5)
    window = vw.gcms.fit_window(scene.counted(np.outer(shape, 1e6 * scene.spectra[0])), WHOLE)
    assert window.compounds.table["area"].item() == pytest.approx(1e6, rel=0.01)
    assert window.result.parameters["tail1"].value == pytest.approx(3 * side, rel=0.02)


def test_a_long_second_tail_is_no_second_compound(scene):
    shape = 0.7 * scene.shape(15) + 0.3 * exponnorm.pdf(scene.time, 4, 15, 2)
    window = vw.gcms.fit_window(scene.counted(np.outer(shape, 1e6 * scene.spectra[0])), WHOLE)
    assert window.compounds.table["area"].item() == pytest.approx(1e6, rel=0.01)
    assert window.result.parameters["share1"].value == pytest.approx(0.3, abs=0.03)


def test_isomers_with_a_valley_between_them_stay_apart(scene):
    table = vw.gcms.fit_window(scene.run((0, 22, 2e5), (0, 30, 1e5)), WHOLE).compounds.table
    np.testing.assert_allclose(table["area"][:, 0], [2e5, 1e5], rtol=0.03)


def test_a_peak_may_be_wider_in_one_run(scene):
    wide = np.outer(exponnorm.pdf(scene.time, 0.5, 25, 3.2), 5e5 * scene.spectra[0])
    window = vw.gcms.fit_window([scene.run((0, 25, 1e5)), scene.counted(wide + 5)], WHOLE)
    np.testing.assert_allclose(window.compounds.table["area"], [[1e5, 5e5]], rtol=0.02)


@pytest.mark.parametrize("level", [None, 9000])
def test_clipped_ions_are_rebuilt_from_their_flanks(scene, level):
    run = scene.run((0, 25, 1e6))
    clipped = run.clip(max=9000)
    assert clipped.sum() < 0.85 * run.sum()
    table = vw.gcms.fit_window(clipped, WHOLE, saturation=level).compounds.table
    assert table["area"].item() == pytest.approx(1e6, rel=0.01)
    assert scene.match(table["spectrum"], [0]) > 0.9999
    assert table["note"].item() == "Saturated in run1."


def test_outliers_and_gaps_do_not_move_the_answer(scene):
    clean = scene.run((0, 25, 2e5))
    run, strongest = clean.copy(), scene.spectra[0].argmax()
    run[40, 5] += 1e5
    run[26, strongest] *= 2
    run[23] = run[50:, 7] = np.nan
    window = vw.gcms.fit_window(run, WHOLE)
    doubted = window.samples["run1"]["doubted"]
    assert doubted.sel(time=40, mz=45)
    assert doubted.sel(time=26, mz=scene.mz[strongest])
    assert doubted.sum() < 10
    wanted = vw.gcms.fit_window(clean, WHOLE).compounds.table["area"].item()
    assert window.compounds.table["area"].item() == pytest.approx(wanted, rel=0.003)
    trusting = vw.gcms.fit_window(run, WHOLE, outliers=None).compounds.table["area"].item()
    assert trusting > 1.005 * wanted


def test_a_window_may_be_open_and_a_run_may_be_missing_from_it(scene):
    run = scene.run((0, 25, 2e5))
    table = vw.gcms.fit_window([run, run * np.nan], (-np.inf, np.inf)).compounds.table
    assert table["area"].sel(sample="run1").item() == pytest.approx(2e5, rel=0.01)
    assert vw.gcms.resolve([run, run * np.nan]).table["area"][0, 1].isnull()


def test_weights_by_mass(scene):
    rules = [{"mz": [41, 41], "factor": 0.1}, {"mz": [90, 99], "factor": 0}]
    plain, weighted = (
        vw.gcms.fit_window(scene.run((0, 25, 2e5)), WHOLE, weights=own).result.datasets["run1"]
        for own in ([], rules)
    )
    assert weighted["mz"].max() < 90
    ratio = (weighted["weight"] / plain["weight"]).median("time")
    assert ratio.sel(mz=41) / ratio.sel(mz=42) == pytest.approx(0.1, rel=0.02)


def test_a_sloping_baseline_of_each_run_is_no_compound(scene):
    slope = np.outer(np.linspace(0, 3000, 60), scene.spectra[0] + scene.spectra[2])
    runs = [scene.run((0, 25, 5e4), baseline=own) for own in (slope, slope[::-1])]
    areas = vw.gcms.fit_window(runs, WHOLE).compounds.table["area"]
    np.testing.assert_allclose(areas, [[5e4, 5e4]], rtol=0.03)


@pytest.mark.parametrize(("signal", "time"), [(1e9, 1), (1e-9, 1), (1, 1e-3), (1, 1e4)])
def test_units_do_not_matter(scene, signal, time):
    run = scene.run((0, 22, 2e5), (1, 26, 1e5))
    plain = vw.gcms.resolve(run).table
    scaled = vw.gcms.resolve((run * signal).assign_coords(time=run["time"] * time)).table
    for key in ("area", "area_stderr"):
        np.testing.assert_allclose(scaled[key] / signal / time, plain[key], rtol=0.01)


def test_noise_is_measured():
    random = np.random.default_rng(0)
    ions = Noise.measured(20.0 * random.poisson(np.geomspace(5, 500, 30), (400, 30)))
    assert ions.gain == pytest.approx(20, rel=0.1)
    steady = Noise.measured(random.normal(0, 3, (400, 30)))
    assert steady.of(np.array([0.0, 100]), 0) == pytest.approx(3, rel=0.2)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"window": (100, 200)}, "holds 0 scans"),
        ({"window": 5}, "window"),
        ({"peaks": [70]}, "outside the window"),
        ({"peaks": 25}, "list of times"),
        ({"treshold": 5}, "Did you mean 'threshold'"),
        ({"weights": [{"time": [0, 1], "factor": 2}]}, "masses only"),
        ({"weights": [{"mz": [0, 999], "factor": 0}]}, "No mass is left"),
    ],
)
def test_refusals(scene, keys, words):
    with pytest.raises(vw.WorkbenchError, match=words):
        vw.gcms.fit_window(scene.run((0, 25, 1e5)), **{"window": WHOLE} | keys)

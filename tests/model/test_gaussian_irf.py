import numpy as np
import pytest

from tests.model.harness import Bench, blurred, close, decays, gaussian, populations, rate_matrix
from varpro_workbench.errors import WorkbenchError

TIMES = np.concatenate([np.linspace(-1, 1, 21), np.geomspace(1.2, 60, 8)])
IRF = {"type": "gaussian", "center": "t0", "sigma": "s"}
TWO = [{"type": "parallel", "rates": ["k1", "k2"]}]


def test_parallel_decays():
    def truth(k1, k2, t0, s):
        return blurred(decays(k1, k2), TIMES, t0, s)

    Bench({"irf": IRF, "terms": TWO}, TIMES).check(truth, k1=5.0, k2=0.05, t0=0.1, s=0.15)


def test_times_in_any_order():
    times = np.random.default_rng(0).permutation(np.append(TIMES, -30))

    def truth(k1, k2, t0, s):
        return blurred(decays(k1, k2), times, t0, s)

    Bench({"irf": IRF, "terms": TWO}, times).check(truth, k1=50.0, k2=0.05, t0=0.1, s=0.05)


def test_lifetimes_and_fwhm():
    def truth(tau, w):
        return blurred(decays(1 / tau), TIMES, 0.0, w / np.sqrt(8 * np.log(2)))

    irf = {"type": "gaussian", "center": 0, "fwhm": "w"}
    terms = [{"type": "parallel", "lifetimes": ["tau"]}]
    Bench({"irf": irf, "terms": terms}, TIMES).check(truth, tau=3.0, w=0.3)


@pytest.mark.parametrize("k2", [0.05, 2.0, 2.0 + 1e-9, 2.01])
def test_a_chain(k2):
    def truth(k1, k2, t0, s):
        matrix = rate_matrix("AB", {"A -> B": k1, "B -> ground": k2})
        return blurred(lambda t: populations(matrix, [1, 0], t), TIMES[::3], t0, s)

    terms = [{"type": "sequential", "rates": ["k1", "k2"]}]
    Bench({"irf": IRF, "terms": terms}, TIMES[::3]).check(truth, k1=2.0, k2=k2, t0=0.1, s=0.15)


def test_dispersion_of_centre_width_and_rate():
    x = np.array([-1.0, 0.0, 0.5, 2.0])

    def truth(k1, k2, t0, s, chirp, wider):
        each = [
            blurred(decays(k1, k2 * (3 + at)), TIMES, t0 + chirp * at**2, s + wider * at)
            for at in x
        ]
        return np.array(each)

    irf = {"type": "gaussian", "center": "t0 + chirp * x**2", "sigma": "s + wider * x"}
    terms = [{"type": "parallel", "rates": ["k1", "k2 * (3 + x)"]}]
    bench = Bench({"irf": irf, "terms": terms}, TIMES, columns={"x": x})
    bench.check(truth, k1=30.0, k2=0.05, t0=0.1, s=0.1, chirp=-0.2, wider=0.02)


def test_artifact_offset_and_function_beside_decays():
    def truth(k1, k2, t0, s, b):
        bell, z = gaussian(TIMES, t0, s), (TIMES - t0) / s
        others = [bell, -z / s * bell, (z * z - 1) / s**2 * bell, TIMES**0, np.sin(b * TIMES)]
        return np.vstack([blurred(decays(k1, k2), TIMES, t0, s), others])

    terms = [
        *TWO,
        {"type": "artifact", "derivatives": 2},
        {"type": "offset"},
        {"type": "function", "name": "drift", "expression": "sin(b * time)"},
    ]
    bench = Bench({"irf": IRF, "terms": terms}, TIMES)
    bench.check(truth, k1=5.0, k2=0.05, t0=0.1, s=0.4, b=0.1)


def test_backsweep():
    def truth(k1, k2, t0, s, T):
        k, d = np.array([[k1], [k2]]), TIMES - t0
        swept = (np.exp(-k * (d + T)) + np.exp(-k * (T / 2 - d))) / (1 - np.exp(-k * T))
        return blurred(decays(k1, k2), TIMES, t0, s) + swept

    bench = Bench({"irf": {**IRF, "backsweep_period": "T"}, "terms": TWO}, TIMES)
    bench.check(truth, k1=5.0, k2=0.01, t0=0.1, s=0.15, T=200.0)


@pytest.mark.parametrize("slow", [0.0, 1e-12, 4e-6])
def test_pyglotarans_backsweep_follows_each_centre_and_leaves_slow_decays_out(slow):
    def truth(k1, k2, t0, s, T, lag, area):
        def one(center):
            d = TIMES - center
            swept = (np.exp(-k1 * (d + T)) + np.exp(-k1 * (T / 2 - d))) / (1 - np.exp(-k1 * T))
            fed = np.array([[1, 0], [-k1 / (k1 - k2), k1 / (k1 - k2)]])
            return fed @ (blurred(decays(k1, k2), TIMES, center, s) + np.outer([1, 0], swept))

        return (one(t0) + area * one(t0 + lag)) / (1 + area)

    irf = {**IRF, "backsweep_period": "T", "backsweep_as_pyglotaran": True}
    irf["extra"] = [{"area": "area", "shift": "lag"}]
    bench = Bench({"irf": irf, "terms": [{"type": "sequential", "rates": ["k1", "k2"]}]}, TIMES)
    values = {"k1": 0.02, "k2": slow, "t0": 0.1, "s": 0.15, "T": 200.0, "lag": 0.6, "area": 0.4}
    bench.check(truth, steps={"k2": 1e-5}, **values)


def test_an_oscillation_with_a_delay_and_an_offset():
    def truth(k, f, t0, s, lag, level):
        def wave(t):
            return np.exp(-k * t) * np.array([np.cos(2 * np.pi * f * t), np.sin(2 * np.pi * f * t)])

        return blurred(wave, TIMES, t0 + lag, s) + level

    term = {"type": "oscillation", "name": "o", "rate": "k", "frequency": "f"}
    bench = Bench({"irf": IRF, "terms": [term | {"delay": "lag", "offset": "level"}]}, TIMES)
    bench.check(truth, k=0.8, f=0.3, t0=0.1, s=0.15, lag=-0.2, level=0.5)


def test_decays_that_run_on_before_time_zero():
    assert TIMES.min() < 0
    bench = Bench({"terms": TWO, "runs_before_zero": True}, TIMES)
    bench.check(lambda k1, k2: np.exp(-np.outer([k1, k2], TIMES)), k1=0.8, k2=0.01)


@pytest.mark.parametrize("key", ["period", "backsweep_period"])
def test_a_rate_of_zero_cannot_repeat(key):
    with pytest.raises(WorkbenchError, match=f"irf.{key}.*never decays"):
        Bench({"irf": {**IRF, key: 200}, "terms": TWO}, TIMES).curves(k1=1, k2=0, t0=0, s=0.1)


def test_a_very_fast_rate_and_a_rate_of_zero():
    times = np.concatenate([[-50, -20], np.linspace(-5, 5, 21), [50, 1000]])
    curves = Bench({"irf": IRF, "terms": TWO}, times).curves(k1=100, k2=0, t0=0, s=0.5)
    expected = blurred(decays(100, 0), times, 0, 0.5, graded=8)
    close(curves[0], expected[0], 1e-10)
    close(curves[1], expected[1], 1e-10)
    assert curves[1, -1] == 1

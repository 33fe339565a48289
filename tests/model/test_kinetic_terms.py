"""Oscillations, stretched exponentials, anisotropy and second-order steps."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.model.harness import Bench, blurred, close, gaussian
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.model.irf import measured_shape

TIMES = np.concatenate([np.linspace(-1, 1, 11), np.geomspace(1.3, 200, 9)])
IRF = {"type": "gaussian", "center": "t0", "sigma": "s"}
LIGHT = 0.0299792458  # cm/ps


def ringing(k, f):
    return lambda t: np.exp(-k * t) * [np.cos(2 * np.pi * f * t), np.sin(2 * np.pi * f * t)]


@pytest.mark.parametrize(("k", "f"), [(0.5, 1.0), (0.0, 0.3), (2.0, 0.0), (30.0, 4.0)])
def test_an_oscillation(k, f):
    term = {"type": "oscillation", "name": "o", "rate": "k", "frequency": "f"}
    bench = Bench({"irf": IRF, "terms": [term]}, TIMES[:14])
    assert bench.model.components == ("o_cos", "o_sin")

    def truth(k, f, t0, s):
        return blurred(ringing(k, f), TIMES[:14], t0, s)

    bench.check(truth, steps={"f": 1e-4}, k=k, f=f, t0=0.1, s=0.15)


def test_an_oscillation_in_wavenumbers_on_an_axis_in_fs():
    times = np.linspace(0, 500, 30)
    term = {"type": "oscillation", "name": "o", "lifetime": "tau", "wavenumber": "nu"}
    bench = Bench({"terms": [term]}, times, unit="fs")
    bench.check(lambda tau, nu: ringing(1 / tau, nu * LIGHT / 1000)(times), tau=300.0, nu=150.0)


@pytest.mark.parametrize("axis", ["wavenumber", "wavelength"])
def test_perturbed_free_induction_decay(axis):
    probe = np.array([1640.0, 1650.0, 1675.0])

    def truth(k, nu, t0, s):
        return np.array([blurred(ringing(k, (nu - at) * LIGHT), -TIMES, -t0, s) for at in probe])

    term = {"type": "pfid", "name": "p", "rate": "k", "wavenumber": "nu", "probe": axis}
    columns = {"wavenumber": probe, "wavelength": 1e4 / probe}
    model = {"irf": IRF, "terms": [term]}
    bench = Bench(model, TIMES, unit="ps", columns=columns, units={"wavelength": "um"})
    bench.check(truth, steps={"nu": 0.01}, k=1.0, nu=1650.0, t0=0.1, s=0.15)


STRETCHED = {"type": "stretched", "name": "A", "lifetime": "tau", "beta": "beta"}


def stretch(tau, beta):
    return lambda t: np.exp(-((t[None] / tau) ** beta))


@pytest.mark.parametrize("beta", [0.11, 0.3, 0.6, 0.95, 1.0, 1.2, 1.9])
@pytest.mark.parametrize("tau", [0.02, 3.0, 5000.0])
def test_a_stretched_exponential(tau, beta):
    def truth(tau, beta, t0, s):
        return blurred(stretch(tau, beta), TIMES, t0, s, graded=30)

    tolerance = 1e-8 if beta < 1.5 else 1e-5
    bench = Bench({"irf": IRF, "terms": [STRETCHED]}, TIMES)
    close(bench.curves(tau=tau, beta=beta, t0=0.1, s=0.15), truth(tau, beta, 0.1, 0.15), tolerance)
    for name, slope in bench.slopes(tau=tau, beta=beta, t0=0.1, s=0.15).items():
        values = {"tau": tau, "beta": beta, "t0": 0.1, "s": 0.15}
        up, down = (truth(**values | {name: values[name] * (1 + h)}) for h in (1e-4, -1e-4))
        close(values[name] * slope, (up - down) / 2e-4, 10 * tolerance, tolerance, name)
    times = np.maximum(TIMES, 0)
    bare = Bench({"terms": [STRETCHED]}, times).curves(tau=tau, beta=beta)
    close(bare, stretch(tau, beta)(times), tolerance)


def test_a_stretched_exponential_under_a_train_of_pulses_and_for_each_column():
    times, x = np.linspace(0, 10, 6), [1.0, 2.0]

    def truth(tau, beta, t0, s):
        later = np.add.outer(12.5 * np.arange(40), times).ravel()
        each = [blurred(stretch(tau * at, beta), later, t0, s, graded=20) for at in x]
        return np.reshape(each, (2, 1, 40, 6)).sum(axis=2)

    model = {"irf": IRF | {"period": 12.5}, "terms": [STRETCHED | {"lifetime": "tau * x"}]}
    Bench(model, times, columns={"x": x}).check(truth, 1e-7, tau=2.0, beta=0.7, t0=2.0, s=0.2)


@pytest.mark.parametrize(("angle", "weight"), [(0, 2), (90, -1), (45, 0.5), (54.7, 0), (None, 0)])
def test_anisotropy(angle, weight):
    def truth(k, r1, r2, slow, fast, limit, G, t0, s):
        def response(t):
            a, b, c = np.exp(-k * t), k * t * np.exp(-k * t), np.exp(-0.1 * t)
            r_a = r1 * np.exp(-t / slow) + r2 * np.exp(-t / fast) + limit
            return np.array([a * (1 + weight * r_a), b * (1 + weight * r2 * np.exp(-t / slow)), c])

        scatter = gaussian(TIMES, t0, s) * (1 + weight * limit)
        return np.vstack([blurred(response, TIMES, t0, s), scatter]) / (G if angle == 90 else 1)

    terms = [
        {"type": "sequential", "rates": ["k", "k"]},
        {"type": "parallel", "rates": [0.1], "names": ["C"]},
        {"type": "artifact"},
    ]
    components = {
        "A": {"amplitudes": ["r1", "r2"], "times": ["slow", "fast"], "limit": "limit"},
        "B": {"amplitudes": ["r2"], "times": ["slow"]},
        "artifact": {"limit": "limit"},
    }
    model = {"irf": IRF, "terms": terms, "anisotropy": {"components": components, "g_factor": "G"}}
    values = {"k": 0.3, "r1": 0.2, "r2": 0.1, "slow": 5.0, "fast": 0.4, "limit": 0.05, "G": 1.2}
    Bench(model, TIMES, polarization=angle).check(truth, t0=0.1, s=0.15, **values)


def test_anisotropy_runs_from_the_pump_through_a_dump():
    times = np.array([1.0, 3.0, 6.0])

    def truth(theta, delay):
        left = np.exp(-0.2 * times) * np.where(times > delay, 0.5, 1)
        return left * (1 + 0.8 * np.exp(-times / theta))

    term = {"type": "scheme", "initial": {"A": 1}, "reactions": {"A -> ground": 0.2}}
    term["pulses"] = [{"delay": "delay", "moves": {"A -> ground": 0.5}}]
    anisotropy = {"components": {"A": {"amplitudes": [0.4], "times": ["theta"]}}}
    bench = Bench({"terms": [term], "anisotropy": anisotropy}, times, polarization=0)
    bench.check(truth, theta=4.0, delay=2.0)


def annihilation(**keys):
    return {"type": "scheme", "initial": {"A": "n"}, "reactions": {"A + A -> B": "k"}} | keys


@pytest.mark.parametrize("size", [1.0, 1e-9, 1e18])
def test_a_second_order_step_has_the_closed_form_in_any_unit(size):
    def truth(k, n):
        left = n / (1 + 2 * k * n * np.maximum(TIMES, 0))
        return np.array([left, (n - left) / 2]) * (TIMES >= 0)

    bench = Bench({"terms": [annihilation()]}, TIMES)
    close(bench.curves(k=0.7 / size, n=2 * size), truth(0.7 / size, 2 * size), 1e-8)
    slopes, step = bench.slopes(k=0.7 / size, n=2 * size), 1e-30j
    close(slopes["k"], truth((0.7 + step) / size, 2 * size).imag * size / step.imag, 1e-8)
    close(slopes["n"], truth(0.7 / size, (2 + step) * size).imag / size / step.imag, 1e-8)


def test_a_second_order_step_in_bins():
    times = np.arange(-1, 8.0) + 0.2

    def truth(k, n):
        early, late = (np.maximum(times + half, 0) for half in (-0.5, 0.5))
        left = np.log((1 + 2 * k * n * late) / (1 + 2 * k * n * early)) / (2 * k)
        return np.array([left, (n * (late - early) - left) / 2])

    Bench({"terms": [annihilation()]}, times, widths=1).check(truth, 1e-7, k=0.7, n=2.0)


def test_second_order_steps_fed_by_a_dispersed_pulse():
    x, times = np.array([-1.0, 0.0, 2.0]), TIMES[:15]

    def truth(k, n, back, t0, s, area):
        def speed(t, c):
            light = (gaussian(t, 0, s) + area * gaussian(t, 0.3, 2 * s)) / (1 + area)
            pairs, meetings = k * c[0] ** 2, back * c[0] * c[1]
            return [n * light - 2 * pairs - meetings, pairs - meetings - 0.1 * c[1]]

        path = solve_ivp(
            speed, (-3, 12), [0, 0], "DOP853", dense_output=True, rtol=1e-12, atol=1e-13
        )
        return np.array([path.sol(times - t0 * (1 + at)) for at in x])

    reactions = {"A + A -> B": "k", "A + B -> ground": "back", "B -> ground": 0.1}
    extra = [{"area": "area", "shift": 0.3, "sigma": "2 * s"}]
    irf = IRF | {"center": "t0 * (1 + x)", "extra": extra}
    bench = Bench(
        {"irf": irf, "terms": [annihilation(reactions=reactions)]}, times, columns={"x": x}
    )
    close(
        bench.curves(k=1.5, n=2, back=0.5, t0=0.1, s=0.15, area=0.3),
        truth(1.5, 2, 0.5, 0.1, 0.15, 0.3),
        1e-8,
    )
    bench.check(truth, 1e-5, k=1.5, n=2.0, back=0.5, t0=0.1, s=0.15, area=0.3)


@pytest.mark.parametrize("widths", [None, 0.05])
@pytest.mark.parametrize("kind", ["gaussian", "measured"])
def test_the_solver_agrees_with_the_first_order_limit(kind, widths):
    knots = np.linspace(-0.5, 0.5, 31)
    irf = IRF | {"sigma": "s * x"} if kind == "gaussian" else {"type": kind, "shift": "t0 * x"}
    options = {"shape": measured_shape(knots, gaussian(knots, 0, 0.1)), "widths": widths}
    reactions = {"A -> B": "k * x", "B -> ground": 0.1}
    linear, solved = (
        Bench(
            {"irf": irf, "terms": [annihilation(reactions=each)]},
            TIMES,
            columns={"x": [1, 2]},
            **options,
        )
        for each in (reactions, reactions | {"A + A -> B": 0})
    )
    values = {"k": 300.0, "n": 2.0, "t0": 0.11, "s": 0.05}
    close(solved.curves(**values), linear.curves(**values), 1e-7)
    for name, slope in solved.slopes(**values).items():
        close(slope, linear.slopes(**values)[name], 1e-6, what=name)


FADING = {"amplitudes": [0.4], "times": [1]}
OSCILLATION = {"type": "oscillation", "name": "o", "rate": 1}
PFID = {"type": "pfid", "name": "p", "rate": 1, "wavenumber": 1}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"terms": [OSCILLATION]}, "either 'frequency' or 'wavenumber'"),
        ({"terms": [OSCILLATION | {"wavenumber": 100}]}, "needs a unit of time"),
        ({"terms": [OSCILLATION | {"frequency": 1, "lifetime": 1}]}, "either 'rate' or"),
        ({"terms": [PFID | {"probe": "wavelength"}]}, "no unit to convert from"),
        ({"terms": [STRETCHED | {"lifetime": 1, "beta": 3}]}, "beta: It must lie between"),
        ({"terms": [STRETCHED | {"lifetime": -1, "beta": 1}]}, "above 0"),
        ({"terms": [STRETCHED | {"lifetime": 0, "beta": 1}]}, "lifetime is 0"),
        ({"terms": [annihilation(reactions={"A + A -> B": -1})]}, "cannot be followed"),
        ({"irf": IRF | {"period": 9}, "terms": [annihilation()]}, "do not add up"),
        ({"terms": [annihilation(pulses=[{"delay": 1}])]}, "first-order"),
        ({"terms": [annihilation()], "anisotropy": {"components": {"A": FADING}}}, "'limit' alone"),
        ({"terms": [annihilation()], "anisotropy": {"components": {"a": {}}}}, "mean 'A'"),
        ({"terms": [annihilation()], "anisotropy": {"components": {"A": {"times": [1]}}}}, "each"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(WorkbenchError, match=message):
        Bench(model, TIMES, polarization=0, columns={"wavelength": [500]}).curves(
            k=1, n=1, t0=0, s=1
        )

"""Sums of Gaussians, measured responses, trains of pulses and bins."""

import numpy as np
import pytest
from scipy.stats import exponnorm

from tests.model.harness import Bench, blurred, close, decays, gaussian, quadrature
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.model.irf import measured_shape

TIMES = np.linspace(0.03, 12.03, 25)
GAUSSIAN = {"type": "gaussian", "center": "t0", "sigma": "s"}
MEASURED = {"type": "measured", "shift": "t0"}
DECAY = {"type": "parallel", "rates": ["k"]}
CYCLE = {"A -> B": "k", "B -> C": "k", "C -> A": "k", "C -> ground": 0.9}
TERMS = {
    "decay": DECAY,
    "equal rates": {"type": "sequential", "rates": ["k", 0.8, 0.8]},
    "cycle": {"type": "scheme", "initial": {"A": 1}, "reactions": CYCLE},
    "oscillation": {"type": "oscillation", "name": "o", "rate": 0.8, "frequency": "k"},
}
each_term = pytest.mark.parametrize("term", TERMS.values(), ids=TERMS)


def rough_shape():
    random = np.random.default_rng(0)
    knots = np.cumsum(random.uniform(0.1, 0.3, 14))
    return measured_shape(knots, gaussian(knots, 1.2, 0.3) + random.normal(0, 0.05, 14))


def bare(term, k):
    """The response to an instant pulse, which other tests hold against closed forms."""
    return lambda t: Bench({"terms": [term]}, t).curves(k=k)


def smeared(response, times, knots, values):
    nodes, weights = quadrature(np.minimum(knots, times[:, None]))
    curves = response((times[:, None] - nodes).ravel()).reshape(-1, *nodes.shape)
    return (curves * weights * np.interp(nodes, knots, values)).sum(axis=-1)


def test_a_sum_of_gaussians():
    def truth(k, t0, s, area, shift, s2):
        pulses = [(1, t0, s), (area, t0 + shift, s2), (0.1, t0 - 0.3, s)]
        each = [
            a * np.vstack([blurred(decays(k), TIMES, c, w), gaussian(TIMES, c, w)])
            for a, c, w in pulses
        ]
        return sum(each) / (1.1 + area)

    extra = [{"area": "area", "shift": "shift", "sigma": "s2"}, {"area": 0.1, "shift": -0.3}]
    bench = Bench(
        {"irf": GAUSSIAN | {"extra": extra}, "terms": [DECAY, {"type": "artifact"}]}, TIMES
    )
    bench.check(truth, k=0.7, t0=2.0, s=0.3, area=0.2, shift=0.5, s2=1.0)


@each_term
def test_a_measured_response_with_a_shift_for_each_column(term):
    shape, x = rough_shape(), [1.0, -2.0]

    def truth(k, t0):
        return np.array([smeared(bare(term, k), TIMES - t0 * at, *shape) for at in x])

    model = {"irf": MEASURED | {"shift": "t0 * x"}, "terms": [term]}
    Bench(model, TIMES, shape=shape, columns={"x": x}).check(truth, k=0.8, t0=0.13)


def test_a_measured_response_with_rates_from_zero_to_fast():
    shape, x = rough_shape(), np.array([0, 1e-9, 1e-3, 1, 12, 40])

    def truth(k):
        return smeared(decays(*k * x), TIMES, *shape)[:, None]

    model = {"irf": {"type": "measured"}, "terms": [{"type": "parallel", "rates": ["k * x"]}]}
    Bench(model, TIMES, shape=shape, columns={"x": x}).check(truth, k=1.0)


def test_scatter_follows_a_measured_response():
    shape = rough_shape()
    bench = Bench({"irf": MEASURED, "terms": [{"type": "artifact"}]}, TIMES, shape=shape)
    bench.check(lambda t0: np.interp(TIMES - t0, *shape)[None], t0=0.13)


def test_a_short_finely_sampled_response_is_placed_by_its_times():
    fine = np.arange(1024) * 12 / 1024
    values = np.where(np.abs(fine - 2) < 1.4, gaussian(fine, 2, 0.2), 0)
    short = values > 0
    padded, cut = (
        Bench({"irf": MEASURED, "terms": [DECAY]}, TIMES, shape=shape).curves(k=0.5, t0=0)
        for shape in (measured_shape(fine, values), measured_shape(fine[short], 7 * values[short]))
    )
    close(cut, padded, 1e-12)
    close(cut, blurred(decays(0.5), TIMES, 2, 0.2), 1e-4)


def test_a_reference_dye_stands_for_the_true_response():
    fine = np.arange(0, 14, 0.002)
    shape = measured_shape(fine, exponnorm.pdf(fine, 0.4 / 0.2, 2, 0.2))
    irf = MEASURED | {"reference_lifetime": "dye"}
    bench = Bench({"irf": irf, "terms": [DECAY, {"type": "artifact"}]}, TIMES, shape=shape)
    curves = bench.curves(k=0.5, t0=0.1, dye=0.4)
    close(curves[0], blurred(decays(0.5), TIMES, 2.1, 0.2), 1e-4)
    close(curves[1], gaussian(TIMES, 2.1, 0.2), 1e-4)
    bench.check_slopes(steps={"t0": 1e-4}, k=0.5, t0=0.1005, dye=0.4)


@each_term
@pytest.mark.parametrize("t0", [0.3, 11.9])
def test_earlier_pulses_of_a_gaussian(term, t0):
    def truth(k, t0, s, T):
        times = np.add.outer(T * np.arange(12), TIMES[::4]).ravel()
        return blurred(bare(term, k), times, t0, s).reshape(-1, 12, 7).sum(axis=1)

    bench = Bench({"irf": GAUSSIAN | {"period": "T"}, "terms": [term]}, TIMES[::4])
    bench.check(truth, steps={"t0": 1e-3, "T": 1e-3}, k=0.8, t0=t0, s=0.3, T=12.5)


def test_earlier_pulses_of_a_measured_response():
    shape = rough_shape()

    def truth(k, t0, T):
        return sum(smeared(decays(k), TIMES[:4] - t0 + n * T, *shape) for n in range(40))

    bench = Bench({"irf": MEASURED | {"period": "T"}, "terms": [DECAY]}, TIMES[:4], shape=shape)
    bench.check(truth, steps={"T": 1e-4}, k=0.4, t0=0.13, T=2.0)


def test_a_slow_decay_piles_up_over_many_pulses():
    bench = Bench({"irf": GAUSSIAN | {"period": 12.5}, "terms": [DECAY]}, TIMES[8:])

    def truth(k, t0, s):
        return np.exp(-k * (TIMES[None, 8:] - t0) + (k * s) ** 2 / 2) / -np.expm1(-k * 12.5)

    bench.check(truth, k=1e-5, t0=1.0, s=0.2)


def test_scatter_of_the_pulse_before_reaches_into_the_window():
    bench = Bench({"irf": GAUSSIAN | {"period": "T"}, "terms": [{"type": "artifact"}]}, TIMES)

    def truth(t0, s, T):
        return gaussian(TIMES, t0, s) + gaussian(TIMES, t0 - T, s)

    bench.check(truth, t0=12.2, s=0.5, T=12.5)


@each_term
def test_backsweep_of_any_response(term):
    def truth(k, t0, s, T):
        response, d = bare(term, k), TIMES - t0
        swept = sum(response(d + n * T) + response((n - 0.5) * T - d) for n in range(1, 8))
        return blurred(response, TIMES, t0, s) + swept

    bench = Bench({"irf": GAUSSIAN | {"backsweep_period": "T"}, "terms": [term]}, TIMES)
    bench.check(truth, steps={"T": 1e-3}, k=0.8, t0=2.0, s=0.3, T=24.0)


OTHERS = [
    {"type": "artifact", "derivatives": 1},
    {"type": "function", "name": "drift", "expression": "sin(k * time)"},
    {"type": "oscillation", "name": "early", "rate": "k", "frequency": 0.3, "backward": True},
]


def averaged(model, width, pieces=8, **options):
    nodes, weights = quadrature(TIMES[:, None] + width * np.linspace(-0.5, 0.5, pieces + 1))
    fine = Bench(model, nodes.ravel(), **options)

    def truth(**values):
        return (fine.curves(**values).reshape(-1, *nodes.shape) * weights).sum(axis=-1) / width

    return truth


@each_term
@pytest.mark.parametrize("repeat", [{}, {"period": 12.5}, {"backsweep_period": 30}])
def test_bins_are_averaged(term, repeat):
    model = {"irf": GAUSSIAN | repeat, "terms": [term, *OTHERS]}
    Bench(model, TIMES, widths=0.5).check(averaged(model, 0.5), k=0.8, t0=1.1, s=0.1)


@pytest.mark.parametrize("k", [0, 1e-12, 1e-4, 0.07, 0.08, 300])
def test_bins_at_any_rate(k):
    model = {"irf": GAUSSIAN, "terms": [{"type": "sequential", "rates": ["k", "k", "k"]}]}
    bench = Bench(model, TIMES, widths=0.5)
    bench.check(averaged(model, 0.5), steps={"k": 1e-3 * max(k, 0.01)}, k=k, t0=1.1, s=0.1)


def test_bins_without_a_response():
    def truth(k):
        early, late = np.maximum(TIMES - 0.25, 0), TIMES + 0.25
        return (np.exp(-k * early) - np.exp(-k * late))[None] / (0.5 * k)

    Bench({"terms": [DECAY]}, TIMES, widths=0.5).check(truth, k=2.0)


def test_a_measured_response_is_averaged_only_if_it_is_finer_than_the_bins():
    model, fine = {"irf": MEASURED, "terms": [DECAY]}, np.arange(0.03, 4, 0.0625)
    shape = measured_shape(fine, gaussian(fine, 2, 0.3))
    expected = averaged(model, 0.5, shape=shape)(k=0.8, t0=0)
    bench = Bench(model, TIMES, widths=0.5, shape=shape)
    close(bench.curves(k=0.8, t0=0), expected, 1e-10)
    bench.check_slopes(k=0.8, t0=0.01)
    shape = measured_shape(TIMES, gaussian(TIMES, 2, 0.3))
    same, points = (Bench(model, TIMES, widths=w, shape=shape) for w in (0.5, None))
    close(same.curves(k=0.8, t0=0), points.curves(k=0.8, t0=0), 1e-14)


def test_a_shift_moves_every_term_alike():
    terms = [DECAY, TERMS["oscillation"], OTHERS[0], OTHERS[2]]
    terms.append({"type": "stretched", "name": "slow", "rate": "k", "beta": 0.6})
    model = {"irf": GAUSSIAN | {"center": "t0 + x"}, "terms": terms}
    first, second = Bench(model, TIMES, columns={"x": [0, 0.5]}).curves(k=0.8, t0=2, s=0.3)
    close(second[:, 1:], first[:, :-1], 1e-10)


def test_an_artifact_with_a_centre_and_width_of_its_own():
    term = {"type": "artifact", "center": "c", "sigma": "w"}
    Bench({"terms": [term]}, TIMES).check(lambda c, w: gaussian(TIMES, c, w), c=3.0, w=1.0)
    model = {"irf": GAUSSIAN, "terms": [{"type": "artifact", "center": "c"}]}
    Bench(model, TIMES).check(lambda c, t0, s: gaussian(TIMES, c, s), c=3.0, t0=1.0, s=0.5)


def test_an_ultrafast_chain_as_the_artifact():
    """The amplitudes of its steps can alternate in sign, and so mimic the response's slope."""
    times = np.linspace(-0.2, 0.2, 9)

    def truth(k1, k2, t0, s):
        first, second = blurred(decays(k1, k2), times, t0, s, graded=12)
        return np.array([first, k1 * (second - first) / (k1 - k2)])

    bench = Bench(
        {"irf": GAUSSIAN, "terms": [{"type": "sequential", "rates": ["k1", "k2"]}]}, times
    )
    bench.check(truth, k1=8000.0, k2=1800.0, t0=-0.1, s=0.04)


@pytest.mark.parametrize(
    ("irf", "term", "message"),
    [
        ({"type": "gaussian", "center": 0}, DECAY, "width is missing"),
        (GAUSSIAN | {"fwhm": 1}, DECAY, "not both"),
        (GAUSSIAN | {"sigma": -1}, DECAY, "irf.sigma: It must be above 0"),
        (GAUSSIAN | {"period": 1, "backsweep_period": 2}, DECAY, "not both"),
        (GAUSSIAN | {"period": 12.5e-9}, DECAY, "Check its unit"),
        (GAUSSIAN | {"extra": [{"area": -1}]}, DECAY, "irf.extra.*add up"),
        ({"type": "gausian"}, DECAY, "Did you mean 'gaussian'"),
        (None, {"type": "artifact"}, "takes its shape from"),
        (MEASURED, {"type": "artifact", "derivatives": 2}, "too rough"),
    ],
)
def test_refusals(irf, term, message):
    with pytest.raises(WorkbenchError, match=message):
        Bench({"irf": irf, "terms": [term]}, TIMES, shape=rough_shape()).curves(k=1, t0=1, s=0.1)


@pytest.mark.parametrize(("times", "values"), [([0, 1], [-1, 0]), ([0, 0], [1, 1]), ([0], [1])])
def test_a_response_needs_points_and_an_area(times, values):
    with pytest.raises(WorkbenchError, match=r"area|two or more"):
        measured_shape(np.array(times, float), np.array(values, float))

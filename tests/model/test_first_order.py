"""Populations against the matrix exponential, and derivatives against its Frechet derivative."""

import numpy as np
import pytest

from tests.model.harness import Bench, blurred, close, populations, rate_matrix
from varpro_workbench.errors import WorkbenchError

TIMES = np.concatenate([[-1, 0], np.geomspace(1e-3, 100, 26)])
CYCLE = {"A -> B": 1.0, "B -> C": 1.0, "C -> A": 1.0, "C -> ground": 0.01}


def chain(rates):
    names = [f"S{n}" for n in range(len(rates))] + ["ground"]
    return {f"{names[n]} -> {names[n + 1]}": rate for n, rate in enumerate(rates)}


def check(reactions, initial, times=TIMES, sigma=None):
    values = {f"k{n}": rate for n, rate in enumerate(reactions.values())}
    term = {
        "type": "scheme",
        "initial": {name: f"j{name}" for name in initial},
        "reactions": dict(zip(reactions, values, strict=True)),
    }
    irf = sigma and {"type": "gaussian", "center": 0, "sigma": sigma}
    bench = Bench({"irf": irf, "terms": [term]}, times)
    names = bench.model.components
    matrix, start = rate_matrix(names, reactions), [initial.get(name, 0.0) for name in names]
    values |= {f"j{name}": amount for name, amount in initial.items()}

    def solved(matrix, start):
        if sigma is None:
            return populations(matrix, start, times)
        return blurred(lambda t: populations(matrix, start, t), times, 0, sigma)

    close(bench.curves(**values), solved(matrix, start), 1e-9)
    slopes = bench.slopes(**values)
    for number, (text, rate) in enumerate(reactions.items()):
        scale = max(rate, 1 / times.max())
        doubled = np.block([[matrix, 0 * matrix], [rate_matrix(names, {text: scale}), matrix]])
        expected = solved(doubled, np.pad(start, (0, len(names))))[len(names) :]
        close(scale * slopes[f"k{number}"], expected, 1e-8, 1e-8, text)
    for name in initial:
        close(slopes[f"j{name}"], solved(matrix, np.array(names) == name), 1e-8, what=name)


SCHEMES = {
    "branch": {"A -> B": 3.0, "A -> C": 1.0, "B -> ground": 0.2, "C -> ground": 0.03},
    "equal branches": {"A -> B": 1.0, "A -> C": 1.0, "B -> ground": 2.0, "C -> ground": 2.0},
    "equilibrium": {"A -> B": 3.0, "B -> A": 1.0, "B -> ground": 0.1},
    "closed": {"A -> B": 3.0, "B -> A": 1.0},
    "cycle": CYCLE,
    "critical cycle": {"A -> B": 1.0, "B -> C": 1.0, "C -> A": 4.0},
    "nearly critical cycle": {"A -> B": 1.0, "B -> C": 1.0, "C -> A": 4.0 - 1e-7},
    "two equal cycles": CYCLE
    | {"C -> ground": 0.0, "C -> D": 0.01}
    | {"D -> E": 1.0, "E -> F": 1.0, "F -> D": 1.0, "F -> ground": 0.01},
    "stiff": {"A -> B": 1e4, "B -> A": 3e3, "B -> C": 1.0, "C -> ground": 1e-5},
    "zero": {"A -> B": 1.0, "B -> ground": 0.0},
    "all zero": {"A -> B": 0.0, "B -> C": 0.0},
    "slower than the window": {"A -> B": 1e-6, "B -> C": 2e-6, "C -> ground": 1e-9},
    "two sinks": {"A -> B": 1.0, "A -> C": 2.0},
    "growth": {"A -> B": 1.0, "B -> ground": -0.01},
}


@pytest.mark.parametrize("name", SCHEMES)
def test_schemes(name):
    check(SCHEMES[name], {"A": 1.0})


@pytest.mark.parametrize("name", ["equal branches", "cycle", "nearly critical cycle", "zero"])
def test_schemes_under_a_gaussian(name):
    check(SCHEMES[name], {"A": 1.0}, np.array([-0.5, -0.1, 0.2, 1.0, 4.0, 30.0]), sigma=0.3)


def test_equal_rates_have_the_closed_form():
    times = np.linspace(0, 50, 20)
    bench = Bench({"terms": [{"type": "sequential", "rates": [0.2, 0.2]}]}, times)
    close(bench.curves()[1], 0.2 * times * np.exp(-0.2 * times), 1e-14)


def test_a_chain_started_in_two_places():
    check({"A -> B": 0.5, "B -> ground": 0.05}, {"A": 0.5, "B": 0.5})


@pytest.mark.parametrize("count", [2, 3, 5, 8])
def test_every_gap_between_rates(count):
    for gap in [0, *np.geomspace(1e-15, 1e-5, 6), *np.geomspace(1e-4, 1, 13)]:
        check(chain(0.2 * (1 + gap) ** np.arange(count)), {"S0": 1.0}, TIMES[1::2])


@pytest.mark.parametrize(("count", "gap"), [(20, 0), (12, 0.02), (12, 0.1), (16, 0.2)])
def test_long_chains(count, gap):
    check(chain((1 + gap) ** np.arange(count)), {"S0": 1.0}, TIMES[1::2])


@pytest.mark.parametrize("gap", [0, 1e-3, 0.03])
@pytest.mark.parametrize("sigma", [0.02, 0.5, 3.0])
def test_close_rates_under_a_gaussian(gap, sigma):
    times = np.array([-3, -1, 0, 1, 3, 7, 12]) * sigma
    check(chain(2 * (1 + gap) ** np.arange(4)), {"S0": 1.0}, times, sigma)


@pytest.mark.parametrize("unit", [1e-15, 1e9])
def test_the_unit_of_time_does_not_matter(unit):
    check(chain(np.array([3, 1, 1, 1 + 1e-4, 0.1]) / unit), {"S0": 1.0}, TIMES * unit)
    check({text: rate / unit for text, rate in CYCLE.items()}, {"A": 1.0}, TIMES * unit)


def random_scheme(seed):
    random = np.random.default_rng(seed)
    names = [f"S{n}" for n in range(random.integers(2, 7))]
    pool = 10 ** random.uniform(-3, 2, random.integers(1, 6))
    reactions = {}
    for source in names:
        targets = [name for name in [*names, "ground"] if name != source]
        for target in random.choice(targets, random.integers(1, 3), replace=False):
            nudge = random.choice([0, 10 ** random.uniform(-12, 0)])
            reactions[f"{source} -> {target}"] = random.choice(pool) * (1 + nudge)
    return reactions


@pytest.mark.parametrize("seed", range(60))
def test_random_schemes(seed):
    check(random_scheme(seed), {"S0": 1.0, "S1": 0.3}, TIMES[1::2])


@pytest.mark.parametrize("x", [[0.5, 2.0, 3.0], [0.5, 1.0, 1.001, 4.0, 9.0]])
@pytest.mark.parametrize("last", ["C -> ground", "C -> A"])
def test_rates_that_differ_between_columns(x, last):
    def truth(a, b, j):
        matrices = [rate_matrix("ABC", {"A -> B": a, "B -> C": b, last: a * at}) for at in x]
        return np.array(
            [populations(k, [1, j * at, 0], TIMES) for k, at in zip(matrices, x, strict=True)]
        )

    reactions = {"A -> B": "a", "B -> C": "b", last: "a * x"}
    term = {"type": "scheme", "initial": {"A": 1, "B": "j * x"}, "reactions": reactions}
    Bench({"terms": [term]}, TIMES, columns={"x": x}).check(truth, a=0.7, b=0.7, j=0.2)


def test_start_populations_that_differ_between_columns():
    def truth(k, j):
        matrix = rate_matrix("AB", {"A -> B": k, "B -> ground": 1.0})
        return np.array([populations(matrix, [1, j * x], TIMES) for x in (1, 2, 3)])

    reactions = {"A -> B": "k", "B -> ground": 1}
    term = {"type": "scheme", "initial": {"A": 1, "B": "j * x"}, "reactions": reactions}
    Bench({"terms": [term]}, TIMES, columns={"x": [1, 2, 3]}).check(truth, k=1.0, j=0.2)


def test_fission_and_a_scheme_without_reactions():
    terms = [
        {"type": "scheme", "initial": {"S": 1}, "reactions": {"S -> T + T": 2}},
        {"type": "scheme", "initial": {"P700+": 3}, "reactions": {}},
    ]
    left = np.exp(-2 * TIMES[1:])
    close(Bench({"terms": terms}, TIMES[1:]).curves(), [left, 2 - 2 * left, 3 + 0 * left], 1e-13)


@pytest.mark.parametrize("k2", [0.1, 0.5])
def test_pump_dump_probe(k2):
    times = np.array([-0.2, 0, 1, 2.8, 3, 3.2, 5, 6.1, 20])

    def truth(k1, k2, delay, share, more, s):
        matrix = rate_matrix("ABG", {"A -> B": k1, "B -> ground": k2, "G -> ground": 2.0})

        def after(start, center, sigma):
            return blurred(lambda t: populations(matrix, start, t), times, 0.1 + center, sigma)

        dumped = share * populations(matrix, [1, 0, 0], [delay])[1, 0] * np.array([0, -1, 1])
        at_six = populations(matrix, [1, 0, 0], [6]) + populations(matrix, dumped, [6 - delay])
        last = [more, -0.5 * at_six[1, 0], 0]
        return after([1, 0, 0], 0, 0.2) + after(dumped, delay, s) + after(last, 6, 0.2)

    term = {
        "type": "scheme",
        "initial": {"A": 1},
        "reactions": {"A -> B": "k1", "B -> ground": "k2", "G -> ground": 2},
        "pulses": [
            {"delay": "delay", "sigma": "s", "moves": {"B -> G": "share"}},
            {"delay": 6, "moves": {"B -> ground": 0.5}, "adds": {"A": "more"}},
        ],
    }
    bench = Bench(
        {"irf": {"type": "gaussian", "center": 0.1, "sigma": 0.2}, "terms": [term]}, times
    )
    bench.check(truth, k1=0.5, k2=k2, delay=3.0, share=0.4, more=0.3, s=0.3)


def test_a_later_pulse_whose_delay_differs_between_columns():
    times, x = np.array([0.5, 1.5, 2.5, 5.0]), np.array([[1.0], [2.0]])

    def truth(k, delay):
        return (np.exp(-k * times) * np.where(times > delay * x, 0.75, 1))[:, None]

    pulse = {"delay": "delay * x", "moves": {"A -> ground": 0.25}}
    term = {"type": "scheme", "initial": {"A": 1}, "reactions": {"A -> ground": "k"}}
    bench = Bench({"terms": [{**term, "pulses": [pulse]}]}, times, columns={"x": x[:, 0]})
    bench.check(truth, k=0.3, delay=1.0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reactions": {"A->B": 1}}, "spaces around the arrow"),
        ({"reactions": {"ground -> A": 1}}, "Nothing leaves"),
        ({"reactions": {"A -> A": 1}}, "changes nothing"),
        ({"reactions": {"A -> B": 1, "A  ->  B": 2}}, "repeats"),
        ({"reactions": {"A -> B -> C": 1}}, "one reaction"),
        ({"reactions": {"A -> B": "1 / 0"}}, "A -> B: It is not a finite"),
        ({"initial": {"a": 1}}, "Did you mean 'A'"),
        ({"initial": {}}, "the pulse fills"),
        ({"pulses": [{"delay": 1, "adds": {"Z": 1}}]}, "no compartment 'Z'"),
        ({"pulses": [{"delay": 2}, {"delay": 1}]}, "order of time"),
    ],
)
def test_refusals(keys, message):
    term = {"type": "scheme", "initial": {"A": 1}, "reactions": {"A -> B": 1}, **keys}
    with pytest.raises(WorkbenchError, match=message):
        Bench({"terms": [term]}, TIMES).curves()

import math

import numpy as np
import pytest
from scipy import special

from varpro_workbench.errors import WorkbenchError
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import FUNCTIONS, parse

R = 8.31446261815324e-3


def evaluate(text, **values):
    with np.errstate(all="ignore"):
        return parse(text).evaluate(lambda name: Dual(values[name], {name: 1.0}))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3", 7),
        ("8 / 4 / 2", 1),
        ("8 - 4 - 2", 2),
        ("-2**2", -4),
        ("2**-1", 0.5),
        ("2**3**2", 512),
        ("2 * -3", -6),
        ("+(1 + 2) * .5e1", 15),
        ("1E-3 + 2.", 2.001),
    ],
)
def test_the_order_of_operations(text, value):
    assert evaluate(text).value == pytest.approx(value)


TRUTHS = {
    f"{name}(a)": lambda a, b, name=name: getattr(special if name == "erfcx" else math, name)(a)
    for name in FUNCTIONS
    if hasattr(math, name) or name == "erfcx"
} | {
    "abs(-a) + step(a) - step(-b)": lambda a, b: a + 1,
    "min(a, b) + 2 * max(a, b)": lambda a, b: a + 2 * b,
    "a**b / (b - a) - 1 / a": lambda a, b: a**b / (b - a) - 1 / a,
    "polynomial(a, 1, b, 3)": lambda a, b: 1 + b * a + 3 * a * a,
    "polynomial(a, b)": lambda a, b: b,
    "relax(2, a, 5, b)": lambda a, b: 5 + (a - 5) * math.exp(-2 * b),
    "relax(a, 1, 0, 2, b, 3)": lambda a, b: (math.exp(-2 * a) + b * math.exp(-3 * a)) / (1 + b),
    "arrhenius(1000 * a, 7, b)": lambda a, b: 7 * math.exp(-b / (R * 1000 * a)),
    "arrhenius(280, a, 20 * b, 300)": lambda a, b: a * math.exp(-20 * b / R * (1 / 280 - 1 / 300)),
    "melting(310, 1000 * a, 100 * b)": lambda a, b: special.expit(
        100 * b / R * (1 / 310 - 1 / (1000 * a))
    ),
}


@pytest.mark.parametrize("text", TRUTHS)
def test_values_and_derivatives(text):
    truth, found, h = TRUTHS[text], evaluate(text, a=0.3, b=1.7), 1e-7
    assert found.value == pytest.approx(truth(0.3, 1.7), rel=1e-12)
    by_a = (truth(0.3 + h, 1.7) - truth(0.3 - h, 1.7)) / (2 * h)
    by_b = (truth(0.3, 1.7 + h) - truth(0.3, 1.7 - h)) / (2 * h)
    assert [found.slopes.get(name, 0) for name in "ab"] == pytest.approx([by_a, by_b], rel=1e-6)


def test_every_function_is_tested():
    assert all(any(f"{name}(" in text for text in TRUTHS) for name in FUNCTIONS)


def test_a_power_of_zero_has_finite_slopes():
    times = Dual(np.array([0.0, 4.0]))
    known = {"t": times, "k": Dual(1.0, {"k": 1.0}), "b": Dual(0.5, {"b": 1.0})}
    with np.errstate(all="ignore"):
        found = parse("(k * t)**b").evaluate(known.__getitem__)
    assert found.slopes["k"] == pytest.approx([0, 1])
    assert found.slopes["b"] == pytest.approx([0, 2 * math.log(4)])


def test_a_sharp_melting_curve_does_not_overflow():
    found = evaluate("melting(T, 330, 1e6)", T=np.array([100.0, 330.0, 900.0]))
    assert found.value == pytest.approx([1, 0.5, 0])
    assert np.isfinite(found.slopes["T"]).all()


@pytest.mark.parametrize(
    "text", ["1 / 0", "9**9**9**9", "(-1)**0.5", "log(-1)", "arrhenius(-5, 1, 1)", "min(0 / 0, 1)"]
)
def test_bad_arithmetic_is_not_finite_and_raises_nothing(text):
    assert not np.isfinite(evaluate(text).value)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "open('file')",
        "a.__class__",
        "a[0]",
        "lambda: 1",
        "a if a else a",
        "[a for a in a]",
        "a; a",
        "(a := 1)",
        "f'{a}'",
        "exp(x=1)",
        "exp(1)(2)",
    ],
)
def test_code_is_not_an_expression(text):
    with pytest.raises(WorkbenchError, match=r"expected|no function"):
        parse(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found the end"),
        ("a ^ 2", r"character 3. Write a power as \*\*"),
        ("0,5", "with a point"),
        ("2 a", "an operator"),
        ("(a", r"'\)'"),
        ("1e999", "finite"),
        ("epx(1)", "Did you mean 'exp'"),
        ("exp(1, 2)", r"Write exp\(x\)"),
        ("relax(1, 2, 3, 4, 5)", "given 5"),
        pytest.param("(" * 5000 + "1" + ")" * 5000, "nested", id="brackets"),
        pytest.param("exp(" * 500 + "1" + ")" * 500, "nested", id="calls"),
        pytest.param("-" * 5000 + "1", "nested", id="signs"),
        pytest.param("2**" * 5000 + "1", "nested", id="powers"),
        pytest.param("1 + " * 9000 + "1", "characters long", id="length"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(WorkbenchError, match=message):
        parse(text)


def test_a_long_sum_needs_no_recursion():
    assert evaluate("+".join(["a"] * 5000), a=1.0).slopes == {"a": 5000}


def test_names():
    assert parse("τ1 * exp(k_2) + τ1").names == ("τ1", "k_2")
    assert [parse(text).lone_name for text in ("(k)", "-k", "1")] == ["k", None, None]

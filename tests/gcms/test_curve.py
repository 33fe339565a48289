"""The arithmetic of a calibration, against closed forms, and the coverage of its errors."""

import numpy as np
import pytest
from scipy import stats

import varpro_workbench as vw
from varpro_workbench.gcms.targeted.curve import Curve

X = np.array([1.0, 2, 5, 10, 20, 50])
Y = np.array([3.3, 6.1, 15.9, 29.5, 62.0, 148.0])
NONE = np.zeros(6)


def test_a_plain_line_gives_the_textbook_error_and_interval():
    curve, line = Curve.through(X, Y, NONE, "linear", "none"), stats.linregress(X, Y)
    np.testing.assert_allclose(curve.coefficients, [line.intercept, line.slope, 0])
    np.testing.assert_allclose(
        np.diag(curve.covariance)[:2] ** 0.5, [line.intercept_stderr, line.stderr]
    )
    assert curve.r_squared == pytest.approx(line.rvalue**2)
    s = np.sqrt(((Y - line.intercept - line.slope * X) ** 2).sum() / 4)
    spread = line.slope**2 * ((X - X.mean()) ** 2).sum()
    error = s / line.slope * np.sqrt(1 + 1 / 6 + (80 - Y.mean()) ** 2 / spread)
    read = curve.read(np.array([80.0]), np.zeros(1))
    expected = [(80 - line.intercept) / line.slope, error, 2.776445 * error]
    np.testing.assert_allclose([read.value[0], read.stderr[0], read.margin[0]], expected, 1e-6)
    at_zero = np.hypot(s, line.intercept_stderr) / line.slope
    assert curve.stderr_at_zero(0) == pytest.approx(at_zero)


@pytest.mark.parametrize(("weighting", "power"), [("1/x", 1), ("1/x^2", 2)])
def test_a_weighted_line(weighting, power):
    w = X**-power
    mx, my = np.average(X, weights=w), np.average(Y, weights=w)
    slope = w @ ((X - mx) * (Y - my)) / (sxx := w @ (X - mx) ** 2)
    variance = w @ (Y - my - slope * (X - mx)) ** 2 / 4
    x = mx + (80 - my) / slope
    of_curve = variance * (1 / w.sum() + (x - mx) ** 2 / sxx)
    read = Curve.through(X, Y, NONE, "linear", weighting).read(np.full(2, 80.0), np.array([0, 30]))
    np.testing.assert_allclose(read.value, x)
    np.testing.assert_allclose(
        read.stderr, np.sqrt(of_curve + np.r_[variance * x**power, 900]) / slope
    )


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_parabola_in_any_unit(unit):
    curve = Curve.through(unit * X, Y, NONE, "quadratic", "1/x")
    fitted, covariance = np.polyfit(X, Y, 2, w=X**-0.5, cov=True)
    scale = unit ** np.arange(3)
    np.testing.assert_allclose(curve.coefficients * scale, fitted[::-1])
    np.testing.assert_allclose(curve.covariance * np.outer(scale, scale), covariance[::-1, ::-1])
    read = curve.read(np.polyval(fitted, [7.0, 40]).tolist() + np.zeros(2), np.zeros(2))
    np.testing.assert_allclose(read.value, [7 * unit, 40 * unit])
    assert np.isnan(curve.read(np.array([1e6]), np.zeros(1)).value).all()


def test_a_proportional_curve_is_the_mean_response_factor():
    curve = Curve.through(X, Y, NONE, "proportional", "1/x^2")
    np.testing.assert_allclose(curve.coefficients, [0, np.mean(Y / X), 0])
    assert curve.covariance[1, 1] ** 0.5 == pytest.approx(stats.sem(Y / X))
    single = Curve.through(np.array([10.0]), np.array([50.0]), np.ones(1), "proportional", "1/x^2")
    read = single.read(np.array([100.0]), np.array([3.0]))
    assert (read.value[0], read.stderr[0]) == pytest.approx((20, 20 * np.hypot(0.02, 0.03)))


def test_what_gives_no_curve_is_refused():
    with pytest.raises(vw.WorkbenchError, match=r"found at 1\. With one level"):
        Curve.through(np.ones(6), Y, NONE, "linear", "none")
    for shape, y in [("linear", Y[::-1]), ("quadratic", X * (60 - X))]:
        with pytest.raises(vw.WorkbenchError, match="does not rise"):
            Curve.through(X, y, NONE, shape, "none")


@pytest.mark.parametrize(
    ("shape", "weighting", "noise", "more"),
    [
        ("linear", "1/x^2", lambda x: 0.09 * x, 0),
        ("linear", "1/x", lambda x: 0.2 * x**0.5, 0),
        ("linear", "none", lambda x: 0.3 + 0 * x, 0),
        ("quadratic", "1/x^2", lambda x: 0.06 * x, 0),
        ("proportional", "1/x^2", lambda x: 0.09 * x, 0),
        ("linear", "1/x^2", lambda x: 0.03 * x, 5),  # the samples lie beside an interferent
    ],
)
def test_the_intervals_hold_the_truth_as_often_as_they_say(shape, weighting, noise, more):
    random, levels, truth = np.random.default_rng(0), X[1:], np.array([3.0, 14, 45])

    def measured(x, factor=1):
        mean = 0.5 * (shape != "proportional") + 3 * x - 0.005 * x**2 * (shape == "quadratic")
        return random.normal(mean, factor * noise(x))

    held, squares = [], []
    for _ in range(600):
        curve = Curve.through(levels, measured(levels), NONE[1:], shape, weighting)
        read = curve.read(measured(truth, more or 1), more * noise(truth))
        held.append(np.abs(read.value - truth) < read.margin)
        squares.append([(read.value - truth) ** 2, read.stderr**2])
    # Three binomial errors of 600 draws are 2.7 %.
    np.testing.assert_allclose(np.mean(held, axis=0), 0.95, atol=0.027)
    np.testing.assert_allclose(*np.mean(squares, axis=0) ** 0.5, rtol=0.12)

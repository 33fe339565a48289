"""Line shapes of unit height and chromatographic peaks, with their derivatives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.spec.dual import Dual, combine

_LN2 = math.log(2)
FWHM_PER_SIGMA = 2 * math.sqrt(2 * _LN2)


class Measures(NamedTuple):
    """What a line shape amounts to, in the unit of its positions."""

    area: Dual
    mean: Dual
    fwhm: Dual


def _log_ratio(x: Dual) -> Dual:
    """log(1 + x) / x, smooth through 0."""
    y, small = x.value, np.abs(x.value) < 1e-3
    safe = np.where(small, 1.0, y)
    value = np.where(
        small, 1 - y * (1 / 2 - y * (1 / 3 - y * (1 / 4 - y / 5))), np.log1p(safe) / safe
    )
    series = y * (2 / 3 - y * (3 / 4 - y * 4 / 5)) - 1 / 2
    return x.through(value, np.where(small, series, (1 / (1 + safe) - value) / safe))


def _exp_ratio(x: Dual) -> Dual:
    """(exp(x) - 1) / x, smooth through 0."""
    grown = x.through(np.expm1(x.value), np.exp(x.value))
    return 1 / _log_ratio(grown)


def skewed_gaussian(v: Array, center: Dual, width: Dual, skew: Dual) -> Dual:
    z = -2 * (center - v) / width
    inside = skew.value * z.value > -1
    z *= inside
    u: Dual = z * _log_ratio(skew * z)
    value = np.exp(-_LN2 * u.value**2) * inside
    return u.through(value, -2 * _LN2 * u.value * value)


def skewed_gaussian_measures(center: Dual, width: Dual, skew: Dual) -> Measures:
    growth = skew * skew / (4 * _LN2)
    area = width * math.sqrt(math.pi / (4 * _LN2)) * (1 + growth * _exp_ratio(growth))
    mean = center + width * skew * (3 / (8 * _LN2)) * _exp_ratio(3 * growth)
    return Measures(area, mean, width * (_exp_ratio(skew) + _exp_ratio(-skew)) / 2)


def lorentzian(v: Array, center: Dual, width: Dual) -> Dual:
    z = -2 * (center - v) / width
    return 1 / (1 + z * z)


def lorentzian_measures(center: Dual, width: Dual) -> Measures:
    return Measures(width * (math.pi / 2), center, width)


def _faddeeva(x: Dual, y: Dual) -> Dual:
    """The real part of w(x + iy)."""
    from scipy.special import wofz

    z = x.value + 1j * y.value
    w, far = wofz(z), np.abs(z) > 100
    # Far out the two terms of the plain derivative cancel, so its asymptotic series is used.
    q = 1 / np.where(far, z * z, 1.0)
    series = -q * (1 + q * (3 / 2 + q * (15 / 4 + q * 105 / 8)))
    slope = np.where(far, 1j / math.sqrt(math.pi) * series, 2j / math.sqrt(math.pi) - 2 * z * w)
    return combine(w.real, (x, slope.real), (y, -slope.imag))


def voigt(v: Array | Dual, center: Dual, width: Dual, lorentzian_width: Dual) -> Dual:
    """A Gaussian of FWHM `width` convolved with a Lorentzian."""
    scale = 2 * math.sqrt(_LN2) / width
    y = lorentzian_width * scale / 2
    return _faddeeva((center - v) * scale, y) / _faddeeva(Dual(0.0), y)


def voigt_measures(center: Dual, width: Dual, lorentzian_width: Dual) -> Measures:
    scale, zero = 2 * math.sqrt(_LN2) / width, Dual(0.0)
    area = math.sqrt(math.pi) / (scale * _faddeeva(zero, lorentzian_width * scale / 2))
    # Newton's method for the half height. Its last step carries the implicit derivatives.
    plain = Dual(width.value), Dual(lorentzian_width.value)
    half = Dual(lorentzian_width.value / 4 + np.hypot(lorentzian_width.value / 4, width.value / 2))
    for _ in range(6):
        slope = voigt(Dual(half.value, {"v": 1.0}), zero, *plain).slopes["v"]
        half = half.value - (voigt(half.value, zero, width, lorentzian_width) - 0.5) / slope
    return Measures(area, center, 2 * half)


def spline_basis(v: Array, knots: Sequence[float]) -> Array:
    """For each knot, the natural cubic spline that is 1 there and 0 at the others."""
    from scipy.interpolate import CubicSpline

    order = np.argsort(knots)
    ordered = np.array(knots)[order]
    values = CubicSpline(ordered, np.eye(len(knots))[order], bc_type="natural")(v)
    rounding = 1e-9 * (ordered[-1] - ordered[0])
    inside = (v >= ordered[0] - rounding) & (v <= ordered[-1] + rounding)
    return np.where(inside, np.moveaxis(values, -1, 0), 0.0)


def tailed_gaussian(t: Array, center: Dual, fwhm: Dual, tail: Dual) -> Dual:
    """A Gaussian of unit area convolved with an exponential, smooth through a tail of 0."""
    sigma = fwhm / FWHM_PER_SIGMA
    z, a = (t - center) / sigma, tail / sigma
    value, by_z, by_a = _tailed(*np.broadcast_arrays(z.value, a.value))
    return combine(value, (z, by_z), (a, by_a)) / sigma


def _tailed(z: Array, a: Array) -> Array:
    """J(0) and its slopes, where J(n) is the integral of s^n exp(-s) bell(z - a s) over s > 0.

    With u = 1 - a z, the J obey u J(n) + a^2 J(n + 1) = n J(n - 1), or bell(z) for n = 0.
    """
    from scipy.special import erfc, erfcx

    out = np.empty((3, *z.shape))
    weak = 1 - a * z > 8 * np.abs(a)
    for chosen in (weak, ~weak):
        x, b = z[chosen], a[chosen]
        u, bell = 1 - b * x, np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
        if chosen is weak:  # dividing by the tail would cancel, so the ratios are run backward
            second: Any = 0.0
            for n in range(22, 1, -1):
                second = n / (u + b * b * second)
            first = 1 / (u + b * b * second)
            value = bell / (u + b * b * first)
            out[:, chosen] = value, value * (b * first - x), value * first * (x - b * second)
        else:
            ahead = u / np.abs(b) / math.sqrt(2)
            rising = bell * math.sqrt(math.pi / 2) * erfcx(np.maximum(ahead, 0))
            falling = np.exp(np.minimum(u - 0.5, 0) / (b * b)) * erfc(ahead) / 2
            value = np.where(ahead > 0, rising, falling) / np.abs(b)
            moment = (bell - u * value) / (b * b)
            out[:, chosen] = value, (bell - value) / b, (moment - value) / b
    return out

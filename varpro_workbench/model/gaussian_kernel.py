"""Exponentials convolved with a Gaussian, for real and complex rates."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from varpro_workbench.core.jit import Floats1, Floats2, Ints1, Numbers2, Numbers3, helper, kernel
from varpro_workbench.core.lanes import Pointer, at
from varpro_workbench.core.problem import Array

# Beyond this many sigma, the Gaussian is below the rounding of its peak.
REACH = 9.0


def _weideman(count: int) -> tuple[float, Array]:
    """The polynomial of Weideman's (1994) rational series for erfcx, highest power first."""
    length = math.sqrt(count / math.sqrt(2))
    angles = np.arange(1 - 2 * count, 2 * count) * np.pi / (2 * count)
    t = length * np.tan(angles / 2)
    values = np.exp(-t * t) * (length**2 + t * t)
    return length, np.cos(np.arange(count, 0, -1)[:, None] * angles) @ values / (4 * count)


_TERMS = 40
_LENGTH, _SERIES = _weideman(_TERMS)
_ROOT_PI = math.sqrt(math.pi)


@helper
def _near_pulse(
    first: Pointer, delay: Pointer, bell: Pointer, start: int, stop: int, lag: Any, sigma: float
) -> None:
    """Add bell x erfcx(z) / 2, reflected where z has a negative real part."""
    scale = math.sqrt(0.5) / sigma
    for i in range(start, stop):
        z = (lag - delay[i]) * scale
        z = z if z.real >= 0 else -z
        below = _LENGTH + z  # a complex division would not use vector instructions
        inverse = below.conjugate() * (1 / (below * below.conjugate()).real)
        ratio = (_LENGTH - z) * inverse
        # Odd and even powers apart, so that the processor has two chains to work on.
        square, odd, even = ratio * ratio, 0 * ratio, 0 * ratio
        for k in range(0, _TERMS, 2):
            odd, even = odd * square + _SERIES[k], even * square + _SERIES[k + 1]
        value = bell[i].real * inverse * ((odd * ratio + even) * inverse + 0.5 / _ROOT_PI)
        first[i] += -value if delay[i] > lag.real else value


@helper
def _next(
    this: Pointer,
    last: Pointer,
    before: Pointer,
    delay: Pointer,
    points: int,
    lag: Any,
    of_last: float,
    of_before: float,
) -> None:
    for i in range(points):
        this[i] = (delay[i] - lag) * of_last * last[i] + of_before * before[i]


@kernel
def gaussian_atoms(
    times: Floats1,
    centers: Floats1,
    sigmas: Floats1,
    rates: Numbers2,
    units: Floats2,
    powers: Ints1,
    impulses: int,
    out: Numbers3,
    delays: Floats1,
    work: Numbers2,
) -> None:
    """For each column: powers[r] atoms of each rate, then the Gaussian and its derivatives.

    `work` has a row for each rate and one more, and two more columns than there are times.
    """
    points, modes, time = len(times), len(powers), at(times, 0)
    delay, bell = at(delays, 0), at(work, modes)
    for j in range(len(out)):
        center, sigma = at(centers, j % len(centers))[0], at(sigmas, j % len(sigmas))[0]
        peak, start, stop = 1 / (sigma * _ROOT_PI * math.sqrt(2.0)), points, 0
        # The shortest run that holds all points near the pulse, in whatever order they are.
        for i in range(points):
            delay[i], bell[i] = time[i] - center, 0.0
            if abs(delay[i]) < REACH * sigma:
                start, stop = min(start, i), i + 1
                bell[i] = math.exp(-0.5 * delay[i] * delay[i] / (sigma * sigma))
        row = 0
        for r in range(modes):
            rate, unit = at(rates, j % len(rates))[r], at(units, j % len(units))[r]
            lag, first, count = rate * sigma * sigma, at(out, j, row), at(powers, r)[0]
            # Away from the pulse, columns with one rate differ by a factor, so exp is taken once.
            plain, known = at(work, r), at(work, r, points)
            if j == 0 or rate != known[0] or abs(rate.real * (center - known[1].real)) > 20:
                known[0], known[1] = rate, center
                for i in range(points):
                    exponent = -rate * delay[i]
                    plain[i] = np.exp(exponent) if exponent.real > -400 else 0.0
            factor = np.exp(rate * (center - known[1].real + 0.5 * lag))
            onset = lag.real if rate.real * sigma < 18 else math.inf
            for i in range(points):
                value = plain[i] * factor
                wanted = (delay[i] > onset) & ~(abs(value.real) + abs(value.imag) < 1e-100)
                first[i] = value if wanted else 0.0
            _near_pulse(first, delay, bell, start, stop, lag, sigma)

            # q F(q) = (delay - lag) F(q - 1) + sigma^2 F(q - 2), where F(-1) is the Gaussian.
            for q in range(1, count):
                this, multiple = at(first, q * points), 1 / (q * unit)
                before, size = (bell, peak) if q == 1 else (at(this, -2 * points), 1 / unit)
                size *= sigma * sigma * multiple
                _next(this, at(this, -points), before, delay, points, lag, multiple, size)
            # Well before delay = lag that recurrence is unstable, so its ratios are run backward.
            unstable = lag.real - sigma * (50 if count == 2 else 3)
            for i in range(start, stop if count > 1 and unstable > -REACH * sigma else start):
                if delay[i] < unstable:
                    ahead = (lag - delay[i]) / sigma
                    value, depth = 0.0 * ahead, 18 / ahead.real + math.sqrt(count)
                    for q in range(int(depth * depth) + 6, 0, -1):
                        value = 1 / ((q + 1) * value + ahead)
                        if q < count:
                            first[q * points + i] = value * sigma / unit
                    value = first[i]
                    for q in range(1, count):
                        first[q * points + i] = value = value * first[q * points + i]
            row += count

        for q in range(impulses):
            this, multiple = at(out, j, row + q), -1 / (sigma * sigma) if q else 0.0
            last, before = (
                at(this, -points) if q else bell,
                at(this, -2 * points) if q > 1 else bell,
            )
            size = (q - 1) * multiple if q else peak
            _next(this, last, before, delay, points, 0 * bell[0], multiple, size)


complex_gaussian_atoms = gaussian_atoms.for_complex_numbers()

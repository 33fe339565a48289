"""Exponentials convolved with a Gaussian, for real and complex rates."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from varpro_workbench.core.jit import helper, kernel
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


_LENGTH, _SERIES = _weideman(40)
_ROOT_PI = math.sqrt(math.pi)


@helper
def _near_pulse(
    first: Array, delay: Array, bell: Array, lag: Any, sigma: float, work: Array
) -> None:
    """Add bell x erfcx(z) / 2, reflected where z has a negative real part."""
    inverse, ratio, series, scale = work[0], work[1], work[2], math.sqrt(0.5) / sigma
    for n in range(len(first)):
        z = (lag - delay[n]) * scale
        z = z if z.real >= 0 else -z
        below = _LENGTH + z  # a complex division would not use vector instructions
        inverse[n] = below.conjugate() * (1 / (below * below.conjugate()).real)
        ratio[n] = (_LENGTH - z) * inverse[n]
        series[n] = 0.0
    for k in range(0, len(_SERIES), 4):
        a, b, c, d = _SERIES[k], _SERIES[k + 1], _SERIES[k + 2], _SERIES[k + 3]
        for n in range(len(first)):
            z = ratio[n]
            series[n] = (((series[n] * z + a) * z + b) * z + c) * z + d
    for n in range(len(first)):
        value = bell[n] * inverse[n] * (series[n] * inverse[n] + 0.5 / _ROOT_PI)
        first[n] += -value if delay[n] > lag.real else value


@kernel
def gaussian_atoms(
    times: Array,
    centers: Array,
    sigmas: Array,
    rates: Array,
    units: Array,
    powers: Array,
    impulses: int,
    out: Array,
) -> None:
    """For each column: powers[r] atoms of each rate, then the Gaussian and its derivatives."""
    points, modes = len(times), len(powers)
    real, work = np.empty((2, points)), np.empty((modes + 3, points), out.dtype)
    # Away from the pulse, columns with one rate differ by a factor, so exp is taken once.
    known_rate, known_center = np.empty(modes, out.dtype), np.empty(modes)
    for j in range(out.shape[0]):
        center, sigma = centers[j % len(centers)], sigmas[j % len(sigmas)]
        peak, delay, start, stop = 1 / (sigma * _ROOT_PI * math.sqrt(2.0)), real[0], points, 0
        for i in range(points):
            delay[i] = times[i] - center
            near = abs(delay[i]) < REACH * sigma
            start, stop = min(start, i if near else points), max(stop, i + 1 if near else 0)
        # The shortest run that holds all points near the pulse, in whatever order they are.
        close, bell = delay[start:stop], real[1, start:stop]
        for n in range(len(close)):
            near = abs(close[n]) < REACH * sigma
            bell[n] = math.exp(-0.5 * (close[n] / sigma) ** 2) if near else 0.0
        row = 0
        for r in range(modes):
            rate, unit, plain = rates[j % len(rates), r], units[j % len(units), r], work[r]
            lag, first = rate * sigma * sigma, out[j, row]
            if j == 0 or rate != known_rate[r] or abs(rate.real * (center - known_center[r])) > 20:
                known_rate[r], known_center[r] = rate, center
                for i in range(points):
                    exponent = -rate * delay[i]
                    plain[i] = np.exp(exponent) if exponent.real > -400 else 0.0
            factor = np.exp(rate * (center - known_center[r] + 0.5 * lag))
            onset = lag.real if rate.real * sigma < 18 else math.inf
            for i in range(points):
                value = plain[i] * factor
                wanted = (delay[i] > onset) & ~(abs(value.real) + abs(value.imag) < 1e-100)
                first[i] = value if wanted else 0.0
            _near_pulse(first[start:stop], close, bell, lag, sigma, work[modes:])

            # q F(q) = (delay - lag) F(q - 1) + sigma^2 F(q - 2), where F(-1) is the Gaussian.
            for q in range(1, powers[r]):
                this, last, multiple = out[j, row + q], out[j, row + q - 1], 1 / (q * unit)
                for i in range(points):
                    this[i] = (delay[i] - lag) * multiple * last[i]
                if q == 1:
                    this, multiple = this[start:stop], sigma * sigma * multiple * peak
                    for n in range(len(close)):
                        this[n] += multiple * bell[n]
                else:
                    last, multiple = out[j, row + q - 2], sigma * sigma * multiple / unit
                    for i in range(points):
                        this[i] += multiple * last[i]
            # Well before delay = lag that recurrence is unstable, so its ratios are run backward.
            unstable = lag.real - sigma * (50 if powers[r] == 2 else 3)
            for i in range(start, stop if powers[r] > 1 and unstable > -REACH * sigma else start):
                if delay[i] < unstable:
                    ahead = (lag - delay[i]) / sigma
                    value = 0.0 * ahead
                    for q in range(int((18 / ahead.real + math.sqrt(powers[r])) ** 2) + 6, 0, -1):
                        value = 1 / ((q + 1) * value + ahead)
                        if q < powers[r]:
                            out[j, row + q, i] = value * sigma / unit
                    for q in range(1, powers[r]):
                        out[j, row + q, i] *= out[j, row + q - 1, i]
            row += powers[r]

        for q in range(impulses):
            this = out[j, row + q]
            for i in range(points):
                this[i] = 0.0
            this, multiple = this[start:stop], -1 / (sigma * sigma)
            if q == 0:
                for n in range(len(close)):
                    this[n] = peak * bell[n]
            else:
                last, before = (
                    out[j, row + q - 1, start:stop],
                    out[j, row + max(q - 2, 0), start:stop],
                )
                for n in range(len(close)):
                    this[n] = (close[n] * last[n] + (q - 1) * before[n]) * multiple

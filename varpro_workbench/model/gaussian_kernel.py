"""Exponentials convolved with a Gaussian, for real and complex rates."""

from __future__ import annotations

import math

import numpy as np

from varpro_workbench.core.jit import kernel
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
    real = np.empty((2, points))
    delay, bell = real[0], real[1]
    work = np.empty((modes + 3, points), out.dtype)
    inverse, ratio, series = work[modes], work[modes + 1], work[modes + 2]
    near = np.empty(points, np.int64)
    # Away from the pulse, columns with one rate differ by a factor, so exp is taken once.
    known_rate, known_center = np.empty(modes, out.dtype), np.empty(modes)
    for j in range(out.shape[0]):
        center, sigma = centers[j % len(centers)], sigmas[j % len(sigmas)]
        peak, count = 1 / (sigma * _ROOT_PI * math.sqrt(2.0)), 0
        for i in range(points):
            delay[i] = times[i] - center
            near[count] = i
            count += abs(delay[i]) < REACH * sigma
        for n in range(count):
            bell[n] = math.exp(-0.5 * (delay[near[n]] / sigma) ** 2)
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
                wanted = delay[i] > onset and not abs(value.real) + abs(value.imag) < 1e-100
                first[i] = value if wanted else 0.0

            # Near the pulse: bell x erfcx(z) / 2, reflected where z has a negative real part.
            for n in range(count):
                z = (lag - delay[near[n]]) * (math.sqrt(0.5) / sigma)
                z = z if z.real >= 0 else -z
                inverse[n] = 1 / (_LENGTH + z)
                ratio[n] = (_LENGTH - z) * inverse[n]
                series[n] = 0.0
            for k in range(0, len(_SERIES), 4):
                a, b, c, d = _SERIES[k], _SERIES[k + 1], _SERIES[k + 2], _SERIES[k + 3]
                for n in range(count):
                    z = ratio[n]
                    series[n] = (((series[n] * z + a) * z + b) * z + c) * z + d
            for n in range(count):
                value = bell[n] * inverse[n] * (series[n] * inverse[n] + 0.5 / _ROOT_PI)
                first[near[n]] += -value if delay[near[n]] > lag.real else value

            # q F(q) = (delay - lag) F(q - 1) + sigma^2 F(q - 2), where F(-1) is the Gaussian.
            for q in range(1, powers[r]):
                this, last, share = out[j, row + q], out[j, row + q - 1], 1 / (q * unit)
                for i in range(points):
                    this[i] = (delay[i] - lag) * share * last[i]
                if q == 1:
                    for n in range(count):
                        this[near[n]] += sigma * sigma * share * peak * bell[n]
                else:
                    for i in range(points):
                        this[i] += sigma * sigma * share / unit * out[j, row + q - 2, i]
            # Well before delay = lag that recurrence is unstable, so its ratios are run backward.
            for n in range(count if powers[r] > 1 else 0):
                ahead = (lag - delay[near[n]]) / sigma
                if ahead.real > (50 if powers[r] == 2 else 3):
                    value = 0.0 * ahead
                    for q in range(int((18 / ahead.real + math.sqrt(powers[r])) ** 2) + 6, 0, -1):
                        value = 1 / ((q + 1) * value + ahead)
                        if q < powers[r]:
                            out[j, row + q, near[n]] = value * sigma / unit
                    for q in range(1, powers[r]):
                        out[j, row + q, near[n]] *= out[j, row + q - 1, near[n]]
            row += powers[r]

        for q in range(impulses):
            this = out[j, row + q]
            for i in range(points):
                this[i] = 0.0
            for n in range(count):
                i = near[n]
                if q == 0:
                    this[i] = peak * bell[n]
                else:
                    before = out[j, row + q - 2, i] * (q - 1) if q > 1 else 0.0
                    this[i] = -(delay[i] * out[j, row + q - 1, i] + before) / (sigma * sigma)

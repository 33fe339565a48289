"""Exponentials convolved exactly with a response that is linear between its points."""

from __future__ import annotations

import numpy as np

from varpro_workbench.core.jit import helper, kernel
from varpro_workbench.core.problem import Array


@helper
def _moments(x: complex, count: int, moments: Array) -> None:
    """The integrals of s^q exp(-x s) over [0, 1] by whichever way is stable; exp(-x); and x."""
    decay = np.exp(-x)
    moments[count + 1], moments[count + 2] = decay, x
    if abs(x) > count + 1:
        moments[0] = (1 - decay) / x
        for q in range(1, count + 1):
            moments[q] = (q * moments[q - 1] - decay) / x
    else:
        term = decay / (count + 1)
        moments[count] = term
        for k in range(2, 200):
            term *= x / (count + k)
            moments[count] += term
            if abs(term) < 1e-17 * abs(moments[count]):
                break
        for q in range(count, 0, -1):
            moments[q - 1] = (x * moments[q] + decay) / q


@helper
def _advance(
    before: Array,
    rate: complex,
    unit: float,
    step: float,
    value: float,
    slope: float,
    moments: Array,
    after: Array,
) -> None:
    """Carry the atoms over `step`, at whose end the response has `value` and `slope`."""
    count = len(before)
    # Even steps differ by rounding alone, and share their moments.
    if not abs(rate * step - moments[count + 2]) < 1e-13:
        _moments(rate * step, count, moments)
    decay = moments[count + 1]
    power = 1.0
    for q in range(count):
        after[q] = 0.0
    for q in range(count):
        after[q] += step * power * (value * moments[q] - slope * step * moments[q + 1])
        for later in range(q, count):
            after[later] += decay * power * before[later - q]
        power *= step / (unit * (q + 1))


@kernel
def measured_atoms(
    times: Array,
    shifts: Array,
    knots: Array,
    values: Array,
    segments: Array,
    rates: Array,
    units: Array,
    powers: Array,
    out: Array,
) -> None:
    """segments[j, i] is the last knot at or before times[i] - shifts[j], or -1."""
    row = 0
    for r in range(len(powers)):
        count = powers[r]
        at_knots = np.zeros((len(knots), count), out.dtype)
        moments, found = np.empty(count + 3, out.dtype), np.empty(count, out.dtype)
        moments[count + 2] = np.nan
        for j in range(out.shape[0]):
            rate, unit = rates[j % len(rates), r], units[j % len(units), r]
            if j == 0 or len(rates) > 1:
                for k in range(1, len(knots)):
                    step = knots[k] - knots[k - 1]
                    slope = (values[k] - values[k - 1]) / step
                    _advance(
                        at_knots[k - 1], rate, unit, step, values[k], slope, moments, at_knots[k]
                    )
            for i in range(len(times)):
                k = segments[j % len(segments), i]
                if k >= 0:
                    step, slope = times[i] - shifts[j % len(shifts)] - knots[k], 0.0
                    if k + 1 < len(knots):
                        slope = (values[k + 1] - values[k]) / (knots[k + 1] - knots[k])
                    value = values[k] + slope * step
                    _advance(at_knots[k], rate, unit, step, value, slope, moments, found)
                for q in range(count):
                    tiny = k < 0 or abs(found[q]) < 1e-100
                    out[j, row + q, i] = 0.0 if tiny else found[q]
        row += count

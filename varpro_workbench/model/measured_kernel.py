"""Exponentials convolved exactly with a response that is linear between its points."""

from __future__ import annotations

import numpy as np

from varpro_workbench.core.jit import Floats1, Floats2, Ints1, Numbers2, Numbers3, helper, kernel
from varpro_workbench.core.lanes import Pointer, at


@helper
def _moments(x: complex, count: int, moments: Pointer) -> None:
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
    before: Pointer,
    count: int,
    rate: complex,
    unit: float,
    step: float,
    value: float,
    slope: float,
    moments: Pointer,
    after: Pointer,
    stride: int,
) -> None:
    """Carry the atoms over `step`, at whose end the response has `value` and `slope`."""
    # Even steps differ by rounding alone, and share their moments.
    if not abs(rate * step - moments[count + 2]) < 1e-13:
        _moments(rate * step, count, moments)
    own, ratio = step, step / unit
    for q in range(count):
        carried = before[0]
        for n in range(1, q + 1):  # Horner's rule for the sum of before[n] ratio^(q-n) / (q-n)!
            carried = carried * (ratio / (q + 1 - n)) + before[n]
        total = own * (value * moments[q] - slope * step * moments[q + 1])
        total += moments[count + 1] * carried
        after[q * stride] = 0.0 if abs(total.real) + abs(total.imag) < 1e-100 else total
        own *= ratio / (q + 1)


@kernel
def measured_atoms(
    times: Floats1,
    shifts: Floats1,
    knots: Floats1,
    values: Floats1,
    slopes: Floats1,
    rates: Numbers2,
    units: Floats2,
    powers: Ints1,
    impulses: int,
    out: Numbers3,
    work: Numbers2,
) -> None:
    """For each column: powers[r] atoms of each rate, then the response and its slope.

    slopes[k] is that after knot k, and the last is 0. `work` has a row for each knot and one more,
    with room for three more than the highest power.
    """
    points, row, modes, last = len(times), 0, len(powers), len(knots) - 1
    knot, value, slope, moments = at(knots, 0), at(values, 0), at(slopes, 0), at(work, len(knots))
    for r in range(modes + 1):
        count = at(powers, r)[0] if r < modes else impulses
        for j in range(len(out) if count else 0):
            rate, unit = 0 * moments[0], 1.0
            if r < modes:
                rate, unit = at(rates, j % len(rates))[r], at(units, j % len(units))[r]
            # The atoms at the knots serve every column that has this rate, whatever its shift.
            if r < modes and (j == 0 or len(rates) > 1):
                moments[count + 2] = np.nan
                for k in range(last):
                    ends = knot[k + 1] - knot[k], value[k + 1], slope[k]
                    _advance(at(work, k), count, rate, unit, *ends, moments, at(work, k + 1), 1)
            shift, k = at(shifts, j % len(shifts))[0], -1
            for i in range(points):
                delay, found = at(times, i)[0] - shift, at(out, j, row, i)
                while k >= 0 and knot[k] > delay:
                    k -= 1
                while k < last and knot[k + 1] <= delay:
                    k += 1
                step, rise = (delay - knot[k], slope[k]) if k >= 0 else (0.0, 0.0)
                height = value[k] + rise * step if k >= 0 else 0.0
                if r < modes and k >= 0:
                    _advance(
                        at(work, k), count, rate, unit, step, height, rise, moments, found, points
                    )
                    continue
                for q in range(count):
                    found[q * points] = 0.0
                if r == modes:
                    found[0] = height
                if r == modes and count > 1:
                    # The data's points lie on knots at a shift of 0. Take the mean of both sides.
                    rounding = 1e-9 * (knot[1] - knot[0])
                    if k >= 0 and step < rounding:
                        rise = (rise + (slope[k - 1] if k else 0.0)) / 2
                    elif k < last and knot[k + 1] - delay < rounding:
                        rise = (rise + slope[k + 1]) / 2
                    found[points] = rise
        row += count


complex_measured_atoms = measured_atoms.for_complex_numbers()

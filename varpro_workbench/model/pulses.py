"""The shapes that a response is convolved with, each able to compute its atoms.

Atoms come in one order: the powers of each mode, then the pulse itself and its derivatives.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import numpy as np

from varpro_workbench.core.problem import Array, Columns, take
from varpro_workbench.model.modes import Modes
from varpro_workbench.model.parts import Delayed, Part, Slopes
from varpro_workbench.model.scope import Grid, by_column
from varpro_workbench.spec.dual import Dual

# At so many sigma, a Gaussian is below the rounding of its peak.
_REACH = 9


class AtomSet(NamedTuple):
    """Which atoms to compute."""

    rates: Array  # (columns, modes)
    units: Array
    powers: Array  # (modes,)
    impulses: int  # how many of the pulse itself and its derivatives

    @property
    def oscillate(self) -> bool:
        return self.rates.dtype.kind == "c"

    def of(self, columns: Columns) -> AtomSet:
        rates, units = (np.array(take(a, columns), order="C") for a in (self.rates, self.units))
        return AtomSet(rates, units, self.powers, self.impulses)

    def empty(self, points: int, *others: Array) -> Array:
        columns = max(len(array) for array in (self.rates, *others))
        return np.empty((columns, int(self.powers.sum()) + self.impulses, points), self.rates.dtype)


def _of(value: Dual, columns: Columns) -> Array:
    return np.array(take(by_column(value.value), columns), float)


@dataclass(frozen=True)
class Pulse:
    """An instant pulse: populations are zero before it."""

    center: Dual
    area: Dual | None = None  # of the whole response, where that is a sum
    sigma: Dual | None = None
    reference_lifetime: Dual | None = None  # if the shape is a dye's decay, not the response

    @property
    def varies(self) -> bool:
        return self.center.value.size > 1 or (self.sigma is not None and self.sigma.value.size > 1)

    @property
    def begin(self) -> float:
        """The time before which it, and all that follows it, is zero."""
        return float(self.center.value.min())

    @property
    def end(self) -> float:
        """The time after which it is zero."""
        return float(self.center.value.max())

    def spreads_over(self, widths: Array) -> bool:
        """Whether it is already an average over bins of these widths."""
        return False

    def mirrored(self) -> Self:
        return replace(self, center=-self.center)

    def atoms(self, times: Array, wanted: AtomSet, columns: Columns) -> Array:
        delay = times - _of(self.center, columns)[:, None]
        return self._plain(np.maximum(delay, 0.0), delay >= 0, wanted)

    @staticmethod
    def _plain(delay: Array, present: Array | bool, wanted: AtomSet) -> Array:
        out, row = wanted.empty(delay.shape[1], delay), 0
        for mode, powers in enumerate(wanted.powers):
            exponent = -wanted.rates[:, mode, None] * delay
            # Below 1e-100 it is zero, as in the compiled kernels.
            out[:, row] = np.exp(exponent) * (present & ~(exponent.real < -230))
            for q in range(1, powers):
                out[:, row + q] = out[:, row + q - 1] * delay / (q * wanted.units[:, mode, None])
            row += powers
        out[:, row:] = 0.0
        return out


@dataclass(frozen=True)
class BarePulse(Pulse):
    """Bare exponentials with no onset, as the backsweep of a streak camera sees them."""

    @property
    def begin(self) -> float:
        return -np.inf

    def atoms(self, times: Array, wanted: AtomSet, columns: Columns) -> Array:
        return self._plain(times - _of(self.center, columns)[:, None], True, wanted)


@dataclass(frozen=True)
class GaussianPulse(Pulse):
    @property
    def begin(self) -> float:
        assert self.sigma is not None
        return float((self.center.value - _REACH * self.sigma.value).min())

    @property
    def end(self) -> float:
        assert self.sigma is not None
        return float((self.center.value + _REACH * self.sigma.value).max())

    def atoms(self, times: Array, wanted: AtomSet, columns: Columns) -> Array:
        from varpro_workbench.model import gaussian_kernel as kernels  # numba is slow to import

        assert self.sigma is not None
        centers, sigmas = _of(self.center, columns), _of(self.sigma, columns)
        out, points = wanted.empty(len(times), centers, sigmas), len(times)
        work = np.empty(points), np.empty((len(wanted.powers) + 1, points + 2), out.dtype)
        kernel = kernels.complex_gaussian_atoms if wanted.oscillate else kernels.gaussian_atoms
        kernel(np.ascontiguousarray(times, float), centers, sigmas, *wanted, out, *work)
        return out


@dataclass(frozen=True, kw_only=True)
class MeasuredPulse(Pulse):
    """Linear between its knots, of which the first and the last are zero. `center` shifts it."""

    knots: Array
    values: Array
    finer: int = 1  # knots for each point that was measured

    @property
    def begin(self) -> float:
        return float(self.center.value.min() + self.knots[0])

    @property
    def end(self) -> float:
        return float(self.center.value.max() + self.knots[-1])

    def spreads_over(self, widths: Array) -> bool:
        return bool(self.finer * np.median(np.diff(self.knots)) > 0.9 * np.median(widths))

    def mirrored(self) -> Self:
        knots, values = -self.knots[::-1], self.values[::-1].copy()
        return replace(self, center=-self.center, knots=knots, values=values)

    def atoms(self, times: Array, wanted: AtomSet, columns: Columns) -> Array:
        from varpro_workbench.model import measured_kernel as kernels  # numba is slow to import

        shifts, slopes = _of(self.center, columns), np.zeros(len(self.knots))
        slopes[:-1] = np.diff(self.values) / np.diff(self.knots)
        out = wanted.empty(len(times), shifts)
        work = np.zeros((len(slopes) + 1, wanted.powers.max(initial=0) + 3), out.dtype)
        given = (np.ascontiguousarray(a, float) for a in (times, shifts, self.knots, self.values))
        kernel = kernels.complex_measured_atoms if wanted.oscillate else kernels.measured_atoms
        kernel(*given, slopes, *wanted, out, work)
        return out


# A response convolved with a pulse, as a part of the basis.
#
# The time derivative of an atom is a sum of atoms. So one small matrix gives the derivative along
# the pulse's centre, and, by the heat equation, along a Gaussian's sigma.

# Terms of the series for a bin's average of a slow mode, enough for rate x time up to 1.
_SERIES = 19


def convolve(modes: Modes, pulse: Pulse, grid: Grid) -> Part:
    if modes.width is not None:
        pulse = GaussianPulse(pulse.center, pulse.area, modes.width)
    if modes.delay is not None:
        pulse = replace(pulse, center=pulse.center + modes.delay)
    if modes.mirrored:
        pulse, grid = pulse.mirrored(), replace(grid, points=-grid.points)
    every = [modes.terms, *(slope for _, slope in modes.slopes)]
    terms = np.concatenate(every)
    used = terms.any(axis=(0, 1))
    powers = np.maximum((used * np.arange(1, used.shape[1] + 1)).max(axis=1), 1)
    kept = np.arange(used.shape[1]) < powers[:, None]
    wanted = AtomSet(modes.rates, modes.units, powers, _derivatives_needed(pulse))
    chosen = terms[:, :, kept]
    flat = np.zeros((*chosen.shape[:2], chosen.shape[2] + wanted.impulses), modes.rates.dtype)
    flat[:, :, : chosen.shape[2]] = chosen
    mixing, *rest = (flat[a:b] for a, b in pairwise(accumulate(map(len, every), initial=0)))
    slopes = [(source, own) for (source, _), own in zip(modes.slopes, rest, strict=True)]
    return _part(modes.names, pulse, grid, wanted, mixing, slopes)


def pulse_itself(names: Sequence[str], pulse: Pulse, grid: Grid) -> Part:
    """The pulse and its time derivatives, one a name."""
    count, none = len(names) + _derivatives_needed(pulse), np.empty((1, 0))
    wanted = AtomSet(none, none, np.empty(0, np.int64), count)
    return _part(names, pulse, grid, wanted, np.eye(len(names), count)[None], [])


def _derivatives_needed(pulse: Pulse) -> int:
    by_shape = 2 if pulse.sigma is not None and pulse.sigma.slopes else bool(pulse.center.slopes)
    return by_shape + (pulse.reference_lifetime is not None)


def _part(
    names: Sequence[str], pulse: Pulse, grid: Grid, wanted: AtomSet, mixing: Array, given: Slopes
) -> Part:
    slopes: list[tuple[Dual, Array]] = list(given)
    if _derivatives_needed(pulse):
        d_dt = _time_derivative(wanted)
        if (lifetime := pulse.reference_lifetime) is not None:
            # The true response is the reference's decay r plus lifetime x dr/dt.
            undo = np.eye(d_dt.shape[1]) + lifetime.value.reshape(-1, 1, 1) * d_dt
            slopes = [(source, slope @ undo) for source, slope in slopes]
            if lifetime.slopes:
                slopes.append((lifetime, mixing @ d_dt))
            mixing = mixing @ undo
        speed = mixing @ d_dt
        if pulse.center.slopes:
            slopes.append((pulse.center, -speed))
        if pulse.sigma is not None and pulse.sigma.slopes:
            slopes.append((pulse.sigma, pulse.sigma.value.reshape(-1, 1, 1) * (speed @ d_dt)))
    oscillating, count = wanted.oscillate, int(wanted.powers.sum())
    if oscillating:

        def real(matrix: Array) -> Array:
            return np.concatenate([matrix.real, -matrix.imag[:, :, :count]], axis=2)

        mixing, slopes = real(mixing), [(source, real(slope)) for source, slope in slopes]

    averaged = grid.widths is not None and not pulse.spreads_over(grid.widths)

    def atoms(columns: Columns, points: Columns = slice(None)) -> Array:
        if averaged and grid.widths is not None:
            own = Grid(grid.name, grid.points[points], widths=grid.widths[points])
            stack = _bin_averages(pulse, own, wanted.of(columns), columns)
        else:
            stack = pulse.atoms(grid.points[points], wanted.of(columns), columns)
        if oscillating:
            return np.concatenate([stack.real, stack.imag[:, :count]], axis=1)
        return stack

    delayed, varies = None, pulse.varies or len(wanted.rates) > 1
    if varies and len(wanted.rates) == len(wanted.units) == 1 and pulse.begin > -np.inf:
        margin = 0.0 if grid.widths is None else grid.widths
        near = (grid.points + margin >= pulse.begin) & (grid.points - margin <= pulse.end)
        columns = max(each.value.size for each in (pulse.center, pulse.sigma or pulse.center))
        delayed = Delayed(near, columns, int(pulse.center.value.argmax()), atoms)
    part = Part(names, atoms, varies, mixing, slopes, delayed)
    return part if pulse.area is None else part.times(pulse.area)


def _time_derivative(wanted: AtomSet) -> Array:
    """Row a holds the time derivative of atom a."""
    count = int(wanted.powers.sum())
    size = count + wanted.impulses
    matrix = np.zeros((len(wanted.rates), size, size), wanted.rates.dtype)
    row = 0
    for mode, powers in enumerate(wanted.powers.tolist()):
        matrix[:, row, count] = 1.0
        for q in range(powers):
            matrix[:, row + q, row + q] = -wanted.rates[:, mode]
            if q:
                matrix[:, row + q, row + q - 1] = 1 / wanted.units[:, mode]
        row += powers
    for row in range(count, size - 1):
        matrix[:, row, row + 1] = 1.0
    return matrix


def _bin_averages(pulse: Pulse, grid: Grid, wanted: AtomSet, columns: Columns) -> Array:
    """Exact averages, from the change of each atom across a bin."""
    assert grid.widths is not None
    edges = np.concatenate([grid.points - grid.widths / 2, grid.points + grid.widths / 2])
    longest = np.abs(edges).max() + np.abs(pulse.center.value).max()
    slow = np.abs(wanted.rates) * longest < 1
    powers = wanted.powers + np.where(slow.any(axis=0), _SERIES, 0)
    # A last mode of rate 0 is the pulse's integral.
    more = AtomSet(
        np.pad(wanted.rates, ((0, 0), (0, 1))),
        np.pad(wanted.units, ((0, 0), (0, 1)), constant_values=1.0),
        np.append(powers, 1),
        max(wanted.impulses - 1, 0),
    )
    at_edges, points = pulse.atoms(edges, more, columns), len(grid.points)
    change = (at_edges[:, :, points:] - at_edges[:, :, :points]) / grid.widths
    impulses, rows, start = change[:, powers.sum() :], [], 0
    for mode, (asked, computed) in enumerate(zip(wanted.powers, powers, strict=True)):
        rate, unit = wanted.rates[:, mode, None], wanted.units[:, mode, None]
        # d/dt atom(q) = atom(q - 1) / unit - rate atom(q), solved upward or, if slow, downward.
        upward = [(impulses[:, 0] - change[:, start]) / rate]
        for q in range(1, asked):
            upward.append((upward[-1] / unit - change[:, start + q]) / rate)
        average = np.zeros(1)
        for q in range(computed - 2, -1, -1) if computed > asked else ():
            average = unit * (change[:, start + q + 1] + rate * average)
            if q < asked:
                upward[q] = np.where(slow[:, mode, None], average, upward[q])
        rows += upward
        start += computed
    return np.stack([*rows, *impulses.swapaxes(0, 1)[: wanted.impulses]], axis=1)

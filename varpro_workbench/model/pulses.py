"""The shapes that a response is convolved with, each able to compute its atoms.

Atoms come in one order: the powers of each mode, then the pulse itself and its derivatives.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from varpro_workbench.core.problem import Array, Columns, take
from varpro_workbench.model.scope import by_column
from varpro_workbench.spec.dual import Dual


class AtomSet(NamedTuple):
    """Which atoms to compute."""

    rates: Array  # (columns, modes)
    units: Array
    powers: Array  # (modes,)
    impulses: int  # how many of the pulse itself and its derivatives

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
class BacksweepPulse(Pulse):
    """Bare exponentials with no onset, as the backsweep of a streak camera sees them."""

    def atoms(self, times: Array, wanted: AtomSet, columns: Columns) -> Array:
        return self._plain(times - _of(self.center, columns)[:, None], True, wanted)


@dataclass(frozen=True)
class GaussianPulse(Pulse):
    @property
    def end(self) -> float:
        assert self.sigma is not None
        # At 9 sigma, a Gaussian is below the rounding of its peak.
        return float((self.center.value + 9 * self.sigma.value).max())

    def atoms(self, times: Array, wanted: AtomSet, columns: Columns) -> Array:
        from varpro_workbench.model.gaussian_kernel import gaussian_atoms

        assert self.sigma is not None
        centers, sigmas = _of(self.center, columns), _of(self.sigma, columns)
        out = wanted.empty(len(times), centers, sigmas)
        gaussian_atoms(times, centers, sigmas, *wanted, out)
        return out


@dataclass(frozen=True, kw_only=True)
class MeasuredPulse(Pulse):
    """Linear between its knots, of which the first and the last are zero. `center` shifts it."""

    knots: Array
    values: Array

    @property
    def end(self) -> float:
        return float(self.center.value.max() + self.knots[-1])

    def spreads_over(self, widths: Array) -> bool:
        return bool(np.median(np.diff(self.knots)) > 0.9 * np.median(widths))

    def mirrored(self) -> Self:
        knots, values = -self.knots[::-1], self.values[::-1].copy()
        return replace(self, center=-self.center, knots=knots, values=values)

    def atoms(self, times: Array, wanted: AtomSet, columns: Columns) -> Array:
        from varpro_workbench.model.measured_kernel import measured_atoms

        shifts, knots = _of(self.center, columns), self.knots
        delay = times - shifts[:, None]
        out, row = wanted.empty(len(times), shifts), int(wanted.powers.sum())
        segments = np.searchsorted(knots, delay, side="right").astype(np.int64) - 1
        modes = wanted.rates, wanted.units, wanted.powers
        measured_atoms(times, shifts, knots, self.values, segments, *modes, out)
        out[:, row:] = 0.0
        if wanted.impulses:
            out[:, row] = np.interp(delay, knots, self.values)
        if wanted.impulses > 1:
            # On a knot, where the data's points lie at a shift of 0, take the mean of both sides.
            slopes = np.concatenate([[0], np.diff(self.values) / np.diff(knots), [0]])
            rounding = 1e-9 * np.diff(knots).min()
            sides = [
                slopes[np.searchsorted(knots, delay + nudge)] for nudge in (-rounding, rounding)
            ]
            out[:, row + 1] = (sides[0] + sides[1]) / 2
        return out

"""Responses to an instant pulse, as sums of (t / unit)^q / q! exp(-rate t).

Every linear kinetic model is such a sum, and so are its derivatives. Powers of t appear at equal
rates, and complex rates in cycles and oscillations; the response is the real part.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse
from varpro_workbench.model.parts import Slopes, scaled
from varpro_workbench.model.scope import side_by_side
from varpro_workbench.spec.dual import Dual, combine


@dataclass(frozen=True)
class Modes:
    names: Sequence[str]
    rates: Array  # (columns, modes)
    units: Array  # (columns, modes): a time of each mode's own, which keeps high powers finite
    terms: Array  # (columns, components, modes, powers)
    slopes: Slopes = ()  # an input, and the derivative of the response as such terms
    delay: Dual | None = None  # after the pump
    mirrored: bool = False  # runs backward in time
    width: Dual | None = None  # the sigma of a pulse of its own
    vibration: bool = False  # an oscillation of its own, not that of a kinetic cycle
    continuum: bool = False  # the rates stand for a distribution, and mean nothing singly

    def times(self, factor: Dual, name: str | None = None) -> Modes:
        row = None if name is None else self.names.index(name)
        terms, slopes = scaled(self.terms, self.slopes, factor, row)
        return replace(self, terms=terms, slopes=slopes)

    def delayed(self, delay: Dual) -> Modes:
        return replace(self, delay=delay if self.delay is None else self.delay + delay)

    def only(self, names: Sequence[str]) -> Modes:
        rows = [self.names.index(name) for name in names]
        slopes = [(source, slope[:, rows]) for source, slope in self.slopes]
        return replace(self, names=names, terms=self.terms[:, rows], slopes=slopes)

    def surviving(self, time: float) -> Modes | None:
        """Without the modes of which nothing is left after `time`."""
        # exp(-45) is below rounding, and each power of t delays the decay a little.
        kept = (self.rates.real * time < 45 + 2 * self.terms.shape[3]).any(axis=0)
        if kept.all() or not kept.any():
            return self if kept.any() else None
        return replace(
            self,
            rates=self.rates[:, kept],
            units=self.units[:, kept],
            terms=self.terms[:, :, kept],
            slopes=[(source, slope[:, :, kept]) for source, slope in self.slopes],
        )

    def faster_than(self, rate: Array) -> Modes:
        """With nothing in the modes that decay at that rate or more slowly."""
        fast = np.abs(self.rates.real) > rate
        kept = fast[:, None, :, None]
        return replace(
            self,
            rates=np.where(fast, self.rates, rate),  # any that decays will do for those
            terms=self.terms * kept,
            slopes=[(source, slope * kept) for source, slope in self.slopes],
        )

    def damped(self, rate: Dual) -> Modes:
        """The response times exp(-rate t)."""
        rates = self.rates + rate.value
        units = np.broadcast_to(self.units, rates.shape)
        if not rate.slopes:
            return replace(self, rates=rates, units=units)
        powers = self.terms.shape[3] + 1
        slopes = [(source, _padded(slope, powers)) for source, slope in self.slopes]
        terms = _padded(self.terms, powers)
        times_t = np.roll(terms, 1, axis=3) * np.arange(powers) * self.units[:, None, :, None]
        return replace(
            self, rates=rates, units=units, terms=terms, slopes=[*slopes, (rate, -times_t)]
        )

    def repeated(self, period: Dual) -> Modes:
        """The sum of the response at t, t + period, t + 2 period, ..."""
        if not (self.rates.real * period.value > 1e-14).all():
            raise refuse(
                "A rate of 0 or less never decays, so earlier pulses would pile up without end. "
                "Give every compartment a way to decay, or use an offset term for the constant."
            )
        powers = self.terms.shape[3]
        exponent = -self.rates * period.value
        steps = (period.value / self.units)[..., None, None]
        below = np.subtract.outer(np.arange(powers), np.arange(powers))
        factorials = np.cumprod(np.maximum(np.arange(powers), 1.0))
        onward = np.where(below > 0, steps ** np.abs(below) / factorials[below], 0.0)
        decay = np.exp(exponent)[..., None, None]
        total = np.linalg.inv(
            -np.expm1(exponent)[..., None, None] * np.eye(powers) - decay * onward
        )

        def applied(terms: Array, matrix: Array = total) -> Array:
            result: Array = (terms[..., None, :] @ matrix[:, None])[..., 0, :]
            return result

        slopes = [(source, applied(slope)) for source, slope in self.slopes]
        if period.slopes:
            shift = decay * (onward + np.eye(powers))
            slopes.append((period, applied(self.terms, total @ self._d_dt() @ shift @ total)))
        return replace(self, terms=applied(self.terms), slopes=slopes)

    def at(self, time: Dual) -> dict[str, Dual]:
        """Each component's value at a time after the pulse."""
        since = time.value if self.delay is None else time.value - self.delay.value
        powers = np.arange(self.terms.shape[3])
        series = (since / self.units)[..., None] ** powers / np.cumprod(np.maximum(powers, 1.0))
        atoms = series * np.exp(-self.rates * since)[..., None]

        def value(terms: Array, atoms: Array = atoms) -> Array:
            summed: Array = (terms * atoms[:, None]).sum(axis=(2, 3)).real.T
            return summed[:, :, None] if summed.shape[1] > 1 else summed[:, 0]

        speed = value(self.terms, (self._d_dt() @ atoms[..., None])[..., 0])
        partials = [(source, value(slope)) for source, slope in self.slopes] + [(time, speed)]
        if self.delay is not None:
            partials.append((self.delay, -speed))
        return {
            name: combine(total, *((source, partial[row]) for source, partial in partials))
            for row, (name, total) in enumerate(zip(self.names, value(self.terms), strict=True))
        }

    def _d_dt(self) -> Array:
        """Row q holds the time derivative of power q: (columns, modes, powers, powers)."""
        powers = self.terms.shape[3]
        lowering = np.eye(powers, k=-1) / self.units[..., None, None]
        result: Array = lowering - self.rates[..., None, None] * np.eye(powers)
        return result


def _padded(terms: Array, powers: int) -> Array:
    wider = np.zeros((*terms.shape[:3], powers), terms.dtype)
    wider[..., : terms.shape[3]] = terms
    return wider


def time_units(rates: Array, span: float) -> Array:
    """The time over which each mode matters."""
    result: Array = 1 / np.maximum(np.abs(rates), 1 / span)
    return result


def exponentials(names: Sequence[str], rates: list[Dual], span: float) -> Modes:
    """One plain decay a component."""
    values, count = side_by_side(rates), len(rates)
    units = time_units(values, span)
    terms = np.zeros((1, count, count, 2))
    terms[0, :, :, 0] = np.eye(count)
    slopes = []
    for mode, rate in enumerate(rates):
        if rate.slopes:
            slope = np.zeros((len(values), count, count, 2))
            slope[:, mode, mode, 1] = -units[:, mode]
            slopes.append((rate, slope))
    return Modes(names, values, units, terms, slopes)


def joined(several: Sequence[Modes]) -> Modes:
    """The sum of responses to one pulse."""
    if len(several) == 1:
        return several[0]
    names = list(dict.fromkeys(name for modes in several for name in modes.names))
    columns = max(len(modes.rates) for modes in several)
    count = sum(modes.rates.shape[1] for modes in several)
    powers = max(modes.terms.shape[3] for modes in several)
    kind = np.result_type(*(modes.rates for modes in several))
    rates, units = np.empty((columns, count), kind), np.empty((columns, count))
    terms = np.zeros((max(len(m.terms) for m in several), len(names), count, powers), kind)
    slopes, start = [], 0
    for modes in several:
        own = slice(start, start + modes.rates.shape[1])
        place = (slice(None), [names.index(name) for name in modes.names], own)
        rates[:, own], units[:, own] = modes.rates, modes.units
        terms[(*place, slice(modes.terms.shape[3]))] = modes.terms
        for source, slope in modes.slopes:
            wider = np.zeros((len(slope), *terms.shape[1:]), kind)
            wider[(*place, slice(slope.shape[3]))] = slope
            slopes.append((source, wider))
        start = own.stop
    return replace(several[0], names=names, rates=rates, units=units, terms=terms, slopes=slopes)

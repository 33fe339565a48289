"""Decays side by side, in a chain, and stretched."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from string import ascii_uppercase
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse
from varpro_workbench.model.first_order import first_order
from varpro_workbench.model.irf import Response, finite
from varpro_workbench.model.modes import Modes, exponentials
from varpro_workbench.model.scope import Scope, side_by_side
from varpro_workbench.model.terms.base import Decaying, Term, rate_of
from varpro_workbench.model.terms.scheme import GROUND, Scheme
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import NAME
from varpro_workbench.spec.fields import Label, Lifetime, Quantity, Rate


def letter(number: int) -> str:
    """A, B, ..., Z, AA, AB, ..."""
    return (letter(number // 26 - 1) if number >= 26 else "") + ascii_uppercase[number % 26]


class Decays(Term):
    rates: tuple[Rate, ...] = ()
    lifetimes: tuple[Lifetime, ...] = ()
    names: tuple[Label, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.rates) == bool(self.lifetimes):
            raise refuse("Give a list of either 'rates' or 'lifetimes'.")
        count = len(self.rates or self.lifetimes)
        if self.names and len(self.names) != count:
            message = f"There are {len(self.names)} names for {count} decays. Give one for each."
            raise refuse(message, "names")
        return self

    @property
    def components(self) -> tuple[str, ...]:
        return self.names or tuple(map(letter, range(len(self.rates or self.lifetimes))))

    def _rates(self, scope: Scope) -> list[Dual]:
        if self.rates:
            return [finite(scope, rate, "rates") for rate in self.rates]
        return [rate_of(scope, lifetime, "lifetimes") for lifetime in self.lifetimes]


class Parallel(Decays):
    """Components that each decay on their own, from a population of 1."""

    type: Literal["parallel"] = "parallel"

    def build(self, scope: Scope, response: Response) -> list[Modes]:
        return [exponentials(self.components, self._rates(scope), response.span)]


class Sequential(Decays):
    """A chain in the order given. The first starts at 1, and the last decays to the ground."""

    type: Literal["sequential"] = "sequential"

    def build(self, scope: Scope, response: Response) -> list[Modes]:
        names, rates, count = self.components, self._rates(scope), len(self.components)
        initial = [Dual(number == 0) for number in range(count)]
        changes = np.eye(count, k=1) - np.eye(count)
        return [first_order(names, np.arange(count), changes, rates, initial, response.span)]


def decays_as_scheme(names: Sequence[str], rates: Sequence[float | str], chain: bool) -> Scheme:
    """In a chain, or side by side. A last state that has no rate does not decay."""
    targets = (*names[1:], GROUND) if chain else (GROUND,) * len(names)
    reactions = {f"{a} -> {b}": rate for a, b, rate in zip(names, targets, rates, strict=False)}
    return Scheme(initial=dict.fromkeys(names[:1] if chain else names, 1), reactions=reactions)


def as_scheme(term: Term) -> Scheme | None:
    """Kinetics in the form of a scheme, however they were written."""
    if not isinstance(term, Decays):
        return term if isinstance(term, Scheme) else None
    rates = term.rates or [
        1 / time
        if isinstance(time, float)
        else f"1 / {time if NAME.fullmatch(str(time)) else f'({time})'}"
        for time in term.lifetimes
    ]
    return decays_as_scheme(term.components, rates, isinstance(term, Sequential))


# The stretched exponential, as a sum of plain ones that any response convolves exactly.
#
# The rates lie on a fixed logarithmic ladder. Their weights are a linear least-squares map of the
# curve's values, so the same map turns the curve's derivatives into those of the weights.

_LOWEST, _HIGHEST = 0.1, 2.0  # exponents for which the ladder is accurate


class Stretched(Decaying):
    """exp(-(rate t)^beta), convolved with the instrument response."""

    type: Literal["stretched"] = "stretched"
    beta: Quantity

    def build(self, scope: Scope, response: Response) -> list[Modes]:
        rate, beta = self.decay_rate(scope), finite(scope, self.beta, "beta")
        if not ((rate.value > 1e-100) & (rate.value < 1e100)).all():
            raise refuse("Its rate or lifetime must be above 0. Change the start value.")
        if beta.value.min() < _LOWEST or beta.value.max() > _HIGHEST:
            message = f"It must lie between {_LOWEST:g} and {_HIGHEST:g}. Change its start value."
            raise refuse(message, "beta")
        k, b = side_by_side([rate, beta]).T[:, :, None]
        rung = 0.3 if b.max() < 0.8 else 0.2  # the step in the logarithm of the rate
        # From where nothing is left of the curve, to far below what the axis resolves.
        slowest = math.floor((float((np.log(k) - math.log(30) / b).min()) - 2) / rung)
        widths = [pulse.sigma.value.min() for pulse in response.pulses if pulse.sigma is not None]
        finest = np.diff(np.unique(scope.grid.points)).min(initial=min([1 / k.max(), *widths]))
        count = math.ceil(math.log(min(1e7 / finest, 1e30 * k.max())) / rung) - slowest
        ladder, times, left, right = _ladder(count, rung)
        base = math.exp(slowest * rung)
        logarithm = np.log(k * times[1:] / base)
        power = np.pad(np.exp(b * logarithm), ((0, 0), (1, 0)))
        curve = np.exp(-power)

        def terms(values: Array) -> Array:
            weights: Array = (values @ left) @ right
            return weights[:, None, :, None]

        by_beta = -curve * power * np.pad(logarithm, ((0, 0), (1, 0)))
        pairs = (rate, -curve * power * b / k), (beta, by_beta)
        slopes = [(source, terms(slope)) for source, slope in pairs if source.slopes]
        rates = base * ladder[None]
        return [Modes([self.name], rates, 1 / rates, terms(curve), slopes, continuum=True)]


@lru_cache(maxsize=16)
def _ladder(count: int, rung: float) -> tuple[Array, Array, Array, Array]:
    """Rates from 1 up, times from 0 up, and the map between them in two factors.

    Multiplied out, the factors would lose the curve to rounding.
    """
    rates = np.exp(rung * np.arange(count))
    times = np.append(0.0, np.geomspace(10 / rates[-1], 40, 3 * count))
    u, s, vt = np.linalg.svd(np.exp(-np.outer(times, rates)), full_matrices=False)
    return rates, times, u, (s / (s * s + 1e-22))[:, None] * vt

"""Decays side by side, and decays in a chain."""

from __future__ import annotations

from collections.abc import Sequence
from string import ascii_uppercase
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from varpro_workbench.errors import refuse
from varpro_workbench.model.first_order import first_order
from varpro_workbench.model.irf import Response, finite
from varpro_workbench.model.modes import Modes, exponentials
from varpro_workbench.model.reactions import GROUND
from varpro_workbench.model.scope import Scope
from varpro_workbench.model.terms.base import Term, rate_of
from varpro_workbench.model.terms.scheme import Scheme
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import NAME
from varpro_workbench.spec.fields import Label, Lifetime, Rate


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
        return [chain(self.components, self._rates(scope), response.span)]


def chain(names: tuple[str, ...], rates: list[Dual], span: float) -> Modes:
    count = len(names)
    initial = [Dual(number == 0) for number in range(count)]
    changes = np.eye(count, k=1) - np.eye(count)
    return first_order(names, np.arange(count), changes, rates, initial, span)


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

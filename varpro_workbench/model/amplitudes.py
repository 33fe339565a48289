"""Rules for the amplitudes: which are shared, bounded, zero or tied to others."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from varpro_workbench.errors import Place, refuse
from varpro_workbench.spec.base import Regional, Spec
from varpro_workbench.spec.fields import Label, Limit, Number, Quantity, describe


def _choice(value: Any) -> bool | tuple[str, ...]:
    if isinstance(value, bool):
        return value
    if isinstance(value, list | tuple) and all(isinstance(name, str | int) for name in value):
        return tuple(map(str, value))
    raise refuse(f"Expected true, false or a list of components but found {describe(value)}.")


Choice = Annotated[bool | tuple[str, ...], PlainValidator(_choice)]


def chosen(choice: bool | tuple[str, ...], name: str) -> bool:
    return choice if isinstance(choice, bool) else name in choice


class Rule(Regional):
    """Applies to one component, in every dataset that has it unless `dataset` names one."""

    component: Label
    dataset: Label | None = None


class Zero(Rule):
    """The amplitude is zero on the intervals given, or everywhere."""


class Equal(Rule):
    """component = factor x to. `to_dataset` takes `to` from another dataset."""

    to: Label
    factor: Quantity = 1.0
    to_dataset: Label | None = None


class Bound(Rule):
    min: Limit = -math.inf
    max: Limit = math.inf

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.min <= self.max or math.inf in (self.min, -self.max):
            raise refuse(f"No value lies between 'min' ({self.min:g}) and 'max' ({self.max:g}).")
        return self


class Amplitudes(Spec):
    """`ridge` adds that number times the sum of the squared amplitudes to the objective."""

    shared: Choice | None = None
    tolerance: Annotated[Number, Field(ge=0)] | None = None
    shared_over: tuple[Label, ...] = ()
    nonnegative: Choice = False
    zero: tuple[Zero, ...] = ()
    equal: tuple[Equal, ...] = ()
    bounds: tuple[Bound, ...] = ()
    ridge: Annotated[Number, Field(ge=0)] = 0.0

    def rules(self) -> Iterator[tuple[Place, Rule]]:
        for key in ("zero", "equal", "bounds"):
            for number, rule in enumerate(getattr(self, key)):
                yield (key, number), rule

    def mentions(self) -> Iterator[tuple[Place, str]]:
        """Every component that is named, with its place."""
        for key in ("shared", "nonnegative"):
            if isinstance(names := getattr(self, key), tuple):
                yield from (((key,), name) for name in names)
        for place, rule in self.rules():
            yield (*place, "component"), rule.component
            if isinstance(rule, Equal):
                yield (*place, "to"), rule.to

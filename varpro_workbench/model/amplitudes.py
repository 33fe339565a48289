"""Rules for the amplitudes: which are shared, bounded, zero or tied to others."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Self, TypedDict, Unpack

from pydantic import Field, PlainValidator, model_validator

from varpro_workbench.errors import Place, refuse
from varpro_workbench.model.terms.curves import Band, Spline
from varpro_workbench.spec.base import Keys, Regional, Spec, by_type
from varpro_workbench.spec.fields import Label, Limit, Number, Quantity, describe
from varpro_workbench.spec.signatures import made_from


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

    def applies(self, dataset: str, component: str) -> bool:
        return component == self.component and self.dataset in (None, dataset)

    @property
    def axes(self) -> list[str]:
        return list(self.region)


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


class Region(Regional):
    """Intervals on one or more axes."""


class EqualArea(Rule):
    """One more residual: weight x (sum of `component` - factor x sum of `to`).

    Both are summed on the rule's own intervals, unless `regions` or `to_regions` list others.
    """

    to: Label
    factor: Quantity = 1.0
    weight: Annotated[Number, Field(ge=0)] = 1.0
    regions: tuple[Region, ...] = ()
    to_regions: tuple[Region, ...] = ()

    @property
    def axes(self) -> list[str]:
        return [axis for each in (self, *self.regions, *self.to_regions) for axis in each.region]


SHAPES: dict[str, type[Band | Spline]] = {"band": Band, "spline": Spline}
Shape = Annotated[Band | Spline, PlainValidator(lambda value: by_type(value, SHAPES))]


class AmplitudeKeys(TypedDict, total=False):
    shared: bool | Sequence[str] | None
    tolerance: float | None
    shared_over: Sequence[str]
    nonnegative: bool | Sequence[str]
    zero: Sequence[Keys | Zero]
    equal: Sequence[Keys | Equal]
    bounds: Sequence[Keys | Bound]
    equal_area: Sequence[Keys | EqualArea]
    shapes: Sequence[Keys | Band | Spline]
    ridge: float


@made_from(AmplitudeKeys)
class Amplitudes(Spec):
    """Rules for the amplitudes: which are shared, bounded, zero or tied to others.

    A rule holds on the intervals that it names, in the units of the axes, or else everywhere. It
    holds in every dataset that has its component, unless its key `dataset` names one.

    Parameters
    ----------
    shared : bool or list of str
        Whether datasets have one amplitude at one position, or the components that do. If left
        out, they do along the axes wavelength, wavenumber and mz.
    tolerance : float
        How far apart two positions may be and still be one, in the unit of their axis. If left
        out, it is a tenth of the finest step.
    shared_over : list of str
        Axes along which the amplitudes are constant.
    nonnegative : bool or list of str
        Whether no amplitude is below zero, or the components of which none is.
    zero : list of dict
        Where an amplitude is zero: ``{"component": "C", "wavelength": [440, 600]}``.
    equal : list of dict
        Where one is a multiple of another: ``{"component": "B", "to": "A", "factor": "f"}``.
    bounds : list of dict
        Limits, in the unit of the data: ``{"component": "A", "min": 0, "max": 1}``.
    equal_area : list of dict
        Penalties on the difference of two sums: ``{"component": "B", "to": "A", "weight": 10}``.
    shapes : list of dict
        Bands or splines. Each is the spectrum of the component of its name, up to a fitted height.
    ridge : float
        This number times the sum of the squared amplitudes is added to the objective.

    Examples
    --------
    >>> vw.Amplitudes(zero=[{"component": "C", "wavelength": [440, 600]}]).to_dict()
    {'zero': [{'component': 'C', 'wavelength': [440, 600]}]}
    """

    shared: Choice | None = None
    tolerance: Annotated[Number, Field(ge=0)] | None = None
    shared_over: tuple[Label, ...] = ()
    nonnegative: Choice = False
    zero: tuple[Zero, ...] = ()
    equal: tuple[Equal, ...] = ()
    bounds: tuple[Bound, ...] = ()
    equal_area: tuple[EqualArea, ...] = ()
    shapes: tuple[Shape, ...] = ()
    ridge: Annotated[Number, Field(ge=0)] = 0.0

    def __init__(self, /, **keys: Unpack[AmplitudeKeys]) -> None:
        super().__init__(**keys)


def rules_of(amplitudes: Amplitudes) -> Iterator[tuple[Place, Rule]]:
    for key in ("zero", "equal", "bounds", "equal_area"):
        for number, rule in enumerate(getattr(amplitudes, key)):
            yield (key, number), rule


def components_named(amplitudes: Amplitudes) -> Iterator[tuple[Place, str]]:
    """Every component that is named, with its place."""
    for key in ("shared", "nonnegative"):
        if isinstance(names := getattr(amplitudes, key), tuple):
            yield from (((key,), name) for name in names)
    for number, shape in enumerate(amplitudes.shapes):
        yield ("shapes", number, "name"), shape.name
    for place, rule in rules_of(amplitudes):
        yield (*place, "component"), rule.component
        if isinstance(rule, Equal | EqualArea):
            yield (*place, "to"), rule.to


def datasets_named(amplitudes: Amplitudes) -> Iterator[tuple[Place, str]]:
    for place, rule in rules_of(amplitudes):
        for key in ("dataset", "to_dataset"):
            if name := getattr(rule, key, None):
                yield (*place, key), name


def rules_applying_to(
    amplitudes: Amplitudes, dataset: str, components: Sequence[str]
) -> Iterator[tuple[Place, Spec]]:
    """The rules whose expressions a dataset may have to evaluate."""
    needed = [(dataset, name) for name in components]
    for owner, name in needed:  # it grows by what each is equal to
        ties = (rule for rule in amplitudes.equal if rule.applies(owner, name))
        needed += {(rule.to_dataset or owner, rule.to) for rule in ties} - set(needed)
    for place, rule in rules_of(amplitudes):
        # The factor of an area goes with `to`, which a dataset may have alone, as a guide does.
        summed = isinstance(rule, EqualArea) and rule.dataset in (None, dataset) and rule.to
        if summed in components or any(rule.applies(owner, name) for owner, name in needed):
            yield place, rule
    for number, shape in enumerate(amplitudes.shapes):
        if any(name == shape.name for _, name in needed):
            yield ("shapes", number), shape

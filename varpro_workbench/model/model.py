"""A model: terms, the response that the kinetic ones are convolved with, and their anisotropy."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Self, TypedDict, Unpack

import numpy as np
from pydantic import PlainValidator, model_validator

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.model.irf import IRF, Response, finite, positive
from varpro_workbench.model.modes import Modes, joined
from varpro_workbench.model.parts import Part
from varpro_workbench.model.pulses import BarePulse, Pulse
from varpro_workbench.model.scope import Scope
from varpro_workbench.model.terms.base import TERMS, Term
from varpro_workbench.model.terms.resonance import Resonance
from varpro_workbench.spec.base import Keys, Spec, by_type
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.fields import FrozenDict, Label, Lifetime, Quantity, Table
from varpro_workbench.spec.signatures import made_from


class Depolarization(Spec):
    """r(t) = limit + the sum of amplitude x exp(-t / time)."""

    amplitudes: tuple[Quantity, ...] = ()
    times: tuple[Lifetime, ...] = ()
    limit: Quantity = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.amplitudes) != len(self.times):
            message = f"There are {len(self.amplitudes)} amplitudes for {len(self.times)} times."
            raise refuse(f"{message} Give one for each.")
        return self


class Anisotropy(Spec):
    """A component that is not named is isotropic. `g_factor` divides the perpendicular signal."""

    components: Table[Depolarization]
    g_factor: Quantity = 1.0

    def apply(self, built: list[Modes | Part], scope: Scope) -> list[Modes | Part]:
        if scope.polarization is None:
            return built
        cosine = math.cos(math.radians(scope.polarization))
        weight = 3 * cosine**2 - 1
        if abs(weight) < 2e-3:  # 54.7 stands for the magic angle
            return built
        built = [new for item in built for new in self._polarized(item, weight, scope)]
        if abs(cosine) > 1e-9:  # the g factor is for the perpendicular signal alone
            return built
        sensitivity = 1 / positive(scope, self.g_factor, "g_factor")
        return [item.times(sensitivity) for item in built]

    def _polarized(self, item: Modes | Part, weight: float, scope: Scope) -> Iterator[Modes | Part]:
        steady = item
        # Components with one correlation time share its modes.
        decaying: dict[float | str, dict[str, Dual]] = {}
        rates = {}
        for name in (name for name in item.names if name in self.components):
            own = self.components[name]
            with within("components", name):
                if own.times and (isinstance(item, Part) or item.mirrored):
                    raise refuse(
                        "Only first-order kinetics after time zero can have a decaying "
                        "anisotropy. Give this component a 'limit' alone."
                    )
                steady = steady.times(1 + weight * finite(scope, own.limit, "limit"), name)
                for amplitude, time in zip(own.amplitudes, own.times, strict=True):
                    rates[time] = 1 / positive(scope, time, "times")
                    sizes = decaying.setdefault(time, {})
                    size = weight * finite(scope, amplitude, "amplitudes")
                    sizes[name] = size + sizes.get(name, 0)
        yield steady
        for time, sizes in decaying.items():
            assert isinstance(item, Modes)
            modes = item.only(list(sizes)).damped(rates[time])
            for name, size in sizes.items():
                modes = modes.times(size, name)
            if modes.delay is not None:  # the anisotropy has been decaying since the pump
                age = modes.delay * rates[time]
                modes = modes.times(age.through(np.exp(-age.value), -np.exp(-age.value)))
            yield modes


AnyTerm = Annotated[
    Term, PlainValidator(lambda value: value if isinstance(value, Term) else by_type(value, TERMS))
]


class ModelKeys(TypedDict, total=False):
    terms: Sequence[Keys | Term]
    irf: Keys | Spec | None
    along: str
    units: Mapping[str, str]
    anisotropy: Keys | Anisotropy | None
    runs_before_zero: bool


@made_from(ModelKeys)
class Model(Spec):
    """A sum of terms, each of which gives components: curves whose amplitudes are solved for.

    Any number in a term or in the response may be an expression in the parameters and the axes.

    Parameters
    ----------
    terms : list of dict
        Each has a `type` and its keys, such as ``{"type": "sequential", "rates": ["k1", "k2"]}``.
    irf : dict
        The instrument response, which the kinetic terms are convolved with:
        ``{"type": "gaussian", "center": "t0", "fwhm": "w"}`` or
        ``{"type": "measured", "file": "irf.txt"}``.
    along : str
        The axis that the curves run along.
    units : dict
        The units of the parameters, such as ``{"time": "ps"}``, where the datasets differ in
        theirs. If left out, parameters are in the units of the axes.
    anisotropy : dict
        The anisotropy of each component, for datasets that have a `polarization`.
    runs_before_zero : bool
        With no `irf`, whether the exponentials run on before time 0, as in pyglotaran.

    Examples
    --------
    >>> model = vw.Model(terms=[{"type": "sequential", "rates": ["k1", "k2"]}, {"type": "offset"}])
    >>> model.components
    ('A', 'B', 'offset')
    """

    along: Label = "time"
    units: Table[str] = FrozenDict()
    irf: IRF | None = None
    terms: tuple[AnyTerm, ...]
    anisotropy: Anisotropy | None = None
    runs_before_zero: bool = False

    def __init__(self, /, **keys: Unpack[ModelKeys]) -> None:
        super().__init__(**keys)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.terms:
            raise refuse("A model needs at least one term.", "terms")
        seen = set()
        for number, term in enumerate(self.terms):
            for name in term.components:
                if name in seen:
                    message = f"Two components are named '{name}'. Give one another name."
                    raise refuse(message, "terms", number)
                seen.add(name)
        for name in self.anisotropy.components if self.anisotropy else ():
            if name not in seen:
                message = f"There is no component '{name}'. {suggest(name, self.components)}"
                raise refuse(message, "anisotropy", "components", name)
        return self

    @property
    def components(self) -> tuple[str, ...]:
        """The names of the curves, in the order of the terms."""
        return tuple(name for term in self.terms for name in term.components)


def resonances(model: Model) -> list[Resonance]:
    return [term for term in model.terms if isinstance(term, Resonance)]


def check_suits(model: Model, is_complex: bool, dataset: str) -> None:
    """Resonances are the terms of complex data, and the only ones."""
    for number, term in enumerate(model.terms):
        if is_complex and not isinstance(term, Resonance):
            raise refuse(
                f"This term is real, but the data '{dataset}' are complex. Use `resonance` terms; "
                "one of frequency 0 and linewidth 0 is an offset.",
                "terms",
                number,
            )
        if isinstance(term, Resonance) and not is_complex:
            raise refuse(
                f"A resonance is complex, but the data '{dataset}' are real. Read a table with "
                "'read: {complex: true}', or use an `oscillation`.",
                "terms",
                number,
            )
    for key in ("irf", "anisotropy") if is_complex else ():
        if getattr(model, key) is not None:
            raise refuse("It does not apply to resonances. Remove it.", key)


def response_of(model: Model, scope: Scope, shape: tuple[Array, Array] | None) -> Response:
    """`shape` holds the knots and values of a measured response."""
    if model.irf is None:
        pulse = BarePulse if model.runs_before_zero else Pulse
        return Response(scope.grid, [pulse(Dual(0.0))], Dual(0.0))
    with within("irf"):
        return model.irf.response(scope, shape)


def parts_of(model: Model, scope: Scope, shape: tuple[Array, Array] | None) -> list[Part]:
    response = response_of(model, scope, shape)
    built: list[Modes | Part] = []
    for number, term in enumerate(model.terms):
        with within("terms", number):
            built += term.build(scope, response)
    if model.anisotropy is not None:
        with within("anisotropy"):
            built = model.anisotropy.apply(built, scope)
    parts = [item for item in built if isinstance(item, Part)]
    # Modes of one kind that follow one pulse share its atoms.
    alike: dict[object, list[Modes]] = {}
    for item in built:
        if isinstance(item, Modes) and item.continuum:
            parts += [part.condensed() for part in response.apply(item)]
        elif isinstance(item, Modes):
            kind = id(item.delay), id(item.width), item.mirrored, np.iscomplexobj(item.rates)
            alike.setdefault((kind, item.vibration), []).append(item)
    for several in alike.values():
        parts += response.apply(joined(several))
    return parts

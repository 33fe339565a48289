"""What every term is: a description that gives named components."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

from varpro_workbench.core.problem import Array
from varpro_workbench.data.units import convert
from varpro_workbench.errors import refuse, within
from varpro_workbench.model.irf import Response, either, finite
from varpro_workbench.model.modes import Modes
from varpro_workbench.model.parts import Part
from varpro_workbench.model.scope import Grid, Scope
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.fields import Label, Lifetime, Rate

TERMS: dict[str, type[Term]] = {}
DOMAIN_UNITS = {"wavelength": "nm", "wavenumber": "1/cm", "energy": "eV"}


class Term(Spec):
    # Keys whose expressions may use the axis that the basis runs along.
    along_keys: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "type" in cls.model_fields:
            TERMS[cls.model_fields["type"].default] = cls

    @property
    def components(self) -> tuple[str, ...]:
        raise NotImplementedError

    def build(self, scope: Scope, response: Response) -> Sequence[Modes | Part]:
        """Modes are yet to be convolved with the instrument response; parts are final."""
        raise NotImplementedError


class Single(Term):
    """A term with one name, which is that of its component."""

    name: Label

    @property
    def components(self) -> tuple[str, ...]:
        return (self.name,)


class Decaying(Single):
    """A term with one decay, given either way."""

    rate: Rate | None = None
    lifetime: Lifetime | None = None

    _one_decay = either("rate", "lifetime")

    def decay_rate(self, scope: Scope) -> Dual:
        if self.lifetime is None:
            return finite(scope, self.rate or 0.0, "rate")
        return rate_of(scope, self.lifetime, "lifetime")


class Spectral(Spec):
    """A shape in its `domain`, or in the axis' own coordinate if there is none."""

    domain: Literal["wavelength", "wavenumber", "energy"] | None = None

    def positions(self, axis: Grid) -> Array:
        if self.domain is None or (not axis.unit and axis.name == self.domain):
            return axis.nodes
        if not axis.unit:
            raise refuse(
                f"The axis '{axis.name}' has no unit to convert from. Give the dataset 'units', "
                f"such as {{{axis.name}: nm}}.",
                "domain",
            )
        with within("domain"):
            return convert(axis.nodes, axis.unit, DOMAIN_UNITS[self.domain])


def rate_of(scope: Scope, lifetime: float | str, key: str) -> Dual:
    value = scope.value(lifetime)
    sound = abs(value.value) > 1e-300
    if not (sound.all() if sound.ndim else sound):
        raise refuse("A lifetime is 0 or not a number. Change its start value.", key)
    return 1 / value

"""The coherent artifact, or scatter: the shape of the instrument response itself."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

from pydantic import Field

from varpro_workbench.errors import refuse
from varpro_workbench.model.convolution import pulse_itself
from varpro_workbench.model.irf import HasWidth, Response, finite
from varpro_workbench.model.parts import Part
from varpro_workbench.model.pulses import GaussianPulse, MeasuredPulse
from varpro_workbench.model.scope import Scope
from varpro_workbench.model.terms.base import Term
from varpro_workbench.spec.fields import Label, Position


class Artifact(Term, HasWidth):
    """The response at unit area, then that many time derivatives, named `<name>_1`, ..."""

    type: Literal["artifact"] = "artifact"
    name: Label = "artifact"
    derivatives: int = Field(0, ge=0, le=8, strict=True)
    center: Position | None = None

    @property
    def components(self) -> tuple[str, ...]:
        return (self.name, *(f"{self.name}_{n + 1}" for n in range(self.derivatives)))

    def build(self, scope: Scope, response: Response) -> list[Part]:
        center = response.origin if self.center is None else finite(scope, self.center, "center")
        pulses = response.pulses
        # A measured response is piecewise linear, and undoing a reference takes its one derivative.
        most = 1 if pulses[0].reference_lifetime is None else 0
        if (sigma := self.own_sigma(scope)) is not None:
            pulses = [GaussianPulse(center, None, sigma)]
        elif not isinstance(pulses[0], GaussianPulse | MeasuredPulse):
            raise refuse(
                "An artifact takes its shape from the 'irf'. Add one, or give it a 'fwhm'."
            )
        elif isinstance(pulses[0], MeasuredPulse) and self.derivatives > most:
            raise refuse(
                "A measured response is too rough for so many derivatives. Use fewer, or give the "
                "artifact a 'fwhm' of its own.",
                "derivatives",
            )
        elif self.center is not None:
            pulses = [replace(p, center=p.center - response.origin + center) for p in pulses]
        train = [each for pulse in pulses for each in response.train(pulse)]
        return [pulse_itself(self.components, pulse, scope.grid) for pulse in train]

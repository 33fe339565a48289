"""What goes with the pulse itself: its artifact, and oscillations after or before it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from varpro_workbench.data.units import convert, kind_of
from varpro_workbench.errors import refuse, within
from varpro_workbench.model.irf import HasWidth, Response, either, finite
from varpro_workbench.model.modes import Modes, time_units
from varpro_workbench.model.parts import Part, curve_part
from varpro_workbench.model.pulses import GaussianPulse, MeasuredPulse, pulse_itself
from varpro_workbench.model.scope import Grid, Scope, by_column
from varpro_workbench.model.terms.base import Decaying, Term
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.fields import Formula, Label, Position, Quantity, Wavenumber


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


_LIGHT = 29_979_245_800.0  # cm/s


class Damped(Decaying):
    """A cosine and a sine, whose two amplitudes give an amplitude and a phase."""

    @property
    def components(self) -> tuple[str, ...]:
        return f"{self.name}_cos", f"{self.name}_sin"

    def _modes(self, scope: Scope, span: float, frequency: Dual, backward: bool) -> Modes:
        rate, angular = self.decay_rate(scope), frequency * (2 * math.pi)
        rates = by_column(rate.value + 1j * angular.value)[:, None]
        units = time_units(rates, span)
        terms = np.zeros((1, 2, 1, 2), complex)
        terms[0, :, 0, 0] = 1, (-1j if backward else 1j)
        by_rate = -terms[..., ::-1] * units[:, :, None, None]
        pairs = (rate, by_rate), (angular, 1j * by_rate)
        slopes = [(source, slope) for source, slope in pairs if source.slopes]
        return Modes(
            self.components, rates, units, terms, slopes, mirrored=backward, vibration=True
        )


def cycles_of(grid: Grid) -> float:
    """Of a wavenumber of 1/cm, in one unit of the time axis."""
    if kind_of(grid.unit) != "time":
        raise refuse(
            f"A wavenumber needs a unit of time on the axis '{grid.name}'. Give the dataset "
            f"'units', such as {{{grid.name}: ps}}.",
            "wavenumber",
        )
    return _LIGHT * float(convert(np.ones(1), grid.unit, "s")[0])


class Oscillation(Damped):
    """`frequency` is in cycles a unit of time, `wavenumber` in 1/cm.

    With `backward`, it lies before time zero and dies away toward earlier times. `delay` moves
    its time zero, and `offset` is added to both of its curves at all times.
    """

    type: Literal["oscillation"] = "oscillation"
    frequency: Quantity | None = None
    wavenumber: Wavenumber | None = None
    backward: bool = False
    delay: Position | None = None
    offset: Quantity | None = None

    _one_frequency = either("frequency", "wavenumber")

    def build(self, scope: Scope, response: Response) -> list[Modes | Part]:
        if self.wavenumber is None:
            frequency = finite(scope, self.frequency or 0.0, "frequency")
        else:
            frequency = finite(scope, self.wavenumber, "wavenumber") * cycles_of(scope.grid)
        modes = self._modes(scope, response.span, frequency, self.backward)
        if self.delay is not None:
            modes = modes.delayed(finite(scope, self.delay, "delay"))
        if self.offset is None:
            return [modes]
        offset = finite(scope, self.offset, "offset")
        return [modes, *(curve_part(name, scope.grid, offset) for name in self.components)]


class FreeInductionDecay(Damped):
    """A backward oscillation at the distance of the `probe` axis from a resonance in 1/cm."""

    type: Literal["pfid"] = "pfid"
    wavenumber: Wavenumber
    probe: Quantity

    def build(self, scope: Scope, response: Response) -> list[Modes]:
        probe = finite(scope, self.probe, "probe")
        axis = self.probe.expression.lone_name if isinstance(self.probe, Formula) else None
        if unit := scope.units.get(axis or ""):
            with within("probe"):
                probe = Dual(convert(probe.value, unit, "1/cm"))
        elif axis in ("wavelength", "energy"):
            message = f"The axis '{axis}' has no unit to convert from. Give the dataset 'units'."
            raise refuse(message, "probe")
        detuning = probe - finite(scope, self.wavenumber, "wavenumber")
        return [self._modes(scope, response.span, detuning * cycles_of(scope.grid), True)]

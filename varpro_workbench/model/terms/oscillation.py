"""Damped oscillations, and the perturbed free induction decay before time zero."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from varpro_workbench.data.units import convert, kind_of
from varpro_workbench.errors import refuse, within
from varpro_workbench.model.irf import Response, either, finite
from varpro_workbench.model.modes import Modes, time_units
from varpro_workbench.model.scope import Grid, Scope, by_column
from varpro_workbench.model.terms.base import Decaying
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.fields import Formula, Quantity, Wavenumber

_LIGHT = 29_979_245_800.0  # cm/s


class Damped(Decaying):
    """A cosine and a sine, whose two amplitudes give an amplitude and a phase."""

    @property
    def components(self) -> tuple[str, ...]:
        return f"{self.name}_cos", f"{self.name}_sin"

    def _modes(self, scope: Scope, span: float, frequency: Dual, backward: bool) -> list[Modes]:
        rate, angular = self.decay_rate(scope), frequency * (2 * math.pi)
        rates = by_column(rate.value + 1j * angular.value)[:, None]
        units = time_units(rates, span)
        terms = np.zeros((1, 2, 1, 2), complex)
        terms[0, :, 0, 0] = 1, (-1j if backward else 1j)
        by_rate = -terms[..., ::-1] * units[:, :, None, None]
        pairs = (rate, by_rate), (angular, 1j * by_rate)
        slopes = [(source, slope) for source, slope in pairs if source.slopes]
        return [Modes(self.components, rates, units, terms, slopes, mirrored=backward)]


def _cycles(wavenumber: Dual, grid: Grid) -> Dual:
    """A wavenumber as cycles in one unit of the time axis."""
    if kind_of(grid.unit) != "time":
        raise refuse(
            f"A wavenumber needs a unit of time on the axis '{grid.name}'. Give the dataset "
            f"'units', such as {{{grid.name}: ps}}.",
            "wavenumber",
        )
    return wavenumber * (_LIGHT * float(convert(np.ones(1), grid.unit, "s")[0]))


class Oscillation(Damped):
    """`frequency` is in cycles a unit of time, `wavenumber` in 1/cm.

    With `backward`, it lies before time zero and dies away toward earlier times.
    """

    type: Literal["oscillation"] = "oscillation"
    frequency: Quantity | None = None
    wavenumber: Wavenumber | None = None
    backward: bool = False

    _one_frequency = either("frequency", "wavenumber")

    def build(self, scope: Scope, response: Response) -> list[Modes]:
        if self.wavenumber is None:
            frequency = finite(scope, self.frequency or 0.0, "frequency")
        else:
            frequency = _cycles(finite(scope, self.wavenumber, "wavenumber"), scope.grid)
        return self._modes(scope, response.span, frequency, self.backward)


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
        return self._modes(scope, response.span, _cycles(detuning, scope.grid), True)

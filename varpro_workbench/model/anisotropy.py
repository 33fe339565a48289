"""How the signal depends on the angle between the polarizations of pump and probe."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import model_validator

from varpro_workbench.errors import refuse, within
from varpro_workbench.model.irf import finite, positive
from varpro_workbench.model.modes import Modes
from varpro_workbench.model.parts import Part
from varpro_workbench.model.scope import Scope
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.fields import Lifetime, Quantity, Table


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

"""A chromatographic peak."""

from __future__ import annotations

from functools import partial
from typing import Literal

from varpro_workbench.model.irf import Response, finite, positive
from varpro_workbench.model.parts import Part, smooth_part
from varpro_workbench.model.scope import Scope
from varpro_workbench.model.shapes import tailed_gaussian
from varpro_workbench.model.terms.base import Single
from varpro_workbench.spec.fields import Position, Quantity, Width


class Peak(Single):
    """A Gaussian convolved with an exponential of time constant `tail`, which fronts if below 0."""

    type: Literal["peak"] = "peak"
    center: Position
    fwhm: Width
    tail: Position = 0.0
    area: Quantity = 1.0

    def build(self, scope: Scope, response: Response) -> list[Part]:
        inputs = {
            "center": finite(scope, self.center, "center"),
            "fwhm": positive(scope, self.fwhm, "fwhm"),
            "tail": finite(scope, self.tail, "tail"),
        }
        shape = partial(tailed_gaussian, scope.grid.nodes)
        part = smooth_part(self.name, scope.grid, shape, inputs)
        return [part.times(finite(scope, self.area, "area"))]

"""Constants along the axis."""

from __future__ import annotations

from typing import Literal

import numpy as np

from varpro_workbench.model.irf import Response
from varpro_workbench.model.parts import Part, written_out
from varpro_workbench.model.scope import Scope
from varpro_workbench.model.terms.base import Single
from varpro_workbench.spec.fields import Label


class Constant(Single):
    def build(self, scope: Scope, response: Response) -> list[Part]:
        ones = np.ones((1, 1, len(scope.grid.points)))
        return [written_out(self.name, lambda columns: ones, False, [])]


class Offset(Constant):
    """A constant, such as a background. It is not convolved with the instrument response."""

    type: Literal["offset"] = "offset"
    name: Label = "offset"


class Guide(Constant):
    """The model of a dataset that is a known spectrum of the component `name`."""

    type: Literal["guide"] = "guide"

"""A component written as an expression."""

from __future__ import annotations

from typing import Literal

from varpro_workbench.model.irf import Response
from varpro_workbench.model.parts import Part, curve_part
from varpro_workbench.model.scope import Scope
from varpro_workbench.model.terms.base import Single
from varpro_workbench.spec.fields import Quantity


class Function(Single):
    """Any expression in the axis that the basis runs along. It is not convolved."""

    along_keys = ("expression",)

    type: Literal["function"] = "function"
    expression: Quantity

    def build(self, scope: Scope, response: Response) -> list[Part]:
        return [curve_part(self.name, scope.grid, scope.value(self.expression))]

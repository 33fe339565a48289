"""A smooth shape of free form."""

from __future__ import annotations

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from varpro_workbench.errors import refuse
from varpro_workbench.model.irf import Response, finite
from varpro_workbench.model.parts import Part
from varpro_workbench.model.scope import Grid, Scope, side_by_side
from varpro_workbench.model.shapes import spline_basis
from varpro_workbench.model.terms.base import Single, Spectral
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.fields import Number, Quantity


class Spline(Single, Spectral):
    """The natural cubic spline with these heights at the knots. It is zero beyond them."""

    type: Literal["spline"] = "spline"
    knots: tuple[Number, ...]
    heights: tuple[Quantity, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 2 <= len(self.knots) == len(set(self.knots)):
            raise refuse("Give two or more knots, all different.", "knots")
        if len(self.heights) != len(self.knots):
            message = f"There are {len(self.heights)} heights for {len(self.knots)} knots."
            raise refuse(f"{message} Give one for each.", "heights")
        return self

    def _heights(self, scope: Scope) -> list[Dual]:
        return [finite(scope, height, "heights") for height in self.heights]

    def build(self, scope: Scope, response: Response) -> list[Part]:
        heights = self._heights(scope)
        atoms = scope.grid.average(spline_basis(self.positions(scope.grid), self.knots))[None]
        unit = np.eye(len(heights))[:, None, None, :]
        slopes = [(height, row) for height, row in zip(heights, unit, strict=True) if height.slopes]
        return [Part([self.name], lambda _: atoms, False, side_by_side(heights)[:, None], slopes)]

    def curve(self, scope: Scope, axis: Grid) -> Dual:
        heights, rows = self._heights(scope), spline_basis(self.positions(axis), self.knots)
        return sum((height * row for height, row in zip(heights, rows, strict=True)), Dual(0.0))

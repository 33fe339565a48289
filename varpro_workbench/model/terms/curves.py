"""Terms that are final as they stand: the instrument response is not convolved with them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse, within
from varpro_workbench.model import shapes
from varpro_workbench.model.irf import Response, finite, positive
from varpro_workbench.model.parts import Part, curve_part, smooth_part, written_out
from varpro_workbench.model.scope import Grid, Scope, side_by_side
from varpro_workbench.model.shapes import spline_basis, tailed_gaussian
from varpro_workbench.model.terms.base import DOMAIN_UNITS, Single, Spectral
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.fields import Formula, Label, Number, Position, Quantity, Width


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


class Function(Single):
    """Any expression in the axis that the basis runs along. It is not convolved."""

    along_keys = ("expression",)

    type: Literal["function"] = "function"
    expression: Quantity

    def build(self, scope: Scope, response: Response) -> list[Part]:
        return [curve_part(self.name, scope.grid, scope.value(self.expression))]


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
        """The shape on any axis. With points of shape (columns, 1), it is one value a column."""
        heights, rows = self._heights(scope), spline_basis(self.positions(axis), self.knots)
        return sum((height * row for height, row in zip(heights, rows, strict=True)), Dual(0.0))


_SHAPES: dict[str, tuple[Callable[..., Dual], Callable[..., shapes.Measures]]] = {
    "gaussian": (shapes.skewed_gaussian, shapes.skewed_gaussian_measures),
    "skewed_gaussian": (shapes.skewed_gaussian, shapes.skewed_gaussian_measures),
    "lorentzian": (shapes.lorentzian, shapes.lorentzian_measures),
    "voigt": (shapes.voigt, shapes.voigt_measures),
}


class Line(Spec):
    """One band. `width` is a FWHM: for a Voigt band, that of its Gaussian part."""

    shape: Literal["gaussian", "skewed_gaussian", "lorentzian", "voigt"] = "gaussian"
    center: Position
    width: Width
    skew: Quantity | None = None
    lorentzian_width: Width | None = None
    height: Quantity = 1.0

    @model_validator(mode="after")
    def _keys_suit_shape(self) -> Self:
        for key, shape in [("skew", "skewed_gaussian"), ("lorentzian_width", "voigt")]:
            if self.shape == shape and getattr(self, key) is None:
                raise refuse(f"A {shape} band needs '{key}'. Add it.")
            if self.shape != shape and getattr(self, key) is not None:
                raise refuse(f"A {self.shape} band has no '{key}'. Write 'shape: {shape}'.", key)
        return self

    def inputs(self, scope: Scope) -> dict[str, Dual]:
        inputs = {
            "center": finite(scope, self.center, "center"),
            "width": positive(scope, self.width, "width"),
        }
        if self.lorentzian_width is not None:
            inputs["lorentzian_width"] = positive(scope, self.lorentzian_width, "lorentzian_width")
        elif self.shape != "lorentzian":
            inputs["skew"] = finite(scope, self.skew or 0.0, "skew")
        return inputs


class Band(Single, Spectral, Line):
    """A band, plus any `extra` ones, each times (position / center)^power."""

    type: Literal["band"] = "band"
    power: Quantity = 0.0
    extra: tuple[Line, ...] = ()

    @model_validator(mode="after")
    def _state_units(self) -> Self:
        # Copies, since the lines may be those of another band, in another domain.
        self.__dict__["extra"] = tuple(line.replace() for line in self.extra)
        for line in self.lines:
            for value in (line.center, line.width, line.lorentzian_width):
                if self.domain and isinstance(value, Formula):
                    value.unit = DOMAIN_UNITS[self.domain]
        return self

    @property
    def lines(self) -> tuple[Line, ...]:
        return (self, *self.extra)

    def _evaluated(self, scope: Scope) -> Iterator[tuple[str, Dual, dict[str, Dual]]]:
        for number, line in enumerate(self.lines):
            with within(*(("extra", number - 1) if number else ())):
                height, inputs = finite(scope, line.height, "height"), line.inputs(scope)
            yield line.shape, height, inputs

    def _power(self, scope: Scope, positions: Array) -> dict[str, Dual]:
        if self.power == 0:
            return {}
        centers = [scope.value(line.center).value for line in self.lines]
        if any((values <= 0).any() for values in [positions, *centers]):
            message = "It needs the axis and each 'center' above 0. Select the positive part."
            raise refuse(message, "power")
        return {"power": finite(scope, self.power, "power")}

    def build(self, scope: Scope, response: Response) -> list[Part]:
        v = self.positions(scope.grid)
        power = self._power(scope, v)
        part = partial(smooth_part, self.name, scope.grid)
        return [
            part(partial(_line, shape, v), inputs | power).times(height)
            for shape, height, inputs in self._evaluated(scope)
        ]

    def curve(self, scope: Scope, axis: Grid) -> Dual:
        """The shape on any axis. With points of shape (columns, 1), it is one value a column."""
        v = self.positions(axis)
        power, lines = self._power(scope, v), self._evaluated(scope)
        each = (height * _line(shape, v, **inputs, **power) for shape, height, inputs in lines)
        return sum(each, Dual(0.0))

    def measures(self, scope: Scope) -> list[shapes.Measures]:
        """Of each band at its height, in the domain's unit and without the `power` factor."""
        found = []
        for shape, height, inputs in self._evaluated(scope):
            area, mean, fwhm = _SHAPES[shape][1](**inputs)
            found.append(shapes.Measures(height * area, mean, fwhm))
        return found


def _line(shape: str, v: Array, power: Dual | None = None, **inputs: Dual) -> Dual:
    line = _SHAPES[shape][0](v, **inputs)
    return line if power is None else line * (v / inputs["center"]) ** power

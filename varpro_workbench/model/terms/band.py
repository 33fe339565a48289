"""Spectral bands: one line shape, or several that make up one component."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, Self

from pydantic import model_validator

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse, within
from varpro_workbench.model import shapes
from varpro_workbench.model.irf import Response, finite, positive
from varpro_workbench.model.parts import Part, smooth_part
from varpro_workbench.model.scope import Grid, Scope
from varpro_workbench.model.terms.base import DOMAIN_UNITS, Single, Spectral
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.fields import Formula, Position, Quantity, Width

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

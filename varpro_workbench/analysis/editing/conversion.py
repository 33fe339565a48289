"""An analysis with an axis in another unit, and all that stands on that axis converted with it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import add, mul, neg, pow, sub, truediv
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis, dataset_named
from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.analysis.editing.parameters import rescaled
from varpro_workbench.analysis.editing.structure import edited
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import SPECTRAL_AXES, unit_of
from varpro_workbench.data.calibration import SPECTRAL_NAMES, Calibrate, Convert
from varpro_workbench.data.source import Source
from varpro_workbench.data.step import Step
from varpro_workbench.data.units import convert, same_unit
from varpro_workbench.errors import refuse, within
from varpro_workbench.model.amplitudes import Amplitudes
from varpro_workbench.model.model import Model
from varpro_workbench.model.parameter import Parameter
from varpro_workbench.model.terms.custom import Custom
from varpro_workbench.spec.base import Regional, Spec, keys_of
from varpro_workbench.spec.expression import FUNCTIONS, parse, substituted
from varpro_workbench.spec.fields import Formula, Numeral, Role

_POWERS = {Role.RATE: -1, Role.LIFETIME: 1, Role.WIDTH: 1, Role.POSITION: 1, Role.PLAIN: 0}
_POWERS |= {Role.FREQUENCY: -1, Role.LINEWIDTH: -1}
_NAME_AN_AXIS = ("along", "per", "shared_over", "probe")
_AS_READ = ("file", "read", "axes", "units", "prepare", "data")
_ROUNDING = 1e-7  # of equations whose terms are small whole numbers
# A number or an expression, and the power of the axis' unit that it has, or a name that has it too.
Equation = tuple[float | str, int | str]


@dataclass(frozen=True)
class Conversion:
    axis: str
    unit: str
    new_axis: str
    new_unit: str

    def __call__(self, value: float) -> float:
        if self.reciprocal and not 0 < value < np.inf:  # an open end
            return np.inf if value <= 0 else 0.0
        return float(f"{convert(np.array(value), self.unit, self.new_unit):.15g}")

    @cached_property
    def reciprocal(self) -> bool:
        return bool(np.diff(convert(np.array([1.0, 2.0]), self.unit, self.new_unit))[0] < 0)

    @property
    def factor(self) -> float:
        """1 unless the new numbers are a multiple of the old."""
        return self(1) if self(0) == 0 else 1.0

    def written(self, text: str) -> str:
        """The conversion of an expression."""
        if self.reciprocal:
            return f"{self(1)!r} / {text}"
        return f"{text} + {self(0)!r}" if self(0) else f"{self(1)!r} * {text}"

    @property
    def back(self) -> Conversion:
        return Conversion(self.new_axis, self.new_unit, self.axis, self.unit)


def conversions(old: xr.DataArray, new: xr.DataArray) -> Iterator[Conversion]:
    for axis in map(str, old.dims):
        kin = [axis, *SPECTRAL_NAMES.values()] if axis in SPECTRAL_NAMES.values() else [axis]
        other = next((n for n in kin if n in new.dims and (n == axis or n not in old.dims)), axis)
        units = unit_of(old, axis), unit_of(new, other)
        if all(units) and not same_unit(*units):
            yield Conversion(axis, units[0], other, units[1])


def with_steps(analysis: Analysis, name: str, steps: Sequence[Any]) -> Analysis:
    """A dataset with these `prepare` steps. If they convert an axis, every dataset follows."""
    old, place = analysis.datasets[name], ("datasets", name)
    with within(*place):
        new = old.replace(prepare=steps)
    if not any(isinstance(step, Convert) for step in (*old.prepare, *new.prepare)):
        return edited(analysis, {place: new})
    with within(*place):
        # A step that stays means the same points, whatever unit it now meets.
        done: list[Step] = []
        for step in new.prepare:
            index = next((n for n, kept in enumerate(old.prepare) if kept is step), None)
            if index is not None:
                met = (old.replace(prepare=each).prepared() for each in (old.prepare[:index], done))
                for conversion in conversions(*met):
                    step = _Converter(conversion).step(step)
            done.append(step)
        new = old.replace(prepare=done)
        found = list(conversions(old.prepared(), new.prepared()))
    for conversion in found:
        unit = analysis.model_of(name).units.get(conversion.axis, conversion.unit)
        analysis = _Converter(replace(conversion, unit=unit)).analysis(analysis)
    return edited(analysis, {(*place, "prepare"): new.prepare})


class _Converter:
    """Rewrites a description twice: first to gather its equations, and then with their answer."""

    def __init__(self, conversion: Conversion) -> None:
        self.conversion, self.parameters = conversion, dict[str, Parameter]()
        self.equations: list[Equation] = []
        self.powers: dict[str, int] = {}  # of the axis' unit in each parameter
        self.mapped: dict[str, Callable[[float], float]] = {}  # where no factor converts the axis

    def step(self, step: Step) -> Any:
        if isinstance(step, Calibrate) and self.conversion.axis in step.calibrate:
            raise refuse("A calibration after this step counts on its unit. Remove that first.")
        return self._part(step, False)

    def analysis(self, analysis: Analysis) -> Analysis:
        conversion, self.parameters = self.conversion, dict(analysis.parameters)
        self._part(analysis, False)
        # Where a product leaves a choice, the unit does not go to what has bounds, as a share has.
        names = sorted(self.parameters, key=lambda name: self.parameters[name].max is None)
        if conversion.factor != 1:
            self.powers = _powers(self.equations, names, conversion.axis)
        converted: Analysis = self._part(analysis, False)
        changes = {
            name: rescaled(
                each, self.mapped.get(name) or partial(self._times, self.powers.get(name, 0))
            )
            for name, each in converted.parameters.items()
        }
        rules, shares = converted.amplitudes, conversion.axis in SPECTRAL_AXES
        along = analysis.model_of(dataset_named(analysis)).along == conversion.axis
        # Datasets share spectra by default on some axes only.
        if rules.shared is None and shares != (conversion.new_axis in SPECTRAL_AXES) and not along:
            rules = rules.replace(shared=shares)
        return converted.replace(parameters=changes, amplitudes=rules)

    def _times(self, power: int, value: float) -> float:
        return float(f"{value * self.conversion.factor**power:.15g}") if power else value

    def _part(self, part: Any, on_axis: bool, key: str = "", center: Any = None) -> Any:
        """`on_axis` is whether positions, widths and rates are those of the converted axis."""
        conversion = self.conversion
        if isinstance(part, Spec):
            return type(part)(**self._keys(part, on_axis))
        if isinstance(part, Mapping):
            return dict(
                (conversion.new_axis, self._on_the_axis(each, key))
                if name == conversion.axis
                else (name, self._part(each, on_axis, name))
                for name, each in part.items()
            )
        if isinstance(part, tuple):
            return tuple(self._part(each, on_axis, key) for each in part)
        named = part.expression.lone_name if isinstance(part, Formula) else part
        if key in _NAME_AN_AXIS and named == conversion.axis:
            return conversion.new_axis
        if isinstance(part, Formula | Numeral):
            power = -1 if key == "frequency" else _POWERS[part.role]
            if on_axis and power and conversion.factor == 1:
                return self._mapped(part, center)
            return self._quantity(part, power * on_axis)
        return conversion(part) if key == "knots" and on_axis else part

    def _on_the_axis(self, value: Any, key: str) -> Any:
        """What is given for the axis by its name: an interval, a unit, or a count."""
        if key == "units":
            return self.conversion.new_unit
        interval = isinstance(value, tuple) and all(isinstance(end, float) for end in value)
        return tuple(map(self.conversion, value)) if interval else value

    def _keys(self, spec: Spec, on_axis: bool) -> dict[str, Any]:
        conversion, keys, done = self.conversion, keys_of(spec), dict[str, Any]()
        if isinstance(spec, Model):
            on_axis, keys["along"] = spec.along == conversion.axis, spec.along
        on_axis &= getattr(spec, "domain", None) is None
        if isinstance(spec, Custom) and on_axis:
            raise refuse(f"The units of the term '{spec.name}' are not known. Remove it first.")
        if isinstance(spec, Source):
            done = {key: keys[key] for key in _AS_READ if key in keys} | self._source(spec)
        if isinstance(spec, Dataset):
            unit = unit_of(spec.prepared(), conversion.axis) or conversion.unit
            own = _Converter(replace(conversion, unit=unit))
            done |= {
                key: own._part(keys[key], False) for key in keys.keys() & {"weights", "errors"}
            }
            done["use"] = {name: self._quantity(each, name) for name, each in spec.use.items()}
        elif isinstance(spec, Analysis):
            done["parameters"] = {n: self._parameter(n, p) for n, p in spec.parameters.items()}
        elif isinstance(spec, Amplitudes):
            spectral = conversion.axis in SPECTRAL_NAMES.values()
            done["shapes"] = self._part(spec.shapes, spectral)
            if spectral and spec.tolerance:
                done["tolerance"] = (
                    None if conversion.reciprocal else self._times(1, spec.tolerance)
                )
        for key in [key for key in keys if key not in done]:
            if key == conversion.axis and isinstance(spec, Regional):
                done[conversion.new_axis] = self._on_the_axis(keys[key], key)
            else:
                done[key] = self._part(keys[key], on_axis, key, keys.get("center"))
        return done

    def _source(self, source: Source) -> dict[str, Any]:
        """Its steps, ending in the conversion unless it is in that unit without one."""
        conversion, steps = self.conversion, list(source.prepare)
        if conversion.axis not in source.prepared().dims:
            return {}
        if steps and isinstance(steps[-1], Convert) and len(steps[-1].convert) == 1:
            plain = source.replace(prepare=steps[:-1]).prepared()
            if same_unit(unit_of(plain, conversion.new_axis), conversion.new_unit):
                return {"prepare": steps[:-1]}
        step = {"convert": {conversion.axis: conversion.new_unit}}
        known = unit_of(source.prepared(), conversion.axis)
        units = source.units if known else {**source.units, conversion.axis: conversion.unit}
        return {"prepare": [*steps, step], "units": units}

    def _parameter(self, name: str, parameter: Parameter) -> Parameter:
        if parameter.expression is not None:
            return Parameter(expression=self._quantity(parameter.expression, name))
        if parameter.per != self.conversion.axis:
            return parameter
        places = ((*label.partition("#"), copy) for label, copy in parameter.copies.items())
        copies = {f"{self.conversion(float(at))!r}{mark}{n}": copy for at, mark, n, copy in places}
        return parameter.replace(per=self.conversion.new_axis, copies=copies)

    def _quantity(self, quantity: float | str, power: int | str) -> float | str:
        """An expression stays as it is if its parameters can carry the change of unit."""
        conversion, powers = self.conversion, self.powers
        self.equations.append((quantity, power))
        power = powers.get(power, 0) if isinstance(power, str) else power
        if not isinstance(quantity, str):
            return self._times(power, quantity)
        names, fits = parse(quantity).names, conversion.factor != 1
        known = [name for name in names if name in powers]
        rows = _rows(quantity, power, known, conversion.axis)
        if fits and (np.abs(rows @ [*(powers[name] for name in known), 1]) < _ROUNDING).all():
            return quantity
        old = {
            name: f"({self._times(-powers[name], 1)!r} * {name})" for name in known if powers[name]
        }
        old[conversion.axis] = f"({conversion.back.written(conversion.new_axis)})"
        text = substituted(quantity, old)
        return f"{self._times(power, 1)!r} * ({text})" if power else text

    def _mapped(self, quantity: Formula | Numeral, center: Any) -> float | str:
        """A position or a width on an axis that no factor converts. A width goes by its centre."""
        change: Callable[[float], float] = self.conversion
        if quantity.role is not Role.POSITION:
            middle: Any = self.parameters[center].value if center in self.parameters else center
            if self.conversion.reciprocal and not isinstance(middle, float):
                raise refuse("Only a band with a plain centre can follow. Give it a `domain`.")
            change = partial(mul, change(middle) / middle if self.conversion.reciprocal else 1.0)
        if isinstance(quantity, float):
            return change(quantity)
        if quantity in self.parameters and self.parameters[quantity].expression is None:
            self.mapped[quantity] = change
            return quantity
        raise refuse(f"'{quantity}' cannot follow this axis. Give its term a `domain` first.")


def _rows(quantity: float | str, power: int | str, names: Sequence[str], axis: str) -> Array:
    """What the powers of `names` must satisfy for a quantity to have `power`, as rows worth 0.

    The last column is a constant. Terms that are added have one power, and a function's argument
    has none.
    """
    columns, rows, stack = [*names, axis], list[Array](), list[tuple[Array, Any]]()

    def of(name: object) -> Array:
        return np.array([float(name == each) for each in columns])

    for step in parse(str(quantity)).steps:
        if not isinstance(step, tuple):
            stack.append((of(step), getattr(step, "value", None)))
            continue
        (first, _), *rest = stack[-step[1] :]
        others, exponent = [each for each, _ in rest], rest[0][1] if rest else None
        if step[0] in (mul, truediv):
            own = first + others[0] * (1 if step[0] is mul else -1)
        elif step[0] is pow and exponent is not None:
            own = first * exponent
        elif step[0] is FUNCTIONS["polynomial"].call:
            own, rows = others[0], [*rows, first, *(each - others[0] for each in others)]
        else:
            own = first * (step[0] in (add, sub, neg))
            rows += [each - own for each in (first, *others)]
        stack[-step[1] :] = [(own, None)]
    return np.array(
        [*rows, stack[0][0] - (of(power) if isinstance(power, str) else power * of(axis))]
    )


def _powers(equations: Sequence[Equation], names: Sequence[str], axis: str) -> dict[str, int]:
    """The powers that satisfy most equations, the simplest first. What is left open gets 0."""
    pivots: dict[int, Array] = {}
    ordered = sorted(equations, key=lambda each: len(parse(str(each[0])).names) or np.inf)
    for quantity, power in [*ordered, *((name, 0) for name in names)]:
        trial = dict(pivots)
        for row in _rows(quantity, power, names, axis):
            for column, pivot in trial.items():
                row = row - row[column] * pivot
            if names and abs(row[column := int(np.abs(row[:-1]).argmax())]) > _ROUNDING:
                trial[column] = row / row[column]
            elif not abs(row[-1]) < _ROUNDING:
                break
        else:
            pivots = trial
    table = np.reshape(list(pivots.values()), (len(names), len(names) + 1))
    found = np.linalg.solve(table[:, :-1], -table[:, -1])
    return dict(zip(names, np.round(found).astype(int).tolist(), strict=True))

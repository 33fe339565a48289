"""A line of a free induction decay: a damped complex sinusoid, or a multiplet of them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from varpro_workbench.core.problem import Array, Columns
from varpro_workbench.errors import refuse
from varpro_workbench.model.irf import Response, either, finite
from varpro_workbench.model.parts import Part
from varpro_workbench.model.scope import Grid, Scope, of_columns
from varpro_workbench.model.terms.base import Single
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.fields import Angle, Frequency, Linewidth, Quantity, Shift

_GAUSSIAN = math.pi**2 / (4 * math.log(2))
_TURN = np.array([[-1.0], [1.0]])  # times i, once the parts are swapped
_TABLE = 32
Row = tuple[str | tuple[str, int], bool]  # one of `_Signal`'s functions, and whether it is times i


class Resonance(Single):
    """Widths are the line's FWHM. They and `frequency` are in cycles a unit of time.

    `shift` gives the frequency in ppm. Each of `lines` is an offset and a height. With no `phase`
    the amplitude is complex, and its parts are the components `<name>_re` and `<name>_im`.
    """

    type: Literal["resonance"] = "resonance"
    frequency: Frequency | None = None
    shift: Shift | None = None
    linewidth: Linewidth
    gaussian_width: Linewidth = 0.0
    phase: Angle | None = None
    lines: tuple[tuple[Frequency, Quantity], ...] = ()

    _one_position = either("frequency", "shift")

    @model_validator(mode="after")
    def _check_heights(self) -> Self:
        heights = [height for _, height in self.lines if isinstance(height, float)]
        if heights and len(heights) == len(self.lines) and sum(heights) == 0:
            raise refuse("The heights add up to 0. Give each part a term of its own.", "lines")
        return self

    @property
    def components(self) -> tuple[str, ...]:
        return (f"{self.name}_re", f"{self.name}_im") if self.phase is None else (self.name,)

    @property
    def shape(self) -> str:
        return (
            "Lorentzian" if not self.gaussian_width else "Voigt" if self.linewidth else "Gaussian"
        )

    def center(self, scope: Scope) -> Dual:
        """The frequency, however it is given."""
        if self.shift is None:
            return finite(scope, self.frequency or 0.0, "frequency")
        if (ppm := scope.grid.ppm) is None:
            raise refuse(
                "A shift in ppm needs the spectrometer's frequency, and a unit on the axis "
                f"'{scope.grid.name}'. Add the step {{spectrometer: {{mhz: ...}}}} or `units`, or "
                "give a 'frequency'.",
                "shift",
            )
        return (finite(scope, self.shift, "shift") - ppm.carrier) * ppm.size

    def build(self, scope: Scope, response: Response) -> list[Part]:
        signal = _Signal(self, scope)
        # Each derivative is one of a few functions, times a real or an imaginary number.
        derivatives = [(None, "signal", 1), *signal.derivatives()]
        units, rows = (1, 1j)[: len(self.components)], list[Row]()
        entries = []
        for number, (_, function, factor) in enumerate(derivatives):
            for component, unit in enumerate(units):
                size = complex(factor * unit)
                if (row := (function, bool(size.imag))) not in rows:
                    rows.append(row)
                entries.append((number, component, rows.index(row), size.real + size.imag))
        table = np.zeros((len(derivatives), 1, len(units), len(rows)))
        for number, component, place, value in entries:
            table[number, 0, component, place] = value
        slopes = [
            (source, own)
            for (source, _, _), own in zip(derivatives, table, strict=True)
            if source is not None
        ]

        def atoms(columns: Columns) -> Array:
            return signal.atoms(rows, columns)

        return [Part(self.components, atoms, signal.varies, table[0], slopes)]


def _exponential(grid: Grid, rate: Array, start: Array | complex = 0j) -> Array:
    """exp(start + rate t). On even steps it is the product of two short tables, and far quicker."""
    if (step := grid.step) is None:
        return np.asarray(np.exp(start + rate * grid.samples))
    coarse = np.exp(start + rate * grid.samples[::_TABLE])
    products = coarse[..., None] * np.exp(rate * step * np.arange(_TABLE))[..., None, :]
    return np.asarray(products.reshape(*products.shape[:-2], -1)[..., : len(grid.samples)])


class _Signal:
    """A resonance at the values of its keys, and the functions that span its derivatives."""

    def __init__(self, term: Resonance, scope: Scope) -> None:
        self.grid = scope.grid
        self.frequency = term.center(scope)
        self.width = finite(scope, term.linewidth, "linewidth")
        self.gaussian = finite(scope, term.gaussian_width, "gaussian_width")
        self.phase = finite(scope, term.phase or 0.0, "phase")
        self.lines = [[finite(scope, each, "lines") for each in line] for line in term.lines]
        every = [self.frequency, self.width, self.gaussian, self.phase]
        every += [each for line in self.lines for each in line]
        self.varies = any(each.value.size > 1 for each in every)

    def derivatives(self) -> Iterator[tuple[Dual, str | tuple[str, int], complex]]:
        every: list[tuple[Dual, str | tuple[str, int], complex]] = [
            (self.frequency, "times t", 2j * math.pi),
            (self.width, "times t", -math.pi),
            (self.gaussian, "gaussian", -2 * _GAUSSIAN),
            (self.phase, "signal", 1j),
        ]
        for number, (offset, height) in enumerate(self.lines):
            every += [(offset, ("offset", number), 2j * math.pi), (height, ("height", number), 1)]
        return (each for each in every if each[0].slopes)

    def atoms(self, rows: list[Row], columns: Columns) -> Array:
        """(columns, rows, points), with the real part of each function before its imaginary."""

        def own(number: Dual) -> Array:
            return of_columns(number.value, columns)

        t, gaussian = self.grid.samples, own(self.gaussian)
        rate = 2j * math.pi * own(self.frequency) - math.pi * own(self.width)
        single = _exponential(self.grid, rate, 1j * own(self.phase))
        if gaussian.any():
            single = single * np.exp(-_GAUSSIAN * (gaussian * t) ** 2)
        signal = single
        waves = [_exponential(self.grid, 2j * math.pi * own(at)) for at, _ in self.lines]
        heights = [own(height) for _, height in self.lines]
        total = sum(heights)
        if self.lines:
            signal = single * (sum(h * w for h, w in zip(heights, waves, strict=True)) / total)

        def function(key: str | tuple[str, int]) -> Array:
            if key == "gaussian":
                return np.asarray(parts * (gaussian * t * t)[..., None, :])
            if isinstance(key, str):
                return parts if key == "signal" else parts * t
            line = single * waves[key[1]] / total
            by_offset = key[0] == "offset"
            return _parts(line * heights[key[1]] * t if by_offset else line - signal / total)

        parts = _parts(signal)
        functions = {key: function(key) for key in dict(rows)}
        stack = np.empty((max(map(len, functions.values())), len(rows), 2, len(t)))
        for place, (key, turned) in enumerate(rows):
            if turned:
                np.multiply(functions[key][:, ::-1], _TURN, out=stack[:, place])
            else:
                stack[:, place] = functions[key]
        return stack.reshape(len(stack), len(rows), -1)


def _parts(values: Array) -> Array:
    """The real and the imaginary ones, as (columns or 1, 2, points)."""
    values = values.reshape(-1, values.shape[-1])
    both = np.empty((len(values), 2, values.shape[1]))
    both[:, 0], both[:, 1] = values.real, values.imag
    return both

"""What a model is evaluated on: the points of one dataset, and the values of its names."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from varpro_workbench.core.problem import Array, Columns
from varpro_workbench.data.fid import Ppm
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import parse
from varpro_workbench.spec.tape import Tape

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True)
class Grid:
    """The axis that the basis runs along."""

    name: str
    points: Array
    unit: str = ""
    widths: Array | None = None  # of the bins around the points, if the model is to be averaged
    # Complex data are one real trace: all real parts, then all imaginary. So `points` run twice.
    is_complex: bool = False
    ppm: Ppm | None = None

    @property
    def samples(self) -> Array:
        """The positions of the data's own values, be they real or complex."""
        return self.points[: len(self.points) // (1 + self.is_complex)]

    @cached_property
    def step(self) -> float | None:
        """Between the `samples`, if that is the same throughout but for rounding."""
        step = float(self.samples[-1] - self.samples[0]) / max(len(self.samples) - 1, 1)
        even = self.samples[0] + step * np.arange(len(self.samples))
        return step if np.abs(even - self.samples).max() <= 1e-10 * step else None

    @property
    def order(self) -> Array:
        """The points by their positions, with the parts of complex data kept apart."""
        order = np.argsort(self.samples, kind="stable")
        return np.append(order, order + len(order)) if self.is_complex else order

    @cached_property
    def nodes(self) -> Array:
        """Where a smooth function is evaluated, to be passed to `average`."""
        if self.widths is None:
            return self.points
        return (self.points[:, None] + 0.5 * self.widths[:, None] * _NODES).ravel()

    def average(self, values: Array) -> Array:
        if self.widths is None:
            return values
        result: Array = values.reshape(*values.shape[:-1], -1, len(_NODES)) @ (_NODE_WEIGHTS / 2)
        return result

    @cached_property
    def ends(self) -> tuple[float, float]:
        margin = 0.0 if self.widths is None else float(self.widths.max()) / 2
        return float(self.points.min()) - margin, float(self.points.max()) + margin


@dataclass
class Scope:
    """A value is a scalar, or has the shape (columns, 1) if it differs between columns."""

    grid: Grid
    lookup: Callable[[str], Dual]  # of the leaves, to which the `tape` leads every name
    units: Mapping[str, str] = field(default_factory=dict)  # of the coordinates in use
    polarization: float | None = None  # the angle between pump and probe, in degrees
    tape: Tape = field(default_factory=Tape)
    _known: dict[str, Dual] = field(default_factory=dict)

    def value(self, quantity: float | str) -> Dual:
        if not isinstance(quantity, str):
            return Dual(quantity)
        if quantity not in self._known:
            self._known[quantity] = self.tape.value(parse(quantity), self.lookup)
        return self._known[quantity]


def by_column(value: Array) -> Array:
    """A scope's value with one entry a column, or a single entry."""
    return value.reshape(-1)


def of_columns(value: Array, columns: Columns) -> Array:
    """A scope's value for some columns."""
    return value[columns] if value.ndim == 2 and len(value) > 1 else value


def side_by_side(numbers: list[Dual]) -> Array:
    """Values as the columns of an array with one row a column of data, or a single row."""
    values = [number.value for number in numbers]
    if any(value.ndim for value in values):
        return np.stack(np.broadcast_arrays(*map(by_column, values)), axis=1)
    return np.array([values], float)

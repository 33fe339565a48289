"""Parts of a basis, and their assembly into the form that the core takes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from varpro_workbench.core.problem import Array, Basis, Columns, Far, stacked, take
from varpro_workbench.model.scope import Grid, of_columns, side_by_side
from varpro_workbench.spec.dual import Dual

Slopes = Sequence[tuple[Dual, Array]]


# Sharing the far points pays if it spares so many values of atoms in an evaluation.
_WORTH_SHARING = 250_000


@dataclass(frozen=True)
class Delayed:
    """How the atoms of a part differ between columns, if that is by their pulse alone."""

    near: Array  # marks the points that the pulse of some column reaches
    columns: int
    latest: int  # the column whose pulse comes last, so that its atoms hold all the others'
    atoms_at: Callable[[Columns, Array], Array]  # at some of the points


@dataclass(frozen=True)
class Part:
    """What a few atoms add to some components. Several parts may add to one component."""

    names: Sequence[str]
    atoms: Callable[[Columns], Array]  # gives (columns, atoms, points)
    varies: bool
    mixing: Array  # (columns, components, atoms)
    slopes: Slopes = ()  # an input, and the derivative of `mixing` along it
    delayed: Delayed | None = None

    def times(self, factor: Dual, name: str | None = None) -> Part:
        row = None if name is None else self.names.index(name)
        mixing, slopes = scaled(self.mixing, self.slopes, factor, row)
        return replace(self, mixing=mixing, slopes=slopes)

    def condensed(self) -> Part:
        """With the curves and their derivatives as the atoms, if those are far fewer."""
        matrices = [self.mixing, *(slope for _, slope in self.slopes)]
        count = len(self.names) * len(matrices)
        if 2 * count > self.mixing.shape[2] or not (self.varies or max(map(len, matrices)) == 1):
            return self
        rows = np.concatenate(np.broadcast_arrays(*matrices), axis=1)
        unit = np.eye(count).reshape(len(matrices), 1, -1, count)
        slopes = [(source, own) for (source, _), own in zip(self.slopes, unit[1:], strict=True)]

        def atoms(columns: Columns) -> Array:
            result: Array = take(rows, columns) @ self.atoms(columns)
            return result

        return Part(self.names, atoms, self.varies, unit[0], slopes)


def scaled(values: Array, slopes: Slopes, factor: Dual, row: int | None) -> tuple[Array, Slopes]:
    """The product rule for (columns, components, ...), on one component's row or on all."""
    size, touched = factor.value.reshape(-1, *[1] * (values.ndim - 1)), values
    if row is not None:
        chosen = (np.arange(values.shape[1]) == row).reshape(-1, *[1] * (values.ndim - 2))
        size, touched = np.where(chosen, size, 1.0), values * chosen
    own = [(factor, touched)] if factor.slopes else []
    return values * size, [*((source, slope * size) for source, slope in slopes), *own]


def smooth_part(
    name: str, grid: Grid, function: Callable[..., Dual], inputs: Mapping[str, Dual]
) -> Part:
    """One component, from a function of some inputs that gives its values at the nodes."""
    moving = [key for key, source in inputs.items() if source.slopes]

    def atoms(columns: Columns) -> Array:
        local = {
            key: Dual(of_columns(source.value, columns), {key: 1.0} if source.slopes else None)
            for key, source in inputs.items()
        }
        return _sampled(function(**local), moving, grid)

    varies = any(source.value.size > 1 for source in inputs.values())
    return written_out(name, atoms, varies, [inputs[key] for key in moving])


def curve_part(name: str, grid: Grid, curve: Dual) -> Part:
    """One component, from its values at the grid's nodes and their slopes."""
    stack = _sampled(curve, list(curve.slopes), grid)
    inputs = [Dual(0.0, {key: 1.0}) for key in curve.slopes]
    return written_out(name, lambda columns: take(stack, columns), len(stack) > 1, inputs)


def written_out(
    name: str, atoms: Callable[[Columns], Array], varies: bool, inputs: Sequence[Dual]
) -> Part:
    """One component whose atoms are itself and then its derivative along each input."""
    unit = np.eye(len(inputs) + 1)[:, None, None, :]
    return Part([name], atoms, varies, unit[0], list(zip(inputs, unit[1:], strict=True)))


def _sampled(curve: Dual, keys: Sequence[str], grid: Grid) -> Array:
    rows = [curve.value, *(curve.slopes.get(key, 0.0) for key in keys)]
    columns = max(len(row) if np.ndim(row) == 2 else 1 for row in rows)
    stack = np.empty((columns, len(rows), len(grid.nodes)))
    for number, row in enumerate(rows):
        stack[:, number] = row
    # Where a curve such as 1 / (1 + exp(x)) has underflowed, its slope is inf / inf.
    stack[(stack[:, :1] == 0) & np.isnan(stack)] = 0.0
    return grid.average(stack)


def assemble(
    parts: Sequence[Part],
    components: Sequence[str],
    parameters: Mapping[str, int],
    gains: Sequence[Dual] | None = None,
) -> Basis:
    """`parameters` gives the place of each free parameter; `gains` has a factor a component."""
    inputs = {id(source): source for part in parts for source, _ in part.slopes}
    slot = {key: number for number, key in enumerate(inputs)}
    count = sum(part.mixing.shape[2] for part in parts)
    mixing = np.zeros((max(len(part.mixing) for part in parts), len(components), count))
    columns = max((len(slope) for part in parts for _, slope in part.slopes), default=1)
    slopes = np.zeros((columns, len(inputs), len(components), count))
    start = 0
    for part in parts:
        places = [components.index(name) for name in part.names]
        run = places == list(range(places[0], places[0] + len(places)))
        rows = slice(places[0], places[0] + len(places)) if run else places
        own = slice(start, start + part.mixing.shape[2])
        mixing[:, rows, own] = part.mixing
        for source, slope in part.slopes:
            slopes[:, slot[id(source)], rows, own] += slope
        start = own.stop

    # Atoms that are the same in every column are computed once, by whichever batch is first.
    kept: dict[int, Array] = {}

    def common(number: int) -> Array:
        if number not in kept:
            kept[number] = parts[number].atoms(slice(None))
        return kept[number]

    def atoms(columns: Columns) -> Array:
        return stacked([p.atoms(columns) if p.varies else common(n) for n, p in enumerate(parts)])

    gain = gain_slopes = None
    if gains is not None:
        gain = side_by_side(list(gains))
        if any(factor.slopes for factor in gains):
            gain_slopes = slope_table(gains, parameters)
    chain = slope_table(list(inputs.values()), parameters)
    varies = any(part.varies for part in parts)
    far = _far(parts, common, count) if varies else None
    return Basis(atoms, varies, mixing, slopes, chain, gain, gain_slopes, far)


def _far(parts: Sequence[Part], common: Callable[[int], Array], count: int) -> Far | None:
    """`common` gives the atoms of a part that does not vary, and all parts have `count` atoms."""
    every = [part.delayed for part in parts if part.delayed]
    if len(every) < sum(part.varies for part in parts):
        return None
    far = np.flatnonzero(~reduce(np.logical_or, (each.near for each in every)))
    spared = len(far) - count
    if spared < len(every[0].near) / 4 or spared * count * every[0].columns < _WORTH_SHARING:
        return None

    def atoms_at(columns: Columns | None, points: Array) -> Array:
        stacks = []
        for number, part in enumerate(parts):
            if part.delayed is None:
                stacks.append(common(number)[..., points])
            else:
                own = np.array([part.delayed.latest]) if columns is None else columns
                stacks.append(part.delayed.atoms_at(own, points))
        return stacked(stacks)

    return Far(far, lambda: atoms_at(None, far)[0], atoms_at)


def slope_table(numbers: Sequence[Dual], parameters: Mapping[str, int]) -> Array:
    """(columns, parameters, numbers)."""
    entries = [
        (parameters[name], place, slope)
        for place, number in enumerate(numbers)
        for name, slope in number.slopes.items()
    ]
    columns = max((getattr(slope, "size", 1) for _, _, slope in entries), default=1)
    table = np.zeros((columns, len(parameters), len(numbers), 1))
    for parameter, place, slope in entries:
        table[:, parameter, place] = slope
    return table[..., 0]

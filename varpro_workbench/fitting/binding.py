"""An analysis as the core's problem: its data as blocks, and its models as bases."""

from __future__ import annotations

from collections.abc import Container, Sequence
from functools import partial
from typing import Any

import numpy as np

from varpro_workbench.analysis.analysis import Analysis, usage_of
from varpro_workbench.analysis.dataset import angle_of
from varpro_workbench.analysis.names import model_place
from varpro_workbench.core.noise import Noise, noise_named
from varpro_workbench.core.problem import Array, Basis, Block, Problem
from varpro_workbench.errors import refuse, within
from varpro_workbench.fitting.layout import Tie
from varpro_workbench.fitting.penalties import EqualAreas
from varpro_workbench.fitting.plan import plan_of
from varpro_workbench.fitting.vector import Vector
from varpro_workbench.model.irf import Response, finite
from varpro_workbench.model.model import parts_of, response_of
from varpro_workbench.model.parts import assemble
from varpro_workbench.model.scope import Grid, Scope
from varpro_workbench.model.terms.scheme import Scheme, false_grounds
from varpro_workbench.spec.base import keys_of
from varpro_workbench.spec.dual import Dual, where


class Binding:
    def __init__(self, analysis: Analysis, noise: Noise | None = None) -> None:
        self.noise = noise or noise_named(analysis.options.noise, analysis.options.errors_are)
        self.analysis, self.usage = analysis, usage_of(analysis)
        self.plan = plan = plan_of(analysis)
        self.traces, self.responses, self.matched = plan.traces, plan.responses, plan.matched
        for name, traces in self.traces.items():
            if traces.grid.is_complex and (self.noise.counts or self.noise.shared):
                raise refuse(f"The data '{name}' are complex, so give 'gaussian'.", "fit", "noise")
        self.vector = Vector(analysis.parameters, self.usage, self._positions)
        self.layout = layout = plan.layout
        # For each dataset: the copy of each parameter that its columns take, and those that move.
        self.copies = {
            name: {leaf: self._copy(name, leaf) for leaf in self.usage.leaves[name]}
            for name in self.traces
        }
        self.moving: dict[str, dict[str, int]] = {}
        self.blocks = {name: self._block(name) for name in self.traces}
        self.problem = Problem(
            list(self.blocks.values()),
            self.bases,
            layout.lower,
            layout.upper,
            np.full(layout.shape, np.sqrt(analysis.amplitudes.ridge)),
            self.noise,
            EqualAreas(self) if analysis.amplitudes.equal_area else None,
            any(map(self._varies, self.traces)),
        )

    def _varies(self, name: str) -> bool:
        """Whether a dataset's model may differ between its columns."""
        by_copy = any(not isinstance(copy, int) for copy in self.copies[name].values())
        return by_copy or name in self.usage.with_coordinates

    def reached(self, name: str) -> Array:
        """Which positions on a parameter's `per` axis belong to a dataset that uses it."""
        matched = self.matched(str(self.analysis.parameters[name].per))
        reached = np.zeros(len(matched.positions), bool)
        for dataset, leaves in self.usage.leaves.items():
            if name in leaves:
                reached[matched.index[dataset]] = True
        return reached

    def _positions(self, name: str) -> Array:
        positions = self.matched(str(self.analysis.parameters[name].per)).positions
        return np.asarray(positions[self.reached(name)])

    def _copy(self, dataset: str, name: str) -> int | Array:
        entry = self.vector.entries[name]
        if entry.per in (None, "dataset"):
            return 0 if entry.per is None else int(np.flatnonzero(entry.labels == dataset)[0])
        assert entry.per is not None
        copies = (np.cumsum(self.reached(name)) - 1)[self.matched(entry.per).index[dataset]]
        return self.traces[dataset].spread(entry.per, copies)[:, None]

    def _block(self, name: str) -> Block:
        traces, placed = self.traces[name], self.layout.placed[name]
        every = {leaf: self.vector.entries[leaf].index[c] for leaf, c in self.copies[name].items()}
        index = {leaf: own for leaf, own in every.items() if (own.max() if own.ndim else own) >= 0}
        self.moving[name] = {leaf: number for number, leaf in enumerate(index)}
        parameters = np.empty((len(traces.data), len(index)), np.int64)
        for number, places in enumerate(index.values()):
            parameters[:, number : number + 1] = places
        if self.noise.counts and (lowest := traces.lowest) < 0:
            raise refuse(
                f"Counts cannot be negative, but the data go down to {lowest:g}. Fit a background "
                "with an `offset` term instead of subtracting it, or use 'noise: gaussian'.",
                "datasets",
                name,
            )
        size, seen = None, traces.surveyed
        if seen is not None:
            size = seen.weighted_sum if self.noise.counts else seen.weighted_squares
        return Block(traces.data, traces.weights, placed.group, placed.target, parameters, size)

    def scope(
        self,
        name: str,
        x: Array,
        derivatives: bool,
        along: Sequence[str] = (),
        grid: Grid | None = None,
    ) -> Scope:
        """Derivatives are taken along the free parameters, unless `along` names others."""
        leaves = self._leaves(name, x, (along or self.moving[name]) if derivatives else ())
        return self._scope(name, leaves, grid or self.traces[name].grid)

    def _leaves(self, name: str, x: Array, moving: Container[str]) -> dict[str, Dual]:
        program, entries = self.plan.programs[name], self.vector.entries
        return {
            leaf: program.leaf(leaf, entries[leaf].of_copy(x, copy), leaf in moving)
            for leaf, copy in self.copies[name].items()
        }

    def _scope(self, name: str, leaves: dict[str, Dual], grid: Grid) -> Scope:
        program, angle = self.plan.programs[name], angle_of(self.analysis.datasets[name])

        def lookup(leaf: str) -> Dual:
            if leaf in leaves:
                return leaves[leaf]
            return Dual(grid.nodes) if leaf == grid.name else program.coordinate(leaf)

        return Scope(grid, lookup, self.plan.units[name], angle, program.tape)

    def response(self, name: str, x: Array) -> Response:
        return response_of(
            self.analysis.model_of(name), self.scope(name, x, False), self.responses[name]
        )

    def bases(self, x: Array, derivatives: bool) -> list[Basis]:
        """That of a dataset whose own parameters have not changed is not made again."""
        found = []
        for name, program in self.plan.programs.items():
            leaves = self._leaves(name, x, self.moving[name] if derivatives else ())
            key, last = (leaves, len(self.moving[name])), program.last
            if last is None or last[0] != key or not program.remembers:
                scope = self._scope(name, leaves, self.traces[name].grid)
                last = program.last = key, self.basis(name, scope)
            found.append(last[1])
        return found

    def basis(self, name: str, scope: Scope) -> Basis:
        with within(*model_place(self.analysis, name)):
            parts = parts_of(self.analysis.model_of(name), scope, self.responses[name])
        components = self.layout.placed[name].components
        return assemble(parts, components, self.moving[name], self.gains(name, scope))

    def gains(self, name: str, scope: Scope, tied: bool = True) -> list[Dual] | None:
        """What multiplies each curve. Without `tied`, not the factors that belong to amplitudes."""
        gains = self.factors(name, scope) if tied else None
        if (scale := self.analysis.datasets[name].scale) == 1:
            return gains
        with within("datasets", name):
            factor = finite(scope, scale, "scale")
        count = len(self.layout.placed[name].components)
        return [factor] * count if gains is None else [gain * factor for gain in gains]

    def factors(self, name: str, scope: Scope) -> list[Dual] | None:
        """What each component's amplitude is, as a multiple of the one that is solved for."""
        rules = self.analysis.amplitudes
        if not rules.shapes and all(rule.factor == 1 for rule in rules.equal):
            return None
        factor_of = partial(self._factor, name, scope)
        factors = []
        for ties in self.layout.placed[name].ties:
            factor = factor_of(ties[0]) if ties else Dual(1.0)
            for tie in ties[1:]:
                factor = where(tie.columns[:, None], factor_of(tie), factor)
            factors.append(factor)
        return factors

    def _factor(self, name: str, scope: Scope, tie: Tie) -> Dual:
        rules, traces, product = self.analysis.amplitudes, self.traces[name], Dual(1.0)
        for number in tie.rules:
            with within("amplitudes", "equal", number):
                factor = finite(scope, rules.equal[number].factor, "factor")
                if number in self.layout.positive_factors and (factor.value < 0).any():
                    raise refuse("It cannot be negative, as the component is bounded.", "factor")
            product = product * factor
        for number, shape in enumerate(rules.shapes):
            if shape.name == tie.key[0]:
                axis = self.layout.shape_axes[shape.name]
                with within("amplitudes", "shapes", number):
                    if axis not in traces.axes:
                        raise refuse(f"The dataset '{name}' has no axis '{axis}' for this shape.")
                    grid = Grid(axis, traces.coordinate(axis), traces.units[axis])
                    product = product * shape.curve(scope, grid)
        return product

    @property
    def notes(self) -> Sequence[str]:
        """What was odd about the analysis, before any fit."""
        own = [f"In '{name}': {note}" for name, t in self.traces.items() for note in t.notes]
        terms = (term for name in self.traces for term in self.analysis.model_of(name).terms)
        own += [note for term in terms if isinstance(term, Scheme) for note in false_grounds(term)]
        return [*self.usage.notes, *own, *self.layout.notes]


def fitted_parameters(binding: Binding, x: Array) -> dict[str, Any]:
    """The analysis' parameters, with the fitted values as their starts."""
    parameters: dict[str, Any] = dict(binding.analysis.parameters)
    for name, entry in binding.vector.entries.items():
        old, values = parameters[name], entry.at(x).tolist()
        if entry.per is None:
            parameters[name] = old if values[0] == old.value else old.replace(value=values[0])
            continue
        copies = {key: copy for key, copy in old.copies.items() if key not in entry.keys}
        for key, label, value in zip(entry.keys, entry.copy_keys(), values, strict=True):
            own = {} if key is None else keys_of(old.copies[key])
            if own or value != old.value:
                copies[label] = own | {"value": value}
        common = float(np.median(values)) if old.value == "auto" else old.value
        parameters[name] = old.replace(value=common, copies=copies)
    return parameters

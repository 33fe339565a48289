"""An analysis as the core's problem: its data as blocks, and its models as bases."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from varpro_workbench.analysis.analysis import Analysis, usage_of
from varpro_workbench.analysis.dataset import angle_of
from varpro_workbench.analysis.names import Resolver, model_place
from varpro_workbench.core.noise import Noise, noise_named
from varpro_workbench.core.problem import Array, Basis, Block, Problem
from varpro_workbench.data.axes import in_units, require_real, unit_of
from varpro_workbench.data.units import same_unit
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.fitting.layout import Layout, Tie
from varpro_workbench.fitting.penalties import EqualAreas
from varpro_workbench.fitting.positions import Matched, match
from varpro_workbench.fitting.traces import Traces, traces_of, units_of
from varpro_workbench.fitting.vector import Vector
from varpro_workbench.model.irf import MeasuredIRF, Response, finite
from varpro_workbench.model.model import check_suits, parts_of, response_of
from varpro_workbench.model.parts import assemble
from varpro_workbench.model.scope import Grid, Scope
from varpro_workbench.model.terms.scheme import Scheme, false_grounds
from varpro_workbench.spec.base import keys_of
from varpro_workbench.spec.dual import Dual, where
from varpro_workbench.spec.expression import CONSTANTS


class Binding:
    def __init__(self, analysis: Analysis, noise: Noise | None = None) -> None:
        self.noise = noise or noise_named(analysis.options.noise, analysis.options.errors_are)
        self.analysis, self.usage = analysis, usage_of(analysis)
        self.traces = {name: self._arranged(name) for name in analysis.datasets}
        self.responses = {name: self._measured_response(name) for name in self.traces}
        self._check_units()
        self._units_in_use = {
            name: {used: unit_of(traces.array, used) for used in self.usage.coordinates[name]}
            for name, traces in self.traces.items()
        }
        self._matched: dict[str, Matched] = {}
        self._coordinates: dict[tuple[str, str], Dual] = {}
        self.vector = Vector(analysis.parameters, self.usage, self._positions)
        self.layout = layout = Layout(analysis, self.traces, self.matched)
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

    def _arranged(self, name: str) -> Traces:
        dataset, model = self.analysis.datasets[name], self.analysis.model_of(name)
        with within("datasets", name):
            if dataset.data is None:
                raise refuse(f"It has no data. Add a `file`, or load with data={{'{name}': ...}}.")
            traces = traces_of(self.analysis, name)
        with within(*model_place(self.analysis, name)):
            check_suits(model, traces.grid.is_complex, name)
        if traces.grid.is_complex and (self.noise.counts or self.noise.shared):
            raise refuse(f"The data '{name}' are complex, so give 'gaussian'.", "fit", "noise")
        axes = [str(axis) for axis in traces.array.dims]
        for axis in model.units:
            others = (d.data for d in self.analysis.datasets.values() if d.data is not None)
            if axis not in axes and not any(axis in data.coords for data in others):
                message = f"The data have no axis '{axis}'. {suggest(axis, axes)}"
                raise refuse(message, *model_place(self.analysis, name), "units", axis)
        return traces

    def _measured_response(self, name: str) -> tuple[Array, Array] | None:
        irf, grid = self.analysis.model_of(name).irf, self.traces[name].grid
        if not isinstance(irf, MeasuredIRF):
            return None
        with within(*model_place(self.analysis, name), "irf"):
            array = require_real(irf.prepared(), "A response")
            array = in_units(array, units_of(self.analysis, name)).squeeze()
            if array.dims != (grid.name,):
                axes = ", ".join(map(str, array.dims))
                raise refuse(f"It needs the one axis '{grid.name}', but has: {axes}. Set `axes`.")
            if (unit := unit_of(array, grid.name)) and grid.unit and not same_unit(unit, grid.unit):
                raise refuse(
                    f"Its {grid.name} is in {unit}, but that of '{name}' in {grid.unit}. Name the "
                    f"unit to convert to in the model: units: {{{grid.name}: {grid.unit}}}."
                )
            knots, values = irf.shape(np.asarray(array[grid.name], float), array.to_numpy())
            if knots[values.argmax()] > grid.ends[1]:
                raise refuse(
                    f"Its peak, at {knots[values.argmax()]:g}, comes after the data end, at "
                    f"{grid.ends[1]:g}. Give it the data's {grid.name} axis with `calibrate`."
                )
            return knots, values

    def _check_units(self) -> None:
        first: dict[str, tuple[str, str]] = {}
        for name, traces in self.traces.items():
            for axis in [traces.grid.name, *traces.axes, *sorted(self.usage.coordinates[name])]:
                unit = unit_of(traces.array, axis)
                if unit and not same_unit(unit, first.setdefault(axis, (unit, name))[0]):
                    theirs, other = first[axis]
                    raise refuse(
                        f"Its {axis} is in {unit}, but that of '{other}' in {theirs}. Name the "
                        f"unit to convert to in the model: units: {{{axis}: {theirs}}}.",
                        "datasets",
                        name,
                    )

    def matched(self, axis: str) -> Matched:
        if axis not in self._matched:
            # A dataset whose model runs along the axis has no amplitudes or copies to match there.
            names = [name for name, traces in self.traces.items() if axis in traces.axes]
            names = names or [n for n, traces in self.traces.items() if axis == traces.grid.name]
            arrays = {name: self.traces[name].array for name in names}
            self._matched[axis] = match(arrays, axis, self.analysis.amplitudes.tolerance)
        return self._matched[axis]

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
        traces, dataset = self.traces[name], self.analysis.datasets[name]
        grid = grid or traces.grid
        copies, moving = self.copies[name], (along or self.moving[name]) if derivatives else ()

        def leaf(leaf: str) -> Dual:
            if leaf in copies:
                value = self.vector.entries[leaf].of_copy(x, copies[leaf])
                return Dual(value, {leaf: 1.0} if leaf in moving else None)
            if leaf == grid.name:
                return Dual(grid.nodes)
            if (name, leaf) not in self._coordinates:
                known = leaf in traces.array.coords
                found = Dual(traces.coordinate(leaf)) if known else CONSTANTS[leaf]
                self._coordinates[name, leaf] = found
            return self._coordinates[name, leaf]

        lookup = Resolver(self.analysis.parameters, dataset.use, leaf)
        return Scope(grid, lookup, self._units_in_use[name], angle_of(dataset))

    def response(self, name: str, x: Array) -> Response:
        return response_of(
            self.analysis.model_of(name), self.scope(name, x, False), self.responses[name]
        )

    def bases(self, x: Array, derivatives: bool) -> list[Basis]:
        return [self.basis(name, self.scope(name, x, derivatives)) for name in self.traces]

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

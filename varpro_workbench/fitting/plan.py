"""All of a fit that no parameter's value bears on. It is made once, and kept across such edits."""

from __future__ import annotations

import weakref
from collections import deque
from collections.abc import Mapping
from functools import cache, partial
from operator import eq, is_
from typing import Any

import numpy as np

from varpro_workbench.analysis.analysis import Analysis, usage_of, without_kept
from varpro_workbench.analysis.names import Resolver, model_place
from varpro_workbench.core.problem import Array, Basis
from varpro_workbench.core.threads import cached_property
from varpro_workbench.data.axes import in_units, require_real, unit_of
from varpro_workbench.data.units import same_unit
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.fitting.layout import Layout
from varpro_workbench.fitting.positions import Matched, match
from varpro_workbench.fitting.traces import Traces, traces_of, units_of
from varpro_workbench.model.irf import MeasuredIRF
from varpro_workbench.model.model import Model, check_suits
from varpro_workbench.model.terms.custom import Custom
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import CONSTANTS
from varpro_workbench.spec.tape import Tape

# An image's plan is large, and a history of edits holds many analyses. Only the latest keep theirs.
_MOST_KEPT = 8
_RECENT: deque[weakref.ref[Any]] = deque()


class Program:
    """One dataset's expressions, and the leaves and the basis that it was last evaluated with."""

    def __init__(self, tape: Tape, traces: Traces, model: Model) -> None:
        self.tape, self._traces = tape, traces
        # A user's function may read a variable that has changed since.
        self.remembers = not any(isinstance(term, Custom) for term in model.terms)
        self._leaves: dict[tuple[str, bool], Dual] = {}
        self._coordinates: dict[str, Dual] = {}
        self.last: tuple[object, Basis] | None = None

    def leaf(self, name: str, value: Any, moves: bool) -> Dual:
        """The same object while the value is the same, so that the tape can tell."""
        known = self._leaves.get((name, moves))
        if known is None or not (np.array_equal if value.ndim else eq)(known.value, value):
            known = self._leaves[name, moves] = Dual(value, {name: 1.0} if moves else None)
        return known

    def coordinate(self, name: str) -> Dual:
        """Or a constant, such as pi."""
        if name not in self._coordinates:
            known = name in self._traces.array.coords
            self._coordinates[name] = (
                Dual(self._traces.coordinate(name)) if known else CONSTANTS[name]
            )
        return self._coordinates[name]


def plan_of(analysis: Analysis) -> Plan:
    kept = usage_of(analysis).kept
    plan: Plan | None = kept.get(Plan)
    if plan is None or not all(map(is_, _parts(analysis), plan.parts)):
        plan = kept[Plan] = Plan(without_kept(analysis))
        _RECENT.append(weakref.ref(kept))
        if len(_RECENT) > _MOST_KEPT and (oldest := _RECENT.popleft()()) is not None:
            oldest.clear()
    return plan


def _parts(analysis: Analysis) -> list[object]:
    return [analysis.model, analysis.amplitudes, *analysis.datasets.values()]


class Plan:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.usage, self.parts = analysis, usage_of(analysis), _parts(analysis)
        self.traces = {name: self._arranged(name) for name in analysis.datasets}
        self.responses = {name: self._measured_response(name) for name in self.traces}
        self._check_units()
        self.units = {
            name: {used: unit_of(traces.array, used) for used in self.usage.coordinates[name]}
            for name, traces in self.traces.items()
        }
        self.programs: dict[str, Program] = {}
        for name, dataset in analysis.datasets.items():
            tape = Resolver(analysis.parameters, dataset.use).tape()
            self.programs[name] = Program(tape, self.traces[name], analysis.model_of(name))
        self.matched = cache(partial(_matched, self.traces, analysis.amplitudes.tolerance))

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.analysis, self.traces, self.matched)

    def _arranged(self, name: str) -> Traces:
        dataset, model = self.analysis.datasets[name], self.analysis.model_of(name)
        with within("datasets", name):
            if dataset.data is None:
                raise refuse(f"It has no data. Add a `file`, or load with data={{'{name}': ...}}.")
            traces = traces_of(self.analysis, name)
        with within(*model_place(self.analysis, name)):
            check_suits(model, traces.grid.is_complex, name)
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


def _matched(every: Mapping[str, Traces], tolerance: float | None, axis: str) -> Matched:
    # A dataset whose model runs along the axis has no amplitudes or copies to match there.
    names = [name for name, traces in every.items() if axis in traces.axes]
    names = names or [name for name, traces in every.items() if axis == traces.grid.name]
    return match({name: every[name].array for name in names}, axis, tolerance)

"""The fitted value and the error of each parameter, and of any expression in them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.analysis.names import Resolver
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import coordinate_names, unit_of
from varpro_workbench.data.fid import frequency_unit
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.fitting.binding import Binding
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.vector import keys_of_copies
from varpro_workbench.model.parameter import Parameter, settings_of
from varpro_workbench.spec.base import formulas
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import CONSTANTS
from varpro_workbench.spec.fields import Role, describe


@dataclass(frozen=True, eq=False)
class Estimate:
    """A value with its standard error, which is inf where the data do not determine it.

    Both are floats, or labelled arrays if there are copies or the value follows a coordinate.
    `status` is "free", "fixed", "derived", "at bound" or "unused".
    """

    value: Any
    stderr: Any
    unit: str = ""
    status: str = "derived"

    def __repr__(self) -> str:
        from varpro_workbench.results.summary import estimate_text

        return estimate_text(self)


@dataclass(frozen=True)
class _Leaf:
    values: xr.Variable
    index: Array | None = None  # of the same shape: places in the vector, or -1
    unknown: bool = False  # free, but not in the fit


def unit_for(binding: Binding, name: str) -> str:
    if name not in binding.usage.alone:
        return ""
    formula, dataset = binding.usage.alone[name]
    unit = binding.traces[dataset].grid.unit
    if formula.unit is not None:
        return formula.unit
    for shape in binding.analysis.amplitudes.shapes:
        if any(formula is own for _, own in formulas(shape)):
            return binding.traces[dataset].units.get(binding.layout.shape_axes[shape.name], "")
    if formula.role in (Role.FREQUENCY, Role.LINEWIDTH):
        return frequency_unit(unit)
    return f"1/{unit}" if formula.role is Role.RATE and unit else unit


def parameter_estimates(solution: Solution) -> dict[str, Estimate]:
    binding, found = solution.binding, {}
    resting = (solution.x == binding.vector.lower) | (solution.x == binding.vector.upper)
    for name, parameter in binding.analysis.parameters.items():
        entry, status = binding.vector.entries.get(name), "derived"
        if entry is not None:
            places = entry.index[entry.index >= 0]
            status = "fixed" if not len(places) else "at bound" if resting[places].any() else "free"
        elif parameter.expression is None:
            status = "fixed" if parameter.fixed else "unused"
        if entry is not None and entry.per is None and name not in binding.vector.uncertain:
            value = float(entry.of_copy(solution.x, 0))
            stderr = float(solution.stderr[places[0]]) if len(places) else 0.0
        else:
            derived = derive(solution, name, strict=False)
            value, stderr = derived.value, derived.stderr
        found[name] = Estimate(value, stderr, unit_for(binding, name), status)
    return found


def error_factors(solution: Solution) -> dict[str, float]:
    with np.errstate(all="ignore"):
        ratios = solution.stderr / solution.usual.stderr()
    found = {}
    for name, entry in solution.binding.vector.entries.items():
        if len(own := (own := ratios[entry.index[entry.index >= 0]])[np.isfinite(own)]):
            found[name] = float(np.median(own))
    return found


def derive(solution: Solution, text: str, strict: bool = True) -> Estimate:
    """Evaluate an expression as the parameters are declared, with no dataset's `use`."""
    if not isinstance(text, str):
        raise refuse(f"Give an expression as text, such as '1 / k1', not {describe(text)}.")
    binding, parameters = solution.binding, solution.binding.analysis.parameters
    leaves = {}
    for name in Resolver(parameters, {}).reached(text)[0]:
        if (found := _leaf(binding, solution.x, name)) is None and strict:
            raise refuse(f"Unknown name '{name}'. {suggest(name, parameters)}")
        leaves[name] = found or _Leaf(xr.Variable((), np.nan))
    sizes = {dim: size for leaf in leaves.values() for dim, size in leaf.values.sizes.items()}

    def spread(leaf: _Leaf, values: Array) -> Array:
        if not sizes:
            return np.ravel(values)
        return np.ravel(xr.Variable(leaf.values.dims, values).set_dims(sizes).values)

    def dual(name: str) -> Dual:
        leaf = leaves[name]
        return Dual(spread(leaf, leaf.values.values), None if leaf.index is None else {name: 1.0})

    count = int(np.prod(list(sizes.values())))
    with np.errstate(all="ignore"):
        result = Resolver(parameters, {}).value(text, dual)
        slopes, index = np.zeros((count, 1, len(result.slopes))), np.zeros((count, 0), int)
        for number, (name, slope) in enumerate(result.slopes.items()):
            slopes[:, 0, number] = slope
            index = np.column_stack([index, spread(leaves[name], np.asarray(leaves[name].index))])
        by_name = {name: slopes[:, :, number] for number, name in enumerate(result.slopes)}
        carried = solution.carried.variance(slopes, index, by_name)
        stderr = np.sqrt(np.maximum(solution.covariance.variance(slopes, index) + carried, 0))[:, 0]
    value = np.broadcast_to(result.value, count)
    stderr[np.isnan(stderr) | any(leaf.unknown for leaf in leaves.values())] = np.inf
    if not sizes:
        return Estimate(float(value[0]), float(stderr[0]))
    coords = {dim: _labels(binding, str(dim)) for dim in sizes}
    labelled = [
        xr.DataArray(each.reshape(list(sizes.values())).copy(), coords, list(sizes))
        for each in (value, stderr)
    ]
    if "dataset" in sizes:  # keep the datasets that have every copy
        kept = labelled[0].notnull().any([dim for dim in sizes if dim != "dataset"]).to_numpy()
        labelled = [each.isel(dataset=kept) for each in labelled]
    for dim in sizes.keys() - {"dataset"}:  # and likewise the positions
        kept = np.ones(sizes[dim], bool)
        for leaf in leaves.values():
            if leaf.index is not None and leaf.values.dims == (dim,):
                kept &= ~np.isnan(leaf.values.values)
        labelled = [each.isel({dim: kept}) for each in labelled]
    return Estimate(labelled[0], labelled[1])


def _labels(binding: Binding, dim: str) -> xr.Variable:
    if dim == "dataset":
        return xr.Variable(dim, list(binding.traces))
    units = [unit_of(traces.array, dim) for traces in binding.traces.values()]
    return xr.Variable(dim, binding.matched(dim).positions, {"units": max(units)})


def _leaf(binding: Binding, x: Array, name: str) -> _Leaf | None:
    if entry := binding.vector.entries.get(name):
        if entry.per is None:
            return _Leaf(xr.Variable((), entry.at(x)[0]), entry.index[0])
        if entry.per == "dataset":
            own = np.isin(np.array(list(binding.traces), object), entry.labels)
        else:
            own = binding.reached(name)
        values, index = np.full(len(own), np.nan), np.full(len(own), -1)
        values[own], index[own] = entry.at(x), entry.index
        return _Leaf(xr.Variable(entry.per, values), index)
    if parameter := binding.analysis.parameters.get(name):
        with within("parameters", name):
            return _unused(binding, parameter)
    every = binding.traces.values()
    if any(name in traces.array.dims for traces in every):
        return _Leaf(xr.Variable(name, binding.matched(name).positions))
    holders = {
        dataset: traces.array.coords.variables[name]
        for dataset, traces in binding.traces.items()
        if name in coordinate_names(traces.array, traces.grid.name)
    }
    if not holders:
        return _Leaf(xr.Variable((), CONSTANTS[name].value)) if name in CONSTANTS else None
    dims = [str(dim) for dim in next(iter(holders.values())).dims]
    values = np.full((len(every), *(len(binding.matched(dim).positions) for dim in dims)), np.nan)
    for number, dataset in enumerate(binding.traces):
        if dataset in holders and list(holders[dataset].dims) == dims:
            place = np.ix_(*(binding.matched(dim).index[dataset] for dim in dims))
            values[number, ...][place] = holders[dataset].values
    variable = xr.Variable(["dataset", *dims], values)
    return _Leaf(variable[0] if len(values) == 1 else variable)


def _unused(binding: Binding, parameter: Parameter) -> _Leaf:
    per, keys = parameter.per, list[str | None]([None])
    if per == "dataset":
        keys = list(binding.traces)
    elif per is not None and any(per in traces.axes for traces in binding.traces.values()):
        keys = keys_of_copies(parameter, binding.matched(per).positions, [])
    else:
        per = None
    settings = [settings_of(parameter, key) for key in keys]
    values = [each.value if isinstance(each.value, float) else np.nan for each in settings]
    variable = xr.Variable((), values[0]) if per is None else xr.Variable(per, values)
    return _Leaf(variable, unknown=not all(each.fixed for each in settings))

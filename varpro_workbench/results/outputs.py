"""The labelled arrays of one fitted dataset."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array, spans
from varpro_workbench.core.threads import run_all
from varpro_workbench.data.source import LARGE
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.traces import Traces
from varpro_workbench.model.decay_spectra import DecayModes
from varpro_workbench.model.model import response_of
from varpro_workbench.model.scope import Scope
from varpro_workbench.model.terms.coherent import Damped
from varpro_workbench.model.terms.curves import Band
from varpro_workbench.results.estimates import Estimate
from varpro_workbench.results.lazy import by_column, by_trace, deferred, once
from varpro_workbench.results.lines import line_variables
from varpro_workbench.spec.dual import Dual, stack

FEW_PHOTONS = 20
Named = Iterator[tuple[str, xr.Variable]]


def result_dataset(solution: Solution, name: str) -> xr.Dataset:
    binding = solution.binding
    traces, scope = binding.traces[name], solution.scope(name)
    block, components = binding.blocks[name], list(binding.layout.placed[name].components)

    def fitted(columns: Array) -> Array:
        target = block.target[columns]
        unseen = ~binding.layout.has_points[block.group[columns, None], target] & (target >= 0)
        values = traces.joined(solution.fitted(name, columns))
        values[unseen.any(axis=1)] = np.nan
        return values

    if traces.data.size <= LARGE:
        # The variables get copies, so that writing into one changes no other.
        curves = _basis(solution, name)
        summed = once(lambda: _summed(traces, curves, solution.sums(name)))
        sizes, kind = traces.array.sizes, complex if curves.dtype.kind == "c" else float
        basis = deferred(curves.sizes, lambda: curves.values.copy(), kind)
        model = deferred(sizes, lambda: summed().copy(), kind)
        kind = complex if traces.grid.is_complex else float
        residual = deferred(sizes, lambda: traces.array.to_numpy() - summed(), kind)
    else:
        basis, model = _basis(solution, name), by_trace(traces, fitted)
        residual = by_trace(traces, lambda columns: traces.measured(columns) - fitted(columns))
    variables = {
        "data": traces.array.variable,
        "fitted": model,
        "residual": residual,
        "basis": basis,
        **dict(_sums(solution, name, "amplitude", lambda: None, component=len(components))),
        "component": xr.Variable("component", components),
    }
    dataset = binding.analysis.datasets[name]
    points = len(traces.grid.samples)
    if dataset.weights or dataset.errors is not None:
        variables["weight"] = by_trace(traces, lambda at: traces.weights.dense(at)[:, :points])
    if solution.noise.counts:
        variables["photons"] = traces.by_column(traces.sums)
        variables["few_photons"] = variables["photons"] < FEW_PHOTONS
    if binding.analysis.model_of(name).irf is not None:
        origin = response_of(binding.analysis.model_of(name), scope, binding.responses[name]).origin
        variables["time_zero"] = _varying(traces, traces.by_column(origin.value.reshape(-1)))
    with np.errstate(all="ignore"):
        for more in (_decays, _oscillations, _bands, line_variables):
            for key, variable in more(solution, name, scope):
                _require_unused(traces, name, [key])  # at once, since the next may lie along it
                variables[key] = variable
    _require_unused(traces, name, variables)
    attrs = {"along": traces.grid.name, "noise": solution.solver.options.noise}
    return xr.Dataset(variables, traces.array.coords, attrs)


def _require_unused(traces: Traces, name: str, keys: Iterable[str]) -> None:
    if taken := [key for key in keys if key in traces.array.coords.variables]:
        raise refuse(f"Results use the name '{taken[0]}'. Rename that coordinate of '{name}'.")


def _summed(traces: Traces, basis: xr.Variable, amplitudes: Array) -> Array:
    """The model, without computing its curves a second time."""
    dims, amplitude = [*traces.array.dims, "component"], traces.by_column(amplitudes, "component")
    operands: Any = [
        [each.values, [dims.index(d) for d in each.dims]] for each in (basis, amplitude)
    ]
    shared = basis.ndim == 2  # then it is one matrix product
    values = np.einsum(*operands[0], *operands[1], list(range(len(dims) - 1)), optimize=shared)
    return np.asarray(values)


def _varying(traces: Traces, variable: xr.Variable) -> xr.Variable:
    """Without those of the other axes along which it is constant."""
    for axis in traces.axes:
        if axis in variable.dims:
            values = np.moveaxis(variable.values, variable.get_axis_num(axis), 0)
            if all(np.array_equal(each, values[0]) for each in values[::-1]):
                variable = variable.isel({axis: 0})
    return variable


def _basis(solution: Solution, name: str) -> xr.Variable:
    binding, traces = solution.binding, solution.binding.traces[name]
    basis = solution.point.bases[list(binding.traces).index(name)]
    with np.errstate(all="ignore"):
        gains = binding.gains(name, solution.scope(name), tied=False)
    basis = replace(basis, gain=None if gains is None else stack(gains).value)

    def curves(columns: Array) -> Array:
        values = np.empty((len(columns), count, points))

        def fill(span: slice) -> None:
            values[span] = solution.noise.curves(basis, columns[span])

        run_all(fill, list(spans(len(columns), points)))
        return traces.joined(values.swapaxes(1, 2))

    count, points = basis.mixing.shape[1], len(traces.grid.points)
    if basis.shared or len(traces.data) == 1:
        return xr.Variable((traces.grid.name, "component"), curves(np.arange(1))[0])
    variable = by_trace(traces, curves, component=count)
    if traces.data.size > LARGE:
        return variable
    # The far end of each axis nearly always shows that the curves vary along it.
    ends = np.ravel_multi_index(np.diag(np.subtract(traces.shape, 1)), traces.shape)
    first, *others = curves(np.append(0, ends))
    varies = not any(np.array_equal(first, other) for other in others)
    return variable if varies else _varying(traces, variable)


def _with_errors(
    traces: Traces,
    key: str,
    compute: Callable[[], tuple[Array, Array]],
    **inner: int,
) -> Named:
    """From a function that gives the values and their errors."""
    both = once(compute)
    yield key, by_column(traces, lambda: both()[0], False, **inner)
    yield f"{key}_stderr", by_column(traces, lambda: both()[1], False, **inner)


def _sums(
    solution: Solution, name: str, key: str, matrix: Callable[[], Dual | None], **inner: int
) -> Named:
    """Sums of the amplitudes, which do not wait for their errors."""
    traces, matrix = solution.binding.traces[name], once(matrix)
    yield key, by_column(traces, lambda: solution.sums(name, matrix()), False, **inner)
    errors = by_column(traces, lambda: solution.combine(name, matrix())[1], False, **inner)
    yield f"{key}_stderr", errors


def _rates(modes: DecayModes) -> Array:
    """The slowest mode of a closed scheme is zero but for rounding."""
    rates = modes.rates.value
    return np.where(np.abs(rates) < 1e-14 * np.abs(rates).max(axis=1, keepdims=True), 0, rates)


def _lifetime_errors(solution: Solution, name: str, modes: DecayModes) -> Array:
    rates, errors = _rates(modes), solution.errors_of(name, modes.rates)
    return np.where((errors == 0) | (rates == 0), 0.0, errors / rates**2)


def lifetimes_with_errors(solution: Solution, name: str) -> tuple[Array, Array] | None:
    """Each is (columns or 1, decays)."""
    if (modes := solution.decays(name)) is None:
        return None
    with np.errstate(all="ignore"):
        return 1 / _rates(modes), _lifetime_errors(solution, name, modes)


def lifetimes_of(solution: Solution, name: str) -> Estimate | None:
    if (found := lifetimes_with_errors(solution, name)) is None:
        return None
    traces = solution.binding.traces[name]
    _require_unused(traces, name, ["decay"])
    variables = [traces.by_column(values, "decay") for values in found]
    coords = {axis: traces.array[axis].variable for axis in variables[0].dims[:-1]}
    coords["decay"] = xr.Variable("decay", np.arange(1, found[0].shape[1] + 1))
    value = xr.DataArray(variables[0], coords)
    return Estimate(value, value.copy(data=variables[1].values), traces.grid.unit)


def _decays(solution: Solution, name: str, scope: Scope) -> Named:
    traces, modes = solution.binding.traces[name], solution.decays(name)
    if modes is None:
        return
    rows, count = modes.rates.value.shape
    yield "decay", xr.Variable("decay", np.arange(1, count + 1))
    lifetimes = traces.by_column(1 / _rates(modes), "decay")
    shared = rows < len(traces.data)
    errors = by_column(traces, lambda: _lifetime_errors(solution, name, modes), shared, decay=count)
    for key, variable in [("lifetime", lifetimes), ("lifetime_stderr", errors)]:
        variable.attrs["units"] = traces.grid.unit
        yield key, variable
    if modes.angular_frequencies.any():
        yield "decay_frequency", traces.by_column(modes.angular_frequencies / (2 * np.pi), "decay")
    yield "decay_matrix", traces.by_column(modes.matrix.value, "decay", "component")
    yield from _sums(solution, name, "decay_spectrum", lambda: modes.matrix, decay=count)
    yield from _sums(solution, name, "evolution_spectrum", modes.evolution, decay=count)


def _oscillations(solution: Solution, name: str, scope: Scope) -> Named:
    """a cos + b sin = size x cos(angle - phase)."""
    model, traces = solution.binding.analysis.model_of(name), solution.binding.traces[name]
    if not (terms := [term for term in model.terms if isinstance(term, Damped)]):
        return
    unit = np.eye(len(model.components))
    cos, sin = (unit[[model.components.index(t.components[n]) for t in terms]] for n in (0, 1))
    amplitudes = np.nan_to_num(solution.sums(name))
    a, b = (amplitudes @ cos.T)[..., None], (amplitudes @ sin.T)[..., None]
    size, phase = np.hypot(a, b), np.arctan2(b, a)

    def along() -> Dual:
        return Dual(np.cos(phase) * cos + np.sin(phase) * sin)

    def angles() -> tuple[Array, Array]:
        across = solution.combine(name, Dual(np.cos(phase) * sin - np.sin(phase) * cos))
        return phase[..., 0] + 0 * solution.sums(name, along()), across[1] / size[..., 0]

    yield "oscillation", xr.Variable("oscillation", [term.name for term in terms])
    yield from _sums(solution, name, "oscillation_amplitude", along, oscillation=len(terms))
    yield from _with_errors(traces, "oscillation_phase", angles, oscillation=len(terms))


def _bands(solution: Solution, name: str, scope: Scope) -> Named:
    analysis, traces = solution.binding.analysis, solution.binding.traces[name]
    model, labels, measures, sums = analysis.model_of(name), [], [], []
    for band in (*model.terms, *analysis.amplitudes.shapes):
        if isinstance(band, Band) and band.name in model.components:
            row = np.eye(len(model.components))[model.components.index(band.name)]
            for number, found in enumerate(band.measures(scope)):
                labels.append(f"{band.name} ({number + 1})" if band.extra else band.name)
                measures.append(found)
                sums.append((stack([found.area]).indexed((..., None)) * row, band in model.terms))
    if not labels:
        return

    def areas() -> tuple[Array, Array]:
        values, errors = zip(*(solution.combine(name, *each) for each in sums), strict=True)
        return np.hstack(values), np.hstack(errors)

    yield "band", xr.Variable("band", labels)
    yield from _with_errors(traces, "band_area", areas, band=len(labels))
    for key in ("mean", "fwhm"):
        own = stack([getattr(found, key) for found in measures])
        errors, shared = partial(solution.errors_of, name, own), len(own.value) < len(traces.data)
        yield f"band_{key}", traces.by_column(own.value, "band")
        yield f"band_{key}_stderr", by_column(traces, errors, shared, band=len(labels))

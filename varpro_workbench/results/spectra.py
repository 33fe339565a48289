"""The fitted model at chosen delays from each trace's own time zero."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.model.irf import IRF, GaussianIRF
from varpro_workbench.model.model import Model, parts_of, response_of
from varpro_workbench.model.parts import assemble
from varpro_workbench.model.scope import Grid
from varpro_workbench.model.terms.coherent import Artifact
from varpro_workbench.model.terms.curves import Band, Function, Peak, Spline
from varpro_workbench.model.terms.custom import Custom
from varpro_workbench.spec.dual import Dual, where

_UNCONVOLVED = (Band, Custom, Function, Peak, Spline)


def _from_time_zero(model: Model, shape: tuple[Array, Array] | None) -> Model:
    if model.irf is None:
        return model
    irf: IRF
    if isinstance(model.irf, GaussianIRF):
        irf, zero = model.irf.replace(center=0), f"({model.irf.center})"
    else:
        assert shape is not None
        peak = float(shape[0][shape[1].argmax()])
        irf, zero = model.irf.replace(shift=-peak), f"({model.irf.shift}) - ({peak})"
    terms = [
        term.replace(center=f"({term.center}) - {zero}")
        if isinstance(term, Artifact) and term.center is not None
        else term
        for term in model.terms
    ]
    return model.replace(irf=irf, terms=terms)


def spectra_at(solution: Solution, name: str, delays: ArrayLike) -> xr.Dataset:
    binding, traces = solution.binding, solution.binding.traces[name]
    model = _from_time_zero(binding.analysis.model_of(name), binding.responses[name])
    if traces.grid.is_complex:
        raise refuse("Complex signals have no spectra at delays. Read the result's `fitted`.")
    if "delay" in traces.axes:
        raise refuse(f"These spectra use the name 'delay'. Rename that axis of '{name}'.")
    try:
        points = np.array(delays, float).reshape(-1)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if not (len(points) and np.isfinite(points).all()):
        raise refuse("Give one or more delays, each a finite number.")
    matrix = _curves(solution, name, model, points)
    if model.irf is not None:
        matrix = _with_unconvolved_terms(solution, name, matrix, points)
    spectrum, stderr = (traces.by_column(a, "delay") for a in solution.combine(name, matrix))
    coords = {axis: traces.array[axis].variable for axis in traces.axes}
    coords["delay"] = xr.Variable("delay", points, {"units": traces.grid.unit})
    return xr.Dataset({"spectrum": spectrum, "spectrum_stderr": stderr}, coords)


def _curves(solution: Solution, name: str, model: Model, points: Array) -> Dual:
    """Of shape (columns or 1, points, components)."""
    binding, along = solution.binding, solution.binding.traces[name].grid
    varied = {key: number for number, key in enumerate(solution.varied(name))}
    scope = binding.scope(name, solution.x, True, [*varied], Grid(along.name, points, along.unit))
    with np.errstate(all="ignore"):
        scale = scope.value(binding.analysis.datasets[name].scale)
        parts = [part.times(scale) for part in parts_of(model, scope, binding.responses[name])]
        basis = assemble(parts, model.components, varied)
        atoms = basis.atoms(slice(None))
        slopes = np.einsum("...ps,...sna,...at->p...tn", basis.chain, basis.slopes, atoms)
        curves = (basis.mixing @ atoms).swapaxes(1, 2)
    return Dual(curves, dict(zip(varied, slopes, strict=True)))


def _with_unconvolved_terms(solution: Solution, name: str, matrix: Dual, delays: Array) -> Dual:
    """Terms that do not move with time zero are read at each time zero plus the delays."""
    binding, model = solution.binding, solution.binding.analysis.model_of(name)
    unconvolved = [term.name for term in model.terms if isinstance(term, _UNCONVOLVED)]
    if not unconvolved:
        return matrix
    origin = response_of(model, solution.scope(name), binding.responses[name]).origin
    zeros, chosen = origin.value.reshape(-1, 1, 1), np.isin(model.components, unconvolved)
    for zero in np.unique(zeros):
        there = _curves(solution, name, model, zero + delays)
        matrix = where((zeros == zero) & chosen, there, matrix)
    return matrix

"""The lines of a fitted free induction decay: their sizes, phases, positions and widths."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.core.problem import Array
from varpro_workbench.data.fid import Ppm, frequency_unit
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import Solver
from varpro_workbench.model.model import Model, resonances
from varpro_workbench.model.scope import Scope
from varpro_workbench.results.estimates import Estimate
from varpro_workbench.spec.dual import Dual, stack

if TYPE_CHECKING:
    from varpro_workbench.results.result import Result

_REPORTED = ("amplitude", "amplitude_stderr", "crlb")
_TIMES_A_SHIFT = re.compile(r"\s*(\d+\.?\d*)\s*\*\s*\w*(?:shift|ppm)\w*\s*")


def ppm_of(model: Model, stated: Ppm | None) -> Ppm | None:
    """The data's own scale, or that of frequencies which are all written as in `120 * shift_A`."""
    if stated is not None:
        return stated
    texts = [term.frequency for term in resonances(model) if isinstance(term.frequency, str)]
    sizes = {float(found[1]) if (found := _TIMES_A_SHIFT.fullmatch(t)) else 0.0 for t in texts}
    return Ppm(size) if len(sizes) == 1 and (size := sizes.pop()) else None


def line_variables(
    solution: Solution, name: str, scope: Scope
) -> Iterator[tuple[str, xr.Variable]]:
    model, traces = solution.binding.analysis.model_of(name), solution.binding.traces[name]
    if not (terms := resonances(model)):
        return
    hertz = frequency_unit(traces.grid.unit)

    def of_keys(numbers: list[Dual]) -> tuple[Array, Array]:
        values = stack(numbers)
        return values.value, solution.errors_of(name, values)

    # A complex amplitude changes its size along its own direction, and its phase across that.
    unit, free = np.eye(len(model.components)), np.array([t.phase is None for t in terms])
    real, imaginary = (
        unit[[model.components.index(term.components[part]) for term in terms]] for part in (0, -1)
    )
    amplitudes = np.nan_to_num(solution.sums(name))
    angle = np.arctan2(amplitudes @ imaginary.T, amplitudes @ real.T) * free
    cos, sin = np.cos(angle)[..., None], np.sin(angle)[..., None]
    along = Dual(cos * real + sin * imaginary)
    size, error = solution.combine(name, along)
    phase, phase_error = of_keys([scope.value(term.phase or 0.0) for term in terms])
    if free.any():
        across = solution.combine(name, Dual(cos * imaginary - sin * real))[1]
        phase = np.where(free, angle + 0 * size, phase)
        phase_error = np.where(free, across / size, phase_error)
    frequency = of_keys([term.center(scope) for term in terms])
    found = {
        "amplitude": ((size, error), str(traces.array.attrs.get("units", ""))),
        "phase": ((phase, phase_error), "rad"),
        "frequency": (frequency, hertz),
        "width": (of_keys([scope.value(term.linewidth) for term in terms]), hertz),
    }
    if any(term.gaussian_width for term in terms):
        found["gaussian_width"] = of_keys([scope.value(t.gaussian_width) for t in terms]), hertz
    if ppm := ppm_of(model, traces.grid.ppm):
        found["shift"] = (ppm.shift(frequency[0]), frequency[1] / ppm.size), "ppm"
    yield "line", xr.Variable("line", [term.name for term in terms])
    for key, (pair, own_unit) in found.items():
        for ending, values in zip(("", "_stderr"), pair, strict=True):
            variable = traces.by_column(values, "line")
            variable.attrs = {"units": own_unit} if own_unit else {}
            yield f"line_{key}{ending}", variable
    if (plain := _with_standard_errors(solution)) is not solution:
        error = plain.combine(name, along)[1]
    bound = traces.by_column(100 * error / np.abs(size), "line")
    bound.attrs["units"] = "%"
    yield "line_crlb", bound


def amplitudes_of(result: Result, most: int = 1) -> Iterator[tuple[str, Estimate, Array]]:
    """Each line's amplitude and its Cramér-Rao bound, in datasets of up to so many decays."""
    names = [
        name for name in result.analysis.datasets if resonances(result.analysis.model_of(name))
    ]
    for name in (n for n in names if _decays_in(result.analysis, n) <= most):
        arrays = result.datasets[name]
        for line in arrays["line"].values.tolist():
            own = [arrays[f"line_{key}"].sel(line=line, drop=True) for key in _REPORTED]
            value, stderr = (each if each.ndim else float(each) for each in own[:2])
            estimate = Estimate(value, stderr, str(own[0].attrs.get("units", "")))
            yield f"{name}: " * (len(result.analysis.datasets) > 1) + line, estimate, own[2].values


def _decays_in(analysis: Analysis, name: str) -> int:
    array = analysis.datasets[name].prepared()
    return array.size // array.sizes[analysis.model_of(name).along]


def _with_standard_errors(solution: Solution) -> Solution:
    """The Cramér-Rao bound is that of white noise, whatever else the errors allow for."""
    solver = solution.solver
    if solver.options.stderr in ("auto", "standard") and not solution.allows_for:
        return solution
    options = solver.options.replace(stderr="standard")
    return Solution(Solver(solution.binding, options, solver.projection), solution.outcome)

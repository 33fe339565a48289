"""From data and a scheme in one line to an analysis with estimated starts."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.dataset import Dataset, as_dataset_keys
from varpro_workbench.analysis.sources import opened
from varpro_workbench.core.problem import Array
from varpro_workbench.data.faults import dead_traces, intervals
from varpro_workbench.data.onset import Onset
from varpro_workbench.errors import refuse, within
from varpro_workbench.fitting.starts import (
    dispersed_axis,
    lifetimes_in,
    measured,
    onset_of,
    visible_lifetimes,
)
from varpro_workbench.fitting.traces import Traces, arrange
from varpro_workbench.model.reactions import parse_reaction
from varpro_workbench.results.result import Result, fit_analysis, solution_of
from varpro_workbench.spec.fields import describe

Data = xr.DataArray | Dataset | str | os.PathLike[str]


def reactions_in(text: str) -> list[str]:
    """The single reactions in chains such as `A -> B <-> C; B -> ground`."""
    if not isinstance(text, str):
        raise refuse(f"Expected a scheme such as 'A -> B -> ground' but found {describe(text)}.")
    reactions = []
    for chain in filter(str.strip, re.split(r"[;,\n]", text)):
        pieces = [piece.strip() for piece in re.split(r"(<->|->|→|⇌)", chain)]
        if len(pieces) < 3:
            raise refuse(f"'{chain.strip()}' has no arrow. Write a scheme as 'A -> B -> ground'.")
        for (before, after), arrow in zip(pairwise(pieces[::2]), pieces[1::2], strict=True):
            reactions.append(f"{before} -> {after}")
            if arrow in ("<->", "⇌"):
                reactions.append(f"{after} -> {before}")
    if not reactions:
        raise refuse("The scheme is empty. Write one such as 'A -> B -> ground'.")
    for reaction in reactions:
        with within(reaction):
            parse_reaction(reaction)
    return list(dict.fromkeys(reactions))


def detuning_for(axis: str, positions: Array, reciprocal: bool) -> str:
    """The variable of a chirp's polynomial: about -1 to 1 over the positions, in round numbers."""
    low, high = float(positions.min()), float(positions.max())
    unit = float(f"{(high - low) / 2:.1g}")
    middle = 2 / (1 / low + 1 / high) if reciprocal else (low + high) / 2
    middle = round(middle / unit * 10) * unit / 10
    if reciprocal:
        return f"{2 / (middle / low - middle / high):.1g} * (1 - {middle:.10g} / {axis})"
    return f"({axis} - {middle:.10g}) / {unit:g}"


def chirp_term(power: int, detuning: str = "detuning") -> str:
    return detuning if power == 1 else f"{detuning}**{power}"


def chirped_center(order: int) -> str:
    return " + ".join(["t0", *(f"chirp{n} * {chirp_term(n)}" for n in range(1, order + 1))])


def chirp_order(onset: Onset) -> int:
    """A first guess: the further time zero drifts, the more of its bends show."""
    drift = np.ptp(onset.times) / onset.fwhm
    return int(drift > 0.3) + int(drift > 1) + int(drift > 3)


def sudden_start(times: Array) -> dict[str, Any] | None:
    """For data with no rise. Populations start at 0, unless that is not just before the data."""
    times = np.unique(times)
    if len(times) < 2 or 0 <= times[0] <= (times[-1] - times[0]) / 2:
        return None
    step = 10.0 ** np.floor(np.log10(times[1] - times[0]) - 1)
    center = float(f"{(np.floor(times[0] / step) - 1) * step:.12g}")
    return {"type": "gaussian", "center": center, "fwhm": float(f"{step / 10:.1g}")}


def response_for(dataset: Dataset) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    """A Gaussian response and its parameters, with dispersion if the data show some."""
    traces = arrange(dataset, "time", {})
    onset = onset_of(traces)
    if not onset.rises:
        return sudden_start(traces.grid.points), {}
    order, parameters = chirp_order(onset), dict[str, Any](t0="auto", fwhm="auto")
    if order and (axis := dispersed_axis(traces)):
        parameters |= {f"chirp{n}": "auto" for n in range(1, order + 1)}
        detuning = detuning_for(axis, traces.positions(axis), onset.reciprocal)
        parameters["detuning"] = {"expression": detuning}
    return {"type": "gaussian", "center": chirped_center(order), "fwhm": "fwhm"}, parameters


def as_dataset(data: Data) -> Dataset:
    keys = as_dataset_keys(data)
    if not isinstance(keys, Dataset | Mapping):
        raise refuse(f"Expected data, or the name of a file, but found {describe(data)}.")
    dataset = opened(keys if isinstance(keys, Dataset) else Dataset(**keys))
    assert isinstance(dataset, Dataset)
    return dataset


def without(
    dataset: Dataset, along: str, faulty: Callable[[Traces, Array], Array]
) -> tuple[Dataset, list[tuple[float, float]]]:
    """Add `exclude` steps for the traces that `faulty` marks, given their order of position."""
    traces = arrange(dataset, along, {})
    if len(traces.axes) != 1:
        return dataset, []
    positions = traces.positions(traces.axes[0])
    order = np.argsort(positions, kind="stable")
    marked = faulty(traces, order)
    if not 0 < marked.mean() < 0.5:
        return dataset, []
    found = intervals(positions[order], marked)
    steps = [{"exclude": {traces.axes[0]: ends}} for ends in found]
    return dataset.replace(prepare=[*dataset.prepare, *steps]), found


def dead(traces: Traces, order: Array) -> Array:
    return dead_traces(measured(traces, order)[:, np.argsort(traces.grid.points)])


def propose(data: Data, scheme: str, name: str = "data") -> Analysis:
    """The pulse fills the first compartment. Every start is `auto`."""
    reactions = {text: f"k{number + 1}" for number, text in enumerate(reactions_in(scheme))}
    dataset = without(as_dataset(data), "time", dead)[0]
    first = parse_reaction(next(iter(reactions))).reactants
    irf, parameters = response_for(dataset)
    term = {"type": "scheme", "initial": dict.fromkeys(first, 1), "reactions": reactions}
    return Analysis(
        datasets={name: dataset},
        model={"irf": irf, "terms": [term]},
        parameters=dict.fromkeys(reactions.values(), "auto") | parameters,
    )


def fit(data: Data, scheme: str, **options: Any) -> Result:
    """Fit a kinetic scheme, such as "A -> B -> C -> ground", with no start values.

    A Gaussian response is added if the data show a rise, with dispersion if its time varies with
    the wavelength. Dead traces get an `exclude` step. Chains can be joined with `;`, and `<->` is
    an equilibrium. If a decay shrinks to the response's own shape, an `artifact` term is added
    to take its place. `options` are those of `Analysis.fit`. The result's dataset is named "data".
    """
    analysis = propose(data, scheme)
    rates = [f"k{number + 1}" for number in range(len(reactions_in(scheme)))]
    result = _twice(analysis, rates, options)
    if "fwhm" not in analysis.parameters or not result.converged or not _collapsed(result):
        return result
    model = analysis.model_of("data")
    name = "artifact" if "artifact" not in model.components else "coherent artifact"
    model = model.replace(terms=[*model.terms, {"type": "artifact", "name": name}])
    other = _twice(analysis.replace(model=model), rates, options)
    return other if other.converged and other.bic < result.bic and not _collapsed(other) else result


def _collapsed(result: Result) -> bool:
    """Whether a lifetime is below what the data resolve."""
    solution = solution_of(result)
    shortest = visible_lifetimes(solution.binding, "data", solution.x)[0]
    return any((each.value < shortest).any() for each in result.lifetimes.values())


def _twice(analysis: Analysis, rates: list[str], options: Mapping[str, Any]) -> Result:
    result = fit_analysis(analysis, **options)
    if len(rates) < 2 or not result.converged or "fwhm" not in analysis.parameters:
        return result
    # The fitted response shows the lifetimes more clearly than the first guess at it did.
    solution = solution_of(result)
    times = lifetimes_in(solution.binding, "data", solution.x, len(rates))
    found = sorted(1 / result.parameters[name].value for name in rates)
    if times is None or np.ptp(np.log(times / np.clip(found, times[0], times[-1]))) < 0.7:
        return result
    again = fit_analysis(
        result.analysis.with_parameters(dict(zip(rates, 1 / times, strict=True))), **options
    )
    return again if again.rss < result.rss * (1 - 1e-6) else result

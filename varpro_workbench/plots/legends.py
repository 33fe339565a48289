"""What a legend says of each line: a name, and a lifetime or a frequency with its error."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.model.terms.base import Decaying
from varpro_workbench.model.terms.coherent import Artifact, Damped
from varpro_workbench.model.terms.decays import Stretched, as_scheme
from varpro_workbench.model.terms.scheme import parse_reaction
from varpro_workbench.plots import style
from varpro_workbench.plots.plot_data import PlotData
from varpro_workbench.results.result import solution_of
from varpro_workbench.results.summary import rounded
from varpro_workbench.spec.dual import Dual
from varpro_workbench.text import brief, raised

_SAME = 1e-9  # a state's own time and a lifetime of the scheme, apart from rounding
_FREQUENCIES = {"fs": "PHz", "ps": "THz", "ns": "GHz", "us": "MHz", "ms": "kHz", "s": "Hz"}


class Series(NamedTuple):
    """One line: its `place` along the dimension that lists them. The `note` goes in brackets."""

    place: int
    name: str
    colour: str
    note: str = ""


def with_error(values: Array, errors: Array, unit: str) -> str:
    """Rounded to the error. What differs between the traces is given by its range."""
    values, errors = np.ravel(values), np.ravel(errors)
    if np.isinf(values).all():
        return "no decay"
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if not math.isclose(low, high, rel_tol=_SAME):
        return f"{brief(low)} to {brief(high)} {unit}".strip()
    if 0 < (error := float(errors.max())) < math.inf:
        return f"{' ± '.join(rounded(float(low), error))} {unit}".strip()
    return f"{brief(low, 3 if low < 1000 else 4)} {unit}".strip() + {
        0: ", fixed",
        math.inf: ", undetermined",
    }.get(error, "")


def components(data: PlotData) -> list[Series]:
    return [Series(place, name, data.colours[name]) for place, name in enumerate(data.components)]


def decays(data: PlotData) -> list[Series]:
    pairs = zip(
        *(data.table(key, "decay").T for key in ("lifetime", "lifetime_stderr")), strict=True
    )
    names = [with_error(values, errors, data.along.unit) for values, errors in pairs]
    return [Series(place, name, style.cut_colour(place)) for place, name in enumerate(names)]


def lifetimes(data: PlotData) -> dict[str, str]:
    """Of each state that has one of its own. A state in an equilibrium shares in several."""
    found = {}
    for term in data.model.terms:
        if isinstance(term, Stretched):
            found[term.name] = _decay_time(data, term)
    if "lifetime" not in data.arrays:
        return found
    values, errors = (data.table(key, "decay") for key in ("lifetime", "lifetime_stderr"))
    for name, rate in _losses(data):
        with np.errstate(divide="ignore"):
            own = data.stretch / data.by_row(rate.value)[:, None]
        if (same := np.isclose(values, own, _SAME, 0).all(axis=0)).any():
            at = same.argmax()
            # Of two equal lifetimes, one may be fixed and the other not.
            error = errors[:, at] if same.sum() == 1 else _inverse(data, rate)[1]
            found[name] = with_error(values[:, at], error, data.along.unit)
    return found


def _losses(data: PlotData) -> Iterator[tuple[str, Dual]]:
    """The sum of the rates at which each state of a first-order scheme is left."""
    for scheme in filter(None, map(as_scheme, data.model.terms)):
        steps = [(parse_reaction(text), rate) for text, rate in scheme.reactions.items()]
        if all(len(step.reactants) == 1 for step, _ in steps):
            for name in scheme.components:
                rates = (data.scope.value(rate) for step, rate in steps if name in step.reactants)
                yield name, sum(rates, Dual(0.0))


def estimate(data: PlotData, number: Dual) -> tuple[Array, Array]:
    """The value and the error of a number of the model, for each trace or for all."""
    column = (number * np.ones(1)).indexed((slice(None), None))
    return column.value, solution_of(data.result).errors_of(data.name, column)


def _inverse(data: PlotData, rate: Dual) -> tuple[Array, Array]:
    value, error = estimate(data, rate)
    with np.errstate(all="ignore"):
        return data.stretch / value, data.stretch * error / value**2


def _decay_time(data: PlotData, term: Decaying) -> str:
    return with_error(*_inverse(data, term.decay_rate(data.scope)), data.along.unit)


def oscillations(data: PlotData) -> list[Series]:
    """Each with its frequency and its damping time."""
    found = []
    terms = [term for term in data.model.terms if isinstance(term, Damped)]
    colours = style.colours_for(term.name for term in terms)
    for place, term in enumerate(terms):
        quantity, unit = getattr(term, "wavenumber", None), f"cm{raised(-1)}"
        if quantity is None:
            quantity, time = getattr(term, "frequency", 0.0), data.scope.grid.unit
            unit = _FREQUENCIES.get(time, f"/{time}" if time else "")
        frequency = with_error(*estimate(data, data.scope.value(quantity)), unit)
        note = f"{frequency}; {_decay_time(data, term)}"
        found.append(Series(place, term.name, colours[term.name], note))
    return found


def artifact_units(data: PlotData) -> dict[str, str]:
    """An artifact has unit area, so its amplitude is a signal times a power of the time."""
    time = data.scope.grid.unit
    return {
        name: f"{data.unit} {time}{raised(power) * (power > 1)}"
        for term in data.model.terms
        if isinstance(term, Artifact) and data.unit and time
        for power, name in enumerate(term.components, 1)
    }

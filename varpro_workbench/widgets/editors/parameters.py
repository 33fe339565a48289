"""The rows of the parameter table, each with the term and the dataset that it belongs to."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from varpro_workbench.analysis.analysis import Analysis, usage_of
from varpro_workbench.analysis.names import Resolver
from varpro_workbench.model.amplitudes import rules_applying_to
from varpro_workbench.model.parameter import Copy, Parameter, settings_of
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.decays import as_scheme
from varpro_workbench.results.estimates import Estimate
from varpro_workbench.results.result import Result
from varpro_workbench.results.summary import rounded
from varpro_workbench.spec.base import formulas
from varpro_workbench.spec.fields import Role
from varpro_workbench.widgets.editors.forms import written

_REACHES = {"ppm": 0.5, "rad": math.pi}  # of sliders for a line, whose value says nothing of that
_SLIDER_FACTOR = 10
_ERROR_WIDTH = 7
Row = dict[str, Any]


class Home(NamedTuple):
    """Where a parameter is used. Of several terms, it has the first."""

    term: str = "Not in the model"
    datasets: tuple[str, ...] = ()
    about: str = ""  # more words to find it by: its arrows


def _title(term: Term) -> str:
    """Its kind, and its first components."""
    names, kind = term.components, str(term.to_dict()["type"]).capitalize()
    return f"{kind}: {', '.join(names[:3])}{', …' * (len(names) > 3)}"


def _uses(analysis: Analysis, dataset: str) -> Iterator[tuple[str, str, str]]:
    """Each expression that a dataset evaluates: the title of its part, its arrow, and its text."""
    model = analysis.model_of(dataset)
    rules = rules_applying_to(analysis.amplitudes, dataset, model.components)
    for title, part in [
        *((_title(term), as_scheme(term) or term) for term in model.terms),
        ("Instrument response", model.irf),
        ("Anisotropy", model.anisotropy),
        ("Scales", analysis.datasets[dataset].scale),
        ("Amplitude rules", tuple(rule for _, rule in rules)),
    ]:
        for place, formula in formulas(part):
            yield title, str(place[1]) if place[:1] == ("reactions",) else "", formula


def homes_of(analysis: Analysis) -> dict[str, Home]:
    terms: dict[str, str] = {}
    datasets, words = (defaultdict[str, dict[str, None]](dict) for _ in range(2))
    for label, dataset in analysis.datasets.items():
        resolver = Resolver(analysis.parameters, dataset.use)
        for title, arrow, formula in _uses(analysis, label):
            for name in resolver.reached(formula)[1]:
                terms.setdefault(name, title)
                if name not in dataset.use:
                    datasets[name][label] = words[name][arrow] = None
    return {
        name: Home(title, tuple(datasets[name]), "; ".join(filter(None, words[name])))
        for name, title in terms.items()
    }


def _slider(value: float, own: Copy, positive: bool, reach: float) -> dict[str, Any]:
    low = -math.inf if own.min is None else own.min
    high = math.inf if own.max is None else own.max
    if positive and value > 0:
        ends = max(low, value / _SLIDER_FACTOR), min(high, value * _SLIDER_FACTOR)
        return {"low": ends[0], "high": ends[1], "log": True}
    if math.isinf(high - low):
        low, high = max(low, value - reach), min(high, value + reach)
    return {"low": low, "high": high, "log": False}


def _reach(role: Role, value: float, widths: list[float]) -> float:
    """How far a linear slider goes either way. A position goes by the widths in the model."""
    if widths and role is Role.POSITION:
        return 5 * max(widths)
    return max(2 * abs(value), min(widths, default=0.0)) or 1.0


def rows(analysis: Analysis, result: Result, homes: dict[str, Home]) -> list[Row]:
    """One for each parameter, and under one that has a copy for each dataset, one for each.

    The settings are those of `analysis`, since `result` may be a glance at it.
    """
    usage, found = usage_of(analysis), []
    values = (p.value for n, p in analysis.parameters.items() if usage.role(n) is Role.WIDTH)
    widths = [value for value in values if isinstance(value, float)]
    used = {name for leaves in usage.leaves.values() for name in leaves}
    for name, parameter in analysis.parameters.items():
        home, role = homes.get(name, Home()), usage.role(name)
        for row in _rows_of(parameter, result.parameters[name], role, name in used):
            if parameter.expression is None and (number := row["number"]) is not None:
                own, reach = settings_of(parameter, row["copy"]), _reach(role, number, widths)
                reach = _REACHES.get(result.parameters[name].unit, reach)
                row["slider"] = _slider(number, own, role.positive, reach)
            owners = home.datasets if row["copy"] is None else (row["copy"],)
            row["datasets"] = owners if len(owners) < len(analysis.datasets) else ()
            row["idle"] = name not in homes
            found.append(row | {"name": name, "term": home.term, "about": home.about})
    # What follows a coordinate, as a detuning does, is looked at least.
    return sorted(found, key=lambda row: bool(row.get("link")) and row["number"] is None)


def _rows_of(parameter: Parameter, estimate: Estimate, role: Role, used: bool) -> Iterator[Row]:
    def row(copy: str | None, value: Any, stderr: Any) -> Row:
        own = settings_of(parameter, copy)
        status = "fixed" if own.fixed else "free" if used else "unused"
        if parameter.expression is not None:
            status = "derived"
        elif status == "free" and _rests(own, value, role):
            status = "at bound"
        lost = status in ("free", "at bound") and bool(np.isinf(stderr).any())
        marks = {"status": status, "undetermined": lost}
        return _cells(own, value, stderr) | marks | {"copy": copy, "unit": estimate.unit}

    head = {"link": written(parameter.expression), "per": parameter.per or ""}
    yield row(None, estimate.value, estimate.stderr) | head
    if parameter.per == "dataset" and getattr(estimate.value, "dims", ()) == ("dataset",):
        each = estimate.value["dataset"].values, estimate.value.values, estimate.stderr.values
        yield from (row(str(label), *pair) for label, *pair in zip(*each, strict=True))


def _rests(own: Copy, value: Any, role: Role) -> bool:
    """Whether it is at a bound, of which 0 goes without saying for some. Copies have their rows."""
    bounds = [end for end in (own.min, own.max, *[0.0] * role.positive) if end is not None]
    if isinstance(value, float):
        return value in bounds
    return value.dims != ("dataset",) and bool(np.isin(value, bounds).any())


def _cells(own: Copy, value: Any, stderr: Any) -> dict[str, Any]:
    cells = {"fixed": bool(own.fixed), "min": written(own.min), "max": written(own.max)}
    if np.ndim(value) or not math.isfinite(value):
        known = np.asarray(value)[np.isfinite(np.asarray(value))]
        span = f"{known.min():.3g} to {known.max():.3g}" if known.size else ""
        return cells | {"text": span, "number": None, "error": ""}
    error = rounded(float(value), float(stderr))[1]
    # Cut off by its column, a long one would read as another number.
    if error and math.isfinite(stderr) and (len(error) > _ERROR_WIDTH or stderr >= 1e5):
        error = f"{float(stderr):.1e}"
    shortened = (f"{value:.{digits}g}" for digits in (6, 5, 4, 3))
    text = next((each for each in map(_short, shortened) if len(each) <= 8), _short(f"{value:.3g}"))
    return cells | {"text": text, "number": float(value), "error": _short(error)}


def _short(number: str) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", number) if number[-1:].isdigit() else number

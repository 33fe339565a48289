"""The parameter table: its rows, and the refit that follows a drag."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from varpro_workbench.analysis.analysis import Analysis, usage_of
from varpro_workbench.analysis.editing.parameters import holding
from varpro_workbench.model.parameter import Copy, settings_of
from varpro_workbench.results.result import Progress, Result, fit_analysis
from varpro_workbench.results.summary import rounded
from varpro_workbench.spec.fields import Role
from varpro_workbench.widgets.editors.forms import written

_SLIDER_FACTOR = 10
_SECONDS_A_REFIT = 0.08
_ERROR_WIDTH = 7


def others_refitted(analysis: Analysis, name: str, copy: str | None) -> Analysis:
    """As far as the others get within one frame of a drag."""
    hold, release = holding(analysis, name, copy)
    deadline = time.monotonic() + _SECONDS_A_REFIT

    def in_time(progress: Progress) -> None:
        if time.monotonic() > deadline:
            raise StopIteration

    return release(fit_analysis(hold(analysis), progress=in_time, starts=1).analysis)


def _slider(value: float, own: Copy, positive: bool, reach: float) -> dict[str, Any]:
    low = -math.inf if own.min is None else own.min
    high = math.inf if own.max is None else own.max
    if positive and value > 0:
        ends = max(low, value / _SLIDER_FACTOR), min(high, value * _SLIDER_FACTOR)
        return {"low": ends[0], "high": ends[1], "log": True}
    if math.isinf(high - low):
        low, high = max(low, value - reach), min(high, value + reach)
    return {"low": low, "high": high, "log": False}


def _reach(analysis: Analysis, name: str, value: float) -> float:
    """How far a linear slider goes either way. A position goes by the widths in the model."""
    usage, values = usage_of(analysis), {n: p.value for n, p in analysis.parameters.items()}
    widths = [v for n, v in values.items() if usage.role(n) is Role.WIDTH and isinstance(v, float)]
    if widths and usage.role(name) is Role.POSITION:
        return 5 * max(widths)
    return max(2 * abs(value), min(widths, default=0.0)) or 1.0


def rows(result: Result) -> list[dict[str, Any]]:
    """One for each parameter, and under one that has a copy for each dataset, one for each."""
    found = [row for name in result.analysis.parameters for row in _rows_of(result, name)]
    # What follows a coordinate, as a detuning does, is looked at least.
    return sorted(found, key=lambda row: bool(row.get("link")) and row["number"] is None)


def _rows_of(result: Result, name: str) -> Iterator[dict[str, Any]]:
    analysis, estimate = result.analysis, result.parameters[name]
    parameter, status = analysis.parameters[name], estimate.status

    def row(copy: str | None, value: Any, stderr: Any) -> dict[str, Any]:
        own = settings_of(parameter, copy)
        cells = _cells(own, value, stderr)
        if parameter.expression is None and (number := cells["number"]) is not None:
            positive = usage_of(analysis).role(name).positive
            cells["slider"] = _slider(number, own, positive, _reach(analysis, name, number))
        return cells | {"name": name, "copy": copy, "unit": estimate.unit, "status": status}

    head = {"link": written(parameter.expression), "per": parameter.per or ""}
    yield row(None, estimate.value, estimate.stderr) | head
    if parameter.per == "dataset" and getattr(estimate.value, "dims", ()) == ("dataset",):
        each = estimate.value["dataset"].values, estimate.value.values, estimate.stderr.values
        yield from (row(str(label), *pair) for label, *pair in zip(*each, strict=True))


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

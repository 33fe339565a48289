"""A result as text, as HTML and as JSON's types."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterator
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from varpro_workbench.core.noise import Noise, noise_named
from varpro_workbench.fitting.vector import copy_names
from varpro_workbench.results.estimates import Estimate
from varpro_workbench.text import html_block, html_table, listed, plural, significant, text_table

if TYPE_CHECKING:
    from varpro_workbench.results.result import Result

FIGURES = (
    "converged",
    "stop",
    "rss",
    "points",
    "degrees_of_freedom",
    "reduced_chi_square",
    "bic",
    "iterations",
    "evaluations",
    "seconds",
    "minima",
    "parts",
    "linked",
    "warnings",
    "assumed",
    "errors_allow_for",
    "error_factors",
)
_CAUSES = {
    "uneven": "uneven noise",
    "shared": "noise that traces share",
    "drifting": "drift or misfit along the traces",
    "baseline": "the subtracted baseline",
    "scans": "the scatter between scans",
    "gain": "counts that are not Poisson's",
    "response": "the counts of the measured response",
    "fixed": "the errors of fixed parameters",
}
# Longer lists would bury the rest of a summary, so they are given as a range, or left out.
_MOST_COPIES, _MOST_VALUES = 12, 30
_HEADS, _SIDES = ("parameter", "value", "std. error", "unit", ""), "<>><<"
Row = tuple[str, str, str, str, str]


def rounded(value: float, stderr: float) -> tuple[str, str]:
    """The error to two digits, and the value to the same place."""
    if not (0 < stderr < math.inf and math.isfinite(value)):
        return f"{value:.6g}", "undetermined" if stderr == math.inf else ""
    size = math.floor(math.log10(abs(value))) if value else 0
    digits = min(max(size - math.floor(math.log10(significant(stderr, 2))) + 2, 2), 12)

    def text(number: float, digits: int) -> str:
        if 10 ** min(digits, 7) <= abs(number) < 1e7:
            return f"{significant(number, digits):.0f}"
        return f"{number:#.{digits}g}".removesuffix(".")

    return text(value, digits), f"{stderr:.1e}" if abs(value) >= 1e7 else text(stderr, 2)


def estimate_text(estimate: Estimate) -> str:
    """Each value with its error, or the range of many."""
    values, errors = np.ravel(estimate.value), np.ravel(estimate.stderr)
    if np.ndim(estimate.value) > 1 or len(values) > _MOST_VALUES:
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        each = [f"{len(values)} values from {low:.4g} to {high:.4g}"]
    else:
        pairs = map(rounded, values, errors)
        each = [f"{v} ({e})" if e.isalpha() else f"{v} ± {e}" if e else v for v, e in pairs]
    return f"{', '.join(each)} {estimate.unit}".strip()


def _rows(name: str, estimate: Estimate, note: str) -> Iterator[Row]:
    value, stderr = estimate.value, estimate.stderr
    if np.ndim(value) == 0:
        yield name, *rounded(float(value), float(stderr)), estimate.unit, note
    elif value.ndim == 1 and value.size <= _MOST_COPIES:
        labels = copy_names(name, value[value.dims[0]].values)
        for label, *pair in zip(labels, value.values, stderr.values, strict=True):
            own = "fixed" if pair[1] == 0 and note == "" else note
            yield label, *rounded(*pair), estimate.unit, own
    else:
        span = f"{float(value.min()):.4g} to {float(value.max()):.4g}"
        along = f"{value.size} values along {', '.join(value.dims)}"
        yield name, span, "", estimate.unit, f"{note}, {along}".removeprefix(", ")


def parameter_rows(result: Result) -> list[Row]:
    rows: list[Row] = []
    for name, estimate in result.parameters.items():
        rows += _rows(name, estimate, "" if estimate.status == "free" else estimate.status)
    return rows


def _lifetime_lines(result: Result) -> list[tuple[str, str]]:
    datasets: dict[str, list[str]] = {}
    for name, estimate in result.lifetimes.items():
        if estimate.value.ndim == 1:
            datasets.setdefault(estimate_text(estimate), []).append(name)
    if len(datasets) == 1:
        return [("Lifetimes", text) for text in datasets]
    return [(f"Lifetimes in {', '.join(names)}", text) for text, names in datasets.items()]


def headline(result: Result) -> str:
    state = "Converged" if result.converged else f"Not converged ({result.stop})"
    return f"{state} after {plural(result.iterations, 'iteration')}, in {result.seconds:.2f} s."


def noise_of(result: Result) -> Noise:
    options = result.analysis.options
    return noise_named(options.noise, options.errors_are)


def _errors_line(result: Result) -> str:
    """Which errors these are, and by what factor the standard ones would fall short."""
    if not (causes := result.errors_allow_for):
        kind = result.analysis.options.stderr
        return "standard" if kind == "auto" else kind
    line = f"allow for {listed([_CAUSES[cause] for cause in causes])}"
    if factors := [factor for factor in result.error_factors.values() if math.isfinite(factor)]:
        span = dict.fromkeys(f"{significant(end(factors), 2):g}" for end in (min, max))
        line += f"; they are {' to '.join(span)} times the standard ones"
    return line


def facts(result: Result) -> list[tuple[str, str]]:
    noise = noise_of(result)
    lines = [
        (noise.objective, f"{result.rss:.8g}"),
        ("Points", f"{result.points:,}, with {result.degrees_of_freedom:,} degrees of freedom"),
        noise.goodness(result.reduced_chi_square),
        ("Errors", _errors_line(result)),
    ]
    models = map(result.analysis.model_of, result.analysis.datasets)
    if len(names := dict.fromkeys(n for model in models for n in model.components)) <= _MOST_COPIES:
        lines.append(("Components", ", ".join(names)))
    if 1 < len(result.parts) <= _MOST_COPIES:
        lines.append(("Parts", ", ".join(f"{k}: {v:.5g}" for k, v in result.parts.items())))
    if 0 < len(result.linked) <= _MOST_COPIES:
        lines.append(("Linked positions", ", ".join(f"{k}: {n}" for k, n in result.linked.items())))
    if result.minima:  # two searches that end in one minimum differ by their tolerance
        reached = sum(cost <= result.rss * (1 + 1e-6) for cost in result.minima)
        lines.append(("Starts", f"{reached} of {len(result.minima)} reached this minimum"))
    lines += [("Assumed", each) for each in result.assumed]
    return lines + _lifetime_lines(result)[:_MOST_COPIES]


def as_text(result: Result) -> str:
    lines = [result.analysis.title, headline(result)]
    lines = [*filter(None, lines), *(f"{label}: {text}" for label, text in facts(result))]
    if rows := parameter_rows(result):
        lines += ["", *text_table([_HEADS, *rows], _SIDES)]
    lines += ["", "Warnings:" if result.warnings else "No warnings."]
    for warning in result.warnings:
        lines.append(textwrap.fill(warning, 100, initial_indent="- ", subsequent_indent="  "))
    return "\n".join(lines)


def marked_up(message: str) -> str:
    """A message as HTML, with its `keys` set as code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(message))


def as_html(result: Result) -> str:
    colour = "#c62828" if not result.converged else "#e69f00" if result.warnings else "#009e73"
    title = f"<b>{escape(result.analysis.title)}</b><br>" if result.analysis.title else ""
    rows = parameter_rows(result)
    tables = html_table((), facts(result)) + (html_table(_HEADS, rows, _SIDES) if rows else "")
    doubts = "".join(f"<li>{marked_up(warning)}</li>" for warning in result.warnings)
    verdict = f"<b>Warnings</b><ul>{doubts}</ul>" if doubts else "No warnings."
    style = f"border-left:4px solid {colour};padding-left:10px;max-width:56em"
    return html_block(title + escape(headline(result)) + tables + verdict, style)


def json_ready(value: Any) -> Any:
    if isinstance(value, Estimate):
        found = {"value": value.value, "stderr": value.stderr, "unit": value.unit}
        found |= {"status": value.status, "undetermined": bool(np.isinf(value.stderr).any())}
        if np.ndim(value.value):
            found["axes"] = {dim: value.value[dim] for dim in value.value.dims}
        return json_ready(found)
    if isinstance(value, dict):
        return {key: json_ready(entry) for key, entry in value.items()}
    if hasattr(value, "shape"):
        value = np.asarray(value).tolist()
    if isinstance(value, list):
        return [json_ready(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_dict(result: Result) -> dict[str, Any]:
    found = {key: getattr(result, key) for key in (*FIGURES, "parameters", "lifetimes")}
    return {"title": result.analysis.title} | dict(json_ready(found))

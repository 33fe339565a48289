"""A result as text, as HTML and as JSON's types."""

from __future__ import annotations

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from varpro_workbench.analysis.analysis import usage_of
from varpro_workbench.core.noise import Noise, noise_named
from varpro_workbench.fitting.vector import copy_names
from varpro_workbench.results.estimates import Estimate
from varpro_workbench.results.lines import amplitudes_of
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
SCREEN, _COLUMNS = 48, 100  # the lines and the letters of one
_MOST_ALIKE, _MOST_DOUBTS = 2, 4
_BOUND = "CRLB"  # as spectroscopists call a line's Cramér-Rao lower bound
_FRAME = 8  # the lines of a short summary that are blank, are heads, or tell what is left out
_THE_REST = "For all of it, print(result.details()), or export a report."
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


def _rows(name: str, estimate: Estimate, note: str, datasets: int) -> Iterator[Row]:
    value, stderr = estimate.value, estimate.stderr
    if np.ndim(value) == 0:
        yield name, *rounded(float(value), float(stderr)), estimate.unit, note
    elif value.ndim == 1 and value.size <= max(_MOST_COPIES, datasets * ("dataset" in value.dims)):
        labels = copy_names(name, value[value.dims[0]].values)
        for label, *pair in zip(labels, value.values, stderr.values, strict=True):
            own = "fixed" if pair[1] == 0 and note == "" else note
            yield label, *rounded(*pair), estimate.unit, own
    else:
        span = f"{float(value.min()):.4g} to {float(value.max()):.4g}"
        along = f"{value.size} values along {', '.join(value.dims)}"
        yield name, span, "", estimate.unit, f"{note}, {along}".removeprefix(", ")


def parameter_rows(result: Result, datasets: int = 0) -> list[Row]:
    """Many copies make one row, but those for up to so many `datasets` have one each."""
    rows: list[Row] = []
    for name, estimate, bound in amplitudes_of(result):
        size, error = (float(np.squeeze(each)) for each in (estimate.value, estimate.stderr))
        note = f"{_BOUND} {significant(bound.item(), 2):g} %"
        rows.append((f"amplitude of {name}", *rounded(size, error), estimate.unit, note))
    for name, estimate in result.parameters.items():
        rows += _rows(
            name, estimate, "" if estimate.status == "free" else estimate.status, datasets
        )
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


def errors_line(result: Result) -> str:
    """Which errors these are, and by what factor the standard ones would fall short."""
    if not (causes := result.errors_allow_for):
        kind = result.analysis.options.stderr
        return "standard" if kind == "auto" else kind
    line = f"allow for {listed([_CAUSES[cause] for cause in causes])}"
    if factors := [factor for factor in result.error_factors.values() if math.isfinite(factor)]:
        span = dict.fromkeys(f"{significant(end(factors), 2):g}" for end in (min, max))
        line += f"; they are {' to '.join(span)} times the standard ones"
    return line


def facts(result: Result, most: int | None = _MOST_COPIES) -> list[tuple[str, str]]:
    """Lists of more than `most` are left out or cut short."""
    limit = math.inf if most is None else most
    noise = noise_of(result)
    lines = [
        (noise.objective, f"{result.rss:.8g}"),
        ("Points", f"{result.points:,}, with {result.degrees_of_freedom:,} degrees of freedom"),
        noise.goodness(result.reduced_chi_square),
        ("Errors", errors_line(result)),
    ]
    models = map(result.analysis.model_of, result.analysis.datasets)
    if len(names := dict.fromkeys(n for model in models for n in model.components)) <= limit:
        lines.append(("Components", ", ".join(names)))
    if 1 < len(result.parts) <= limit:
        lines.append(("Parts", ", ".join(f"{k}: {v:.5g}" for k, v in result.parts.items())))
    elif len(result.parts) > 1 and result.rss:
        worst = sorted(result.parts.items(), key=lambda pair: -pair[1])[:3]
        shares = ", ".join(f"{name}: {100 * part / result.rss:.1f} %" for name, part in worst)
        lines.append((f"Largest of {len(result.parts)} parts", shares))
    if 0 < len(result.linked) <= limit:
        lines.append(("Linked positions", ", ".join(f"{k}: {n}" for k, n in result.linked.items())))
    if result.minima:  # two searches that end in one minimum differ by their tolerance
        reached = sum(cost <= result.rss * (1 + 1e-6) for cost in result.minima)
        lines.append(("Starts", f"{reached} of {len(result.minima)} reached this minimum"))
    lines += [("Assumed", each) for each in result.assumed]
    return lines + _lifetime_lines(result)[:most]


def _warned(warning: str) -> list[str]:
    return textwrap.wrap(warning, _COLUMNS, initial_indent="- ", subsequent_indent="  ")


def _heading(result: Result) -> list[str]:
    return list(filter(None, [result.analysis.title, headline(result)]))


def in_full(result: Result) -> str:
    """With every parameter, each dataset's share of the misfit, and every warning."""
    lines = [*_heading(result), *map(": ".join, facts(result, None))]
    if rows := parameter_rows(result, len(result.analysis.datasets)):
        lines += ["", *text_table([_HEADS, *rows], _SIDES)]
    return "\n".join([*lines, *_verdict_lines(result.warnings)])


def _verdict_lines(warnings: list[str]) -> list[str]:
    lines = (line for warning in warnings for line in _warned(warning))
    return ["", "Warnings:" if warnings else "No warnings.", *lines]


def as_text(result: Result) -> str:
    """One screen. If all would not fit, it has what matters most, and says where the rest is."""
    rows, warnings, known = parameter_rows(result), result.warnings, facts(result)
    about = [*_heading(result), *map(": ".join, known)]
    table = ["", *text_table([_HEADS, *rows], _SIDES)] if rows else []
    lines = [*about, *table, *_verdict_lines(warnings)]
    if sum(math.ceil(len(line) / _COLUMNS) or 1 for line in lines) <= SCREEN:
        return "\n".join(lines)
    about = list(map(_cut, [*_heading(result), *map(": ".join, _chief(known))]))
    # The warnings come before the parameters, but leave them half of the room if they need it.
    room = SCREEN - len(about) - _FRAME
    allowed = room - min(len(rows), room // 2)
    verdict = _verdict_lines(warnings)[:2]
    for number, own in enumerate(map(_warned, warnings)):
        if number and len(verdict) - 2 + len(own) > allowed:
            verdict.append(f"… and {plural(len(warnings) - number, 'more warning')}.")
            break
        verdict += own[:allowed]
    shown = _foremost(result, rows, room - len(verdict) + 2)
    table = ["", *text_table([_HEADS, *shown], _SIDES)] if shown else []
    table += [f"… and {_left_out(rows, shown)}."] * (len(shown) < len(rows))
    return "\n".join([*about, *table, *verdict, "", _THE_REST])


def _cut(line: str) -> str:
    """At a comma if there is one, so that no number loses its error."""
    head = line[: _COLUMNS - 3]
    return line if len(line) <= _COLUMNS else f"{head.rpartition(', ')[0] or head}, …"


def _chief(known: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Of the lines of one kind, such as each dataset's lifetimes, only the first few."""
    kinds = [label.split()[0] for label, _ in known]
    return [fact for n, fact in enumerate(known) if kinds[:n].count(kinds[n]) < _MOST_ALIKE]


def _foremost(result: Result, rows: list[Row], count: int) -> list[Row]:
    """The free parameters first, and of those the ones that most datasets use."""
    users = Counter(name for own in usage_of(result.analysis).leaves.values() for name in own)
    ranked = sorted(
        rows, key=lambda row: (_BOUND not in row[4], row[4] not in ("", "at bound"), -users[row[0]])
    )
    chosen = set(ranked[: max(count, 0)])
    return [row for row in rows if row in chosen]


def _left_out(rows: list[Row], shown: list[Row]) -> str:
    notes = (
        "amplitudes" if _BOUND in row[4] else row[4].split(",")[0]
        for row in rows
        if row not in shown
    )
    kinds = Counter(note if note and note[0].isalpha() else "free" for note in notes)
    each = ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())
    return f"{plural(kinds.total(), 'more parameter')}: {each}"


def marked_up(message: str) -> str:
    """A message as HTML, with its `keys` set as code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(message))


def _folded(title: str, html: str) -> str:
    return f'<details><summary style="cursor:pointer">{escape(title)}</summary>{html}</details>'


def as_html(result: Result) -> str:
    """What would not fit one screen is folded away, and opens on a click."""
    colour = "#c62828" if not result.converged else "#e69f00" if result.warnings else "#009e73"
    title = f"<b>{escape(result.analysis.title)}</b><br>" if result.analysis.title else ""
    rows, about = parameter_rows(result), facts(result)
    chief = _chief(about) if len(about) + len(rows) > SCREEN // 2 else about
    tables = html_table((), chief)
    if rest := [fact for fact in about if fact not in chief]:
        tables += _folded(plural(len(rest), "more line"), html_table((), rest))
    if len(rows) > SCREEN // 2:
        rows = parameter_rows(result, len(result.analysis.datasets))
        shown = _foremost(result, rows, SCREEN // 4)
        others = html_table(_HEADS, [row for row in rows if row not in shown], _SIDES)
        tables += html_table(_HEADS, shown, _SIDES) + _folded(_left_out(rows, shown), others)
    elif rows:
        tables += html_table(_HEADS, rows, _SIDES)
    doubts = [f"<li>{marked_up(warning)}</li>" for warning in result.warnings]
    verdict = (
        f"<b>Warnings</b><ul>{''.join(doubts[:_MOST_DOUBTS])}</ul>" if doubts else "No warnings."
    )
    if more := doubts[_MOST_DOUBTS:]:
        verdict += _folded(plural(len(more), "more warning"), f"<ul>{''.join(more)}</ul>")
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
    for name, each, bound in amplitudes_of(result, _MOST_VALUES):
        found.setdefault("lines", {})[name] = json_ready(each) | {"crlb": bound}
    return {"title": result.analysis.title} | dict(json_ready(found))

"""For a manuscript: the parameters and lifetimes as LaTeX or Markdown, rounded to their errors."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence

from varpro_workbench.exchange import tables
from varpro_workbench.exchange.methods import methods
from varpro_workbench.exchange.spreadsheets import printable
from varpro_workbench.results.result import Result
from varpro_workbench.results.summary import parameter_rows, rounded
from varpro_workbench.text import Rows, raised, text_table

# In LaTeX's default fonts, some of these would otherwise be set as other characters.
_TEX = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # which a line's end would take for its own
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"},
    **{'"': r"\texttt{\char34}", "°": r"\textdegree{}", "\N{MICRO SIGN}": r"$\mu$"},
    **{"±": r"$\pm$", "→": r"$\rightarrow$", "⇌": r"$\rightleftharpoons$", "∞": r"$\infty$"},
    **{"\N{MINUS SIGN}": "$-$", "\N{MULTIPLICATION SIGN}": r"$\times$"},
}
_CAPITALS = ("gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "phi", "psi", "omega")
_SCRIPTS = {"super": "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "sub": "₀₁₂₃₄₅₆₇₈₉₊₋"}
_NUMBER = re.compile(r"(-?[\d.]+)(?:e([+-]\d+))?")


def _line(text: str) -> str:
    return " ".join(printable(text).split())


def latex(text: str) -> str:
    """It is set as written, with no package. Alphabets beyond Latin and Greek need LuaLaTeX."""

    def spelled(found: re.Match[str]) -> str:
        for kind, signs in _SCRIPTS.items():
            if found[0][0] in signs:
                return f"\\text{kind}script{{{latex(unicodedata.normalize('NFKC', found[0]))}}}"
        name = unicodedata.name(found[0], "").lower().replace("lamda", "lambda")
        if greek := re.fullmatch(r"greek (small|capital) letter (\w+)", name):
            if greek[1] == "small":
                return "$o$" if greek[2] == "omicron" else f"$\\{greek[2]}$"
            if greek[2] in _CAPITALS:
                return f"$\\{greek[2].capitalize()}$"
        return _TEX.get(found[0], found[0])

    runs = "|".join(f"[{signs}]+" for signs in _SCRIPTS.values())
    return re.sub(r"-(?=-)", "-{}", re.sub(f"{runs}|.", spelled, _line(text)))


def markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|$~&#@^!]|(?<=www)\.|:(?=//)", r"\\\g<0>", _line(text))


def _latex_number(text: str) -> str:
    def typeset(found: re.Match[str]) -> str:
        return f"${found[1]}" + (f" \\times 10^{{{int(found[2])}}}$" if found[2] else "$")

    return _NUMBER.sub(typeset, text.replace("±", r"$\pm$").replace("inf", r"$\infty$"))


def _as_latex(head: Sequence[str], rows: Rows, value: int) -> str:
    def line(row: Sequence[str]) -> str:
        cells = (_latex_number(c) if n == value else latex(c) for n, c in enumerate(row))
        return " & ".join(cells).rstrip() + r" \\"

    sides = "".join("r" if n == value else "l" for n in range(len(head)))
    lines = [line(head), r"\hline", *map(line, rows), r"\hline", r"\end{tabular}"]
    return "\n".join([f"\\begin{{tabular}}{{{sides}}}", r"\hline", *lines])


def _as_markdown(head: Sequence[str], rows: Rows, value: int) -> str:
    rule = ["---:" if n == value else "---" for n in range(len(head))]
    cells = [[markdown(cell) for cell in row] for row in (head, *rows)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (cells[0], rule, *cells[1:]))


def _as_text(head: Sequence[str], rows: Rows, value: int) -> str:
    return "\n".join(
        text_table([head, *([_line(c) for c in row] for row in rows)], "<" * value + ">")
    )


_FORMS: dict[str, tuple[Callable[[Sequence[str], Rows, int], str], Callable[[str], str]]] = {
    ".tex": (_as_latex, latex),
    ".md": (_as_markdown, markdown),
    ".txt": (_as_text, _line),
}


def _cells(value: str, error: str, unit: str, note: str) -> list[str]:
    if error == "undetermined":
        error, note = "", ", ".join(filter(None, [error, note]))
    unit = re.sub(r"^1/(\w+)$", rf"\1{raised(-1)}", unit)
    return [f"{value} ± {error}" if error else value, unit, note]


def _table(head: list[str], rows: Rows, ending: str) -> str:
    """Without the columns after the value that are empty."""
    value = head.index("Value")
    kept = [n for n in range(len(head)) if n <= value or any(row[n] for row in rows)]
    head, *body = ([row[n] for n in kept] for row in (head, *rows))
    return _FORMS[ending][0](head, body, value)


def _parameters(result: Result, ending: str) -> str:
    rows = [[name, *_cells(*rest)] for name, *rest in parameter_rows(result)]
    return _table(["Parameter", "Value", "Unit", "Note"], rows, ending)


def _lifetimes(result: Result, ending: str) -> str:
    several, rows = len(result.lifetimes) > 1, []
    for dataset, estimate in result.lifetimes.items():
        for name, value, error in tables.copies("", estimate):
            cells = _cells(*rounded(value, error), estimate.unit, "fixed" * (error == 0))
            rows.append([dataset] * several + [name.strip("[]"), *cells])
    return _table(["Dataset"] * several + ["Lifetime", "Value", "Unit", "Note"], rows, ending)


def texts_of(result: Result) -> dict[str, Callable[[str], str]]:
    """By name, what writes each for a file's ending."""
    found = {"parameters": lambda ending: _parameters(result, ending)}
    if result.lifetimes:
        found["lifetimes"] = lambda ending: _lifetimes(result, ending)
    return found | {"methods": lambda ending: _FORMS[ending][1](methods(result))}

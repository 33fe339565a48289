"""Numbers, names and tables, as people read them."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from html import escape
from itertools import count

YAML = (".yaml", ".yml")
Rows = Sequence[Sequence[str]]


def significant(number: float, digits: int = 3) -> float:
    """The number, rounded to that many significant digits."""
    return float(f"{number:.{digits}g}")


def brief(number: float, digits: int = 3) -> str:
    """1800, not 1.8e+03."""
    return f"{significant(number, digits):g}"


def plural(number: int, noun: str) -> str:
    """1 decay, 2 decays."""
    return f"{number} {noun}{'s' * (number != 1)}"


def with_unit(name: str, unit: str | None) -> str:
    """A title such as "time (ps)"."""
    return f"{name} ({unit})" if unit else name


def raised(power: int) -> str:
    """As an exponent: ⁻¹."""
    return str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def is_yaml(file: str) -> bool:
    """Whether this is the name of an analysis file."""
    return file.lower().endswith(YAML)


def unused(stem: str, taken: Container[str], numbered: bool = False, joint: str = "") -> str:
    """`stem`, or else `stem`, `joint` and the first number that makes it new."""
    names = (stem if n == 1 and not numbered else f"{stem}{joint}{n}" for n in count(1))
    return next(name for name in names if name not in taken)


def text_table(rows: Rows, sides: str = "") -> list[str]:
    """A line for each row. `sides` has < or > for each column; by default all are set left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    styles = [f"{s}{w}" for s, w in zip(sides.ljust(len(widths), "<"), widths, strict=True)]
    return ["  ".join(map(format, row, styles)).rstrip() for row in rows]


def html_table(head: Sequence[str], rows: Rows, sides: str = "") -> str:
    """The same for a notebook, with every cell escaped. `head` may be empty."""

    def line(tag: str, row: Sequence[str]) -> str:
        aligned = ("right" if side == ">" else "left" for side in sides.ljust(len(row)))
        looks = (f'style="text-align:{a};vertical-align:top;padding:1px 10px"' for a in aligned)
        cells = (f"<{tag} {s}>{escape(c)}</{tag}>" for c, s in zip(row, looks, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    titles = f"<thead>{line('th', head)}</thead>" if head else ""
    body = "".join(line("td", row) for row in rows)
    return f'<table style="margin:6px 0">{titles}<tbody>{body}</tbody></table>'


def html_block(html: str, style: str = "") -> str:
    """A notebook's output, in which MathJax does not read a name with $ in it as a formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore" style="{style}">{html}</div>'


def listed(names: Iterable[str]) -> str:
    names = list(dict.fromkeys(names))
    if len(names) > 6:
        return f"{', '.join(names[:5])} and {len(names) - 5} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))

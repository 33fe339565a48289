"""A reader's advice is written for Python. This rewrites it for other ways of giving options."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable

_EXAMPLE = re.compile(r"\b(as in|the option) (axes|bin_width|lines)=('[^'\n]*'|\[[^]\n]*\])")


def respelt(message: str, spell: Callable[[str, str], str]) -> str:
    """`spell` gets the option of each example, and its value as YAML writes it."""

    def example(found: re.Match[str]) -> str:
        try:
            value = ast.literal_eval(found[3])
        except (SyntaxError, ValueError):  # a quotation from the file that only looks like one
            return found[0]
        if isinstance(value, list):
            value = f"[{', '.join('null' if each is None else str(each) for each in value)}]"
        return f"{found[1]} {spell(found[2], value)}"

    return _EXAMPLE.sub(example, message)

"""The state as text that makes it again."""

from __future__ import annotations

import json
import math
import os
import secrets
from contextlib import suppress
from typing import Any

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.widgets.files.opening import own_folder
from varpro_workbench.widgets.session import State

_WIDTH = 88


def on_disk(analysis: Analysis) -> Analysis:
    """The same analysis with a file for all its data. Those that had none get one."""
    folder = own_folder()
    path = folder / "copied.yaml"
    if path.exists():
        path = folder / f"copied-{secrets.token_hex(4)}.yaml"
    try:
        analysis.save(path)
        return Analysis.load(path)
    finally:
        with suppress(OSError):
            os.remove(path)
            folder.rmdir()  # only if it is empty


def as_yaml(state: State) -> str:
    return on_disk(state.analysis).to_yaml()


def as_python(state: State) -> str:
    keys = on_disk(state.analysis).to_dict()
    del keys["format"]
    lines = [f"    {key}={_literal(value, 4, len(key) + 1)}," for key, value in keys.items()]
    last = "result = analysis.fit(max_iterations=0)  # as on screen; fit() goes on from here"
    if state.fitted and state.result.converged:
        last = "result = analysis.fit()"
    head = ["import varpro_workbench as vw", "", "analysis = vw.Analysis("]
    return "\n".join([*head, *lines, ")", last, "result", ""])


def _literal(value: Any, indent: int, lead: int = 0, wrap: bool = True) -> str:
    """Python for what JSON knows, on one line if that fits."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    if not isinstance(value, dict | list):
        return repr(value)
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    pairs = (
        [(f"{_literal(key, 0)}: ", item) for key, item in value.items()]
        if isinstance(value, dict)
        else [("", item) for item in value]
    )
    flat = ", ".join(key + _literal(item, 0, wrap=False) for key, item in pairs)
    if not wrap or indent + lead + len(flat) + 3 <= _WIDTH:
        return opening + flat + closing
    inner = " " * (indent + 4)
    lines = [f"{inner}{key}{_literal(item, indent + 4, len(key))},\n" for key, item in pairs]
    return f"{opening}\n{''.join(lines)}{' ' * indent}{closing}"

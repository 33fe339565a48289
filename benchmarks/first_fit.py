"""Times what a new user first runs, with an empty cache and then a full one, and prints Markdown.

The code is read from the README and from lesson 1, and each runs in a process of its own.
"""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from tables import heading, machine, row

TOP = Path(__file__).resolve().parents[1]
NOTICE = "Compiling"
README_SECONDS, LATER_CELL_SECONDS = 5.0, 2.0  # the targets
STAMP = "import time; print('\\nat', time.time())"


def readme() -> dict[str, str]:
    code = re.search(r"```python\n(.*?print\(result\))", (TOP / "README.md").read_text(), re.S)
    counts = "print(vw.flim.fit(vw.examples.fluorescence_decay(), 2))"
    return {"The README's example, to its result": code[1], "Then a decay of counts": counts}


def lesson() -> dict[str, str]:
    cells = json.loads((TOP / "notebooks" / "01_first_fit.ipynb").read_text())["cells"]
    sources = [code for c in cells if c["cell_type"] == "code" and (code := "".join(c["source"]))]
    return {f"Lesson 1, cell {number}": code for number, code in enumerate(sources, 1)}


def as_script(steps: dict[str, str]) -> list[str]:
    """Python's own start counts toward the first step."""
    return [f"print('at', {time.time()})", *(f"{code}\n{STAMP}" for code in steps.values())]


def as_notebook(steps: dict[str, str]) -> list[str]:
    """In IPython, which shows the value of each cell. A kernel has started before the first."""
    start = f"import IPython; shell = IPython.InteractiveShell.instance()\n{STAMP}"
    return [start, *(f"shell.run_cell({code!r}).raise_error()\n{STAMP}" for code in steps.values())]


def run(lines: list[str], cache: str) -> tuple[list[float], bool]:
    """The seconds of each step, and whether it said that it compiles."""
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, "-c", "\n".join(lines)],
            env=os.environ | {"NUMBA_CACHE_DIR": cache},
            cwd=folder,
            capture_output=True,
            text=True,
        )
    if done.returncode:
        sys.exit(f"The new process failed:\n{done.stderr}")
    stamps = map(float, re.findall(r"^at (\S+)$", done.stdout, re.M))
    return [end - start for start, end in pairwise(stamps)], NOTICE in done.stderr


def main() -> int:
    print(machine())
    heading("Step", "Empty cache (s)", "Next process (s)")
    found = []
    for steps, form in [(readme(), as_script), (lesson(), as_notebook)]:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
            (empty, said), (full, said_again) = (run(form(steps), cache) for _ in range(2))
        for name, *seconds in zip(steps, empty, full, strict=True):
            row(name, *(f"{each:.2g}" for each in seconds))
        found.append((empty, said and not said_again))
    (example, said), (cells, _) = found
    met = said and example[0] <= README_SECONDS and max(cells[1:]) <= LATER_CELL_SECONDS
    print(f"\nThe targets are {'met' if met else 'missed'}.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())

"""Environments for the programs that the benchmarks compare with, and one way to time both sides.

A peer's own interpreter imports this file too, so it needs the standard library alone.
"""

from __future__ import annotations

import json
import os
import statistics
import subprocess
import sys
import time
import venv
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def peer_python(package: str, version: str, given: str | None = None, *beside: str) -> str:
    """An interpreter that has the package: the one given, or one made on first use and kept.

    `beside` are further requirements, where the package's own are too loose.
    """
    python = given or os.environ.get("VARPRO_PEER_PYTHON")
    if not python:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = cache / "varpro-workbench" / f"{package}-{version}"
        python = str(folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
        if _installed(python, package) != version:
            print(f"Installing {package} {version} in {folder}", file=sys.stderr)
            venv.create(folder, with_pip=True, symlinks=os.name != "nt")
            install = [python, "-m", "pip", "install", "--quiet", f"{package}=={version}"]
            subprocess.run([*install, *beside], stdout=sys.stderr, check=False)
    if _installed(python, package) != version:
        sys.exit(f"{python} has no {package} {version}. Name one that has with --peer-python.")
    return python


def _installed(python: str, package: str) -> str | None:
    ask = f"from importlib.metadata import version; print(version({package!r}))"
    try:
        return subprocess.run([python, "-c", ask], capture_output=True, text=True).stdout.strip()
    except OSError:
        return None


def run_peer(python: str, script: Path, job: dict[str, Any]) -> dict[str, Any]:
    """The script reads its job as JSON, and prints its answer as JSON on its last line."""
    done = subprocess.run(
        [python, str(script)], input=json.dumps(job), capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{script.name} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def timed(
    fresh: Callable[[], T], work: Callable[[T], Any], repeats: int, budget: float
) -> tuple[float, Any]:
    """The median time of `work`, and its last answer. Repeats end after `budget` seconds."""
    seconds: list[float] = []
    while not seconds or (len(seconds) < repeats and sum(seconds) < budget):
        subject = fresh()
        began = time.perf_counter()
        answer = work(subject)
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), answer

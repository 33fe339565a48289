"""How kernels are compiled: once, cached on disk, and free of the interpreter's lock."""

from __future__ import annotations

import ast
import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]

# Reordered sums let loops use vector instructions. NaN and inf keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """A compiled function that Python calls."""
    name = function.__qualname__
    try:
        # numba watches only the kernel's own file, but it names the cache after the function.
        function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename))}"
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except (RuntimeError, OSError):  # no folder to write to, or no source: compile each time
        _Notice.when = "in each process, since there is no folder to keep them in"
        return cast(F, numba.njit(**_OPTIONS)(function))
    finally:
        function.__qualname__ = name


@cache
def _fingerprint(source: Path) -> str:
    """Of a file and all that it imports from this package: helpers, constants and options."""
    files, digest = [source], hashlib.sha256()
    for file in files:  # it grows by what each imports
        digest.update(code := file.read_bytes())
        files += [each for each in _imported(code) if each not in files]
    return digest.hexdigest()[:12]


@cache
def _imported(code: bytes) -> list[Path]:
    names: list[str] = []
    for node in ast.parse(code).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
    own = (name for name in dict.fromkeys(names) if name.startswith(f"{_PACKAGE.name}."))
    files = (_PACKAGE.parent / f"{name.replace('.', '/')}.py" for name in own)
    return [file for file in files if file.is_file()]


def helper(function: F) -> F:
    """A compiled function that only kernels call."""
    # It allocates nothing, so its views need no reference counts, which cost more than its sums.
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(**options)(function))


class _Notice(event.Listener):
    """Says why the first fit is slow. The event does not fire when the cache serves."""

    given, when = False, "only once"

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.startswith("varpro_workbench"):
            self.given = True
            print(f"Compiling fast routines for this computer; done {self.when}.", file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Notice())

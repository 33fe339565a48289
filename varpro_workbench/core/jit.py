"""How kernels are compiled: once, cached on disk, and free of the interpreter's lock."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Reordered sums let loops use vector instructions. NaN and inf keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """A compiled function that Python calls."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder can be written to, so each process compiles anew
        _Notice.when = "in each process, since there is no folder to keep them in"
        return cast(F, numba.njit(**_OPTIONS)(function))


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

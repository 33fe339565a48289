"""Late imports: of packages that only some formats need, and with no time lost."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from varpro_workbench.errors import WorkbenchError


def require(module: str, purpose: str, package: str | None = None) -> ModuleType:
    """Import a module, or say how to install it. `package` is its name for pip, if that differs."""
    try:
        return import_module(module)
    except ImportError:
        package = package or module.partition(".")[0]
        # A bare `pip` may belong to another Python, if this one's environment is not active.
        python = f'"{sys.executable}"' if " " in sys.executable else sys.executable or "python"
        raise WorkbenchError(
            f"{purpose} needs the package {package}. "
            f"Install it with: {python} -m pip install {package}"
        ) from None


@contextmanager
def uncollected() -> Iterator[None]:
    """Imports and compilers make many objects that last. Collecting takes a fifth of their time."""
    collects = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collects:
            gc.enable()

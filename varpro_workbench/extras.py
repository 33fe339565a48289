"""Packages that only some formats need."""

from __future__ import annotations

import sys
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

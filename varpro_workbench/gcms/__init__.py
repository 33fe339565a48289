"""GC/MS: from raw runs to a table of compounds. The names in `__all__` are public."""

from varpro_workbench.discovery.mcr import mcr_als
from varpro_workbench.gcms.ladder import Ladder
from varpro_workbench.gcms.library import Library
from varpro_workbench.gcms.targeted.quantities import quantify
from varpro_workbench.gcms.whole import resolve
from varpro_workbench.gcms.window import fit_window

__all__ = ["Ladder", "Library", "fit_window", "mcr_als", "quantify", "resolve"]
__dir__ = __all__.copy  # what Tab shows

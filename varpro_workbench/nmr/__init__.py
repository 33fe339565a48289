"""NMR and MR spectroscopy: the lines of complex signals. The names in `__all__` are public."""

from varpro_workbench.nmr.quantities import hsvd, spectrum, table
from varpro_workbench.nmr.workflow import analysis, fit

__all__ = ["analysis", "fit", "hsvd", "spectrum", "table"]
__dir__ = __all__.copy  # what Tab shows

"""Global and target analysis of multiway data by variable projection.

The names in `__all__` are the public interface. Everything else is internal.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from varpro_workbench.errors import WorkbenchError
from varpro_workbench.extras import uncollected

if TYPE_CHECKING:
    from varpro_workbench import examples, flim, gcms, nmr
    from varpro_workbench.analysis.analysis import Analysis
    from varpro_workbench.analysis.dataset import Dataset
    from varpro_workbench.batch import fit_each
    from varpro_workbench.discovery.mcr import mcr_als
    from varpro_workbench.discovery.quick import discover, fit
    from varpro_workbench.discovery.screening import screen_scans
    from varpro_workbench.exchange.export import write
    from varpro_workbench.exchange.pyglotaran import from_pyglotaran
    from varpro_workbench.fitting.simulate import simulate
    from varpro_workbench.model.amplitudes import Amplitudes
    from varpro_workbench.model.model import Model
    from varpro_workbench.model.parameter import Parameter
    from varpro_workbench.model.terms.custom import term
    from varpro_workbench.readers import read
    from varpro_workbench.results.result import Result
    from varpro_workbench.workbench import Workbench

    __version__: str

__all__ = [
    "Amplitudes",
    "Analysis",
    "Dataset",
    "Model",
    "Parameter",
    "Result",
    "Workbench",
    "WorkbenchError",
    "discover",
    "examples",
    "fit",
    "fit_each",
    "flim",
    "from_pyglotaran",
    "gcms",
    "mcr_als",
    "nmr",
    "read",
    "screen_scans",
    "simulate",
    "term",
    "write",
]

# Each is imported on first use, so that importing the package loads neither numba nor widgets.
_HOMES = {
    "Amplitudes": "model.amplitudes",
    "Analysis": "analysis.analysis",
    "Dataset": "analysis.dataset",
    "Model": "model.model",
    "Parameter": "model.parameter",
    "Result": "results.result",
    "Workbench": "workbench",
    "discover": "discovery.quick",
    "fit": "discovery.quick",
    "fit_each": "batch",
    "from_pyglotaran": "exchange.pyglotaran",
    "mcr_als": "discovery.mcr",
    "read": "readers",
    "screen_scans": "discovery.screening",
    "simulate": "fitting.simulate",
    "term": "model.terms.custom",
    "write": "exchange.export",
}
_PACKAGES = ("examples", "flim", "gcms", "nmr")
# A fit is sure to follow these, so another core may compile for it while their imports run.
_BEFORE_A_FIT = ("discover", "examples", "fit", "from_pyglotaran")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("varpro-workbench")
        if name not in _HOMES and name not in _PACKAGES:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        with uncollected():
            if name in _BEFORE_A_FIT:
                import_module(f"{__name__}.core.jit").expect_a_fit()
            home = import_module(f"{__name__}.{_HOMES.get(name, name)}")
        return getattr(home, name) if name in _HOMES else home

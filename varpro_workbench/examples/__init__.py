"""Data to try things on. The names in `__all__` are public.

`perylene` and `photosystem` are measured, and are downloaded on first use. The rest are simulated.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from varpro_workbench.extras import uncollected

if TYPE_CHECKING:
    from varpro_workbench.flim.example import flim_cells
    from varpro_workbench.gcms.example import gcms_calibration, gcms_runs
    from varpro_workbench.nmr.example import phosphorus_fid
    from varpro_workbench.spectroscopy.measured import perylene, photosystem
    from varpro_workbench.spectroscopy.simulated import (
        answer_key,
        fluorescence_decay,
        streak_image,
        transient_absorption,
        unknown_sample,
    )

__all__ = [
    "answer_key",
    "flim_cells",
    "fluorescence_decay",
    "gcms_calibration",
    "gcms_runs",
    "perylene",
    "phosphorus_fid",
    "photosystem",
    "streak_image",
    "transient_absorption",
    "unknown_sample",
]
__dir__ = __all__.copy  # what Tab shows

# Each field is imported only for its own examples, which spares a first fit the others' time.
_HOMES = {
    "flim_cells": "flim.example",
    "gcms_calibration": "gcms.example",
    "gcms_runs": "gcms.example",
    "perylene": "spectroscopy.measured",
    "phosphorus_fid": "nmr.example",
    "photosystem": "spectroscopy.measured",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        home = _HOMES.get(name, "spectroscopy.simulated")
        with uncollected():
            return getattr(import_module(f"varpro_workbench.{home}"), name)

"""Data to try things on. The names in `__all__` are public.

`perylene` and `photosystem` are measured, and are downloaded on first use. The rest are simulated.
"""

from varpro_workbench.examples.measured import perylene, photosystem
from varpro_workbench.examples.spectroscopy import (
    fluorescence_decay,
    streak_image,
    transient_absorption,
)
from varpro_workbench.examples.unknown import answer_key, unknown_sample
from varpro_workbench.flim.examples import example as flim_cells
from varpro_workbench.gcms.examples import example as gcms_runs

__all__ = [
    "answer_key",
    "flim_cells",
    "fluorescence_decay",
    "gcms_runs",
    "perylene",
    "photosystem",
    "streak_image",
    "transient_absorption",
    "unknown_sample",
]

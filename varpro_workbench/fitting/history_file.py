"""A result and the fits that led to it, in one netCDF file.

It is a saved result with the other fits in groups below `fits`, so `Result.load` opens it too.
"""

from __future__ import annotations

from collections.abc import Sequence

import xarray as xr

from varpro_workbench.fitting import storage
from varpro_workbench.fitting.result import Result


def save_history(path: str, current: Result, fits: Sequence[Result]) -> None:
    """Raw data that several fits share are stored once."""
    sources: dict[str, xr.DataArray] = {}
    groups = storage.result_groups(current, sources, path)
    groups[""].attrs["fits"] = len(fits)
    for number, fit in enumerate(fits, 1):
        if fit is current:
            groups[""].attrs["current_fit"] = number
            continue
        for name, group in storage.result_groups(fit, sources, path).items():
            groups[f"fits/{number}/{name}".rstrip("/")] = group
    storage.write_groups(path, groups | storage.source_groups(sources))


def load_history(path: str) -> tuple[Result, list[Result]]:
    """The current result and the fits. A plain saved result is a history of one."""
    with storage.stored_groups(path) as groups:

        def result(prefix: str) -> Result:
            loaded = Result.__new__(Result)
            loaded.__dict__.update(storage.result_fields(groups, path, prefix))
            return loaded

        current, attrs = result(""), groups[""].attrs
        if "fits" not in attrs:
            return current, [current]
        numbers, own = range(1, int(attrs["fits"]) + 1), attrs.get("current_fit")
        return current, [current if n == own else result(f"fits/{n}/") for n in numbers]

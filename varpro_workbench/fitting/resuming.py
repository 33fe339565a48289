"""Pieces of long work, kept in a folder so that a run that was stopped can go on."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import xarray as xr

from varpro_workbench.analysis.storage import replacing
from varpro_workbench.errors import WorkbenchError

_WORTH_PACKING = 1000  # numbers in an array


def kept_or_made(
    folder: Path, stem: str, about: object, make: Callable[[], xr.Dataset]
) -> xr.Dataset:
    """The text of `about` must change with anything that would change what `make` gives."""
    file = folder / f"{stem}-{hashlib.sha256(repr(about).encode()).hexdigest()[:16]}.nc"
    if file.exists():
        with suppress(OSError, ValueError):
            return xr.load_dataset(file, engine="h5netcdf")
    found = make()
    large = [n for n, own in found.items() if own.size > _WORTH_PACKING and own.dtype.kind in "fiu"]
    with suppress(OSError, WorkbenchError):  # a folder that cannot be written only costs time
        folder.mkdir(exist_ok=True)
        with replacing(file) as draft:
            packed = {name: {"zlib": True, "complevel": 1} for name in large}
            found.to_netcdf(draft, engine="h5netcdf", encoding=packed)
    return found

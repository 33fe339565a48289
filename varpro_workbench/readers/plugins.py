"""Formats that other packages register."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import xarray as xr

from varpro_workbench.readers.file import File


@cache
def _registered() -> list[EntryPoint]:
    return sorted(entry_points(group="varpro_workbench.formats"), key=lambda entry: entry.name)


def read_with_plugin(file: File, options: Mapping[str, Any]) -> xr.DataArray | None:
    """The data, if a registered format recognises the file.

    A plug-in sees only a path and options, so that nothing in this package binds it.
    """
    for entry in _registered():
        try:
            plugin = entry.load()
            if not plugin.recognises(file.path):
                continue
        except Exception as error:  # a broken package must not lock the user out of other files
            file.assumed.append(f"The format '{entry.name}' failed and was passed over: {error!r}.")
            continue
        with file.parsed_as(entry.name):
            array = plugin.read(file.path, **options)
        if not isinstance(array, xr.DataArray):
            raise file.error(f"The format '{entry.name}' gave no DataArray. Tell its authors.")
        return array.assign_attrs(format=entry.name)
    return None

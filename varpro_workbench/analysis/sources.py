"""The files and arrays inside an analysis: datasets, measured responses, errors and the like."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, TypeVar

import xarray as xr

from varpro_workbench.data.source import Source
from varpro_workbench.errors import Place, within
from varpro_workbench.readers import read
from varpro_workbench.spec.base import Spec, keys_of

T = TypeVar("T")
Change = Callable[[Source, Place], Source]


def map_sources(value: T, change: Change, place: Place = ()) -> T:
    """`value` with each source inside it changed. What does not change stays the same object."""
    entries: dict[Any, Any]
    if isinstance(value, Spec):
        entries = keys_of(value)
    elif isinstance(value, dict | tuple):
        entries = dict(value) if isinstance(value, dict) else dict(enumerate(value))
    else:
        return value
    changed = {
        key: new
        for key, old in entries.items()
        if isinstance(old, Spec | dict | tuple)
        and (new := map_sources(old, change, (*place, key))) is not old
    }
    result: Any = value
    if changed and isinstance(value, Spec):
        with within(*place):
            result = value.replace(**changed)
    elif changed:
        merged = entries | changed
        result = tuple(merged.values()) if isinstance(value, tuple) else type(result)(merged)
    if isinstance(result, Source):
        with within(*place):
            result = change(result, place)
    return result  # type: ignore[no-any-return]


def sources_in(value: object) -> dict[Place, Source]:
    """Each source inside `value`, by its place."""
    found: dict[Place, Source] = {}
    map_sources(value, lambda source, place: found.setdefault(place, source))
    return found


def read_source(source: Source, path: str) -> xr.DataArray:
    return read(path, axes=source.axes, **source.read)


def opened(source: Source) -> Source:
    """The source with the data of its file, and of every file that it names further in."""
    return map_sources(source, lambda each, place: with_file_read(each))


def with_file_read(source: Source, folder: str = "") -> Source:
    """The source with its data, if it names a file. Relative names start at `folder`."""
    if source.file is None or source.data is not None:
        return source
    name, folder = os.path.expanduser(source.file), os.path.expanduser(folder)
    # A file written on Windows may use its separator.
    if not os.path.exists(os.path.join(folder, name)):
        name = name.replace("\\", "/")
    path = os.path.join(folder, name)
    if os.path.realpath(os.path.normpath(path)) == os.path.realpath(path):
        path = os.path.normpath(path)
    with within("file"):
        return source.replace(file=path, data=read_source(source, path))

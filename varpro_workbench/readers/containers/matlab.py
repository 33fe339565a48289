"""MATLAB's files up to version 7, through SciPy. Those of version 7.3 are HDF5."""

from __future__ import annotations

import io
import struct
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.readers.containers.picking import Container, Entry
from varpro_workbench.readers.file import File

DEEPEST = 8  # levels of structs and cells that are looked into


class Matlab(Container):
    @classmethod
    def recognises(cls, file: File) -> bool:
        return file.head[124:128] in (b"\0\1IM", b"\1\0MI") or _is_version_4(file.head)

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        from scipy.io import loadmat, whosmat

        with file.parsed_as("a MATLAB file"), warnings.catch_warnings():
            warnings.simplefilter("error")  # SciPy only warns of a variable that it cannot read
            for _, shape, kind in whosmat(io.BytesIO(file.content)):
                file.check_size(*(() if kind == "sparse" else shape))
            stored = loadmat(io.BytesIO(file.content))
        named = ((name, value) for name, value in stored.items() if not name.startswith("__"))
        entries = [entry for name, value in named for entry in _entries(name, value)]
        return self.picked(file, "MATLAB", entries, axes)


def _is_version_4(head: bytes) -> bool:
    """It has no signature: five numbers describe the first matrix, and its name follows."""
    for order, machine in (("<", 0), (">", 1)):
        kind, _, _, imaginary, length = struct.unpack_from(f"{order}5I", head.ljust(20, b"\xff"))
        name, end = head[20 : 19 + length], head[19 + length : 20 + length]
        known = kind // 100 == 10 * machine and kind % 100 <= 52 and imaginary < 2
        if known and end == b"\0" and name.decode("latin-1").isidentifier():
            return True
    return False


def _entries(name: str, value: Any, depth: int = 0) -> Iterator[Entry]:
    """A field of a struct is 'run/delay', and an element of a cell or of several is 'runs/2'."""
    if not isinstance(value, np.ndarray | np.void) or depth > DEEPEST:
        return
    if value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            yield from _entries(f"{name}/{key}", np.asarray(value).reshape(-1)[0][key], depth + 1)
    elif value.dtype.names or value.dtype.kind == "O":
        for number, each in enumerate(np.asarray(value).ravel("F"), 1):
            yield from _entries(f"{name}/{number}", each, depth + 1)
    elif value.dtype.kind in "fiu" and value.size > 1:
        array = np.squeeze(np.asarray(value))
        # Whole doubles are stored in the fewest bytes. Only stacks of counts are left so.
        yield Entry(name, array.shape, lambda: array if array.ndim > 2 else array.astype(float))

"""MATLAB's files up to version 7, through SciPy. Those of version 7.3 are HDF5."""

from __future__ import annotations

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.readers.containers.picking import Container, Entry
from varpro_workbench.readers.file import MOST_BYTES, File

DEEPEST = 8  # levels of structs and cells that are looked into
# The types of the elements of version 5.
_NUMBERS, _MATRIX, _COMPRESSED = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18), 14, 15


class Matlab(Container):
    @classmethod
    def recognises(cls, file: File) -> bool:
        return file.head[124:128] in (b"\0\1IM", b"\1\0MI") or _is_version_4(file.head)

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        from scipy.io import loadmat, whosmat

        with file.parsed_as("a MATLAB file"), warnings.catch_warnings():
            warnings.simplefilter("error")  # SciPy only warns of a variable that it cannot read
            if not _is_version_4(file.head):
                _check_variables(file)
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


def _check_variables(file: File) -> None:
    """SciPy ends the whole process if numbers are missing or of no known type, so look first."""
    order, room = "<" if file.head[126:128] == b"IM" else ">", MOST_BYTES
    for kind, data in _elements(memoryview(file.content)[128:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(data, room + 1)
            if (room := room - len(unpacked)) < 0:
                raise file.error(f"It unpacks to over {MOST_BYTES:,} bytes. Save a part of it.")
            kind, data = next(_elements(memoryview(unpacked), order))
        _check_matrix(data, order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}2I", data, at)
        if kind >> 16:  # up to four bytes share the tag
            yield kind & 0xFFFF, data[at + 4 : at + 8]
            size = 0
        else:
            yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (kind != _COMPRESSED) * (-size % 8)


def _check_matrix(data: memoryview, order: str) -> None:
    if not (parts := list(_elements(data, order))):
        return
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    kind, imaginary = flags & 0xFF, flags >> 11 & 1
    holds_numbers = 4 <= kind <= 15  # and not other matrices
    # The flags, the shape and the name come first. A sparse matrix has two lists of indices.
    if holds_numbers and len(parts) < (6 if kind == 5 else 4) + imaginary:
        raise ValueError("a matrix lacks its numbers")
    if holds_numbers and len(parts[1][1]) < 8:
        raise ValueError("a matrix has no shape")
    for own, part in parts:
        if own == _MATRIX and not holds_numbers:
            _check_matrix(part, order)
        elif own not in _NUMBERS:
            raise ValueError(f"{own} is no type of number")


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

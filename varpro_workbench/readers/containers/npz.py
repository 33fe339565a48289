"""NumPy's npz: arrays by name, in no order."""

from __future__ import annotations

import io
import zipfile
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from varpro_workbench.readers.containers.picking import Container, Entry
from varpro_workbench.readers.file import File


class Npz(Container):
    @classmethod
    def recognises(cls, file: File) -> bool:
        return any(name.endswith(".npy") for name in file.members)

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        with file.parsed_as("npz"), np.load(io.BytesIO(file.content), allow_pickle=False) as arrays:
            # A key is also the label, so that `x` stays `x` whatever its values look like.
            entries = [
                Entry(name, shape, partial(arrays.__getitem__, name), label=name)
                for name, shape in _numeric_shapes(file).items()
            ]
            if any(np.count_nonzero(np.array(own.shape) > 1) > 1 for own in entries):
                entries = [own if own.name == self.variable else _flat(own) for own in entries]
            return self.picked(file, "NumPy npz", entries, axes)


def _flat(entry: Entry) -> Entry:
    """Beside a matrix, a lone column or row is a vector."""
    if len(entry.shape) != 2 or 1 not in entry.shape:
        return entry
    return replace(entry, shape=(max(entry.shape),), load=lambda: entry.load().ravel())


def _numeric_shapes(file: File) -> dict[str, tuple[int, ...]]:
    """The shapes of the arrays of real numbers, from their headers. Nothing else is unpacked."""
    shapes = {}
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as stream:
                if np.lib.format.read_magic(stream) == (1, 0):
                    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
                else:
                    shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
            file.check_size(*shape)
            if dtype.kind in "fiu" and shape:
                shapes[name.removesuffix(".npy")] = shape
    return shapes

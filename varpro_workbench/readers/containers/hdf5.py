"""HDF5 with arrays anywhere in its groups, as HyperSpy, PyMoDAQ and MATLAB 7.3 write it."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.readers.containers.matlab import DEEPEST
from varpro_workbench.readers.containers.netcdf import SIGNATURE
from varpro_workbench.readers.containers.picking import Container, Entry
from varpro_workbench.readers.file import File

_UNSET = ("", "None", "_None_", "<undefined>")
_RENAMED = {"Average": "repeat"}  # PyMoDAQ's axis of repeated scans
_REAL = ("double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))
_KEPT = ("sampling", "period_ns", "pixel_size_um")


class HDF5(Container):
    @classmethod
    def recognises(cls, file: File) -> bool:
        """Any but netCDF, whose axes are dimension scales. MATLAB puts 512 bytes in front."""
        if not file.head.startswith(SIGNATURE):
            return file.head.startswith(SIGNATURE, 512)
        import h5py

        with suppress(Exception), h5py.File(file.path, locking=False) as root:
            scaled = root.visititems(lambda _, node: "DIMENSION_LIST" in node.attrs or None)
            return not (scaled or "_NCProperties" in root.attrs)
        return False

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        import h5py

        with file.parsed_as("HDF5"), h5py.File(io.BytesIO(file.content)) as root:
            if file.head.startswith(b"MATLAB"):
                names = [name for name in _own(root) if not name.startswith("#")]
                seen: set[Any] = set()
                kind, found = "MATLAB", [e for n in names for e in _matlab(n, root[n], seen)]
            elif signals := list(_hyperspy(file, root)):
                kind, found = "HyperSpy", signals
            elif "photon_data" in root or "photon_data0" in root:
                raise file.error("This is Photon-HDF5. Open the instrument's own file instead.")
            else:
                nodes: dict[str, Any] = {}
                root.visititems(nodes.__setitem__)
                # PyTables keeps the indexes of its tables in groups whose names start so.
                own = (pair for pair in nodes.items() if "/_i_" not in f"/{pair[0]}")
                kind, found = "HDF5", [_entry(*pair) for pair in own if _real(pair[1])]
            return self.picked(file, kind, found, axes)


def _own(group: Any) -> list[str]:
    """The members that lie in this file. A link could name any other."""
    import h5py

    return [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]


def _real(node: Any) -> bool:
    numbers = hasattr(node, "dtype") and node.dtype.kind in "fiu" and hasattr(node, "size")
    return bool(numbers and (node.size or 0) > 1 and not (node.external or node.is_virtual))


def _text(node: Any, *keys: str) -> str:
    """The first of these attributes that is set. PyMoDAQ wraps each one's repr in JSON."""
    for key in keys:
        value = node.attrs.get(key, "")
        value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
        text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        with suppress(ValueError, KeyError):
            text = str(json.loads(text)["data"]).strip("'\"") if text.startswith("{") else text
        if text not in _UNSET and not text.startswith("Empty("):
            return text[:200]
    return ""


def _entry(name: str, node: Any) -> Entry:
    shape = tuple(size for size in node.shape if size > 1)
    label, index = _text(node, "label", "long_name", "TITLE"), _text(node, "index", "nav_index")
    return Entry(
        name,
        shape,
        lambda: node[()].reshape(shape),
        _RENAMED.get(label, label),
        _text(node, "units", "unit"),
        int(index) if len(shape) == 1 and re.fullmatch(r"\d", index) else None,
        {key: node.attrs[key] for key in _KEPT if key in node.attrs},
    )


def _hyperspy(file: File, root: Any) -> Iterator[Entry]:
    """Each signal has its `data`, and a group for each axis in the order of the data's shape."""
    signals = root["Experiments"] if "Experiments" in _own(root) else {}
    for title in _own(signals) if hasattr(signals, "keys") else ():
        signal, path = signals[title], f"Experiments/{title}"
        if not (hasattr(signal, "keys") and {"data", "axis-0"} <= set(_own(signal))):
            continue
        if _real(data := signal["data"]):
            yield Entry(f"{path}/data", data.shape, data.__array__, title.strip("_"))
            for at, size in enumerate(data.shape):
                yield _hyperspy_axis(file, f"{path}/axis-{at}", signal[f"axis-{at}"], at, size)


def _hyperspy_axis(file: File, name: str, axis: Any, at: int, size: int) -> Entry:
    def positions() -> np.ndarray:
        if "expression" in axis.attrs:
            raise file.error(
                f"The axis '{name}' is a formula. In HyperSpy, call its "
                "convert_to_non_uniform_axis() and save the signal again."
            )
        if "axis" in _own(axis) and _real(axis["axis"]) and axis["axis"].shape == (size,):
            return np.asarray(axis["axis"][()])
        if "axis" in axis.attrs:
            return np.asarray(axis.attrs["axis"], float).reshape(size)
        return float(axis.attrs["offset"]) + float(axis.attrs["scale"]) * np.arange(size)

    return Entry(name, (size,), positions, _text(axis, "name"), _text(axis, "units"), at)


def _matlab(name: str, node: Any, seen: set[Any]) -> Iterator[Entry]:
    """Arrays lie transposed, and a cell holds references. Names are as in older files."""
    import h5py

    if name.count("/") > DEEPEST or node.id in seen or "MATLAB_sparse" in node.attrs:
        return
    seen.add(node.id)
    if isinstance(node, h5py.Group):
        for key in _own(node):
            yield from _matlab(f"{name}/{key}", node[key], seen)
    elif h5py.check_ref_dtype(node.dtype) and node.size <= node.id.get_storage_size() * 1000:
        # In an array of structs each field is such a list, and has no class of its own.
        head, _, key = (name, "", "") if "MATLAB_class" in node.attrs else name.rpartition("/")
        for number, reference in enumerate(node[()].ravel(), 1):
            yield from _matlab(f"{head}/{number}/{key}".rstrip("/"), node.file[reference], seen)
    elif _real(node) and "MATLAB_empty" not in node.attrs and _text(node, "MATLAB_class") in _REAL:
        shape = tuple(size for size in node.shape[::-1] if size > 1)
        yield Entry(name, shape, lambda: node[()].T.reshape(shape))

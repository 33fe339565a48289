"""Analyses and results on disk. A write replaces the older file only once it is whole."""

from __future__ import annotations

import hashlib
import io
import os
import re
import secrets
import weakref
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import gettempdir
from typing import IO, Any, cast

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.dataset import map_sources, read_source, sources_in
from varpro_workbench.data.axes import renamed, unit_of
from varpro_workbench.data.fid import CARRIER, MHZ
from varpro_workbench.data.source import Source
from varpro_workbench.errors import Place, WorkbenchError

# HDF5 makes many small writes, which are slow on a network drive. A larger file is not held twice.
MOST_IN_MEMORY = 5 * 10**7
# Windows gives no file or folder such a name, whatever its ending.
_WINDOWS_DEVICE = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)\d")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[str]:
    """Gives a file to write, which takes the place of `path` if all goes well."""
    final = os.path.realpath(os.path.expanduser(path))
    draft = os.path.join(os.path.dirname(final), f".{secrets.token_hex(6)}.part")
    remedy = "Check the folder and the free space."
    try:
        if os.path.exists(final) and not os.path.isfile(final):
            raise OSError("it is a folder or a device")
        if os.path.exists(final) and not os.access(final, os.W_OK):
            raise OSError("it is read-only")
        Path(draft).touch()
        yield draft
        with open(draft, "rb+") as stream:
            os.fsync(stream.fileno())
        if os.path.exists(final):
            os.chmod(draft, os.stat(final).st_mode)
        try:
            os.replace(draft, final)
        except PermissionError:  # the folder took the draft, so it is the file that is held
            remedy = "If it is open in another program, such as Excel, close it and try again."
            raise
    except OSError as error:
        cause = error.strerror or error
        raise WorkbenchError(
            f"{os.fspath(path)}: It cannot be written ({cause}). {remedy} "
            "Any older file of that name is unchanged."
        ) from None
    finally:
        with suppress(OSError):
            os.remove(draft)


def spare_inputs(analysis: Analysis, path: str | os.PathLike[str]) -> None:
    """Refuse to write over a file that the analysis reads."""
    sources = sources_in(analysis).values()
    read = [each.data.encoding.get("source") for each in sources if each.data is not None]
    if any(file and same_file(file, path) for file in [*read, *(each.file for each in sources)]):
        raise WorkbenchError(f"{os.fspath(path)} holds these data. Write to another name.")


def require_folder(path: str) -> None:
    """Refuse a file to be written later, if its folder does not exist."""
    if not os.path.isdir(folder := os.path.dirname(os.path.expanduser(path)) or "."):
        raise WorkbenchError(f"{path}: There is no folder {folder}. Make it first.")


def same_file(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> bool:
    try:
        return os.path.samefile(os.path.expanduser(first), os.path.expanduser(second))
    except (OSError, ValueError):
        return False


def with_portable_paths(analysis: Analysis, path: str | os.PathLike[str]) -> Analysis:
    """The analysis with file names that tell nothing of this computer.

    Those within the project around `path` are relative to its folder. Others lose their folders.
    """
    folder = Path(os.path.realpath(os.path.expanduser(path))).parent
    home, scratch = Path(os.path.expanduser("~")).resolve(), Path(gettempdir()).resolve()
    common = {*home.parents, scratch, *scratch.parents}  # the folders below these name their users
    near = {folder, folder.parent} - common

    def shortened(source: Source, place: Place) -> Source:
        if source.file is None:
            return source
        file = Path(os.path.realpath(os.path.expanduser(source.file)))
        inside = file.parent == folder or any(map(file.is_relative_to, near))
        name = Path(os.path.relpath(file, folder)).as_posix() if inside else file.name
        return source.replace(file=name, data=source.data)

    return map_sources(analysis, shortened)


def plain_name(text: str, taken: Collection[str]) -> str:
    """A name that every file system and netCDF accept, and that is not yet taken."""
    stem = re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:60] or "unnamed"
    if _WINDOWS_DEVICE.fullmatch(stem):
        stem += "_"
    names = (stem if number == 1 else f"{stem}_{number}" for number in range(1, len(taken) + 2))
    lowered = {name.lower() for name in taken}
    return next(name for name in names if name.lower() not in lowered)


def source_name(place: Place) -> str:
    return "_".join(str(key) for key in place[1:] or place)


class _Draft:
    """A file for HDF5, which does not survive a failed write. After one, it goes on in memory."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream, self.error = stream, cast(OSError | None, None)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, content: Any) -> int:
        rest = whole = memoryview(content).cast("B")
        while rest:
            rest = rest[self._tried("write", rest) :]
        return len(whole)

    def truncate(self, size: int) -> int:
        return self._tried("truncate", size)

    def _tried(self, name: str, given: Any) -> int:
        place = self.stream.tell()
        try:
            return int(getattr(self.stream, name)(given))
        except OSError as error:
            self.stream.seek(0)
            self.stream, self.error = io.BytesIO(self.stream.read()), error
            self.stream.seek(place)
            return int(getattr(self.stream, name)(given))


def write_groups(path: str, groups: Mapping[str, xr.Dataset]) -> None:
    from varpro_workbench.analysis import netcdf  # h5py is slow to import

    try:
        with replacing(path) as name, open(name, "w+b", buffering=0) as stream:
            memory = io.BytesIO()
            small = sum(dataset.nbytes for dataset in groups.values()) < MOST_IN_MEMORY
            netcdf.write(draft := _Draft(memory if small else stream), groups)
            if small:
                (draft := _Draft(stream)).write(memory.getbuffer())
            if draft.error is not None:
                raise draft.error
    except WorkbenchError:
        raise
    except (ValueError, TypeError, NotImplementedError) as error:
        raise WorkbenchError(
            f"{path}: netCDF cannot hold a name or a coordinate of these data "
            f"({' '.join(str(error).split())[:160]}). Rename or drop it."
        ) from None


def data_group(array: xr.DataArray) -> xr.Dataset:
    if "data" in array.coords:
        raise WorkbenchError("Saved files use the name 'data'. Rename that coordinate.")
    return array.to_dataset(name="data")


def _meaning(array: xr.DataArray) -> list[Any]:
    """What a fit takes from an array beside its numbers."""
    stated = [str(array.attrs.get(key, "")) for key in ("units", "sampling", "period_ns")]
    stated += [str(array.attrs[key]) for key in (MHZ, CARRIER) if key in array.attrs]
    return [{name: unit_of(array, name) for name in array.coords}, *stated]


_FINGERPRINTS: dict[int, str] = {}


def fingerprint(array: xr.DataArray) -> str:
    """The same for the same numbers, positions and units. The array must never change."""
    if (key := id(array)) not in _FINGERPRINTS:
        positions = {str(n): each.to_numpy().tolist() for n, each in array.coords.items()}
        about = [array.dims, array.shape, array.dtype.str, sorted(positions.items())]
        units, *stated = _meaning(array)
        found = hashlib.sha256(repr([about, sorted(units.items()), stated]).encode())
        # Dask names an array by how it is made, and computing it could take hours.
        found.update(array.data.name.encode() if array.chunks else np.ascontiguousarray(array).data)
        _FINGERPRINTS[key] = found.hexdigest()[:24]
        weakref.finalize(array, _FINGERPRINTS.pop, key, None)
    return _FINGERPRINTS[key]


def holds(file: str, source: Source) -> bool:
    """Whether reading the file gives the source's data again."""
    assert source.data is not None
    try:
        found = read_source(source, file)
        held = source.data if source.axes is None else renamed(source.data, source.axes)
    except WorkbenchError:
        return False
    return found.equals(held) and _meaning(found) == _meaning(held)


def save_analysis(analysis: Analysis, path: str) -> None:
    spare_inputs(analysis, path)
    whole, written = os.path.abspath(os.path.expanduser(path)), dict[str, None]()

    def placed(source: Source, place: Place) -> Source:
        if (data := source.data) is None:
            return source
        file = source.file and os.path.expanduser(source.file)
        if file is None or not holds(file, source):
            source = source.replace(file=None, read={}, data=data)
            while True:  # a file of that name may be in use by another analysis
                name = plain_name(source_name(place), written)
                written[name] = None
                file = f"{os.path.splitext(whole)[0]}.{name}.nc"
                if not os.path.exists(file):
                    write_groups(file, {"": data_group(data)})
                    break
                if holds(file, source):
                    break
        with suppress(ValueError):  # on another drive, it stays absolute
            file = os.path.relpath(os.path.realpath(file), os.path.realpath(os.path.dirname(whole)))
        return source.replace(file=Path(file).as_posix(), data=data)

    text = map_sources(analysis, placed).to_yaml()
    with replacing(path) as draft:
        Path(draft).write_text(text, encoding="utf-8")


def save_with_data(analysis: Analysis, path: str) -> None:
    """With all its data beside it, so that it runs on another computer."""
    unfiled = map_sources(
        analysis, lambda each, _: each.replace(file=None, read={}, data=each.data)
    )
    save_analysis(unfiled, path)

"""Analyses and results on disk. A write replaces the older file only once it is whole."""

from __future__ import annotations

import json
import math
import os
import re
import secrets
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import gettempdir
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from varpro_workbench.data.axes import renamed, unit_of
from varpro_workbench.data.source import Source
from varpro_workbench.errors import Place, WorkbenchError
from varpro_workbench.fitting import yaml_text
from varpro_workbench.fitting.analysis import Analysis
from varpro_workbench.fitting.estimates import Estimate
from varpro_workbench.fitting.sources import map_sources, read_source
from varpro_workbench.fitting.summary import FIGURES
from varpro_workbench.readers.file import File

if TYPE_CHECKING:
    from varpro_workbench.fitting.result import Result

RESULT_FORMAT = 1
# The covariance of more parameters than this is computed again when it is asked for.
_MOST_STORED = 1000
_VERSION_KEY = "varpro_workbench_format"


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[str]:
    """Gives a file to write, which takes the place of `path` if all goes well."""
    final = os.path.realpath(os.path.expanduser(path))
    draft = os.path.join(os.path.dirname(final), f".{secrets.token_hex(6)}.part")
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
        os.replace(draft, final)
    except OSError as error:
        cause = error.strerror or error
        raise WorkbenchError(
            f"{os.fspath(path)}: It cannot be written ({cause}). Check the folder and the free "
            "space. Any older file of that name is unchanged."
        ) from None
    finally:
        with suppress(OSError):
            os.remove(draft)


def spare_inputs(analysis: Analysis, path: str | os.PathLike[str]) -> None:
    """Refuse to write over a file that the analysis reads."""

    def check(source: Source, place: Place) -> Source:
        if source.file is not None and same_file(source.file, path):
            raise WorkbenchError(f"{os.fspath(path)} holds these data. Write to another name.")
        return source

    map_sources(analysis, check)


def same_file(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> bool:
    try:
        return os.path.samefile(os.path.expanduser(first), os.path.expanduser(second))
    except (OSError, ValueError):
        return False


def for_handing_on(analysis: Analysis, path: str | os.PathLike[str]) -> Analysis:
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
    names = (stem if number == 1 else f"{stem}_{number}" for number in range(1, len(taken) + 2))
    lowered = {name.lower() for name in taken}
    return next(name for name in names if name.lower() not in lowered)


def _source_name(place: Place) -> str:
    return "_".join(str(key) for key in place[1:] or place)


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """Without encodings from the file that it came from, or attributes that netCDF lacks."""
    dataset = dataset.drop_encoding()
    holders: list[Any] = [dataset, *dataset.variables.values()]
    for holder in holders:
        holder.attrs = {
            str(key): value if np.asarray(value).dtype.kind in "fiu" else str(value)
            for key, value in holder.attrs.items()
            if not isinstance(value, list | tuple) or all(np.ndim(each) == 0 for each in value)
            if key not in ("_FillValue", "missing_value", "scale_factor", "add_offset")
        }
    for variable in dataset.variables.values():
        if variable.dtype.kind in "iu" and variable.size > 10_000:  # counts are mostly zeros
            variable.encoding = {"zlib": True, "complevel": 1}
    return dataset


def write_groups(path: str, groups: Mapping[str, xr.Dataset]) -> None:
    """Built in memory, since HDF5 does not survive a full disk."""
    import io

    import h5netcdf

    memory = io.BytesIO()
    try:
        with h5netcdf.File(memory, "w") as file:
            for name, dataset in groups.items():
                store = xr.backends.H5NetCDFStore(file, group=name or None, mode="w")
                _storable(dataset).dump_to_store(store)
    except (ValueError, TypeError, NotImplementedError, h5netcdf.CompatibilityError) as error:
        raise WorkbenchError(
            f"{path}: netCDF cannot hold a name or a coordinate of these data "
            f"({' '.join(str(error).split())[:160]}). Rename or drop it."
        ) from None
    with replacing(path) as draft:
        Path(draft).write_bytes(memory.getbuffer())


def _group(array: xr.DataArray) -> xr.Dataset:
    if "data" in array.coords:
        raise WorkbenchError("Saved files use the name 'data'. Rename that coordinate.")
    return array.to_dataset(name="data")


def _meaning(array: xr.DataArray) -> list[object]:
    """What a fit takes from an array beside its numbers."""
    stated = (str(array.attrs.get(key, "")) for key in ("units", "sampling", "period_ns"))
    return [{name: unit_of(array, name) for name in array.coords}, *stated]


def _holds(file: str, source: Source) -> bool:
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
        if file is None or not _holds(file, source):
            source = source.replace(file=None, read={}, data=data)
            while True:  # a file of that name may be in use by another analysis
                name = plain_name(_source_name(place), written)
                written[name] = None
                file = f"{os.path.splitext(whole)[0]}.{name}.nc"
                if not os.path.exists(file):
                    write_groups(file, {"": _group(data)})
                    break
                if _holds(file, source):
                    break
        with suppress(ValueError):  # on another drive, it stays absolute
            file = os.path.relpath(os.path.realpath(file), os.path.realpath(os.path.dirname(whole)))
        return source.replace(file=Path(file).as_posix(), data=data)

    text = map_sources(analysis, placed).to_yaml()
    with replacing(path) as draft:
        Path(draft).write_text(text, encoding="utf-8")


def result_groups(
    result: Result, sources: dict[str, xr.DataArray], path: str
) -> dict[str, xr.Dataset]:
    """The groups of one result. Its raw data are added to `sources`, each array once."""
    spare_inputs(result.analysis, path)
    places = []

    def collect(source: Source, place: Place) -> Source:
        if source.data is not None:
            name = next((key for key, array in sources.items() if array is source.data), None)
            name = name or plain_name(_source_name(place), sources)
            sources[name] = source.data
            places.append({"place": place, "group": name})
        return source

    map_sources(result.analysis, collect)
    root = result.history.rename(value="history_value", rss="history_rss")
    if root.sizes["parameter"] <= _MOST_STORED:
        root["covariance"] = result.covariance
    figures = {key: getattr(result, key) for key in FIGURES}
    root.attrs = {
        _VERSION_KEY: RESULT_FORMAT,
        "title": result.analysis.title,
        "analysis": for_handing_on(result.analysis, path).to_yaml(),
        "rss": result.rss,
    }
    groups, names = {"": root}, dict[str, dict[str, str]]()
    for kind in ("datasets", "parameters", "lifetimes"):
        names[kind] = {}
        for name, value in getattr(result, kind).items():
            if isinstance(value, Estimate):
                attrs = {"unit": value.unit, "status": value.status}
                value = xr.Dataset({"value": value.value, "stderr": value.stderr}, attrs=attrs)
            key = plain_name(name, names[kind])
            names[kind][key], groups[f"{kind}/{key}"] = name, value
    root.attrs["contents"] = json.dumps({"figures": figures, "sources": places, **names})
    return groups


def source_groups(sources: Mapping[str, xr.DataArray]) -> dict[str, xr.Dataset]:
    return {f"raw/{name}": _group(array) for name, array in sources.items()}


def save_result(result: Result, path: str) -> None:
    sources: dict[str, xr.DataArray] = {}
    write_groups(path, result_groups(result, sources, path) | source_groups(sources))


def is_saved_result(path: str) -> bool:
    import h5netcdf

    if not (file := File(path)).head.startswith(b"\x89HDF"):
        return False
    with file.parsed_as("netCDF"), h5netcdf.File(file.path, "r") as stored:
        return _VERSION_KEY in stored.attrs


def _claimed(file: File) -> int:
    """The size of all arrays, before xarray loads those that are axes."""
    import h5py

    shapes: list[tuple[int, ...]] = []
    with h5py.File(file.path, "r") as stored:
        stored.visititems(lambda _, item: shapes.append(getattr(item, "shape", None) or ()))
    return sum(map(math.prod, shapes))


@contextmanager
def stored_groups(path: str) -> Iterator[dict[str, xr.Dataset]]:
    """The groups of a file that we wrote. Any fault in using them is taken for damage."""
    file = File(path)
    with file.parsed_as("a saved result"):
        file.check_size(_claimed(file))
        lazy = xr.open_groups(
            file.path, engine="h5netcdf", decode_times=False, decode_timedelta=False
        )
        try:
            version = lazy["/"].attrs.get(_VERSION_KEY)
            if version is None:
                raise file.error("This is not a saved result. To open data, use vw.read.")
            if version > RESULT_FORMAT:
                raise file.error(
                    f"This is result format {version}, but this version reads up to format "
                    f"{RESULT_FORMAT}. Upgrade varpro-workbench."
                )
            groups = {
                name.lstrip("/"): group.load().drop_encoding() for name, group in lazy.items()
            }
        finally:
            for group in lazy.values():
                group.close()
        yield groups


def result_fields(groups: Mapping[str, xr.Dataset], path: str, prefix: str = "") -> dict[str, Any]:
    root = groups[prefix.rstrip("/")]
    contents = json.loads(root.attrs["contents"])
    raw = {tuple(each["place"]): groups[f"raw/{each['group']}"] for each in contents["sources"]}
    folder = os.path.dirname(os.path.expanduser(path))

    def fill(source: Source, place: Place) -> Source:
        file = source.file and os.path.normpath(os.path.join(folder, source.file))
        data = raw[place]["data"].rename(None) if place in raw else None
        return source.replace(file=file, data=data)

    def estimate(group: xr.Dataset) -> Estimate:
        pair = (group[key].rename(None) for key in ("value", "stderr"))
        value, stderr = (each if each.ndim else float(each) for each in pair)
        return Estimate(value, stderr, group.attrs["unit"], group.attrs["status"])

    fields = {key: contents["figures"][key] for key in FIGURES}
    for kind in ("datasets", "parameters", "lifetimes"):
        own = {name: groups[f"{prefix}{kind}/{key}"] for key, name in contents[kind].items()}
        fields[kind] = own if kind == "datasets" else {n: estimate(g) for n, g in own.items()}
    if "covariance" in root:
        fields["covariance"] = root["covariance"].rename(None)
    history = root[["history_rss", "history_value"]].drop_attrs()
    return fields | {
        "analysis": Analysis._made(yaml_text.parse(root.attrs["analysis"], "")[0], fill),
        "history": history.rename(history_rss="rss", history_value="value"),
    }


def load_result(path: str) -> dict[str, Any]:
    with stored_groups(path) as groups:
        return result_fields(groups, path)

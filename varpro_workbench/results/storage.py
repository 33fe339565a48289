"""A result and the fits that led to it, in one netCDF file.

It is a saved result with the other fits in groups below `fits`, so `Result.load` opens it too.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from typing import Any

import xarray as xr

from varpro_workbench.analysis import yaml_text
from varpro_workbench.analysis.analysis import Analysis, analysis_from
from varpro_workbench.analysis.dataset import sources_in
from varpro_workbench.analysis.storage import (
    data_group,
    plain_name,
    source_name,
    spare_inputs,
    with_portable_paths,
    write_groups,
)
from varpro_workbench.data.source import Source
from varpro_workbench.errors import Place, WorkbenchError
from varpro_workbench.readers.file import File
from varpro_workbench.results.estimates import Estimate
from varpro_workbench.results.result import LARGEST_COVARIANCE, Result
from varpro_workbench.results.summary import FIGURES


def save_history(path: str, current: Result, fits: Sequence[Result], aside: str = "{}") -> None:
    """Raw data that several fits share are stored once. `aside` is the workbench's own JSON."""
    sources: dict[str, xr.DataArray] = {}
    groups = result_groups(current, sources, path)
    groups[""].attrs |= {"fits": len(fits), "workbench": aside}
    for number, fit in enumerate(fits, 1):
        if fit is current:
            groups[""].attrs["current_fit"] = number
            continue
        for name, group in result_groups(fit, sources, path).items():
            groups[f"fits/{number}/{name}".rstrip("/")] = group
    write_groups(path, groups | source_groups(sources))


def load_history(path: str) -> tuple[Result, list[Result]]:
    """The current result and the fits. A plain saved result is a history of one."""
    with stored_groups(path) as groups:

        def result(prefix: str) -> Result:
            loaded = Result.__new__(Result)
            loaded.__dict__.update(result_fields(groups, path, prefix))
            return loaded

        current, attrs = result(""), groups[""].attrs
        if "fits" not in attrs:
            return current, [current]
        numbers, own = range(1, int(attrs["fits"]) + 1), attrs.get("current_fit")
        return current, [current if n == own else result(f"fits/{n}/") for n in numbers]


def _attribute(file: File, key: str) -> Any:
    import h5netcdf

    with h5netcdf.File(file.path, "r") as stored:
        return stored.attrs.get(key)


def aside_in(path: str) -> dict[str, Any]:
    with (file := File(path)).parsed_as("a saved result"):
        return dict(json.loads(_attribute(file, "workbench") or "{}"))


def outline_of(result: Result) -> dict[str, Any]:
    """What a fit has that its analysis does not give again, as plain values."""
    return {key: getattr(result, key) for key in FIGURES} | {"history": result.history.to_dict()}


def from_outline(analysis: Analysis, outline: Mapping[str, Any]) -> Result:
    """Its arrays and errors are solved for when they are first wanted."""
    result, history = Result.__new__(Result), xr.Dataset.from_dict(outline["history"])
    history["parameter"] = history["parameter"].astype(str)
    result.__dict__.update(
        {key: outline[key] for key in FIGURES}, analysis=analysis, history=history
    )
    return result


RESULT_FORMAT = 1


# What the first files lack. Their errors were the standard ones, unless they name others.
_FIRST_FILES: dict[str, Any] = {"assumed": [], "errors_allow_for": [], "error_factors": {}}
_VERSION_KEY = "varpro_workbench_format"


def result_groups(
    result: Result, sources: dict[str, xr.DataArray], path: str
) -> dict[str, xr.Dataset]:
    """The groups of one result. Its raw data are added to `sources`, each array once."""
    spare_inputs(result.analysis, path)
    places = []
    for place, source in sources_in(result.analysis).items():
        if source.data is not None:
            name = next((key for key, array in sources.items() if array is source.data), None)
            name = name or plain_name(source_name(place), sources)
            sources[name] = source.data
            places.append({"place": place, "group": name})
    root = result.history.rename(value="history_value", rss="history_rss")
    if root.sizes["parameter"] <= LARGEST_COVARIANCE:
        root["covariance"] = result.covariance
    figures = {key: getattr(result, key) for key in FIGURES}
    root.attrs = {
        _VERSION_KEY: RESULT_FORMAT,
        "title": result.analysis.title,
        "analysis": with_portable_paths(result.analysis, path).to_yaml(),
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
    return {f"raw/{name}": data_group(array) for name, array in sources.items()}


def save_result(result: Result, path: str) -> None:
    if _holds_history(path):
        raise WorkbenchError(
            f"{path} is a saved workbench, whose other fits would be lost. Write to another name, "
            "or save the workbench itself."
        )
    sources: dict[str, xr.DataArray] = {}
    write_groups(path, result_groups(result, sources, path) | source_groups(sources))


def _holds_history(path: str) -> bool:
    import h5py

    if os.path.isfile(path := os.path.expanduser(path)):  # opening a pipe would wait for ever
        with suppress(OSError), h5py.File(path, "r") as stored:
            return _VERSION_KEY in stored.attrs and "fits" in stored
    return False


def is_saved_result(path: str) -> bool:
    if not (file := File(path)).head.startswith(b"\x89HDF"):
        return False
    with file.parsed_as("netCDF"):
        return _attribute(file, _VERSION_KEY) is not None


@contextmanager
def stored_groups(path: str) -> Iterator[dict[str, xr.Dataset]]:
    """The groups of a file that we wrote. Any fault in using them is taken for damage."""
    from varpro_workbench.analysis import netcdf  # h5py is slow to import

    with (file := File(path)).parsed_as("a saved result"):
        version = _attribute(file, _VERSION_KEY)
        if version is None:
            raise file.error("This is not a saved result. To open data, use vw.read.")
        if version > RESULT_FORMAT:
            raise file.error(
                f"This is result format {version}, but this version reads up to format "
                f"{RESULT_FORMAT}. Upgrade varpro-workbench."
            )
        yield netcdf.read(str(file.path), file.check_size)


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

    figures = _FIRST_FILES | contents["figures"]
    fields = {key: copy(figures[key]) for key in FIGURES}
    for kind in ("datasets", "parameters", "lifetimes"):
        own = {name: groups[f"{prefix}{kind}/{key}"] for key, name in contents[kind].items()}
        fields[kind] = own if kind == "datasets" else {n: estimate(g) for n, g in own.items()}
    if "covariance" in root:
        fields["covariance"] = root["covariance"].rename(None)
    history = root[["history_rss", "history_value"]].drop_attrs()
    return fields | {
        "analysis": analysis_from(yaml_text.parse(root.attrs["analysis"], "")[0], fill),
        "history": history.rename(history_rss="rss", history_value="value"),
    }


def load_result(path: str) -> dict[str, Any]:
    with stored_groups(path) as groups:
        return result_fields(groups, path)

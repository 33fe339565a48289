"""Say what a data file holds: its format, axes, units and range."""

from __future__ import annotations

import os
import sys
from argparse import ArgumentParser, Namespace
from glob import glob
from typing import TYPE_CHECKING, Any

import varpro_workbench as vw

if TYPE_CHECKING:
    import xarray as xr


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="data, an analysis file or a saved result")
    declare_reading(parser)


def declare_reading(parser: ArgumentParser) -> None:
    _declare_list(parser, "--axes", "NAME", "what the rows and the columns of a table are")
    _declare_list(parser, "--units", "AXIS=UNIT", "such as time=ps")
    _declare_list(parser, "--read", "KEY=VALUE", "options of the file's reader")


def declare_settings(parser: ArgumentParser, of: str) -> None:
    _declare_list(parser, "--set", "KEY=VALUE", f"other options of {of}")


def _declare_list(parser: ArgumentParser, flag: str, item: str, about: str) -> None:
    """Given twice, it keeps the items of both."""
    parser.add_argument(flag, action="extend", nargs="+", default=[], metavar=item, help=about)


def _pairs(items: list[str]) -> dict[str, str]:
    for item in items:
        if "=" not in item:
            raise vw.WorkbenchError(f"'{item}' has no value. Write it as {item}=VALUE.")
    return dict(item.split("=", 1) for item in items)


def value_of(text: str) -> Any:
    """A number, a truth value or a list as YAML writes them, or else the text itself."""
    from varpro_workbench.analysis.yaml_text import parse_any

    try:
        return text if (parsed := parse_any(text, "")[0]) is None else parsed
    except vw.WorkbenchError:  # such as a lone comma
        return text


def values_of(items: list[str]) -> dict[str, Any]:
    return {key: value_of(text) for key, text in _pairs(items).items()}


def reading(options: Namespace) -> dict[str, Any]:
    """The keys of a dataset that the reading flags stand for."""
    axes = [name for each in options.axes for name in each.split(",")] or None
    return {"axes": axes, "units": _pairs(options.units), "read": values_of(options.read)}


def for_the_shell(message: str, options: Namespace) -> str:
    """A refusal whose examples are flags, or keys of the analysis file where one is read."""
    from varpro_workbench.readers.advice import respelt

    def flag(key: str, value: str) -> str:
        if key == "axes":
            return f"--axes {value.strip('[]').replace(',', '')}"
        return f'--read "{key}={value}"'

    def entry(key: str, value: str) -> str:
        return f"`axes: {value}`" if key == "axes" else f"`read: {{{key}: {value}}}`"

    def of_response(key: str, value: str) -> str:
        return f'--set "irf={{file: FILE, {entry(key, value).strip("`")}}}"'

    if options.command == "flim" and message.startswith("irf"):
        return respelt(message, of_response)
    first = getattr(options, "file", None) or getattr(options, "files", [""])[0]
    if first.lower().endswith((".yaml", ".yml")):
        return respelt(message, entry)
    return respelt(message, flag) if "read" in options else message


def tell_assumed(array: xr.DataArray) -> None:
    from varpro_workbench.data.axes import unit_of

    if assumed := array.attrs.get("assumed"):
        print(f"Assumed: {assumed}", file=sys.stderr)
    if "time" in array.dims and not unit_of(array, "time"):
        print("The file gives no unit for time. State it as in --units time=ps.", file=sys.stderr)


def read_data(file: str, options: Namespace) -> xr.DataArray:
    keys = reading(options)
    if twice := keys["read"].keys() & {"path", "axes", "units"}:
        raise vw.WorkbenchError(
            f"'{twice.pop()}' is no option of a reader. Leave it out of --read."
        )
    return vw.read(file, axes=keys["axes"], units=keys["units"], **keys["read"])


def expanded(names: list[str]) -> list[str]:
    """Windows' shells leave patterns such as *.csv to the program."""
    found = ([name] if os.path.exists(name) else sorted(glob(name)) or [name] for name in names)
    return [name for each in found for name in each]


def run(options: Namespace) -> int:
    from varpro_workbench.data.describe import describe_data
    from varpro_workbench.results.storage import is_saved_result

    is_analysis = options.file.lower().endswith((".yaml", ".yml"))
    if any(reading(options).values()) and (is_analysis or is_saved_result(options.file)):
        raise vw.WorkbenchError("--axes, --units and --read go with a data file. Leave them out.")
    if is_analysis:
        analysis = vw.Analysis.load(options.file)
        print(analysis.title or options.file)
        for name, dataset in analysis.datasets.items():
            print(f"\nDataset '{name}', components {', '.join(analysis.model_of(name).components)}")
            print("No data." if dataset.data is None else describe_data(dataset.prepared()))
        print(f"\nParameters: {', '.join(analysis.parameters) or 'none'}")
    elif is_saved_result(options.file):
        print(vw.Result.load(options.file))
    else:
        print(f"{options.file}\n{describe_data(read_data(options.file, options))}")
    return 0

"""The flags that several commands have, and their values."""

from __future__ import annotations

import os
from argparse import ArgumentParser, Namespace
from glob import glob
from typing import Any

from varpro_workbench.errors import WorkbenchError
from varpro_workbench.text import is_yaml

EXPORTS = "a report (.html), tables (.xlsx, .csv), a figure (.svg, .png, .pdf)"


def declare_reading(parser: ArgumentParser) -> None:
    declare_list(parser, "--axes", "NAME", "what the rows and the columns of a table are")
    declare_list(parser, "--units", "AXIS=UNIT", "such as time=ps")
    declare_list(parser, "--read", "KEY=VALUE", "options of the file's reader")


def declare_settings(parser: ArgumentParser, of: str) -> None:
    declare_list(parser, "--set", "KEY=VALUE", f"other options of {of}")


def declare_list(parser: ArgumentParser, flag: str, item: str, about: str) -> None:
    """Given twice, it keeps the items of both."""
    parser.add_argument(flag, action="extend", nargs="+", default=[], metavar=item, help=about)


def pairs(items: list[str]) -> dict[str, str]:
    for item in items:
        if "=" not in item:
            raise WorkbenchError(f"'{item}' has no value. Write it as {item}=VALUE.")
    return dict(item.split("=", 1) for item in items)


def value_of(text: str) -> Any:
    """A number, a truth value or a list as YAML writes them, or else the text itself."""
    from varpro_workbench.analysis.yaml_text import parse_any

    try:
        return text if (parsed := parse_any(text, "")[0]) is None else parsed
    except WorkbenchError:  # such as a lone comma
        return text


def values_of(items: list[str]) -> dict[str, Any]:
    return {key: value_of(text) for key, text in pairs(items).items()}


def reading(options: Namespace) -> dict[str, Any]:
    """The keys of a dataset that the reading flags stand for."""
    axes = [name for each in options.axes for name in each.split(",")] or None
    return {"axes": axes, "units": pairs(options.units), "read": values_of(options.read)}


def response(options: Namespace, along: str = "time") -> dict[str, Any] | None:
    """The keys of `--irf`, which is read as the data are, but has the one axis."""
    keys = reading(options)
    units = {axis: unit for axis, unit in keys["units"].items() if axis == along}
    own = {"file": options.irf, "axes": keys["axes"] and [along], "units": units}
    return keys | own if options.irf else None


def dataset_entry(key: str, value: str) -> str:
    """An option of reading, as a dataset has it in YAML."""
    return f"axes: {value}" if key == "axes" else f"read: {{{key}: {value}}}"


def for_the_shell(message: str, options: Namespace) -> str:
    """A refusal whose examples are flags, or keys of the analysis file where one is read."""
    from varpro_workbench.readers.file import respelt

    def flag(key: str, value: str) -> str:
        if key == "axes":
            return f"--axes {value.strip('[]').replace(',', '')}"
        return f'--read "{key}={value}"'

    first = getattr(options, "file", None) or getattr(options, "files", [""])[0]
    if is_yaml(first):
        return respelt(message, lambda key, value: f"`{dataset_entry(key, value)}`")
    return respelt(message, flag) if "read" in options else message


def expanded(names: list[str]) -> list[str]:
    """Windows' shells leave patterns such as *.csv to the program."""
    found = ([name] if os.path.exists(name) else sorted(glob(name)) or [name] for name in names)
    return [name for each in found for name in each]


def declare_outputs(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument(
        "--save", metavar="RESULT.nc", help="write the whole result; a folder, for many fits"
    )
    declare_export(parser)


def declare_export(parser: ArgumentParser, more: str = "") -> None:
    about = f"write {EXPORTS}{more} or all (.zip); may be repeated"
    parser.add_argument("--export", action="append", default=[], metavar="FILE", help=about)

"""Say what a data file holds: its format, axes, units and range."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

import varpro_workbench as vw
from varpro_workbench.shell.flags import declare_reading, reading
from varpro_workbench.text import is_yaml

if TYPE_CHECKING:
    import xarray as xr


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="data, an analysis file or a saved result")
    declare_reading(parser)


def read_data(file: str, options: Namespace) -> xr.DataArray:
    keys = reading(options)
    if twice := keys["read"].keys() & {"path", "axes", "units"}:
        raise vw.WorkbenchError(
            f"'{twice.pop()}' is no option of a reader. Leave it out of --read."
        )
    return vw.read(file, axes=keys["axes"], units=keys["units"], **keys["read"])


def run(options: Namespace) -> int:
    from varpro_workbench.data.axes import describe_data
    from varpro_workbench.results.storage import is_saved_result

    if any(reading(options).values()) and (is_yaml(options.file) or is_saved_result(options.file)):
        raise vw.WorkbenchError("--axes, --units and --read go with a data file. Leave them out.")
    if is_yaml(options.file):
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
